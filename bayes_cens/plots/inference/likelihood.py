"""Plots of the likelihood surface, and of EM's iterations."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.interpolate import PchipInterpolator
from scipy.special import chdtri, ndtri

from ..._util.arguments import Array, probability, whole
from ...classical.intervals.profile import Profile, profile_curve
from ...classical.intervals.regular import regular_curve
from ...classical.intervals.wald import linked_error
from ...classical.result import MLE
from ...classical.search.bounds import Bounds
from ...classical.search.em import complete_likelihood
from ...data.records import Records
from ...errors import InputError, listed
from ...lifetimes import POSITIVE, REAL
from ...likelihood.effects.marginal import likelihood_of
from ...likelihood.likelihood import Likelihood
from ...numerics.newton import Holding, Objective, maximise
from ...quantities.estimands import Estimand
from ...quantities.resolve import Of, resolve
from .. import style
from .arrangement import axis_name, key_of, places, places_of

_LEVELS = (0.5, 0.9, 0.99)
_POINTS, _FEW_POINTS = 40, 12  # on a profile; the second will do where it is nearly a parabola
_NEARLY_A_PARABOLA, _MANY_FAILURES = 100, 10_000  # failures


def _axis(axis: Any, fit: MLE, estimand: Estimand, values: Array) -> None:
    axis.set_label_text(style.text(axis_name(fit.problem, estimand)))
    if estimand.support == POSITIVE and np.nanmax(values) > 20 * np.nanmin(values):
        style.log_axis(axis)
    elif axis.axis_name == "x":
        style.few_ticks(axis.axes)


def _span(fit: MLE, estimand: Estimand, prob: float) -> Array:
    """The range to plot, on the link scale. It holds the profile interval, cut short where that is unbounded."""
    layout, optimum = fit.problem.layout, fit.fitted.optimum
    value, error = linked_error(layout, estimand, optimum.theta, optimum.hessian, fit.fitted.cov)
    if (bounds := Bounds.of(layout, fit.problem.rows)) and bounds.holds(optimum.theta).any():
        value, error = estimand.linked(bounds.inward(optimum.theta)), np.nan_to_num(error, nan=1.0)
    if not np.isfinite(value[0] + error[0]):
        raise InputError(
            f"{estimand.name} has no finite estimate and standard error, so its likelihood cannot be plotted."
        )
    if fit.problem.rows.failures_by_group(layout.n_groups).min() > _MANY_FAILURES and not bounds and not layout.design:
        return np.asarray(value + error * ndtri((1 + prob) / 2) * np.array([-1, 1]))
    ends = estimand.to_link(fit.fitted.profile_limits(estimand, prob)[0])
    reach = 6 * (error[0] if estimand.support == REAL else min(error[0], 1))
    return np.where(np.isfinite(ends), ends, value + np.array([-reach, reach]))


def _maximised(
    fit: MLE,
    rows: Records,
    objective_of: Callable[[Records], Objective],
    held: list[int],
    values: Array,
    origin: Array,
) -> Array:
    """The maximum over the other parameters, with the `held` positions at each row of `values`."""
    layout, cov = fit.problem.layout, fit.fitted.cov[0]
    if np.isnan(cov).any():
        raise InputError(
            "This plot needs standard errors, and a parameter estimated at a bound of its range has none. Use "
            "plots.profiles."
        )
    start = origin + (values - origin[held]) @ np.linalg.solve(cov[np.ix_(held, held)], cov[held])
    start[:, held] = values
    free = ~np.isin(np.arange(layout.size), held)
    step, results = max(1, min(200_000 // len(rows), 2_000_000 // layout.size**2)), []
    for some in (start[i : i + step] for i in range(0, len(start), step)):
        likelihood = objective_of(rows.repeat(len(some)))
        results.append(maximise(Holding(likelihood, some, free), some[:, free], layout.scale[free], 40).value)
    return np.concatenate(results)


@style.figure_maker
def contours(fit: MLE, of: Of = None) -> Figure:
    """Joint confidence regions for pairs of parameters, from the profile likelihood. An EM fit shows its path.

    Parameters
    ----------
    fit
        A result of `fit_mle`.
    of
        A list of free parameters by name; by default, all. A single parameter is drawn as in `profiles`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("weibull", bc.load_dataset("appliances_scheme1"))
    >>> figure = bc.plots.contours(fit)
    """
    style.require(fit, MLE, "fit_mle")
    layout, estimands = fit.problem.layout, resolve(fit.problem.layout, of)
    if len(estimands) == 1:
        return profiles(fit, of)
    fit.problem.refuse_weights("A joint likelihood region", "Use plots.profiles, which is adjusted for the weights.")
    if not estimands or any(estimand.position is None for estimand in estimands):
        raise InputError("contours takes free parameters by name. For a derived quantity, use plots.profiles.")
    pairs = [
        (a, b) for a, b in combinations(estimands, 2) if not layout.separable or of is not None or a.groups == b.groups
    ]
    shown, note = style.first_few(pairs or list(combinations(estimands, 2)), "pairs", "of", 6)
    where = places([key_of(fit.problem, *both) for both in shown])
    figure, axes = style.panels(len(shown), f"Likelihood contours{note}", (3.5, 3), places=where)
    spans = {
        estimand.name: _span(fit, estimand, 0.9993) for estimand in {estimand for both in shown for estimand in both}
    }
    entries: list[tuple[Any, str]] = [
        (Line2D([], [], **style.line(k)), f"{level:.0%} confidence region") for k, level in enumerate(_LEVELS)
    ]
    for both, ax in zip(shown, axes, strict=True):
        held = [int(t.position or 0) for t in both]
        points = 61 if layout.size == 2 and len(fit.problem.rows) < 5000 else 31
        grids = np.meshgrid(*(np.linspace(spans[t.name][0], spans[t.name][1], points) for t in both))
        flat = np.column_stack([grid.ravel() for grid in grids])
        values = _maximised(fit, fit.problem.rows, partial(likelihood_of, layout), held, flat, fit.theta)
        natural = [t.from_link(grid) for t, grid in zip(both, grids, strict=True)]
        lines = [style.line(k) for k in range(len(_LEVELS))]
        # The root of the deviance is nearly a cone, which interpolates well between grid points.
        height = np.sqrt(np.clip(2 * (fit.loglik - values), 0, 400)).reshape(points, points)
        ax.contour(
            *natural,
            height,
            np.sqrt(chdtri(2, 1 - np.array(_LEVELS))),
            colors=[s["color"] for s in lines],
            linestyles=[s["linestyle"] for s in lines],
        )
        marks = [(ax.plot(*fit.estimates.iloc[held], "k+", markersize=9)[0], "MLE")]
        if fit.path is not None:
            (path,) = ax.plot(*layout.natural(fit.path[:, 1:])[:, held].T, ".-", color=style.GREY, linewidth=0.8)
            marks.append((path, "EM's path"))
        for axis, estimand, grid in zip((ax.xaxis, ax.yaxis), both, natural, strict=True):
            _axis(axis, fit, estimand, grid)
    style.legend(figure, entries + marks)
    return figure


@style.figure_maker
def profiles(fit: MLE, of: Of = None, prob: float = 0.95) -> Figure:
    """The profile log-likelihood of each parameter or quantity, and the cut-off for its confidence interval.

    Parameters
    ----------
    fit
        A result of `fit_mle`.
    of
        What to draw, such as `"shape"`, `bc.Quantile(0.1)` or a list of them. By default, the parameters.
    prob
        The level of the interval.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("weibull", bc.load_dataset("appliances_scheme1"))
    >>> figure = bc.plots.profiles(fit, ["shape", "scale", bc.Quantile(0.1)])
    """
    style.require(fit, MLE, "fit_mle")
    estimands, note = style.first_few(resolve(fit.problem.layout, of), "quantities", "of")
    where = places_of(fit.problem, estimands)
    figure, axes = style.panels(len(estimands), f"Profile log-likelihood{note}", (3.3, 2.4), places=where)
    cut = chdtri(1, 1 - probability("prob", prob)) / 2
    for estimand, ax in zip(estimands, axes, strict=True):
        values, deviance = _filled_in(*_profile(fit, estimand, 1 - (1 - prob) / 10))
        adjusted = deviance / fit.fitted.design_effect(estimand)
        (curve,) = ax.plot(values, -adjusted / 2, color=style.COLOURS[0])
        level = ax.axhline(-cut, **style.line(1))
        ax.set_ylabel("log-likelihood minus maximum")
        _axis(ax.xaxis, fit, estimand, values)
    name = "profile, adjusted for the case weights" if fit.fitted.sandwich else "profile"
    style.legend(figure, [(curve, name), (level, f"{prob * 100:g}% confidence interval: curve above this line")])
    return figure


def _profile(fit: MLE, estimand: Estimand, prob: float) -> tuple[Array, Array]:
    """Values of an estimand between its limits for `prob`, and the deviance at each."""
    points = _FEW_POINTS if fit.data.failures > _NEARLY_A_PARABOLA else _POINTS
    profile = Profile.of(fit.problem.layout, fit.problem.rows, fit.fitted.optimum, estimand, copies=2)
    regular = regular_curve(profile, fit.fitted.root_at_limits(estimand, prob).item(), points // 2)
    return regular or profile_curve(profile, _span(fit, estimand, prob), points)


def _filled_in(values: Array, deviance: Array) -> tuple[Array, Array]:
    """Interpolate a profile of few points, on the signed root of the deviance, which is nearly linear."""
    if len(values) > _POINTS or not (np.isfinite(values + deviance).all() and np.all(np.diff(values) > 0)):
        return values, deviance
    order = np.arange(len(values))
    finer, root = np.linspace(0, order[-1], 4 * order[-1] + 1), np.sign(order - deviance.argmin()) * np.sqrt(deviance)
    return PchipInterpolator(order, values)(finer), PchipInterpolator(order, root)(finer) ** 2


def _path(fit: MLE) -> Array:
    style.require(fit, MLE, "fit_mle")
    if fit.path is None:
        raise InputError(
            "This plot needs an EM fit: fit_mle(..., method='em'). Add accelerate=False for plain EM steps."
        )
    return fit.path


@style.figure_maker
def em_path(fit: MLE, of: Of = None) -> Figure:
    """The log-likelihood and each estimate at each of EM's iterations.

    Parameters
    ----------
    fit
        A result of `fit_mle` with `method="em"`. With `accelerate=False` the steps are plain EM's.
    of
        What to draw, such as `"shape"`, `bc.Quantile(0.1)` or a list of them. By default, the parameters.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("genexp", bc.load_dataset("appliances_scheme1"), "em", accelerate=False)
    >>> figure = bc.plots.em_path(fit)
    """
    path = _path(fit)
    estimands, note = style.first_few(resolve(fit.problem.layout, of), "quantities", "of", style.MOST_PANELS - 1)
    where = places([(None, "log-likelihood"), *(key_of(fit.problem, t) for t in estimands)])
    figure, axes = style.panels(len(estimands) + 1, f"EM's path{note}", (3.3, 2.2), places=where)
    curves = [
        ("log-likelihood", path[:, 0] * fit.problem.weight_scale),
        *((axis_name(fit.problem, t), t(path[:, 1:])) for t in estimands),
    ]
    for ax, (name, values) in zip(axes, curves, strict=True):
        ax.plot(values, ".-", color=style.COLOURS[0])
        ax.set(xlabel="iteration", ylabel=style.text(name, 24))
        ax.locator_params("x", integer=True, nbins=5, min_n_ticks=1)
    return figure


@style.figure_maker
def em_profiles(fit: MLE, parameter: str | None = None, iterations: int = 4) -> Figure:
    """The Q function that each of EM's first M-steps maximises, profiled over one parameter.

    Parameters
    ----------
    fit
        A result of `fit_mle` with `method="em"`. With `accelerate=False` the steps are plain EM's.
    parameter
        A free parameter's name. By default, the lifetime's last parameter, which is often the rate.
    iterations
        How many steps to draw, up to 12.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("genexp", bc.load_dataset("appliances_scheme1"), "em", accelerate=False)
    >>> figure = bc.plots.em_profiles(fit)
    """
    path, layout, rows = _path(fit), fit.problem.layout, fit.problem.rows
    estimand = resolve(layout, parameter or layout.names[len(layout.owners) - 1])[0]
    if estimand.position is None:
        raise InputError(f"parameter= must be the name of a free parameter: {listed(layout.names)}.")
    steps = path[: min(whole("iterations", iterations, 1), style.MOST_PANELS), 1:]
    figure, axes = style.panels(
        len(steps), "Expected complete-data log-likelihood, maximised over the other parameters", (3.3, 2.3)
    )
    ends = [*_span(fit, estimand, 0.99), *steps[:, estimand.position]]
    grid = np.linspace(min(ends), max(ends), 41)
    for number, (theta, ax) in enumerate(zip(steps, axes, strict=True), 1):

        def expected(copies: Records, theta: Array = theta) -> Likelihood:
            return complete_likelihood(layout, copies, np.tile(theta, (copies.n_tests, 1)))

        values = _maximised(fit, rows, expected, [estimand.position], grid[:, None], theta)
        natural = estimand.from_link(grid)
        ax.plot(natural, values, color=style.COLOURS[0])
        before = ax.axvline(estimand(theta), color=style.GREY, linestyle=":")
        (highest,) = ax.plot(natural[np.argmax(values)], values.max(), "o", color=style.COLOURS[1])
        ax.set(title=f"iteration {number}", ylabel="Q function")
        _axis(ax.xaxis, fit, estimand, natural)
    style.legend(figure, [(before, "estimate before the step"), (highest, "highest point")])
    return figure
