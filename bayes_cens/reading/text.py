"""Delimited or space-separated text to a table."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from .. import limits
from ..errors import DataError
from .decoding import decode
from .options import Options
from .table import HEADER_SEARCH, Row, Table, filled, find_header, from_rows

_WIDE = "  "  # columns lined up with runs of spaces, where a single space may fall inside a cell
_TOKENS = {
    " ": re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^ \t]+(?: [(\[][^()\[\]]*[)\]])?)'),
    _WIDE: re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^ \t]+(?: [^ \t]+)*)'),
}


def text_table(raw: bytes, options: Options) -> Table:
    text, note, doubt = decode(raw, options.encoding)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    limits.check("rows", text.count("\n"), limits.ROWS)
    declared = re.match(r'"?sep=(.)"?\n', text)
    skipped = set(options.skip_lines) | ({1} if declared else set())
    if skipped:
        text = "\n".join("" if number in skipped else line for number, line in enumerate(text.split("\n"), 1))
    delimiter = options.delimiter or (declared[1] if declared else None)
    candidates = ([_WIDE, " "] if delimiter == " " else [delimiter]) if delimiter else [";", "\t", ",", "|", _WIDE, " "]
    delimiter = max(candidates, key=lambda candidate: _fitness(text[:500_000], candidate, options))
    table = from_rows(list(_rows(text, delimiter)), options, delimiter[0])
    table.notes += filter(None, [note])
    table.doubtful_encoding = doubt
    return table


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter in _TOKENS:
        for line, content in enumerate(io.StringIO(text), 1):
            tokens = _TOKENS[delimiter].findall(content.strip())
            yield line, [(quoted.replace('""', '"') or bare).strip() for quoted, bare in tokens]
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A quote that is never closed would swallow the rows below it.
            if reader.line_num > line and any(_holds_rows(cell, delimiter, len(cells)) for cell in cells):
                raise csv.Error("a quote is opened and runs on over other rows")
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Line {line} cannot be split into cells: {error}. Check its quotes, or give skip_lines=[{line}]."
        ) from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    return any(line.count(delimiter) >= width - 1 and re.search(r"\d", line) for line in cell.split("\n")[1:])


def _fitness(text: str, delimiter: str, options: Options) -> tuple[int, float, int]:
    """How well a delimiter explains the text: roles named, share of rows of the header's width, and that width."""
    rows: list[Row] = []
    with suppress(DataError):  # judged on the rows before the fault, which is reported if this delimiter wins
        rows.extend(islice(_rows(text, delimiter), 2 * HEADER_SEARCH))
    header, score = find_header(rows, options)
    widths = [len(cells) for _, cells in rows[max(header, 0) :] if filled(cells)]
    if not widths:
        return 0, 0, 0
    width = len(options.columns) if isinstance(options.columns, Sequence) else widths[0]
    if delimiter in _TOKENS and score and widths.count(width) == 1 and re.search("[,;|]", "".join(rows[header][1])):
        return 0, 0, 0  # only the words of long names, in a file with some other delimiter
    if isinstance(options.columns, Sequence) or score:
        return score, widths.count(width) / len(widths), width
    return 0, max(widths) > 1 and widths.count(widths[-1]) > len(widths) / 2, 0
