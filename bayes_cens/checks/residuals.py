"""Residuals of censored data: the cumulative hazard that the fit gives each unit by its time (Cox and Snell)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._util.arguments import Array
from ..data.records import Records
from ..distributions import Distribution, Truncated
from ..errors import InputError, warn
from ..model.layout import Layout
from ..model.life import Life
from ..results import Fit

_LOG_HAZARD_AT_THE_MEDIAN = float(np.log(np.log(2)))
_FAILURES_PER_BATCH = 3  # with fewer on average, the estimated effects absorb much of the residuals' spread
_SMALL_BATCHES = (
    "The batches have so few failures that each estimated effect is overfitted to the units of its batch. The "
    "residuals then vary too little, and show trends, even if the model holds. Check the model with bc.plots.survival "
    "or bc.compare_models."
)


def cox_snell(layout: Layout, rows: Records, theta: Array) -> tuple[Array, Array]:
    """Lower and upper bounds of the residual of each of `rows.last` at its test's `theta`, given any truncation."""
    rows = layout.at_virtual_ages(rows, theta)
    return cumulative_hazards(Life.of(layout, rows.x).by_row(theta, rows.strata(layout.n_groups)), rows)


def cumulative_hazards(life: Distribution, rows: Records) -> tuple[Array, Array]:
    """The hazard that each unit accumulates over all its rows, up to the lower and the upper bound of its life."""
    life = Truncated(life, *rows.window) if rows.is_truncated else life
    upper = np.where(rows.is_last, rows.upper, rows.lower)
    return -rows.sum_by_unit(life.log_survival(rows.lower)), -rows.sum_by_unit(life.log_survival(upper))


def residuals(fit: Fit) -> pd.DataFrame:
    """Cox-Snell residuals: the cumulative hazard that the fit gives each unit by its time.

    If the model holds, they are a censored sample of the unit exponential, whatever the conditions. They are
    conditional on any estimated random effects. In batches with few failures those effects are overfitted, so the
    residuals vary too little, and the function warns.

    Parameters
    ----------
    fit
        A fit, or a posterior, whose medians are used as the estimates.

    Returns
    -------
    DataFrame
        For each row with units, the `lower` and `upper` bound of its residual, its `count`, and its `fitted` median
        life. The bounds are equal for an exact failure, and `upper` is infinite for a survivor. A unit with
        start-stop rows has one residual, summed over them and listed under its last row, and `fitted` is for that row.
        With case weights there is a column `weight`, and only the weighted sample of residuals is exponential.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([2, 5, 8, 15], [1, 1, 1, 0])  # the rate's estimate is 3 / 30
    >>> bc.residuals(bc.fit_mle("exponential", data))["upper"].round(3).tolist()
    [0.2, 0.5, 0.8, inf]
    """
    if not isinstance(fit, Fit):
        raise InputError("residuals takes a result of fit_mle or fit_bayes.")
    fit.warned().problem.refuse_random_exposure("A residual", "Judge the fit by bc.plots.probability.")
    layout, rows, theta = fit.problem.layout.with_effects, fit.problem.rows, fit.point()[None]
    batches = [len(term.levels) for term in layout.design.random] if layout.design else []
    if fit.data.failures < _FAILURES_PER_BATCH * max(batches, default=0):
        warn(_SMALL_BATCHES)
    low, high = cox_snell(layout, rows, theta)
    last, sources = rows.last, fit.problem.sources[rows.is_last]
    median = Life.of(layout, last.x).by_row(theta, last.group).log_time_at(np.float64(_LOG_HAZARD_AT_THE_MEDIAN))
    columns = {"lower": low + 0.0, "upper": high, "count": last.units, "fitted": np.exp(median)}
    columns |= {} if fit.data.weight is None else {"weight": fit.data.weight[sources]}
    return pd.DataFrame(columns, pd.Index(sources, name="row"))
