"""A safeguarded Newton method that climbs many objectives at once.

It tells a maximum from a slope that only flattens out. Near a maximum the steps shrink along with the gains.
Toward a supremum at infinity the gains vanish while the steps stay long.

Where the objective is flat, its gradient and Hessian are rounding errors, whose signs differ between processors. So a
curvature counts only if a notable move would lower the objective by more than the objective's own rounding error.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from .._util.arguments import Array
from .curvature import ascent, is_flat, with_least_curvature

type Derivatives = tuple[Array, Array, Array]

MAX_ITERATIONS = 400

# Sizes of steps are in units of the layout's scale. Gains are in log-likelihood, beyond its rounding error.
_ROUNDING = 1e-13  # of the value, relative to its magnitude
_FINAL_SIZE, _FINAL_GAIN = 1e-5, 1e-7  # such a step is taken and ends the climb; it leaves about its square in error
_NO_GAIN = 1e-10
_MOST_SIZE = 2.0
_NEAR_START = 3.0  # further off, a step's size counts in proportion to the way come
_LOG_RANGE = 700.0  # exp overflows beyond this

# The weakest curvature, relative to the Hessian's diagonal.
_CLEAR_CURVATURE, _LEAST_CURVATURE = 1e-3, 1e-12
_SETTLED_CHANGE, _SETTLING_SIZE = 0.1, 1e-2  # between the two, it must have changed this little over so short a step

_SHRINKING = 0.5  # near a maximum, a step is less than this share of the one before
_MOST_IDLE = 4  # steps in a row that gain nothing and do not shrink
_BACK_OFF = 4.0  # a step that fails is cut by this factor
_CUT_SHORT, _CUT_TO_NOTHING = 1e-3, 1e-12  # shares of Newton's step
_TOLERATED_DROP, _TINY_SIZE, _TINY_GAIN = 1e-7, 1e-3, 1e-6  # a tiny step may lose this much to noise
_WALL_GAIN, _WALL_EXCESS = 5.0, 1.15  # a step that promises so much, and gives this multiple of it, is on a wall


def rounding_error(value: Array) -> Array:
    """A bound on the rounding error in each value of a log-likelihood. A smaller difference means nothing."""
    return _ROUNDING * (1 + np.where(np.isfinite(value), np.abs(value), 0))


class Status(IntEnum):
    MAXIMUM = 0
    NO_MAXIMUM = 1
    NOT_CONVERGED = 2


class Objective(Protocol):
    def __call__(self, theta: Array, /) -> Derivatives: ...

    def select(self, keep: Array) -> Objective: ...


@dataclass(frozen=True)
class Penalised:
    """A likelihood plus `term(theta, *by_test)`, where each of `by_test` has a row for each test."""

    likelihood: Objective
    term: Callable[..., tuple[Any, Any, Any]]
    by_test: tuple[Array, ...] = ()

    def __call__(self, theta: Array) -> Derivatives:
        with np.errstate(all="ignore"):
            (f, g, h), (df, dg, dh) = self.likelihood(theta), self.term(theta, *self.by_test)
            return f + df, g + dg, h + dh

    def select(self, keep: Array) -> Self:
        return replace(self, likelihood=self.likelihood.select(keep), by_test=tuple(a[keep] for a in self.by_test))


@dataclass(frozen=True)
class Holding:
    """A likelihood as a function of its `free` positions, with the others held as in `theta`."""

    likelihood: Objective
    theta: Array
    free: Array

    def __call__(self, some: Array) -> Derivatives:
        theta = self.theta.copy()
        theta[:, self.free] = some
        f, g, h = self.likelihood(theta)
        return f, g[:, self.free], h[:, self.free][:, :, self.free]

    def select(self, keep: Array) -> Self:
        return replace(self, likelihood=self.likelihood.select(keep), theta=self.theta[keep])


@dataclass
class Optima:
    """Where each of a batch of climbs ended."""

    theta: Array
    value: Array
    hessian: Array
    status: Array
    iterations: Array

    @classmethod
    def at(cls, theta: Array, status: Status) -> Optima:
        n, d = theta.shape
        return cls(
            theta.copy(),
            np.full(n, -np.inf),
            np.full((n, d, d), np.nan),
            np.full(n, status),
            np.zeros(n, int),
        )

    def take(self, index: Any) -> Optima:
        return Optima(*(column[index] for column in vars(self).values()))

    def put(self, index: Any, other: Optima) -> None:
        for column, new in zip(vars(self).values(), vars(other).values(), strict=True):
            column[index] = new


class _Step(NamedTuple):
    """Newton's step for each climb."""

    step: Array
    gain: Array  # that it promises
    size: Array
    curvature: Array
    travelled: Array  # from the start, before it
    rounding: Array  # of the value


