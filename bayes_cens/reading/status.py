"""Status cells to what happened to each unit."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import Array
from .._labels import label_of
from ..errors import DataError, listed
from .names import plain
from .numbers import LEFT, RIGHT, as_floats, is_blank
from .options import Options
from .table import Table

FAILED = 0
_MEANINGS = {"failed": FAILED, "censored": RIGHT, "left": LEFT}
_WORDS = {
    FAILED: "f|fail|failed|failure|dead|died|death|deceased|event|exact|broken|uncensored",
    RIGHT: "s|c|susp|suspend|suspended|suspension|censor|censored|right|right censored|alive|living|survived|survivor|"
    "running|working|removed|withdrawn|unfailed|not failed|pass|passed|ok|runout|run out",
    LEFT: "left|left censored",
}
_BY_WORD = {word: meaning for meaning, words in _WORDS.items() for word in words.split("|")}
_TRUTH = dict.fromkeys(("1", "true", "t", "yes", "y"), True) | dict.fromkeys(("0", "false", "no", "n"), False)


def _code(cell: Any) -> str:
    text = label_of(cell).strip().casefold()
    if re.fullmatch(r"[-+]?[0-9]{1,9}([.,]0{1,20})?(e[-+]?0+)?", text) and not re.fullmatch(r"[1-9]+,000", text):
        return str(int(float(text.replace(",", "."))))
    return re.sub(r"(?<=.)[-_\s]+", " ", text)


def looks_like_status(column: pd.Series) -> bool:
    """Whether an unrecognised column might be the status."""
    codes = {_code(cell) for cell in column.iloc[:1000].tolist()}
    telling = {code for code in codes & _BY_WORD.keys() if len(code) > 2}
    return len(codes) > 1 and bool(codes <= _TRUTH.keys() | _BY_WORD.keys() or (telling and len(codes) <= 10))


def _legend(name: str) -> dict[str, int]:
    """The codes that a name explains, as in "Status (1 = suspended)". Of 0 and 1, one implies the other."""
    pairs = re.findall(r"(-?\w+)\s*[=:]\s*([^\W\d_]+(?:[ -]censored| failed)?)", name[:200])
    pairs += [pair[::-1] for pair in re.findall(r"([^\W\d_]{2,})\s*[=:]\s*(-?\d+)\b(?!\s*[=:])", name[:200])]
    legend = {_code(code): _BY_WORD[_code(word)] for code, word in pairs if _code(word) in _BY_WORD}
    for code, other in ("01", "10"):
        if legend.get(code) in (FAILED, RIGHT):
            legend.setdefault(other, RIGHT if legend[code] == FAILED else FAILED)
    return legend


def read_status(table: Table, j: int, role: str, options: Options) -> Array:
    """FAILED, RIGHT or LEFT for each row. `role` is "status", "censored" or the two-faced "censor"."""
    column, name = table.columns[j], table.names[j]
    legend = _legend(name)
    if column.dtype.kind in "fiub" and options.status is None and role != "censor" and not legend:
        values = as_floats(column)
        if np.all((values == 0) | (values == 1)):
            return np.where(values == (role == "status"), FAILED, RIGHT)
    index, distinct = pd.factorize(
        column.map(lambda cell: "" if is_blank(cell) and cell not in (options.status or ()) else _code(cell))
    )
    codes = list(distinct)

    def where(code: str) -> str:
        return table.row_name(int(np.argmax(index == codes.index(code))))

    if options.status is not None:
        known = {_code(code): _MEANINGS[meaning] for code, meaning in options.status.items()}
    else:
        truth = _TRUTH | ({"f": False} if "t" in codes else {})
        known = _BY_WORD | {code: FAILED if yes == (role == "status") else RIGHT for code, yes in truth.items()}
        known |= legend
        numeric = sorted((code for code in codes if re.fullmatch(r"-?\d{1,9}", code)), key=int)
        odd = [code for code in numeric if code not in known]
        if odd and int(odd[-1]) > 2 and plain(name) not in ("status", "state", "event", "delta"):
            raise DataError(
                f"{where(odd[-1])}: {name} is {odd[-1]}, so the column is ambiguous. If the table counts units at "
                "inspections, give columns={'failures': ..., 'removed': ...}. If these are codes, say what each means "
                "with status=."
            )
        if odd or (role == "censor" and set(codes) & set(truth) - set(legend)):
            example = dict(
                zip(
                    numeric or codes,
                    ("censored", "failed") if len(numeric) < 3 else ("left", "failed", "censored"),
                    strict=False,
                )
            )
            raise DataError(
                f"{where(odd[0] if odd else codes[0])}: "
                f"the status column {name!r} is coded {'/'.join((numeric or codes)[:6])}, which is "
                f"ambiguous: packages differ on which code means failed. Say what each means, as in status={example}."
            )
    for code in codes:
        if code not in known:
            problem = f"is {code[:40]!r}, which is not a known status" if code else "is missing"
            choices = (
                listed(known)
                if options.status is not None
                else "1/0, true/false, yes/no, F/S, failed/suspended, dead/alive"
            )
            raise DataError(
                f"{where(code)}: {name} {problem}. Use {choices}; or map each code to 'failed', "
                "'censored' or 'left' with status=."
            )
    return np.array([known[code] for code in codes])[index]
