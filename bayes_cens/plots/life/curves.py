"""Fitted curves with bands, drawn over the nonparametric estimates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

from ..._util.arguments import Array, probability
from ...checks.nonparametric.survival import Steps
from ...data.records import Records
from ...distributions import Distribution
from ...lifetimes import POSITIVE, Lifetime, Support
from ...quantities.of_a_life import Hazard, Reliability
from ...quantities.of_group import AtTime
from ...results import Fit
from .. import style
from ..wording import time_in_words
from .looks import BLACK, thin_key
from .overlay import Fits, caption_of, labelled, overlaid, time_unit_of
from .series import MOST_BANDS, Conditions, Series, corners, curves_of, is_piecewise, last_time, observed_steps


@dataclass(frozen=True)
class _Density(AtTime):
    _takes_arrays: ClassVar[bool] = True

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return "density", POSITIVE

    def _linked(self, life: Distribution) -> Array:
        return life.value("exact", np.log(self.time))


_QUANTITIES: dict[str, Callable[[Array], AtTime]] = {"survival": Reliability, "hazard": Hazard, "density": _Density}
_OUTLYING = 1.5  # a bin this many times as high as all else is left off the axis


def _binned(kind: str, rows: Records, steps: Steps) -> tuple[Array, Array]:
    """The edges of some bins, and the nonparametric hazard or density in each."""
    time, level = corners(steps, rows.lower.max())
    edges = np.linspace(0, time[-1], int(np.clip(np.sqrt(rows.count[rows.failed].sum()) + 1, 3, 25)))
    if len(steps.end) <= 25 and np.all(steps.start < steps.end) and len(steps.end):
        edges = np.unique([0, *steps.end])
    surviving = np.append(1, np.interp(edges[1:] * (1 + 1e-12), time, level))
    heights = -np.diff(surviving if kind == "density" else np.log(surviving)) / np.diff(edges)
    return edges, np.where(np.isfinite(heights), heights, np.nan)


def _draw_observed(ax: Any, kind: str, found: list[Series]) -> list[tuple[Any, str]]:
    """Draw each distinct nonparametric estimate, in black if fits share it. Return the legend's entries."""
    distinct: dict[bytes, list[tuple[Series, Steps]]] = {}
    for series in filter(lambda series: series.rows.failed.any(), found):  # without failures it hides under an axis
        steps = observed_steps(series)
        key = np.concatenate([steps.start, steps.end, steps.survival, [series.rows.lower.max()]]).tobytes()
        distinct.setdefault(key, []).append((series, steps))
    colours: dict[tuple[str, str], list[str]] = {}
    for (series, steps), *others in distinct.values():
        colour = BLACK if any(other.look.colour != series.look.colour for other, _ in others) else series.look.colour
        if kind == "survival":
            time, level = corners(steps, series.rows.lower.max())
            # A line that slopes across intervals would hide under the fit, so its corners are marked.
            name, marker = steps.method, "o" if np.any(steps.start < steps.end) and len(time) < 100 else ""
            ax.plot(time, level, color=colour, linewidth=0.9, marker=marker, markersize=3.5)
        else:
            name, marker = f"{steps.method}, averaged over bins", ""
            edges, heights = _binned(kind, series.rows, steps)
            ax.stairs(heights, edges, baseline=None, color=colour, linewidth=0.9)
        colours.setdefault((name, marker), []).append(colour)
    keys = {name: thin_key(used, marker=marker, markersize=3.5) for (name, marker), used in colours.items()}
    return [(key, name) for name, key in keys.items()]


def _limit_height(ax: Any, fitted: float) -> list[tuple[Any, str]]:
    """Scale the y axis to the curves and bins, ignoring one outlying bin a series. Return its legend entry."""
    bins = [patch.get_data() for patch in ax.patches if isinstance(patch, StepPatch)]
    two_highest = np.array([np.sort(np.append(np.nan_to_num(values), 0))[-2:] for values, _, _ in bins]).reshape(-1, 2)
    top = two_highest[:, 0].max(initial=fitted)
    top = 1.15 * two_highest[two_highest <= _OUTLYING * top].max(initial=top)
    if not 0 < top < np.inf:
        return []
    ax.set_ylim(0, top)
    middles = [middle for values, edges, _ in bins for middle in ((edges[1:] + edges[:-1]) / 2)[values > top]]
    if not middles:
        return []
    (marks,) = ax.plot(middles, np.full(len(middles), 0.98 * top), "^", color=style.GREY, markersize=5)
    return [(marks, "a bin above the plotted range")]


