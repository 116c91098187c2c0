"""Which column gives each row's unit of time."""

from __future__ import annotations

from ...errors import listed
from ..names import parts, unit_in
from ..options import naming
from .cast import Roles


def settle_unit(roles: Roles) -> None:
    if "unit" in roles.closed:
        return
    table = roles.table
    for j in (j for j in roles.spare if table.columns[j].dtype.kind == "O"):
        codes = table.values[j].codes - {""}
        if "unit" not in roles and _is_named_as_unit(roles, j) and _are_units(codes):
            roles["unit"] = j
        elif len(codes) == 1 and parts(table.names[j])[-1:] in (("unit",), ("units",)):  # of another column
            owners = (k for k in roles.spare if parts(table.names[k]) == parts(table.names[j])[:-1])
            table.units |= {table.label(k): next(iter(codes)) for k in owners}
            roles.explained.add(j)
        elif len(units := set(map(unit_in, codes))) > 1 and None not in units:
            problem = f"The column {table.handle(j)!r} holds several units of time: {listed(sorted(codes))}."
            choices = [naming("if they are those of the times", unit=table.handle(j)), roles.ignoring(j)]
            if max(map(len, codes)) > 1:
                raise roles.options.ask(problem, choices)
            roles.doubt(j, problem, choices)  # D, H and S may be any kind of label


def _is_named_as_unit(roles: Roles, j: int) -> bool:
    """Whether column j is named Unit, or has the time column's name with that word added."""
    added = set(parts(roles.table.names[j])) - set(parts(roles.name(roles.time_role)))
    return bool(roles.strength(j, "unit")) or added in ({"unit"}, {"units"})


def _are_units(codes: frozenset[str]) -> bool:
    """Whether these are units of measure, and not the labels of the units on test."""
    known = [code for code in codes if unit_in(code)]
    mixed_measures = len(codes) > 1 and all("/" in code for code in codes)  # mg/L and ug/L
    return mixed_measures or len(known) == len(codes) > 0 or any(len(code) > 1 for code in known)
