"""One description of a result, shown as text or as HTML."""

from __future__ import annotations

from dataclasses import dataclass, field
from html import escape
from typing import Any

import pandas as pd

from .equations import Text

_MOST_ROWS = 120


def figure(value: Any) -> str:
    """A number to five significant digits, without an exponent for everyday sizes."""
    if not isinstance(value, float):
        return str(value)
    if value != value:
        return "-"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.5g}"


def bound_name(side: str, prob: float) -> str:
    """The name of a Series of one-sided bounds, such as "lower 95% bound"."""
    return f"{side} {prob * 100:g}% bound"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def table_text(table: pd.DataFrame, most: int | None) -> str:
    index = not isinstance(table.index, pd.RangeIndex)
    return str(table.astype(object).map(figure).to_string(index=index, max_rows=most))


def table_html(table: pd.DataFrame, most: int | None = _MOST_ROWS) -> str:
    index = not isinstance(table.index, pd.RangeIndex)
    shown = table.astype(object).map(figure)
    with pd.option_context("display.max_colwidth", None):
        return str(shown.to_html(index=index, border=0, escape=True, max_rows=most))


@dataclass
class Card:
    """What a result shows: lines of text and tables in order, then any warnings."""

    parts: list[str | pd.DataFrame]
    warnings: tuple[str, ...] = field(default=())

    def text(self, most: int | None = _MOST_ROWS) -> str:
        blocks = [part if isinstance(part, str) else f"\n{table_text(part, most)}\n" for part in self.parts]
        lines = [*blocks, *(f"Warning: {message}" for message in self.warnings)]
        return "\n".join(lines).replace("\n\n\n", "\n\n").strip("\n")

    def html(self, most: int | None = _MOST_ROWS, *, typeset: bool = False) -> str:
        """With `typeset`, equations are LaTeX, for a page that has MathJax."""

        def line(text: str) -> str:
            return f"<div>{text.html() if typeset and isinstance(text, Text) else escape(text)}</div>"

        blocks = [line(part) if isinstance(part, str) else table_html(part, most) for part in self.parts]
        style = "border-left:4px solid #D55E00;padding-left:.5em;margin:.3em 0"
        blocks += [f'<div style="{style}"><b>Warning:</b> {escape(text)}</div>' for text in self.warnings]
        # The two classes stop MathJax from typesetting a label such as $x$.
        return f'<div class="bayes-cens tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


class Shown:
    """Gives `repr` and notebook HTML to a class that describes itself in `card`."""

    def card(self) -> Card:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.card().text()

    def _repr_html_(self) -> str:
        return self.card().html(typeset=True)
