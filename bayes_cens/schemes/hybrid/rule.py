"""The stopping rule that all hybrid schemes share: its simulation, and its check of data."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._util.arguments import number, whole
from ...errors import InputError
from .. import plans
from ..base import Scheme
from ..record_checks import Timeline
from ..rig import Rig


class Rule(NamedTuple):
    """Stop at failure number `failures`, but not before `earliest`; and at `latest`, once `least_failures` are in.

    At each earlier failure j, `removals[j]` units are removed, unless that failure comes after `remove_until`.
    """

    failures: int
    removals: Sequence[int] = ()
    least_failures: int = 0
    earliest: float = 0.0
    latest: float = np.inf
    remove_until: float = np.inf

    @property
    def stages(self) -> dict[int, int]:
        """The failures at which something may happen, each with the units that it removes."""
        removing = {j: count for j, count in enumerate(self.removals[: self.failures - 1], 1) if count}
        return {j: removing.get(j, 0) for j in sorted({*removing, self.least_failures, self.failures} - {0})}


@dataclass(frozen=True, repr=False)
class Hybrid(Scheme):
    """A scheme that follows a `Rule`. Its fields are checked by name, so each is named as in `Rule`, or `time`."""

    @property
    @abstractmethod
    def _rule(self) -> Rule: ...

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name == "removals":
                self._settle(removals=plans.counts(name, value))
            elif name.endswith("failures"):
                self._settle(**{name: whole(name, value, 1)})
            else:
                self._settle(**{name: number(name, value, positive=True)})
        rule = self._rule
        if rule.least_failures > rule.failures:
            raise InputError(
                f"least_failures ({rule.least_failures}) is more than the {rule.failures} planned failures."
            )
        for name, time in (("earliest", rule.earliest), ("time", rule.remove_until)):
            if rule.latest < time < np.inf:
                raise InputError(f"{name} ({time:g}) must not come after latest ({rule.latest:g}).")

    @property
    def units(self) -> int | None:
        return self._rule.failures + sum(self._rule.removals) if self._rule.removals else None

    @property
    def least_units(self) -> int:
        return self._rule.failures

    def run(self, rig: Rig) -> None:
        rule, done = self._rule, 0
        for j, count in rule.stages.items():
            rig.run(j - done, rule.latest if j > rule.least_failures else np.inf)
            rig.remove(np.where((rig.failures == j) & (rig.now <= rule.remove_until), count, 0))
            if j == rule.least_failures:
                rig.stop(rig.now > rule.latest)
            done = j
        if rule.earliest:
            rig.stop(rig.now > rule.earliest)
            rig.run(until=rule.earliest)

    def _check(self, timeline: Timeline) -> None:
        rule = self._rule
        if timeline.exact().failures_by(rule.latest) < rule.least_failures:
            end = timeline.last_of(rule.least_failures)
        elif timeline.failures_by(rule.latest) < rule.failures and rule.latest < np.inf:
            end = rule.latest
        elif rule.earliest and timeline.failures_by(rule.earliest) >= rule.failures:
            end = rule.earliest
        else:
            timeline.ends_by(rule.latest)
            end = timeline.last_of(rule.failures)
        timeline.ends_by(end)
        in_time = min(rule.failures - 1, int(timeline.failures_by(rule.remove_until)))
        timeline.has_progressive_removals(rule.removals[:in_time], end)
