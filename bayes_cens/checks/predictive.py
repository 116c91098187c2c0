"""Prior and posterior predictive checks that simulate the test under its censoring scheme."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array, Seed, generator, whole
from .._util.display import Card, Shown
from .._util.progress import progress_bar
from ..bayes.historical import prior_draws
from ..bayes.log_posterior import LogPosterior
from ..bayes.posterior import Posterior
from ..data import LifeData
from ..data.records import Records
from ..data.time_zero import as_reported
from ..errors import InputError, listed, warn
from ..lifetimes.parameters import LARGEST_LOG
from ..likelihood.problem import Problem
from ..model.model import ModelLike
from ..simulation.cohorts import life_data
from ..simulation.rounding import unreplayed_ties
from ..simulation.simulator import Simulator

STATISTICS = ("failures", "first failure", "typical failure", "last failure", "spread of log times")
_MOST_OUT_OF_RANGE = 0.25  # of the draws from a prior
_KEPT = 20  # simulated tests whose rows are kept


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Shown):
    """Statistics of the observed test against those of replicated ones. `bc.plots.predictive` draws it.

    Attributes
    ----------
    table
        For each group and statistic: the `observed` value, the replicates' `median` and central 95% from `lower` to
        `upper`, the chance `p_above` that a replicate exceeds the observed value (ties count half), and whether it is
        `flagged` as extreme. If the model holds, the chance of any flag is about 5% (Bonferroni's correction).
    replicates
        The first 20 replicated tests, with their censored and interval rows.
    kind
        "prior" or "posterior".
    data
        The observed test.
    how
        How the censoring was simulated, in words.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.load_dataset("ball_bearings")
    >>> check = bc.predictive_check(bc.fit_bayes("lognormal", data, "importance", seed=1))
    >>> check.ok, check.verdict
    (True, 'The observed test looks like those that the posterior predicts.')
    """

    kind: str
    data: LifeData
    how: str
    table: pd.DataFrame
    replicates: list[LifeData]
    statistics: Array  # (replications, groups, statistics)
    times: Array
    curves: Array  # failures by each of `times`, as (1 + replications, groups, times); the observed test is first

    @property
    def ok(self) -> bool:
        """Whether no statistic is flagged."""
        return not self.table.flagged.any()

    @property
    def verdict(self) -> str:
        """The conclusion in words, naming any flagged statistics."""
        if self.ok:
            return f"The observed test looks like those that the {self.kind} predicts."
        flagged = self.table.index[self.table.flagged]
        odd = listed(f"{name} ({group})" if len(self.data.groups) > 1 else name for group, name in flagged)
        advice = "Try another family." if self.kind == "posterior" else "The priors conflict with the data."
        return f"The observed test is unlike those that the {self.kind} predicts, in its {odd}. {advice}"

    def card(self) -> Card:
        title = f"{self.kind.capitalize()} predictive check: {len(self.statistics):,} tests by {self.how}"
        return Card([title, self.table, self.verdict])


def predictive_check(
    post: Posterior, replications: int = 1000, *, seed: Seed = None, progress: bool | None = None
) -> PredictiveCheck:
    """Simulate the test at draws from the posterior, and see whether the observed test differs from the simulated ones.

    Each group has five statistics: its number of failures; the first, typical (geometric mean) and last failure times;
    and the spread (sd) of the log failure times.

    Parameters
    ----------
    post
        A result of `fit_bayes`. For an MLE, use `goodness_of_fit`.
    replications
        How many tests to simulate; at least 100.
    seed
        The same seed gives the same result. By default, the posterior's seed.
    progress
        Whether to show a progress bar; by default, on long work in a terminal or a notebook.

    Returns
    -------
    PredictiveCheck
        The comparison, and a verdict.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.load_dataset("ball_bearings")
    >>> check = bc.predictive_check(bc.fit_bayes("exponential", data, "importance", seed=1))
    >>> bool(check.table.loc[("all", "spread of log times"), "flagged"])  # the lives vary too little
    True
    """
    if not isinstance(post, Posterior):
        raise InputError("predictive_check takes a result of fit_bayes. For an MLE, use bc.goodness_of_fit.")
    post.warned()
    rng, n = post.generator(seed), _checked(replications, post.problem)
    theta = post.uncertainty().at_random(n, rng)
    return _check("posterior", post.problem, theta, rng, progress)


def prior_predictive_check(
    model: ModelLike, data: LifeData, replications: int = 1000, *, seed: Seed = None, progress: bool | None = None
) -> PredictiveCheck:
    """Simulate the test at draws from the priors, to see what data they predict before any fitting.

    Parameters
    ----------
    model
        A `Model` with proper priors; or just a lifetime or its name, for the default priors.
    data
        The observed test. Its censoring is simulated, and its statistics are compared.
    replications
        How many tests to simulate; at least 100.
    seed
        The same seed gives the same result.
    progress
        Whether to show a progress bar; by default, on long work in a terminal or a notebook.

    Returns
    -------
    PredictiveCheck
        The comparison, and a verdict.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.load_dataset("ball_bearings")
    >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(10, 10)})  # lives near 1, where these are near 70
    >>> bc.prior_predictive_check(model, data, seed=1).ok
    False
    """
    problem, rng = Problem.of(model, data).warned().with_effects, generator(seed)
    theta = prior_draws(problem, LogPosterior.of(problem), rng, _checked(replications, problem))
    refuse_if_too_vague(theta[:, problem.layout.supports.positive])
    return _check("prior", problem, theta, rng, progress)


def refuse_if_too_vague(log_draws: Array) -> None:
    """Refuse if many draws pass the range of floating point. A few do no harm: their times are clipped to it."""
    if np.mean(np.any(np.abs(log_draws) >= LARGEST_LOG, axis=-1)) > _MOST_OUT_OF_RANGE:
        raise InputError("These priors are too vague to simulate from: their draws overflow. Use narrower priors.")


def _checked(replications: int, problem: Problem) -> int:
    replications = whole("replications", replications, 100, limits.DRAWS)
    size = replications * problem.layout.n_groups * 70
    limits.check("simulated statistics to store", size, limits.CELLS, "Ask for fewer replications.")
    return replications


def _measure(rows: Records, n_groups: int, times: Array) -> tuple[Array, Array]:
    """Each test's statistics and failure curve. An interval-censored failure is put at the midpoint."""
    rows = rows.take(rows.failed)
    size, stratum = rows.n_tests * n_groups, rows.strata(n_groups)
    first, last, time = np.full(size, np.nan), np.full(size, np.nan), as_reported(rows.typical_times)
    np.fmin.at(first, stratum, time)
    np.fmax.at(last, stratum, time)
    with np.errstate(all="ignore"):
        weight, log_time = rows.count * (time > 0), np.log(np.where(time > 0, time, 1))
        timed = np.bincount(stratum, weight, size)
        mean = np.bincount(stratum, weight * log_time, size) / timed
        squares = np.bincount(stratum, weight * (log_time - mean[stratum]) ** 2, size)
        spread = np.sqrt(squares / np.where(timed > 1, timed, np.nan))
    statistics = np.stack([np.bincount(stratum, rows.count, size), first, np.exp(mean), last, spread], axis=-1)
    slots = len(times) + 1
    steps = np.bincount(stratum * slots + np.searchsorted(times, rows.upper), rows.count, size * slots)
    curves = steps.reshape(rows.n_tests, n_groups, slots).cumsum(axis=-1)[..., :-1]
    return statistics.reshape(rows.n_tests, n_groups, -1), curves


