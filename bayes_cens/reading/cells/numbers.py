"""Cells to numbers, under one decimal convention for the whole table."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._util.arguments import Array
from ..._util.export import unguard
from ..._util.labels import label_of
from ...errors import DataError
from ..names import is_continental, unit_of
from ..options import SECONDS, Choice, Options
from ..table import Table
from ..values import Values
from .cell import as_floats, is_blank, number_in, spelled, spelled_alike, split_mark
from .status import meaning_of

_FIRST_ROWS = 20  # that usually show the decimal mark


class Numbers:
    """Reads a table's numeric columns. The decimal mark is inferred from the columns `measured` and `counted`."""

    def __init__(self, table: Table, options: Options, measured: Sequence[int], counted: Sequence[int]):
        self.table, self.options = table, options
        self.decimal = options.decimal or self._convention(measured, counted)
        stated = (unit for j in measured if (unit := unit_of(table.names[j])) in SECONDS)
        self.unit = options.time_unit or next(stated, None) or "days"

    def _convention(self, measured: Sequence[int], counted: Sequence[int]) -> str | None:
        """The decimal mark; None if no cell shows it and none depends on it."""
        proof: dict[str, str] = {}
        doubts = []
        for j in (*measured, *counted):
            values = self.table.values[j]
            if values.column.dtype.kind != "O":
                continue
            commas = values.contains(",").any()
            for i, cell in _one_of_each_form(values, j in counted):
                if "," not in cell and "." not in cell:
                    continue
                point, comma = (number_in(split_mark(cell)[0], mark) for mark in ".,")
                if (
                    j in counted
                    and point is not None
                    and comma is not None
                    and point.is_integer() != comma.is_integer()
                ):
                    point, comma = (value if value.is_integer() and "," in cell else None for value in (point, comma))
                if (point is None) != (comma is None):
                    proof.setdefault("," if point is None else ".", f"{cell!r} in {self.table.row_name(i).lower()}")
                    if "." in proof and not commas and self.table.delimiter == ",":
                        break
                elif point != comma and ("," in cell or self._points_may_group(values)):
                    doubts.append((i, j, cell, point, comma))
        if len(proof) > 1:
            raise DataError(
                f"The table mixes decimal points ({proof['.']}) with decimal commas ({proof[',']}). Make them agree."
            )
        if doubts and not proof:
            i, j, cell, point, comma = doubts[0]
            readings = {".": point, ",": comma}
            raise self.options.ask(
                f"{self._cell(i, j)}, which is ambiguous: the mark may separate thousands or decimals.",
                [Choice(f"to read it as {value:.12g}", {"decimal": mark}) for mark, value in readings.items()],
            )
        return next(iter(proof), None)

    def _points_may_group(self, values: Values) -> bool:
        """Whether the point in 1.234 may separate thousands. It may in a semicolon file. In any other file that commas
        do not delimit, it may in a column with integers, or under a header in a language that writes decimal commas.
        """
        if self.table.delimiter in (",", None):
            return False
        return self.table.delimiter == ";" or values.has_integers or any(map(is_continental, self.table.names))

    def __call__(self, j: int) -> Array:
        """A column's numbers, with NaN for blanks."""
        values, marks = self.marked(j)
        if marks is not None:
            i = int(np.flatnonzero(marks)[0])
            raise DataError(
                f"{self._cell(i, j)}, but this column is not read as the time, so it cannot have the censoring marks "
                "+, > and <. Remove the mark; or, if the column does hold the time, name it as 'time' in columns=."
            )
        return values

    def marked(self, j: int) -> tuple[Array, Array | None]:
        """A column's numbers and, if any cell is typed like 120+ or <5, each cell's mark."""
        column = self.table.columns[j]
        if column.dtype.kind in "fiub":
            return as_floats(column), None
        values = self.table.values[j]
        rest = ~values.is_plain | values.contains("." if self.decimal == "," else ",")
        position, cells = values.part(rest).distinct_as_typed
        if any(isinstance(cell, dt.timedelta) for cell in cells):
            cells = self._in_time_unit(cells)
        parsed = np.empty((len(cells), 2))
        for k, cell in enumerate(cells):
            value, mark = self._parse(cell)
            if value is None:
                i = int(np.flatnonzero(rest)[np.argmax(position == k)])
                raise DataError(f"{self._cell(i, j)}, which is not a number.{self._advice(j, cell)}")
            parsed[k] = value, mark
        numbers, marks = values.plain.copy(), np.zeros(len(column), int)
        numbers[rest], marks[rest] = parsed[position].T
        return numbers, marks if marks.any() else None

    def _in_time_unit(self, cells: list[Any]) -> list[Any]:
        """Durations as numbers: in `time_unit`, or else in the one that the times' names state, or else in days."""
        if (note := f"durations are in {self.unit}") not in self.table.notes:
            self.table.notes.append(note)
        return [self._parse(cell)[0] if isinstance(cell, dt.timedelta) else cell for cell in cells]

    def _parse(self, cell: Any) -> tuple[float | None, int]:
        if is_blank(cell):
            return np.nan, 0
        if isinstance(cell, str):
            text, mark = split_mark(cell)
            return number_in(text, self.decimal or "."), mark
        if isinstance(cell, dt.timedelta):
            return cell / dt.timedelta(seconds=SECONDS[self.unit]), 0
        return (float(cell) if isinstance(cell, float) else number_in(str(cell), "."), 0)

    def _cell(self, i: int, j: int) -> str:
        return f"{self.table.row_name(i)}: {self.table.names[j]} is {str(self.table.columns[j].iloc[i])[:60]!r}"

    def _advice(self, j: int, cell: Any) -> str:
        if str(cell).casefold() == self.table.names[j].casefold():
            return " The header is repeated there: remove it, or leave it out with skip_lines=."
        if meaning_of([spelled(cell).removesuffix("s")]):
            return " If it is a heading for the rows below, move it to a status column."
        if self.options.decimal and any(number_in(str(cell), mark) is not None for mark in ".,"):
            return f" Is decimal={self.options.decimal!r} right?"
        if starred := re.fullmatch(r"([\d.,]+)\s*[*#†sScC]", str(cell)):
            return f" If the unit was still working then, type {starred[1]}+ instead."
        return " Correct it; or if the row is not data, leave it out with skip_lines=."

    def covariate(self, j: int) -> pd.Series:
        """An extra column: numbers if every cell plainly is one, and otherwise text."""
        column = self.table.columns[j]
        if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
            return column
        values = self.table.values[j]
        if pd.api.types.infer_dtype(column) != "string":
            values = Values(column.map(lambda cell: cell if np.isscalar(cell) or cell is None else str(cell)))
        rest = ~values.is_plain
        if self.decimal:
            rest |= values.contains("." if self.decimal == "," else ",")
        elif self.table.delimiter == ";" or values.contains(",").any():
            rest |= values.may_be_grouped
        position, cells = values.part(rest).distinct
        parsed = []
        for cell in cells:
            value, mark = self._parse(cell)
            if isinstance(cell, str) and self.decimal is None:  # this column alone shows the convention
                point, comma = (number_in(split_mark(cell)[0], form) for form in ".,")
                doubtful = (
                    comma is not None
                    and point is not None
                    and point != comma
                    and ("," in cell or self.table.delimiter == ";")
                )
                value = None if doubtful else comma if value is None else value
            if value is None or mark:
                return _as_labels(values)
            parsed.append(value)
        numbers = values.plain.copy()
        numbers[rest] = np.array(parsed)[position]
        return pd.Series(numbers)


