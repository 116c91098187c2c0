"""Probability papers: scales for the share failed, on which a family is a straight line in log time."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from .._util.arguments import Array
from ..numerics.logs import log_hazard_of
from .lifetime import Lifetime

_LOG_TIMES = np.linspace(-1, 1, 5)
_STRAIGHT = 1e-9


class Paper(NamedTuple):
    name: str
    height: Callable[[Array, Array], Array]  # the vertical coordinate, from log F and log S

    def __call__(self, failed: Any) -> Array:
        return self.height(np.log(failed), np.log1p(-failed))

    def of(self, lifetime: Lifetime, log_time: Array, u: list[Any]) -> Array:
        return self.height(lifetime.value("left", log_time, u), lifetime.value("right", log_time, u))


WEIBULL = Paper("Weibull", log_hazard_of)
_OTHERS = (
    Paper("lognormal", lambda log_cdf, log_sf: np.where(log_cdf < log_sf, ndtri_exp(log_cdf), -ndtri_exp(log_sf))),
    Paper("log-logistic", np.subtract),
    Paper("Fréchet", lambda log_cdf, log_sf: -log_hazard_of(log_sf, log_cdf)),
)


@lru_cache(maxsize=64)
def paper_of(lifetime: Lifetime) -> Paper:
    """The probability paper on which the lifetime is a straight line, or Weibull paper if there is none."""
    u = list(0.3 - 0.1 * np.arange(len(lifetime.specs)))
    with np.errstate(all="ignore"):
        bends = [np.abs(np.diff(paper.of(lifetime, _LOG_TIMES, u), 2)).max() for paper in _OTHERS]
    return next((paper for paper, bend in zip(_OTHERS, bends, strict=True) if bend < _STRAIGHT), WEIBULL)
