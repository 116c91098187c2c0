"""Estimates without priors for many tests at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import limits
from .._util.display import Card, Shown, plural
from .._util.progress import progress_bar
from ..data import LifeData
from ..data.causes import modes_in
from ..data.records import Records
from ..errors import InputError
from ..likelihood.likelihood import Likelihood
from ..likelihood.problem import Problem
from ..model.layout import Layout
from ..model.model import Model
from ..numerics.curvature import covariance
from ..numerics.newton import Status
from ..simulation.simulate import SimulatedTests
from ..simulation.simulator import Simulator
from .methods import BY_LIKELIHOOD, find_method

_STATUS = ["maximum", "no maximum", "not converged"]  # in the order of Status
_TESTS_AT_ONCE = 1000


@dataclass(frozen=True, eq=False, repr=False)
class ManyFits(Shown):
    """The result of `fit_many` by a method that uses no prior. Each table has a row for each test.

    Attributes
    ----------
    estimates
        The estimates, with a column for each parameter.
    se
        Their large-sample standard errors.
    loglik
        The log-likelihood at the estimates.
    status
        `"maximum"`, `"no maximum"` or `"not converged"`. The numbers are NaN unless it is `"maximum"`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> tests = [bc.LifeData.from_times([1, 3]), bc.LifeData.from_times([5, 5], [0, 0])]
    >>> fits = bc.fit_many("exponential", tests)
    >>> fits.status.tolist(), fits.estimates.rate.round(2).tolist()
    (['maximum', 'no maximum'], [0.5, nan])
    """

    estimates: pd.DataFrame
    se: pd.DataFrame
    loglik: pd.Series
    status: pd.Series

    def card(self) -> Card:
        return card_of(self.estimates, self.status)


def card_of(estimates: pd.DataFrame, status: pd.Series) -> Card:
    counts = ", ".join(f"{count:,} {name!r}" for name, count in status.value_counts(sort=False).items())
    summary = estimates.agg(["median", "mean", "std"]).T.rename(columns={"std": "sd"})
    return Card([f"{plural(len(status), 'fit')}, by status: {counts}", "Their estimates:", summary])


def without_priors(model: Model, tests: Sequence[LifeData], method: str, progress: bool | None) -> ManyFits:
    """Fit every test. Each gets the status that a fit of that test alone would get."""
    estimator = find_method(method, {})
    layout, stacks = in_stacks(model, tests)
    limits.check("numbers to keep", len(tests) * layout.size, limits.CELLS)
    parts, done = [], 0
    with progress_bar("Fitting", len(tests), progress) as update:
        for rows in stacks:
            fits = estimator.search(layout, rows).optima
            loglik = fits.value if method in BY_LIKELIHOOD else Likelihood.of(layout, rows).value(fits.theta)
            with np.errstate(all="ignore"):
                se = np.sqrt(np.einsum("njj->nj", covariance(fits.hessian))) * layout.supports.slope(fits.theta)
            numbers = np.column_stack([layout.natural(fits.theta), se, loglik])
            parts.append((np.where(fits.status[:, None] == Status.MAXIMUM, numbers, np.nan), fits.status))
            update(done := done + rows.n_tests)
    table, status = (np.concatenate(column) for column in zip(*parts, strict=True))
    estimates, errors = (pd.DataFrame(half, columns=layout.names) for half in np.split(table[:, :-1], 2, axis=1))
    return ManyFits(
        estimates,
        errors,
        pd.Series(table[:, -1], name="loglik"),
        pd.Series(pd.Categorical.from_codes(status, _STATUS), name="status"),
    )


def in_stacks(model: Model, tests: Sequence[LifeData]) -> tuple[Layout, Iterator[Records]]:
    if isinstance(tests, SimulatedTests):
        model = model.with_causes(tests.batches[0].modes)
        for stack, start in zip(tests.batches, tests.starts, strict=False):
            if (at_zero := stack.test[stack.upper == 0]).size:  # a real sample may hold one; the family must allow it
                Problem.of(model, tests[int(start + at_zero[0])])
        simulator = Simulator.planned(model, tests.cohorts, tests.scheme)
        return simulator.layout, map(simulator.adopt, tests.batches)
    if isinstance(tests, LifeData) or not isinstance(tests, Sequence) or not tests:
        raise InputError("tests must be a list of LifeData, or the result of bc.simulate(..., replications=n).")
    model = model.with_causes(modes_in(cause for data in tests for cause in getattr(data, "causes", ())))
    model.family.check_complete()
    problems = [Problem.of(model, data).warned() for data in tests]
    if model.formula or len({problem.data.groups for problem in problems}) > 1:
        raise InputError(
            "For a list of tests, fit_many needs the same groups in every test, and a model without a formula. Call "
            "fit_mle on each test instead."
        )
    for problem in problems:
        problem.refuse_weights("fit_many", "Call fit_mle or fit_bayes on each test.")
    starts = range(0, len(problems), _TESTS_AT_ONCE)
    return problems[0].layout, (
        Records.of_tests([problem.rows for problem in problems[i : i + _TESTS_AT_ONCE]]) for i in starts
    )
