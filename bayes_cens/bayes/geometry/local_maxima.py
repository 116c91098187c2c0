"""A posterior's local maxima in `theta`, each as a normal approximation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..._util.arguments import Array
from ...classical.search.bounds import Bounds, Within
from ...classical.search.many_starts import promising_starts
from ...classical.search.starts import SampleSummary, starting_points
from ...data.records import Records
from ...errors import InputError
from ...joint_prior import JointPrior
from ...likelihood.likelihood import Likelihood
from ...model.label_switching import LabelSwitching
from ...model.layout import Layout
from ...numerics.curvature import covariance
from ...numerics.newton import Derivatives, Optima, Penalised, Status, maximise
from .. import stacking
from ..log_posterior import LogPosterior
from .effects import GivenTheRest, marginal_maximum
from .labels import label_switching_of
from .upper_bounds import moving_upper_bounds

_NEGLIGIBLE_MASS = 12  # below the highest, in log-density
_SAME_MAXIMUM = 1e-2  # two maxima this close are one; in units of the layout's scale
_MOST_MAXIMA = 8
_MOST_VARIANCE = 100  # in those units
_SINGULAR = 1e-15  # the least variance as a share of the most


class Laplace(NamedTuple):
    """A normal approximation."""

    centre: Array
    cov: Array

    @property
    def sd(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.cov)))


_FOUND: WeakKeyDictionary[LogPosterior, list[Laplace]] = WeakKeyDictionary()  # an engine and its checks both ask


def find_maxima(posterior: LogPosterior) -> list[Laplace]:
    """The distinct local maxima that are not negligible, with the main one first."""
    if posterior not in _FOUND and posterior.layout.has_effects:
        _FOUND[posterior] = [_with_effects(posterior)]
    elif posterior not in _FOUND:
        search = _by_mass if posterior.layout.lifetime.parts_can_degenerate else _by_height
        _FOUND[posterior] = _distinct(search(posterior), posterior.layout)
    return _FOUND[posterior]


def find_maxima_together(posteriors: Sequence[LogPosterior]) -> None:
    """Search these tests of one model as a stack, and cache the results. Hard cases are left to `find_maxima`."""
    if not posteriors or (first := posteriors[0]).layout.lifetime.parts_can_degenerate:
        return
    if Bounds.of(first.layout, first.rows) is not None:
        return
    smooth = [posterior.smoothed() for posterior in posteriors]
    for alike_tests in stacking.alike(stacking.structure(posterior.prior.factors) for posterior in smooth):
        optima = _maximise_together([smooth[i] for i in alike_tests])
        for k, i in enumerate(alike_tests):
            if Status.MAXIMUM in (of_test := optima.take(slice(k, None, len(alike_tests)))).status:
                _FOUND[posteriors[i]] = _distinct(of_test, posteriors[i].layout)


def _maximise_together(smooth: Sequence[LogPosterior]) -> Optima:
    """The end points of every test from its first start, then from its second, and so on."""
    layout, rows = smooth[0].layout, Records.of_tests([posterior.rows for posterior in smooth])
    prior, starts = stacking.StackedPrior.joining([posterior.prior for posterior in smooth]), _starts(layout, rows)

    def of_prior(theta: Array, tests: Array) -> Derivatives:
        value, gradient, hessian = prior.of_tests(tests).derivatives(theta[:, None])
        return value[:, 0], gradient[:, 0], hessian[:, 0]

    tests = np.tile(np.arange(rows.n_tests), len(starts))
    density = Penalised(Likelihood.of(layout, rows.repeat(len(starts))), of_prior, (tests,))
    return maximise(density, np.concatenate(starts), layout.scale)


def _starts(layout: Layout, rows: Records, neutral: bool = False) -> list[Array]:
    return starting_points(layout, SampleSummary.of(rows, layout.n_groups), neutral)


def _with_effects(posterior: LogPosterior) -> Laplace:
    """The marginal maximum, started from the model without effects. The effects' variances are conditional ones."""
    layout = posterior.layout.without_effects
    prior = JointPrior(
        assignment for assignment in posterior.prior.smoothed.assignments if assignment.positions[0] < layout.size
    )
    start = find_maxima(LogPosterior(layout, posterior.rows, prior))[0].centre.copy()
    usual = _starts(layout, posterior.rows, neutral=True)[0][0]
    start[layout.sds] = np.minimum(start, usual)[layout.sds]
    given = GivenTheRest(posterior)
    optimum, theta = marginal_maximum(given, start)
    cov = np.diag(np.append(np.zeros(layout.size), 1 / given.precision(theta, given.at(theta)).diagonal()))
    cov[: layout.size, : layout.size] = tamed(covariance(optimum.hessian[0]), layout.scale)
    return Laplace(theta, cov)


