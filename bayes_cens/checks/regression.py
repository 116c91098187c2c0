"""Tests of a regression against fits that give each condition separate parameters."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._util.arguments import Array
from .._util.display import plural
from .._util.progress import clocked
from ..classical.result import MLE
from ..classical.search.existence import NoMaximumReason
from ..classical.search.maximise import maximise_likelihood
from ..data import LifeData
from ..data.stress import ByGroup, Profile, Steps
from ..errors import InputError
from ..lifetimes.keys import split_key
from ..likelihood.problem import Problem
from ..model.model import Model
from ..model.regression.design import Design
from ..model.regression.parsing.formula import split_formula
from ..numerics.newton import Status
from ..prediction.tables import covariates_of

RELATION, COMMON_SHAPE = "life-stress relation", "common shape"
_CONDITION, _GROUP = "_condition", "_group"
_LEVEL = 0.05
_LEAST_FAILURES = 2  # for each condition, on average
_ENOUGH_FAILURES = 5  # with fewer, the chi-square approximation rejects too often
_MOST_CONDITIONS = 40
_ALTERNATIVE = "To test the formula, add a term to it, such as a square, and use bc.likelihood_ratio_test."

type Row = tuple[float, int, float, str]


@clocked("Testing")
def regression_tests(fit: MLE) -> pd.DataFrame:
    """Likelihood-ratio tests of a regression's two assumptions.

    A condition is a distinct set of covariate values. The "life-stress relation" is tested against a separate time
    scale at each condition. A "common shape" (or the shape's formula) is tested against separate fits, at the
    conditions that can be fitted alone. Under step stress, each level is a condition, and only the relation is tested.

    Parameters
    ----------
    fit
        A result of `fit_mle` whose formula has covariates. The data must have at most 40 distinct conditions, with
        two failures each on average.

    Returns
    -------
    DataFrame
        A row for each test, with its `statistic`, `df`, `p_value` and `verdict`. A small p-value is evidence against
        the assumption.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> volts = [1] * 5 + [2] * 5 + [3] * 5
    >>> times = [life / v**2 for life, v in zip([50, 80, 100, 120, 150] * 3, volts)]  # an exact power law
    >>> data = bc.LifeData.from_times(times, covariates={"volts": volts})
    >>> bc.regression_tests(bc.fit_mle(bc.Model("weibull", formula="log(volts)"), data))["verdict"].to_dict()
    {'life-stress relation': 'no evidence against it', 'common shape': 'no evidence against it'}
    """
    if not isinstance(fit, MLE) or (design := fit.problem.layout.design) is None or not design.blocks:
        raise InputError("regression_tests takes a result of fit_mle whose formula has covariates.")
    if fit.problem.layout.lifetime.multipliers:
        raise InputError(
            "regression_tests is for formulas on time or on parameters. For the hazard or the odds, use "
            f"bc.proportionality_test. {_ALTERNATIVE}"
        )
    fit.problem.refuse_weights("regression_tests", "Fit a larger model, and use bc.likelihood_ratio_test.")
    fit.warned()
    data, n_conditions = _by_steps(fit, design) if design.histories else _by_conditions(fit, design)
    if n_conditions > min(data.failures / _LEAST_FAILURES, _MOST_CONDITIONS):
        raise InputError(
            f"regression_tests needs at most {_MOST_CONDITIONS} conditions (distinct sets of covariate values), with "
            f"{_LEAST_FAILURES} failures each on average. The data have {plural(n_conditions, 'condition')} and "
            f"{plural(data.failures, 'failure')}. {_ALTERNATIVE}"
        )
    scales = _time_scales(fit, design)
    value, size = _supremum(_freed(fit, design, scales), data)
    rows = {RELATION: _row(value - fit.loglik, size - len(fit.theta), data.failures / n_conditions)}
    if not design.histories and _free(fit.model) != scales:
        rows[COMMON_SHAPE] = _common_shape(fit, design, data, scales)
    return pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "p_value", "verdict"]).rename_axis("test")


def _common_shape(fit: MLE, design: Design, data: LifeData, scales: list[str]) -> Row:
    assert data.covariates is not None
    condition = data.covariates[_CONDITION].to_numpy()
    alone = Problem.of(fit.model.replace(shared=(), formula=None, priors=None), data.replace(group=condition))
    has_a_fit = maximise_likelihood(alone.layout, alone.rows).reasons[0] == NoMaximumReason.NONE
    if has_a_fit.sum() < 2:
        return np.nan, 0, np.nan, "cannot be tested: fewer than two conditions can be fitted separately"
    data = data.replace(count=data.count * has_a_fit[alone.data.group])
    common, few = _supremum(_freed(fit, design, scales), data)
    separate, many = _supremum(_freed(fit, design, _free(fit.model)), data)
    statistic, df, p_value, verdict = _row(separate - common, many - few, data.failures / has_a_fit.sum())
    if left_out := int((~has_a_fit).sum()):
        verdict += f"; leaves out {plural(left_out, 'condition')} with too few failures"
    return statistic, df, p_value, verdict


def _row(gain: float, df: int, failures_each: float) -> Row:
    if df < 1:
        return np.nan, 0, np.nan, "cannot be tested: the model already fits each condition separately"
    if np.isnan(gain):
        return np.nan, df, np.nan, "cannot be tested: the larger model could not be fitted"
    p_value = float(chdtrc(df, statistic := 2 * max(gain, 0.0)))
    verdict = "the data reject it" if p_value < _LEVEL else "no evidence against it"
    if failures_each < _ENOUGH_FAILURES:
        verdict += "; with so few failures, the p-value tends to be too small"
    return statistic, df, p_value, verdict


def _supremum(model: Model, data: LifeData) -> tuple[float, int]:
    """The log-likelihood's supremum, and the number of parameters. A condition's scale diverges if none fail there."""
    problem = Problem.of(model, data)
    maxima = maximise_likelihood(problem.layout, problem.rows)
    has_supremum = maxima.reasons.max() in (NoMaximumReason.NONE, NoMaximumReason.FLAT)
    is_reached = has_supremum and maxima.optima.status[0] != Status.NOT_CONVERGED
    return maxima.optima.value[0] if is_reached else np.nan, problem.layout.size


def _free(model: Model) -> list[str]:
    return [name for name in model.family.parameters if name not in model.fixed]


def _time_scales(fit: MLE, design: Design) -> list[str]:
    """The names of the time scales that the larger model estimates separately at each condition."""
    if design.histories:
        return [block.target.name for block in design.stretching]
    lifetime = fit.model.family
    return [name for name in _free(fit.model) if lifetime.time_power[lifetime.parameters.index(name)]]


def _freed(fit: MLE, design: Design, targets: Iterable[str]) -> Model:
    """The model with `targets` free at each condition. Per-group parameters become terms: a condition has one group."""
    model, layout, targets = fit.model, fit.problem.layout, list(targets)
    fixes_time = not layout.predictor.free[:, layout.lifetime.time_power != 0].all()
    if fixes_time or any(split_key(key)[1] for key in model.fixed):
        raise InputError(
            "regression_tests does not support a fixed time scale, or a value that is fixed for one group."
        )
    terms: dict[str, list[str]] = {name: [f"C({_CONDITION})"] for name in targets}
    for name in {layout.lifetime.parameters[j] for j, group in layout.owners if group is not None} - set(targets):
        is_covered = design.histories and layout.lifetime.time_power[layout.lifetime.parameters.index(name)]
        terms[name] = [] if is_covered else [f"C({_GROUP})"]
    for block in design.blocks:
        if block.target.stretch is None and block.target.name not in targets:
            terms.setdefault(block.target.name, []).append(block.terms.formula)
    for name, formula in model.formulas.items():
        random = (":".join(f"`{column}`" for column in part.columns) for part in split_formula(formula)[1])
        terms.setdefault(name, []).extend(f"(1 | {factor})" for factor in random)
    formulas = {name: " + ".join(summands) for name, summands in terms.items() if summands}
    return model.replace(formula=formulas, shared=(), priors=None)


def _without_groups(data: LifeData, stress: Any = None, **columns: Array) -> LifeData:
    table = covariates_of(data).assign(**{_GROUP: data.group}, **columns)
    return data.replace(group=None, scheme=None, stress=stress, covariates=table)


def _by_conditions(fit: MLE, design: Design) -> tuple[LifeData, int]:
    data = fit.data
    keys = np.column_stack([data.group, np.delete(design.x, design.levels, axis=1)])[data.count > 0]
    distinct, same_as = np.unique(keys, axis=0, return_inverse=True)
    condition = np.zeros(len(data), int)
    condition[data.count > 0] = same_as.ravel()
    return _without_groups(data, **{_CONDITION: condition}), len(distinct)


def _by_steps(fit: MLE, design: Design) -> tuple[LifeData, int]:
    """Add each stage's condition number to the profiles, as a stress. An unreached stage repeats the last reached."""
    data, tested, layout = fit.data, design.tested, fit.problem.layout
    by_group = any(group is not None and layout.lifetime.time_power[j] for j, group in layout.owners)
    is_constant = any(not tested.stresses.issuperset(block.terms.columns) for block in design.stretching)
    if by_group or is_constant or any(profile.slopes for profile in tested.profiles):
        raise InputError(
            "Under a changing stress, regression_tests needs a step-stress profile, and no group or other term that "
            f"changes the time scale. {_ALTERNATIVE}"
        )
    assert design.histories is not None
    rows, numbers, profiles = fit.problem.rows, dict[Any, int](), dict[str, Profile]()
    ends = np.asarray(rows.x)[:, design.width :]
    stage_reached = design.histories.stage(ends, rows.exit_time)
    for k, profile in enumerate(tested.profiles):
        last = stage_reached[np.asarray(tested.profile)[fit.problem.sources] == k].max(initial=0)
        stresses = [profile.stresses[name] for name in design.covariates if name in profile.stresses]
        levels = list(zip(*stresses, strict=True))
        labels = [numbers.setdefault(levels[min(stage, last)], len(numbers)) for stage in range(len(levels))]
        profiles[str(k)] = Steps(**profile.arguments(), **{_CONDITION: labels})
    return _without_groups(data, ByGroup(profiles, "_profile"), _profile=np.asarray(tested.profile)), len(numbers)
