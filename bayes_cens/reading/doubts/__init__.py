"""Check the spare columns, which have no role, for any that could change the meaning of the table.

If the table can hardly be right without such a column, the table is refused. If the column may be a covariate, it
leaves a doubt: a warning from any model that does not use the column. A plain covariate passes in silence.
"""

from __future__ import annotations

from collections.abc import Sequence

from ..layouts import Rows
from ..roles import Roles
from . import counts, outcomes, repeats, times
from .record import Record

# Each takes a record and a column, and says whether it has left a doubt. A column gets one at most.
_CHECKS = (
    counts.as_weight,
    counts.as_count,
    counts.as_mistyped_count,
    times.as_time,
    outcomes.as_status,
    counts.as_running_count,
    repeats.as_repeated_label,
)


def account_for_spare(roles: Roles, rows: Rows | None) -> None:
    """Check each column that has no role. `rows` match the table's rows; None if the table counts units by time."""
    columns = [j for j in roles.spare if j not in roles.explained]
    for j in columns:
        _note_unreadable(roles, j)
    if isinstance(roles.options.columns, Sequence):  # the user has given each column its role, or none
        return
    if rows is None:
        for j in columns:
            counts.check_beside_tally(roles, j)
        return
    record = Record(roles, rows)
    if not record.shows_survivors:
        counts.refuse_uncounted_survivors(roles, columns)
        outcomes.refuse_unread_status(record, columns)
    of_units = repeats.find_repeated_units(record, columns)
    for j in (j for j in columns if j not in of_units):
        any(check(record, j) for check in _CHECKS)
    counts.check_group(record)
    if not roles.table.doubts:
        outcomes.check_ties_at_end(record)


def _note_unreadable(roles: Roles, j: int) -> None:
    if problem := roles.table.unreadable(j):
        roles.table.notes.append(f"cells of {roles.table.label(j)!r} that hold no value are read as blank")
        if roles.table.values[j].blank.all():  # there is no telling what the column is
            roles.doubt(j, problem, [roles.ignoring(j)])
