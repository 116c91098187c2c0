"""Importance weights: how many draws they are worth, and how heavy their tail is. Draws lie along the last axis."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.arguments import Array

PARETO_LIMIT = 0.7
_LEAST_DRAWS = 25
_LEVEL = 1e-6  # a range of log weights that leaves no tail to fit
_PRIOR_DRAWS, _PRIOR_SHAPE = 10, 0.5  # a weak prior on k, as ArviZ has it
_EVEN = 10  # times an equal share


def array_stats() -> Any:
    """ArviZ's statistics on plain arrays, imported when first needed."""
    from arviz_stats.base import array_stats

    return array_stats


def normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def effective_size(log_weights: Array) -> Any:
    """1 / sum(w^2) for the normalised weights w; 0 if no weight is positive, or one is infinite."""
    with np.errstate(invalid="ignore"):
        weights = normalised(log_weights)
    return np.fmax(1 / np.vecdot(weights, weights), 0)


def pareto_k(log_weights: Array) -> Any:
    """The shape of the weights' tail, by Zhang and Stephens' fit. Above 0.7, a few draws carry the estimate."""
    if (n := log_weights.shape[-1]) < _LEAST_DRAWS:
        return np.full(log_weights.shape[:-1], np.inf)[()]
    size = min(n // 5, int(3 * np.sqrt(n)))
    largest = np.sort(np.partition(log_weights, -size - 1)[..., -size - 1 :])
    top = largest[..., -1:]
    with np.errstate(all="ignore"):
        k = _shape_of(np.exp(largest[..., 1:] - top) - np.exp(largest[..., :1] - top))
        if not np.isfinite(k).all():  # on ties, as from a chain that repeats a draw, or if nearly all underflow
            k = np.where(np.isfinite(k), k, np.where(normalised(log_weights).max(axis=-1) < _EVEN / n, 0.0, np.inf))
        return np.where(top[..., 0] - largest[..., 1] < _LEVEL, 0.0, k)[()]


def _shape_of(excess: Array) -> Array:
    """The shape k of a generalised Pareto fit to the sorted `excess`, by averaging over a grid of its scale."""
    n = excess.shape[-1]
    n_grid, quartile = 30 + int(np.sqrt(n)), excess[..., [int(n / 4 - 0.5)]]
    grid = 1 / excess[..., -1:] + (1 - np.sqrt(n_grid / (np.arange(n_grid) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-grid[..., None] * excess[..., None, :]).mean(axis=-1)
    best = np.vecdot(grid, normalised(n * (np.log(-grid / shapes) - shapes - 1)))
    k = (np.log1p(-best[..., None] * excess).sum(axis=-1) + _PRIOR_DRAWS * _PRIOR_SHAPE) / (n + _PRIOR_DRAWS)
    return np.where(quartile[..., 0] > excess[..., 0], k, np.nan)


def smoothed(log_weights: Array) -> tuple[Array, float]:
    """One sample's Pareto-smoothed log weights, and `pareto_k`."""
    if (k := float(pareto_k(log_weights))) in (0, np.inf):
        return log_weights, k
    with np.errstate(all="ignore"):
        result, _ = array_stats().psislw(-np.maximum(log_weights - log_weights.max(), -1e4))  # ArviZ negates its input
    return result if np.isfinite(result).all() else log_weights, k


def resample(weights: Array, size: int, offset: float = 0.5) -> Array:
    """Systematic resampling. Copies stay side by side, so ArviZ's effective size still sees them."""
    return np.minimum(np.searchsorted(np.cumsum(weights), (np.arange(size) + offset) / size), len(weights) - 1)
