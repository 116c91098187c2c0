"""Probability papers: scales for the share failed, on which a family is a straight line in time or in log time."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from .._util.arguments import Array
from ..numerics.logs import log_hazard_of
from .composed import Threshold
from .lifetime import Lifetime
from .location_scale import has_location_and_scale

_PLACES = np.linspace(-1, 1, 5)  # along the time axis
_STRAIGHT = 1e-9


class Paper(NamedTuple):
    name: str
    height: Callable[[Array, Array], Array]  # the vertical coordinate, from log F and log S
    is_linear: bool = False  # whether the time axis is linear, and not logarithmic

    def __call__(self, failed: Any) -> Array:
        return self.height(np.log(failed), np.log1p(-failed))

    def of(self, lifetime: Lifetime, log_time: Array, u: list[Any]) -> Array:
        return self.height(lifetime.value("left", log_time, u), lifetime.value("right", log_time, u))


def _probit(log_cdf: Array, log_sf: Array) -> Array:
    return np.where(log_cdf < log_sf, ndtri_exp(log_cdf), -ndtri_exp(log_sf))


WEIBULL = Paper("Weibull", log_hazard_of)
_OTHERS = (
    Paper("lognormal", _probit),
    Paper("log-logistic", np.subtract),
    Paper("Fréchet", lambda log_cdf, log_sf: -log_hazard_of(log_sf, log_cdf)),
    Paper("normal", _probit, is_linear=True),
    Paper("smallest extreme value", log_hazard_of, is_linear=True),
    Paper("logistic", np.subtract, is_linear=True),
)


@lru_cache(maxsize=64)
def paper_of(lifetime: Lifetime) -> Paper:
    """The probability paper on which the lifetime is a straight line, or Weibull paper if there is none.

    A family with a threshold has the family's paper, on which it is straight in the time since the threshold.
    """
    if isinstance(lifetime, Threshold):
        return paper_of(lifetime.inner)
    if not lifetime.specs:  # a system or a model average
        return WEIBULL
    u = list(0.3 - 0.1 * np.arange(len(lifetime.specs)))

    def bend(paper: Paper) -> float:
        return float(
            np.abs(np.diff(paper.of(lifetime, np.log(2 + _PLACES) if paper.is_linear else _PLACES, u), 2)).max()
        )

    with np.errstate(all="ignore"):
        papers = [paper for paper in _OTHERS if paper.is_linear == has_location_and_scale(lifetime)]
        return next((paper for paper in papers if bend(paper) < _STRAIGHT), WEIBULL)