@dataclass
class _Searches:
    """The climbs that are still under way. For a lone one, what would be an array of one number is a scalar."""

    ids: Array
    start: Array
    theta: Array
    value: Array
    gradient: Array
    hessian: Array
    usable: Array  # whether the objective could be computed at the start
    length: Array  # the share of Newton's step to try; none if it is not usable
    last_size: Array  # infinite if the last step failed
    last_curvature: Array
    idle_steps: Array
    moved: Array  # whether the last step was taken

    @classmethod
    def at(cls, start: Array, value: Array, gradient: Array, hessian: Array) -> _Searches:
        usable = _finite(value, gradient, hessian)
        if not _all(usable):
            lost = np.flatnonzero(~usable)
            gradient[lost], hessian[lost] = 0, 0
        one = _each(np.ones(len(start)))
        history = {"length": one * usable, "last_size": np.inf * one, "last_curvature": 0 * one, "idle_steps": 0 * one}
        ids = np.arange(len(start))
        return cls(ids, start, start.copy(), _each(value), gradient, hessian, usable, moved=one > 0, **history)

    def take(self, some: Array) -> _Searches:
        ids, *others = (column[some] for column in vars(self).values())
        return _Searches(ids, *(_each(column) if column.ndim == 1 else column for column in others))

    def next_step(self, scale: Array) -> _Step:
        rounding = _ROUNDING * (1 + abs(self.value))
        step, curvature = ascent(self.gradient, with_least_curvature(self.hessian, rounding, scale))
        travelled = np.abs(self.theta - self.start) / scale
        # A step may be as long as the way already come, so that a distant maximum is reached quickly.
        size = _row_max(np.abs(step) / (scale * (_NEAR_START + travelled))) * _NEAR_START
        gain = _row_sum(step * self.gradient) / 2
        return _Step(step, gain, size, _each(curvature), _row_max(travelled), rounding)

    def judge(self, newton: _Step, scale: Array) -> tuple[Array, Array]:
        """Which climbs are at a maximum, and which are on a slope that only flattens out."""
        size, curvature = newton.size, newton.curvature
        gains_nothing = newton.gain < _NO_GAIN + newton.rounding
        is_final = (size < _FINAL_SIZE) & (newton.gain < _FINAL_GAIN + newton.rounding)
        # On a level ridge the weakest curvature keeps falling as the ridge is neared; at a peak it settles.
        holds_steady = abs(curvature - self.last_curvature) < _SETTLED_CHANGE * curvature
        has_settled = (curvature > _CLEAR_CURVATURE) | ((self.last_size < _SETTLING_SIZE) & holds_steady)
        is_at_maximum = self.usable & is_final & (curvature > _LEAST_CURVATURE) & has_settled
        if _any(is_at_maximum):
            is_at_maximum &= ~_each(is_flat(self.hessian, curvature, _NO_GAIN + newton.rounding, scale))

        is_idle = gains_nothing & ((size > _SHRINKING * self.last_size) | is_final)
        self.idle_steps = _where(self.moved, (self.idle_steps + 1) * is_idle, self.idle_steps)
        is_stuck = gains_nothing & (self.length < _CUT_SHORT)
        runs_on = (self.idle_steps >= _MOST_IDLE) | (newton.travelled > _LOG_RANGE) | is_stuck
        return is_at_maximum, self.usable & ~is_at_maximum & runs_on

    def try_step(self, newton: _Step, objective: Objective) -> None:
        """Take each step that does not go downhill, and set the length of the next."""
        most = _MOST_SIZE / newton.size
        theta = self.theta + (_least(self.length * _least(1.0, most), most) * newton.step.T).T
        value, gradient, hessian = objective(theta)
        is_tiny = (newton.size < _TINY_SIZE) & (newton.gain < _TINY_GAIN)
        lowest = self.value - 10 * newton.rounding - _TOLERATED_DROP * is_tiny
        self.moved = _finite(value, gradient, hessian) & (_each(value) >= lowest)
        # On the wall of an exponential, Newton's steps are all the same short length: double them.
        on_wall = (newton.gain > _WALL_GAIN) & (_each(value) - self.value > _WALL_EXCESS * newton.gain)
        longer = _where(on_wall, 2 * self.length, _least(_BACK_OFF * self.length, 1.0))
        self.length = _where(self.moved, longer, self.length / _BACK_OFF)
        self.last_size = _where(self.moved, newton.size, np.inf)
        self.last_curvature = newton.curvature
        if not _all(self.moved):
            i = np.flatnonzero(~self.moved)
            theta[i] = self.theta[i]
            value[i] = np.take(self.value, i)
            gradient[i] = self.gradient[i]
            hessian[i] = self.hessian[i]
        self.theta, self.value, self.gradient, self.hessian = theta, _each(value), gradient, hessian

    def ended(self, newton: _Step, is_at_maximum: Array, flat: Array, iteration: int) -> Optima:
        """As each would end here. At a maximum, the last step is taken unseen."""
        status = _where(is_at_maximum, Status.MAXIMUM, _where(flat, Status.NO_MAXIMUM, Status.NOT_CONVERGED))
        theta = self.theta + (newton.step.T * is_at_maximum).T
        value = _where(self.usable, self.value + newton.gain * is_at_maximum, -np.inf)
        iterations = np.full(len(theta), iteration)
        return Optima(theta, np.array(value, ndmin=1), self.hessian, np.array(status, ndmin=1), iterations)


