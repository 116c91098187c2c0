"""The life of a unit from a new batch, whose hazard is multiplied by an unknown gamma frailty."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._util.arguments import Array
from ...distributions import FromArrays
from ...formulas import log1mexp
from ...lifetimes.composed.proportional import HAZARD
from ...numerics.quadrature import NORMAL_REACH
from ...priors.effects import LEAST_LOG_SD, GammaEffects
from .marginal_lifetime import MarginalLifetime

_LINEAR = -36.0  # below this log x, log(1 + x) and exp(x) - 1 are both x
_LARGEST_LOG_HAZARD = 20.0  # beyond it, a mode's share of a batch's density has lost its digits
_FARTHEST_LOG_HAZARD = 100.0
_NEGLIGIBLE = 9.0  # a term this far below a sum, in logs, does not count


def with_frailties(batch: FromArrays, frailties: Sequence[tuple[Array, Array]], whole_hazard: Array) -> FromArrays:
    """The mixture of a `batch` over frailties, each given as its direction in the parameters and its sd.

    Of those in the direction `whole_hazard`, the widest sets the weight of the tail, so it takes the closed form.
    """
    on_the_whole = [sd for direction, sd in frailties if np.array_equal(direction, whole_hazard)]
    others = [(direction, sd) for direction, sd in frailties if not np.array_equal(direction, whole_hazard)]
    if on_the_whole:
        *narrower, widest = np.sort(np.broadcast_arrays(*on_the_whole), axis=0)
        batch, others = GammaFrailty(batch, widest), others + [(whole_hazard, sd) for sd in narrower]
    if not others:
        return batch
    return _ByQuadrature(batch, np.array([direction for direction, _ in others]), [sd for _, sd in others])


class GammaFrailty(FromArrays):
    """S(t) = (1 + v H(t))^(-1 / v), where v is the frailty's variance and H the cumulative hazard at a frailty of 1."""

    def __init__(self, batch: FromArrays, sd: Array):
        with np.errstate(divide="ignore"):
            super().__init__(batch.lifetime, [*batch.arrays, 2 * np.maximum(np.log(sd), LEAST_LOG_SD)])
        self._template, self.is_smooth = batch, batch.is_smooth

    @property
    def _batch(self) -> FromArrays:
        return self._template.with_arrays(self.arrays[:-1])

    def _marginal(self, log_hazard: Array) -> Array:
        """The log of log(1 + v H) / v, from log H."""
        x = log_hazard + self.arrays[-1]
        return np.where(x < _LINEAR, log_hazard, np.log(np.logaddexp(0, x)) - self.arrays[-1])

    def _conditional(self, log_hazard: Any) -> Array:
        """The inverse of `_marginal`."""
        with np.errstate(all="ignore"):
            x = log_hazard + self.arrays[-1]
            return np.where(x < _LINEAR, log_hazard, np.exp(x) + log1mexp(-np.exp(x)) - self.arrays[-1])

    def value(self, kind: str, log_time: Any) -> Array:
        batch = self._batch
        with np.errstate(all="ignore"):
            of_batch = batch.value("log_cumulative_hazard", log_time)
            log_hazard = self._marginal(of_batch)
            log_sf = -np.exp(log_hazard)
            if kind in ("log_cumulative_hazard", "right"):
                return log_sf if kind == "right" else log_hazard
            if kind == "left":
                return np.where(log_hazard < _LINEAR, log_hazard, log1mexp(log_sf))
            # The hazard is the batch's, times the survivors' mean frailty, which is 1 / (1 + v H).
            log_density = batch.log_hazard(log_time) - np.logaddexp(0, of_batch + self.arrays[-1]) + log_sf
            if kind != "exact":
                if (is_far := of_batch > _LARGEST_LOG_HAZARD).any():
                    log_time = np.where(is_far, batch.log_time_at(_LARGEST_LOG_HAZARD), log_time)
                log_density = log_density + batch.value(kind, log_time) - batch.value("exact", log_time)
            is_impossible = (log_sf == -np.inf) | (np.isnan(log_density) & ~np.isnan(log_sf))
            return np.where(is_impossible, -np.inf, log_density)

    def log_between(self, first: Array, second: Array) -> Array:
        before, after = self.value("right", first), self.value("right", second)
        with np.errstate(all="ignore"):
            return np.where(before == -np.inf, before, before + log1mexp(np.minimum(after - before, 0)))

    def log_never(self) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(-np.exp(self._marginal(np.log(-self._batch.log_never()))))

    def log_ends(self) -> tuple[Array, Array]:
        return self._batch.log_ends()

    def breakpoints(self, log_hazards: Array) -> list[Array]:
        """The batch's breakpoints, and those at the mixture's quantiles as far as floating point reaches."""
        of_batch = np.minimum(self._conditional(log_hazards), _FARTHEST_LOG_HAZARD)
        return [*self._batch.breakpoints(log_hazards), *self._batch.breakpoints(of_batch)]

    def log_time_at(self, log_hazard: Any) -> Array:
        return self._batch.log_time_at(self._conditional(log_hazard))

    def log_average_over_units(self, function: Callable[[Any, Any], Array], log_time: Any) -> Array:
        whole_hazard = 1.0 * (np.array(self.lifetime.parameters) == HAZARD)
        mixture = _ByQuadrature(self._batch, whole_hazard[None], [np.exp(self.arrays[-1] / 2)])
        return mixture.log_average_over_units(function, log_time)

    def age_of(self, leaf: Any, time: Array) -> Array:
        return self._batch.age_of(leaf, time)

    def rough_log_time(self) -> Array:
        return np.asarray(self._batch.rough_log_time() + 0 * self.arrays[-1])


class _ByQuadrature(MarginalLifetime):
    """For frailties that have no closed form, such as one mode's."""

    effect_at = staticmethod(GammaEffects.quantile_at)

    def log_mean(self) -> Array:
        return self._unless_divergent(super().log_mean(), lambda batch: batch.log_mean())

    def log_moment(self, power: float = 1, age: float = 0) -> Array:
        return self._unless_divergent(super().log_moment(power, age), lambda batch: batch.log_moment(power))

    def _unless_divergent(self, found: Array, log_moment_of: Callable[[FromArrays], Array]) -> Array:
        """A frailty near 0 can make a moment infinite. Then the batches at the end of the rule still count."""
        score = -NORMAL_REACH / np.sqrt(len(self.directions))
        at_end, in_middle = (log_moment_of(self.batch([z] * len(self.directions))) for z in (score, 0.0))
        with np.errstate(invalid="ignore"):
            return np.where(at_end - NORMAL_REACH**2 / 2 > in_middle - _NEGLIGIBLE, np.inf, found)