def _by_height(posterior: LogPosterior) -> Optima:
    """The searches' end points, to be ranked by their log-density."""
    smooth, layout = posterior.smoothed(), posterior.layout
    starts = _starts(layout, posterior.rows)
    optima = _maximise(smooth, starts)
    if Status.MAXIMUM not in optima.status:
        optima = _maximise(smooth, [*starts, *_starts(layout, posterior.rows, neutral=True), *_from_prior(smooth)])
    return optima


def _by_mass(posterior: LogPosterior) -> Optima:
    """End points from many starts, ranked by log Laplace mass, since a narrow part is high but holds little mass."""
    smooth, layout, label_switching = posterior.smoothed(), posterior.layout, label_switching_of(posterior)
    starts, by_likelihood = promising_starts(layout, posterior.rows), LabelSwitching.of(layout, posterior.rows)
    if len(label_switching.moves) < len(by_likelihood.moves):  # the priors tell like parts apart
        starts += [traded for start in starts for traded in by_likelihood.traded(start)]
    optima = _maximise(smooth, [*starts, *_from_prior(smooth)])
    if not label_switching.in_order(optima.theta).all():
        optima = _maximise(smooth, [label_switching.ordered(optima.theta)])
    if not (is_maximum := optima.status == Status.MAXIMUM).any():
        return optima
    optima = optima.take(is_maximum)
    optima.value += [np.linalg.slogdet(tamed(cov, layout.scale))[1] / 2 for cov in covariance(optima.hessian)]
    return optima


def _distinct(optima: Optima, layout: Layout) -> list[Laplace]:
    if not np.isfinite(optima.value).any():
        raise InputError(
            "The posterior is zero at every point that was tried. Check that the priors and any fixed values use the "
            "data's time unit."
        )
    order = np.argsort(-optima.value)
    matters = (optima.status == Status.MAXIMUM) & (optima.value > optima.value[order[0]] - _NEGLIGIBLE_MASS)
    if not matters.any():
        return [Laplace(optima.theta[order[0]], np.diag(layout.scale**2))]
    maxima: list[Laplace] = []
    for i in order[matters[order]]:
        if all(np.abs((optima.theta[i] - maximum.centre) / layout.scale).max() > _SAME_MAXIMUM for maximum in maxima):
            maxima.append(Laplace(optima.theta[i], tamed(covariance(optima.hessian[i]), layout.scale)))
    return maxima[:_MOST_MAXIMA]


def _from_prior(smooth: LogPosterior) -> list[Array]:
    """Two starts, if the prior is proper: its median, and the best of 101 prior draws by posterior density."""
    if not smooth.prior.proper:
        return []
    drawn = smooth.prior.sample(np.random.default_rng(0), 101)
    return [np.median(drawn, axis=0)[None], drawn[[np.nan_to_num(smooth(drawn), nan=-np.inf).argmax()]]]


def _maximise(smooth: LogPosterior, starts: list[Array]) -> Optima:
    start = np.concatenate(starts)
    layout, rows = smooth.layout, smooth.rows if len(start) == 1 else smooth.rows.repeat(len(start))
    moving_bounds = moving_upper_bounds(layout, smooth.rows)

    def penalty(theta: Array) -> Derivatives:
        value, gradient, hessian = smooth.prior.derivatives(theta)
        with np.errstate(all="ignore"):
            for barrier in (upper_bound.barrier(theta) for upper_bound in moving_bounds):
                value, gradient, hessian = value + barrier[0], gradient + barrier[1], hessian + barrier[2]
        return value, gradient, hessian

    density = Penalised(smooth.likelihood if len(start) == 1 else Likelihood.of(layout, rows), penalty)
    if (bounds := Bounds.of(layout, rows)) is None:
        return maximise(density, start, layout.scale)
    # A density that is highest at a bound has a maximum in the logit coordinates. The delta method carries that back.
    optima = maximise(Within(density, bounds, is_density=True), bounds.coordinates(start), layout.scale)
    slope = bounds.slope(optima.theta)
    with np.errstate(all="ignore"):
        optima.value -= np.log(slope).sum(axis=1)
        optima.theta = bounds.theta(optima.theta)
        optima.hessian = optima.hessian / slope[:, :, None] / slope[:, None, :]
    return optima


def tamed(cov: Array, scale: Array) -> Array:
    """Cap the variances along nearly flat directions, where curvature at the maximum says little."""
    scaled = cov / np.outer(scale, scale)
    variances, axes = np.linalg.eigh(scaled if np.isfinite(scaled).all() else np.nan_to_num(scaled))
    if variances[-1] <= _MOST_VARIANCE and variances[0] > _SINGULAR * variances[-1]:
        return cov
    variances = np.minimum(variances, _MOST_VARIANCE) if variances[-1] > 0 else np.ones(len(scale))
    variances = np.maximum(variances, 10 * _SINGULAR * variances[-1])
    return np.asarray((axes * variances) @ axes.T * np.outer(scale, scale))
