"""Maximisation where the maximum may lie on a bound.

A bound is a closed end of a parameter's domain, or the upper bound that the data set on a threshold. A corner is
treated as one too: there a threshold passes the start of an interval, or a failure whose cause is masked.

Below an upper bound, the coordinate is logit(parameter / bound). If a search runs toward a bound, that constraint
becomes active, and the search is finished in the other parameters.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import expit, log_expit

from ..._util.arguments import Array
from ...data.records import Records
from ...model.layout import Layout
from ...model.threshold_bounds import GAP, log_upper_bounds
from ...numerics.curvature import is_on_a_ridge
from ...numerics.newton import MAX_ITERATIONS, Derivatives, Objective, Optima, Status, maximise, rounding_error

# How far toward a bound a search must have gone, for each try. Once one constraint is active, another parameter may run
# to its bound. The last try leaves out a parameter that has gone far, but has its maximum short of the bound.
_RAN_TO_IT = (6.0, 6.0, 15.0)
_INSIDE = 3.0  # a parameter at a bound restarts from this coordinate, or this far from its typical value
_NEXT_TO_A_CORNER, _MOST_CORNERS = 1e-5, 50
_RIVAL_CORNERS = 10
_NO_LOSS = 1e-6


@dataclass(frozen=True)
class Bounds:
    """The bounds on each test's `theta`. Arrays have shape (tests, positions) unless stated."""

    upper_bounds: Array  # log times, minus `GAP`; infinite where there is none
    ends: Array  # (positions,): the closed end of the domain, or NaN
    has_both_ends: Array  # (positions,): whether the opposite end is closed too
    is_threshold: Array  # (positions,)
    corners: Array  # (tests, corners): log times, padded with infinity
    typical: Array  # a value well inside the closed end
    active: Array  # the value at which an active constraint holds the parameter; NaN where it is free

    @classmethod
    def of(cls, layout: Layout, rows: Records) -> Bounds | None:
        """None if the model has no bounds."""
        ends = np.array([np.nan if spec.closed_at is None else spec.edge for spec in layout.specs])
        if np.isnan(ends).all():
            return None
        upper_bounds, last = log_upper_bounds(layout, rows) - GAP, np.zeros(rows.n_tests)
        np.maximum.at(last, rows.test, rows.typical_times)
        typical = np.outer(np.log(last + (last == 0)), [spec.time_power for spec in layout.specs])
        is_threshold = (ends < 0) & np.array([spec.time_power > 0 for spec in layout.specs])
        return cls(
            upper_bounds,
            ends,
            np.array([spec.is_closed for spec in layout.specs]),
            is_threshold,
            _corners(rows, upper_bounds[:, is_threshold]),
            np.minimum(typical, upper_bounds),
            np.full(upper_bounds.shape, np.nan),
        )

    def select(self, keep: Array) -> Self:
        by_test = {name: getattr(self, name)[keep] for name in ("upper_bounds", "corners", "typical", "active")}
        return replace(self, **by_test)

    def nearest_corner(self, theta: Array) -> Array:
        """The corner nearest to each threshold, shape (tests, positions); NaN for other parameters, or if none."""
        distance = np.abs(theta[:, :, None] - self.corners[:, None, :])
        nearest = np.take_along_axis(self.corners, distance.argmin(axis=2), axis=1)
        return np.where(self.is_threshold & (nearest < self.upper_bounds), nearest, np.nan)

    def at_upper_bound(self, theta: Array) -> Array:
        return np.asarray(theta >= self.upper_bounds - GAP / 10)

    def ends_toward(self, direction: Array) -> Array:
        """`ends`; but where both ends are closed, the one on the side of `direction`."""
        return np.where(self.has_both_ends, np.copysign(self.ends, direction), self.ends)

    def holds(self, theta: Array) -> Array:
        """Whether each value lies on a bound or a corner."""
        is_at_an_end = theta == self.ends_toward(theta)
        return np.asarray(is_at_an_end | self.at_upper_bound(theta) | (theta == self.nearest_corner(theta)))

    def with_active_as_at(self, theta: Array) -> Self:
        return replace(self, active=np.where(self.holds(theta), theta, np.nan))

    def inward(self, theta: Array, distance: float = _INSIDE) -> Array:
        """`theta`, with each value at a closed end moved inside, to where the likelihood depends on it."""
        ends = self.ends_toward(theta)
        return np.where(np.abs(theta) >= np.abs(ends), self.typical + np.sign(ends) * distance, theta)

    def theta(self, x: Array) -> Array:
        free = np.where(np.isfinite(self.upper_bounds), self.upper_bounds + log_expit(x), x)
        return np.where(np.isnan(self.active), free, self.active)

    def coordinates(self, theta: Array) -> Array:
        """The inverse of `theta`, once values on a bound or past it are moved inside."""
        theta = self.inward(theta)
        with np.errstate(all="ignore"):
            below = np.where(self.at_upper_bound(theta), _INSIDE, -np.log(np.expm1(self.upper_bounds - theta)))
        return np.where(np.isnan(self.active), np.where(np.isfinite(self.upper_bounds), below, theta), 0.0)

    def slope(self, x: Array) -> Array:
        return np.asarray(np.where(np.isfinite(self.upper_bounds), expit(-x), 1.0) * np.isnan(self.active))

    def reached(self, start: Array, x: Array, distance: float) -> Array:
        """The bounds that searches from coordinates `start` to `x` were running toward; NaN for none."""
        upward = np.where(np.isfinite(self.upper_bounds) & (x - start > distance), self.upper_bounds, np.nan)
        ends = self.ends_toward(x - start)
        return np.where(np.sign(ends) * (x - start) > distance, ends, upward)

    def stalled_at(self, x: Array) -> Array:
        """The corners that searches at these coordinates are next to; NaN for none."""
        corner = self.nearest_corner(self.theta(x))
        return np.where(np.abs(self.theta(x) - corner) < _NEXT_TO_A_CORNER, corner, np.nan)


