"""Type-II censoring."""

from __future__ import annotations

from dataclasses import dataclass

from .._util.arguments import whole
from .base import Scheme
from .record_checks import Timeline
from .rig import Rig


@dataclass(frozen=True, repr=False)
class TypeII(Scheme):
    """Type-II censoring: stop after a fixed number of `failures`.

    Parameters
    ----------
    failures
        The failure at which the test stops, counted over all groups.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> scheme = bc.TypeII(20)
    >>> data = bc.simulate("exponential", {"rate": 1}, scheme, units=45, seed=1)
    >>> data.failures, data.censored
    (20, 25)
    """

    fixes_failures = True
    failures: int

    def __post_init__(self) -> None:
        self._settle(failures=whole("failures", self.failures, 1))

    @property
    def least_units(self) -> int:
        return self.failures

    def run(self, rig: Rig) -> None:
        rig.run(self.failures)

    def _check(self, timeline: Timeline) -> None:
        timeline.exact().has_failures(self.failures)
        timeline.stops_at(timeline.failure_times[-1])
