"""Repair logs: start-stop rows in which a unit's failure may be followed by further rows of that unit."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.display import plural
from ..errors import DataError, InputError, listed
from .life_data import LifeData

_NAME_THE_UNIT = "Name the column that labels the systems, as in bc.read(..., columns={'unit': 'Engine'})."


def as_repair_log(data: Any) -> LifeData:
    """The data, with a unit for every row. Without units they must be the rising repair times of one system."""
    if not isinstance(data, LifeData):
        raise InputError(f"data must be a LifeData, not a {type(data).__name__}. Make one with bc.read(...).")
    lower, upper = data.recorded_bounds
    if (is_inexact := np.isfinite(upper) & (lower < upper)).any():
        raise DataError(
            f"Row {is_inexact.argmax() + 1}: the failure is known only to lie in an interval, but a repair log needs "
            "the time of each repair."
        )
    unsupported = {"a censoring scheme": data.scheme, "truncation times": data.truncated_at, "stress=": data.stress}
    if given := [name for name, value in unsupported.items() if value is not None]:
        raise DataError(f"A repair log cannot have {listed(given)}. Each system is watched until a time or a repair.")
    return data if data.unit is not None else _of_one_system(data)


def _of_one_system(data: LifeData) -> LifeData:
    time, ends = data.last_seen, np.isinf(data.upper)
    previous = np.append(0 if data.entry is None else data.entry[0], time[:-1])
    is_in_order = np.all(time >= previous) and (data.entry is None or np.allclose(data.entry, previous, 1e-9, 0))
    if not is_in_order or ends[:-1].any() or np.any(data.count != 1) or len(data.groups) > 1:
        raise DataError(
            "The data do not say which rows belong to one system, and they are not the rising repair times of a "
            f"single system. {_NAME_THE_UNIT} Times between repairs must be added up to ages first."
        )
    stop = "its last time" if ends[-1] else "its last repair"
    note = f"the {plural(len(data), 'row')} are read as the ages at repair of one system, watched until {stop}"
    return data.replace(unit=np.ones(len(data), int), entry=previous, notes=(*data.notes, note))


def refuse_repair_log(data: LifeData, what: str, remedy: str) -> None:
    """For a method that takes each unit to fail once at most."""
    if data.is_repaired.any():
        unit = data.unit_labels[np.asarray(data.unit)[row := int(data.is_repaired.argmax())]]
        raise DataError(
            f"Unit {unit!r} fails in row {row + 1} and has a later row, so the data are a repair log. But {what} takes "
            f"each unit to fail once at most. {remedy}"
        )
