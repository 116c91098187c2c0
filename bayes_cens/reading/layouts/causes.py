"""A column of failure modes."""

from __future__ import annotations

import numpy as np

from ..._util.arguments import Array
from ..._util.labels import natural_order
from ..cells.cell import FAILED, RIGHT, code_of, spelled
from ..cells.status import MEANING, STATUS_ROLES, mentions_survival
from ..cells.status_advice import cause_choices
from ..names import has_word
from ..options import Choice, naming
from ..vocabulary import words
from .reader import Reader, Rows


def _is_no_cause(cell: object) -> bool:
    code = code_of(cell)
    is_word = len(code) > 1 or not code.isascii()  # a lone C or S may well be a mode
    return code in ("", "0", "none") or (is_word and code in words("cells", "censored") - {"right"})


def status_by_cause(reader: Reader) -> Array:
    """Each row's status where no column gives it: a unit with no cause survived. `status=` overrules that by code."""
    values = reader.roles.of("cause")
    mapped = {spelled(code): MEANING[meaning] for code, meaning in (reader.options.status or {}).items()}
    status = values.each(lambda cell: mapped.get(spelled(cell), RIGHT if _is_no_cause(cell) else FAILED), int)
    survived = status == RIGHT
    reader.check_blanks("cause", values.blank)
    if survived.any():
        said = sorted({"a blank" if not code_of(cell) else repr(cell) for cell in values.column[survived].unique()})
        reader.table.notes.append(
            f"in the column {reader.roles.name('cause')!r}, {' or '.join(said)} means still working"
        )
    return status


def check_causes(reader: Reader, rows: Rows) -> None:
    """Where the causes are the only status, leave a doubt if a supposed failure mode may mean still working."""
    roles, cause = reader.roles, reader.labels("cause")
    if "cause" in roles.named:
        _check_for_survivor_code(reader, rows)
        return
    failed, count = np.isfinite(rows.upper), np.ones(len(cause)) if rows.count is None else rows.count
    last = rows.upper == rows.upper.max()
    for mode in sorted(set(cause[failed]) - {None}):
        ends_test = failed.all() and np.all(cause[last] == mode) and count[last].sum() > 1
        if ends_test or has_word(mode, "negation") or code_of(mode) in ("c", "s") or mentions_survival(mode):
            name = roles.name("cause")
            roles.doubt(
                roles["cause"],
                f"{mode!r} in the column {name!r} is read as a failure mode, but it may mean still working.",
                [naming("if it is a failure mode", cause=name)],
                "Otherwise leave those cells blank.",
            )
            return


def _check_for_survivor_code(reader: Reader, rows: Rows) -> None:
    """Leave a doubt if causes under a status's name show no survivor: one code, not always 0, usually marks them."""
    roles, codes = reader.roles, reader.roles.of("cause").codes
    j, are_numbers = roles["cause"], bool(codes) and all(code.isdecimal() for code in codes)
    if are_numbers and roles.strength(j, *STATUS_ROLES) and reader.options.status is None and rows.upper.max() < np.inf:
        all_failed = Choice("if all failed", {"status": {int(code): "failed" for code in natural_order(codes)}})
        problem = f"Every code in the column {roles.name('cause')!r} is read as a failure mode, so no unit survived."
        roles.doubt(j, problem, [*cause_choices(reader.table, j), all_failed])


def causes_of(reader: Reader, rows: Rows) -> Array:
    """Each row's cause, with None for survivors and where none is given."""
    cause = reader.labels("cause")
    cause[reader.roles.of("cause").blank] = None
    cause = cause if rows.origin is None else cause[rows.origin]
    cause[np.isinf(rows.upper)] = None
    return cause
