"""Simulate start-stop rows. Each unit follows its recorded path of conditions, and gets a new failure time.

The path of a unit that failed is unknown from then on. If its new life is longer, it takes over the rest of the path of
a donor: a unit of its group that was at risk at that age, under the same conditions or else similar ones. It is
censored when the donor was, and takes another donor if that one failed. This assumes that a path's future
depends only on the age and the current conditions. With constant conditions, this is the product-limit draw of a
censoring time in `observed`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from .._util.arguments import Array
from ..data.records import Records
from ..model.layout import Layout
from ..schemes.rig import EXPANDING
from .lifetimes import ModelLifetimes
from .observed import coarsened

_MOST_DONORS, _SIMILAR_DONORS = 50, 5  # for each failure: of those under the same conditions, or else of the nearest
_MOST_COMPARED = 1000  # rows at risk whose conditions are compared, evenly spaced among all such rows


@dataclass(frozen=True, eq=False)
class Paths:
    """What follows each row of an observed test. Each row is a cohort."""

    rows: Records
    end: Array  # the age up to which the row's conditions are known
    successor: Array  # the unit's next row, or -1
    donors: Array  # the donors' rows of every failed row, one list after another
    first_donor: Array  # (rows + 1,): where each row's list starts
    batch: Array  # (rows, random terms)

    @classmethod
    def of(cls, layout: Layout, rows: Records) -> Paths:
        assert rows.is_continued is not None
        entry, end = rows.window[0], rows.exit_time
        order, successor = np.lexsort((~rows.is_continued, entry, rows.owners)), np.full(len(rows), -1)
        successor[order[:-1]] = np.where(rows.is_continued[order[:-1]], order[1:], -1)
        x = np.zeros((len(rows), 0)) if rows.x is None else rows.x
        levels = layout.design.levels if layout.design else slice(0)
        conditions = np.delete(x, levels, axis=1)
        conditions = conditions[:, np.ptp(conditions, axis=0) > 0]
        conditions = conditions / conditions.std(axis=0)
        lists = [np.zeros(0, np.intp)] * len(rows)
        for i in np.flatnonzero(rows.failed):
            is_followed_on = (end > end[i]) | ((end == end[i]) & ~rows.failed)
            at_risk = np.flatnonzero((entry < end[i]) & is_followed_on & (rows.group == rows.group[i]))
            at_risk = at_risk[:: 1 + len(at_risk) // _MOST_COMPARED]
            distance = ((conditions[at_risk] - conditions[i]) ** 2).sum(axis=1)
            alike = at_risk[distance == 0] if 0 in distance else at_risk[np.argsort(distance)[:_SIMILAR_DONORS]]
            lists[i] = alike[:: 1 + len(alike) // _MOST_DONORS]
        return cls(rows, end, successor, np.concatenate(lists), np.cumsum([0, *map(len, lists)]), x[:, levels])

    def replay(self, lifetimes: ModelLifetimes, n_tests: int, rng: np.random.Generator) -> Records:
        """New tests, with a row for each part of each unit's path."""
        rows, entry = self.rows, self.rows.window[0]
        first = np.flatnonzero(~np.asarray(rows.is_resumed))
        limits.check("simulated rows", rows.count.sum() * n_tests, limits.EXPANDED, EXPANDING)
        first = np.repeat(first, rows.units[first])
        test, unit = np.divmod(np.arange(n_tests * len(first)), len(first))
        # `row` is the recorded row that a unit is following, and `cohort` the one whose conditions it has.
        row = cohort = first[unit]
        start, stop, hazard_left = entry[row], self.end[row], rng.standard_exponential(len(row))
        keeps_conditions, parts = np.zeros(len(row), bool), list[Records]()
        while len(row):
            at_start = lifetimes.cumulative_hazard(start, test, cohort)
            with np.errstate(invalid="ignore"):
                spent = np.nan_to_num(lifetimes.cumulative_hazard(stop, test, cohort) - at_start, nan=np.inf)
            fails = spent > hazard_left
            lower = np.where(np.isinf(stop), np.maximum(lifetimes.horizon(test, cohort), start), stop)
            upper = np.full(len(row), np.inf)
            time = lifetimes.time_at((at_start + hazard_left)[fails], test[fails], cohort[fails])
            earliest, latest = coarsened(rows, np.clip(time, start[fails], stop[fails]), rng)
            lower[fails], upper[fails] = np.maximum(earliest, start[fails]), np.minimum(latest, stop[fails])
            on = ~fails & np.isfinite(stop) & (rows.failed[row] | (self.successor[row] >= 0))
            part = Records(n_tests, test, rows.group[cohort], lower, upper, np.ones(len(row)), start, cohort=cohort)
            parts.append(replace(part, unit=unit, is_continued=on, is_resumed=np.full(len(row), bool(parts))))

            test, unit, row, cohort, age, hazard_left = (
                a[on] for a in (test, unit, row, cohort, stop, hazard_left - spent)
            )
            row, start, stop, is_donor = self._next(row, age, rng)
            # A unit stays in its batch, so a donor from another batch gives only the time of censoring.
            keeps_conditions = keeps_conditions[on] | is_donor & (self.batch[row] != self.batch[cohort]).any(axis=1)
            cohort = np.where(keeps_conditions, cohort, row)
        return Records.join(n_tests, parts)

    def _next(self, row: Array, age: Array, rng: np.random.Generator) -> tuple[Array, Array, Array, Array]:
        """For units that outlive `row`: the row that each follows next, from when, to when, and if it is a donor's.

        With no donor, a unit keeps its conditions until it fails.
        """
        n_donors, ended_in_failure = np.diff(self.first_donor)[row], self.rows.failed[row]
        following, is_donor = np.where(ended_in_failure, row, self.successor[row]), n_donors > 0
        following[is_donor] = self.donors[self.first_donor[row[is_donor]] + rng.integers(n_donors[is_donor])]
        start = np.maximum(age, self.rows.window[0][following])
        stop = np.where(ended_in_failure & ~is_donor, np.inf, np.maximum(self.end[following], start))
        return following, start, stop, is_donor
