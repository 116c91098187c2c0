"""`Roles`: the roles assigned so far, and the columns that have none yet."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..._util.arguments import Array
from ...data.columns import Doubt
from ...errors import DataError
from ..cells.dates import holds_dates
from ..cells.status import STATUS_ROLES, could_be_status
from ..names import PER_GROUP, Strength, plain, strength, suggested
from ..options import Choice, Options, naming
from ..table import Table
from ..values import Values
from ..vocabulary import words

COUNT_ROLES = (
    *("count", "removed", "failures", "failed_so_far", "at_risk", "survivors"),
    *("found_failed", "found_working", "inspected"),
)
TIME_ROLES = ("time", "lower", "upper", "last_inspected", "last_seen", "entry", "truncated_at")
# The kinds of status column are told apart by their names, but `columns=` and results know only two.
PUBLIC_ROLE = {"censor": "status", "detect": "status", "cnsr": "censored", "nondetect": "censored"}


class Roles(dict[str, int]):
    """The position of each role's column."""

    def __init__(self, table: Table, options: Options):
        given = {role: name for role, name in options.given.items() if role not in ("ignore", *table.made_from)}
        if misplaced := [role for role, name in given.items() if isinstance(name, list)]:
            raise DataError(f"columns= lists several columns for {misplaced[0]!r}, but this table can have only one.")
        super().__init__({role: table.find(name) for role, name in given.items() if name is not None} | table.made)
        if len(set(self.values())) < len(self):
            raise DataError("columns= names the same column twice. A column can have only one use.")
        self.table, self.options = table, options
        self.named = set(self)  # the roles that need no evidence
        self.declined = {role for role, name in given.items() if name is None}
        self.closed = self.named | self.declined  # the roles that are not looked for
        if self.closed & {"status", "censored"}:
            self.closed |= set(STATUS_ROLES)
        if "time" in self or {"lower", "upper"} <= set(self):
            self.closed |= {"time", "lower", "upper"}
        self.explained: set[int] = set()  # free columns that need no further check
        self.are_units_addressed = False  # whether the unit role has been offered for dated rows, or declined
        self.tool: str | None = None
        self._suggested = {role for name in table.names for role in suggested(name)}
        self._filled = [
            j for j in range(len(table.names)) if j in self.values() or table.names[j] or not table.values[j].empty
        ]

    @property
    def free(self) -> list[int]:
        """The columns without a role, apart from those with neither a name nor a value."""
        taken = set(self.values())
        return [j for j in self._filled if j not in taken]

    @property
    def spare(self) -> list[int]:
        """The free columns that hold something."""
        return [j for j in self.free if not self.table.values[j].empty]

    @property
    def status_roles(self) -> list[str]:
        return [role for role in STATUS_ROLES if role in self]

    @property
    def removal_roles(self) -> list[str]:
        return [role for role in self if role == "removed" or role.startswith(PER_GROUP)]

    @property
    def time_role(self) -> str:
        """The role of the column that holds each row's time, or the end of its interval."""
        return "time" if "time" in self else "upper"

    @property
    def is_tally(self) -> bool:
        """Whether the rows count failures or removals by time, so that a row may hold units with different outcomes."""
        return bool(self.removal_roles) or any(role in self for role in COUNT_ROLES if role != "count")

    def has_dates(self, role: str) -> bool:
        return role in self and holds_dates(self.table.columns[self[role]])

    def name(self, role: str) -> str:
        """The role's column, as `columns=` would name it."""
        return self.table.handle(self[role])

    def of(self, role: str) -> Values:
        return self.table.values[self[role]]

    def strength(self, j: int, *roles: str) -> Strength:
        return strength(self.table.names[j], *roles)

    def candidates(self, role: str, firmness: Strength) -> list[int]:
        """The free columns whose names point to `role` with exactly this `firmness`, and whose values fit it."""
        return [j for j in self.free if self.strength(j, role) == firmness and self.fits(role, j)]

    def fits(self, role: str, j: int) -> bool:
        values = self.table.values[j]
        if role in STATUS_ROLES:
            return could_be_status(values)
        if role in COUNT_ROLES or role.startswith(PER_GROUP):
            return values.nearly_whole
        if role in ("lower", "upper", "last_seen") and holds_dates(values.column):
            return True
        return values.numbers is not None if role in TIME_ROLES else not values.empty

    def take(self, role: str, weakest: Strength = Strength.CLEAR) -> bool:
        """Give a role to the column that names it, if there is one. Return whether the role is filled."""
        if role in self or role in self.closed:
            return role in self
        if role not in self._suggested:
            return False
        found = [j for j in self.free if self.strength(j, role) == Strength.SURE]
        if len(found) > 1:
            found = self.candidates(role, Strength.SURE) or found  # a lone one is read, so that its bad cell is named
        if not found and weakest <= Strength.CLEAR:
            found = self.candidates(role, Strength.CLEAR)
        if len(found) > 1:
            raise self.which(role, found)
        if found:
            self[role] = found[0]
        return bool(found)

    def recast(self, j: int, role: str) -> None:
        """Give a column a role in place of the one that it had."""
        for old in [held for held in self if self[held] == j]:
            del self[old]
        self[role] = j

    def take_group(self) -> None:
        """Find the group column. Groups change the model, so a translated name counts only in a translated table."""
        english = self.time_role in self.named or self.strength(self[self.time_role], self.time_role) == Strength.SURE
        self.take("group", Strength.SURE if english else Strength.CLEAR)

    def which(self, role: str, positions: Iterable[int], more: Iterable[Choice] = ()) -> DataError:
        return self.options.ask_which(PUBLIC_ROLE.get(role, role), list(map(self.table.handle, positions)), more)

    def doubt(self, j: int, problem: str, choices: Iterable[Choice], otherwise: str = "") -> None:
        """Record a doubt about column j. Reading goes on, but each model that does not use the column warns."""
        message = self.options.message(problem, choices, otherwise)
        self.table.doubts.append(Doubt(self.table.label(j), message))

    def ignoring(self, j: int) -> Choice:
        return naming("to leave it out", ignore=[self.table.handle(j)])

    def group_codes(self) -> Array:
        return self.of("group").distinct[0] if "group" in self else np.zeros(len(self.table), np.intp)

    def is_called(self, j: int, table: str, key: str) -> bool:
        """Whether a column's whole name is in a list of the vocabulary."""
        return plain(self.table.names[j]) in words(table, key)

    def account(self) -> dict[str, str | tuple[str, ...]]:
        """The roles as results show them, in the order of the columns."""
        by_column = sorted((j, role) for role, j in self.items() if role not in self.table.made)
        return {PUBLIC_ROLE.get(role, role): self.table.label(j) for j, role in by_column} | self.table.made_from
