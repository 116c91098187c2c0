"""Generalized exponential (Gupta and Kundu): the exponential CDF raised to a power."""

import numpy as np
from scipy.special import digamma

from ...formulas import log1mexp
from ..family import Family

FAMILY = Family(
    "genexp",
    ["shape", "rate"],
    definition="F(t) = (1 - exp(-rate * t))^shape",
    log_cdf=lambda t, shape, rate: shape * log1mexp(-rate * t),
    log_pdf=lambda t, shape, rate: np.log(shape * rate) + (shape - 1) * log1mexp(-rate * t) - rate * t,
    quantile=lambda p, shape, rate: -log1mexp(np.log(p) / shape) / rate,
    mean=lambda shape, rate: (digamma(shape + 1) + np.euler_gamma) / rate,
    # Log lifetime has sd near 1 / shape for small shapes, and near 1.28 / log(shape) for large ones.
    guess=lambda clues: [{"shape": np.expm1(np.minimum(0.8 / clues.spread, 600))}],
    prior_sd=2.0,
    spike=["shape", "rate"],
    flattens=True,
)
