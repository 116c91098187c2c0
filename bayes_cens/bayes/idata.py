"""A posterior as a plain ArviZ DataTree."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.arguments import Array
from .._version import __version__
from ..errors import warn
from ..limits import EXPANDED
from ..model.joint_prior import JointPrior, Term
from ..model.layout import Layout
from ..model.likelihood import pointwise
from ..model.model import COEFFICIENT, split_key
from ..model.priors import Pooled
from ..model.priors.scalar import ScalarPrior
from ..model.problem import Problem
from .sample import Sample

OBSERVED = "lifetime"
DRAW = ("chain", "draw")


def group_dimension(layout: Layout, j: int) -> tuple[str, list[str]] | None:
    """The name and labels of the dimension of a family parameter that groups have their own of."""
    labels = [layout.groups[k] for own, k in layout.owners if own == j and k is not None]
    name = "group" if len(labels) == layout.n_groups else f"{layout.family.parameters[j]}_group"
    return (name, labels) if labels else None


def equal_draws(sample: Sample) -> Array:
    """`theta` as (chains, draws, parameters) with equal weights. Independent draws are cut into four chains."""
    if sample.markov:
        return sample.theta
    size = min(len(sample.flat), 100_000) // 4 * 4
    return sample.flat[sample.thinned(size)].reshape(4, size // 4, -1)


def variables(layout: Layout, values: Array) -> tuple[dict[str, Any], dict[str, Any]]:
    """Values by position, as named variables and their coordinates."""
    named: dict[str, Any] = {}
    coords: dict[str, Any] = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
    for j, name in enumerate(layout.family.parameters):
        positions = [i for i, (own, _) in enumerate(layout.owners) if own == j]
        if (dimension := group_dimension(layout, j)) is not None:
            named[name], coords[dimension[0]] = ((*DRAW, dimension[0]), values[..., positions]), dimension[1]
        elif positions:
            named[name] = (DRAW, values[..., positions[0]])
    if layout.design:
        named[COEFFICIENT], coords["term"] = (
            ((*DRAW, "term"), values[..., layout.n_base :]),
            layout.design.terms,
        )
    return named, coords


def is_one_variable(terms: list[Term]) -> bool:
    """Whether `to_pymc` gives a vector with these priors as one variable. If not, entry k is `<name>_<k>`."""
    first = terms[0].prior
    return first.joint or (isinstance(first, ScalarPrior) and all(type(term.prior) is type(first) for term in terms))


def pymc_variables(
    layout: Layout, prior: JointPrior, theta: Array, extras: dict[str, Array]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """`variables`, with every other that `to_pymc`'s model has, so that PyMC's own functions can use the draws."""
    named, coords = variables(layout, layout.natural(theta))
    more = {name: (DRAW, values) for name, values in extras.items()}
    for name, (dims, values) in named.items():
        terms = prior.covering(layout.positions(name))
        if dims != DRAW and not is_one_variable(terms):
            more |= {f"{name}_{k}": (DRAW, values[..., k]) for k in range(len(terms))}
        for term in terms:
            latent = term.prior.latent(name, theta[..., term.positions], term.positive, extras)
            more |= {key: (dims[: own.ndim], own) for key, own in latent.items()}
    return named | more, coords


def log_prior(layout: Layout, prior: JointPrior, theta: Array, extras: dict[str, Array]) -> dict[str, Any]:
    """On the natural scale, as PyMC gives it. A pooled parameter is represented by its hyperpriors."""
    each = np.zeros_like(theta)
    joint: dict[str, Any] = {}
    for term in prior.terms:
        own, name = theta[..., term.positions], split_key(term.name)[0]
        if isinstance(term.prior, Pooled):
            names = f"{name}_centre", f"{name}_spread"
            joint |= {name: None} | dict(
                zip(names, term.prior.hyperprior_density(*(extras[key] for key in names)), strict=True)
            )
            continue
        with np.errstate(all="ignore"):
            value = term.prior.log_density(own, term.positive) - own.sum(axis=-1) * term.positive
        if term.prior.joint:
            joint[name] = value
        else:
            each[..., term.positions[0]] = value
    named = {name: variable for name, variable in variables(layout, each)[0].items() if name not in joint}
    return named | {name: (DRAW, value) for name, value in joint.items() if value is not None}


def build(problem: Problem, prior: JointPrior, sample: Sample, attrs: dict[str, Any]) -> Any:
    import xarray as xr

    layout, data, theta = problem.layout, problem.data, equal_draws(sample)
    named, coords = pymc_variables(layout, prior, theta, sample.extras)
    coords["row"] = np.arange(len(data))
    groups = {
        "posterior": named,
        "log_prior": log_prior(layout, prior, theta, sample.extras),
        "observed_data": {
            OBSERVED: ("row", data.lower),
            "upper": ("row", data.upper),
            "count": ("row", data.count),
        },
    }
    constant = {"row_group": None if data.labels is None else data.labels.astype(str), "entry": data.entry}
    if any(values is not None for values in constant.values()):
        groups["constant_data"] = {name: ("row", values) for name, values in constant.items() if values is not None}
    if sample.markov:
        groups["sample_stats"] = {name: (DRAW, values) for name, values in sample.stats.items()}
    if theta[..., 0].size * len(data) > EXPANDED:
        warn(
            f"idata has no log_likelihood group: it would hold more than {EXPANDED:,} numbers. bc.loo does not need it."
        )
    else:
        table = np.zeros((theta[..., 0].size, len(data)))
        table[:, data.count > 0] = pointwise(layout, problem.rows, theta.reshape(-1, layout.size)) * problem.rows.count
        groups["log_likelihood"] = {OBSERVED: ((*DRAW, "row"), table.reshape(*theta.shape[:2], -1))}
    attrs = {"creation_library": "bayes_cens", "creation_library_version": __version__, **attrs}

    def dataset(own: dict[str, Any]) -> Any:
        used = {dim for dims, _ in own.values() for dim in ([dims] if isinstance(dims, str) else dims)}
        return xr.Dataset(own, {dim: labels for dim, labels in coords.items() if dim in used}, attrs)

    return xr.DataTree.from_dict({name: dataset(own) for name, own in groups.items()})
