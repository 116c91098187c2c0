"""Graphs evaluated at trial parameter values, to infer what a family does not declare."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._util.arguments import Array
from ...formulas.kernels import as_is, kernel
from ...formulas.nodes import Node
from ...formulas.tracing import names

Y = "y"  # the log time


def ordinary(n_parameters: int) -> list[Array]:
    """Unconstrained values with no special property. The first are all below 1, which also suits a probability."""
    jitter = 0.2 * np.sin(1 + 2.3 * np.arange(n_parameters))
    return [jitter - 0.35, jitter + 0.55]


def evaluated(graph: Node, y: Array | float, u: Sequence[Array] | Array, order: int = 0) -> Array:
    """The graph's value; or, for order 1, its derivatives in the log time and each parameter, on a first axis."""
    with np.errstate(all="ignore"):
        found = kernel(graph, (), (Y, *names("u", len(u))), order)(as_is, y, *u)
    whole = np.array(np.broadcast_arrays(*found, y)[:-1])
    return whole[1:] if order else whole[0]
