"""Probability plots: at the conditions tested, at those of use, or of many families on one page."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..._util.arguments import probability as checked_probability
from ...checks.family_choice import CRITERIA, FamilyChoice, choose_family
from ...data import LifeData
from ...data.time_zero import AT_ONCE
from ...errors import InputError
from ...lifetimes.composed import Competing, Repairable
from ...lifetimes.composed.proportional import ProportionalHazards
from ...lifetimes.papers import paper_of
from ...results import Fit
from .. import style
from ..wording import model_in_words, time_in_words
from .drawing import Sheet, origin_of, with_bands
from .looks import BLACK, Look
from .overlay import Fits, caption_of, labelled, overlaid, time_unit_of
from .points import points_of
from .series import Chosen, Conditions, Series, at_one_level, last_time, sharing_steps, with_all_data

type Chooser = Callable[[Fit, Any, Conditions, Sequence[str]], Chosen]

_WHOLE = "all modes together"


def _series_by_mode(fit: Fit, choose: Chooser, group: Any, at: Conditions) -> dict[str, list[Series]]:
    """The series of each mode acting alone. There are none for dependent modes, which the data cannot separate."""
    lifetime = fit.model.family
    while isinstance(lifetime, ProportionalHazards | Repairable):
        lifetime = lifetime.inner
    modes = lifetime.modes if isinstance(lifetime, Competing) or fit.problem.layout.is_combined else ()
    others = {mode: [other for other in modes if other != mode] for mode in modes}
    return {mode: choose(fit, group, at, without).series for mode, without in others.items() if without}


def _on_paper(
    given: Fits,
    choose: Chooser,
    what: str,
    prob: float,
    group: Any,
    at: Conditions,
    until: float | None,
    separate: bool = False,
) -> Figure:
    fits, prob = labelled(given), checked_probability("prob", prob)
    found, note = overlaid({label: choose(fit, group, at, ()).warned() for label, fit in fits.items()})
    first = next(iter(fits.values()))
    paper, bands = paper_of(first.model.family), with_bands(found)
    if not paper.is_linear and any(np.any(series.rows.upper <= AT_ONCE) for series in found):
        note += "; failures at time 0 are counted but not drawn"
    title = caption_of(fits, what, prob if any(bands) else None, note)
    until = None if until is None else last_time(found, until)
    separate = separate and not any(series.is_moved for series in found)
    sheet = Sheet(paper, prob, until, separate, from_threshold=len(fits) == 1)
    points = [points_of(series, paper) for series in found]
    by_mode = _series_by_mode(first, choose, group, at) if len(fits) == 1 else {}
    points_by_mode = {mode: [points_of(series, paper, mode) for series in alone] for mode, alone in by_mode.items()}
    if by_mode and len(found) > 1:
        figure, axes = style.panels(1 + len(by_mode), title, (3.8, 3.2), 2)
        entries = sheet.draw(axes[0], found, points, bands)
        axes[0].set_title(_WHOLE)
        for ax, (mode, alone) in zip(axes[1:], by_mode.items(), strict=True):
            replace(sheet, separate=False).draw(ax, alone, points_by_mode[mode], bands)
            ax.set_title(style.text(f"{mode} alone"))
    else:
        if by_mode:
            label = _WHOLE if found[0].label == "fitted" else f"{found[0].label}: {_WHOLE}"
            found = [found[0]._replace(label=label, look=Look(BLACK, "-", "."))]
            found += [
                alone._replace(label=f"{mode} alone", look=Look.nth(k))
                for k, (mode, (alone,)) in enumerate(by_mode.items())
            ]
            points += [marks for (marks,) in points_by_mode.values()]
            sheet, bands = replace(sheet, separate=False), [True] + [False] * len(by_mode)
        figure, axes = style.panels(1, title, (6.4, 3.8))
        entries = sheet.draw(axes[0], found, points, bands)
    is_shifted = sheet.from_threshold and any(map(origin_of, found))
    time = time_in_words(fits.values()) + (" since the threshold" if is_shifted else "")
    for ax in axes:
        ax.set(xlabel=style.in_unit(time, time_unit_of(fits)), ylabel=f"fraction failed ({paper.name} paper)")
    style.legend(figure, entries)
    return figure


@style.figure_maker
def probability(
    fit: Fits,
    prob: float = 0.95,
    *,
    group: Any = None,
    at: Conditions = None,
    separate: bool = False,
    until: float | None = None,
) -> Figure:
    """A probability plot: on the family's own paper if it has one, and otherwise on Weibull paper.

    Each tested condition has its points and its line. With two stresses, colour shows one and the marker the other.
    If there are more than 30 conditions, or many with only one or two units each, the times are converted as in
    `use_level`: to `at`, or else to the covariates' mean.

    Competing modes have a line and a marker each, for the mode acting alone, beside those of all modes together. With
    several conditions, each mode has a panel. A rank regression with a threshold is drawn against the time since that
    threshold.

    Parameters
    ----------
    fit
        A fit or a posterior. To overlay several on the first one's paper, a list of them, or a dict of them by label.
    prob
        The level of the pointwise bands. They are drawn at the conditions in `at`, or else for up to seven lines.
    group
        A group's label, or a list of them. By default, the first 30.
    at
        A dict of the covariates' values or a stress profile, a list of them, or a data frame. Each gets a line,
        beside those of the conditions tested.
    separate
        Whether to add a thin line for a separate fit to each group or condition, to check the parameters that they
        share. It is not drawn for converted times.
    until
        A time that the axes must reach, such as the mission time. They always cover the data.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> modes = {"surge.shape": 0.8, "surge.scale": 900, "wear.shape": 3, "wear.scale": 400}
    >>> data = bc.simulate(bc.Competing("weibull"), modes, "TypeI(500)", 60, seed=1)
    >>> fit = bc.fit_mle(bc.Competing("weibull"), data)
    >>> figure = bc.plots.probability(fit)
    """
    return _on_paper(fit, with_all_data, "Probability plot", prob, group, at, until, separate)


@style.figure_maker
def use_level(
    fit: Fits, at: Conditions, prob: float = 0.95, *, group: Any = None, until: float | None = None
) -> Figure:
    """A probability plot at use conditions, with every unit's time converted to those conditions.

    A unit's time t becomes the time u at which H(u | use) = H(t | its test conditions), where H is the fitted
    cumulative hazard. If stress only rescales time, u is t times the acceleration factor. The points depend on the
    fitted model, so they can show a wrong family, but cannot confirm the extrapolation.

    Parameters
    ----------
    fit
        A fit or a posterior of a model with a formula. To overlay several, a list of them, or a dict of them by label.
    at
        The use conditions: a dict of the covariates' values or a stress profile, a list of them, or a data frame.
    prob
        The level of the pointwise band.
    group
        A group's label, or a list of them. By default, the first 30.
    until
        A time that the axes must reach, such as the mission time. They always cover the converted failure times.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> import pandas as pd
    >>> model = bc.Model("weibull", formula="arrhenius(temp)")
    >>> units = pd.DataFrame({"temp": [80, 100, 120], "count": 20})
    >>> data = bc.simulate(model, {"shape": 2, "scale": 400, "coef": 0.7}, "TypeI(1000)", units, seed=1)
    >>> figure = bc.plots.use_level(bc.fit_mle(model, data), at={"temp": 50})
    """
    if at is None:
        raise InputError("use_level needs the use conditions, as in at={'temp': 40}.")
    return _on_paper(fit, at_one_level, "At use conditions", prob, group, at, until)


@style.figure_maker
@sharing_steps()
def families(choice: FamilyChoice | LifeData, *, group: Any = None, at: Conditions = None) -> Figure:
    """The probability plot of each family that `choose_family` tried, the best first.

    Parameters
    ----------
    choice
        A result of `choose_family`; or data, on which `choose_family` is then called.
    group
        A group's label, or a list of them. By default, the first 30.
    at
        A dict of the covariates' values or a stress profile, a list of them, or a data frame. Each gets a line,
        beside those of the conditions tested.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> choice = bc.choose_family(bc.load_dataset("ball_bearings"), ["weibull", "lognormal", "gamma", "exponential"])
    >>> figure = bc.plots.families(choice)
    """
    style.require(choice, (FamilyChoice, LifeData), "choose_family")
    choice = choose_family(choice) if isinstance(choice, LifeData) else choice
    chosen = {name: with_all_data(fit, group, at) for name, fit in choice.fits.items()}  # the choice has warned
    note, criterion = next(iter(chosen.values())).note, CRITERIA[choice.criterion]
    title = f"Families ranked by {criterion} (+ gap to the best), each on its own paper or on Weibull paper{note}"
    figure, axes = style.panels(len(choice.table), title, (2.7, 2.1), columns=4)
    for rank, (ax, (name, row)) in enumerate(zip(axes, choice.table.iterrows(), strict=True), 1):
        if fit := choice.fits.get(str(name)):
            found, sheet = chosen[str(name)].series, Sheet(paper_of(fit.model.family), most_ticks=5)
            entries = sheet.draw(ax, found, [points_of(series, sheet.paper) for series in found], with_bands(found))
            ax.set_title(style.text(f"{rank}. {model_in_words(fit)} (+{row.delta:.1f})"))
        else:
            ax.set_axis_off()
            ax.set_title(style.text(name), color=style.GREY)
            reason = textwrap.fill(row.note, 38, max_lines=8, placeholder=" ...").replace("$", r"\$")
            ax.text(0.5, 0.5, reason, ha="center", va="center", fontsize=8, color=style.GREY)
    lowest = {ax.get_subplotspec().colspan.start: ax for ax in axes if ax.axison}
    for ax in lowest.values():
        ax.set_xlabel(style.in_unit("time", choice.best.data.time_unit))
    figure.supylabel("fraction failed")
    if len(entries) > 1:
        style.legend(figure, entries)
    return figure
