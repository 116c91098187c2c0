"""Log-logistic: log lifetime is logistic."""

import numpy as np

from ..family import Family

FAMILY = Family(
    "loglogistic",
    ["shape", "scale"],
    definition="S(t) = 1 / (1 + (t / scale)^shape)",
    log_sf=lambda t, shape, scale: -np.log1p((t / scale) ** shape),
    log_pdf=lambda t, shape, scale: np.log(shape / t) + shape * np.log(t / scale) - 2 * np.log1p((t / scale) ** shape),
    quantile=lambda p, shape, scale: scale * (p / (1 - p)) ** (1 / shape),
    mean=lambda shape, scale: np.where(shape > 1, scale * np.pi / shape / np.sin(np.pi / shape), np.inf),
    guess=lambda clues: [{"shape": 1.4 / clues.spread}],
    prior_sd=1.25,
    spike=["shape"],
    flattens=True,
)
