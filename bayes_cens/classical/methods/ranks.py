"""Rank regression: least squares on probability paper, with Johnson's (1964) ranks adjusted for suspensions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import betaincinv

from ... import limits
from ..._util.arguments import Array, choice
from ...data.records import Records
from ...errors import EngineError
from ...lifetimes.papers import paper_of
from ...likelihood.likelihood import Likelihood
from ...model.layout import Layout
from ...numerics.curvature import covariance, is_on_a_ridge
from ...numerics.newton import Derivatives, Objective, Optima, Status, maximise
from ..search.existence import NoMaximumReason
from ..search.maxima import Maxima
from ..search.starts import SampleSummary, starting_points
from .method import WALD, Method
from .samples import InOrder

_STEP = 1e-5  # of an unconstrained parameter, or a log hazard, for a slope


@dataclass(frozen=True)
class RankRegression(Method):
    name, title, objective, optimum = "rank", "Rank regression", "rank regression", "solution"
    intervals, for_few_failures = (*WALD, "boot-p", "boot-t"), "boot-t"
    regress: str = "time"
    ranks: str = "benard"
    ties: str = "all"
    covariance: str = "ranks"

    def __post_init__(self) -> None:
        choice("regress", self.regress, ("time", "probability"))
        choice("ranks", self.ranks, ("benard", "median"))
        choice("ties", self.ties, ("all", "highest"))
        choice("covariance", self.covariance, ("ranks", "fisher"))

    def describe(self, layout: Layout) -> str:
        axes = "log time" if self.regress == "time" else f"height on {paper_of(layout.lifetime).name} paper"
        ranks = "exact median ranks" if self.ranks == "median" else "Benard's median ranks"
        ties = " (only the highest of tied failures)" if self.ties == "highest" else ""
        errors = " and Fisher-matrix errors" if self.covariance == "fisher" else ""
        return f"{self.title} of {axes}, with {ranks}{ties}{errors}"

    def search(self, layout: Layout, rows: Records) -> Maxima:
        points, sample_summary = self._points(layout, rows), SampleSummary.of(rows, layout.n_groups)
        starts = starting_points(layout, sample_summary)
        best = Optima.at(starts[0], Status.NO_MAXIMUM)
        for start in starts:
            optima = maximise(points, start, layout.scale)
            better = (optima.status == Status.MAXIMUM) & (optima.value > best.value) & ~is_on_a_ridge(optima.hessian)
            best.put(better, optima.take(better))
        best.hessian = self._hessian(layout, rows, points, best.theta)
        is_empty = sample_summary.failures == 0
        why = np.where(
            is_empty.any(axis=1, keepdims=True), NoMaximumReason.NO_FAILURES * is_empty, NoMaximumReason.TOO_FEW_TIMES
        )
        return Maxima.unrivalled(best, starts[0], why * (best.status != Status.MAXIMUM)[:, None])

    def at(self, layout: Layout, rows: Records, theta: Array, likelihood: Objective) -> tuple[Array, Array]:
        points = self._points(layout, rows)
        return points(theta)[0], self._hessian(layout, rows, points, theta)

    def _hessian(self, layout: Layout, rows: Records, points: _Points, theta: Array) -> Array:
        """Minus the inverse of the estimates' covariance."""
        if self.covariance == "fisher":
            return _natural_hessian(layout, rows, theta)
        return -covariance(-points.covariance(theta))

    def for_bootstrap(self, layout: Layout, rows: Records, fit: Optima) -> tuple[Method, Optima]:
        """Never the Fisher matrix: under heavy censoring, many resamples have none that is positive definite."""
        method = replace(self, covariance="ranks")
        hessian = method._hessian(layout, rows, self._points(layout, rows), fit.theta)
        return method, Optima(fit.theta, fit.value, hessian, fit.status, fit.iterations)

    def cautions(self, layout: Layout, maxima: Maxima) -> list[str]:
        if self.covariance != "fisher" or np.isfinite(covariance(maxima.optima.hessian)).all():
            return []
        return [
            "The Fisher matrix is not positive definite at these estimates, which are far from the likelihood's "
            "maximum. So there are no standard errors or Wald limits. Use covariance='ranks', or bc.fit_mle."
        ]

    def positions(self, layout: Layout, rows: Records) -> tuple[Array, Array]:
        """The time and the plotting position of each point that is fitted."""
        points = self._points(layout, rows)
        return points.failed.rows.lower[points.is_fitted], points.share[points.is_fitted]

    def _points(self, layout: Layout, rows: Records) -> _Points:
        if layout.lifetime.has_parts or layout.time_scales:
            raise EngineError(
                f"{self.title} fits one family at constant stress. Use bc.fit_mps; or, for one failure mode, mark the "
                "other modes' failures as suspensions."
            )
        if np.any(rows.failed & ~(rows.exact & (rows.lower > 0))):
            raise EngineError(f"{self.title} needs exact failure times above 0, to put them in order. Use bc.fit_mle.")
        ordered = InOrder.of(layout, rows, self.title)
        failures = (ordered.rows.count * ordered.rows.failed).astype(np.int64)
        limits.check("failures to rank", failures.sum(dtype=float), limits.EXPANDED, "Use bc.fit_mle.")
        row = np.repeat(np.arange(len(failures)), failures)  # tied failures take successive ranks
        later = ordered.total_from_here(ordered.rows.count)
        units = (later + ordered.total_so_far(ordered.rows.count) - ordered.rows.count)[row]
        at_risk, failed = later[row] - (np.arange(len(row)) - np.searchsorted(row, row)), ordered.take(row)
        rank = -(units + 1) * np.expm1(-failed.total_so_far(np.log1p(1 / at_risk)))
        share = (rank - 0.3) / (units + 0.4) if self.ranks == "benard" else betaincinv(rank, units + 1 - rank, 0.5)
        is_fitted = np.ones(len(row), bool)
        if self.ties == "highest":
            is_fitted[:-1] = (np.diff(failed.rows.lower) != 0) | (np.diff(failed.sample) != 0)
        return _Points(layout, failed, share, at_risk, is_fitted, self.regress == "time")


