"""A log-density written down as one vector of numbers, so that one compilation serves any data and hyperparameters.

Everything is a row of one form:

    values[target] += weight x graph(arguments),    each argument = offset + sum of coefficient x values[source]

Contributions and factors add to the total. Other rows turn the sampler's z into coordinates, and the coordinates into
the point. `sweep` runs these defining rows forward, and then all the rows backward for the gradient.

A step is a few hundred rows of one graph. The tape holds a few counts, a line of `STEP_WIDTH` numbers for each step,
and then a table for each step. A table has a column for each row, so that the loops over rows are contiguous. A step of
`Totals` has any number of rows, and its table is the places of its sources, its range and its columns.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain, filterfalse
from typing import NamedTuple

import numpy as np

from ...._util.arguments import Array
from ....formulas import simd
from ....formulas.kernels import as_is, numpy_kernel, with_derivatives
from ....formulas.linear_sums import without_linear_sums
from ....formulas.nodes import ZERO, Node, add, call, exp, neg, sub, substitute, var
from ....lifetimes import POSITIVE, REAL, Lifetime
from ....likelihood.causes_within import Quadrature
from ....likelihood.contributions import Contribution, usual_graphs
from ....likelihood.totals import Totals, by_stratum
from ....model.predictor import Predictor
from ....model.stress.exposure import Exposure
from ....model.stress.past import Past, numbered
from ....priors import BetaGamma, Gamma, LogNormal, Normal
from ....priors.factors import Factor, SparseRows
from ....priors.vague import GivenShape, Plateau, polyline
from ...geometry.funnel import usual_transforms
from ...geometry.reparametrisation import Reparametrisation

N_STEPS, N_SCRATCH, MOST_ARGUMENTS, FIRST_STEP = range(4)
# A step's graph is the SIMD kernel at ADDRESS or, where that is 0, number GRAPH of the graphs that numba compiles.
ADDRESS, GRAPH, DIRECTION, N_ROWS, N_PARAMETERS, N_ARGUMENTS, START, STOP, STEP_WIDTH = range(9)
# A table's lines come in pairs: a line of numbers, and a line of places (indices into the values). The first pair has
# the weights and targets. A line for each argument's offset follows, and then pairs of coefficients and sources.
WEIGHTS, TARGETS, FIRST_OFFSET = range(3)
# Each line begins with a header. A pair's header holds the place that all its rows share, and the argument it adds to.
PLACE, ARGUMENT, HEAD = range(3)
BY_ROW = -1  # in the header, for a pair whose rows have different places
MOST_ROWS = 256  # of a step, so that its arguments and results stay in the fastest cache
FORWARD, BACKWARD, BOTH, SUMMED = range(4)  # a step adds values, passes slopes back, does both, or is `Totals`

_MOST_TRANSFORMS = 2  # the most transforms that act on one position
_ROWS_TO_PART = 64  # the mean number of rows in a group from which a contribution is split by group
_MOST_NODES = 4000  # of a SIMD kernel. That takes seconds to compile, but numba would take longer
_IDENTITY = var("u0")

type _Step = tuple[dict[int, int], Array]  # the fields of a step's line, and its table


class Places(NamedTuple):
    """Indices into the sweep's values, for a point of this `size`. z comes first, and the total last.

    Between the point and the total are the coordinates that transforms have yet to turn into the point. Scratch values,
    which hold sums over nodes and exposures, follow the total and never leave the sweep.
    """

    size: int

    @property
    def point(self) -> slice:
        return slice(self.size, 2 * self.size)

    @property
    def total(self) -> int:
        return (2 + _MOST_TRANSFORMS) * self.size

    @property
    def n_values(self) -> int:
        return self.total + 1


class _Rows(NamedTuple):
    """Rows of one graph. Its parameters u0, u1, ... are sums over the values, and its inputs are plain numbers."""

    graph: Node
    parameters: SparseRows
    inputs: dict[str, Array]
    target: Array | int
    weight: Array | float = 1.0


class _Scratch:
    def __init__(self, first: int):
        self.next = first

    def take(self, *shape: int) -> Array:
        """Reserve an array of unused places, of this shape."""
        first, self.next = self.next, self.next + int(np.prod(shape))
        return np.arange(first, self.next).reshape(shape)


def arguments(graph: Node) -> tuple[list[str], list[str]]:
    """A graph's parameters and its inputs, in the order that a row gives them."""
    parameters = sorted(name for name in graph.variables if name.startswith("u"))
    return parameters, sorted(graph.variables.difference(parameters))


