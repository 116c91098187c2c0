"""The quadrature rule of formulas, for the integral from 0 to infinity of a function that decays.

Its points are evenly spaced in log distance, so it needs no scale, and is a smooth function of every parameter. A
single hump is integrated to about 1e-10, if it is from 1e-4 to 100 wide.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._util.arguments import Array

_STEP = 0.125
_BUNCHED_BELOW = 1e-3  # under this distance, the points close in on 0 doubly exponentially
_PLACES = _STEP * np.arange(-26, 126)
_ROWS_AT_ONCE = 100  # so that the summands stay in cache

DISTANCES = _BUNCHED_BELOW * np.exp(_PLACES - np.exp(-_PLACES))
WEIGHTS = _STEP * DISTANCES * (1 + np.exp(-_PLACES))


def totals(summands: Callable[..., list[Array]], *operands: Any) -> list[Array]:
    """The sums over the points of `summands(distance, weight, *operands)`, for operands that broadcast together."""
    shape = np.broadcast_shapes(*map(np.shape, operands))
    columns = [np.broadcast_to(operand, shape).reshape(-1, 1) if np.ndim(operand) else operand for operand in operands]
    chunks, n_rows = [], int(np.prod(shape))
    for first in range(0, max(n_rows, 1), _ROWS_AT_ONCE):
        some = [column[first : first + _ROWS_AT_ONCE] if np.ndim(column) else column for column in columns]
        sums = (np.atleast_2d(terms).sum(axis=1) for terms in summands(DISTANCES, WEIGHTS, *some))
        chunks.append([np.broadcast_to(total, min(_ROWS_AT_ONCE, n_rows - first)) for total in sums])
    return [np.concatenate(parts).reshape(shape) for parts in zip(*chunks, strict=True)]
