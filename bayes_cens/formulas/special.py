"""The graph's operations on NumPy arrays. Callers silence floating-point warnings."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special as sc

from .._arguments import Array

_TINY = 1e-290


def log1mexp(x: Array) -> Array:
    # Accurate at both ends without a branch. Subtracting from 0.0 gives x = 0 the right sign.
    return -np.log1p(1 / np.expm1(0.0 - x))


def _log_cdf(h: Array, hazard: Array) -> Array:
    # The second term is a lower bound that is exact where exp(h) underflows.
    return np.fmax(-np.log1p(1 / np.expm1(hazard)), h - 0.5 * hazard)


def _flip(h: Array, hazard: Array, log_cdf: Array) -> Array:
    return np.fmax(np.log(-log_cdf), -hazard)


def _log_gamma(upper: bool, log_a: Array, log_x: Array) -> Array:
    """log Q(a, x) or log P(a, x), from whichever of the two is small."""
    log_a, log_x = np.broadcast_arrays(log_a, log_x)
    shape = log_a.shape
    a, log_x = np.exp(log_a).ravel(), log_x.ravel()
    x = np.exp(log_x)
    small = np.log(sc.gammainc(a, x))
    deep = np.flatnonzero((small < math.log(_TINY)) | (x < _TINY))
    if deep.size:
        b, z = a[deep], x[deep]
        small[deep] = b * log_x[deep] - z - sc.gammaln(b + 1) + np.log(sc.hyp1f1(1, b + 1, z))
    from_q = (small > -0.1) & (x >= _TINY)
    if from_q.any():
        small[from_q] = _log_upper_gamma(a[from_q], x[from_q])
    return np.where(from_q == upper, small, log1mexp(small)).reshape(shape)


def _log_upper_gamma(a: Array, x: Array) -> Array:
    value = np.log(sc.gammaincc(a, x))
    deep = np.flatnonzero((value < math.log(_TINY)) & (x > a + 1) & np.isfinite(x))
    if deep.size:
        a, x = a[deep], x[deep]
        fraction = np.zeros_like(x)  # Legendre's continued fraction needs few terms this far out
        for k in range(24, 0, -1):
            fraction = k * (k - a) / (x + 2 * k + 1 - a - fraction)
        value[deep] = a * np.log(x) - x - sc.gammaln(a) - np.log(x + 1 - a - fraction)
    return value


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "expm1": np.expm1,
    "sin": np.sin,
    "cos": np.cos,
    "arctan": np.arctan,
    "softplus": lambda x: np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x))),
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "log1mexp": log1mexp,
    "log_cdf": _log_cdf,
    "flip": _flip,
    "select": lambda a, b, below, otherwise: np.where(a < b, below, otherwise),
    "log_ndtr": sc.log_ndtr,
    "mills": lambda x: math.sqrt(2 / math.pi) / sc.erfcx(x * -math.sqrt(0.5)),
    "ndtri_exp": sc.ndtri_exp,
    "gammaln": sc.gammaln,
    "digamma": sc.digamma,
    "trigamma": partial(sc.zeta, 2),
    "tetragamma": lambda x: -2 * sc.zeta(3, x),
    "log_gamma_p": partial(_log_gamma, False),
    "log_gamma_q": partial(_log_gamma, True),
    "gamma_slope": lambda slope, _: slope,
}
