"""Repair logs: a row for each event of a unit, turned into start-stop rows that each end in a repair or in none."""

from __future__ import annotations

import operator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._util.arguments import Array
from ..._util.display import figure
from ...data.checks import RowName, are_sound_times, refuse
from ...data.units import unit_codes
from ...errors import DataError
from ..cells.cell import code_of
from ..cells.dates import holds_dates, spells
from ..names import has_word
from ..options import Options, naming
from ..series import Series
from ..table import Table
from ..vocabulary import words
from .reader import Reader, Rows

_CURRENCIES = "$€£¥₹"


def with_events_read(table: Table, options: Options) -> Table:
    """Turn a column of events, such as "installed", "repair" and "end", into a status and each unit's first date."""
    if options.given.get("unit") is None or options.status is not None or table.was_wide:
        return table
    starts = words("words", "life_start") | words("words", "log_start")
    meaning = dict.fromkeys(words("cells", "failed") | words("words", "log_repair"), "failed")
    meaning |= dict.fromkeys(words("cells", "censored") | words("words", "log_end"), "censored")
    of_logs = starts | words("words", "log_repair") | words("words", "log_end")
    worded = (j for j, column in enumerate(table.columns) if column.dtype.kind == "O")
    events = [j for j in worded if (codes := table.values[j].codes) & of_logs and codes <= starts | meaning.keys()]
    if len(events) != 1:
        return table
    (j,), columns = events, list(table.columns)
    status = table.values[j].each(lambda cell: meaning.get(code_of(cell), ""))
    columns[j], is_start = pd.Series(status, dtype=object), status == ""
    made, made_from = {"status": j}, {"status": table.label(j)}
    if not is_start.any():
        return replace(table, columns=columns, made=made, made_from=dict(made_from))
    named = options.given.get("time") or options.given.get("upper")
    dated = [table.find(named)] if named else [k for k, column in enumerate(columns) if holds_dates(column)]
    if len(dated) != 1 or not holds_dates(columns[dated[0]]):
        raise DataError(
            f"{table.row_name(int(is_start.argmax()))}: the event starts a unit's life, so the log needs one column of "
            "dates. Name it with columns={'time': ...}. If the times are ages, leave out such rows."
        )
    starting_row, is_alone = _starting_rows(table, options, is_start)
    columns.append(columns[dated[0]].iloc[starting_row].reset_index(drop=True))
    if is_alone.any():  # a unit with no other event was watched until the end date
        columns[j], columns[dated[0]] = columns[j].mask(is_alone, "censored"), columns[dated[0]].mask(is_alone)
    made |= {"upper": dated[0], "lower": len(table.names)}
    made_from["time"] = table.label(dated[0])
    long = replace(table, names=[*table.names, "the unit's first date"], columns=columns)
    return replace(long, made=made, made_from=dict(made_from)).keep(~is_start | is_alone)


def with_plain_costs(table: Table, options: Options) -> Table:
    """Take the currency sign off a log's costs, if they have just one."""
    if options.given.get("unit") is None:
        return table
    columns, named = list(table.columns), options.given.get("cost")
    for j in [table.find(named)] if named else [j for j, name in enumerate(table.names) if has_word(name, "cost")]:
        text = columns[j].astype(str) if columns[j].dtype.kind == "O" else pd.Series([], dtype=str)
        if len(signs := [sign for sign in _CURRENCIES if text.str.contains(sign, regex=False).any()]) == 1:
            columns[j] = columns[j].map(
                lambda cell, sign=signs[0]: cell.replace(sign, "").strip() if isinstance(cell, str) else cell
            )
    return table if all(map(operator.is_, columns, table.columns)) else replace(table, columns=columns)


