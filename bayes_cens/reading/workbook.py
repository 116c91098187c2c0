"""Excel and OpenDocument workbooks to a table."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from typing import Any
from xml.etree import ElementTree

from .. import limits
from ..errors import DataError, listed, unknown
from .options import Options
from .table import Row, Table, filled, find_header, from_rows

type Errors = dict[tuple[int, int], str]  # by line and column, from 1

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ERROR_CELL = re.compile(rb'<c r="([A-Z]+)(\d{1,12})"[^>]*t="e"[^>]*>(?:<f.*?(?:/>|</f>))?<v>(#[^<]*)</v>')


def workbook_table(raw: bytes, options: Options) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        errors = _inspect_archive(raw) if raw.startswith(SIGNATURES[0]) else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = book.sheet_names
        if options.sheet is not None:
            by_number = {str(number): name for number, name in enumerate(names, 1)}
            if (name := str(options.sheet)) not in names and name not in by_number:
                raise DataError(unknown("sheet", options.sheet, names))
            names = [name if name in names else by_number[name]]
        sheets = {
            name: _rows(book.get_sheet_by_name(name).to_python(skip_empty_area=False), errors.get(name, {}), options)
            for name in names
        }
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        NotImplementedError,
        RuntimeError,
        OSError,
        KeyError,
        ElementTree.ParseError,
    ) as error:
        raise DataError(f"The workbook is damaged, protected or not a workbook: {error}.") from None
    used = [name for name, rows in sheets.items() if any(filled(cells) for _, cells in rows)]
    tables = [name for name in used if find_header(sheets[name], options)[1]] or used or list(sheets)[:1]
    if len(tables) != 1:
        raise DataError(f"The sheets {listed(map(repr, tables))} could each hold the data. Choose one with sheet=.")
    table = from_rows(sheets[tables[0]], options)
    if len(book.sheet_names) > 1:
        table.notes.append(f"read from the sheet {tables[0]!r}")
    return table


def _rows(grid: list[list[Any]], errors: Errors, options: Options) -> list[Row]:
    # The workbook reader gives a blank for an error such as #REF!, and a blank can mean an open end.
    for (line, column), code in errors.items():
        if line <= len(grid) and column <= len(grid[line - 1]):
            grid[line - 1][column - 1] = code
    return [
        (line, [cell.strip() if isinstance(cell, str) else cell for cell in cells])
        for line, cells in enumerate(grid, 1)
        if line not in options.skip_lines
    ]


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters[-4:])))


def _inspect_archive(raw: bytes) -> dict[str, Errors]:
    """Refuse a workbook that would unpack past the limits, and find each sheet's error cells."""
    errors = {}
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        limits.check("bytes in the unpacked workbook", sum(i.file_size for i in archive.infolist()), limits.FILE_BYTES)
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                xml = archive.read(name)
                # A sheet is loaded as a full rectangle, however few of its cells are used.
                width = max(map(_column, set(re.findall(rb'<c r="([A-Z]+)', xml))), default=0)
                height = max(map(int, re.findall(rb'<row r="(\d{1,12})"', xml)), default=0)
                limits.check("cells in a sheet's used range", width * height, limits.EXPANDED, "Clear stray cells.")
                if found := _ERROR_CELL.findall(xml):
                    errors[_sheet_name(archive, name)] = {
                        (int(line), _column(letters)): code.decode(errors="replace") for letters, line, code in found
                    }
    return errors


def _sheet_name(archive: zipfile.ZipFile, part: str) -> str:
    links, book = (ElementTree.fromstring(archive.read(f"xl/{n}")) for n in ("_rels/workbook.xml.rels", "workbook.xml"))
    ids = {link.get("Id") for link in links if link.get("Target", "").endswith(part.removeprefix("xl/"))}
    linked = (sheet for sheet in book.iter() if any(k.endswith("}id") and v in ids for k, v in sheet.items()))
    return next((sheet.get("name", "") for sheet in linked), "")
