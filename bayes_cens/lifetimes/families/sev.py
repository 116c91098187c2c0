"""Smallest extreme value (Gumbel's distribution of minima): the hazard grows exponentially with time."""

import math

import numpy as np

from ..location_scale import LocationScale, Standard

FAMILY = LocationScale(
    "sev",
    Standard(
        log_sf=lambda z: -np.exp(z),
        log_pdf=lambda z: z - np.exp(z),
        quantile=lambda p: np.log(-np.log1p(-p)),
        mean=-np.euler_gamma,
        sd=math.pi / math.sqrt(6),
        entropy=1 + np.euler_gamma,
    ),
    definition="S(t) = exp(-exp((t - mu) / sigma))",
)
