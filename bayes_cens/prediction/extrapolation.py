"""Cautions for a forecast that reaches far beyond the data: to greater ages, or to other conditions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.arguments import Array
from .._util.display import figure
from ..likelihood.problem import Problem
from ..model.effects.random_terms import NEW
from ..model.regression.design import Design
from ..model.regression.wording import extrapolation

_FAR = 2.0  # times the oldest age seen
_FARTHEST = 5  # sets of conditions that are examined, among those of a fleet


def age_caution(problem: Problem, group: Array, reached: Array) -> str | None:
    """For rows of these groups that reach these ages. A group with parameters of its own has only its own data."""
    data, labels = problem.data, problem.layout.groups
    seen = np.where(data.count > 0, data.last_seen, 0)
    is_apart = len(labels) > 1 and not problem.model.shared
    for k in range(len(labels) if is_apart else 1):
        age = reached[group == k].max(initial=0) if is_apart else reached.max()
        oldest = seen[data.group == k].max(initial=0) if is_apart else seen.max()
        if age > _FAR * oldest:
            return (
                f"The forecast reaches the age {figure(float(age))}, and the oldest in the data"
                f"{f' of the group {labels[k]}' if is_apart else ''} is {figure(float(oldest))}. "
                "Its limits take the model to hold that far, which the data cannot check. Try another family too."
            )
    return None


def conditions_caution(fitted: Design, other: Design, is_counted: Array) -> str | None:
    """For the counted rows of `other`, which is the `fitted` design put on other units."""
    table, _, row, _ = other.tested.points
    if table is None or not fitted.blocks or not is_counted[row].any():
        return None
    columns = [column for block in fitted.blocks for column in block.columns]
    tested, kept = fitted.points[:, columns], np.flatnonzero(is_counted[row])
    points, first = np.unique(other.points[kept][:, columns] - tested.mean(axis=0), axis=0, return_index=True)
    # The Mahalanobis distance picks the conditions to examine: the farthest, and the farthest on the opposite side.
    spread = np.where(np.ptp(tested, axis=0) > 0, tested.std(axis=0), 1)
    points, standardised = points / spread, (tested - tested.mean(axis=0)) / spread
    weighted = points @ np.linalg.pinv(standardised.T @ standardised)
    farthest = np.argsort(-np.sum(weighted * points, axis=1))[:_FARTHEST]
    examined = kept[first[[*farthest, np.argmin(weighted @ points[farthest[0]])]]]
    conditions = table.iloc[examined][[name for name in fitted.columns if name in table]].to_dict("records")
    return next(filter(None, (extrapolation(fitted, _as_stated(fitted, at)) for at in conditions)), None)


def _as_stated(design: Design, conditions: dict[Any, Any]) -> dict[Any, Any]:
    """Without the labels of new batches, which may have been made up for the forecast."""
    of_new = {name for term in design.random if term.code(conditions) == NEW for name in term.columns}
    return {name: value for name, value in conditions.items() if name in design.covariates or name not in of_new}
