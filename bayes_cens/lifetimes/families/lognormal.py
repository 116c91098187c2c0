"""Lognormal: log lifetime is normal."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..family import Family

FAMILY = Family(
    "lognormal",
    ["mu", "sigma"],
    definition="F(t) = Phi((log(t) - mu) / sigma)",
    log_sf=lambda t, mu, sigma: log_ndtr((mu - np.log(t)) / sigma),
    log_pdf=lambda t, mu, sigma: (
        -0.5 * ((np.log(t) - mu) / sigma) ** 2 - np.log(sigma * t) - 0.5 * math.log(2 * math.pi)
    ),
    quantile=lambda p, mu, sigma: np.exp(mu - sigma * ndtri_exp(np.log1p(-p))),
    mean=lambda mu, sigma: np.exp(mu + sigma**2 / 2),
    time={"mu": 1},
    real=["mu"],
    guess=lambda clues: [{"sigma": 1.2 * clues.spread}],
    prior_sd=1.25,
    spike=["sigma"],
    flattens=True,
)
