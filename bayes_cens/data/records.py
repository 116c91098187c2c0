"""Rows of one or many tests as flat arrays: what simulators make and the likelihood reads. Not validated."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._util.arguments import Array
from . import causes
from .life_data import LifeData


@dataclass(frozen=True, eq=False)
class Records:
    """Rows in no particular order, each with a positive count."""

    n_tests: int
    test: Array
    group: Array
    lower: Array
    upper: Array
    count: Array  # float
    entry: Array | None = None
    x: Array | None = None  # the rows of the design matrix
    cohort: Array | None = None  # each simulated row's cohort in the rig
    cause: Array | None = None  # a bit for each of the `modes` that the failure may be from; 0 if that says nothing
    truncated_at: Array | None = None
    modes: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: LifeData, x: Array | None = None, modes: tuple[str, ...] = ()) -> Records:
        """The rows of one test. Its causes are kept only if there are failure `modes` to encode them by."""
        test = np.zeros(len(data), np.intp)
        rows = cls(
            1,
            test,
            data.group,
            data.lower,
            data.upper,
            data.count.astype(float),
            data.entry,
            x,
            truncated_at=data.truncated_at,
        )
        if modes and data.cause is not None:
            rows = replace(rows, cause=causes.encode(np.where(data.count > 0, data.cause, ""), modes), modes=modes)
        return rows if data.count.all() else rows.take(data.count > 0)

    @classmethod
    def join(cls, n_tests: int, parts: Sequence[Records]) -> Records:
        """The rows of several parts of the same tests. They have cohorts only if every part has."""
        if any(part.cohort is None for part in parts):
            parts = [replace(part, cohort=None) for part in parts]
        if modes := max(part.modes for part in parts):
            parts = [part.with_modes(modes) for part in parts]
        for name, absent in (("entry", 0.0), ("truncated_at", np.inf)):
            if any(getattr(part, name) is not None for part in parts):
                parts = [part._having(name, absent) for part in parts]
        columns = zip(*(part._columns() for part in parts), strict=True)
        return cls(n_tests, *(None if pieces[0] is None else np.concatenate(pieces) for pieces in columns), modes)  # type: ignore[arg-type, call-arg]

    @classmethod
    def of_tests(cls, tests: Sequence[Records]) -> Records:
        """Single tests joined into one stack, numbered in order."""
        return replace(cls.join(len(tests), tests), test=np.repeat(np.arange(len(tests)), list(map(len, tests))))

    def _having(self, name: str, absent: float) -> Records:
        return self if getattr(self, name) is not None else replace(self, **{name: np.full(len(self), absent)})  # type: ignore[arg-type]

    def with_modes(self, modes: tuple[str, ...]) -> Records:
        """The rows with their causes encoded by these failure modes; without causes if `modes` is empty."""
        if modes == self.modes:
            return self
        if not modes:
            return replace(self, cause=None, modes=())
        recorded = np.full(len(self), None) if self.cause is None else causes.decode(self.cause, self.modes)
        return replace(self, cause=causes.encode(recorded, modes), modes=modes)

    def may_be(self, modes: tuple[str, ...]) -> Array:
        """Whether a row's units failed, and its recorded cause allows each failure mode, shape (modes, rows)."""
        if self.cause is None or not set(modes) <= set(self.modes):
            return np.tile(self.failed, (len(modes), 1))
        bits = 1 << np.array([self.modes.index(mode) for mode in modes])[:, None]
        return np.asarray(self.failed & ((self.cause == 0) | (self.cause & bits > 0)))

    @property
    def failed(self) -> Array:
        """Whether a row's units failed, at a known time or within bounds. If not, they outlasted `lower`."""
        return np.isfinite(self.upper)

    @property
    def exact(self) -> Array:
        """Whether a row's failure time is known."""
        return self.lower == self.upper

    @property
    def is_truncated(self) -> bool:
        """Whether any unit is on record only because of when it failed: after its entry, or by its truncation time."""
        return self.entry is not None or self.truncated_at is not None

    @property
    def window(self) -> tuple[Array, Array]:
        """Each row's entry and truncation time, which are 0 and infinity where it has none."""
        entry = np.zeros(len(self)) if self.entry is None else self.entry
        return entry, np.full(len(self), np.inf) if self.truncated_at is None else self.truncated_at

    def untruncated(self) -> Records:
        return replace(self, entry=None, truncated_at=None)

    def with_times(self, transform: Callable[[Array], Array]) -> Records:
        """The rows on another time scale. `transform` is increasing, and maps an array of shape (rows,) to another."""
        times = {name: getattr(self, name) for name in ("lower", "upper", "entry", "truncated_at")}
        return replace(self, **{name: transform(time) for name, time in times.items() if time is not None})  # type: ignore[arg-type]

    @property
    def has_causes(self) -> bool:
        """Whether any row rules out a mode."""
        return self.cause is not None and bool(self.cause.any())

    @property
    def typical_times(self) -> Array:
        """One time to stand for each row: its failure time, the middle of its interval, or when it was last seen."""
        return np.where(self.failed, self.lower / 2 + self.upper / 2, self.lower)

    def failures_by_group(self, n_groups: int) -> Array:
        failures = self.count * self.failed
        return failures.sum(keepdims=True) if n_groups == 1 else np.bincount(self.group, failures, n_groups)

    def strata(self, n_groups: int) -> Array:
        """Each row's stratum: one group of one test."""
        return self.test * n_groups + self.group

    def _columns(self) -> tuple[Array | None, ...]:
        always = self.test, self.group, self.lower, self.upper, self.count
        return *always, self.entry, self.x, self.cohort, self.cause, self.truncated_at

    def take(self, rows: Array | slice) -> Records:
        """Some of the rows."""
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        columns = (None if column is None else column[rows] for column in self._columns())
        return Records(self.n_tests, *columns, self.modes)  # type: ignore[arg-type, call-arg]

    def tests(self, keep: Array) -> Records:
        """The tests where `keep` holds, renumbered from 0."""
        rows = self.take(keep[self.test])
        return replace(rows, n_tests=int(keep.sum()), test=(np.cumsum(keep) - 1)[rows.test])

    def in_chunks(self, size: int) -> Iterator[Records]:
        """The tests in chunks of at most `size`, each chunk renumbered from 0."""
        ordered, firsts = self.take(np.argsort(self.test, kind="stable")), range(0, self.n_tests, size)
        first_rows = np.searchsorted(ordered.test, [*firsts, self.n_tests]).tolist()
        ordered = replace(ordered, n_tests=size, test=ordered.test % size)
        for first, bounds in zip(firsts, pairwise(first_rows), strict=True):
            part = ordered.take(slice(*bounds))
            yield part if first + size <= self.n_tests else replace(part, n_tests=self.n_tests - first)

    def groups(self, keep: Array) -> Records:
        """The groups where `keep` holds, renumbered from 0."""
        rows = self.take(keep[self.group])
        return replace(rows, group=(np.cumsum(keep) - 1)[rows.group])

    def by_group(self, n_groups: int) -> Records:
        """Each group of each test as a test of its own."""
        test = self.strata(n_groups)
        return replace(self, n_tests=self.n_tests * n_groups, test=test, group=np.zeros_like(test))

    def repeat(self, times: int) -> Records:
        """All the tests `times` over: copy c of test t is test `c * n_tests + t`."""
        copies = [replace(self, test=self.test + c * self.n_tests) for c in range(times)]
        return Records.join(self.n_tests * times, copies)

    def __len__(self) -> int:
        return len(self.test)
