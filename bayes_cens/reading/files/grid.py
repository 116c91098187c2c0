"""Find the table in a grid of cells, among titles, comments and empty rows."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ... import limits
from ..._util.arguments import Array
from ..._util.display import plural
from ..._util.labels import label_of
from ...errors import DataError, listed
from ..cells.cell import TEXT, is_number
from ..options import Options
from ..table import Table
from .header import HEADER_SEARCH, Row, filled, find_header, is_number_or_date, uncommented

type Merges = Mapping[tuple[int, int], tuple[int, int]]  # a covered cell's line and position, to those of its value


class QuotedRow(list[str]):
    """The cells of a row whose first cell was typed in quotes.

    The mark is on the row and not on the cell, because pandas before 3.1 refuses a subclass of str as a date.
    """


@dataclass
class Grid:
    """Rows of stripped cells. The cells lie in one flat array, so that a column is taken without a loop over rows."""

    cells: Any  # a pandas array, row after row. Its last cell is blank, and stands in for those that a row lacks
    lines: Array  # each row's line in the file
    starts: Array  # the position of each row's first cell in `cells`
    widths: Array  # each row's number of cells, which is at least 1
    is_quoted: Array  # whether each row's first cell was typed in quotes

    @classmethod
    def of(cls, rows: Iterable[Row], dtype: Any = TEXT) -> Grid:
        flat, lines, starts, is_quoted = [], [], [0], []
        for line, cells in rows:
            flat += cells or [""]
            lines.append(line)
            starts.append(len(flat))
            is_quoted.append(isinstance(cells, QuotedRow))
        array = pd.array([*flat, ""], dtype)
        return cls(array, np.array(lines, int), np.array(starts[:-1], int), np.diff(starts), np.array(is_quoted, bool))

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | Array) -> Grid:
        return Grid(self.cells, self.lines[rows], self.starts[rows], self.widths[rows], self.is_quoted[rows])

    def __iter__(self) -> Iterator[Row]:
        edges = np.append(0, self.widths.cumsum())
        flat = self.cells.take(np.repeat(self.starts - edges[:-1], self.widths) + np.arange(edges[-1])).tolist()
        return zip(self.lines.tolist(), (flat[start:stop] for start, stop in pairwise(edges.tolist())), strict=True)

    def row(self, i: int) -> list[Any]:
        return list(self.cells[self.starts[i] : self.starts[i] + self.widths[i]])

    def column(self, j: int) -> pd.Series:
        cells = self.cells.take(np.where(j < self.widths, self.starts + j, len(self.cells) - 1))
        return pd.Series(cells, dtype=cells.dtype if cells.dtype == TEXT else object, copy=False)


def from_grid(grid: Grid, options: Options, delimiter: str | None = None, merges: Merges | None = None) -> Table:
    """The table in a whole grid. Every row that is left out is empty or gets a note."""
    n_filled = np.add.reduceat(np.asarray(grid.cells != "", bool), grid.starts, dtype=np.int32)
    if not n_filled.any():
        raise DataError("The table is empty: it has no rows of data.")
    rows = list(grid[: max(HEADER_SEARCH, int(np.argmax(n_filled > 0)) + 1)])  # those that may be the header
    header, names = _header(rows, options, delimiter, is_single_column=n_filled.max() == 1)
    limits.check("columns", len(names), limits.COLUMNS)
    above = [row for row in rows[: max(header, 0)] if filled(row[1])]
    _check_no_data(above, len(filled(names)))
    notes = [f"{plural(len(above), 'line')} above the header left out"] if above else []
    body, remarks = _body(grid, header, n_filled)
    if remarks:
        notes.append(f"comments left out: line {listed(remarks.lines.tolist())}")
    if not body:
        raise DataError("The table is empty: it has a header but no rows of data.")
    if header >= 0 and has_row_names(body, len(names), delimiter):
        names = ["", *names]
        notes.append("the first cell of each row is its name, as R writes it")
    if delimiter == " ":
        _check_common_width(body, names)
    uneven = body[body.widths != len(names)]
    short = [line for line, cells in uneven if _check_width(line, cells, names, delimiter)]
    if short:
        notes.append(f"missing cells at the end of line {listed(short)} read as blank")
    if merged := _fill_merged(body, merges or {}, names):
        notes.append(f"a merged cell's value fills the cells that it covers, in {listed(map(repr, merged))}")
    columns, lines = [body.column(j) for j in range(len(names))], body.lines
    titles = list(map(label_of, above[-1][1])) if above else []
    table = Table(names, columns, lambda i: f"Row {i + 1} (line {lines[i]})", notes, delimiter)
    table.titles, table.merged = titles, merged
    aside = [*above, *remarks[:HEADER_SEARCH]]
    table.remarks = [" , ".join(map(label_of, filled(cells))) for _, cells in aside]
    return table


def _header(
    rows: Sequence[Row], options: Options, delimiter: str | None, is_single_column: bool
) -> tuple[int, list[str]]:
    """The header's position, which is -1 if there is none, and the columns' names."""
    header, score = find_header(rows, options)
    first = next(i for i, (_, cells) in enumerate(rows) if filled(cells))
    if isinstance(options.columns, Sequence):
        if score < 1:
            header = -1 if any(map(is_number_or_date, filled(rows[first][1]))) else first
        return header, [role or "" for role in options.columns]
    is_bare_list = is_single_column and is_number(filled(rows[first][1])[0])
    if header < 0 or (score < 1 and is_bare_list):
        return -1, _nameless(rows[first][1], is_bare_list)
    names = [label_of(cell) for cell in rows[header][1]]
    if delimiter == " " and names[0] == "#":
        names = names[1:]
    return header, [uncommented(names[0]), *names[1:]]


def _check_no_data(above: Sequence[Row], width: int) -> None:
    for line, cells in above:
        if len(words := filled(cells)) >= width > 1 and all(map(is_number, words)):
            raise DataError(
                f"Line {line} looks like data, but lies above the header. Move it, or give skip_lines=[{line}]."
            )


def has_row_names(body: Grid, width: int, delimiter: str | None) -> bool:
    """Whether rows start with names, quoted or rising numbers, under a header one name too short, as R writes them."""
    if delimiter is None or not body or np.any(body.widths != width + 1):
        return False
    firsts = body.column(0).tolist()
    if len(set(firsts)) < len(firsts) or body.column(width).eq("").all():
        return False
    if body.is_quoted.all():
        return True
    # A delimiter inside a number, as in 1,5 or 1 200, also makes a row one cell too long.
    if delimiter == "," or len(body) < 2 or not all(re.fullmatch("[0-9]{1,12}", cell) for cell in firsts):
        return False
    numbers, seconds = list(map(int, firsts)), body.column(1)
    thousands = delimiter == " " and all(re.fullmatch("[0-9]{3}([.,][0-9]+)?", cell) for cell in seconds)
    counts_rows = numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] <= 1
    return (counts_rows and (len(body) > 3 or not thousands)) or (
        numbers == sorted(numbers) and not thousands and all(map(is_number, seconds))
    )


def _fill_merged(body: Grid, merges: Merges, names: Sequence[str]) -> dict[str, int]:
    """Copy each merged cell's value to the cells of data that it covers. Return a line for each such column."""
    start = dict(zip(body.lines.tolist(), body.starts.tolist(), strict=True)) if merges else {}
    merged: dict[str, int] = {}
    for (line, j), (origin, k) in sorted(merges.items()):
        if line in start and origin in start and j < len(names) and names[j] and body.cells[start[origin] + k] != "":
            body.cells[start[line] + j] = body.cells[start[origin] + k]
            merged.setdefault(names[j], line)
    return merged


