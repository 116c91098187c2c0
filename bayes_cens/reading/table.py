"""A table of raw cells, and how it is found among a file's titles, comments and empty rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._display import plural
from ..errors import DataError, listed
from .names import header_score
from .options import Options

type Row = tuple[int, list[Any]]  # the line number and the cells

HEADER_SEARCH = 200  # rows
NUMBER_LIKE = re.compile(r"[<>≤≥=\s]*[-+]?[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?\+?|[-+]?inf", re.IGNORECASE)
LAYOUTS = "time,status | lower,upper | time,removed | time,group,removed_<group>,... | time,failures,removed"


@dataclass
class Table:
    names: list[str]
    columns: list[pd.Series]
    row_name: Callable[[int], str]
    notes: list[str] = field(default_factory=list)
    delimiter: str | None = None  # None unless it came from text
    doubtful_encoding: str | None = None  # why non-ASCII text cannot be trusted

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def keep(self, rows: np.ndarray) -> Table:
        index, name = np.flatnonzero(rows), self.row_name
        columns = [column.iloc[index].reset_index(drop=True) for column in self.columns]
        return replace(self, columns=columns, row_name=lambda i: name(int(index[i])))


def is_number(cell: Any) -> bool:
    return len(cell) < 100 and bool(NUMBER_LIKE.fullmatch(cell)) if isinstance(cell, str) else True


def filled(cells: Sequence[Any]) -> list[Any]:
    return [cell for cell in cells if cell != ""]


def find_header(rows: Sequence[Row], options: Options) -> tuple[int, int]:
    """The position and score of the row that names the most roles. Of equals, the last before any data."""
    named = options.columns if isinstance(options.columns, Mapping) else {}
    best, best_score, data_seen = -1, 0, False
    for i, (_, cells) in enumerate(rows[:HEADER_SEARCH]):
        words = filled(cells)
        score = header_score([_uncomment(cell) for cell in words], named)
        if score > best_score or (score == best_score > 0 and not data_seen):
            best, best_score, data_seen = i, score, False
        elif words and any(map(is_number, words)):
            data_seen = True
    return best, best_score


def _uncomment(cell: Any) -> Any:
    return cell.lstrip("#").strip() if isinstance(cell, str) else cell


def from_rows(rows: Sequence[Row], options: Options, delimiter: str | None = None) -> Table:
    """The table in a grid of stripped cells. Every row that is left out is empty or gets a note."""
    if not any(filled(cells) for _, cells in rows):
        raise DataError("The table is empty: it has no rows of data.")
    header, notes = find_header(rows, options)[0], []
    if isinstance(options.columns, Sequence):
        names = [role or "" for role in options.columns]
        first = next(i for i, (_, cells) in enumerate(rows) if filled(cells))
        header = first if header < 0 and not any(map(is_number, filled(rows[first][1]))) else header
    elif header >= 0:
        names = [str(cell) for cell in rows[header][1]]
        names[0] = _uncomment(names[0])
        names = names[1:] if delimiter == " " and not names[0] else names
    else:
        names = _nameless(rows)
    limits.check("columns", len(names), limits.COLUMNS)
    width = len(filled(names))
    for line, cells in rows[: max(header, 0)]:
        if len(words := filled(cells)) >= width > 1 and all(map(is_number, words)):
            raise DataError(
                f"Line {line} looks like data, but lies above the header. Move it, or give skip_lines=[{line}]."
            )
    if above := [line for line, cells in rows[: max(header, 0)] if filled(cells)]:
        notes.append(f"{plural(len(above), 'line')} above the header left out")
    body, remarks = _body(rows[header + 1 :], width)
    if remarks:
        notes.append(f"comments left out: line {listed(remarks)}")
    if not body:
        raise DataError("The table is empty: it has a header but no rows of data.")
    short = [line for line, cells in body if len(cells) != len(names) and _check_width(line, cells, names, delimiter)]
    if short:
        notes.append(f"missing cells at the end of line {listed(short)} read as blank")
    columns = [
        pd.Series([cells[j] if j < len(cells) else "" for _, cells in body], dtype=object) for j in range(len(names))
    ]
    lines = [line for line, _ in body]
    return Table(names, columns, lambda i: f"Row {i + 1} (line {lines[i]})", notes, delimiter)


def _nameless(rows: Sequence[Row]) -> list[str]:
    """A bare list of times needs no header. Anything else does."""
    content = [(line, words) for line, cells in rows if (words := filled(cells))]
    line, first = content[0]
    if all(len(words) == 1 for _, words in content) and is_number(first[0]):
        return ["time" if cell != "" else "" for cell in next(cells for n, cells in rows if n == line)]
    if any(map(is_number, first)):
        raise DataError(
            'The table has no header. Add one, or give the roles in order, as in columns=["time", "status"].'
        )
    widest = max(content[:HEADER_SEARCH], key=lambda row: len(row[1]) * (not any(map(is_number, row[1]))))[1]
    raise no_time_column(widest)


def no_time_column(names: Sequence[Any]) -> DataError:
    return DataError(
        f"No column of times was found among {listed((repr(str(name)[:40]) for name in names), 12)}. Name it with "
        f'columns={{"time": "..."}}. The layouts are: {LAYOUTS}.'
    )


def _body(rows: Sequence[Row], width: int) -> tuple[list[Row], list[int]]:
    """The rows of data, and the lines of comments: those after a #, and prose below a final empty row."""
    body: list[Row] = []
    remarks: list[int] = []
    footer: list[Row] = []
    after_gap = False
    for row in rows:
        line, cells = row
        first = cells[0] if cells and cells[0] != "" else next(iter(filled(cells)), None)
        if first is None:
            after_gap = bool(body)
        elif isinstance(first, str) and first[0] == "#" and _is_comment(cells, width):
            remarks.append(line)
        elif after_gap and len(words := filled(cells)) == 1 and re.search(r"[^\W\d]{3}.*\s", str(words[0])[:200]):
            footer.append(row)
        else:
            body += [*footer, row]
            footer, after_gap = [], False
    return body, sorted(remarks + [line for line, _ in footer])


def _is_comment(cells: Sequence[Any], width: int) -> bool:
    # A full row may start with a label such as #1, or with a spreadsheet's #N/A.
    words = filled(cells)
    return not re.match(r"#(N/A|\w+[!?]|DIV)", words[0]) and (
        len(words) == 1 or not any(map(is_number, words[1:])) or bool(re.fullmatch(r"#( .*)?", words[0]))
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
            f"Line {line} has {plural(len(cells), 'cell')} for {len(names)} columns, "
            f"and spaces cannot show which is blank. Write NA there; or if it is not data, give skip_lines=[{line}]."
        )
    return short
