"""A broken line through some points, with rounded corners, as a formula that can be traced."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

N_KNOTS = 9  # always the same, so that a new line needs no new code
_ROUNDING = 0.3  # of each corner; Newton's method would never settle on a sharp one


def knots(low: float, high: float) -> Any:
    """Closest together near 0, where a family's shape changes its character."""
    return np.sinh(np.linspace(np.arcsinh(low), np.arcsinh(high), N_KNOTS))


def numbers(at: Sequence[float], heights: Any, *, runs_on: bool) -> list[float]:
    """For `polyline`. Past its last knots the line is level, unless it `runs_on`."""
    slopes = np.diff(heights) / np.diff(at)
    first, last = (slopes[0], slopes[-1]) if runs_on else (0.0, 0.0)
    return [heights[0] - first * at[0], first, *at, *np.diff([first, *slopes, last])]


def polyline(u: Any, intercept: Any, slope: Any, *knots_and_bends: Any) -> Any:
    at, bends = knots_and_bends[:N_KNOTS], knots_and_bends[N_KNOTS:]
    line = intercept + slope * u
    for knot, bend in zip(at, bends, strict=True):
        past = u - knot
        line = line + bend / 2 * (past + np.sqrt(past * past + _ROUNDING**2))
    return line
