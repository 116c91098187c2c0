"""Samples whose likelihood provably has no maximum, and how to say why one has none."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from .._util.arguments import Array
from ..data.records import Records
from ..errors import listed
from ..lifetimes import built_in
from ..model.layout import Layout
from .starts import Sketch


class Cause(IntEnum):
    NONE = 0
    NO_FAILURES = 1
    ALL_LEFT_CENSORED = 2
    SPIKE = 3
    ONE_INTERVAL = 4
    NO_TREND = 5
    LIMIT = 6
    FLAT = 7


_REASONS = {
    Cause.NO_FAILURES: "there are no failures, so longer lives always fit better",
    Cause.ALL_LEFT_CENSORED: (
        "every unit is left-censored (it failed before it was seen working), so shorter lives always fit better"
    ),
    Cause.SPIKE: (
        "there is only one distinct failure time and no unit is known to outlast it, so the likelihood grows without "
        "bound as the distribution narrows onto that time"
    ),
    Cause.ONE_INTERVAL: (
        "a single time is consistent with every unit's interval, "
        "so the data cannot show how spread out the lifetimes are"
    ),
    Cause.NO_TREND: (
        "each unit was seen only once, and those seen later had not failed more often, "
        "so ever wider distributions fit better"
    ),
}


def proven_causes(layout: Layout, sketch: Sketch) -> Array:
    """For each test and group, the cause that rules out a maximum, where the data's pattern alone does."""
    family, shared = layout.family, set(layout.model.shared if layout.n_groups > 1 else ())
    failures, alive, dead, exact = sketch.failures, sketch.latest_alive, sketch.earliest_dead, sketch.exact
    if shared == set(family.parameters):  # one sample
        pooled = failures.sum(axis=1), alive.max(axis=1), dead.min(axis=1), exact.any(axis=1)
        failures, alive, dead, exact = (np.broadcast_to(a[:, None], failures.shape) for a in pooled)
        shared = set()
    timed = family.time_power != 0
    own_time = not shared & {name for name, has in zip(family.parameters, timed, strict=True) if has}

    def blames(holds: Array, alone: bool) -> Array:
        """A pattern counts in one group if that group can act on it alone, and otherwise only in all at once."""
        return holds if alone else holds & holds.all(axis=1, keepdims=True)

    cause = np.zeros(failures.shape, int)
    if family.spike:
        narrow = (alive <= dead) & layout.free.all(axis=1)
        own_spike = not shared & set(family.spike)
        cause[blames(narrow, own_spike and own_time) & (own_time or not own_spike)] = Cause.ONE_INTERVAL
        cause[(cause > 0) & exact] = Cause.SPIKE
        cause[narrow & exact & own_spike] = Cause.SPIKE
    if timed.any():
        stretches = layout.free[:, timed].all(axis=1)
        cause[blames((alive == 0) & stretches, own_time)] = Cause.ALL_LEFT_CENSORED
        cause[blames((failures == 0) & stretches, own_time)] = Cause.NO_FAILURES
    return cause


def can_narrow(layout: Layout, sketch: Sketch) -> Array:
    """Groups with failures that a single time could explain, and with their own parameters to narrow by."""
    own = layout.family.spike and not set(layout.model.shared) & set(layout.family.spike)
    return (sketch.latest_alive <= sketch.earliest_dead) & (sketch.failures > 0) & layout.free.all(axis=1) & bool(own)


def is_plain(layout: Layout, rows: Records) -> bool:
    """One group of a built-in family, with every parameter free and no covariates or late entry."""
    simple = layout.n_groups == 1 and layout.all_free and rows.entry is None and rows.x is None
    return bool(simple) and layout.family in built_in().values()


def trendless_value(rows: Records) -> Array:
    """The log-likelihood of current-status data if the chance of having failed did not change with time."""
    failed = np.bincount(rows.test, rows.count * rows.failed, rows.n_tests)
    working = np.bincount(rows.test, rows.count * (~rows.failed & (rows.lower > 0)), rows.n_tests)
    with np.errstate(all="ignore"):
        return np.asarray(-failed * np.log1p(working / failed) - working * np.log1p(failed / working))


def reason(cause: Cause, layout: Layout, movement: Array, positions: list[int]) -> str:
    """The cause in words. `movement` is how far the climb took `theta`, and `positions` are the ones at issue."""
    if cause in _REASONS:
        return _REASONS[cause]
    if cause == Cause.LIMIT:
        return f"the likelihood keeps rising toward the {layout.family.limit} limit of the {layout.family.name} family"
    drifts = [
        f"{layout.names[i]} {'grows' if movement[i] > 0 else 'falls toward 0' if layout.positive[i] else 'falls'}"
        for i in positions
        if abs(movement[i]) > 1.5
    ]
    if drifts:
        return f"the likelihood keeps rising, as far as floating point can follow, while {listed(drifts)}"
    return (
        "the likelihood is level along a ridge, so the data do not determine "
        f"{listed(layout.names[i] for i in positions)}"
    )
