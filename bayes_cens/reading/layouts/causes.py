"""A column of failure modes."""

from __future__ import annotations

import numpy as np

from ..._util.arguments import Array
from ..cells import FAILED, RIGHT, code_of
from ..names import has_word
from ..options import naming
from ..status import mentions_survival
from ..vocabulary import words
from .reader import Reader, Rows


def _is_no_cause(cell: object) -> bool:
    code = code_of(cell)
    is_word = len(code) > 1 or not code.isascii()  # a lone C or S may well be a mode
    return code in ("", "0", "none") or (is_word and code in words("cells", "censored") - {"right"})


def status_by_cause(reader: Reader) -> Array:
    """With no status column, a unit that has no cause of failure is a survivor."""
    values = reader.roles.of("cause")
    survived = values.each(_is_no_cause, bool)
    reader.check_blanks("cause", values.blank)
    if survived.any():
        said = sorted({"a blank" if not code_of(cell) else repr(cell) for cell in values.column[survived].unique()})
        reader.table.notes.append(
            f"in the column {reader.roles.name('cause')!r}, {' or '.join(said)} means still working"
        )
    return np.where(survived, RIGHT, FAILED)


def check_causes(reader: Reader, rows: Rows) -> None:
    """Where the causes are the only status, no mode may be a survivor under a name that we do not know."""
    roles, cause = reader.roles, reader.labels("cause")
    if "cause" in roles.named:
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
                "Otherwise blank those cells.",
            )
            return


def causes_of(reader: Reader, rows: Rows) -> Array:
    """Each row's cause, with None for survivors and where none is given."""
    cause = reader.labels("cause")
    cause[reader.roles.of("cause").blank] = None
    cause = cause if rows.origin is None else cause[rows.origin]
    cause[np.isinf(rows.upper)] = None
    return cause
