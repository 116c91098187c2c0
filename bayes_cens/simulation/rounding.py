"""How an observed test's failure times were rounded, so that simulated times can be rounded in the same way."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._util.arguments import Array
from ..data.life_data import widen
from ..data.records import Records
from ..data.time_zero import AT_ONCE
from ..likelihood.problem import Problem

_LEAST_REPEATS, _LEAST_SHARE_REPEATED = 3, 0.1  # with fewer ties, the rounding is too fine to matter
_MANY_REPEATS, _LARGE_SHARE_REPEATED = 10, 0.5
_LEAST_TIMES = 3  # any two times lie on a grid
_OFF_GRID = 0.05  # in steps; it allows for months written as years to three decimals
_SAME_TIME = 1e-12  # a relative difference that is only floating-point error


@dataclass(frozen=True, eq=False)
class Rounding:
    """Rounding to the nearest of the multiples of `step`. The fit reads each rounded time as an interval."""

    step: float

    @classmethod
    def of(cls, problem: Problem) -> Rounding | None:
        """By the data's `resolution`, or else by the grid on which their tied failure times lie."""
        return cls(problem.data.resolution) if problem.data.resolution else InferredRounding.of(problem)

    def nearest(self, time: Array, rows: Records) -> Array:
        """The recorded value of one time for each row."""
        return np.asarray(np.round(time / self.step) * self.step)

    def rounded(self, rows: Records) -> Records:
        """The rows with exact failure times rounded, and also the times of any withdrawals made at those failures."""
        is_rounded = rows.exact | (~rows.failed & np.isin(rows.lower, rows.lower[rows.exact]))
        lower = np.where(is_rounded, self.nearest(rows.lower, rows), rows.lower)
        return replace(rows, lower=lower, upper=np.where(rows.exact, lower, rows.upper))

    def as_fitted(self, rounded: Records) -> Records:
        """The rows as the likelihood takes them."""
        lower, upper = widen(rounded.lower, rounded.upper, rounded.entry, rounded.truncated_at, self.step)
        return replace(rounded, lower=lower, upper=upper)


@dataclass(frozen=True, eq=False)
class InferredRounding(Rounding):
    """Rounding inferred from ties. The fit reads these times as exact, so each must be a possible failure time."""

    seen: Array  # the distinct failure times, sorted; the grid passes through the first
    time_support: tuple[float, float]  # a failure is recorded strictly between these times

    @classmethod
    def of(cls, problem: Problem) -> InferredRounding | None:
        seen, counts = _ties(problem.rows)
        repeats = counts.sum() - len(seen)
        if len(seen) < _LEAST_TIMES or repeats < max(_LEAST_REPEATS, _LEAST_SHARE_REPEATED * counts.sum()):
            return None
        gaps = np.diff(seen)
        index = np.append(0, np.cumsum(np.round(gaps / gaps[gaps < 1.5 * gaps.min()].mean())))
        step = float((seen[-1] - seen[0]) / index[-1])
        # Rounding that puts many failures on one point of the grid also puts failures on the points beside it.
        has_neighbour = np.isin(index - 1, index) | np.isin(index + 1, index)
        if np.abs((seen - seen[0]) / step - index).max() > _OFF_GRID or counts @ has_neighbour < repeats / 2:
            return None
        lifetime, (first, last) = problem.layout.lifetime, (0.0, np.inf)
        if lifetime.time_support.is_bounded:
            ends = np.exp(lifetime.time_support.log_ends(np.full(len(lifetime.specs), np.nan)))
            first, last = float(np.fmax(ends[0], 0)), float(np.fmin(ends[1], np.inf))
        return cls(step, seen, (first, last))

    def _steps(self, time: Array) -> Array:
        return np.asarray((time - self.seen[0]) / self.step)

    def nearest(self, time: Array, rows: Records) -> Array:
        entry, end = rows.window
        after = np.maximum(entry, self.time_support[0])
        by = np.minimum(end, self.time_support[1] - 2 * _OFF_GRID * self.step)
        lowest = np.floor(self._steps(after) + _OFF_GRID) + 1
        highest = np.floor(self._steps(by) + _OFF_GRID)
        if self.seen[0] == 0:  # the data have failures at time 0
            lowest = np.where(after == 0, 0, lowest)
        index, of_seen = np.clip(np.round(self._steps(time)), lowest, highest), np.round(self._steps(self.seen))
        # A grid point at which the data have a failure takes that exact value, so that simulated times tie with it.
        place = np.minimum(np.searchsorted(of_seen, index), len(self.seen) - 1)
        on_grid = np.where(of_seen[place] == index, self.seen[place], self.seen[0] + self.step * index)
        return np.where((lowest <= highest) & (time > AT_ONCE), np.clip(on_grid, entry, end), time)

    def as_fitted(self, rounded: Records) -> Records:
        return rounded


def _ties(rows: Records) -> tuple[Array, Array]:
    """The distinct exact failure times, sorted, and the number of failures at each."""
    failed = rows.take(rows.exact)
    order = np.argsort(failed.lower)
    times = failed.lower[order]
    is_new = np.diff(times, prepend=-np.inf) > _SAME_TIME * times
    return times[is_new], np.bincount(np.cumsum(is_new) - 1, failed.count[order])


def unreplayed_ties(problem: Problem) -> list[str]:
    """A caution for a check of fit, if most failure times are tied and no rounding explains that."""
    seen, counts = _ties(problem.rows)
    failures = counts.sum()
    if failures - len(seen) < max(_MANY_REPEATS, _LARGE_SHARE_REPEATED * failures) or Rounding.of(problem):
        return []
    return [
        f"The {failures:,.0f} exact failures fall on only {len(seen):,} times, which lie on no regular grid. The "
        "simulated tests have no such ties, so this check may reject a true model. If failures were found at "
        "inspections, give each one as an interval."
    ]
