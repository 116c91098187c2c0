"""The columns of field data: dates of service, sale and claim, and the readings of usage at the claims."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._util.arguments import Array
from ..errors import DataError
from .cells.dates import holds_dates, spells
from .layouts import Reader
from .names import plain, strength, unit_of
from .options import Options
from .table import Table
from .vocabulary import words

_CALENDAR_UNITS = ("days", "weeks", "months", "years")
_DATE_ROLES = {"lower": "started", "upper": "claimed"}  # once the dates no longer give the life


class Calendar(NamedTuple):
    """What a table says of each row's calendar time."""

    time_in_field: Array  # from the start to the claim, or else to the end of the record
    age_at_claim: Array  # the time in service; NaN for a survivor, and for a claim without a date
    unit: str | None


def with_usage_roles(table: Table, options: Options) -> Options:
    """Under usage_rate=: the options with roles added for a life in usage, if the table has usage and a calendar."""
    given = dict(options.given)
    if not isinstance(options.columns, Mapping | None) or "usage" in given:
        return options
    taken = {table.find(name) for role, name in given.items() if role != "ignore" and isinstance(name, str)}
    free = [j for j in table.filled if j not in taken]
    if "time" not in given and not {"lower", "upper"} <= set(given):
        readings = [j for j in free if table.values[j].numbers is not None and is_named_as_usage(table.names[j])]
        given |= {"time": _only(table, options, "time", readings)} if readings else {}
    if not isinstance(given.get("time"), str) or unit_of(given["time"]) in _CALENDAR_UNITS:
        return options
    given = {_DATE_ROLES.get(role, role): name for role, name in given.items()}
    if "time_in_field" not in given:
        dated = [j for j in free if holds_dates(table.columns[j]) and not strength(table.names[j], "last_seen")]
        is_full = {j: not table.values[j].blank.any() for j in dated}
        ends = [j for j in dated if strength(table.names[j], "upper")] or [j for j in dated if not is_full[j]]
        for role, found in (("started", [j for j in dated if is_full[j] and j not in ends]), ("claimed", ends)):
            given |= {role: _only(table, options, role, found)} if found and role not in given else {}
    if not (given.get("started") or given.get("time_in_field")):
        return options
    return replace(options, columns=given)


def is_named_as_usage(name: str) -> bool:
    is_usage_word = not words("words", "usage").isdisjoint(plain(name).split())
    return is_usage_word or unit_of(name) not in (None, *_CALENDAR_UNITS)


def _only(table: Table, options: Options, role: str, found: list[int]) -> str:
    if len(found) > 1:
        raise options.ask_which(role, list(map(table.handle, found)))
    return table.handle(found[0])


def calendar_of_usage(reader: Reader, failed: Array) -> Calendar:
    """The calendar of a table whose times are readings of usage. It sets `table.started` if there are dates."""
    roles, table = reader.roles, reader.table
    if "time_in_field" in roles:
        time = reader.numbers(roles["time_in_field"])
        unit = unit_of(roles.name("time_in_field")) or reader.options.time_unit
        return Calendar(time, np.where(failed, time, np.nan), unit)
    if reader.options.end_date is None:
        raise DataError(
            "The survivors' time in the field is unknown. Give end_date=, the date on which observation ended."
        )
    table.started, time, is_open = _between(reader, "started", "claimed")
    reader.refuse(
        ~failed & ~is_open, "the unit has the date of a claim, but no reading of usage, or the status of a survivor."
    )
    age = time_since_sale(reader, "started", "claimed", time, ~is_open) if "sold" in roles else time
    return Calendar(time, np.where(is_open, np.nan, age), reader.options.time_unit or "days")


def time_since_sale(reader: Reader, start: str, end: str, time_in_field: Array, claimed: Array) -> Array:
    """The time from the date of sale to the date of the claim, for the `claimed` rows; NaN for the others.

    `start` and `end` are the roles of the dates of shipment and of claim, and `time_in_field` lies between those dates.
    """
    is_blank = reader.roles.of("sold").blank
    reader.refuse(
        claimed & is_blank, f"the unit has a claim, so it was sold, but {reader.roles.name('sold')} is blank."
    )
    if np.any(~claimed & ~is_blank):
        reader.table.notes.append(
            "the survivors' dates of sale are not used: the distribution of the sales lag is used in their place"
        )
    age = np.full(len(claimed), np.nan)
    age[claimed] = _between(reader, "sold", end, claimed)[1]
    reader.refuse(age > time_in_field, f"{reader.roles.name('sold')} is before {reader.roles.name(start)}.")
    return age


def _between(reader: Reader, start: str, end: str, rows: Array | None = None) -> tuple[Array, Array, Array]:
    """For the dates in two roles: the starts, the durations, and whether the end was taken from `end_date`."""
    roles, table = reader.roles, reader.table
    dates = table if rows is None else table.keep(rows)
    if end not in roles:  # no claim has a date
        dates = replace(dates, names=[*dates.names, ""], columns=[*dates.columns, dates.emptied([0]).columns[0]])
    found = spells(dates, roles[start], roles.get(end, len(table.names)), None, None, reader.options)
    if rows is None:
        table.origin, reader.is_after_end = dates.origin, found.is_after_end
    return found.started, found.duration, found.is_open
