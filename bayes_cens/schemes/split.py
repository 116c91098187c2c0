"""How the failures of a joint Type-II test divide between two groups."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._util.arguments import number, whole
from ..errors import InputError

_MOST_FAILURES = 50_000  # the work grows with the square of this


def failure_split(units: Sequence[int], hazards: Sequence[float], failures: int) -> pd.Series:
    """Exact distribution of the number of failures in the first group under joint Type-II censoring.

    It holds when the two hazards are proportional: Lomax groups with a common rate (give their shapes),
    exponential groups (their rates), or Weibull groups with a common shape (`scale ** -shape`).

    Parameters
    ----------
    units
        The two groups' sizes.
    hazards
        Their two hazards, up to a common factor.
    failures
        The failure, counted over both groups, at which the test stops.

    Returns
    -------
    Series
        The probability of each number of failures in the first group, from 0 to `failures`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.failure_split(units=[1, 1], hazards=[1, 3], failures=1).tolist()
    [0.75, 0.25]
    """
    if np.shape(units) != (2,) or np.shape(hazards) != (2,):
        raise InputError("units and hazards must each hold two numbers, one for each group.")
    first, second = (whole("units", count, 1) for count in units)
    a, b = (number("hazards", hazard, positive=True) for hazard in hazards)
    failures = whole("failures", failures, 1, _MOST_FAILURES)
    if failures > first + second:
        raise InputError(f"failures ({failures}) exceeds the {first + second} units on test.")
    chance = np.ones(1)
    for seen in range(failures):
        k = np.arange(seen + 1)
        rate_a, rate_b = a * np.maximum(first - k, 0), b * np.maximum(second - (seen - k), 0)
        moves = chance * rate_a / (rate_a + rate_b)
        chance = np.append(chance * rate_b / (rate_a + rate_b), 0) + np.append(0, moves)
    return pd.Series(chance, pd.RangeIndex(failures + 1, name="failures in the first group"), name="probability")
