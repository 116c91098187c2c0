"""What every layout needs: a role's times, counts or labels."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ..._util import labels as _labels
from ..._util.arguments import Array
from ..._util.export import unguard
from ...data.checks import refuse, whole_counts
from ...errors import DataError, listed
from ...schemes import Scheme
from ..cells.cell import as_seen, code_of, spelled_alike
from ..cells.numbers import Numbers
from ..names import PER_GROUP, may_label_units, unit_in
from ..options import SECONDS, naming
from ..roles import Roles
from ..roles.cast import COUNT_ROLES, TIME_ROLES
from ..roles.counts import weight_choices

# Units that convert into each other, with their sizes.
_SCALES: tuple[dict[str, float], ...] = (
    {**SECONDS, "milliseconds": 0.001, "months": SECONDS["years"] / 12},
    {"cycles": 1, "kilocycles": 1000},
    {"km": 1, "miles": 1.609344},
)


@dataclass
class Rows:
    """Rows of a record. `origin` gives the table row behind each, where the two are not one to one."""

    lower: Array
    upper: Array
    count: Array | None
    group: Any
    origin: Array | None = None
    scheme: Scheme | None = None

    def compact(self) -> Rows:
        """The rows in the table's order, without those of count 0 that a layout implies."""
        assert self.count is not None and self.origin is not None
        if not self.count.any():
            raise DataError("The table is empty: every count is 0.")
        kept = np.flatnonzero(self.count > 0)
        kept = kept[np.argsort(self.origin[kept], kind="stable")]
        group = None if self.group is None else pd.Series(self.group).iloc[kept]
        return Rows(self.lower[kept], self.upper[kept], self.count[kept], group, self.origin[kept], self.scheme)


class Reader:
    """Reads the columns that have roles."""

    def __init__(self, roles: Roles):
        self.roles, self.table, self.options = roles, roles.table, roles.options
        self.row_name = self.table.row_name
        self.table.check_readable(list(roles.values()))
        self.dated = roles.has_dates("lower")
        self.is_in_usage = "started" in roles or "time_in_field" in roles  # then the times are readings at claims
        self.day: float | None = None  # in the unit of the times, once they have been read from dates of whole days
        self.has_entry_dates = self.dated and roles.has_dates("entry")
        self.entry_from_dates: Array | None = None  # the ages at entry, once those dates have been read
        self.is_after_end: Array | None = None  # likewise, whether each row's last date is after `end_date`
        of_dates = ["lower", "upper", "last_seen"] if self.dated else []
        of_dates += ["entry"] if self.has_entry_dates else []
        timed = [role for role in TIME_ROLES if role in roles and role not in of_dates]
        measured = [roles[role] for role in (*timed, "weight", "usage", "time_in_field") if role in roles]
        counted = [j for role, j in roles.items() if role in COUNT_ROLES or role.startswith(PER_GROUP)]
        self.numbers = Numbers(self.table, self.options, measured, counted)
        self.table.check_same_unit([roles[role] for role in timed])

    def unit_name(self, i: int) -> str:
        """The name of the table's row i, with its unit's label if a column gives one."""
        columns = [self.roles["unit"]] if "unit" in self.roles else []
        columns += [j for j in self.roles.spare if may_label_units(self.table.names[j])]
        labels = (self.table.columns[j].iloc[i] for j in columns)
        return self.row_name(i) + next((f" (unit {_labels.label_of(label)!r})" for label in labels), "")

    def refuse(self, bad: Array, problem: str) -> None:
        refuse(bad, self.row_name, lambda i: problem)

    def check_blanks(self, role: str, blank: Array) -> None:
        """Leave a doubt if blanks are read as censoring in a file format where an error cell arrives as a blank too."""
        if self.table.hides_errors and blank.any() and role not in self.roles.named:
            self.roles.doubt(
                self.roles[role],
                "Blank cells are read as censoring, but in .xls and .xlsb files an error such as #REF! is also read "
                "as a blank.",
                [naming("if the sheet shows no such error", **{role: self.roles.name(role)})],
                "Or save the workbook as .xlsx.",
            )

    def times(self, role: str) -> Array:
        """The times in a role's column, converted to one unit, with NaN for blanks."""
        if role == "entry" and self.entry_from_dates is not None:
            return self.entry_from_dates
        return self.in_one_unit(self.numbers(self.roles[role]))

    def in_one_unit(self, times: Array) -> Array:
        return np.where(times > 0, times * self.by_unit_column[0], times) if "time_unit" in self.roles else times

    @cached_property
    def by_unit_column(self) -> tuple[Array, str | None]:
        """Each row's factor to the common unit, and that unit: `time_unit`, or else the smallest in the table."""
        values, name = self.roles.of("time_unit"), self.roles.name("time_unit")
        units = values.each(lambda cell: unit_in(code_of(cell)) or code_of(cell))
        used = sorted(set(units) - {""})
        if len(used) > 1:
            self.refuse(units == "", f"{name} is missing.")
        elif not used or self.options.time_unit is None:
            self.table.notes.append(f"times are in {listed(used) or 'no stated unit'}")
            return np.ones(len(units)), next(iter(used), None)
        wanted = [self.options.time_unit] if self.options.time_unit else []
        scale = next((sizes for sizes in _SCALES if sizes.keys() >= {*used, *wanted}), None)
        if scale is None:
            raise self.options.ask(
                f"The column {name!r} gives the times in {listed(used)}, which do not convert to one unit.",
                [naming("if the column does not give the unit of the times", ignore=[name])],
            )
        target = self.options.time_unit or min(used, key=scale.__getitem__)
        self.table.notes.append(f"times in {listed(used)} are converted to {target}")
        return np.array([scale[unit or used[0]] / scale[target] for unit in units]), target

    def counts(self, role: str) -> Array:
        j = self.roles[role]
        self.table.check_unmerged([j])
        numbers = self.numbers(j)
        try:
            return whole_counts(self.table.names[j], numbers, len(self.table), self.row_name)
        except DataError as error:
            could_be_weights = np.all(np.isfinite(numbers) & (numbers >= 0)) and np.any(numbers % 1)
            if role == "count" and could_be_weights and not self.roles.is_tally:
                raise self.options.ask(str(error), weight_choices(self.roles, j)) from None
            raise

    def group(self) -> pd.Series | None:
        if "group" not in self.roles:
            return None
        column = self.table.columns[self.roles["group"]]
        if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
            return column
        return pd.Series(self.labels("group"), dtype=object)

    def labels(self, role: str) -> Array:
        """A column's cells as text, with None for missing ones."""
        position, cells = self.roles.of(role).distinct_as_typed
        codes, distinct = pd.factorize(pd.Series(cells, dtype=object).map(_labels.label_of, na_action="ignore"))
        if role == "group":
            limits.check(
                "groups", len(distinct), limits.GROUPS, "If the column holds no groups, give columns={'group': None}."
            )
        typed = (unguard(label.strip()) for label in distinct)
        labels = spelled_alike(map(as_seen, typed) if role == "cause" else typed)  # a model names a cause by typing it
        if (
            self.table.doubtful_encoding
            and not "".join(labels).isascii()
            and (role == "group" or not self.roles.status_roles)
        ):
            raise DataError(self.table.doubtful_encoding)
        note = f"some {role} labels differ only in letter case or form, and are kept as separate labels"
        distinct_forms = {unicodedata.normalize("NFKC", label).casefold() for label in labels}
        if len(distinct_forms) < len(set(labels)) and note not in self.table.notes:
            self.table.notes.append(note)
        return np.array([*labels, None], object)[codes][position]
