"""A lifetime's graphs with expressions substituted, and its quantile as a graph even without a closed form."""

from __future__ import annotations

from collections.abc import Sequence

from ..formulas import nodes as n
from ..formulas.nodes import ZERO, Node, call, const
from .lifetime import Lifetime

_WIDEST = 10.0  # of the asinh of a log time
_HALVINGS = 20


def graph_at(lifetime: Lifetime, kind: str, y: Node, u: Sequence[Node]) -> Node:
    return n.substitute(lifetime.graphs[kind], {"y": y} | dict(zip(lifetime.variables, u, strict=True)))


def log_time_at(lifetime: Lifetime, log_hazard: Node, u: Sequence[Node]) -> Node:
    """As `Lifetime.log_time_at`. Bisection finds the root; Newton's steps give its last digits and its derivatives."""
    if "quantile" in lifetime.graphs:
        return graph_at(lifetime, "quantile", log_hazard, u)

    def sinh(x: Node) -> Node:
        return n.mul(const(0.5), n.sub(n.exp(x), n.exp(n.neg(x))))

    def newton_step(y: Node) -> Node:
        level, log_pdf, log_sf = (
            graph_at(lifetime, kind, y, u) for kind in ("log_cumulative_hazard", "exact", "right")
        )
        log_slope = n.sub(n.add(y, log_pdf), n.add(log_sf, level))
        return n.add(y, n.mul(n.sub(log_hazard, level), n.exp(n.neg(log_slope))))

    x = ZERO
    for step in (_WIDEST / 2**k for k in range(1, _HALVINGS + 1)):
        level = graph_at(lifetime, "log_cumulative_hazard", sinh(x), u)
        x = n.add(x, n.select(level, log_hazard, const(step), const(-step)))
    # Two steps from the root are exact in the first three derivatives.
    return newton_step(newton_step(call("held", newton_step(sinh(x)))))
