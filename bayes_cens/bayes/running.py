"""Running an engine on a problem, with the checks of its draws."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import EngineError, InputError
from ..joint_prior import JointPrior
from ..likelihood.problem import Problem
from .diagnostics.case_weights import with_spread_checked
from .diagnostics.propriety import check_proper
from .diagnostics.sample_checks import finished
from .engines import find_engine
from .historical import agreement_checks, with_conditional_evidence
from .log_posterior import LogPosterior
from .sample import Sample


class Run(NamedTuple):
    """The fields of a `Posterior`."""

    problem: Problem
    prior: JointPrior
    sample: Sample
    method: str
    seed: int
    options: dict[str, Any]


def run_engine(problem: Problem, method: str, seed: int, progress: bool | None, options: dict[str, Any]) -> Run:
    engine = find_engine(method, options)
    engine.check(options)
    problem = problem.with_effects
    if not problem.layout.size:
        raise InputError("Every parameter is fixed, so there is nothing to estimate.")
    posterior = LogPosterior.of(problem)
    check_proper(posterior)
    sample = finished(engine.run(problem, posterior, seed, progress, **options), posterior)
    sample = with_conditional_evidence(sample, problem, posterior, seed)
    sample = replace(sample, checks=(*sample.checks, *agreement_checks(problem, posterior)))
    sample = with_spread_checked(sample, problem)
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in options.items()}
    return Run(problem, posterior.prior, sample, method, seed, plain)


def dependable_run(
    problem: Problem,
    seed: int,
    progress: bool | None,
    ess: int | None = None,
    nuts_options: dict[str, Any] | None = None,
) -> Run:
    """Importance sampling, which compiles nothing; or NUTS, where that cannot serve the model or fails its checks."""
    with suppress(EngineError):
        run = run_engine(problem, "importance", seed, progress, {"ess": ess} if ess else {})
        if all(check.ok for check in run.sample.checks if check.name in ("effective draws", "Pareto k")):
            return run
    return run_engine(problem, "nuts", seed, progress, nuts_options or {})
