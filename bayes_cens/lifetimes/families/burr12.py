"""Burr type XII: a rising start and a heavy tail. S(t) = (1 + (t / scale)^c)^-k.

For the two-parameter form of many papers, fix the scale at 1.

Source: Burr (1942), Annals of Mathematical Statistics 13.
"""

import numpy as np
from scipy.special import beta

from ..family import Family

FAMILY = Family(
    "burr12",
    ["c", "k", "scale"],
    definition="S(t) = (1 + (t / scale)^c)^-k",
    log_sf=lambda t, c, k, scale: -k * np.log1p((t / scale) ** c),
    log_pdf=lambda t, c, k, scale: np.log(c * k / t) - np.log1p((scale / t) ** c) - k * np.log1p((t / scale) ** c),
    quantile=lambda p, c, k, scale: scale * np.expm1(-np.log1p(-p) / k) ** (1 / c),
    mean=lambda c, k, scale: np.where(c * k > 1, scale * k * beta(k - 1 / c, 1 + 1 / c), np.inf),
    guess=lambda clues: [{"c": slope / clues.spread, "k": k} for slope, k in ((1.4, 1.0), (3.0, 0.2))],
    limit="weibull",
    nests={"loglogistic": lambda shape, scale: (shape, 1, scale), "lomax": lambda shape, rate: (1, shape, 1 / rate)},
)
