"""Long sums in a graph whose every term is a function of some parameters times a function of the inputs.

The cumulative hazard of a piecewise constant hazard is one: each term is a rate times the time spent in its piece. Such
a sum is a matrix product, which needs no code of its own however many terms it has.
"""

from __future__ import annotations

from collections.abc import Set
from typing import NamedTuple

from .nodes import Node, in_order, is_summand, neg, rebuilt, var

_LEAST_TERMS = 6


class Term(NamedTuple):
    of_parameters: Node
    of_inputs: Node


def without_linear_sums(
    graph: Node, parameters: Set[str], inputs: Set[str], first: int
) -> tuple[Node, list[list[Term]]]:
    """The graph with the variables u<first>, u<first + 1>, ... in place of its long linear sums; and their terms."""
    sums: dict[Node, list[Term] | None] = {}
    for node in in_order([graph]):
        sums[node] = _terms(node, sums, parameters, inputs)
    found: list[list[Term]] = []

    def replacement(node: Node) -> Node | None:
        if (terms := sums[node]) is None or len(terms) < _LEAST_TERMS:
            return None
        found.append(terms)
        return var(f"u{first + len(found) - 1}")

    has_any = any(terms and len(terms) >= _LEAST_TERMS for terms in sums.values())
    return rebuilt(graph, replacement) if has_any else graph, found


def _terms(
    node: Node, known: dict[Node, list[Term] | None], parameters: Set[str], inputs: Set[str]
) -> list[Term] | None:
    """The node as a linear sum, given the same for its arguments; None if it is not one."""
    if node.op == "mul" and not is_summand(node):
        for a, b in (node.args, node.args[::-1]):
            if a.variables and a.variables <= parameters and b.variables and b.variables <= inputs:
                return [Term(a, b)]
    if node.op in ("add", "sub"):
        left, right = (known[arg] for arg in node.args)
        if left and right:
            return left + (right if node.op == "add" else [Term(a, neg(b)) for a, b in right])
    return None
