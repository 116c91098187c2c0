"""`check_coverage`: a simulation study of one fit's design, with a verdict on the coverage of its intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from .._util.arguments import Array, Seed, choice, settle_seed
from .._util.display import Card, Shown
from ..bayes.engines import METHODS as ENGINES
from ..bayes.fit import dependable_posterior
from ..classical.intervals.choice import REPLICATIONS, SIMULATED
from ..classical.methods import METHODS
from ..data import LifeData
from ..errors import InputError, listed
from ..likelihood.problem import Problem
from ..quantities.resolve import Of
from ..results import Fit
from ..simulation.simulator import Simulator
from . import measures
from .design import Cell, StudyDesign
from .estimators import Estimator
from .paper_tables import percentages
from .run import run_design

HOLDS, TOO_OFTEN, CONSERVATIVE, INCONCLUSIVE = "as stated", "misses too often", "conservative", "inconclusive"
_FALSE_ALARM = 0.01  # the chance that exact limits are said to miss too often, over all rows and sides together
_NOTABLE = 1.2  # times the nominal rate; a smaller excess is of no practical importance, however certain it is
_WORST_SIDES = 2  # that the verdict spells out
_SIDES = {"miss_below": "below the lower limit", "miss_above": "above the upper limit"}


@dataclass(frozen=True, eq=False, repr=False)
class CoverageCheck(Shown):
    """The result of `check_coverage`.

    Attributes
    ----------
    table
        A row for each quantity, and for each `prob` if there are several. `miss_below` and `miss_above` are the shares
        of the `used` replications in which the `true` value lay below the lower limit, or above the upper limit. Each
        should be `nominal`. `no_maximum` and `failed` are as in a study. Each share has its Monte Carlo error in
        `<name>_mcse`. The `verdict` is "as stated", "conservative", "misses too often" or "inconclusive".
    verdict
        The conclusion, in sentences.
    description
        What was simulated, and how.
    warnings
        Cautions about the simulation, and about replications that gave no limits or failed a diagnostic.
    seed
        The seed that was given, or else drawn at random.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.simulate("exponential", {"rate": 1}, "TypeII(4)", 20, seed=1))
    >>> check = bc.check_coverage(fit, interval="exact", seed=1)
    >>> check.ok, check.table.verdict.to_dict()
    (True, {'rate': 'as stated'})
    """

    table: pd.DataFrame
    verdict: str
    description: tuple[str, ...]
    warnings: tuple[str, ...]
    seed: int

    @property
    def ok(self) -> bool:
        """Whether every verdict is "as stated" or "conservative"."""
        return bool(self.table.verdict.isin([HOLDS, CONSERVATIVE]).all())

    def card(self) -> Card:
        table = self.table
        shown = table[["true", "used"]].assign(nominal=table.nominal.map("{:.2%}".format))
        for name in (*_SIDES, "coverage"):
            pairs = zip(table[name], table[f"{name}_mcse"], strict=True)
            shown[name] = ["-" if np.isnan(share) else f"{share:.1%} ({error:.1%})" for share, error in pairs]
        key = "miss_below is how often the true value lies below the lower limit. Monte Carlo errors are in brackets."
        return Card([*self.description, shown.assign(verdict=table.verdict), key, self.verdict], self.warnings)


def check_coverage(
    fit: Fit,
    of: Of = None,
    prob: float | Sequence[float] = 0.95,
    *,
    interval: str | None = None,
    params: Mapping[str, float] | None = None,
    method: str | None = None,
    replications: int = 1000,
    seed: Seed = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> CoverageCheck:
    """Simulate a fit's test many times, and count how often the true value lies below or above the interval.

    Each simulated test has the data's scheme, units, groups and covariates, and gets the same model and priors.

    Parameters
    ----------
    fit
        Any fit: a posterior, an MLE or another point fit.
    of
        The parameters by default; or names, quantities such as `Quantile(0.1)`, and functions of the parameters.
    prob
        The level of the two-sided limits, or a list of levels. A 95% bound is one side of 90% limits.
    interval
        For a point fit, any kind that its `intervals` takes, by default "profile". The number of resamples goes in
        brackets, as in "boot-p(replications=500)". For a posterior, "eti" by default, or "hpd".
    params
        True values to simulate from. A parameter that is left out keeps its estimate, or its posterior median.
    method
        For a posterior, the engine that fits the simulated tests. By default the fit's engine, but importance sampling
        replaces NUTS if it passes its diagnostics on the data. It draws from the same posterior far faster.
    replications
        The number of simulated tests.
    seed
        The same seed gives the same result.
    workers
        The number of local processes. By default, all cores once the work proves long enough.
    client
        A Dask client or a scheduler's address, in place of `workers`.
    progress
        Whether to show progress. By default, only for long work.

    Returns
    -------
    CoverageCheck
        The rates with their Monte Carlo errors, and a verdict.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.simulate("exponential", {"rate": 1}, "TypeII(4)", 20, seed=1))
    >>> bc.check_coverage(fit, bc.MeanLife(), interval="wald", seed=1).table.verdict.to_dict()
    {'mean_life': 'misses too often'}
    """
    if not isinstance(fit, Fit):
        raise InputError(f"check_coverage takes a fit, from fit_mle or fit_bayes, not a {type(fit).__name__}.")
    seed, simulator = settle_seed(seed), Simulator.replaying(fit.problem.without_effects)
    cell = Cell({}, simulator, _true_theta(fit, params), {"": simulator.layout.model}, of).checked()
    estimator, how = _estimator_like(fit, cell, interval, method, seed)
    fit.warned(fit.cautions(cell.estimands()))
    design = StudyDesign.of([cell], estimator, replications, seed, prob)
    design, tallies = run_design(design, workers, client, None, progress)

    table = measures.table(design, tallies).assign(used=tallies[0].count("coverage").ravel())
    table["nominal"] = (1 - np.repeat(design.levels, len(cell.estimands()))) / 2
    shares = [name + suffix for name in (*_SIDES, "coverage", "no_maximum", "failed") for suffix in ("", "_mcse")]
    index = ["quantity", "prob"] if "prob" in table else ["quantity"]
    table = table.set_index(index)[["true", "used", "nominal", *shares]]
    verdicts, sentences = _judged(table, has_equal_tails=estimator.interval != "hpd")

    layout = simulator.layout
    values = listed((f"{k} = {v:.4g}" for k, v in zip(layout.names, layout.natural(cell.theta), strict=True)), 12)
    description = (
        f"Coverage of {percentages(design.prob)} {how}",
        f"{design.replications:,} replications, seed {seed}, by {simulator.method}",
        f"True values: {values}",
    )
    cautions = _cautions(table, design.replications, measures.messages(design, tallies))
    is_from_the_field = fit.data.field is not None or fit.model.family.repair
    if simulator.scheme is None and not is_from_the_field and not fit.problem.rows.exact.all():
        cautions.append(
            "The censoring scheme is unknown, so the simulated tests condition on the observed censoring. That suits "
            "field data. To simulate a planned test, give scheme= to bc.read."
        )
    return CoverageCheck(table.assign(verdict=verdicts), sentences, description, tuple(cautions), seed)


def _true_theta(fit: Fit, params: Any) -> Array:
    layout = fit.problem.layout.without_effects
    fitted = fit.point()[: layout.size]  # any random effects follow, and are drawn anew in each test
    if params is None:
        return fitted
    if not isinstance(params, Mapping | pd.Series):
        raise InputError(f"params must be a dict with values for some of {listed(layout.names)}; got {params!r}.")
    given = {i for key in set(params.keys()) - layout.model.fixed.keys() for i in layout.positions(key)}
    kept = {layout.names[i]: value for i, value in enumerate(layout.natural(fitted)) if i not in given}
    return layout.pack(kept | dict(params))


def _estimator_like(fit: Fit, cell: Cell, interval: str | None, method: str | None, seed: int) -> tuple[Estimator, str]:
    """The study's estimator that gives the fit's limits, and a description of those limits."""
    fit_method, options = getattr(fit, "method", None), getattr(fit, "options", {})
    if fit_method in (*ENGINES, "idata"):
        kind, engine = choice("interval", interval or "eti", ("eti", "hpd")), method or _engine_for(fit, seed)
        options = options if choice("method", engine, ENGINES) == fit_method else {}
        estimator = Estimator(engine, engine, kind, None, tuple(sorted(options.items())))
        in_place = f", in place of {fit_method}" if engine != fit_method else ""
        return estimator, f"credible limits ({kind}), from posteriors by {engine}{in_place}"
    if method is not None:
        raise InputError("method= applies only to a result of fit_bayes. Leave it out.")
    if fit_method in METHODS:
        asked = Estimator.of(interval) if "(" in str(interval) else None
        kind = str(fit.kind_of_limits(asked.interval if asked else interval))
        if kind == "exact" and fit.data.scheme is None and not fit.problem.rows.exact.all():
            raise InputError(
                "Exact limits need simulated tests that stop at a set number of failures. Give scheme= to bc.read."
            )
        resamples = asked.resamples if asked else REPLICATIONS * (kind in SIMULATED)
        estimator = Estimator(fit_method, fit_method, kind, None, tuple(sorted(options.items())), resamples)
        return estimator, f"{kind} limits ({METHODS[fit_method].title})"
    fit.kind_of_limits(interval)  # warns that another kind of fit has no choice of limits

    def refitted(data: LifeData, prob: float) -> pd.DataFrame:
        estimands = cell.estimands()
        lower, _, upper = fit.refit(Problem.of(fit.model, data)).limits(estimands, prob)
        return pd.DataFrame({"lower": lower, "upper": upper}, [estimand.name for estimand in estimands])

    fit.refit(fit.problem)  # raises at once if this kind of fit has no `refit`
    return Estimator.by_function(type(fit).__name__, refitted), f"limits of a {type(fit).__name__}"


def _engine_for(fit: Any, seed: int) -> str:
    if fit.method not in ("nuts", "idata"):
        return str(fit.method)
    return dependable_posterior(fit.problem, seed, False).method


def _judged(table: pd.DataFrame, has_equal_tails: bool) -> tuple[list[str], str]:
    """Each row's verdict, by exact binomial tests, and the conclusion in sentences."""
    used = table.used.to_numpy()[:, None]
    if has_equal_tails:
        rates, nominal, places = table[list(_SIDES)].to_numpy(), table[["nominal"]].to_numpy(), list(_SIDES.values())
    else:  # the shortest interval promises only the sum of its two tails
        rates, nominal = 1 - table[["coverage"]].to_numpy(), 2 * table[["nominal"]].to_numpy()
        places = ["outside the limits"]
    misses, level = np.rint(np.nan_to_num(rates) * used), _FALSE_ALARM / rates.size
    too_often = (bdtrc(misses - 1, used, nominal) < level) & (rates > _NOTABLE * nominal)
    too_rarely = (bdtr(misses, used, nominal) < level) & (rates < nominal / 2)
    may_be_double = bdtr(misses, used, np.minimum(2 * nominal, 1)) > 0.05
    cases = {TOO_OFTEN: too_often, INCONCLUSIVE: may_be_double, CONSERVATIVE: too_rarely}
    verdicts = np.select([case.any(axis=1) for case in cases.values()], list(cases), HOLDS)

    names = np.array(
        [name if isinstance(name, str) else f"{name[0]} at {percentages(name[1])}" for name in table.index]
    )
    faults = [
        f"The true {names[i]} lies {places[k]} in {rates[i, k]:.1%} of the tests, not {nominal[i, 0] * 100:.3g}%."
        for i, k in sorted(np.argwhere(too_often).tolist(), key=lambda at: -rates[at[0], at[1]] / nominal[at[0], 0])
    ]
    sentences = {
        TOO_OFTEN: " ".join(["The limits of {} miss too often.", *faults[:_WORST_SIDES]]),
        INCONCLUSIVE: "There are too few replications to judge the limits of {}. Raise replications=.",
        CONSERVATIVE: "The limits of {} are conservative: at least one limit misses under half as often as stated.",
        HOLDS: "The limits of {} miss about as often as stated.",
    }
    found = [text.replace("{}", listed(names[verdicts == key])) for key, text in sentences.items() if key in verdicts]
    return verdicts.tolist(), " ".join(found)


def _cautions(table: pd.DataFrame, replications: int, messages: pd.DataFrame) -> list[str]:
    cautions = []
    if lost := replications - table.used.min():
        cautions.append(
            f"Up to {lost:,} of the {replications:,} replications gave no limits, as when no estimate or no "
            "posterior exists. The miss rates and the verdict describe only the other replications."
        )
    if failed := table.failed.max():
        cautions.append(
            f"Up to {failed:.1%} of the replications failed a diagnostic, such as a check of convergence. Any limits "
            "that they gave are included in the miss rates."
        )
    return cautions + [f"A refit gave {message}" for message in messages.drop_duplicates("kind").message]
