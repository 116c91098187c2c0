"""A rig whose lifetimes are drawn from a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import limits
from .._util.arguments import Array
from ..schemes.rig import EXPANDING, Rig, first_failures
from .lifetimes import ModelLifetimes


class RandomRig(Rig):
    """Draws lifetimes only as they fail, so survivors cost nothing however many they are."""

    def __init__(self, lifetimes: ModelLifetimes, *arguments: Any):
        super().__init__(*arguments)
        self.lifetimes = lifetimes
        self._grid = np.arange(self.n_tests)[:, None], np.arange(len(self.group))[None, :]

    def run(self, failures: Any = None, until: Any = np.inf) -> None:
        """A test that waits for failures which never come stops once every unit that can fail has failed."""
        before = self.failures
        super().run(failures, until)
        still_waits = np.isinf(until) & (self.working > 0) & (failures is None or self.failures - before < failures)
        if still_waits.any():
            horizon = np.broadcast_to(self.lifetimes.horizon(*self._grid), self.alive.shape).max(axis=1)
            self.now = np.where(still_waits & np.isfinite(horizon), np.maximum(self.now, horizon), self.now)

    def _hazard(self, time: Array) -> Array:
        return np.broadcast_to(self.lifetimes.cumulative_hazard(time[:, None], *self._grid), self.alive.shape)

    def _chance(self, start: Array, until: Array) -> Array:
        with np.errstate(invalid="ignore"):
            gained = np.nan_to_num(self._hazard(until) - start, nan=np.inf, posinf=np.inf)
        return -np.expm1(-np.maximum(gained, 0) * self.set_size)

    def _count_failures(self, until: Array) -> Array:
        return self.rng.binomial(self.alive, self._chance(self._hazard(self.now), until))

    def _next_failures(self, wanted: Array | None, until: Array) -> tuple[Array, Array, Array]:
        start = self._hazard(self.now)
        if wanted is None:
            chance = self._chance(start, until)
            failed = self.rng.binomial(self.alive, chance)
            limits.check("simulated failures", failed.sum(dtype=float), limits.EXPANDED, EXPANDING)
            test, cohort = np.divmod(np.repeat(np.arange(failed.size), failed.ravel()), failed.shape[1])
            gained = -np.log1p(-self.rng.random(len(test)) * chance[test, cohort]) / self.set_size
            time = self.lifetimes.time_at(start[test, cohort] + gained, test, cohort)
            return test, cohort, np.clip(time, self.now[test], until[test])
        # Each cohort's next order statistics are sums of exponential spacings; the test takes the earliest.
        depth = int(min(wanted.max(), self.alive.max()))
        limits.check("simulated failures", depth * float(self.alive.size), limits.EXPANDED, EXPANDING)
        at_risk = (self.alive[..., None] - np.arange(depth)) * float(self.set_size)
        hazard = start[..., None] + np.cumsum(
            self.rng.standard_exponential(at_risk.shape) / np.maximum(at_risk, 1), axis=2
        )
        time = self.lifetimes.time_at(hazard, self._grid[0][..., None], self._grid[1][..., None])
        time = np.where(at_risk > 0, np.maximum(time, self.now[:, None, None]), np.inf).reshape(self.n_tests, -1)
        return first_failures(time, np.repeat(self._grid[1][0], depth), wanted, until, self.alive.shape[1] == 1)[:3]

    def _choose(self, count: Array, among: Array) -> Array:
        chosen, others = np.zeros_like(self.alive), self.alive[:, among].sum(axis=1)
        *first, last = np.flatnonzero(among)
        for cohort in first:
            others = others - self.alive[:, cohort]
            chosen[:, cohort] = _hypergeometric(self.rng, self.alive[:, cohort], others, count)
            count = count - chosen[:, cohort]
        chosen[:, last] = count
        return chosen


def _hypergeometric(rng: np.random.Generator, good: Array, bad: Array, count: Array) -> Array:
    total = good + bad
    if total.max() < 10**9:
        return rng.hypergeometric(good, bad, count)
    # Past NumPy's range: a binomial draw, shrunk to the hypergeometric's variance.
    fewer, share = np.minimum(count, total - count), good / np.maximum(total, 1)
    shrink = np.sqrt((total - fewer) / np.maximum(total - 1, 1))
    draw = np.rint(fewer * share + (rng.binomial(fewer, share) - fewer * share) * shrink).astype(np.int64)
    return np.clip(np.where(fewer == count, draw, good - draw), np.maximum(count - bad, 0), np.minimum(count, good))
