"""Repair logs: start-stop rows in which a unit's failure may be followed by further rows of that unit."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.arguments import Array
from .._util.display import plural
from ..errors import DataError, InputError, listed
from .checks import refuse
from .field import RANDOM_EXPOSURE
from .life_data import LifeData
from .units import overlaps
from .virtual_age import History


def as_repair_log(data: Any) -> LifeData:
    """The data, with a unit for every row. Without units they must be the increasing repair times of one system."""
    if not isinstance(data, LifeData):
        raise InputError(f"data must be a LifeData, not a {type(data).__name__}. Make one with bc.read(...).")
    lower, upper = data.recorded_bounds
    if (is_inexact := np.isfinite(upper) & (lower < upper)).any():
        raise DataError(
            f"Row {is_inexact.argmax() + 1}: the failure is known only to lie in an interval, but a repair log needs "
            "the time of each repair."
        )
    unsupported = {"a censoring scheme": data.scheme, "truncation times": data.truncated_at, "stress=": data.stress}
    if data.field and data.field.has_random_exposure:
        unsupported[RANDOM_EXPOSURE] = data.field
    if given := [name for name, value in unsupported.items() if value is not None]:
        raise DataError(
            f"A repair log cannot have {listed(given)}. Each system must simply be observed until a given time or a "
            "given repair."
        )
    return data if data.unit is not None else _of_one_system(data)


def _of_one_system(data: LifeData) -> LifeData:
    time, ends = data.last_seen, np.isinf(data.upper)
    previous = np.append(0 if data.entry is None else data.entry[0], time[:-1])
    is_in_order = np.all(time >= previous) and (data.entry is None or np.allclose(data.entry, previous, 1e-9, 0))
    if not is_in_order or ends[:-1].any() or np.any(data.count != 1) or len(data.groups) > 1:
        raise DataError(
            "The data do not say which rows belong to one system, and they are not the increasing repair times of a "
            "single system. Name the column that labels the systems, as in bc.read(..., columns={'unit': 'Engine'}). "
            "Times between repairs must be added up to ages first."
        )
    stop = "its last time" if ends[-1] else "its last repair"
    note = f"the {plural(len(data), 'row')} are read as the ages at repair of one system, observed until {stop}"
    return data.replace(unit=np.ones(len(data), int), entry=previous, notes=(*data.notes, note))


def refuse_repair_log(data: LifeData, what: str, remedy: str) -> None:
    """Raise a DataError if the data are a repair log, for a method that assumes at most one failure for each unit."""
    if data.is_repaired.any():
        unit = data.unit_labels[np.asarray(data.unit)[row := int(data.is_repaired.argmax())]]
        raise DataError(
            f"Unit {unit!r} fails in row {row + 1} and has a later row, so the data are a repair log. But {what} "
            f"assumes that each unit fails at most once. {remedy}"
        )


def in_order(data: LifeData) -> Array:
    """The rows that have units, system by system and in order of time. A repair comes before an end at the same age."""
    start = np.zeros(len(data)) if data.entry is None else data.entry
    order = np.lexsort((np.isinf(data.upper), data.last_seen, start, np.asarray(data.unit)))
    return order[data.count[order] > 0]


def history_of(data: LifeData, repair: str, after: bool = False) -> History:
    """The history of each row's system as the row starts, or just `after` it."""
    order, position = in_order(data), np.zeros(len(data), np.intp)
    system, end = np.asarray(data.unit)[order], data.last_seen[order]
    start = np.zeros(len(order)) if data.entry is None else data.entry[order]
    watched_until = np.where(np.diff(system, prepend=-1) == 0, np.roll(end, 1), 0)
    refuse(
        overlaps(start, watched_until),
        lambda i: f"Unit {data.unit_labels[system[i]]!r}, in row {order[i] + 1}",
        lambda i: (
            f"the unit was not observed from the age {watched_until[i]:g} to {start[i]:g}. Under {repair!r} repair its "
            "failure rate depends on any repairs in that gap, which are unknown. Use repair='minimal'."
        ),
    )
    position[order] = np.arange(len(order))
    return History.of(repair, system, end, np.isfinite(data.upper[order]), after).take(position)


def half_step(data: LifeData) -> float:
    """Half the least difference between two recorded ages, as an estimate of the rounding in the log's times."""
    ages = np.unique(np.append(data.last_seen, 0))
    steps = np.diff(ages)
    return float(steps[overlaps(ages[1:], ages[:-1])].min(initial=np.inf) / 2)
