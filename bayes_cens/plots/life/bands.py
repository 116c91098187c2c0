"""Pointwise bands along a curve, which agree with the printed limits."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from ..._util import arguments as _arguments
from ..._util.arguments import Array
from ...bayes.posterior import Posterior
from ...classical.intervals.search import points_at_root
from ...classical.intervals.wald import ellipsoid_points
from ...classical.point_fit import PointFit
from ...quantities.estimands import Estimand

type Fit = PointFit | Posterior

_FIRST_KNOTS = 5
_UNSEEN_WIDENING = 0.01
_MANY_FAILURES = 500  # for each parameter; the confidence region is then an ellipsoid to within a line's width


def band(fit: Fit, estimands: Sequence[Estimand], prob: float) -> Array:
    """Each estimand's lower limit, centre and upper limit: posterior quantiles, or the estimate with its limits."""
    prob = _arguments.probability("prob", prob)
    if isinstance(fit, Posterior):
        theta = fit.sample.flat[fit.sample.thinned(2000)]
        return np.array(
            [
                t.from_link(np.nanquantile(t.linked(theta), [(1 - prob) / 2, 0.5, (1 + prob) / 2], method="nearest"))
                for t in estimands
            ]
        ).T
    if estimands[0].effects or "profile" not in fit._method.intervals:
        limits = np.reshape([fit._limits(estimand, prob, "wald-log") for estimand in estimands], (-1, 2)).T
        theta = fit._predicted.theta if estimands[0].effects else fit.theta
        return np.array([limits[0], [estimand(theta) for estimand in estimands], limits[1]])
    points = _points_of_the_band(fit, estimands, prob)
    with np.errstate(all="ignore"):
        values = np.array([estimand(points) for estimand in estimands])
    return np.array([np.fmin.reduce(values, axis=1), values[:, 0], np.fmax.reduce(values, axis=1)])


def _points_of_the_band(fit: PointFit, estimands: Sequence[Estimand], prob: float) -> Array:
    """The estimate, and the points of the confidence region that give some of the estimands' profile limits.

    The curve of each such point touches the band's edge, and stays near it on either side. So limits are computed
    halfway between others only while that still widens the band.
    """
    knots = np.linspace(0, len(estimands) - 1, _FIRST_KNOTS).round().astype(int)
    points = np.vstack([fit.theta, *(_limiting_points(fit, estimands[k], prob) for k in knots)])
    gaps = list(pairwise(knots))
    while gaps:
        first, last = gaps.pop()
        if (middle := (first + last) // 2) > first:
            points = np.vstack([points, _limiting_points(fit, estimands[middle], prob)])
            with np.errstate(all="ignore"):
                linked = np.arcsinh(estimands[middle].linked(points))  # so that neither edge outweighs the other
                widens = np.ptp(linked) > (1 + _UNSEEN_WIDENING) * np.ptp(linked[:-2])
            gaps += [(first, middle), (middle, last)] if widens else []
    return points


def _limiting_points(fit: PointFit, estimand: Estimand, prob: float) -> Array:
    layout, rows = fit.problem.layout, fit.problem.rows
    failures = rows.failures_by_group(layout.n_groups)[list(estimand.groups or ())]
    if layout.integrates or failures.min() < _MANY_FAILURES * len(estimand.positions(layout)):
        return points_at_root(layout, fit._scored, fit._optimum, estimand, ndtri([(1 + prob) / 2]))[:, 0]
    return ellipsoid_points(layout, estimand, fit.theta, fit._optimum.hessian[0], prob)
