"""Progressive Type-II censoring."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from . import plans
from .base import Scheme
from .record_checks import Timeline
from .rig import Rig


@dataclass(frozen=True, repr=False)
class ProgressiveTypeII(Scheme):
    """At failure j, remove `removals[j]` working units at random. The last removal ends the test.

    >>> ProgressiveTypeII("15,5,4,9*0").units
    36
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
