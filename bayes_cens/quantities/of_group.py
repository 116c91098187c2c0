"""The base of the quantities that are functions of one distribution of life."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array
from ..distributions import Distribution
from ..errors import InputError
from ..lifetimes import Lifetime, Support
from ..model.layout import Layout
from ..model.life import Life
from .curves import Curve, Point
from .estimands import Estimand, Quantity
from .negative_life import Question
from .subjects import Described, Subject, subjects


@dataclass(frozen=True, kw_only=True)
class OfGroup(Quantity):
    """A function of the distribution of life. A subclass defines it at one time or probability."""

    _argument: ClassVar[str | None] = None  # the field that may hold a list
    _takes_arrays: ClassVar[bool] = False  # whether `_linked` broadcasts over an array in that field
    _may_settle: ClassVar[bool] = False
    _nodes: ClassVar[int] = 1  # about how many times one value evaluates the distribution; many, for an integral

    group: Any = None
    at: Any = None  # a dict of the covariates' values, which may hold a stress profile; a profile; or a data frame
    without: Any = None  # a failure mode that is designed out, or a list of them
    average: bool = False

    @abstractmethod
    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        """The estimand's name and support."""

    @abstractmethod
    def _linked(self, life: Distribution) -> Array:
        """The value on the real line, with the shape of the distribution."""

    def _has_pole(self, lifetime: Lifetime) -> bool:
        """Whether finite parameters can make the linked value infinite."""
        return False

    def _question(self, subject: Subject) -> Question:
        return Question(subject)

    def _labels(self) -> dict[str, Any]:
        """Its arguments as levels of a tidy table."""
        value = getattr(self, self._argument) if self._argument else None
        return {} if value is None or self._argument is None else {self._argument: float(value)}

    def _curve(self, subject: Subject, points: list[Self]) -> Curve:
        return Curve(partial(self._along, type(self)._linked, subject, points), cost=subject.n_rows * self._nodes)

    def _along(self, method: Any, subject: Subject, points: list[Self], theta: Array, places: Sequence[int]) -> Array:
        """`method(point, distribution)` for some of the points, shape (places, *leading axes of theta)."""

        def at_points(life: Distribution) -> Array:
            if not self._takes_arrays or not self._argument or len(places) == 1:
                return np.array([method(points[j], life) for j in places])
            column = np.reshape([getattr(points[j], self._argument) for j in places], (-1, *[1] * len(life.shape)))
            arguments: dict[str, Any] = {self._argument: column.astype(float)}
            return np.asarray(method(replace(self, **arguments), life))

        return subject.evaluate(at_points, theta)

    def _points(self) -> list[Self] | None:
        """A copy for each of its times or probabilities; None if it has no list of them."""
        if self._argument is None or not is_a_list(given := getattr(self, self._argument)):
            return None
        if not len(given):
            raise InputError(f"{type(self).__name__} needs at least one {self._argument}.")
        return [replace(self, **{self._argument: value}) for value in given]

    def estimands(self, layout: Layout) -> list[Estimand]:
        return self._estimands(subjects(layout, self.group, self.at, self.without, self.average))

    def of_subject(self, subject: Subject) -> list[Estimand]:
        """The estimands for a `Subject` that is already built. Their names mention no group or conditions."""
        return self._estimands([Described(subject, "", "", {}, None)])

    def of_life(self, life: Life, group: int) -> Estimand:
        """Version 0.2's form of `of_subject`."""
        return self.of_subject(Subject(life, group))[0]

    def _estimands(self, described: list[Described]) -> list[Estimand]:
        lifetime, listed_points = described[0].subject.life.lifetime, self._points()
        points, may_diverge = listed_points or [self], self._has_pole(lifetime)
        limits.check("rows in one table", len(points) * len(described), limits.ANSWERS)
        is_tidy = listed_points is not None or (isinstance(self.at, pd.DataFrame) and not self.average)
        by_point = [(*point._describe(lifetime), point._labels()) for point in points]
        curves = {subject: self._curve(subject, points) for subject in {d.subject for d in described}}
        found = []
        for subject, ending, common_ending, labels, caution in described:
            curve, groups = curves[subject], subject.groups
            labels = {"quantity": by_point[0][0].partition("(")[0] + common_ending} | labels
            found += [
                Estimand(
                    name + ending,
                    Point(curve, j),
                    support,
                    groups,
                    may_diverge=may_diverge,
                    effects=subject.life.effects,
                    caution=caution,
                    may_settle=self._may_settle,
                    labels=labels | arguments if is_tidy else None,
                    questions=(points[j]._question(subject),) if lifetime.may_be_negative else (),
                )
                for j, (name, support, arguments) in enumerate(by_point)
            ]
        return found


@dataclass(frozen=True)
class AtTime(OfGroup):
    _argument: ClassVar[str | None] = "time"

    time: Any

    def _has_pole(self, lifetime: Lifetime) -> bool:
        """Before a threshold, the hazard and the probability of failure are 0."""
        return bool(lifetime.thresholds)


def is_a_list(given: Any) -> bool:
    return isinstance(given, list | tuple | range | pd.Series | pd.Index) or (
        isinstance(given, np.ndarray) and given.ndim > 0
    )
