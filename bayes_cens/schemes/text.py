"""Schemes typed as text."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from typing import Any

from .. import limits
from .._util.calls import build, parse_call, syntax_tree
from ..errors import InputError
from .base import Scheme, scheme_classes


def as_scheme(scheme: Any) -> Scheme:
    if not isinstance(scheme, Scheme | str):
        hint = " For a scheme for each group, put the dict in bc.ByGroup." if isinstance(scheme, Mapping) else ""
        raise InputError(f'scheme must be a scheme such as bc.ProgressiveTypeII("19*0,25"), not {scheme!r}.{hint}')
    return scheme if isinstance(scheme, Scheme) else parse_scheme(scheme)


def parse_scheme(text: str) -> Scheme:
    """Read a scheme written as in Python. The text is parsed, never evaluated.

    >>> parse_scheme("ProgressiveTypeII([15, 5, 4, 9*0])")
    ProgressiveTypeII(removals="15,5,4,9*0")
    >>> parse_scheme("ProgressiveTypeII(19*0, 25)").units
    45
    >>> parse_scheme("ByGroup({A: TypeII(15), 'B': TypeI(100)})")
    ByGroup({"A": TypeII(failures=15), "B": TypeI(time=100)})
    """
    match syntax_tree(text) if isinstance(text, str) else None:
        case ast.Call(func=ast.Name(id=name)) as call if name.lower().replace("_", "") == "bygroup":
            args, keywords = _by_group_arguments(call, text.strip())
        case _:
            name, args, keywords = parse_call(text, "scheme", 'TypeII(20) or ProgressiveTypeII("19*0,25")')
    if name.lower() == "progressivetypeii" and args and all(not isinstance(arg, str) for arg in args):
        args = [[value for arg in args for value in (arg if isinstance(arg, list) else [arg])]]
    return build("scheme", name, scheme_classes(), args, keywords)


def _by_group_arguments(call: ast.Call, text: str) -> tuple[list[Any], dict[str, Any]]:
    """The arguments of `ByGroup`, with each block's scheme still as text. A label of one word needs no quotes."""
    refusal = InputError(
        f'Cannot read the scheme {text[:200]!r}. Write it like ByGroup({{"A": TypeII(15), "B": TypeI(100)}}).'
    )

    def word(node: ast.expr | None) -> Any:
        match node:
            case ast.Constant(value=int() | float() | str() as value) | ast.Name(id=value):
                return value
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as value)):
                return -value
        raise refusal

    def argument(node: ast.expr) -> Any:
        if not isinstance(node, ast.Dict):
            return word(node)
        limits.check("groups", len(node.keys), limits.GROUPS)
        blocks = {}
        for label, block in zip(map(word, node.keys), node.values, strict=True):
            if label in blocks:
                raise InputError(f"ByGroup names the group {label!r} twice.")
            blocks[label] = ast.get_source_segment(text, block) if isinstance(block, ast.Call) else word(block)
        return blocks

    if any(keyword.arg not in ("schemes", "column") for keyword in call.keywords):
        raise refusal
    return list(map(argument, call.args)), {str(keyword.arg): argument(keyword.value) for keyword in call.keywords}