def maximise(objective: Objective, start: Array, scale: Array, max_iterations: int = MAX_ITERATIONS) -> Optima:
    """Maximise from each row of `start`. `scale` is the size of a notable change in each coordinate."""
    value, gradient, hessian = objective(start)
    if not start.size:
        status = np.where(np.isfinite(value), Status.MAXIMUM, Status.NO_MAXIMUM)
        return Optima(start, value, hessian, status, np.zeros(len(start), int))
    result = None
    with np.errstate(all="ignore"):
        searches = _Searches.at(start, value, gradient, hessian)
        for iteration in range(max_iterations + 1):
            newton = searches.next_step(scale)
            is_at_maximum, flat = searches.judge(newton, scale)
            gives_up = searches.length < (_CUT_TO_NOTHING if iteration < max_iterations else np.inf)
            if _any(done := is_at_maximum | flat | gives_up):
                ended = searches.ended(newton, is_at_maximum, flat, iteration)
                if result is None:  # it has a row for every climb, and the unfinished ones' will be replaced
                    result = ended
                else:
                    result.put(searches.ids[leaving := np.flatnonzero(done)], ended.take(leaving))
                if _all(done):
                    break
                staying = np.flatnonzero(~done)
                objective, searches = objective.select(~done), searches.take(staying)
                newton = _Step(newton.step[staying], *(_each(column[staying]) for column in newton[1:]))
            searches.try_step(newton, objective)
    assert result is not None
    if _any(overflowed := _row_max(np.abs(result.theta) / scale) > _LOG_RANGE):
        result.status[np.flatnonzero(overflowed)] = Status.NO_MAXIMUM
    return result


# A number for each climb is an array, or a scalar if there is one climb: arithmetic on that is ten times quicker.


def _each(values: Array) -> Any:
    return values[0] if len(values) == 1 else values


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(condition, yes, no) if isinstance(condition, np.ndarray) else yes if condition else no


def _least(first: Any, second: Any) -> Any:
    return _where(first < second, first, second)


def _any(condition: Any) -> bool:
    return bool(condition.any() if isinstance(condition, np.ndarray) else condition)


def _all(condition: Any) -> bool:
    return bool(condition.all() if isinstance(condition, np.ndarray) else condition)


def _row_max(values: Array) -> Any:
    if len(values) == 1:
        return values[0, values.argmax()]
    return np.maximum.reduce(values.T.copy())  # NumPy reduces a short last axis slowly, and a first one at full speed


def _row_sum(values: Array) -> Any:
    if len(values) == 1:
        return np.float64(sum(values.ravel().tolist()))
    return np.add.reduce(values.T, tuple(range(values.ndim - 1)))


def _finite(f: Array, g: Array, h: Array) -> Any:
    return abs(_each(f) + _row_sum(g) + _row_sum(h)) < np.inf
