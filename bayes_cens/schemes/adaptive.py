"""Adaptive progressive Type-II censoring (Ng, Kundu and Chan)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .._util.arguments import number
from . import plans
from .base import Scheme
from .record_checks import Timeline
from .rig import Rig


@dataclass(frozen=True, repr=False)
class AdaptiveProgressive(Scheme):
    """Progressive Type-II that, once past `time`, hurries by removing nothing until its last failure."""

    fixes_failures = True
    removals: Sequence[int]
    time: float

    def __post_init__(self) -> None:
        self._settle(removals=plans.counts("removals", self.removals), time=number("time", self.time, positive=True))

    @property
    def units(self) -> int:
        return len(self.removals) + sum(self.removals)

    def run(self, rig: Rig) -> None:
        rig.run_progressively(self.removals, remove_until=self.time)

    def _check(self, timeline: Timeline) -> None:
        timeline.exact().has_failures(len(self.removals))
        in_time = int(timeline.failures_by(self.time))
        timeline.has_progressive_removals([count if j < in_time else 0 for j, count in enumerate(self.removals)])
