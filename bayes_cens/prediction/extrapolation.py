"""Cautions for a forecast that reaches far beyond the data: to greater ages, or to other conditions."""

from __future__ import annotations

import numpy as np

from .._util.arguments import Array
from .._util.digits import rounded
from ..likelihood.problem import Problem
from ..model.regression.design import Design
from ..model.regression.wording import extrapolation_among

_FAR = 2.0  # times the oldest age seen


def age_caution(
    problem: Problem, group: Array, reached: Array, opening: str = "The forecast reaches", factor: float = _FAR
) -> str | None:
    """A warning if the ages `reached` exceed `factor` times the greatest age in the data.

    If the groups share no parameters, each is compared with its own data.
    """
    data, labels = problem.data, problem.layout.groups
    seen = np.where(data.count > 0, data.last_seen, 0)
    is_apart = len(labels) > 1 and not problem.model.shared
    for k in range(len(labels) if is_apart else 1):
        age = reached[group == k].max(initial=0) if is_apart else reached.max()
        oldest = seen[data.group == k].max(initial=0) if is_apart else seen.max()
        if age > factor * oldest:
            return (
                f"{opening} the age {rounded(age, 4)}, and the greatest age in the "
                f"data{f' of the group {labels[k]}' if is_apart else ''} is {rounded(oldest, 4)}. The results "
                "assume that the model holds that far, which the data cannot check. Try another family too."
            )
    return None


def conditions_caution(fitted: Design, other: Design, is_counted: Array) -> str | None:
    """A warning if the counted rows of `other`, the `fitted` design applied to other units, extrapolate."""
    table, _, row, _ = other.tested.points
    kept = np.flatnonzero(np.isin(row, other.tested.alike[is_counted]))
    return None if table is None else extrapolation_among(fitted, table.iloc[kept], other.points[kept])
