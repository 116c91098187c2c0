"""Mixtures of distributions: over a posterior's draws, the rows of a population, or a new batch's unknown effects."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from .. import limits
from .._util.arguments import Array
from ..formulas import log1mexp
from ..numerics.logs import log_hazard_of, log_sum
from .base import Distribution

NEAR_ONE = -1e-4  # a log-probability above this keeps more digits by way of its complement
NUMBERS_AT_ONCE = 200_000
_MOST_WITH_PANELS = 50  # components, each of which adds its own breakpoints


class MixtureDistribution(Distribution):
    """Probabilities, densities and moments are the weighted means of those of the components."""

    @abstractmethod
    def log_average(self, function: Callable[..., Array], *log_times: Any) -> Array:
        """The log of the mean over the components of exp(function(components, *log_times)).

        The function may add last axes of its own to its result.
        """

    def value(self, kind: str, log_time: Any) -> Array:
        if kind == "log_cumulative_hazard":
            return log_hazard_of(self.value("left", log_time), self.value("right", log_time))
        result = np.array(self.log_average(lambda components, y: components.value(kind, y), log_time))
        if kind in ("left", "right") and (is_near_one := result > NEAR_ONE).any():
            other, near = "left" if kind == "right" else "right", np.flatnonzero(is_near_one)
            y = np.broadcast_to(log_time, result.shape).flat[near]
            rest = self.elements(near, result.shape).log_average(lambda components, y: components.value(other, y), y)
            result[is_near_one] = log1mexp(rest)
        return result

    def log_odds_of_surviving(self, log_time: Any) -> Array:
        log_sf = self.value("right", log_time)
        if np.all((log_sf < -1e-300) & (log_sf > -np.inf)):  # log S has every digit of the CDF
            return np.asarray(log_sf - log1mexp(log_sf))
        return log_sf - self.value("left", log_time)

    def log_between(self, first: Array, second: Array) -> Array:
        return self.log_average(lambda components, a, b: components.log_between(a, b), first, second)

    def log_never(self) -> Array:
        if not self.may_never_fail:
            return np.full(self.shape, -np.inf)
        return self.log_average(lambda components: components.log_never())

    def log_average_over_units(self, function: Callable[[Any, Any], Array], log_time: Any) -> Array:
        return self.log_average(lambda components, y: components.log_average_over_units(function, y), log_time)

    def log_mean(self) -> Array:
        return self.log_average(lambda components: components.log_mean())

    def log_incidences(self, log_time: Any) -> Array:
        return self.log_average(lambda components, y: components.log_incidences(y), log_time)


class DiscreteMixture(MixtureDistribution):
    """A mixture of few components. Integrating each component is quicker than integrating the mixture."""

    def log_moment(self, power: float = 1, age: float = 0) -> Array:
        def log_contribution(components: Distribution) -> Array:
            log_sf = components.log_survival(np.array(age))
            return np.where(log_sf > -np.inf, log_sf + components.log_moment(power, age), -np.inf)

        return self.log_average(log_contribution) - self.log_survival(np.array(age))

    def log_times_alive_and_lost(self, horizon: float) -> Array:
        return self.log_average(lambda components: components.log_times_alive_and_lost(horizon))


class FiniteMixture(DiscreteMixture):
    """The mixture over the last axis of `components`, with positive `weights` that add up to 1."""

    def __init__(self, components: Distribution, weights: Array):
        self.components, self.shape = components, components.shape[:-1]
        self.weights = weights if components.shape[-1] > 1 else np.ones(1)  # the components may all be the same
        self.name, self.modes, self.may_never_fail = components.name, components.modes, components.may_never_fail
        self.may_be_negative = components.may_be_negative

    def __getitem__(self, key: Any) -> Self:
        return type(self)(self.components[key], self.weights)

    def log_average(self, function: Callable[..., Array], *log_times: Any) -> Array:
        shape = np.broadcast_shapes(self.shape, *map(np.shape, log_times))
        times = [np.asarray(y, float)[(None,) * (len(shape) - np.ndim(y))] for y in log_times]
        if math.prod(shape) > max(1, NUMBERS_AT_ONCE // len(self.weights)):
            return self[(None,) * (len(shape) - len(self.shape))]._in_pieces(function, times, shape)
        with np.errstate(all="ignore"):
            terms = np.moveaxis(function(self.components, *(y[..., None] for y in times)), len(shape), -1)
            return log_sum(terms, self.weights)

    def _in_pieces(self, function: Callable[..., Array], times: list[Array], shape: tuple[int, ...]) -> Array:
        """Split along the mixture's own longest axis if it has one, so that its parameters serve many times at once."""
        axis = int(np.argmax(self.shape if max(self.shape) > 1 else shape))
        step = max(1, shape[axis] * NUMBERS_AT_ONCE // (math.prod(shape) * len(self.weights)))

        def piece(first: int) -> Array:
            key = (*[slice(None)] * axis, slice(first, first + step))
            mixture = self[key] if self.shape[axis] > 1 else self
            return mixture.log_average(function, *(y[key] if y.shape[axis] > 1 else y for y in times))

        return np.concatenate([piece(first) for first in range(0, shape[axis], step)], axis)

    def log_ends(self) -> tuple[Array, Array]:
        first, last = (np.broadcast_to(end, self.components.shape) for end in self.components.log_ends())
        return first.min(axis=-1), last.max(axis=-1)

    def breakpoints(self, log_hazards: Array) -> list[Array]:
        advice = "Give at= a data frame with fewer distinct rows."
        limits.check("distinct rows to average over for this quantity", len(self.weights), _MOST_WITH_PANELS, advice)
        return [y for k in range(len(self.weights)) for y in self.components[:, :, k].breakpoints(log_hazards)]

    def rough_log_time(self) -> Array:
        return np.asarray(np.broadcast_to(self.components.rough_log_time(), self.components.shape) @ self.weights)

    def random_log_times(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        n_components = len(self.weights)
        chosen = np.arange(math.prod(shape)) * n_components + rng.choice(n_components, math.prod(shape), p=self.weights)
        drawn = self.components.elements(chosen, (*shape, n_components))
        return drawn.random_log_times(chosen.shape, rng).reshape(shape)
