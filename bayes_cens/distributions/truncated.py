"""The life of a unit that is known to fail after one age, and perhaps by another."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from .._util.arguments import Array
from ..formulas import log1mexp
from .base import Distribution
from .parametric import indexed


class Truncated(Distribution):
    """T given entry < T <= end. With no end, the units that never fail stay in it."""

    def __init__(self, whole: Distribution, entry: Any, end: Any = np.inf):
        self.whole, self.entry, self.end = whole, np.asarray(entry, float), np.asarray(end, float)
        self.name, self.modes, self.may_never_fail = whole.name, whole.modes, whole.may_never_fail
        self.may_be_negative = whole.may_be_negative
        self.shape = np.broadcast_shapes(whole.shape, self.entry.shape, self.end.shape)
        # The whole distribution's cumulative hazards at the two ages.
        self.first, self.last = -whole.log_survival(self.entry), -whole.log_survival(self.end)

    def __getitem__(self, key: Any) -> Self:
        whole = self.whole
        if whole.shape != self.shape:
            whole = whole.elements(np.arange(np.prod(self.shape)).reshape(self.shape), self.shape)
        entry, end = (indexed(age, self.shape, key) for age in (self.entry, self.end))
        return type(self)(whole[key] if whole.shape else whole, entry, end)

    @property
    def log_chance(self) -> Array:
        """The log-probability of the condition, under the whole distribution."""
        with np.errstate(all="ignore"):
            return np.asarray(log1mexp(self.first - self.last) - self.first)

    def value(self, kind: str, log_time: Any) -> Array:
        with np.errstate(all="ignore"):
            if kind not in ("right", "left", "log_cumulative_hazard"):
                is_inside = (log_time > np.log(self.entry)) & (log_time <= np.log(self.end))
                density = self.whole.value(kind, log_time) - self.log_chance
                return np.where(is_inside & (self.first < np.inf), density, -np.inf)
            hazard = self._hazard_within(-self.whole.value("right", log_time))
            hazard = np.where(log_time <= np.log(self.entry), 0.0, hazard)
            return -hazard if kind == "right" else log1mexp(-hazard) if kind == "left" else np.log(hazard)

    def _hazard_within(self, hazard: Array) -> Array:
        """This distribution's cumulative hazard, where the whole one's is `hazard`.

        It is infinite for a unit that has outlived the whole support, which fails at once.
        """
        first, last, hazard = self.first, self.last, np.clip(hazard, self.first, self.last)
        from_the_end = np.where(last < np.inf, np.log(np.expm1(first - last) / np.expm1(hazard - last)), 0.0)
        return np.asarray(np.nan_to_num(hazard - first + from_the_end, nan=np.inf, posinf=np.inf))

    def log_time_at(self, log_hazard: Any) -> Array:
        with np.errstate(all="ignore"):
            within = np.exp(log_hazard)
            before_the_end = -np.log1p(-np.expm1(-within) * np.expm1(self.first - self.last))
            y = self.whole.log_time_at(np.log(self.first + np.where(self.last < np.inf, before_the_end, within)))
            return np.asarray(np.clip(y, np.log(self.entry), np.log(self.end)))

    def log_between(self, first: Array, second: Array) -> Array:
        with np.errstate(all="ignore"):
            first, second = (np.clip(y, np.log(self.entry), np.log(self.end)) for y in (first, second))
            return np.where(first < second, self.whole.log_between(first, second) - self.log_chance, -np.inf)

    def log_never(self) -> Array:
        return np.where(self.end < np.inf, -np.inf, self.whole.log_never() + self.first)

    def log_ends(self) -> tuple[Array, Array]:
        first, last = self.whole.log_ends()
        with np.errstate(divide="ignore"):
            return np.maximum(first, np.log(self.entry)), np.minimum(last, np.log(self.end))

    def breakpoints(self, log_hazards: Array) -> list[Array]:
        quantiles = self.log_time_at(log_hazards)
        found = [*self.whole.breakpoints(log_hazards), np.where(quantiles < np.inf, quantiles, quantiles[:, :1])]
        return [np.clip(y, *self.log_ends()) for y in found]

    def rough_log_time(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(np.logaddexp(self.whole.rough_log_time(), np.log(self.entry)))
