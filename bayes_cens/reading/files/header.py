"""Which row of a grid is the header."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..cells.cell import is_blank, is_number
from ..cells.dates import is_date
from ..names import Strength, strength, suggested, unit_in
from ..options import Options

type Row = tuple[int, list[Any]]  # the line number and the cells

_UNIT = re.compile(r"(?i:deg.*|celsius|kelvin|fahrenheit|volts?|percent)|[a-z]+[A-Z].?")
HEADER_SEARCH = 200  # rows
_NEIGHBOURS = 5  # lines on each side that show which columns hold numbers
# Scores of a row as the header. One that clearly names the times scores the number of roles that it names.
_TITLE, _ABOVE_DATA, _HINTS_AT_TIMES = 0.1, 0.25, 0.5
_HOLD_TIMES = ("time", "lower", "upper", "shipped", "failure_times")


def filled(cells: Sequence[Any]) -> list[Any]:
    return [cell for cell in cells if cell != ""]


def is_unit_row(cells: Sequence[Any]) -> bool:
    """Whether a row gives units, as "h, -, °C" or "[cycles], [MPa]" do."""
    words = [cell for cell in cells if not is_blank(cell)]
    if not words or any(map(is_number, words)):
        return False
    in_brackets = [bool(re.fullmatch(r"[(\[].*[)\]]", word)) for word in words]
    timed = [bool(unit_in(word)) for word in words]
    symbols = [len(word) <= 3 or not word.replace(" ", "").isalpha() or bool(_UNIT.fullmatch(word)) for word in words]
    return all(in_brackets) or (any(timed) and all(map(any, zip(in_brackets, timed, symbols, strict=True))))


def find_header(rows: Sequence[Row], options: Options) -> tuple[int, float]:
    """The position and score of the row that names the most roles. A tie goes to the last before any data."""
    content = [_Line.of(i, cells) for i, (_, cells) in enumerate(rows[:HEADER_SEARCH]) if filled(cells)]
    best, best_score, data_seen = None, 0.0, False
    given = _given_roles(options)
    for k, line in enumerate(content):
        is_asked_for = not data_seen and best_score < 1 and any(str(word).casefold() in given for word in line.words)
        is_under = best is not None and best_score > _TITLE and _belongs_under(line, best, data_seen)
        if (is_under and not is_asked_for) or _is_data(line, content[max(k - _NEIGHBOURS, 0) : k + 1 + _NEIGHBOURS]):
            score = 0.0
        else:
            below = next((other.words for other in content[k + 1 :] if other.has_numbers or other.has_only_dates), [])
            score = _score([uncommented(cell) for cell in line.words], below, given)
        if line.is_comment and _has_names_below(content[k + 1 :]):
            score = min(score, _TITLE)
        if score == _ABOVE_DATA and any(all(map(is_number, above.words)) for above in content[:k]):
            score = 0.0  # a row of the data with a bad cell
        follows_comment = best is not None and best.is_comment and not line.is_comment and score >= 1
        if score > best_score or (not data_seen and (score == best_score > 0 or follows_comment)):
            best, best_score, data_seen = line, score, False
        elif line.has_numbers and not line.is_comment:
            data_seen = True
    return -1 if best is None else best.position, best_score


class _Line(NamedTuple):
    position: int
    cells: Sequence[Any]
    words: list[Any]  # the filled cells
    has_numbers: bool
    has_only_dates: bool  # dates, and no numbers
    is_comment: bool

    @classmethod
    def of(cls, position: int, cells: Sequence[Any]) -> _Line:
        words = filled(cells)
        has_numbers = any(map(_is_finite_number, words))
        has_only_dates = not has_numbers and any(map(is_date, words))
        return cls(position, cells, words, has_numbers, has_only_dates, str(words[0]).startswith("#"))


def _is_finite_number(cell: Any) -> bool:
    """Whether a cell looks like a number other than INF, which may be the name of a column."""
    return is_number(cell) and str(cell).casefold() != "inf"


def is_number_or_date(cell: Any) -> bool:
    return is_number(cell) or is_date(cell)


def _is_data(line: _Line, neighbours: Sequence[_Line]) -> bool:
    """Whether a line has numbers or dates, and words only in the columns where its neighbours have none.

    A header names at least one column of numbers or dates. So in a line like this, "left" or "sales" is a label.
    """
    if line.is_comment or not (line.has_numbers or line.has_only_dates):
        return False
    worded = [j for j, cell in enumerate(line.cells) if not (is_blank(cell) or is_number_or_date(cell))]
    others = (other.cells for other in neighbours if other is not line)
    return not any(j < len(cells) and is_number_or_date(cells[j]) for cells in others for j in worded)


def _has_names_below(following: Sequence[_Line]) -> bool:
    """Whether the first line after some comments holds names. Only above data or units is a comment the header."""
    words = next((line.words for line in following if not line.is_comment), [])
    return bool(words) and not is_unit_row(words) and not any(re.search(r"(?<!\w)\d", str(word)) for word in words)


def _belongs_under(line: _Line, header: _Line, data_seen: bool) -> bool:
    """Whether a line is a header's data or its units, in which a cell such as "Left" or "h" is no name."""
    if header.has_numbers or len(line.words) > len(header.words) + 1:
        return False
    if line.has_numbers:
        return data_seen or not _heads_chart(line.words)
    return not data_seen and len(header.words) > 1 and is_unit_row(line.words)


def _heads_chart(words: Sequence[Any]) -> bool:
    """Whether a row that holds numbers may head a warranty chart, whose periods may be numbered or dated."""
    names = [word for word in words if not is_number(word)]
    return len(words) - len(names) > 1 and any(strength(name, "shipped") for name in names)


def _given_roles(options: Options) -> dict[str, str]:
    """The role of each name in `columns=`, by the name in lower case."""
    return {
        str(name).strip().casefold(): role
        for role, names in (options.given.items() if isinstance(options.columns, Mapping) else ())
        for name in (names if isinstance(names, list) else [names])
        if name is not None
    }


def _score(words: Sequence[Any], below: Sequence[Any], given: Mapping[str, str]) -> float:
    """How well a row serves as the header of the data `below` it."""
    named = [
        {given[word.casefold()]: Strength.SURE} if word.casefold() in given else suggested(word)
        for word in words
        if isinstance(word, str) and not _is_finite_number(word)
    ]
    times = {strengths[role] for strengths in named for role in _HOLD_TIMES if role in strengths}
    if len(words) == 1 < len(below):
        return _TITLE if times else 0.0
    firm = {role for strengths in named for role in strengths if strengths[role] >= Strength.CLEAR}
    if times - {Strength.LIKELY}:
        return len(firm) + (max(times) < Strength.CLEAR)
    if not below or len(named) < len(words):
        return 0.0
    if times:
        return len(firm) + _HINTS_AT_TIMES
    is_unsplit = len(words) == 1 and re.search("[,;|\t]", words[0])
    return _ABOVE_DATA if len(words) >= len(below) - 1 and not is_unsplit else 0.0


def uncommented(cell: Any) -> Any:
    return (cell.lstrip("#").strip() or cell) if isinstance(cell, str) else cell
