"""Robust covariance for a weighted likelihood: H^-1 J H^-1, where J sums the squares of the units' weighted scores."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._util.arguments import Array
from ..data.records import Records
from ..model.layout import Layout
from ..numerics.curvature import covariance
from .likelihood import Likelihood

_MOST_NUMBERS = 2_000_000  # in the Hessians of the units that are scored at a time


def unit_scores(layout: Layout, rows: Records, theta: Array) -> Array:
    """The weighted score of one unit of each of `rows.last`, at its test's `theta`: shape (units, positions)."""
    test, size = rows.last.test, max(1, _MOST_NUMBERS // (layout.n_groups * (layout.size + 2) ** 2))
    each_alone = replace(rows.one_unit_each(), n_tests=len(test), test=rows.owners)
    chunks = zip(range(0, len(test), size), each_alone.in_chunks(size), strict=True)
    return np.vstack([Likelihood.of(layout, some)(theta[test[first : first + size]])[1] for first, some in chunks])


@dataclass(frozen=True, eq=False)
class Sandwich:
    """For a stack of tests, each at its `theta`, where the weighted log-likelihood has the `hessian`."""

    layout: Layout
    rows: Records
    theta: Array
    hessian: Array

    @cached_property
    def is_held(self) -> Array:
        """Whether each position is on a bound, and so has no standard error: shape (tests, positions)."""
        return np.asarray(self.hessian.diagonal(0, 1, 2) == -np.inf)

    @cached_property
    def scores(self) -> Array:
        return np.where(self.is_held[self.rows.last.test], 0.0, unit_scores(self.layout, self.rows, self.theta))

    @cached_property
    def score_variance(self) -> Array:
        """J, shape (tests, positions, positions). A row with a count stands for that many independent units."""
        last, total = self.rows.last, np.zeros(self.hessian.shape)
        with np.errstate(all="ignore"):
            counted = self.scores * last.units[:, None]
            if len(total) == 1:
                return np.asarray(counted.T @ self.scores)[None]
            for i, j in zip(*np.triu_indices(self.layout.size), strict=True):
                total[:, i, j] = total[:, j, i] = np.bincount(last.test, counted[:, i] * self.scores[:, j], len(total))
        return total

    @cached_property
    def _is_crossed(self) -> Array:
        return np.asarray(self.is_held[:, :, None] | self.is_held[:, None, :])

    @cached_property
    def inverse_information(self) -> Array:
        """The covariance that would hold if the weights were counts, with 0 for a position on a bound."""
        return np.where(self._is_crossed, 0.0, covariance(self.hessian))

    @cached_property
    def cov(self) -> Array:
        """The robust covariance; NaN for a position on a bound."""
        with np.errstate(all="ignore"):
            product = self.inverse_information @ self.score_variance @ self.inverse_information
        return np.where(self._is_crossed, np.nan, (product + product.mT) / 2)

    @property
    def robust_hessian(self) -> Array:
        """Minus the inverse of `cov`, for code that takes a covariance from a Hessian."""
        return np.where(
            self._is_crossed, self.hessian, -covariance(np.where(self._is_crossed, self.hessian, -self.cov))
        )

    @property
    def effective_parameters(self) -> float:
        """For a single test, the trace of H^-1 J. A position on a bound counts as 1."""
        return float(np.sum(self.inverse_information[0] * self.score_variance[0]) + self.is_held.sum())

    @property
    def degrees_of_freedom(self) -> Array:
        """For a single test, Satterthwaite's df of each robust variance: 2 if it all comes from one unit."""
        squares, units = (self.scores @ self.inverse_information[0]) ** 2, self.rows.last.units
        shares = squares / np.maximum(units @ squares, 1e-300)
        return np.where(self.is_held[0], np.inf, 2 / np.where(shares.any(axis=0), units @ shares**2, 1))
