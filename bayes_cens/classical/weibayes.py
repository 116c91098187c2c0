"""`weibayes`: a confidence bound from no or few failures, when the Weibull shape is taken as known."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, logsumexp

from .._util.arguments import Array, choice, number, probability
from .._util.display import bound_name
from ..data import LifeData
from ..errors import InputError, listed
from ..likelihood.problem import Problem
from ..model.model import Model
from ..quantities.curves import index_of
from ..quantities.estimands import Estimand
from ..quantities.resolve import Of, resolve
from .intervals.chi_square import ends_at_a_set_failure

_NUDGE = 0.1  # of a log scale, to see which way a quantity moves with it
_FIT_INSTEAD = "Fit bc.Model('weibull', fixed={'shape': ...}), and call fit.bound()."


def weibayes(data: LifeData, shape: float, of: Of = None, prob: float = 0.95, *, side: str = "lower") -> pd.Series:
    """A one-sided confidence bound for each group, given the Weibull shape. It needs no failures.

    With r failures, `2 * sum((time / scale) ** shape)` over all units is set equal to a chi-square quantile. If the
    test stopped at its r-th failure, the quantile has 2r degrees of freedom, and the bound is exact. Otherwise a lower
    bound on life uses 2r + 2 degrees of freedom, and is conservative.

    Parameters
    ----------
    data
        Survivors, and any failures at exact times, under a constant stress.
    shape
        The Weibull shape, taken as known. The bound depends on this value, so try a few.
    of
        The scale by default, or quantities such as `Reliability(1000)` and `Quantile(0.1)`.
    prob
        The confidence level.
    side
        `"lower"` or `"upper"`: which bound of the quantity to give.

    Returns
    -------
    Series
        The bounds by name. Pass the series to `bc.plots.report` for a report.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> survivors = bc.LifeData([1000], [float("inf")], [20])
    >>> bc.weibayes(survivors, shape=2, of=bc.Reliability(1000)).round(4).to_dict()  # 0.05 ** (1 / 20)
    {'reliability(1000)': 0.8609}
    """
    shape, prob = number("shape", shape, positive=True), probability("prob", prob)
    wants_lower = choice("side", side, ("lower", "upper")) == "lower"
    problem = Problem.of(Model("weibull", fixed={"shape": shape}), data).warned()
    shortest, longest = _log_scale_bounds(problem, shape, prob)
    estimands, bounds = resolve(problem.layout, of), []
    for estimand in estimands:
        rises_with_life = _direction(estimand, problem, shortest) > 0
        if rises_with_life == wants_lower:
            bounds.append(float(estimand(shortest)))
        elif np.isfinite(longest[estimand.positions(problem.layout)]).all():
            bounds.append(float(estimand(np.where(np.isfinite(longest), longest, shortest))))
        else:  # with no failures, lives may be any length
            bounds.append(estimand.support.upper if rises_with_life else estimand.support.lower)
    result = pd.Series(bounds, index_of(estimands), float, bound_name(side, prob))
    result.attrs["weibayes"] = {  # for its report, in plain values, since pandas copies and compares attrs
        "names": [estimand.name for estimand in estimands],
        "shape": shape,
        "prob": prob,
        "side": side,
        "least_scales": dict(zip(problem.layout.groups or [""], np.exp(shortest).tolist(), strict=True)),
        "name": data.name,
        "data": list(map(str, data.describe())),
        "units": int(data.units),
        "failures": int(data.failures),
        "last_time": float(data.last_seen[data.count > 0].max()),
        "time_unit": data.time_unit,
        "doubts": list(problem.doubts),
    }
    return result


def _log_scale_bounds(problem: Problem, shape: float, prob: float) -> tuple[Array, Array]:
    """The lower and the upper bound of each group's log scale."""
    layout, rows = problem.layout, problem.rows
    problem.refuse_weights("The chi-square bound of weibayes", _FIT_INSTEAD)
    problem.refuse_random_exposure("weibayes", _FIT_INSTEAD)
    if problem.data.stress is not None:
        raise InputError("weibayes needs a constant stress. Fit bc.Model('weibull', fixed=..., formula=...) instead.")
    if np.any(rows.failed & ~rows.exact) or rows.truncated_at is not None:
        raise InputError(f"weibayes needs exact failure times, and no right truncation. {_FIT_INSTEAD}")
    with np.errstate(all="ignore"):
        entered = 0.0 if rows.entry is None else np.nan_to_num(rows.entry / rows.lower) ** shape
        log_exposure = np.log(rows.count) + shape * np.log(rows.lower) + np.log1p(-entered)
        total = np.array([logsumexp(log_exposure[rows.group == k]) for k in range(layout.n_groups)])
    if idle := [name for name, log_total in zip(layout.names, total, strict=True) if not log_total > -np.inf]:
        raise InputError(f"No unit spent any time at risk, so there is no bound on {listed(idle)}.")
    failures = rows.failures_by_group(layout.n_groups)
    most = gammaincinv(failures + np.where(ends_at_a_set_failure(layout, rows, problem.data.scheme), 0, 1), prob)
    least = np.where(failures > 0, gammaincinv(np.maximum(failures, 1), 1 - prob), 0.0)
    with np.errstate(divide="ignore"):
        return (total - np.log(most)) / shape, (total - np.log(least)) / shape


def _direction(estimand: Estimand, problem: Problem, log_scales: Array) -> float:
    if len(estimand.positions(problem.layout)) != 1:
        raise InputError(f"weibayes bounds a quantity of one group, but {estimand.name} depends on several groups.")
    return float(estimand.linked(log_scales + _NUDGE) - estimand.linked(log_scales))
