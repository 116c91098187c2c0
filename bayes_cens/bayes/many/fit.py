"""`fit_many`: estimates for many tests at once, with priors or without."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ..._util.arguments import Array, Seed, choice, generator, probability, settle_seed
from ..._util.display import Card, Shown, plural
from ..._util.progress import clock, progress_bar
from ...classical import methods
from ...classical.many import ManyFits, card_of, in_stacks, without_priors
from ...data import LifeData
from ...errors import InputError, warn
from ...model.model import Model, ModelLike, as_model
from ...quantities.curves import index_of
from ...quantities.estimands import cautions_of
from ...quantities.resolve import Of, resolve
from ..engines import METHODS, find_engine
from ..summaries.losses import as_loss
from .sampling import Tests
from .summaries import Summaries

_STATUS = ["ok", "fails a check", "no posterior"]
_TESTS_AT_ONCE = 512


@dataclass(frozen=True, eq=False, repr=False)
class ManyPosteriors(Shown):
    """The result of `fit_many` with a Bayesian engine. Its tables have a row per test and a column per quantity.

    Attributes
    ----------
    estimates
        The Bayes estimates under the `loss`.
    se
        The posterior standard deviations.
    lower
        The lower credible limits.
    upper
        The upper credible limits.
    mcse
        The Monte Carlo errors of the posterior means.
    status
        For each test: "ok"; "fails a check", where a single fit would warn; or "no posterior", where the numbers
        are NaN.
    seed
        The seed that was given, or else one chosen at random.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> tests = [bc.LifeData.from_times(times) for times in ([1, 2, 6], [4, 5, 10])]
    >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
    >>> bc.fit_many(model, tests, "conjugate").estimates["rate"].tolist()  # 5 / 10 and 5 / 20
    [0.5, 0.25]
    """

    estimates: pd.DataFrame
    se: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    mcse: pd.DataFrame
    status: pd.Series
    seed: int

    def card(self) -> Card:
        return card_of(self.estimates, self.status)


def fit_many(
    model: ModelLike, tests: Sequence[LifeData], method: str = "newton", *, progress: bool | None = None, **options: Any
) -> ManyFits | ManyPosteriors:
    """Fit one model to many tests. A missing maximum or posterior is recorded, not raised.

    Parameters
    ----------
    model
        A `Model`, or just a lifetime or its name.
    tests
        The result of `simulate(..., replications=n)`. Or, with no formula, a list of `LifeData` with the same groups.
    method
        "newton", "em", "mps" or "rank"; or any method of `fit_bayes`. Of those, "importance" and "metropolis" sample
        the tests together, and are much the quickest.
    progress
        Whether to show a progress bar; by default, on long work in a terminal or a notebook.
    **options
        Only for the methods of `fit_bayes`: that method's options, and the options below.

    Other Parameters
    ----------------
    of
        The parameters by default; or names, quantities such as `Quantile(0.1)`, and functions of the parameters.
    loss
        The loss that defines the Bayes estimates, as for `Posterior.estimate`. By default "squared".
    interval
        "eti", the default, for equal-tailed credible intervals; or "hpd" for the shortest.
    prob
        The posterior probability of each credible interval, by default 0.95.
    seed
        The same seed gives the same result.

    Returns
    -------
    ManyFits or ManyPosteriors
        `ManyPosteriors` for a method of `fit_bayes`, and otherwise `ManyFits`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> tests = bc.simulate("weibull", {"shape": 2, "scale": 1}, "TypeII(20)", 45, replications=20, seed=1)
    >>> int((bc.fit_many("weibull", tests).status == "maximum").sum())
    20
    >>> fits = bc.fit_many("weibull", tests, "importance", prob=0.9, seed=1)
    >>> fits.estimates.mean().round().to_dict()
    {'shape': 2.0, 'scale': 1.0}
    """
    if choice("method", method, (*methods.METHODS, *METHODS)) in METHODS:
        return _with_priors(as_model(model), tests, method, progress, **options)
    if options:
        raise InputError(f"{next(iter(options))}= does not apply to method={method!r}, which takes no options here.")
    return without_priors(as_model(model), tests, method, progress)


def _with_priors(
    model: Model,
    tests: Sequence[LifeData],
    method: str,
    progress: bool | None,
    *,
    seed: Seed = None,
    loss: Any = "squared",
    interval: str = "eti",
    prob: float = 0.95,
    of: Of = None,
    **options: Any,
) -> ManyPosteriors:
    loss, interval, prob = as_loss(loss), choice("interval", interval, ("eti", "hpd")), probability("prob", prob)
    find_engine(method, options).check(options)
    layout, stacks = in_stacks(model, tests)
    estimands, rng = resolve(layout, of), generator(seed := settle_seed(seed))
    for caution in cautions_of(estimands):
        warn(caution)
    limits.check("estimates (tests x quantities)", len(tests) * len(estimands), limits.CELLS)
    numbers: list[Array] = []
    status: list[int] = []
    with clock("Fitting", progress), progress_bar("Fitting", len(tests), progress) as update:
        for rows in (rows for stack in stacks for rows in stack.in_chunks(_TESTS_AT_ONCE)):
            chunk = Tests(layout, rows, lambda i, _: tests[len(status) + i])
            found = Summaries(chunk, estimands, [loss], [prob], with_errors=True)
            found.fill(method, options, rng, lambda done: update(len(status) + done))
            numbers.append(np.dstack([found.estimates[loss], found.sd, found.interval(interval, prob), found.mcse]))
            is_doubtful = found.fails_a_check | found.is_flagged[loss].any(axis=1)
            status.extend(np.where(found.has_posterior, is_doubtful, _STATUS.index("no posterior")).tolist())
    if doubtful := status.count(_STATUS.index("fails a check")):
        warn(
            f"A check fails in {plural(doubtful, 'test')} of {len(status):,}. The result's `status` shows which tests. "
            "To see which check fails, fit that test alone with fit_bayes."
        )
    names = index_of(estimands)
    estimates, se, lower, upper, mcse = (pd.DataFrame(table.T, columns=names) for table in np.concatenate(numbers).T)
    statuses = pd.Series(pd.Categorical.from_codes(status, _STATUS), name="status")
    return ManyPosteriors(estimates, se, lower, upper, mcse, statuses, seed)
