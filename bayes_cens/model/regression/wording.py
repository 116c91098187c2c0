"""Conditions in words: as they stand in an estimand's name, and when they lie far from the data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._util.arguments import Array
from ..effects.random_terms import NEW
from .design import Design
from .tested import Tested

FAR = 2.5  # beyond the conditions tested, in multiples of their range
_MOST_EXAMINED = 5  # sets of conditions, among those of a table
_MOST_PROJECTED = 25  # conditions of a profile


def title(design: Design | None, at: Any) -> str:
    """The text that follows a quantity's name and states its conditions, such as " at load=3 in a new batch"."""
    if design is None:
        return ""
    values, profile = design.split(at)
    words = (
        [f"at {stated(values)}"] if values else ["at mean covariates"] if design.covariates and profile is None else []
    )
    words += [f"under {profile}"] if profile else []
    return "".join(f" {phrase}" for phrase in words) + newness(design, at)


def stated(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in values.items())


def newness(design: Design | None, at: Any) -> str:
    """The end of a title, such as " in a new batch", naming the random terms whose level is not in the data."""
    new = [term.name for term in design.random if term.code(design.split(at)[0]) == NEW] if design else []
    return _in_a_new(new)


def newness_among(design: Design | None, x: Array | None) -> str:
    """`newness` for one design row or several, naming the random terms whose level is new in every row."""
    if design is None or x is None or not design.random:
        return ""
    are_new = (np.atleast_2d(x)[:, design.levels] == NEW).all(axis=0)
    return _in_a_new([term.name for term, is_new in zip(design.random, are_new, strict=True) if is_new])


def _in_a_new(factors: list[str]) -> str:
    return f" in a new {' and '.join(dict.fromkeys(factors))}" if factors else ""


def extrapolation(design: Design | None, at: Any) -> str | None:
    """The text of a warning if the conditions `at` lie far outside the data; otherwise None."""
    if design is None or at is None or (beyond := _ranges_beyond(design, at)) <= FAR:
        return None
    return (
        f"The answer{title(design, at)} is an extrapolation: these conditions lie beyond the conditions tested by "
        f"{beyond:.2g} times their range. The result assumes that the life-stress relation holds that far, which the "
        "data cannot check."
    )


def extrapolation_among(design: Design, table: pd.DataFrame, points: Array) -> str | None:
    """The text of a warning if any row of `table` lies far outside the data. `points` are its design rows."""
    if not design.blocks or not len(table):
        return None
    columns = [column for block in design.blocks for column in block.columns]
    tested = design.points[:, columns]
    distinct, first = np.unique(points[:, columns] - tested.mean(axis=0), axis=0, return_index=True)
    # The Mahalanobis distance picks the conditions to examine: the farthest, and the farthest on the opposite side.
    spread = np.where(np.ptp(tested, axis=0) > 0, tested.std(axis=0), 1)
    distinct, standardised = distinct / spread, (tested - tested.mean(axis=0)) / spread
    weighted = distinct @ np.linalg.pinv(standardised.T @ standardised)
    farthest = np.argsort(-np.sum(weighted * distinct, axis=1))[:_MOST_EXAMINED]
    examined = first[[*farthest, np.argmin(weighted @ distinct[farthest[0]])]]
    conditions = table.iloc[examined][[name for name in design.columns if name in table]].to_dict("records")
    return next(filter(None, (extrapolation(design, _without_new_batches(design, at)) for at in conditions)), None)


def _without_new_batches(design: Design, conditions: dict[Any, Any]) -> dict[Any, Any]:
    """The conditions without the labels of new batches, which say nothing and may be made up for a forecast."""
    of_new = {name for term in design.random if term.code(conditions) == NEW for name in term.columns}
    return {name: value for name, value in conditions.items() if name in design.covariates or name not in of_new}


def _ranges_beyond(design: Design, at: Any) -> float:
    """How far `at` lies beyond the conditions tested, in multiples of their range.

    It is measured along the direction from the mean of the data, so an untried combination of stresses counts too.
    """
    values, profile = design.split(at)
    farthest = 0.0
    for block in design.blocks:
        if profile is not None and not set(profile.stresses).isdisjoint(block.terms.columns):
            points = Tested(None, np.ones(1), {}, (profile,), np.zeros(1, np.intp)).points
            assert points.table is not None
            new = block.terms.on(points.table.assign(**values), points.weight)
        else:
            new = block.terms.at(values)[None]
        # `block.terms.x` holds the conditions of the first test, which may be an earlier one.
        tested, n = np.vstack([block.terms.x, design.points[:, block.columns]]), len(block.free)
        # An offset is judged separately: it may be so nearly collinear with the terms that any departure looks huge.
        farthest = max(farthest, *(_beyond(tested[:, part], new[:, part]) for part in (slice(n), slice(n, None))))
    return farthest


def _beyond(tested: Array, new: Array) -> float:
    if not tested.size:
        return 0.0
    middle = tested.mean(axis=0)
    direction = np.linalg.pinv(tested - middle)  # one column for each point; whitens both
    if len(new) > _MOST_PROJECTED:  # along a long profile: the farthest conditions, and those at the ends of each term
        distance = np.sum((new - middle) @ (direction @ direction.T) * (new - middle), axis=1)
        new = new[[*np.argsort(-distance)[:_MOST_PROJECTED], *new.argmin(axis=0), *new.argmax(axis=0)]]
    along = direction.T @ (new - middle).T  # (points, new): each point's projection on each new condition
    squared_distance = np.sum(along**2, axis=0)
    with np.errstate(all="ignore"):
        return float(np.nan_to_num((squared_distance - along.max(axis=0)) / np.ptp(along, axis=0)).max())
