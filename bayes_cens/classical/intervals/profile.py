"""The profile likelihood of any function of the parameters.

Maximising log-likelihood - weight x (psi - aim)^2 / 2 lands exactly on the profile of psi, since no point with
the same psi can have a higher likelihood. So one unconstrained search serves parameters and derived
quantities alike, and the profile is followed by moving the aim.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...lifetimes import REAL, UNIT
from ...likelihood.effects.marginal import Marginal, likelihood_of
from ...likelihood.likelihood import Likelihood
from ...model.layout import Layout
from ...numerics.curvature import covariance
from ...numerics.newton import Derivatives, Optima, Penalised, Status
from ...quantities.estimands import Estimand
from ..search.bounds import Bounds, maximise_within
from ..search.spikes import is_unbounded
from .wald import difference_steps, expand, linked_error

STIFFNESS = 25  # the penalty's weight, as a multiple of the profile likelihood's curvature
_WIDEST_UNIT, _NARROWEST_UNIT = 2, 1e-10  # on a log or logit scale. A narrower one is rounding error
_NEXT_TO_AN_END = 12.0  # on that scale; a profile starts here if the estimate is at the end of its range
_MOST_CROSSED = 24  # with more positions, only the diagonal of an estimand's Hessian is worth its differences
_DEPENDS = 1e-2  # the estimand has this slope in a rate near 0 only if it depends on that rate alone
_MOST_RELEASES = 4
_MOST_CORRECTIONS = 25
_CORRECTED = 0.02  # the most that a first-order step may add to a deviance, as a share of 1 + itself


@dataclass(frozen=True)
class Profile:
    """The profile of one estimand in each of a stack of fitted tests."""

    layout: Layout
    likelihood: Likelihood | Marginal
    estimand: Estimand
    theta: Array
    top: Array  # the maximum log-likelihood
    hessian: Array
    positions: Array  # where each entry of this `theta` lies in the whole model's
    bounds: Bounds | None
    is_interior: Array  # for each test, whether no estimate lies on a bound
    region_ends: dict[Any, Array] = field(default_factory=dict)  # extreme points found so far, shared by `of_another`

    @classmethod
    def of(cls, layout: Layout, rows: Records, fits: Optima, estimand: Estimand, copies: int) -> Profile:
        """The tests are repeated `copies` times, so that several aims are followed at once."""
        theta, hessian, positions = fits.theta, fits.hessian, np.arange(layout.size)
        if layout.separable and estimand.groups is not None:  # the other groups stay at their maxima
            part, positions = layout.only(estimand.groups)
            rows = rows.groups(np.isin(np.arange(layout.n_groups), estimand.groups))
            estimand = _restricted(estimand, positions, layout.size)
            layout, theta, hessian = part, theta[:, positions], hessian[:, positions[:, None], positions]
        theta, hessian = np.concatenate([theta] * copies), np.concatenate([hessian] * copies)
        rows = rows.repeat(copies)
        likelihood, bounds = likelihood_of(layout, rows.with_costly_rows_merged()), Bounds.of(layout, rows)
        top = likelihood.value(theta)
        on_bound = bounds.holds(theta) if bounds else np.zeros(theta.shape, bool)
        if bounds and on_bound.any():
            # At a bound, the step's size is set by the likelihood's slope or a corner's distance to the upper bound.
            room = np.where(theta == bounds.nearest_corner(theta), bounds.upper_bounds - theta, np.inf)
            theta, (test, i) = bounds.inward(theta, _NEXT_TO_AN_END), np.nonzero(on_bound)
            steepness = np.fmax(np.abs(likelihood(theta)[1]), 1 / np.minimum(room, _WIDEST_UNIT))
            hessian[test, i, i] = -(steepness[test, i] ** 2)
        return cls(layout, likelihood, estimand, theta, top, hessian, positions, bounds, ~on_bound.any(axis=1))

    def of_another(self, estimand: Estimand, size: int) -> Profile:
        """The profile of another estimand of the same groups. `size` is that of the whole model's `theta`."""
        return replace(
            self, estimand=estimand if self.layout.size == size else _restricted(estimand, self.positions, size)
        )

    @cached_property
    def estimate(self) -> Array:
        """The estimand at `theta`, on the linked scale, shape (tests,)."""
        return self.estimand.linked(self.theta)

    @cached_property
    def unit(self) -> Array:
        """The standard error, capped where the likelihood is nearly level."""
        error = linked_error(self.layout, self.estimand, self.theta, self.hessian, covariance(self.hessian))[1]
        if self.estimand.support == REAL:
            return error
        return np.where(error < _NARROWEST_UNIT, 0.0, np.fmin(error, _WIDEST_UNIT))

    def at(self, tests: Array, aim: Array, start: Array) -> tuple[Optima, Array, Array]:
        """The penalised maxima of the chosen tests, and the linked value and the deviance at each maximum."""
        active = self.estimand.positions(self.layout)

        def penalty(theta: Array, aim: Array, weight: Array, steps: Array) -> Derivatives:
            value, slope, curve = expand(self.estimand, active, theta, steps, 2 if len(active) <= _MOST_CROSSED else 1)
            force = weight * (aim - value)
            gradient, hessian = np.zeros_like(theta), np.zeros((*theta.shape, theta.shape[1]))
            gradient[:, active] = force[:, None] * slope
            outer = slope[:, :, None] * slope[:, None, :]
            hessian[:, active[:, None], active] = force[:, None, None] * curve - weight[:, None, None] * outer
            return -force * (aim - value) / 2, gradient, hessian

        likelihood = self.likelihood if tests.all() else self.likelihood.select(tests)
        objective = Penalised(
            likelihood,
            penalty,
            (aim, STIFFNESS / self.unit[tests] ** 2, difference_steps(self.layout, self.hessian[tests])),
        )
        bounds = self.bounds and self.bounds.select(tests)
        result = self._maximised(objective, start, bounds)
        if bounds and (bounds.holds(start) & ~self.layout.in_series).any():  # a search from inside may not return there
            held = maximise_within(objective, start, self.layout.scale, bounds.with_active_as_at(start))
            result.put(is_higher := held.value > result.value, held.take(is_higher))
        with np.errstate(invalid="ignore"):
            deviance = np.maximum(2 * (self.top[tests] - likelihood.value(result.theta)), 0)
        deviance[is_unbounded(likelihood, result, bounds)] = 0
        return result, self.estimand.linked(result.theta), np.nan_to_num(deviance, nan=np.inf, posinf=np.inf)

    def _maximised(self, objective: Penalised, start: Array, bounds: Bounds | None) -> Optima:
        """The penalised maxima. A rate or slope of 0 stays there until the objective's gradient pulls it away.

        A search that started with every such parameter free would need dozens of steps to return them all to 0.
        """
        layout = self.layout
        if bounds is None or not layout.in_series.any():
            return maximise_within(objective, start, layout.scale, bounds)
        start = bounds.inward(start, _NEXT_TO_AN_END)
        is_held = layout.in_series & (start == bounds.typical - _NEXT_TO_AN_END)
        active, steps = self.estimand.positions(layout), np.full(start.shape, 1e-4)
        is_held[:, active] &= np.abs(expand(self.estimand, active, start, steps, 1)[1]) < _DEPENDS
        for _ in range(_MOST_RELEASES):
            held = replace(bounds, active=np.where(is_held, bounds.ends, np.nan))
            result = maximise_within(objective, np.where(is_held, bounds.ends, start), layout.scale, held)
            start, is_held = result.theta, layout.in_series & (result.theta == bounds.ends)
            if not is_held.any():
                return result
            is_pulled = is_held & (objective(bounds.inward(start, _NEXT_TO_AN_END))[1] > 0)
            is_pulled[:, active] &= np.abs(expand(self.estimand, active, start, steps, 1)[1]) < _DEPENDS
            if not is_pulled.any():
                return result
            is_held &= ~is_pulled
        return maximise_within(objective, start, layout.scale, bounds)


