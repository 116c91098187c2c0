"""Progressive Type-II censoring with binomial or beta-binomial removals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ... import limits
from ..._util.arguments import number, probability, whole
from ...errors import DataError, InputError
from .. import plans
from ..base import Scheme
from ..record_checks import Timeline
from ..rig import Rig


@dataclass(frozen=True, repr=False)
class RandomRemovals(Scheme):
    """Progressive Type-II with random removals. A unit is spare if it is not needed to reach the planned `failures`.

    Parameters
    ----------
    failures
        The failure at which the test stops, counted over all groups.
    probability
        Each spare unit's probability of removal at each failure, so that removals are binomial.
    beta
        In place of `probability`, a pair `(a, b)`: the probability is drawn anew from Beta(a, b) at each failure.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> scheme = bc.RandomRemovals(10, probability=0.2)
    >>> data = bc.simulate("exponential", {"rate": 1}, scheme, units=30, seed=1)
    >>> data.failures, data.censored
    (10, 20)
    """

    fixes_failures = True
    failures: int
    probability: float | None = None
    beta: Sequence[float] | None = None

    def __post_init__(self) -> None:
        self._settle(failures=whole("failures", self.failures, 1, limits.STAGES))
        if (self.probability is None) == (self.beta is None):
            raise InputError("RandomRemovals takes either probability= or beta=(a, b).")
        if self.beta is None:
            self._settle(probability=probability("probability", self.probability, closed=True))
        elif len(pair := plans.items("beta", self.beta)) == 2:
            self._settle(beta=tuple(number("beta", value, positive=True) for value in pair))
        else:
            raise InputError(f"beta must be a pair (a, b), not {self.beta!r}.")

    @property
    def least_units(self) -> int:
        return self.failures

    def run(self, rig: Rig) -> None:
        for still_needed in range(self.failures - 1, 0, -1):
            rig.run(1)
            chance = rig.rng.beta(self.beta[0], self.beta[1], rig.n_tests) if self.beta else self.probability or 0.0
            rig.remove(rig.rng.binomial(rig.working - still_needed, chance))
        rig.run(1)

    def _check(self, timeline: Timeline) -> None:
        timeline.exact().has_failures(self.failures)
        if (stray := np.setdiff1d(timeline.removal_times, timeline.failure_times)).size:
            raise DataError(f"the scheme removes units only at failures, but some are removed at time {stray[0]:g}")
