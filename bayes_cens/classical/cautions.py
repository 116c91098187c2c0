"""Warnings about a converged fit: estimates on bounds, other maxima, inaccurate integrals and weak components."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._util.arguments import Array
from .._util.display import figure
from ..errors import listed
from ..lifetimes import REAL
from ..lifetimes.keys import split_key
from ..lifetimes.parameters import AT_THE_END
from ..likelihood import latent
from ..likelihood.effects.bound import can_be_bounded, effects_on_a_threshold
from ..likelihood.effects.marginal import Marginal
from ..likelihood.problem import Problem
from ..likelihood.quadrature_checks import quadrature_faults
from ..likelihood.sandwich import Sandwich
from ..model import follow_up
from ..model.layout import Layout
from ..priors import Ordered
from ..quantities.negative_life import in_the_test
from .kinds_of_repair import rival_kinds_of_repair
from .methods import Method
from .search.bounds import Bounds
from .search.maxima import Maxima
from .search.maximise import maximise_likelihood
from .search.spikes import FEW_FAILURES

_AS_GOOD = 1.35  # a loss of log-likelihood that a one-sided test at 5% would not notice
_NOTABLE_RISE = 0.01
_MOST_ERROR = 1e-3
_FAR_LOG, _FAR_REAL = 6.0, 20.0  # values of a third parameter that are close to its limits
_FEW_STEPS = 40  # any value that they reach is a lower bound on the maximum there
_LEAST_ROBUST_DF = 3.5  # with fewer, one unit gives well over half of a robust variance
_MANY_FAILURES = 500  # with more failures, a second maximum is not sought


def cautions(problem: Problem, maxima: Maxima, at_a_bound: str = Method.at_a_bound) -> Iterator[str]:
    layout, theta = problem.layout, maxima.optima.theta
    if (
        layout.integrates
        and (error := Marginal.of(layout, problem.rows).batches(theta, False).error.sum()) > _MOST_ERROR
    ):
        yield (
            "The integral over the random effects has not converged, and the log-likelihood may be off by "
            f"{error:.2g}. Use fit_bayes."
        )
    if layout.integrates and effects_on_a_threshold(layout) and not can_be_bounded(layout):
        yield (
            "A random effect acts on a threshold under a changing stress, or two random effects act on the same "
            "threshold. The integral over the effects is then hard to compute, so the estimates and standard errors "
            "may be inaccurate. Use fit_bayes."
        )
    yield from quadrature_faults(layout, problem.rows, theta)
    yield from in_the_test(problem, theta[0])
    yield from _against_an_order(layout, theta[0])
    yield from _on_bounds(problem, theta, at_a_bound)
    yield from filter(None, [rival_kinds_of_repair(layout, problem.rows, maxima.optima.value[0])])
    yield from _higher_far_out(problem, maxima)
    yield from _other_high_points(maxima)
    yield from _small_classes(problem, theta)
    yield from _short_follow_up(problem, maxima)
    yield from _about_robust_errors(problem, maxima)


def _about_robust_errors(problem: Problem, maxima: Maxima) -> Iterator[str]:
    if problem.rows.weight is None:
        return
    sandwich = Sandwich(problem.layout, problem.rows, maxima.optima.theta, maxima.optima.hessian)
    if names := listed(np.array(problem.layout.names)[sandwich.is_held[0]]):
        yield (
            f"The estimate of {names} is at an end of its allowed range and has no robust standard error, so its "
            "confidence limits are only roughly adjusted for the case weights."
        )
    if names := listed(np.array(problem.layout.names)[sandwich.degrees_of_freedom < _LEAST_ROBUST_DF]):
        yield (
            f"Most of the robust variance of {names} comes from a single unit, so the standard errors and confidence "
            "limits are unreliable. Look for a very large case weight, or for a group or factor level with very few "
            "units."
        )


def _other_high_points(maxima: Maxima) -> Iterator[str]:
    if maxima.beyond[0] == np.inf:
        yield (
            "This fit is the highest local maximum, but the likelihood grows without bound as one component "
            f"concentrates on {FEW_FAILURES} or more failures that are tied at one time. If times are rounded, give "
            "the rounding step as resolution=. If the tied failures were found at an inspection, record them as "
            "interval-censored."
        )
    elif maxima.beyond[0] > _NOTABLE_RISE:
        yield (
            f"This fit is the highest local maximum, but the log-likelihood rises {maxima.beyond[0]:.2g} above it "
            "toward the boundary of the parameter space, so the data do not support every component of this model. "
            "Compare this fit with a simpler model."
        )
    if maxima.rival[0] < _AS_GOOD:
        yield (
            f"Another maximum lies only {maxima.rival[0]:.2g} lower in log-likelihood, so the data allow quite "
            "different parameters, which the confidence intervals may miss. fit_bayes with method='importance' allows "
            "for both maxima."
        )


def _against_an_order(layout: Layout, theta: Array) -> Iterator[str]:
    """An `Ordered` prior reads like a restriction, but only a posterior obeys it."""
    for key, prior in layout.model.priors.items():
        if isinstance(prior, Ordered):
            by_group = {split_key(layout.names[i])[1]: i for i in layout.positions(key)}
            rising = [by_group[group] for group in prior.order or by_group if group in by_group]
            if reversed_pair := next(((i, j) for i, j in pairwise(rising) if theta[i] > theta[j]), None):
                low, high = (layout.names[i] for i in reversed_pair)
                yield (
                    f"The Ordered prior puts {low} below {high}, but this fit uses no priors and its estimates are in "
                    "the reverse order. To enforce the order, use fit_bayes, or fit_mle with method='ordered'."
                )


def _higher_far_out(problem: Problem, maxima: Maxima) -> Iterator[str]:
    """Warn if the likelihood is higher at an extreme third parameter, which cuts the density off at a data point."""
    layout, rows, last = problem.layout, problem.rows, problem.layout.lifetime.specs[-1]
    is_open = len(layout.lifetime.specs) == 3 and not last.time_power and layout.predictor.all_free
    is_searched = layout.lifetime.parts_can_degenerate  # from many starts, which gave `maxima.beyond`
    if not is_open or is_searched or layout.integrates or rows.count @ rows.failed > _MANY_FAILURES:
        return
    for far in last.support.natural(np.array([-1, 1]) * (_FAR_REAL if last.support == REAL else _FAR_LOG)).tolist():
        model = layout.model.replace(fixed={last.name: far}, priors=None)
        held = maximise_likelihood(Layout(model, layout.groups, layout.design), rows, max_iterations=_FEW_STEPS)
        rise = held.optima.value[0] - maxima.optima.value[0]
        if rise > _NOTABLE_RISE:
            yield (
                f"This is only a local maximum: the log-likelihood is {rise:.2g} higher at {last.name} = "
                f"{figure(far)}, so the data do not determine three parameters. Compare a family with two parameters."
            )
            return


def _on_bounds(problem: Problem, theta: Array, advice: str) -> Iterator[str]:
    layout, bounds = problem.layout, Bounds.of(problem.layout, problem.rows)
    held = np.flatnonzero(bounds.holds(theta) & ~bounds.at_upper_bound(theta)).tolist() if bounds else []
    if at_zero := [i for i in held if layout.in_series[i]]:
        yield (
            f"The maximum has {listed((layout.names[i] for i in at_zero), 5)} at 0, the end of the allowed range, as "
            "happens when a time interval has no failures. An estimate of 0 has no standard error, and the other "
            "standard errors treat it as known. Profile-likelihood confidence limits do allow for its uncertainty. Use "
            "fewer cuts or knots, or fit_bayes."
        )
    for i in (i for i in held if i not in at_zero):
        where = "the end of its range" if abs(theta[0, i]) == AT_THE_END else "a time recorded in the data"
        yield (
            f"The maximum has {layout.names[i]} = {figure(layout.natural(theta)[0, i])}, at {where}, so this "
            f"parameter has no standard error, and the other standard errors treat it as known. {advice}"
        )


def at_first_failure(problem: Problem, theta: Array) -> list[str]:
    """Notes on thresholds at the first failure. These are not warnings: a two-parameter exponential's MLE is there."""
    bounds = Bounds.of(problem.layout, problem.rows)
    return [
        f"{problem.layout.names[i]} is at the first failure, so it has no standard error. Its profile-likelihood "
        "confidence limits are still valid"
        for i in (np.flatnonzero(bounds.at_upper_bound(theta)) if bounds else ())
    ]


