"""Columns with roles to the rows of a `LifeData`, for each of the layouts."""

from __future__ import annotations

from ..options import naming
from .reader import Reader, Rows
from .removals import with_removals
from .tallies import current_status, exact_tally, inspections
from .units import unit_rows

__all__ = ["Reader", "Rows", "read_rows"]


def read_rows(reader: Reader) -> tuple[Rows, Rows | None]:
    """The data's rows; and the same before removals are added, or None if the table counts units by time."""
    roles = reader.roles
    for role in ("unit", "weight"):
        if role in roles and roles.is_tally:
            raise reader.options.ask(
                f"A {role!r} column needs rows that each have one time and status, but this table counts failures or "
                "removals by time.",
                [naming("to read the table without it", **{role: None})],
                "Or give the table a time and a status in each row.",
            )
    if "found_failed" in roles:
        return current_status(reader), None
    if "failures" in roles or "failed_so_far" in roles:
        return inspections(reader), None
    if "at_risk" in roles or "survivors" in roles:
        return exact_tally(reader), None
    rows = unit_rows(reader)
    return with_removals(reader, rows) if roles.removal_roles else rows, rows
