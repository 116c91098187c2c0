"""Generalized gamma: the Weibull at q = 1, the lognormal at q = 0, the Fréchet at q = -1 and the gamma at q = sigma.

With z = (log t - mu) / sigma, exp(q z) / q² has a gamma distribution of shape 1 / q². Every formula here is written to
be smooth through q = 0, where that shape is infinite.

Source: Prentice (1974), Biometrika 61. The expansion for a small q is Temme's (1979), SIAM Journal on Mathematical
Analysis 10.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import gammaln, log_ndtr

from ...formulas.tracing import differenced, log_gammainc, log_gammaincc, log_hazard_from_tail, log_mills
from ..family import Family

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_SMALL_Q, _SMALL_X, _SMALL_INVERSE = 0.05, 0.5, 1 / 16  # below these, series take over
_STEP = 0.01  # in q, for its derivatives at z = 0
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
_TEMME = (
    (-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600, 1 / 25515, -571 / 261273600, -281 / 151559100),
    (-1 / 540, -1 / 288, 1 / 378, -77 / 77760, 1 / 4860),
    (25 / 6048, -139 / 51840, 1 / 1296),
)


def _polynomial(x: Any, coefficients: Sequence[Any]) -> Any:
    first, *rest = coefficients
    return first + x * _polynomial(x, rest) if rest else first


def _apart(x: Any, limit: float) -> tuple[Any, Any, Any]:
    """Whether |x| < limit; then x for each of the two branches, with a safe value where that branch is not taken."""
    is_small = np.abs(x) < limit
    return is_small, np.where(is_small, x, 0), np.where(is_small, limit, x)


def _bend(x: Any) -> Any:
    """(exp(x) - 1 - x) / x²."""
    is_small, small, large = _apart(x, _SMALL_X)
    series = _polynomial(small, [1 / math.factorial(k) for k in range(2, 15)])
    return np.where(is_small, series, (np.expm1(large) - large) / large**2)


def _stirling_error(inverse: Any) -> Any:
    """log Γ(1 / inverse) minus Stirling's approximation to it."""
    is_small, small, large = _apart(inverse, _SMALL_INVERSE)
    whole = gammaln(1 / large) + (1 / large - 0.5) * np.log(large) + 1 / large - _LOG_ROOT_2PI
    return np.where(is_small, small * _polynomial(small**2, _STIRLING), whole)


def _log_tail(z: Any, q: Any) -> Any:
    """The log-probability beyond z, on the side away from 0."""
    is_small = np.maximum(np.abs(q) / _SMALL_Q, np.abs(q * z) / _SMALL_X) < 1
    small, large = np.where(is_small, q, 0), np.where(is_small, 1, q)
    w = z * np.sqrt(2 * _bend(small * z))
    excess = small * _polynomial(small**2, [_polynomial(small * w, series) for series in _TEMME])
    expanded = log_ndtr(-np.abs(w)) + np.log1p(np.where(z < 0, -excess, excess) * np.exp(-log_mills(np.abs(w))))
    shape = np.exp(-np.log(large**2))
    x = shape * np.exp(large * z)
    is_below = np.where(z < 0, -large, large) < 0
    return np.where(is_small, expanded, np.where(is_below, log_gammainc(shape, x), log_gammaincc(shape, x)))


def _log_sf(t: Any, mu: Any, sigma: Any, q: Any) -> Any:
    z = (np.log(t) - mu) / sigma
    return -np.exp(differenced(lambda q: log_hazard_from_tail(_log_tail(z, q), z), q, _STEP / (1 + np.abs(z))))


def _log_pdf(t: Any, mu: Any, sigma: Any, q: Any) -> Any:
    z = (np.log(t) - mu) / sigma
    return -np.log(sigma * t) - _LOG_ROOT_2PI - _stirling_error(q**2) - z**2 * _bend(q * z)


def _mean(mu: Any, sigma: Any, q: Any) -> Any:
    """exp(mu) q^(2 sigma / q) Γ(1 / q² + sigma / q) / Γ(1 / q²), by way of Stirling's formula."""
    ratio = 1 + sigma * q
    r = np.log1p(sigma * q)
    growth = sigma**2 * ratio * _bend(-r) / (1 + r * _bend(r)) ** 2
    log_mean = mu + growth - r / 2 + _stirling_error(q**2 / ratio) - _stirling_error(q**2)
    return np.exp(np.where(ratio > 0, log_mean, np.inf))


FAMILY = Family(
    "gengamma",
    ["mu", "sigma", "q"],
    definition="f(t) = abs(q) * w^k * exp(-w) / (sigma * t * Gamma(k)), "
    "where k = q^-2, and w = k * exp(q * (log(t) - mu) / sigma)",
    log_sf=_log_sf,
    log_pdf=_log_pdf,
    mean=_mean,
    time={"mu": 1},
    real=["mu", "q"],
    guess=lambda clues: [{"sigma": clues.spread, "q": q} for q in (1.0, -0.3)],
    prior_sd=1.25,
    nests={
        "weibull": lambda shape, scale: (np.log(scale), 1 / shape, 1),
        "lognormal": lambda mu, sigma: (mu, sigma, 0),
        "frechet": lambda shape, scale: (np.log(scale), 1 / shape, -1),
        "gamma": lambda shape, rate: (np.log(shape / rate), shape**-0.5, shape**-0.5),
    },
)
