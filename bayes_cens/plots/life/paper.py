"""Probability plots: one fit's, or those of many families on one page."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..._util.arguments import Array
from ...checks.family_choice import CRITERIA, FamilyChoice, choose_family
from ...classical.search.maximise import maximise_likelihood
from ...data import LifeData
from ...data.time_zero import AT_ONCE
from ...distributions import Distribution
from ...lifetimes import UNIT, Lifetime, Support
from ...lifetimes.papers import Paper, paper_of
from ...model.layout import Layout
from ...quantities.of_group import AtTime
from ...results import Fit
from .. import placement, style
from .series import Conditions, Series, caption, last_time, observed_steps, quiet_series_of, series_of

_LEAST_SHOWN = 1e-4  # share failed, where no failure is drawn
_ON_THE_PAGE = (1e-300, 1 - 1e-15)
_TICKS = (*10.0 ** np.arange(-15, -1), 0.02, 0.05, 0.1, 0.2, 0.5, 0.8, 0.95, 0.999)
_MOST_POINTS = 500


@dataclass(frozen=True)
class _FailedBy(AtTime):
    _takes_arrays: ClassVar[bool] = True

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return "failed", UNIT

    def _linked(self, life: Distribution) -> Array:
        return -life.log_odds_of_surviving(np.log(self.time))

    def _has_pole(self, lifetime: Lifetime) -> bool:
        return False


def _separately(fit: Fit, series: Series, times: Array) -> Array | None:
    """The CDF at `times` of a fit to this series' rows alone; None if their likelihood has no maximum."""
    layout = Layout(fit.model.replace(shared=(), formula=None, priors=None), fit.problem.layout.groups)
    layout, rows = layout.only([series.subject.group])[0] if layout.groups else layout, replace(series.rows, x=None)
    maxima = maximise_likelihood(layout, replace(rows, group=np.zeros_like(rows.group)))
    u = layout.predictor.at(maxima.optima.theta[0], 0)
    return np.exp(layout.lifetime.value("left", np.log(times), u)) if maxima.found[0] else None


