"""Rank regression: least squares on probability paper, with Johnson's (1964) ranks adjusted for suspensions.

A threshold is the one that makes the points straightest: it minimises the squared errors in the paper's height, and so
maximises the correlation. Errors in log time could not choose it, since they all shrink as the threshold falls.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import betaincinv

from ... import limits
from ..._util.arguments import Array, choice
from ...data.records import Records
from ...data.time_zero import AT_ONCE
from ...errors import EngineError
from ...formulas import log1mexp
from ...lifetimes import Lifetime
from ...lifetimes.papers import paper_of
from ...likelihood.likelihood import Likelihood
from ...model.layout import Layout
from ...numerics.curvature import covariance, is_on_a_ridge
from ...numerics.newton import Derivatives, Holding, Objective, Optima, Status, maximise
from ..search.bounds import Bounds, held_on_bounds, maximise_within
from ..search.existence import NoMaximumReason
from ..search.maxima import Maxima
from ..search.starts import SampleSummary, composed_starts, starting_points
from .method import WALD, Method
from .samples import InOrder

_STEP = 1e-5  # of an unconstrained parameter, or a log hazard, for a slope
_NEARER = 1e-3  # one start's gap from the threshold to the first failure, as a share of the next smallest
_POLISHING_STEPS = 3


@dataclass(frozen=True)
class RankRegression(Method):
    name, title, objective, optimum = "rank", "Rank regression", "rank regression", "solution"
    intervals, for_few_failures = (*WALD, "boot-p", "boot-t"), "boot-t"
    at_a_bound = "The probability plot is straightest with no threshold, or a negative one. Fit the family without one."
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
        paper = paper_of(layout.lifetime)
        time = "time" if paper.is_linear else "log(time - threshold)" if layout.lifetime.thresholds else "log time"
        axes = time if self.regress == "time" else f"height on {paper.name} paper"
        threshold = "; the threshold gives the best correlation" if _threshold_positions(layout) else ""
        ranks = "exact median ranks" if self.ranks == "median" else "Benard's median ranks"
        ties = " (only the highest of tied failures)" if self.ties == "highest" else ""
        errors = " and Fisher-matrix errors" if self.covariance == "fisher" else ""
        return f"{self.title} of {axes}, with {ranks}{ties}{errors}{threshold}"

    def search(self, layout: Layout, rows: Records) -> Maxima:
        points, summary = self._points(layout, rows), SampleSummary.of(rows, layout.n_groups)
        starts = composed_starts(layout, rows) if layout.lifetime.thresholds else starting_points(layout, summary)
        why = np.full(summary.failures.shape, NoMaximumReason.TOO_FEW_TIMES)
        if bounds := _bounds(layout, rows):
            heights = replace(points, in_time=False)
            best = _best(heights, [*starts, _next_to_the_failure(starts[0], bounds)], layout.scale, bounds)
            if rows.n_tests == 1:  # a resample needs no sixth digit
                _polish(best, heights, bounds)
            best.status[heights.are_too_few(starts[1])] = Status.NO_MAXIMUM  # any threshold would fit them as well
            at_a_failure = bounds.at_upper_bound(best.theta).any(axis=1) & (best.status == Status.MAXIMUM)
            best.status[at_a_failure], why[at_a_failure] = Status.NO_MAXIMUM, NoMaximumReason.STRAIGHTEST_AT_A_FAILURE
            _refit_at_the_thresholds(best, points)
        else:
            best = _best(points, starts, layout.scale, None)
        best.hessian = self._hessian(layout, rows, points, best.theta)
        is_empty = summary.failures == 0
        why = np.where(is_empty.any(axis=1, keepdims=True), NoMaximumReason.NO_FAILURES * is_empty, why)
        return Maxima.unrivalled(best, starts[0], why * (best.status != Status.MAXIMUM)[:, None])

    def at(self, layout: Layout, rows: Records, theta: Array, likelihood: Objective) -> tuple[Array, Array]:
        points = self._points(layout, rows)
        return points(theta)[0], self._hessian(layout, rows, points, theta)

    def _hessian(self, layout: Layout, rows: Records, points: _Points, theta: Array) -> Array:
        """Minus the inverse of the estimates' covariance."""
        bounds = _bounds(layout, rows)
        if self.covariance == "fisher":
            return held_on_bounds(_natural_hessian(layout, rows, theta), theta, bounds)
        is_held = bounds.holds(theta) if bounds else np.zeros(theta.shape, bool)
        return held_on_bounds(-covariance(-points.covariance(theta, is_held)), theta, bounds)

    def for_bootstrap(self, layout: Layout, rows: Records, fit: Optima) -> tuple[Method, Optima]:
        """Use covariance="ranks": under heavy censoring, many resamples have no positive definite Fisher matrix."""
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

    def wald_cautions(self, layout: Layout) -> list[str]:
        if not _threshold_positions(layout):
            return []
        return [
            "With an estimated threshold, the Wald limits of a rank regression are too narrow, and the threshold's "
            "limits can lie past the first failure. Compare them with interval='boot-p', or use bc.fit_mps or "
            "bc.fit_bayes."
        ]

    def positions(self, layout: Layout, rows: Records) -> tuple[Array, Array]:
        """The time and the plotting position of each point that is fitted."""
        points = self._points(layout, rows)
        return points.failed.rows.lower[points.is_fitted], points.share[points.is_fitted]

    def _points(self, layout: Layout, rows: Records) -> _Points:
        if _family(layout).has_parts or layout.time_scales:
            raise EngineError(
                f"{self.title} fits only one family, with or without a threshold, at constant stress. Use bc.fit_mps; "
                "or, for one failure mode, mark the other modes' failures as suspensions."
            )
        is_linear = paper_of(layout.lifetime).is_linear
        is_negative = (rows.upper <= AT_ONCE) & ~rows.exact & layout.lifetime.may_be_negative  # ranked, but not fitted
        if np.any(rows.failed & ~is_negative & ~(rows.exact & ((rows.lower > 0) | is_linear))):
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
        return _Points(layout, failed, share, at_risk, is_fitted & failed.rows.exact, self.regress == "time")


