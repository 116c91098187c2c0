"""An expression in a formula, such as `log(load / 2)`, as a tree that is checked once and then interpreted.

Formulas also arrive in study files and saved results, so their text is never run as Python. Python's parser only
finds the structure. The tree can hold nothing but columns, constants, and the operators and functions that are
listed in `functions.py`.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .... import limits
from ...._util.calls import syntax_tree
from ....errors import InputError, listed
from .functions import FUNCTIONS, Context, apply, check_arguments
from .tokens import Token

_SYMBOLS: dict[type[ast.AST], str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_SYMBOLS |= {ast.FloorDiv: "//", ast.Mod: "%", ast.USub: "unary -", ast.UAdd: "unary +"}
_SYMBOLS |= {ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^", ast.Invert: "~"}
_SYMBOLS |= {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_BACKTICKS = "A name with a dot or a space in it needs backticks, as in log(`load kN`)."
_INSTEAD_OF_R = {  # for the special terms of R's survival package
    "strata": "For a separate baseline in each stratum, read that column with columns={'group': ...}.",
    "frailty": "For a frailty, write (1 | id) and give the model effects='gamma'.",
    "cluster": "For lives that depend on one another within clusters, write a random effect, as in (1 | id).",
}


@dataclass(frozen=True)
class Column:
    name: str


@dataclass(frozen=True)
class Constant:
    value: float | str | None


@dataclass(frozen=True)
class Call:
    """A function, an operator or a list, applied to its arguments."""

    function: str
    arguments: tuple[Expression, ...]
    keywords: tuple[tuple[str, Expression], ...] = ()


type Expression = Column | Constant | Call


def parse_expression(formula: str, tokens: Sequence[Token]) -> tuple[str, Expression]:
    """The expression that these tokens of the formula spell: its label in results, and its tree."""
    source, columns = _with_placeholders(formula, tokens)
    quoted = {token.name for token in tokens if token.kind == "quoted"}
    term = formula[tokens[0].start : tokens[-1].end]
    advice = _INSTEAD_OF_R.get(term.partition("(")[0].strip(), _BACKTICKS)
    refusal = InputError(
        f"The term {term!r} may use only columns, arithmetic and {listed(sorted(FUNCTIONS), 20)}. {advice}"
    )

    def converted(node: ast.AST | None) -> Expression:
        match node:
            case ast.Name(id=name):
                column = columns.get(name, name)
                node.id = f"`{column}`" if column in quoted else column  # as the label shows it
                return Column(column)
            case ast.Constant(value=int() | float() | str() | None as value):
                return Constant(value)
            case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _SYMBOLS:
                return Call(_SYMBOLS[type(operator)], (converted(operand),))
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]) if (
                type(operator) in _SYMBOLS
            ):
                return Call(_SYMBOLS[type(operator)], (converted(left), converted(right)))
            case ast.List(elts=items):
                limits.check("values in a formula's list", len(items), limits.TERMS + 1)
                return Call("list", tuple(map(converted, items)))
            case ast.Call(func, arguments, keywords) if (function := ast.unparse(func)) in FUNCTIONS:
                names = [str(keyword.arg) for keyword in keywords]
                check_arguments(function, len(arguments), names)
                values = (converted(keyword.value) for keyword in keywords)
                return Call(function, tuple(map(converted, arguments)), tuple(zip(names, values, strict=True)))
        raise refusal

    tree = syntax_tree(source)
    expression = converted(tree)
    assert tree is not None
    return ast.unparse(tree), expression


def _with_placeholders(formula: str, tokens: Sequence[Token]) -> tuple[str, dict[str, str]]:
    """The tokens' text with a placeholder for each name that Python would refuse or alter, such as `load kN` or µ.

    Also returns the column that each placeholder stands for.
    """
    prefix = "column_"
    while prefix in formula:
        prefix += "_"
    columns: dict[str, str] = {}
    pieces, end = [], tokens[0].start
    for token in tokens:
        text = token.text
        if token.kind == "quoted" or (token.kind == "word" and not text.isascii()):
            columns[placeholder := f"{prefix}{len(columns)}"] = token.name
            text = f" {placeholder} "
        pieces += [formula[end : token.start], text]
        end = token.end
    return "".join(pieces), columns


def walk(expression: Expression) -> Iterator[Expression]:
    """The expression and every expression inside it."""
    pending = [expression]
    while pending:
        yield (current := pending.pop())
        if isinstance(current, Call):
            pending += [*current.arguments, *(value for _, value in current.keywords)]


def evaluate(expression: Expression, columns: Mapping[str, Any], context: Context) -> Any:
    """The expression's value on a table: a constant, a column, or several columns for a basis."""
    if isinstance(expression, Column):
        return columns[expression.name]
    if isinstance(expression, Constant):
        return expression.value
    arguments = [evaluate(argument, columns, context) for argument in expression.arguments]
    keywords = {name: evaluate(value, columns, context) for name, value in expression.keywords}
    return apply(expression.function, arguments, keywords, context, expression)
