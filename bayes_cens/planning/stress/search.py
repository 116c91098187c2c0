"""Minimise a smooth function on the unit cube, where many points cost about as much to score as one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._util.arguments import Array

type Score = Callable[[Array], Array]  # of points as rows; positive, or infinite

_STARTS_AS_POWER_OF_2, _DESCENTS = 7, 3
_STEP = 1e-5
_HOPELESS = 1e100


def least(score: Score, size: int) -> Array:
    """The point that minimises `score`, by local searches from the best few points of a Sobol sequence."""
    from scipy.stats import qmc

    starts = qmc.Sobol(size, scramble=False).random_base2(_STARTS_AS_POWER_OF_2) + 0.5 ** (_STARTS_AS_POWER_OF_2 + 1)
    ends = np.array([descended(score, start) for start in starts[np.argsort(score(starts))[:_DESCENTS]]])
    return np.asarray(ends[score(ends).argmin()])


def descended(score: Score, start: Array) -> Array:
    from scipy.optimize import minimize

    def with_slope(point: Array) -> tuple[float, Array]:
        up, down = (np.clip(point + sign * _STEP * np.eye(len(point)), 0, 1) for sign in (1, -1))
        values = np.log(np.minimum(score(np.vstack([point, up, down])), _HOPELESS))
        return values[0], np.subtract(*np.split(values[1:], 2)) / np.diag(up - down)

    options = {"ftol": 1e-11, "gtol": 1e-7, "maxfun": 150}
    return np.asarray(
        minimize(with_slope, start, jac=True, method="L-BFGS-B", bounds=[(0, 1)] * len(start), options=options).x
    )


def shares_from(cuts: Array, floors: Array) -> Array:
    """Shares that add to 1, each at least its floor, by stick-breaking: each cut takes its part of the remainder."""
    left = np.cumprod(np.column_stack([np.ones(len(cuts)), 1 - cuts]), axis=1)
    return np.asarray(floors + (1 - floors.sum()) * left * np.column_stack([cuts, np.ones(len(cuts))]))
