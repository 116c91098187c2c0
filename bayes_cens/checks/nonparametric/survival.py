"""Survival curves that assume no family: Kaplan-Meier's, Lynden-Bell's under right truncation, and Turnbull's."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._util.arguments import Array
from ..._util.progress import clocked
from ...data.life_data import LifeData, warn_of_doubts
from ...data.records import Records
from ...data.repairs import refuse_repair_log
from ...errors import warn
from .turnbull import turnbull

_ROUNDING = 1e-14  # relative to the sum of all the weights
_POSSIBLE_AGES, _MOST_ITERATIONS, _SETTLED = 20_000, 50, 1e-5  # for survivors whose ages are random


class Steps(NamedTuple):
    """Survival falls to `survival[j]` somewhere from `start[j]` to `end[j]`; for exact failures the two are equal."""

    start: Array
    end: Array
    survival: Array
    method: str
    given_failure_by: float = np.inf  # under right truncation, nothing is known of the units that fail later


def survival_steps(rows: Records) -> Steps:
    """The nonparametric survival curve of one sample, by the estimator that suits its censoring and truncation."""
    if rows.fields:
        return _with_random_ages(rows)
    if rows.truncated_at is None or np.isinf(rows.truncated_at).all():
        steps = _kaplan_meier(rows) if np.all(rows.exact | ~rows.failed) else _turnbull(rows)
    else:
        steps = _right_truncated(rows, float(rows.truncated_at.max()))
    if rows.entry is not None and np.any(gone := (steps.survival < 1e-9) & (steps.end <= rows.entry.max())):
        warn(
            f"Every unit at risk failed by time {steps.end[gone.argmax()]:g}, before other units entered. "
            f"The {steps.method} estimate of survival is 0 from there on, and says nothing of the later units. "
            "Use a parametric fit, or analyse only the ages after the later units entered."
        )
    return steps


@clocked("Estimating the curve")
def survival_curve(data: LifeData) -> pd.DataFrame:
    """Each group's Kaplan-Meier estimate or, for interval data, Turnbull's. It needs no family.

    Under right truncation it is the survival of those units that fail by the last truncation time, as `method` says.
    Under usage rates, a sales lag or retirement, each survivor is shared among the ages that it may have reached.

    Parameters
    ----------
    data
        The life data. Any covariates are ignored. Case weights are used, and a unit with start-stop rows is at risk in
        each row's group during that row.

    Returns
    -------
    DataFrame
        A row for each `group` and step. The curve falls to `survival` between `start` and `end`, which are equal for
        exact failures. `method` names the estimate.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.survival_curve(bc.LifeData.from_times([1, 2, 3, 4], [1, 0, 1, 0])).survival.tolist()
    [0.75, 0.375]
    """
    warn_of_doubts(data)
    refuse_repair_log(data, "survival_curve", "Use bc.mean_cumulative.")
    rows, labels = Records.of(data), data.groups or ("all",)
    parts = []
    for k in np.unique(rows.group):
        steps = survival_steps(rows.take(rows.group == k))
        columns = {name: getattr(steps, name) for name in ("start", "end", "survival", "method")}
        parts.append(pd.DataFrame({"group": labels[k], **columns}))
    return pd.concat(parts, ignore_index=True)


def _with_random_ages(rows: Records) -> Steps:
    """The self-consistent estimate: a survivor is shared among its possible ages c, in proportion to S(c)."""
    rows = rows.with_like_survivors_merged()
    known = replace(rows.take(~rows.has_random_age), fields=())
    if not rows.has_random_age.any():
        return survival_steps(known)
    ((field, chosen, time_in_field),) = rows.by_field()
    ages = field.possible_ages(time_in_field, max(_POSSIBLE_AGES // len(time_in_field), 8))
    spread = replace(rows.take(np.repeat(np.flatnonzero(chosen), ages.shape[1])), lower=ages.ravel(), fields=())
    survival = np.ones(ages.shape)
    for _ in range(_MOST_ITERATIONS):
        shares = survival / survival.sum(axis=1, keepdims=True)
        steps = survival_steps(Records.join(1, [known, replace(spread, count=spread.count * shares.ravel())]))
        before, survival = survival, np.append(1, steps.survival)[np.searchsorted(steps.end, ages, "right")] + _ROUNDING
        if np.abs(survival - before).max() < _SETTLED:
            break
    return steps


def _right_truncated(rows: Records, last: float) -> Steps:
    steps = _lynden_bell(rows) if rows.exact.all() and rows.entry is None else _turnbull(rows)
    if np.any(none_yet := (steps.survival > 1 - 1e-9) & (steps.end >= rows.upper.min())):
        warn(
            f"The units that failed by time {steps.end[none_yet].max():g} all have truncation times before the next "
            f"failure. So the {steps.method} estimate of survival is 1 until then, and ignores those failures."
        )
    if np.isinf(last):
        return steps
    return steps._replace(method=f"{steps.method}, given failure by {last:g}", given_failure_by=last)


def _lynden_bell(rows: Records) -> Steps:
    """Kaplan-Meier in reversed time: a unit is at risk from its truncation time back to its failure."""
    times, index = np.unique(rows.lower, return_inverse=True)
    deaths = np.bincount(index, rows.count)
    at_risk = _at_least(deaths, np.cumsum(deaths) - _count_below(rows.window[1], rows.count, times), rows)
    failed_before = np.cumprod((1 - deaths / at_risk)[::-1])[::-1]
    return Steps(times, times, 1 - np.append(failed_before[1:], 1), "Lynden-Bell")


def _count_below(values: Array, counts: Array, limits: Array) -> Array:
    order = np.argsort(values)
    return np.asarray(np.append(0, np.cumsum(counts[order]))[np.searchsorted(values[order], limits)])


def _kaplan_meier(rows: Records) -> Steps:
    failed = rows.failed
    times, index = np.unique(rows.lower[failed], return_inverse=True)
    deaths = np.bincount(index, rows.count[failed], len(times))
    # A unit is at risk after it enters; one that fails on entering is counted as at risk then.
    entry = rows.window[0]
    entry = np.where(failed & (entry == rows.lower) | (entry == 0), np.nextafter(entry, -1), entry)
    entered, left = _count_below(entry, rows.count, times), _count_below(rows.lower, rows.count, times)
    return Steps(times, times, np.cumprod(1 - deaths / _at_least(deaths, entered - left, rows)), "Kaplan-Meier")


def _at_least(deaths: Array, at_risk: Array, rows: Records) -> Array:
    """`at_risk`; or `deaths` where the two differ only by the rounding error in sums of weights."""
    return np.where(at_risk - deaths < _ROUNDING * rows.count.sum(), deaths, at_risk)


def _turnbull(rows: Records) -> Steps:
    return Steps(*turnbull(rows), "Turnbull")
