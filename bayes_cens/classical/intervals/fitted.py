"""One fit's standard errors and confidence limits: the choice of method, and its warnings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._util.arguments import Array, Seed, generator, probability, whole
from ..._util.display import plural
from ..._util.progress import progress_bar
from ...data.records import Records
from ...errors import InputError, listed, warn
from ...lifetimes.parameters import AT_THE_END
from ...likelihood.effects.marginal import Marginal
from ...likelihood.likelihood import Likelihood
from ...likelihood.problem import Problem
from ...likelihood.sandwich import Sandwich
from ...limits import DRAWS
from ...numerics.curvature import covariance
from ...numerics.newton import Optima, Status
from ...quantities.curves import Gathered, Together, index_of
from ...quantities.estimands import Estimand
from ...simulation.simulator import Simulator
from ..methods.method import WALD, Method
from ..predicted_effects import Predicted
from .bootstrap import ON_A_BOUND, TOLERATED_LOSS, Bootstrap, lost_resamples, replay_warnings, warn_if_too_few
from .calibrated import calibrated_limits
from .chi_square import exact_limits
from .choice import check_options
from .power_law import power_law_limits
from .resampling import Resampler, cannot_be_replayed, with_robust_errors
from .search import limits_at_root
from .wald import linked_error, wald_limits

_ENOUGH_FAILURES = 10  # for each parameter; with fewer, profile limits miss well over their share on one side
_ENOUGH_DF = 20  # of a robust variance
MOST_PROFILED = 20  # rates or slopes of a flexible lifetime
NO_SPREAD = "A random effect's sd (effect_sd) is estimated as 0, so the limits ignore that effect. Use fit_bayes."


@dataclass(frozen=True, eq=False)
class Fitted:
    """A problem at its estimates. `PointFit` delegates its standard errors and limits to this class."""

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

    @cached_property
    def resampler(self) -> Resampler:
        return Resampler(self.theta)

    def bootstrap(self, replications: int, resample: str, seed: Seed, progress: bool | None = None) -> Bootstrap:
        problem, layout = self.problem, self.problem.layout
        method, fit = self.method.for_bootstrap(layout, problem.rows, self.optimum)
        fit = with_robust_errors(layout, problem.rows, fit)
        refits, how = self.resampler.refits(problem, method, replications, resample, seed, progress)
        result = Bootstrap(layout, fit, refits, how, ())
        warnings = [f"{ON_A_BOUND} {method.at_a_bound}"] if np.any(fit.hessian == -np.inf) else []
        warnings += replay_warnings(problem) if resample == "scheme" and not cannot_be_replayed(problem) else []
        warnings += method.bootstrap_cautions(layout, refits.theta[refits.status == Status.MAXIMUM])
        warnings += lost_resamples(result)
        for message in warnings:
            warn(message)
        return replace(result, warnings=tuple(warnings))

    def _linked_errors(self, curve: Together) -> tuple[Array, Array]:
        """The values on the link scale, and their delta-method standard errors, shape (estimands,)."""
        first, layout = curve.estimands[0], self.problem.layout
        theta, hessian, cov = self.theta, self.optimum.hessian, self.cov
        if first.effects:
            layout, theta, cov = self.predicted.layout, self.predicted.theta, self.predicted.cov[None]
            hessian = np.broadcast_to(np.nan, cov.shape)  # the likelihood's width then puts no limit on the steps
        elif first.position is None and (self.has_no_spread or self.has_empty_piece or layout.lifetime.repair):
            # An sd or a rate of 0, or a repair's effectiveness of 0 or 1, is taken as known.
            is_held = np.diagonal(hessian[0]) == -np.inf
            cov = np.where(is_held[:, None] | is_held, 0.0, cov)
        # The curve's points are treated as a stack of tests that all have the same `theta`.
        stacked = replace(first, linked=lambda theta: np.moveaxis(curve.linked(theta[..., 0, :]), 0, -1))
        copies = (np.broadcast_to(a, (len(curve.estimands), *a.shape[1:])) for a in (theta[None], hessian, cov))
        value, error = linked_error(layout, stacked, *copies)
        # A quantity that rests on empty pieces alone is uncertain, but the delta method cannot say by how much.
        return value, np.where(self.has_empty_piece & (error == 0), np.nan, error)

    @property
    def has_empty_piece(self) -> bool:
        """Whether a rate of a piecewise constant hazard, or a slope of a spline, is estimated as 0."""
        return bool(np.any(self.theta[self.problem.layout.in_series] == -AT_THE_END))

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
        return self.sandwich.cov if self.sandwich else covariance(self.optimum.hessian)

    @cached_property
    def sandwich(self) -> Sandwich | None:
        """The robust covariance under case weights; None without them."""
        layout, rows = self.problem.layout, self.problem.rows
        return None if rows.weight is None else Sandwich(layout, rows, self.optimum.theta, self.optimum.hessian)

    def design_effect(self, estimand: Estimand) -> float:
        """The estimand's robust variance over that from the Hessian alone; 1 without case weights.

        The deviance divided by this is chi-square (Rao and Scott). Where the estimand has no standard error, the
        parameters' mean design effect stands in.
        """
        if self.sandwich is None:
            return 1.0
        layout, optimum = self.problem.layout, self.optimum
        with np.errstate(all="ignore"):
            robust, plain = (
                linked_error(layout, estimand, optimum.theta, optimum.hessian, np.nan_to_num(cov))[1][0]
                for cov in (self.cov, self.sandwich.inverse_information)
            )
            ratio = float(robust / plain) ** 2
        return ratio if 0 < ratio < np.inf else self.sandwich.effective_parameters / max(layout.size, 1)

    def root_at_limits(self, estimand: Estimand, prob: float) -> Array:
        """The root of the deviance at the estimand's profile limits, shape (1,)."""
        return np.asarray(ndtri([(1 + prob) / 2]) * np.sqrt(self.design_effect(estimand)))

    def profile_limits(self, estimand: Estimand, prob: float) -> Array:
        """The lower and upper profile limits, shape (1, 2)."""
        root = self.root_at_limits(estimand, prob)
        return limits_at_root(self.problem.layout, self.scored, self.optimum, estimand, root)

    def intervals(
        self, estimands: list[Estimand], prob: float, interval: str, replications: int | None, resample: str, seed: Seed
    ) -> pd.DataFrame:
        prob, interval = probability("prob", prob), self.method.interval(interval)
        replications = check_options(interval, replications, resample)
        if interval in ("calibrated", "exact"):
            self.problem.refuse_weights(
                f"interval={interval!r}", "Use interval='profile', which is adjusted for the weights, or 'boot-t'."
            )
        if not self.converged:
            warn("The fit did not converge, so these confidence intervals are unreliable.")
        for message in self.method.wald_cautions(self.problem.layout) if interval in WALD else ():
            warn(message)
        has_seen_batch = any(estimand.effects for estimand in estimands)
        if has_seen_batch and interval not in ("profile", *WALD):
            raise InputError(
                f"A batch in the data has no {interval} limits, since its random effect is predicted and is not a "
                "parameter of the fit. Leave interval= out."
            )
        if has_seen_batch and self.has_no_spread:
            warn(NO_SPREAD)
        if interval.startswith("boot"):
            return self.bootstrap(replications, resample, seed).intervals(estimands or None, prob, interval=interval)
        attrs: dict[str, Any] = {"method": interval, "prob": prob}
        if interval == "calibrated":
            limits, how = self._calibrated(estimands, prob, replications, seed)
            attrs |= {"how": how, "resamples": replications}
        else:
            limits = self.limits(estimands, prob, interval)
        if interval == self.method.intervals[0] and self.few_failures:
            attrs["note"] = self.few_failures
        is_lost = np.isnan(limits).any(axis=1)
        if interval == "profile" and self._too_many_to_profile(estimands):
            is_lost &= ~np.array(list(map(self._is_in_series, estimands)))
            note = (
                "The baseline hazard has many parameters, so they get wald-log limits (and no limits where the "
                "estimate is 0). For profile limits, ask for a single parameter by name."
            )
            attrs["note"] = " ".join([*filter(None, [attrs.get("note")]), note])
        table = pd.DataFrame(limits, index_of(estimands), ["lower", "upper"])
        table.attrs = attrs
        if lost := [estimands[i].name for i in np.flatnonzero(is_lost)]:
            cause = "it has no standard error" if interval in WALD else "the search for the limit failed"
            reason = f"the estimate is infinite, or {cause}"
            if interval == "exact" and self._takes_power_law_limits:
                reason = "the scale of a power-law process has no exact limits. Use interval='profile' for the scale"
            warn(f"No {interval} limit could be computed for {listed(lost)}: {reason}.")
        return table

    def limits(self, estimands: Sequence[Estimand], prob: float, interval: str) -> Array:
        """Profile, exact or Wald limits, shape (estimands, 2)."""
        layout, rows, optimum, gathered = self.problem.layout, self.scored, self.optimum, Gathered.of(estimands)
        found, too_many = [np.zeros((0, 2))], self._too_many_to_profile(estimands)
        with progress_bar("Finding limits", len(gathered.curves), None) as update:
            for done, curve in enumerate(gathered.curves, 1):
                first = curve.estimands[0]
                if interval == "profile" and not first.effects and not (too_many and self._is_in_series(first)):
                    found += [self.profile_limits(estimand, prob) for estimand in curve.estimands]
                elif interval == "exact" and self._takes_power_law_limits:
                    found += [power_law_limits(self.problem, self.theta, e, prob) for e in curve.estimands]
                elif interval == "exact":
                    scheme = self.problem.data.scheme
                    found += [exact_limits(layout, rows, optimum, e, prob, scheme) for e in curve.estimands]
                else:
                    found.append(wald_limits(layout, first, *self._linked_errors(curve), prob, interval))
                update(done)
        return np.asarray(np.vstack(found)[gathered.order])

    @property
    def _takes_power_law_limits(self) -> bool:
        """Whether any exact limits are those of a power-law process, and not the chi-square limits of a rate."""
        lifetime = self.problem.layout.lifetime
        return lifetime.repair is not None and not lifetime.is_exponential

    def _is_in_series(self, estimand: Estimand) -> bool:
        layout, position = self.problem.layout, estimand.position
        return position is not None and position < layout.size and bool(layout.in_series[position])

    def _too_many_to_profile(self, estimands: Sequence[Estimand]) -> bool:
        """Whether so many rates of a fine baseline are asked for at once that their profiles would take minutes."""
        return sum(map(self._is_in_series, estimands)) > MOST_PROFILED

    def _calibrated(self, estimands: list[Estimand], prob: float, replications: int, seed: Seed) -> tuple[Array, str]:
        """The calibrated limits, and a description of how the tests were simulated."""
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
                f"{found.no_maximum[0]:.1%} of the simulated tests have no maximum. The confidence limits are "
                "calibrated on the other simulated tests only, and may be too narrow. Compare interval='profile', and "
                "take the wider limit on each side."
            )
        if shaky := [e.name for e, share in zip(estimands, found.lost[0], strict=True) if share > TOLERATED_LOSS]:
            warn(
                f"The profile likelihood of {listed(shaky)} could not be computed in many simulated tests, so its "
                "calibrated confidence limits may be inaccurate."
            )
        return found.limits[0], simulator.method

    @cached_property
    def few_failures(self) -> str | None:
        """A note that the default limits are too narrow with so few failures or influential units; else None."""
        layout, rows = self.problem.layout, self.problem.rows
        failures = rows.failures_by_group(layout.n_groups)
        estimated = layout.predictor.free.sum(axis=1)
        if not layout.separable:
            failures, estimated = failures.sum(keepdims=True), np.array([layout.size])
        if not (few := failures < _ENOUGH_FAILURES * estimated).any():
            return self._few_influential_units()
        where = " in a group" if layout.separable else ""
        if self.sandwich:
            return (
                f"With these case weights, the effective number of failures{where} is only {failures[few].min():.1f}, "
                "so robust standard errors are too small and confidence intervals too narrow."
            )
        return (
            f"With only {plural(int(failures[few].min()), 'failure')}{where}, {self.method.intervals[0]} limits are "
            "optimistic: the true value lies beyond one of the two limits more often than stated. "
            f"interval='{self.method.for_few_failures}' corrects that."
        )

    def _few_influential_units(self) -> str | None:
        if self.sandwich is None or (df := self.sandwich.degrees_of_freedom).min(initial=np.inf) >= _ENOUGH_DF:
            return None
        return (
            f"The robust standard error of {self.problem.layout.names[df.argmin()]} depends on a few influential units "
            f"(about {df.min():.0f} degrees of freedom), so confidence intervals of every kind are too narrow."
        )

    def estimated(self, estimands: list[Estimand]) -> pd.DataFrame:
        def of_curve(curve: Together) -> Array:
            first, (linked, errors) = curve.estimands[0], self._linked_errors(curve)
            return np.column_stack([values := first.from_link(linked), errors * first.slope(values)])

        rows = Gathered.of(estimands).rows(of_curve) if estimands else np.zeros((0, 2))
        return pd.DataFrame(rows, index_of(estimands), ["estimate", "se"])
