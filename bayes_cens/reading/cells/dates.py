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
_SECOND = np.timedelta64(1, "s")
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
    is_after_end: Array  # whether the row ends after `end_date`, if any other row is censored at that date


class _Moments(NamedTuple):
    is_date: Array
    time: Array  # to the microsecond, which reaches beyond the years 1677 to 2262 of pandas' nanoseconds
    nanoseconds: Array  # beyond that
    since_1970: Array  # in seconds


class _Dates(NamedTuple):
    """A column of dates, as each row's position in a list of cells, so that a repeated date is parsed once."""

    position: Array
    cells: list[Any]

    def cell(self, i: int) -> Any:
        return self.cells[self.position[i]]

    def where(self, rows: Array, other: _Dates) -> _Dates:
        """These dates, with those of `other` in the `rows` of a mask."""
        used, position = np.unique(np.where(rows, len(self.cells) + other.position, self.position), return_inverse=True)
        cells = self.cells + other.cells
        return _Dates(position, [cells[k] for k in used.tolist()])

    def moments(self, dayfirst: bool) -> _Moments:
        stamps = [_stamp(cell, dayfirst) for cell in self.cells]
        known = [None if stamp is pd.NaT else stamp for stamp in stamps]
        of_cells = (
            np.array([stamp is not None for stamp in stamps], bool),
            np.array([stamp and stamp.to_datetime64() for stamp in known], "datetime64[us]"),
            np.array([stamp and stamp.nanosecond for stamp in known], float),
            np.array([stamp and stamp.timestamp() for stamp in known], float),
        )
        return _Moments(*(array[self.position] for array in of_cells))


def spells(table: Table, start: int, end: int, last_seen: int | None, entry: int | None, options: Options) -> Spells:
    """The times between two columns of dates. It also sets `table.origin`, to the earliest start."""
    starts, ends, seen, entries = (
        _Dates(np.zeros(len(table), np.intp), [absent]) if j is None else _Dates(*table.values[j].distinct_as_typed)
        for j, absent in ((start, None), (end, None), (last_seen, options.end_date), (entry, None))
    )
    is_open = [is_blank(cell) or bool(_NEVER.search(str(cell))) for cell in ends.cells]
    still_open = np.array(is_open, bool)[ends.position]
    if still_open.any() and options.end_date is None and last_seen is None:
        raise DataError(
            f"{table.row_name(int(still_open.argmax()))}: {table.names[end]} gives no date, so the unit's age is "
            "unknown. Give end_date=, the date on which such units were last known to work."
        )
    ends = ends.where(still_open, seen)
    dayfirst = _is_day_first(table, [starts, ends, entries]) if options.dayfirst is None else bool(options.dayfirst)
    first, last = starts.moments(dayfirst), ends.moments(dayfirst)
    seconds, unit = (last.time - first.time) / _SECOND, SECONDS[options.time_unit or "days"]
    is_negative = (seconds < 0) | ((seconds == 0) & (last.nanoseconds < first.nanoseconds))
    if (is_faulty := ~first.is_date | ~last.is_date | is_negative).any():
        i = int(is_faulty.argmax())
        if not first.is_date[i]:
            raise _not_a_date(table, i, start, table.columns[start].iloc[i])
        if not last.is_date[i]:
            cell = table.columns[last_seen].iloc[i] if last_seen is not None and still_open[i] else ends.cell(i)
            raise _not_a_date(table, i, end, cell)
        ended = "the end of observation" if still_open[i] else table.names[end]
        raise DataError(f"{table.row_name(i)}: {ended} is before {table.names[start]}, so the time is negative.")
    # Dates that all fall on the 1st, or on one other day, stand for months.
    closed = np.append(first.time[~still_open], last.time[~still_open]).astype("datetime64[D]")
    days_of_month = closed - closed.astype("datetime64[M]")
    is_daily = np.any(days_of_month != days_of_month[:1]) and not np.any(seconds[~still_open] % SECONDS["days"])
    started = (first.since_1970 - first.since_1970.min(initial=np.inf)) / unit
    if len(table) and (earliest := _stamp(starts.cell(int(started.argmin())), dayfirst)) is not None:
        table.origin = iso_text(earliest)
    ages = None
    if entry is not None:
        entered = entries.moments(dayfirst)
        if (is_faulty := ~entered.is_date & ~table.values[entry].blank).any():
            i = int(is_faulty.argmax())
            raise _not_a_date(table, i, entry, entries.cell(i))
        ages = (entered.time - first.time) / _SECOND / unit
    end_date = last.since_1970[still_open].max() if still_open.any() and last_seen is None else np.inf
    is_after_end = last.since_1970 >= end_date + SECONDS["days"]  # a failure may come at any time on the last day
    day = SECONDS["days"] / unit if is_daily else None
    return Spells(started, seconds / unit, still_open, day, ages, is_after_end)


def _is_day_first(table: Table, columns: list[_Dates]) -> bool:
    """Whether dates such as 13/01/2024 show that the day comes first. Refuse them if the order matters but is open."""
    numeric = [match for dates in columns for cell in dates.cells if (match := _NUMERIC.fullmatch(str(cell).strip()))]
    if any(int(match[1]) > 12 or int(match[3]) > 12 for match in numeric):
        return any(int(match[1]) > 12 for match in numeric)
    if unclear := {match[0] for match in numeric if int(match[1]) != int(match[3])}:
        texts = ((i, str(dates.cell(i)).strip()) for i in range(len(table)) for dates in columns)
        i, text = next((i, text) for i, text in texts if text in unclear)
        raise DataError(
            f"{table.row_name(i)}: the date {text!r} is ambiguous, because no date in the table shows whether the day "
            "or the month comes first. Give dayfirst=True or dayfirst=False."
        )
    return False


def _not_a_date(table: Table, i: int, j: int, cell: Any) -> DataError:
    return DataError(
        f"{table.row_name(i)}: {table.names[j]} is {str(cell)[:40]!r}, which is not a date like the others."
    )
