"""The abstract methods of a distribution, and the methods that follow from them without integration."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from .._util.arguments import Array
from ..numerics.roots import solve_increasing

LOG_ZERO = -700.0  # stands for the log of time 0 in a density
_UNDERFLOW = -600  # a log cumulative hazard below which the log CDF is the same number, and has more digits


class Core(ABC):
    """An array of distributions. Log times broadcast against its `shape`, and every result is a logarithm."""

    name: str
    shape: tuple[int, ...]
    modes: tuple[str, ...] = ()  # the names of its competing failure modes
    may_never_fail = False
    may_be_negative = False  # whether F(0) > 0. A negative life has the log time -inf
    is_smooth = False  # whether one quadrature rule over its quantiles is accurate; if not, integrals use panels
    fixed_breakpoints: tuple[float, ...] = ()  # the log times of any cuts or knots that no parameter moves, in order

    @abstractmethod
    def __getitem__(self, key: Any) -> Self:
        """Some of the distributions, by a NumPy index on the leading axes, without an Ellipsis."""

    @abstractmethod
    def value(self, kind: str, log_time: Any) -> Array:
        """By `kind`: "right" is log S, "left" log F, "exact" log f, and "log_cumulative_hazard" log(-log S).

        `cause_key(mode)` is the log density of failing in one mode.
        """

    @abstractmethod
    def log_between(self, first: Array, second: Array) -> Array:
        """The log-probability of failing between two log times."""

    @abstractmethod
    def log_never(self) -> Array:
        """The log-probability of never failing."""

    @abstractmethod
    def log_ends(self) -> tuple[Array, Array]:
        """The logs of the least and the greatest possible life."""

    @abstractmethod
    def breakpoints(self, log_hazards: Array) -> list[Array]:
        """Log times between which the density is smooth, such as each part's quantiles at these `log_hazards`.

        The distribution has shape (n, 1), and each array broadcasts to (n, any length).
        """

    @abstractmethod
    def rough_log_time(self) -> Array:
        """Where the search for a quantile starts. It is not finite where a parameter is not."""

    def with_new_axis(self) -> Self:
        """With a last axis of length 1, along which times can then vary."""
        return self[(*[slice(None)] * len(self.shape), None)]

    def elements(self, indices: Array, shape: tuple[int, ...]) -> Self:
        """The distributions at these flat indices, once the array of them is broadcast to `shape`."""
        if not self.shape:
            return self
        places = np.unravel_index(indices, shape)[len(shape) - len(self.shape) :]
        return self[tuple(place * (length > 1) for place, length in zip(places, self.shape, strict=True))]

    def values(self, kinds: Sequence[str], log_time: Any) -> Array:
        """`value` for each of several kinds, along a first axis."""
        return np.array([self.value(kind, log_time) for kind in kinds])

    def log_survival(self, time: Array) -> Array:
        """Log S at times from 0 to infinity, both included. A unit that never fails does not outlast infinity.

        Time 0 stands for the start, before even a negative life has ended. So S is 1 there.
        """
        with np.errstate(divide="ignore"):
            inside = self.value("right", np.log(time))
        return np.where(time == 0, 0.0, np.where(time == np.inf, -np.inf, inside))

    def log_unfailed(self, time: Array) -> Array:
        """As `log_survival`, but at infinity it gives the log-probability of never failing."""
        log_sf = self.log_survival(time)
        return np.where(time == np.inf, self.log_never(), log_sf) if self.may_never_fail else log_sf

    def log_negative(self) -> Array:
        """The log-probability of a negative life, log F(0)."""
        return self.value("left", np.float64(LOG_ZERO)) if self.may_be_negative else np.full(self.shape, -np.inf)

    def log_odds_of_surviving(self, log_time: Any) -> Array:
        return self.value("right", log_time) - self.value("left", log_time)

    def log_hazard(self, log_time: Any) -> Array:
        with np.errstate(all="ignore"):
            log_sf = self.value("right", log_time)
            near = self.value("exact", log_time) - log_sf
            if not np.any(is_far := log_sf < -1e6):
                return near
            # That difference has lost its digits. The hazard is also H / t times the slope of log H in log t.
            before, at, after = (self.value("log_cumulative_hazard", log_time + step) for step in (-1e-4, 0, 1e-4))
            return np.where(is_far, at - log_time + np.log((after - before) / 2e-4), near)

    def log_time_at(self, log_hazard: Any) -> Array:
        """The log time at which the cumulative hazard reaches exp(log_hazard); infinite if it never does."""
        return self.inverted(log_hazard)

    def inverted(self, log_hazard: Any) -> Array:
        """`log_time_at` by root finding, whether or not there is a closed form."""
        shape = np.broadcast_shapes(np.shape(log_hazard), self.shape)
        with np.errstate(all="ignore"):
            if self.may_never_fail:
                log_hazard = np.where(log_hazard < np.log(-self.log_never()), log_hazard, np.inf)
            if self.may_be_negative:
                at_zero = self.value("log_cumulative_hazard", np.float64(LOG_ZERO))
                log_hazard = np.where(log_hazard <= at_zero, -np.inf, log_hazard)
            target = np.broadcast_to(log_hazard, shape).ravel()
            start = np.broadcast_to(self.rough_log_time(), shape).ravel() + 0 * target

        def excess_and_slope(y: Array, unsolved: Array) -> tuple[Array, Array]:
            some = self.elements(unsolved, shape)
            log_sf = some.value("right", y)
            level = np.log(-log_sf)
            if np.any(level < _UNDERFLOW):
                level = np.where(level < _UNDERFLOW, some.value("left", y), level)
            return level - target[unsolved], np.exp(y + some.value("exact", y) - log_sf - level)

        return np.where(np.isinf(target), target, solve_increasing(excess_and_slope, start)).reshape(shape)


def in_chunks(function: Callable[..., Array], *operands: Any, size: int = 100) -> Array:
    """Apply a function to distributions and arrays that broadcast together, `size` elements at a time.

    The function gets each operand with shape (n, 1), and returns (n, ...). Small chunks keep its nodes in cache.
    """
    shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    total, results = math.prod(shape), []
    for first in range(0, max(total, 1), size):
        indices = np.arange(first, min(first + size, total))
        results.append(function(*(_column(operand, indices, shape) for operand in operands)))
    found = np.concatenate(results)
    return found.reshape(shape + found.shape[1:])


def _column(operand: Any, indices: Array, shape: tuple[int, ...]) -> Any:
    if not isinstance(operand, Core):
        return np.broadcast_to(operand, shape).flat[indices][:, None]
    return (operand if operand.shape else operand[None]).elements(indices, shape or (1,)).with_new_axis()
