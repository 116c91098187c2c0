"""The units that a forecast is for: the survivors of the data or of another fleet, and future shipments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import Array
from .._util.display import figure
from ..data import LifeData
from ..data.checks import refuse
from ..data.field import Field
from ..data.repairs import as_repair_log, history_of, refuse_repair_log
from ..data.virtual_age import History
from ..errors import InputError, listed, unknown
from ..likelihood.problem import Problem
from ..model.regression.tested import Tested
from .chart import Chart
from .extrapolation import conditions_caution
from .horizons import AnyCalendar
from .in_service import has_left_service, is_survivor
from .tables import (
    GROUP,
    covariates_of,
    design_on,
    group_columns,
    groups_of,
    row_of,
    time_of_shipping,
    times_and_counts,
    with_batches,
)

AGE = "age"
_ORDINARY = Field()  # no warranty, and every age is known
_NO_HISTORY = (
    "Under {repair!r} repair a system's failure rate depends on its repairs so far. The systems of fleet= are taken to "
    "have had none. If they have had some, give their repair log as fleet=."
)
# A rank-1 lattice: 1,021 sets of three probabilities that fill the unit cube evenly.
_LATTICE = (np.outer(np.arange(1021), [1, 76, 671]) % 1021 + 0.5) / 1021


@dataclass(frozen=True, eq=False)
class Fleet:
    """Rows of identical units, last seen working at the age `seen`, and now of `age`. Unshipped units have age < 0.

    If the `field` has usage rates, a sales lag or retirement, both ages are calendar times in the field.
    """

    count: Array
    group: Array
    x: Array | None
    seen: Array
    age: Array
    limit: Array  # the age past which a failure does not count
    left_service: Array  # survivors that have left service, and are not in `count`
    repaired_at: Array  # the age at the last repair, or 0
    past: Array  # (rows, columns): under Kijima's models, the weights of the virtual age after that repair
    table: pd.DataFrame  # the covariates, to split by and to tell new batches apart
    doubts: tuple[str, ...] = ()
    record: LifeData | None = None  # the data whose survivors these are
    notes: tuple[str, ...] = ()
    field: Field = _ORDINARY

    @classmethod
    def surviving(cls, problem: Problem) -> Fleet:
        data, rows, kept, survived = problem.data, problem.rows, problem.sources, is_in_service(problem)
        every = cls._of_rows(problem, data, kept, rows.group, rows.x, covariates_of(data))
        survivors = replace(every.take(np.flatnonzero(survived)), doubts=_about_weights(data))
        return survivors._in_service(data, kept[survived])

    @classmethod
    def of(cls, problem: Problem, data: LifeData, name: str = "fleet") -> Fleet:
        """The survivors of data that were not fitted."""
        kept, is_working = (data.count > 0) & ~data.is_followed, _is_working(problem, data)
        table = with_batches(problem, covariates_of(data), name)
        if data.groups:
            table = table.assign(**{column: data.labels for column in group_columns(problem) if column not in table})
        x, caution = None, None
        if (fitted := problem.layout.design) is not None:
            design = design_on(fitted, replace(Tested.of(data), table=table, share=None), name)
            x, caution = design.x[kept], conditions_caution(fitted, design, is_working)
        every = cls._of_rows(problem, data, np.flatnonzero(kept), groups_of(problem, table, name)[kept], x, table)
        doubts = (*([caution] if caution else []), *_about_weights(data))
        return replace(every.take(np.flatnonzero(is_working[kept])), doubts=doubts)

    @classmethod
    def _of_rows(
        cls, problem: Problem, data: LifeData, kept: Array, group: Array, x: Array | None, table: pd.DataFrame
    ) -> Fleet:
        """A fleet of the rows at `kept`. `age` exceeds `seen` only past a warranty, or in a warranty chart."""
        chart, in_field, count = Chart.of(data), data.time_in_field[kept], data.count[kept]
        field = (data.field or _ORDINARY) if data is problem.data else _field_of(data, problem.data)
        seen = in_field if field.has_random_exposure else data.last_seen[kept]
        age = in_field if chart is None or data.started is None else chart.now - data.started[kept]
        table = table.iloc[kept].reset_index(drop=True)
        limit, left_service, never_repaired = np.full(len(seen), np.inf), np.zeros_like(count), np.zeros(len(seen))
        fleet = cls(count, group, x, seen, age, limit, left_service, never_repaired, np.zeros((len(seen), 0)), table)
        if (repair := problem.layout.lifetime.repair) not in (None, "minimal") and data.unit is not None:
            fleet = fleet.with_history(history_of(data, repair, after=True).take(kept))
        return replace(fleet, field=field)

    def with_history(self, history: History) -> Fleet:
        return replace(self, repaired_at=history.repaired_at, past=self.past if history.past is None else history.past)

    def _in_service(self, data: LifeData, rows: Array) -> Fleet:
        """The fleet, which holds those `rows` of the data, without the units that the data mark as out of service."""
        has_left, notes = has_left_service(data)
        left_service = self.count * has_left[rows]
        return replace(self, count=self.count - left_service, left_service=left_service, record=data, notes=notes)

    @classmethod
    def given(cls, problem: Problem, fleet: Any) -> Fleet:
        """The fleet that the argument `fleet=` describes: a `LifeData`, or a table of ages and counts."""
        repair, doubts = problem.layout.lifetime.repair, []
        if not isinstance(fleet, LifeData):
            age, count, table = times_and_counts(problem, fleet, "fleet", AGE)
            remedy = "Future units go in shipments=."
            refuse(age < 0, row_of("fleet"), lambda i: f"the age is negative ({age[i]:g}). {remedy}")
            fleet = LifeData(age, np.full(len(age), np.inf), count, covariates=table)
            doubts = [_NO_HISTORY.format(repair=repair)] if repair not in (None, "minimal") and age.any() else []
        elif repair is None:
            refuse_repair_log(fleet, "this fit", "Fit bc.Repairable to forecast its repairs.")
        elif fleet.failures:
            fleet = as_repair_log(fleet)
        units = cls.of(problem, fleet)._in_service(fleet, np.flatnonzero(_is_working(problem, fleet)))
        return replace(units, doubts=(*units.doubts, *doubts))

    @classmethod
    def shipped(cls, problem: Problem, shipments: Any, calendar: AnyCalendar | None) -> Fleet:
        """The future units that the argument `shipments=` describes."""
        chart = calendar if isinstance(calendar, Chart) else None
        if isinstance(shipments, Mapping | pd.Series) and "time" not in shipments:
            shipments = {"time": list(shipments.keys()), "count": [count for _, count in shipments.items()]}
        if isinstance(shipments, Mapping | pd.DataFrame) and "time" in shipments:
            times = [time_of_shipping(shipping, calendar) for shipping in pd.Series(shipments["time"], dtype=object)]
            shipments = {**shipments, "time": times}
        time, count, table = times_and_counts(problem, shipments, "shipments", "time")
        if chart and chart.column and chart.column not in table:
            table[chart.column] = [chart.lot(delay) or f"shipped at {figure(float(delay))}" for delay in time]
        new = LifeData(np.zeros(len(time)), np.full(len(time), np.inf), count, covariates=table)
        doubts = _already_shipped(problem.data, chart, time[count > 0]) if chart else ()
        fleet = cls.of(problem, new, "shipments")
        return replace(fleet, age=0 - time[count > 0], doubts=(*fleet.doubts, *doubts))

    @classmethod
    def join(cls, parts: Sequence[Fleet]) -> Fleet:
        arrays = {name: [getattr(part, name) for part in parts] for name in _ARRAYS}
        width = max(part.past.shape[1] for part in parts)
        arrays["past"] = [np.pad(part.past, ((0, 0), (0, width - part.past.shape[1]))) for part in parts]
        joined: Any = {name: None if pieces[0] is None else np.concatenate(pieces) for name, pieces in arrays.items()}
        table = pd.concat([part.table.astype(object) for part in parts], ignore_index=True)
        doubts = tuple(dict.fromkeys(doubt for part in parts for doubt in part.doubts))
        return replace(parts[0], **joined, table=table, doubts=doubts)

    def take(self, rows: Array | slice) -> Fleet:
        arrays: Any = {name: None if (array := getattr(self, name)) is None else array[rows] for name in _ARRAYS}
        return replace(self, **arrays, table=self.table.iloc[rows].reset_index(drop=True))

    def merged(self, *keys: Array) -> tuple[Fleet, Array]:
        """The fleet with rows merged where they are alike, in `keys` too; and the index of each set's first row."""
        columns = [self.group, self.seen, self.age, self.limit, self.repaired_at, self.past, *keys]
        columns += [] if self.x is None else [self.x]
        _, first, same_as = np.unique(np.column_stack(columns), axis=0, return_index=True, return_inverse=True)
        return replace(self.take(first), count=np.bincount(same_as.ravel(), self.count).astype(np.int64)), first

    def ages_after(self, horizons: Array) -> Array:
        """Each row's age now and at each horizon, as far as its failures count, shape (1 + horizons, rows)."""
        oldest = np.inf if self.field.has_random_exposure else np.maximum(self.limit, self.seen)
        return np.asarray(np.clip(self.age + np.append(0, horizons)[:, None], self.seen, oldest))

    def at_risk(self, start: float, end: float) -> Array:
        """Each row's units whose failure can count between two times from now: in service, and under warranty.

        With usage rates, a sales lag or retirement it is their expected number.
        """
        can_count = self.count * ((self.age + end > 0) & (self.age + start < self.limit))
        if not self.field.has_random_exposure:
            return np.asarray(can_count)
        ages, position = np.unique(self.age, return_inverse=True)
        times = np.add.outer([start, end], ages)
        is_ageing = (np.less(*self.field.censoring_age(times, shares)) for shares in _LATTICE)
        return np.asarray(can_count * sum(is_ageing, np.zeros(len(ages)))[position] / len(_LATTICE))

    def labels(self, problem: Problem, name: str) -> pd.Categorical:
        """Each row's value of `name`, in the order that a table should list them."""
        groups = problem.layout.groups
        if groups and name in group_columns(problem):
            return pd.Categorical.from_codes(self.group, list(groups))
        if name in self.table:
            values = self.table[name].astype(object).fillna("(none)")
            return pd.Categorical(values, _in_order(list(dict.fromkeys(values))))
        if name == AGE:
            return pd.Categorical(self.age, np.unique(self.age)[::-1])
        known = [AGE, *([GROUP] if groups else []), *(["cause"] if problem.layout.lifetime.modes else []), *self.table]
        raise InputError(unknown("value of by=", name, dict.fromkeys(known)))

    def __len__(self) -> int:
        return len(self.count)


