"""Compare models by leave-one-unit-out cross-validation and by information criteria."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from .. import limits
from .._util.arguments import Array, Seed, settle_seed
from .._util.display import Card, Shown, plural
from .._util.progress import progress_bar
from ..bayes.fit import dependable_posterior
from ..bayes.posterior import Posterior
from ..classical.result import estimate
from ..data import LifeData
from ..data.life_data import same_record
from ..data.records import Records
from ..draws.weights import PARETO_LIMIT, smoothed
from ..errors import EngineError, InputError, NoMaximumError, warn
from ..likelihood.likelihood import pointwise
from ..likelihood.problem import Problem
from ..model.layout import Layout
from ..model.model import ModelLike, as_model

ROWS_AT_ONCE = 200
TOO_INFLUENTIAL = f"Leaving out such a unit changes the posterior too much (Pareto k above {PARETO_LIMIT})."
_LEVEL = 0.1  # a unit's log-likelihood varies less than this if it barely moves the posterior


@dataclass(frozen=True, eq=False, repr=False)
class Loo(Shown):
    """The result of `loo`.

    Attributes
    ----------
    elpd
        The expected log predictive density, summed over the units. Higher is better.
    se
        Its standard error.
    p
        The effective number of parameters.
    pointwise
        For each row with units: its `count`, one unit's `elpd`, and its `pareto_k`. A unit with start-stop rows is
        listed under its last row. Under case weights, `elpd` is multiplied by the unit's scaled weight.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.load_dataset("ball_bearings")
    >>> result = bc.loo(bc.fit_bayes("lognormal", data, "importance", seed=1))
    >>> round(result.p), len(result.pointwise), result.doubtful
    (2, 23, 0)
    """

    elpd: float
    se: float
    p: float
    pointwise: pd.DataFrame

    @property
    def doubtful(self) -> int:
        """How many units are so influential (Pareto k above 0.7) that their estimate is unreliable."""
        return int(self.pointwise["count"][self.pointwise.pareto_k > PARETO_LIMIT].sum())

    def card(self) -> Card:
        score = f"elpd {self.elpd:.2f} (se {self.se:.2f}), {self.p:.2f} effective parameters"
        k = f"{self.pointwise.pareto_k.max():.2f}; {plural(self.doubtful, 'unit')} above {PARETO_LIMIT}"
        return Card([f"Leave-one-out cross-validation (PSIS-LOO): {score}", f"Largest Pareto k {k}"])


def _total(values: Array, count: Array) -> tuple[float, float]:
    """A sum over units, and its standard error."""
    total = float(count @ values)
    return total, float(np.hypot.reduce(np.sqrt(count) * np.abs(values - total / count.sum())))  # squares may overflow


def loo(post: Posterior, *, progress: bool | None = None) -> Loo:
    """Leave-one-out cross-validation by Pareto-smoothed importance sampling (PSIS-LOO), without refitting.

    It leaves out one unit at a time. So does `arviz.loo` on `post.to_idata()`, which needs memory for every unit.

    Parameters
    ----------
    post
        A result of `fit_bayes`.
    progress
        Whether to show a progress bar; by default, on long work in a terminal or a notebook.

    Returns
    -------
    Loo
        The score, and each row's contribution to it. There is a `FitWarning` if the score is unreliable.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.load_dataset("ball_bearings")
    >>> round(bc.loo(bc.fit_bayes("lognormal", data, "importance", seed=1)).elpd)
    -115
    """
    if not isinstance(post, Posterior):
        raise InputError("loo takes a result of fit_bayes.")
    post.warned()
    result = _loo(post, progress)
    if result.doubtful:
        units = plural(result.doubtful, "unit")
        warn(f"The leave-one-out estimates of {units} are unreliable, and so is the total, elpd. {TOO_INFLUENTIAL}")
    return result


def distinct_units(rows: Records) -> tuple[Array, Array]:
    """The positions in `rows.last` of the distinct likelihoods, in order; and each row's index among those."""
    last = rows.last
    alone = (
        None if last.is_resumed is None else last.is_resumed * np.arange(1, len(last) + 1)
    )  # units with several rows
    columns = [last.lower, last.upper, last.group, *last.window, last.x, last.cause, last.weight, alone]
    columns += [last.time_in_field * last.has_random_age] if last.time_in_field is not None else []
    key = np.column_stack([column for column in columns if column is not None])
    _, first, same_as = np.unique(key, axis=0, return_index=True, return_inverse=True)
    advice = "With so many rows, AIC gives nearly the same answer, so use AIC."
    limits.check("distinct rows to leave out", len(first), limits.LOO_ROWS, advice)
    return np.sort(first), np.argsort(np.argsort(first))[same_as.ravel()]


