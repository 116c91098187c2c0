"""Pointwise confidence bands along a curve, which agree with the printed limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ..._util.arguments import Array
from ...quantities.curves import Gathered
from ...quantities.estimands import Estimand
from .fitted import MOST_PROFILED, Fitted
from .profile import Profile, searchable
from .search import points_to_draw
from .wald import ellipsoid_points

_FIRST_KNOTS = 5
_UNSEEN_WIDENING = 0.01
_MANY_FAILURES = 500  # for each parameter; the confidence region is then an ellipsoid to within a line's width


def band(fit: Fitted, estimands: Sequence[Estimand], prob: float) -> Array:
    """The lower limit, the estimate and the upper limit, shape (3, estimands)."""
    has_fine_baseline = np.count_nonzero(fit.problem.layout.in_series) > MOST_PROFILED
    # Under Kijima's models each expected number of repairs needs a numerical solution, too slow to profile many times.
    is_kijima = fit.problem.layout.lifetime.effectiveness is not None
    if estimands[0].effects or "profile" not in fit.method.intervals or has_fine_baseline or is_kijima:
        lower, upper = fit.limits(estimands, prob, "wald-log").T
        return np.array([lower, fit.estimated(list(estimands)).estimate, upper])
    points = _points_of_the_band(fit, estimands, prob)
    with np.errstate(all="ignore"):
        values = Gathered.of(estimands).rows(lambda curve: curve.values(points))
    return np.array([np.fmin.reduce(values, axis=1), values[:, 0], np.fmax.reduce(values, axis=1)])


def _points_of_the_band(fit: Fitted, estimands: Sequence[Estimand], prob: float) -> Array:
    """The estimate, and the points of the confidence region that give some of the estimands' profile limits.

    The curve of each such point touches the band's edge, and stays near it on either side. So limits are computed
    halfway between others only while that still widens the band.
    """
    knots = np.linspace(0, len(estimands) - 1, _FIRST_KNOTS).round().astype(int)
    if fit.problem.layout.in_series.any():
        knots = np.union1d(knots, _steps(fit, estimands))
    region = _Region(fit, prob)
    by_knot = {k: region.limiting_points(estimands[k]) for k in knots.tolist()}
    points = np.vstack([fit.theta, *by_knot.values()])
    gaps = list(pairwise(knots.tolist()))
    while gaps:
        first, last = gaps.pop()
        if (middle := (first + last) // 2) > first:
            share = (middle - first) / (last - first)
            by_knot[middle] = region.limiting_points(
                estimands[middle], (1 - share) * by_knot[first] + share * by_knot[last]
            )
            points = np.vstack([points, by_knot[middle]])
            with np.errstate(all="ignore"):
                linked = np.arcsinh(estimands[middle].linked(points))  # so that neither edge outweighs the other
                widens = np.ptp(linked) > (1 + _UNSEEN_WIDENING) * np.ptp(linked[:-2])
            gaps += [(first, middle), (middle, last)] if widens else []
    return points


def _steps(fit: Fitted, estimands: Sequence[Estimand]) -> Array:
    """The index at which each constant piece of the curve begins. Each piece of a hazard needs separate limits."""
    values = Gathered.of(estimands).rows(lambda curve: curve.values(fit.theta[None]))[:, 0]
    is_level = np.isclose(values[1:], values[:-1], rtol=1e-9, atol=0)
    return np.flatnonzero(is_level & ~np.append(False, is_level[:-1]))


@dataclass(frozen=True)
class _Region:
    """A fit's likelihood-ratio confidence region. The estimands of one group share the profile's set-up."""

    fit: Fitted
    prob: float
    _profiles: dict[tuple[int, ...] | None, Profile] = field(default_factory=dict)

    def limiting_points(self, estimand: Estimand, near: Array | None = None) -> Array:
        """The values of `theta` at the estimand's two limits, shape (2, positions). `near` may lie close to them."""
        fit, layout = self.fit, self.fit.problem.layout
        failures = fit.problem.rows.failures_by_group(layout.n_groups)[list(estimand.groups or ())]
        has_many = failures.min() >= _MANY_FAILURES * len(estimand.positions(layout))
        if has_many and not (layout.integrates or fit.sandwich):
            return ellipsoid_points(layout, estimand, fit.theta, fit.optimum.hessian[0], self.prob)
        if estimand.groups not in self._profiles:
            self._profiles[estimand.groups] = Profile.of(layout, fit.scored, fit.optimum, estimand, copies=2)
        profile = self._profiles[estimand.groups].of_another(searchable(estimand), layout.size)
        points, root = np.tile(fit.theta, (2, 1)), fit.root_at_limits(estimand, self.prob)
        points[:, profile.positions] = points_to_draw(
            profile, root, None if near is None else near[:, profile.positions]
        )
        return points
