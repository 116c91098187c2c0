"""Start-stop rows: find the column that labels the units, and convert dates to ages."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._util.arguments import Array
from ..._util.export import unguard
from ..._util.labels import label_of
from ...data.checks import are_sound_times
from ...data.units import followed_rows, unit_codes
from ...errors import DataError
from ..cells.cell import is_blank, spelled_alike
from ..names import is_named_as_units
from ..options import naming
from ..roles.start_stop import junctions, unit_candidates
from ..roles.times import ROWS_ARE_UNITS
from .reader import Reader, Rows
from .repair_log import is_log, log_rows

_FEW_OVERLAPS = 0.1  # the share of junctions that may be slips. With more, the column labels batches and not units


def settle_units(reader: Reader, rows: Rows, entry: Array | None) -> tuple[Rows, Array | None, Array | None]:
    """The rows, with each one's unit label and age at entry. For dates, ages count from the unit's first date."""
    roles, table = reader.roles, reader.table
    if "unit" not in roles and rows.origin is None and "truncated_at" not in roles:
        _look_for_unit(reader, rows, entry)
    if "unit" not in roles:
        roles.are_units_addressed |= reader.dated and "unit" in roles.declined
        return rows, None, entry
    table.notes[:] = [note for note in table.notes if note != ROWS_ARE_UNITS]
    labels = _labels(reader, roles["unit"])
    unit = unit_codes(labels, len(labels), reader.row_name)[0]
    if is_log(reader, rows, unit, entry):
        return log_rows(reader, rows, labels, entry)
    if reader.dated and entry is None and table.started is not None:
        entry = _since_first_row(table.started, unit)
        rows.lower, rows.upper, table.started = rows.lower + entry, rows.upper + entry, table.started - entry
        if entry.any():
            table.notes.append("a unit's age is counted from the first date of its first row")
    return rows, labels, entry


def _labels(reader: Reader, j: int) -> Array:
    """A column's cells as labels, with None for a blank."""
    values = reader.table.values[j]
    if values.numeric_type:
        return np.asarray(values.column)
    position, cells = values.distinct
    labels = spelled_alike("" if is_blank(cell) else unguard(label_of(cell).strip()) for cell in cells)
    return np.array([label or None for label in labels], object)[position]


def _since_first_row(started: Array, unit: Array) -> Array:
    return np.asarray(started - pd.Series(started).groupby(unit).transform("min").to_numpy())


def _look_for_unit(reader: Reader, rows: Rows, entry: Array | None) -> None:
    """Give the unit role to a column under whose labels the rows form lives. If they nearly do, say what is amiss."""
    roles, table = reader.roles, reader.table
    if not (entry is not None or reader.dated) or not are_sound_times(rows.lower, rows.upper):
        return
    count = np.ones(len(table), np.int64) if rows.count is None else rows.count
    fitting, faulty = {}, []
    for j in unit_candidates(roles):
        labels = _labels(reader, j)
        unit = pd.factorize(labels)[0]
        unit = np.where(unit < 0, unit.max() + 1 + np.arange(len(unit)), unit)  # blanks are not one unit
        shift = _since_first_row(np.asarray(table.started), unit) if entry is None else np.zeros(len(unit))
        start, bounds = shift if entry is None else entry, (rows.lower + shift, rows.upper + shift)
        adjoining, overlapping = junctions(unit, start, bounds[0])
        if not (adjoining.any() or (len(adjoining) and is_named_as_units(table.names[j]))):
            continue
        try:
            codes, names = unit_codes(labels, len(labels), reader.row_name)
            is_followed = followed_rows(codes, names, start, bounds, count, reader.row_name)
            if np.any(is_followed & np.isfinite(rows.upper)):
                raise DataError(
                    f"Some units fail and have later rows: for a repair log, name {table.handle(j)!r} as 'unit' in "
                    "columns=."
                )
            fitting[j] = is_followed.sum()
        except DataError as error:
            if entry is not None and adjoining.any() and overlapping.sum() <= max(1, _FEW_OVERLAPS * len(overlapping)):
                faulty.append((j, unit, bool(overlapping.any()), str(error)))
    if fitting:
        j = max(fitting, key=fitting.__getitem__)
        (_offer_for_dates if entry is None else _take_as_unit)(reader, j)
    elif faulty:
        _report_fault(reader, rows, *faulty[0])


def _take_as_unit(reader: Reader, j: int) -> None:
    reader.roles["unit"] = j
    reader.table.notes.append(
        f"{reader.table.label(j)!r} is taken to label the units, since the rows of each label follow one another"
    )


def _offer_for_dates(reader: Reader, j: int) -> None:
    """With dates, the unit role changes the ages and so the likelihood. It is therefore offered, and not taken."""
    roles, name = reader.roles, reader.table.handle(j)
    roles.explained.add(j)
    roles.are_units_addressed = True
    roles.doubt(
        roles["upper"],
        f"The rows of each label in {name!r} follow one another in time, but each row is read as the life of a new "
        "unit.",
        [naming("if they are periods in one unit's life", unit=name), naming("if each row starts at age 0", unit=None)],
    )


def _report_fault(reader: Reader, rows: Rows, j: int, unit: Array, has_overlap: bool, fault: str) -> None:
    """Say why a column that seems to label start-stop rows is not taken as the unit."""
    roles, name = reader.roles, reader.table.handle(j)
    size, failures = np.bincount(unit), np.bincount(unit, np.isfinite(rows.upper))
    all_fail, none_fail = (failures == size)[size > 1], (failures == 0)[size > 1]
    if has_overlap:
        problem = f"The column {name!r} seems to label the units, but each row is read as a separate unit. {fault}"
        roles.doubt(roles[roles.time_role], problem, [naming("if the rows are right as they are", unit=None)])
    elif roles.status_roles and all_fail.any() and none_fail.any() and np.all(all_fail | none_fail):
        status = roles.name(roles.status_roles[0])
        roles.doubt(
            roles[roles.time_role],
            f"{status!r} is the same in all the rows of each label in {name!r}, so it may be a unit's final status. "
            "But it is read as the status at the end of each row.",
            [naming("if that is right", unit=None)],
            "Otherwise use a status column that marks only the row in which the unit failed.",
        )
    else:
        reader.table.notes.append(f"{name!r} is not taken to label the units. {fault.partition('. ')[0]}")
