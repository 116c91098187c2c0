"""The unit that a record's times are in. It only labels results, so in any doubt there is none."""

from __future__ import annotations

import datetime as dt
import re
from functools import lru_cache

from .cells.cell import is_blank
from .layouts import Reader
from .names import bracketed, has_word, parts, plain, unit_in, unit_of
from .table import Table
from .vocabulary import words
from .wide.blocks import split_label

_UNCLEAR = "?"  # something is said of the unit, but not a unit that we know
_ARITHMETIC = re.compile(r"[\d/*^%×÷√‰]")
_HARMLESS = ("time", "filler", "lifetime", "lower", "upper", "entry", "stop", "edge", "failure", "suspension", "of")
_NAMES_AN_EVENT = ("to", "until", "before", "since")  # as in "Hours to leak"


def time_unit_of(reader: Reader) -> str | None:
    """The unit of the times as read: after any conversion, and otherwise as the file or the user states it."""
    roles, table, asked = reader.roles, reader.table, reader.options.time_unit
    if reader.dated:
        return asked or "days"
    timed = [roles["time"]] if "time" in roles else [roles[role] for role in ("lower", "upper") if role in roles]
    stated = table.period if "returns" in table.made_from else _in_header(table, timed)
    may_hold_durations = [j for j in timed if table.delimiter is None and not table.values[j].numeric_type]
    cells = [cell for j in may_hold_durations for cell in table.columns[j].tolist()]
    if any(issubclass(kind, dt.timedelta) for kind in set(map(type, cells))):
        only = all(isinstance(cell, dt.timedelta) or is_blank(cell) for cell in cells)
        return (
            reader.numbers.unit
            if "time_unit" not in roles and (only or (stated or asked) == reader.numbers.unit)
            else None
        )
    if "time_unit" in roles and (unit := reader.by_unit_column[1]):
        return unit if unit_in(unit) and stated in (None, unit) else None
    if stated not in (None, asked) and not reader.is_in_usage:  # for a life in usage, it is the calendar's unit
        reader.options.do_not_apply("on plain numbers whose unit the table gives: they are not converted", "time_unit")
    return None if stated == _UNCLEAR else stated or asked


def _in_header(table: Table, timed: list[int]) -> str | None:
    if isinstance(labels := table.made_from.get("time"), tuple):  # a column for each group
        names = {label: (split_label(label) or [label])[0] for label in labels}
    else:
        names = {table.label(j): table.names[j] for j in timed}
    found = {_stated(name, table.units.get(label, "")) for label, name in names.items()}
    return found.pop() if len(found) == 1 else _UNCLEAR


def _stated(name: str, below: str) -> str | None:
    """The unit that a column's name and its cell in a row of units agree on."""
    in_row = unit_in(below) if not _ARITHMETIC.search(below) else None
    found = {_in_name(name), in_row or (_UNCLEAR if re.search(r"\w", below) else None)} - {None}
    return _UNCLEAR if len(found) > 1 else next(iter(found), None)


@lru_cache(maxsize=4096)
def _in_name(name: str) -> str | None:
    """The unit that a name states. Stricter than `unit_of`: "Hours (x1000)", "log hours", "Cycle time" are unclear."""
    unit, name_words = unit_of(name), parts(name)
    if has_word(name, "multiple") or _ARITHMETIC.search(name if unit else bracketed(name)):
        return _UNCLEAR
    if unit is None:
        return _UNCLEAR if bracketed(name).strip() else None
    if len(name) == 1 and name.isascii():  # d may be anything
        return None
    if re.search(r"\w\(s\)", name) or (len(name_words) > 1 and name_words[0] in words("words", "calendar")):
        return _UNCLEAR
    event = next((k for k, word in enumerate(name_words) if word in _NAMES_AN_EVENT), len(name_words))
    said = [*name_words[:event], *filter(unit_in, name_words[event:]), *plain(bracketed(name)).split()]
    harmless = {word for kind in _HARMLESS for word in words("words", kind) if not unit_in(word)} | {"t", "age", "時間"}
    return unit if all(word in harmless or unit_in(word) == unit for word in said) else _UNCLEAR
