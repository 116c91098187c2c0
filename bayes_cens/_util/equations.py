"""Text with equations in it. Each equation is written once, as plain text, and is converted to LaTeX."""

from __future__ import annotations

import re
from collections.abc import Iterable
from html import escape
from typing import Self

_TOKEN = re.compile(
    r"(?P<number>\d+(?:\.\d+)?)e\+?(?P<exponent>-?\d+)"
    r"|(?:\^|\*\* ?)(?:(?P<power>-?[\w.]+)|\((?P<group>[^()]*)\))"
    r"|(?P<symbol> proportional to |[~*|])"
    r"|\b(?P<letter>[A-Za-z]|sum|prod)_(?P<index>[a-z]|\d+)\b"
    r"|(?P<name>(?:\d+\.)?[^\W\d](?:[\w.]*\w)?(?:\[[^\]]*\])?)(?P<space> (?!proportional to )(?=\w))?"
    r"|(?P<other>.)"
)
_SYMBOLS = {" proportional to ": r" \propto ", "~": r"\sim ", "*": r"\cdot ", "|": r"\mid "}
_COMMANDS = {"log", "exp", "max", "sum", "prod", "mu", "sigma", "Phi", "theta", "eta"}
_SPECIAL = {character: f"\\{character}" for character in "_%#&${}"}
_IN_MATHS = str.maketrans(_SPECIAL | {" ": "\\ ", "\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim "})
_IN_PROSE = str.maketrans(_SPECIAL | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"})
_PROSE = re.compile(r"((?: is [a-z ]+|, where |, and |; )+)")  # what may stand between an equation's clauses


class Equation(str):
    """An equation in plain text, with * for a product and ^ for a power. Clauses may follow after ", where "."""


def latex(equation: str) -> str:
    r"""An equation as LaTeX, for math mode.

    >>> print(latex("rate ~ Gamma(2, 1e-05 * r^-1)"))
    \mathrm{rate} \sim  \mathrm{Gamma}(2, 1 \times 10^{-5} \cdot  r^{-1})
    """
    return _TOKEN.sub(_converted, equation)


def _converted(token: re.Match[str]) -> str:
    if token["number"]:
        return rf"{token['number']} \times 10^{{{int(token['exponent'])}}}"
    if token["symbol"]:
        return _SYMBOLS[token["symbol"]]
    if power := token["power"] or token["group"]:
        return f"^{{{latex(power)}}}"
    if token["letter"]:
        return f"{_name(token['letter'])}_{{{token['index']}}}"
    if token["name"]:
        return _name(token["name"]) + ("\\ " if token["space"] else "")
    return token["other"] if token["other"] == " " else token["other"].translate(_IN_MATHS)


def _name(name: str) -> str:
    if name in _COMMANDS:
        return f"\\{name} "
    return name if len(name) == 1 and name.isalpha() else rf"\mathrm{{{name.translate(_IN_MATHS)}}}"


class Text(str):
    """A string made of prose and `Equation`s. A notebook typesets the equations.

    Attributes
    ----------
    latex
        The same text as LaTeX source.
    """

    pieces: tuple[str, ...]

    def __new__(cls, *pieces: str) -> Self:
        text = super().__new__(cls, "".join(pieces))
        text.pieces = tuple(part for piece in pieces for part in _split(piece))
        return text

    @classmethod
    def joining(cls, separator: str, texts: Iterable[str]) -> Self:
        return cls(*[piece for text in texts for piece in (separator, text)][1:])

    @property
    def latex(self) -> str:
        return "".join(f"${latex(p)}$" if isinstance(p, Equation) else p.translate(_IN_PROSE) for p in self.pieces)

    def html(self) -> str:
        """For a page with MathJax, inside an element that MathJax is told to ignore."""
        maths = r'<span class="tex2jax_process mathjax_process">\({}\)</span>'
        return "".join(maths.format(escape(latex(p))) if isinstance(p, Equation) else escape(p) for p in self.pieces)

    def _repr_html_(self) -> str:
        return f'<p class="tex2jax_ignore mathjax_ignore">{self.html()}</p>'

    def _repr_pretty_(self, printer: object, cycle: bool) -> None:
        printer.text(str(self))  # type: ignore[attr-defined]


def _split(piece: str) -> tuple[str, ...]:
    """A piece's own pieces. An equation is cut at its clauses, so that a line can break there."""
    if isinstance(piece, Equation):
        return tuple(part if k % 2 else Equation(part) for k, part in enumerate(_PROSE.split(piece)) if part)
    return piece.pieces if isinstance(piece, Text) else (piece,)


def signed_sum(terms: Iterable[tuple[float, str]], digits: int = 4) -> str:
    """A sum of coefficients times expressions, without the terms that are 0. A constant has the expression "".

    >>> signed_sum([(2.5, ""), (0, "a"), (-1, "b"), (0.25, "c")])
    '2.5 - b + 0.25 * c'
    """
    written = ""
    for coefficient, expression in terms:
        if (size := f"{abs(coefficient):.{digits}g}") != "0":
            product = expression if size == "1" and expression else " * ".join(filter(None, (size, expression)))
            written += f" {'-' if coefficient < 0 else '+'} {product}"
    return re.sub(r"^ \+ |^ (-) ", r"\1", written) or "0"
