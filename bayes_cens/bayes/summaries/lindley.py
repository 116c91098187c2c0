"""Posterior means by Lindley's approximation, an expansion about the MLE whose error is of order 1 / n².

With L the log-likelihood, rho the log-prior and S the inverse of the observed information, all at the MLE,

    E[g] = g + sum_ij (g_ij / 2 + g_i rho_j) S_ij + sum_ijkl L_ijk S_ij S_kl g_l / 2.

Papers write this in the natural parameters. Its value is the same in any other coordinates, provided that rho includes
the Jacobian, so here it is worked out in `theta`. The derivatives are taken along axes in which S is the identity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._util.arguments import Array
from ...numerics.curvature import covariance
from ...quantities.estimands import Estimand
from ..log_posterior import LogPosterior
from ..sample import Sample
from .expansion import with_derivatives
from .losses import Estimate, Plain, SquaredError

LINDLEY_MLE = "lindley_mle"  # the key of the MLE in a sample's `info`
MOST_ERROR = 0.25  # the largest distance from the estimate by the draws, in posterior sds
INACCURATE = f"Lindley's approximation is over {MOST_ERROR} posterior sd from the estimate by importance sampling"
_UNDEFINED = "Lindley's approximation to the expectation is not a positive number"
_STEP = 0.003  # of central differences, in standard errors
_WITHIN_ONE_SD = 0.6827  # of a normal


@dataclass(frozen=True, eq=False)
class Lindley:
    sample: Sample  # from the exact posterior, to measure the approximation's error
    points: Array  # the MLE, then a step up each axis, then a step down each
    shift: Array  # the approximate E[theta] minus the MLE, along the axes

    @classmethod
    def at(cls, posterior: LogPosterior, mle: Array, sample: Sample) -> Lindley:
        _, score, hessian = posterior.likelihood(mle[None])
        axes = np.linalg.cholesky(covariance(hessian[0])).T
        points = mle + _STEP * np.vstack([np.zeros(len(mle)), axes, -axes])
        prior_gradient = with_derivatives(posterior)(mle[None])[1][0] - score[0]
        traces = np.array([np.trace(axes @ posterior.likelihood(point[None])[2][0] @ axes.T) for point in points[1:]])
        third_derivatives = np.subtract(*np.split(traces, 2)) / (2 * _STEP)  # sum_i L_iik for each axis k
        return cls(sample, points, axes @ prior_gradient + third_derivatives / 2)

    def _correction(self, differences: Array) -> float:
        """E[g] - g(MLE), from g - g(MLE) at each of the `points`."""
        up, down = np.split(differences[1:], 2)
        return float((up - down) @ self.shift / (2 * _STEP) + (up + down).sum() / (2 * _STEP**2))

    def value(self, loss: Plain, estimand: Estimand) -> float:
        """The Bayes estimate; NaN if the approximation makes a positive expectation negative."""
        linked = estimand.linked(self.points)
        with np.errstate(all="ignore"):
            if isinstance(loss, SquaredError):
                values = estimand.from_link(linked)
                return float(values[0] + self._correction(values - values[0]))
            logs = loss.log_integrand(estimand, linked)
            return float(loss.from_log_mean(logs[0] + np.log1p(self._correction(np.expm1(logs - logs[0]))))[0])

    def error(self, value: float, at_draws: Array, by_draws: float) -> float:
        """The distance between two estimates in posterior sds, taken as half the width of the central 68% interval."""
        sd = np.ptp(self.sample.limits(at_draws, _WITHIN_ONE_SD)[:2]) / 2
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(abs(value - by_draws) / (sd + 1e-9 * abs(by_draws) + 1e-300), nan=np.inf))

    def estimate(self, loss: Plain, estimand: Estimand, linked: Array, by_draws: float) -> Estimate:
        """The Bayes estimate. `linked` is the estimand at the draws, and `by_draws` the estimate from them."""
        if np.isnan(by_draws):
            return Estimate(np.nan, np.nan, "the loss is undefined at some values that the posterior allows")
        if np.isnan(value := self.value(loss, estimand)):
            return Estimate(np.nan, np.nan, _UNDEFINED)
        is_close = self.error(value, estimand.from_link(linked), by_draws) < MOST_ERROR
        return Estimate(
            value, 0.0, "" if is_close and estimand.support.lower <= value <= estimand.support.upper else INACCURATE
        )
