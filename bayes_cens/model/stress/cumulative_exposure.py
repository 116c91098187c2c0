"""The lifetime of a unit under a stress profile."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._util.arguments import Array
from ...lifetimes import Lifetime, panels
from ...lifetimes.composed.leaves import Leaf, leaves_of
from ...lifetimes.numerics import log_sum
from ...lifetimes.view import View
from .histories import NEVER
from .time_scales import TimeScales

_MOST_NODES = 200_000  # at a time


class CumulativeExposure(View):
    """After the lifetime's own parameters, it takes the coefficients, and then a design row from its history on."""

    def __init__(self, inner: Lifetime, time_scales: TimeScales):
        super().__init__(inner, time_scales.n_terms + 1 + time_scales.histories.n_waits)
        self.time_scales, self._leaves = time_scales, leaves_of(inner)
        self.is_smooth = False

    def value(self, kind: str, log_time: Any, u: Sequence[Any]) -> Array:
        return self._scored(kind, {"y": log_time}, u)

    def log_between(self, first: Array, second: Array, u: Sequence[Any]) -> Array:
        return self._scored("interval", {"y": first, "y2": second}, u)

    def _scored(self, kind: str, log_times: dict[str, Any], u: Sequence[Any]) -> Array:
        time_scales, graph = self.time_scales, self.time_scales.lifetime.graphs[kind]
        arrays = np.broadcast_arrays(*log_times.values(), *u)
        table = np.stack([np.asarray(own, float).ravel() for own in arrays], axis=1)
        edges = np.cumsum([len(log_times), len(self.specs), time_scales.n_terms])
        result, step = np.empty(len(table)), max(1, _MOST_NODES // time_scales.histories.most_nodes)
        for some in (slice(first, first + step) for first in range(0, len(table), step)):
            y, own, coefficients, ends = np.split(table[some], edges, axis=1)
            inputs = dict(zip(log_times, y.T[..., None], strict=True))
            with np.errstate(all="ignore"):
                exposure = time_scales.exposure(graph, ends, inputs)
                result[some] = exposure.outputs(graph, inputs, list(own.T), coefficients, 0)[0]
        return result.reshape(arrays[0].shape)

    def exposure(self, time: Array, u: Sequence[Any], leaf: Leaf) -> Array:
        """At one time for each of the units along a last axis."""
        time_scales, first = self.time_scales, len(self.specs) + self.time_scales.n_terms
        ends = np.column_stack([own.reshape(-1, len(time))[0] for own in u[first : len(self.time_power)]])
        past, by_column = (
            time_scales.histories.until(ends, time),
            time_scales.stretches[time_scales.of_leaf[self._leaves.index(leaf)]],
        )
        coefficients = np.stack(
            [*u[len(self.specs) : first], *[np.ones_like(u[0])] * (len(by_column) - time_scales.n_terms)], -1
        )
        return np.asarray(
            time * np.exp(log_sum(past.log_share - (past.x @ (coefficients * by_column)[..., None])[..., 0]))
        )

    def log_never(self, u: Sequence[Any]) -> Array:
        return self.inner.log_never(u[: len(self.specs)])

    def landmarks(self, log_hazards: Array, u: Sequence[Any]) -> list[Array]:
        """Quantiles among the units that can fail, and the starts of the stages."""
        with np.errstate(all="ignore"):
            if self.may_never_fail:
                log_hazards = np.log(-np.log1p(-np.expm1(-np.exp(log_hazards)) * np.expm1(self.log_never(u))))
            quantiles = self.log_time_at(log_hazards, u)
        last = np.where(quantiles < np.inf, quantiles, -np.inf).max(axis=-1, keepdims=True)
        starts = self.time_scales.histories.starts(np.hstack(u[len(self.specs) + self.time_scales.n_terms :]))[:, 1:]
        return [np.fmin(quantiles, last), np.where(starts < NEVER, np.minimum(np.log(starts), last), last)]

    def log_mean(self, u: Sequence[Any]) -> Array:
        return panels.log_mean(self, u)

    def log_incidences(self, log_time: Any, u: Sequence[Any]) -> Array:
        return panels.log_incidences(self, log_time, u)
