"""Lomax (Pareto type II): a falling hazard and a heavy tail."""

import numpy as np

from ..._util.arguments import Array
from ...formulas import softplus
from ..clues import Clues
from ..family import Family


def _guess(clues: Clues) -> list[dict[str, Array]]:
    # The likelihood can have several local maxima, with rates up to about 1 / (earliest failure).
    log_rates = [-1.5 - clues.spread, 0.5, 1 + clues.reach / 2, 2 + clues.reach]
    return [{"shape": clues.hazard / softplus(log_rate)} for log_rate in log_rates]


FAMILY = Family(
    "lomax",
    ["shape", "rate"],
    definition="S(t) = (1 + rate * t)^-shape",
    log_sf=lambda t, shape, rate: -shape * np.log1p(rate * t),
    log_pdf=lambda t, shape, rate: np.log(shape * rate) - (shape + 1) * np.log1p(rate * t),
    quantile=lambda p, shape, rate: np.expm1(-np.log1p(-p) / shape) / rate,
    mean=lambda shape, rate: np.where(shape > 1, 1 / (rate * (shape - 1)), np.inf),
    guess=_guess,
    limit="exponential",
    flattens=True,
)
