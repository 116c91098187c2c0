"""A posterior as a plain ArviZ DataTree."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._util.arguments import Array
from .._version import __version__
from ..joint_prior import JointPrior
from ..joint_prior.assignment import Assignment
from ..lifetimes.keys import EFFECT
from ..likelihood.problem import Problem
from ..model.layout import Layout
from .log_posterior import LogPosterior
from .sample import Sample

OBSERVED, EARLIER = "lifetime", "earlier_tests"
DRAW = ("chain", "draw")
_MOST_HELD = 1_500_000  # pointwise log-likelihoods, which is 12 MB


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
        named[name], coords[vector.dimension] = (
            ((*DRAW, vector.dimension), values[..., vector.positions]),
            vector.labels,
        )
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
    for name, (dims, values) in named.items():
        assignments = prior.covering(layout.positions(name))
        if dims != DRAW and not is_one_variable(assignments):
            for k, assignment in enumerate(assignments):
                entries = np.searchsorted(layout.positions(name), assignment.positions)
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
    """The log prior by variable, on the natural scale as in PyMC. A hierarchy is represented by its extras or sds."""
    layout, prior = posterior.layout, posterior.prior
    points, by_position, whole = prior.as_stated(prior.join(theta, extras)), np.zeros_like(theta), {}
    direct = {assignment.parameter for assignment in prior.assignments if not assignment.prior.joint}
    for assignment in (*(a for a in prior.assignments if not a.extras and a.name != EFFECT), *prior.extras):
        name, positions = assignment.name, assignment.positions
        with np.errstate(all="ignore"):
            jacobian = np.sum(assignment.support.log_slope(points[..., positions]) * np.ones(len(positions)), axis=-1)
            value = sum(factor.log_density(points) for factor in assignment.stated_factors) - jacobian
        if assignment.prior.joint or assignment.reparametrisation or assignment in prior.extras:
            whole[f"{name}_joint" if assignment.prior.joint and name in direct else name] = (DRAW, value)
        else:
            by_position[..., positions[0]] = value
    if posterior.earlier is not None:
        whole[EARLIER] = (
            DRAW,
            posterior.before().likelihood.at_draws(theta.reshape(-1, layout.size)).reshape(theta.shape[:2]),
        )
    return {name: variable for name, variable in variables(layout, by_position)[0].items() if name in direct} | whole


def build(problem: Problem, posterior: LogPosterior, sample: Sample, attrs: dict[str, Any], to_save: bool) -> Any:
    """The DataTree. A large pointwise log-likelihood is computed only when read, and is left out if `to_save`."""
    import xarray as xr

    from .lazy_pointwise import Pointwise

    layout, data = problem.layout, problem.data
    theta, extras = sample.equally_weighted.theta, sample.equally_weighted.extras
    named, coords = pymc_variables(layout, posterior.prior, theta, extras)
    coords["row"] = np.arange(len(data))
    groups = {
        "posterior": named,
        "log_prior": log_prior(posterior, theta, extras),
        "observed_data": {
            OBSERVED: ("row", data.lower),
            "upper": ("row", data.upper),
            "count": ("row", data.count),
        },
    }
    constant = {"row_group": None if data.labels is None else data.labels.astype(str)}
    constant |= {"entry": data.entry, "truncated_at": data.truncated_at}
    if any(values is not None for values in constant.values()):
        groups["constant_data"] = {name: ("row", values) for name, values in constant.items() if values is not None}
    if sample.markov:
        groups["sample_stats"] = {name: (DRAW, values) for name, values in sample.stats.items()}
    table = Pointwise(problem, theta)
    if math.prod(table.shape) <= _MOST_HELD:
        groups["log_likelihood"] = {OBSERVED: ((*DRAW, "row"), table.values())}
    elif not to_save:
        groups["log_likelihood"] = {OBSERVED: ((*DRAW, "row"), table.lazily())}
    attrs = {"creation_library": "bayes_cens", "creation_library_version": __version__, **attrs}

    def dataset(contents: dict[str, Any]) -> Any:
        used = {dim for dims, _ in contents.values() for dim in ([dims] if isinstance(dims, str) else dims)}
        return xr.Dataset(contents, {dim: labels for dim, labels in coords.items() if dim in used}, attrs)

    return xr.DataTree.from_dict({name: dataset(contents) for name, contents in groups.items()})
