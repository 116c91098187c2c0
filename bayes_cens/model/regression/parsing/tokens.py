"""The words and symbols of a formula's text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

_TOKEN = re.compile(
    r"""\s*(?:(?P<quoted>`[^`]+`)|(?P<text>'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")"""
    r"|(?P<word>[\w.]+)|(?P<symbol>%in%|\*\*|\S))"
)
CLOSING = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    """`kind` is "quoted" (a name in backticks), "text" (a string), "word" (a name or a number) or "symbol"."""

    kind: str
    text: str
    start: int
    end: int

    @property
    def name(self) -> str:
        return self.text.strip("`")


def tokenize(formula: str) -> list[Token]:
    found = ((str(match.lastgroup), match) for match in _TOKEN.finditer(formula.rstrip()))
    return [Token(kind, match[kind], *match.span(kind)) for kind, match in found]


def closing_index(tokens: Sequence[Token], opening: int) -> int | None:
    """The index of the bracket that closes `tokens[opening]`, or None if no bracket does."""
    depth = 0
    for index in range(opening, len(tokens)):
        depth += (tokens[index].text in CLOSING) - (tokens[index].text in CLOSING.values())
        if not depth:
            return index if tokens[index].text == CLOSING[tokens[opening].text] else None
    return None
