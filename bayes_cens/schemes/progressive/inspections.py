"""Progressive interval censoring: failures are only counted, at inspections."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._util.arguments import Array
from ...errors import DataError, InputError
from .. import plans
from ..base import Scheme
from ..record_checks import Timeline, snap
from ..rig import Rig


@dataclass(frozen=True, repr=False)
class Inspections(Scheme):
    """At each of `times`, count the failures and then remove units. The last inspection removes the rest.

    Parameters
    ----------
    times
        When the units are inspected, in increasing order.
    removals
        The units to remove at each inspection but the last. Give at most one of `removals`, `fractions` and
        `probabilities`. With none of them, no unit is removed early.
    fractions
        The share of the working units to remove, rounded down: one for each inspection, or one for all.
    probabilities
        Each working unit's probability of removal: one for each inspection, or one for all.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
    >>> bc.apply_scheme(sample, bc.Inspections([2.5, 5.5])).to_frame()
       lower  upper  count
    0    0.0    2.5      2
    1    2.5    5.5      3
    2    5.5    inf      1
    """

    times: Sequence[float]
    removals: Sequence[int] | None = None
    fractions: Sequence[float] | None = None
    probabilities: Sequence[float] | None = None

    def __post_init__(self) -> None:
        times = plans.times("times", self.times)
        self._settle(times=times)
        if len(self.arguments()) > 2:
            raise InputError("Inspections takes only one of removals=, fractions= and probabilities=.")
        if self.removals is not None:
            removals = plans.counts("removals", self.removals, empty=True)
            self._settle(removals=plans.before_last("removals", removals, len(times)))
        for name in ("fractions", "probabilities"):
            if getattr(self, name) is not None:
                self._settle(**{name: plans.shares(name, getattr(self, name), len(times))})

    def fixed_removals(self, stage: int, working: Array) -> Array:
        """Units removed at an inspection, given those working, unless the number is random."""
        if stage == len(self.times) - 1:
            return working
        if self.fractions is not None:
            # The nudge keeps 0.29 * 100 from rounding down to 28.
            return np.floor(working * self.fractions[stage] * (1 + 4e-16)).astype(np.int64)
        return np.minimum(self.removals[stage] if self.removals else 0, working)

    def run(self, rig: Rig) -> None:
        for stage, time in enumerate(self.times[:-1]):
            rig.inspect(time)
            if self.probabilities is None:
                rig.remove(self.fixed_removals(stage, rig.working))
            else:
                rig.remove(rig.rng.binomial(rig.working, self.probabilities[stage]))
        rig.inspect(self.times[-1])

    def _check(self, timeline: Timeline) -> None:
        ends = np.array([0.0, *self.times])
        lower, upper = (snap(bound, ends) for bound in timeline.intervals)
        stage = np.clip(np.searchsorted(ends, upper), 1, len(self.times))
        if (off := (upper != ends[stage]) | (lower != ends[stage - 1])).any():
            i = off.argmax()
            raise DataError(f"a failure in ({lower[i]:g}, {upper[i]:g}] is not between two successive inspections")
        working, removed = timeline.stages(self.times)
        if self.probabilities is None:
            planned = np.array([self.fixed_removals(j, count) for j, count in enumerate(working)])
        else:  # only chances of 0 and 1 rule anything out
            chance = np.array([*self.probabilities, 1])
            planned = np.where(chance == 0, 0, np.where(chance == 1, working, removed))
        timeline.has_removals(self.times, planned)
