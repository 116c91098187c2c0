"""Hybrid Type-I censoring."""

from __future__ import annotations

from dataclasses import dataclass

from .._arguments import number, whole
from .base import Scheme
from .rig import Rig
from .tally import Tally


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

    def _check(self, tally: Tally) -> None:
        tally.exact().ends_by(self.time)
        if tally.failures < self.failures:
            tally.stops_at(self.time)
        else:
            tally.has_failures(self.failures)
            tally.stops_at(tally.failure_times[-1])
