"""The patterns by which a log, with several rows for each unit, differs from a table of batches of units.

Each pattern's function returns the log-probability that batches would show it by chance, or infinity if it is absent.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf, lgamma

import numpy as np

from ..._util.arguments import Array
from ..series import Series

_MOST = 0.9  # the share of the units that must follow a pattern. A real log has mistakes
_EVEN = 1.5  # two gaps between readings are about equal if their ratio is below this
_EVEN_BY_CHANCE = 0.25  # for two gaps between sorted lives, it is (1.5 - 1) / (1.5 + 1) = 0.2, and more if rounded
_LEAST_STEPS = 3  # steps from one reading to the next that a unit needs, on average


class Log:
    """Rows with a label that may be their unit's. `label` numbers the labels from 0, with none left out."""

    def __init__(self, label: Array, time: Array, survived: Array, measurements: Sequence[Array] = ()):
        self.label, self.time, self.survived, self.measurements = label, time, survived, measurements
        self.size = np.bincount(label)  # each label's rows
        self.series = Series(time, label, ties=survived)  # the end of observation follows a repair at the same time
        self.is_last = self.series.is_last
        self.gap = self.series.after(time, np.nan) - time  # until the label's next row

    def count(self, rows: Array) -> Array:
        """For each label, how many of the selected `rows` it has, shape (labels,)."""
        return np.bincount(self.label[rows], minlength=len(self.size))

    def share_at_time(self, among: Array) -> Array:
        """For each row where `among` holds, the share of such rows that have the same time."""
        _, position, counts = np.unique(self.time[among], return_inverse=True, return_counts=True)
        return np.asarray(counts[position] / len(position))


def repairs(log: Log) -> float:
    """Each unit has its failures, and then one row as a survivor: the end of its observation."""
    return _one_survivor_each(log, log.is_last)


def times_between_repairs(log: Log) -> float:
    """As for `repairs`, but the survivor is the unit's last row in the table, whatever its time."""
    return _one_survivor_each(log, Series(np.arange(len(log.time)), log.label).is_last)


def _one_survivor_each(log: Log, is_end: Array) -> float:
    follows = log.count(log.survived != is_end) == 0
    if not (_are_most(follows) and _are_most(follows[log.size > 1])):
        return inf
    is_stopped_at_failure = (log.count(log.is_last | (log.gap > 0)) < log.size).all()
    if is_stopped_at_failure and np.ptp(log.size) == 0:  # batches of n units, each stopped at its last failure but one
        return 0.0
    # With a uniform prior on the share of survivors, k batches of n_i units have one each with the probability
    # prod(n_i) k! (n - k)! / (n + 1)!, where n = sum(n_i).
    size = log.size[follows]
    log_chance = np.log(size).sum() - _log_choose(size.sum(), len(size)) - np.log(size.sum() + 1)
    return float(log_chance + _log_choose(len(follows), len(size)))


def inspections(log: Log) -> float:
    """Each unit is seen working at several times, and only its last row may be a failure."""
    follows = log.count(~log.is_last & (~log.survived | (log.gap == 0))) == 0
    order = np.argsort(log.time, kind="stable")
    surviving_share = np.cumsum(log.survived[order]) / np.arange(1, len(order) + 1)  # among the rows up to each time
    last_time = np.bincount(log.label, log.time * log.is_last)
    share = surviving_share[np.searchsorted(log.time[order], last_time, side="right") - 1]
    repeated, failed = log.size > 1, log.count(~log.survived) > 0
    if failed[repeated].any() and not _are_most(follows[repeated & failed]):
        return inf
    return _by_chance(follows[repeated], ((log.size - 1) * np.log(np.maximum(share, 1 / len(order))))[repeated])


def copies(log: Log) -> float:
    """Each unit's time and status are copied to all its rows. Only failures count: a lot's survivors share an age."""
    failed = ~log.survived
    follows = log.count(log.survived | (log.gap > 0)) == 0
    judged = (log.size > 1) & (log.count(failed) > 0)
    log_chance = np.bincount(log.label[failed], np.log(log.share_at_time(failed)), len(log.size)) * (1 - 1 / log.size)
    return _by_chance(follows[judged], log_chance[judged])


def scheduled_readings(log: Log) -> float:
    """The units share their times, yet none has a time twice. Or each unit's times are evenly spaced."""
    follows = log.count((log.gap == 0) | (~log.survived & (log.series.after(log.survived, 0) == 1))) == 0
    repeated = log.size > 1
    if not _are_most(follows[repeated]):
        return inf
    n = len(log.time)
    tie_chance = (n * log.share_at_time(np.ones(n, bool)).mean() - 1) / (n - 1)  # of any two rows
    without_ties = _by_chance(follows[repeated], -tie_chance * (log.size * (log.size - 1) / 2)[repeated])
    gap, next_gap = log.gap, log.series.after(log.gap, np.nan)
    is_even = ((gap < _EVEN * next_gap) & (next_gap < _EVEN * gap))[~np.isnan(next_gap)]
    return min(without_ties if tie_chance else inf, _by_chance(is_even, np.log(_EVEN_BY_CHANCE)))


def degradation(log: Log) -> float:
    """A measurement moves one way from each of a unit's rows to the next, far more often than between units."""
    steps = log.gap > 0
    if steps.sum() < _LEAST_STEPS * len(log.size):
        return inf
    by_time, log_chance = np.argsort(log.time, kind="stable"), inf
    for measurement in log.measurements:
        within = np.sign(log.series.after(measurement, np.nan) - measurement)[steps]
        direction = 1 if within.sum() > 0 else -1
        # Rows that are as many places apart as there are units lie about as far apart in time as a unit's rows.
        between = np.sign(measurement[by_time[len(log.size) :]] - measurement[by_time[: -len(log.size)]])
        share = max(np.mean(between == direction), 0.5)
        if share < _MOST:
            log_chance = min(log_chance, _by_chance(within == direction, np.log(share)))
    return log_chance


def _are_most(follows: Array) -> bool:
    return len(follows) > 0 and bool(follows.mean() >= _MOST)


def _by_chance(follows: Array, log_chance: Array | float) -> float:
    """An upper bound on the log-probability that so many cases follow a pattern, given each case's `log_chance`."""
    if not _are_most(follows):
        return inf
    return float(np.sum(log_chance * follows) + _log_choose(len(follows), follows.sum()))


def _log_choose(n: int, k: int) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)
