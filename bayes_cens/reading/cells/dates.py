"""Start and end dates to durations."""

from __future__ import annotations

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._util.arguments import Array
from ...errors import DataError
from ..options import SECONDS, Options
from ..table import Table
from .cell import is_blank

_NUMERIC = re.compile(r"([0-9]{1,2})([-/.])([0-9]{1,2})\2([0-9]{4}|[0-9]{2})(?![0-9.,])(.*)")
_SPELLED = re.compile(
    r"[0-9]{4}([-/.])[0-9]{1,2}\1[0-9]{1,2}.*"
    r"|[0-9]{1,2}[- ][A-Za-z]{3,9}[- ,]+[0-9]{2,4}.*"
    r"|[A-Za-z]{3,9}\.? [0-9]{1,2},? [0-9]{4}.*"
)
_NEVER = re.compile(r"^inf$|\b[29]999\b(?<![.,]....)", re.IGNORECASE)  # databases write 9999-12-31 for "not yet"


def is_date(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_NUMERIC.fullmatch(cell.strip()) or _SPELLED.fullmatch(cell.strip()))
    return isinstance(cell, dt.date | np.datetime64)


def holds_dates(column: pd.Series) -> bool:
    if column.dtype.kind != "O":
        return bool(column.dtype.kind == "M")
    return is_date(next((cell for cell in column if not is_blank(cell)), None))


def full_year(digits: str) -> int:
    """A year that is written with four digits or with two. Two stand for 1969 to 2068, as in POSIX."""
    return int(digits) if len(digits) == 4 else (int(digits) + 31) % 100 + 1969


def _stamp(cell: Any, dayfirst: bool) -> pd.Timestamp | None:
    """The moment in UTC, or None if the cell is not a date."""
    if not is_date(cell):
        return None
    if isinstance(cell, str) and (match := _NUMERIC.fullmatch(cell.strip())):
        day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
        cell = f"{full_year(match[4]):04}-{month:0>2}-{day:0>2} {match[5].strip(' ,T') or '00:00'}"
        if not 0 < int(month) <= 12:
            return None
    try:
        stamp = pd.Timestamp(str(cell) if isinstance(cell, str) else cell)  # pandas before 3.1 refuses numpy.str_
        return stamp.tz_convert(None) if stamp.tz else stamp
    except (ValueError, OverflowError):
        return None


def unambiguous_date(cell: Any) -> pd.Timestamp | None:
    """The date in a cell; None if there is none, or if it depends on whether the day or the month comes first."""
    readings = {_stamp(cell, dayfirst) for dayfirst in (True, False)} - {None}
    return readings.pop() if len(readings) == 1 else None


def iso_text(moment: pd.Timestamp) -> str:
    """A moment as ISO text, without the time of day if that is midnight."""
    return str(moment.isoformat(" ")).removesuffix(" 00:00:00")


class Spells(NamedTuple):
    started: Array  # each row's start, as the time since the earliest start
    duration: Array
    is_open: Array  # whether the end was taken from the column `last_seen` or from `end_date`
    day: float | None  # the length of a day in the durations' unit, if the dates are known to the day
    entry: Array | None  # the time from the start to the date in the column `entry`, with NaN for a blank


def spells(table: Table, start: int, end: int, last_seen: int | None, entry: int | None, options: Options) -> Spells:
    """The times between two columns of dates. It also sets `table.origin`, to the earliest start."""
    starts, ends = table.columns[start].tolist(), table.columns[end].tolist()
    still_open = np.array([is_blank(cell) or bool(_NEVER.search(str(cell))) for cell in ends])
    if still_open.any() and options.end_date is None and last_seen is None:
        raise DataError(
            f"{table.row_name(int(still_open.argmax()))}: {table.names[end]} is open, so the unit's age is unknown. "
            "Give end_date=, the date on which such units were last known to work."
        )
    seen = [options.end_date] * len(ends) if last_seen is None else table.columns[last_seen].tolist()
    ends = [last if is_open else cell for is_open, cell, last in zip(still_open, ends, seen, strict=True)]
    entries = [] if entry is None else table.columns[entry].tolist()

    numeric = [
        (i, match)
        for i, cells in enumerate(zip(starts, ends, *([entries] if entries else []), strict=True))
        for cell in cells
        if (match := _NUMERIC.fullmatch(str(cell).strip()))
    ]
    dayfirst = options.dayfirst
    if dayfirst is None and any(int(match[1]) > 12 or int(match[3]) > 12 for _, match in numeric):
        dayfirst = any(int(match[1]) > 12 for _, match in numeric)
    elif dayfirst is None and (unclear := [(i, match[0]) for i, match in numeric if int(match[1]) != int(match[3])]):
        raise DataError(
            f"{table.row_name(unclear[0][0])}: the date {unclear[0][1]!r} is ambiguous, "
            "as no date shows whether the day or the month comes first. Give dayfirst=True or dayfirst=False."
        )
    since_1970, seconds = np.empty((2, len(starts)))
    days_of_month: set[int] = set()
    for i, cells in enumerate(zip(starts, ends, strict=True)):
        first, last = (_stamp(cell, bool(dayfirst)) for cell in cells)
        if first is None or last is None:
            raise _not_a_date(table, i, start, cells[0]) if first is None else _not_a_date(table, i, end, cells[1])
        if last < first:
            ended = "the end of the record" if still_open[i] else table.names[end]
            raise DataError(f"{table.row_name(i)}: {ended} is before {table.names[start]}, so the time is negative.")
        seconds[i] = (last.to_pydatetime(warn=False) - first.to_pydatetime(warn=False)).total_seconds()
        since_1970[i] = first.timestamp()
        if not still_open[i]:
            days_of_month |= {first.day, last.day}
    unit = SECONDS[options.time_unit or "days"]
    # Dates that all fall on the 1st, or on one other day, stand for months.
    is_daily = len(days_of_month) > 1 and not np.any(seconds[~still_open] % SECONDS["days"])
    started = (since_1970 - since_1970.min(initial=np.inf)) / unit
    if starts and (earliest := _stamp(starts[int(started.argmin())], bool(dayfirst))) is not None:
        table.origin = iso_text(earliest)
    ages = None if entry is None else _seconds_between(table, start, entry, bool(dayfirst)) / unit
    return Spells(started, seconds / unit, still_open, SECONDS["days"] / unit if is_daily else None, ages)


def _seconds_between(table: Table, start: int, later: int, dayfirst: bool) -> Array:
    """The seconds from each date in the column `start` to that in the column `later`, with NaN where that is blank."""
    seconds = np.full(len(table), np.nan)
    for i, cells in enumerate(zip(table.columns[start].tolist(), table.columns[later].tolist(), strict=True)):
        first, last = (_stamp(cell, dayfirst) for cell in cells)
        if first is not None and last is not None:
            seconds[i] = (last.to_pydatetime(warn=False) - first.to_pydatetime(warn=False)).total_seconds()
        elif not is_blank(cells[1]):
            raise _not_a_date(table, i, later, cells[1])
    return seconds


def _not_a_date(table: Table, i: int, j: int, cell: Any) -> DataError:
    return DataError(
        f"{table.row_name(i)}: {table.names[j]} is {str(cell)[:40]!r}, which is not a date like the others."
    )
