"""Figures of plans: what a censoring plan, an accelerated test or a demonstration can be expected to give."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from .._util.display import plural
from ..planning.criteria import in_full
from ..planning.demonstration.result import Demonstration
from ..planning.optimal import Plan
from ..planning.stress.result import StressPlan
from . import style

_WORST_SHOWN = 4  # times the best variance


@style.figure_maker
def plan(result: Plan) -> Figure:
    """The criterion of the best plan against the expected duration, which shows what a longer test gains.

    Parameters
    ----------
    result
        A result of `optimal_plan`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> result = bc.optimal_plan("weibull", {"shape": 2, "scale": 100}, units=20, failures=8, max_duration=110)
    >>> figure = bc.plots.plan(result)
    """
    style.require(result, Plan, "optimal_plan")
    figure, (ax,) = style.panels(1, f"Plans for {result.setting}", (6.4, 3.4))
    frontier = result.frontier[np.isfinite(result.frontier.duration)]
    (steps,) = ax.step(frontier.duration, frontier.value, ".-", where="post", color=style.COLOURS[0], markersize=3)
    entries = [(steps, "best plan found within each duration")]
    marked = {
        "chosen": (result.duration, result.value),
        **{name: (reference.duration, reference.value) for name, reference in result.references.iterrows()},
    }
    for k, (name, point) in enumerate(marked.items()):
        endless = " (no finite expected duration)" * (point[0] == np.inf)
        (mark,) = ax.plot(*point, "*sD"[k], color=style.COLOURS[k + 1], markersize=(13, 7, 7)[k])
        entries.append((mark, name + endless))
    if result.longest < np.inf:
        entries.append((ax.axvline(result.longest, color=style.GREY, linestyle=":"), "limit on the duration"))
    ax.set(
        xlabel=style.in_unit("expected duration", result.time_unit),
        ylabel=style.text(f"{in_full(result.criterion)} (smaller is better)"),
    )
    style.legend(figure, entries)
    return figure


@style.figure_maker
def stress_plan(result: StressPlan) -> Figure:
    """The planned stresses with their expected failures, and the variance against the lowest level or first change.

    Parameters
    ----------
    result
        A result of `optimal_stress_plan`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> model, guess = bc.Model("weibull", formula="arrhenius(temp)"), {"shape": 2, "scale": 5000, "coef": 0.7}
    >>> result = bc.optimal_stress_plan(model, guess, units=100, duration=200, use=50, highest=120)
    >>> figure = bc.plots.stress_plan(result)
    """
    style.require(result, StressPlan, "optimal_stress_plan")
    figure, (left, right) = style.panels(2, f"Plan for {result.setting}", (4.2, 3.2))
    table, curve, (blue, orange, *_) = result.table, result.trade_off, style.COLOURS
    name = table.columns[0]
    if result.stress is None:
        places = [f"{level:.4g}" for level in table[name]]
        entries = [(left.bar(range(len(table)), table.units, 0.6, color=blue, alpha=0.35, tick_label=places), "units")]
        entries.append((left.bar(range(len(table)), table.failures, 0.6, color=blue), "expected failures"))
        left.set(xlabel=style.text(name), ylabel="units")
        chosen = table[name].iloc[0]
    else:
        entries = [(left.stairs(table[name], [0, *table.end], baseline=None, color=blue, linewidth=2), "stress")]
        for level, start, end, _, failures in table.itertuples(index=False):
            place = {"xy": ((start + end) / 2, level), "xytext": (0, 4), "textcoords": "offset points"}
            left.annotate(f"{failures:.3g} failures", ha="center", color=style.GREY, **place)
        left.set(xlabel=style.in_unit("time", result.time_unit), ylabel=style.text(name), ymargin=0.15)
        chosen = table.end.iloc[0]
    entries.append((right.plot(curve.index, curve, color=style.GREY)[0], "variance, with the rest of the plan fixed"))
    entries.append((right.plot(chosen, result.value, "*", color=orange, markersize=13)[0], "chosen"))
    moved = style.in_unit(str(curve.index.name), result.time_unit if result.stress else None)
    right.set(xlabel=style.text(moved), ylabel=style.text(result.criterion))
    right.set_ylim(0, _WORST_SHOWN * result.value)
    style.legend(figure, entries)
    return figure


@style.figure_maker
def demonstration(result: Demonstration) -> Figure:
    """The operating characteristic: the chance of passing, against the true reliability or mean life.

    Parameters
    ----------
    result
        A result of `demonstration_plan`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> result = bc.demonstration_plan(reliability=0.95, good=0.99)
    >>> figure = bc.plots.demonstration(result)
    """
    style.require(result, Demonstration, "demonstration_plan")
    test = f"{plural(result.units, 'unit')}, {plural(result.failures, 'failure')} allowed"
    figure, (ax,) = style.panels(1, f"To demonstrate the {result.requirement}: {test}", (6.4, 3.4))
    curve = result.chance_of_passing()
    entries = [(ax.plot(curve.index, curve, linewidth=2)[0], "chance of passing")]
    marked = {f"requirement: consumer's risk {result.consumer_risk:.1%}": result.required}
    marked |= {} if result.good is None else {f"good product: producer's risk {result.producer_risk:.1%}": result.good}
    for k, (label, level) in enumerate(marked.items()):
        entries.append((ax.plot(level, result.chance_of_passing(level), "sD"[k], color=style.COLOURS[k + 1])[0], label))
    unit = result.time_unit if result.is_for_a_mean else None
    ax.set(xlabel=style.in_unit(f"true {curve.index.name}", unit), ylabel="chance of passing", ylim=(0, 1.02))
    style.legend(figure, entries)
    return figure
