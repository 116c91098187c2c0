"""Birnbaum-Saunders, or fatigue life. F(t) = Φ((sqrt(t / scale) - sqrt(scale / t)) / shape), with the median `scale`.

Source: Birnbaum and Saunders (1969), Journal of Applied Probability 6.
"""

import math
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..family import Family


def _z(t: Any, shape: Any, scale: Any) -> Any:
    return 2 * np.sinh(np.log(t / scale) / 2) / shape


FAMILY = Family(
    "birnbaum_saunders",
    ["shape", "scale"],
    definition="F(t) = Phi(((t / scale)^0.5 - (scale / t)^0.5) / shape)",
    log_cdf=lambda t, shape, scale: log_ndtr(_z(t, shape, scale)),
    log_pdf=lambda t, shape, scale: (
        np.log(np.cosh(np.log(t / scale) / 2) / (shape * t * math.sqrt(2 * math.pi))) - _z(t, shape, scale) ** 2 / 2
    ),
    quantile=lambda p, shape, scale: scale * np.exp(-2 * np.arcsinh(shape * ndtri_exp(np.log1p(-p)) / 2)),
    mean=lambda shape, scale: scale * (1 + shape**2 / 2),
    guess=lambda clues: [{"shape": 2 * np.sinh(0.6 * clues.spread)}],
    prior_sd=1.25,
    spike=["shape"],
)
