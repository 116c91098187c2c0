"""Plots of the data alone."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from .._util.arguments import Array, choice
from .._util.labels import label_of
from ..data import LifeData
from ..data.field import RANDOM_EXPOSURE
from ..errors import InputError
from . import style

_MOST_MARKS = 300
_MOST_SYSTEMS = 45  # in one panel


def chosen_groups(data: LifeData, group: Any, most: int = style.MOST_PANELS) -> tuple[list[int], str]:
    """The positions of the groups to draw, in the data's order; and words for the title if some are left out."""
    if group is None:
        shown, note = style.first_few(np.unique(data.group[data.count > 0]).tolist(), "groups", "group", most)
        return list(shown), note
    if not (asked := group if isinstance(group, list | tuple) else [group]):
        raise InputError("group= is an empty list. Leave it out to draw all the groups.")
    return sorted({data.groups.index(choice("group", label_of(label), data.groups)) for label in asked}), ""


def _totals(time: Array, count: Array) -> tuple[Array, Array]:
    """Units at each distinct time; very many times are gathered into a few hundred."""
    distinct, index = np.unique(time, return_inverse=True)
    if len(distinct) > _MOST_MARKS:
        distinct = np.unique(np.quantile(distinct, np.linspace(0, 1, _MOST_MARKS)))
        index = np.searchsorted(distinct, time)
    return distinct, np.bincount(index, count, len(distinct))


@style.figure_maker
def events(data: LifeData, group: Any = None) -> Figure:
    """Failures (up) and removals (down) over time, and the number of units at risk, for each group.

    With case weights, each unit counts as its weight. In start-stop data, only a unit's last row can be a removal.
    A repair log is drawn as a line for each system, over the ages at which it was observed, with a mark at each repair.

    Parameters
    ----------
    data
        A life test, from `read`.
    group
        A group's label, or a list of them. By default, the first six.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.load_dataset("jute_scheme2")
    >>> figure = bc.plots.events(data)
    """
    style.require(data, LifeData, "bc.read")
    if data.field and data.field.has_random_exposure:
        raise InputError(
            f"plots.events needs each survivor's age, which is unknown under {RANDOM_EXPOSURE}. Fit a model, and use "
            "plots.probability."
        )
    groups, note = chosen_groups(data, group, 6)
    if data.is_repaired.any():
        return _repair_histories(data, groups, note)
    figure, axes = style.panels(
        2 * len(groups), f"Failures and removals{_censoring(data.scheme)}{note}", (4.4, 2.0), 2, sharex=True
    )
    failed, left_at = np.isfinite(data.upper), np.where(np.isinf(data.upper), data.lower, data.upper)
    marks = {}
    counts, units = (data.count, "units") if data.weight is None else (data.count * data.weight, "weighted units")
    for k, marked, remaining in zip(groups, axes[::2], axes[1::2], strict=True):
        in_group = (data.group == k) & (data.count > 0)
        kinds = [
            ("failed", failed & (data.lower == data.upper), 1, "o", 1),
            ("failed within an interval", failed & (data.lower < data.upper), 1, "s", 3),
            ("removed or still working", ~failed & ~data.is_continued, -1, "v", 0),
        ]
        for label, rows, sign, marker, colour in kinds:
            if (in_group & rows).any():
                time, count = _totals(left_at[in_group & rows], counts[in_group & rows])
                marked.vlines(time, 0, sign * count, style.COLOURS[colour], linewidth=1)
                (marks[label],) = marked.plot(time, sign * count, marker, color=style.COLOURS[colour], markersize=4)
        marked.axhline(0, color=style.GREY, linewidth=0.6)
        if counts[in_group].max() > 200:
            decades = math.ceil(math.log10(counts[in_group].max()))
            marked.set_yscale("symlog", linthresh=1, linscale=decades / 3)
            low, high = marked.get_ylim()
            marked.set_yticks([t for t in (-(10**decades) / 10, -1, 1, 10**decades / 10) if low <= t <= high])
        else:
            marked.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=data.weight is None))
        marked.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{abs(value):g}"))
        entered = np.zeros(len(data)) if data.entry is None else data.entry
        time, change = _totals(
            np.append(entered[in_group], left_at[in_group]), np.append(counts[in_group], -counts[in_group])
        )
        remaining.step(time, np.cumsum(change), where="post", color="black")
        remaining.set(ylabel=f"{units} at risk", ylim=(0, None))
        marked.set_ylabel(units)
        for ax in (marked, remaining):
            ax.set_title(style.text(data.groups[k]) if data.groups else "", loc="left")
    for ax in axes[-2:]:
        ax.set_xlabel(style.in_unit("time", data.time_unit))
    style.legend(figure, [(handle, label) for label, handle in marks.items()])
    return figure


def _repair_histories(log: LifeData, groups: list[int], note: str) -> Figure:
    """A panel for each group, and in it a line for each of its first systems."""
    assert log.unit is not None
    rows_by_group = [(log.group == k) & (log.count > 0) for k in groups]
    systems_by_group = [np.unique(log.unit[rows]) for rows in rows_by_group]
    height = 1.0 + 0.14 * min(max(map(len, systems_by_group)), _MOST_SYSTEMS)
    size = (6.4 if len(groups) == 1 else 4.4, height)
    figure, axes = style.panels(len(groups), f"The repairs of each system{note}", size, 2, sharex=True)
    start, stop = np.zeros(len(log)) if log.entry is None else log.entry, log.last_seen
    for k, in_group, systems, ax in zip(groups, rows_by_group, systems_by_group, axes, strict=True):
        shown = systems[:_MOST_SYSTEMS]
        rows = np.flatnonzero(in_group & np.isin(log.unit, shown))
        level, is_repair = np.searchsorted(shown, log.unit[rows]), np.isfinite(log.upper[rows])
        observed = ax.hlines(level, start[rows], stop[rows], style.GREY, linewidth=0.8)
        (repairs,) = ax.plot(stop[rows][is_repair], level[is_repair], "x", color=style.COLOURS[1], markersize=4.5)
        ax.set_yticks(range(len(shown)), [style.text(log.unit_labels[unit][:20]) for unit in shown], fontsize=7)
        ax.set(xlabel=style.in_unit("age", log.time_unit), ylim=(len(shown) - 0.4, -0.6))
        words = [
            *log.groups[k : k + 1],
            *[f"first {len(shown)} of {len(systems):,} systems"] * (len(shown) < len(systems)),
        ]
        ax.set_title(style.text(": ".join(words), 50), loc="left")
    style.legend(figure, [(observed, "under observation"), (repairs, "repair")])
    return figure


def _censoring(scheme: Any) -> str:
    """The kind of scheme in words, such as ", under progressive Type-II censoring"."""
    if scheme is None:
        return ""
    words = re.findall(r"Type(?:II|I)(?![a-z])|[A-Z][a-z0-9]*", type(scheme).__name__)
    kind = " ".join(word.replace("Type", "Type-") if word.startswith("TypeI") else word.lower() for word in words)
    kind = {"by group": "block", "inspections": "interval"}.get(kind, kind.removesuffix(" censoring"))
    return f", under {kind}" if kind.endswith("removals") else f", under {kind} censoring"
