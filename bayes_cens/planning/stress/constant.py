"""The levels of a constant-stress test, and the units at each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..._util.arguments import Array
from ...errors import InputError
from .information import PerUnit, per_unit
from .search import descended, least, shares_from
from .setting import Setting, at_levels

_APART = 1e-3  # share of the range; levels nearer than this are merged
_POINTS_TO_HALVE = 201


class Allocation(NamedTuple):
    levels: Array  # from the mildest
    units: Array


@dataclass(frozen=True, eq=False)
class Levels:
    """Plans of `n_free` levels within a range. With a `middle` share, one more lies halfway between the mildest two."""

    setting: Setting
    lowest: float
    highest: float
    n_free: int
    middle: float | None = None

    def per_unit(self, levels: Array) -> PerUnit:
        setting, x = self.setting, self.setting.design.on(at_levels(self.setting.name, levels)).x
        return per_unit(setting.values.layout, setting.values.theta, x, np.full((len(x), 1), setting.duration))

    def information(self, levels: Array, units: Array) -> Array:
        """Each plan's information, shape (draws, plans, k, k), from `levels` and `units` of shape (plans, levels)."""
        distinct, same_as = np.unique(levels, return_inverse=True)
        unit_information = self.per_unit(distinct).information[:, same_as.reshape(levels.shape)]
        return np.asarray(np.einsum("dplij,pl->dpij", unit_information, np.broadcast_to(units, levels.shape)))

    def variance(self, levels: Array, units: Array) -> Array:
        return self.setting.variance(self.information(np.atleast_2d(levels), np.atleast_2d(units)))

    def best(self) -> Allocation:
        """Optimise levels and shares together, round to whole units, and then optimise the levels for those units."""
        n, k = self.setting.units, self.n_free
        if n < k + bool(self.middle):
            raise InputError(
                f"A plan of {k + bool(self.middle)} levels needs at least as many units, but units= is {n}."
            )
        point = least(lambda points: self.variance(self._levels(points[:, :k]), self._units(points[:, k:])), 2 * k - 1)
        units = self._whole(self._levels(point[None, :k])[0], self._units(point[None, k:])[0])
        levels = self._levels(descended(lambda points: self.variance(self._levels(points), units), point[:k])[None])[0]
        is_new = np.abs(np.diff(levels, append=np.inf)) > _APART * abs(self.highest - self.lowest)
        if is_new.sum() < self.setting.least_levels:
            return Allocation(levels, units)
        return Allocation(levels[is_new], np.diff(np.cumsum(units)[is_new], prepend=0))

    def _levels(self, points: Array) -> Array:
        """Stress levels from points of the unit cube. A coordinate places a level between `lowest` and the next up."""
        places = np.cumprod(points[:, ::-1], axis=1)[:, ::-1]
        if self.middle:
            halfway = np.interp(np.interp(places[:, :2], *self._scale).mean(axis=1), *self._scale[::-1])
            places = np.insert(places, 1, halfway, axis=1)
        return np.asarray(self.lowest * (1 - places) + self.highest * places)

    def _units(self, cuts: Array) -> Array:
        rest = self.setting.units - self._in_the_middle
        units = rest * shares_from(cuts, np.full(self.n_free, 1 / rest))
        return np.insert(units, 1, self._in_the_middle, axis=1) if self.middle else units

    @property
    def _in_the_middle(self) -> int:
        n = self.setting.units
        return int(np.clip(round(self.middle * n), 1, n - self.n_free)) if self.middle else 0

    @cached_property
    def _scale(self) -> tuple[Array, Array]:
        """Places in the range, and their distances on the scale that makes the relation straight, if there is one."""
        places, setting = np.linspace(0, 1, _POINTS_TO_HALVE), self.setting
        term = setting.design.on(at_levels(setting.name, self.lowest + places * (self.highest - self.lowest))).x[:, 0]
        distance = np.abs(term - term[0])
        return places, distance if setting.least_levels == 2 and np.all(np.diff(distance) > 0) else places

    def evenly_spaced(self, mildest: float, size: int) -> Array:
        """`size` levels from `mildest` to the highest, evenly spaced in the distances of `_scale`."""
        first = np.interp((mildest - self.lowest) / (self.highest - self.lowest), *self._scale)
        places = np.interp(np.linspace(first, self._scale[1][-1], size), *self._scale[::-1])
        return np.asarray(self.lowest * (1 - places) + self.highest * places)

    def _whole(self, levels: Array, units: Array) -> Array:
        """Whole units at each level: `units` rounded, and then moved one at a time while the variance falls."""
        unit_information, size = self.per_unit(levels).information, len(levels)
        whole = np.diff(np.floor(np.cumsum(units) + 0.5), prepend=0).astype(np.int64)
        movable = [j for j in range(size) if not (self.middle and j == 1)]
        moves = np.array(
            [np.zeros(size), *(np.eye(size)[a] - np.eye(size)[b] for a, b in permutations(movable, 2))], np.int64
        )
        while True:
            near = whole + moves[(whole + moves).min(axis=1) > 0]
            best = near[self.setting.variance(np.einsum("dlij,pl->dpij", unit_information, near)).argmin()]
            if np.array_equal(best, whole):
                return whole
            whole = best
