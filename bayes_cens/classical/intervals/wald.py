"""Standard errors of derived quantities by the delta method, and the intervals built on them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import expit, log_expit, ndtr, ndtri

from ..._util.arguments import Array
from ...lifetimes import UNIT, Lifetime
from ...lifetimes.papers import WEIBULL, paper_of
from ...model.layout import Layout
from ...numerics.curvature import covariance
from ...numerics.differences import differences
from ...quantities.estimands import Estimand

# For each probability paper, the log-density and the survival function of the standardized variable z.
_STANDARD: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "Weibull": (lambda z: z - np.exp(z), lambda z: np.exp(-np.exp(z))),
    "lognormal": (lambda z: -(z**2 + np.log(2 * np.pi)) / 2, lambda z: ndtr(-z)),
    "log-logistic": (lambda z: log_expit(z) + log_expit(-z), lambda z: expit(-z)),
    "Fréchet": (lambda z: -z - np.exp(-z), lambda z: -np.expm1(-np.exp(-z))),
}
_STANDARD |= {  # a linear time axis leaves z as it is
    "normal": _STANDARD["lognormal"],
    "smallest extreme value": _STANDARD["Weibull"],
    "logistic": _STANDARD["log-logistic"],
}


def difference_steps(layout: Layout, hessian: Array) -> Array:
    """Steps for finite differences: small against both the parameter's scale and the likelihood's width."""
    with np.errstate(all="ignore"):
        width = 1 / np.sqrt(-np.einsum("...jj->...j", hessian))  # 0 for a parameter on a bound
        return np.asarray(np.fmin(1e-4 * layout.scale, np.where(width == 0, np.inf, 1e-2 * width)))


def expand(estimand: Estimand, active: Array, theta: Array, steps: Array, order: int) -> tuple[Array, Array, Array]:
    """The linked value, and its gradient and (for order 2) Hessian over the `active` positions."""
    if estimand.position is not None:
        return estimand.linked(theta), np.ones((len(theta), 1)), np.zeros((len(theta), 1, 1))
    return differences(estimand.linked, active, theta, steps, order)


def linked_error(layout: Layout, estimand: Estimand, theta: Array, hessian: Array, cov: Array) -> tuple[Array, Array]:
    """The estimand on its link scale (log or logit), and its standard error there, for each test."""
    active = estimand.positions(layout)
    value, gradient, _ = expand(estimand, active, theta, difference_steps(layout, hessian), 1)
    with np.errstate(invalid="ignore"):
        return value, np.sqrt(np.einsum("ni,nij,nj->n", gradient, cov[:, active[:, None], active], gradient))


def ellipsoid_points(layout: Layout, estimand: Estimand, theta: Array, hessian: Array, prob: float) -> Array:
    """The two points of one test's Wald region at which an estimand is, to first order, least and greatest."""
    active, steps = estimand.positions(layout), difference_steps(layout, hessian)
    gradient = expand(estimand, active, theta[None], steps[None], 1)[1][0]
    direction = covariance(hessian)[:, active] @ gradient
    with np.errstate(all="ignore"):
        step = np.nan_to_num(ndtri((1 + prob) / 2) * direction / np.sqrt(gradient @ direction[active]))
    return np.array([theta - step, theta + step])


def within_range(estimand: Estimand, limits: Array) -> Array:
    return np.asarray(np.clip(limits, *estimand.from_link(np.array([-np.inf, np.inf]))))


def wald_limits(layout: Layout, estimand: Estimand, value: Array, error: Array, prob: float, interval: str) -> Array:
    """(tests, 2) limits, from the linked value and its error.

    "wald" limits are symmetric on the natural scale, and cut to the quantity's range. Others are symmetric on the
    linked scale, except that "wald-standardized" ones for a derived probability use the standardized variable.
    """
    half = ndtri((1 + prob) / 2) * error[:, None] * [-1, 1]
    if interval == "wald-standardized" and estimand.support == UNIT and estimand.position is None:
        return _through_standardized_variable(layout.lifetime, value[:, None], half)
    if interval != "wald":
        return estimand.from_link(value[:, None] + half)
    natural = estimand.from_link(value)[:, None]
    with np.errstate(all="ignore"):
        return within_range(estimand, natural + half * estimand.slope(natural))


def _through_standardized_variable(lifetime: Lifetime, logit: Array, logit_change: Array) -> Array:
    """Limits of a reliability R, symmetric in its height z on probability paper.

    For a log-location-scale family, z = (log t - mu) / sigma. The delta method gives dz = -R (1 - R) / f(z) d logit(R),
    where f is the density of z.
    """
    papers = {paper_of(leaf.lifetime) for leaf in lifetime.leaves}
    paper = papers.pop() if len(papers) == 1 else WEIBULL
    log_density, survival = _STANDARD[paper.name]
    with np.errstate(all="ignore"):
        log_failed, log_surviving = log_expit(-logit), log_expit(logit)
        z = paper.height(log_failed, log_surviving)
        return survival(z - logit_change * np.exp(log_failed + log_surviving - log_density(z)))
