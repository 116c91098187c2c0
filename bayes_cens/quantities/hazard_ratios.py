"""Hazard ratios and odds ratios."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._util.arguments import Array, choice
from .._util.labels import label_of
from ..errors import InputError, listed, unknown
from ..lifetimes import POSITIVE, Lifetime
from ..lifetimes.composed.proportional import HAZARD, ODDS, ratios_of_whole_hazard
from ..model.layout import Layout
from ..model.life import Life
from ..model.regression import wording
from ..model.regression.design import Block, Design
from .contrasts import Ratio
from .estimands import Estimand, Quantity
from .of_a_life import Hazard
from .subjects import Subject

RATIOS = {f"{kind}_ratio": kind for kind in (HAZARD, ODDS)}
_LOG_HAZARDS = (-1.0, -4.0, -2.0, 0.0, 1.0)  # two hazards are compared at these values of log H(t)
_ROUNDING = 1e-7  # of a log ratio


def ratio_estimands(layout: Layout) -> list[Estimand]:
    """exp(coefficient) for each term of a formula for the hazard or the odds, where that is a constant ratio."""
    if (design := layout.design) is None:
        return []
    return [
        _exp_of(f"{block.target.name}_ratio[{term}]", len(layout.owners) + k)
        for block in design.blocks
        if block.target.ratio and not _acts_in_another_way(block, design, layout.lifetime)
        for term, k in zip(block.terms.names, block.free, strict=True)
    ]


def named_ratios(layout: Layout, key: str) -> list[Estimand]:
    """The ratios that a key such as "hazard_ratio", "wear.hazard_ratio" or "hazard_ratio[age]" covers."""
    every = ratio_estimands(layout)
    if not every:
        raise InputError(
            f"{key} needs a formula for the hazard or the odds, as in formula={{'hazard': 'treatment'}}, whose "
            "covariates do not also act through another formula. To compare two sets of conditions in any model, use "
            "bc.HazardRatio."
        )
    if not (found := [ratio for ratio in every if f".{key}[" in f".{ratio.name}" or ratio.name == key]):
        raise InputError(unknown("ratio", key, [ratio.name for ratio in every]))
    return found


def _exp_of(name: str, position: int) -> Estimand:
    return Estimand(name, lambda theta: theta[..., position], POSITIVE, position=position, is_ratio=True)


def _acts_in_another_way(block: Block, design: Design, lifetime: Lifetime) -> bool:
    """Whether another formula lets one of the block's covariates change the same part of the lifetime."""
    leaves = [leaf for leaf in lifetime.leaves if block.target.loading[list(leaf.multipliers)].any()]
    of_part = [j for leaf in leaves for j in (*leaf.slots, *leaf.multipliers, *leaf.thresholds, *leaf.fractions)]
    others = (other for other in design.blocks if other is not block)
    acting = (other for other in others if not block.target.part or other.target.loading[of_part].any())
    return any(set(other.terms.columns) & set(block.terms.columns) for other in acting)


class _Pair(NamedTuple):
    """The two units whose hazards are compared. They may have a last axis over the values of other covariates."""

    first: Subject
    second: Subject

    def by_multipliers(self, theta: Array) -> Array:
        """The log of the ratio of the factors by which formulas multiply the two hazards."""
        first, second = (side.life.at(theta, side.group) for side in self)
        gaps = (first.u[j] - second.u[j] for j in ratios_of_whole_hazard(first.lifetime))
        return np.asarray(sum(gaps, np.zeros(first.shape)))

    def at_a_quantile(self, theta: Array, log_hazard: float = _LOG_HAZARDS[0]) -> Array:
        """The log hazard ratio at the time when the second unit's log cumulative hazard is `log_hazard`."""
        first, second = (side(theta) for side in self)
        y = second.log_time_at(log_hazard)
        return first.log_hazard(y) - second.log_hazard(y)

    def differs_only_by_multipliers(self, theta: Array) -> bool:
        first, second = (side.life.at(theta, side.group) for side in self)
        others = set(range(len(first.u))).difference(ratios_of_whole_hazard(first.lifetime))
        return all(np.allclose(first.u[j], second.u[j], rtol=0, atol=_ROUNDING) for j in others)

    def is_proportional(self, theta: Array) -> bool:
        """Whether the hazards are proportional by the family's own form, as Weibull hazards with one shape are."""
        if not self.first.life.lifetime.is_smooth:  # a few quantiles could not show that
            return False
        log_ratios = [self.at_a_quantile(theta, log_hazard) for log_hazard in _LOG_HAZARDS]
        return bool(np.all(np.ptp(log_ratios, axis=0) < _ROUNDING))


