"""Running counts, means and sums of squared deviations, stacked in that order. They do not grow with a study."""

from __future__ import annotations

import numpy as np

from .._util.arguments import Array


def of(values: Array) -> Array:
    """The moments over the first axis, leaving out NaN."""
    present = ~np.isnan(values)
    count = present.sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.where(present, values, 0).sum(axis=0) / np.maximum(count, 1)
        return np.array([count, mean, np.where(present, (values - mean) ** 2, 0).sum(axis=0)])


def merged(a: Array, b: Array) -> Array:
    """Two sets of moments as one (Chan's update). An infinite value makes the mean infinite."""
    count = a[0] + b[0]
    with np.errstate(all="ignore"):
        share, gap = b[0] / np.maximum(count, 1), b[1] - a[1]
        mean = np.where(np.isfinite(gap), a[1] + share * gap, a[1] + b[1])
        return np.array([count, mean, a[2] + b[2] + gap * gap * a[0] * share])


def mean_and_error(moments: Array) -> Array:
    """The mean and its Monte Carlo error, along a new last axis."""
    count, mean, squares = moments
    with np.errstate(all="ignore"):
        return np.stack([np.where(count > 0, mean, np.nan), np.sqrt(squares / (count - 1) / count)], axis=-1)


def sd_and_error(first: Array, second: Array, third: Array) -> Array:
    """The sd of x and its Monte Carlo error, along a new last axis, from the moments of x, x^2 and x^3.

    By the delta method, the error is sd((x - mean)^2) / (2 sd(x) sqrt(n)). It does not assume that x is normal.
    """
    count, mean, squares = first
    with np.errstate(all="ignore"):
        sd = np.where(count > 1, np.sqrt(squares / (count - 1)), np.nan)
        covariance = np.where(third[0] == count, third[1] - mean * second[1], np.nan)  # of x^2 and x
        variance = second[2] / count - 4 * mean * covariance + 4 * mean**2 * squares / count  # of (x - mean)^2
        return np.stack([sd, np.where(sd == 0, 0, np.sqrt(np.maximum(variance, 0) / count) / (2 * sd))], axis=-1)
