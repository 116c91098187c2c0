"""When a step-stress test should move from each level to the next."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._util.arguments import Array
from ...data.stress import Steps
from ...model.layout import Layout
from .information import PerUnit, per_unit
from .search import least, shares_from
from .setting import Setting, in_steps

_BRIEF = 1e-6  # of the duration: the least that a step lasts during the search
_SKIPPED = 1e-4  # a step that would last less is left out


@dataclass(frozen=True, eq=False)
class Changes:
    """Plans through these `levels`. With a `middle` share, each step between the ends lasts at least that share."""

    setting: Setting
    levels: Array
    middle: float | None = None

    @cached_property
    def _layout(self) -> Layout:
        """One layout for every plan. Steps that change at failures hold their times in the design rows."""
        waiting = Steps(None, failures=range(1, len(self.levels)), **{self.setting.name: self.levels.tolist()})
        return self.setting.layout_on(in_steps(waiting))

    def per_unit(self, times: Array) -> PerUnit:
        """One unit's information and chances of failing, for change times of shape (plans, changes)."""
        design, setting = self._layout.design, self.setting
        assert design is not None
        x = np.repeat(design.x, len(times), axis=0)
        x[:, design.width + 1 : design.width + 1 + times.shape[1]] = times
        return per_unit(
            self._layout, setting.values.theta, x, np.column_stack([times, np.full(len(x), setting.duration)])
        )

    def variance(self, times: Array) -> Array:
        return self.setting.variance(self.setting.units * self.per_unit(np.atleast_2d(times)).information)

    def best(self) -> tuple[Changes, Array]:
        """The steps that are worth taking, and the times of the changes between them."""
        times = self._times(least(lambda points: self.variance(self._times(points)), len(self.levels) - 1)[None])[0]
        ends = np.append(times, self.setting.duration)
        is_taken = np.diff(ends, prepend=0) > _SKIPPED * self.setting.duration
        if is_taken.sum() < self.setting.least_levels:
            return self, times
        return replace(self, levels=self.levels[is_taken]), ends[is_taken][:-1]

    def _times(self, cuts: Array) -> Array:
        floors = np.array([_BRIEF, *[self.middle or _BRIEF] * (len(self.levels) - 2), _BRIEF])
        # At high stress all units may fail very soon, so the cuts are squared to favour short last steps.
        shares = shares_from(1 - (1 - cuts) ** 2, floors)
        return np.asarray(self.setting.duration * np.cumsum(shares, axis=1)[:, :-1])

    def profile(self, times: Array) -> Steps:
        return Steps(times.tolist(), **{self.setting.name: self.levels.tolist()})
