"""The plot of a forecast or a back-test."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from .._util.arguments import Array
from .._util.labels import label_of
from ..errors import InputError
from ..prediction.request import TOTAL
from . import style
from .inference import arrangement

_MOST_LABELS = 8


@style.figure_maker
def forecast(table: pd.DataFrame, *, cost: bool = False) -> Figure:
    """The expected failures with their prediction limits; for a back-test, also the observed failures.

    Each part of a forecast split with `by=` has a panel. A forecast with `replace=True` also shows the stock of spares.

    Parameters
    ----------
    table
        The table of a fit's `forecast`, or of `backtest`.
    cost
        Whether to draw the cost instead. The forecast must have been made with `cost=`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> hours = [230, 334, 423, 990, 1009, 1510, 400, 800, 1600]
    >>> data = bc.read({"hours": hours, "status": [1] * 6 + [0] * 3, "count": [1] * 6 + [800, 600, 300]})
    >>> table = bc.fit_mle("weibull", data).forecast([100, 200, 300, 400, 500], seed=1)
    >>> figure = bc.plots.forecast(table)
    """
    if not isinstance(table, pd.DataFrame) or "horizon" not in table.index.names or "cumulative" not in table.attrs:
        raise InputError("This plot takes the table of fit.forecast([...]) or bc.backtest(...).")
    if cost and "cost_mean" not in table:
        raise InputError("The forecast has no costs to draw. Make it again with forecast(..., cost=...).")
    found = _splits(table[is_finite := np.isfinite(_times(table))])
    shown = found[: style.MOST_PANELS]
    note = f" (first {len(shown)} of {len(found)} panels)" if len(shown) < len(found) else ""
    note += "" if is_finite.all() else " (finite horizons only)"
    kind = "Back-test" if "observed" in table else "Forecast"
    title = f"{kind}, with {table.attrs['prob'] * 100:g}% prediction limits{note}"
    places = arrangement.places([_key(labels, table.index.names[:-1]) for labels, _ in shown])
    figure, axes = style.panels(len(shown), title, (6.4, 3.4) if len(shown) == 1 else (3.6, 2.8), places=places)
    what = ("cost" if cost else "failures") + (" from now" if table.attrs["cumulative"] else " in the period")
    for (labels, split), ax in zip(shown, axes, strict=True):
        entries = _draw(ax, split, "cost_" if cost else "", table.attrs["cumulative"], table.attrs.get("time_unit"))
        ax.set(title=style.text("all" if TOTAL in labels[:1] else ", ".join(map(str, labels))), ylabel=what)
    style.legend(figure, entries)
    return figure


def _times(table: pd.DataFrame) -> Array:
    """Each row's time from now. A table whose rows are named by dates has it as a column."""
    return np.asarray(table["time"] if "time" in table else table.index.get_level_values("horizon"), float)


def _dates(table: pd.DataFrame) -> list[str] | None:
    """Each row's date or period as text; None unless every row has one."""
    if "time" in table:
        return [label_of(when).removesuffix(" 00:00:00") for when in table.index]
    return next((list(table[name]) for name in ("period", "date") if name in table and table[name].notna().all()), None)


def _splits(table: pd.DataFrame) -> list[tuple[tuple[Any, ...], pd.DataFrame]]:
    """The labels and the rows of each split of the forecast, with the total first."""
    if table.empty:
        raise InputError("The forecast has no finite horizon to draw.")
    if not (names := table.index.names[:-1]):
        return [((), table)]
    found = [(key, split.droplevel(names)) for key, split in table.groupby(level=names, sort=False)]
    return sorted(found, key=lambda item: item[0][0] != TOTAL)


def _key(labels: tuple[Any, ...], names: Sequence[Any]) -> arrangement.Key:
    """A panel's key for `arrangement.places`. Its row is set by its group, or else by its first label."""
    if not labels or labels[0] == TOTAL:
        return None, labels
    k = names.index("group") if "group" in names else 0
    return labels[k], labels[:k] + labels[k + 1 :]


def _draw(ax: Any, table: pd.DataFrame, prefix: str, cumulative: bool, unit: str | None) -> list[tuple[Any, str]]:
    times, colour = _times(table), style.COLOURS[0]
    mean, lower, upper = (table[prefix + name].to_numpy(float) for name in ("mean", "lower", "upper"))
    if cumulative and len(times) > 1:
        band = ax.fill_between([0, *times], [0, *lower], [0, *upper], color=colour, alpha=0.2, linewidth=0)
        (centre,) = ax.plot([0, *times], [0, *mean], ".-", color=colour, linewidth=2)
    else:
        band = ax.vlines(times, lower, upper, color=colour, alpha=0.3, linewidth=min(9, 130 / len(times)))
        (centre,) = ax.plot(times, mean, "o", color=colour, markersize=5)
    entries = [(centre, "expected"), (band, "prediction limits")]
    if "stock" in table and not prefix:
        (stock,) = ax.plot(times, table.stock, "_", color=style.COLOURS[1], markersize=12, mew=2)
        entries.append((stock, "stock of spares"))
    if "observed" in table:
        entries.append((ax.plot(times, table.observed, "x", color=style.COLOURS[1], mew=2)[0], "observed"))
    ax.set(xlabel=style.in_unit("time since the data were cut off" if "observed" in table else "time from now", unit))
    if dates := _dates(table):
        some = slice(None, None, -(-len(times) // _MOST_LABELS))
        ax.set_xticks(times[some], list(map(style.text, dates[some])), rotation=30, ha="right")
        ax.set(xlabel="")
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=not prefix))
    return entries
