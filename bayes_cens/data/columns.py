"""How `read` interpreted a table: the role of each column, and the doubts that fits raise as warnings."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..errors import listed

_MOST_NAMED = 40


class Doubt(NamedTuple):
    """A warning that the table may have been misread. A model that uses `column` as a covariate does not warn."""

    column: str
    message: str


@dataclass(frozen=True)
class Columns:
    """How `bayes_cens.read` took a table's columns."""

    roles: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict)
    ignored: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)  # as a row under the header states them
    time_unit: str | None = None  # of the times as they were read, after any conversion
    origin: str | None = None  # the date at which the data's `started` is 0, as ISO text

    def without(self, roles: Collection[str], doubted: Collection[str]) -> Columns:
        """A copy that forgets some roles, and the doubts about some columns."""
        kept_roles = {role: name for role, name in self.roles.items() if role not in roles}
        kept_doubts = tuple(doubt for doubt in self.doubts if doubt.column not in doubted)
        return replace(self.retimed(roles), roles=kept_roles, doubts=kept_doubts)

    def retimed(self, changed: Collection[str]) -> Columns:
        """A copy with no `time_unit` if `changed` names the times, and no `origin` if it names `started`."""
        time_unit = None if "lower" in changed or "upper" in changed else self.time_unit
        return replace(self, time_unit=time_unit, origin=None if "started" in changed else self.origin)

    def open_doubts(self, in_formula: Collection[str]) -> tuple[str, ...]:
        return tuple(doubt.message for doubt in self.doubts if doubt.column not in in_formula)

    def describe(self, in_formula: Collection[str], unused: Collection[str]) -> list[str]:
        """The printed lines that list the columns with roles, the unused columns and the ignored columns."""
        roles = {role: (name,) if isinstance(name, str) else name for role, name in self.roles.items()}
        if in_formula:
            roles["formula"] = tuple(in_formula)
        given = "; ".join(f"{role} = {listed(map(repr, dict.fromkeys(names)))}" for role, names in roles.items())
        lines = {
            "Columns": given,
            "Columns not used": listed(map(repr, unused), _MOST_NAMED),
            "Columns ignored as asked": listed(map(repr, self.ignored), _MOST_NAMED),
        }
        return [f"{title}: {content}" for title, content in lines.items() if content]
