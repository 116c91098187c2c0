"""The chance of failing in given modes within an interval. It has no closed form, so it is a sum over nodes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..formulas import nodes as n
from ..formulas.kernels import Kernel, hessian_places
from ..formulas.nodes import Node, call
from ..lifetimes.composed.graphs import IMPOSSIBLE
from ..numerics.quadrature import gauss_legendre, tanh_sinh

NODE_INPUTS = ("log_node", "log_node_weight")
SHORT = 0.05  # an interval of less than this share of its start holds no sharp feature


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Nodes, as the logs of their places and weights; and a graph that the sum cannot much exceed.

    The nodes have shape (nodes,) if all the rows share them, and (nodes, rows) if each row has its own.
    """

    log_places: Array
    log_weights: Array
    bound: Node

    def inputs(self, n_axes: int) -> dict[str, Array]:
        """The log places and log weights, with the nodes first, to broadcast against `n_axes` axes that end in rows."""
        shape = (len(self.log_places), *[1] * (n_axes - 1), -1)
        return dict(zip(NODE_INPUTS, (self.log_places.reshape(shape), self.log_weights.reshape(shape)), strict=True))

    def take(self, rows: Array | slice) -> Quadrature:
        if self.log_places.ndim == 1:
            return self
        return Quadrature(self.log_places[:, rows], self.log_weights[:, rows], self.bound)

    def summing(self, function: Kernel, n_parameters: int) -> Kernel:
        """The kernel of log(sum over nodes of exp(function)), where `function` takes the nodes' inputs first."""

        def summed(spread: Callable[..., Any], *arguments: Any) -> tuple[Any, ...]:
            value, *slopes = function(spread, *self.inputs(max(map(np.ndim, arguments))).values(), *arguments)
            top = np.nan_to_num(value.max(axis=0), neginf=0.0)
            terms = np.exp(value - top)
            total = terms.sum(axis=0)

            def mean(values: Any) -> Array:
                return np.asarray(np.where(terms > 0, terms * values, 0.0).sum(axis=0) / total)

            gradient, places = [mean(slope) for slope in slopes[:n_parameters]], hessian_places(n_parameters) - 1
            pairs = zip(*np.triu_indices(n_parameters if len(slopes) > n_parameters else 0), strict=True)
            curves = [mean(slopes[places[j, k]] + slopes[j] * slopes[k]) - gradient[j] * gradient[k] for j, k in pairs]
            return top + np.log(total), *gradient, *curves

        return summed


@cache
def rule(is_short: bool) -> tuple[Array, Array]:
    """Log nodes and log weights: Gauss-Legendre if short, else tanh-sinh, as a density may be infinite at its start."""
    if is_short:
        points, weights = gauss_legendre(6)
        return np.log((1 + points) / 2), np.log(weights / 2)
    log_places, _, weights = tanh_sinh(1 / 16, 4.0)
    kept = (log_places < -1) | (weights > 1e-12)  # the far end has no singularity to reach for
    return log_places[kept], np.log(weights[kept])


def by_stage(starts: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Nodes and their widths for each interval, which is cut where its stages of stress start."""
    inside = (starts > lower[:, None]) & (starts < upper[:, None])
    cuts = np.sort(np.where(inside, starts, upper[:, None]), axis=1)[:, : inside.sum(axis=1).max()]
    ends, (log_places, log_weights) = np.column_stack([lower, cuts, upper])[..., None], rule(False)
    widths = np.diff(ends, axis=1)
    times = ends[:, :-1] + widths * np.exp(log_places)
    return times.reshape(len(lower), -1), (widths * np.exp(log_weights)).reshape(len(lower), -1)


def at_node(density: Node, threshold: Node) -> Node:
    """The log of one node's term. The nodes cover the part of the interval from y to y2 that is past the threshold."""
    start, end, (place, weight) = n.var("y"), n.var("y2"), map(n.var, NODE_INPUTS)
    if threshold is not IMPOSSIBLE:
        start = n.select(start, threshold, n.select(threshold, end, threshold, start), start)
    log_width = n.add(end, call("log1mexp", n.sub(start, end)))
    y = n.logaddexp(start, n.add(log_width, place))
    return n.add(n.add(weight, log_width), n.substitute(density, {"y": y}))
