"""Progressive hybrid censoring (Kundu and Joarder)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .._util.arguments import number
from . import plans
from .base import Scheme
from .record_checks import Timeline
from .rig import Rig


@dataclass(frozen=True, repr=False)
class ProgressiveHybrid(Scheme):
    """Progressive Type-II with these `removals`, cut short at `time` if it has not ended by then."""

    removals: Sequence[int]
    time: float

    def __post_init__(self) -> None:
        self._settle(removals=plans.counts("removals", self.removals), time=number("time", self.time, positive=True))

    @property
    def units(self) -> int:
        return len(self.removals) + sum(self.removals)

    def run(self, rig: Rig) -> None:
        rig.run_progressively(self.removals, until=self.time)

    def _check(self, timeline: Timeline) -> None:
        timeline.exact().ends_by(self.time)
        if timeline.failures > len(self.removals):
            timeline.has_failures(len(self.removals))
        timeline.has_progressive_removals(self.removals, end=self.time)
