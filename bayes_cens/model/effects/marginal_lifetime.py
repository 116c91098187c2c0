"""The lifetime of a unit from a batch that has not been seen: the mixture over that batch's unknown effects."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import ndtri, ndtri_exp

from ..._util.arguments import Array
from ...formulas import log1mexp
from ...lifetimes import Lifetime
from ...lifetimes.numerics import log_hazard_of, log_sum
from ...lifetimes.view import View

_REACH = 8  # in sds
_HALVINGS = {1: 7, 2: 3}  # of the trapezoid rule's step, at most, by the number of directions
_SETTLED = 1e-6  # the change in a log that one more halving makes; the error is about its square
_NEGLIGIBLE = -40.0  # a log-probability that is not worth refining
_SOBOL_POINTS = 12  # as a power of 2, for three directions or more
_MOST_NUMBERS = 200_000  # at a time
_NEAR_ONE = -1e-4  # a log-probability above this keeps more digits by way of its complement


class MarginalLifetime(View):
    """It takes a further array for each of the `directions`: the sd of the effects that act that way."""

    def __init__(self, inner: Lifetime, directions: Array):
        super().__init__(inner, len(directions))
        self.directions = np.pad(directions, ((0, 0), (0, len(inner.time_power) - directions.shape[1])))

    def value(self, kind: str, log_time: Any, u: Sequence[Any]) -> Array:
        if kind == "log_cumulative_hazard":
            return log_hazard_of(self.value("left", log_time, u), self.value("right", log_time, u))
        result = self._averaged(partial(self.inner.value, kind), [log_time], u)
        if kind in ("left", "right") and (near := result > _NEAR_ONE).any():
            other, (y, *own) = "left" if kind == "right" else "right", np.broadcast_arrays(log_time, *u)
            rest = self._averaged(partial(self.inner.value, other), [y[near]], [v[near] for v in own])
            result[near] = log1mexp(rest)
        return result

    def log_between(self, first: Array, second: Array, u: Sequence[Any]) -> Array:
        return self._averaged(self.inner.log_between, [first, second], u)

    def landmarks(self, log_hazards: Array, u: Sequence[Any]) -> list[Array]:
        """The inner lifetime's, each in the batch that lies as far into the same tail. So they cover the mixture."""
        n_inner = len(self.inner.time_power)
        z, shifted = np.clip(-ndtri_exp(-np.exp(log_hazards)), -_REACH, _REACH), list(u[:n_inner])
        for direction, sd in zip(self.directions, u[n_inner:], strict=True):
            lengthening = direction * np.sign(direction @ self.inner.time_power)
            shifted = [value + k * sd * z if k else value for value, k in zip(shifted, lengthening, strict=True)]
        return self.inner.landmarks(log_hazards, shifted)

    def log_never(self, u: Sequence[Any]) -> Array:
        if not self.may_never_fail:
            return super().log_never(u)
        return self._averaged(lambda y, own: self.inner.log_never(own) + y, [0.0], u)

    def log_mean(self, u: Sequence[Any]) -> Array:
        return self._averaged(lambda y, own: self.inner.log_mean(own) + y, [0.0], u)

    def log_incidences(self, log_time: Any, u: Sequence[Any]) -> Array:
        return self._averaged(self.inner.log_incidences, [log_time], u, (len(self.modes),))

    def _averaged(
        self, function: Callable[..., Array], log_times: list[Any], u: Sequence[Any], each: tuple[int, ...] = ()
    ) -> Array:
        """The log of the mean over the effects, of `function(*log_times, inner parameters)`, itself a log.

        `each` is the shape of one value of the function.
        """
        arrays = np.broadcast_arrays(*log_times, *u)
        table, n_inner = np.array([np.ravel(own) for own in arrays], float), len(self.inner.time_power)
        total, result = np.full((2, table.shape[1], *each), -np.inf)
        pending, log_weight = np.arange(table.shape[1]), np.array(-np.inf)
        for z, log_weights in _rules(len(self.directions)):
            ys, own, sds = np.split(table[:, pending], [len(log_times), len(log_times) + n_inner])
            for some in _chunks(len(z), len(pending)):
                moved = own[:, None] + np.einsum("dj,nd,di->jni", self.directions, z[some], sds)
                with np.errstate(all="ignore"):
                    terms = function(*(np.broadcast_to(y, moved.shape[1:]) for y in ys), list(moved)).T
                    terms = terms + log_weights[some]
                    total[pending] = np.logaddexp(total[pending], log_sum(terms).T)
            log_weight = np.logaddexp(log_weight, log_sum(log_weights))
            before, result[pending] = result[pending], total[pending] - log_weight
            with np.errstate(invalid="ignore"):
                change = np.abs(result[pending] - before) / np.clip(np.abs(before), -_NEAR_ONE, 1)
                moves = ((change > _SETTLED) | (before == -np.inf)) & (result[pending] > _NEGLIGIBLE)
            if not len(pending := pending[moves.reshape(len(pending), -1).any(axis=1)]):
                break
        return result.reshape(arrays[0].shape + each)


def _chunks(n_nodes: int, n_points: int) -> Iterator[slice]:
    step = max(1, _MOST_NUMBERS // max(n_points, 1))
    return (slice(first, first + step) for first in range(0, n_nodes, step))


@cache
def _rules(n_directions: int) -> list[tuple[Array, Array]]:
    """Standard normal nodes and their log weights. Each set adds to those before it."""
    if n_directions not in _HALVINGS:
        from scipy.stats import qmc

        shares = qmc.Sobol(n_directions, scramble=False).random_base2(_SOBOL_POINTS) + 0.5 ** (_SOBOL_POINTS + 1)
        return [(ndtri(shares), np.zeros(len(shares)))]
    rules = []
    for halvings in range(_HALVINGS[n_directions]):
        per_sd = 2**halvings
        grid = np.indices([2 * _REACH * per_sd + 1] * n_directions).reshape(n_directions, -1).T
        z = (grid[(grid % 2).any(axis=1)] if halvings else grid) / per_sd - _REACH
        z = z[np.sum(z**2, axis=1) <= _REACH**2]
        rules.append((z, -0.5 * np.sum(z**2, axis=1)))
    return rules
