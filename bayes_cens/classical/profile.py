"""Profile-likelihood limits for any function of the parameters.

Maximising log-likelihood - weight x (psi - aim)^2 / 2 lands exactly on the profile of psi, since no point with
the same psi can have a higher likelihood. So one unconstrained climb serves parameters and derived
quantities alike, and the limits are found by moving the aim.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from .._util.arguments import Array
from ..data.records import Records
from ..model.layout import Layout
from ..model.likelihood import Derivatives, Likelihood
from ..model.quantities import Estimand, parameter_estimand, tail_estimand
from .newton import Optima, Penalised, Status, climb, covariance
from .wald import difference_steps, expand, linked_error, support

_POLE_REACHES = (0, -3, 3, -10, 10, -30, 30)  # how far along each parameter to look for an infinite value
_ON_BOUNDARY = 1e-3  # the root of the deviance at a limit lies within this of z


@dataclass(frozen=True)
class Profile:
    """The profile of one estimand in each of a batch of fitted tests."""

    layout: Layout
    likelihood: Likelihood
    estimand: Estimand
    theta: Array
    top: Array  # the maximum log-likelihood
    hessian: Array

    @classmethod
    def of(cls, layout: Layout, rows: Records, fits: Optima, estimand: Estimand, copies: int) -> Profile:
        """The tests are repeated `copies` times, so that several aims are followed at once."""
        theta, hessian = fits.theta, fits.hessian
        if layout.separable and estimand.groups is not None:  # the other groups stay at their maxima
            part, positions = layout.only(estimand.groups)
            rows = rows.groups(np.isin(np.arange(layout.n_groups), estimand.groups))
            estimand = _restricted(estimand, positions, layout.size)
            layout, theta, hessian = part, theta[:, positions], hessian[:, positions[:, None], positions]
        theta, hessian = np.concatenate([theta] * copies), np.concatenate([hessian] * copies)
        likelihood = Likelihood.of(layout, rows.repeat(copies))
        return cls(layout, likelihood, estimand, theta, likelihood.value(theta), hessian)

    @cached_property
    def estimate(self) -> Array:
        """On the linked scale."""
        return self.estimand.linked(self.theta)

    @cached_property
    def unit(self) -> Array:
        """The standard error, capped where the likelihood is nearly level."""
        error = linked_error(self.layout, self.estimand, self.theta, self.hessian, covariance(self.hessian))[1]
        return error if self.estimand.range == "real" else np.minimum(error, 2)

    def at(self, tests: Array, aim: Array, start: Array) -> tuple[Optima, Array, Array]:
        """For the chosen tests: the climbs, and the linked value and deviance that each reached."""
        active = support(self.layout, self.estimand)

        def penalty(theta: Array, aim: Array, weight: Array, steps: Array) -> Derivatives:
            value, slope, curve = expand(self.estimand, active, theta, steps, 2)
            pull = weight * (aim - value)
            gradient, hessian = np.zeros_like(theta), np.zeros((*theta.shape, theta.shape[1]))
            gradient[:, active] = pull[:, None] * slope
            outer = slope[:, :, None] * slope[:, None, :]
            hessian[:, active[:, None], active] = pull[:, None, None] * curve - weight[:, None, None] * outer
            return -pull * (aim - value) / 2, gradient, hessian

        likelihood = self.likelihood if tests.all() else self.likelihood.select(tests)
        objective = Penalised(
            likelihood,
            penalty,
            (aim, 25 / self.unit[tests] ** 2, difference_steps(self.layout, self.hessian[tests])),
        )
        result = climb(objective, start, self.layout.scale)
        with np.errstate(invalid="ignore"):
            deviance = np.maximum(2 * (self.top[tests] - likelihood.value(result.theta)), 0)
        return result, self.estimand.linked(result.theta), np.nan_to_num(deviance, nan=np.inf, posinf=np.inf)


def _restricted(estimand: Estimand, positions: Array, size: int) -> Estimand:
    def linked(theta: Array) -> Array:
        whole = np.zeros((*theta.shape[:-1], size))
        whole[..., positions] = theta
        return estimand.linked(whole)

    position = None if estimand.position is None else positions.tolist().index(estimand.position)
    return replace(estimand, linked=linked, groups=None, position=position)


def profile_limits(layout: Layout, rows: Records, fits: Optima, estimand: Estimand, prob: float) -> Array:
    """(tests, 2) limits. One is infinite, or at the end of its range, if unbounded; NaN if it was not found."""
    natural, odds = estimand.from_link, estimand.range == "probability"
    if odds:  # a far-tail logit is minus the cumulative hazard, and spans many powers of ten
        estimand = replace(estimand, linked=lambda theta, logit=estimand.linked: np.arcsinh(logit(theta)))  # type: ignore[misc]
    profile, z = Profile.of(layout, rows, fits, estimand, copies=2), ndtri((1 + prob) / 2)
    limit = (_limits_near_a_pole(profile, z) if _has_pole(profile) else _search(profile, z)[0]).reshape(2, -1)
    with np.errstate(over="ignore"):
        return natural(np.sinh(limit.T) if odds else limit.T)


def _sides(profile: Profile) -> Array:
    """-1 for the copies of the tests that seek a lower limit, then 1 for those that seek an upper one."""
    return np.repeat([-1.0, 1.0], len(profile.theta) // 2)


def _has_pole(profile: Profile) -> bool:
    """Whether the estimand turns infinite at finite parameters, as a mean life does under a heavy tail."""
    if not profile.estimand.may_diverge:
        return False
    axes = np.diag(profile.layout.scale)[support(profile.layout, profile.estimand)]
    moves = np.concatenate([reach * axes for reach in _POLE_REACHES])
    with np.errstate(all="ignore"):
        return not np.isfinite(profile.estimand.linked(profile.theta + moves[:, None, :])).all()


def _limits_near_a_pole(profile: Profile, z: float) -> Array:
    """Linked limits of an estimand that may be infinite inside the confidence region.

    A search along such an estimand only creeps up to the pole. So the region is asked first: a limit is unbounded if
    the estimand is infinite at one of the region's extreme points.
    """
    side, points = _sides(profile), _extreme_points(profile, z)
    with np.errstate(all="ignore"):
        values = profile.estimand.linked(points)
    unbounded = (values == side * np.inf).any(axis=0)
    # The search needs a finite value to set out from: the estimate, or else an extreme point's.
    finite = np.isfinite(values)
    origin = points[finite.argmax(axis=0), np.arange(len(side))]
    limit = _search(replace(profile, theta=origin), z, finite.any(axis=0) & ~unbounded)[0]
    always_infinite = (values == -side * np.inf).all(axis=0)
    return np.where(unbounded, side * np.inf, np.where(always_infinite, values[0], limit))


def _extreme_points(profile: Profile, z: float) -> Array:
    """The estimate, and the region's ends along each parameter and each group's tail: (points, tests, positions)."""
    layout, estimand = profile.layout, profile.estimand
    directions = [parameter_estimand(layout, i) for i in support(layout, estimand)]
    directions += [tail_estimand(layout, k) for k in estimand.groups or range(layout.n_groups)]
    points = [profile.theta]
    for direction in directions:
        ends = np.split(_search(replace(profile, estimand=direction), z)[1], 2)
        points += [np.concatenate([end, end]) for end in ends]
    return np.array(points)


def _search(profile: Profile, z: float, wanted: Array | bool = True) -> tuple[Array, Array]:
    """Linked lower limits, then upper ones; and the last point found inside each."""
    layout, estimand, side = profile.layout, profile.estimand, _sides(profile)
    n, unit, start = len(side), profile.unit, profile.theta.copy()
    # The bracket: distances of the aim in units, and the root of the deviance less z at each.
    inner, outer, inner_excess, outer_excess = (
        np.zeros(n),
        np.full(n, np.inf),
        np.full(n, -z),
        np.full(n, np.inf),
    )
    distance, last_inside = np.full(n, 1.04 * z), np.zeros(n, int)
    limit = np.where(unit == 0, profile.estimate, np.nan)
    pending = np.isfinite(profile.estimate) & (unit > 0) & wanted
    # Past this, the natural value is 0, 1 or infinite in floating point.
    edge = 8 if estimand.range == "probability" else 700
    reach = np.maximum(edge - side * profile.estimate, edge)
    farthest = np.full(n, 1e9) if estimand.range == "real" else reach / np.where(pending, unit, 1)
    for _ in range(80):
        if not pending.any():
            break
        i = np.flatnonzero(pending)
        climbs, value, deviance = profile.at(pending, profile.estimate[i] + side[i] * distance[i] * unit[i], start[i])
        excess = np.sqrt(deviance) - z
        inside, open_ended = excess < 0, np.isinf(outer[i])
        level = (excess - inner_excess[i] < 1e-6) & (distance[i] > 12) & (distance[i] > 1.5 * inner[i])
        beyond = (distance[i] > farthest[i]) & ((side[i] * value > edge) | (distance[i] > 100 * farthest[i]))
        unbounded = inside & open_ended & (level | beyond)
        found = (np.abs(excess) < 1e-7) | (~inside & (outer[i] - inner[i] < 1e-8 * inner[i]))
        # A bracket can also close on a place where the climbs fail, which is no limit.
        on_boundary = (np.abs(excess) < _ON_BOUNDARY) & ((climbs.status != Status.NOT_CONVERGED) | inside)
        trusted = np.where(on_boundary, value, np.nan)
        limit[i] = np.where(unbounded, side[i] * np.inf, np.where(found, trusted, np.nan))
        pending[i] = ~(found | unbounded)
        # Regula falsi, halving the stale end when the same one is kept twice (the Illinois rule).
        repeated = last_inside[i] == np.where(inside, 1, -1)
        outer_excess[i[inside & repeated]] /= 2
        inner_excess[i[~inside & repeated]] /= 2
        last_inside[i] = np.where(inside, 1, -1)
        with np.errstate(all="ignore"):
            onward = distance[i] - excess * (distance[i] - inner[i]) / np.maximum(excess - inner_excess[i], 1e-12)
            inner[i[inside]], inner_excess[i[inside]] = distance[i[inside]], excess[inside]
            outer[i[~inside]], outer_excess[i[~inside]] = distance[i[~inside]], excess[~inside]
            share = np.where(outer_excess[i] < 4 * z, inner_excess[i] / (inner_excess[i] - outer_excess[i]), 0.5)
            distance[i] = np.where(
                np.isinf(outer[i]),
                np.minimum(onward, 2 * distance[i]),
                inner[i] + share * (outer[i] - inner[i]),
            )
        follow = (inside | found) & (climbs.status == Status.MAXIMUM)
        start[i[follow]] = climbs.theta[follow]
    if (
        layout.family.limit
        and estimand.position is not None
        and estimand.range == "positive"
        and (bounded := np.isfinite(limit)).any()
    ):
        # Past a dip, the likelihood may rise again toward the limiting family.
        deviance = profile.at(bounded, (limit + 15 * side)[bounded], start[bounded])[2]
        limit[bounded] = np.where(deviance < z * z, side[bounded] * np.inf, limit[bounded])
    return limit, start


def profile_curve(
    layout: Layout, rows: Records, fit: Optima, estimand: Estimand, ends: Array, points: int
) -> tuple[Array, Array]:
    """Natural values of an estimand between two linked `ends`, and the deviance at each."""
    profile = Profile.of(layout, rows, fit, estimand, copies=2)
    start, values, deviances = profile.theta, [profile.estimate[:1]], [np.zeros(1)]
    for share in np.linspace(0, 1, points // 2 + 1)[1:]:
        climbs, value, deviance = profile.at(
            np.ones(2, bool), profile.estimate + share * (ends - profile.estimate), start
        )
        start = np.where((climbs.status == Status.MAXIMUM)[:, None], climbs.theta, start)
        values.append(value)
        deviances.append(deviance)
    order = np.argsort(np.concatenate(values))
    return estimand.from_link(np.concatenate(values)[order]), np.concatenate(deviances)[order]
