"""Rows that have no time: refused, or left out if the user asks."""

from __future__ import annotations

import numpy as np

from .._util.display import plural
from ..errors import DataError, listed
from .field_columns import is_named_as_usage
from .options import DROP_MISSING
from .roles import Roles
from .table import Table


def without_missing_times(roles: Roles) -> Table:
    """The table, in which every row has a time."""
    table, options = roles.table, roles.options
    if roles.is_tally:  # its rows depend on each other, so none can be left out
        options.do_not_apply("on a table that counts failures or removals by time", "missing")
        return table
    columns = [roles[role] for role in _timed_roles(roles)]
    is_missing = np.all([table.values[j].blank for j in columns], axis=0)
    if not is_missing.any():
        return table
    table.check_readable(columns)
    rows = np.flatnonzero(is_missing).tolist()
    names = " and ".join(repr(table.label(j)) for j in columns)
    both = "both columns" if "time" in roles else "both bounds"
    cause = f"{names} is blank" if len(columns) == 1 else f"{both} {names} are blank"
    if is_missing.all():
        raise DataError(f"{table.row_name(0)}: the time is missing, as {cause} in every row.")
    if options.missing is None:
        more = f" The same holds for {plural(len(rows) - 1, 'more row')}." if len(rows) > 1 else ""
        advice = (
            "But if such a unit still worked, type the age that it reached: a fit that leaves out survivors is biased."
        )
        if "time" in roles and is_named_as_usage(table.names[roles["time"]]):
            advice += " If usage is known only for the failed units, give usage_rate= and each unit's starting date."
        raise options.ask(f"{table.row_name(rows[0])}: the time is missing, as {cause}.{more}", [DROP_MISSING], advice)
    left_out = listed(table.row_name(i).lower() for i in rows)
    table.notes.append(f"{plural(len(rows), 'row')} left out as asked, where {cause}: {left_out}")
    return table.keep(~is_missing)


def _timed_roles(roles: Roles) -> list[str]:
    """The roles of which a row must fill in at least one."""
    if "time" in roles:
        return [role for role in ("time", "last_seen", "started", "time_in_field") if role in roles]
    return ["lower"] if roles.has_dates("lower") else ["lower", "upper"]
