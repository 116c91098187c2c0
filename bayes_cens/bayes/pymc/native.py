"""The censored likelihood for PyMC models: ours, and users' own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pytensor.raise_op import CheckAndRaise

from ...data import LifeData
from ...data.records import Records
from ...errors import InputError
from ...formulas.tensors import evaluate
from ...lifetimes import Family, get_family
from ...model.joint_prior import JointPrior, Term
from ...model.layout import Layout
from ...model.likelihood import log_widths, terms
from ...model.model import COEFFICIENT, Model
from ...model.priors.scalar import ScalarPrior
from ...model.problem import Problem
from ..idata import OBSERVED, group_dimension, is_one_variable
from .distribution import as_tensors, unconstrained, where_valid


def _checked(family: Family | str, data: LifeData, parameters: Mapping[str, Any]) -> tuple[Family, list[Any]]:
    family = get_family(family)
    if not isinstance(data, LifeData):
        raise InputError(f"data must be a LifeData, not a {type(data).__name__}. Make one with bc.read(...).")
    values = as_tensors(family, parameters)
    for name, value in zip(family.parameters, values, strict=True):
        if value.ndim > 1 or (value.ndim and value.type.shape[0] not in (None, 1, len(data))):
            raise InputError(
                f"{name} must be a scalar or have one value for each of the {len(data)} rows, as in {name}[data.group]."
            )
    # Only constants count as fixed, which decides whether a failure at time 0 is allowed.
    fixed = {name: parameters[name] for name in family.parameters if np.isscalar(parameters[name])}
    Problem.of(Model(family, fixed=fixed), data)
    return family, values


def _logp(family: Family, data: LifeData, values: Sequence[Any]) -> Any:
    """count x log-probability for each row. Rows are split by kind here, in NumPy, so the graph has no branch on it."""
    u = unconstrained(family, values)
    rows, kept = Records.of(data), np.flatnonzero(data.count)
    constant, (narrow, widths) = np.zeros(len(data)), log_widths(rows)
    constant[kept[narrow]] = rows.count[narrow] * widths
    total = pt.as_tensor(constant)
    for kind, i, log_times, sign in terms(rows):
        own = [pt.broadcast_to(value, (len(data),))[kept[i]] if value.ndim else value for value in u]
        variables = dict(zip(("y", "y2"), log_times, strict=False)) | dict(zip(family.variables, own, strict=True))
        total = pt.inc_subtensor(total[kept[i]], sign * rows.count[i] * evaluate(family.graphs[kind], variables))
    return where_valid(family, values, total)


def _only_at(data: LifeData, value: Any, logp: Any) -> Any:
    """Times alone do not say how they are censored, so no value but the data's own can be scored."""
    message = (
        "A censored likelihood scores only the LifeData that it was built with, so pm.observe and pm.logp cannot give "
        "it other values. Build it again with the new data, or use bc.pymc_dist."
    )
    value = constant_fold([value], raise_not_constant=False)[0]
    if not isinstance(value, np.ndarray):  # known only when the graph runs
        return CheckAndRaise(InputError, message)(logp, pt.all(pt.eq(value, data.lower)))
    if not np.array_equal(value, data.lower):
        raise InputError(message)
    return logp


def censored_likelihood(
    name: str, family: Family | str, data: LifeData, /, *, dims: Any = None, **parameters: Any
) -> Any:
    """Add censored lifetimes to the PyMC model in context, as an observed, elementwise `CustomDist`.

    Each row contributes its count times its log-probability, so LOO and power-scaling see it. A parameter is a
    scalar or has one value a row, as in ``shape=shape[data.group]``. Predictive draws are uncensored lifetimes,
    each beyond its row's `entry`.
    """
    chosen, values = _checked(family, data, parameters)

    def random(*drawn: Any, rng: np.random.Generator, size: Any) -> Any:
        u = [np.log(value) if positive else value for value, positive in zip(drawn, chosen.positive, strict=True)]
        hazard = rng.standard_exponential(size)
        if data.entry is not None:
            late = data.entry > 0
            hazard = hazard - np.where(late, chosen.value("right", np.log(np.where(late, data.entry, 1)), u), 0)
        return np.exp(chosen.log_time_at(np.log(hazard), u))

    return pm.CustomDist(
        name,
        *values,
        logp=lambda value, *own: _only_at(data, value, _logp(chosen, data, own)),
        random=random,
        observed=data.lower,
        dims=dims,
    )


def censored_potential(name: str, family: Family | str, data: LifeData, /, **parameters: Any) -> Any:
    """`censored_likelihood` as a `Potential`. It samples the same, but LOO and power-scaling do not see it."""
    chosen, values = _checked(family, data, parameters)
    return pm.Potential(name, _logp(chosen, data, values))


def to_pymc(model: Any, data: LifeData) -> Any:
    """The model as a `pm.Model`, to inspect or extend. Its priors are native PyMC variables."""
    problem = Problem.of(model, data).warned()
    return build(problem, JointPrior.of(problem.layout, problem.rows))


def build(problem: Problem, prior: JointPrior) -> Any:
    layout, family, data = problem.layout, problem.model.family, problem.data
    with pm.Model(coords={"row": range(len(data))}) as built:
        values = {}
        for j, name in enumerate(family.parameters):
            known = np.where(family.positive[j], np.exp(layout.known[:, j]), layout.known[:, j])
            own = prior.covering(layout.index[:, j].tolist())
            if (dimension := group_dimension(layout, j)) is not None:
                built.add_coord(*dimension)
                vector = _variables(name, own, dimension[0])
                free = layout.free[:, j]
                values[name] = (
                    vector if free.all() else pt.set_subtensor(pt.as_tensor(known)[np.flatnonzero(free)], vector)
                )[data.group]
            elif own:
                values[name] = own[0].prior.to_pymc(name, positive=own[0].positive)
            else:
                values[name] = float(known[0]) if np.all(known == known[0]) else known[data.group]
        if layout.design:
            built.add_coord("term", layout.design.terms)
            coefficients = _variables(COEFFICIENT, prior.covering(layout.positions(COEFFICIENT)), "term")
            _stretch(values, layout, pt.dot(layout.design.x, coefficients))
        censored_likelihood(OBSERVED, family, data, dims="row", **values)
    return built


def _variables(name: str, own: list[Term], dims: str) -> Any:
    """A vector with these priors: one PyMC variable where they are of one kind."""
    first = own[0]
    if first.prior.joint:
        return first.prior.to_pymc(name, positive=first.positive, dims=dims)
    if isinstance(first.prior, ScalarPrior) and is_one_variable(own):
        hyper = np.array([list(term.prior.arguments().values()) for term in own]).T
        return first.prior.variable(name, *hyper, positive=first.positive, dims=dims)
    parts = [term.prior.to_pymc(f"{name}_{k}", positive=term.positive) for k, term in enumerate(own)]
    return pm.Deterministic(name, pt.stack(parts), dims=dims)


def _stretch(values: dict[str, Any], layout: Layout, log_factor: Any) -> None:
    family = layout.family
    for name, positive, power in zip(family.parameters, family.positive, family.time_power, strict=True):
        if power:
            values[name] = values[name] * pt.exp(power * log_factor) if positive else values[name] + power * log_factor
