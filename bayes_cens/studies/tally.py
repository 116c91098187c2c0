"""Running means and variances of a study's measures. Their size does not grow with the replications."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import Array
from ..bayes.losses import Entropy, Linex
from ..model.quantities import Target
from ..model.simulator import BATCH_ROWS
from .design import Cell, StudyDesign
from .estimators import Batch, Estimator, Outcome

MEASURES = (
    "average",
    "bias",
    "mse",
    "linex_risk",
    "entropy_risk",
    "length",
    "coverage",
    "unbounded",
    "no_maximum",
    "failed",
)


def empty(design: StudyDesign, cell: Cell) -> Array:
    """Counts, means and sums of squared deviations, each as (rows, targets, measures)."""
    return np.zeros((3, len(design.rows(cell)), len(cell.targets()), len(MEASURES)))


def merged(a: Array, b: Array) -> Array:
    """Two tallies as one (Chan's update). An infinite value makes the mean infinite."""
    count = a[0] + b[0]
    with np.errstate(all="ignore"):
        share, gap = b[0] / np.maximum(count, 1), b[1] - a[1]
        return np.array(
            [
                count,
                np.where(np.isfinite(gap), a[1] + share * gap, a[1] + b[1]),
                a[2] + b[2] + gap * gap * a[0] * share,
            ]
        )


def _tally(design: StudyDesign, estimator: Estimator, outcome: Outcome, truth: Array, targets: list[Target]) -> Array:
    estimate, lower, upper = np.moveaxis(outcome.values, -1, 0)
    linex = estimator.loss if isinstance(estimator.loss, Linex) else design.linex
    entropy = estimator.loss if isinstance(estimator.loss, Entropy) else design.entropy
    positive = np.array([target.range in ("positive", "probability") for target in targets])
    with np.errstate(all="ignore"):
        length, has_limits = upper - lower, np.where(np.isnan(lower) | np.isnan(upper), np.nan, 1)
        columns = [estimate, estimate - truth, (estimate - truth) ** 2]
        # A risk that overflows is infinite, not missing.
        risks = linex.risk(estimate, truth), np.where(positive, entropy.risk(estimate, truth), np.nan)
        columns += [
            np.where(np.isnan(risk) & ~np.isnan(estimate) & defined, np.inf, risk)
            for risk, defined in zip(risks, (True, positive), strict=True)
        ]
        columns += [
            np.where(np.isfinite(length), length, np.nan),
            has_limits * ((lower <= truth) & (truth <= upper)),
            has_limits * ~np.isfinite(length),
        ]
        values = np.stack(np.broadcast_arrays(*columns, outcome.no_maximum[:, None], outcome.failed), axis=-1)
        present = ~np.isnan(values)
        count = present.sum(axis=0)
        mean = np.where(present, values, 0).sum(axis=0) / np.maximum(count, 1)
        return np.array([count, mean, np.where(present, (values - mean) ** 2, 0).sum(axis=0)])


def tasks_per_cell(design: StudyDesign) -> int:
    return math.ceil(design.replications / design.batch)


def run_task(design: StudyDesign, position: int, task: int) -> Array:
    """The tally of one batch of the one cell in `design`. The cell's position and the task's number seed it."""
    assert design.seed is not None
    cell = design.cells[0]
    targets, rows, entropy = cell.targets(), design.rows(cell), (design.seed, position, task)
    truth, total = np.array([target(cell.theta[None])[0] for target in targets]), empty(design, cell)
    rng, left = np.random.default_rng(entropy), min(design.batch, design.replications - task * design.batch)
    size = max(1, 4 * BATCH_ROWS // len(cell.simulator.by_cell(cell.theta, 1, rng)))  # a trial run shows a test's rows
    while left:
        batch = Batch(
            cell.simulator,
            cell.simulator.by_cell(cell.theta, min(size, left), rng),
            targets,
            design.prob,
            (*entropy, left),
        )
        outcomes = dict(_outcomes(batch, cell, rows))
        total = merged(total, np.stack([_tally(design, row[1], outcomes[row], truth, targets) for row in rows], axis=1))
        left -= batch.rows.n_tests
    return total


def _outcomes(
    batch: Batch, cell: Cell, rows: list[tuple[str, Estimator]]
) -> Iterator[tuple[tuple[str, Estimator], Outcome]]:
    yield from ((row, batch.by_likelihood(row[1])) for row in rows if row[1].loss is None)
    alike: dict[Any, list[tuple[str, Estimator]]] = {}
    for name, estimator in rows:
        if estimator.loss is not None:
            alike.setdefault((name, estimator.method, repr(estimator.options)), []).append((name, estimator))
    for (name, *_), own in alike.items():
        yield from zip(own, batch.by_posterior(cell.models[name], [estimator for _, estimator in own]), strict=True)


def table(design: StudyDesign, tallies: list[Array]) -> pd.DataFrame:
    records = []
    for cell, (count, mean, squares) in zip(design.cells, tallies, strict=True):
        with np.errstate(all="ignore"):
            both = np.stack([np.where(count > 0, mean, np.nan), np.sqrt(squares / (count - 1) / count)], axis=-1)
        targets, columns = cell.targets(), [name + suffix for name in MEASURES for suffix in ("", "_mcse")]
        for i, (prior, estimator) in enumerate(design.rows(cell)):
            head = cell.labels | {
                "prior": prior,
                "estimator": estimator.label,
                "interval": estimator.interval,
            }
            for j, target in enumerate(targets):
                own = {
                    "quantity": target.name,
                    "true": float(target(cell.theta[None])[0]),
                    "used": int(count[i, j, 0]),
                }
                records.append(head | own | dict(zip(columns, both[i, j].ravel(), strict=True)))
    return pd.DataFrame(records)