def _corners(rows: Records, upper_bounds: Array) -> Array:
    """The last few times, below the upper bounds, at which a unit was seen working or failed of a masked cause."""
    with np.errstate(divide="ignore"):
        y, upper_bound = np.log(rows.lower) - GAP * rows.exact, upper_bounds.max(axis=1, initial=-np.inf)[rows.test]
    is_masked = np.isfinite(upper_bound) & (np.bitwise_count(rows.cause) != 1) if rows.cause is not None else False
    is_corner = (~rows.exact | is_masked) & (y > -np.inf) & (y < upper_bound)
    test, minus_y = np.unique([rows.test[is_corner], -y[is_corner]], axis=1)
    rank = np.arange(len(test)) - np.searchsorted(test, test)
    corners, kept = np.full((rows.n_tests, min(rank.max(initial=0) + 1, _MOST_CORNERS)), np.inf), rank < _MOST_CORNERS
    corners[test[kept].astype(int), rank[kept]] = -minus_y[kept]
    return corners


@dataclass(frozen=True)
class Within:
    """An objective in the unbounded coordinates of `bounds`. With `is_density`, the log Jacobian is added."""

    objective: Any
    bounds: Bounds
    is_density: bool = False

    def __call__(self, x: Array) -> Derivatives:
        value, gradient, hessian = self.objective(self.bounds.theta(x))
        slope, diagonal = self.bounds.slope(x), np.arange(x.shape[1])
        is_free, share = np.isnan(self.bounds.active), np.where(np.isfinite(self.bounds.upper_bounds), expit(x), 0.0)
        with np.errstate(all="ignore"):
            gradient = np.where(is_free, gradient * slope, 0.0)
            both = is_free[:, :, None] & is_free[:, None, :]
            hessian = np.where(both, hessian * slope[:, :, None] * slope[:, None, :], 0.0)
            hessian[:, diagonal, diagonal] -= np.where(is_free, gradient * share, 1.0)
            if self.is_density:
                value, gradient = value + np.log(slope).sum(axis=1), gradient - share
                hessian[:, diagonal, diagonal] -= share * slope
        return value, gradient, hessian

    def value(self, x: Array) -> Array:
        return np.asarray(self.objective.value(self.bounds.theta(x)))

    def select(self, keep: Array) -> Self:
        return replace(self, objective=self.objective.select(keep), bounds=self.bounds.select(keep))


