"""Balanced joint progressive Type-II censoring."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ... import limits
from ..._util.arguments import whole
from ...errors import DataError, InputError, listed
from .. import plans
from ..base import Scheme
from ..record_checks import Timeline
from ..rig import Rig


@dataclass(frozen=True, repr=False)
class BalancedJointProgressive(Scheme):
    """Joint progressive Type-II censoring that keeps the groups equal in size.

    At failure j, `removals[j]` units are removed from the failed unit's group, and that number plus 1 from each other
    group. The arguments are the k and R of Mondal and Kundu (2016), arXiv:1609.05805, who have two groups.

    Parameters
    ----------
    failures
        The failure at which the test stops, counted over all groups.
    removals
        The units to remove from the failed unit's group at each failure. The last removes the rest, so it needs no
        entry.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> scheme = bc.BalancedJointProgressive(4, [2, 0, 1])
    >>> params = {"rate[A]": 1, "rate[B]": 2}
    >>> bc.simulate("exponential", params, scheme, units={"A": 10, "B": 10}, seed=1).failures
    4
    """

    fixes_failures = True
    failures: int
    removals: Sequence[int]

    def __post_init__(self) -> None:
        failures = whole("failures", self.failures, 1, limits.STAGES)
        removals = plans.counts("removals", self.removals, empty=True)
        self._settle(failures=failures, removals=plans.before_last("removals", removals, failures, "failure"))

    @property
    def least_units(self) -> int:
        return 2 * (self.failures + sum(self.removals))

    def check_groups(self, units: Sequence[int]) -> None:
        if len(units) < 2 or len(set(units)) > 1 or 2 * units[0] < self.least_units:
            raise InputError(
                f"{self} needs two groups or more, of one size and with at least {self.least_units // 2:,} units each, "
                f"but the units by group are {listed(units)}."
            )

    def run(self, rig: Rig) -> None:
        size = int(rig.working[0]) // len(np.unique(rig.group))
        for j, count in enumerate(self.removals, 1):
            rig.run(1)
            size -= count + 1
            rig.level(np.where(rig.failures == j, size, rig.working))
        rig.run(1)

    def _check(self, timeline: Timeline) -> None:
        timeline.exact().has_failures(self.failures)
        times = np.repeat(timeline.failure_times, timeline.failed)
        for label, group in timeline.by_group().items():
            leaving = [count + 1 for count in self.removals]  # by failing or by removal
            try:
                group.has_removals(
                    [*times, *group.failure_times], [*leaving, group.units - sum(leaving), *-group.failed]
                )
            except DataError as error:
                raise DataError(f"in group {label!r}, {error}") from None
