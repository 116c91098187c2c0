"""The censored likelihood for PyMC models: those that `to_pymc` builds, and those that users write."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pytensor.gradient import disconnected_grad
from pytensor.raise_op import CheckAndRaise

from ...._util.arguments import Array
from ....data import LifeData
from ....distributions import LOG_ZERO, Truncated
from ....errors import InputError
from ....formulas.tensors import apply, evaluate
from ....joint_prior import JointPrior
from ....lifetimes import Lifetime, get_family
from ....likelihood.contributions import Contribution, contributions
from ....likelihood.effects.selection import LOG_TAILS, NODES, Selection, entry_survival
from ....likelihood.problem import Problem
from ....model.effects.random_terms import NEW
from ....model.layout import Layout
from ....model.model import Model, ModelLike
from ....model.stress.past import Past
from ...diagnostics.propriety import check_proper
from ...idata import EARLIER, JEFFREYS_FACTOR, OBSERVED, ROW
from ...log_posterior import LogPosterior
from .distribution import as_tensors, unconstrained, where_valid
from .priors import add_priors
from .row_data import ONLY_ITS_OWN_DATA, ModelWithRows, RowData

_TINY = 1e-300


def _checked(family: Lifetime | str, data: LifeData, parameters: Mapping[str, Any]) -> tuple[Problem, list[Any]]:
    family = get_family(family).with_causes_in(parameters)
    if not isinstance(data, LifeData):
        raise InputError(f"data must be a LifeData, not a {type(data).__name__}. Make one with bc.read(...).")
    if data.stress is not None:
        raise InputError(
            "This function needs parameters that are constant in time, but the stress in the data changes. Build the "
            "model with bc.to_pymc, and add your variables to that model."
        )
    if family.repair:
        raise InputError(
            f"This function needs independent rows, but under {family.name} each row depends on the system's earlier "
            "rows. Build the model with bc.to_pymc, and add your variables to that model."
        )
    values = as_tensors(family, parameters)
    for name, value in zip(family.parameters, values, strict=True):
        if value.ndim > 1 or (value.ndim and value.type.shape[0] not in (None, 1, len(data))):
            raise InputError(
                f"{name} must be a scalar or have one value for each of the {len(data)} rows, as in {name}[data.group]."
            )
    # Only constants count as fixed, which decides whether a failure at time 0 is allowed.
    fixed = {name: parameters[name] for name in family.parameters if np.isscalar(parameters[name])}
    # Each row may have parameters of its own, so a unit's rows must not be joined.
    return Problem.of(Model(family, fixed=fixed), data if data.unit is None else data.replace(unit=None)), values


def _log_total(past: Past, coefficients: Sequence[Any]) -> Any:
    """log(cumulative exposure / time) of each unit. It restates `Past.log_total` in PyTensor: keep the two in step."""

    def terms(log_weight: Array, x: Array) -> Any:
        log_life = sum(coefficient * x[..., k] for k, coefficient in enumerate(coefficients))
        return pt.as_tensor(np.maximum(log_weight, LOG_ZERO) - log_life)

    log_current_stage = pt.logsumexp(terms(past.log_share, past.x), axis=-1)
    if not past.n_completed.any():
        return log_current_stage
    completed = terms(np.where(past.is_met(), past.completed.log_width, -np.inf), past.completed.x)
    largest = disconnected_grad(completed.max(axis=1))  # taken out of each path's sum, so that exp cannot overflow
    sums = pt.cumsum(pt.exp(completed - largest[:, None]), axis=1)[past.path, np.maximum(past.n_completed - 1, 0)]
    log_sums = pt.log(pt.maximum(sums, _TINY)) + largest[past.path] - past.log_time
    log_completed_stages = pt.switch((sums > _TINY) & (past.n_completed > 0), log_sums, LOG_ZERO)
    return pt.logsumexp(pt.stack([log_current_stage, log_completed_stages]), axis=0)


def _terms(lifetime: Lifetime, part: Contribution, u: Sequence[Any], coefficients: Sequence[Any]) -> Any:
    """weight x log-probability for each row of a contribution, given its unconstrained parameters `u`."""
    if part.exposure is not None:
        variables = part.inputs | {name: value[..., None] for name, value in zip(lifetime.variables, u, strict=True)}
        variables |= {name: -_log_total(past, coefficients) for name, past in part.exposure.accelerations.items()}
        return part.weight * pt.logsumexp(evaluate(part.graph, variables) + np.zeros(part.inputs["y"].shape), axis=-1)
    variables = part.inputs | dict(zip(lifetime.variables, u, strict=True))
    if part.quadrature is None:
        return part.weight * evaluate(part.graph, variables)
    return part.weight * pt.logsumexp(evaluate(part.graph, variables | part.quadrature.inputs(1)), axis=0)


def _logp(problem: Problem, values: Sequence[Any], coefficients: Sequence[Any] = ()) -> Any:
    """The log-likelihood of each of `problem.units`, at the rows' natural `values` and any stress coefficients."""
    family, data = problem.layout.lifetime, problem.data
    u, total = unconstrained(family, values), pt.zeros(len(problem.units.row))
    for part in contributions(problem.layout, problem.rows):
        rows, entries = problem.sources[part.row], problem.units.of_source[part.row]
        row_u = [pt.broadcast_to(value, (len(data),))[rows] if value.ndim else value for value in u]
        total = pt.inc_subtensor(total[entries], _terms(family, part, row_u, coefficients))
    return where_valid(family, values, total)


