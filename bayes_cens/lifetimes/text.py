"""Lifetimes written as text, such as `competing(early=cure(weibull), wear=lognormal)`. Nothing is evaluated."""

from __future__ import annotations

import ast
import keyword
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._util.calls import build, parse_call, syntax_tree
from ..errors import InputError, unknown
from . import flexible
from .lifetime import Lifetime

type Maker = Callable[..., Lifetime]  # of parts, named parts and `shared`, with any options as keywords

MAKERS: dict[str, Maker] = {}  # each composed lifetime enters itself here
OPTIONS: dict[str, tuple[str, ...]] = {}  # for each of those, its keywords that take a word and not a lifetime
_EXAMPLES = "cure(weibull), mixture(weibull, lognormal, shared=[...]) or competing(early=weibull, wear=lognormal)"
_FLEXIBLE_EXAMPLES = "piecewise(4), piecewise([30, 60, 120]) or spline(knots=2, scale=odds)"


def parse(text: str, by_name: Callable[[str], Lifetime]) -> Lifetime:
    refusal = InputError(f"Cannot read the lifetime {text[:200]!r}. Write it like {_EXAMPLES}.")

    def word(node: ast.expr | None) -> str:
        match node:
            case ast.Name(id=name) | ast.Constant(value=str() | int() as name):
                return str(name)
        raise refusal

    def lifetime(node: ast.expr | None) -> Lifetime:
        if not isinstance(node, ast.Call):
            if (name := word(node)).lower() in MAKERS:
                raise refusal
            return by_name(name)
        if (kind := word(node.func).lower()) in flexible.MAKERS:
            _, arguments, keywords = parse_call(
                ast.get_source_segment(text.strip(), node), "lifetime", _FLEXIBLE_EXAMPLES, nested=True
            )
            return build("lifetime", kind, flexible.MAKERS, arguments, keywords)
        if kind not in MAKERS:
            raise InputError(unknown("kind of lifetime", kind, [*MAKERS, *flexible.MAKERS]))
        parts, shared, options = [], [], {}
        labelled: list[tuple[str, ast.expr]] = []
        for argument in node.args:
            if isinstance(argument, ast.Dict):
                labelled += zip(map(word, argument.keys), argument.values, strict=True)
            else:
                parts.append(lifetime(argument))
        for option in node.keywords:
            if option.arg == "shared":
                shared = list(
                    map(word, option.value.elts if isinstance(option.value, ast.List | ast.Tuple) else [option.value])
                )
            elif option.arg in OPTIONS[kind]:
                options[option.arg] = word(option.value)
            else:
                labelled.append((option.arg or "", option.value))
        named = {label: lifetime(value) for label, value in labelled}
        if len(named) < len(labelled) or "" in named:
            raise refusal
        return MAKERS[kind](parts, named, shared, **options)

    return lifetime(syntax_tree(text))


def written(
    kind: str, parts: Sequence[Any] | Mapping[str, Any], shared: Sequence[str], options: Mapping[str, str]
) -> str:
    """The text that `parse` reads back, from the parts' names."""
    if not isinstance(parts, Mapping):
        words = list(parts)
    elif all(map(_can_be_keyword, parts)):
        words = [f"{label}={name}" for label, name in parts.items()]
    else:
        words = ["{" + ", ".join(f"{label!r}: {name}" for label, name in parts.items()) + "}"]
    if shared:
        words.append(f"shared=[{', '.join(name if name.isidentifier() else repr(name) for name in shared)}]")
    words += [f"{name}={word}" for name, word in options.items()]
    return f"{kind}({', '.join(words)})"


def _can_be_keyword(label: str) -> bool:
    return label.isascii() and label.isidentifier() and not keyword.iskeyword(label) and label != "shared"
