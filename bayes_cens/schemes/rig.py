"""Many tests in progress at once. A scheme simulates them by calling the methods of `Rig`.

Units are counted by cohort. A cohort is a set of units with one lifetime distribution, usually a group.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import limits
from .._util.arguments import Array
from ..data.records import Records
from ..errors import InputError

EXPANDING = "Simulation draws every exact failure time; simulate fewer tests at once, or use inspections."


class Rig(ABC):
    """Many simulated tests in progress at once, which a scheme's `run` drives.

    Its state is arrays with an entry for each test. Each method takes such an array, or one value for all tests.
    Read the state, but change it only through the methods.

    Attributes
    ----------
    now
        Each test's current time.
    failures
        Each test's failures so far.
    n_tests
        The number of tests.
    rng
        The NumPy generator to draw any random choice from, so that a seed repeats it.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> class Mine(bc.Scheme):
    ...     def run(self, rig):
    ...         rig.run(until=2.5)
    ...         rig.remove(rig.working // 2)
    ...         rig.run()
    >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
    >>> bc.apply_scheme(sample, Mine(), seed=1).failures  # all but 2 of the 4 left at 2.5
    4
    """

    def __init__(self, units: Array, group: Array, n_tests: int, rng: np.random.Generator, set_size: int = 1):
        """`units` and `group` give each cohort's size and group, shape (cohorts,)."""
        self.rng, self.n_tests, self.set_size, self.group = rng, n_tests, set_size, group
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
        """The numbers of working units that fail by `until`, shape (tests, cohorts)."""

    @abstractmethod
    def _choose(self, count: Array, among: Array) -> Array:
        """Each test's `count` removals, spread at random over the cohorts `among`, shape (tests, cohorts)."""

    def run(self, failures: Any = None, until: Any = np.inf) -> None:
        """Run until a number of further failures or until a time, whichever comes first. Failure times are exact.

        Parameters
        ----------
        failures
            How many more to wait for; by default all. A test given 0 stays where it is.
        until
            The time at which to stop; by default none. A test already past it stays where it is.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> class Mine(bc.Scheme):
        ...     def run(self, rig):
        ...         rig.run(failures=4, until=2.5)
        >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
        >>> bc.apply_scheme(sample, Mine(), seed=1).failures
        2
        """
        until = self._ahead("until", until)
        wanted = None if failures is None else self._counts("failures", failures)
        test, cohort, time = self._next_failures(wanted, until)
        self._record(test, cohort, time, time, np.ones(len(test)))
        if self.set_size > 1:
            self._record(test, cohort, time, np.full(len(test), np.inf), np.full(len(test), self.set_size - 1.0))
        lost = np.bincount(test * self.alive.shape[1] + cohort, minlength=self.alive.size).reshape(self.alive.shape)
        self.alive -= lost
        seen = lost.sum(axis=1)
        self.failures, self.now = self.failures + seen, self.now.copy()  # a scheme may hold the earlier values
        np.maximum.at(self.now, test, time)
        timed_out = np.isfinite(until) & (True if wanted is None else seen < wanted)
        self.now = np.where(timed_out, until, self.now)

    def run_progressively(self, removals: Sequence[int], done: int = 0) -> None:
        """Remove `removals[j]` units at failure j. `done` is the number of failures that have come already."""
        for j, count in enumerate(removals, 1):
            if count or j == len(removals):
                self.run(j - done)
                self.remove(np.where(self.failures == j, count, 0))
                done = j

    def run_after_missing(self, unseen: int) -> None:
        """As a test's first step, run to failure `unseen` + 1, and record the earlier ones as left-censored there."""
        self.run(unseen)
        n_missed = self._size
        self.run(1)
        self._amend(n_missed, lambda test, time: (np.zeros(len(test)), self.now[test]))

    def run_against(self, withdrawal_times: Callable[[int], Array]) -> None:
        """As a test's only step, run each unit until it fails or reaches a time drawn by `withdrawal_times`."""

        def censored(test: Array, time: Array) -> tuple[Array, Array]:
            withdrawn = withdrawal_times(len(test))
            return np.minimum(time, withdrawn), np.where(time <= withdrawn, time, np.inf)

        limits.check("simulated units", self.alive.sum(dtype=float), limits.EXPANDED, EXPANDING)
        self.run()
        test, cohort = np.divmod(np.repeat(np.arange(self.alive.size), self.alive.ravel()), self.alive.shape[1])
        self._record(test, cohort, *np.full((2, len(test)), np.inf), np.ones(len(test)))  # those that never fail
        self.alive[:] = 0
        self._amend(self._size, censored)

    def inspect(self, time: Any) -> None:
        """Skip to an inspection, and record the failures since `now` as lying between the two times.

        Parameters
        ----------
        time
            When to inspect. A test already past it stays where it is.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> class Mine(bc.Scheme):
        ...     def run(self, rig):
        ...         rig.inspect(2.5)
        >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
        >>> bc.apply_scheme(sample, Mine()).to_frame().values.tolist()
        [[0.0, 2.5, 2.0], [2.5, inf, 4.0]]
        """
        until = self._ahead("time", time)
        failed = self._count_failures(until)
        self._take_out(failed, until)
        self.failures = self.failures + failed.sum(axis=1)
        self.now = until

    def remove(self, count: Any) -> None:
        """Remove working units at random, and record them as censored at `now`.

        Parameters
        ----------
        count
            How many, as a whole number. If fewer are working, all of them leave.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> class Mine(bc.Scheme):
        ...     def run(self, rig):
        ...         rig.run(failures=1)
        ...         rig.remove(2)
        ...         rig.run()
        >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
        >>> bc.apply_scheme(sample, Mine(), seed=1).failures
        4
        """
        self._remove(np.minimum(self._counts("count", count), self.working), np.ones(len(self.group), bool))

    def stop(self, tests: Array) -> None:
        """End some of the tests, by removing all their working units.

        Parameters
        ----------
        tests
            True for each test that is to end.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> class Mine(bc.Scheme):
        ...     def run(self, rig):
        ...         rig.run(until=2.5)
        ...         rig.stop(rig.failures >= 2)
        ...         rig.run(until=5.5)
        >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
        >>> bc.apply_scheme(sample, Mine(), seed=1).failures
        2
        """
        self.remove(np.where(tests, self.working, 0))

    def level(self, size: Array) -> None:
        """Remove working units at random within each group, until it has no more than `size`."""
        for among in self.group == np.unique(self.group)[:, None]:
            self._remove(np.maximum(self.alive[:, among].sum(axis=1) - size, 0), among)

    def finish(self) -> Records:
        """Remove what is left, and return all the rows."""
        self._take_out(self.alive.copy(), np.full(self.n_tests, np.inf), self.set_size)
        test, cohort, lower, upper, count = map(np.concatenate, zip(*self._rows, strict=True))
        return Records(self.n_tests, test, self.group[cohort], lower, upper, count, cohort=cohort)

    def _counts(self, name: str, values: Any) -> Array:
        """A count for each test, shape (tests,). Simulated rows are not validated, so a bad one is refused here."""
        counts = np.asarray(values)
        is_whole = counts.dtype.kind in "iub" or np.all(np.isfinite(counts) & (counts == np.floor(counts)))
        if not is_whole or counts.min() < 0:
            raise InputError(
                f"The scheme's run() passed {name} = {values} to the Rig. It must be whole, and 0 or more."
            )
        return np.full(self.n_tests, counts, np.int64)

    def _ahead(self, name: str, values: Any) -> Array:
        """A time for each test, shape (tests,), raised to `now` because a test's clock never goes back."""
        if np.isnan(values).any():
            raise InputError(f"The scheme's run() passed {name} = {values} to the Rig. It must be a time, and not NaN.")
        return np.asarray(np.maximum(values, self.now))

    def _remove(self, count: Array, among: Array) -> None:
        if count.any():
            self._take_out(self._choose(count, among), np.full(self.n_tests, np.inf), self.set_size)

    def _amend(self, n_rows: int, change: Callable[[Array, Array], tuple[Array, Array]]) -> None:
        """Censor the first `n_rows` rows on record: `change(test, time)` gives their lower and upper bounds."""
        test, cohort, lower, upper, count = map(np.concatenate, zip(*self._rows, strict=True))
        lower[:n_rows], upper[:n_rows] = change(test[:n_rows], lower[:n_rows])
        self._rows = [(test, cohort, lower, upper, count)]

    def _take_out(self, counts: Array, upper: Array, set_size: int = 1) -> None:
        test, cohort = np.nonzero(counts)
        self._record(test, cohort, self.now[test], upper[test], counts[test, cohort] * float(set_size))
        self.alive -= counts

    def _record(self, test: Array, *columns: Array) -> None:
        self._size += len(test)
        limits.check("simulated rows", self._size, limits.EXPANDED, EXPANDING)
        self._rows.append((test, *columns))


def first_failures(
    time: Array, cohorts: Array, wanted: Array | None, until: Array, in_order: bool = False
) -> tuple[Array, Array, Array, Array]:
    """Test, cohort, time and column of the next failures: at most `wanted` in a test, and none after `until`.

    `time` has a row for each test, and is infinite for a unit that never fails. `cohorts` has each column's cohort.
    """
    order = None if in_order else np.argsort(time, axis=1)[:, : None if wanted is None else int(wanted.max())]
    time = time if order is None else np.take_along_axis(time, order, axis=1)
    happens = time <= np.minimum(until, np.finfo(float).max)[:, None]
    if wanted is not None:
        happens &= np.arange(time.shape[1]) < wanted[:, None]
    test, rank = np.nonzero(happens)
    column = rank if order is None else order[happens]
    return test, cohorts[column], time[happens], column
