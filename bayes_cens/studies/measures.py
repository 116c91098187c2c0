"""What a study measures of each estimator, its running totals, and the tables of those measures."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._util.arguments import Array
from ..bayes.summaries.losses import Balanced, Entropy, Linex, plain
from ..quantities.estimands import Estimand
from . import moments
from .design import Cell, Row, StudyDesign
from .estimators import Estimator, Outcome
from .medians import Central

# The means that the table shows. Checkpoints hold the means in the order of `MEANS`, so a new one goes at its end.
_SHOWN = (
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
MEANS = (*_SHOWN, "risk", "cubed_error", "returned")
_MOST_MESSAGES = 20  # different ones, for each row of a cell


class Measured(NamedTuple):
    """The results of one stack of tests."""

    moments: Array  # (3, rows, estimands, means)
    absolute_errors: Array  # (rows, estimands, tests)
    messages: list[tuple[int, int, str, str]]  # each the row, the test, the kind and the text


@dataclass
class Tally:
    """One cell's running totals."""

    moments: Array  # counts, means and sums of squared deviations, each as (rows, estimands, means)
    absolute_errors: list[Central]  # for each row and estimand in turn
    # The replications that gave each message, and its first text, by the row, the kind and the text without numbers.
    messages: dict[tuple[int, str, str], tuple[int, str]] = field(default_factory=dict)

    @classmethod
    def empty(cls, design: StudyDesign, cell: Cell) -> Tally:
        rows, estimands = len(design.rows(cell)), len(cell.estimands())
        return cls(np.zeros((3, rows, estimands, len(MEANS))), [Central()] * (rows * estimands))

    def add(self, new: Measured) -> None:
        self.moments = moments.merged(self.moments, new.moments)
        errors = new.absolute_errors.reshape(len(self.absolute_errors), -1)
        self.absolute_errors = list(map(Central.adding, self.absolute_errors, errors))
        counted = set()
        for row, test, kind, text in new.messages:
            key = row, kind, re.sub(r"(?<![\w(\[.])[-+]?\d[-+\d.e]*", "", text)
            if key not in self.messages and sum(known[0] == row for known in self.messages) >= _MOST_MESSAGES:
                key, text = (row, kind, ""), f"Other {kind}s"
            if (key, test) not in counted:
                count, first = self.messages.get(key, (0, text))
                self.messages[key] = count + 1, first
                counted.add((key, test))

    def count(self, mean: str) -> Array:
        """The replications that one of `MEANS` rests on, shape (rows, estimands)."""
        return self.moments[0, ..., MEANS.index(mean)].astype(int)

    @property
    def used(self) -> Array:
        """The replications that gave an estimate; or limits, for an estimator that gives only those."""
        return np.where(self.count("average") > 0, self.count("average"), self.count("coverage"))


def measured(design: StudyDesign, cell: Cell, estimands: list[Estimand], outcomes: list[Outcome]) -> Measured:
    """`outcomes` are those of the cell's rows."""
    truth = np.array([estimand(cell.theta[None])[0] for estimand in estimands])
    pairs = zip(design.rows(cell), outcomes, strict=True)
    found = [_moments(design, row.estimator, outcome, truth, estimands) for row, outcome in pairs]
    with np.errstate(invalid="ignore"):
        errors = np.array([np.abs(outcome.values[..., 0] - truth).T for outcome in outcomes])
    messages = [(i, *message) for i, outcome in enumerate(outcomes) for message in outcome.messages]
    return Measured(np.stack(found, axis=1), errors, messages)


def _moments(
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
            outcome.no_maximum[:, None],
            outcome.failed,
            has_limits * (truth < lower),
            has_limits * (truth > upper),
            _losses(design, estimate, truth),
            (estimate - truth) ** 3,
            outcome.is_returned,
        ]
    return moments.of(np.stack(np.broadcast_arrays(*columns), axis=-1))


def _losses(design: StudyDesign, estimate: Array, truth: Array) -> Array:
    """The study's `loss` for each estimate. A loss that is undefined counts as infinite, and is not left out."""
    losses, given = np.full(estimate.shape, np.nan), ~np.isnan(estimate)
    if design.loss is not None and given.any():
        assert not isinstance(design.loss, Balanced)
        found = design.loss.risk(estimate[given], np.broadcast_to(truth, estimate.shape)[given])
        losses[given] = np.where(np.isnan(found), np.inf, found)
    return losses


def _labels(design: StudyDesign, cell: Cell, row: Row) -> dict[str, Any]:
    labels = cell.labels | {"prior": row.prior, "estimator": row.estimator.label, "interval": row.estimator.interval}
    return labels | ({"prob": row.prob} if len(design.levels) > 1 else {})


def _measures(design: StudyDesign, tally: Tally) -> dict[str, Array]:
    """Each measure and its Monte Carlo error, shape (rows, estimands, 2)."""
    of = {name: tally.moments[..., k] for k, name in enumerate(MEANS)}
    medians = [central.median_and_error() for central in tally.absolute_errors]
    return {
        **{name: moments.mean_and_error(of[name]) for name in _SHOWN},
        "sd": moments.sd_and_error(of["bias"], of["mse"], of["cubed_error"]),
        "median_absolute_error": np.reshape(medians, (*tally.used.shape, 2)),
        **({} if design.loss is None else {"risk": moments.mean_and_error(of["risk"])}),
    }


def table(design: StudyDesign, tallies: Iterable[Tally]) -> pd.DataFrame:
    records = []
    for cell, tally in zip(design.cells, tallies, strict=True):
        estimands, measures, used = cell.estimands(), _measures(design, tally), tally.used
        # A user's estimator has no rows for the quantities that it never returns, unless it returns none at all.
        never_returned = (tally.count("returned") > 0) & (tally.moments[1, ..., MEANS.index("returned")] == 0)
        for i, row in enumerate(design.rows(cell)):
            for j, estimand in enumerate(estimands):
                if never_returned[i, j] and not never_returned[i].all():
                    continue
                record = {"quantity": estimand.name, "true": float(estimand(cell.theta[None])[0]), "used": used[i, j]}
                for name, values in measures.items():
                    record[name], record[f"{name}_mcse"] = values[i, j]
                records.append(_labels(design, cell, row) | record)
    return pd.DataFrame(records)


def messages(design: StudyDesign, tallies: Iterable[Tally]) -> pd.DataFrame:
    """The errors and warnings of the user's estimators, with errors first and the most frequent first."""
    records: list[dict[str, Any]] = [
        _labels(design, cell, design.rows(cell)[row]) | {"kind": kind, "replications": count, "message": text}
        for cell, tally in zip(design.cells, tallies, strict=True)
        for (row, kind, _), (count, text) in tally.messages.items()
    ]
    records.sort(key=lambda record: (record["kind"], -record["replications"]))
    levels = ["prob"] if len(design.levels) > 1 else []
    return pd.DataFrame(
        records, columns=[*design.cells[0].labels, "estimator", *levels, "kind", "replications", "message"]
    )
