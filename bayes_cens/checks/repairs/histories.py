"""A repair log as flat arrays, sorted by system and then by age."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..._util.arguments import Array, choice
from ..._util.display import plural
from ..._util.labels import label_of
from ...data.causes import candidates, modes_in
from ...data.life_data import LifeData
from ...data.units import overlaps
from ...errors import DataWarning, InputError, warn


@dataclass(frozen=True, eq=False)
class Histories:
    """Each row says that a system was observed from the age `start` to the age `stop`."""

    system: Array
    sample: Array  # the position of the row's group among those that are compared
    start: Array
    stop: Array
    is_repair: Array  # whether the row ends in a repair that is counted
    amount: Array  # what the row adds to the system's total: 1 or the cost for such a repair, and otherwise 0
    count: Array  # of identical systems
    weight: Array

    @classmethod
    def of(cls, log: LifeData, sample: Array | None = None, cause: Any = None, cost: bool = False) -> Histories:
        """The rows of a repair log, without those whose count or weight is 0."""
        assert log.unit is not None
        stop, upper = log.recorded_bounds
        is_repair = np.isfinite(upper) if cause is None else _is_due_to(cause, log)
        if (amount := log.repair_cost if cost else 1.0) is None:
            raise InputError("The log has no costs. Name their column: bc.read(..., columns={'cost': ...}).")
        rows = cls(
            log.unit,
            np.zeros(len(log), np.intp) if sample is None else sample,
            np.zeros(len(log)) if log.entry is None else log.entry,
            stop,
            is_repair,
            np.where(is_repair, amount, 0.0),
            log.count.astype(float),
            np.ones(len(log)) if log.weight is None else log.weight,
        )
        order = np.lexsort((np.isinf(upper), rows.start, stop, rows.system))
        return rows.take(order[(rows.count * rows.weight)[order] > 0])

    def take(self, rows: Array) -> Histories:
        return Histories(*(getattr(self, column.name)[rows] for column in fields(self)))

    @cached_property
    def is_first(self) -> Array:
        """Whether a row is its system's first."""
        return np.asarray(np.diff(self.system, prepend=-1) != 0)

    @cached_property
    def owner(self) -> Array:
        """Each row's system, numbered from 0 among the systems that are present."""
        return np.asarray(np.cumsum(self.is_first) - 1)

    @cached_property
    def begins_spell(self) -> Array:
        """Whether a row begins a spell: a stretch of one system's life, observed without a gap and in one sample."""
        follows_gap = overlaps(self.start, np.roll(self.stop, 1))
        return np.asarray(self.is_first | follows_gap | (self.sample != np.roll(self.sample, 1)))

    @property
    def systems(self) -> int:
        return int(self.count[self.is_first].sum())

    @property
    def repairs(self) -> int:
        return int(self.count[self.is_repair].sum())

    def running_total(self, values: Array) -> Array:
        """For each row, the sum of `values` over its system's rows up to and including it."""
        total = np.cumsum(values)
        return np.asarray(total - (total - values)[self.is_first][self.owner])


def _is_due_to(cause: Any, log: LifeData) -> Array:
    """Whether each row ends in a repair with this cause and no other candidate."""
    if log.cause is None:
        raise InputError("The log has no causes. Name their column: bc.read(..., columns={'cause': ...}).")
    cause = choice("cause", label_of(cause), modes_in(log.causes))
    is_certain, is_possible = np.zeros((2, len(log)), bool)
    for recorded in log.causes:
        if (named := candidates(recorded)) == (cause,):
            is_certain |= log.cause == recorded
        elif not named or cause in named:
            is_possible |= log.cause == recorded
    if doubtful := int(log.count[is_possible].sum()):
        warn(
            f"The cause of {plural(doubtful, 'repair')} is not known for certain, and may be {cause!r}. Only repairs "
            f"that are known to be due to {cause!r} are counted.",
            DataWarning,
        )
    return np.asarray(is_certain)
