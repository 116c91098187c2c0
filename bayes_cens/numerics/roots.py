"""Roots of monotone functions, for many equations at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._util.arguments import Array

_BISECTIONS = 64
_MOST_NEWTON_STEPS = 200


def bisect(holds: Callable[[Array], Any], low: Any, high: Any) -> Array:
    """The least x between `low` and `high` at which a condition holds, given that it then holds for every larger x."""
    for _ in range(_BISECTIONS):
        is_past_root = holds(middle := (low + high) / 2)
        low, high = np.where(is_past_root, low, middle), np.where(is_past_root, middle, high)
    return np.asarray(high)


def solve_increasing(excess_and_slope: Callable[[Array, Array], tuple[Array, Array]], start: Array) -> Array:
    """The root of each of several increasing functions on the real line, by Newton's method in a shrinking bracket.

    `excess_and_slope(x, unsolved)` gives the values and derivatives of the functions whose indices are `unsolved`. An
    undefined value counts as positive for x > 0. A root is NaN if its `start` is not finite, or the search fails.
    """
    roots, unsolved = np.full(len(start), np.nan), np.flatnonzero(np.isfinite(start))
    x = start[unsolved]
    low, high, reach = np.full_like(x, -np.inf), np.full_like(x, np.inf), 2.0
    with np.errstate(all="ignore"):
        for iteration in range(_MOST_NEWTON_STEPS):
            if not unsolved.size:
                break
            excess, slope = excess_and_slope(x, unsolved)
            is_above = (excess > 0) | (np.isnan(excess) & (x > 0))
            low, high, step = np.where(is_above, low, x), np.where(is_above, x, high), -excess / slope
            is_settled = (np.abs(step) < 1e-9 * np.minimum(1 + np.abs(x), 1e3 / slope)) | (excess == 0)
            proposed = np.where(excess == 0, x, x + np.clip(step, -reach, reach))
            # Every fourth step bisects, in case Newton's steps are cycling.
            is_trusted = (proposed > low) & (proposed < high) & (iteration < 8 or iteration % 4 != 0)
            fallback = np.where(np.isfinite(low + high), (low + high) / 2, np.where(is_above, x - reach, x + reach))
            x, reach = np.where(is_settled | is_trusted, proposed, fallback), reach * 2
            is_done = is_settled | (high - low < 1e-14 * (1 + np.abs(x))) | (np.abs(x) > 1e15)
            roots[unsolved[is_done]] = x[is_done]
            unsolved, x, low, high = (array[~is_done] for array in (unsolved, x, low, high))
    return roots
