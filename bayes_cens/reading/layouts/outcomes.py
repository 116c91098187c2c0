"""Decode a status column: whether each row's units failed, or are right-, left- or interval-censored."""

from __future__ import annotations

import numpy as np

from ..._util.arguments import Array
from ..cells.cell import FAILED, as_floats, code_of, spelled
from ..cells.status import FLAGS, MEANING, STATUS_ROLES, completed, legend_of, meaning_of, stated_codes, truth_of
from ..cells.status_advice import about_codes
from ..names import Strength, strength
from ..options import Options
from ..table import Table

_KEY_ROWS = 20  # rows to search for a key to the status codes, which stands beside the first ones


def read_status(table: Table, j: int, role: str, options: Options, time_name: str) -> Array:
    """FAILED, RIGHT, LEFT or INTERVAL for each row. The times' name may suggest a coding."""
    column, name = table.columns[j], table.names[j]
    legend = legend_of(name) or (_legend_elsewhere(table, j) if options.status is None else {})
    if column.dtype.kind in "fiub" and options.status is None and role in FLAGS and not legend:
        numbers = as_floats(column)
        if ((numbers == 0) | (numbers == 1)).all():
            return np.where(numbers == 1, *FLAGS[role])
    position, cells = table.values[j].distinct
    mapped = {spelled(code) for code in options.status or ()}
    codes = [spelled(cell) if spelled(cell) in mapped else code_of(cell) for cell in cells]
    if options.status is None:
        known = _known(set(codes), name, role) | legend
    else:
        known = {spelled(code): MEANING[meaning] for code, meaning in options.status.items()}
    for k, code in enumerate(codes):
        if code not in known:
            row, typed = int(np.argmax(position == k)), dict(zip(codes, cells, strict=True))
            raise about_codes(table, j, row, code, typed, known, options, time_name)
    return np.array([known[code] for code in codes])[position]


def _legend_elsewhere(table: Table, j: int) -> dict[str, int]:
    """Codes that are explained under the name, in a title or a footer, or in a key beside the table."""
    texts = list(table.remarks)
    for k, column in enumerate(table.columns):
        if k != j and column.dtype.kind == "O":
            texts += [cell for cell in column.iloc[:_KEY_ROWS] if isinstance(cell, str) and "=" in cell]
    legend = stated_codes(table.units.get(table.label(j), ""), in_name=True)
    for text in texts:
        legend = stated_codes(text) | legend
    codes = table.values[j].codes - meaning_of(table.values[j].codes).keys() if legend else set()  # words need no key
    legend = {code: meaning for code, meaning in completed(legend).items() if code in codes}
    if legend:
        table.notes.append(f"the codes of {table.label(j)!r} are read according to the legend in the file")
    return legend


def _known(codes: set[str], name: str, role: str) -> dict[str, int]:
    """The meaning of each code that is clear from the codes themselves and the column's role."""
    known, truth = meaning_of(codes), truth_of(codes)
    if codes == {"s", "n"} and strength(name, *STATUS_ROLES) == Strength.SURE:
        return {}  # sí and no, or suspended and something else
    if codes == {"c", "s"} or (codes == {"s"} and strength(name, *STATUS_ROLES) < Strength.SURE):
        return {}  # complete and suspended; or sí alone
    if role == "cnsr":  # each reason for censoring has its own positive number
        truth |= {code: True for code in codes if code.isdecimal() and code != "0"}
    if role in ("censor", "censored") and "none" in codes:
        known["none"] = FAILED
    if role in FLAGS:
        known |= {code: FLAGS[role][not yes] for code, yes in truth.items()}
    return known
