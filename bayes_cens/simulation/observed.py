"""Simulate a test whose scheme is unknown, by conditioning on its observed censoring.

A survivor keeps its censoring time. That of a unit that failed is latent, and is drawn from the product-limit
estimate of the censoring times beyond its failure (the conditional bootstrap of Davison and Hinkley). New
failures are recorded as coarsely as the old ones. Entry and truncation times, covariates and the times of any
steps stay as they are.
"""

from __future__ import annotations

import numpy as np

from .. import limits
from .._util.arguments import Array
from ..data.records import Records
from ..schemes.rig import EXPANDING
from .lifetimes import ModelLifetimes


def replay_observed(
    rows: Records, lifetimes: ModelLifetimes, n_tests: int, rng: np.random.Generator, step: float
) -> Records:
    """New tests like the one in `rows`. Each row is a cohort. `step` is the rounding step, or 0."""
    parts = []
    for group in np.unique(rows.group):
        index = np.flatnonzero(rows.group == group)
        parts += _Group(rows.take(index), index, step).replay(lifetimes, n_tests, rng)
    return Records.join(n_tests, parts)


class _Group:
    def __init__(self, rows: Records, cohorts: Array, step: float):
        self.rows, self.cohorts = rows, cohorts
        self.entry = np.zeros(len(rows)) if rows.entry is None else rows.entry
        self.failed = rows.failed
        self.coarse = self.failed & ~rows.exact
        # A failure recorded after the last censoring time may really have come before it, as 12.6 is rounded to 13.
        # Its unit was then not followed beyond the others, and must not be in a simulation.
        end, earliest = rows.lower[~self.failed].max(initial=0), rows.lower - step * rows.exact
        straddles_end = self.failed & (np.maximum(earliest, self.entry) < end * (1 - 1e-9))
        self.followed_to = np.where(straddles_end, np.minimum(rows.upper, end), rows.upper)

    def replay(self, lifetimes: ModelLifetimes, n_tests: int, rng: np.random.Generator) -> list[Records]:
        rows, failed = self.rows, self.failed
        # In current-status data each unit is inspected once, and it keeps that inspection time.
        once = failed.any() and bool(np.all((self.coarse & (rows.lower == self.entry))[failed]))
        kept = np.arange(len(rows)) if once else np.flatnonzero(~failed)
        latent = np.zeros(0, np.intp) if once else np.flatnonzero(failed)
        size = (len(kept) + rows.count[latent].sum()) * n_tests
        limits.check("simulated failures", size, limits.EXPANDED, EXPANDING)
        latent = np.repeat(latent, rows.count[latent].astype(np.int64))
        row = np.tile(np.concatenate([kept, latent]), n_tests)
        test = np.repeat(np.arange(n_tests), len(kept) + len(latent))
        is_kept = np.tile(np.arange(len(kept) + len(latent)) < len(kept), n_tests)
        count = np.where(is_kept, rows.count[row], 1).astype(np.int64)
        stop = np.where(failed, rows.upper if once else self.followed_to, rows.lower)[row]
        stop[~is_kept] = self._censoring_after(stop[~is_kept], rng)

        def records(test: Array, cohort: Array, lower: Array, upper: Array, count: Array) -> Records:
            group = np.full(len(test), rows.group[0])
            return Records(n_tests, test, group, lower, upper, count.astype(float), cohort=cohort)

        cohort, entry = self.cohorts[row], self.entry[row]
        start = lifetimes.cumulative_hazard(entry, test, cohort)
        chance = -np.expm1(np.minimum(start - lifetimes.cumulative_hazard(stop, test, cohort), 0))
        lost = rng.binomial(count, np.nan_to_num(chance, nan=1.0))
        never = np.full(len(row), np.inf)
        last_seen = np.where(np.isinf(stop), np.maximum(lifetimes.horizon(test, cohort), entry), stop)
        survivors = records(test, cohort, last_seen, never, count - lost).take(count > lost)
        if once:
            return [survivors, records(test, cohort, entry, stop, lost).take(lost > 0)]
        limits.check("simulated failures", lost.sum(dtype=float), limits.EXPANDED, EXPANDING)
        i = np.repeat(np.arange(len(row)), lost)
        hazard = start[i] - np.log1p(-rng.random(len(i)) * chance[i])
        time = np.clip(lifetimes.time_at(hazard, test[i], cohort[i]), entry[i], stop[i])
        lower, upper = coarsened(rows, time, rng)
        bounds = np.maximum(lower, entry[i]), np.minimum(upper, stop[i])
        return [survivors, records(test[i], cohort[i], *bounds, np.ones(len(i)))]

    def _censoring_after(self, time: Array, rng: np.random.Generator) -> Array:
        """Draw censoring times no earlier than `time`; infinite for the mass that the product-limit estimate leaves."""
        rows, failed = self.rows, self.failed
        when, index = np.unique(rows.lower[~failed], return_inverse=True)
        leaving = np.bincount(index, rows.count[~failed], len(when))
        # A failure at a censoring time comes first, and is no longer there to be censored.
        at_risk = _total_up_to(self.entry, rows.count, when)
        at_risk -= _total_up_to(self.followed_to[failed], rows.count[failed], when)
        at_risk -= np.cumsum(leaving) - leaving
        # A step is capped, so that certain censoring does not make the cumulative hazard infinite.
        steps = -np.log(np.maximum(1 - leaving / np.maximum(at_risk, leaving), 1e-30))
        hazard = np.concatenate([[0], np.cumsum(steps)])
        target = hazard[np.searchsorted(when, time)] + rng.standard_exponential(len(time))
        return np.append(when, np.inf)[np.searchsorted(hazard[1:], target)]


