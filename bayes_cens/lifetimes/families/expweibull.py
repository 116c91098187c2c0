"""Exponentiated Weibull: a hazard that rises, falls, or does both. F(t) = (1 - exp(-(t / scale)^shape))^power.

Source: Mudholkar and Srivastava (1993), IEEE Transactions on Reliability 42.
"""

from typing import Any

import numpy as np

from ...formulas import log1mexp
from ..family import Family


def _log_pdf(t: Any, shape: Any, scale: Any, power: Any) -> Any:
    hazard = (t / scale) ** shape
    return np.log(power * shape * hazard / t) + (power - 1) * log1mexp(-hazard) - hazard


FAMILY = Family(
    "expweibull",
    ["shape", "scale", "power"],
    definition="F(t) = (1 - exp(-(t / scale)^shape))^power",
    log_cdf=lambda t, shape, scale, power: power * log1mexp(-((t / scale) ** shape)),
    log_pdf=_log_pdf,
    quantile=lambda p, shape, scale, power: scale * (-log1mexp(np.log(p) / power)) ** (1 / shape),
    guess=lambda clues: [{"shape": 1.1 / clues.spread, "power": 1.0}, {"shape": 0.4 / clues.spread, "power": 8.0}],
    limit="frechet",
    nests={
        "weibull": lambda shape, scale: (shape, scale, 1),
        "genexp": lambda shape, rate: (1, 1 / rate, shape),
        "burr10": lambda shape, rate: (2, 1 / rate, shape),
    },
)
