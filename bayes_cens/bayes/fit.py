"""`fit_bayes`."""

from __future__ import annotations

import inspect
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from .._util.arguments import Seed, choice, settle_seed
from ..data import LifeData
from ..errors import EngineError, InputError, unknown, warn
from ..model.joint_prior import JointPrior
from ..model.problem import Problem
from .density import Density
from .diagnostics import prior_checks
from .posterior import Posterior

METHODS = ("nuts", "importance", "metropolis", "conjugate")  # each a module here, with a function `sample`


def fit_bayes(
    model: Any,
    data: LifeData,
    method: str = "nuts",
    *,
    seed: Seed = None,
    resolution: float | None = None,
    progress: bool | None = None,
    nuts_sampler: str | None = None,
    **options: Any,
) -> Posterior:
    """Compute the posterior. A `FitWarning` says so if any of its checks fails.

    Parameters
    ----------
    model
        A `Model`, or just a family.
    method
        "nuts", "importance", "metropolis" or "conjugate".
    seed
        The same seed gives the same result. Without one, a seed is drawn and recorded.
    resolution
        Read exact times as rounded to this step.
    progress
        Whether to show a progress bar; by default, on long work in a terminal or a notebook.
    nuts_sampler
        "nutpie", "pymc" or "numpyro" runs `pm.sample` on `to_pymc`'s model, with `tune` 1,000, and passes it any
        further options. The default route is quicker, and compiles only once for each model structure.
    **options
        For NUTS: `draws` (2,000 a chain), `tune` (400), `chains` (4), `cores`, `target_accept`.
        For importance sampling: `ess` (4,000), `draws`, `proposal` ("adaptive" or "factored").
        For Metropolis-Hastings: `draws` (10,000 a chain), `tune` (2,000), `chains` (3), `step` ("log" or
        "absolute"). For the conjugate method: `draws` (10,000), used for derived quantities.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(1.1, 1)})
    >>> post = bc.fit_bayes(model, bc.load_dataset("insulating_fluid"), "conjugate")
    >>> round(float(post.summary().loc["rate[G1]", "mean"]), 4)
    0.5251
    """
    options |= {} if nuts_sampler is None else {"nuts_sampler": nuts_sampler}
    post = posterior_of(Problem.of(model, data, resolution).warned(), method, settle_seed(seed), progress, options)
    for message in post.warnings:
        warn(message)
    return post


def engine(method: str, options: dict[str, Any]) -> Any:
    """The sampler of a method, checked to take these options."""
    method = choice("method", method, METHODS)
    if method == "nuts" and options.get("nuts_sampler") is not None:
        return import_module(".pymc.sampling", __package__).sample  # pm.sample judges the options that are passed on
    sample = import_module(f".engines.{method}", __package__).sample
    valid = [name for name, p in inspect.signature(sample).parameters.items() if p.kind is p.KEYWORD_ONLY]
    if stray := [name for name in options if name not in valid]:
        raise InputError(unknown(f"option of method={method!r}:", stray[0], valid))
    return sample


def posterior_of(problem: Problem, method: str, seed: int, progress: bool | None, options: dict[str, Any]) -> Posterior:
    """`fit_bayes` without issuing the warnings."""
    sampler, layout = engine(method, options), problem.layout
    if not layout.size:
        raise InputError("Every parameter is fixed, so there is nothing to estimate.")
    prior = JointPrior.of(layout, problem.rows)
    if prior.pooled and method != "nuts":
        raise EngineError(
            f"method={method!r} cannot sample the centre and spread of a Pooled prior. Use method='nuts'."
        )
    sample = sampler(problem, Density(layout, problem.rows, prior), seed, progress, **options)
    sample = replace(sample, checks=(*sample.checks, *prior_checks(sample, prior, layout)))
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in options.items()}
    return Posterior(problem, prior, sample, method, seed, plain)


def dependable_posterior(problem: Problem, seed: int, progress: bool | None) -> Posterior:
    """Importance sampling, which compiles nothing; or NUTS, where that cannot serve the model or fails its checks."""
    with suppress(EngineError):
        post = posterior_of(problem, "importance", seed, progress, {})
        if all(check.ok for check in post.sample.checks if check.name in ("effective draws", "Pareto k")):
            return post
    return posterior_of(problem, "nuts", seed, progress, {})
