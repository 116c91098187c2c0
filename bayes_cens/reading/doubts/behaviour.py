"""How columns of counts and of times behave, whatever their names."""

from __future__ import annotations

import numpy as np

from ..._util.arguments import Array

_FEW = 5  # units. Among the failures' counts, some are no more than this
_BULK = 3  # survivors leave in rows of at least this many times the units of a typical failure's
_WIDE = 3  # a column of counts that has no small ones still ranges over this factor
_LARGEST_LEAST = 20  # and its least is no more than this
_ROUND = 5  # the levels of a test condition are often multiples of this, and counts seldom are
_EVEN_GRID = 0.7  # the share of equal steps that makes a grid
_CHANCE = 0.05  # a pattern that is less probable than this is not taken for chance
_SAME_SCALE = 5  # two columns are on the same scale if they are within this factor
_FEW_SETTINGS = 4
_LONG_RUN = 4  # the fewest steps in time that can show a falling count
_MANY_ROWS = 8  # so many counts, of few values, would include a 1
_LARGEST_SCORE = 10
_ENOUGH = 10_000  # rows that suffice to count a column's levels


def is_bulk_of_survivors(counts: Array, survived: Array) -> bool:
    """Whether the numbers look like counts of units that fail a few at a time, and of survivors that leave together."""
    if survived.all() or not survived.any() or counts.min() < 1:
        return False
    failed, left = counts[~survived], counts[survived]
    return bool(failed.min() <= _FEW and left.max() >= _BULK * np.median(failed) and left.mean() > 2 * failed.mean())


def is_spread_like_counts(counts: Array, least: int) -> bool:
    """Whether numbers are mostly ones, or unround and range from a few to several times that; none below `least`."""
    low, high = counts.min(), counts.max()
    if low < least or (low > 0 and np.all(counts % _ROUND == 0)):
        return False
    if low > 1 and is_setting(counts) and len(counts) >= _MANY_ROWS:
        return False
    if np.mean(counts == 1) > 0.5 and len(counts) > 2:
        return bool(high > 2 or np.mean(counts == 1) >= 2 / 3)
    if len(np.unique(counts)) <= 2:
        return bool(low <= _FEW < high)
    return bool(low <= _FEW or (low <= _LARGEST_LEAST and high >= _WIDE * low))


def is_tally(counts: Array, failure_times: Array) -> bool:
    """Whether the numbers vary, and the failure times are distinct and evenly spaced, as in a table of counts."""
    steps = np.diff(np.sort(failure_times))
    if len(steps) < 2 or steps.min() == 0 or len(np.unique(counts)) < 3 or np.all(counts % _ROUND == 0):
        return False
    return bool(np.mean(np.isclose(steps, np.median(steps))) > _EVEN_GRID)


def are_inspection_intervals(lower: Array, upper: Array) -> bool:
    """Whether the failures lie in at least three intervals that follow on from each other."""
    if np.any(lower == upper):
        return False
    starts, ends = np.unique(np.column_stack([lower, upper])[np.isfinite(upper)], axis=0).T
    return len(starts) >= 3 and bool(np.all(starts[1:] >= ends[:-1]) and np.mean(starts[1:] == ends[:-1]) >= 0.5)


def is_start(values: Array, time: Array) -> bool:
    """Whether values <= time look like entry ages: that order is unlikely by chance, or the scales agree."""
    known = values[~np.isnan(values)]
    is_score = known.max() <= _LARGEST_SCORE and np.all(known == np.round(known))
    return _keeps_below(values, time) or bool(_SAME_SCALE * known.max() >= np.median(time) and not is_score)


def is_end(values: Array, time: Array) -> bool:
    """Whether values >= time look like upper bounds: that order is unlikely by chance, or some are not finite."""
    is_open = ~np.isfinite(values)
    on_scale = not is_open.all() and values[~is_open].max() <= _SAME_SCALE * time.max()
    return _keeps_below(-values, -time) or bool(is_open.any() and on_scale)


def _keeps_below(values: Array, time: Array) -> bool:
    """Whether few other pairings of the same numbers would keep every value at or below its time."""
    known = ~np.isnan(values)
    ranked, times = np.sort(values[known]), np.sort(time[known])
    # The k-th smallest time can take any value not above it that the k smaller times have not taken.
    taken = np.arange(len(ranked))
    log_chance = np.sum(np.log((np.searchsorted(ranked, times, side="right") - taken) / (len(ranked) - taken)))
    return bool(log_chance < np.log(_CHANCE))


def is_proportional(values: Array, time: Array) -> bool:
    """Whether a column is the times again, perhaps in another unit and rounded."""
    if not (np.isfinite(values).all() and np.ptp(time) > 0.1 * time.max()):
        return False
    return bool(np.allclose(values, time * values.sum() / time.sum(), rtol=0.01, atol=0))


def is_setting(values: Array) -> bool:
    """Whether a few values recur throughout, as the levels of a test condition do."""
    levels = len(np.unique(values[:: 1 + len(values) // _ENOUGH]))
    return levels <= _FEW_SETTINGS and len(values) >= 2 * levels


def is_measured(values: Array) -> bool:
    """Whether the values look measured: all distinct, and not all round as the levels of a test condition are."""
    return len(np.unique(values)) == len(values) > 2 and not np.all(values % _ROUND == 0)


def runs_down(counts: Array, time: Array) -> bool:
    """Whether numbers never rise from one row to a later time in the next, and mostly fall."""
    steps = np.diff(counts)[np.diff(time) > 0]
    return len(steps) >= max(_LONG_RUN, len(time) / 2) and bool(np.all(steps <= 0) and np.mean(steps < 0) > 0.5)
