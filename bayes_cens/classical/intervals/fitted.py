"""One fit's standard errors and limits: which method serves what is asked, and the cautions that go with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._util.arguments import Array, Seed, generator, probability, whole
from ..._util.display import plural
from ..._util.progress import progress_bar
from ...data.records import Records
from ...errors import InputError, listed, warn
from ...lifetimes.parameters import AT_THE_END
from ...likelihood.effects.marginal import Marginal
from ...likelihood.likelihood import Likelihood
from ...likelihood.problem import Problem
from ...limits import DRAWS
from ...numerics.curvature import covariance
from ...numerics.newton import Optima, Status
from ...quantities.estimands import Estimand, warn_of_cautions
from ...quantities.quantities import Of, resolve
from ...simulation.simulator import Simulator
from ..methods.method import WALD, Method
from ..predicted_effects import Predicted
from .bootstrap import TOLERATED_LOSS, bootstrap, replay_warnings, warn_if_too_few
from .calibrated import calibrated_limits
from .chi_square import exact_limits
from .choice import check_options
from .search import profile_limits
from .wald import linked_error, wald_limits

_ENOUGH_FAILURES = 10  # for each parameter; with fewer, profile limits miss well over their share on one side


@dataclass(frozen=True, eq=False)
class Fitted:
    """A test at its estimates. `PointFit` is its public face."""

    problem: Problem
    theta: Array
    method: Method
    converged: bool
    iterations: int

    @cached_property
    def scored(self) -> Records:
        return self.method.scored(self.problem.layout, self.problem.rows)

    @cached_property
    def likelihood(self) -> Likelihood | Marginal:
        problem = self.problem
        return Marginal.of(problem.layout, problem.rows) if problem.layout.integrates else problem.likelihood

    @cached_property
    def predicted(self) -> Predicted:
        assert isinstance(self.likelihood, Marginal)
        return Predicted.of(self.likelihood, self.theta, self.cov[0])

    def _linked_error(self, estimand: Estimand) -> tuple[Array, Array]:
        if estimand.effects:
            return self.predicted.linked_error(estimand)
        layout, cov = self.problem.layout, self.cov
        if self.has_no_spread and estimand.position is None:  # an sd of 0 is taken as known
            is_held = np.diagonal(self.optimum.hessian[0]) == -np.inf
            cov = np.where(is_held[:, None] | is_held, 0.0, cov)
        return linked_error(layout, estimand, self.optimum.theta, self.optimum.hessian, cov)

    @property
    def has_no_spread(self) -> bool:
        """Whether a random term's sd is estimated as 0."""
        return bool(np.any(self.theta[self.problem.layout.sds] == -AT_THE_END))

    @cached_property
    def optimum(self) -> Optima:
        theta = self.theta[None]
        value, hessian = self.method.at(self.problem.layout, self.problem.rows, theta, self.likelihood)
        return Optima(theta, value, hessian, np.array([Status.MAXIMUM]), np.array([self.iterations]))

    @cached_property
    def cov(self) -> Array:
        return covariance(self.optimum.hessian)

    def intervals(
        self, of: Of, prob: float, interval: str, replications: int | None, resample: str, seed: Seed
    ) -> pd.DataFrame:
        prob, layout = probability("prob", prob), self.problem.layout
        interval = self.method.interval(interval)
        replications, estimands = check_options(interval, replications, resample), resolve(layout, of)
        if not self.converged:
            warn("The fit did not converge, so these intervals are not centred on a maximum.")
        warn_of_cautions(estimands)
        if any(own.effects for own in estimands) and interval not in ("profile", *WALD):
            raise InputError(
                f"A seen batch has no {interval} limits, since its effect is no parameter. Leave interval= out."
            )
        if any(own.effects for own in estimands) and self.has_no_spread:
            warn("An effect_sd is estimated as 0, so a seen batch's limits allow for no such effect. Use fit_bayes.")
        if interval.startswith("boot"):
            refits = bootstrap(self.problem, self.optimum, self.method, replications, resample, seed, None)
            return refits.intervals(of, prob, interval=interval)
        attrs: dict[str, Any] = {"method": interval, "prob": prob}
        if interval == "calibrated":
            limits, how = self._calibrated(estimands, prob, replications, seed)
            attrs |= {"how": how, "resamples": replications}
        else:
            limits = np.reshape([self.limits(estimand, prob, interval) for estimand in estimands], (-1, 2))
        if interval == self.method.intervals[0] and self.few_failures:
            attrs["note"] = self.few_failures
        table = pd.DataFrame(limits, [estimand.name for estimand in estimands], ["lower", "upper"])
        table.attrs = attrs
        if len(lost := table.index[table.isna().any(axis=1)]):
            warn(
                f"No {interval} limit could be computed for {listed(lost)}: the estimate is infinite, "
                "or the search failed."
            )
        return table

    def limits(self, estimand: Estimand, prob: float, interval: str) -> Array:
        layout, rows, optimum = self.problem.layout, self.scored, self.optimum
        if interval == "profile" and not estimand.effects:
            return profile_limits(layout, rows, optimum, estimand, prob)
        if interval == "exact":
            return exact_limits(layout, rows, optimum, estimand, prob, self.problem.data.scheme)
        return wald_limits(layout, estimand, *self._linked_error(estimand), prob, interval)

    def _calibrated(self, estimands: list[Estimand], prob: float, replications: int, seed: Seed) -> tuple[Array, str]:
        """The limits, and how the test was replayed."""
        replications, simulator = whole("replications", replications, 2, DRAWS), Simulator.replaying(self.problem)
        with progress_bar("Calibrating", 1, None) as update:
            found = calibrated_limits(
                simulator, self.problem.rows, self.optimum, estimands, prob, replications, generator(seed), update
            )
        for message in replay_warnings(self.problem):
            warn(message)
        warn_if_too_few(replications * (1 - found.no_maximum[0]), prob)
        if found.no_maximum[0] > TOLERATED_LOSS:
            warn(
                f"{found.no_maximum[0]:.1%} of the replays have no maximum. The limits are calibrated for the rest, "
                "which like these data have one, and may be too narrow. Take the profile limit where it is wider."
            )
        if shaky := [e.name for e, share in zip(estimands, found.lost[0], strict=True) if share > TOLERATED_LOSS]:
            warn(f"The profile of {listed(shaky)} could not be followed in many replays, so its limits may be off.")
        return found.limits[0], simulator.method

    @cached_property
    def few_failures(self) -> str | None:
        """A caution about the default limits, if they call for one."""
        layout, rows = self.problem.layout, self.problem.rows
        failures = rows.failures_by_group(layout.n_groups)
        estimated = layout.predictor.free.sum(axis=1)
        if not layout.separable:
            failures, estimated = failures.sum(keepdims=True), np.array([layout.size])
        if not (few := failures < _ENOUGH_FAILURES * estimated).any():
            return None
        where = " in a group" if layout.separable else ""
        return (
            f"With only {plural(int(failures[few].min()), 'failure')}{where}, {self.method.intervals[0]} limits are "
            f"optimistic on one side. interval='{self.method.for_few_failures}' corrects that."
        )

    def estimated(self, estimands: list[Estimand]) -> pd.DataFrame:
        rows = []
        for estimand in estimands:
            linked, error = self._linked_error(estimand)
            value = estimand.from_link(linked)[0]
            rows.append([value, error[0] * estimand.slope(value)])
        return pd.DataFrame(rows, [estimand.name for estimand in estimands], ["estimate", "se"], float)
