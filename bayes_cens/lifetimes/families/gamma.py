"""Gamma. Its quantile has no closed form and is solved for."""

import numpy as np
from scipy.special import gammaln

from ...formulas import log_gammaincc
from ..family import Family

FAMILY = Family(
    "gamma",
    ["shape", "rate"],
    definition="f(t) = rate^shape * t^(shape - 1) * exp(-rate * t) / Gamma(shape)",
    log_sf=lambda t, shape, rate: log_gammaincc(shape, rate * t),
    log_pdf=lambda t, shape, rate: np.log(rate) + (shape - 1) * np.log(rate * t) - rate * t - gammaln(shape),
    mean=lambda shape, rate: shape / rate,
    guess=lambda clues: [{"shape": 0.5 / clues.spread + 0.7 / clues.spread**2}],
    prior_sd=2.0,
    spike=["shape", "rate"],
    flattens=True,
)
