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
    """The name and labels of the dimension of a family parameter that groups have their own of."""
    labels = [layout.groups[k] for own, k in layout.owners if own == j and k is not None]
    name = "group" if len(labels) == layout.n_groups else f"{layout.lifetime.parameters[j]}_group"
    return (name, labels) if labels else None


def variables(layout: Layout, values: Array) -> tuple[dict[str, Any], dict[str, Any]]:
    """Values by position, as named variables and their coordinates."""
    named: dict[str, Any] = {}
    coords: dict[str, Any] = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
    for j, name in enumerate(layout.lifetime.parameters):
        positions = [i for i, (own, _) in enumerate(layout.owners) if own == j]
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
    if any(own.reparametrisation for own in assignments):
        return False
    return len(assignments) == 1 if first.joint else all(first.stacks_with(own.prior) for own in assignments)


def pymc_variables(
    layout: Layout, prior: JointPrior, theta: Array, extras: dict[str, Array]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """`variables`, with every other that `to_pymc`'s model has, so that PyMC's own functions can use the draws."""
    named, coords = variables(layout, layout.natural(theta))
    more: dict[str, Any] = {name: (DRAW, values) for name, values in extras.items()}
    stated = prior.as_stated(theta)
    more |= {own.name: (DRAW, own.support.natural(stated[..., own.positions[0]])) for own in prior.reparametrised}
    for name, (dims, values) in named.items():
        assignments = prior.covering(layout.positions(name))
        if dims != DRAW and not is_one_variable(assignments):
            for k, own in enumerate(assignments):
                entries = np.searchsorted(layout.positions(name), own.positions)
                if own.prior.joint:
                    more[f"{name}_{k}"] = ((*DRAW, f"{name}_{k}_dim_0"), values[..., entries])
                    coords[f"{name}_{k}_dim_0"] = np.arange(len(entries))
                elif not own.reparametrisation:
                    more[f"{name}_{k}"] = (DRAW, values[..., entries[0]])
        for own in assignments:
            latent = own.prior.latent(name, theta[..., [*own.positions, *own.given]], own.positive, extras)
            more |= {key: (dims[: drawn.ndim], drawn) for key, drawn in latent.items()}
    return named | more, coords


def log_prior(posterior: LogPosterior, theta: Array, extras: dict[str, Array]) -> dict[str, Any]:
    """On the natural scale, as PyMC gives it. A hierarchy is represented by its extras, or by its sds."""
    layout, prior = posterior.layout, posterior.prior
    points, by_position, whole = prior.as_stated(prior.join(theta, extras)), np.zeros_like(theta), {}
    direct = {own.parameter for own in prior.assignments if not own.prior.joint}
    for own in (*(a for a in prior.assignments if not a.extras and a.name != EFFECT), *prior.extras):
        with np.errstate(all="ignore"):
            jacobian = np.sum(own.support.log_slope(points[..., own.positions]) * np.ones(len(own.positions)), axis=-1)
            value = sum(factor.log_density(points) for factor in own.stated_factors) - jacobian
        if own.prior.joint or own.reparametrisation or own in prior.extras:
            whole[f"{own.name}_joint" if own.prior.joint and own.name in direct else own.name] = (DRAW, value)
        else:
            by_position[..., own.positions[0]] = value
    if posterior.earlier is not None:
        whole[EARLIER] = (
            DRAW,
            posterior.before().likelihood.at_draws(theta.reshape(-1, layout.size)).reshape(theta.shape[:2]),
        )
    return {name: variable for name, variable in variables(layout, by_position)[0].items() if name in direct} | whole


def build(problem: Problem, posterior: LogPosterior, sample: Sample, attrs: dict[str, Any], to_save: bool) -> Any:
    """A large pointwise log-likelihood is worked out when it is read, and is left out of a file."""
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

    def dataset(own: dict[str, Any]) -> Any:
        used = {dim for dims, _ in own.values() for dim in ([dims] if isinstance(dims, str) else dims)}
        return xr.Dataset(own, {dim: labels for dim, labels in coords.items() if dim in used}, attrs)

    return xr.DataTree.from_dict({name: dataset(own) for name, own in groups.items()})
