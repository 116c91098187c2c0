"""The age at which to replace a unit, or to overhaul a repairable system, for the least cost in the long run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from .._util.arguments import Array, number, probability
from .._util.display import figure
from .._util.progress import clocked
from ..data.virtual_age import KIJIMA
from ..draws import Draws
from ..errors import InputError
from ..prediction.extrapolation import age_caution
from ..quantities.negative_life import Question
from ..quantities.subjects import Subject, one_subject, subjects
from ..results import Fit
from .cost_rate import CostRate
from .replacement_result import Replacement

_NEAR = 1.01  # times the least cost rate
_LEAST_SAVING = 1e-4  # a smaller share counts as none
_LARGEST_RATIO = 1e12  # of the two costs
_MOST_DRAWS = 4000
_MOST_DRAWS_FOR_A_RENEWAL_EQUATION = 400
_AGES_IN_A_STEP = 17  # of the grid, to place an end of the near-optimal range

type MeanRate = Callable[[Array], Array]  # the cost rate to minimise, at increasing log ages


@clocked("Optimising")
def optimal_replacement(
    fit: Fit,
    planned: float,
    unplanned: float,
    prob: float = 0.95,
    *,
    at: Any = None,
    group: Any = None,
    without: Any = None,
) -> Replacement:
    """The age at which to replace a working unit, for the least cost or downtime per unit of time in the long run.

    A unit is replaced when it fails or reaches the age t. The cost rate is (planned S(t) + unplanned F(t)) divided by
    the integral of S from 0 to t (Barlow and Proschan, 1965). For a fit of `Repairable`, t is the interval between
    overhauls that make the system as new, and the cost rate is (planned + unplanned M(t)) / t.

    Parameters
    ----------
    fit
        Any fit. The function minimises the cost rate at the estimates, or else the posterior mean of the cost rate.
    planned
        The cost or the downtime of replacing a working unit, or of an overhaul.
    unplanned
        The whole cost or downtime of a failure, with its replacement or repair.
    prob
        The level of the limits.
    at
        Conditions, for a model with a formula: a dict such as `{"temp": 40}`, or a stress profile that each new unit
        follows from its start. By default, the covariates' mean.
    group
        A group's label. A fit with several groups needs it.
    without
        A failure mode to design out, or a list of them.

    Returns
    -------
    Replacement
        The best `time` and its `cost_rate`, the `saving`, the cost `curve`, and the chance of no saving.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
    >>> best = bc.optimal_replacement(fit, planned=1, unplanned=5)
    >>> round(best.time), round(best.cost_rate, 3)
    (41, 0.048)
    """
    if not isinstance(fit, Fit):
        raise InputError(f"optimal_replacement takes a fit, such as that of bc.fit_mle, not a {type(fit).__name__}.")
    layout, prob = fit.problem.layout, probability("prob", prob)
    cost = _cost_rate(planned, unplanned, layout.lifetime.repair)
    if isinstance(at, pd.DataFrame):
        raise InputError("A replacement age is for one set of conditions. Give at= as a dict, and not a data frame.")
    subject, caution = one_subject(layout, group, at, without, False)
    if cost.repair and subject.life.time_scales:
        raise InputError("An overhaul interval needs constant conditions in at=, and not a stress profile.")

    most = _MOST_DRAWS_FOR_A_RENEWAL_EQUATION if cost.needs_renewal_equation else _MOST_DRAWS
    draws = fit.checked_uncertainty().thinned(most)
    central = draws if draws.estimate is None else fit.estimate_or_draws().thinned(most)
    central_lives, lives = subject(central.theta), subject(draws.points)
    log_ages = cost.log_ages(lives)

    def mean_rate(log_ages: Array) -> Array:
        return np.asarray(central.weights @ cost.at(central_lives, log_ages))

    rates, unplanned_only = cost.at(lives, log_ages), cost.without_policy(lives, log_ages[-1])
    if central is draws:
        curve, run_to_failure = draws.weights @ rates, float(draws.weights @ unplanned_only)
    else:
        curve = mean_rate(log_ages)
        run_to_failure = float(central.weights @ cost.without_policy(central_lives, log_ages[-1]))
    log_time, least = _minimum(mean_rate, log_ages, curve)
    if not _pays(least, run_to_failure):
        log_time, least = np.inf, run_to_failure
    time = float(np.exp(log_time))
    at_best = cost.at(lives, np.array([log_time]))[:, 0] if time < np.inf else unplanned_only

    by_draw = np.column_stack([at_best, unplanned_only, _saving(at_best, unplanned_only)])
    table = {"estimate": [least, run_to_failure, float(_saving(least, run_to_failure))]} | _limits(draws, by_draw, prob)
    cautions = [caution, *draws.warnings, *draws.too_few_for(prob, "Lower prob=."), draws.warning_if_uncorrected]
    cautions += _cautions(fit, subject, cost, time, run_to_failure, np.exp(log_ages))
    fit.warned(cautions)
    return Replacement(
        time=time,
        near_optimal=_near_optimal(mean_rate, log_ages, curve, log_time, _NEAR * least, run_to_failure),
        prob_never_pays=_probability(draws, ~_pays(np.minimum(rates.min(axis=1), at_best), unplanned_only)),
        prob_loss=_probability(draws, at_best > unplanned_only),
        table=pd.DataFrame(table, pd.Index(["cost_rate", "run_to_failure", "saving"], name="quantity")),
        curve=pd.DataFrame({"cost_rate": curve} | _limits(draws, rates, prob), pd.Index(np.exp(log_ages), name="age")),
        planned=cost.planned,
        unplanned=cost.unplanned,
        prob=prob,
        is_overhaul=cost.repair is not None,
        conditions=subjects(layout, group, at, without, False)[0].ending,
        time_unit=fit.data.time_unit,
        how=str(draws),
        warnings=tuple(dict.fromkeys(filter(None, (*fit.warnings_to_repeat, *cautions)))),
    )


def _cost_rate(planned: Any, unplanned: Any, repair: str | None) -> CostRate:
    cost = CostRate(
        number("The cost planned=", planned, positive=True),
        number("The cost unplanned=", unplanned, positive=True),
        repair,
    )
    if not 1 / _LARGEST_RATIO <= cost.planned / cost.unplanned <= _LARGEST_RATIO:
        raise InputError(
            f"The costs planned= and unplanned= must be within a factor of {_LARGEST_RATIO:g} of each other."
        )
    if repair is None and cost.unplanned <= cost.planned:
        raise InputError(
            f"The cost unplanned= ({cost.unplanned:g}) must exceed planned= ({cost.planned:g}), or else early "
            "replacement never saves anything. Set unplanned= to the whole cost of a failure, including the new unit."
        )
    return cost


def _minimum(mean_rate: MeanRate, log_ages: Array, curve: Array) -> tuple[float, float]:
    """The log age and the value of the global minimum, refined between the neighbours of the grid's least point."""
    k = int(np.argmin(curve))
    steps = log_ages[max(k - 1, 0)] - log_ages[k], log_ages[min(k + 1, len(curve) - 1)] - log_ages[k]
    with np.errstate(invalid="ignore"):  # a neighbour's cost rate may be infinite
        found = minimize_scalar(lambda step: mean_rate(log_ages[[k]] + step)[0], bounds=steps, options={"xatol": 1e-8})
    return float(log_ages[k] + found.x), float(found.fun)


