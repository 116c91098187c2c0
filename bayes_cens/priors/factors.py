"""The parts of a log-density that do not come from rows: prior factors, and changes of variable.

Both are NumPy formulas of some positions of a point, traced once. Their numbers stay outside the graph, so new
hyperparameters need no new code.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._util.arguments import Array
from ..formulas import nodes, rewrites, simd
from ..formulas.kernels import Kernel, as_is, hessian_places, kernel, numpy_kernel
from ..formulas.nodes import Node
from ..formulas.operations import derivative
from ..formulas.tracing import names, trace
from ..lifetimes.lifetime import Formula

_MANY_POINTS = 1000
_SMALL_GRAPH = 6  # nodes
_MOST_AT_ONCE = 200_000  # points x rows, so that a factor with a row for each pair of terms stays small in memory


class SparseRows(NamedTuple):
    """offset + X @ theta for some rows, by the entries of X that may be other than 0."""

    offset: Array  # (rows, parameters)
    parameter: Array  # (entries,): which parameter each entry adds to
    position: Array  # (rows, entries): its place in theta
    value: Array  # (rows, entries)


@dataclass(frozen=True, eq=False)
class Factor:
    """A graph, added to the log-density once for each row of `positions`.

    Its variables u0, u1, ... are the point's values at that row's positions, and c0, c1, ... are its `constants`.
    In a stack of tests, those may have two more axes in front, to go with the points' tests and draws.
    """

    graph: Node
    positions: Array
    constants: Array

    @classmethod
    def of(cls, formula: Formula, positions: Any, numbers: Sequence[Any], given: tuple[Any, ...] = ()) -> Factor:
        """From `formula(*given, *values, *numbers)`. Each number is a scalar, or has a value for each row."""
        positions = np.array(positions, np.intp, ndmin=2)
        return cls.of_graph(_traced(formula, given, positions.shape[1], len(numbers)), positions, numbers)

    @classmethod
    def of_graph(cls, graph: Node, positions: Array, numbers: Sequence[Any]) -> Factor:
        graph, work_out = _without_numbers(graph, len(numbers))
        with np.errstate(all="ignore"):
            columns = work_out(as_is, *map(np.float64, numbers))
        constants = np.empty((len(positions), len(columns)))
        for k, column in enumerate(columns):
            constants[:, k] = column
        return cls(graph, positions, constants)

    @property
    def inputs(self) -> dict[str, Array]:
        return dict(zip(names("c", self.constants.shape[1]), self.constants.T, strict=True))

    def outputs(self, points: Array, order: int = 0) -> tuple[Any, ...]:
        """The kernel's outputs, each with a last axis over the rows unless it is constant."""
        arguments = self.arguments(points)
        function = kernel(self.graph, names("c", len(self._columns)), names("u", self.positions.shape[1]), order)
        with np.errstate(all="ignore"):
            return function(as_is, *self._columns, *arguments)

    def values(self, points: Array) -> Any:
        """The graph's value, shape (..., rows) unless it is constant. Many draws use machine code."""
        has_many = points.ndim > 1 and points.shape[-2] >= simd.WIDTH // 2 and points[..., 0].size >= _MANY_POINTS
        if not (has_many and _is_worth_simd(self.graph)):
            return self.outputs(points)[0]
        *tests, n_draws, _ = points.shape
        (n_rows, n_arguments), n_constants = self.positions.shape, len(self._columns)
        function = simd.summed_over_rows(self.graph, names("c", n_constants), names("u", n_arguments))
        # Each row of each test is a stratum of its own, so that nothing is summed.
        by_row = np.broadcast_to(self.constants, (math.prod(tests), 1, n_rows, n_constants)).copy()
        by_draw = np.array([argument.mT for argument in self.arguments(points)], float, order="C")
        values, n_strata = np.empty((*tests, n_rows, n_draws)), len(by_row) * n_rows
        function(n_strata, n_draws, np.arange(n_strata + 1), by_row, by_draw, values)
        return values.mT

    @cached_property
    def _columns(self) -> list[Array]:
        return [self.constants[..., k] for k in range(self.constants.shape[-1])]

    def arguments(self, points: Array) -> list[Array]:
        return [points[..., column] for column in self.positions.T]

    def as_sums(self) -> SparseRows:
        """The factor's arguments as offset + X @ point."""
        shape = self.positions.shape
        return SparseRows(np.zeros(shape), np.arange(shape[1]), self.positions, np.ones(shape))

    def log_density(self, points: Array) -> Array:
        if (parts := points[..., :1].size * len(self.positions) // _MOST_AT_ONCE) and points.ndim > 1:
            chunks = np.array_split(points, min(parts + 1, points.shape[-2]), axis=-2)
            return np.concatenate(list(map(self._summed, chunks)), axis=-1)
        return self._summed(points)

    def _summed(self, points: Array) -> Array:
        return self._over_rows(self.values(points), points)

    def _over_rows(self, by_row: Any, points: Array) -> Array:
        if np.shape(by_row) != (*points.shape[:-1], len(self.positions)):  # the graph is constant
            by_row = by_row + np.zeros((*points.shape[:-1], len(self.positions)))
        if len(self.positions) == 1:
            return np.asarray(by_row[..., 0])
        with np.errstate(invalid="ignore"):
            return np.asarray(by_row @ np.ones(len(self.positions)))

    def on_tensors(self, point: Any, constants: Sequence[Any]) -> Any:
        """A single row's graph in PyTensor."""
        from ..formulas.tensors import evaluate

        (positions,) = self.positions.tolist()
        variables = [*names("u", len(positions)), *names("c", len(constants))]
        return evaluate(self.graph, dict(zip(variables, [*(point[i] for i in positions), *constants], strict=True)))

    def after(self, inner: Factor) -> Factor:
        """The composition self(inner(point)), in the first value of a factor of one row."""
        n_values = inner.positions.shape[1], self.positions.shape[1]
        graph = _composed(self.graph, inner.graph, inner.constants.shape[1], self.constants.shape[1], n_values)
        return Factor(
            graph, np.hstack([inner.positions, self.positions[:, 1:]]), np.hstack([inner.constants, self.constants])
        )

    def add_derivatives(self, points: Array, gradient: Array, hessian: Array) -> Array:
        """Add this factor's derivatives to `gradient` and `hessian` in place, and return its log-density."""
        places = hessian_places(self.positions.shape[1])
        outputs = self.outputs(points, order=2)
        for j, first in enumerate(self.positions.T):
            np.add.at(gradient, (..., first), outputs[1 + j])  # type: ignore[arg-type]
            for k, second in enumerate(self.positions.T):
                np.add.at(hessian, (..., first, second), outputs[places[j, k]])  # type: ignore[arg-type]
        return self._over_rows(outputs[0], points)


@dataclass(frozen=True, eq=False)
class FactorOfSums(Factor):
    """Its argument k is `offsets[:, k] + matrices[k] @ point`. It is used only in changes of variable."""

    offsets: Array
    matrices: Sequence[Any]  # sparse

    def arguments(self, points: Array) -> list[Array]:
        flat, shape = points.reshape(-1, points.shape[-1]).T, (*points.shape[:-1], -1)
        sums = [(matrix @ flat[: matrix.shape[1]]).T.reshape(shape) for matrix in self.matrices]
        return [product + offset for product, offset in zip(sums, self.offsets.T, strict=True)]

    def as_sums(self) -> SparseRows:
        parameter, position, value = [], [], []
        for k, matrix in enumerate(sparse.tocsr() for sparse in self.matrices):
            lengths = np.diff(matrix.indptr)
            is_entry = np.arange(lengths.max()) < lengths[:, None]
            position.append(np.zeros(is_entry.shape, np.intp))
            value.append(np.zeros(is_entry.shape))
            position[-1][is_entry], value[-1][is_entry] = matrix.indices, matrix.data
            parameter += [k] * is_entry.shape[1]
        return SparseRows(self.offsets, np.array(parameter), np.hstack(position), np.hstack(value))


@dataclass(frozen=True)
class OpaqueFactor:
    """A log-density that is not traced, given for NumPy and for PyTensor. Equal ones share a compilation."""

    positions: tuple[int, ...]
    structure: Hashable
    numbers: list[float] = field(compare=False)
    on_arrays: Callable[[Array], Array] = field(compare=False)  # of the values, along a last axis
    on_tensors: Callable[[Any, list[Any]], Any] = field(compare=False)  # of the values, and tensors for the numbers

    def log_density(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.on_arrays(points[..., list(self.positions)])

    def after(self, inner: Factor) -> OpaqueFactor:
        """The composition self(inner(point)), for a factor of one value."""
        (positions,), (constants,) = inner.positions.tolist(), inner.constants.tolist()
        local = Factor(inner.graph, np.arange(len(positions))[None], inner.constants)

        def on_tensors(values: Any, numbers: list[Any]) -> Any:
            value = local.on_tensors(values, numbers[: len(constants)])
            return self.on_tensors(value[None], numbers[len(constants) :])

        def on_arrays(values: Array) -> Array:
            return self.on_arrays(local.outputs(values)[0])

        structure = (self.structure, inner.graph)
        return OpaqueFactor(tuple(positions), structure, [*constants, *self.numbers], on_arrays, on_tensors)


def merged(factors: Iterable[Factor]) -> list[Factor]:
    """One factor for each graph, so that its kernel is called once."""
    alike: dict[tuple[Node, int], list[Factor]] = {}
    for factor in factors:
        alike.setdefault((factor.graph, factor.positions.shape[1]), []).append(factor)
    return [
        Factor(graph, np.concatenate([f.positions for f in group]), np.concatenate([f.constants for f in group]))
        for (graph, _), group in alike.items()
    ]


@dataclass(frozen=True, eq=False)
class Transform:
    """A change of variable: the first position of each row is replaced by a monotone function of itself.

    The function may also read the row's other positions. Its Jacobian is then triangular, and the log of the
    determinant's size is the factor `log_slope`. Several transforms are applied one after the other.
    """

    forward: Factor  # a graph on rows, as a factor is, but its value replaces the coordinate
    log_slope: Factor
    inverse: Factor
    widest: float  # the largest sd that a posterior can plausibly have in the new coordinate

    @classmethod
    def of(
        cls,
        forward: Formula,
        inverse: Formula,
        positions: Any,
        numbers: Sequence[Any] = (),
        given: tuple[Any, ...] = (),
        widest: float = math.inf,
        falls: bool = False,
    ) -> Transform:
        """From two formulas that take the arguments of `Factor.of`'s. Both are increasing, or decreasing if `falls`."""
        rows = np.array(positions, np.intp, ndmin=2)
        graph = _traced(forward, given, rows.shape[1], len(numbers))
        log_slope = Factor.of_graph(_log_slope(graph, falls), rows, numbers)
        return cls(Factor.of_graph(graph, rows, numbers), log_slope, Factor.of(inverse, rows, numbers, given), widest)

    @classmethod
    def turning(cls, positions: Array, axes: Array, size: int) -> Transform:
        """A map to some positions from coordinates along the columns of `axes`, whose determinant is 1 or -1."""
        from scipy import sparse

        selector, offsets = sparse.eye_array(size, format="csr")[positions], np.zeros((len(positions), 1))
        same, inverse = cls.of(as_is, as_is, positions[:, None]), np.linalg.inv(axes)
        forth, back = (same.of_sums(offsets, [sparse.csr_array(matrix) @ selector]) for matrix in (axes, inverse))
        return cls(forth.forward, same.log_slope, back.inverse, math.inf)

    def of_sums(self, offsets: Array, matrices: Sequence[Any]) -> Transform:
        """The transform with linear sums for arguments, of which the first must be the changed position itself."""
        parts = (self.forward, self.log_slope, self.inverse)
        forward, log_slope, inverse = (
            FactorOfSums(f.graph, f.positions, f.constants, offsets, matrices) for f in parts
        )
        return Transform(forward, log_slope, inverse, self.widest)

    @property
    def changed(self) -> Array:
        return self.forward.positions[:, 0]

    def apply(self, points: Array) -> None:
        points[..., self.changed] = self.forward.values(points)

    def undo(self, points: Array) -> None:
        points[..., self.changed] = self.inverse.outputs(points)[0]


@lru_cache(maxsize=256)
def _is_worth_simd(graph: Node) -> bool:
    """Whether the graph can run as machine code, and is large enough for that to beat NumPy."""
    return simd.serves([graph]) and len(nodes.in_order([graph])) > _SMALL_GRAPH


@lru_cache(maxsize=256)
def _traced(formula: Formula, given: tuple[Any, ...], n_values: int, n_numbers: int) -> Node:
    return trace(lambda *symbols: formula(*given, *symbols), [*names("u", n_values), *names("h", n_numbers)])


@lru_cache(maxsize=256)
def _log_slope(graph: Node, falls: bool) -> Node:
    slope = derivative(graph, "u0")
    return rewrites.log(nodes.neg(slope) if falls else slope)


@lru_cache(maxsize=256)
def _composed(outer: Node, inner: Node, n_inner: int, n_outer: int, n_values: tuple[int, int]) -> Node:
    """outer(inner), with the constants and the other values of `outer` numbered after those of `inner`."""
    renumbered = map(nodes.var, names("c", n_inner + n_outer)[n_inner:])
    values = [inner, *map(nodes.var, names("u", sum(n_values) - 1)[n_values[0] :])]
    by_name = dict(zip(names("u", n_values[1]), values, strict=True))
    return nodes.substitute(outer, by_name | dict(zip(names("c", n_outer), renumbered, strict=True)))


@lru_cache(maxsize=256)
def _without_numbers(graph: Node, n_numbers: int) -> tuple[Node, Kernel]:
    """The graph with a constant for each term in the numbers alone, and a function that works those out."""
    rest, terms = nodes.hoist(graph, names("h", n_numbers), "c")
    return rest, numpy_kernel(terms, names("h", n_numbers))
