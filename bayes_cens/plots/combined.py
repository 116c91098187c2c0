"""Figures of fits that are made of other fits: each model's answer in an average, and each part's importance."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from .._util.display import figure as in_digits
from ..decisions.average import ModelAverage
from ..decisions.system import KOutOfN
from ..lifetimes import POSITIVE
from ..quantities.resolve import Of
from . import style

_MOST_QUANTITIES, _MOST_PARTS = 6, 15


@style.figure_maker
def average(fit: ModelAverage, of: Of = None, prob: float = 0.95) -> Figure:
    """Each model's estimate and limits beside those of the model average, with a panel for each quantity.

    Parameters
    ----------
    fit
        The result of `average_models`. Models with less than 1% of the weight are left out.
    of
        The quantities. By default, the B1, B10 and median lives.
    prob
        The level of the limits.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> choice = bc.choose_family(bc.load_dataset("ball_bearings"), ["weibull", "lognormal"])
    >>> figure = bc.plots.average(bc.average_models(choice), bc.Quantile(0.1))
    """
    style.require(fit, ModelAverage, "average_models")
    estimands, note = style.first_few(fit.estimands(of), "quantities", "of", _MOST_QUANTITIES)
    table = fit.by_model(list(estimands), prob)
    title = f"Each model's {fit.centre} and {prob * 100:g}% limits, and their average by {fit.method}{note}"
    figure, axes = style.panels(len(estimands), title, (3.2, 0.9 + 0.3 * len(table) / len(estimands)), sharey=True)
    for estimand, ax in zip(estimands, axes, strict=True):
        answers = table.loc[estimand.name]
        rows, colours = np.arange(len(answers)), [*[style.COLOURS[0]] * (len(answers) - 1), "black"]
        ax.hlines(rows, answers.lower, answers.upper, colors=colours)
        ax.scatter(answers.estimate, rows, c=colours, marker="s", s=25)
        ax.axvline(answers.estimate.iloc[-1], color=style.GREY, linewidth=0.8, linestyle="--")
        labels = [f"{name} ({weight:.0%})" for name, weight in answers.weight.iloc[:-1].items()]
        ax.set_yticks(rows, [*map(style.text, labels), "average"])
        ax.set(xlabel=style.text(estimand.name), ylim=(len(rows) - 0.5, -0.5))
        if estimand.support == POSITIVE and answers.lower.min() > 0:
            style.log_axis(ax.xaxis)
    return figure


@style.figure_maker
def importance(system: KOutOfN, time: float) -> Figure:
    """Which parts make a system fail by some age, and which make its reliability uncertain.

    Parameters
    ----------
    system
        A `Series`, a `Parallel` or a `KOutOfN`. The 15 parts with the longest bars are drawn.
    time
        The system's age.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> pump = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))
    >>> figure = bc.plots.importance(bc.Series(pump=pump, valve="exponential(rate=0.01)"), 10)
    """
    style.require(system, KOutOfN, "Series, Parallel or KOutOfN")
    table = system.importance(time)[["criticality", "uncertainty_share"]]
    shown = table.loc[table.max(axis=1).nlargest(_MOST_PARTS).index]
    note = f" ({len(shown)} of {len(table)} parts)" if len(shown) < len(table) else ""
    age = f"{in_digits(float(time))} {system.data.time_unit or ''}".strip()
    figure, (axes,) = style.panels(1, f"Each part's importance at the age {age}{note}", (6.4, 0.9 + 0.4 * len(shown)))
    rows, entries = np.arange(len(shown)), []
    for k, label in enumerate(("chance of causing the system's failure", "share of the uncertainty in reliability")):
        bars = axes.barh(rows + 0.38 * k - 0.19, shown.iloc[:, k], 0.36, color=style.COLOURS[k], hatch="//" * k)
        entries.append((bars, label))
    axes.set_yticks(rows, list(map(style.text, shown.index)))
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="importance")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    style.legend(figure, entries)
    return figure
