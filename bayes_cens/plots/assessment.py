"""Predictive checks and prior sensitivity."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._util.arguments import choice
from ..checks.predictive import STATISTICS, PredictiveCheck
from ..checks.sensitivity.sweep import Sensitivity
from . import style
from .events import chosen_groups


def _most_extreme(table: pd.DataFrame) -> list[str]:
    """The three statistics with the most extreme `p_above` in any group, and all flagged ones, in a fixed order."""
    extremeness = (table.p_above - 0.5).abs() + (table.lower < table.upper)
    chosen = {*extremeness.groupby(level=0, sort=False).max().nlargest(3).index, *table.index[table.flagged]}
    return [name for name in STATISTICS if name in chosen]


@style.figure_maker
def predictive(check: PredictiveCheck, group: Any = None) -> Figure:
    """The observed cumulative failures against those of simulated tests, with histograms of some statistics.

    Each group has a row. It shows the three statistics that are most extreme in any group, and all flagged ones.

    Parameters
    ----------
    check
        A result of `predictive_check` or `prior_predictive_check`.
    group
        A group's label, or a list of them. By default, the first four.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> post = bc.fit_bayes("weibull", bc.load_dataset("jute"), "importance", seed=1)
    >>> check = bc.predictive_check(post, 500, seed=1)
    >>> figure = bc.plots.predictive(check)
    """
    style.require(check, PredictiveCheck, "predictive_check or prior_predictive_check")
    groups, note = chosen_groups(check.data, group, 4)
    labels = check.data.groups or ("all",)
    tables, unit = [check.table.loc[[labels[k]]].droplevel(0) for k in groups], check.data.time_unit
    names = _most_extreme(pd.concat(tables))
    title, columns = f"{check.kind.capitalize()} predictive check{note}", 1 + len(names)
    figure, axes = style.panels(
        columns * len(groups), title, (2.7, 2.3), places=[divmod(i, columns) for i in range(columns * len(groups))]
    )
    for row, (k, table) in enumerate(zip(groups, tables, strict=True)):
        ax, *others = axes[row * columns : (row + 1) * columns]
        low, middle, high = np.quantile(check.curves[1:, k], [0.025, 0.5, 0.975], axis=0)
        band = ax.fill_between(check.times, low, high, color=style.COLOURS[0], alpha=0.3, linewidth=0)
        ax.plot(check.times, middle, color=style.COLOURS[0], linestyle="--")
        (observed,) = ax.plot(check.times, check.curves[0, k], color="black")
        ax.set(
            xlabel=style.in_unit("time", unit),
            ylabel="cumulative failures",
            title=style.text(labels[k], 24) if check.data.groups else "",
        )
        style.few_ticks(ax)
        for ax, name in zip(others, names, strict=True):
            if name not in table.index:  # such as the first failure of a group that has none
                ax.remove()
                continue
            statistic = table.loc[name]
            values = check.statistics[:, k, STATISTICS.index(name)]
            values = values[~np.isnan(values)]
            ends = np.array([np.quantile(values, [0.002, 0.99]), [statistic.observed] * 2])
            low, high = float(ends.min()), float(ends.max())
            on_log, pad = low > 0 and high > 300 * low, 0.5 * (low == high)
            bins: Any = np.geomspace(low, high, 30) if on_log else np.linspace(low - pad, high + pad, 30)
            ax.hist(
                values,
                np.arange(low - 0.5, high + 1) if name == "failures" and high - low < 60 else bins,
                color=style.COLOURS[0],
                alpha=0.3,
            )
            ax.axvline(statistic.observed, color="black")
            ax.set(
                xlabel=style.in_unit(name, unit if name.endswith(" failure") else None),
                yticks=[],
                title=f"P(simulated > observed)\n= {statistic.p_above:.3f}"
                + (": unusual" if statistic.flagged else ""),
            )
            style.log_axis(ax.xaxis) if on_log else style.few_ticks(ax)
    style.legend(figure, [(band, "simulated tests (median and central 95%)"), (observed, "observed")])
    return figure


@style.figure_maker
def sensitivity(result: Sensitivity, of: str | list[str] | None = None) -> Figure:
    """The posterior mean and HPD interval of each quantity under each prior.

    Where a mean does not exist, or is dominated by a long tail, the medians are marked instead.

    Parameters
    ----------
    result
        A result of `prior_sensitivity`.
    of
        A quantity's name as in its table, or a list of up to four. By default, the first four.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> post = bc.fit_bayes("weibull", bc.load_dataset("appliances_scheme1"), "importance", seed=1)
    >>> priors = {"early failures": {"shape": bc.Gamma(14, 20)}, "wear-out": {"shape": bc.Gamma(20, 10)}}
    >>> result = bc.prior_sensitivity(post, priors)
    >>> figure = bc.plots.sensitivity(result)
    """
    style.require(result, Sensitivity, "prior_sensitivity")
    table, of = result.table, [of] if isinstance(of, str) else of
    asked = [choice("quantity", name, table.quantity.unique()) for name in of or table.quantity.unique()]
    names, note = style.first_few(asked, "quantities", "of", 4)
    mean_is_inside = table["mean"].between(table.hpd_lower, table.hpd_upper).groupby(table.quantity).all()
    with_tails = [name for name in names if name in result.doubtful_means or not mean_is_inside[name]]
    centre = "median" if len(with_tails) == len(names) else "mean or median" if with_tails else "mean"
    priors = table.prior[table.quantity == names[0]].tolist()
    labelled = len(priors) <= 60
    labels = [style.text(name, 44) for name in priors]
    height = 0.9 + 0.17 * max(1.25, *(label.count("\n") + 1.15 for label in labels)) * len(priors) if labelled else 6
    figure, axes = style.panels(
        len(names),
        f"Posterior {centre} and {result.prob * 100:g}% HPD interval under each prior{note}",
        (2.3, height),
        4,
        sharey=True,
    )
    figure.set_figwidth(figure.get_figwidth() + 0.07 * min(max(map(len, priors)), 44))
    looks = {
        "fitted": ("D", "black"),
        "reweighted": ("o", style.COLOURS[0]),
        "refitted": ("s", style.COLOURS[1]),
    }
    for name, ax in zip(names, axes, strict=True):
        rows = table[table.quantity == name].reset_index()
        ax.axvspan(rows.hpd_lower[0], rows.hpd_upper[0], color=style.GREY, alpha=0.12, linewidth=0)
        has_tail = name in with_tails
        for how, subset in rows.groupby("how"):
            marker, colour = looks[str(how)]
            ax.hlines(subset.index, subset.hpd_lower, subset.hpd_upper, colour)
            ax.plot(subset["median" if has_tail else "mean"], subset.index, marker, color=colour, markersize=4)
        label = style.in_unit(name, *result.unit_of(name))
        ax.set_xlabel(style.text(label, 24) + ("\n(medians, because of a long tail)" if has_tail else ""))
        style.log_axis(ax.xaxis) if has_tail and rows.hpd_lower.min() > 0 else style.few_ticks(ax)
    axes[0].set_ylim(len(priors) - 0.5, -0.5)
    if labelled:
        axes[0].set_yticks(range(len(priors)), labels)
    else:
        axes[0].set_ylabel("prior, in the table's order")
    keys = {how: Line2D([], [], marker=marker, color=colour) for how, (marker, colour) in looks.items()}
    style.legend(figure, [(key, how) for how, key in keys.items() if how in set(table.how)])
    return figure
