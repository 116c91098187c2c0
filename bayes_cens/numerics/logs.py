"""Arithmetic on logarithms that keeps its digits in the tails."""

from __future__ import annotations

import numpy as np

from .._util.arguments import Array


def log_sum(terms: Array, weights: Array | None = None) -> Array:
    """SciPy's `logsumexp` over the last axis, at a tenth of its cost on small arrays. Any weights are positive."""
    if terms.shape[-1] == 1 and weights is None:
        return terms[..., 0]
    top = np.nan_to_num(terms.max(axis=-1), neginf=0.0)
    scaled = np.exp(terms - top[..., None])
    return np.asarray(top + np.log(scaled.sum(axis=-1) if weights is None else np.vecdot(scaled, weights)))


def log_hazard_of(log_cdf: Array, log_sf: Array) -> Array:
    """The log cumulative hazard, from whichever tail probability is the accurate one."""
    with np.errstate(all="ignore"):
        small = np.where(log_cdf < -36, log_cdf, np.log(-np.log1p(-np.exp(log_cdf))))
        return np.where(log_cdf < -1, small, np.log(-log_sf))
