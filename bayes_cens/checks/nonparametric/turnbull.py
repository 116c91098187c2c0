"""Turnbull's estimate: the masses on the innermost intervals that maximise the likelihood.

Each round takes a step of the iterative convex minorant method, which moves mass far and sets it to exactly 0, and then
steps of EM, which settle the masses of exact failures. Either alone needs thousands of rounds on large data. The hybrid
is Wellner and Zhan's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from ..._util.arguments import Array
from ...data.records import Records
from ...errors import warn

_MOST_ROUNDS = 5000
_SETTLED = 1e-8  # a round's change in the share failed, relative to that share
_UNSEEN = 1e-6  # a change that no figure would show
_MOST_HALVINGS = 8
_TINY = 1e-300


@dataclass(frozen=True)
class _Runs:
    """Each row covers a run of the `size` intervals, from `first` up to `last`, so cumulative sums suffice."""

    first: Array
    last: Array
    count: Array
    size: int

    def chances(self, failed_by: Array) -> Array:
        return np.maximum(failed_by[self.last] - failed_by[self.first], _TINY)

    def at_ends(self, values: Array) -> tuple[Array, Array]:
        """Sums of `values` over the rows that begin, and that end, at each interval boundary; each (size + 1,)."""
        return np.bincount(self.first, values, self.size + 1), np.bincount(self.last, values, self.size + 1)


@dataclass(frozen=True)
class _Likelihood:
    seen: _Runs
    window: _Runs | None  # the truncation windows, within which each unit had to fail to be observed

    def value(self, mass: Array) -> float:
        failed_by = _cumulative(mass)
        value = self.seen.count @ np.log(self.seen.chances(failed_by))
        return float(value - (self.window.count @ np.log(self.window.chances(failed_by)) if self.window else 0))

    def em_step(self, mass: Array) -> Array:
        failed_by = _cumulative(mass)
        multiplier = np.cumsum(np.subtract(*self.seen.at_ends(self.seen.count / self.seen.chances(failed_by))))[:-1]
        if self.window:  # add the units that failed too early or too late to be observed
            begin, end = self.window.at_ends(self.window.count / self.window.chances(failed_by))
            multiplier += np.cumsum(begin[::-1])[::-1][1:] + np.cumsum(end)[:-1]
        new = mass * np.maximum(multiplier, 0)
        return np.asarray(new / new.sum())

    def em_steps(self, mass: Array) -> tuple[Array, float]:
        """The masses and log-likelihood after two EM steps, extrapolated by SQUAREM unless that lowers log L."""
        twice = self.em_step(once := self.em_step(mass))
        change, bend = once - mass, twice - 2 * once + mass
        reach = max(np.linalg.norm(change) / max(np.linalg.norm(bend), _TINY), 1.0)
        ahead = np.maximum(mass + 2 * reach * change + reach**2 * bend, 0.01 * twice)
        scored = [(candidate, self.value(candidate)) for candidate in (twice, self.em_step(ahead / ahead.sum()))]
        return max(scored, key=lambda pair: pair[1])

    def minorant_step(self, mass: Array, value: float) -> Array:
        """A diagonal Newton step in the CDF, made monotone by isotonic regression and halved until log L rises."""
        failed_by = _cumulative(mass)
        chances = self.seen.chances(failed_by)
        slope = -np.subtract(*self.seen.at_ends(self.seen.count / chances))
        if self.window:
            slope += np.subtract(*self.window.at_ends(self.window.count / self.window.chances(failed_by)))
        with np.errstate(all="ignore"):
            curvature = np.add(*self.seen.at_ends(self.seen.count / chances**2))[1:-1]
            aim = failed_by[1:-1] + slope[1:-1] / curvature
        if not aim.size or not np.isfinite(aim + curvature).all():
            return mass
        new = np.diff(isotonic_regression(aim, weights=curvature).x.clip(0, 1), prepend=0, append=1)
        for _ in range(_MOST_HALVINGS):
            if self.seen.chances(_cumulative(new)).min() > _TINY and self.value(new) > value:
                return new
            new = (new + mass) / 2
        return mass


def _cumulative(mass: Array) -> Array:
    return np.append(0, np.cumsum(mass))


def turnbull(rows: Records) -> tuple[Array, Array, Array]:
    """The start and end of each innermost interval, and the survival after it; each of shape (intervals,)."""
    opens = np.where(rows.exact, np.nextafter(rows.lower, -1), rows.lower)
    start, end = _innermost(rows, opens)
    order = np.argsort(opens)  # searches and sums are then much quicker
    rows, opens, (entry, limit) = rows.take(order), opens[order], (times[order] for times in rows.window)
    seen = _Runs(np.searchsorted(start, opens), np.searchsorted(end, rows.upper, side="right"), rows.count, len(start))
    window = None
    if rows.is_truncated:
        first = np.where(entry > 0, np.searchsorted(start, np.minimum(entry, opens)), 0)
        window = _Runs(first, np.searchsorted(end, limit, side="right"), rows.count, len(start))
    mass, kept = _maximised(_Likelihood(seen, window), _spread_evenly(seen, rows.failed)), np.isfinite(end)
    start = np.where(np.nextafter(start, np.inf) == end, end, start)
    return start[kept], end[kept], np.clip(1 - np.cumsum(mass), 0, 1)[kept]


def _innermost(rows: Records, opens: Array) -> tuple[Array, Array]:
    closes = np.unique(rows.upper if rows.entry is None else np.append(rows.upper, rows.entry[rows.entry > 0]))
    limit = rows.window[1]
    distinct = np.unique(np.append(opens, limit[limit < np.inf]))
    before = np.searchsorted(distinct, closes) - 1
    is_innermost = (before >= 0) & (before > np.append(-1, before[:-1]))
    return distinct[before[is_innermost]], closes[is_innermost]


def _spread_evenly(seen: _Runs, failed: Array) -> Array:
    """Starting masses: each failure is spread evenly over its intervals, and survivors go in the last interval."""
    runs = _Runs(np.where(failed, seen.first, seen.size - 1), seen.last, seen.count, seen.size)
    mass = np.cumsum(np.subtract(*runs.at_ends(runs.count / np.maximum(runs.last - runs.first, 1))))[:-1].clip(0)
    mass += 1e-3 / seen.size
    return np.asarray(mass / mass.sum())


def _maximised(likelihood: _Likelihood, mass: Array) -> Array:
    value = likelihood.value(mass)
    for _ in range(_MOST_ROUNDS):
        new, value = likelihood.em_steps(likelihood.minorant_step(mass, value))
        change, mass = np.abs(np.cumsum(new - mass)), new
        if np.all(change <= _SETTLED * np.cumsum(mass) + 1e-16):
            return mass
    if change.max() > _UNSEEN:
        warn("Turnbull's estimate had not converged when the iterations were stopped, so read it as approximate.")
    return mass
