"""Progressive Type-II censoring."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .. import plans
from ..base import Scheme
from ..record_checks import Timeline
from ..rig import Rig


@dataclass(frozen=True, repr=False)
class ProgressiveTypeII(Scheme):
    """At failure j, remove `removals[j]` working units at random. The last removal ends the test.

    Parameters
    ----------
    removals
        The units to remove at each failure, as a list or as text such as `"15,5,4,9*0"`. It fixes the number of units.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> scheme = bc.ProgressiveTypeII("15,5,4,9*0")
    >>> data = bc.simulate("exponential", {"rate": 1}, scheme, seed=1)
    >>> data.units, data.failures
    (36, 12)
    """

    fixes_failures = True
    removals: Sequence[int]

    def __post_init__(self) -> None:
        self._settle(removals=plans.counts("removals", self.removals))

    @property
    def units(self) -> int:
        return len(self.removals) + sum(self.removals)

    def run(self, rig: Rig) -> None:
        rig.run_progressively(self.removals)

    def _check(self, timeline: Timeline) -> None:
        timeline.exact().has_failures(len(self.removals))
        timeline.has_progressive_removals(self.removals)
