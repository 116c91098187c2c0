"""A safeguarded Newton method that maximises a stack of objectives at once.

It tells a maximum from a slope that only flattens out. Near a maximum the steps shrink along with the gains.
Toward a supremum at infinity the gains vanish while the steps stay long.

Where the objective is flat, its gradient and Hessian are rounding errors, whose signs differ between processors. So a
curvature counts only if a move of one `scale` would lower the objective by more than its rounding error.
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
_FINAL_SIZE, _FINAL_GAIN = 1e-5, 1e-7  # such a step is taken and ends the search; the error left is about its square
_NO_GAIN = 1e-10
_MOST_SIZE = 2.0
_NEAR_START = 3.0  # further from the start, a step is measured relative to the distance travelled
_LOG_RANGE = 700.0  # exp overflows beyond this

# The weakest curvature, relative to the Hessian's diagonal.
_CLEAR_CURVATURE, _LEAST_CURVATURE = 1e-3, 1e-12
_SETTLED_CHANGE, _SETTLING_SIZE = 0.1, 1e-2  # between those two, it must change this little over so short a step

_SHRINKING = 0.5  # near a maximum, a step is less than this share of the one before
_MOST_IDLE = 4  # steps in a row that gain nothing and do not shrink
_BACK_OFF = 4.0  # a step that fails is cut by this factor
_CUT_SHORT, _CUT_TO_NOTHING = 1e-3, 1e-12  # shares of Newton's step
_TOLERATED_DROP, _TINY_SIZE, _TINY_GAIN = 1e-7, 1e-3, 1e-6  # a tiny step may lose this much to noise
_STEEP_GAIN, _STEEP_EXCESS = 5.0, 1.15  # a step that predicts this gain, and achieves this multiple of it, is too short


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
    """Where each of a stack of searches ended. Every field has the searches on its first axis."""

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
    """Newton's step for each search. `step` has shape (searches, positions), and the other fields (searches,)."""

    step: Array
    gain: Array  # predicted by the quadratic approximation
    size: Array
    curvature: Array
    travelled: Array  # the distance from the start, before this step
    rounding: Array  # the rounding error of the value