def _natural_hessian(layout: Layout, rows: Records, theta: Array) -> Array:
    """The log-likelihood's Hessian in the natural parameters p, such as shape and scale, carried over to `theta`.

    Away from the maximum, it differs from the Hessian in `theta` by a diagonal term: the gradient times p'' / p'.
    """
    _, gradient, hessian = Likelihood.of(layout, rows)(theta)
    log_slope = layout.supports.log_slope
    with np.errstate(all="ignore"):
        correction = gradient * (log_slope(theta + _STEP) - log_slope(theta - _STEP)) / (2 * _STEP)
        return np.asarray(hessian - correction[:, :, None] * np.eye(layout.size))


@dataclass(frozen=True)
class _Points:
    """A point for each failure. Calling it gives minus half the sum of squares, with Gauss and Newton's Hessian."""

    layout: Layout
    failed: InOrder
    share: Array  # each point's plotting position
    at_risk: Array
    is_fitted: Array  # any other point has a residual of 0, but still moves the ranks after it
    in_time: bool  # whether the residuals are in log time, and not in height on the paper

    def _residuals(self, y: Array, u: list[Array]) -> Array:
        lifetime = self.layout.lifetime
        if self.in_time:
            residuals = y - lifetime.log_time_at(np.log(-np.log1p(-self.share)), u)
        else:
            residuals = paper_of(lifetime).of(lifetime, y, u) - paper_of(lifetime)(self.share)
        return np.where(self.is_fitted, residuals, 0.0)

    def _linearised(self, theta: Array) -> tuple[Array, Array]:
        """The residuals, and their slopes in `theta`, of shapes (points,) and (points, positions)."""
        rows = self.failed.rows
        at, u = partial(self._residuals, np.log(rows.lower)), self.layout.parameters_of(rows, theta)
        slopes = [(at(list(u + move[:, None])) - at(list(u - move[:, None]))) for move in _STEP * np.eye(len(u))]
        chain = self.layout.predictor.jacobian(rows.group, rows.x)
        return at(u), np.einsum("pr,rpd->rd", np.array(slopes) / (2 * _STEP), chain)

    def _by_test(self, values: Array) -> Array:
        total = np.zeros((self.failed.rows.n_tests, *values.shape[1:]))
        np.add.at(total, self.failed.rows.test, values)
        return total

    def _squares(self, vectors: Array) -> Array:
        return self._by_test(vectors[:, :, None] * vectors[:, None, :])

    def __call__(self, theta: Array) -> Derivatives:
        with np.errstate(all="ignore"):
            residuals, slopes = self._linearised(theta)
            return (
                self._by_test(-(residuals**2) / 2),
                self._by_test(-residuals[:, None] * slopes),
                -self._squares(slopes),
            )

    def select(self, keep: Array) -> _Points:
        rows, sample = self.failed
        kept = keep[rows.test]
        failed = InOrder(rows.tests(keep), sample[kept])
        return _Points(self.layout, failed, self.share[kept], self.at_risk[kept], self.is_fitted[kept], self.in_time)

    def covariance(self, theta: Array) -> Array:
        """The estimates' covariance, shape (tests, positions, positions). The least-squares formula is far too small.

        The points are not independent: the cumulative hazard from one failure to the next is exponential, with an sd of
        1 over the units at risk, and moves every later point too.
        """
        lifetime, u = self.layout.lifetime, self.layout.parameters_of(self.failed.rows, theta)
        with np.errstate(all="ignore"):
            hazard, slopes = -np.log1p(-self.share), self._linearised(theta)[1]
            mean_hazard = self.failed.total_so_far(1 / self.at_risk)
            up, down = (self._residuals(lifetime.log_time_at(np.log(hazard) + step, u), u) for step in (_STEP, -_STEP))
            influences = np.nan_to_num(slopes * ((up - down) / (2 * _STEP * mean_hazard))[:, None], posinf=0, neginf=0)
            inverse = covariance(-self._squares(slopes))
            return np.asarray(
                inverse @ self._squares(self.failed.total_from_here(influences) / self.at_risk[:, None]) @ inverse
            )
