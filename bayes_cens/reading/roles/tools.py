"""Recognise a table that another tool wrote, by the fixed names in vocabulary/tools.toml."""

from __future__ import annotations

from typing import Any

from ...errors import listed
from ..cells.status import STATUS_ROLES
from ..names import Strength
from ..options import naming
from ..vocabulary import tools
from .cast import PUBLIC_ROLE, TIME_ROLES, Roles


def follow_tool(roles: Roles) -> None:
    position = {name.casefold(): j for j, name in enumerate(roles.table.names)}
    for tool in tools():
        if not all(name.casefold() in position for name in tool["needs"].values()):
            continue
        wanted = {role: name.casefold() for role, name in (tool["needs"] | tool.get("may", {})).items()}
        found = {role: position[name] for role, name in wanted.items() if name in position}
        if roles.get("time", found["time"]) == found["time"] and not {"lower", "upper"} & roles.named:
            _adopt(roles, tool, found, position)
            return


def _adopt(roles: Roles, tool: dict[str, Any], found: dict[str, int], position: dict[str, int]) -> None:
    taken = {role: j for role, j in found.items() if role not in roles.closed and j in roles.free}
    roles.update(taken)
    roles.tool = tool["name"]
    roles.named |= set(taken)
    roles.closed |= {"time", "lower", "upper", "failures", *STATUS_ROLES, *found}
    roles.table.notes.append(f"the columns are read as in {tool['name']}")
    # The tool's own columns were worked out from these, or these from them.
    roles.explained |= {j for j in roles.free if roles.strength(j, *TIME_ROLES, *PUBLIC_ROLE, "status") > Strength.NONE}
    roles.explained |= {position[name] for name in tool.get("derived", ()) if name in position}
    endpoints = [position[name.casefold()] for name in tool.get("endpoint", ()) if name.casefold() in position]
    if (
        endpoints
        and not set(endpoints) & set(roles.values())
        and len(kinds := roles.table.values[endpoints[0]].distinct[1]) > 1
    ):
        name = roles.table.handle(endpoints[0])
        raise roles.options.ask(
            f"The column {name!r} shows that the rows measure several endpoints: {listed(kinds)}.",
            [naming("to fit each endpoint separately", group=name)],
            "Or keep the rows of one endpoint only.",
        )
