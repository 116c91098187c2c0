"""Hybrid Type-II censoring."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.arguments import number, whole
from .base import Scheme
from .record_checks import Timeline
from .rig import Rig


@dataclass(frozen=True, repr=False)
class HybridTypeII(Scheme):
    """Stop after so many `failures` or at `time`, whichever comes last."""

    failures: int
    time: float

    def __post_init__(self) -> None:
        self._settle(failures=whole("failures", self.failures, 1), time=number("time", self.time, positive=True))

    @property
    def least_units(self) -> int:
        return self.failures

    def run(self, rig: Rig) -> None:
        rig.run(until=self.time)
        rig.run(np.maximum(self.failures - rig.failures, 0))

    def _check(self, timeline: Timeline) -> None:
        if timeline.exact().failures_by(self.time) >= self.failures:
            timeline.stops_at(self.time)
        else:
            timeline.has_failures(self.failures)
            timeline.stops_at(timeline.failure_times[-1])
