"""A rig whose stress steps up after given numbers of failures."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.arguments import Array
from ..distributions import FromArrays
from ..errors import InputError
from ..model.stress.histories import NEVER, Histories
from .lifetimes import ModelLifetimes
from .random_rig import RandomRig

_NO_STEP = 2**62  # failures to wait for


class SteppingRig(RandomRig):
    """Pauses at each failure that may trigger a step, and writes the step's time into the lifetimes' parameters."""

    def __init__(self, lifetimes: ModelLifetimes, histories: Histories, x: Array, *arguments: Any):
        super().__init__(lifetimes, *arguments)
        profile = histories.profile[x[:, histories.width].astype(np.intp)]
        self._wanted = np.full((histories.n_waits, len(x)), _NO_STEP)
        for cohort, index in enumerate(profile):
            failures = histories.profiles[index].failures
            self._wanted[: len(failures), cohort] = failures
        self._counts_for = (profile[:, None] == profile).astype(np.int64)
        self._found = np.zeros_like(self.alive)  # among the units of each cohort's profile
        self._times = np.full((histories.n_waits, *self.alive.shape), NEVER)
        assert isinstance(lifetimes.distribution, FromArrays)
        arrays = lifetimes.distribution.arrays  # the last are the steps' times, which `_step` fills in
        lifetimes.distribution = lifetimes.distribution.with_arrays([*arrays[: -histories.n_waits], *self._times])

    def run(self, failures: Any = None, until: Any = np.inf) -> None:
        left = self._counts("failures", _NO_STEP if failures is None else failures)
        while left.any():
            to_a_step = np.where(self._times == NEVER, self._wanted[:, None] - self._found, _NO_STEP).min(axis=(0, 2))
            wanted, before = np.minimum(np.minimum(left, to_a_step), self.working + 1), self.alive.copy()
            super().run(wanted, np.where(left > 0, until, self.now))
            seen = self._step(before)
            left = np.where(seen < wanted, 0, left - seen)

    def inspect(self, time: Any) -> None:
        before = self.alive.copy()
        super().inspect(time)
        self._step(before)

    def _amend(self, n_rows: int, change: Any) -> None:
        raise InputError(
            "Stress steps that are triggered by failures need each failure to be seen, but this scheme leaves some "
            "failures unobserved."
        )

    def _step(self, before: Array) -> Array:
        """Take the steps whose numbers of failures are reached, and return each test's failures since `before`."""
        self._found += (before - self.alive) @ self._counts_for
        is_due = (self._times == NEVER) & (self._found >= self._wanted[:, None])
        self._times[:] = np.where(is_due, self.now[:, None], self._times)
        return np.asarray((before - self.alive).sum(axis=1))
