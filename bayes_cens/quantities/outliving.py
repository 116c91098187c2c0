"""The probability that one unit outlives another."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from .._util.arguments import Array
from ..data.stress import Profile
from ..distributions.moments import log_odds_of_outliving
from ..errors import InputError, listed
from ..lifetimes import UNIT
from ..model.layout import Layout
from ..model.life import Life
from ..model.regression import wording
from .estimands import Estimand, Quantity
from .negative_life import Question
from .subjects import Subject


class Unit(NamedTuple):
    """A new unit of one group, at some conditions."""

    life: Life
    group: int
    label: str
    caution: str | None

    @classmethod
    def of(cls, layout: Layout, which: Any) -> Unit:
        """From a group, conditions as for `at=`, or a tuple of both."""
        parts = [part for part in (which if isinstance(which, tuple) else [which]) if part is not None]
        if any(isinstance(part, pd.DataFrame) for part in parts):
            raise InputError("Outlives compares two units, so each takes one dict of conditions, not a data frame.")
        conditions = [part for part in parts if isinstance(part, Mapping | Profile)]
        groups = [part for part in parts if not isinstance(part, Mapping | Profile)]
        if len(conditions) > 1 or len(groups) > 1 or (layout.n_groups > 1 and not groups):
            among = f" (one of {listed(layout.groups)})" if layout.n_groups > 1 else ""
            raise InputError(f"Name a unit by its group{among}, by a dict of conditions, or by both; got {which!r}.")
        at, group = next(iter(conditions), None), layout.group_position(groups[0]) if groups else 0
        if (life := Life.at_conditions(layout, at)).unknown_terms:
            raise InputError(
                "Outlives does not average over random effects. Put the batch in each unit's dict, or use bc.Ratio."
            )
        where = " at mean covariates" if layout.time_scales and at is None else wording.title(layout.design, at)
        label = (layout.groups[group] if groups else "a unit") + (where if at or layout.time_scales else "")
        return cls(life, group, label, wording.extrapolation(layout.design, at))

    @property
    def question(self) -> Question:
        return Question(Subject(self.life, self.group))

    def log_odds_against(self, theta: Array, other: Unit, other_theta: Array) -> Array:
        return log_odds_of_outliving(self.life.at(theta, self.group), other.life.at(other_theta, other.group))


@dataclass(frozen=True)
class Outlives(Quantity):
    """The probability that one unit outlives another: the stress-strength reliability.

    For units of two families, or of two fits, see `outlives`.

    Parameters
    ----------
    first
        The unit that is to last longer: a group's label, conditions as for `at=`, or a tuple of both.
    second
        The other unit, in the same way.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.read({"time": [200, 400, 50, 150], "status": [1] * 4, "group": list("AABB")})
    >>> fit = bc.fit_mle("exponential", data)
    >>> fit.estimate(bc.Outlives("A", "B")).estimate.round(3).to_dict()  # 300 / (300 + 100)
    {'P(A outlives B)': 0.75}
    """

    first: Any
    second: Any

    def estimands(self, layout: Layout) -> list[Estimand]:
        a, b = Unit.of(layout, self.first), Unit.of(layout, self.second)
        estimand = Estimand(
            f"P({a.label} outlives {b.label})",
            lambda theta: a.log_odds_against(theta, b, theta),
            UNIT,
            tuple(sorted({a.group, b.group})),
            effects=tuple(sorted({*a.life.effects, *b.life.effects})),
            caution=a.caution or b.caution,
            questions=(a.question, b.question) if layout.lifetime.may_be_negative else (),
        )
        return [estimand]
