"""The quadrature sums that compute the integrals in formulas, over the nodes of the `half_line` rule."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..numerics.quadrature import half_line

_ROWS_AT_ONCE = 100  # so that the summands stay in cache

DISTANCES, WEIGHTS = half_line()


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
