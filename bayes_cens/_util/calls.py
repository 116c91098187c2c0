"""Text of the form `Name(1, [2, 3*0], key="text")`, read without evaluating anything."""

from __future__ import annotations

import ast
import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .. import limits
from ..errors import InputError, listed, unknown
from .arguments import number

_LONGEST = 200_000


def syntax_tree(text: str) -> ast.expr | None:
    """The tree of a Python expression, or None if the text is not one."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(text.strip(), mode="eval").body if len(text) <= _LONGEST else None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def parse_call(text: Any, what: str, example: str, nested: bool = False) -> tuple[str, list[Any], dict[str, Any]]:
    """The name, arguments and keywords of a call. A bare name is a call without arguments.

    With `nested`, an argument may be such a call too, and comes back as its text.
    """
    refusal = InputError(f"Cannot read the {what} {str(text)[:200]!r}. Write it like {example}.")

    def literal(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() | str() as value) if not isinstance(value, bool):
                return value
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=ast.Constant(value=int() | float() as value)):
                return -value if isinstance(op, ast.USub) else value
            case ast.BinOp(left=ast.Constant(value=int() as count), op=ast.Mult(), right=ast.Constant() as item) if (
                count
            ):
                limits.check("stages in the plan", count, limits.STAGES)
                return [literal(item)] * count
            case ast.List(elts=items) | ast.Tuple(elts=items):
                values: list[Any] = []
                for value in map(literal, items):
                    values += value if isinstance(value, list) else [value]
                    limits.check("stages in the plan", len(values), limits.STAGES)
                return values
            case ast.Call() | ast.Name() if nested:
                return ast.unparse(node)
        raise refusal

    def dotted(node: ast.expr | None) -> str:
        match node:
            case ast.Name(id=name):
                return name
            case ast.Attribute(value=ast.Name(id=owner), attr=name):
                return f"{owner}.{name}"
        raise refusal

    tree = syntax_tree(text) if isinstance(text, str) else None
    if not isinstance(tree, ast.Call):
        return dotted(tree), [], {}
    keywords = {keyword.arg: literal(keyword.value) for keyword in tree.keywords if keyword.arg}
    if len(keywords) < len(tree.keywords):
        raise refusal
    return dotted(tree.func), [literal(arg) for arg in tree.args], keywords


def parameter_values(
    name: str, parameters: Sequence[str], args: list[Any], keywords: dict[str, Any], example: str
) -> dict[str, float]:
    """The numbers in a parsed call such as `weibull(2, scale=900)`, by parameter. Each parameter must have one."""
    values = dict(zip(parameters, args, strict=False)) | keywords
    if len(args) + len(keywords) != len(parameters) or set(values) != set(parameters):
        raise InputError(f"{name} needs a value for each of {listed(parameters)}, as in {example}.")
    return {parameter: number(f"{parameter} of {name}", values[parameter]) for parameter in parameters}


def build[T](
    what: str, name: str, makers: Mapping[str, Callable[..., T]], args: list[Any], keywords: dict[str, Any]
) -> T:
    """Call the maker of that name, in any letter case."""

    def plain(word: str) -> str:
        return word.lower().replace("_", "")

    known = next((key for key in makers if plain(key) == plain(name)), None)
    if known is None:
        raise InputError(unknown(what, name, makers))
    signature = inspect.signature(makers[known])
    try:
        signature.bind(*args, **keywords)
    except TypeError as error:
        raise InputError(f"{known} takes ({', '.join(signature.parameters)}): {error}.") from None
    return makers[known](*args, **keywords)
