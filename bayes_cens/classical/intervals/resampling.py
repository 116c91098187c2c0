"""Resampled tests and their refits, which a fit computes once and keeps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ... import limits
from ..._util.arguments import Array, Seed, choice, generator, whole
from ..._util.progress import progress_bar
from ...data.records import Records
from ...errors import InputError
from ...likelihood.problem import Problem
from ...likelihood.sandwich import Sandwich
from ...model.layout import Layout
from ...numerics.newton import Optima, Status
from ...schemes.by_group import blocks_of
from ...simulation.simulator import STACK_ROWS, Simulator
from ..methods import Method

_DEFAULT_SEED = 19_791  # any number serves, but it should differ from the seeds that users pick to simulate data
_MOST_KEPT = 4

type Refits = tuple[Optima, str]  # an optimum for each resample, and how the tests were resampled


@dataclass(frozen=True, eq=False)
class Resampler:
    """One fit's bootstraps. A result depends only on the arguments, and never on what was computed before."""

    theta: Array
    _kept: dict[Any, Refits] = field(default_factory=dict)

    def refits(
        self, problem: Problem, method: Method, replications: int, resample: str, seed: Seed, progress: bool | None
    ) -> Refits:
        """The refits, computed once for each set of arguments. `problem` may have another scheme than the fit's."""
        replications = whole("replications", replications, 2, limits.DRAWS)
        rng = generator(seed := _DEFAULT_SEED if seed is None else seed)
        key = problem.data.scheme is None, method, replications, choice("resample", resample, ("scheme", "rows")), seed
        if rng is seed:  # a generator gives new resamples at every call
            return self._computed(problem, method, replications, resample, rng, progress)
        if key not in self._kept:
            self._kept[key] = self._computed(problem, method, replications, resample, rng, progress)
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return self._kept[key]

    def _computed(
        self,
        problem: Problem,
        method: Method,
        replications: int,
        resample: str,
        rng: np.random.Generator,
        progress: bool | None,
    ) -> Refits:
        layout = problem.layout
        limits.check("numbers to keep", replications * layout.size**2, limits.CELLS, "Ask for fewer replications.")
        if resample == "rows" or cannot_be_replayed(problem):
            how = "resampling whole units" if cannot_be_replayed(problem) else "resampling rows"
            stacks = _resampled_rows(problem, replications, rng)
        else:
            simulator = Simulator.replaying(problem)
            how, stacks = simulator.method, simulator.stacks(self.theta, replications, rng)
        optima = Optima.at(np.zeros((replications, layout.size)), Status.NOT_CONVERGED)
        refit = method.refitter(layout, self.theta)
        with progress_bar("Bootstrap", replications, progress) as update:
            for tests, rows in stacks:
                optima.put(tests, with_robust_errors(layout, rows, refit(rows)))
                update(tests.stop)
        return optima, how


def cannot_be_replayed(problem: Problem) -> bool:
    """Whether the bootstrap resamples units, since simulation would need their sampling rule or later covariates.

    Units in batches cannot be resampled, so their start-stop rows are replayed as `simulation.paths` describes.
    """
    rows = problem.rows
    return rows.weight is not None or (rows.is_continued is not None and not problem.layout.integrates)


def with_robust_errors(layout: Layout, rows: Records, optima: Optima) -> Optima:
    """Under case weights, the optima with Hessians that give the robust covariance."""
    if rows.weight is None:
        return optima
    return replace(optima, hessian=Sandwich(layout, rows, optima.theta, optima.hessian).robust_hessian)


def _resampled_rows(problem: Problem, replications: int, rng: np.random.Generator) -> Iterator[tuple[slice, Records]]:
    """Stacks of tests whose units are drawn with replacement, separately in each independent block."""
    rows, data = problem.rows, problem.data
    if problem.layout.integrates:
        raise InputError(
            "With random effects, rows are not independent and cannot be resampled. Use resample='scheme'."
        )
    blocks = [
        rows.take(np.isin(problem.sources, block.members)).with_like_survivors_merged()
        for block in blocks_of(data.scheme, data.group, data.groups, data.covariates)
    ]
    size = max(1, STACK_ROWS // len(rows))
    for start in range(0, replications, size):
        n = min(size, replications - start)
        parts = [_resampled_block(block, data.scheme is not None, n, rng) for block in blocks]
        yield slice(start, start + n), Records.join(n, parts)


def _resampled_block(rows: Records, has_scheme: bool, n: int, rng: np.random.Generator) -> Records:
    """`n` resamples of one test, with units drawn within each group.

    Under Type-II censoring the failures are drawn across the groups, and each group's other units survive to the last
    of them. A unit brings all its rows and its weights. If any unit changes group, all are drawn from one pool.
    """
    failed, k, last = rows.failed, rows.group.max() + 1, rows.last
    stratum = last.group if np.array_equal(last.group[rows.owners], rows.group) else np.zeros(len(last))
    type_two = has_scheme and rows.weight is None and failed.any() and not failed.all() and rows.x is None
    type_two = type_two and np.all(rows.lower[~failed] == rows.lower[failed].max()) and np.all(rows.exact[failed])
    pools = [np.flatnonzero(failed)] if type_two else [np.flatnonzero(stratum == g) for g in np.unique(stratum)]
    counts, units = np.zeros((n, len(last))), last.units
    for pool in pools:
        counts[:, pool] = rng.multinomial(units[pool].sum(), units[pool] / units[pool].sum(), n)
    counts = counts[:, rows.owners] * rows.one_unit_each().count
    test, row = np.nonzero(counts)
    new = replace(rows.take(row), n_tests=n, test=test, count=counts[test, row])
    if not type_two:
        return new
    left = np.bincount(rows.group, rows.count, k) - counts @ (rows.group[:, None] == np.arange(k))
    test, group = np.nonzero(left > 0)
    end = np.where(counts > 0, rows.lower, 0).max(axis=1)[test]
    return Records.join(n, [new, Records(n, test, group, end, np.full(len(test), np.inf), left[test, group])])
