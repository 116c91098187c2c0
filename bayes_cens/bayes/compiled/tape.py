"""A log-density written down as one vector of numbers, so that one compilation serves any data and hyperparameters.

Everything is a row of one form:

    values[target] += weight x graph(arguments),    each argument = offset + sum of coefficient x values[source]

Contributions and factors add to the total. The rows that turn the sampler's z into coordinates, and those into the
point, add to values of their own. `sweep` runs those forward, and then everything backward for the gradient.

The tape holds the number of steps, a table of `STEP_WIDTH` numbers for each, and then the steps' rows. A row holds
its `ROW_HEAD`, each argument's offset, and then entries of `ENTRY_WIDTH` numbers.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._util.arguments import Array
from ...formulas.nodes import Node, var
from ...lifetimes import POSITIVE, REAL, Lifetime
from ...model.contributions import usual_graphs
from ...model.factors import Factor
from ...model.predictor import SparseRows
from ...model.priors import BetaGamma, Gamma, LogNormal, Normal
from ..geometry.funnel import straightening
from ..geometry.reparametrisation import Reparametrisation

GRAPH, MODE, N_ARGUMENTS, START, STOP, STEP_WIDTH = range(6)
TARGET, WEIGHT, N_ENTRIES, ROW_HEAD = range(4)
ARGUMENT, SOURCE, COEFFICIENT, ENTRY_WIDTH = range(4)
FORWARD, BACKWARD, BOTH = range(3)  # whether a step adds values, passes slopes back, or does both

_IDENTITY = var("u0")


class Places(NamedTuple):
    """Where things sit among the values, for a point of this `size`."""

    size: int

    @property
    def z(self) -> slice:
        return slice(0, self.size)

    @property
    def point(self) -> slice:
        return slice(self.size, 2 * self.size)

    @property
    def x(self) -> slice:
        """Used only for the coordinates that a change turns into something else."""
        return slice(2 * self.size, 3 * self.size)

    @property
    def total(self) -> int:
        return 3 * self.size

    @property
    def n_values(self) -> int:
        return self.total + 1


class _Step(NamedTuple):
    """Rows of one graph. Its parameters u0, u1, ... are sums over the values, and its inputs are plain numbers."""

    graph: Node
    parameters: SparseRows
    inputs: dict[str, Array]
    target: Array | int
    weight: Array | float = 1.0


def arguments(graph: Node) -> tuple[list[str], list[str]]:
    """A graph's parameters and its inputs, in the order that a row gives them."""
    parameters = sorted(name for name in graph.variables if name.startswith("u"))
    return parameters, sorted(graph.variables.difference(parameters))


def record(space: Reparametrisation, origin: Array, factor: Array) -> tuple[tuple[Node, ...], Array]:
    """The graphs and the tape of a log-density in z, where x = origin + factor @ z. Opaque factors are left out."""
    posterior, places = space.posterior, Places(len(origin))
    every = np.arange(places.n_values)
    point, x = every[places.point], every[places.point].copy()
    for change in space.changes:
        x[change.changed] = every[places.x][change.changed]

    affine = SparseRows(
        origin[:, None], np.zeros(places.size, int), np.broadcast_to(every[places.z], factor.shape), factor
    )
    definitions = [_Step(_IDENTITY, affine, {}, x)]
    definitions += [_step_of(change.forward, x, point[change.changed]) for change in space.changes]

    terms = [_step_of(change.log_slope, x, places.total) for change in space.changes]
    terms += [_step_of(own, point, places.total) for own in posterior.prior.factors]
    for part in posterior.likelihood.contributions:
        rows = posterior.layout.predictor.sparse(part.stratum, part.x)
        terms.append(
            _Step(part.graph, rows._replace(position=point[rows.position]), part.inputs, places.total, part.weight)
        )

    usual = _usual_graphs(posterior.layout.lifetime)
    unusual = {step.graph for step in (*definitions, *terms)}.difference(usual)
    graphs = (*usual, *sorted(unusual, key=lambda graph: graph.digest))
    return graphs, _packed(graphs, definitions, terms)


def _step_of(factor: Factor, sources: Array, target: Array | int) -> _Step:
    shape = factor.positions.shape
    gather = SparseRows(np.zeros(shape), np.arange(shape[1]), sources[factor.positions], np.ones(shape))
    return _Step(factor.graph, gather, factor.inputs, target)


def _usual_graphs(lifetime: Lifetime) -> tuple[Node, ...]:
    """Always compiled, so that other data, or another of the usual priors, need no new compilation."""
    return tuple(dict.fromkeys([*usual_graphs(lifetime), _IDENTITY, *_usual_factors()]))


@cache
def _usual_factors() -> list[Node]:
    funnel = straightening([0, 1], 1.0, 0.0)
    factors = [funnel.forward, funnel.log_slope, *Normal(0, 1).factors([0], REAL)]
    for prior in (Gamma(1, 1), LogNormal(0, 1), Normal(0, 1), BetaGamma(1, 1, 1, 1)):
        factors += prior.factors([0, 1], POSITIVE)
    return [factor.graph for factor in factors]


def _packed(graphs: Sequence[Node], definitions: list[_Step], terms: list[_Step]) -> Array:
    steps = [*definitions, *terms]
    defining, scoring = range(len(definitions)), range(len(definitions), len(steps))
    order = [*((i, FORWARD) for i in defining), *((i, BOTH) for i in scoring), *((i, BACKWARD) for i in defining[::-1])]
    rows = [_rows(step) for step in steps]
    edges = 1 + STEP_WIDTH * len(order) + np.cumsum([0, *map(len, rows)])
    table = np.empty((len(order), STEP_WIDTH))
    for line, (i, mode) in zip(table, order, strict=True):
        line[[GRAPH, MODE, N_ARGUMENTS]] = graphs.index(steps[i].graph), mode, len(steps[i].graph.variables)
        line[[START, STOP]] = edges[i : i + 2]
    return np.concatenate([[len(order)], table.ravel(), *rows])


def _rows(step: _Step) -> Array:
    """A step's rows end to end, without the entries that add nothing."""
    (parameters, inputs), sparse = arguments(step.graph), step.parameters
    n_rows, used = len(sparse.offset), [int(name.removeprefix("u")) for name in parameters]
    argument_of = np.full(sparse.offset.shape[1], -1)
    argument_of[used] = range(len(used))

    entries = np.empty((*sparse.value.shape, ENTRY_WIDTH))
    entries[..., ARGUMENT] = argument_of[sparse.parameter]
    entries[..., SOURCE] = sparse.position
    entries[..., COEFFICIENT] = sparse.value
    counts = (entries[..., ARGUMENT] >= 0) & (sparse.value != 0)

    head = np.empty((n_rows, ROW_HEAD))
    head[:, TARGET], head[:, WEIGHT], head[:, N_ENTRIES] = step.target, step.weight, counts.sum(axis=1)
    front = np.column_stack([head, sparse.offset[:, used], *(step.inputs[name] for name in inputs)])
    kept = np.hstack([np.ones(front.shape, bool), np.repeat(counts, ENTRY_WIDTH, axis=1)])
    return np.asarray(np.hstack([front, entries.reshape(n_rows, -1)])[kept])
