"""Which parameters carry the time unit, read from the formula."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._util.arguments import Array
from ...formulas.nodes import Node
from ..parameters import POSITIVE, REAL, ParameterSpec
from .probing import evaluated, ordinary

_LOG_TIMES = np.linspace(-2.03, 1.01, 9)[:, None]
_EXACT = 1e-6
_DIGITS = 5


def time_powers(log_cumulative_hazard: Node, specs: Sequence[ParameterSpec]) -> Array:
    """The power of the time unit in each parameter, shape (parameters,); all 0 if no powers fit.

    They solve d log H / d log t + sum(power x d log H / du) = 0 at all the times and parameters tried.
    """
    u = np.transpose(ordinary(len(specs)))
    slopes = evaluated(log_cumulative_hazard, _LOG_TIMES, u, order=1).reshape(1 + len(specs), -1)
    slopes = slopes[:, np.isfinite(slopes).all(axis=0) & (slopes[0] > 0)]
    may_move = np.array([spec.support in (POSITIVE, REAL) for spec in specs])
    by_parameter = (slopes[1:] / slopes[0]).T * may_move
    powers = np.linalg.lstsq(by_parameter, -np.ones(len(by_parameter)))[0]
    is_exact = len(by_parameter) > len(specs) and np.allclose(by_parameter @ powers, -1, rtol=0, atol=_EXACT)
    return np.asarray(powers.round(_DIGITS) * is_exact + 0.0)
