"""A posterior as a plain ArviZ DataTree."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Container
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array
from .._util.labels import label_of
from .._version import __version__
from ..joint_prior import JointPrior
from ..joint_prior.assignment import Assignment
from ..lifetimes.keys import EFFECT
from ..likelihood.problem import Problem
from ..model.layout import Layout
from ..priors import Pooled
from ..priors.random_walk import RandomWalk
from .log_posterior import LogPosterior
from .sample import Sample

if TYPE_CHECKING:
    from .lazy_pointwise import Pointwise

OBSERVED, EARLIER = "lifetime", "earlier_tests"
JEFFREYS_FACTOR = "jeffreys_factor"  # the potential of the default priors' pseudo-failures
DRAW = ("chain", "draw")
ROW, OBSERVATION = "row", "observation"  # the dimensions over the data's rows, and over its units
ROW_GROUP, CASE_WEIGHT = "row_group", "case_weight"
# No covariate may take these names, which the groups of data use.
_RESERVED = (OBSERVED, EARLIER, ROW, OBSERVATION, ROW_GROUP, "entry", "truncated_at", "exit_time", "unit", "unit_group")
_MOST_HELD = 1_500_000  # pointwise log-likelihoods, which is 12 MB
_ROWS_ARE_NOT_UNITS = (
    "This log-likelihood has an entry for each row of the data, and some rows count several units. ArviZ's LOO leaves "
    "out a whole row, which can rank models wrongly. To leave out one unit, use post.to_idata() or bc.loo(post)."
)
_PIT_IGNORES_CENSORING = "ArviZ's LOO-PIT treats censored times as exact failure times. Use bc.loo_pit(post)."


def group_dimension(layout: Layout, j: int) -> tuple[str, list[str]] | None:
    """The dimension name and group labels of the family's parameter `j`, or None if it does not vary by group."""
    labels = [layout.groups[k] for parameter, k in layout.owners if parameter == j and k is not None]
    name = "group" if len(labels) == layout.n_groups else f"{layout.lifetime.parameters[j]}_group"
    return (name, labels) if labels else None


def variables(layout: Layout, values: Array) -> tuple[dict[str, Any], dict[str, Any]]:
    """`values`, shape (chains, draws, size), as xarray variables by name, and their coordinates."""
    named: dict[str, Any] = {}
    coords: dict[str, Any] = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
    for j, name in enumerate(layout.lifetime.parameters):
        positions = [i for i, (parameter, _) in enumerate(layout.owners) if parameter == j]
        if (dimension := group_dimension(layout, j)) is not None:
            named[name], coords[dimension[0]] = ((*DRAW, dimension[0]), values[..., positions]), dimension[1]
        elif positions:
            named[name] = (DRAW, values[..., positions[0]])
    for name, vector in layout.vectors.items():
        named[name] = ((*DRAW, vector.dimension), values[..., vector.positions])
        coords[vector.dimension] = vector.labels
    return named, coords


def is_one_variable(assignments: list[Assignment]) -> bool:
    """Whether `to_pymc` gives a vector with these priors as one variable. If not, entry k is `<name>_<k>`."""
    first = assignments[0].prior
    if any(assignment.reparametrisation for assignment in assignments):
        return False
    return len(assignments) == 1 if first.joint else all(first.stacks_with(other.prior) for other in assignments)


