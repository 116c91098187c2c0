"""Turn a graph into straight-line Python."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from .._util.arguments import Array
from .nodes import Node, in_order
from .operations import OPERATIONS, derivative

type Kernel = Callable[..., tuple[Any, ...]]

_ARITHMETIC = {name: own.scalar for name, own in OPERATIONS.items() if own.array is None}
_ON_ARRAYS = {name: own.array for name, own in OPERATIONS.items() if own.array is not None}


def with_derivatives(node: Node, names: Sequence[str], order: int) -> list[Node]:
    """The value, then the gradient, then the Hessian's upper triangle row by row."""
    memo: dict[tuple[Node, str], Node] = {}
    slopes = [derivative(node, name, memo) for name in names] if order else []
    curves = [derivative(s, name, memo) for i, s in enumerate(slopes if order > 1 else []) for name in names[i:]]
    return [node, *slopes, *curves]


def statements(
    outputs: Sequence[Node],
    by_row: Collection[str] = (),
    templates: Mapping[str, str] | None = None,
    prefix: str = "v",
) -> tuple[list[str], list[str]]:
    """Assignments that compute the outputs, and the outputs' names.

    Terms without any of the variables `by_row` are computed once per group, and passed through `spread()`
    where they meet the rows. An operation without one of `templates` becomes a call by its name.
    """
    inline = _ARITHMETIC | dict(templates or {})
    names: dict[Node, str] = {}
    lines: list[str] = []
    spread_names: dict[Node, str] = {}

    def on_rows(node: Node) -> str:
        if not by_row or not node.variables or not node.variables.isdisjoint(by_row):
            return names[node]
        if node not in spread_names:
            spread_names[node] = f"{names[node]}_rows"
            lines.append(f"{spread_names[node]} = spread({names[node]})")
        return spread_names[node]

    for node in in_order(outputs):
        if node.op in ("var", "const"):
            names[node] = str(node.value)
            continue
        args = [names[arg] if node.variables.isdisjoint(by_row) else on_rows(arg) for arg in node.args]
        names[node] = f"{prefix}{len(names)}"
        code = inline[node.op].format(*args) if node.op in inline else f"{node.op}({', '.join(args)})"
        lines.append(f"{names[node]} = {code}")
    return lines, [on_rows(output) for output in outputs]


def numpy_kernel(outputs: Sequence[Node], variables: Sequence[str], by_row: Collection[str] = ()) -> Kernel:
    """A function `(spread, *variables) -> outputs`. An output that is constant comes back as a float."""
    lines, results = statements(outputs, by_row)
    body = "".join(f"    {line}\n" for line in [*lines, f"return ({''.join(f'{result}, ' for result in results)})"])
    scope: dict[str, Any] = {**_ON_ARRAYS, "inf": math.inf, "nan": math.nan}
    # The text holds only generated names, operation names and numbers: nothing a user typed.
    exec(f"def kernel(spread, {', '.join(variables)}):\n{body}", scope)
    return scope["kernel"]


@lru_cache(maxsize=2048)
def kernel(graph: Node, inputs: tuple[str, ...], parameters: tuple[str, ...], order: int = 0) -> Kernel:
    """`(spread, *inputs, *parameters) -> with_derivatives` in the parameters. The inputs vary by row."""
    return numpy_kernel(with_derivatives(graph, parameters, order), [*inputs, *parameters], inputs)


@cache
def hessian_places(n_parameters: int) -> Array:
    """Where each entry of the Hessian sits among `with_derivatives`."""
    places = np.empty((n_parameters, n_parameters), int)
    i, j = np.triu_indices(n_parameters)
    places[i, j] = places[j, i] = 1 + n_parameters + np.arange(len(i))
    return places


def as_is(value: Any) -> Any:
    """The `spread` of parameters that already broadcast against the rows."""
    return value
