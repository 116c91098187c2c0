"""Layouts in which a row gives identical units a time, or two bounds, and perhaps a status."""

from __future__ import annotations

import re

import numpy as np

from ..._util.arguments import Array
from ...data.checks import refuse
from ...errors import DataError, listed
from ..cells.cell import FAILED, INTERVAL, LEFT, RIGHT
from ..cells.dates import spells
from ..cells.status import STATUS_ROLES, is_flag
from ..names import parts
from ..options import naming
from ..roles.cast import PUBLIC_ROLE
from ..roles.times import READINGS
from .causes import check_causes, status_by_cause
from .outcomes import read_status
from .reader import Reader, Rows

_OPEN = -1  # marks an open end in some packages
_FAR = 5  # an upper bound this many times every other stands for "never"


def unit_rows(reader: Reader) -> Rows:
    roles = reader.roles
    status = _status(reader)
    by_cause = status is None and "cause" in roles and not roles.removal_roles
    by_cause = by_cause and ("cause" in roles.named or not set(STATUS_ROLES) & roles.declined)
    lower, upper = (
        _bounds(reader, status, by_cause) if "lower" in roles and not reader.dated else _times(reader, status, by_cause)
    )
    rows = Rows(lower, upper, reader.counts("count") if "count" in roles else None, reader.group())
    if by_cause:
        check_causes(reader, rows)
    return rows


def _status(reader: Reader) -> Array | None:
    roles, table, present = reader.roles, reader.table, reader.roles.status_roles
    time_name = table.names[roles[roles.time_role]]
    read = [read_status(table, roles[role], role, reader.options, time_name) for role in present]
    for other in read[1:]:
        if (differ := other != read[0]).any():
            raise reader.options.ask(
                f"{reader.row_name(int(differ.argmax()))}: the columns {listed(map(roles.name, present))} disagree.",
                [
                    naming(f"to follow {roles.name(role)!r}", **{PUBLIC_ROLE.get(role, role): roles.name(role)})
                    for role in present
                ],
            )
    for role, meaning in (("censored", "still working"), ("nondetect", "below the value given")):
        if (
            role in present
            and reader.options.status is None
            and "=" not in roles.name(role)
            and is_flag(roles.of(role))
        ):
            table.notes.append(f"in the column {roles.name(role)!r}, 1 or true means {meaning}")
    return read[0] if read else None


def _times(reader: Reader, status: Array | None, by_cause: bool) -> tuple[Array, Array]:
    """Each row's lower and upper bound, from a column of times or from two dates."""
    roles, table = reader.roles, reader.table
    if reader.dated:
        entry = roles["entry"] if reader.has_entry_dates else None
        table.started, time, still_open, reader.day, reader.entry_from_dates, reader.is_after_end = spells(
            table, roles["lower"], roles["upper"], roles.get("last_seen"), entry, reader.options
        )
        marks: Array | None = np.where(still_open, RIGHT, FAILED) if still_open.any() else None
        table.notes.append(f"times are the {reader.options.time_unit or 'days'} since each unit's starting date")
    else:
        time, marks = reader.numbers.marked(roles["time"])
        time = reader.in_one_unit(time)
        if reader.is_in_usage:
            time, marks = _readings(reader, time, marks, status)
        elif "last_seen" in roles:
            marks = np.where(np.isnan(time), RIGHT, FAILED if marks is None else marks)
            time = np.where(np.isnan(time), reader.times("last_seen"), time)
    if by_cause and (marks is None or RIGHT not in marks or reader.options.status is not None):
        status = status_by_cause(reader)
    if status is not None and marks is not None:
        clash = (marks == RIGHT) & (status != RIGHT)
        problem = "the time marks a survivor (as 100+, >100 or a blank does), but the status marks a failure."
        reader.refuse(clash, f"{problem} Correct one of the two.")
        status = np.where(marks == FAILED, status, marks)
    status = marks if status is None else status
    if status is None and not roles.removal_roles:
        hint = "If a minus marks a suspension, type a plus after the time instead, as in"
        refuse(time < 0, reader.row_name, lambda i: f"the time is negative ({time[i]:g}). {hint} {-time[i]:g}+.")
        table.notes.append("there is no status column, so every time is a failure")
    if status is None and "last_inspected" not in roles:
        return time, time
    status = np.full(len(time), FAILED) if status is None else status
    lower, upper = np.where((status == LEFT) & ~np.isnan(time), 0.0, time), np.where(status == RIGHT, np.inf, time)
    if "last_inspected" in roles:
        last, between = reader.times("last_inspected"), np.isin(status, (FAILED, INTERVAL))
        name = roles.name("last_inspected")
        reader.refuse(
            between & np.isnan(last),
            f"{name} is missing. Write 0 if there was no earlier inspection, or repeat an exact time.",
        )
        reader.refuse(last > time, f"{name} is later than {roles.name('time')}.")
        return np.where(between, last, lower), upper
    if (status == INTERVAL).any():
        upper = np.where(status == INTERVAL, _interval_ends(reader, status == INTERVAL), upper)
    return lower, upper


def _readings(reader: Reader, time: Array, marks: Array | None, status: Array | None) -> tuple[Array, Array]:
    """Readings of usage, which only the claims have, and their marks. `LifeData` gives the survivors their ages."""
    is_blank, name = np.isnan(time), reader.roles.name("time")
    marks = np.where(is_blank, RIGHT, FAILED if marks is None else marks)
    survived = (marks == RIGHT) if status is None else (status == RIGHT)
    reader.refuse(is_blank & ~survived, f"the unit failed, but its reading {name} is missing.")
    reader.refuse(
        survived & ~is_blank,
        f"a survivor has a reading of {name}, but usage_rate= is for data in which only the claims have one. Leave "
        "that cell blank; or, if every unit has a reading, leave out usage_rate=.",
    )
    return np.where(is_blank, 0.0, time), marks


