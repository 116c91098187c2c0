"""The life of a unit from a batch that has not been seen: the mixture over that batch's unknown effects."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri_exp

from ..._util.arguments import Array
from ...distributions import FromArrays, MixtureDistribution
from ...distributions.mixtures import NEAR_ONE, NUMBERS_AT_ONCE
from ...numerics.logs import log_sum
from ...numerics.quadrature import NORMAL_REACH, nested_normal_rules
from ...priors.effects import NormalEffects

_SETTLED = 1e-6  # the change in a log that one more halving of the step makes; the error is about its square
_SETTLED_ON_A_GRID = 0.01  # for the expected failures of a repaired system, which have an error of their own
_NEGLIGIBLE = -40.0  # a log-probability that is not worth refining


class MarginalLifetime(MixtureDistribution, FromArrays):
    """The `median_batch` with sum_d effect_at(z[d], sds[d]) directions[d] added to its parameters, for normal z[d]."""

    effect_at = staticmethod(NormalEffects.quantile_at)

    def __init__(self, median_batch: FromArrays, directions: Array, sds: Sequence[Array]):
        super().__init__(median_batch.lifetime, [*median_batch.arrays, *sds])
        self._template, self.directions, self.is_smooth = median_batch, directions, median_batch.is_smooth

    def batch(self, z: Sequence[Any]) -> FromArrays:
        """The distribution in a batch with these standardised effects, one for each direction."""
        n_arrays = len(self.arrays) - len(self.directions)
        batch = self._template.with_arrays(self.arrays[:n_arrays])
        for direction, sd, score in zip(self.directions, self.arrays[n_arrays:], z, strict=True):
            batch = batch.shifted(direction, self.effect_at(score, sd))
        return batch

    def _lengthened(self, z: Any) -> FromArrays:
        """The batch whose effects all lengthen life by z sds."""
        lengthening = self.lifetime.time_power.copy()
        lengthening[self.lifetime.multipliers] = -1
        return self.batch([sign * z for sign in np.sign(self.directions @ lengthening)])

    def age_of(self, leaf: Any, time: Array) -> Array:
        return self.batch([0] * len(self.directions)).age_of(leaf, time)

    def breakpoints(self, log_hazards: Array) -> list[Array]:
        """Each quantile is that of the batch which lies as far into the same tail, so that they cover the mixture."""
        z = np.clip(-ndtri_exp(-np.exp(log_hazards)), -NORMAL_REACH, NORMAL_REACH)
        return self._lengthened(z).breakpoints(log_hazards)

    def log_ends(self) -> tuple[Array, Array]:
        """An end of the support that the effects move can be anywhere."""
        (first, last), (other_first, other_last) = (self.batch([z] * len(self.directions)).log_ends() for z in (0, 1))
        return np.where(first == other_first, first, -np.inf), np.where(last == other_last, last, np.inf)

    def random_log_times(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return self.batch(list(rng.standard_normal((len(self.directions), *shape)))).random_log_times(shape, rng)

    def log_average_over_units(self, function: Callable[[Any, Any], Array], log_time: Any) -> Array:
        return self.log_average(
            lambda batch, y: batch.log_average_over_units(function, y), log_time, settled=_SETTLED_ON_A_GRID
        )

    def log_average(self, function: Callable[..., Array], *log_times: Any, settled: float = _SETTLED) -> Array:
        """By the trapezoid rule, whose step is halved for each element until its result settles."""
        shape = np.broadcast_shapes(self.shape, *map(np.shape, log_times))
        flat = self.with_arrays([np.broadcast_to(array, shape).ravel() for array in self.arrays])
        ys = [np.broadcast_to(y, shape).ravel() for y in log_times]
        pending, log_weight, total, result = np.arange(flat.shape[0]), np.array(-np.inf), None, None
        for z, log_weights in nested_normal_rules(len(self.directions)):
            added = flat[pending]._log_sum_over(z, log_weights, function, [y[pending] for y in ys])
            if total is None or result is None:
                total, result = np.full((2, *added.shape), -np.inf)
            log_weight = np.logaddexp(log_weight, log_sum(log_weights))
            with np.errstate(invalid="ignore"):
                total[pending] = np.logaddexp(total[pending], added)
                before, result[pending] = result[pending], total[pending] - log_weight
                change = np.abs(result[pending] - before) / np.clip(np.abs(before), -NEAR_ONE, 1)
                moves = ((change > settled) | (before == -np.inf)) & (result[pending] > _NEGLIGIBLE)
            if not len(pending := pending[moves.any(axis=tuple(range(1, moves.ndim)))]):
                break
        assert result is not None
        return np.asarray(result.reshape(shape + result.shape[1:]))

    def _log_sum_over(self, z: Array, log_weights: Array, function: Callable[..., Array], ys: list[Array]) -> Array:
        """The weighted sum over the nodes z, for a distribution of shape (n,). The result has shape (n, ...)."""
        step, sums = max(1, NUMBERS_AT_ONCE // max(self.shape[0], 1)), []
        with np.errstate(all="ignore"):
            for nodes in (slice(first, first + step) for first in range(0, len(z), step)):
                terms = function(self.batch(list(z[nodes].T[..., None])), *ys)
                sums.append(log_sum(np.moveaxis(terms, 0, -1) + log_weights[nodes]))
            return np.asarray(np.logaddexp.reduce(sums))
