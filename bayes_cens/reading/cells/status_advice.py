"""The ways to read status codes whose meaning is not evident. Where packages differ, each coding is offered."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ..._util.labels import label_of, natural_order
from ...errors import DataError, listed
from ..names import Strength, has_word, strength
from ..options import Choice, Options, naming
from ..table import Table
from ..values import Values
from .cell import FAILED, INTERVAL, LEFT, RIGHT, code_of
from .status import MEANING, is_flag, truth_of

type Coding = dict[str, int]

LEFT_CENSORED = "failed earlier, or below a detection limit"  # in messages
_WORD = {meaning: word for word, meaning in MEANING.items()}
_SIGNED = {"-1": LEFT, "0": FAILED, "1": RIGHT, "2": INTERVAL}  # surpyval, brms and MATLAB
_R_INTERVAL = {"0": RIGHT, "1": FAILED, "2": LEFT, "3": INTERVAL}
_MOST_OFFERED = 4  # codes that may each be the survivors'. Of more, only the lowest and the highest are offered
_INITIALS = {"e": FAILED, "f": FAILED, "r": RIGHT, "s": RIGHT, "l": LEFT, "i": INTERVAL}


def about_codes(
    table: Table, j: int, row: int, code: str, cells: Mapping[str, Any], known: Coding, options: Options, time_name: str
) -> DataError:
    """The error for the unknown `code`, first met in `row`. `cells` has each code of the column as it was typed."""
    name, values, codes = table.names[j], table.values[j], natural_order(cells)
    is_numeric = all(re.fullmatch(r"-?\d+", label) for label in codes if label)
    if not code:
        problem = f"{name} is missing."
    elif options.status is not None:
        problem = f"{name} is {str(cells[code])[:40]!r}, but status= maps only {listed(known)}."
    elif is_numeric or code in truth_of(codes):
        coded = "/".join(filter(None, codes[:6]))
        problem = (
            f"the status column {name!r} is coded {coded}, which is ambiguous: programs differ on which code means "
            "failed."
        )
        known = {}
    else:
        problem = f"{name} is {str(cells[code])[:40]!r}, which is not a known status."
    typed = {key: _as_typed(key, cells[key]) for key in codes}
    codings = _codings_with_blank(codes, known, name, time_name) if values.codes else []
    choices = [
        Choice(_when(coding, typed), {"status": {typed[key]: _WORD[coding[key]] for key in codes}})
        for coding in codings
    ]
    if options.status is None and is_numeric:
        may_count = values.whole is not None and (strength(name, "failures") or not values.small_codes)
        choices += cause_choices(table, j) if len(values.codes - {""}) > 2 and "-1" not in values.codes else []
        choices += counting_choices(table, j) if may_count and not is_flag(values) else []
    elif options.status is None and code and not is_flag(values):
        choices.append(
            naming("if it names failure modes, and survivors are blank or 'censored'", cause=table.handle(j))
        )
    if not code and values.blank.sum() == 1 and (line := table.line(row)):
        choices.insert(0, Choice("if the row is not data", {"skip_lines": [*options.skip_lines, line]}))
    general = (
        "Check what the codes mean in the source of the data: status= maps each code to 'failed', 'censored', 'left' "
        "or 'interval'."
    )
    return options.ask(f"{table.row_name(row)}: {problem}", choices, general)


def _as_typed(code: str, cell: Any) -> int | str:
    if re.fullmatch(r"-?[0-9]{1,9}", code):
        return int(code)
    return label_of(cell).strip() if code else ""


def _when(coding: Coding, typed: Mapping[str, Any]) -> str:
    def codes(meaning: int) -> str:
        return " or ".join(repr(typed[code]) if code else "a blank" for code in typed if coding[code] == meaning)

    clauses = [f"{codes(FAILED)} means failed"] if codes(FAILED) else []
    clauses += [f"{codes(LEFT)} means {LEFT_CENSORED}"] if codes(LEFT) else []
    return f"if {' and '.join(clauses) or 'none failed'}"


def _codings_with_blank(codes: tuple[str, ...], known: Coding, name: str, time_name: str) -> list[Coding]:
    filled = tuple(code for code in codes if code)
    if "" in known or len(filled) == len(codes) or len(set(filled) - known.keys()) < 2:
        return _codings(codes, known, name, time_name)
    return [coding | {"": RIGHT} for coding in _codings(filled, known, name, time_name)]


def _codings(codes: tuple[str, ...], known: Coding, name: str, time_name: str) -> list[Coding]:
    """The usual meanings of all the codes, given the meanings that are `known`."""
    settled = {code: known[code] for code in codes if code in known}
    rest = [code for code in codes if code not in known]

    def failing(*failed: str) -> Coding:
        return settled | {code: FAILED if code in failed else RIGHT for code in rest}

    tables = (_SIGNED, _SIGNED | {"0": RIGHT, "1": FAILED}) if "-1" in codes else (_R_INTERVAL, _INITIALS)
    conventions = [{code: table[code] for code in codes} for table in tables if set(codes) <= table.keys()]
    if "-1" in codes and len(codes) > 2 and conventions:
        return conventions
    if len(rest) == 1:
        found = [failing(*rest), failing()]
    else:
        found = [failing(rest[0]), failing(*rest[1:]), failing(rest[-1]), failing(rest[1])]
        found += [failing(*rest)] if RIGHT in settled.values() else []
        found += [failing()] if FAILED in settled.values() else []
    found += conventions if len(codes) > 2 or "-1" in codes or not codes[0].isdecimal() else []
    if (truth := truth_of(codes)).keys() == set(codes):
        found += [{code: pair[not yes] for code, yes in truth.items()} for pair in left_censored_flags(name, time_name)]
    elif len(rest) <= 2 and not strength(time_name, "time"):  # a measurement, with a qualifier
        found += [dict.fromkeys(codes, FAILED) | settled | {code: LEFT} for code in rest if code]
    return [coding for k, coding in enumerate(found) if coding not in found[:k]]


def left_censored_flags(name: str, time_name: str) -> list[tuple[int, int]]:
    """What true and false may mean besides failed and working: found failed at a first look, or below a limit."""
    is_a_finding = strength(name, "failures") == strength(name, "status") == Strength.WEAK  # Cracked
    if is_a_finding or has_word(time_name, "inspection"):
        return [(LEFT, RIGHT)]
    return [] if strength(time_name, "time") else [(LEFT, FAILED), (FAILED, LEFT)]


def flag_choice(values: Values, true: int, false: int) -> dict[int | str, str]:
    """The `status=` argument that gives a column's true and false cells the meanings `true` and `false`."""
    truth, cells = truth_of(values.codes), {code_of(cell): cell for cell in values.distinct[1]}
    return {_as_typed(code, cells[code]): _WORD[true if truth[code] else false] for code in sorted(truth)}


def cause_choices(table: Table, j: int) -> list[Choice]:
    """The readings of a column of whole numbers as failure modes, with one code for the survivors."""
    name, codes = table.handle(j), natural_order(table.values[j].codes)
    when = "if {} means still working, and the other codes are failure modes"
    if "0" in codes or "" in codes:
        return [naming(when.format("0" if "0" in codes else "a blank"), cause=name)]
    return [
        Choice(when.format(code), {"columns": {"cause": name}, "status": {int(code): "censored"}})
        for code in (codes if len(codes) <= _MOST_OFFERED else (codes[0], codes[-1]))
    ]


def counting_choices(table: Table, j: int) -> list[Choice]:
    """The readings of a column as numbers of failures."""
    name = table.handle(j)
    return [
        naming("if it counts the failures at exactly each time", count=name),
        naming("if it counts the failures since the previous time, and none survived", failures=name, removed=None),
    ]
