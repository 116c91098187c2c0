"""The uncertainty of a fit without a prior, as `Draws`: by the bootstrap, or from a normal distribution."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._util.arguments import Array
from ..draws import Draws
from ..errors import InputError
from ..likelihood.effects.marginal import Marginal
from ..likelihood.problem import Problem
from ..model.layout import Layout
from ..numerics.curvature import covariance, is_on_a_ridge
from ..numerics.newton import Optima, Status
from ..schemes import TypeII
from .intervals.bootstrap import ON_A_BOUND, TOLERATED_LOSS
from .intervals.fitted import NO_SPREAD, Fitted
from .intervals.resampling import cannot_be_replayed
from .predicted_effects import draws_with_effects

# With more failures than this for each parameter, rows are resampled. That costs the same for any number of units,
# whereas a simulated test draws every failure. With few failures, resampled rows give limits that are too narrow.
_MANY_FAILURES = 100


def by_bootstrap(fitted: Fitted, replications: int) -> Draws:
    problem, fit, layout = _with_evident_scheme(fitted.problem), fitted.optimum, fitted.problem.layout
    if not layout.size:
        return Draws(np.zeros((replications, 0)), source="simulations at the fixed parameters", estimate=fitted.theta)
    resample = (
        "rows" if problem.data.failures > _MANY_FAILURES * layout.size or cannot_be_replayed(problem) else "scheme"
    )
    refits, how = fitted.resampler.refits(problem, fitted.method, replications, resample, None, None)
    refits, is_on_a_bound = refits.take(refits.status == Status.MAXIMUM), np.any(fit.hessian == -np.inf)
    is_pivotal = resample == "scheme" and _fixes_failures(problem) and np.isfinite(covariance(fit.hessian)).all()
    theta = _pivoted(layout, fit, refits) if is_pivotal else refits.theta
    if not len(theta):
        raise InputError("No resample has a maximum, so the bootstrap gives no limits. Use fit_bayes.")
    warnings = [ON_A_BOUND + " Use fit_bayes."] if is_on_a_bound else []
    warnings += fitted.method.bootstrap_cautions(layout, refits.theta)
    if (lost := 1 - len(theta) / replications) > TOLERATED_LOSS:
        warnings.append(f"{lost:.1%} of the resamples have no maximum, which can bias the bootstrap. Use fit_bayes.")
    rough = "The number of failures is small and random, so these bootstrap limits are rough. Use fit_bayes."
    return Draws(
        theta,
        source=f"bootstrap resamples, by {how}",
        estimate=fitted.theta,
        is_biased=not is_pivotal,
        warnings=tuple(warnings),
        warning_if_uncorrected=rough if fitted.few_failures and not is_pivotal else None,
    )


def _fixes_failures(problem: Problem) -> bool:
    """Whether every simulated test has the same number of failures from each part of the lifetime."""
    data = problem.data
    is_fixed = data.scheme.fixes_failures if data.scheme else problem.rows.exact.all()
    return bool(is_fixed) and not problem.layout.lifetime.has_parts


def _pivoted(layout: Layout, fit: Optima, refits: Optima) -> Array:
    """Studentised draws, theta - L inv(L*) (theta* - theta). L is the covariance's Cholesky factor; * marks a refit.

    With the shapes ordered first, they are exact for a log-location-scale family. They are poor when the number of
    failures varies, since the standard errors then vary with it.
    """
    is_timed = [layout.lifetime.time_power[j] != 0 for j, _ in layout.owners] + [True] * (
        layout.size - len(layout.owners)
    )
    order = np.argsort(is_timed, kind="stable")
    fitted_cov, refitted_cov = (covariance(optima.hessian)[:, order[:, None], order] for optima in (fit, refits))
    is_usable = np.isfinite(refitted_cov).all(axis=(1, 2)) & ~is_on_a_ridge(refits.hessian)
    errors = (refits.theta - fit.theta)[is_usable][:, order, None]
    moves = np.linalg.cholesky(fitted_cov) @ np.linalg.solve(np.linalg.cholesky(refitted_cov[is_usable]), errors)
    return np.asarray(fit.theta - moves[:, np.argsort(order), 0])


def _with_evident_scheme(problem: Problem) -> Problem:
    """Assume Type-II censoring if the data end at a failure. Simulating to a fixed time would understate the bias."""
    data = problem.data
    is_plain = not (problem.rows.is_truncated or problem.layout.time_scales or cannot_be_replayed(problem))
    if data.scheme is None and data.censored and is_plain and not problem.layout.lifetime.repair:
        with suppress(InputError):
            if data.is_continued.any():  # each unit's rows were joined into one
                whole = data.take(problem.sources, entry=None, unit=None, scheme=TypeII(data.failures))
                return Problem.of(problem.model, whole)
            return replace(problem, data=data.replace(scheme=TypeII(data.failures)))
    return problem


def from_the_normal(fitted: Fitted, size: int, rng: np.random.Generator) -> Draws:
    """Draws of the estimates with their large-sample covariance, and of the observed batches' random effects."""
    warnings = []
    if fitted.has_no_spread:
        warnings.append(NO_SPREAD)
    elif np.isnan(fitted.cov).any():
        warnings.append("A parameter has no standard error, so these limits treat it as known. Use fit_bayes.")
    source, centre = "large-sample draws of the estimates", fitted.theta
    has_effects = fitted.problem.layout.integrates
    if has_effects:
        assert isinstance(fitted.likelihood, Marginal)
        source, centre = f"{source} and the batches' effects", fitted.predicted.theta
        theta = draws_with_effects(fitted.likelihood, fitted.theta, fitted.cov[0], size, rng)
    elif centre.size:
        theta = rng.multivariate_normal(centre, np.nan_to_num(fitted.cov[0]), size, method="eigh", check_valid="ignore")
    else:
        theta = np.zeros((size, 0))
    return Draws(theta, source=source, estimate=centre, has_predicted_effects=has_effects, warnings=tuple(warnings))
