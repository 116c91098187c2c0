"""Rows of one or many tests as flat arrays: what simulators make and the likelihood reads. Not validated."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._util.arguments import Array
from . import causes
from .field import Field
from .life_data import LifeData
from .periods import Periods, scaled_weights

# What an optional column holds for the rows of a part that lacks it, when parts are joined.
_ABSENT = {"entry": 0.0, "truncated_at": np.inf, "weight": 1.0, "is_continued": False, "is_resumed": False}
_ABSENT |= {"field": -1, "time_in_field": 0.0}
# Rows that are alike in these columns have the same likelihood.
_SCORED = ("test", "group", "lower", "upper", "entry", "x", "cause", "truncated_at", "field", "time_in_field", "past")


@dataclass(frozen=True, eq=False)
class Records:
    """Rows in no particular order, each with a positive count.

    `count` multiplies a row's log-likelihood, so it includes any case weight. `units` has the whole numbers of units.
    """

    n_tests: int
    test: Array
    group: Array
    lower: Array
    upper: Array
    count: Array  # float
    entry: Array | None = None
    x: Array | None = None  # the rows of the design matrix
    cohort: Array | None = None  # each simulated row's cohort in the rig
    cause: Array | None = None  # a bit for each of the `modes` that the failure may be from; 0 if it may be from any
    truncated_at: Array | None = None
    modes: tuple[str, ...] = ()
    weight: Array | None = None  # the scaled case weight of each of the row's units
    unit: Array | None = None  # a code that the rows of one unit of a test share; None if each unit has one row
    is_continued: Array | None = None  # whether the row's unit has a later row
    is_resumed: Array | None = None  # whether it has an earlier row
    # For a survivor with a random censoring age, its position in `fields`; otherwise -1. Its `lower` is a typical age.
    field: Array | None = None
    time_in_field: Array | None = None
    fields: tuple[Field, ...] = ()
    system: Array | None = None  # in a simulated repair log, a code that the rows of one system share
    repaired_at: Array | None = None  # and the age from which the row's times count
    past: Array | None = None  # (rows, columns): the weights of the virtual age, as `virtual_age.py` defines them

    @classmethod
    def of(cls, data: LifeData, x: Array | None = None, modes: tuple[str, ...] = ()) -> Records:
        """The `Periods` of one test. Its causes are kept only if there are failure `modes` to encode them by."""
        test, weight = np.zeros(len(data), np.intp), scaled_weights(data)
        count = data.count.astype(float) if weight is None else data.count * weight
        rows = cls(
            1, test, data.group, data.lower, data.upper, count, data.entry, x, None, None, data.truncated_at, (), weight
        )
        if modes and data.cause is not None:
            rows = replace(rows, cause=causes.encode(np.where(data.count > 0, data.cause, ""), modes), modes=modes)
        if data.field and data.field.has_random_exposure:
            rows = rows.in_the_field(data.field, data.time_in_field)
        if data.unit is None and count.all():
            return rows
        source, entry, is_continued, is_resumed = Periods.of(data, x)
        rows = replace(rows, unit=None if is_continued is None else data.life).take(source)
        return replace(rows, entry=entry, is_continued=is_continued, is_resumed=is_resumed)

    @classmethod
    def join(cls, n_tests: int, parts: Sequence[Records]) -> Records:
        """The rows of several parts of the same tests. They have cohorts, or units' codes, only if every part has."""
        if modes := max(part.modes for part in parts):
            parts = [part.with_modes(modes) for part in parts]
        if in_all := tuple(dict.fromkeys(field for part in parts for field in part.fields)):
            parts = [part._with_fields(in_all) for part in parts]
        columns: dict[str, Any] = {}
        for name in _COLUMNS:
            pieces = [getattr(part, name) for part in parts]
            if name in _ABSENT and any(piece is not None for piece in pieces):
                pieces = [part._column_or_absent(name) for part in parts]
            if name == "past" and (width := max(0 if piece is None else piece.shape[1] for piece in pieces)):
                pieces = [_widened(part.past, len(part), width) for part in parts]
            columns[name] = None if any(piece is None for piece in pieces) else np.concatenate(pieces)
        return cls(n_tests, modes=modes, fields=in_all, **columns)

    @classmethod
    def of_tests(cls, tests: Sequence[Records]) -> Records:
        """Single tests joined into one stack, numbered in order."""
        return replace(cls.join(len(tests), tests), test=np.repeat(np.arange(len(tests)), list(map(len, tests))))

    def _column_or_absent(self, name: str) -> Array:
        return np.full(len(self), _ABSENT[name]) if (column := getattr(self, name)) is None else column

    def in_the_field(self, field: Field, time_in_field: Array) -> Records:
        """The rows, with each survivor censored at the random age that `field` gives its time in the field."""
        return replace(self, field=np.where(self.failed, -1, 0), time_in_field=time_in_field, fields=(field,))

    def _with_fields(self, fields: tuple[Field, ...]) -> Records:
        positions = np.array([*map(fields.index, self.fields), -1])
        return replace(self, field=positions[self._column_or_absent("field")], fields=fields)

    def by_field(self) -> Iterator[tuple[Field, Array, Array]]:
        """Each field that has survivors with a random censoring age: their mask, and their times in the field."""
        for k, field in enumerate(self.fields):
            if (chosen := self._column_or_absent("field") == k).any():
                yield field, chosen, self._column_or_absent("time_in_field")[chosen]

    @property
    def has_random_age(self) -> Array:
        """Whether a row is of survivors whose censoring age is random."""
        return self._column_or_absent("field") >= 0

    def with_like_survivors_merged(self) -> Records:
        """The same likelihood in fewer rows. Each survivor with a random censoring age costs a sum over nodes."""
        if not self.fields or self.weight is not None:
            return self
        return self.merged(self.has_random_age)[0]

    def with_costly_rows_merged(self) -> Records:
        """As `with_like_survivors_merged`, and also merge failures with one cause and interval: they cost as much."""
        rows = self.with_like_survivors_merged()
        is_plain = rows.weight is None and rows.unit is None and rows.system is None
        return rows.merged((rows.cause > 0) & ~rows.exact)[0] if is_plain and rows.cause is not None else rows

    def merged(self, chosen: Array) -> tuple[Records, Array]:
        """The rows, with chosen rows that are alike merged into the first of them; and the indices of those kept."""
        index = np.flatnonzero(chosen)
        columns = (getattr(self, name) for name in _SCORED)
        key = np.column_stack([column[index] for column in columns if column is not None])
        order = np.lexsort(key.T)
        firsts = np.flatnonzero(np.append(True, (key[order[1:]] != key[order[:-1]]).any(axis=1)))
        if len(firsts) >= len(index):
            return self, np.arange(len(self))
        count = np.where(chosen, 0.0, self.count)
        count[index[order[firsts]]] = np.add.reduceat(self.count[index[order]], firsts)
        return replace(self, count=count).take(kept := np.flatnonzero(count)), kept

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
    def exit_time(self) -> Array:
        """The age at which each row's units left observation: `upper` if they failed, and otherwise `lower`."""
        return np.where(self.failed, self.upper, self.lower)

    @property
    def is_truncated(self) -> bool:
        """Whether any unit is on record only because of when it failed: after its entry, or by its truncation time."""
        return self.entry is not None or self.truncated_at is not None

    @property
    def window(self) -> tuple[Array, Array]:
        """Each row's entry and truncation time, which are 0 and infinity where it has none."""
        return self._column_or_absent("entry"), self._column_or_absent("truncated_at")

    @property
    def first_entry(self) -> Array:
        """The age at which the unit came under observation, in its first row; 0 in its later rows."""
        return np.where(self._column_or_absent("is_resumed"), 0.0, self.window[0])

    @property
    def units(self) -> Array:
        """The whole number of units that each row stands for."""
        return np.rint(self.count if self.weight is None else self.count / self.weight).astype(np.int64)

    def one_unit_each(self) -> Records:
        """The same rows, each with a single unit: its count is the case weight, or 1."""
        return replace(self, count=self._column_or_absent("weight"))

    @property
    def is_last(self) -> Array:
        """Whether a row is its unit's last, which says how the unit's record ended."""
        return ~self._column_or_absent("is_continued")

    @property
    def last(self) -> Records:
        """Each unit's last row."""
        return self if self.is_continued is None else self.take(self.is_last)

    @cached_property
    def owners(self) -> Array:
        """For each row, the position in `last` of its unit's last row."""
        if self.is_continued is None:
            return np.arange(len(self))
        assert self.unit is not None
        key = self.test * (self.unit.max(initial=0) + 1) + self.unit
        order = np.argsort(of_last := key[self.is_last])
        return order[np.searchsorted(of_last, key, sorter=order)]

    def sum_by_unit(self, values: Array) -> Array:
        """Sum the last axis, which runs over the rows, within each unit. It then runs over `last`."""
        if self.is_continued is None:
            return values
        order = np.argsort(self.owners, kind="stable")
        return np.add.reduceat(values[..., order], np.flatnonzero(np.diff(self.owners[order], prepend=-1)), axis=-1)

    def of_units(self, chosen: Array) -> Records:
        """All the rows of the units at some increasing positions in `last`."""
        return self.take(chosen if self.is_continued is None else np.isin(self.owners, chosen))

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
        """One typical time for each row: its failure time, the middle of its interval, or when it was last seen."""
        return np.where(self.failed, self.lower / 2 + self.upper / 2, self.lower)

    def failures_by_group(self, n_groups: int) -> Array:
        failures = self.count * self.failed
        return failures.sum(keepdims=True) if n_groups == 1 else np.bincount(self.group, failures, n_groups)

    def strata(self, n_groups: int) -> Array:
        """Each row's stratum: one group of one test."""
        return self.test * n_groups + self.group

    def take(self, rows: Array | slice) -> Records:
        """Some of the rows."""
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        columns = {name: column[rows] for name in _COLUMNS if (column := getattr(self, name)) is not None}
        return Records(self.n_tests, modes=self.modes, fields=self.fields, **columns)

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
        """Each group of each test as a separate test."""
        test = self.strata(n_groups)
        return replace(self, n_tests=self.n_tests * n_groups, test=test, group=np.zeros_like(test))

    def repeat(self, times: int) -> Records:
        """All the tests `times` over: copy c of test t is test `c * n_tests + t`."""
        copies = [replace(self, test=self.test + c * self.n_tests) for c in range(times)]
        return Records.join(self.n_tests * times, copies)

    def __len__(self) -> int:
        return len(self.test)


def _widened(past: Array | None, rows: int, width: int) -> Array:
    return np.zeros((rows, width)) if past is None else np.pad(past, ((0, 0), (0, width - past.shape[1])))


_COLUMNS = tuple(field.name for field in fields(Records) if field.name not in ("n_tests", "modes", "fields"))
