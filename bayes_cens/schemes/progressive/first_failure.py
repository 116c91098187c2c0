"""Progressive first-failure censoring (Wu and Kus)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..._util.arguments import whole
from .. import plans
from ..base import Scheme
from ..record_checks import Timeline
from ..rig import Rig


@dataclass(frozen=True, repr=False)
class FirstFailure(Scheme):
    """Units are tested in sets of `size`. At failure j, remove the failed unit's set and `removals[j]` other sets.

    A set holds units of one group, so each group's units must be a multiple of `size`.

    Parameters
    ----------
    removals
        The other sets to remove at each failure. With `size`, it fixes the number of units.
    size
        The units in a set.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> scheme = bc.FirstFailure([2, 0, 1], size=5)
    >>> data = bc.simulate("exponential", {"rate": 1}, scheme, seed=1)
    >>> data.units, data.failures
    (30, 3)
    """

    fixes_failures = True
    removals: Sequence[int]
    size: int

    def __post_init__(self) -> None:
        self._settle(removals=plans.counts("removals", self.removals), size=whole("size", self.size, 1))

    @property
    def units(self) -> int:
        return self.size * (len(self.removals) + sum(self.removals))

    @property
    def set_size(self) -> int:
        return self.size

    def run(self, rig: Rig) -> None:
        rig.run_progressively(self.removals)

    def _check(self, timeline: Timeline) -> None:
        timeline.exact().has_failures(len(self.removals))
        timeline.has_progressive_removals([self.size * (count + 1) - 1 for count in self.removals])
