"""The probability of failing in given modes within an interval. It has no closed form, so it is a sum over nodes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..formulas import nodes as n
from ..formulas.kernels import Kernel
from ..formulas.nodes import Node, call
from ..lifetimes.composed.graphs import IMPOSSIBLE
from ..numerics.quadrature import gauss_legendre, tanh_sinh

NODE_INPUTS = ("log_node", "log_node_weight")
# Gauss-Legendre nodes for an interval narrower than so many times its start. One under 5% holds no sharp feature, and
# 32 nodes lie as close together as those of the tanh-sinh rule, which serves the wider intervals.
_GAUSS_NODES = {0.05: 6, 2.0: 32}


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
            return top + np.log(total), *(
                _derivatives_of_the_sum(terms / total, slopes, n_parameters) if slopes else ()
            )

        return summed


def _derivatives_of_the_sum(weights: Array, by_node: list[Any], n_parameters: int) -> list[Array]:
    """The gradient and any Hessian triangle of log(sum over nodes of exp(f)), from those of f at the nodes.

    With the nodes' shares of the sum as `weights`, the gradient is the mean of f', and the Hessian is the mean of f''
    plus the covariance of f'.
    """
    # Most entries of a sparse Hessian are the same at every node, and need no averaging.
    varying = [k for k, values in enumerate(by_node) if k < n_parameters or np.ndim(values) == weights.ndim]
    stacked = np.empty((len(varying), *weights.shape))
    for line, k in zip(stacked, varying, strict=True):
        line[...] = by_node[k]
    if not weights.all():  # derivatives may have overflowed at those nodes
        stacked[:, weights == 0] = 0
    means = list(by_node)
    for k, mean in zip(varying, np.einsum("n...,kn...->k...", weights, stacked), strict=True):
        means[k] = mean
    gradient, mean_hessian = means[:n_parameters], means[n_parameters:]
    if not mean_hessian:
        return gradient
    centred = (stacked[:n_parameters] - np.array(gradient)[:, None]) * np.sqrt(weights)
    covariances = (np.einsum("n...,kn...->k...", line, centred[j:]) for j, line in enumerate(centred))
    return [*gradient, *map(np.add, mean_hessian, chain.from_iterable(covariances))]


def gauss_nodes(lower: Array, upper: Array) -> Array:
    """The number of Gauss-Legendre nodes that each interval needs; 0 if it reaches too near to time 0 for those."""
    return np.select([upper - lower < width * lower for width in _GAUSS_NODES], list(_GAUSS_NODES.values()))


@cache
def rule(n_gauss_nodes: int = 0) -> tuple[Array, Array]:
    """Log nodes and log weights: Gauss-Legendre, or else tanh-sinh, as a density may be infinite at its start."""
    if n_gauss_nodes:
        points, weights = gauss_legendre(n_gauss_nodes)
        return np.log((1 + points) / 2), np.log(weights / 2)
    log_places, _, weights = tanh_sinh(1 / 16, 4.0)
    kept = (log_places < -1) | (weights > 1e-12)  # the far end has no singularity to reach for
    return log_places[kept], np.log(weights[kept])


def by_stage(starts: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Nodes and their widths for each interval, which is cut where its stages of stress start."""
    inside = (starts > lower[:, None]) & (starts < upper[:, None])
    cuts = np.sort(np.where(inside, starts, upper[:, None]), axis=1)[:, : inside.sum(axis=1).max()]
    ends, (log_places, log_weights) = np.column_stack([lower, cuts, upper])[..., None], rule()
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
