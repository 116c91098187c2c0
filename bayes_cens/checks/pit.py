"""The leave-one-out probability integral transform (LOO-PIT) of censored and truncated units."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from .._util.arguments import Array, Seed
from .._util.display import plural
from .._util.progress import progress_bar
from ..bayes.idata import OBSERVATION, OBSERVED, ROW
from ..bayes.posterior import Posterior
from ..data.records import Records
from ..draws.weights import PARETO_LIMIT, normalised
from ..errors import InputError, warn
from ..model.layout import Layout
from ..model.life import Life
from .residuals import cumulative_hazards
from .selection import (
    ROWS_AT_ONCE,
    TOO_INFLUENTIAL,
    distinct_units,
    log_weights_without,
    unit_log_likelihoods,
    weighted_draws,
)

if TYPE_CHECKING:
    from xarray import DataTree


def loo_pit(post: Posterior, *, seed: Seed = None, progress: bool | None = None) -> DataTree:
    """Each unit's LOO-PIT value. The values are close to uniform if the model holds, however the test was censored.

    Let F be the unit's predictive distribution function, given all the other units and its truncation window. An
    exact failure at t has the value F(t). A failure in (a, b] has a value drawn uniformly between F(a) and F(b), and
    a survivor at a between F(a) and 1. So heavy censoring weakens the check. Causes of failure are not checked.

    Plot the values with `arviz.plot_ecdf_pit(tree, group="loo_pit")`.

    Parameters
    ----------
    post
        A result of `fit_bayes`.
    seed
        The same seed gives the same result. By default, the posterior's seed.
    progress
        Whether to show a progress bar; by default, on long work in a terminal or a notebook.

    Returns
    -------
    DataTree
        Its group `loo_pit` holds the values as `lifetime`, one for each unit, in the data's order. Their coordinates
        are the unit's `row`, and `lower` and `upper`, which are F(a) and F(b). There is a `FitWarning` if any
        value is unreliable.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> post = bc.fit_bayes("weibull", bc.load_dataset("myeloma"), "importance", seed=1)
    >>> values = bc.loo_pit(post)["loo_pit"]["lifetime"]
    >>> values.size, round(float(values.mean()), 1)
    (112, 0.5)
    """
    import xarray as xr

    if not isinstance(post, Posterior):
        raise InputError("loo_pit takes a result of fit_bayes.")
    post.problem.refuse_weights("The uniform distribution of LOO-PIT values", "bc.plots.residuals uses the weights.")
    post.problem.refuse_random_exposure("loo_pit", "Use predictive_check.")
    rows, rng = post.warned().problem.rows, post.generator(seed)
    limits.check("units to list", (units := rows.last.units).sum(), limits.EXPANDED, "Use predictive_check.")
    (first, same_as), draws, results = distinct_units(rows), weighted_draws(post), []
    with progress_bar("Cross-validating", len(first), progress) as update:
        for start in range(0, len(first), ROWS_AT_ONCE):
            results.append(_bounds(post.problem.layout, rows.of_units(first[start : start + ROWS_AT_ONCE]), *draws))
            update(start)
    lower, upper, pareto_k = np.hstack(results)[:, np.repeat(same_as, units)]
    if doubtful := int(np.sum(pareto_k > PARETO_LIMIT)):
        warn(f"The LOO-PIT values of {plural(doubtful, 'unit')} are unreliable. {TOO_INFLUENTIAL}")
    # A child stream: data that were simulated with the same seed must not share their random numbers with these.
    values = lower + (upper - lower) * rng.spawn(1)[0].random(len(lower))
    row = np.repeat(post.problem.sources[rows.is_last], units)
    coords = {OBSERVATION: np.arange(len(row)), ROW: row, "lower": lower, "upper": upper}
    group = xr.Dataset(
        {OBSERVED: (OBSERVATION, values)},
        {name: (OBSERVATION, labels) for name, labels in coords.items()},
        {"sample_dims": [OBSERVATION]},
    )
    return xr.DataTree.from_dict({"loo_pit": group})


def _bounds(layout: Layout, rows: Records, theta: Array, log_weights: Array) -> Array:
    """Leave-one-out F(lower), F(upper) and Pareto k for one unit of each of `rows.last`, shape (3, units)."""
    left_out = [log_weights_without(values, log_weights) for values in unit_log_likelihoods(layout, theta, rows)]
    without, pareto_k = map(np.array, zip(*left_out, strict=True))
    hazards = cumulative_hazards(Life.of(layout, rows.x).at(theta, rows.group), rows)
    lower, upper = (np.vecdot(normalised(without), -np.expm1(-hazard).T).clip(0, 1) for hazard in hazards)
    return np.array([lower, np.where(rows.last.failed, upper, 1.0), pareto_k])
