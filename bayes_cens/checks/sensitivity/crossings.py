"""The roots of a function that is known only up to a Monte Carlo error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

CLEAR = 3  # Monte Carlo errors from 0, beyond which the sign of a value is taken as known
_NEAR = 2  # Monte Carlo errors from 0, within which the search for a root stops
_RISE = 10  # Monte Carlo errors to either side of a root, over which the slope is taken
_MOST_STEPS, _MOST_SECANTS = 60, 6


class Noisy(NamedTuple):
    value: float
    error: float

    @property
    def has_clear_sign(self) -> bool:
        return bool(np.isinf(self.value) or abs(self.value) >= CLEAR * self.error)


class Root(NamedTuple):
    value: float
    error: float
    is_rising: bool


def roots(function: Callable[[float], Noisy], values: Sequence[float]) -> list[Root]:
    """A root for each change of sign along these increasing values. The function should cache its results.

    Inner values whose sign is unclear are passed over, since noise there would make one root look like several.
    """
    kept = [x for x in values if function(x).has_clear_sign or x in (values[0], values[-1])]
    return [
        _root(function, low, high)
        for low, high in pairwise(kept)
        if (function(low).value >= 0) != (function(high).value >= 0)
        and (function(low).has_clear_sign or function(high).has_clear_sign)
    ]


def _root(function: Callable[[float], Noisy], low: float, high: float) -> Root:
    """Brent's method until the function is 0 within its error, and then a Newton step.

    By the delta method, the root's error is the function's error over its slope.
    """
    size = min(filter(None, (abs(function(x).value) for x in (low, high))))

    def beyond_noise(x: float) -> float:
        value, error = function(x)
        return 0.0 if abs(value) < _NEAR * error < np.inf else float(np.arctan2(value, size))  # finite at infinity

    near = brentq(beyond_noise, low, high, xtol=1e-10 * (high - low), maxiter=_MOST_STEPS, disp=False)
    (value, error), is_rising = function(near), function(high).value >= 0
    if not 0 < error < np.inf:
        return Root(near, error, is_rising)
    if np.isnan(slope := _slope(function, near, low, high)):
        return Root(near, np.nan, is_rising)
    return Root(float(np.clip(near - value / slope, low, high)), error / abs(slope), is_rising)


def _slope(function: Callable[[float], Noisy], at: float, low: float, high: float) -> float:
    """The slope of the narrowest secant whose rise exceeds the noise; NaN if the function is infinite that close."""
    wanted, reach = 2 * _RISE * function(at).error, high - low
    for _ in range(_MOST_SECANTS):
        left, right = max(at - reach, low), min(at + reach, high)
        rise = function(right).value - function(left).value
        if wanted / 2 < abs(rise) < 2 * wanted:
            break
        reach = (right - left) / 2 * (wanted / max(abs(rise), wanted / 4) if np.isfinite(rise) else 1 / 4)
    return rise / (right - left) if np.isfinite(rise) and rise else np.nan
