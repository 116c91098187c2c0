"""A lifetime at given parameter values."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._util.arguments import Array
from .base import Distribution


class FromArrays(Distribution):
    """A distribution that is set by arrays which broadcast together. The first are its `lifetime`'s parameters.

    The parameters are unconstrained, and in the order of `lifetime.parameters`.
    """

    def __init__(self, lifetime: Any, arrays: Sequence[Any]):
        self.lifetime, self.name, self.modes = lifetime, lifetime.name, lifetime.modes
        self.may_never_fail, self.may_be_negative = lifetime.may_never_fail, lifetime.may_be_negative
        self._hold(arrays)

    def _hold(self, arrays: Sequence[Any]) -> None:
        self.arrays = list(map(np.asarray, arrays))
        shapes = {array.shape for array in self.arrays}
        self.shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        self.u = self.arrays[: len(self.lifetime.parameters)]

    @property
    def fixed_breakpoints(self) -> tuple[float, ...]:  # type: ignore[override]
        return tuple(sorted({y for leaf in self.lifetime.leaves for y in leaf.lifetime.breakpoints}))

    def with_arrays(self, arrays: Sequence[Any]) -> Self:
        other = copy.copy(self)
        other._hold(arrays)
        return other

    def __getitem__(self, key: Any) -> Self:
        return self.with_arrays([indexed(array, self.shape, key) for array in self.arrays])

    def shifted(self, direction: Array, amount: Array) -> Self:
        """With `amount` times `direction[j]` added to each parameter j, as a random effect does."""
        moved = [value + weight * amount if weight else value for value, weight in zip(self.u, direction, strict=True)]
        return self.with_arrays([*moved, *self.arrays[len(moved) :]])

    def age_of(self, leaf: Any, time: Array) -> Array:
        """The age that one of the lifetime's leaves has reached by these times, on the leaf's own time scale."""
        return time

    def rough_log_time(self) -> Array:
        power = self.lifetime.time_power
        with np.errstate(invalid="ignore"):
            log_scale = sum(p * value for p, value in zip(power, self.u, strict=True)) / (power @ power or 1)
            return np.asarray(log_scale + 0 * sum(self.arrays[len(power) :]))


class Parametric(FromArrays):
    """The result of `Lifetime.bind`. It uses the lifetime's closed forms wherever there are any."""

    def __init__(self, lifetime: Any, u: Sequence[Any]):
        super().__init__(lifetime, u)
        self.is_smooth = lifetime.is_smooth and not lifetime.may_be_negative

    def value(self, kind: str, log_time: Any) -> Array:
        found = self.lifetime.value(kind, log_time, self.u)  # a graph need not hold every parameter
        return np.asarray(_broadcast(found, np.broadcast_shapes(np.shape(log_time), self.shape)))

    def values(self, kinds: Sequence[str], log_time: Any) -> Array:
        found = np.empty((len(kinds), *np.broadcast_shapes(np.shape(log_time), self.shape)))
        for line, value in zip(found, self.lifetime.values(kinds, log_time, self.u), strict=True):
            line[...] = value
        return found

    def log_between(self, first: Array, second: Array) -> Array:
        return np.asarray(self.lifetime.log_between(first, second, self.u))

    def log_never(self) -> Array:
        return np.asarray(self.lifetime.log_never(self.u))

    def log_ends(self) -> tuple[Array, Array]:
        return self.lifetime.log_ends(self.u)  # type: ignore[no-any-return]

    def breakpoints(self, log_hazards: Array) -> list[Array]:
        return list(self.lifetime.landmarks(log_hazards, self.u))

    def log_time_at(self, log_hazard: Any) -> Array:
        found = self.lifetime.log_time_at(log_hazard, self.u)
        return np.asarray(_broadcast(found, np.broadcast_shapes(np.shape(log_hazard), self.shape)))

    def log_times_alive_and_lost(self, horizon: float) -> Array:
        found = self.lifetime.log_times_alive_and_lost(horizon, self.u)
        return super().log_times_alive_and_lost(horizon) if found is None else np.asarray(found)

    def log_mean(self) -> Array:
        return np.asarray(_broadcast(self.lifetime.log_mean(self.u), self.shape))


def indexed(array: Array, shape: tuple[int, ...], key: Any) -> Array:
    """`array[key]` after broadcasting to `shape`. A key that only adds axes leaves the array unbroadcast."""
    parts = key if isinstance(key, tuple) else (key,)
    if all(part is None or (isinstance(part, slice) and part == slice(None)) for part in parts):
        return np.asarray(array[(None,) * (len(shape) - array.ndim)][key])
    return np.asarray(_broadcast(array, shape)[key])


def _broadcast(array: Any, shape: tuple[int, ...]) -> Any:
    return array if np.shape(array) == shape else np.broadcast_to(array, shape)