_ARRAYS = ("count", "group", "x", "seen", "age", "limit", "left_service", "repaired_at", "past")


def is_in_service(problem: Problem) -> Array:
    """For each of `problem.rows`, whether it is the last of a unit that is still working."""
    return np.asarray(_is_working(problem, problem.data)[problem.sources])


def _is_working(problem: Problem, data: LifeData) -> Array:
    """For each row, whether it is the last row of units still in service. A repaired system stays in service."""
    return is_survivor(data) if problem.layout.lifetime.repair is None else (data.count > 0) & ~data.is_followed


def _field_of(fleet: LifeData, fitted: LifeData) -> Field:
    """The conditions in the field for units that were not fitted: their own, or else those of the fitted data."""
    stated, field = fleet.field or _ORDINARY, fitted.field or _ORDINARY
    unit = fitted.time_unit if stated.life_in_usage else fitted.calendar_unit
    if unit and fleet.time_unit and fleet.time_unit != unit:
        raise InputError(f"The times of fleet= are in {fleet.time_unit}, but the fit needs them in {unit}.")
    if stated.has_random_exposure:
        return stated
    return field if fleet.field is None else replace(field, warranty_time=stated.warranty_time)


def _about_weights(data: LifeData) -> tuple[str, ...]:
    if data.weight is None or np.all(data.weight == 1):
        return ()
    return (
        "The forecast counts each survivor in the data once, whatever its case weight. To forecast for the whole "
        "population that was sampled, give its ages and counts as fleet=.",
    )


def _in_order(values: list[Any]) -> list[Any]:
    """Numbers are sorted. Text keeps its order, which for lots is by date."""
    return values if any(isinstance(value, str) for value in values) else sorted(values)


def _already_shipped(data: LifeData, chart: Chart, times: Array) -> tuple[str, ...]:
    assert data.started is not None
    if not len(again := np.intersect1d(times, data.started - chart.now)):
        return ()
    lots = listed(chart.lot(time) or figure(float(time)) for time in again)
    return (
        f"The warranty chart already has the lots of {lots}, and shipments= adds more units to those lots. If these "
        "are the same units, leave them out of shipments=.",
    )
