"""The one likelihood, in NumPy: the sum of the contributions, with exact derivatives.

For many rows or many draws, the same graphs run as machine code where they can: see `totals` and `by_draw`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import compress
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..data.records import Records
from ..formulas import simd
from ..formulas.kernels import Kernel, as_is, hessian_places
from ..formulas.nodes import Node
from ..model.layout import Layout
from ..numerics.newton import Derivatives
from .by_draw import ByDraw
from .coefficient_sums import RegressionSums
from .contributions import Contribution, contributions
from .totals import CompiledLikelihood, is_one_graph_per_row

_CHUNK = 16_384  # numbers a kernel takes at a time, so that its temporaries stay in cache
_EXPOSED_CHUNK = 8 * _CHUNK  # the same under a changing stress, whose past conditions only one sum reads
_MOST_BY_DRAW = 65_536  # strata x draws at a time
_LEAST_TO_COMPILE = 500  # rows x draws
_MANY_ROWS = 20_000  # from here on, values and derivatives come from machine code
_MOST_SUMMED = 16  # parameters and coefficients, since each pair needs a running sum
_LEAST_STRETCH = 12  # rows, on average
_ROWS_PER_STRATUM = 4  # at least, in a chunk; with fewer, the work for each stratum would outweigh the rows'


@dataclass(frozen=True)
class Likelihood:
    """The log-likelihoods of a stack of tests, each at its own `theta`."""

    layout: Layout
    contributions: list[Contribution]

    @classmethod
    def of(cls, layout: Layout, rows: Records) -> Likelihood:
        return cls(layout, contributions(layout, rows))

    def __reduce__(self) -> tuple[Any, ...]:
        return Likelihood, (self.layout, self.contributions)  # without its machine code

    @cached_property
    def n_numbers(self) -> int:
        """The number of rows times quadrature nodes."""
        return sum(len(part.weight) * part.n_nodes for part in self.contributions)

    @cached_property
    def _compiled(self) -> CompiledLikelihood | None:
        is_narrow = sum(self.layout.predictor.loadings.shape) <= _MOST_SUMMED
        return CompiledLikelihood.of(self.layout, self.contributions) if is_narrow else None

    def _in_machine_code(self, copies: int = 1) -> CompiledLikelihood | None:
        """The compiled likelihood; None if `copies` x the rows are too few to be worth it, or cannot be compiled."""
        return self._compiled if copies * self.n_numbers >= _MANY_ROWS else None

    def select(self, keep: Array) -> Evaluator:
        """The tests where `keep` holds."""
        if compiled := self._in_machine_code():
            return compiled.select(keep)
        kept = np.repeat(keep, self.layout.n_groups)
        renumbered = np.cumsum(kept) - 1
        parts = (part.take(np.flatnonzero(kept[part.stratum])) for part in self.contributions)
        return Likelihood(self.layout, [replace(p, stratum=renumbered[p.stratum]) for p in parts if len(p.weight)])

    def repeat(self, times: int, n_tests: int) -> Evaluator:
        """The stack of `n_tests` tests, repeated `times` times in the order of `Records.repeat`."""
        if compiled := self._in_machine_code(times):
            return compiled.repeat(times, n_tests)
        parts = []
        for part in self.contributions:
            copy, row = np.divmod(np.arange(times * len(part.weight)), len(part.weight))
            parts.append(replace(part.take(row), stratum=part.stratum[row] + copy * n_tests * self.layout.n_groups))
        return Likelihood(self.layout, parts)

    def value(self, theta: Array) -> Array:
        """The log-likelihood of each test."""
        if compiled := self._in_machine_code():
            return compiled.value(theta)
        sums = np.zeros((1, len(theta) * self.layout.n_groups))
        with np.errstate(all="ignore"):
            for part, outputs in self.evaluated(theta, order=0):
                _add_up(sums, part, outputs, self.layout.lifetime.variables)
            return sums.reshape(len(theta), -1).sum(axis=1)

    def __call__(self, theta: Array) -> Derivatives:
        """The log-likelihood, shape (tests,), with its gradient and Hessian. `theta` has shape (tests, size)."""
        if compiled := self._in_machine_code():
            return compiled(theta)
        predictor, n_strata = self.layout.predictor, len(theta) * self.layout.n_groups
        p, n_coefficients = predictor.loadings.shape
        assert not predictor.effects, "the derivatives in random effects are sparse; see `GivenTheRest`"
        sums = np.zeros((1 + p + p * (p + 1) // 2, n_strata))
        regression = RegressionSums(p, n_coefficients, n_strata) if n_coefficients else None
        with np.errstate(all="ignore"):
            for part, outputs in self.evaluated(theta, order=2):
                _add_up(sums, part, outputs, self.layout.lifetime.variables)
                if regression:
                    regression.add(part, outputs, dict(predictor.designs(part.x)))
            value = sums[0].reshape(len(theta), -1).sum(axis=1)
        gradient, hessian = sums[1 : 1 + p], sums[hessian_places(p)]
        if regression:
            gradient, hessian = regression.beside(gradient, hessian)
        return value, *predictor.collect(gradient, hessian)

    def _kernel(self, part: Contribution, order: int) -> Kernel:
        variables = self.layout.lifetime.variables
        return part.kernel(variables, order, tuple(compress(variables, self.layout.predictor.is_constant)))

    def evaluated(self, theta: Array, order: int) -> Iterator[tuple[Contribution, tuple[Any, ...]]]:
        """Chunks of rows, each with its kernel's outputs."""
        predictor = self.layout.predictor
        n_strata, by_stratum = len(theta) * self.layout.n_groups, list[Array]()
        for whole in self.contributions:
            if whole.exposure:
                yield from self._exposed(whole, theta, order)
                continue
            for part in whole.chunks(max(_CHUNK // whole.n_nodes, _ROWS_PER_STRATUM * n_strata)):
                function, inputs = self._kernel(part, order), part.inputs.values()
                if part.x is not None:
                    yield part, function(as_is, *inputs, *predictor.by_row(theta, part.stratum, part.x))
                    continue
                by_stratum = by_stratum or [value.ravel() for value in predictor.by_group(theta)]
                if n_strata == 1:  # arithmetic with the rows is quicker if a scalar is made an array first
                    yield part, function(np.asarray, *inputs, *[value[0] for value in by_stratum])
                else:
                    yield part, function(partial(np.take, indices=part.stratum), *inputs, *by_stratum)

    def _exposed(self, whole: Contribution, theta: Array, order: int) -> Iterator[tuple[Contribution, tuple[Any, ...]]]:
        assert self.layout.design is not None
        predictor, n_terms = self.layout.predictor, len(self.layout.design.terms)
        for part in whole.chunks(max(1, _EXPOSED_CHUNK // whole.n_nodes)):
            assert part.exposure is not None
            coefficients = theta[part.stratum // self.layout.n_groups, predictor.coefficients]
            u = predictor.by_row(theta, part.stratum, part.x)
            yield part, part.exposure.outputs(part.graph, part.inputs, u, coefficients[..., :n_terms], order)

    def at_draws(self, theta: Array) -> Array:
        """The log-likelihood at many `theta`: (draws, size) for a single test, or (tests, draws, size).

        It is -inf where it cannot be computed. Only a likelihood that `is_one_graph_per_row` takes several tests.
        """
        total = np.zeros(theta.shape[:-1])
        with np.errstate(all="ignore"):
            if theta.ndim > 2 or self._is_worth_compiling(len(theta)):
                self._add_by_draw(theta.reshape(-1, *theta.shape[-2:]), total.reshape(-1, total.shape[-1]))
            else:
                for part, draws, values in self._by_draw(theta):
                    total[draws] += values @ part.weight
        return np.where(total < np.inf, total, -np.inf)

    @cached_property
    def is_one_graph_per_row(self) -> bool:
        """Whether every contribution `is_one_graph_per_row`."""
        return all(is_one_graph_per_row(part, self.layout.predictor) for part in self.contributions)

    def _is_worth_compiling(self, n_draws: int) -> bool:
        n_rows = sum(len(part.weight) for part in self.contributions)
        if not self.is_one_graph_per_row or n_draws < simd.WIDTH or n_draws * n_rows < _LEAST_TO_COMPILE:
            return False
        return any(by_draw.split.in_simd for by_draw in self._sums_by_draw)

    @cached_property
    def _sums_by_draw(self) -> list[ByDraw]:
        assert self.is_one_graph_per_row
        return [ByDraw.of(part, self.layout.predictor, self.layout.lifetime.variables) for part in self.contributions]

    def _add_by_draw(self, theta: Array, total: Array) -> None:
        predictor = self.layout.predictor
        step = max(simd.WIDTH, _MOST_BY_DRAW // (len(theta) * self.layout.n_groups))
        for draws in (slice(start, start + step) for start in range(0, theta.shape[1], step)):
            by_group = [value.swapaxes(1, 2) for value in predictor.by_group(theta[:, draws])]
            coefficients = theta[:, None, draws, predictor.coefficients].transpose(3, 0, 1, 2)
            for by_draw in self._sums_by_draw:
                total[:, draws] += by_draw(by_group, coefficients)

    def by_row_at_draws(self, theta: Array, n_rows: int) -> Array:
        """The log-likelihood of each row of a single test at each draw, shape (draws, rows)."""
        result = np.zeros((len(theta), n_rows))
        with np.errstate(all="ignore"):
            for part, draws, values in self._by_draw(theta):
                result[draws, part.row] += part.weight * values
        return result

    def by_row(self, theta: Array, n_rows: int) -> Array:
        """The log-likelihood of each row at its own test's `theta`, shape (rows,)."""
        result = np.zeros(n_rows)
        with np.errstate(all="ignore"):
            for part, (values,) in self.evaluated(theta, order=0):
                result[part.row] += part.weight * values
        return result

    def _by_draw(self, theta: Array) -> Iterator[tuple[Contribution, slice, Array]]:
        """Chunks of one test's contributions: the rows, a slice of draws, and the graph's values (draws, rows)."""
        layout = self.layout
        by_group = layout.predictor.by_group(theta)
        for part in (part for whole in self.contributions for part in whole.chunks(1 + _CHUNK // whole.n_nodes)):
            spread = as_is if layout.n_groups == 1 else partial(np.take, indices=part.stratum, axis=1)
            step = max(1, _CHUNK // len(part.weight) // part.n_nodes)
            for draws in (slice(start, start + step) for start in range(0, len(theta), step)):
                if part.x is None:
                    u = (value[draws] for value in by_group)
                    yield part, draws, self._kernel(part, order=0)(spread, *part.inputs.values(), *u)[0]
                else:
                    yield part, draws, self._with_covariates(part, theta[draws])

    def _with_covariates(self, part: Contribution, theta: Array) -> Array:
        u = self.layout.predictor.at(theta, part.stratum, part.x)
        if part.exposure is None:
            return self._kernel(part, order=0)(as_is, *part.inputs.values(), *u)[0]  # type: ignore[no-any-return]
        coefficients = theta[:, None, self.layout.predictor.coefficients]
        return part.exposure.outputs(part.graph, part.inputs, u, coefficients, 0)[0]  # type: ignore[no-any-return]


type Evaluator = Likelihood | CompiledLikelihood  # all that a search needs: values, derivatives, `select` and `repeat`


def pointwise(layout: Layout, rows: Records, theta: Array) -> Array:
    """The weighted log-likelihood of one unit of each of `rows.last` in a single test, shape (draws, units)."""
    return rows.sum_by_unit(Likelihood.of(layout, rows.one_unit_each()).by_row_at_draws(theta, len(rows)))


@lru_cache(maxsize=1024)
def _nonzero_outputs(graph: Node, parameters: tuple[str, ...], n_outputs: int) -> list[int]:
    """The places of the value and of the derivatives in those parameters that the graph holds."""
    held = np.flatnonzero([name in graph.variables for name in parameters])
    places = np.concatenate([[0], 1 + held, np.unique(hessian_places(len(parameters))[np.ix_(held, held)])])
    return list(places[places < n_outputs].tolist())


def _add_up(sums: Array, part: Contribution, outputs: Sequence[Any], parameters: tuple[str, ...]) -> None:
    """Add weight x each output to its row of `sums`, by stratum."""
    weight, places = part.weight, _nonzero_outputs(part.graph, parameters, len(sums))
    if sums.shape[1] == 1:
        count = np.add.reduce(weight)  # an output that is the same for every row is a scalar
        terms = map(outputs.__getitem__, places)
        sums[places, 0] += [weight.dot(term) if getattr(term, "ndim", 0) else count * term for term in terms]
        return
    # Where a stratum's rows lie together, summing each stretch first is several times quicker than `bincount` alone.
    starts = np.flatnonzero(np.append(True, part.stratum[1:] != part.stratum[:-1]))
    has_stretches = len(starts) * _LEAST_STRETCH < len(weight)
    strata = part.stratum[starts] if has_stretches else part.stratum
    for k in places:
        if not (isinstance(outputs[k], float) and outputs[k] == 0):  # as most of a sparse Hessian is
            by_row = weight * outputs[k]
            sums[k] += np.bincount(strata, np.add.reduceat(by_row, starts) if has_stretches else by_row, sums.shape[1])
