"""A record as failures and removals in time order, and the checks that schemes build on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._util.arguments import Array
from .._util.display import plural
from ..data import LifeData
from ..data.time_zero import AT_ONCE
from ..errors import DataError


def _totals(time: Array, count: Array) -> tuple[Array, Array]:
    distinct, index = np.unique(time[count > 0], return_inverse=True)
    return distinct, np.bincount(index, count[count > 0]).astype(np.int64)


def snap(time: Array, planned: Array) -> Array:
    """The times, with each that differs from a `planned` one by rounding alone replaced by it. `planned` is sorted."""
    above = np.clip(np.searchsorted(planned, time), 0, len(planned) - 1)
    for near in (planned[above], planned[np.maximum(above - 1, 0)]):
        time = np.where(np.abs(time - near) <= 1e-12 * near, near, time)
    return time


class Timeline:
    """Failures and removals by distinct time, for one group or all pooled. A check that fails raises a DataError."""

    def __init__(self, data: LifeData, group: int | None = None):
        self._data, (lower, upper) = data, data.recorded_bounds
        lower = np.where(upper <= AT_ONCE, upper, lower)  # a plan sees a negative life as a failure at the start
        count = data.count if group is None else data.count * (data.group == group)
        failed = np.isfinite(upper) & (count > 0)
        self.units, self.failures = int(count.sum()), int(count[failed].sum())
        self.intervals, self._counts = (lower[failed], upper[failed]), count[failed]
        self.failure_times, self.failed = _totals(upper[failed], count[failed])
        self.removal_times, self.removed = _totals(lower[np.isinf(upper)], count[np.isinf(upper)])

    def by_group(self) -> dict[str, Timeline]:
        return {label: Timeline(self._data, k) for k, label in enumerate(self._data.groups)}

    def misses_first(self, unseen: int) -> None:
        """Check that `unseen` failures are known only to precede the first exact one, and that the others are exact."""
        lower, upper = self.intervals
        first = upper[lower == upper].min(initial=np.inf)
        if first <= AT_ONCE and np.all(lower == upper):  # the unseen failures, too, came before time 0
            return
        if np.any((lower < upper) & ((lower > 0) | (upper != first))) or self._counts[lower < upper].sum() != unseen:
            raise DataError(
                f"the scheme has {unseen:,} failures left-censored at the first exact failure time, and no other "
                "inexact failure. Give them as one row, with lower 0 and that time as upper"
            )

    def exact(self) -> Timeline:
        lower, upper = self.intervals
        if np.any(lower < upper):
            i = int(np.argmax(lower < upper))
            raise DataError(f"the scheme needs exact times, but a failure is given as ({lower[i]:g}, {upper[i]:g}]")
        return self

    def has_failures(self, planned: int) -> None:
        if self.failures != planned:
            raise DataError(f"the scheme stops after {planned:,} failures, but the data have {self.failures:,}")

    def last_of(self, planned: int) -> float:
        """The time of the last failure, after a check that there are exactly `planned` failures."""
        self.has_failures(planned)
        return float(self.failure_times[-1])

    def failures_by(self, time: float | Array) -> Array:
        """Failures up to and at a time."""
        totals = np.concatenate([[0], np.cumsum(self.failed)])
        return totals[np.searchsorted(self.failure_times, np.multiply(time, 1 + 1e-12), side="right")]

    def ends_by(self, time: float) -> None:
        if self.failures_by(time) < self.failures:
            raise DataError(
                f"the scheme ends the test at time {time:g}, but a unit fails at {self.failure_times[-1]:g}"
            )

    def has_removals(self, times: Sequence[float] | Array, counts: Sequence[int] | Array) -> None:
        """Check that the record removes exactly these numbers of units at these times."""
        times, counts = np.asarray(times, float), np.asarray(counts, np.int64)
        seen = snap(self.removal_times, np.sort(times))
        axis, index = np.unique(np.concatenate([times, seen]), return_inverse=True)
        planned = np.bincount(index[: len(times)], counts, len(axis))
        found = np.bincount(index[len(times) :], self.removed, len(axis))
        if np.any(planned != found):
            i = int(np.argmax(planned != found))
            raise DataError(
                f"at time {axis[i]:g} the scheme removes {plural(int(planned[i]), 'unit')}, but the data show "
                f"{found[i]:,.0f}"
            )

    def has_progressive_removals(self, removals: Sequence[int], end: float | None = None) -> None:
        """Check that `removals[j]` units leave at failure j, and the rest at `end` or else at the last failure."""
        taken = list(removals[: self.failures])
        times = self.failure_times[np.searchsorted(np.cumsum(self.failed), np.arange(len(taken)), side="right")]
        rest = self.units - self.failures - sum(taken)
        self.has_removals([*times, self.failure_times[-1] if end is None else end], [*taken, rest])

    def stops_at(self, time: float) -> None:
        """Check that no unit is removed before `time`, and that all survivors are removed then."""
        self.ends_by(time)
        self.has_removals([time], [self.units - self.failures])

    def stages(self, times: Sequence[float]) -> tuple[Array, Array]:
        """Units still working at each planned time, and units removed there. None may leave in between."""
        self.ends_by(times[-1])
        planned = np.asarray(times)
        seen = snap(self.removal_times, planned)
        if (stray := seen[~np.isin(seen, planned)]).size:
            raise DataError(f"units are removed at time {stray[0]:g}, which is not one of the scheme's times")
        removed = np.bincount(np.searchsorted(planned, seen), self.removed, len(planned)).astype(np.int64)
        return self.units - self.failures_by(planned) - (np.cumsum(removed) - removed), removed