def _points(fit: Fit, series: Series) -> tuple[Array, Array]:
    """The times and shares failed to plot: a rank regression's plotting positions, or else the nonparametric CDF."""
    if not len(series.rows):
        return np.zeros(0), np.zeros(0)
    if (positions := fit.probability_points(series.rows)) is not None:
        time, failed = positions
    else:
        steps = observed_steps(fit, series)
        # An exact failure stands at the middle of its step, which keeps the last one on the page.
        middle = (steps.survival + np.append(1, steps.survival)[:-1]) / 2
        time, failed = steps.end, 1 - np.where(steps.start == steps.end, middle, steps.survival)
    visible = np.flatnonzero(
        ((time > AT_ONCE) | paper_of(fit.model.family).is_linear) & (failed > 1e-300) & (failed < 1 - 1e-12)
    )
    visible = visible[:: 1 + len(visible) // _MOST_POINTS]
    return time[visible], failed[visible]


def _origin(fit: Fit, series: Series) -> float:
    """The time that the axis counts from: a rank regression's threshold, which made its points straight; or else 0."""
    is_shifted = fit.model.family.thresholds and fit.probability_points(fit.problem.rows) is not None
    return float(series.subject(fit.point()).ppf(0)) if is_shifted else 0.0


def _draw(
    ax: Any,
    fit: Fit,
    found: list[Series],
    points: list[tuple[Array, Array]],
    prob: float | None,
    separate: bool = False,
) -> list[tuple[Any, str]]:
    """Draw each series on probability paper, and return the legend's entries. Without `prob` there are no bands."""
    paper, entries, alone = paper_of(fit.model.family), [], {}
    shown, unseen = list[float](), list[float]()
    for series, (time, failed) in zip(found, points, strict=True):
        k = series.look
        colour, last = style.line(k)["color"], last_time(fit, [series], None)
        origin = _origin(fit, series)
        if len(series.rows):
            ax.plot(time - origin, paper(failed), "os^vD<>"[k % 7], color=colour, markersize=4, fillstyle="none")
        if paper.is_linear:
            first = time.min() if len(time) else series.subject(fit.point()).ppf(0.01)
            margin = (last - first or last) / 10
            x = np.linspace(max(first - margin, AT_ONCE), last + margin, 80)
        else:
            x = np.geomspace(
                0.8 * (time.min() - origin if len(time) else (last - origin) / 10), 1.2 * (last - origin), 80
            )
        times = origin + x
        if prob is None:
            centre = np.clip(series.subject(fit.point()).cdf(times), *_ON_THE_PAGE)
        else:
            upper, centre, lower = np.clip(series.band(fit, _FailedBy(times), prob), *_ON_THE_PAGE)
            ax.fill_between(x, paper(lower), paper(upper), color=colour, alpha=0.16, linewidth=0)
        entries.append((ax.plot(x, paper(centre), linewidth=2, **style.line(k))[0], series.label))
        if separate and len(time) and (by_itself := _separately(fit, series, times)) is not None:
            ax.plot(x, paper(np.clip(by_itself, *_ON_THE_PAGE)), color=colour, linewidth=0.8)
            alone["fitted separately"] = Line2D([], [], color=style.GREY, linewidth=0.8)
        shown += list(failed)
        if not len(time):  # conditions that were tested without a failure stretch the axis only if nothing else does
            (unseen if len(series.rows) else shown).extend(np.clip(centre[[0, -1]], _LEAST_SHOWN, None))
    _rule(ax, paper, shown or unseen, most_ticks=5 if prob is None else 10)
    return entries + [(handle, name) for name, handle in alone.items()]


def _rule(ax: Any, paper: Paper, shown: list[float], most_ticks: int) -> None:
    ends = min(shown) / 2, min(max(shown) + min(max(shown), (1 - max(shown)) / 2), 0.9999)

    def set_ylim(axes: Any, asked: Any) -> None:
        low, high = (usual if end is None else end for end, usual in zip(asked, ends, strict=True))
        ticks = [p for p in _TICKS if low <= p <= high]
        fallback = [p for p in (min(shown), max(shown)) if low <= p <= high] or [low, high]
        ticks = ticks[:: 1 + len(ticks) // (most_ticks + 1)] if len(ticks) > 1 else fallback
        axes.set_yticks(paper(np.array(ticks)), [f"{100 * p:.3g}%" for p in ticks])
        axes.set_ylim(paper(np.array([low, high])))

    set_ylim(ax, ends)
    placement.takes_probabilities(ax, set_ylim)
    ax.grid(alpha=0.25)
    if paper.is_linear:
        style.few_ticks(ax, most_ticks // 2 + 1)
        ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 9))
    else:
        style.log_axis(ax.xaxis)


@style.figure_maker
def probability(
    fit: Fit, prob: float = 0.95, *, group: Any = None, at: Conditions = None, separate: bool = False
) -> Figure:
    """A probability plot: on the family's own paper if it has one, and otherwise on Weibull paper.

    A rank regression with a threshold is drawn against the time since that threshold.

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
    separate
        Whether to add a thin line for each group's or condition's own fit, to judge what they are taken to share.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> hours = [152, 280, 345, 410, 466, 590, 655, 720, 880, 945, 1000]
    >>> data = bc.read({"hours": hours, "status": [1] * 10 + [0], "count": [1] * 10 + [6]})
    >>> fit = bc.fit_mle("weibull", data)
    >>> figure = bc.plots.probability(fit)
    """
    found, note = series_of(fit, group, at)
    figure, (ax,) = style.panels(1, caption(fit, f"On {paper_of(fit.model.family).name} paper", prob, note), (6.4, 3.8))
    style.legend(figure, _draw(ax, fit, found, [_points(fit, series) for series in found], prob, separate))
    time = "time since the threshold" if any(_origin(fit, series) for series in found) else "time"
    ax.set(xlabel=style.in_unit(time, fit.data.time_unit), ylabel="share failed")
    return figure


@style.figure_maker
def families(choice: FamilyChoice | LifeData, *, group: Any = None, at: Conditions = None) -> Figure:
    """The probability plot of each family that `choose_family` tried, the best first.

    Parameters
    ----------
    choice
        A result of `choose_family`; or data, on which that is then called.
    group
        A group's label, or a list of them. By default, the first seven.
    at
        A dict of the covariates' values or a stress profile, a list of them, or a data frame. By default, the
        conditions tested if they are few, and otherwise their mean.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> choice = bc.choose_family(bc.load_dataset("ball_bearings"), ["weibull", "lognormal", "gamma", "exponential"])
    >>> figure = bc.plots.families(choice)
    """
    style.require(choice, (FamilyChoice, LifeData), "choose_family")
    choice = choose_family(choice) if isinstance(choice, LifeData) else choice
    found, note, _ = quiet_series_of(choice.best, group, at)  # the choice has its own warnings
    points, criterion = [_points(choice.best, series) for series in found], CRITERIA[choice.criterion]
    title = f"Families by {criterion}, each on its own paper or else on Weibull's{note}"
    figure, axes = style.panels(len(choice.table), title, (2.7, 2.1), columns=4)
    for rank, (ax, (name, row)) in enumerate(zip(axes, choice.table.iterrows(), strict=True), 1):
        if fit := choice.fits.get(str(name)):
            entries = _draw(ax, fit, quiet_series_of(fit, group, at)[0], points, None)
            ax.set_title(style.text(f"{rank}. {name} (+{row.delta:.1f})"))
        else:
            ax.set_axis_off()
            ax.set_title(style.text(name), color=style.GREY)
            reason = textwrap.fill(row.note, 38, max_lines=8, placeholder=" ...").replace("$", r"\$")
            ax.text(0.5, 0.5, reason, ha="center", va="center", fontsize=8, color=style.GREY)
    lowest = {ax.get_subplotspec().colspan.start: ax for ax in axes if ax.axison}
    for ax in lowest.values():
        ax.set_xlabel(style.in_unit("time", choice.best.data.time_unit))
    figure.supylabel("share failed")
    if len(entries) > 1:
        style.legend(figure, entries)
    return figure