def signed_root(layout: Layout, rows: Records, fits: Optima, estimand: Estimand, truth: Array) -> Array:
    """For each test, the root of the deviance at the estimand's value under its row of `truth`.

    It is positive if the estimate lies above that value, and NaN if the profile could not be followed there.
    """
    profile = Profile.of(layout, rows, fits, searchable(estimand), copies=1)
    start = truth[:, profile.positions]
    wanted = profile.estimand.linked(start.copy())
    aim, root = wanted.copy(), np.where(profile.unit == 0, 0.0, np.nan)
    pending = np.isfinite(wanted) & (profile.unit > 0)
    for _ in range(_MOST_CORRECTIONS):
        if not pending.any():
            break
        i = np.flatnonzero(pending)
        optima, value, deviance = profile.at(pending, aim[i], start[i])
        with np.errstate(invalid="ignore"):
            # The maximum falls short of the aim, where penalty and profile have equal slopes. So aim past by as much.
            shortfall = wanted[i] - value
            rest = 2 * STIFFNESS / profile.unit[i] ** 2 * (aim[i] - value) * shortfall
            is_near = (np.abs(rest) < _CORRECTED * (1 + deviance)) & (np.abs(shortfall) < profile.unit[i])
            root[i[is_near]] = (np.sign(profile.estimate[i] - wanted[i]) * np.sqrt(np.maximum(deviance + rest, 0)))[
                is_near
            ]
        aim[i], start[i] = aim[i] + shortfall, optima.theta
        pending[i] = ~is_near & np.isfinite(shortfall)
    return root


def searchable(estimand: Estimand) -> Estimand:
    """A probability's estimand on the asinh(logit) scale, since a far-tail logit spans many powers of ten."""
    if estimand.support != UNIT:
        return estimand
    return replace(estimand, linked=lambda theta: np.arcsinh(estimand.linked(theta)), position=None)


def _restricted(estimand: Estimand, positions: Array, size: int) -> Estimand:
    def of_part[T](function: Callable[[Array], T]) -> Callable[[Array], T]:
        def at(theta: Array) -> T:
            whole = np.zeros((*theta.shape[:-1], size))
            whole[..., positions] = theta
            return function(whole)

        return at

    position = None if estimand.position is None else positions.tolist().index(estimand.position)
    questions = tuple(question._replace(life=of_part(question.life)) for question in estimand.questions)
    return replace(estimand, linked=of_part(estimand.linked), groups=None, position=position, questions=questions)


def profile_curve(profile: Profile, ends: Array, points: int) -> tuple[Array, Array]:
    """Natural values of the estimand between two linked `ends`, and the deviance at each, from two copies."""
    start, values, deviances = profile.theta, [profile.estimate[:1]], [np.zeros(1)]
    for share in np.linspace(0, 1, points // 2 + 1)[1:]:
        optima, value, deviance = profile.at(
            np.ones(2, bool), profile.estimate + share * (ends - profile.estimate), start
        )
        start = np.where((optima.status == Status.MAXIMUM)[:, None], optima.theta, start)
        values.append(value)
        deviances.append(deviance)
    order = np.argsort(np.concatenate(values))
    return profile.estimand.from_link(np.concatenate(values)[order]), np.concatenate(deviances)[order]
