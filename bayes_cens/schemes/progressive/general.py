"""General progressive Type-II censoring."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..._util.arguments import whole
from .. import plans
from ..base import Scheme
from ..record_checks import Timeline
from ..rig import Rig


@dataclass(frozen=True, repr=False)
class GeneralProgressive(Scheme):
    """Progressive Type-II whose first `unseen` failures are left-censored at the first observed failure time.

    The arguments are usually written r and R.

    Parameters
    ----------
    unseen
        The number of first failures whose times are not recorded.
    removals
        The units to remove at each failure that is seen.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> scheme = bc.GeneralProgressive(2, [3, 0, 4])
    >>> data = bc.simulate("exponential", {"rate": 1}, scheme, seed=1)
    >>> data.summary().loc["all", ["units", "left", "exact"]].tolist()
    [12, 2, 3]
    """

    unseen: int
    removals: Sequence[int]

    def __post_init__(self) -> None:
        self._settle(unseen=whole("unseen", self.unseen), removals=plans.counts("removals", self.removals))

    @property
    def units(self) -> int:
        return self.unseen + len(self.removals) + sum(self.removals)

    def run(self, rig: Rig) -> None:
        rig.run_after_missing(self.unseen)
        rig.run_progressively([0] * self.unseen + list(self.removals), done=self.unseen + 1)

    def _check(self, timeline: Timeline) -> None:
        timeline.has_failures(self.unseen + len(self.removals))
        timeline.misses_first(self.unseen)
        timeline.has_progressive_removals([0] * self.unseen + list(self.removals))
