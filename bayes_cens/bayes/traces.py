"""Draws in an ArviZ DataTree, read back as a `Sample`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..errors import InputError, listed
from ..model.layout import Layout
from .diagnostics.sample_checks import finished, nuts_checks
from .geometry.labels import label_switching_of
from .geometry.local_maxima import find_maxima
from .idata import DRAW, variables
from .log_posterior import LogPosterior
from .sample import NUTS_STATS, Check, Sample

_LEAST_DRAWS = 4  # of a chain, for R-hat
# Draws lie about size / 2 below the maximum log-density. A drop above size + this is too large to be chance.
_SPARE_DROP = 10
_DRAWS_TO_SCORE = 200


def theta_of(layout: Layout, draws: Any) -> Array:
    """`theta` as (chains, draws, parameters), from a dataset of natural values."""
    expected, coords = variables(layout, np.zeros((1, 1, layout.size)))
    theta = np.empty((draws.sizes["chain"], draws.sizes["draw"], layout.size))
    for name, (dims, _) in expected.items():
        labels = coords[dims[-1]] if dims != DRAW else None
        theta[..., layout.positions(name)] = _values(draws, name, labels)
    return layout.supports.unconstrained(theta)


def _values(draws: Any, name: str, labels: list[str] | None = None) -> Array:
    """A variable as (chains, draws, entries), with its entries in the order of `labels`."""
    if name not in draws:
        raise InputError(
            f"The draws have no variable {name!r}, only {listed(draws.data_vars)}. Rename your variable to {name!r}."
        )
    variable = draws[name].transpose(*DRAW, ...)
    values = variable.to_numpy().reshape(*variable.shape[:2], -1)
    if values.shape[-1] != len(labels or [name]) or variable.ndim > 3:
        wanted = f"one value for each of {listed(labels)}" if labels else "a single value"
        raise InputError(
            f"The model's {name} has {wanted}, but each draw holds {values.shape[-1]}. Check the model's shared=."
        )
    if labels is None or variable.ndim == 2:
        return np.asarray(values)
    given = [str(label) for label in variable[variable.dims[-1]].to_numpy()]
    if sorted(given) == sorted(labels):
        return np.asarray(values[..., [given.index(label) for label in labels]])
    if given != [str(k) for k in range(len(labels))]:  # without coords, PyMC numbers the entries
        raise InputError(f"The draws of {name} are labelled {listed(given)}, but the model has {listed(labels)}.")
    return np.asarray(values)


def read(posterior: LogPosterior, trace: Any, info: dict[str, Any]) -> Sample:
    """The trace as a `Sample` of whole points (`theta` and the extras), with the checks of NUTS."""
    layout, prior = posterior.layout, posterior.prior
    draws = trace["posterior"].to_dataset()
    theta = theta_of(layout, draws)
    if bad := [name for i, name in enumerate(layout.names) if not np.isfinite(theta[..., i]).all()]:
        raise InputError(f"Some draws of {listed(bad)} are missing, infinite, or outside the parameter's range.")
    points = prior.join(theta, {extra.name: _values(draws, extra.name) for extra in prior.extras})
    points = label_switching_of(posterior).ordered(points)
    recorded = trace["sample_stats"] if "sample_stats" in trace.children else {}
    stats = {
        ours: recorded[name].transpose(*DRAW).to_numpy()
        for nutpies, ours in NUTS_STATS.items()
        for name in (nutpies, ours)
        if name in recorded and recorded[name].ndim == 2
    }
    checks = nuts_checks(points, posterior.names, stats, info.get("target_accept", 0))
    return Sample(points, True, stats=stats, info=info, checks=tuple(checks))


def adopt(posterior: LogPosterior, trace: Any) -> Sample:
    """A user's draws as a `Sample`, with a further check that they come from this posterior."""
    if "posterior" not in getattr(trace, "children", ()):
        raise InputError(f"idata must be what pm.sample returns, with a posterior group; got a {type(trace).__name__}.")
    sizes = trace["posterior"].sizes
    if "chain" not in sizes or sizes.get("draw", 0) < _LEAST_DRAWS:
        raise InputError(f"idata.posterior needs the dimensions chain and draw, with at least {_LEAST_DRAWS} draws.")
    sample = read(
        posterior, trace, {"title": "Your own draws, assumed to come from the posterior under the priors above"}
    )
    return finished(replace(sample, checks=(*sample.checks, _belonging(posterior, sample))), posterior)


def _belonging(posterior: LogPosterior, sample: Sample) -> Check:
    """Check that the draws lie near the mode. It catches a rate for a scale, another time unit or swapped groups."""
    density = posterior.smoothed() if posterior.prior.extras else posterior  # a hierarchy has no maximum
    at_draws = density(sample.draws.equally_weighted(_DRAWS_TO_SCORE))
    optimum = max(density(find_maxima(density)[0].centre[None])[0], at_draws.max())
    drop = float(optimum - np.median(at_draws)) if np.isfinite(optimum) else np.inf
    most = posterior.layout.size + _SPARE_DROP
    advice = (
        f"The median log-posterior of these draws is {drop:.3g} below this model's maximum, so they are not from this "
        "model's posterior. Check the data, the priors, the order of the groups and the meaning of each parameter "
        "(a scale or rate is its value at the mean of the covariates)."
    )
    return Check("drop from the peak", drop, f"below {most}", drop < most, advice)
