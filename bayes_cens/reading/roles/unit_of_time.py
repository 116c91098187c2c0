"""Which column gives each row's unit of time."""

from __future__ import annotations

from ...errors import listed
from ..names import may_label_units, parts, unit_in
from ..options import naming
from .cast import Roles


def settle_time_unit(roles: Roles) -> None:
    """Find the column of units of time. Its role was once called "unit", and `columns=` still takes that name."""
    if "time_unit" in roles.closed:
        return
    if "unit" in roles and _holds_units_of_time(roles):
        roles.recast(roles["unit"], "time_unit")
        roles.closed.discard("unit")
        return
    table = roles.table
    if "unit" in roles.declined:
        _doubt_unconverted_times(roles)
        return
    for j in (j for j in roles.spare if table.columns[j].dtype.kind == "O"):
        codes = table.values[j].codes - {""}
        if "time_unit" not in roles and _is_named_as_unit(roles, j) and _are_units(codes):
            roles["time_unit"] = j
        elif len(codes) == 1 and parts(table.names[j])[-1:] in (("unit",), ("units",)):  # of another column
            owners = (k for k in roles.spare if parts(table.names[k]) == parts(table.names[j])[:-1])
            table.units |= {table.label(k): next(iter(codes)) for k in owners}
            roles.explained.add(j)
        elif len(units := set(map(unit_in, codes))) > 1 and None not in units:
            problem = f"The column {table.handle(j)!r} holds several units of time: {listed(sorted(codes))}."
            choices = [naming("if it gives the unit of each time", time_unit=table.handle(j)), roles.ignoring(j)]
            if max(map(len, codes)) > 1:
                raise roles.options.ask(problem, choices)
            roles.doubt(j, problem, choices)  # D, H and S may be any kind of label


def _holds_units_of_time(roles: Roles) -> bool:
    """Whether the column given as "unit" holds words such as "hours", or one word that is no unit's label."""
    codes = set() if roles.of("unit").numbers is not None else roles.of("unit").codes - {""}
    return bool(codes) and (all(map(unit_in, codes)) or (len(codes) == 1 and not _may_be_start_stop(roles)))


def _may_be_start_stop(roles: Roles) -> bool:
    name = roles.table.names[roles["unit"]]
    if may_label_units(name) and not _is_named_as_unit(roles, roles["unit"]):  # the log of a single system
        return True
    return "entry" in roles or roles.has_dates("lower")


def _doubt_unconverted_times(roles: Roles) -> None:
    """`unit=None` rules out both meanings of the word. With start-stop rows, it may be meant for the labels only."""
    for j in roles.spare if "entry" in roles else ():
        units = set(map(unit_in, roles.table.values[j].codes - {""}))
        if len(units) > 1 and None not in units and _is_named_as_unit(roles, j):
            name = roles.table.handle(j)
            problem = f"The column {name!r} holds several units of time, but the times are not converted."
            roles.doubt(j, problem, [naming("to convert them", time_unit=name), roles.ignoring(j)])


def _is_named_as_unit(roles: Roles, j: int) -> bool:
    """Whether column j is named Unit, or has the time column's name with that word added."""
    added = set(parts(roles.table.names[j])) - set(parts(roles.name(roles.time_role)))
    return bool(roles.strength(j, "time_unit")) or added in ({"unit"}, {"units"})


def _are_units(codes: frozenset[str]) -> bool:
    """Whether these are units of measure, and not the labels of the units on test."""
    known = [code for code in codes if unit_in(code)]
    mixed_measures = len(codes) > 1 and all("/" in code for code in codes)  # mg/L and ug/L
    return mixed_measures or len(known) == len(codes) > 0 or any(len(code) > 1 for code in known)
