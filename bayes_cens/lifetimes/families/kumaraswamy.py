"""Kumaraswamy: for a time that is a proportion, between 0 and 1. S(t) = (1 - t^a)^b.

Source: Kumaraswamy (1980), Journal of Hydrology 46.
"""

import numpy as np
from scipy.special import beta

from ...formulas import log1mexp
from ..family import Family

FAMILY = Family(
    "kumaraswamy",
    ["a", "b"],
    definition="S(t) = (1 - t^a)^b",
    log_sf=lambda t, a, b: b * log1mexp(a * np.log(t)),
    log_pdf=lambda t, a, b: np.log(a * b * t**a / t) + (b - 1) * log1mexp(a * np.log(t)),
    quantile=lambda p, a, b: np.exp(log1mexp(np.log1p(-p) / b) / a),
    mean=lambda a, b: b * beta(1 + 1 / a, b),
    guess=lambda clues: [{"a": 1 / clues.spread}],
    support=(0, 1),
    time={},
    spike=["a", "b"],
)
