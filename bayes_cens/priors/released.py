"""Methods of the first release's priors that nothing here calls. They are kept so that programs still run."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, log_ndtr

from .._util.arguments import Array
from ..lifetimes import POSITIVE, REAL


class Form(NamedTuple):
    """A log-density in `theta`. With v = exp(theta), each value covered adds

        linear x theta - rate x v - ((theta - centre) x precision)^2 / 2 - ((v - v_centre) x v_precision)^2 / 2

    and together they add total x log(sum of v) + constant.
    """

    constant: float
    linear: Any = 0.0
    rate: float = 0.0
    centre: float = 0.0
    precision: float = 0.0
    v_centre: float = 0.0
    v_precision: float = 0.0
    total: float = 0.0


def gamma_form(self: Any, positive: bool) -> Form:
    return Form(self.shape * math.log(self.rate) - math.lgamma(self.shape), self.shape, self.rate)


def gaussian_form(self: Any, positive: bool) -> Form:
    constant = -math.log(self.sigma * math.sqrt(2 * math.pi))
    if not (positive and self.support == REAL):
        return Form(constant, centre=self.mu, precision=1 / self.sigma)
    return Form(constant - float(log_ndtr(self.mu / self.sigma)), 1.0, v_centre=self.mu, v_precision=1 / self.sigma)


def beta_gamma_form(self: Any, positive: bool) -> Form:
    weights = np.array(self.weights)
    constant = self.a0 * math.log(self.b0) - gammaln(self.a0) + gammaln(weights.sum()) - gammaln(weights).sum()
    return Form(constant, weights, self.b0, total=self.a0 - weights.sum())


def derivatives(self: Any, theta: Array, positive: bool) -> tuple[Array, Array]:
    gradient, hessian = np.zeros(theta.shape), np.zeros((*theta.shape, theta.shape[-1]))
    for factor in self.factors(range(theta.shape[-1]), POSITIVE if positive else REAL):
        factor.add_derivatives(theta, gradient, hessian)
    return gradient, hessian


def itself(self: Any, positive: bool) -> Any:
    return self


class PooledMethods:
    """Old methods of `Pooled`, whose coordinates were the standard normals, the centre and the log of the spread."""

    def hyperparameters(self: Any) -> list[float]:
        return [self.top.mu, self.top.sigma, self.spread]

    def structure(self) -> tuple[Any, ...]:
        return (type(self),)

    def hyperprior_density(self: Any, centre: Array, spread: Array) -> tuple[Array, Array]:
        _, (half_normal, _) = self.extras("", REAL).values()
        return self.top.logpdf(centre), half_normal.logpdf(spread) + math.log(2)

    def coordinates(self: Any, theta: Array, positive: bool) -> tuple[Array, Array]:
        centre = np.median(theta)
        spread = np.clip(np.median(np.abs(theta - centre)), 0.3 * self.spread, 2 * self.spread)
        start = np.array([*np.clip((theta - centre) / spread, -2, 2), centre, np.log(spread)])
        return start, np.array([*np.full(len(theta), 0.3), 0.2 * spread, 0.3])

    def graph(self, x: Any, hyper: Any, positive: bool) -> tuple[Any, Any]:
        import pytensor.tensor as pt

        centre, spread, offsets = x[-2], pt.exp(x[-1]), x[:-2]
        squares = ((centre - hyper[0]) / hyper[1]) ** 2 + (spread / hyper[2]) ** 2 + (offsets**2).sum()
        return centre + spread * offsets, x[-1] - squares / 2
