"""Check a plan by simulation, since its large-sample criterion can mislead when failures are few."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array, Seed, generator, whole
from .._util.display import Card, Shown, figure
from .._util.progress import progress_bar
from ..classical.search.maximise import maximise_likelihood
from ..errors import InputError, listed, warn
from ..lifetimes import POSITIVE, REAL
from ..model.label_switching import LabelSwitching
from ..model.layout import Layout
from ..numerics.curvature import covariance, from_triangle
from ..numerics.differences import differences
from ..quantities.estimands import Estimand
from ..quantities.resolve import resolve
from ..schemes import Scheme
from ..simulation.cohorts import Cohorts
from ..simulation.masking import Masking
from ..simulation.simulator import Simulator
from .values import Values

FEW_FAILURES = 5  # expected; with fewer, a large-sample variance is no guide
_MISLEADING = 1.25  # a simulated variance over the large-sample one
_OFTEN = 0.01  # a chance of no fit that is worth a warning
_STEP = 1e-4  # of `theta`'s scale, for a gradient


@dataclass(frozen=True, eq=False, repr=False)
class PlanCheck(Shown):
    """The results of simulated tests of a plan, from the plan's `simulate` method.

    Attributes
    ----------
    table
        For each estimate, on the log or logit scale: its `large_sample` variance, the `simulated` one with its
        Monte Carlo error `mcse`, their `ratio`, and the `bias`. These use only the tests that could be fitted.
    no_fit
        The chance that a test cannot be fitted, since its failures are too few or at too few conditions.
    failures
        The mean number of failures, and its 5% and 95% quantiles.
    duration
        The mean duration, and its 5% and 95% quantiles.
    replications
        How many tests were simulated.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> plan = bc.optimal_plan("exponential", {"rate": 1}, units=30, failures=20)
    >>> check = plan.simulate(1000, seed=1)
    >>> check.table.large_sample.round(6).to_dict()  # 1 / failures
    {'log rate': 0.05}
    """

    table: pd.DataFrame
    no_fit: float
    failures: pd.Series
    duration: pd.Series
    replications: int

    @property
    def warnings(self) -> tuple[str, ...]:
        """Warnings if over 1% of the tests have no fit, or a variance is clearly over 1.25 times the planned one."""
        found, table = [], self.table
        if self.no_fit > _OFTEN:
            found.append(f"{self.no_fit:.1%} of the simulated tests cannot be fitted. Plan more units or more time.")
        if len(worse := table.index[~((table.simulated - 2 * table.mcse) / table.large_sample <= _MISLEADING)]):
            found.append(
                f"The large-sample variance is too small for {listed(worse)}, so the plan is less precise than its "
                "criterion says. Judge the plan by the simulated variance."
            )
        return tuple(found)

    def card(self) -> Card:
        headline = f"{self.replications:,} simulated tests: the chance of too few failures to fit is {self.no_fit:.2%}"
        return Card([headline, self.table, pd.DataFrame([self.failures, self.duration])], self.warnings)


@dataclass(frozen=True, eq=False)
class Trial:
    """A planned test, with its expected `information` at each draw of the planning values."""

    values: Values
    cohorts: Cohorts
    scheme: Scheme
    information: Array
    of: list[Any]  # what to estimate

    @classmethod
    def of_groups(cls, values: Values, units: Any, scheme: Scheme, triangle: Array, of: list[Any]) -> Trial:
        """A trial with one cohort for each group. `triangle` is the information, shape (upper triangle, draws)."""
        layout, units = values.layout, np.atleast_1d(units)
        matrix = from_triangle(triangle, layout.size)
        return cls(values, Cohorts(units, np.arange(len(units)), layout.groups), scheme, matrix, [None, *of])

    def run(self, replications: int, seed: Seed, progress: bool | None) -> PlanCheck:
        layout, replications = self.values.layout, whole("replications", replications, 100, limits.DRAWS)
        x, masking = layout.design.x if layout.design else None, Masking.of(None, layout.lifetime)
        simulator = Simulator(layout, self.cohorts, x, self.scheme, masking=masking)
        estimands, draw = resolve(layout, self.of), np.arange(replications) * len(self.values.theta) // replications
        errors, (failures, duration) = np.full((replications, len(estimands)), np.nan), np.zeros((2, replications))
        with progress_bar("Simulating", replications, progress) as update:
            for span, rows in simulator.stacks(self.values.theta[draw], replications, generator(seed)):
                fits = maximise_likelihood(layout, rows)
                truth = LabelSwitching.of(layout, rows).ordered(self.values.theta[draw[span]])
                with np.errstate(all="ignore"):
                    missed = np.column_stack(
                        [estimand.linked(fits.optima.theta) - estimand.linked(truth) for estimand in estimands]
                    )
                errors[span] = np.where(fits.found[:, None], missed, np.nan)
                failures[span] = np.bincount(rows.test, rows.count * rows.failed, rows.n_tests)
                np.maximum.at(duration[span], rows.test, rows.exit_time)
                update(span.stop)
        errors = errors[~np.isnan(errors).all(axis=1)]
        spreads = _spread(failures, "failures"), _spread(duration, "duration")
        return PlanCheck(self._table(estimands, errors), 1 - len(errors) / replications, *spreads, replications)

    def _table(self, estimands: list[Estimand], errors: Array) -> pd.DataFrame:
        cov = covariance(-self.information)
        slopes = [gradient(self.values.layout, estimand, self.values.theta)[1] for estimand in estimands]
        large_sample = np.array([np.einsum("di,dij,dj->d", slope, cov, slope).mean() for slope in slopes])
        errors = errors if len(errors) > 1 else np.full((2, len(estimands)), np.nan)
        with np.errstate(all="ignore"):
            squares = (errors - errors.mean(axis=0)) ** 2
            simulated = np.where(np.isinf(errors).any(axis=0), np.inf, squares.sum(axis=0) / (len(errors) - 1))
            columns = {"large_sample": large_sample, "simulated": simulated}
            columns |= {"mcse": squares.std(axis=0) / np.sqrt(len(errors)), "ratio": simulated / large_sample}
            return pd.DataFrame(columns | {"bias": errors.mean(axis=0)}, list(map(_linked_name, estimands)))


@dataclass(frozen=True, eq=False, repr=False)
class Triable(Shown):
    """A plan that can be simulated."""

    _trial: Trial | None = field(default=None, compare=False, kw_only=True)

    @property
    def time_unit(self) -> str | None:
        return None if self._trial is None else self._trial.values.time_unit

    def simulate(self, replications: int = 2000, *, seed: Seed = None, progress: bool | None = None) -> PlanCheck:
        """Simulate and fit many tests at the planning values, to check the large-sample variances.

        Parameters
        ----------
        replications
            How many tests to simulate; at least 100.
        seed
            The same seed gives the same result.
        progress
            Whether to show progress. By default, only for long work.

        Returns
        -------
        PlanCheck
            The variances, and the chance of too few failures to fit.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> plan = bc.optimal_plan("exponential", {"rate": 1}, units=30, failures=20)
        >>> round(float(plan.simulate(1000, seed=1).table.simulated["log rate"]), 2)  # trigamma(20) = 0.051
        0.05
        """
        if self._trial is None:
            raise InputError(
                "This plan does not hold its planning values, so it cannot be simulated. Run the search for the plan "
                "again."
            )
        check = self._trial.run(replications, seed, progress)
        for message in check.warnings:
            warn(message)
        return check


def too_few(failures: float, where: str = "") -> tuple[str, ...]:
    """A warning if fewer than `FEW_FAILURES` failures are expected; otherwise nothing."""
    if failures >= FEW_FAILURES:
        return ()
    return (
        f"Only {figure(float(f'{failures:.2g}'))} failures are expected{where}, too few for a large-sample variance "
        "to be accurate. Check the plan with its simulate().",
    )


def gradient(layout: Layout, estimand: Estimand, theta: Array) -> tuple[Array, Array]:
    """The estimand on its link scale at each draw, and the gradient of that value in `theta`."""
    steps = np.broadcast_to(_STEP * layout.scale, theta.shape)
    return differences(estimand.linked, np.arange(layout.size), theta, steps, 1)[:2]


def _linked_name(estimand: Estimand) -> str:
    return {REAL: "", POSITIVE: "log "}.get(estimand.support, "logit ") + estimand.name


def _spread(values: Array, name: str) -> pd.Series:
    return pd.Series([values.mean(), *np.quantile(values, [0.05, 0.95])], ["mean", "5%", "95%"], name=name)
