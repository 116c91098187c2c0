"""The prior at which a credible bound stops meeting a requirement."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._util.arguments import choice, number, two_sided
from ..._util.display import Card, Shown, bound_name, figure
from ..._util.progress import clock
from ...bayes.posterior import Posterior
from ...errors import BayesCensError, EngineError, InputError, listed, warn
from ...likelihood.problem import Problem
from ...quantities.estimands import Estimand
from ...quantities.resolve import Of, without_labels
from ...quantities.time_power import time_power
from . import prior_range
from .crossings import CLEAR, Noisy, roots
from .recompute import efficiency_of, refitted, reweighted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class TippingPoint(Shown):
    """The result of `tipping_point`.

    Attributes
    ----------
    crossings
        A row for each crossing, in order: its `value`, that value's Monte Carlo error `mcse`, whether the requirement
        is `met` "above" or "below" it, and the `prior` there.
    table
        A row for each `value` that was tried, in order: the `bound`, its `mcse`, whether the requirement is `met`,
        whether that is `clear` despite the Monte Carlo error, and `how` the posterior was computed.
    fitted
        The `value`, `bound` and `mcse` of the fit itself. `value` is NaN if no value gives the fitted priors, as
        under a default prior.
    varied
        "weight", or the parameter and its hyperparameter, as in "shape.rate".
    quantity
        The name of the quantity.
    requirement
        The value that the bound must reach.
    prob
        The level of the bound.
    side
        "lower" or "upper".
    warnings
        Why the result cannot be trusted; empty if it can.
    is_log_range
        Whether the range is positive and spans a factor of 10 or more, so that it is searched and drawn in logs.
    time_unit
        The data's unit of time, if they have one.
    time_power
        The power of that unit in the quantity: 1 for a life, and -1 for a rate.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])
    >>> post = bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)}), data, "conjugate", seed=1)
    >>> point = bc.tipping_point(post, "rate", 0.3, side="upper", grid={"rate": {"rate": [1, 50]}})
    >>> point.crossings[["value", "met"]].round(2)
       value    met
    0  11.51  above
    """

    crossings: pd.DataFrame
    table: pd.DataFrame
    fitted: pd.Series
    varied: str
    quantity: str
    requirement: float
    prob: float
    side: str
    warnings: tuple[str, ...] = ()
    is_log_range: bool = False
    time_unit: str | None = None
    time_power: float = 0

    @property
    def value(self) -> float:
        """The tipping point. It is NaN if the range has no crossing or several: see `crossings`."""
        return float(self.crossings.value.iloc[0]) if len(self.crossings) == 1 else np.nan

    @property
    def mcse(self) -> float:
        """The Monte Carlo error of `value`; 0 if the bounds are exact."""
        return float(self.crossings.mcse.iloc[0]) if len(self.crossings) == 1 else np.nan

    @property
    def ranges_met(self) -> list[tuple[float, float]]:
        """The parts of the range in which the requirement is met, each by its two ends."""
        table, crossings = self.table, self.crossings
        spans = list(pairwise(map(float, [table.value.iloc[0], *crossings.value, table.value.iloc[-1]])))
        if crossings.empty:
            return spans if table.met[table.clear].any() else []
        return spans[int(crossings.met.iloc[0] == "above") :: 2]

    @property
    def verdict(self) -> str:
        """Where the bound crosses the requirement, and where the requirement is met, in words."""
        name, table, crossings = self.varied, self.table, self.crossings
        first, last = table.value.iloc[[0, -1]]
        if crossings.empty:
            opening = f"No tipping point was found for {name} from {first:g} to {last:g}"
            if not table.clear.any():
                return f"{opening}: the bound equals the requirement throughout, within its Monte Carlo error."
            finding = "met" if self.ranges_met else "not met"
            exception = "" if table.clear.all() else ", except where the Monte Carlo error leaves that in doubt"
            return f"{opening}: the requirement is {finding} throughout{exception}."
        places = listed(map(_with_error, crossings.value, crossings.mcse))
        if len(crossings) == 1:
            met, unmet = ("above", "below") if crossings.met.iloc[0] == "above" else ("below", "above")
            return f"The tipping point is {name} = {places}. The requirement is met {met} that value, and not {unmet}."
        spans = " and ".join(f"from {start:.4g} to {end:.4g}" for start, end in self.ranges_met)
        return f"There are {len(crossings)} tipping points, at {name} = {places}. The requirement is met {spans}."

    def plot(self, ax: Axes | None = None) -> Figure:
        """The figure of `bayes_cens.plots.tipping_point`.

        Parameters
        ----------
        ax
            Matplotlib axes to draw in. By default, those of a new figure.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
        >>> post = bc.fit_bayes(model, bc.LifeData.from_times([2, 3, 5, 9]), "conjugate", seed=1)
        >>> figure = bc.tipping_point(post, bc.MeanLife(), 3, grid={"rate": {"rate": [1, 50]}}).plot()
        """
        import bayes_cens  # at call time only, since plots build on this module

        return bayes_cens.plots.tipping_point(self, ax=ax)

    def card(self) -> Card:
        value, bound, mcse = self.fitted
        is_lower, first, last = self.side == "lower", self.table.iloc[0], self.table.iloc[-1]
        is_met = bound >= self.requirement if is_lower else bound <= self.requirement
        return Card(
            [
                f"Requirement: the {bound_name(self.side, self.prob)} of {self.quantity} is at "
                f"{'least' if is_lower else 'most'} {self.requirement:.10g}",
                f"As fitted{'' if np.isnan(value) else f', with {self.varied} = {value:g}'}, the bound is "
                f"{_with_error(bound, mcse)}: {'met' if is_met else 'not met'}",
                f"The bound is {figure(first.bound)} at {self.varied} = {first.value:g}, and {figure(last.bound)} at "
                f"{last.value:g}",
                *(f"The bound equals the requirement under {prior}" for prior in self.crossings.prior),
                self.verdict,
            ],
            self.warnings,
        )


def _with_error(value: float, mcse: float) -> str:
    if np.isinf(value):
        return "infinite"
    error = figure(float(f"{mcse:.2g}")) if np.isfinite(mcse) else "unknown"
    return figure(float(value)) + (f" (Monte Carlo error {error})" if mcse else " (exact)")


def tipping_point(
    post: Posterior,
    of: Of,
    requirement: float,
    *,
    grid: Mapping[str, Mapping[str, Any]] | None = None,
    weight: Sequence[float] | None = None,
    prob: float = 0.95,
    side: str = "lower",
    progress: bool | None = None,
) -> TippingPoint:
    """The value of a hyperparameter, or of an earlier test's weight, at which a credible bound crosses a requirement.

    The bound is computed at 11 values across the range, and each crossing between them is then located. Each posterior
    comes from a refit or from reweighting, as in `prior_sensitivity`.

    Parameters
    ----------
    post
        A result of `fit_bayes`.
    of
        One parameter's name, one quantity such as `Quantile(0.1)`, or one function of the parameters.
    requirement
        The smallest acceptable lower bound, or the largest acceptable upper bound.
    grid
        A parameter, a hyperparameter of its fitted prior, and the two ends of a range, as in
        `{"shape": {"rate": [0.5, 20]}}`. A longer list takes the place of the 11 values. Other hyperparameters stay as
        fitted, unless they are given single values here.
    weight
        In place of `grid`: the range of the weight in `as_prior(weight=)`, such as `[0, 1]`, or a longer list.
    prob
        The level of the one-sided bound, as in `Posterior.bound`.
    side
        "lower" for a bound below the quantity, as for a life or a reliability; or "upper", as for a hazard.
    progress
        Whether to show a timer; by default, on long work in a terminal or a notebook.

    Returns
    -------
    TippingPoint
        The `value` with its Monte Carlo error, and a verdict that says on which side the requirement is met.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(1, 10)})
    >>> first = bc.fit_bayes(model, bc.LifeData.from_times([400, 900, 1700]), "conjugate", seed=1)
    >>> data = bc.LifeData.from_times([300, 700], [1, 0])
    >>> post = bc.fit_bayes(model.with_priors(first.as_prior()), data, "conjugate", seed=1)
    >>> print(bc.tipping_point(post, "rate", 0.003, side="upper", weight=[0, 1]).verdict)
    The tipping point is weight = 0.39195 (exact). The requirement is met above that value, and not below.
    """
    if not isinstance(post, Posterior):
        raise InputError("tipping_point takes a result of fit_bayes.")
    if (grid is None) == (weight is None):
        raise InputError('Give either grid=, as in {"shape": {"rate": [0.5, 20]}}, or weight=, as in [0, 1].')
    side, level = choice("side", side, ("lower", "upper")), two_sided(prob)
    estimand, requirement = _one_estimand(post, of), number("requirement", requirement)
    if not estimand.support.lower < requirement < estimand.support.upper:
        raise InputError(f"{estimand.name} is {estimand.support}, so the requirement cannot be {requirement:g}.")
    priors = prior_range.of_hyperparameter(post, grid) if weight is None else prior_range.of_weight(post, weight)
    values, efficiency = priors.values.tolist(), efficiency_of(post)
    priors.model(values[-1])  # a range that the prior does not allow is refused before any fit
    rows, failed_checks = [], dict[str, dict[float, str]]()

    def bound_of(posterior: Posterior) -> Noisy:
        lower, upper, *errors = posterior.summariser.intervals([_one_estimand(posterior, of)], level, False)[0].tolist()
        if np.isnan(lower) or np.isnan(upper):
            raise EngineError(f"{estimand.name} is not a number at some of the draws, so it has no credible bound.")
        return Noisy(lower, errors[0]) if side == "lower" else Noisy(upper, errors[1])

    @cache
    def margin(value: float) -> Noisy:
        """By how much the bound meets the requirement; negative if it does not."""
        try:
            problem = Problem.of(priors.model(value), post.data).with_effects
            new = reweighted(post, problem, efficiency)[0]
            bound, mcse = bound_of(other := new or refitted(post, problem))
        except BayesCensError as error:
            error.add_note(f"This happened at {priors.name} = {value:g}. A narrower range may avoid it.")
            raise
        for check in other.sample.checks:
            if not check.ok and check.advice not in post.warnings:
                failed_checks.setdefault(check.name, {})[value] = check.advice
        found = Noisy(bound - requirement if side == "lower" else requirement - bound, mcse)
        rows.append((value, bound, mcse, found.value >= 0, found.has_clear_sign, "reweighted" if new else "refitted"))
        return found

    with clock("Finding the tipping point", progress):
        fitted = pd.Series([priors.fitted, *bound_of(post)], ["value", "bound", "mcse"], name="as fitted")
        found = roots(margin, values)
    crossings = pd.DataFrame(
        [(x, error, "above" if rises else "below", priors.describe(float(f"{x:.5g}"))) for x, error, rises in found],
        columns=["value", "mcse", "met", "prior"],
    )
    table = pd.DataFrame(sorted(rows), columns=["value", "bound", "mcse", "met", "clear", "how"])
    warnings = [*post.warnings, *post.cautions([estimand])]
    warnings += [_at(priors.name, sorted(failed)) + failed[min(failed)] for failed in failed_checks.values()]
    if not np.isfinite(crossings.mcse.to_numpy(float)).all():
        warnings.append("The bound jumps to infinity at a tipping point, so that point has no Monte Carlo error.")
    if doubtful := _doubtful([x for x in values if not margin(x).has_clear_sign], values, crossings):
        warnings.append(
            f"{_at(priors.name, doubtful)}The bound is within {CLEAR} Monte Carlo errors of the requirement, so it may "
            "or may not meet the requirement. For a smaller error, fit with method='importance' and a larger ess=, "
            "such as 100_000."
        )
    for message in warnings:
        warn(message)
    unit = post.data.time_unit, time_power(post.model.family, estimand)
    what = priors.name, estimand.name, requirement, float(prob), side
    return TippingPoint(crossings, table, fitted, *what, tuple(warnings), priors.is_log, *unit)


def _one_estimand(post: Posterior, of: Of) -> Estimand:
    if len(estimands := without_labels(post.estimands(of))) != 1:
        raise InputError(
            f"tipping_point takes one quantity, but of= gives {listed(estimand.name for estimand in estimands)}. "
            "Name one of them, or give the quantity a single time and a single group (group=)."
        )
    return estimands[0]


def _doubtful(unclear: list[float], values: list[float], crossings: pd.DataFrame) -> list[float]:
    """The values with an unclear verdict, except interior values within the Monte Carlo error of a crossing."""
    return [
        x
        for x in unclear
        if x in (values[0], values[-1]) or not ((crossings.value - x).abs() < 2 * CLEAR * crossings.mcse).any()
    ]


def _at(name: str, values: list[float]) -> str:
    """The opening of a warning that holds at these increasing values."""
    if len(values) == 1:
        return f"At {name} = {values[0]:.4g}: "
    return f"At {len(values)} values of {name}, from {values[0]:.4g} to {values[-1]:.4g}: "
