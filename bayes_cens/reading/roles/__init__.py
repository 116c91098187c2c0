"""Give each column its role, on the evidence of its name and its values; or refuse to guess."""

from __future__ import annotations

from ..names import per_group_role
from ..options import Options
from ..table import Table
from .cast import Roles
from .counts import settle_row_count, take_exported_weight
from .outcomes import find_status, settle_outcomes
from .tallies import settle_tally
from .times import settle_times
from .tools import follow_tool
from .unit_of_time import settle_time_unit

__all__ = ["Roles", "settle_roles"]


def settle_roles(table: Table, options: Options) -> Roles:
    """The column of each role. What the user names comes first, then a known tool's names, then the evidence."""
    roles = Roles(table, options)
    follow_tool(roles)
    take_exported_weight(roles)
    find_status(roles)
    per_group = [role for j in roles.free if (role := per_group_role(table.names[j]))]
    for role in ("count", "failures", "removed", *per_group, "entry", "truncated_at"):
        roles.take(role)
    settle_times(roles)
    roles.take_group()
    if not settle_tally(roles):
        settle_row_count(roles)
    settle_outcomes(roles)
    settle_time_unit(roles)
    return roles