def _small_classes(problem: Problem, theta: Array) -> Iterator[str]:
    if not any(leaf.is_mixed for leaf in problem.layout.lifetime.leaves):
        return
    failed = problem.rows.take(problem.rows.failed)
    classes = list(latent.by_class(problem.layout.scoring, failed))
    held = failed.count @ latent.shares(problem.layout, failed, classes, theta)
    for kind, failures in zip(classes, held, strict=True):
        if len(classes) > 1 and 0 < failures < FEW_FAILURES:
            yield (
                f"The component {kind.label!r} is estimated from about {failures:.1f} failures, which may lie close "
                "together only by chance. Use bc.likelihood_ratio_test to compare this model with one that has fewer "
                "components."
            )


def _short_follow_up(problem: Problem, maxima: Maxima) -> Iterator[str]:
    layout, theta = problem.layout, maxima.optima.theta
    for i, (share,) in follow_up.unfailed(layout, problem.rows, theta).items():
        name = layout.names[i]
        if share > follow_up.MOST_UNFAILED:
            yield follow_up.too_short(name, f"by this fit, {share:.0%} of the units that can fail have not failed yet")
        elif theta[0, i] != layout.specs[i].edge:
            model = layout.model.replace(fixed={**layout.model.fixed, name: 1.0}, priors=None)
            without = maximise_likelihood(Layout(model, layout.groups, layout.design), problem.rows).optima.value[0]
            if maxima.optima.value[0] - without < _AS_GOOD:
                yield follow_up.too_short(name, "a fit in which every unit can fail is about as good")
