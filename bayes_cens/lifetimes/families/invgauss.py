"""Inverse Gaussian: when a drifting Brownian motion first reaches a level.

F(t) = Φ(sqrt(shape / x) (x - 1)) + exp(2 shape) Φ(-sqrt(shape / x) (x + 1)), with x = t / scale. The scale is the mean,
and the usual lambda is shape x scale.

Source: Chhikara and Folks, The Inverse Gaussian Distribution (1989).
"""

import math
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from ...formulas.tracing import log1mexp, log_hazard_from_tail, log_mills, softplus
from ..family import Family

# The limiting family as the mean grows with lambda fixed.
_LIMIT = Family("levy", ["scale"], log_cdf=lambda t, scale: math.log(2) + log_ndtr(-np.sqrt(scale / t)))
_ROUNDING = 1e-15  # so far out that the odds round to 1, they no longer matter


def _roots(t: Any, shape: Any, scale: Any) -> tuple[Any, Any]:
    half = np.log(t / scale) / 2
    return 2 * np.sqrt(shape) * np.sinh(half), 2 * np.sqrt(shape) * np.cosh(half)


def _log_hazard(t: Any, shape: Any, scale: Any) -> Any:
    z, other = _roots(t, shape, scale)
    odds = log_mills(other) - log_mills(np.abs(z))  # of the second term against Φ(-|z|), free of the vast exp(2 shape)
    log_tail = log_ndtr(-np.abs(z)) + np.where(z < 0, softplus(odds), log1mexp(np.minimum(odds, -_ROUNDING)))
    return log_hazard_from_tail(log_tail, z)


FAMILY = Family(
    "invgauss",
    ["shape", "scale"],
    definition="F(t) = Phi(w * (t / scale - 1)) + exp(2 * shape) * Phi(-w * (t / scale + 1)), "
    "where w = (shape * scale / t)^0.5",
    log_sf=lambda t, shape, scale: -np.exp(_log_hazard(t, shape, scale)),
    log_pdf=lambda t, shape, scale: (
        np.log(shape * scale / (2 * math.pi * t**3)) / 2 - _roots(t, shape, scale)[0] ** 2 / 2
    ),
    mean=lambda shape, scale: scale,
    guess=lambda clues: [{"shape": 1 / np.expm1(np.minimum((1.2 * clues.spread) ** 2, 5))}],
    prior_sd=2.0,
    spike=["shape"],
    limit=_LIMIT,
)
