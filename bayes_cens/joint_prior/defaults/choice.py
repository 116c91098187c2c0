"""Each position's default prior, and its improper limit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...lifetimes import POSITIVE
from ...model.layout import Layout
from ...priors import Gamma, Prior
from ...priors.scalar import gaussian
from ...priors.vague import Coefficients, GivenShape, LongTailed, Plateau, Reference, polyline
from . import pilot
from .guess import Beliefs, Guess, Guesses
from .roles import Roles

# The Weibull shapes that a plateau covers. With three failures, a posterior spans the factors times the pilot's slope.
_SLOPES_WITHOUT_DATA = (0.5, 5.0)
_SLOPES_WITH_DATA = (0.2, 100.0)
_FACTORS_AROUND_PILOT = (1 / 25, 20.0)
_LEAST_RANGE = 4.0  # of the slopes that a family can have
_VAGUE_SD = 1.0  # a family with a smaller prior_sd says that its shapes are known, and gets no plateau
# No prior matches the Lomax at every shape. Limits at small shapes need weight below 1, and those at large ones need
# weight far toward its limiting family; a lognormal cannot give both.
_TOWARD_A_LIMIT = LongTailed.cauchy(centre=-0.5, scale=1.5, low=-4.0, high=6.0)

# Sds of log time, in spreads.
_WIDE = 30.0
_WIDER_TO_EXTRAPOLATE = 15.0  # for each unit of log hazard, where the prior cannot follow the shapes
_FOR_ONE_SD_OF_A_TERM = 10.0
_MODERATE = 3.0  # for one of several time scales, or a hierarchy's centre
# The same sds' bounds, in log time. Much beyond the last, draws would pass the range of floating point.
_LEAST_MODERATE, _LEAST_WIDE, _MOST = 2.5, 10.0, 100.0

_LEAST_UNSCALED = 3.0  # an sd of a log parameter

_TIME_CENSORED = 0.3  # the share of time censoring from which Jeffreys' prior matters
_SDS_FROM_MEAN = 1.75  # to the data, where the slope is Jeffreys'; more would look like a conflict
_LEAST_GAMMA_SHAPE = 0.02
_ADDED_TIME = 0.003  # as a share of the time on test for each failure


class Defaults:
    """Default priors of one family. `rows` and `remoteness` come from `regression.for_the_pilot` and `.remoteness`."""

    def __init__(
        self, layout: Layout, rows: Records, believed: Beliefs = lambda position: None, remoteness: float | None = None
    ):
        self.layout, self.specs, self.rows = layout, layout.model.family.specs, rows
        self.remoteness = remoteness
        self.roles = Roles(layout)
        self.guesses = Guesses(self.roles, rows, believed)

    def prior(self, position: int) -> Prior:
        """The default prior of any position but a coefficient's."""
        j, group = self.layout.owners[position]
        spec, lifetime = self.specs[j], self.layout.model.family
        if lifetime.is_exponential and spec.time_power < 0 and self.remoteness is None:
            return self._conjugate(self.guesses[group])
        if self.roles.is_location(position):
            return self._time(j, group)
        if spec.time_power:
            return self.moderate(j, group)
        is_vague = spec.prior_sd >= _VAGUE_SD
        if is_vague and not self.roles.timed and np.isinf(spec.support.upper - spec.support.lower):
            return self._unscaled(j, group)
        if is_vague and self.roles.sets_spread(position) and (curve := self.guesses[group].curve):
            low, high = _plateau_ends(self.guesses[group])
            is_positive = spec.support == POSITIVE
            return Plateau.between(low, high, self.guesses[group].u[j], curve.heights(low, high), is_positive)
        if is_vague and self.roles.leads_to_limit(position):
            return _TOWARD_A_LIMIT
        return gaussian(spec.support, 0.0, spec.prior_sd)

    def coefficients(self, root: Array) -> Prior:
        """One prior for terms that accelerate time, given a square root of their covariance."""
        sd = float(np.clip(_FOR_ONE_SD_OF_A_TERM * pilot.overall_spread(self.rows), _LEAST_WIDE, _MOST))
        scaling = self._following(None, pilot.time_censoring(self.rows, by_conditions=True), time_power=0)
        if len(root) == 1:
            return GivenShape(0.0, sd / abs(float(root[0, 0])), False, **scaling)
        return Coefficients(sd, root.tolist(), **scaling)

    def moderate(self, j: int, group: int | None = None) -> Prior:
        """For one of the lifetime's parameters, a prior that is normal in `theta`, and of moderate width."""
        spec, guess = self.specs[j], self.guesses[group]
        if not self.roles.timed:
            return self._unscaled(j, group)
        if not spec.time_power:
            return gaussian(spec.support, guess.u[j], spec.prior_sd)
        spread = max(1 / (guess.slope or 1), pilot.overall_spread(guess.rows))
        sd = float(np.clip(_MODERATE * spread * (1 - guess.place.log_hazard), _LEAST_MODERATE, _MOST))
        sd = self._widened(sd, _LEAST_MODERATE)
        return gaussian(spec.support, spec.time_power * guess.log_acceleration, abs(spec.time_power) * sd)

    def reference(self, position: int, flat: Sequence[int]) -> Prior:
        """The improper limit of the default prior, as the priors of all the positions in `flat` become flat."""
        if self.roles.is_coefficient(position):
            return Reference(0.0)
        j, group = self.layout.owners[position]
        guess = self.guesses[group]
        if not self.roles.sets_spread(position) or guess.curve is None:
            return Reference(self.specs[j].time_power * guess.log_acceleration)
        # A location that is flat when measured in spreads is flat in log time, times the slope.
        power = sum(self.roles.time_censoring(i, self.rows) for i in self.roles.locations_following(position, flat))
        knots = polyline.knots(*_plateau_ends(guess))
        return Reference(guess.u[j], tuple(knots.tolist()), tuple(guess.curve.log_density(knots, power).tolist()))

    def _time(self, j: int, group: int | None) -> Prior:
        spec, guess = self.specs[j], self.guesses[group]
        time_censoring = pilot.time_censoring(guess.rows)
        stays_on_data = self.roles.free_shapes(group) <= {self.roles.followed_shape(group)} and self.remoteness is None
        if time_censoring > _TIME_CENSORED and (stays_on_data or not guess.rows.failed.any()):
            # Jeffreys' log-density rises by a half for each spread toward shorter lives, and a normal's by offset / sd.
            offset = -_SDS_FROM_MEAN
            sd = min(guess.spread * _SDS_FROM_MEAN / (time_censoring / 2), _MOST)
        else:
            offset = 0.0
            spreads = _WIDE if stays_on_data else _WIDE - _WIDER_TO_EXTRAPOLATE * guess.place.log_hazard
            sd = float(np.clip(spreads * guess.spread, _LEAST_WIDE, _MOST))
        sd = self._widened(sd, _LEAST_WIDE)
        return GivenShape(
            spec.time_power * guess.log_acceleration,
            abs(spec.time_power) * sd,
            spec.support == POSITIVE,
            math.copysign(1, spec.time_power) * offset,
            **self._following(group, time_censoring, spec.time_power),
        )

    def _unscaled(self, j: int, group: int | None) -> Prior:
        """The prior where no parameter is a time scale. The further the time unit moves its centre, the wider it is."""
        centre = self.guesses[group].among_the_data[j]
        sd = max(self.specs[j].prior_sd, _LEAST_UNSCALED, abs(centre))
        return gaussian(self.specs[j].support, centre, min(sd, _MOST))

    def _widened(self, sd: float, for_one_sd_of_a_term: float) -> float:
        return min(math.hypot(sd, for_one_sd_of_a_term * (self.remoteness or 0)), _MOST)

    def _following(self, group: int | None, time_censoring: float, time_power: float) -> dict[str, Any]:
        """The arguments of `GivenShape` that say how a location's prior depends on the shape."""
        if (shape := self.roles.followed_shape(group)) is None:
            return {}
        guess, j = self.guesses[group], self.layout.owners[shape][0]
        trend = guess.trend(j)
        scaling = {"given": self.layout.names[shape], "at": guess.u[j], "narrowing": time_censoring * trend.steepening}
        return scaling | {"slope": time_power * trend.slope, "bend": trend.bend} if time_power else scaling

    def _conjugate(self, guess: Guess) -> Prior:
        """Jeffreys' prior for an exponential rate, with a little time on test to make it proper."""
        on_test = guess.rows.count @ guess.rows.typical_times
        failures = max(guess.rows.count @ guess.rows.failed, 1)
        per_failure = float(on_test / failures) if on_test > 0 else math.exp(guess.place.log_time)
        return Gamma(max(pilot.time_censoring(guess.rows) / 2, _LEAST_GAMMA_SHAPE), _ADDED_TIME * per_failure)


def _plateau_ends(guess: Guess) -> list[float]:
    assert guess.curve is not None
    slopes = list(_SLOPES_WITHOUT_DATA)
    if guess.slope is not None:
        slopes = [*_SLOPES_WITH_DATA, *(guess.slope * factor for factor in _FACTORS_AROUND_PILOT)]
    # Far into its lower tail, a family such as the inverse Gaussian is steep whatever its shape.
    steepest = max(*slopes, _LEAST_RANGE * math.exp(guess.curve.log_slope.min()))
    return sorted(guess.curve.shape_at(np.log([min(slopes), steepest])).tolist())
