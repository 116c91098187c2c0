"""What the workbook reader hides as a blank: errors, formulas that were never calculated, and merged cells.

A blank can mean an open end or a survivor, so these are looked for in the workbook's own XML.
"""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ... import limits
from ..cells.cell import Unreadable

type Place = tuple[int, int]  # the line, from 1, and the position in it, from 0

_UNCALCULATED = Unreadable(
    "is a formula with no stored value. Open the workbook in a spreadsheet program, recalculate it and save it."
)
_ODS_ERROR = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")


@dataclass
class Flaws:
    """The unreadable cells and the merged cells of one sheet."""

    cells: dict[Place, Unreadable] = field(default_factory=dict)
    merges: dict[Place, Place] = field(default_factory=dict)  # a covered cell, to the one that holds the value

    def merge(self, first: Place, last: Place, height: int, width: int) -> None:
        """Record a merged range, as far as it lies inside the sheet's used rows and columns."""
        lines, positions = range(first[0], min(last[0], height) + 1), range(first[1], min(last[1] + 1, width))
        limits.check("merged cells", len(self.merges) + len(lines) * len(positions), limits.ROWS)
        self.merges |= {(line, j): first for line in lines for j in positions if (line, j) != first}


def _error(code: str) -> Unreadable:
    return Unreadable(f"is the error {code[:20]}. Correct it; or if the row is not data, give skip_lines=.")


def inspect(archive: zipfile.ZipFile) -> dict[str, Flaws] | None:
    """Each sheet's flaws, or None for a binary workbook. Refuse one that would unpack past the limits."""
    limits.check("bytes in the unpacked workbook", sum(i.file_size for i in archive.infolist()), limits.FILE_BYTES)
    if "content.xml" in archive.namelist():
        return _open_document(archive.read("content.xml"))
    return _excel(archive) if "xl/workbook.xml" in archive.namelist() else None


def _local(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    """An element's attributes, by name without namespace. Of two that share a name, the later is the more specific."""
    return {key.rpartition("}")[2]: value for key, value in element.items()}


def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(letters[-4:]))) - 1


def _place(reference: str) -> Place:
    match = re.fullmatch(r"\$?([A-Z]+)\$?(\d{1,12})", reference)
    if match is None:
        raise ElementTree.ParseError(f"{reference[:20]!r} is not a cell reference")
    return int(match[2]), _column(match[1])


def _excel(archive: zipfile.ZipFile) -> dict[str, Flaws]:
    book, links = (ElementTree.fromstring(archive.read(f"xl/{n}")) for n in ("workbook.xml", "_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "").lstrip("/").removeprefix("xl/") for link in links}
    settings = [_attributes(element) for element in book.iter() if _local(element) == "calcPr"]
    awaits_calculation = any(setting.get("fullCalcOnLoad") in ("1", "true") for setting in settings)
    sheets = (_attributes(element) for element in book.iter() if _local(element) == "sheet")
    return {tab["name"]: _excel_sheet(archive.read(f"xl/{targets[tab['id']]}"), awaits_calculation) for tab in sheets}


def _excel_sheet(xml: bytes, awaits_calculation: bool) -> Flaws:
    # A sheet is loaded as a full rectangle, however few of its cells are used.
    letters = set(re.findall(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)', xml))
    width = 1 + max((_column(column.decode()) for column in letters), default=limits.COLUMNS)
    height = max(map(int, re.findall(rb'<(?:\w+:)?row [^>]*?\br="(\d{1,12})"', xml)), default=0)
    limits.check(
        "cells in a sheet's used range",
        width * height * bool(letters),
        limits.EXPANDED,
        "Delete any cells far outside the table.",
    )
    flaws = Flaws()
    for first, last in re.findall(rb'<(?:\w+:)?mergeCell ref="([$\w]+):([$\w]+)"', xml):
        flaws.merge(_place(first.decode()), _place(last.decode()), height or xml.count(b"row>"), width)
    if not re.search(rb'<(?:\w+:)?f[ />]|t="e"', xml):
        return flaws
    results = {}
    for place, cell in _excel_cells(xml):
        content = {_local(child): child.text or "" for child in cell}
        value = content.get("v")
        if cell.get("t") == "e" and ("f" in content or value != "#N/A"):  # a typed #N/A is a missing value
            flaws.cells[place] = _error(value or "")
        elif "f" in content and not value and not (value == "" and cell.get("t") == "str") and "is" not in content:
            flaws.cells[place] = _UNCALCULATED
        elif "f" in content:
            results[place] = value
    if awaits_calculation and set(results.values()) == {"0"}:  # some writers store 0 in place of each result
        flaws.cells |= dict.fromkeys(results, _UNCALCULATED)
    return flaws


def _excel_cells(xml: bytes) -> Iterator[tuple[Place, Element]]:
    line = 0
    for row in (element for element in ElementTree.fromstring(xml).iter() if _local(element) == "row"):
        line, j = _whole(row.get("r"), line + 1), -1
        for cell in row:
            j = _place(reference)[1] if (reference := cell.get("r")) else j + 1
            yield (line, j), cell


def _whole(text: str | None, default: int) -> int:
    return int(text) if text and re.fullmatch("[0-9]{1,12}", text) else default


def _open_document(xml: bytes) -> dict[str, Flaws]:
    if not re.search(rb'formula=|-spanned=|"error"', xml):
        return {}
    sheets = (element for element in ElementTree.fromstring(xml).iter() if _local(element) == "table")
    return {_attributes(sheet).get("name", ""): _open_sheet(sheet) for sheet in sheets}


def _open_sheet(sheet: Element) -> Flaws:
    flaws, line = Flaws(), 1
    for row in (element for element in sheet.iter() if _local(element) == "table-row"):
        lines, j = range(line, line + _whole(_attributes(row).get("number-rows-repeated"), 1)), 0
        for cell in row:
            attributes = _attributes(cell)
            positions = range(j, j + _whole(attributes.get("number-columns-repeated"), 1))
            if flaw := _open_flaw(cell, attributes):
                limits.check("unreadable cells", len(flaws.cells) + len(lines) * len(positions), limits.ROWS)
                flaws.cells |= {(at, k): flaw for at in lines for k in positions}
            down, across = (_whole(attributes.get(f"number-{way}-spanned"), 1) - 1 for way in ("rows", "columns"))
            if down or across:
                for at in lines[: limits.COLUMNS]:
                    flaws.merge((at, j), (at + down, j + across), limits.ROWS, limits.COLUMNS)
            j = positions.stop
        line = lines.stop
    return flaws


def _open_flaw(cell: Element, attributes: dict[str, str]) -> Unreadable | None:
    paragraphs = [child for child in cell if _local(child) == "p"]
    text = "".join(piece for paragraph in paragraphs for piece in paragraph.itertext()).strip()
    if "error" in (value for key, value in cell.items() if key.endswith("value-type")):
        return _error(text)
    if "formula" not in attributes:
        return None
    if _ODS_ERROR.fullmatch(text):
        return _error(text)
    stored = any(key == "value" or key.endswith("-value") for key in attributes)
    empty_text = attributes.get("value-type") == "string" or (paragraphs and not text)
    return None if stored or empty_text else _UNCALCULATED
