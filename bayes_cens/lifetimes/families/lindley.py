"""Lindley: an exponential and a gamma of shape 2, mixed. S(t) = (1 + theta t / (1 + theta)) exp(-theta t).

Theta is both the components' rate and the odds of the exponential component, so a fit depends on the time unit.

Source: Lindley (1958), Journal of the Royal Statistical Society B 20.
"""

import numpy as np

from ..family import Family

FAMILY = Family(
    "lindley",
    ["theta"],
    definition="S(t) = (1 + theta * t / (1 + theta)) * exp(-theta * t)",
    log_sf=lambda t, theta: np.log1p(theta * t / (1 + theta)) - theta * t,
    log_pdf=lambda t, theta: np.log(theta**2 / (1 + theta)) + np.log1p(t) - theta * t,
    mean=lambda theta: (theta + 2) / (theta * (theta + 1)),
    guess=lambda clues: [{}],
    time={},
)