@cache
def outputs_of(graph: Node) -> tuple[Node, ...]:
    """The graph, followed by its derivative in each parameter."""
    return tuple(with_derivatives(graph, arguments(graph)[0], 1))


@cache
def _has_simd(graph: Node) -> bool:
    return simd.serves(outputs_of(graph), _MOST_NODES)


def record(space: Reparametrisation, origin: Array, factor: Array) -> tuple[tuple[Node, ...], Array]:
    """The graphs for numba, and the tape of the log-density in z, where x = origin + factor @ z. No opaque factors."""
    posterior, places = space.posterior, Places(len(origin))
    point = np.arange(places.n_values)[places.point]
    # Each transform writes to a layer of values nearer the point, so that the backward sweep still finds its inputs.
    to_come = np.bincount(
        np.concatenate([[], *(c.changed for c in space.transforms)]).astype(int), minlength=places.size
    )
    assert to_come.max() <= _MOST_TRANSFORMS
    current = point + places.size * to_come
    definitions, terms = [_Rows(_IDENTITY, _affine(origin, factor), {}, current.copy())], []
    for transform in space.transforms:
        target = current[transform.changed] - places.size
        definitions.append(_rows_of(transform.forward, current, target))
        if transform.log_slope.graph is not ZERO:
            terms.append(_rows_of(transform.log_slope, current, places.total))
        current[transform.changed] = target
    terms += [_rows_of(prior_factor, point, places.total) for prior_factor in posterior.prior.factors]
    scratch, sums = _Scratch(places.n_values), []
    for part in chain.from_iterable(map(_parted, posterior.likelihood.contributions)):
        has_long_sums = without_linear_sums(part.graph, set(arguments(part.graph)[0]), set(part.inputs), 0)[1]
        totals = None if has_long_sums or np.ptp(part.stratum) else Totals.of(part, posterior.layout.predictor)
        if totals and totals.can_compile(order=1, most_nodes=_MOST_NODES):
            sums.append(_summing(totals, posterior.layout.predictor, point))
            continue
        rows = posterior.layout.predictor.sparse(part.stratum, part.x)
        term = _Rows(part.graph, rows._replace(position=point[rows.position]), part.inputs, places.total, part.weight)
        steps = [term]
        if part.quadrature:
            steps = _over_nodes(term, part.quadrature, *scratch.take(2, len(part.weight)))
        elif part.exposure:
            steps = _on_time_scales(term, part.exposure, point[posterior.layout.predictor.coefficients], scratch)
        steps = [simpler for step in steps for simpler in _with_sums_as_arguments(step, scratch)]
        definitions += steps[:-1]
        terms.append(steps[-1])

    usual = _usual_graphs(posterior.layout.lifetime, posterior.layout.time_scales is None)
    unusual = {step.graph for step in (*definitions, *terms)}.difference(usual)
    graphs = tuple(filterfalse(_has_simd, (*usual, *sorted(unusual, key=lambda graph: graph.digest))))
    return graphs, _packed(graphs, definitions, terms, sums, scratch.next - places.n_values)


def _parted(part: Contribution) -> list[Contribution]:
    """The contribution, split by group if the groups are large, so that each can be summed by `Totals`."""
    return by_stratum(part) if len(part.weight) >= _ROWS_TO_PART * (1 + np.ptp(part.stratum)) else [part]


def _over_nodes(term: _Rows, quadrature: Quadrature, bound: Array, total: Array) -> list[_Rows]:
    """Rows for log(sum over nodes of exp(graph)) = bound + log(total), where total = sum of exp(graph - bound).

    `bound` and `total` are scratch places, shape (rows,). The last item of the list adds to the log-density.
    """
    (n_rows, n_parameters), sparse = term.parameters.offset.shape, term.parameters
    row, node = np.divmod(np.arange(n_rows * len(quadrature.log_places)), len(quadrature.log_places))
    with_bound = SparseRows(
        np.column_stack([sparse.offset, np.zeros(n_rows)])[row],
        np.append(sparse.parameter, n_parameters),
        np.column_stack([sparse.position, bound])[row],
        np.column_stack([sparse.value, np.ones(n_rows)])[row],
    )
    inputs = {name: values[row] for name, values in term.inputs.items()}
    shape = len(quadrature.log_places), n_rows
    inputs |= {name: np.broadcast_to(values, shape)[node, row] for name, values in quadrature.inputs(1).items()}
    both = SparseRows(np.zeros((n_rows, 2)), np.arange(2), np.column_stack([bound, total]), np.ones((n_rows, 2)))
    return [
        _Rows(quadrature.bound, sparse, term.inputs, bound),
        _Rows(exp(sub(term.graph, var(f"u{n_parameters}"))), with_bound, inputs, total[row]),
        term._replace(graph=add(var("u0"), call("log", var("u1"))), parameters=both, inputs={}),
    ]


