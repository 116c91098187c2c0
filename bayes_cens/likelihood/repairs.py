"""The graphs of Kijima's models: each time in a graph becomes the virtual age, which depends on the effectiveness."""

from __future__ import annotations

from functools import lru_cache

from ..data.virtual_age import powers
from ..formulas import nodes as n
from ..formulas.nodes import Node, call, const
from ..formulas.tracing import pairwise


def past_inputs(n_columns: int) -> list[str]:
    """The names that the columns of `Records.past` have in a graph."""
    return [f"past{k}" for k in range(n_columns)]


@lru_cache(maxsize=256)
def at_virtual_age(graph: Node, effectiveness: int, n_columns: int) -> Node:
    """The graph, for times that count from the last repair. `effectiveness` is that parameter's index."""
    log_q = n.neg(call("softplus", n.var(f"u{effectiveness}")))
    terms = [
        n.mul(n.var(name), n.exp(n.mul(const(power), log_q)))
        for name, power in zip(past_inputs(n_columns), powers(n_columns).tolist(), strict=True)
    ]
    age = pairwise(n.add, terms)
    return n.substitute(graph, {y: call("log", n.add(n.exp(n.var(y)), age)) for y in ("y", "y2")})
