"""Progressive Type-I censoring."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import plans
from ..base import Scheme
from ..record_checks import Timeline
from ..rig import Rig


@dataclass(frozen=True, repr=False)
class ProgressiveTypeI(Scheme):
    """At `times[j]` remove `removals[j]` working units at random, or all if fewer are left.

    Parameters
    ----------
    times
        When units are removed, in increasing order. Failures are seen at their exact times.
    removals
        The units to remove at each time. The last time removes the rest, so it needs no entry.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
    >>> bc.apply_scheme(sample, bc.ProgressiveTypeI([1.5, 10], [2]), seed=1).failures  # all but the 2 removed
    4
    """

    times: Sequence[float]
    removals: Sequence[int]

    def __post_init__(self) -> None:
        times = plans.times("times", self.times)
        removals = plans.counts("removals", self.removals, empty=True)
        self._settle(times=times, removals=plans.before_last("removals", removals, len(times)))

    def run(self, rig: Rig) -> None:
        for time, count in zip(self.times, [*self.removals, 0], strict=True):
            rig.run(until=time)
            rig.remove(count)

    def _check(self, timeline: Timeline) -> None:
        working, _ = timeline.exact().stages(self.times)
        timeline.has_removals(self.times, np.minimum([*self.removals, working[-1]], working))