def _only_at(times: Array, value: Any, logp: Any) -> Any:
    """Times alone do not say how they are censored, so `logp` is refused at any times but the data's."""
    value = constant_fold([value], raise_not_constant=False)[0]
    if not isinstance(value, np.ndarray):  # known only when the graph runs
        return CheckAndRaise(InputError, ONLY_ITS_OWN_DATA)(logp, pt.all(pt.eq(value, times)))
    if not np.array_equal(value, times):
        raise InputError(ONLY_ITS_OWN_DATA)
    return logp


def censored_likelihood(
    name: str, family: Lifetime | str, data: LifeData, /, *, dims: Any = None, **parameters: Any
) -> pt.TensorVariable:
    """Add censored lifetimes to the PyMC model in context, as an observed, elementwise `CustomDist`.

    Each row contributes its count times its log-probability, so LOO and power-scaling see it. Predictive draws are
    uncensored lifetimes, each between its row's `entry` and `truncated_at`. Case weights are scaled as in `fit_bayes`.
    Start-stop rows stay separate terms, so sum each unit's terms before any LOO.

    Parameters
    ----------
    name
        The name of the new variable.
    family
        A lifetime, or its name.
    data
        The life data, with any censoring and truncation, but no changing stress.
    dims
        The name of the model's dimension that runs over the data's rows, if it has one.
    **parameters
        A number or a PyMC variable for each of the family's parameters. Each is a scalar, or has one value for each
        row, as in `shape=shape[data.group]`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     rate = pm.Gamma("rate", 2, 1)
    ...     life = bc.censored_likelihood("life", "exponential", data, rate=rate)
    >>> pm.logp(life, data.lower).eval({rate: 1.0}, mode="FAST_COMPILE").round(3).tolist()  # -t at a rate of 1
    [-2.0, -3.0, -5.0, -9.0]
    """
    problem, given = _checked(family, data, parameters)
    lifetime = problem.layout.lifetime
    window = 0.0 if data.entry is None else data.entry, np.inf if data.truncated_at is None else data.truncated_at

    def random(*drawn: Any, rng: np.random.Generator, size: Any) -> Any:
        whole = lifetime.bind([spec.unconstrained(value) for spec, value in zip(lifetime.specs, drawn, strict=True)])
        return np.exp(Truncated(whole, *window).random_log_times(size, rng))

    def logp(value: Any, *values: Any) -> Any:
        return _only_at(data.lower, value, _logp(problem, values))

    return pm.CustomDist(name, *given, logp=logp, random=random, observed=data.lower, dims=dims)


def censored_potential(name: str, family: Lifetime | str, data: LifeData, /, **parameters: Any) -> pt.TensorVariable:
    """`censored_likelihood` as a `Potential`. It samples the same, but LOO and power-scaling do not see it.

    Parameters
    ----------
    name
        The name of the potential.
    family
        A lifetime, or its name.
    data
        The life data, with any censoring and truncation, but no changing stress.
    **parameters
        A number or a PyMC variable for each of the family's parameters. Each is a scalar, or has one value for each
        row, as in `shape=shape[data.group]`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     rate = pm.Gamma("rate", 2, 1)
    ...     life = bc.censored_potential("life", "exponential", data, rate=rate)
    >>> round(float(life.eval({rate: 1.0}, mode="FAST_COMPILE").sum()), 3)  # 3 log(rate) - 19 rate
    -19.0
    """
    return pm.Potential(name, _logp(*_checked(family, data, parameters)))


