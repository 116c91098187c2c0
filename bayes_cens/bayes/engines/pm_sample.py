"""NUTS by `pm.sample`, on the model that `to_pymc` gives."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Any

import numpy as np

from ..._util.arguments import Array, choice
from ...errors import EngineError, InputError, listed
from ...lifetimes.keys import split_key
from ...likelihood.problem import Problem
from ...model.threshold_bounds import log_upper_bounds
from .. import idata, traces
from ..geometry.chain_start import chain_start
from ..geometry.reparametrisation import Reparametrisation
from ..log_posterior import LogPosterior
from ..sample import Sample
from .engine import Engine
from .nuts_settings import checked_size, require_numba, target_accepts

TUNE = 1000
# The options that turn off each sampler's jitter of the start. Up to 1, it is vast for a large covariate's coefficient.
_NO_JITTER: dict[str, dict[str, Any]] = {
    "nutpie": {"compile_kwargs": {"jitter_rvs": set()}},
    "pymc": {"init": "adapt_diag"},
    "numpyro": {"nuts": {"jitter": False}},
}
_ACCEPT_WITH_A_THRESHOLD = 0.98  # small steps, to follow the curved ridge that it forms with the shape and the scale
_NO_FAILURE = 1e100  # the bound of a group without failures; an infinite one would give NaN gradients
_OURS = ("model", "random_seed", "progressbar", "return_inferencedata", "var_names", "step", "trace")


def run(
    problem: Problem,
    posterior: LogPosterior,
    seed: int,
    progress: bool | None,
    *,
    nuts_sampler: str,
    draws: int = 2000,
    tune: int = TUNE,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float | None = None,
    **passed_on: Any,
) -> Sample:
    require_numba()
    import pymc as pm

    from ..backends.pymc.native import build

    sampler = choice("nuts_sampler", nuts_sampler, tuple(_NO_JITTER))
    size = checked_size(posterior, draws, tune, chains, cores)
    if taken := [name for name in passed_on if name in _OURS]:
        raise InputError(f"fit_bayes sets {listed(taken)} itself. For full control, call pm.sample on bc.to_pymc(...).")
    if sampler == "numpyro" and not find_spec("numpyro"):
        raise EngineError(
            """nuts_sampler='numpyro' needs NumPyro. In bayes_cens's source folder, run: pip install ".[numpyro]"."""
        )
    space, model = Reparametrisation.of(posterior), _with_bounded_thresholds(build(problem, posterior.prior), posterior)
    if target_accept is None and problem.layout.lifetime.thresholds:
        target_accept = _ACCEPT_WITH_A_THRESHOLD
    start, accept = chain_start(problem, space, "em"), target_accepts(posterior, target_accept)[0]
    first = space.over_points(start.estimate).centre
    defaults = {"nuts": {"target_accept": accept}, "initvals": _initial_values(posterior, first, model)}
    settings = _merged(_merged(defaults, _NO_JITTER[sampler]), passed_on)
    try:
        trace = pm.sample(
            **size,
            random_seed=seed % 2**63,
            nuts_sampler=sampler,
            model=model,
            **{"progressbar": bool(progress), "quiet": not progress, "compute_convergence_checks": False, **settings},
        )
    except (TypeError, ValueError, RuntimeError) as error:
        reason = str(error).splitlines()[0]
        if passed_on and not isinstance(error, RuntimeError):
            raise InputError(f"pm.sample refused {listed(passed_on)}: {reason}") from error
        raise EngineError(f"{sampler} could not sample this posterior ({reason}). Leave out nuts_sampler=.") from error
    if trace["posterior"].sizes["chain"] * trace["posterior"].sizes["draw"] < chains * draws:
        raise KeyboardInterrupt  # the samplers swallow the interrupt and return what they have
    info = start.info() | {
        "tune": size["tune"],
        "target_accept": settings["nuts"]["target_accept"],
        "title": f"NUTS by pm.sample ({sampler})",
    }
    return traces.read(posterior, trace, info)


def _with_bounded_thresholds(model: Any, posterior: LogPosterior) -> Any:
    """The model, with each threshold sampled on the logit scale of the range that its prior and the failures allow.

    The likelihood is 0 past the first failure. Under a prior that reaches further, most paths would diverge there.
    """
    from pymc.distributions.transforms import Interval
    from pymc.model.transform.conditioning import change_value_transforms

    layout, bounds = posterior.layout, dict[str, Array]()
    first_failure = np.exp(log_upper_bounds(layout, posterior.rows)[0])
    for name in {split_key(layout.names[i])[0] for i in np.flatnonzero(np.isfinite(first_failure))}:
        assignments = posterior.prior.covering(layout.positions(name))
        if any(assignment.prior.joint or assignment.reparametrisation for assignment in assignments):
            continue
        ranges = [assignment.prior.range(assignment.positive) for assignment in assignments]
        latest = np.minimum(first_failure[layout.positions(name)], _NO_FAILURE)
        ends = np.clip([[allowed.lower, allowed.upper] for allowed in ranges], 0, latest[:, None])
        if model[name] in model.free_RVs:
            bounds[name] = ends.T if model[name].ndim else ends[0]
        else:  # each group's threshold is a variable of its own
            bounds |= {f"{name}_{k}": pair for k, pair in enumerate(ends)}
    transforms = {name: Interval(bounds_fn=lambda *_, ends=ends: tuple(ends)) for name, ends in bounds.items()}
    return change_value_transforms(model, transforms) if transforms else model


def _initial_values(posterior: LogPosterior, point: Array, model: Any) -> dict[str, Any]:
    named = idata.pymc_variables(posterior.layout, posterior.prior, *posterior.prior.split(point[None, None]))[0]
    return {rv.name: named[rv.name][1][0, 0] for rv in model.free_RVs}


def _merged(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """`first` updated with `second`, also within nested dicts such as `nuts`."""
    both = [key for key in second if isinstance(first.get(key), dict) and isinstance(second[key], dict)]
    return first | second | {key: first[key] | second[key] for key in both}


ENGINE = Engine(
    "nuts", run, {"nuts (pm.sample)": {"nuts_sampler": "nutpie"}}, chosen_by="nuts_sampler", in_studies={"cores": 1}
)
