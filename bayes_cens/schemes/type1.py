"""Type-I censoring."""

from __future__ import annotations

from dataclasses import dataclass

from .._util.arguments import number
from .base import Scheme
from .record_checks import Timeline
from .rig import Rig


@dataclass(frozen=True, repr=False)
class TypeI(Scheme):
    """Type-I censoring: stop at a fixed `time`.

    Parameters
    ----------
    time
        When the test stops, in the unit of the lifetimes.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
    >>> bc.apply_scheme(sample, bc.TypeI(4.5), seed=1).failures  # those up to 4.5
    4
    """

    time: float

    def __post_init__(self) -> None:
        self._settle(time=number("time", self.time, positive=True))

    def run(self, rig: Rig) -> None:
        rig.run(until=self.time)

    def _check(self, timeline: Timeline) -> None:
        timeline.exact().stops_at(self.time)
