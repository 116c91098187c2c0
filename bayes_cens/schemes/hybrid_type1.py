"""Hybrid Type-I censoring."""

from __future__ import annotations

from dataclasses import dataclass

from .._util.arguments import number, whole
from .base import Scheme
from .record_checks import Timeline
from .rig import Rig


@dataclass(frozen=True, repr=False)
class HybridTypeI(Scheme):
    """Stop after so many `failures` or at `time`, whichever comes first."""

    failures: int
    time: float

    def __post_init__(self) -> None:
        self._settle(failures=whole("failures", self.failures, 1), time=number("time", self.time, positive=True))

    @property
    def least_units(self) -> int:
        return self.failures

    def run(self, rig: Rig) -> None:
        rig.run(self.failures, self.time)

    def _check(self, timeline: Timeline) -> None:
        timeline.exact().ends_by(self.time)
        if timeline.failures < self.failures:
            timeline.stops_at(self.time)
        else:
            timeline.has_failures(self.failures)
            timeline.stops_at(timeline.failure_times[-1])