def pymc_variables(
    layout: Layout, prior: JointPrior, theta: Array, extras: dict[str, Array]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """`variables`, plus the other variables of `to_pymc`'s model, so that PyMC's functions can use the draws."""
    named, coords = variables(layout, layout.natural(theta))
    more: dict[str, Any] = {name: (DRAW, values) for name, values in extras.items()}
    stated = prior.as_stated(theta)
    more |= {
        assignment.name: (DRAW, assignment.support.natural(stated[..., assignment.positions[0]]))
        for assignment in prior.reparametrised
    }
    for assignment in (a for a in prior.assignments if a.prior.is_of_series):
        latent = assignment.prior.latent(assignment.name, theta[..., assignment.positions], True, extras)
        for key, drawn in latent.items():
            more[key] = ((*DRAW, f"{key}_dim_0")[: drawn.ndim], drawn)
    for name, (dims, values) in named.items():
        positions = layout.positions(name)
        assignments = [a for a in prior.covering(positions) if not a.prior.is_of_series]
        is_covered = sum(len(a.positions) for a in assignments) == len(positions)
        if dims != DRAW and not (is_covered and is_one_variable(assignments)):
            for k, assignment in enumerate(assignments):
                entries = np.searchsorted(positions, assignment.positions)
                if assignment.prior.joint:
                    more[f"{name}_{k}"] = ((*DRAW, f"{name}_{k}_dim_0"), values[..., entries])
                    coords[f"{name}_{k}_dim_0"] = np.arange(len(entries))
                elif not assignment.reparametrisation:
                    more[f"{name}_{k}"] = (DRAW, values[..., entries[0]])
        for assignment in assignments:
            read = theta[..., [*assignment.positions, *assignment.given]]
            latent = assignment.prior.latent(name, read, assignment.positive, extras)
            more |= {key: (dims[: drawn.ndim], drawn) for key, drawn in latent.items()}
    return named | more, coords


def log_prior(posterior: LogPosterior, theta: Array, extras: dict[str, Array]) -> dict[str, Any]:
    """The log prior by variable, on the natural scale as in PyMC. Pooling is represented by its extras or sds."""
    layout, prior = posterior.layout, posterior.prior
    points, by_position, whole = prior.as_stated(prior.join(theta, extras)), np.zeros_like(theta), {}
    direct = {assignment.parameter for assignment in prior.assignments if not assignment.prior.joint}
    stated = (a for a in prior.assignments if not isinstance(a.prior, Pooled | RandomWalk) and a.name != EFFECT)
    for assignment in (*stated, *prior.extras):
        name, positions = assignment.name, assignment.positions
        with np.errstate(all="ignore"):
            jacobian = np.sum(assignment.support.log_slope(points[..., positions]) * np.ones(len(positions)), axis=-1)
            value = sum(factor.log_density(points) for factor in assignment.stated_factors) - jacobian
        if assignment.prior.joint or assignment.reparametrisation or assignment in prior.extras:
            whole[f"{name}_joint" if assignment.prior.joint and name in direct else name] = (DRAW, value)
        else:
            by_position[..., positions[0]] = value
    if prior.pseudo_failures is not None:
        whole[JEFFREYS_FACTOR] = (DRAW, posterior.log_jeffreys_factor(theta))
    if posterior.earlier is not None:
        log_likelihood = posterior.before().likelihood.at_draws(theta.reshape(-1, layout.size))
        whole[EARLIER] = (DRAW, log_likelihood.reshape(theta.shape[:2]))
    return {name: variable for name, variable in variables(layout, by_position)[0].items() if name in direct} | whole


def unused_name(name: str, taken: Container[Any]) -> str:
    """`name` without slashes, which PyMC and netCDF forbid, and with `_2`, `_3`, ... added if it is taken."""
    name = name.replace("/", "_")
    candidates = itertools.chain([name], (f"{name}_{k}" for k in itertools.count(2)))
    return next(candidate for candidate in candidates if candidate not in taken)


def plain_values(column: Any) -> Array:
    """A pandas column as an array that netCDF can hold: of numbers, or else of text."""
    if column.dtype.kind in "biuf":
        return np.asarray(column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy())
    codes, labels = pd.factorize(column)
    return np.array([*map(label_of, labels), ""])[codes]


def covariate_names(problem: Problem, taken: Collection[str]) -> dict[str, str]:
    """The variable's name for each covariate that the formulas use. It is the column's name, unless that is taken."""
    names: dict[str, str] = {}
    reserved = _RESERVED if problem.data.weight is None else (*_RESERVED, CASE_WEIGHT)
    for column in problem.in_formula:
        if problem.data.covariates is not None and column in problem.data.covariates:  # a profile may give it instead
            names[column] = unused_name(column, {*taken, *reserved, *names.values()})
    return names


def _data_groups(
    problem: Problem, taken: Collection[str], dimension: str, chosen: Array, count: Array
) -> dict[str, Any]:
    """`observed_data` and `constant_data`. Entry i stands for `count[i]` units of entry `chosen[i]` of `Units`."""
    data, row, entry_time = problem.data, problem.units.row[chosen], problem.units.entry_time
    constant = {ROW_GROUP: None if data.labels is None else data.labels.astype(str)}
    constant |= {"truncated_at": data.truncated_at, CASE_WEIGHT: data.weight}
    if (table := data.covariates) is not None:
        constant |= {name: plain_values(table[column]) for column, name in covariate_names(problem, taken).items()}
    constant = {name: values[row] for name, values in constant.items() if values is not None}
    constant |= {} if entry_time is None else {"entry": entry_time[chosen]}
    observed = {OBSERVED: data.lower[row], "upper": data.upper[row], "count": count}
    return {
        "observed_data": {name: (dimension, values) for name, values in observed.items()},
        "constant_data": {name: (dimension, values) for name, values in constant.items()},
    }


def _log_likelihood(table: Pointwise, dimension: str, to_save: bool) -> dict[str, Any]:
    """A large table is computed only when it is read, and is not saved."""
    from .arviz_warnings import LOO, LOO_PIT, warning_on_read

    dims, is_small, has_counts = (*DRAW, dimension), math.prod(table.shape) <= _MOST_HELD, table.count.max() > 1
    if to_save:
        attrs = {"note": _ROWS_ARE_NOT_UNITS} if has_counts else {}
        return {OBSERVED: (dims, table.values(), attrs)} if is_small else {}
    messages: dict[tuple[str, ...], str] = {LOO: _ROWS_ARE_NOT_UNITS} if has_counts else {}
    if not table.problem.rows.last.exact.all():
        messages[LOO_PIT] = _PIT_IGNORES_CENSORING
    return {OBSERVED: warning_on_read(dims, table.values() if is_small else table.lazily(), messages)}


def build(
    problem: Problem, posterior: LogPosterior, sample: Sample, attrs: dict[str, Any], *, by_unit: bool, to_save: bool
) -> Any:
    """The DataTree. Its data and log-likelihood have an entry for each unit if `by_unit`, and else for each row.

    Either way, a unit's start-stop rows make one entry.
    """
    import xarray as xr

    from .lazy_pointwise import Pointwise

    theta, extras = sample.equally_weighted.theta, sample.equally_weighted.extras
    named, coords = pymc_variables(problem.layout, posterior.prior, theta, extras)
    units = problem.units
    dimension, chosen, count, coords[ROW] = ROW, np.arange(len(units.row)), problem.data.count[units.row], units.row
    if by_unit:
        limits.check("units to list one by one", count.sum(), limits.EXPANDED, "Give by='row', and use bc.loo for LOO.")
        chosen = np.repeat(chosen, count * (units.scored >= 0))
        dimension, count = OBSERVATION, np.ones(len(chosen), count.dtype)
        coords[ROW], coords[OBSERVATION] = (OBSERVATION, units.row[chosen]), np.arange(len(chosen))
    groups = {"posterior": named, "log_prior": log_prior(posterior, theta, extras)}
    groups |= _data_groups(problem, [*named, *coords], dimension, chosen, count)
    if sample.markov:
        groups["sample_stats"] = {name: (DRAW, values) for name, values in sample.stats.items()}
    groups["log_likelihood"] = _log_likelihood(
        Pointwise(problem, theta, units.scored[chosen], count), dimension, to_save
    )
    attrs = {"creation_library": "bayes_cens", "creation_library_version": __version__, **attrs}

    def dataset(contents: dict[str, Any]) -> Any:
        used = {dim for dims, *_ in contents.values() for dim in ([dims] if isinstance(dims, str) else dims)}
        used |= {ROW} if OBSERVATION in used else set()
        return xr.Dataset(contents, {dim: labels for dim, labels in coords.items() if dim in used}, attrs)

    return xr.DataTree.from_dict({name: dataset(contents) for name, contents in groups.items() if contents})
