"""Weibull: the hazard is a power of time. S(t) = exp(-(t / scale)^shape)."""

import numpy as np
from scipy.special import gamma

from ..family import Family

FAMILY = Family(
    "weibull",
    ["shape", "scale"],
    definition="S(t) = exp(-(t / scale)^shape)",
    log_sf=lambda t, shape, scale: -((t / scale) ** shape),
    log_pdf=lambda t, shape, scale: np.log(shape / t) + shape * np.log(t / scale) - (t / scale) ** shape,
    quantile=lambda p, shape, scale: scale * (-np.log1p(-p)) ** (1 / shape),
    mean=lambda shape, scale: scale * gamma(1 + 1 / shape),
    guess=lambda clues: [{"shape": 1.1 / clues.spread}],
    prior_sd=1.25,
    spike=["shape"],
    flattens=True,
    nests={"rayleigh": lambda scale: (2, scale * np.sqrt(2))},
)
