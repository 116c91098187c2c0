"""One task of a study: simulate a chunk of one cell's tests, run each estimator, and measure it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..simulation.simulator import STACK_ROWS
from .design import Cell, Row, StudyDesign
from .estimators import Outcome, Stack
from .measures import Measured, measured


def run_task(design: StudyDesign, position: int, task: int) -> list[Measured]:
    """The results of one task's tests of the only cell in `design`, seeded by its `position` and the task's number."""
    assert design.seed is not None
    cell = design.cells[0]
    estimands, entropy, results = cell.estimands(), (design.seed, position, task), []
    rng, left = np.random.default_rng(entropy), min(design.batch, design.replications - task * design.batch)
    rows_per_test = len(cell.simulator(cell.theta, 1, rng))  # from a trial run
    size = max(1, 4 * STACK_ROWS // rows_per_test)
    while left:
        tests = cell.simulator(cell.theta, min(size, left), rng)
        stack = Stack(cell.simulator, tests, estimands, design.levels, (*entropy, left))
        results.append(measured(design, cell, estimands, _outcomes(stack, cell, design.rows(cell))))
        left -= tests.n_tests
    return results


def _outcomes(stack: Stack, cell: Cell, rows: list[Row]) -> list[Outcome]:
    outcomes: dict[int, Outcome] = {}
    same_posterior: dict[Any, list[int]] = {}
    for i, (prior, estimator, prob) in enumerate(rows):
        if estimator.is_bayesian:
            same_posterior.setdefault((prior, estimator.method, repr(estimator.options)), []).append(i)
        elif estimator.own is not None:
            outcomes[i] = stack.by_function(estimator.own, prob)
        else:
            outcomes[i] = stack.without_prior(estimator, prob)
    for (prior, *_), places in same_posterior.items():
        asked = [(rows[i].estimator, rows[i].prob) for i in places]
        outcomes.update(zip(places, stack.by_posterior(cell.models[prior], asked), strict=True))
    return [outcomes[i] for i in range(len(rows))]
