"""Fréchet, or inverse Weibull: one over the lifetime is Weibull. F(t) = exp(-(scale / t)^shape).

Source: Johnson, Kotz and Balakrishnan, Continuous Univariate Distributions 2 (1995), chapter 22.
"""

import numpy as np
from scipy.special import gamma

from ..family import Family

FAMILY = Family(
    "frechet",
    ["shape", "scale"],
    definition="F(t) = exp(-(scale / t)^shape)",
    log_cdf=lambda t, shape, scale: -((scale / t) ** shape),
    log_pdf=lambda t, shape, scale: np.log(shape / t) + shape * np.log(scale / t) - (scale / t) ** shape,
    quantile=lambda p, shape, scale: scale * (-np.log(p)) ** (-1 / shape),
    mean=lambda shape, scale: np.where(shape > 1, scale * gamma(1 - 1 / shape), np.inf),
    guess=lambda clues: [{"shape": 0.9 / clues.spread}],
    prior_sd=1.25,
    spike=["shape"],
    flattens=True,
)
