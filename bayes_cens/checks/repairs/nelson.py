"""Nelson's estimate of the mean cumulative function, and the variance of any weighted sum of its steps.

At the repair age t_j, sample g has the weight Y_gj at risk, and its estimate rises by dM_gj. The estimate itself, the
difference between two samples and the score of the test of equality all have the form sum_gj h_gj dM_gj. The
Lawless-Nadeau variance of that sum is sum_i U_i^2, where system i, with the weight w and the repairs dN_ij, has

    U_i = sum over the t_j at which it is at risk of  w h_gj (dN_ij - dM_gj) / Y_gj.
"""

from __future__ import annotations

import numpy as np

from ..._util.arguments import Array
from .histories import Histories


class Nelson:
    """The steps of one or two samples at their pooled repair ages. Arrays over steps have the shape (samples, ages).

    Cumulative results have the shape (ages + 1,), and begin with the 0 before the first repair.
    """

    def __init__(self, rows: Histories, n_samples: int = 1):
        self.rows, self.n_samples = rows, n_samples
        self.ages = np.unique(rows.stop[rows.is_repair])
        self._span = self._span_among(self.ages)
        self.at_risk = self.at_risk_at(self.ages)
        self._per_weight = np.divide(1, self.at_risk, out=np.zeros_like(self.at_risk), where=self.at_risk > 0)
        self.steps = self._sum_at_repairs(rows.weight * rows.amount) * self._per_weight

    def at_risk_at(self, ages: Array) -> Array:
        """The total weight of the systems under observation at each of some increasing ages."""
        span = self._span if ages is self.ages else self._span_among(ages)
        weight, systems = (self._sum_over(span, values, len(ages))[:, :-1] for values in (self.rows.weight, 1.0))
        return np.where(systems > 0, weight, 0.0)  # a sum of weights may not return to exactly 0

    def total(self, h: Array) -> Array:
        """The cumulative sum of h dM."""
        return np.asarray(_accumulated(h * self.steps).sum(axis=0))

    def robust_variance(self, h: Array) -> Array:
        """The Lawless-Nadeau variance of `total`, without a table of systems by ages.

        During a row, U_i = level - w G(t), where G is the cumulative sum of h dM / Y. So U_i^2 is a quadratic in G(t),
        and its three coefficients can be summed over the rows that are open at t.
        """
        rows, (first, last), size = self.rows, self._span, len(self.ages)
        scale = h * self._per_weight
        expected = _accumulated(scale * self.steps)
        at_start, at_stop = (rows.weight * expected[rows.sample, index] for index in (first, last))
        jump = rows.weight * rows.amount * np.pad(scale, ((0, 0), (1, 0)))[rows.sample, last]
        change = jump - (at_stop - at_start)
        after = rows.running_total(change)
        before = after - change
        level = before + at_start
        constant, linear, quadratic = (
            self._sum_over(self._span, coefficient, size)
            for coefficient in (level**2 - before**2, -2 * level * rows.weight, rows.weight**2)
        )
        of_open_rows = (constant + expected * (linear + expected * quadratic)).sum(axis=0)
        of_closed_rows = np.cumsum(np.bincount(last, rows.count * (after**2 - before**2), size + 1))
        return np.asarray(np.maximum(of_open_rows + of_closed_rows, 0))

    def poisson_variance(self, h: Array) -> Array:
        """The variance of `total` if every system follows the same Poisson process."""
        return np.asarray(_accumulated(self._poisson_terms(h)).sum(axis=0))

    def effective_systems(self, h: Array) -> Array:
        """The number of systems that the robust variance rests on; infinite before the first repair.

        A step with n systems at risk adds on average only (n - 1) / n of its variance. This is the harmonic mean of n
        over the steps, weighted by their variances. Under case weights, n is Kish's effective number.
        """
        terms = self._poisson_terms(h)
        squares = self._sum_over(self._span, self.rows.weight**2, len(self.ages))[:, :-1]
        missed = _accumulated(terms * squares * self._per_weight**2).sum(axis=0)
        return np.asarray(
            np.divide(self.poisson_variance(h), missed, out=np.full_like(missed, np.inf), where=missed > 0)
        )

    def _poisson_terms(self, h: Array) -> Array:
        return np.asarray(
            self._sum_at_repairs((self.rows.weight * self.rows.amount) ** 2) * (h * self._per_weight) ** 2
        )

    def _span_among(self, ages: Array) -> tuple[Array, Array]:
        """Each row is at risk at `ages[first:last]`, which are those in (start, stop].

        A spell includes its start if that is age 0, or if the system is repaired on entry.
        """
        rows = self.rows
        start = np.where(rows.begins_spell, rows.start, np.roll(rows.stop, 1))
        includes_start = rows.begins_spell & ((start == 0) | (rows.is_repair & (start == rows.stop)))
        start = np.where(includes_start, np.nextafter(start, -1), start)
        return np.searchsorted(ages, start, "right"), np.searchsorted(ages, rows.stop, "right")

    def _sum_over(self, span: tuple[Array, Array], values: Array | float, size: int) -> Array:
        """For each sample and each k up to `size`, the sum of `values` over the rows with first <= k < last."""
        entering, leaving = (self._tally(index, values, size + 1) for index in span)
        return np.cumsum(entering - leaving, axis=1)

    def _sum_at_repairs(self, values: Array) -> Array:
        """The sum of `values` at each repair age. They must be 0 in the rows that end in no repair."""
        return self._tally(self._span[1], values, len(self.ages) + 1)[:, 1:]

    def _tally(self, index: Array, values: Array | float, size: int) -> Array:
        cells = self.rows.sample * size + index
        return np.bincount(cells, self.rows.count * values, self.n_samples * size).reshape(self.n_samples, size)


def _accumulated(steps: Array) -> Array:
    return np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