def _family(layout: Layout) -> Lifetime:
    """The family, if the lifetime only adds a threshold to one. Otherwise the lifetime itself."""
    lifetime, leaf = layout.lifetime, layout.lifetime.leaves[0]
    adds_a_threshold = len(leaf.thresholds) == 1 and len(lifetime.specs) == len(leaf.slots) + 1
    family: Lifetime = leaf.lifetime if adds_a_threshold and len(lifetime.leaves) == 1 else lifetime
    return family


def _threshold_positions(layout: Layout) -> list[int]:
    return [i for i, (j, _) in enumerate(layout.owners) if j in layout.lifetime.thresholds]


def _bounds(layout: Layout, rows: Records) -> Bounds | None:
    """A free threshold lies between 0 and the first failure. Unlike the likelihood, the squares have no corners."""
    bounds = Bounds.of(layout, rows)
    return bounds and replace(bounds, corners=np.full((rows.n_tests, 1), np.inf))


def _next_to_the_failure(start: Array, bounds: Bounds) -> Array:
    """A further start, with each threshold much nearer its first failure. The correlation may have a peak there."""
    with np.errstate(invalid="ignore"):
        nearer = bounds.upper_bounds - _NEARER * (bounds.upper_bounds - start)
    return np.where(np.isfinite(bounds.upper_bounds), nearer, start)


def _best(points: _Points, starts: list[Array], scale: Array, bounds: Bounds | None) -> Optima:
    """For each test, the least sum of squares that is reached from any of the starts."""
    best = Optima.at(starts[0], Status.NO_MAXIMUM)
    for start in starts:
        optima = maximise_within(points, start, scale, bounds)
        better = (optima.status == Status.MAXIMUM) & (optima.value > best.value) & ~is_on_a_ridge(optima.hessian)
        best.put(better, optima.take(better))
    return best


def _polish(best: Optima, points: _Points, bounds: Bounds) -> None:
    """Take a few more steps. With a threshold, each step gains only one digit, so the search stops short."""
    for _ in range(_POLISHING_STEPS):
        again = _best(points, [best.theta], points.layout.scale, bounds.with_active_as_at(best.theta))
        is_kept = (best.status == Status.MAXIMUM) & (again.status == Status.MAXIMUM)
        best.theta[is_kept] = again.theta[is_kept]


