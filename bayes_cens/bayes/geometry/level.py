"""A change of variable for a family with no time scale, in which a parameter multiplies the hazard, as Chen's does.

The data fix the cumulative hazard at a typical failure time. Far from a time of 1, that ties the parameter to the
shapes along a bent ridge, so samplers move in the log of that hazard instead.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import lru_cache
from typing import Any

import numpy as np

from ...formulas.nodes import ZERO
from ...formulas.tracing import Symbol
from ...lifetimes import Lifetime
from ...lifetimes.deriving.probing import evaluated, ordinary
from ...lifetimes.implicit import graph_at
from ...priors.factors import Transform
from ..log_posterior import LogPosterior

_LOG_TIMES = np.array([-2.0, -0.7, -0.1])


@lru_cache(maxsize=64)
def _level_of(lifetime: Lifetime) -> tuple[int, float] | None:
    """The index of the parameter that multiplies the hazard, and its power there; None if there is none."""
    if lifetime.time_power.any() or len(lifetime.specs) < 2:
        return None
    slopes = evaluated(lifetime.graphs["log_cumulative_hazard"], _LOG_TIMES, ordinary(len(lifetime.specs))[0], 1)[1:]
    return next(
        ((j, round(slope[0], 6)) for j, slope in enumerate(slopes) if np.ptp(slope) < 1e-9 < abs(slope[0])), None
    )


def level_transforms(posterior: LogPosterior, taken: Collection[int]) -> list[Transform]:
    """A transform for each group that has such a parameter to itself, unless another transform has `taken` it."""
    layout, transforms = posterior.layout, []
    for leaf in layout.lifetime.leaves:
        if (level := _level_of(leaf.lifetime)) is None or leaf.thresholds:
            continue
        sample_summary, slots = posterior.sample_summary, np.array(leaf.slots)
        index, offset = layout.predictor.index[:, slots], layout.predictor.offset[:, slots]
        for k, position in enumerate(index[:, level[0]]):
            is_unshared = position < layout.size and np.count_nonzero(layout.predictor.index == position) == 1
            if is_unshared and position not in taken and sample_summary.failures[0, k]:
                others = [j for j in range(len(slots)) if j != level[0]]
                free, fixed = (
                    [j for j in others if (index[k, j] < layout.size) == is_free] for is_free in (True, False)
                )
                positions, numbers = [position, *index[k, free]], [*offset[k, fixed], sample_summary.log_time[0, k]]
                given = (leaf.lifetime, (*free, *fixed), level[1])
                transforms.append(Transform.of(_level, _log_hazard, positions, numbers, given, falls=level[1] < 0))
    return transforms


def _at_level_one(lifetime: Lifetime, order: tuple[int, ...], *arguments: Symbol) -> Symbol:
    """The log cumulative hazard, from the other parameters in this order and then the log time."""
    *others, y = (argument.node for argument in arguments)
    u = [dict(zip(order, others, strict=True)).get(j, ZERO) for j in range(len(lifetime.specs))]
    return Symbol(graph_at(lifetime, "log_cumulative_hazard", y, u))


def _level(lifetime: Lifetime, order: tuple[int, ...], power: float, log_hazard: Any, *rest: Any) -> Any:
    return (log_hazard - _at_level_one(lifetime, order, *rest)) / power


def _log_hazard(lifetime: Lifetime, order: tuple[int, ...], power: float, level: Any, *rest: Any) -> Any:
    return power * level + _at_level_one(lifetime, order, *rest)
