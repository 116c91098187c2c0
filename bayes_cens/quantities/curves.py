"""Estimands that differ only in their time or probability. They share one distribution, so are evaluated together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._util.arguments import Array
from .estimands import Estimand

type AtPoints = Callable[[Array, Sequence[int]], Array]  # (theta, which points) -> (points, *leading axes of theta)


@dataclass(frozen=True, eq=False)
class Curve:
    linked: AtPoints
    natural: AtPoints | None = None  # a quicker way to the natural values than through the linked ones
    cost: int = 1  # how many evaluations of a distribution one value takes


@dataclass(slots=True, eq=False)
class Point:
    """An estimand's `linked` function, for one point of a curve."""

    curve: Curve
    place: int

    def __call__(self, theta: Array) -> Array:
        return np.asarray(self.curve.linked(theta, [self.place])[0])


class Together(NamedTuple):
    """Distinct estimands of one curve and one support; or a single estimand of any other kind."""

    estimands: list[Estimand]

    def linked(self, theta: Array) -> Array:
        """Shape (estimands, *leading axes of theta)."""
        if isinstance(first := self.estimands[0].linked, Point):
            return first.curve.linked(theta, self._places())
        return np.asarray(first(theta))[None]

    def values(self, theta: Array) -> Array:
        """The natural values, in the same shape."""
        if isinstance(first := self.estimands[0].linked, Point) and first.curve.natural:
            return first.curve.natural(theta, self._places())
        return self.estimands[0].from_link(self.linked(theta))

    def _places(self) -> list[int]:
        return [estimand.linked.place for estimand in self.estimands]  # type: ignore[attr-defined]


class Gathered(NamedTuple):
    """Estimands, gathered so that each distinct one is evaluated once."""

    curves: list[Together]
    order: Array  # for each of the estimands, its place among those of all the `curves` in turn

    @classmethod
    def of(cls, estimands: Sequence[Estimand]) -> Gathered:
        keys = [
            (e.linked.curve, e.linked.place) if isinstance(e.linked, Point) else (i,) for i, e in enumerate(estimands)
        ]
        by_curve: dict[Any, dict[Any, Estimand]] = {}
        for key, estimand in zip(keys, estimands, strict=True):
            by_curve.setdefault((key[0], estimand.support), {})[key] = estimand
        places = {key: k for k, key in enumerate(key for points in by_curve.values() for key in points)}
        curves = [Together(list(points.values())) for points in by_curve.values()]
        return cls(curves, np.array([places[key] for key in keys], np.intp))

    @property
    def distinct(self) -> list[Estimand]:
        return [estimand for curve in self.curves for estimand in curve.estimands]

    @property
    def cost(self) -> int:
        """How many evaluations of a distribution the points of curves take at one `theta`."""
        return sum(estimand.linked.curve.cost for estimand in self.distinct if isinstance(estimand.linked, Point))

    def rows(self, function: Callable[[Together], Any]) -> Array:
        """Apply a function that gives a row for each estimand of a curve, and return a row for each estimand."""
        return np.asarray(np.concatenate(list(map(function, self.curves)))[self.order])


def index_of(estimands: Sequence[Estimand]) -> pd.Index:
    """The index of a result: the names; or, if a list or a data frame was asked for, a level for each label."""
    if not any(estimand.labels for estimand in estimands):
        return pd.Index([estimand.name for estimand in estimands])
    return pd.MultiIndex.from_frame(pd.DataFrame([e.labels or {"quantity": e.name} for e in estimands]))
