"""A credible bound against the prior, with the requirement that it must meet."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from .._util.display import bound_name
from ..checks.sensitivity.tipping import TippingPoint
from . import style


@style.figure_maker
def tipping_point(result: TippingPoint) -> Figure:
    """The credible bound against a hyperparameter or an earlier test's weight, with the requirement and crossings.

    Bands and bars extend two Monte Carlo standard errors to either side.

    Parameters
    ----------
    result
        A result of `tipping_point`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> model = bc.Model("weibull", priors={"shape": bc.Gamma(8, 4)})
    >>> post = bc.fit_bayes(model, bc.load_dataset("ball_bearings"), "importance", seed=1)
    >>> result = bc.tipping_point(post, bc.Quantile(0.1), 15, grid={"shape": {"rate": [2, 16]}})
    >>> figure = bc.plots.tipping_point(result)
    """
    style.require(result, TippingPoint, "tipping_point")
    parameter, _, hyperparameter = result.varied.rpartition(".")
    varied = f"{hyperparameter} in the prior on {parameter}" if parameter else "earlier test's weight"
    title = {0: "No tipping point was found", 1: f"Tipping point: {varied} is {result.value:.4g}"}.get(
        len(result.crossings), f"{len(result.crossings)} tipping points"
    )
    figure, (ax,) = style.panels(1, title, (6.4, 3.4))
    table, fitted, crossings, required = result.table, result.fitted, result.crossings, result.requirement
    blue, red, green = style.COLOURS[:3]
    name = bound_name(result.side, result.prob) + (" (infinite where not drawn)" if np.isinf(table.bound).any() else "")
    ax.update_datalim([(value, required) for value in table.value])
    low, high = table.bound - 2 * table.mcse, table.bound + 2 * table.mcse
    ax.fill_between(table.value, low, high, color=blue, alpha=0.25, linewidth=0)
    entries = [
        (ax.plot(table.value, table.bound, ".-", color=blue, markersize=4)[0], name),
        (ax.axhline(required, color="black", linestyle="--", linewidth=1), f"requirement: {required:g}"),
    ]
    spans = [ax.axvspan(*span, color=green, alpha=0.12, linewidth=0) for span in result.ranges_met]
    entries += [(span, "requirement met") for span in spans[:1]]
    if len(crossings):
        heights = np.full(len(crossings), required)
        marks = ax.errorbar(crossings.value, heights, xerr=2 * crossings.mcse, fmt="o", color=red, zorder=3)
        entries.append((marks, "tipping point"))
    if table.value.iloc[0] <= fitted.value <= table.value.iloc[-1] and np.isfinite(fitted.bound):
        entries.append(
            (ax.plot(fitted.value, fitted.bound, "D", color="black", markersize=5)[0], "with the original prior")
        )
    quantity = style.in_unit(result.quantity, result.time_unit, result.time_power)
    ax.set(xlabel=style.text(varied, 60), ylabel=style.text(quantity, 40))
    if result.is_log_range:
        style.log_axis(ax.xaxis)
    style.legend(figure, entries)
    return figure
