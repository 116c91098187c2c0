"""Turn a graph into straight-line Python."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from .._util.arguments import Array
from . import rule
from .nodes import DISTANCE, WEIGHT, ZERO, Node, in_order, is_summand
from .operations import OPERATIONS, derivative

type Kernel = Callable[..., tuple[Any, ...]]
# Writes the lines that sum over the quadrature rule, from (totals' names, terms' names, terms' lines, operands).
type Summing = Callable[[list[str], list[str], list[str], list[str]], list[str]]

_ARITHMETIC = {name: operation.scalar for name, operation in OPERATIONS.items() if operation.array is None}
_ON_ARRAYS = {name: operation.array for name, operation in OPERATIONS.items() if operation.array is not None}
_TERM, _ASSIGNED = re.compile(r"\bv\d+(?:_rows)?\b"), re.compile(r"(v\d+(?:_rows)?) = ")


def with_derivatives(node: Node, names: Sequence[str], order: int, constants: Collection[str] = ()) -> list[Node]:
    """The value, then the gradient, then the Hessian's upper triangle row by row. Derivatives in `constants` are 0."""
    memo: dict[tuple[Node, str], Node] = {}

    def slope(of: Node, name: str) -> Node:
        return derivative(of, name, memo) if name in of.variables and name not in constants else ZERO

    slopes = [slope(node, name) for name in names] if order else []
    curves = [slope(first, name) for i, first in enumerate(slopes if order > 1 else []) for name in names[i:]]
    return [node, *slopes, *curves]


def _on_arrays(totals: list[str], terms: list[str], body: list[str], operands: list[str]) -> list[str]:
    inside = [*body, f"return [{', '.join(terms)}]"]
    head = f"def summands({', '.join([DISTANCE, WEIGHT, *operands])}):"
    return [head, *map("    {}".format, inside), f"[{', '.join(totals)}] = totals(summands, {', '.join(operands)})"]


def _in_stages(outputs: Sequence[Node], by_row: Collection[str]) -> Iterator[list[Node]]:
    """The nodes in stages, arguments first. A stage is one node, or all the totals of one pass over the rule."""
    nodes, depth = in_order(outputs), dict[Node, int]()
    for node in nodes:
        depth[node] = max((depth[arg] for arg in node.args), default=0) + (node.op == "total")
    for level in range(max(depth.values(), default=0) + 1):
        at_level = [node for node in nodes if depth[node] == level and not is_summand(node)]
        for by_group in (True, False):
            if totals := [n for n in at_level if n.op == "total" and n.variables.isdisjoint(by_row) == by_group]:
                yield totals
        yield from ([node] for node in at_level if node.op != "total")


def statements(
    outputs: Sequence[Node],
    by_row: Collection[str] = (),
    templates: Mapping[str, str] | None = None,
    prefix: str = "v",
    summing: Summing = _on_arrays,
) -> tuple[list[str], list[str]]:
    """Assignments that compute the outputs, and the outputs' names.

    Terms without any of the variables `by_row` are computed once per group, and passed through `spread()`
    where they meet the rows. An operation without one of `templates` becomes a call by its name.
    """
    inline = _ARITHMETIC | dict(templates or {})
    names: dict[Node, str] = {}
    lines: list[str] = []
    spread_names: dict[Node, str] = {}

    def name_of(node: Node) -> str:
        return names.setdefault(node, str(node.value) if node.op in ("var", "const") else f"{prefix}{len(names)}")

    def on_rows(node: Node) -> str:
        if not by_row or not node.variables or not node.variables.isdisjoint(by_row) or is_summand(node):
            return name_of(node)
        if node not in spread_names:
            spread_names[node] = f"{name_of(node)}_rows"
            lines.append(f"{spread_names[node]} = spread({name_of(node)})")
        return spread_names[node]

    def assignment(node: Node, argument: Callable[[Node], str]) -> str:
        args = list(map(argument, node.args))
        code = inline[node.op].format(*args) if node.op in inline else f"{node.op}({', '.join(args)})"
        return f"{name_of(node)} = {code}"

    for stage in _in_stages(outputs, by_row):
        first = stage[0]
        argument = name_of if first.variables.isdisjoint(by_row) else on_rows
        if first.op == "total":
            terms = [total.args[0] for total in stage]
            summands = [node for node in in_order(terms, is_summand) if node.args]
            operands = dict.fromkeys(a for node in summands for a in node.args if a.variables and not is_summand(a))
            body = [assignment(node, argument) for node in summands]
            lines += summing(list(map(name_of, stage)), list(map(name_of, terms)), body, list(map(argument, operands)))
        elif first.args:
            lines.append(assignment(first, argument))
    return lines, [on_rows(output) for output in outputs]


def numpy_kernel(
    outputs: Sequence[Node], variables: Sequence[str], by_row: Collection[str] = (), **instead: Any
) -> Kernel:
    """A function `(spread, *variables) -> outputs`. An output that is constant comes back as a float.

    `instead` maps operations' names to functions that replace the NumPy ones.
    """
    lines, results = statements(outputs, by_row)
    lines = _freeing_terms([*lines, f"return ({''.join(f'{result}, ' for result in results)})"])
    body = "".join(f"    {line}\n" for line in lines)
    scope: dict[str, Any] = {**_ON_ARRAYS, **instead, "inf": math.inf, "nan": math.nan, "totals": rule.totals}
    # The text holds only generated names, operation names and numbers: nothing a user typed.
    exec(f"def kernel(spread, {', '.join(variables)}):\n{body}", scope)
    return scope["kernel"]


def _freeing_terms(lines: list[str]) -> list[str]:
    """The lines, with each term deleted after its last use. Its memory then serves the next, while still in cache."""
    assigned = {found[1] for line in lines if (found := _ASSIGNED.match(line))}
    seen, reversed_lines = set(_TERM.findall(lines[-1])), lines[-1:]
    for line in reversed(lines[:-1]):
        last_uses = [name for name in dict.fromkeys(_TERM.findall(line)) if name in assigned and name not in seen]
        seen.update(last_uses)
        # A line that is indented, or opens a block, belongs to a sum over the quadrature rule, which runs later.
        is_in_a_block = line.startswith((" ", "def "))
        reversed_lines += [f"del {', '.join(last_uses)}", line] if last_uses and not is_in_a_block else [line]
    return reversed_lines[::-1]


@lru_cache(maxsize=2048)
def kernel(
    graph: Node, inputs: tuple[str, ...], parameters: tuple[str, ...], order: int = 0, constants: tuple[str, ...] = ()
) -> Kernel:
    """`(spread, *inputs, *parameters) -> with_derivatives` in the parameters. The inputs vary by row."""
    return numpy_kernel(with_derivatives(graph, parameters, order, constants), [*inputs, *parameters], inputs)


@lru_cache(maxsize=256)
def joint_kernel(graphs: tuple[Node, ...], variables: tuple[str, ...]) -> Kernel:
    """`(spread, *variables) -> each graph's value`. Terms that the graphs share are computed once."""
    return numpy_kernel(graphs, variables)


@cache
def hessian_places(n_parameters: int) -> Array:
    """The index of each Hessian entry among the outputs of `with_derivatives`, shape (parameters, parameters)."""
    places = np.empty((n_parameters, n_parameters), int)
    i, j = np.triu_indices(n_parameters)
    places[i, j] = places[j, i] = 1 + n_parameters + np.arange(len(i))
    return places


def as_is(value: Any) -> Any:
    """The `spread` of parameters that already broadcast against the rows."""
    return value
