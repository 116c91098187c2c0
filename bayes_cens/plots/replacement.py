"""The long-run cost rate against the age of replacement."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from ..decisions.replacement_result import Replacement
from . import style

_HIGHEST = 2.5  # the top of the axes, as a multiple of the least cost rate shown
_WIDEST = 3.5  # the end of the axes, as a multiple of the best age


@style.figure_maker
def replacement(result: Replacement) -> Figure:
    """The cost rate against the age of replacement, with its limits, its optimum and the cost of running to failure.

    Parameters
    ----------
    result
        A result of `optimal_replacement`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
    >>> figure = bc.plots.replacement(bc.optimal_replacement(fit, planned=1, unplanned=5))
    """
    style.require(result, Replacement, "optimal_replacement")
    figure, (ax,) = style.panels(1, result.verdict, (6.4, 3.4))
    curve, ages, (blue, red, green) = result.curve, result.curve.index.to_numpy(), style.COLOURS[:3]
    has_optimum = result.time < np.inf
    # Without an optimum, the axis covers most of the curve, whose last ages lie far in the tail.
    end = min(_WIDEST * result.time, ages[-1]) if has_optimum else np.quantile(ages, 0.9)
    top = _HIGHEST * curve.cost_rate[ages <= end].min()
    band = ax.fill_between(ages, curve.lower, curve.upper.clip(upper=2 * top), color=blue, alpha=0.2, linewidth=0)
    entries = [
        (ax.plot(ages, curve.cost_rate.clip(upper=10 * top), color=blue, linewidth=2)[0], "cost rate"),
        (band, f"{result.prob * 100:g}% limits"),
    ]
    if result.run_to_failure < np.inf:
        line = ax.axhline(result.run_to_failure, color="black", linestyle="--", linewidth=1)
        entries.append((line, "no overhauls" if result.is_overhaul else "run to failure"))
        top = max(top, 1.1 * min(result.run_to_failure, 2 * top))
    if has_optimum:
        first, last = result.near_optimal
        entries.append((ax.plot(result.time, result.cost_rate, "o", color=red, zorder=3)[0], "optimum"))
        entries.append(
            (ax.axvspan(first, min(last, end), color=green, alpha=0.15, linewidth=0), "cost within 1% of the least")
        )
    name = "overhaul interval" if result.is_overhaul else "age at replacement"
    ax.set(xlim=(0, end), ylim=(0, top), xlabel=style.in_unit(name, result.time_unit))
    ax.set(ylabel=style.in_unit("long-run cost rate", result.time_unit, -1))
    style.legend(figure, entries)
    return figure
