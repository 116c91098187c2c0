"""One task of a study: simulate a chunk of one cell's tests, run each estimator, and measure it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..simulation.simulator import STACK_ROWS
from . import moments
from .design import Cell, StudyDesign
from .estimators import Estimator, Outcome, Stack
from .measures import empty, measured


def tasks_per_cell(design: StudyDesign) -> int:
    return math.ceil(design.replications / design.batch)


def run_task(design: StudyDesign, position: int, task: int) -> Array:
    """The moments of one task's tests of the only cell in `design`, seeded by its `position` and the task's number."""
    assert design.seed is not None
    cell = design.cells[0]
    estimands, rows, entropy = cell.estimands(), design.rows(cell), (design.seed, position, task)
    truth, total = np.array([estimand(cell.theta[None])[0] for estimand in estimands]), empty(design, cell)
    rng, left = np.random.default_rng(entropy), min(design.batch, design.replications - task * design.batch)
    rows_per_test = len(cell.simulator(cell.theta, 1, rng))  # from a trial run
    size = max(1, 4 * STACK_ROWS // rows_per_test)
    while left:
        stack = Stack(
            cell.simulator,
            cell.simulator(cell.theta, min(size, left), rng),
            estimands,
            design.prob,
            (*entropy, left),
        )
        outcomes = dict(_outcomes(stack, cell, rows))
        total = moments.merged(
            total, np.stack([measured(design, row[1], outcomes[row], truth, estimands) for row in rows], axis=1)
        )
        left -= stack.rows.n_tests
    return total


def _outcomes(
    stack: Stack, cell: Cell, rows: list[tuple[str, Estimator]]
) -> Iterator[tuple[tuple[str, Estimator], Outcome]]:
    yield from ((row, stack.without_prior(row[1])) for row in rows if row[1].loss is None)
    alike: dict[Any, list[tuple[str, Estimator]]] = {}
    for name, estimator in rows:
        if estimator.loss is not None:
            alike.setdefault((name, estimator.method, repr(estimator.options)), []).append((name, estimator))
    for (name, *_), same_fit in alike.items():
        yield from zip(
            same_fit, stack.by_posterior(cell.models[name], [estimator for _, estimator in same_fit]), strict=True
        )