def coarsened(rows: Records, time: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The interval that each new failure would have been recorded in."""
    failed, coarse = rows.failed, rows.failed & ~rows.exact
    if not coarse.any():
        return time, time
    lower, upper = np.unique(np.stack([rows.lower[coarse], rows.upper[coarse]]), axis=1)
    exact = rows.lower[failed & ~coarse]
    within = np.maximum(np.searchsorted(lower, exact) - 1, 0)
    overlap = np.any(lower[1:] < upper[:-1] * (1 - 1e-9)) or np.any((exact > lower[within]) & (exact < upper[within]))
    if overlap:  # units have their own inspection times: borrow a unit's, and repeat them
        donor = rng.choice(np.flatnonzero(failed), len(time), p=rows.count[failed] / rows.count[failed].sum())
        return _on_grid(time, rows.lower[donor], rows.upper[donor] - rows.lower[donor])
    # Common inspections. Between the intervals seen, a time is exact if any was, or else on a median-width grid.
    before = np.searchsorted(upper, time)
    gap_start, gap_end = np.append(0, upper)[before], np.append(lower, np.inf)[before]
    width = np.full(len(time), 0 if exact.size else np.median(upper - lower))
    low, high = _on_grid(time, gap_start, width)
    inside = time > gap_end
    return np.where(inside, gap_end, low), np.where(inside, np.append(upper, np.inf)[before], np.minimum(high, gap_end))


def _total_up_to(values: Array, counts: Array, limit: Array) -> Array:
    order = np.argsort(values)
    return np.concatenate([[0], np.cumsum(counts[order])])[np.searchsorted(values[order], limit, "right")]


def _on_grid(time: Array, origin: Array, width: Array) -> tuple[Array, Array]:
    """The step of a regular grid that holds each time; the time itself where the width is 0."""
    with np.errstate(all="ignore"):
        steps = np.ceil((time - origin) / width)
        lower, upper = origin + (steps - 1) * width, origin + steps * width
    usable = (width > 0) & np.isfinite(upper)
    return np.where(usable, np.maximum(lower, 0), time), np.where(usable, np.maximum(upper, time), time)
