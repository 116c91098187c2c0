"""Starting values that place a lifetime among the data, for a family with no single time-scale parameter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..formulas.kernels import as_is
from .clues import Clues
from .lifetime import Lifetime

_RISE_IN_A_SPREAD = 1.1  # of the log cumulative hazard, as for a Weibull
_MOST_STEPS, _LONGEST_STEP, _NEAR_ENOUGH = 40, 2.0, 0.02
_DAMPING = 1e-3  # a ridge term, which prevents moves in directions that the two target points do not determine


def through(lifetime: Lifetime, u: Sequence[Any], free: Array, log_time: Any, clues: Clues) -> list[Array]:
    """`u`, with its `free` values adjusted so that the cumulative hazard H passes through two points.

    They are H = `clues.hazard` at `log_time`, and a log H that is 1.1 lower one `clues.spread` earlier in log time.
    """
    log_time, spread, hazard, *start = np.broadcast_arrays(log_time, clues.spread, clues.hazard, *u)
    y = np.stack([log_time, log_time - spread], axis=-1)
    wanted = np.log(hazard)[..., None] - [0, _RISE_IN_A_SPREAD]
    point, function = np.stack(start, axis=-1).astype(float), lifetime.kernel("log_cumulative_hazard", 1)
    held, last_step = point, np.zeros_like(point)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            level, *slopes = np.broadcast_arrays(*function(as_is, y, *np.moveaxis(point, -1, 0)[..., None]))
            # Gauss-Newton steps on the asinh of each residual, since the first residuals can be huge.
            miss = level - wanted
            jacobian = np.stack(slopes, axis=-1) / np.hypot(1, miss)[..., None] * free[..., None, :]
            counts = np.isfinite(miss + jacobian.sum(axis=-1))[..., None]
            jacobian, miss = np.where(counts, jacobian, 0), np.where(counts, np.arcsinh(miss)[..., None], 0)
            transposed = jacobian.swapaxes(-1, -2)
            is_lost = ~counts.any(axis=-2)  # the last step left the parameters at which the formula holds
            last_step = np.where(is_lost, last_step / 2, 0)
            step = np.linalg.solve(transposed @ jacobian + _DAMPING * np.eye(len(u)), transposed @ miss)[..., 0]
            size = np.abs(step).max(axis=-1, keepdims=True)
            step *= (size > _NEAR_ENOUGH) / np.maximum(size / _LONGEST_STEP, 1)
            held = np.where(is_lost, held, point)
            point, last_step = point - step + last_step, last_step + step
            if not last_step.any():
                break
    return list(np.moveaxis(held, -1, 0))
