"""How rows encode events at time 0, under a lifetime that can be negative.

A lower bound of 0 means that nothing is known from below. So "by time 0" and "past time 0" are written with a time that
is positive, but far too short to change any probability.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._util.arguments import Array
from .records import Records

LOG_AT_ONCE = -690.0
AT_ONCE = 1e-299  # just above exp(LOG_AT_ONCE). A time up to this stands for 0


def as_reported(time: Array) -> Array:
    """The times, with 0 in place of each time up to `AT_ONCE`."""
    return np.where(time <= AT_ONCE, 0.0, time)


def with_negative_lives_censored(rows: Records) -> Records:
    """Simulated rows, in which each life that ended before time 0 is left-censored there."""
    return replace(rows, lower=np.where(rows.upper <= AT_ONCE, 0.0, rows.lower))


def with_survivors_past_zero(rows: Records, may_be_negative: bool) -> Records:
    """If lives may be negative, encode right-censoring at time 0 as life > `AT_ONCE`, so that it adds log S(0)."""
    if not may_be_negative:
        return rows
    return replace(rows, lower=np.where(~rows.failed & (rows.lower == 0), AT_ONCE, rows.lower))
