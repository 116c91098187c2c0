"""Exponential: a constant hazard."""

import numpy as np

from ..family import Family

FAMILY = Family(
    "exponential",
    ["rate"],
    definition="S(t) = exp(-rate * t)",
    log_sf=lambda t, rate: -rate * t,
    log_pdf=lambda t, rate: np.log(rate) - rate * t,
    quantile=lambda p, rate: -np.log1p(-p) / rate,
    mean=lambda rate: 1 / rate,
)
