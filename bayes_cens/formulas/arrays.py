"""The operations that NumPy and SciPy lack, on arrays. Callers silence floating-point warnings."""

from __future__ import annotations

import math

import numpy as np
from scipy import special as sc

from .._util.arguments import Array

_TINY = 1e-290


def log1mexp(x: Array) -> Array:
    # Accurate at both ends without a branch. Subtracting from 0.0 gives x = 0 the right sign.
    return -np.log1p(1 / np.expm1(0.0 - x))


def log_cdf(h: Array, hazard: Array) -> Array:
    # The second term is a lower bound that is exact where exp(h) underflows.
    return np.fmax(-np.log1p(1 / np.expm1(hazard)), h - 0.5 * hazard)


def flip(h: Array, hazard: Array, log_cdf: Array) -> Array:
    return np.fmax(np.log(-log_cdf), -hazard)


def log_gamma(upper: bool, log_a: Array, log_x: Array) -> Array:
    """log Q(a, x) or log P(a, x), from whichever of the two is small."""
    log_a, log_x = np.broadcast_arrays(log_a, log_x)
    shape = log_a.shape
    a, log_x = np.exp(log_a).ravel(), log_x.ravel()
    x = np.exp(log_x)
    small = np.log(sc.gammainc(a, x))
    deep = np.flatnonzero((small < math.log(_TINY)) | (x < _TINY))
    if deep.size:
        b, z = a[deep], x[deep]
        small[deep] = b * log_x[deep] - z - sc.gammaln(b + 1) + _log_lower_series(b, z)
    from_q = (small > -0.1) & (x >= _TINY)
    if from_q.any():
        small[from_q] = _log_upper_gamma(a[from_q], x[from_q])
    return np.where(from_q == upper, small, log1mexp(small)).reshape(shape)


def _log_lower_series(a: Array, x: Array) -> Array:
    """log 1F1(1; a + 1; x), far below the mean. It is a continued fraction, as the series is slow at a vast shape."""
    fraction = np.zeros_like(x)
    for k in range(12, 0, -1):
        fraction = (a + k - 1) * x / (a + 2 * k - 1 + k * x / (a + 2 * k - fraction))
    return np.asarray(-np.log1p(-fraction / a))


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


def mills(x: Array) -> Array:
    return math.sqrt(2 / math.pi) / sc.erfcx(x * -math.sqrt(0.5))


def polygamma(x: Array, order: float) -> Array:
    return (-1) ** int(order + 1) * math.factorial(int(order)) * sc.zeta(order + 1, x)
