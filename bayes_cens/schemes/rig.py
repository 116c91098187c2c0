"""Many tests in progress at once. A scheme is a short script of the moves defined here.

Units are counted by cell: a set of units that share a lifetime distribution, usually a group.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from .. import limits
from .._arguments import Array
from ..records import Records

EXPANDING = "Simulation draws every exact failure time; simulate fewer tests at once, or use inspections."


class Lifetimes(Protocol):
    """The lifetime distribution of each test and cell. The three arguments broadcast together."""

    def hazard(self, time: Array, test: Array, cell: Array) -> Array:
        """Cumulative hazard."""

    def time_at(self, hazard: Array, test: Array, cell: Array) -> Array:
        """Inverse of the cumulative hazard."""


class Rig(ABC):
    """The clock, the units still working and the rows recorded so far, for each test."""

    def __init__(self, units: Array, n_tests: int, rng: np.random.Generator, set_size: int = 1):
        self.rng, self.n_tests, self.set_size = rng, n_tests, set_size
        self.alive = np.tile(np.asarray(units, np.int64) // set_size, (n_tests, 1))
        self.now = np.zeros(n_tests)
        self.failures = np.zeros(n_tests, np.int64)
        self._rows: list[Records] = []
        self._size = 0

    @property
    def working(self) -> Array:
        """Units (or sets) still on each test."""
        return self.alive.sum(axis=1)

    @abstractmethod
    def _next_failures(self, wanted: Array | None, until: Array) -> tuple[Array, Array, Array]:
        """Test, cell and time of the next failures, at most `wanted` a test and none after `until`."""

    @abstractmethod
    def _count_failures(self, until: Array) -> Array:
        """Failures by `until`, for each test and cell."""

    @abstractmethod
    def _choose(self, count: Array) -> Array:
        """Spread each test's removals over its cells at random."""

    def run(self, failures: Any = None, until: Any = np.inf) -> None:
        """Watch until so many more failures or until a time, whichever comes first; each may vary by test."""
        until = np.maximum(until, self.now)
        wanted = None if failures is None else np.broadcast_to(failures, self.n_tests)
        test, cell, time = self._next_failures(wanted, until)
        self._record(test, cell, time, time, np.ones(len(test)))
        if self.set_size > 1:
            self._record(test, cell, time, np.full(len(test), np.inf), np.full(len(test), self.set_size - 1.0))
        lost = np.bincount(test * self.alive.shape[1] + cell, minlength=self.alive.size).reshape(self.alive.shape)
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

    def finish(self) -> Records:
        """Remove what is left. In the rows returned, `group` holds the cell."""
        self._take_out(self.alive.copy(), np.full(self.n_tests, np.inf), self.set_size)
        return Records.join(self.n_tests, self._rows)

    def _take_out(self, counts: Array, upper: Array, each: int = 1) -> None:
        test, cell = np.nonzero(counts)
        self._record(test, cell, self.now[test], upper[test], counts[test, cell] * float(each))
        self.alive -= counts

    def _record(self, test: Array, *columns: Array) -> None:
        self._size += len(test)
        limits.check("simulated rows", self._size, limits.EXPANDED, EXPANDING)
        self._rows.append(Records(self.n_tests, test, *columns))


class RandomRig(Rig):
    """Draws lifetimes only as they fail, so survivors cost nothing however many they are."""

    def __init__(self, lifetimes: Lifetimes, units: Array, n_tests: int, rng: np.random.Generator, set_size: int = 1):
        super().__init__(units, n_tests, rng, set_size)
        self.lifetimes = lifetimes
        self._grid = np.arange(n_tests)[:, None], np.arange(len(units))[None, :]

    def _hazard(self, time: Array) -> Array:
        return np.broadcast_to(self.lifetimes.hazard(time[:, None], *self._grid), self.alive.shape)

    def _chance(self, start: Array, until: Array) -> Array:
        with np.errstate(invalid="ignore"):
            gained = np.nan_to_num(self._hazard(until) - start, nan=np.inf, posinf=np.inf)
        return -np.expm1(-np.maximum(gained, 0) * self.set_size)

    def _count_failures(self, until: Array) -> Array:
        return self.rng.binomial(self.alive, self._chance(self._hazard(self.now), until))

    def _next_failures(self, wanted: Array | None, until: Array) -> tuple[Array, Array, Array]:
        start = self._hazard(self.now)
        if wanted is None:
            chance = self._chance(start, until)
            failed = self.rng.binomial(self.alive, chance)
            limits.check("simulated failures", failed.sum(dtype=float), limits.EXPANDED, EXPANDING)
            test, cell = np.divmod(np.repeat(np.arange(failed.size), failed.ravel()), failed.shape[1])
            gained = -np.log1p(-self.rng.random(len(test)) * chance[test, cell]) / self.set_size
            time = self.lifetimes.time_at(start[test, cell] + gained, test, cell)
            return test, cell, np.clip(time, self.now[test], until[test])
        # Each cell's next order statistics are sums of exponential spacings; the test takes the earliest.
        depth = int(min(wanted.max(), self.alive.max()))
        limits.check("simulated failures", depth * float(self.alive.size), limits.EXPANDED, EXPANDING)
        at_risk = (self.alive[..., None] - np.arange(depth)) * float(self.set_size)
        hazard = start[..., None] + np.cumsum(
            self.rng.standard_exponential(at_risk.shape) / np.maximum(at_risk, 1), axis=2
        )
        time = self.lifetimes.time_at(hazard, self._grid[0][..., None], self._grid[1][..., None])
        time = np.where(at_risk > 0, np.maximum(time, self.now[:, None, None]), np.inf).reshape(self.n_tests, -1)
        return first_failures(time, np.repeat(self._grid[1][0], depth), wanted, until, self.alive.shape[1] == 1)[:3]

    def _choose(self, count: Array) -> Array:
        chosen, others = np.zeros_like(self.alive), self.working
        for cell in range(self.alive.shape[1] - 1):
            others = others - self.alive[:, cell]
            chosen[:, cell] = _hypergeometric(self.rng, self.alive[:, cell], others, count)
            count = count - chosen[:, cell]
        chosen[:, -1] = count
        return chosen


def first_failures(
    time: Array, cells: Array, wanted: Array | None, until: Array, in_order: bool = False
) -> tuple[Array, Array, Array, Array]:
    """Test, cell, time and column of the earliest entries of each row of `time`. Infinite ones never fail."""
    order = None if in_order else np.argsort(time, axis=1)[:, : None if wanted is None else int(wanted.max())]
    time = time if order is None else np.take_along_axis(time, order, axis=1)
    happens = time <= np.minimum(until, np.finfo(float).max)[:, None]
    if wanted is not None:
        happens &= np.arange(time.shape[1]) < wanted[:, None]
    test, rank = np.nonzero(happens)
    column = rank if order is None else order[happens]
    return test, cells[column], time[happens], column


def _hypergeometric(rng: np.random.Generator, good: Array, bad: Array, count: Array) -> Array:
    total = good + bad
    if total.max() < 10**9:
        return rng.hypergeometric(good, bad, count)
    # Past NumPy's range: a binomial draw, shrunk to the hypergeometric's variance.
    fewer, share = np.minimum(count, total - count), good / np.maximum(total, 1)
    shrink = np.sqrt((total - fewer) / np.maximum(total - 1, 1))
    draw = np.rint(fewer * share + (rng.binomial(fewer, share) - fewer * share) * shrink).astype(np.int64)
    return np.clip(np.where(fewer == count, draw, good - draw), np.maximum(count - bad, 0), np.minimum(count, good))
