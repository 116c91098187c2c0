"""Default priors: on where the data are, and on the local spread there.

Flat priors on a log quantile and on the log spread give exact confidence limits for a log-location-scale family, if
failures end the test. If the clock ends it, the quantile is measured in spreads, and Jeffreys' prior for a count of
failures applies. The defaults have that form wherever the likelihood is, and fall away far beyond it. They move with
the time unit, and do not depend on how a design's columns are written.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...lifetimes import POSITIVE, built_in
from ...lifetimes.parameters import USUAL_SD
from ..layout import Layout
from ..priors import Gamma, Prior
from ..priors.scalar import gaussian
from ..priors.vague import Coefficients, GivenShape, Plateau, Reference, polyline
from . import pilot
from .local_slope import SlopeCurve, log_time_and_slope, slope_curve

# The plateau's slopes, which are Weibull shapes. With three failures, the posterior's tails reach the data's factors.
_SLOPES_WITHOUT_DATA, _SLOPES_WITH_DATA, _FACTORS_AROUND_DATA = (0.5, 5.0), (0.2, 100.0), (1 / 25, 20.0)

# A wide sd of log time: so many spreads, more if it must cover an extrapolation, and within what can be simulated.
_WIDE, _WIDE_PER_LOG_HAZARD, _WIDE_RANGE = 30.0, 15.0, (10.0, 100.0)
_MODERATE, _LEAST_MODERATE = 3.0, 2.5  # the same, for one of several time scales, or for a hierarchy's centre

_ENDED_BY_CLOCK = 0.3  # the clock's share from which Jeffreys' prior matters
_SDS_OFF_CENTRE = 1.75  # where the data lie on the flank that mimics it; any further, they would seem to conflict
_LEAST_GAMMA_SHAPE, _SHARE_OF_A_UNIT = 0.02, 0.01


class _Line(NamedTuple):
    """The pilot line through some groups' rows, and the lifetime's parameters that resemble it."""

    rows: Records
    slope: float | None
    place: pilot.Place
    u: list[float]  # with the time parameters at 0
    curve: SlopeCurve | None


class Defaults:
    """For one layout and its rows. `believed` gives a position's typical value under a user's prior, if any."""

    def __init__(self, layout: Layout, rows: Records, believed: Callable[[int], float | None] = lambda i: None):
        self.layout, self.lifetime, self.rows, self.believed = layout, layout.lifetime, rows, believed
        self.timed = np.flatnonzero(self.lifetime.time_power).tolist()
        self._lines: dict[int | None, _Line] = {}

    def prior(self, position: int) -> Prior:
        """For any position but a coefficient's."""
        j, group = self.layout.owners[position]
        if j not in self.timed:
            return self._unit_free(j, group)
        if self.lifetime == built_in()["exponential"] and not self.layout.design:
            return self._conjugate(self._line(group).rows)
        return self._time(j, group) if self.has_one_time_scale else self.moderate(j, group)

    def coefficients(self, positions: Sequence[int]) -> Prior:
        """One prior for all of these."""
        x = self.rows.x[:, np.subtract(positions, len(self.layout.owners))]  # type: ignore[index]
        weights = self.rows.count / self.rows.count.sum()
        root = np.linalg.qr((x - weights @ x) * np.sqrt(weights)[:, None], mode="r")
        sd = float(np.clip(_WIDE * pilot.overall_spread(self.rows) / _MODERATE, *_WIDE_RANGE))
        given = self._given(None)
        scaling = {} if given is None else self._following(given, None, pilot.clock_share(self.rows, True))
        scaling = {name: scaling[name] for name in ("given", "at", "narrowing") if name in scaling}
        if len(positions) == 1:
            return GivenShape(0.0, sd / abs(float(root[0, 0])), False, **scaling)
        return Coefficients(sd, root.tolist(), **scaling)

    def moderate(self, j: int, group: int | None = None) -> Prior:
        """For one of the lifetime's parameters, a prior that is normal in `theta` and not vast."""
        spec, line = self.lifetime.specs[j], self._line(group)
        if not spec.time_power:
            return gaussian(spec.support, line.u[j] if j == self._spread else 0.0, spec.prior_sd or USUAL_SD)
        spread = max(1 / (line.slope or 1), pilot.overall_spread(line.rows))
        sd = np.clip(_MODERATE * spread * (1 - line.place.log_hazard), _LEAST_MODERATE, _WIDE_RANGE[1])
        return gaussian(
            spec.support, spec.time_power * float(self._log_stretch(line)), abs(spec.time_power) * float(sd)
        )

    def reference(self, position: int, flat: Sequence[int]) -> Prior:
        """The default's limit as it widens, where all the positions in `flat` do so."""
        if position >= len(self.layout.owners):
            return Reference(0.0)
        j, group = self.layout.owners[position]
        line = self._line(group)
        if j != self._spread or line.curve is None:
            return Reference(float(self.lifetime.time_power[j] * self._log_stretch(line)) if j in self.timed else 0.0)
        # A location that is flat when measured in spreads is flat in log time, times the slope.
        power = sum(self.clock_share(i) for i in self.located_by(position, flat))
        at = polyline.knots(*self._plateau_edges(line))
        return Reference(line.u[j], tuple(at.tolist()), tuple(line.curve.log_density(at, power).tolist()))

    def sets_spread(self, position: int) -> bool:
        return position < len(self.layout.owners) and self.layout.owners[position][0] == self._spread

    def located_by(self, shape: int, among: Sequence[int]) -> list[int]:
        """Those of these positions that move the lifetimes with this shape along the time axis, and no others."""
        owners = [*self.layout.owners, *[(self.timed[0], None)] * (self.layout.size - len(self.layout.owners))]
        return [i for i in among if owners[i][0] in self.timed and self._given(owners[i][1]) == shape]

    def clock_share(self, position: int) -> float:
        if position >= len(self.layout.owners):
            return pilot.clock_share(self.rows, by_conditions=True)
        return pilot.clock_share(self._line(self.layout.owners[position][1]).rows)

    @cached_property
    def has_one_time_scale(self) -> bool:
        return len(self.timed) == 1 and self.lifetime.scales_with_time

    @cached_property
    def _spread(self) -> int | None:
        """The first of the lifetime's parameters that can make it narrow."""
        specs, at_one = self.lifetime.specs, (0.0,) * len(self.lifetime.specs)
        shapes = [j for j, spec in enumerate(specs) if not spec.time_power and spec.support == POSITIVE]
        if not self.has_one_time_scale:
            return None
        return next((j for j in shapes if slope_curve(self.lifetime, j, at_one, -1.0)), None)

    def _groups(self, group: int | None) -> slice:
        return slice(None) if group is None else slice(group, group + 1)

    def _free_shapes(self, group: int | None) -> set[int]:
        """The unit-free positions of one group, or of any."""
        index = np.delete(self.layout.predictor.index[self._groups(group)], self.timed, axis=1)
        return set(index[index < self.layout.size].tolist())

    def _given(self, group: int | None) -> int | None:
        """The position of the shape that this group's time prior follows. For None, all groups must share it."""
        shapes = {i for i in self._free_shapes(group) if self.layout.supports[i] == POSITIVE}
        shapes = {i for i in shapes if self.sets_spread(i)} or shapes
        in_all = self.layout.predictor.index[self._groups(group)]
        return min(shapes) if len(shapes) == 1 and (in_all == min(shapes)).any(axis=1).all() else None

    def _line(self, group: int | None) -> _Line:
        """For one group, or for all."""
        if group not in self._lines:
            self._lines[group] = self._fitted_line(group)
        return self._lines[group]

    def _fitted_line(self, group: int | None) -> _Line:
        predictor, j = self.layout.predictor, self._spread
        rows = self.rows if group is None else self.rows.take(self.rows.group == group)
        shares_spread = group is not None and j is not None and self.lifetime.parameters[j] in self.layout.model.shared
        slope = self._line(None).slope if shares_spread else pilot.slope_of(rows)
        index, offset = predictor.index[group or 0], predictor.offset[group or 0]
        # Only where the data cannot show the shapes is a user's prior asked.
        believed = {k: self.believed(int(i)) for k, i in enumerate(index) if slope is None and k not in self.timed}
        u = [0.0 if k in self.timed else believed.get(k) or float(offset[k]) for k in range(len(index))]
        is_settled = j is None or not predictor.free[group or 0, j] or believed.get(j) is not None
        place = self._place(rows, slope, group)
        if is_settled:  # the data need not say what the slope is
            log_slope = float(log_time_and_slope(self.lifetime, place.log_hazard, list(map(np.float64, u)))[1])
            return _Line(
                rows, slope, self._place(rows, math.exp(log_slope), group) if abs(log_slope) < 10 else place, u, None
            )
        u[j] = 0.0  # type: ignore[index]
        curve = slope_curve(self.lifetime, j, tuple(u), round(4 * place.log_hazard) / 4)
        if curve is not None:
            u[j] = self._line(None).u[j] if shares_spread else float(curve.shape_at(math.log(slope or 1)))  # type: ignore[index]
        return _Line(rows, slope, place, u, curve)

    def _place(self, rows: Records, slope: float | None, group: int | None) -> pilot.Place:
        if rows.x is not None:  # the line must pass among all the conditions
            slope = min(slope or 1, 1 / (pilot.overall_spread(rows) or 1))
        place = pilot.place_of(rows, slope or 1)
        return place or (pilot.Place(0.0, 0.0) if group is None else self._line(None).place)

    def _log_stretch(self, line: _Line, u: Sequence[Array | float] | None = None) -> Array:
        """By which the lifetime with these parameters passes through the line's place."""
        with np.errstate(all="ignore"):
            y = self.lifetime.log_time_at(np.float64(line.place.log_hazard), np.broadcast_arrays(*(u or line.u)))
        return np.asarray(line.place.log_time - np.where(np.abs(y) < 1e6, y, 0.0))  # a cure may never get there

    def _unit_free(self, j: int, group: int | None) -> Prior:
        spec = self.lifetime.specs[j]
        line = self._line(group) if j == self._spread and spec.prior_sd is None else None
        if line is None or line.curve is None:
            return gaussian(spec.support, 0.0, spec.prior_sd or USUAL_SD)
        low, high = self._plateau_edges(line)
        return Plateau.between(low, high, line.u[j], line.curve.heights(low, high))

    def _plateau_edges(self, line: _Line) -> list[float]:
        assert line.curve is not None
        slopes = list(_SLOPES_WITHOUT_DATA)
        if line.slope is not None:
            slopes = [*_SLOPES_WITH_DATA, *np.multiply(line.slope, _FACTORS_AROUND_DATA)]
        return sorted(line.curve.shape_at(np.log([min(slopes), max(slopes)])).tolist())

    def _following(self, given: int, group: int | None, clock_share: float) -> dict[str, Any]:
        """`GivenShape`'s numbers for how log time follows the shape, matched at the pilot's and one to either side."""
        line, j = self._line(group), self.layout.owners[given][0]
        step = 1.0 if line.slope else 2.0
        u = [value + np.array([-step, 0, step]) * (k == j) for k, value in enumerate(line.u)]
        below, above = np.diff(self._log_stretch(line, u))
        log_slopes = log_time_and_slope(self.lifetime, line.place.log_hazard, u)[1]
        narrowing = clock_share * float(np.nan_to_num(log_slopes[2] - log_slopes[0], posinf=0, neginf=0)) / (2 * step)
        bend = float(np.clip(math.log(below / above) / step, -2, 2)) if below * above > 0 else 0.0
        bend = bend if abs(bend) > 1e-3 else 1e-3
        slope = float(below + above) / 2 * bend / math.sinh(bend * step)
        return {
            "given": self.layout.names[given],
            "at": line.u[j],
            "narrowing": narrowing,
            "slope": slope,
            "bend": bend,
        }

    def _local_spread(self, line: _Line) -> float:
        """Log time for each unit of log hazard, averaged over the hazards that the failures leave open."""
        reach = 1 / math.sqrt(line.rows.count @ line.rows.failed + 0.5)
        with np.errstate(all="ignore"):
            y = self.lifetime.log_time_at(line.place.log_hazard + np.array([0, reach]), list(map(np.float64, line.u)))
            spread = float(y[1] - y[0]) / reach
        return spread if 0 < spread < _WIDE_RANGE[1] else 1 / (line.slope or 1)

    def _time(self, j: int, group: int | None) -> Prior:
        spec, line, given = self.lifetime.specs[j], self._line(group), self._given(group)
        clock_share = pilot.clock_share(line.rows)
        spread = self._local_spread(line)
        stays_on_data = self._free_shapes(group) <= {given} and not self.layout.design
        if clock_share > _ENDED_BY_CLOCK and (stays_on_data or not line.rows.failed.any()):
            # Jeffreys' prior rises by half a unit of log-density for each spread toward shorter lives.
            sd, off_centre = spread * _SDS_OFF_CENTRE / (clock_share / 2), -_SDS_OFF_CENTRE
        else:
            spreads = _WIDE - (0 if stays_on_data else _WIDE_PER_LOG_HAZARD * line.place.log_hazard)
            sd, off_centre = float(np.clip(spreads * spread, *_WIDE_RANGE)), 0.0
        following = {} if given is None else self._following(given, group, clock_share)
        following |= {"slope": spec.time_power * following["slope"]} if following else {}
        centre = float(self._log_stretch(line))
        return GivenShape(
            spec.time_power * centre,
            abs(spec.time_power) * sd,
            spec.support == POSITIVE,
            math.copysign(1, spec.time_power) * off_centre,
            **following,
        )

    def _conjugate(self, rows: Records) -> Prior:
        """Jeffreys' prior, with a hundredth of one unit's time on test to make it proper."""
        on_test = rows.count @ rows.typical_times
        per_unit = on_test / rows.count.sum() if on_test > 0 else math.exp(self._line(None).place.log_time)
        return Gamma(max(pilot.clock_share(rows) / 2, _LEAST_GAMMA_SHAPE), _SHARE_OF_A_UNIT * float(per_unit))