def _check(
    kind: str, problem: Problem, theta: Array, rng: np.random.Generator, progress: bool | None
) -> PredictiveCheck:
    simulator, data, k = Simulator.replaying(problem), problem.data, problem.layout.n_groups
    for message in unreplayed_ties(problem):
        warn(message)
    seen = np.unique(np.where(np.isinf(data.upper), data.lower, data.upper)[~data.is_continued])
    inspected = np.any(np.isfinite(data.upper) & (data.lower < data.upper)) and len(seen) <= 60
    times = seen if inspected else np.linspace(0, seen[-1], 61)
    measured = [_measure(problem.rows, k, times)]
    replicates: list[LifeData] = []
    keeps_to_plan = not (simulator.rounding or problem.layout.lifetime.may_never_fail)
    with progress_bar("Simulating the test", len(theta), progress) as update:
        for span, rows in simulator.stacks(theta, len(theta), rng):
            measured.append(_measure(rows, k, times))
            replicates += [
                life_data(rows.take(rows.test == i), simulator.cohorts, data.scheme if keeps_to_plan else None)
                for i in range(min(rows.n_tests, _KEPT - len(replicates)))
            ]
            update(span.stop)
    statistics, curves = (np.concatenate(parts) for parts in zip(*measured, strict=True))
    if simulator.scheme is None:
        statistics[0, _stopped_at_a_failure(problem.rows, k), STATISTICS.index("last failure")] = np.nan
    table = _table(statistics[0], statistics[1:], data)
    return PredictiveCheck(kind, data, simulator.method, table, replicates, statistics[1:], times, curves)


def _stopped_at_a_failure(rows: Records, n_groups: int) -> Array:
    """Whether each group's last survivors were withdrawn at the time of its last failure, shape (groups,).

    A simulation that keeps the censoring times has no later failure, so the last failure would always be flagged.
    """
    last_failure, last_withdrawal = np.full(n_groups, np.nan), np.full(n_groups, np.nan)
    np.fmax.at(last_failure, rows.group[rows.exact], rows.upper[rows.exact])
    np.fmax.at(last_withdrawal, rows.group[~rows.failed], rows.lower[~rows.failed])
    return np.asarray(last_failure == last_withdrawal)


def _table(observed: Array, replicated: Array, data: LifeData) -> pd.DataFrame:
    rows = {}
    for k, label in enumerate(data.groups or ["all"]):
        for j, name in enumerate(STATISTICS):
            values = replicated[:, k, j][~np.isnan(replicated[:, k, j])]
            if len(values) and not np.isnan(observed[k, j]):
                tied = np.isclose(values, observed[k, j], rtol=1e-9, atol=1e-12 * (j == len(STATISTICS) - 1))
                above = np.sum((values > observed[k, j]) & ~tied)
                below = np.sum((values < observed[k, j]) & ~tied)
                extreme = 2 * (min(above, below) + tied.sum() + 1) / (len(values) + 1)
                p_above = (above + tied.sum() / 2) / len(values)
                rows[label, name] = observed[k, j], *np.quantile(values, [0.5, 0.025, 0.975]), p_above, extreme
    index = pd.MultiIndex.from_tuples(list(rows), names=["group", "statistic"])
    table = pd.DataFrame(list(rows.values()), index, ["observed", "median", "lower", "upper", "p_above", "extreme"])
    # A 5% chance of any false alarm, shared among the statistics, but no finer than the replications can resolve.
    table["flagged"] = table.pop("extreme") <= max(0.05 / len(table), 2.5 / (len(replicated) + 1))
    return table
