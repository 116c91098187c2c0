"""A rig loaded with units whose lifetimes are already known."""

from __future__ import annotations

import numpy as np

from .._util.arguments import Array
from ..schemes.rig import Rig, first_failures


class SampleRig(Rig):
    """Runs a plan on a complete sample. Only the removals, and the make-up of any sets, are random."""

    def __init__(self, time: Array, cohort: Array, n_tests: int, rng: np.random.Generator, set_size: int = 1):
        units = np.bincount(cohort)
        super().__init__(units, n_tests, rng, set_size)
        shuffled = [rng.permuted(np.tile(time[cohort == c], (n_tests, 1)), axis=1) for c in range(len(units))]
        self._time = np.hstack(shuffled).reshape(n_tests, -1, set_size).min(axis=2)  # infinite once off test
        self._cohort = np.repeat(np.arange(len(units)), units // set_size)

    def _next_failures(self, wanted: Array | None, until: Array) -> tuple[Array, Array, Array]:
        test, cohort, time, column = first_failures(self._time, self._cohort, wanted, until)
        self._time[test, column] = np.inf
        return test, cohort, time

    def _count_failures(self, until: Array) -> Array:
        return self._drop(self._time <= until[:, None])

    def _choose(self, count: Array) -> Array:
        lots = np.where(np.isfinite(self._time), self.rng.random(self._time.shape), np.inf)
        return self._drop(lots.argsort(axis=1).argsort(axis=1) < count[:, None])

    def _drop(self, leaving: Array) -> Array:
        self._time[leaving] = np.inf
        test, column = np.nonzero(leaving)
        slots = test * self.alive.shape[1] + self._cohort[column]
        return np.bincount(slots, minlength=self.alive.size).reshape(self.alive.shape)
