"""Type-I censoring."""

from __future__ import annotations

from dataclasses import dataclass

from .._arguments import number
from .base import Scheme
from .rig import Rig
from .tally import Tally


@dataclass(frozen=True, repr=False)
class TypeI(Scheme):
    """Stop at a fixed `time`."""

    time: float

    def __post_init__(self) -> None:
        self._settle(time=number("time", self.time, positive=True))

    def run(self, rig: Rig) -> None:
        rig.run(until=self.time)

    def _check(self, tally: Tally) -> None:
        tally.exact().stops_at(self.time)