@dataclass(frozen=True)
class HazardRatio(Quantity):
    """The hazard in one set of conditions, or in one group, divided by the hazard in another.

    Without `time`, the model must make the ratio the same at all times. A formula for `"hazard"` does so, and so does
    any Weibull model with one shape. With random effects, it is the ratio between two units of one batch.

    Parameters
    ----------
    first
        The numerator's conditions, as a dict such as `{"treatment": "new"}`; or its group's label. Without `time`, the
        dicts can leave out any covariate that cancels from the ratio. With `time`, it can be anything that `at=` takes.
    second
        The same for the denominator.
    time
        An age, or a list of them, at which to compare hazards that are not proportional. With random effects,
        conditions that name no batch then mean the population of all batches.
    cause
        One failure mode, for the ratio of that mode's hazards.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.read({"time": [300, 500, 50, 150], "status": [1] * 4, "seal": ["new", "new", "old", "old"]})
    >>> fit = bc.fit_mle(bc.Model("exponential", formula={"hazard": "seal"}), data)  # mean lives of 400 and 100
    >>> fit.estimate(bc.HazardRatio({"seal": "old"}, {"seal": "new"})).estimate.round(2).to_dict()
    {'hazard_ratio(seal=old vs seal=new)': 4.0}
    """

    first: Any
    second: Any
    time: Any = None
    cause: Any = None

    def estimands(self, layout: Layout) -> list[Estimand]:
        modes, sides = layout.lifetime.modes, (self.first, self.second)
        if self.cause is not None and not modes:
            raise InputError(f"cause= picks one failure mode, and {layout.lifetime.name} has none.")
        cause = None if self.cause is None else choice("cause", label_of(self.cause), modes)
        without = [mode for mode in modes if cause and mode != cause]
        if self.time is not None:
            return Ratio(Hazard(self.time, without=without), *sides).estimands(layout)
        ending = f" of {cause}" if cause else ""
        if all(map(pd.api.types.is_scalar, sides)):
            name = f"hazard_ratio({' vs '.join(map(label_of, sides))}){ending}"
            return [_constant_ratio(layout, name, [{}, {}], list(map(layout.group_position, sides)), without)]
        if not all(isinstance(side, Mapping) and all(map(pd.api.types.is_scalar, side.values())) for side in sides):
            raise InputError(
                "HazardRatio compares two groups, or two dicts of constant conditions, as in "
                "HazardRatio({'arm': 'B'}, {'arm': 'A'}). For a data frame or a profile, give time=."
            )
        name = f"hazard_ratio({' vs '.join(map(wording.stated, sides))}){ending}"
        by_group = [_constant_ratio(layout, name, sides, [k, k], without) for k in range(layout.n_groups)]
        if np.ptp([ratio.linked(_arbitrary_point(layout)) for ratio in by_group]) < _ROUNDING:
            return by_group[:1]
        return [replace(ratio, name=f"{name}[{label}]") for ratio, label in zip(by_group, layout.groups, strict=True)]


def _arbitrary_point(layout: Layout) -> Array:
    """A value of `theta`, with any random effects, at which an equality holds only if it holds everywhere."""
    return np.asarray(0.5 * np.sin(np.arange(1.0, layout.with_effects.size + 1)) * layout.with_effects.scale)


def _constant_ratio(
    layout: Layout, name: str, conditions: Sequence[Mapping[str, Any]], groups: Sequence[int], without: Sequence[str]
) -> Estimand:
    tables, unnamed = _with_other_covariates(layout.design, conditions)
    x = [None if layout.design is None else layout.design.at_rows(table) for table in tables]

    def pair(rows: Any) -> _Pair:
        lives = (Life.at_design_rows(layout, None if side is None else side[rows], without) for side in x)
        return _Pair(*(Subject(replace(life, unknown_terms=()), k) for life, k in zip(lives, groups, strict=True)))

    every_row, theta = pair(slice(None)), _arbitrary_point(layout)
    if every_row.differs_only_by_multipliers(theta):
        log_ratio = _Pair.by_multipliers
    elif every_row.is_proportional(theta):
        log_ratio = _Pair.at_a_quantile
    else:
        raise InputError(
            f"In this model {name} changes with time. Give the times, as in HazardRatio(..., time=[1, 2]), or make the "
            "hazards proportional with formula={'hazard': ...}."
        )
    if np.ptp(log_ratio(every_row, theta)) > _ROUNDING:
        raise InputError(f"In this model {name} depends on other covariates. Add {listed(unnamed)} to both dicts.")
    one_row = pair(0)
    cautions = (wording.extrapolation(layout.design, _typical(table)) for table in tables if layout.design)
    return Estimand(
        name,
        lambda theta: log_ratio(one_row, theta),
        POSITIVE,
        effects=tuple(sorted({*one_row.first.life.effects, *one_row.second.life.effects})),
        caution=next(filter(None, cautions), None),
        is_ratio=True,
    )


def _typical(table: pd.DataFrame) -> dict[Any, Any]:
    return table.iloc[[len(table) // 2]].to_dict("records")[0]


def _with_other_covariates(
    design: Design | None, conditions: Sequence[Mapping[str, Any]]
) -> tuple[list[pd.DataFrame], list[str]]:
    """Each side's conditions, with the data's values of the covariates that neither side names; and their names."""
    columns = design.columns if design else []
    if strays := [name for side in conditions for name in side if name not in columns]:
        raise InputError(unknown("covariate", strays[0], columns))
    first, second = conditions
    if one_sided := [name for name in columns if (name in first) != (name in second)]:
        raise InputError(f"Only one dict of this HazardRatio gives {listed(one_sided)}. Give it in both, or neither.")
    unnamed = [name for name in design.covariates if name not in first] if design else []
    others = pd.DataFrame(index=[0])
    if design and unnamed:
        points = design.tested.points
        assert points.table is not None
        others = points.table.loc[points.weight > 0, unnamed].drop_duplicates().reset_index(drop=True)
    return [others.assign(**side) for side in conditions], unnamed
