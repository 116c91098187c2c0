"""Many tests in progress at once. A scheme is a short script of the moves defined here.

Units are counted by cohort: those that share a lifetime distribution, usually a group.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import limits
from .._util.arguments import Array
from ..data.records import Records

EXPANDING = "Simulation draws every exact failure time; simulate fewer tests at once, or use inspections."


class Rig(ABC):
    """The clock, the units still working and the rows recorded so far, for each test."""

    def __init__(self, units: Array, n_tests: int, rng: np.random.Generator, set_size: int = 1):
        self.rng, self.n_tests, self.set_size = rng, n_tests, set_size
        self.alive = np.tile(np.asarray(units, np.int64) // set_size, (n_tests, 1))
        self.now = np.zeros(n_tests)
        self.failures = np.zeros(n_tests, np.int64)
        self._rows: list[tuple[Array, ...]] = []  # test, cohort, lower, upper and count
        self._size = 0

    @property
    def working(self) -> Array:
        """Units (or sets) still on each test."""
        return self.alive.sum(axis=1)

    @abstractmethod
    def _next_failures(self, wanted: Array | None, until: Array) -> tuple[Array, Array, Array]:
        """Test, cohort and time of the next failures, at most `wanted` a test and none after `until`."""

    @abstractmethod
    def _count_failures(self, until: Array) -> Array:
        """Failures by `until`, for each test and cohort."""

    @abstractmethod
    def _choose(self, count: Array) -> Array:
        """Spread each test's removals over its cohorts at random."""

    def run(self, failures: Any = None, until: Any = np.inf) -> None:
        """Watch until so many more failures or until a time, whichever comes first; each may vary by test."""
        until = np.maximum(until, self.now)
        wanted = None if failures is None else np.broadcast_to(failures, self.n_tests)
        test, cohort, time = self._next_failures(wanted, until)
        self._record(test, cohort, time, time, np.ones(len(test)))
        if self.set_size > 1:
            self._record(test, cohort, time, np.full(len(test), np.inf), np.full(len(test), self.set_size - 1.0))
        lost = np.bincount(test * self.alive.shape[1] + cohort, minlength=self.alive.size).reshape(self.alive.shape)
        self.alive -= lost
        seen = lost.sum(axis=1)
        self.failures += seen
        np.maximum.at(self.now, test, time)
        timed_out = np.isfinite(until) & (True if wanted is None else seen < wanted)
        self.now = np.where(timed_out, until, self.now)

    def run_progressively(self, removals: Sequence[int], until: float = np.inf, remove_until: float = np.inf) -> None:
        """Remove `removals[j]` units at failure j. Stop at `until`; remove none after `remove_until`."""
        done = 0
        for j, count in enumerate(removals, 1):
            if count or j == len(removals):
                self.run(j - done, until)
                self.remove(np.where((self.failures == j) & (self.now <= remove_until), count, 0))
                done = j

    def inspect(self, time: float) -> None:
        """Skip to an inspection, and count what failed since the last one."""
        until = np.full(self.n_tests, time)
        failed = self._count_failures(until)
        self._take_out(failed, until)
        self.failures += failed.sum(axis=1)
        self.now = until

    def remove(self, count: Any) -> None:
        """Remove working units at random, or all that are left if there are fewer."""
        count = np.minimum(count, self.working)
        if count.any():
            self._take_out(self._choose(count), np.full(self.n_tests, np.inf), self.set_size)

    def finish(self, group: Array) -> Records:
        """Remove what is left, and return all the rows. `group` gives each cohort's."""
        self._take_out(self.alive.copy(), np.full(self.n_tests, np.inf), self.set_size)
        test, cohort, lower, upper, count = map(np.concatenate, zip(*self._rows, strict=True))
        return Records(self.n_tests, test, group[cohort], lower, upper, count, cohort=cohort)

    def _take_out(self, counts: Array, upper: Array, each: int = 1) -> None:
        test, cohort = np.nonzero(counts)
        self._record(test, cohort, self.now[test], upper[test], counts[test, cohort] * float(each))
        self.alive -= counts

    def _record(self, test: Array, *columns: Array) -> None:
        self._size += len(test)
        limits.check("simulated rows", self._size, limits.EXPANDED, EXPANDING)
        self._rows.append((test, *columns))


def first_failures(
    time: Array, cohorts: Array, wanted: Array | None, until: Array, in_order: bool = False
) -> tuple[Array, Array, Array, Array]:
    """Test, cohort, time and column of the earliest entries of each row of `time`. Infinite ones never fail."""
    order = None if in_order else np.argsort(time, axis=1)[:, : None if wanted is None else int(wanted.max())]
    time = time if order is None else np.take_along_axis(time, order, axis=1)
    happens = time <= np.minimum(until, np.finfo(float).max)[:, None]
    if wanted is not None:
        happens &= np.arange(time.shape[1]) < wanted[:, None]
    test, rank = np.nonzero(happens)
    column = rank if order is None else order[happens]
    return test, cohorts[column], time[happens], column
