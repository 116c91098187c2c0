"""How a lifetime's shape sets its local slope: d log H / d log t, at a given cumulative hazard H.

The slope is the Weibull's shape, and the local spread is its inverse. It means the same in every family.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..._util.arguments import Array
from ...lifetimes import POSITIVE, REAL, Lifetime
from ...priors.vague import polyline

_GRID = np.sinh(np.arange(-44, 45) / 10)  # of a log shape, out to 40
_LEAST_EFFECT = 0.01  # of a log shape on the log slope
_STEEP = np.log(10)  # a parameter that sets the spread can make the log slope this high
_STRAIGHT = 1e-4
_USUAL_LOG_HAZARD = -1.0


def log_slope(lifetime: Lifetime, log_hazard: float, u: list[Any]) -> Array:
    """log(d log H / d log t), at the time where the cumulative hazard H reaches `exp(log_hazard)`."""
    with np.errstate(all="ignore"):
        y = lifetime.log_time_at(np.float64(log_hazard), u)
        return np.asarray(y + lifetime.value("exact", y, u) - lifetime.value("right", y, u) - log_hazard)


@dataclass(frozen=True, eq=False)
class SlopeCurve:
    """The log slope over the range of a log shape in which it is monotone."""

    log_shape: Array
    log_slope: Array
    effect: Array  # the derivative

    def shape_at(self, log_slope: Any) -> Array:
        """The log shape that has this log slope, or the nearest that the range allows."""
        rising = slice(None, None, 1 if self.effect[0] > 0 else -1)
        return np.asarray(np.interp(log_slope, self.log_slope[rising], self.log_shape[rising]))

    def log_density(self, log_shape: Array, power: float = 0.0) -> Array:
        """The log-density of the log shape, if the density of the log slope is proportional to slope ** power."""
        return np.asarray(np.interp(log_shape, self.log_shape, np.log(np.abs(self.effect)) + power * self.log_slope))

    def heights(self, low: float, high: float) -> list[float]:
        """The heights of a `Plateau` that is flat in the log slope; none if it is flat in the log shape too."""
        heights = self.log_density(polyline.knots(low, high))
        return heights.tolist() if np.ptp(heights) > _STRAIGHT else []


@lru_cache(maxsize=512)
def slope_curve(lifetime: Lifetime, j: int, others: tuple[float, ...], log_hazard: float) -> SlopeCurve | None:
    """The curve along parameter `j`, with the rest at `others`. None if `j` cannot make the lifetime narrow."""
    u = [_GRID if k == j else np.full_like(_GRID, value) for k, value in enumerate(others)]
    with np.errstate(all="ignore"):
        slopes = log_slope(lifetime, log_hazard, u)
        effect = np.gradient(slopes, _GRID)
        moves = (np.abs(effect) > _LEAST_EFFECT) & np.isfinite(effect)
    # A family that says it can narrow may be next to its limit at 1, and move only further out, as the Gompertz does.
    may_start = moves & ((_GRID == 0) | bool(lifetime.boundaries.spike and lifetime.boundaries.limit))
    if not may_start.any():
        return None
    middle = np.where(may_start, np.abs(_GRID), np.inf).argmin()
    steady = moves & (np.sign(effect) == np.sign(effect[middle]))
    run = np.cumsum(~steady)
    kept = steady & (run == run[middle])
    return SlopeCurve(_GRID[kept], slopes[kept], effect[kept]) if slopes[kept].max() > _STEEP else None


@lru_cache(maxsize=128)
def spread_parameter(lifetime: Lifetime) -> tuple[int, SlopeCurve] | None:
    """The first parameter that can make a lifetime with one time scale narrow, and its curve where the others are 1."""
    if np.count_nonzero(lifetime.time_power) == 1 and lifetime.scales_with_time:
        for j, spec in enumerate(lifetime.specs):
            is_shape = not spec.time_power and spec.support in (POSITIVE, REAL)
            if is_shape and (curve := slope_curve(lifetime, j, (0.0,) * len(lifetime.specs), _USUAL_LOG_HAZARD)):
                return j, curve
    return None
