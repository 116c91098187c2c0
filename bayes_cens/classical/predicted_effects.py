"""Predictions for the batches that were tested, from a maximum-likelihood fit.

An effect is predicted by its mean given its batch's data. Its error has two parts: its variance given those data, and
the error that it inherits from the estimated parameters.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._util.arguments import Array
from ..likelihood.effects.integrand import Batches
from ..likelihood.effects.marginal import Marginal
from ..model.layout import Layout

_STEP = 0.01  # in standard errors, for central differences


class Predicted(NamedTuple):
    """The estimates followed by the effects, and the covariance of their errors."""

    layout: Layout
    theta: Array
    cov: Array

    @classmethod
    def of(cls, marginal: Marginal, theta: Array, cov: Array) -> Predicted:
        layout, cov = marginal.layout, np.nan_to_num(cov)  # an sd of 0 has no error, and leaves no effects
        size, batches = layout.size, marginal.batches(theta[None])
        effects, slopes = batches.effects, batches.effects_slopes
        by_term = np.arange(effects.size).reshape(effects.shape).T.ravel()
        passed_on = np.vstack([np.eye(size), slopes.reshape(-1, size)[by_term]])
        whole = passed_on @ cov @ passed_on.T
        whole[size:, size:] += block_diag(*batches.effects_cov)[np.ix_(by_term, by_term)]
        return cls(layout.with_effects, np.append(theta, effects.T), whole)


def draws_with_effects(marginal: Marginal, theta: Array, cov: Array, size: int, rng: np.random.Generator) -> Array:
    """Large-sample normal draws of the estimates, each followed by a draw of the effects given their batches' data.

    An effect is drawn from the model's own family of effects, shifted and scaled to its mean and variance given the
    data. That is exact for a conjugate gamma frailty, whose log is far from normal in a batch with few failures. The
    shift follows the estimates to first order.
    """
    family = marginal.layout.effect_distribution

    def matched(batches: Batches) -> tuple[Array, Array]:
        return family.matching(batches.effects, _variances(batches))

    axes = _principal_axes(np.nan_to_num(cov)).T
    above, below = (
        np.array([matched(marginal.batches(theta[None] + step * axis))[0] for axis in axes]) for step in (_STEP, -_STEP)
    )
    batches, errors = marginal.batches(theta[None]), rng.standard_normal((size, len(axes)))
    shift, sd = matched(batches)
    shifts = shift + np.tensordot(errors, np.nan_to_num(above - below) / (2 * _STEP), 1)
    effects = shifts + family.quantile_at(_correlated_scores(batches, size, rng), sd)
    return np.hstack([theta + errors @ axes, effects.swapaxes(1, 2).reshape(size, -1)])


def _principal_axes(cov: Array) -> Array:
    """A square root of each covariance matrix. Each column is one standard deviation along a principal axis."""
    variances, axes = np.linalg.eigh(cov)
    return np.asarray(axes * np.sqrt(np.maximum(variances, 0.0))[..., None, :])


def _variances(batches: Batches) -> Array:
    return np.asarray(np.maximum(np.diagonal(batches.effects_cov, axis1=1, axis2=2), 0.0))


def _correlated_scores(batches: Batches, size: int, rng: np.random.Generator) -> Array:
    """Standard normal scores, correlated as each batch's effects are given its data, shape (size, batches, effects)."""
    sds = np.sqrt(_variances(batches))
    root = _principal_axes(batches.effects_cov) / np.where(sds > 0, sds, 1.0)[:, :, None]
    return np.asarray(np.einsum("bij,nbj->nbi", root, rng.standard_normal((size, *sds.shape))))
