"""The parameters that a fit without a prior leaves plausible."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._util.arguments import Array
from ..errors import InputError
from ..lifetimes import Composed
from ..likelihood.problem import Problem
from ..model.layout import Layout
from ..numerics.curvature import covariance, is_on_a_ridge
from ..numerics.newton import Optima, Status
from ..prediction.plausible import Plausible
from ..schemes import TypeII
from .intervals.bootstrap import ON_A_BOUND, TOLERATED_LOSS, refitted
from .methods import Method
from .predicted_effects import Predicted

# For each parameter. A replay draws every failure, where resampling the rows costs the same for any number of units.
# That gives limits which are too narrow with few failures, but not with so many.
_MANY_FAILURES = 100


def by_bootstrap(
    problem: Problem, fit: Optima, method: Method, replications: int, rng: np.random.Generator
) -> Plausible:
    layout, estimate = problem.layout, fit.theta[0]
    if not layout.size:
        return Plausible(layout, np.zeros((replications, 0)), "the fixed parameters")
    resample = "rows" if problem.data.failures > _MANY_FAILURES * layout.size else "scheme"
    refits, how = refitted(problem := _with_evident_scheme(problem), fit, method, replications, resample, rng, None)
    refits, is_on_a_bound = refits.take(refits.status == Status.MAXIMUM), np.any(fit.hessian == -np.inf)
    is_pivotal = resample == "scheme" and _fixes_failures(problem) and np.isfinite(covariance(fit.hessian)).all()
    theta = _pivoted(layout, fit, refits) if is_pivotal else refits.theta
    if not len(theta):
        raise InputError("No resample has a maximum, so the bootstrap gives no limits. Use fit_bayes.")
    warnings = [ON_A_BOUND + " Use fit_bayes."] if is_on_a_bound else []
    if (lost := 1 - len(theta) / replications) > TOLERATED_LOSS:
        warnings.append(f"{lost:.1%} of the resamples have no maximum, which can shift the limits. Use fit_bayes.")
    how = f"{replications:,} bootstrap resamples, by {how}"
    return Plausible(layout, theta, how, estimate, tuple(warnings), is_biased=not is_pivotal)


def _fixes_failures(problem: Problem) -> bool:
    """Whether every replay has as many failures of each part of the lifetime."""
    data = problem.data
    is_fixed = data.scheme.fixes_failures if data.scheme else problem.rows.exact.all()
    return bool(is_fixed) and not isinstance(problem.layout.lifetime, Composed)


def _pivoted(layout: Layout, fit: Optima, refits: Optima) -> Array:
    """Where the truth would lie if the estimate had missed it as each refit missed the estimate, in standard errors.

    With the shapes first, that is exact for a family of location and scale in log time. It is poor when the number of
    failures varies, since the standard errors then vary with it.
    """
    is_timed = [layout.lifetime.time_power[j] != 0 for j, _ in layout.owners] + [True] * (
        layout.size - len(layout.owners)
    )
    order = np.argsort(is_timed, kind="stable")
    own, theirs = (covariance(each.hessian)[:, order[:, None], order] for each in (fit, refits))
    is_usable = np.isfinite(theirs).all(axis=(1, 2)) & ~is_on_a_ridge(refits.hessian)
    errors = (refits.theta - fit.theta)[is_usable][:, order, None]
    moves = np.linalg.cholesky(own) @ np.linalg.solve(np.linalg.cholesky(theirs[is_usable]), errors)
    return np.asarray(fit.theta - moves[:, np.argsort(order), 0])


def _with_evident_scheme(problem: Problem) -> Problem:
    """A record that ends at a failure was stopped by it. Replayed to a fixed time, its bias would seem less."""
    data = problem.data
    if data.scheme is None and data.censored and not problem.rows.is_truncated and problem.layout.time_scales is None:
        with suppress(InputError):
            return replace(problem, data=data.replace(scheme=TypeII(data.failures)))
    return problem


def with_seen_batches(predicted: Predicted, has_no_spread: bool, draws: int, rng: np.random.Generator) -> Plausible:
    """A replay would make new batches, and say nothing of those that were seen."""
    theta: Array = rng.multivariate_normal(predicted.theta, predicted.cov, draws, method="eigh", check_valid="ignore")
    no_spread = ("An effect_sd is estimated as 0, so the limits allow for no such effect. Use fit_bayes.",)
    how = f"{draws:,} large-sample draws of the estimates and the batches' effects"
    return Plausible(predicted.layout, theta, how, warnings=no_spread if has_no_spread else ())