def _starting_rows(table: Table, options: Options, is_start: Array) -> tuple[Array, Array]:
    """For each row, the row in which its unit was installed; and whether that is the unit's only row."""
    unit, labels = unit_codes(table.columns[table.find(options.given["unit"])], len(table), table.row_name)
    starts, events = (np.bincount(unit, rows)[unit] for rows in (is_start, ~is_start))
    for is_faulty, fault in (
        (starts == 0, "has no row that says when it was installed. Add one."),
        (is_start & (starts > 1), "is installed more than once. Give each new unit a different label."),
        (
            (events == 0) & (options.end_date is None),
            "has no repair and no end of observation. Give end_date=, or add a row with the event 'end'.",
        ),
    ):
        refuse(is_faulty, table.row_name, lambda i, fault=fault: f"unit {labels[unit[i]]!r} {fault}")  # type: ignore[misc]
    row_of_unit = np.empty(len(labels), np.intp)
    row_of_unit[unit[is_start]] = np.flatnonzero(is_start)
    return row_of_unit[unit], events == 0


def is_log(reader: Reader, rows: Rows, unit: Array, entry: Array | None) -> bool:
    """Whether the rows give ages since each unit was new, and some unit has a row at or after a failure."""
    if entry is not None and not _is_constant(entry, unit):  # each row has its start, so they are start-stop rows
        return False
    if not are_sound_times(rows.lower, rows.upper) or len(unit) == unit.max() + 1:
        return False
    if reader.dated and not _is_constant(np.asarray(reader.table.started), unit):
        return False
    failed = np.isfinite(rows.upper)
    return bool(np.any(failed & ~Series(rows.lower, unit, ties=~failed).is_last))


def log_rows(reader: Reader, rows: Rows, labels: Array, watched_from: Array | None) -> tuple[Rows, Array, Array]:
    """The start-stop rows, with a row for each end of observation; and their units' labels and entry ages."""
    unit, names = unit_codes(labels, len(labels), reader.row_name)
    time, failed = rows.lower, np.isfinite(rows.upper)

    def row_name(i: int) -> str:
        return f"Unit {names[unit[i]]!r}, in {reader.row_name(i).replace('Row', 'row', 1)}"

    refuse(failed & (time < rows.upper), row_name, lambda i: "a repair needs its exact time, and not an interval.")
    end = _ends_of_observation(reader, rows, unit, row_name)
    refuse(
        failed & (time > end[unit]),
        row_name,
        lambda i: (
            f"the repair, at the age {figure(time[i])}, comes after the end of the unit's observation, at "
            f"{figure(end[unit[i]])}. Correct one of the two times."
        ),
    )
    _check_order(time[failed], unit[failed], lambda i: row_name(int(np.flatnonzero(failed)[i])))
    start = np.zeros(len(time)) if watched_from is None else watched_from
    refuse(time < start, row_name, lambda i: f"the age {figure(time[i])} is before the entry age, {figure(start[i])}.")

    last = np.flatnonzero(Series(time, unit, ties=~failed).is_last)
    added = last[failed[last] & ~np.isnan(end[unit[last]])]  # each is copied, as the row of its unit's end
    origin = np.append(np.arange(len(time)), added)
    time, upper = np.append(time, end[unit[added]]), np.append(rows.upper, np.full(len(added), np.inf))
    entry = np.maximum(Series(time, unit[origin], ties=np.isinf(upper)).before(time, 0), start[origin])
    _take_cost(reader)
    if len(names) > 1 and (open_ended := last[np.isnan(end[unit[last]])]).size:
        _doubt_open_ends(reader, row_name(int(open_ended[0])), len(open_ended), len(names))
    count = None if rows.count is None else rows.count[origin]
    group = None if rows.group is None else pd.Series(rows.group).iloc[origin]
    return Rows(time, upper, count, group, origin), labels[origin], entry


def _is_constant(values: Array, unit: Array) -> bool:
    of_unit = np.empty(unit.max() + 1, values.dtype)
    of_unit[unit] = values
    return bool(np.array_equal(values, of_unit[unit]))