def _on_time_scales(term: _Rows, exposure: Exposure, coefficients: Array, scratch: _Scratch) -> list[_Rows]:
    """Rows that sum the exposure on each time scale, for each node of each row; and last, the rows of the term."""
    (n_rows, n_nodes), sparse, steps = term.inputs["y"].shape, term.parameters, list[_Rows]()
    row, log_factors = np.repeat(np.arange(n_rows), n_nodes), {}
    offset, parameter = [sparse.offset[row]], [sparse.parameter]
    position, value = [sparse.position[row]], [sparse.value[row]]
    for k, (name, by_row) in enumerate(exposure.accelerations.items(), sparse.offset.shape[1]):
        past = by_row.reshaped((len(row),))
        if past.log_share.shape[1] == 1 and not past.n_completed.any():  # the log factor is linear in the coefficients
            constant, factors, log_factors[name] = -past.log_share, past.x[:, 0], var(f"u{k}")
            sources = np.broadcast_to(coefficients, factors.shape)
        else:
            summing, sources, factors = _exposures(past, coefficients, scratch)
            constant, log_factors[name] = np.zeros((len(row), 1)), neg(call("log", var(f"u{k}")))
            steps += summing
        offset.append(constant)
        parameter.append(np.full(sources.shape[1], k))
        position.append(sources)
        value.append(factors)
    graph = substitute(term.graph, log_factors)
    parameters = SparseRows(np.hstack(offset), np.hstack(parameter), np.hstack(position), np.hstack(value))
    inputs = {name: values.ravel() for name, values in term.inputs.items()}
    if n_nodes == 1:
        return [*steps, term._replace(graph=graph, parameters=parameters, inputs=inputs)]
    (chance,) = scratch.take(1, n_rows)
    total = SparseRows(np.zeros((n_rows, 1)), np.zeros(1, int), chance[:, None], np.ones((n_rows, 1)))
    last = term._replace(graph=call("log", var("u0")), parameters=total, inputs={})
    return [*steps, _Rows(exp(graph), parameters, inputs, chance[row]), last]


