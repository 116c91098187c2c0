"""Gompertz: a hazard that grows exponentially from shape x rate. S(t) = exp(-shape (exp(rate t) - 1)).

Source: Gompertz (1825), Philosophical Transactions of the Royal Society 115.
"""

import numpy as np

from ..._util.arguments import Array
from ..clues import Clues
from ..family import Family


def _guess(clues: Clues) -> list[dict[str, Array]]:
    # Where the hazard has grown well past its start, the slope on Weibull paper is rate x t.
    growth = np.clip(1.1 / clues.spread - 0.7, 0.3, 600)
    return [{"shape": clues.hazard / np.expm1(growth)}]


FAMILY = Family(
    "gompertz",
    ["shape", "rate"],
    definition="S(t) = exp(-shape * (exp(rate * t) - 1))",
    log_sf=lambda t, shape, rate: -shape * np.expm1(rate * t),
    log_pdf=lambda t, shape, rate: np.log(shape * rate) + rate * t - shape * np.expm1(rate * t),
    quantile=lambda p, shape, rate: np.log1p(-np.log1p(-p) / shape) / rate,
    guess=_guess,
    spike=["shape", "rate"],
    limit="exponential",
)