def _refit_at_the_thresholds(best: Optima, points: _Points) -> None:
    """Fit the other parameters by least squares in time, with each threshold held at its estimate."""
    layout, found = points.layout, best.status == Status.MAXIMUM
    others = np.setdiff1d(np.arange(layout.size), _threshold_positions(layout))
    if points.in_time and found.any():
        theta = best.theta[found]
        line = maximise(Holding(points.select(found), theta, others), theta[:, others], layout.scale[others])
        theta[:, others] = line.theta
        best.theta[found], best.value[found], best.status[found] = theta, line.value, line.status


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
    in_time: bool  # whether the residuals are along the paper's time axis, and not in its height

    def _residuals(self, y: Array, u: list[Array]) -> Array:
        """Each point's residual. `y` is log(time - threshold), and `u` holds the family's parameters."""
        family, paper = _family(self.layout), paper_of(self.layout.lifetime)
        if self.in_time and not paper.is_linear:
            residuals = y - family.log_time_at(np.log(-np.log1p(-self.share)), u)
        else:
            residuals = paper.of(family, y, u) - paper(self.share)
            if self.in_time:  # t = mu + sigma x height, even where that is negative
                residuals = residuals * np.exp(u[1]) / self._time_unit
        return np.where(self.is_fitted, residuals, 0.0)

    @cached_property
    def _time_unit(self) -> Array:
        """For each point, the range of its test's failure times, which keeps the residuals free of the time unit."""
        rows = self.failed.rows
        first, last = np.full(rows.n_tests, np.inf), np.zeros(rows.n_tests)
        np.minimum.at(first, rows.test, rows.lower)
        np.maximum.at(last, rows.test, rows.lower)
        return np.asarray(np.where(last > first, last - first, last)[rows.test])

    def _arguments(self, theta: Array) -> tuple[Array, list[Array]]:
        """The arguments of `_residuals`."""
        y, u = np.log(self.failed.rows.lower), self.layout.parameters_of(self.failed.rows, theta)
        return (y + log1mexp(u[-1] - y), u[:-1]) if self.layout.lifetime.thresholds else (y, u)

    def _linearised(self, theta: Array) -> tuple[Array, Array]:
        """The residuals, and their slopes in `theta`, of shapes (points,) and (points, positions)."""
        rows, (y, u) = self.failed.rows, self._arguments(theta)
        at = partial(self._residuals, y)
        slopes = [(at(list(u + move[:, None])) - at(list(u - move[:, None]))) for move in _STEP * np.eye(len(u))]
        if self.layout.lifetime.thresholds:  # by the chain rule, since a step in the threshold could pass a failure
            by_log_threshold = -np.exp(self.layout.parameters_of(rows, theta)[-1] - y)
            slopes.append((self._residuals(y + _STEP, u) - self._residuals(y - _STEP, u)) * by_log_threshold)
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
            gradient, hessian = self._by_test(-residuals[:, None] * slopes), -self._squares(slopes)
            # The curvature of exp(log threshold). Without it, the search crawls toward a threshold of 0.
            i = _threshold_positions(self.layout)
            hessian[:, i, i] += np.minimum(gradient[:, i], 0)
            return self._by_test(-(residuals**2) / 2), gradient, hessian

    def are_too_few(self, theta: Array) -> Array:
        """For each test, whether its distinct points are too few to determine every position."""
        with np.errstate(all="ignore"):
            return is_on_a_ridge(-self._squares(self._linearised(theta)[1]))

    def select(self, keep: Array) -> _Points:
        rows, sample = self.failed
        kept = keep[rows.test]
        failed = InOrder(rows.tests(keep), sample[kept])
        return _Points(self.layout, failed, self.share[kept], self.at_risk[kept], self.is_fitted[kept], self.in_time)

    def covariance(self, theta: Array, is_held: Array) -> Array:
        """The estimates' covariance, shape (tests, positions, positions). The least-squares formula is far too small.

        The points are not independent: the cumulative hazard from one failure to the next is exponential, with an sd of
        1 over the units at risk, and moves every later point too. A position that `is_held` at a bound is taken as
        known, and gets a variance of 1 in place of none.
        """
        held = is_held[:, :, None] * np.eye(self.layout.size)
        with np.errstate(all="ignore"):
            hazard, slopes = -np.log1p(-self.share), self._linearised(theta)[1] * ~is_held[self.failed.rows.test]
            mean_hazard = self.failed.total_so_far(1 / self.at_risk)
            moved = (replace(self, share=-np.expm1(-hazard * np.exp(step))) for step in (-_STEP, _STEP))
            up, down = (points._residuals(*self._arguments(theta)) for points in moved)
            influences = np.nan_to_num(slopes * ((up - down) / (2 * _STEP * mean_hazard))[:, None], posinf=0, neginf=0)
            inverse = covariance(-self._squares(slopes) - held)
            middle = self._squares(self.failed.total_from_here(influences) / self.at_risk[:, None]) + held
            return np.asarray(inverse @ middle @ inverse)
