"""Evidence that failures are on record only up to some age, as under a warranty, although older units are listed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._util.arguments import Array
from .._util.display import figure, plural
from .columns import Columns, Doubt

_SUBJECT = "(claim window)"  # the doubt's `column`. No column has this name, so no formula silences the doubt
_LATE_SHARE = 1 / 3  # of the failures. These latest ones give the failure rate just before the window closes
_GOODWILL = 0.1  # the share of the failures that may be on record although they came after the window
_DROP = 10  # the factor by which the failure rate must fall
_LEAST_FAILURES = 20  # failures needed to show where they stop, and that they stop abruptly
_LEAST_LATE_AGES = 4  # distinct ages of the latest failures, to show that their rate was steady
_LEAST_MISSING = 15  # missing failures needed, if the data must also show where the window ends
_LEAST_MISSING_IF_KNOWN = 4  # if that end is known. With 4 expected, the chance of none is exp(-4) = 0.02
_ABRUPT = 2.0  # the least log-likelihood ratio of a constant rate to one that dies away
_LEAST_OLDER_AGES = 5  # distinct ages of the older survivors. With fewer, they may be units at a milder condition
_ENOUGH = 20_000  # the most rows of failures that are examined, and as many of survivors


class Gap(NamedTuple):
    """The failures that seem to be missing from the record after some age."""

    age: float
    older_units: int  # survivors past that age
    observed: int
    expected: float  # failures after that age, had the rate just before it continued

    def __str__(self) -> str:
        observed = f"only {plural(self.observed, 'failure')}" if self.observed else "no failure"
        return (
            f"{observed} after the age {figure(self.age)}, although {plural(self.older_units, 'survivor')} passed "
            f"that age, and the failure rate before that age would give about {self.expected:,.0f} failures"
        )


@dataclass(frozen=True, eq=False)
class Watched:
    """Rows of `count` units that were observed from the age `entry`, or from new, until `time`."""

    time: Array
    failed: Array
    count: Array
    entry: Array | None

    @classmethod
    def of(cls, lower: Array, upper: Array, count: Array, entry: Array | None) -> Watched:
        """Rows from bounds on the lifetimes. A failure within an interval counts at the time when it was found."""
        failed = np.isfinite(upper)
        return cls(np.where(failed, upper, lower), failed, count, entry)

    def take(self, rows: Array) -> Watched:
        entry = None if self.entry is None else self.entry[rows]
        return Watched(self.time[rows], self.failed[rows], self.count[rows], entry)

    def gap_after(self, warranty: float) -> Gap | None:
        """The gap in the record after the known end of a warranty, if there is one."""
        if not np.any(within := self.failed & (self.time <= warranty) & (self.count > 0)):
            return None
        start, _, failures = self.take(within)._late_failures()
        before, after = np.diff(self._exposure(np.array([start, warranty, self.time.max(initial=warranty)])))
        gap = self._gap(warranty, failures.sum() * after / before if before > 0 else 0.0)
        return gap if gap.expected >= max(_LEAST_MISSING_IF_KNOWN, _DROP * gap.observed) else None

    def find_gap(self, has_conditions: bool) -> Gap | None:
        """The gap after the age at which failures stop abruptly, if there is one.

        Where some units never fail, the failures stop too, but they die away gradually.
        """
        if (n_failures := self.count @ self.failed) < _LEAST_FAILURES or n_failures == self.count.sum():
            return None
        sample = self._sample() if len(self.time) > _ENOUGH or not self.count.all() else self
        start, ages, failures = sample._late_failures()
        exposure = sample._exposure(np.concatenate([[start], ages, [self.time.max()]]))
        exposure -= exposure[0]
        if exposure[1] <= 0:
            return None
        n = _ages_within_window(failures, exposure, _GOODWILL * n_failures)
        expected = failures[:n].sum() * (exposure[-1] / exposure[n] - 1)
        if n < _LEAST_LATE_AGES or expected < max(_LEAST_MISSING, _DROP * failures[n:].sum()):
            return None
        if expected < failures[:n].mean():  # the gap is shorter than those between the ages on record
            return None
        gap = self._gap(float(ages[n - 1]), expected)
        if has_conditions and len(np.unique(self.time[~self.failed & (self.time > gap.age)])) < _LEAST_OLDER_AGES:
            return None
        needed = _ABRUPT * (2 if n < len(failures) else 1)  # more, if the window's end was chosen among several ages
        return gap if _abruptness(failures, exposure[:-1] / exposure[n]) >= needed else None

    def _gap(self, age: float, expected: float) -> Gap:
        older = self.count * (self.time > age)
        return Gap(age, int(older[~self.failed].sum()), int(older[self.failed].sum()), float(expected))

    def _sample(self) -> Watched:
        """Every k-th row of a long table, with its count multiplied by k."""
        kinds = [np.flatnonzero(kind & (self.count > 0)) for kind in (self.failed, ~self.failed)]
        strides = [1 + len(rows) // _ENOUGH for rows in kinds]
        sample = self.take(np.concatenate([rows[::stride] for rows, stride in zip(kinds, strides, strict=True)]))
        return replace(sample, count=sample.count * np.where(sample.failed, *strides))

    def _late_failures(self) -> tuple[float, Array, Array]:
        """The age after which the latest failures came, their distinct ages, and the number at each."""
        ages, position = np.unique(self.time[self.failed], return_inverse=True)
        failures = np.bincount(position, self.count[self.failed])
        by_share = np.searchsorted(np.cumsum(failures), (1 - _LATE_SHARE) * failures.sum(), side="right")
        first = min(int(by_share), max(len(ages) - 1 - _LEAST_LATE_AGES, 0))
        return float(ages[first - 1]) if first else 0.0, ages[first:], failures[first:]

    def _exposure(self, ages: Array) -> Array:
        """The total time on test up to each of some rising ages."""
        until_exit = _capped_sums(self.time, self.count, ages)
        return until_exit if self.entry is None else until_exit - _capped_sums(self.entry, self.count, ages)


def with_claim_window_checked(columns: Columns, watched: Watched | None, group: Array, has_covariates: bool) -> Columns:
    """`columns` with a doubt if the rows show a gap. Any such doubt from before the rows were changed is dropped."""
    doubts = tuple(doubt for doubt in columns.doubts if doubt.column != _SUBJECT)
    if watched is not None and (gap := watched.find_gap(has_covariates or bool(group.any()))):
        message = (
            f"The data hold {gap}. If failures are recorded only up to some age, as under a warranty, a fit to these "
            "data is wrong. Give bc.read that age as warranty=, which ends each unit's observation there."
        )
        doubts += (Doubt(_SUBJECT, message),)
    return columns if doubts == columns.doubts else replace(columns, doubts=doubts)


def _capped_sums(time: Array, count: Array, ages: Array) -> Array:
    """For each of some rising ages, the sum of count x min(time, age)."""
    position = np.searchsorted(ages, time)
    ended_time, ended = (np.cumsum(np.bincount(position, weights, len(ages) + 1)) for weights in (count * time, count))
    return np.asarray(ended_time[:-1] + ages * (ended[-1] - ended[:-1]))


def _ages_within_window(failures: Array, exposure: Array, most_after: float) -> int:
    """How many ages of a tally come before the change in the failure rate, by the greatest Poisson likelihood."""
    until, after = np.cumsum(failures), failures.sum() - np.cumsum(failures)
    exposure_until, exposure_after = exposure[1:-1], exposure[-1] - exposure[1:-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        loglik = until * np.log(until / exposure_until) + np.where(after > 0, after * np.log(after / exposure_after), 0)
    return 1 + int(np.argmax(np.where(after <= most_after, loglik, -np.inf)))


def _abruptness(failures: Array, bounds: Array) -> float:
    """The log-likelihood ratio of a failure rate that steps down at 1 to one that dies away as a normal density.

    `failures` are counted between `bounds` of total time on test, of which the part from 0 to 2 is used.
    """
    from scipy.special import log_ndtr

    failures, bounds = failures[bounds[1:] <= 2], bounds[bounds <= 2]
    is_within = bounds[1:] <= 1
    share_within = failures[is_within].sum() / failures.sum()
    centre, scale = (grid.reshape(-1, 1) for grid in np.meshgrid([0, 0.2, 0.4], np.geomspace(0.05, 2, 30)))
    log_tail = log_ndtr((centre - bounds) / scale) - log_ndtr(centre / scale)  # a row for each normal density
    with np.errstate(divide="ignore", invalid="ignore"):
        stepped = np.log(np.diff(bounds) * np.where(is_within, share_within, 1 - share_within))
        fading = log_tail[:, :-1] + np.log(-np.expm1(np.diff(log_tail)))
        ratios = np.where(np.diff(bounds) > 0, stepped - fading, 0) @ failures
    return float(ratios.min())
