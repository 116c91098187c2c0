"""Where the data are, and roughly how spread out: a straight line on Weibull paper, fitted without any search."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...data.time_zero import AT_ONCE

_SLOPE_TIMES_SD = 1.1  # of a Weibull's log failure times: from 1 if few units fail, to 1.28 if all do
_SDS_TO_THE_END = 1.5  # usually at most, from the typical failure to the last unit seen
_NO_SPREAD = 1e-9
_UNSEEN = 1e-9  # a direction in which the failures' conditions vary this little has no estimate
_DIGITS = 9  # of a log time, beyond which rounding errors would part ties


class Place(NamedTuple):
    """A point on the pilot line, within the range of the data."""

    log_time: float
    log_hazard: float  # cumulative


def _later_than(rows: Records, time: Array | float) -> Records:
    return rows if (is_later := rows.typical_times > time).all() else rows.take(is_later)


def _residuals(rows: Records) -> tuple[Array, int]:
    """Each row's log time, less a least-squares fit to the failures of its group and conditions; and its rank."""
    log_time, failed = np.log(rows.typical_times), rows.failed
    group = (np.bincount(rows.group) > 0).cumsum()[rows.group] - 1
    failures = np.bincount(group, rows.count * failed)
    weight = rows.count * (failed | (failures[group] == 0))  # a group with no failures is centred on its survivors

    def within_groups(values: Array) -> Array:
        return np.asarray(values - (np.bincount(group, weight * values) / np.bincount(group, weight))[group])

    residual, rank = within_groups(log_time), int(np.count_nonzero(failures))
    if rows.x is None:
        return residual, rank
    x, root = np.column_stack([within_groups(column) for column in _whitened(rows.x).T]), np.sqrt(rows.count[failed])
    effects, _, more, _ = np.linalg.lstsq(x[failed] * root[:, None], residual[failed] * root, rcond=_UNSEEN)
    return residual - x @ effects, rank + int(more)


def _whitened(x: Array) -> Array:
    """Orthonormal columns, so that nothing depends on how the design's columns were written."""
    return np.asarray(np.linalg.qr(x - x.mean(axis=0))[0])


def slope_of(rows: Records) -> float | None:
    """The slope of log cumulative hazard in log time, within groups and conditions. None if the rows cannot tell."""
    rows = _later_than(rows, AT_ONCE)
    failures = rows.count * rows.failed
    if failures.sum() < 2:
        return None
    residual, rank = _residuals(rows)
    sd = math.sqrt(failures @ residual**2 / max(failures.sum() - rank, 1))
    if rows.x is None:  # failures may be bunched by chance, or by one inspection, and the survivors then say more
        last = np.zeros(rows.group.max() + 1)
        np.maximum.at(last, rows.group, residual)
        sd = max(sd, failures @ last[rows.group] / failures.sum() / _SDS_TO_THE_END)
    return _SLOPE_TIMES_SD / sd if sd > _NO_SPREAD else None


def overall_spread(rows: Records) -> float:
    """The sd of all the log times recorded, whatever their conditions."""
    rows = _later_than(rows, AT_ONCE)
    return math.sqrt(np.cov(np.log(rows.typical_times), aweights=rows.count, ddof=0)) if len(rows) > 1 else 0.0


def with_time_at_risk(rows: Records) -> Records:
    """The rows whose units were observed for some time."""
    return _later_than(rows, AT_ONCE if rows.entry is None else np.maximum(rows.entry, AT_ONCE))


def exposure(rows: Records, slope: float, log_unit: Array | float) -> Array:
    """Each row's count x (time ** slope - entry ** slope), with times in units of exp(log_unit) to avoid overflow."""
    from_new = rows.count * np.exp(slope * (np.log(rows.typical_times) - log_unit))
    if rows.entry is None:
        return np.asarray(from_new)
    with np.errstate(divide="ignore"):
        return np.asarray(from_new * -np.expm1(slope * np.log(rows.entry / rows.typical_times)))


def place_of(rows: Records, slope: float) -> Place | None:
    """The line's point at the hazard-weighted mean log time, where the hazard is known about as well at any slope."""
    if not len(rows := with_time_at_risk(rows)):
        return None
    log_time = np.log(rows.typical_times)
    risk = exposure(rows, slope, log_time.max())
    centre = float(risk @ log_time / risk.sum())
    failures = rows.count @ rows.failed + 0.5
    log_hazard = math.log(failures / risk.sum()) + slope * (centre - log_time.max())
    too_high = max(log_hazard, 0.0)  # other families part from a Weibull in the upper tail
    return Place(centre - too_high / slope, log_hazard - too_high)


def conditions(rows: Records) -> Array:
    """A number for each row that is equal only among rows of one group and design row."""
    if rows.x is None:
        return rows.group.astype(float)
    weights = np.log(np.pi + np.arange(rows.x.shape[1]))  # any map that tells the design rows apart will do
    return np.asarray(rows.group + (rows.x / (np.abs(rows.x).max(axis=0) + 1e-300) * weights).sum(axis=1))


def is_time_censored(rows: Records, by_conditions: bool = False) -> Array:
    """A mask of the survivors that were not withdrawn at a failure in their group, or perhaps at their conditions."""
    when_and_who, by_time = rows.lower + 1j * (conditions(rows) if by_conditions else rows.group), ~rows.failed
    failures, survivors = np.sort(when_and_who[rows.exact]), when_and_who[by_time]
    by_time[by_time] = failures.searchsorted(survivors) == failures.searchsorted(survivors, side="right")
    return by_time


def time_censoring(rows: Records, by_conditions: bool = False) -> float:
    """The degree of time censoring, from 0 (failure-censored or complete) to 1 (time-censored).

    The result is the time-censored units' share of the Nelson-Aalen cumulative hazard, summed over all units.
    """
    rows = _later_than(rows, AT_ONCE)
    failures = rows.count * rows.failed
    if not failures.any():
        return 1.0
    if not (by_time := is_time_censored(rows, by_conditions)).any():
        return 0.0
    step = np.unique(_residuals(rows)[0].round(_DIGITS), return_inverse=True)[1]
    at_risk = np.cumsum(np.bincount(step, rows.count)[::-1])[::-1]
    hazard = np.cumsum(np.bincount(step, failures) / at_risk)[step]
    return float((rows.count * by_time) @ hazard / failures.sum())
