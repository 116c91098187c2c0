"""Hybrid Type-II censoring."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arguments import number, whole
from .base import Scheme
from .rig import Rig
from .tally import Tally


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

    def _check(self, tally: Tally) -> None:
        if tally.exact().failures_by(self.time) >= self.failures:
            tally.stops_at(self.time)
        else:
            tally.has_failures(self.failures)
            tally.stops_at(tally.failure_times[-1])
