"""Facts about a column's values that hint at its role. Only `plain` parses numbers exactly; the rest is lenient."""

from __future__ import annotations

import datetime as dt
from contextlib import suppress
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._util.arguments import Array
from .cells.cell import LEFT, as_floats, code_of, is_blank, number_in, split_mark

MOST_CODES = 12  # a column with more distinct values is not a column of codes
_SMALL_CODES = (-1, 0, 1, 2, 3)
_SLIPS = 0.05  # the share of a column's cells that may be mistyped
_GLANCE = 200  # rows that are enough to rule something out, so that a long column is not searched in vain
_PLAIN = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"
_GROUPED = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}([eE]|$)"


class Values:
    """Facts about one column, each worked out when first asked for."""

    def __init__(self, column: pd.Series, decimal: str = "."):
        self.column, self.decimal = column, decimal
        self.numeric_type = column.dtype.kind in "fiub"

    @cached_property
    def distinct(self) -> tuple[Array, list[Any]]:
        """Each row's position in the list of distinct cells, and that list."""
        try:
            index, cells = pd.factorize(self.column, use_na_sentinel=False)
        except TypeError:  # lists or dicts
            index, cells = pd.factorize(self.column.map(str), use_na_sentinel=False)
        return index, cells.tolist()

    @cached_property
    def distinct_as_typed(self) -> tuple[Array, list[Any]]:
        """As `distinct`, but a column of mixed types lists every cell, since 1 and True would count as the same."""
        if self.column.dtype == object and pd.api.types.infer_dtype(self.column) != "string":
            return np.arange(len(self.column)), self.column.tolist()
        return self.distinct

    def part(self, rows: Array) -> Values:
        """The facts about the rows of a mask."""
        return self if rows.all() else Values(self.column.iloc[np.flatnonzero(rows)], self.decimal)

    def each(self, function: Any, kind: type = object) -> Array:
        """A function's value for each row's cell."""
        index, cells = self.distinct
        return np.array([function(cell) for cell in cells], kind)[index]

    @cached_property
    def _text(self) -> tuple[Array | slice, pa.Array]:
        """Each row's position in an Arrow array of the cells, and that array. It has "" for cells that are not text."""
        column = self.column.array
        if isinstance(column, pd.arrays.ArrowStringArray) and 2 * len(column[:_GLANCE].unique()) > _GLANCE:
            # The cells are too varied for a list of the distinct ones to save time.
            return slice(None), pa.chunked_array(pa.array(column)).combine_chunks().fill_null("")
        index, cells = self.distinct_as_typed
        texts = [cell.encode(errors="replace") if isinstance(cell, str) else b"" for cell in cells]
        return index, pa.array(texts, pa.large_string())

    def contains(self, mark: str) -> Array:
        """The cells whose text holds `mark`, a point or a comma."""
        index, text = self._text
        if not _may_contain(text, mark):
            return np.zeros(len(self.column), bool)
        return np.asarray(pc.match_substring(text, mark))[index]

    @cached_property
    def may_be_grouped(self) -> Array:
        """The cells such as 1.234, whose mark may separate thousands."""
        index, text = self._text
        return np.asarray(pc.match_substring_regex(text, _GROUPED))[index]

    @cached_property
    def has_integers(self) -> bool:
        """Whether some cell is text of digits alone."""
        others = (cell.isdigit() for cell in self.not_plain.distinct[1] if isinstance(cell, str))
        return bool(pc.any(pc.ascii_is_decimal(self._text[1])).as_py()) or any(others)

    @cached_property
    def plain(self) -> Array:
        """The numbers in plain cells, and NaN for the rest, which must be read one by one.

        A plain cell is the text of a finite number with at most one point or comma, taken here as the decimal mark.
        """
        index, text = self._text
        numbers = _floats_in(pc.replace_substring(text, ",", ".") if _may_contain(text, ",") else text)
        return np.where(np.isfinite(numbers), numbers, np.nan)[index]

    @cached_property
    def is_plain(self) -> Array:
        return np.asarray(~np.isnan(self.plain))

    @cached_property
    def has_repeats(self) -> bool:
        """Whether some cell occurs twice. Numbers that all differ are found faster by sorting than by hashing."""
        numbers = np.sort(as_floats(self.column) if self.numeric_type else self.plain)
        if np.all(numbers[1:] > numbers[:-1]):
            return False
        return len(self.distinct[1]) < len(self.column)

    @cached_property
    def not_plain(self) -> Values:
        return self.part(~self.is_plain)

    @cached_property
    def blank(self) -> Array:
        if self.column.dtype.kind != "O":
            return np.asarray(pd.isna(self.column.array))
        blank = ~self.is_plain
        blank[blank] = self.not_plain.each(is_blank, bool)
        return blank

    @cached_property
    def empty(self) -> bool:
        """Whether no cell has anything typed in it."""
        if self.numeric_type:
            return self.numbers is None
        if self.column.dtype.kind != "O":
            return bool(self.blank.all())
        return all(map(_is_empty, self.column.iloc[:1])) and all(map(_is_empty, self.distinct_as_typed[1]))

    @cached_property
    def codes(self) -> frozenset[str]:
        """The distinct codes, with "" for a blank. There are none if the cells are too varied to be codes."""
        if len(set(map(str, self.column.iloc[:_GLANCE].tolist()))) > 3 * MOST_CODES:
            return frozenset()
        codes = frozenset(map(code_of, self.distinct[1][: 10 * MOST_CODES]))
        return codes if len(codes) <= MOST_CODES else frozenset()

    @cached_property
    def numbers(self) -> Array | None:
        """The numbers, with NaN for any other cell; None unless most filled cells are numbers."""
        if self.numeric_type:
            numbers = as_floats(self.column)
            return None if np.isnan(numbers[:1]).all() and np.isnan(numbers).all() else numbers
        glance = [cell for cell in self.column.iloc[:_GLANCE].tolist() if not is_blank(cell)]
        if glance and np.isnan([self._number(cell) for cell in glance]).all():
            return None
        numbers, rest = self.plain.copy(), ~self.is_plain
        if (has_other_mark := self.contains("," if self.decimal == "." else ".")).any():
            rest |= has_other_mark & self.may_be_grouped
        numbers[rest] = self.part(rest).each(self._number, float)
        return numbers if 2 * np.sum(~np.isnan(numbers)) > np.sum(~self.blank) else None

    def _number(self, cell: Any) -> float:
        if isinstance(cell, dt.timedelta):
            return cell / dt.timedelta(days=1)
        if isinstance(cell, str):
            readings = (number_in(split_mark(cell)[0], mark) for mark in (self.decimal, ".", ","))
            return next((value for value in readings if value is not None), np.nan)
        if isinstance(cell, Number) and not isinstance(cell, float):
            return self._number(str(cell))
        return cell if isinstance(cell, float) else np.nan

    @cached_property
    def whole(self) -> Array | None:
        """The numbers if they could count units, with 0 for a blank; otherwise None."""
        if self._has_fractions(_GLANCE, beyond=0):
            return None
        return self._filled_in if self._filled_in is not None and _are_counts(self._filled_in).all() else None

    def _has_fractions(self, n_cells: int, beyond: float) -> bool:
        """Whether more than `beyond` of the first `n_cells` hold fractions. This spares a search of a long column."""
        if not self.numeric_type or self.numbers is None:
            return False
        first = self.numbers[:n_cells]
        return bool(np.count_nonzero(first > np.floor(first)) > beyond)

    @cached_property
    def nearly_whole(self) -> bool:
        """Whether the numbers could count units, but for a few that may be mistyped."""
        slips = _SLIPS * len(self.column)
        if self._has_fractions(2 + int(2 * slips), beyond=max(1, slips)):
            return False
        return self._filled_in is not None and self.are_few(~_are_counts(self._filled_in))

    def are_few(self, odd: Array) -> bool:
        """Whether the `odd` cells are few enough to be typos. The column then keeps its role, and errors name them."""
        return bool(odd.sum() <= max(1, _SLIPS * len(odd)))

    @cached_property
    def _filled_in(self) -> Array | None:
        """The numbers, with 0 for a blank, and a neighbour's in place of stray text such as "?"."""
        if self.numbers is None or self.column.dtype.kind in "bm":
            return None
        numbers = np.where(self.blank, 0, self.numbers)
        stray = np.isnan(numbers)
        return pd.Series(numbers).ffill().bfill().to_numpy() if stray.any() and self.are_few(stray) else numbers

    @cached_property
    def serial(self) -> bool:
        """Whether the column numbers the rows: in order or, in a table too long for chance, in any order."""
        if self.whole is None or len(self.whole) < 3 or np.ptp(self.whole) != len(self.whole) - 1:
            return False
        return bool(np.all(np.diff(self.whole if len(self.whole) < 6 else np.sort(self.whole)) == 1))

    @cached_property
    def small_codes(self) -> bool:
        """Whether the values are numbers of the kind that packages use for a status."""
        if self.codes <= {"", *map(str, _SMALL_CODES)}:
            return bool(self.codes - {""})
        has_text = self.numbers is not None and np.any(np.isnan(self.numbers) & ~self.blank)
        return bool(has_text and np.isin(np.asarray(self._filled_in), _SMALL_CODES).all())

    @cached_property
    def less_than(self) -> Array:
        """The cells typed like <5."""
        if self.column.dtype.kind != "O" or self.numbers is None:
            return np.zeros(len(self.column), bool)
        found = ~self.is_plain
        found[found] = self.not_plain.each(lambda cell: isinstance(cell, str) and split_mark(cell)[1] == LEFT, bool)
        return found


def _may_contain(text: pa.Array, mark: str) -> bool:
    """False only if no cell has the mark. One look at all the bytes is faster than a search of each cell."""
    return ord(mark) in np.frombuffer(text.buffers()[2] or b"", np.uint8)


def _floats_in(text: pa.Array) -> Array:
    """Each cell's number, correctly rounded as by `float`; NaN for a cell that is no number."""
    with suppress(pa.ArrowInvalid):
        text[:_GLANCE].cast(pa.float64())  # a cast that fails in most cells is slow
        return np.asarray(text.cast(pa.float64()))
    return np.asarray(pc.if_else(pc.match_substring_regex(text, _PLAIN), text, "nan").cast(pa.float64()))


def _is_empty(cell: Any) -> bool:
    return cell == "" if isinstance(cell, str) else pd.isna(cell) is True


def _are_counts(numbers: Array) -> Array:
    return np.asarray((numbers >= 0) & (numbers == np.floor(numbers)) & (numbers < np.inf))


def ordered(first: Values, second: Values) -> bool:
    """Whether two columns could be the ends of intervals. An end that is blank, 0 or -1 may be an open one."""
    if first.numbers is None or second.numbers is None:
        return False
    return not np.any((first.numbers > second.numbers) & (second.numbers > 0))
