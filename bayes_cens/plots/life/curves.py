"""Fitted curves with bands, drawn over the nonparametric estimates."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..._util import arguments as _arguments
from ..._util.arguments import Array
from ...checks.nonparametric.survival import Steps
from ...data.records import Records
from ...distributions import Distribution
from ...errors import InputError
from ...lifetimes import POSITIVE, Lifetime, Support
from ...model.regression.wording import extrapolation
from ...quantities.of_a_life import Hazard, Quantile, Reliability
from ...quantities.of_group import AtTime
from ...results import Fit
from .. import style
from ..events import chosen_groups
from .series import Conditions, caption, corners, last_time, observed_steps, series_of


@dataclass(frozen=True)
class _Density(AtTime):
    _takes_arrays: ClassVar[bool] = True

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return "density", POSITIVE

    def _linked(self, life: Distribution) -> Array:
        return life.value("exact", np.log(self.time))


_QUANTITIES: dict[str, Callable[[Array], AtTime]] = {"survival": Reliability, "hazard": Hazard, "density": _Density}


def _observed(ax: Any, kind: str, rows: Records, steps: Steps, colour: str) -> tuple[Any, str]:
    """Draw the nonparametric estimate, and return its legend entry."""
    time, level = corners(steps, rows.lower.max())
    if kind == "survival":
        # A line that slopes across intervals would hide under the fit, so its corners are marked.
        look: dict[str, Any] = {
            "marker": "o" if np.any(steps.start < steps.end) and len(time) < 100 else "",
            "markersize": 3.5,
        }
        ax.plot(time, level, color=colour, linewidth=0.9, **look)
        return Line2D([], [], color=style.GREY, linewidth=0.9, **look), steps.method
    edges = np.linspace(0, time[-1], int(np.clip(np.sqrt(rows.count[rows.failed].sum()) + 1, 3, 25)))
    if len(steps.end) <= 25 and np.all(steps.start < steps.end) and len(steps.end):
        edges = np.unique([0, *steps.end])
    surviving = np.append(1, np.interp(edges[1:] * (1 + 1e-12), time, level))
    heights = -np.diff(surviving if kind == "density" else np.log(surviving)) / np.diff(edges)
    ax.stairs(np.where(np.isfinite(heights), heights, np.nan), edges, baseline=None, color=colour, linewidth=0.9)
    return Line2D([], [], color=style.GREY, linewidth=0.9), f"{steps.method}, averaged over bins"


def _times_to_draw(fit: Fit, last: float) -> Array:
    """A grid, with a time on each side of any breakpoint, so that a step is drawn upright."""
    breakpoints = np.exp([y for leaf in fit.problem.layout.lifetime.leaves for y in leaf.lifetime.breakpoints])
    beside = np.outer(breakpoints[breakpoints < last], [1 - 1e-9, 1 + 1e-9])
    return np.union1d(last * np.linspace(0.02, 1, 100) ** 1.5, beside)


def _over_time(fit: Fit, kind: str, prob: float, group: Any, at: Conditions, until: float | None) -> Figure:
    found, note = series_of(fit, group, at)
    figure, (ax,) = style.panels(1, caption(fit, kind.capitalize(), prob, note), (6.4, 3.4))
    last, entries, observed, highest = last_time(fit, found, until), [], {}, 0.0
    times = _times_to_draw(fit, last)
    for series in found:
        look = style.line(series.look)
        lower, centre, upper = series.band(fit, _QUANTITIES[kind](times), prob)
        ax.fill_between(times, lower, upper, color=look["color"], alpha=0.16, linewidth=0)
        entries.append((ax.plot(times, centre, linewidth=2, **look)[0], series.label))
        highest = max(highest, np.fmin(np.nanmax(upper[10:]), 3 * np.nanmax(centre[10:])))
        if len(series.rows):
            handle, name = _observed(ax, kind, series.rows, observed_steps(fit, series), look["color"])
            observed[name] = handle
            highest = max([highest, *(np.nanmax(np.append(patch.get_data().values, 0)) for patch in ax.patches)])
    ax.set(
        xlabel=style.in_unit("time", fit.data.time_unit),
        ylabel="probability of surviving" if kind == "survival" else style.in_unit(kind, fit.data.time_unit, -1),
        xlim=(0, last * 1.01),
    )
    if kind != "survival" and 0 < highest < np.inf:
        ax.set_ylim(0, 1.15 * highest)
    style.legend(figure, entries + [(handle, name) for name, handle in observed.items()])
    return figure


@style.figure_maker
def survival(
    fit: Fit, prob: float = 0.95, *, group: Any = None, at: Conditions = None, until: float | None = None
) -> Figure:
    """Fitted survival with its band, over the Kaplan-Meier or Turnbull estimate.

    Parameters
    ----------
    fit
        A fit or a posterior.
    prob
        The level of the pointwise band.
    group
        A group's label, or a list of them. By default, the first seven.
    at
        A dict of the covariates' values or a stress profile, a list of them, or a data frame. By default, the
        conditions tested if they are few, and otherwise their mean.
    until
        The last time to draw. By default, the last one seen; or, at untested conditions, when most units have
        failed.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> params = {"shape": 2, "scale[old]": 100, "scale[new]": 190}
    >>> data = bc.simulate("weibull", params, "TypeI(200)", {"old": 30, "new": 30}, seed=1)
    >>> fit = bc.fit_mle("weibull", data)
    >>> figure = bc.plots.survival(fit)
    """
    return _over_time(fit, "survival", prob, group, at, until)


@style.figure_maker
def hazard(
    fit: Fit, prob: float = 0.95, *, group: Any = None, at: Conditions = None, until: float | None = None
) -> Figure:
    """The fitted hazard with its band, over the nonparametric one in bins.

    Parameters
    ----------
    fit
        A fit or a posterior.
    prob
        The level of the pointwise band.
    group
        A group's label, or a list of them. By default, the first seven.
    at
        A dict of the covariates' values or a stress profile, a list of them, or a data frame. By default, the
        conditions tested if they are few, and otherwise their mean.
    until
        The last time to draw. By default, the last one seen; or, at untested conditions, when most units have
        failed.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("weibull", bc.load_dataset("myeloma"))
    >>> figure = bc.plots.hazard(fit)
    """
    return _over_time(fit, "hazard", prob, group, at, until)


@style.figure_maker
def density(
    fit: Fit, prob: float = 0.95, *, group: Any = None, at: Conditions = None, until: float | None = None
) -> Figure:
    """The fitted density with its band, over a histogram that allows for the censoring.

    Parameters
    ----------
    fit
        A fit or a posterior.
    prob
        The level of the pointwise band.
    group
        A group's label, or a list of them. By default, the first seven.
    at
        A dict of the covariates' values or a stress profile, a list of them, or a data frame. By default, the
        conditions tested if they are few, and otherwise their mean.
    until
        The last time to draw. By default, the last one seen; or, at untested conditions, when most units have
        failed.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("lognormal", bc.load_dataset("ball_bearings"))
    >>> figure = bc.plots.density(fit)
    """
    return _over_time(fit, "density", prob, group, at, until)


@style.figure_maker
def life_stress(
    fit: Fit,
    at: Mapping[str, Any],
    prob: float = 0.95,
    *,
    covariate: str | None = None,
    group: Any = None,
    p: float | Sequence[float] = (0.1, 0.5, 0.9),
) -> Figure:
    """Quantiles of life against one numeric covariate, from the conditions tested to those of use.

    Parameters
    ----------
    fit
        A fit or a posterior of a model with a formula.
    at
        A dict of the use conditions. Other covariates are held at these values.
    prob
        The level of the pointwise bands.
    covariate
        The one to put on the axis, if the model has several.
    group
        A group's label, or a list of them. By default, the first six.
    p
        The share failed at each quantile to draw.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> import pandas as pd
    >>> model = bc.Model("weibull", formula="arrhenius(temp)")
    >>> units = pd.DataFrame({"temp": [80, 100, 120], "count": 20})
    >>> data = bc.simulate(model, {"shape": 2, "scale": 400, "coef": 0.7}, "TypeI(1000)", units, seed=1)
    >>> post = bc.fit_bayes(model, data, "importance", seed=1)
    >>> figure = bc.plots.life_stress(post, at={"temp": 50})
    """
    style.require(fit, Fit, "fit_mle or fit_bayes")
    layout, data, design = fit.problem.layout, fit.data, fit.problem.layout.design
    layout.conditions(at)
    table = design.tested.points.table if design else None
    numeric = (
        [name for name in design.covariates if table[name].dtype.kind in "fiu"] if design and table is not None else []
    )
    if design is None or table is None or not numeric or (covariate is None and len(numeric) > 1):
        raise InputError(
            "life_stress needs a model with a numeric covariate; if it has several, choose one with covariate=."
        )
    name = _arguments.choice("covariate", covariate or numeric[0], numeric)
    groups, note = chosen_groups(data, group, 6)
    figure, axes = style.panels(
        len(groups), caption(fit, f"Life against {name}", prob, note), (4.6, 3.4), 2, sharey=True
    )
    if not isinstance(at, Mapping) or design.split(at)[1] is not None:
        raise InputError("life_stress takes constant use conditions. For a profile, use plots.survival.")
    fit.warned([extrapolation(design, at)])
    stress, time = (
        table[name].to_numpy(float)[design.tested.points.weight > 0 if design.tested.profiles else fit.problem.sources],
        fit.problem.rows.typical_times,
    )
    grid, entries = np.linspace(min(stress.min(), at[name]), max(stress.max(), at[name]), 25), {}
    for k, ax in zip(groups, axes, strict=True):
        for j, share in enumerate(np.atleast_1d(p).tolist()):
            label = layout.groups[k] if layout.groups else None
            along_the_axis = Quantile(share, group=label, at=pd.DataFrame({**at, name: grid})).estimands(layout)
            lower, centre, upper = fit.band(along_the_axis, _arguments.probability("prob", prob))
            ax.fill_between(grid, lower, upper, color=style.line(j)["color"], alpha=0.16, linewidth=0)
            (entries[f"{100 * share:g}% failed"],) = ax.plot(grid, centre, **style.line(j))
        for label, rows, marker in (
            (
                ("failure", fit.problem.rows.failed, "x"),
                ("still working", ~fit.problem.rows.failed & fit.problem.rows.is_last, "^"),
            )
            if not design.tested.profiles
            else ()
        ):  # under a profile, a time is no life at any one stress
            if (shown := np.flatnonzero(rows & (fit.problem.rows.group == k) & (time > 0))).size:
                shown = shown[:: 1 + len(shown) // 1000]
                (entries[label],) = ax.plot(
                    stress[shown], time[shown], marker, color="black", markersize=4, fillstyle="none"
                )
        entries["use conditions"] = ax.axvline(at[name], color=style.GREY, linestyle=":")
        ax.set(
            xlabel=style.text(name),
            ylabel=style.in_unit("life", data.time_unit),
            title=style.text(data.groups[k]) if data.groups else "",
        )
    for ax in axes:
        style.log_axis(ax.yaxis)
    style.legend(figure, [(handle, label) for label, handle in entries.items()])
    return figure