def _as_labels(values: Values) -> pd.Series:
    """A column as text, with None for an empty cell."""
    position, cells = values.distinct
    texts = (cell if type(cell) is str else "" if pd.isna(cell) else label_of(cell) for cell in cells)
    labels = spelled_alike(unguard(text).strip() for text in texts)
    return pd.Series(np.array([label or None for label in labels], object)[position], dtype=object)


def _one_of_each_form(values: Values, is_count: bool) -> Iterator[tuple[int, str]]:
    """The row and the text of the first cell of each form. Cells of one form say the same of the decimal mark.

    Plain numbers share a few forms. Any other text is a form of its own, as is a count, whose value matters too.
    """
    # If the first rows settle the mark, the caller stops there, and the forms are never computed.
    yield from ((i, cell) for i, cell in enumerate(values.column.array[:_FIRST_ROWS].tolist()) if isinstance(cell, str))
    if len(values.column) <= _FIRST_ROWS:
        return
    if is_count:
        form = values.distinct[0]
    else:
        form = -1 - values.contains(".") - 2 * values.contains(",") - 4 * values.may_be_grouped
        form[~values.is_plain] = values.not_plain.distinct[0]
    rows = pd.Series(form)[_FIRST_ROWS:].drop_duplicates().index
    cells = zip(rows.tolist(), values.column.iloc[rows].tolist(), strict=True)
    yield from ((i, cell) for i, cell in cells if isinstance(cell, str))
