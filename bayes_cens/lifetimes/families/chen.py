"""Chen: a bathtub hazard if the shape is below 1. S(t) = exp(-level (exp(t^shape) - 1)).

It has no scale, so its fit depends on the time unit. Its paper writes the level as lambda and the shape as beta.

Source: Chen (2000), Statistics and Probability Letters 49.
"""

import numpy as np

from ..family import Family

FAMILY = Family(
    "chen",
    ["shape", "level"],
    definition="S(t) = exp(-level * (exp(t^shape) - 1))",
    log_sf=lambda t, shape, level: -level * np.expm1(t**shape),
    log_pdf=lambda t, shape, level: np.log(level * shape * t**shape / t) + t**shape - level * np.expm1(t**shape),
    quantile=lambda p, shape, level: np.log1p(-np.log1p(-p) / level) ** (1 / shape),
    guess=lambda clues: [{"shape": 0.3}],
    time={},
)
