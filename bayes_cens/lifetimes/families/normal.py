"""Normal: life is mu + sigma Z, where Z is standard normal."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..location_scale import LocationScale, Standard

FAMILY = LocationScale(
    "normal",
    Standard(
        log_sf=lambda z: log_ndtr(-z),
        log_pdf=lambda z: -0.5 * z**2 - 0.5 * math.log(2 * math.pi),
        quantile=lambda p: -ndtri_exp(np.log1p(-p)),
        mean=0.0,
        sd=1.0,
        entropy=0.5 * math.log(2 * math.pi * math.e),
    ),
    definition="F(t) = Phi((t - mu) / sigma)",
)