def _ends_of_observation(reader: Reader, rows: Rows, unit: Array, row_name: RowName) -> Array:
    """The age at which each unit's observation ended, from a row of its own or from a column; NaN if neither says."""
    roles, table, is_end = reader.roles, reader.table, np.isinf(rows.upper)
    refuse(
        is_end & (np.bincount(unit, is_end)[unit] > 1),
        row_name,
        lambda i: (
            "the unit has more than one row without a repair. Keep only the row at which its observation ended. If its "
            "covariates change, add a column 'entry' with the age at which each row starts."
        ),
    )
    end = np.full(unit.max() + 1, np.nan)
    end[unit[is_end]] = rows.lower[is_end]
    if "last_seen" not in roles.closed and "last_seen" not in roles and reader.options.end_date is None:
        named = [j for j in roles.spare if roles.strength(j, "last_seen") or has_word(table.names[j], "log_end")]
        fitting = [j for j in named if roles.fits("last_seen", j) and holds_dates(table.columns[j]) == reader.dated]
        roles.update({"last_seen": fitting[0]} if len(fitting) == 1 else {})
    lacking = np.flatnonzero(np.isnan(end[unit]))
    if "last_seen" in roles:
        lacking = lacking[~roles.of("last_seen").blank[lacking]]
    elif not reader.dated or reader.options.end_date is None:
        return end
    ages = _ages_at_end(reader, lacking) if reader.dated else reader.times("last_seen")[lacking]
    end[unit[lacking]] = ages
    refuse(
        ages != end[unit[lacking]],
        lambda i: row_name(int(lacking[i])),
        lambda i: "the unit's rows give different ends of observation. Give the same in each.",
    )
    return end


def _ages_at_end(reader: Reader, lacking: Array) -> Array:
    """The ages of some rows' units at their last dates."""
    roles, table = reader.roles, reader.table
    source = np.append(np.arange(len(table)), lacking)  # every date may help to show whether days come first
    columns = [column.iloc[source].reset_index(drop=True).astype(object) for column in table.columns]
    columns[roles["upper"]].iloc[len(table) :] = None
    longer = replace(table, columns=columns, row_name=lambda i: table.row_name(int(source[i])))
    found = spells(longer, roles["lower"], roles["upper"], roles.get("last_seen"), None, reader.options)
    return found.duration[len(table) :]


def _check_order(time: Array, unit: Array, row_name: RowName) -> None:
    """Refuse repair times that go backwards, unless the whole log lists the newest first."""
    previous = Series(np.arange(len(time)), unit).before(time, np.nan)
    if np.any(time > previous) or np.sum(time < previous) == 1:
        refuse(
            time < previous,
            row_name,
            lambda i: (
                f"the times go backwards: a repair at the age {figure(time[i])} follows one at {figure(previous[i])}. "
                "Correct the time, or sort the log. If these are times between repairs, add them up to ages first."
            ),
        )


def _take_cost(reader: Reader) -> None:
    roles = reader.roles
    named = [j for j in roles.spare if has_word(roles.table.names[j], "cost") and _are_all_numbers(reader, j)]
    if "cost" not in roles.closed and len(named) == 1:
        roles["cost"] = named[0]
    if "cost" in roles:
        reader.numbers(roles["cost"])  # for its error, which names the row of a cell that is no number


def _are_all_numbers(reader: Reader, j: int) -> bool:
    values = reader.table.values[j]
    return values.numbers is not None and not np.any(np.isnan(values.numbers) & ~values.blank)


def _doubt_open_ends(reader: Reader, first: str, n_open: int, n_units: int) -> None:
    roles = reader.roles
    if "last_seen" not in roles.declined:
        roles.doubt(
            roles[roles.time_role],
            f"{n_open:,} of the {n_units:,} units have no end of observation, and are taken to be observed only until "
            f"their last repair ({first.replace('Unit', 'such as unit', 1)}). If they were observed for longer, and if "
            "units without a repair are missing, the rate of repairs is overestimated.",
            [naming("if observation stopped at a set number of repairs", last_seen=None)],
            "Otherwise add a row for the end of each unit's observation, or a column 'last_seen' with that time"
            + (". Or give end_date=." if reader.dated else "."),
        )
