"""Profile limits: where the root of the deviance reaches z on each side of the estimate."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._util.arguments import Array
from ...data.records import Records
from ...lifetimes import POSITIVE, REAL, UNIT
from ...lifetimes.parameters import AT_THE_END
from ...model.layout import Layout
from ...model.threshold_bounds import log_upper_bounds
from ...numerics.newton import Optima, Status
from ...quantities.estimands import Estimand
from ...quantities.resolve import negative_life_estimand, parameter_estimand, tail_estimand
from .profile import STIFFNESS, Profile, searchable
from .regular import regular_limits

_POLE_REACHES = (0, -3, 3, -10, 10, -30, 30)  # how far along each parameter to look for an infinite value
_ON_BOUNDARY = 1e-3  # the root of the deviance at a limit lies within this of z
_FIRST_AIM = 1 + 1 / STIFFNESS  # times z; under a quadratic likelihood the search then lands on the limit
_MOST_AIMS = 80
_LOPSIDED = 4  # times z; with more excess at the outer end, regula falsi would crawl, so the bracket is halved
_FAR_OUT, _LONG_STRIDE, _LEVEL = 12, 1.5, 1e-6
# Past these linked values, the natural one is 0, 1 or infinite in floating point. Odds are on the asinh scale here.
_LARGEST_LOG, _LARGEST_ODDS, _FARTHEST_REAL = 700, 8, 1e9
_OVERSHOOT = 100  # if an aim so many times past those values does not bring the estimand there, none will
_RUN_OFF = 100  # a move of a parameter, in units of the layout's scale
_WELL_BEYOND = 15  # on the log scale


class _Accuracy(NamedTuple):
    """When a search for a limit stops."""

    last_step: float  # of `regular_limits`, in standard errors
    on_target: float  # the distance of the root of the deviance from z
    closed: float  # a bracket's width, relative to its distance


_TO_PRINT, _TO_DRAW = _Accuracy(3e-5, 1e-7, 1e-8), _Accuracy(0.2, _ON_BOUNDARY, 1e-3)


def profile_limits(layout: Layout, rows: Records, fits: Optima, estimand: Estimand, prob: float) -> Array:
    """(tests, 2) limits. One is infinite, or at the end of its range, if unbounded; NaN if it was not found."""
    return limits_at_root(layout, rows, fits, estimand, np.full(len(fits.theta), ndtri((1 + prob) / 2)))


def limits_at_root(layout: Layout, rows: Records, fits: Optima, estimand: Estimand, z: Array) -> Array:
    """Limits, shape (tests, 2), where the root of the deviance reaches `z`, shape (tests,)."""
    profile, z = Profile.of(layout, rows, fits, searchable(estimand), copies=2), np.tile(z, 2)
    limit = _limits_and_points(profile, z)[0].reshape(2, -1).T
    if estimand.position is not None and profile.bounds:
        limit = np.minimum(limit, log_upper_bounds(layout, rows)[:, [estimand.position]])
    with np.errstate(over="ignore"):
        return estimand.from_link(np.sinh(limit) if estimand.support == UNIT else limit)


def points_at_root(layout: Layout, rows: Records, fits: Optima, estimand: Estimand, z: Array) -> Array:
    """The values of `theta` at the limits for `z`, or the nearest that were found: (2, tests, positions)."""
    profile = Profile.of(layout, rows, fits, searchable(estimand), copies=2)
    points = np.tile(fits.theta, (2, 1))
    points[:, profile.positions] = _limits_and_points(profile, np.tile(z, 2))[1]
    return points.reshape(2, *fits.theta.shape)


def points_to_draw(profile: Profile, z: Array, near: Array | None) -> Array:
    """As `points_at_root` for one test, to within a line's width. `near` are points that lie close to them."""
    return _limits_and_points(profile, np.tile(z, 2), _TO_DRAW, near)[1]


def _limits_and_points(
    profile: Profile, z: Array, accuracy: _Accuracy = _TO_PRINT, near: Array | None = None
) -> tuple[Array, Array]:
    return _limits_near_a_pole(profile, z, accuracy) if _has_pole(profile) else _search(profile, z, accuracy, near=near)