def _nameless(first: Sequence[Any], is_bare_list: bool) -> list[str]:
    """The column names of a bare list of times, which needs no header. Any other table without a header is refused."""
    if is_bare_list:
        return ["time" if cell != "" else "" for cell in first]
    if any(map(is_number_or_date, filled(first))):
        raise DataError(
            'The table has no header. Add one, or list what each column holds, as in columns=["time", "status"].'
        )
    raise DataError(
        f"No column of times was found under {listed((repr(str(name)[:40]) for name in filled(first)), 12)}. "
        'Name that column with columns={"time": "..."}; or if the cells are split wrongly, give delimiter=.'
    )


def _body(grid: Grid, header: int, n_filled: Array) -> tuple[Grid, Grid]:
    """The rows of data, and those of comments: rows after a #, and prose below a final empty row."""
    is_content = (n_filled > 0) & (np.arange(len(grid)) > header)
    has_hash = np.asarray(pc.starts_with(pa.array(grid.cells.astype(TEXT, copy=False)), "#"))
    is_remark = is_content & np.logical_or.reduceat(has_hash, grid.starts)
    is_remark[is_remark] = [_is_comment(filled(cells)) for _, cells in grid[is_remark]]
    rows, gaps = np.flatnonzero(is_content & ~is_remark), np.flatnonzero(n_filled == 0)
    if rows.size:
        last_data = next((i for i in rows[::-1] if not _is_prose(filled(grid.row(i)))), rows[0])
        is_remark[rows[rows > gaps[gaps > last_data].min(initial=len(grid))]] = True
    return grid[is_content & ~is_remark], grid[is_remark]


def _is_prose(words: Sequence[Any]) -> bool:
    return len(words) == 1 and bool(re.search(r"[^\W\d]{3}.*\s", str(words[0])[:200]))


def _is_comment(words: Sequence[Any]) -> bool:
    if not (isinstance(words[0], str) and words[0].startswith("#")):
        return False
    # A full row may start with a label such as #1, or with a spreadsheet's #N/A.
    return not re.match(r"#(N/A|\w+[!?]|DIV)", words[0]) and (
        len(words) == 1 or not any(map(is_number, words[1:])) or bool(re.fullmatch(r"#( .*)?", words[0]))
    )


def _check_common_width(body: Grid, names: Sequence[str]) -> None:
    widths = set(body.widths.tolist())
    if len(body) > 1 and len(widths) == 1 and (width := widths.pop()) != len(names):
        raise DataError(
            f"Every row has {plural(width, 'cell')}, but spaces split the header into {len(names)} names. Put quotes "
            'round names with spaces, or list what each column holds, as in columns=["time", None, "status"].'
        )


def _check_width(line: int, cells: Sequence[Any], names: Sequence[str], delimiter: str | None) -> bool:
    """Refuse a row whose cells cannot be matched to the header. Return whether it stops short."""
    if filled(cells[len(names) :]):
        hint = " Numbers with a comma in them need quotes, or another delimiter." if delimiter == "," else ""
        hint = " Text with a space in it needs quotes, or another delimiter." if delimiter == " " else hint
        raise DataError(
            f"Line {line} has {len(cells)} cells, but the header has {len(names)}.{hint} If it is not data, "
            f"give skip_lines=[{line}]."
        )
    short = bool(filled(names[len(cells) :]))
    if short and delimiter == " ":
        raise DataError(
            f"Line {line} has {plural(len(cells), 'cell')} for {len(names)} columns, and with spaces as the delimiter "
            "it is not clear which cell is blank. Write NA in that cell; or if the line is not data, give "
            f"skip_lines=[{line}]."
        )
    return short