def maximise_within(
    objective: Objective, start: Array, scale: Array, bounds: Bounds | None, max_iterations: int = MAX_ITERATIONS
) -> Optima:
    """As `maximise`. A maximum on a bound counts as one."""
    if bounds is None:
        return maximise(objective, start, scale, max_iterations)
    first = bounds.coordinates(start)
    result = maximise(Within(objective, bounds), first, scale, max_iterations)
    bounds = replace(bounds, active=bounds.active.copy())

    def try_active(at: Array, least_gain: float) -> None:
        """Finish the searches with the constraints `at` active too, and keep those that gain `least_gain`."""
        if not (tried := ~np.isnan(at).all(axis=1)).any():
            return
        constrained = replace(bounds, active=np.where(np.isnan(at), bounds.active, at)).select(tried)
        x = np.where(np.isnan(constrained.active), result.theta[tried], 0.0)
        again = maximise(Within(objective.select(tried), constrained), x, scale, max_iterations)
        again.iterations += result.iterations[tried]
        is_kept = again.value > result.value[tried] + least_gain + np.sign(least_gain) * rounding_error(again.value)
        tests = np.flatnonzero(tried)[is_kept]
        bounds.active[tests] = constrained.active[is_kept]
        result.put(tests, again.take(is_kept))

    for distance in _RAN_TO_IT:
        reached, corner = bounds.reached(first, result.theta, distance), bounds.stalled_at(result.theta)
        is_running = (result.status != Status.MAXIMUM)[:, None] & np.isnan(bounds.active)
        try_active(np.where(is_running, np.where(np.isnan(corner), reached, corner), np.nan), -_NO_LOSS)
    # Where one corner or the upper bound is a maximum its neighbours are too, as when rounded times overlap.
    at_a_corner = (bounds.active == bounds.nearest_corner(np.nan_to_num(bounds.active))) | (
        bounds.active == bounds.upper_bounds
    )
    for corner in bounds.corners.T[:_RIVAL_CORNERS, :, None] if at_a_corner.any() else ():
        try_active(np.where(at_a_corner & (corner < bounds.upper_bounds), corner, np.nan), _NO_LOSS)
    return in_theta(result, objective, bounds)


def in_theta(optima: Optima, objective: Objective, bounds: Bounds) -> Optima:
    """Optima that were found in the coordinates of `bounds`, transformed back to `theta`."""
    theta = bounds.theta(optima.theta)
    return replace(optima, theta=theta, hessian=hessian_at(objective, theta, bounds))


def reject_ridges(optima: Optima, objective: Objective, bounds: Bounds | None) -> None:
    """Take each Hessian again at the end point, since a search keeps the one before, and reject maxima on ridges."""
    optima.hessian = hessian_at(objective, optima.theta, bounds)
    optima.status[(optima.status == Status.MAXIMUM) & is_on_a_ridge(optima.hessian)] = Status.NO_MAXIMUM


def hessian_at(objective: Objective, theta: Array, bounds: Bounds | None) -> Array:
    return held_on_bounds(objective(theta)[2], theta, bounds)


def held_on_bounds(hessian: Array, theta: Array, bounds: Bounds | None) -> Array:
    """The Hessian, with infinite curvature for each parameter at a bound, which then has no standard error."""
    if bounds is None:
        return hessian
    on_bound = bounds.holds(theta)
    hessian = np.where(on_bound[:, :, None] | on_bound[:, None, :], 0.0, hessian)
    test, position = np.nonzero(on_bound)
    hessian[test, position, position] = -np.inf
    return hessian