def _times_to_draw(fit: Fit, last: float) -> Array:
    """A grid, with a time on each side of any breakpoint, so that a step is drawn upright."""
    breakpoints = np.exp([y for leaf in fit.problem.layout.lifetime.leaves for y in leaf.lifetime.breakpoints])
    beside = np.outer(breakpoints[breakpoints < last], [1 - 1e-9, 1 + 1e-9])
    return np.union1d(last * np.linspace(0.02, 1, 100) ** 1.5, beside)


def _over_time(given: Fits, kind: str, prob: float, group: Any, at: Conditions, until: float | None) -> Figure:
    fits, prob = labelled(given), probability("prob", prob)
    found, note = overlaid({label: curves_of(fit, group, at).warned() for label, fit in fits.items()})
    has_bands = len(found) <= MOST_BANDS or (len(fits) == 1 and at is not None)
    title = caption_of(fits, kind.capitalize(), prob if has_bands else None, note)
    figure, (ax,) = style.panels(1, title, (6.4, 3.4))
    last, entries, highest = last_time(found, until), [], 0.0
    for series in found:
        # Extrapolated past its data, one series' rising hazard would set the axis for all.
        stops_early = kind == "hazard" or is_piecewise(series.fit)
        times = _times_to_draw(series.fit, last_time([series], until) if stops_early else last)
        if has_bands:
            lower, centre, upper = series.band(_QUANTITIES[kind](times), prob)
            ax.fill_between(times, lower, upper, color=series.look.colour, alpha=0.16, linewidth=0)
        else:
            life = series.life
            centre = upper = {"survival": life.sf, "hazard": life.hazard, "density": life.pdf}[kind](times)
        entries.append((ax.plot(times, centre, linewidth=2, **series.look.line)[0], series.label))
        highest = max(highest, np.fmin(np.nanmax(upper[10:]), 3 * np.nanmax(centre[10:])))
    entries += _draw_observed(ax, kind, found)
    entries += [] if kind == "survival" else _limit_height(ax, highest)
    unit = time_unit_of(fits)
    ax.set(
        xlabel=style.in_unit(time_in_words(fits.values()), unit),
        ylabel="probability of surviving" if kind == "survival" else style.in_unit(kind, unit, -1),
        xlim=(0, last * 1.01),
    )
    style.legend(figure, entries)
    return figure


@style.figure_maker
def survival(
    fit: Fits, prob: float = 0.95, *, group: Any = None, at: Conditions = None, until: float | None = None
) -> Figure:
    """The fitted survival function with its pointwise band, over the Kaplan-Meier or Turnbull estimate.

    Parameters
    ----------
    fit
        A fit or a posterior. To overlay several, a list of them, or a dict of them by label.
    prob
        The level of the pointwise bands, which are drawn for up to seven curves.
    group
        A group's label, or a list of them. By default, the first seven.
    at
        The conditions: a dict of covariate values or a stress profile, a list of them, or a data frame. By default,
        the conditions tested. With more than 30, their mean is used, and times are converted as in `use_level`.
    until
        The last time to draw. By default, the last time in the data; or, at untested conditions, the time by which
        the same fraction fails as failed in the test.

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
    fit: Fits, prob: float = 0.95, *, group: Any = None, at: Conditions = None, until: float | None = None
) -> Figure:
    """The fitted hazard with its pointwise band, over a nonparametric estimate in bins of time.

    Each curve ends at the last time in its own data, unless `until` is given. A single outlying bin is only marked at
    the top of the axis.

    Parameters
    ----------
    fit
        A fit or a posterior. To overlay several, a list of them, or a dict of them by label.
    prob
        The level of the pointwise bands, which are drawn for up to seven curves.
    group
        A group's label, or a list of them. By default, the first seven.
    at
        The conditions to draw, as for `survival`.
    until
        The last time to draw, as for `survival`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("weibull", bc.load_dataset("myeloma"))
    >>> figure = bc.plots.hazard(fit)
    """
    return _over_time(fit, "hazard", prob, group, at, until)


@style.figure_maker
def density(
    fit: Fits, prob: float = 0.95, *, group: Any = None, at: Conditions = None, until: float | None = None
) -> Figure:
    """The fitted density with its band, over a histogram that allows for the censoring.

    Parameters
    ----------
    fit
        A fit or a posterior. To overlay several, a list of them, or a dict of them by label.
    prob
        The level of the pointwise bands, which are drawn for up to seven curves.
    group
        A group's label, or a list of them. By default, the first seven.
    at
        The conditions to draw, as for `survival`.
    until
        The last time to draw, as for `survival`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.load_dataset("ball_bearings")
    >>> figure = bc.plots.density([bc.fit_mle("lognormal", data), bc.fit_mle("weibull", data)])
    """
    return _over_time(fit, "density", prob, group, at, until)
