"""The data as read so far, against which each column without a role is checked."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from ..._util.arguments import Array
from ..cells.status import STATUS_ROLES
from ..layouts import Rows
from ..names import has_word, is_covariate
from ..roles import Roles
from ..values import Values

_ENOUGH = 10_000  # rows that suffice to look for repeats


class Record:
    """What the columns with roles say of each row of the table."""

    def __init__(self, roles: Roles, rows: Rows):
        self.roles, self.table = roles, roles.table
        self.lower, self.upper = rows.lower, rows.upper
        self.units = len(rows.lower) if rows.count is None else int(rows.count.sum())
        self.has_units = "unit" in roles or roles.are_units_addressed  # then a unit on several rows is not looked for

    @cached_property
    def survived(self) -> Array:
        return np.isinf(self.upper)

    @cached_property
    def time(self) -> Array:
        """When each row's units failed, were found failed, or were last seen working."""
        return np.where(self.survived, self.lower, self.upper)

    @cached_property
    def shows_survivors(self) -> bool:
        """Whether the columns with roles say which units survived, or the user says that none did."""
        roles = self.roles
        is_stated = bool({*STATUS_ROLES, "removed"} & roles.declined or roles.status_roles or roles.removal_roles)
        all_truncated = "truncated_at" in roles and not roles.of("truncated_at").blank.any()  # so all have failed
        return is_stated or all_truncated or bool(self.survived.any())

    @cached_property
    def measurements(self) -> list[Array]:
        """The spare columns that could be readings: numbers with fractions, not named as a condition or a time."""
        found = []
        for j in self.roles.spare:
            name, values = self.table.names[j], self.table.values[j]
            is_named = is_covariate(name) or has_word(name, "estimate") or self.roles.strength(j, "time")
            if not is_named and values.whole is None and values.numbers is not None:
                found.append(values.numbers)
        return found

    def repeats(self, others: Iterable[int]) -> float:
        """The share of rows that repeat an earlier one, also in the columns `others`. A table of counts has none."""
        positions = [
            *others,
            *(self.roles[role] for role in ("group", "cause", "entry", "truncated_at") if role in self.roles),
        ]
        columns = (Values(self.table.columns[j].iloc[:_ENOUGH]).distinct[0] for j in positions)
        keys = [self.lower[:_ENOUGH], self.upper[:_ENOUGH], *columns]
        return float(pd.DataFrame(dict(enumerate(keys))).duplicated().mean())
