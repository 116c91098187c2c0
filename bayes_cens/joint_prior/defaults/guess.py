"""Rough parameter values, at which a lifetime follows the pilot line: a straight line on Weibull paper."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...lifetimes import Clues, Lifetime
from ...lifetimes.placing import through
from . import pilot
from .local_slope import SlopeCurve, log_slope, slope_curve
from .roles import Roles, rows_of

type Beliefs = Callable[[int], float | None]  # a position's typical value under a user's prior, if that is informative

_AMONG_THE_FAILURES = 1.0  # how far the typical failure's log hazard lies below the place's
_HAZARD_STEP = 0.25  # to which that is rounded, so that few curves are worked out
_LARGEST_LOG_SLOPE = 10
_LEAST_BEND, _MOST_BEND = 1e-3, 2.0
_STEP_WITH_DATA, _STEP_WITHOUT_DATA = 1.0, 2.0  # of a log shape: about how far its posterior will reach


class Trend(NamedTuple):
    """How a log shape moves the log time scale (`GivenShape`'s slope and bend), and its effect on the log slope."""

    slope: float
    bend: float
    steepening: float


@dataclass(frozen=True)
class Guess:
    lifetime: Lifetime
    rows: Records
    slope: float | None  # of the pilot line
    place: pilot.Place
    u: list[float]  # the lifetime's unconstrained parameters, with those that carry time at 0
    curve: SlopeCurve | None  # of the parameter that sets the spread, if the pilot settled that
    free: Array  # which of the parameters are not known

    @property
    def log_acceleration(self) -> float:
        """The log of the factor on all lives that makes the lifetime at `u` pass through `place`."""
        return self.place.log_time - float(self._log_time(0.0, self.u))

    @property
    def spread(self) -> float:
        """Log time for each unit of log hazard, over the hazards that the failures leave open."""
        reach = 1 / math.sqrt(self.rows.count @ self.rows.failed + 0.5)
        first, last = self._log_time(np.array([0, reach]), self.u)
        return float(last - first) / reach if last > first else 1 / (self.slope or 1)

    @cached_property
    def among_the_data(self) -> list[float]:
        """For a lifetime with no time scale: parameters by which it follows the pilot line."""
        clues = Clues(np.array(1 / (self.slope or 1)), np.exp(self.place.log_hazard), np.array(0.0))
        start = np.where(self.free, np.hstack(self.lifetime.guesses(clues)[0]), self.u)
        return list(map(float, through(self.lifetime, start.tolist(), self.free, self.place.log_time, clues)))

    def trend(self, j: int) -> Trend:
        """The trend along parameter `j`, from `u` and a point to either side."""
        step = _STEP_WITH_DATA if self.slope else _STEP_WITHOUT_DATA
        u = [value + np.array([-step, 0, step]) * (k == j) for k, value in enumerate(self.u)]
        below, above = -np.diff(self._log_time(0.0, u))
        bend = float(np.clip(math.log(below / above) / step, -_MOST_BEND, _MOST_BEND)) if below * above > 0 else 0.0
        bend = bend if abs(bend) > _LEAST_BEND else _LEAST_BEND
        lowest, _, highest = log_slope(self.lifetime, self.place.log_hazard, u)
        steepening = (highest - lowest) / (2 * step) if np.isfinite([lowest, highest]).all() else 0.0
        return Trend(float(below + above) / 2 * bend / math.sinh(bend * step), bend, float(steepening))

    def _log_time(self, above_place: Any, u: Sequence[Any]) -> Array:
        with np.errstate(all="ignore"):
            y = self.lifetime.log_time_at(np.add(self.place.log_hazard, above_place), np.broadcast_arrays(*u))
        return np.where(np.abs(y) < 1e6, y, 0.0)  # with a cure, that hazard may never be reached


class Guesses:
    """A `Guess` for each group, and for None, which is all groups together. Each is made when first asked for."""

    def __init__(self, roles: Roles, rows: Records, believed: Beliefs):
        self.roles, self.layout, self.rows, self.believed = roles, roles.layout, rows, believed
        self._made: dict[int | None, Guess] = {}

    def __getitem__(self, group: int | None) -> Guess:
        if group not in self._made:
            self._made[group] = self._guess(group)
        return self._made[group]

    def _guess(self, group: int | None) -> Guess:
        lifetime, j, rows = self.layout.model.family, self.roles.spread, rows_of(self.rows, group)
        is_shared = group is not None and j is not None and lifetime.parameters[j] in self.layout.model.shared
        slope = self[None].slope if is_shared else pilot.slope_of(rows)
        known = self._known_shapes(group or 0, asks_priors=slope is None)
        u = [known.get(k, 0.0) for k in range(len(lifetime.specs))]
        place, curve = self._place(rows, slope, group), None
        if j is None or j in known:  # the lifetime's own slope is then better than the pilot's
            known_log_slope = float(log_slope(lifetime, place.log_hazard, list(map(np.float64, u))))
            place = (
                self._place(rows, math.exp(known_log_slope), group)
                if abs(known_log_slope) < _LARGEST_LOG_SLOPE
                else place
            )
        else:
            level = round((place.log_hazard - _AMONG_THE_FAILURES) / _HAZARD_STEP) * _HAZARD_STEP
            if curve := slope_curve(lifetime, j, tuple(u), level):
                u[j] = self[None].u[j] if is_shared else float(curve.shape_at(math.log(slope or 1)))
        return Guess(lifetime, rows, slope, place, u, curve, np.array([k not in known for k in range(len(u))]))

    def _known_shapes(self, group: int, asks_priors: bool) -> dict[int, float]:
        """Unconstrained shapes by index: the fixed ones and, if it `asks_priors`, those with informative priors."""
        predictor, known = self.layout.predictor, {}
        for j in set(range(predictor.index.shape[1])).difference(self.roles.timed):
            if not predictor.free[group, j]:
                known[j] = float(predictor.offset[group, j])
            elif asks_priors and (value := self.believed(int(predictor.index[group, j]))) is not None:
                known[j] = value
        return known

    def _place(self, rows: Records, slope: float | None, group: int | None) -> pilot.Place:
        if rows.x is not None:  # the line must pass among all the conditions
            slope = min(slope or 1, 1 / (pilot.overall_spread(rows) or 1))
        return pilot.place_of(rows, slope or 1) or (pilot.Place(0.0, 0.0) if group is None else self[None].place)