@dataclass
class _Searches:
    """The searches that are still under way."""

    ids: Array
    start: Array
    theta: Array
    value: Array
    gradient: Array
    hessian: Array
    usable: Array  # whether the objective could be computed at the start
    length: Array  # the share of Newton's step to try; 0 if the start is not usable
    last_size: Array  # infinite if the last step failed
    last_curvature: Array
    idle_steps: Array
    moved: Array  # whether the last step was taken

    @classmethod
    def at(cls, start: Array, value: Array, gradient: Array, hessian: Array) -> _Searches:
        usable = _finite(value, gradient, hessian)
        if not usable.all():
            gradient[~usable], hessian[~usable] = 0, 0
        n = len(start)
        history = {"last_size": np.full(n, np.inf), "last_curvature": np.zeros(n), "idle_steps": np.zeros(n)}
        state = start.copy(), value, gradient, hessian
        return cls(np.arange(n), start, *state, usable, length=1.0 * usable, moved=np.ones(n, bool), **history)

    def take(self, some: Array) -> _Searches:
        return _Searches(*(column[some] for column in vars(self).values()))

    def next_step(self, scale: Array) -> _Step:
        rounding = _ROUNDING * (1 + abs(self.value))
        step, curvature = ascent(self.gradient, with_least_curvature(self.hessian, rounding, scale))
        travelled = np.abs(self.theta - self.start) / scale
        # A step may be as long as the distance already travelled, so that a distant maximum is reached quickly.
        size = _row_max(np.abs(step) / (scale * (_NEAR_START + travelled))) * _NEAR_START
        gain = np.add.reduce((step * self.gradient).T) / 2
        return _Step(step, gain, size, curvature, _row_max(travelled), rounding)

    def judge(self, newton: _Step, scale: Array) -> tuple[Array, Array]:
        """Which searches are at a maximum, and which are on a slope that only flattens out. Counts idle steps too."""
        size, curvature = newton.size, newton.curvature
        gains_little, is_out_of_range = newton.gain < _FINAL_GAIN + newton.rounding, newton.travelled > _LOG_RANGE
        if not np.count_nonzero(gains_little):  # every other verdict needs a small gain
            self.idle_steps[self.moved] = 0
            return gains_little, is_out_of_range

        is_final, least_gain = gains_little & (size < _FINAL_SIZE), _NO_GAIN + newton.rounding
        # On a level ridge the weakest curvature keeps falling as the ridge is neared; at a maximum it settles.
        holds_steady = abs(curvature - self.last_curvature) < _SETTLED_CHANGE * curvature
        has_settled = (curvature > _CLEAR_CURVATURE) | ((self.last_size < _SETTLING_SIZE) & holds_steady)
        is_at_maximum = self.usable & is_final & (curvature > _LEAST_CURVATURE) & has_settled
        if is_at_maximum.any():
            is_at_maximum &= ~is_flat(self.hessian, curvature, least_gain, scale)

        gains_nothing = newton.gain < least_gain
        is_idle = gains_nothing & ((size > _SHRINKING * self.last_size) | is_final)
        self.idle_steps = np.where(self.moved, (self.idle_steps + 1) * is_idle, self.idle_steps)
        is_stuck = gains_nothing & (self.length < _CUT_SHORT)
        runs_on = (self.idle_steps >= _MOST_IDLE) | is_out_of_range | is_stuck
        return is_at_maximum, self.usable & ~is_at_maximum & runs_on

    def try_step(self, newton: _Step, objective: Objective) -> None:
        """Take each step that does not go downhill, and set the length of the next."""
        most = _MOST_SIZE / newton.size
        theta = self.theta + (np.minimum(self.length * np.minimum(1.0, most), most) * newton.step.T).T
        value, gradient, hessian = objective(theta)
        rise, is_finite = value - self.value, _finite(value, gradient, hessian)
        # On the steep side of an exponential, Newton's steps are all the same short length: double them.
        is_steep = (newton.gain > _STEEP_GAIN) & (rise > _STEEP_EXCESS * newton.gain)
        length = np.where(is_steep, 2 * self.length, np.minimum(_BACK_OFF * self.length, 1.0))
        self.moved, size = is_finite & (rise >= 0), newton.size
        if np.count_nonzero(~self.moved):
            is_tiny = (size < _TINY_SIZE) & (newton.gain < _TINY_GAIN)
            self.moved = is_finite & (value >= self.value - 10 * newton.rounding - _TOLERATED_DROP * is_tiny)
            i = np.flatnonzero(~self.moved)  # these searches stay where they are, and will try a shorter step
            theta[i], value[i] = self.theta[i], self.value[i]
            gradient[i], hessian[i] = self.gradient[i], self.hessian[i]
            length[i], size = self.length[i] / _BACK_OFF, np.where(self.moved, size, np.inf)
        self.length, self.last_size, self.last_curvature = length, size, newton.curvature
        self.theta, self.value, self.gradient, self.hessian = theta, value, gradient, hessian

    def ended(self, newton: _Step, is_at_maximum: Array, flat: Array, iteration: int) -> Optima:
        """The result of each search if it ended here. At a maximum, the last step is taken but not evaluated."""
        status = np.full(len(flat), Status.NOT_CONVERGED.value)
        status[flat], status[is_at_maximum] = Status.NO_MAXIMUM.value, Status.MAXIMUM.value
        theta = self.theta + (newton.step.T * is_at_maximum).T
        value = np.where(self.usable, self.value + newton.gain * is_at_maximum, -np.inf)
        iterations = np.full(len(theta), iteration)
        return Optima(theta, value, self.hessian, status, iterations)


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
            if np.count_nonzero(done := is_at_maximum | flat | gives_up):
                ended = searches.ended(newton, is_at_maximum, flat, iteration)
                if result is None:  # it has a row for every search; the unfinished rows will be replaced
                    result = ended
                else:
                    result.put(searches.ids[leaving := np.flatnonzero(done)], ended.take(leaving))
                if done.all():
                    break
                staying = np.flatnonzero(~done)
                objective, searches = objective.select(~done), searches.take(staying)
                newton = _Step(*(column[staying] for column in newton))
            searches.try_step(newton, objective)
    assert result is not None
    result.status[_row_max(np.abs(result.theta) / scale) > _LOG_RANGE] = Status.NO_MAXIMUM.value
    return result


def _row_max(values: Array) -> Any:
    return np.maximum.reduce(values.T.copy())  # NumPy reduces a short last axis slowly, and a first one at full speed


def _finite(f: Array, g: Array, h: Array) -> Any:
    return np.isfinite(f + np.add.reduce(g.T) + np.add.reduce(h.T, (0, 1)))
