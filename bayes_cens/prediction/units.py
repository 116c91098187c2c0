"""Predictions for single units, and for how many will fail."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array
from .._util.progress import clocked
from ..data.records import Records
from ..errors import InputError, warn
from ..likelihood.problem import Problem
from ..model.life import Life
from ..model.regression.wording import extrapolation, newness
from .draws import Draws

_DRAWS = 4000
COLUMNS = ["median", "lower", "upper"]


def _mixture(sample: Draws, most: int) -> tuple[Array, Array]:
    """Draws and their weights. Thinning adds error, so it is kept for samples too long to use whole."""
    if len(sample.flat) > most:
        return sample.flat[sample.thinned(most)], np.full(most, 1 / most)
    return sample.flat[sample.weights > 0], sample.weights[sample.weights > 0]


def _life_quantiles(life: Life, theta: Array, weights: Array, group: int, age: float, prob: float) -> Array:
    """Quantiles of the lifetime of a unit that has reached `age`, under the mixture over draws."""
    from scipy.optimize import brentq

    lifetime, u = life.lifetime, life.at(theta, group)
    log_sf_now = lifetime.log_survival(np.array(age), u)

    def solve(p: float) -> float:
        # The mixture's quantile lies between the smallest and the largest of the draws' own.
        own = np.clip(lifetime.log_time_at(np.log(-log_sf_now - np.log1p(-p)), u), -745, 710)

        def excess(y: float) -> float:
            return float(weights @ -np.expm1(lifetime.value("right", np.float64(y), u) - log_sf_now)) - p

        low, high = np.nanmin(own), np.nanmax(own)
        return float(low if excess(low) >= 0 else high if excess(high) <= 0 else brentq(excess, low, high, xtol=1e-12))

    with np.errstate(all="ignore"):
        return np.exp([solve(p) for p in (0.5, (1 - prob) / 2, (1 + prob) / 2)])


@clocked("Predicting")
def new_life(problem: Problem, sample: Draws, prob: float, at: Any) -> pd.DataFrame:
    layout, draws = problem.layout, _mixture(sample, 4 * _DRAWS)
    life = Life.at_conditions(layout, at)
    if caution := extrapolation(layout.design, at):
        warn(caution)
    rows = [_life_quantiles(life, *draws, k, 0, prob) for k in range(layout.n_groups)]
    labels = [label + newness(layout.design, at) for label in layout.groups or ["all"]]
    return pd.DataFrame(rows, pd.Index(labels, name="group"), COLUMNS)


def unfailed(problem: Problem) -> Records:
    rows = problem.rows.take(~problem.rows.failed)
    if not len(rows):
        raise InputError("Every unit has failed, so there are no removed or surviving units to predict for.")
    return rows


def _to_the_end(problem: Problem) -> Records:
    """The unfailed units that lasted to the end of their group's test."""
    every, rows, last = problem.rows, unfailed(problem), np.zeros(problem.layout.n_groups)
    np.maximum.at(last, every.group, np.where(every.failed, every.upper, every.lower))
    return rows.take(rows.lower >= last[rows.group])


def survivors(problem: Problem) -> Records:
    if not len(rows := _to_the_end(problem)):
        raise InputError(
            "No unit was still working at the last time seen. predict_next(among='all') is for those removed."
        )
    return rows


@clocked("Predicting")
def remaining_life(problem: Problem, sample: Draws, prob: float) -> pd.DataFrame:
    layout, rows, draws = problem.layout, unfailed(problem), _mixture(sample, _DRAWS)
    limits.check("censored rows to predict one by one", len(rows), limits.PREDICTED_ROWS)
    ends = [
        _life_quantiles(Life.of(layout, None if rows.x is None else rows.x[i]), *draws, rows.group[i], age, prob)
        for i, age in enumerate(rows.lower)
    ]
    table = pd.DataFrame(np.maximum(np.array(ends) - rows.lower[:, None], 0), columns=COLUMNS)
    table.insert(0, "count", rows.count.astype(np.int64))
    table.insert(0, "time", rows.lower)
    if layout.groups:
        table.insert(0, "group", np.array(layout.groups, object)[rows.group])
    return table


@clocked("Predicting")
def further_failures(
    problem: Problem, sample: Draws, by: float, prob: float, removed: bool, rng: np.random.Generator
) -> pd.DataFrame:
    layout, theta = problem.layout, sample.flat[sample.thinned(4 * _DRAWS)]
    rows = unfailed(problem) if removed else _to_the_end(problem)
    expected, counts = np.zeros(layout.n_groups), np.zeros((len(theta), layout.n_groups))
    step = max(1, 1_000_000 // len(theta))
    for part in (rows.take(slice(start, start + step)) for start in range(0, len(rows), step)):
        life = Life.of(layout, part.x)
        u, member = life.at(theta, part.group), part.group[:, None] == np.arange(layout.n_groups)
        with np.errstate(all="ignore"):
            now = life.lifetime.log_survival(part.lower, u)
            chance = np.nan_to_num(
                -np.expm1(np.minimum(life.lifetime.value("right", np.log(by), u) - now, 0)), nan=1.0
            ) * (by > part.lower)
        expected += (chance.mean(axis=0) * part.count) @ member
        counts += rng.binomial(part.count.astype(np.int64), chance) @ member.astype(float)
    working, labels = np.bincount(rows.group, rows.count, layout.n_groups), list(layout.groups or ["all"])
    if layout.n_groups > 1:
        working, expected, counts = (
            np.concatenate([a, a.sum(axis=-1, keepdims=True)], axis=-1) for a in (working, expected, counts)
        )
        labels.append("all groups")
    ends = np.quantile(counts, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=0, method="inverted_cdf").astype(np.int64)
    columns = {
        "working": working.astype(np.int64),
        "mean": expected,
        **dict(zip(COLUMNS, ends, strict=True)),
    }
    return pd.DataFrame(columns, pd.Index(labels, name="group"))