def _near_optimal(
    mean_rate: MeanRate, log_ages: Array, curve: Array, log_time: float, level: float, run_to_failure: float
) -> tuple[float, float]:
    """The ages on either side of the optimum at which the cost rate first rises to the `level`."""
    log_time = min(log_time, log_ages[-1])

    def crossing(outward: Array, is_above: Array) -> float:
        if not is_above.any():
            return np.inf if run_to_failure <= level else float(np.exp(outward[-1]))
        k = int(np.argmax(is_above))
        fine = np.sort(np.linspace(outward[k - 1] if k else log_time, outward[k], _AGES_IN_A_STEP))
        rates, order = mean_rate(fine), 1 if outward[k] > log_time else -1
        return float(np.exp(np.interp(level, np.maximum.accumulate(rates[::order]), fine[::order])))

    if log_time == log_ages[-1] and curve[-1] > level:  # only running to failure is so cheap
        return np.inf, np.inf
    is_earlier, is_above = log_ages < log_time, curve > level
    first = crossing(log_ages[is_earlier][::-1], is_above[is_earlier][::-1])
    return first, crossing(log_ages[~is_earlier], is_above[~is_earlier])


def _pays(cost_rate: Any, run_to_failure: Any) -> Array:
    return np.asarray(cost_rate < (1 - _LEAST_SAVING) * run_to_failure)


def _saving(cost_rate: Any, run_to_failure: Any) -> Array:
    with np.errstate(all="ignore"):  # both may be 0, or both infinite
        return np.where(cost_rate == run_to_failure, 0.0, 1 - np.divide(cost_rate, run_to_failure))


def _limits(draws: Draws, values: Array, prob: float) -> dict[str, Array]:
    lower, upper = draws.quantiles(values, values, [(1 - prob) / 2, (1 + prob) / 2])
    return {"lower": lower, "upper": upper}


def _probability(draws: Draws, is_true: Array) -> float:
    return min(float(draws.weights @ is_true[: len(draws)]), 1.0)


def _cautions(
    fit: Fit, subject: Subject, cost: CostRate, time: float, run_to_failure: float, ages: Array
) -> list[str | None]:
    found: list[str | None] = [*fit.negative_lives([Question(subject, time=time)])]
    if time < np.inf:
        groups = np.array(subject.groups)
        found.append(age_caution(fit.problem, groups, np.full(len(groups), time), "The optimum lies at", factor=1))
    elif run_to_failure == 0 and cost.repair != "minimal":
        found.append(
            "The mean life is infinite, because some units never fail or the tail is heavy. So the cost rate of "
            "running to failure is 0 in the long run, but the long run may be far longer than the time in service. "
            "Look at the cost curve."
        )
    if ages[-2] < time < np.inf or (time == np.inf and cost.repair in KIJIMA):
        found.append(f"Only ages up to {figure(float(ages[-1]))} were searched. A greater age might cost less.")
    return found