def _sides(profile: Profile) -> Array:
    """-1 for the copies of the tests that seek a lower limit, then 1 for those that seek an upper one."""
    return np.repeat([-1.0, 1.0], len(profile.theta) // 2)


def _has_pole(profile: Profile) -> bool:
    """Whether the estimand turns infinite at finite parameters, as a mean life does under a heavy tail."""
    if not profile.estimand.may_diverge:
        return False
    if any(question.p for question in profile.estimand.questions):  # a quantile that can be negative
        return True
    axes = np.diag(profile.layout.scale)[profile.estimand.positions(profile.layout)]
    moves = np.concatenate([reach * axes for reach in _POLE_REACHES])
    with np.errstate(all="ignore"):
        return not np.isfinite(profile.estimand.linked(profile.theta + moves[:, None, :])).all()


def _limits_near_a_pole(profile: Profile, z: Array, accuracy: _Accuracy) -> tuple[Array, Array]:
    """`_search` for an estimand that may be infinite inside the confidence region.

    A search along such an estimand converges only slowly to the pole. So the region's extreme points are checked first:
    a limit is unbounded if the estimand is infinite at one of them.
    """
    side, points = _sides(profile), _extreme_points(profile, z)
    with np.errstate(all="ignore"):
        values = profile.estimand.linked(points)
    unbounded = (values == side * np.inf).any(axis=0)
    # The search needs a finite value to set out from: the estimate, or else an extreme point's.
    finite = np.isfinite(values)
    origin = points[finite.argmax(axis=0), np.arange(len(side))]
    limit, point = _search(replace(profile, theta=origin), z, accuracy, finite.any(axis=0) & ~unbounded)
    always_infinite = (values == -side * np.inf).all(axis=0)
    point[unbounded] = points[(values == side * np.inf).argmax(axis=0), np.arange(len(side))][unbounded]
    return np.where(unbounded, side * np.inf, np.where(always_infinite, values[0], limit)), point


def _extreme_points(profile: Profile, z: Array) -> Array:
    """The estimate, and the region's ends along each parameter, each tail and any F(0): (points, tests, positions)."""
    layout, estimand = profile.layout, profile.estimand
    directions = [parameter_estimand(layout, i) for i in estimand.positions(layout)]
    directions += [tail_estimand(layout, k) for k in estimand.groups or range(layout.n_groups)]
    keys = [(direction.name, direction.groups, z.tobytes()) for direction in directions]

    def ends_along(direction: Estimand) -> Array:
        ends = np.split(_search(replace(profile, estimand=direction), z, _TO_PRINT)[1], 2)
        return np.array([np.concatenate([end, end]) for end in ends])

    for key, direction in zip(keys, directions, strict=True):
        if key not in profile.region_ends:
            profile.region_ends[key] = ends_along(direction)
    of_questions = [ends_along(negative_life_estimand(question, estimand.groups)) for question in estimand.questions]
    return np.concatenate([profile.theta[None], *map(profile.region_ends.__getitem__, keys), *of_questions])


class _Brackets:
    """For each limit, the farthest aim known to be inside and the nearest known to be outside.

    An aim is a target value, as a distance from the estimate in standard errors. An excess is sqrt(deviance) - z.
    """

    def __init__(self, z: Array):
        n, self.z = len(z), z
        self.inner, self.inner_excess = np.zeros(n), -z
        self.outer, self.outer_excess = np.full(n, np.inf), np.full(n, np.inf)
        self.aim = _FIRST_AIM * z
        self._last_moved = np.zeros(n, int)  # 1 for the inner end, -1 for the outer

    def has_levelled_off(self, i: Array, excess: Array) -> Array:
        """Whether a long step, far from the estimate, has left the deviance unchanged."""
        is_long_stride = (self.aim[i] > _FAR_OUT) & (self.aim[i] > _LONG_STRIDE * self.inner[i])
        return np.asarray(is_long_stride & (excess - self.inner_excess[i] < _LEVEL))

    def has_closed(self, i: Array, width: float) -> Array:
        return np.asarray(self.outer[i] - self.inner[i] < width * self.inner[i])

    def advance(self, i: Array, excess: Array) -> None:
        """Update the brackets, and set the next aims: by secant steps until an outer end exists, then regula falsi."""
        inside, aim = excess < 0, self.aim[i]
        # The Illinois rule: halve the stale end's excess when the same end moves twice.
        repeated = self._last_moved[i] == np.where(inside, 1, -1)
        self.outer_excess[i[inside & repeated]] /= 2
        self.inner_excess[i[~inside & repeated]] /= 2
        self._last_moved[i] = np.where(inside, 1, -1)
        with np.errstate(all="ignore"):
            secant = aim - excess * (aim - self.inner[i]) / np.maximum(excess - self.inner_excess[i], 1e-12)
            self.inner[i[inside]], self.inner_excess[i[inside]] = aim[inside], excess[inside]
            self.outer[i[~inside]], self.outer_excess[i[~inside]] = aim[~inside], excess[~inside]
            below, above = self.inner_excess[i], self.outer_excess[i]
            share = np.where(above < _LOPSIDED * self.z[i], below / (below - above), 0.5)
            between = self.inner[i] + share * (self.outer[i] - self.inner[i])
            self.aim[i] = np.where(np.isinf(self.outer[i]), np.minimum(secant, 2 * aim), between)


def _search(
    profile: Profile, z: Array, accuracy: _Accuracy, wanted: Array | bool = True, near: Array | None = None
) -> tuple[Array, Array]:
    """The lower and then the upper limits, on the link scale; and the last `theta` found inside each limit."""
    side, unit, start = _sides(profile), profile.unit, profile.theta.copy()
    brackets = _Brackets(z)
    limit = np.where(unit == 0, profile.estimate, np.nan)
    pending = np.isfinite(profile.estimate) & (unit > 0) & np.isfinite(z) & wanted
    points = regular_limits(profile, z, side, pending, accuracy.last_step, near)
    if (is_regular := ~np.isnan(points).any(axis=1) & pending).any():
        start[is_regular], limit[is_regular] = points[is_regular], profile.estimand.linked(points[is_regular])
        pending &= ~is_regular
    largest = _LARGEST_ODDS if profile.estimand.support == UNIT else _LARGEST_LOG
    to_largest = np.maximum(largest - side * profile.estimate, largest) / np.where(pending, unit, 1)
    farthest = np.full(len(side), _FARTHEST_REAL) if profile.estimand.support == REAL else to_largest
    for _ in range(_MOST_AIMS):
        if not pending.any():
            break
        i = np.flatnonzero(pending)
        aim = brackets.aim[i]
        optima, value, deviance = profile.at(pending, profile.estimate[i] + side[i] * aim * unit[i], start[i])
        excess = np.sqrt(deviance) - z[i]
        inside = excess < 0

        out_of_range = (aim > farthest[i]) & ((side[i] * value > largest) | (aim > _OVERSHOOT * farthest[i]))
        unbounded = inside & np.isinf(brackets.outer[i]) & (brackets.has_levelled_off(i, excess) | out_of_range)
        found = (np.abs(excess) < accuracy.on_target) | (~inside & brackets.has_closed(i, accuracy.closed))
        on_boundary = (np.abs(excess) < _ON_BOUNDARY) & ((optima.status != Status.NOT_CONVERGED) | inside)
        # Far along a ridge, floating point cuts a search short. That overstates the deviance, and shows no limit.
        is_cut_short = (optima.status == Status.NOT_CONVERGED) & np.isinf(brackets.outer[i])
        is_cut_short |= found & (optima.status != Status.MAXIMUM)
        unbounded |= is_cut_short & _has_run_off(profile, i, optima.theta)
        # The deviance can also jump past the level, where one ridge of the likelihood ends. The limit is then the jump.
        on_boundary |= optima.status == Status.MAXIMUM
        limit[i] = np.where(unbounded, side[i] * np.inf, np.where(found & on_boundary, value, np.nan))
        # The value may have stopped following the aim, at the end of what the family or the bounds allow.
        is_held = profile.bounds is not None and profile.bounds.select(pending).holds(optima.theta).all(axis=1)
        has_settled = unbounded & (profile.estimand.may_settle | is_held)
        has_settled &= side[i] * (value - profile.estimate[i]) < aim * unit[i] / 2
        limit[i[has_settled]] = value[has_settled]
        pending[i] = ~(found | unbounded)

        brackets.advance(i, excess)
        follow = (inside | found) & (optima.status == Status.MAXIMUM)
        start[i[follow]] = optima.theta[follow]
    return _past_a_dip(profile, z, limit, start), start


def _has_run_off(profile: Profile, i: Array, theta: Array) -> Array:
    """Whether some parameter is very far from its estimate in the tests `i`, other than at an end of its range."""
    distance = np.abs(theta - profile.theta[i]) / profile.layout.scale
    return np.asarray(((distance > _RUN_OFF) & (np.abs(theta) != AT_THE_END)).any(axis=1))


def _past_a_dip(profile: Profile, z: Array, limit: Array, start: Array) -> Array:
    """A parameter's limit is unbounded if, well beyond it, the likelihood has risen again toward a limiting family."""
    estimand, side, bounded = profile.estimand, _sides(profile), np.isfinite(limit)
    can_rise = profile.layout.lifetime.boundaries.limit and estimand.position is not None
    if can_rise and estimand.support == POSITIVE and bounded.any():
        deviance = profile.at(bounded, (limit + _WELL_BEYOND * side)[bounded], start[bounded])[2]
        limit[bounded] = np.where(deviance < z[bounded] ** 2, side[bounded] * np.inf, limit[bounded])
    return limit
