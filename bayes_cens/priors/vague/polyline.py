"""A broken line through some points, with rounded corners, as a term of a log-density."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._util.arguments import Array
from ..factors import Factor

N_KNOTS = 9
_ROUNDING = 0.3  # of each corner; Newton's method would never settle on a sharp one


def knots(low: float, high: float) -> Array:
    """Knots from `low` to `high`, closest together near 0, where a family changes most with its shape."""
    return np.sinh(np.linspace(np.arcsinh(low), np.arcsinh(high), N_KNOTS))


def factor(position: int, at: Any, heights: Sequence[float], *, runs_on: bool) -> Factor:
    """The line as a factor, with a row for each corner to keep the graph small. Its ends are level unless `runs_on`."""
    slopes = np.diff(heights) / np.diff(at)
    before, after = (slopes[0], slopes[-1]) if runs_on else (0.0, 0.0)
    is_first = np.arange(len(at)) == 0
    numbers = [at, np.diff([before, *slopes, after]), before * is_first, heights[0] * is_first]
    return Factor.of(_corner, np.full((len(at), 1), position), numbers)


def _corner(u: Any, knot: Any, bend: Any, slope: Any, height: Any) -> Any:
    past = u - knot
    return height + slope * past + bend / 2 * (past + np.sqrt(past * past + _ROUNDING**2))
