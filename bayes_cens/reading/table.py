"""A table of raw cells, and what has been noticed about it."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import Doubt
from ..errors import DataError, listed, unknown
from .cells.cell import Unreadable, as_seen
from .names import unit_in, unit_of
from .values import Values

LAYOUTS = "time,status | lower,upper | time,removed | time,group,removed_<group>,... | time,failures,removed"


@dataclass
class Table:
    names: list[str]
    columns: list[pd.Series]
    row_name: Callable[[int], str]
    notes: list[str] = field(default_factory=list)
    delimiter: str | None = None  # None unless it came from text
    doubtful_encoding: str | None = None  # why non-ASCII text cannot be trusted
    titles: list[str] = field(default_factory=list)  # the row above the header
    remarks: list[str] = field(default_factory=list)  # the text of titles, comments and footers
    units: dict[str, str] = field(default_factory=dict)  # by name, from a row under the header
    merged: dict[str, int] = field(default_factory=dict)  # by name, a line that takes its value from a merged cell
    may_be_unreadable: bool = False  # whether it came from a workbook that has `Unreadable` cells
    hides_errors: bool = False  # whether it came from a format in which an error cell arrives as a blank
    doubts: list[Doubt] = field(default_factory=list)
    started: np.ndarray | None = None  # when each row's units were new, if dates or periods of shipping say
    origin: str | None = None  # the date at which `started` is 0, as ISO text, if it comes from dates
    period: str | None = None  # the unit that a warranty chart counts in, if its labels say
    # For a wide table that has been made long: the roles of the columns made for it, and of the original ones.
    was_wide: bool = False
    made: dict[str, int] = field(default_factory=dict)
    made_from: dict[str, str | tuple[str, ...]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    @cached_property
    def values(self) -> list[Values]:
        return [Values(column, "," if self.delimiter == ";" else ".") for column in self.columns]

    @property
    def filled(self) -> list[int]:
        """The columns that are not empty."""
        return [j for j, values in enumerate(self.values) if not values.empty]

    def keep(self, rows: np.ndarray) -> Table:
        index, name = np.flatnonzero(rows), self.row_name
        columns = [column.iloc[index].reset_index(drop=True) for column in self.columns]
        started = None if self.started is None else self.started[index]
        return replace(self, columns=columns, row_name=lambda i: name(int(index[i])), started=started)

    def line(self, i: int) -> int | None:
        """A row's line in its file."""
        match = re.search(r"\(line (\d+)\)$", self.row_name(i))
        return int(match[1]) if match else None

    def emptied(self, positions: Sequence[int]) -> Table:
        """The table with the columns at `positions` made blank and nameless, so that the others keep their numbers."""
        nothing = pd.Series(np.full(len(self), np.nan))
        names = ["" if j in positions else name for j, name in enumerate(self.names)]
        columns = [nothing if j in positions else column for j, column in enumerate(self.columns)]
        return replace(self, names=names, columns=columns)

    def label(self, j: int) -> str:
        """What a column is called in results: its name, unless it has none or an earlier column has the same."""
        return self.names[j] if self.names[j] and self.names[j] not in self.names[:j] else f"column {j + 1}"

    def handle(self, j: int) -> str:
        """The name that picks out column j, and no other, in `columns=`."""
        return self.names[j] if self.names[j] and self.names.count(self.names[j]) == 1 else f"column {j + 1}"

    def find_all(self, name: Any) -> list[int]:
        wanted = str(name).strip()
        found = [j for j, heading in enumerate(self.names) if heading == wanted]
        found = found or [
            j for j, heading in enumerate(self.names) if as_seen(heading).casefold() == as_seen(wanted).casefold()
        ]
        found = found or [j for j in range(len(self.names)) if wanted == f"column {j + 1}"]
        if not found:
            raise DataError(unknown("column", name, filter(None, self.names)))
        return found

    def find(self, name: Any) -> int:
        if len(found := self.find_all(name)) > 1:
            raise DataError(
                f"{len(found)} columns are named {name!r}. In columns=, call them "
                f"{listed(repr(self.handle(j)) for j in found)}; or list what each column holds, in order."
            )
        return found[0]

    def unreadable(self, j: int) -> str | None:
        """What is wrong with a column's first `Unreadable` cell, if it has one."""
        for i, cell in enumerate(self.columns[j] if self.may_be_unreadable else ()):
            if isinstance(cell, Unreadable):
                return f"{self.row_name(i)}: {self.label(j)} {cell.problem}"
        return None

    def check_same_unit(self, positions: Sequence[int]) -> None:
        """Refuse columns of times whose headers state different units."""
        timed = {unit_in(self.units.get(self.label(j), "")) or unit_of(self.names[j]): self.label(j) for j in positions}
        timed.pop(None, None)
        if len(timed) > 1:
            first, second, *_ = timed.values()
            raise DataError(f"The columns {first!r} and {second!r} are in different units. Convert one, and rename it.")

    def check_unmerged(self, positions: Sequence[int]) -> None:
        """Refuse columns of counts that take a value from a merged cell."""
        for name in (self.names[j] for j in positions if self.names[j] in self.merged):
            raise DataError(
                f"Line {self.merged[name]}: {name} is part of a merged cell, so its number could be the count for "
                "each cell that it covers, or their total. Unmerge the cell, and write a number in each part."
            )

    def check_readable(self, positions: Sequence[int]) -> None:
        for j in positions:
            if problem := self.unreadable(j):
                raise DataError(problem)