def _exposures(past: Past, coefficients: Array, scratch: _Scratch) -> tuple[list[_Rows], Array, Array]:
    """Rows that compute sums over nodes; and each unit's exposure / time as places and factors, shape (units, sums).

    Units with proportional current-stage nodes, as within a step, share a sum. A path's completed nodes are cut into
    segments where its units' times fall, and those are added up in a Fenwick tree: place r, counted from 1 in each
    path, holds the segments after r & (r - 1) up to r. So a unit needs one place for each binary digit 1 of its r.
    """
    top = past.log_share.max(axis=1, keepdims=True)
    log_share, (log_width, x) = past.log_share - top, past.completed
    kind, example = numbered([*log_share.T, *past.x.reshape(len(top), -1).T], len(top))
    stride, is_later = 1 + log_width.shape[1], past.n_completed > 0
    cuts, of_unit = np.unique((past.path * stride + past.n_completed)[is_later], return_inverse=True)
    current, segments = scratch.take(len(example)), scratch.take(len(cuts))
    path, node = np.nonzero(past.is_met() & (log_width > -np.inf))
    unit, current_node = np.nonzero(log_share[example] > -np.inf)
    log_weight = np.append(log_share[example[unit], current_node], log_width[path, node])
    terms = np.vstack([past.x[example[unit], current_node], x[path, node]])
    target = np.append(current[unit], segments[cuts.searchsorted(path * stride + node, side="right")])
    exponents = SparseRows(
        log_weight[:, None], np.zeros(len(coefficients), int), np.broadcast_to(coefficients, terms.shape), -terms
    )
    steps, sources, factors = [_Rows(exp(var("u0")), exponents, {}, target)], [current[kind]], [np.exp(top[:, 0])]
    rank = 1 + np.arange(len(cuts)) - cuts.searchsorted(cuts // stride * stride)
    for gap in 2 ** np.arange(int(rank.max(initial=1)).bit_length() - 1):
        sums = segments[rank % (2 * gap) == 0]
        earlier = SparseRows(np.zeros((len(sums), 1)), np.zeros(1, int), sums[:, None] - gap, np.ones((len(sums), 1)))
        steps.append(_Rows(_IDENTITY, earlier, {}, sums))
    left, before_path = np.zeros((2, len(top)), int)
    left[is_later], before_path[is_later] = rank[of_unit], (segments - rank)[of_unit]
    while left.any():
        sources.append(np.where(left > 0, before_path + left, current[kind]))
        factors.append((left > 0) * np.exp(-past.log_time))
        left &= left - 1
    return steps, np.column_stack(sources), np.column_stack(factors)


def _with_sums_as_arguments(rows: _Rows, scratch: _Scratch) -> list[_Rows]:
    """Rows for the factors of the graph's long linear sums; and last, the same rows with each sum as an argument.

    Only parameters that no coefficient moves count as factors, so each factor is computed once for a group.
    """
    sparse, inputs = rows.parameters, rows.inputs
    n_rows, n_parameters = sparse.offset.shape
    unmoved = {f"u{j}" for j in np.flatnonzero(np.bincount(sparse.parameter) == 1)}
    graph, sums = without_linear_sums(rows.graph, unmoved, set(inputs), first=n_parameters)
    if not sums:
        return [rows]
    steps, places = _factors([term.of_parameters for terms in sums for term in terms], sparse, scratch)
    parameter, position, value = [sparse.parameter], [sparse.position], [sparse.value]
    for k, terms in enumerate(sums, n_parameters):
        with np.errstate(all="ignore"):
            columns = numpy_kernel([term.of_inputs for term in terms], list(inputs))(as_is, *inputs.values())
        matrix, sources = np.column_stack(columns), np.column_stack([places[term.of_parameters] for term in terms])
        if np.count_nonzero(matrix, axis=1).max() == 1:  # each row picks one term, as a failure picks its piece's rate
            picked = np.abs(matrix).argmax(axis=1, keepdims=True)
            matrix, sources = (np.take_along_axis(array, picked, axis=1) for array in (matrix, sources))
        parameter.append(np.full(matrix.shape[1], k))
        position.append(sources)
        value.append(matrix)
    offset = np.hstack([sparse.offset, np.zeros((n_rows, len(sums)))])
    widened = SparseRows(offset, np.concatenate(parameter), np.hstack(position), np.hstack(value))
    return [*steps, rows._replace(graph=graph, parameters=widened)]


def _factors(factors: list[Node], sparse: SparseRows, scratch: _Scratch) -> tuple[list[_Rows], dict[Node, Array]]:
    """Rows that compute these graphs, whose parameters have no covariates; and each graph's place for each row."""
    reads = {factor: sorted(int(name.removeprefix("u")) for name in factor.variables) for factor in factors}
    entry = np.unique(sparse.parameter, return_index=True)[1]
    columns = sparse.offset, sparse.position[:, entry], sparse.value[:, entry]
    used = np.unique(np.concatenate(list(reads.values())))
    key = np.hstack([column[:, used] for column in columns])
    _, distinct, kind_of_row = np.unique(key, axis=0, return_index=True, return_inverse=True)
    alike: dict[Node, list[Node]] = {}
    for factor, parameters in reads.items():
        alike.setdefault(substitute(factor, {f"u{j}": var(f"u{k}") for k, j in enumerate(parameters)}), []).append(
            factor
        )
    steps, places = [], dict[Node, Array]()
    for graph, members in alike.items():
        offset, position, value = (
            np.vstack([c[np.ix_(distinct, reads[factor])] for factor in members]) for c in columns
        )
        targets = scratch.take(len(members), len(distinct))
        steps.append(_Rows(graph, SparseRows(offset, np.arange(offset.shape[1]), position, value), {}, targets.ravel()))
        places.update(zip(members, targets[:, kind_of_row], strict=True))
    return steps, places


def _affine(origin: Array, factor: Array) -> SparseRows:
    """origin + factor @ z as sparse rows, each with its nonzero entries first. z is first among the values."""
    width = np.count_nonzero(factor, axis=1).max()
    sources = np.argsort(factor == 0, axis=1, kind="stable")[:, :width]
    return SparseRows(origin[:, None], np.zeros(width, int), sources, np.take_along_axis(factor, sources, axis=1))


def _rows_of(factor: Factor, sources: Array, target: Array | int) -> _Rows:
    sums = factor.as_sums()
    return _Rows(factor.graph, sums._replace(position=sources[sums.position]), factor.inputs, target)


def _usual_graphs(lifetime: Lifetime, scores_rows: bool) -> tuple[Node, ...]:
    """Graphs to compile even if unused, so that other data or another usual prior need no new compilation by numba."""
    transforms = [
        factor.graph for transform in usual_transforms(lifetime) for factor in (transform.forward, transform.log_slope)
    ]
    return tuple(
        dict.fromkeys([*(usual_graphs(lifetime) if scores_rows else ()), _IDENTITY, *transforms, *_usual_factors()])
    )


@cache
def _usual_factors() -> list[Node]:
    factors = [*Normal(0, 1).factors([0], REAL)]
    for prior in (Gamma(1, 1), LogNormal(0, 1), Normal(0, 1), BetaGamma(1, 1, 1, 1)):
        factors += prior.factors([0, 1], POSITIVE)
    bent = Plateau(0, 1, 0, (0.0,) * polyline.N_KNOTS)
    for default in (bent, GivenShape(0, 1, True)):
        factors += default.factors([0], POSITIVE)
    return [factor.graph for factor in factors]


def _packed(
    graphs: Sequence[Node], definitions: list[_Rows], terms: list[_Rows], sums: list[_Step], n_scratch: int
) -> Array:
    defining = [step for rows in definitions for step in _steps(rows, graphs)]
    steps = [*defining, *(step for rows in terms for step in _steps(rows, graphs)), *sums]
    first_table = FIRST_STEP + STEP_WIDTH * (len(steps) + len(defining))
    starts = first_table + np.cumsum([0, *(table.size for _, table in steps)])
    lines = np.array([[fields.get(k, 0) for k in range(STEP_WIDTH)] for fields, _ in steps], float)
    lines[:, START], lines[:, STOP] = starts[:-1], starts[1:]
    back = lines[: len(defining)][::-1].copy()
    lines[: len(defining), DIRECTION], back[:, DIRECTION] = FORWARD, BACKWARD
    most_arguments = max([lines[:, N_ARGUMENTS].max(), *(len(graph.variables) for graph in graphs)])
    counts = [len(lines) + len(back), n_scratch, most_arguments]
    return np.concatenate([counts, lines.ravel(), back.ravel(), *(table.ravel() for _, table in steps)])


def _steps(rows: _Rows, graphs: Sequence[Node]) -> Iterator[_Step]:
    parameters, inputs = arguments(rows.graph)
    fields = {DIRECTION: BOTH, N_PARAMETERS: len(parameters), N_ARGUMENTS: len(parameters) + len(inputs)}
    if _has_simd(rows.graph):
        fields[ADDRESS] = simd.each_row(outputs_of(rows.graph), (*parameters, *inputs)).address
    else:
        fields[GRAPH] = graphs.index(rows.graph)
    return ((fields | {N_ROWS: table.shape[1] - HEAD}, table) for table in _tables(rows))


def _summing(totals: Totals, predictor: Predictor, point: Array) -> _Step:
    """The step for the rows of one group."""
    positions = np.append(predictor.index[totals.strata[0]], np.arange(predictor.size)[predictor.coefficients])
    fields = {DIRECTION: SUMMED, ADDRESS: totals.function(order=1).address, N_ROWS: totals.columns.shape[1]}
    fields |= {N_ARGUMENTS: len(totals.sources)}
    parts = point[positions[totals.sources]], totals.ranges, totals.columns
    return fields, np.concatenate([part.ravel() for part in parts])


def _tables(rows: _Rows) -> Iterator[Array]:
    (parameters, inputs), sparse = arguments(rows.graph), rows.parameters
    n_rows, used = len(sparse.offset), [int(name.removeprefix("u")) for name in parameters]
    lines = [rows.weight, rows.target, *sparse.offset.T[used], *(rows.inputs[name] for name in inputs)]
    adds_to = {WEIGHTS: 0}  # the argument that each pair adds to, by the pair's first line
    for parameter, sources, coefficients in zip(sparse.parameter, sparse.position.T, sparse.value.T, strict=True):
        if parameter in used and coefficients.any():
            adds_to[len(lines)] = used.index(parameter)
            lines += [coefficients, sources]
    whole, pairs = np.array([np.broadcast_to(line, n_rows) for line in lines], float), np.array(list(adds_to))
    for start in range(0, n_rows, MOST_ROWS):
        table = np.hstack([np.zeros((len(whole), HEAD)), whole[:, start : start + MOST_ROWS]])
        places = table[pairs + 1, HEAD:]
        table[pairs, PLACE] = np.where((places == places[:, :1]).all(axis=1), places[:, 0], BY_ROW)
        table[pairs, ARGUMENT] = list(adds_to.values())
        yield table
