"""Predictions for single units, and for how many will fail."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array
from .._util.progress import clocked
from ..data.field import Field
from ..data.records import Records
from ..distributions import Distribution, FiniteMixture, Truncated
from ..draws import Draws
from ..errors import InputError
from ..likelihood.problem import Problem
from ..model.life import Life
from ..model.regression.wording import newness
from .fleet import Fleet, is_in_service
from .horizons import Horizons
from .request import Request
from .tables import GROUP

_DRAWS = 4000
COLUMNS = ["median", "lower", "upper"]


def _median_and_limits(by_draw: Distribution, draws: Draws, prob: float) -> Array:
    """Quantiles of the predictive distribution, which is the mixture over the draws."""
    return FiniteMixture(by_draw, draws.weights).ppf([0.5, (1 - prob) / 2, (1 + prob) / 2])


@clocked("Predicting")
def new_life(problem: Problem, draws: Draws, prob: float, at: Any) -> pd.DataFrame:
    layout, draws = problem.layout, draws.thinned(4 * _DRAWS)
    life = Life.at_conditions(layout, at)
    rows = [_median_and_limits(life.at(draws.theta, k), draws, prob) for k in range(layout.n_groups)]
    labels = [label + newness(layout.design, at) for label in layout.groups or ["all"]]
    return pd.DataFrame(rows, pd.Index(labels, name="group"), COLUMNS)


def unfailed(problem: Problem) -> Records:
    """The last rows of the units that have not failed, each counted once whatever its case weight."""
    problem.refuse_random_exposure("This prediction", "Use forecast.")
    problem.refuse_repairs("This prediction", "Use forecast.")
    rows = problem.rows.take(is_in_service(problem))
    rows = replace(rows, count=rows.units.astype(float), weight=None)
    if not problem.has_data:
        raise InputError(
            "A fit of a system has no data, and so no survivors to predict for. Use forecast, with fleet=."
        )
    if not len(rows):
        raise InputError("Every unit has failed, so there are no removed or surviving units to predict for.")
    return rows


def _lasted_to_the_end(problem: Problem) -> Array:
    """For each unfailed row, whether its units lasted to the end of their group's test."""
    every, rows, last = problem.rows, unfailed(problem), np.zeros(problem.layout.n_groups)
    np.maximum.at(last, every.group, every.exit_time)
    return np.asarray(rows.lower >= last[rows.group])


def survivors(problem: Problem) -> Records:
    if not len(rows := unfailed(problem).take(_lasted_to_the_end(problem))):
        raise InputError(
            "No unit was still working at the last time seen. To predict the failures of the removed units, use "
            "predict_next(among='all')."
        )
    return rows


@clocked("Predicting")
def remaining_life(problem: Problem, draws: Draws, prob: float) -> pd.DataFrame:
    layout, rows, draws = problem.layout, unfailed(problem), draws.thinned(_DRAWS)
    limits.check("censored rows to predict one by one", len(rows), limits.PREDICTED_ROWS)
    ends = []
    for i, age in enumerate(rows.lower):
        life = Life.of(layout, None if rows.x is None else rows.x[i]).at(draws.theta, rows.group[i])
        ends.append(_median_and_limits(Truncated(life, age), draws, prob))
    table = pd.DataFrame(np.maximum(np.array(ends) - rows.lower[:, None], 0), columns=COLUMNS)
    table.insert(0, "count", rows.count.astype(np.int64))
    table.insert(0, "time", rows.lower)
    if layout.groups:
        table.insert(0, "group", np.array(layout.groups, object)[rows.group])
    return table


def failures_by_an_age(problem: Problem, age: float, prob: float, removed: bool) -> Request:
    """`predict_failures` as a forecast: each unit counts from when it was last seen until it reaches `age`."""
    is_counted, fleet = _lasted_to_the_end(problem) | bool(removed), Fleet.surviving(problem)
    count = (fleet.count + fleet.left_service) * is_counted
    fleet = replace(fleet, count=count, age=fleet.seen, limit=np.full(len(fleet), age), left_service=0 * count)
    fleet = replace(fleet, record=None, notes=(), field=Field())  # every unit counts, under warranty or not
    by = GROUP if problem.layout.n_groups > 1 else None
    return Request.of(problem, fleet, Horizons.of(np.inf, None), prob, True, by, None, None)


def by_group(request: Request, forecast: pd.DataFrame) -> pd.DataFrame:
    """The table of `failures_by_an_age`, with a row for every group, and its units last seen working."""
    groups, fleet = list(request.problem.layout.groups or ["all"]), request.fleet
    working = np.bincount(fleet.group, fleet.count, len(groups))
    labels = [label for (label,) in request.labels] if request.by else []
    if request.by:
        groups, working = [*groups, "all groups"], np.append(working, working.sum())
    table = forecast[["mean", *COLUMNS]].set_axis([*labels, groups[-1]]).reindex(groups, fill_value=0)
    table.insert(0, "working", working.astype(np.int64))
    return table.rename_axis(GROUP)