def _interval_ends(reader: Reader, intervals: Array) -> Array:
    """The upper ends of the interval-censored rows. As in R and brms, other rows use only the time column."""
    roles, table = reader.roles, reader.table
    if "upper" not in roles:
        time = roles.name(roles.time_role)
        others = [table.handle(j) for j in roles.spare if table.values[j].numbers is not None][:3]
        raise reader.options.ask(
            f"{reader.row_name(int(intervals.argmax()))}: the status is an interval, but only {time!r} gives a time.",
            [
                *(naming(f"if {name!r} ends the interval", time=time, upper=name) for name in others),
                *(naming(f"if {name!r} starts the interval", last_inspected=name, time=time) for name in others),
            ],
        )
    ends = reader.times("upper")
    reader.refuse(
        intervals & ~np.isfinite(ends), f"the unit failed in an interval, but {roles.name('upper')} is missing."
    )
    return ends


def _bounds(reader: Reader, status: Array | None, by_cause: bool) -> tuple[Array, Array]:
    """Each row's lower and upper bound, from two columns of bounds."""
    roles = reader.roles
    lower, upper = reader.times("lower"), reader.times("upper")
    if (lower == _OPEN).any() or (upper == _OPEN).any():
        reader.table.notes.append(f"a lower or upper bound of {_OPEN} is read as no bound")
        lower, upper = (np.where(end == _OPEN, np.nan, end) for end in (lower, upper))
    reader.refuse(np.isnan(lower) & np.isnan(upper), "the time is missing: both bounds are blank.")
    reader.check_blanks("upper", np.isnan(lower) | np.isnan(upper))
    lower, upper = np.where(np.isnan(lower) | (lower == -np.inf), 0.0, lower), np.where(np.isnan(upper), np.inf, upper)
    if by_cause and np.isfinite(upper).all() and RIGHT in (by_mode := status_by_cause(reader)):
        status = by_mode
    if status is not None:
        return _by_kind(reader, lower, upper, status)
    if (
        re.fullmatch("9{4,}", f"{upper.max():.0f}")
        and _stands_for_never(lower, upper).any()
        and "upper" not in roles.named
    ):
        name = roles.name("upper")
        roles.doubt(
            roles["upper"],
            f"{upper.max():.0f} in the column {name!r} is read as a time by which units failed.",
            [naming("if that is right", upper=name)],
            "If that number is a code for still working, leave those cells blank.",
        )
    return lower, upper


def _stands_for_never(lower: Array, upper: Array) -> Array:
    largest = upper[np.isfinite(upper)].max(initial=0)
    return (upper == largest) & (largest >= _FAR * max(lower.max(), upper[upper < largest].max(initial=0)))


def _by_kind(reader: Reader, lower: Array, upper: Array, status: Array) -> tuple[Array, Array]:
    """The bounds as the status implies them. A row censored on one side may give its time in either bound, or both."""
    roles, survived = reader.roles, status == RIGHT
    has_kinds = bool(np.isin(status, (LEFT, INTERVAL)).any())
    upper = np.where(np.isin(status, (LEFT, RIGHT)) & (upper == 0), np.inf, upper)
    if has_kinds:
        upper = np.where(survived & (lower > 0) & _stands_for_never(lower, upper), np.inf, upper)
    is_open = np.isinf(upper)
    has_width = (lower < upper) & ~is_open & ~(has_kinds & (lower == 0))
    named_as_bounds = "lower" in roles.named or {"lower", "left"} & set(parts(roles.name("lower")))
    could_be_spells = not (has_kinds or named_as_bounds or survived.any()) and has_width.any()
    if (survived & has_width).any() or could_be_spells or (not has_kinds and (is_open & ~survived).any()):
        raise _ambiguous_bounds(reader, bool(is_open.any()), has_kinds)
    reader.refuse(
        is_open & (status == INTERVAL), f"the unit failed in an interval, but {roles.name('upper')} is missing."
    )
    one_time = np.where(is_open | (lower > upper), lower, upper)
    left = (status == LEFT) & ~has_width & (lower <= upper)
    new_lower = np.where(left, 0.0, np.where(survived, one_time, lower))
    return new_lower, np.where(survived & (lower <= upper), np.inf, np.where(is_open, lower, upper))


def _ambiguous_bounds(reader: Reader, has_open_ends: bool, has_kinds: bool) -> DataError:
    start, end = reader.roles.name("lower"), reader.roles.name("upper")
    status, choices = reader.roles.name((reader.roles.status_roles or ["cause"])[0]), []
    if not has_open_ends:
        choices.append(naming("if they are the ages at entry and exit", entry=start, time=end))
        when = "if a failure came between the two times, and a survivor reached the second time"
        choices.append(naming(when, last_inspected=start, time=end))
    if has_kinds:
        choices.append(naming("if the second column is used only for interval-censored units", time=start, upper=end))
    if has_open_ends or not has_kinds:
        when = "if they are bounds on the failure time, and the status is not needed"
        choices.append(naming(when, lower=start, upper=end, ignore=[status]))
    return reader.options.ask(
        f"With a status column, the columns {start!r} and {end!r} are ambiguous.", choices, READINGS
    )
