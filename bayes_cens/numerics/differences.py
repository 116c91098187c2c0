"""Derivatives by central differences, for functions that have no graph."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np

from .._util.arguments import Array


def differences(
    function: Callable[[Array], Array], active: Array, theta: Array, steps: Array, order: int
) -> tuple[Array, Array, Array]:
    """For each row of `theta`: the value, and its gradient and (for order 2) Hessian over the `active` positions."""
    n, m = len(theta), len(active)
    pairs = list(combinations(range(m), 2)) if order == 2 else []
    unit = np.eye(m)
    moves = np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)]).reshape(-1, m) if m else np.zeros((0, 0))
    h = steps[:, active]
    points = np.repeat(theta[None], 1 + 2 * len(moves), axis=0)
    points[1:, :, active] += np.concatenate([moves, -moves])[:, None, :] * h
    with np.errstate(all="ignore"):
        values = function(points)
        centre, up, down = values[0], values[1 : 1 + len(moves)], values[1 + len(moves) :]
        bend, hessian = up + down - 2 * centre, np.zeros((n, m, m))
        hessian[:, range(m), range(m)] = bend[:m].T
        for k, (i, j) in enumerate(pairs, m):
            hessian[:, i, j] = hessian[:, j, i] = (bend[k] - bend[i] - bend[j]) / 2
        return centre, (up - down)[:m].T / (2 * h), hessian / (h[:, :, None] * h[:, None, :])
