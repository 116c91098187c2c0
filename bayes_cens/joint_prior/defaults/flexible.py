"""Default priors for the parameters of `Piecewise` and `Spline`. Each moves with the time unit as its parameter does.

A short series of rates or slopes gets independent, wide priors. A long one gets a random walk, which smooths it.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

from ...data.records import Records
from ...lifetimes import Piecewise, Spline
from ...lifetimes.composed.base import dotted
from ...lifetimes.composed.competing import rows_of_mode
from ...lifetimes.flexible import Flexible
from ...lifetimes.parts import Leaf
from ...model.layout import Layout
from ...priors import Gamma, LogNormal, Normal, Prior
from ...priors.random_walk import RandomWalk
from . import pilot
from .roles import rows_of

_LEAST_SMOOTHED = 6  # values in a series
_WALK_SCALE = {"rate": 2.0, "slope": 1.0}  # of the half-normal prior on the sd of the change over the whole series
_WIDE, _MODERATE = 10.0, 2.0  # sds of a log hazard; the second is for a part whose failures are not known
_SLOPE_SD = 1.5  # of a log slope
_JEFFREYS_SHAPE, _ADDED_TIME = 0.5, 0.003  # for a rate; the time is a share of the time at risk for each failure


def flexible_defaults(
    layout: Layout, rows: Records, positions: Collection[int]
) -> Iterator[tuple[str, Prior, list[int]]]:
    """The key, the prior and the positions of each default, for those `positions` that a flexible lifetime has."""
    family = layout.model.family
    for leaf in (leaf for leaf in family.leaves if isinstance(leaf.lifetime, Flexible)):
        series = dotted(leaf.label, leaf.lifetime.series_name)
        for group, of_group in by_owner(layout, family.series[series], positions).items():
            yield from _of_series(layout, leaf, _rows_of(layout, leaf, rows, group), series, group, of_group)
        if isinstance(leaf.lifetime, Spline):
            for group, (i,) in by_owner(layout, [family.parameters[leaf.slots[0]]], positions).items():
                centre = _level(leaf.lifetime, _rows_of(layout, leaf, rows, group))
                yield layout.names[i], Normal(centre, _sd(leaf, rows, family.modes)), [i]


def by_owner(layout: Layout, parameters: Collection[str], positions: Collection[int]) -> dict[int | None, list[int]]:
    """Those `positions` that hold these parameters, by their group. None stands for all the groups."""
    found: dict[int | None, list[int]] = {}
    for i, (j, group) in enumerate(layout.owners):
        if i in positions and layout.lifetime.parameters[j] in parameters:
            found.setdefault(group, []).append(i)
    return found


def _of_series(
    layout: Layout, leaf: Leaf, rows: Records, series: str, group: int | None, positions: list[int]
) -> Iterator[tuple[str, Prior, list[int]]]:
    if isinstance(leaf.lifetime, Piecewise):
        typical, sd = _overall_rate(rows), _sd(leaf, rows, layout.model.family.modes)
    else:
        typical, sd = pilot.slope_of(rows) or 1.0, _SLOPE_SD
    if len(positions) >= _LEAST_SMOOTHED:
        key = series if group is None else f"{series}[{layout.groups[group]}]"
        yield key, RandomWalk(math.log(typical), sd, _WALK_SCALE[leaf.lifetime.series_name]), positions
        return
    prior = Gamma(_JEFFREYS_SHAPE, _ADDED_TIME / typical) if sd == _WIDE else LogNormal(math.log(typical), sd)
    yield from ((layout.names[i], prior, [i]) for i in positions)


def _sd(leaf: Leaf, rows: Records, modes: tuple[str, ...]) -> float:
    return _MODERATE if leaf.fractions or leaf.chooses_failures(rows, modes)[0] else _WIDE


def _rows_of(layout: Layout, leaf: Leaf, rows: Records, group: int | None) -> Records:
    """The rows that bear on the leaf in one group. Under a cure, only failed units are known to be susceptible."""
    rows = rows_of(rows, group)
    rows = rows if leaf.mode is None else rows_of_mode(rows, layout.model.family.modes, leaf.mode)
    return rows.take(rows.failed) if leaf.fractions and rows.failed.any() else rows


def _overall_rate(rows: Records) -> float:
    at_risk = rows.count @ (rows.typical_times - rows.window[0]).clip(0)
    return float(max(float(rows.count @ rows.failed), 0.5) / (at_risk or 1))


def _level(spline: Spline, rows: Records) -> float:
    """The log cumulative hazard at the spline's middle knot, on a straight line through the rows on Weibull paper."""
    slope = pilot.slope_of(rows) or 1.0
    place = pilot.place_of(rows, slope)
    return 0.0 if place is None else place.log_hazard + slope * (spline.log_time_of_level - place.log_time)
