"""Nadarajah-Haghighi: a hazard that rises or falls from a finite start. S(t) = exp(1 - (1 + rate t)^shape).

Source: Nadarajah and Haghighi (2011), Statistics 45.
"""

import numpy as np

from ..family import Family

# The limiting family as the shape grows with shape x rate fixed.
_LIMIT = Family("unit-shape gompertz", ["rate"], log_sf=lambda t, rate: -np.expm1(rate * t))

FAMILY = Family(
    "nadarajah_haghighi",
    ["shape", "rate"],
    definition="S(t) = exp(1 - (1 + rate * t)^shape)",
    log_sf=lambda t, shape, rate: -np.expm1(shape * np.log1p(rate * t)),
    log_pdf=lambda t, shape, rate: (
        np.log(shape * rate) + (shape - 1) * np.log1p(rate * t) - np.expm1(shape * np.log1p(rate * t))
    ),
    quantile=lambda p, shape, rate: np.expm1(np.log1p(-np.log1p(-p)) / shape) / rate,
    guess=lambda clues: [{"shape": 1.0}, {"shape": clues.hazard / (2 + clues.reach)}],
    limit=_LIMIT,
)
