"""Rayleigh: a hazard that rises in a straight line. S(t) = exp(-t² / (2 scale²)).

Source: Johnson, Kotz and Balakrishnan, Continuous Univariate Distributions 1 (1994), chapter 18.
"""

import math

import numpy as np

from ..family import Family

FAMILY = Family(
    "rayleigh",
    ["scale"],
    definition="S(t) = exp(-(t / scale)^2 / 2)",
    log_sf=lambda t, scale: -((t / scale) ** 2) / 2,
    log_pdf=lambda t, scale: np.log(t / scale**2) - (t / scale) ** 2 / 2,
    quantile=lambda p, scale: scale * np.sqrt(-2 * np.log1p(-p)),
    mean=lambda scale: scale * math.sqrt(math.pi / 2),
)