def weighted_draws(post: Posterior) -> tuple[Array, Array]:
    """At most 20,000 values of `theta`, and their normalised log weights."""
    sample = post.sample
    used = np.flatnonzero(sample.weights > 0)[:: 1 + len(sample.flat) // 20_000]
    return sample.flat[used], np.log(sample.weights[used] / sample.weights[used].sum())


def unit_log_likelihoods(layout: Layout, theta: Array, rows: Records) -> Array:
    """The finite, weighted log-likelihood of one unit of each of `rows.last`, shape (units, draws)."""
    return np.nan_to_num(pointwise(layout, rows, theta).T, nan=-1e300, neginf=-1e300)


def log_weights_without(values: Array, log_weights: Array) -> tuple[Array, float]:
    """The draws' smoothed log weights without the unit whose log-likelihoods are `values`, and their Pareto k."""
    return smoothed(log_weights - values) if np.ptp(values) > _LEVEL else (log_weights - values, 0.0)


def _loo(post: Posterior, progress: bool | None, times_only: bool = False) -> Loo:
    """With `times_only`, a unit's time and cause are both left out, but only its time is predicted."""
    rows, (theta, log_weights) = post.problem.rows, weighted_draws(post)
    first, same_as = distinct_units(rows)
    results: list[tuple[float, float, float]] = []
    scores = partial(unit_log_likelihoods, post.problem.layout, theta)
    with progress_bar("Cross-validating", len(first), progress) as update:
        for start in range(0, len(first), ROWS_AT_ONCE):
            some = rows.of_units(first[start : start + ROWS_AT_ONCE])
            if rows.weight is not None or (times_only and rows.has_causes):
                values, weight = scores(some), some.last.one_unit_each().count
                predicted = scores(some.with_modes(())) if times_only and rows.has_causes else values
                results += map(partial(_weighted_left_out, log_weights), values, predicted, weight)
            else:
                results += [_left_out(values, log_weights) for values in scores(some)]
            update(start)
    (elpd, pareto_k, penalty), units = np.array(results)[same_as].T, rows.last.units
    index = pd.Index(post.problem.sources[rows.is_last], name="row")
    table = pd.DataFrame({"count": units, "elpd": elpd, "pareto_k": pareto_k}, index)
    return Loo(*_total(elpd, units), float(units @ penalty), table)


def _left_out(values: Array, log_weights: Array) -> tuple[float, float, float]:
    """From one unit's log-likelihoods: its elpd, Pareto k, and its share of the effective number of parameters."""
    if np.ptp(values) > _LEVEL:
        return _weighted_left_out(log_weights, values, values, 1.0)
    # The unit barely moves the posterior, so errors of smoothing or rounding would exceed its effect.
    weights = np.exp(log_weights)
    centre = weights @ values
    up, down = (np.log1p(weights @ np.expm1(sign * (values - centre))) for sign in (1, -1))
    return centre - down, 0.0, up + down  # nearly constant weights have no tail, so k is 0


def _weighted_left_out(
    log_weights: Array, values: Array, predicted: Array, weight: float
) -> tuple[float, float, float]:
    """As `_left_out`, for a unit's case `weight` times the log predictive density of all or part of its outcome.

    `predicted` holds the weighted log-likelihoods of that part, such as its time without its cause.
    """
    without, k = log_weights_without(values, log_weights)
    elpd = weight * (logsumexp(without + predicted / weight) - logsumexp(without))
    return elpd, k, weight * logsumexp(log_weights + predicted / weight) - elpd


def compare_models(
    models: Mapping[str, ModelLike | Posterior] | Sequence[ModelLike | Posterior],
    data: LifeData | None = None,
    *,
    resolution: float | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rank models of the same data, the best by LOO first, and give their information criteria too.

    If only some of the models predict causes, all are scored on the times alone.

    Parameters
    ----------
    models
        A list, or a dict by name, of models, family names or posteriors. Models are fitted by importance sampling, or
        by NUTS where that fails.
    data
        The life data. It may be left out if one of `models` is a posterior.
    resolution
        Read exact times as rounded to this step. It cannot be used with posteriors, which are fitted already.
    seed
        The same seed gives the same result.
    progress
        Whether to show a progress bar; by default, on long work in a terminal or a notebook.

    Returns
    -------
    DataFrame
        A row for each model. `elpd_loo`, `se` and `p_loo` are those of `loo`. `elpd_diff` is the shortfall from the
        best; a model is clearly worse if that exceeds both 4 and twice `se_diff`. `parameters`, `loglik`, `aic`,
        `aicc` and `bic` are those of its MLE. `note` says where a number is missing or unreliable.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.load_dataset("ball_bearings")
    >>> table = bc.compare_models(["exponential", "lognormal"], data, seed=1)
    >>> (table["elpd_diff"] > 4).to_dict()
    {'lognormal': False, 'exponential': True}
    """
    if isinstance(models, str) or not isinstance(models, Mapping | Sequence) or not models:
        raise InputError('models must be a list or dict of models, such as ["weibull", bc.Model("genexp", ["rate"])].')
    if not isinstance(models, Mapping):
        names = [(m.model if isinstance(m, Posterior) else as_model(m)).describe() for m in models]
        models = {
            name if names.count(name) == 1 else f"{name} ({i + 1})": m
            for i, (name, m) in enumerate(zip(names, models, strict=True))
        }
    given = [m.data for m in models.values() if isinstance(m, Posterior)]
    if resolution is not None and given:
        raise InputError("resolution= is for models that are still to be fitted. Give it to fit_bayes for a posterior.")
    data = max(given, key=lambda sample: len(sample.groups)) if data is None and given else data
    if data is not None and not all(same_record(data, other) for other in given):
        raise InputError("The posteriors were fitted to different data, so they cannot be compared.")
    rows, scores, seed = {}, {}, settle_seed(seed)
    problems = {
        name: m.problem if isinstance(m, Posterior) else Problem.of(m, data, resolution) for name, m in models.items()
    }
    times_only = not all(problem.rows.has_causes for problem in problems.values())
    for name, model in models.items():
        post = model if isinstance(model, Posterior) else dependable_posterior(problems[name].warned(), seed, progress)
        scores[name] = score = _loo(post, progress, times_only)
        notes = ["posterior fails its sampling diagnostics"] if post.sample.faults else []
        if score.doubtful:
            notes.append(f"LOO unreliable for {plural(score.doubtful, 'unit')}")
        if notes:
            warn(f"{name}: {'; '.join(notes)}.")
        if isinstance(model, Posterior):
            model.warned()
        criteria, obstacle = _criteria(post, times_only)
        note = "; ".join(notes + obstacle)
        rows[name] = {"elpd_loo": score.elpd, "se": score.se, "p_loo": score.p, **criteria, "note": note}
    table = pd.DataFrame.from_dict(rows, "index").sort_values("elpd_loo", ascending=False).rename_axis("model")
    best = scores[table.index[0]].pointwise
    shortfalls = [(best.elpd - scores[name].pointwise.elpd).to_numpy() for name in table.index]
    gaps = np.array([_total(shortfall, best["count"].to_numpy(float)) for shortfall in shortfalls])
    table.insert(2, "elpd_diff", gaps[:, 0])
    table.insert(3, "se_diff", gaps[:, 1])
    return table


def _criteria(post: Posterior, times_only: bool) -> tuple[dict[str, float], list[str]]:
    blank = {"parameters": post.problem.layout.sds.stop, **dict.fromkeys(("loglik", "aic", "aicc", "bic"), np.nan)}
    if times_only and post.problem.rows.has_causes:
        return blank, [
            "LOO scores the times alone; this model's likelihood also includes the causes, so its AIC, AICc and BIC "
            "are left out"
        ]
    if any(assignment.extras and assignment.prior.joint for assignment in post.prior.assignments):
        return blank, ["a pooled or smoothed model has no MLE"]
    try:
        fit = estimate(post.problem)
    except EngineError:
        return blank, ["maximum likelihood does not support these random effects"]
    except NoMaximumError:
        return blank, ["no MLE exists"]
    if not fit.converged:
        return blank, ["the MLE did not converge"]
    return blank | {name: getattr(fit, name) for name in ("loglik", "aic", "aicc", "bic")}, []
