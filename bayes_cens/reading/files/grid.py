"""Find the table in a grid of cells, among titles, comments and empty rows."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ... import limits
from ..._util.display import plural
from ..._util.labels import label_of
from ...errors import DataError, listed
from ..cells.cell import is_number
from ..options import Options
from ..table import Table
from .header import HEADER_SEARCH, Row, filled, find_header, is_number_or_date, uncommented

type Merges = Mapping[tuple[int, int], tuple[int, int]]  # a covered cell's line and position, to those of its value


class QuotedRow(list[str]):
    """The cells of a row whose first cell was typed in quotes.

    The mark is on the row and not on the cell, because pandas before 3.1 refuses a subclass of str as a date.
    """


def from_rows(
    rows: Sequence[Row], options: Options, delimiter: str | None = None, merges: Merges | None = None
) -> Table:
    """The table in a grid of stripped cells. Every row that is left out is empty or gets a note."""
    if not any(filled(cells) for _, cells in rows):
        raise DataError("The table is empty: it has no rows of data.")
    header, names = _header(rows, options, delimiter)
    limits.check("columns", len(names), limits.COLUMNS)
    above = [row for row in rows[: max(header, 0)] if filled(row[1])]
    _check_no_data(above, len(filled(names)))
    notes = [f"{plural(len(above), 'line')} above the header left out"] if above else []
    body, remarks = _body(rows[header + 1 :], len(filled(names)))
    if remarks:
        notes.append(f"comments left out: line {listed(remarks)}")
    if not body:
        raise DataError("The table is empty: it has a header but no rows of data.")
    if header >= 0 and has_row_names(body, len(names), delimiter):
        names = ["", *names]
        notes.append("the first cell of each row is its name, as R writes it")
    if delimiter == " ":
        _check_common_width(body, names)
    short = [line for line, cells in body if len(cells) != len(names) and _check_width(line, cells, names, delimiter)]
    if short:
        notes.append(f"missing cells at the end of line {listed(short)} read as blank")
    if merged := _fill_merged(body, merges or {}, names):
        notes.append(f"a merged cell's value fills the cells that it covers, in {listed(map(repr, merged))}")
    columns = [
        pd.Series([cells[j] if j < len(cells) else "" for _, cells in body], dtype=object) for j in range(len(names))
    ]
    lines = [line for line, _ in body]
    titles = list(map(label_of, above[-1][1])) if above else []
    table = Table(names, columns, lambda i: f"Row {i + 1} (line {lines[i]})", notes, delimiter)
    table.titles, table.merged = titles, merged
    commented = set(remarks[:HEADER_SEARCH])
    aside = [*above, *(row for row in rows if row[0] in commented)]
    table.remarks = [" , ".join(map(label_of, filled(cells))) for _, cells in aside]
    return table


def _header(rows: Sequence[Row], options: Options, delimiter: str | None) -> tuple[int, list[str]]:
    """The header's position, which is -1 if there is none, and the columns' names."""
    header, score = find_header(rows, options)
    if isinstance(options.columns, Sequence):
        first = next(i for i, (_, cells) in enumerate(rows) if filled(cells))
        if score < 1:
            header = -1 if any(map(is_number_or_date, filled(rows[first][1]))) else first
        return header, [role or "" for role in options.columns]
    if header < 0 or (score < 1 and _is_bare_list(rows)):
        return -1, _nameless(rows)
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


def has_row_names(body: Sequence[Row], width: int, delimiter: str | None) -> bool:
    """Whether rows start with names, quoted or rising numbers, under a header one name too short, as R writes them."""
    if delimiter is None or not body or any(len(cells) != width + 1 for _, cells in body):
        return False
    firsts = [cells[0] for _, cells in body]
    if len(set(firsts)) < len(firsts) or not any(cells[-1] for _, cells in body):
        return False
    if all(isinstance(cells, QuotedRow) for _, cells in body):
        return True
    # A delimiter inside a number, as in 1,5 or 1 200, also makes a row one cell too long.
    if delimiter == "," or len(body) < 2 or not all(re.fullmatch("[0-9]{1,12}", cell) for cell in firsts):
        return False
    numbers = list(map(int, firsts))
    thousands = delimiter == " " and all(re.fullmatch("[0-9]{3}([.,][0-9]+)?", cells[1]) for _, cells in body)
    counts_rows = numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] <= 1
    return (counts_rows and (len(body) > 3 or not thousands)) or (
        numbers == sorted(numbers) and not thousands and all(is_number(cells[1]) for _, cells in body)
    )


def _fill_merged(body: Sequence[Row], merges: Merges, names: Sequence[str]) -> dict[str, int]:
    """Copy each merged cell's value to the cells of data that it covers. Return a line for each such column."""
    by_line = dict(body) if merges else {}
    merged: dict[str, int] = {}
    for (line, j), (origin, k) in sorted(merges.items()):
        if line in by_line and origin in by_line and j < len(names) and names[j] and by_line[origin][k] != "":
            by_line[line][j] = by_line[origin][k]
            merged.setdefault(names[j], line)
    return merged


def _is_bare_list(rows: Sequence[Row]) -> bool:
    content = [words for _, cells in rows if (words := filled(cells))]
    return is_number(content[0][0]) and all(len(words) == 1 for words in content)


def _nameless(rows: Sequence[Row]) -> list[str]:
    """The column names of a bare list of times, which needs no header. Any other table without a header is refused."""
    first = next(cells for _, cells in rows if filled(cells))
    if _is_bare_list(rows):
        return ["time" if cell != "" else "" for cell in first]
    if any(map(is_number_or_date, filled(first))):
        raise DataError(
            'The table has no header. Add one, or give the roles in order, as in columns=["time", "status"].'
        )
    raise DataError(
        f"No column of times was found under {listed((repr(str(name)[:40]) for name in filled(first)), 12)}. "
        'Name it with columns={"time": "..."}; or if the cells are not split as they should be, give delimiter=.'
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


def _check_common_width(body: Sequence[Row], names: Sequence[str]) -> None:
    widths = {len(cells) for _, cells in body}
    if len(body) > 1 and len(widths) == 1 and (width := widths.pop()) != len(names):
        raise DataError(
            f"Every row has {plural(width, 'cell')}, but spaces split the header into {len(names)} names. Put quotes "
            'round names with spaces, or give the roles in order, as in columns=["time", None, "status"].'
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
