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
        return np.array(
            [
                count,
                np.where(np.isfinite(gap), a[1] + share * gap, a[1] + b[1]),
                a[2] + b[2] + gap * gap * a[0] * share,
            ]
        )


def mean_and_error(moments: Array) -> Array:
    """The mean and its Monte Carlo error, along a new last axis."""
    count, mean, squares = moments
    with np.errstate(all="ignore"):
        return np.stack([np.where(count > 0, mean, np.nan), np.sqrt(squares / (count - 1) / count)], axis=-1)
