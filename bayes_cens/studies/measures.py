"""What a study measures of each estimator, and the table of those measures."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._util.arguments import Array
from ..bayes.summaries.losses import Entropy, Linex, plain
from ..quantities.estimands import Estimand
from . import moments
from .design import Cell, StudyDesign
from .estimators import Estimator, Outcome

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
    "miss_below",
    "miss_above",
)


def empty(design: StudyDesign, cell: Cell) -> Array:
    """Counts, means and sums of squared deviations, each as (rows, estimands, measures)."""
    return np.zeros((3, len(design.rows(cell)), len(cell.estimands()), len(MEASURES)))


def measured(
    design: StudyDesign, estimator: Estimator, outcome: Outcome, truth: Array, estimands: list[Estimand]
) -> Array:
    estimate, lower, upper = np.moveaxis(outcome.values, -1, 0)
    loss = estimator.loss and plain(estimator.loss)
    linex = loss if isinstance(loss, Linex) else design.linex
    entropy = loss if isinstance(loss, Entropy) else design.entropy
    positive = np.array([estimand.support.lower >= 0 for estimand in estimands])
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
    columns += [outcome.no_maximum[:, None], outcome.failed, has_limits * (truth < lower), has_limits * (truth > upper)]
    return moments.of(np.stack(np.broadcast_arrays(*columns), axis=-1))


def table(design: StudyDesign, by_cell: list[Array]) -> pd.DataFrame:
    records = []
    for cell, cell_moments in zip(design.cells, by_cell, strict=True):
        count, both = cell_moments[0], moments.mean_and_error(cell_moments)
        estimands, columns = cell.estimands(), [name + suffix for name in MEASURES for suffix in ("", "_mcse")]
        for i, (prior, estimator) in enumerate(design.rows(cell)):
            head = cell.labels | {
                "prior": prior,
                "estimator": estimator.label,
                "interval": estimator.interval,
            }
            for j, estimand in enumerate(estimands):
                quantity = {
                    "quantity": estimand.name,
                    "true": float(estimand(cell.theta[None])[0]),
                    "used": int(count[i, j, 0]),
                }
                records.append(head | quantity | dict(zip(columns, both[i, j].ravel(), strict=True)))
    return pd.DataFrame(records)
