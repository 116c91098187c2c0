"""Logistic: the log odds of having failed grow linearly with time."""

import math

import numpy as np
from scipy.special import log_expit

from ..location_scale import LocationScale, Standard

FAMILY = LocationScale(
    "logistic",
    Standard(
        log_sf=lambda z: log_expit(-z),
        log_pdf=lambda z: log_expit(z) + log_expit(-z),
        quantile=lambda p: np.log(p) - np.log1p(-p),
        mean=0.0,
        sd=math.pi / math.sqrt(3),
        entropy=2.0,
    ),
    definition="S(t) = 1 / (1 + exp((t - mu) / sigma))",
)