def to_pymc(model: ModelLike, data: LifeData) -> pm.Model:
    """The model as a `pm.Model`, to inspect or extend. Its priors are native PyMC variables.

    Parameters
    ----------
    model
        A `Model`, or just a lifetime or its name.
    data
        The life data.

    Returns
    -------
    pymc.Model
        With each free parameter as a variable of its own name, and the data as the observed variable `lifetime`.
        The covariates in its formulas are `pm.Data`, as are `row_group`, `entry` and `truncated_at` if the data have
        them. Give `pm.set_data` raw values or labels under those names, for any number of rows, and
        `pm.sample_posterior_predictive` predicts there. Until the original values are back, sampling or evaluating the
        likelihood raises an error. Labels are held as `<name>_index`. Under a changing stress, there is no `pm.Data`.
        A unit's start-stop rows make one term of `lifetime`, with the conditions and the `entry` of the last of them.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
    >>> built = bc.to_pymc(bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)}), data)
    >>> built.free_RVs, built.observed_RVs
    ([rate], [lifetime])
    """
    problem = Problem.of(model, data).warned().with_effects
    posterior = LogPosterior.of(problem)
    check_proper(posterior)
    return build(problem, posterior.prior)


def build(problem: Problem, prior: JointPrior) -> Any:
    layout = problem.layout
    with ModelWithRows(coords={ROW: problem.units.row.tolist()}) as built:
        theta = add_priors(layout, prior)
        _add_lifetimes(problem, theta, built)
        if problem.earlier_rows is not None:
            pm.Potential(EARLIER, _total(layout, contributions(layout, problem.earlier_rows), theta))
        if prior.pseudo_failures is not None:
            pm.Potential(JEFFREYS_FACTOR, _total(layout, contributions(layout, prior.pseudo_failures), theta))
        if selection := Selection.of(layout, problem.rows):
            at_entry = _total(layout, entry_survival(layout, problem.rows), theta)
            pm.Potential("batch_selection", at_entry - log_chance_on_record(selection, theta))
    return built


def _add_lifetimes(problem: Problem, theta: Any, model: ModelWithRows) -> None:
    """The observed variable. Its draws follow the rows' `pm.Data`, but its `logp` accepts only the original rows."""
    layout, data, rows = problem.layout, problem.data, RowData.of(problem, model)

    def logp(value: Any, theta: Any, *conditions: Any) -> Any:
        theta, group = theta.flatten(), data.group if layout.n_groups > 1 else 0
        u = layout.predictor.at(theta, group, layout.design.x if layout.design else None, pt)
        values = [apply(support.natural, each) for support, each in zip(layout.lifetime.supports, u, strict=True)]
        by_row = _logp(problem, values, _on_time_scales(layout, theta))
        return _only_at(rows.times, value, rows.only_if_unchanged(by_row, conditions))

    pm.CustomDist(
        OBSERVED,
        theta,
        *(model[column.variable] for column in rows.columns),
        logp=logp,
        random=rows.random,
        signature=f"(p){',()' * len(rows.columns)}->()",
        observed=rows.times,
        dims=ROW,
    )


def _on_time_scales(layout: Layout, theta: Any) -> list[Any]:
    """The coefficients as scalars if the stress changes, since the cumulative exposure needs them; else nothing."""
    return [theta[i] for i in range(layout.size)[layout.predictor.coefficients]] if layout.time_scales else []


def _total(layout: Layout, parts: Sequence[Contribution], theta: Any) -> Any:
    """The sum of some contributions."""
    lifetime, at, coefficients = layout.lifetime, layout.predictor.at, _on_time_scales(layout, theta)
    return pt.sum([_terms(lifetime, part, at(theta, part.stratum, part.x, pt), coefficients).sum() for part in parts])


def log_chance_on_record(selection: Selection, theta: Any) -> Any:
    """`Selection.log_chance` in PyTensor, at one `theta`."""
    layout, (term,) = selection.layout, selection.layout.predictor.effects
    (whole,) = contributions(layout, selection.survivors)
    row, node = np.divmod(np.arange(len(whole.row) * len(NODES)), len(NODES))
    part, at_node = whole.take(row), layout.effect_distribution.at_node
    arguments = pt.as_tensor(NODES), theta[layout.sds.start]
    effects, log_density = (apply(lambda *symbols, k=k: at_node(*symbols)[k], *arguments) for k in range(2))
    assert part.x is not None
    effect = effects[node] * term.of(part.x)[1]
    part.x[:, term.column] = NEW
    at_zero = layout.predictor.at(theta, part.stratum, part.x, pt)
    u = [value + loading * effect for value, loading in zip(at_zero, term.loading, strict=True)]
    by_row = _terms(layout.lifetime, part, u, _on_time_scales(layout, theta)).reshape((-1, len(NODES)))
    by_batch = pt.inc_subtensor(pt.zeros((selection.n_batches, len(NODES)))[selection.batch[whole.row]], by_row)
    return pt.logaddexp(pt.logsumexp(by_batch + log_density - pt.logsumexp(log_density), axis=1), LOG_TAILS).sum()
