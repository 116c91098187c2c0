"""The test itself."""

from __future__ import annotations

import math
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


def chosen_groups(data: LifeData, group: Any, most: int = style.MOST_PANELS) -> tuple[list[int], str]:
    """The positions of the groups to draw, in the data's order; and words for the title if some are left out."""
    if group is None:
        shown, note = style.first_few(np.unique(data.group[data.count > 0]).tolist(), "groups", "group", most)
        return list(shown), note
    if not (asked := group if isinstance(group, list | tuple) else [group]):
        raise InputError("group= lists no group. Leave it out to draw them all.")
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
    """Failures (up) and removals (down) over time, and the units still on test, for each group.

    With case weights, each unit counts as its weight. A row that a later row of its unit continues is no removal.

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
        raise InputError(f"The survivors' ages are unknown under {RANDOM_EXPOSURE}, so they cannot be drawn.")
    groups, note = chosen_groups(data, group, 6)
    figure, axes = style.panels(
        2 * len(groups), f"The test: {data.scheme or 'scheme unknown'}{note}", (4.4, 2.0), 2, sharex=True
    )
    failed, left_at = np.isfinite(data.upper), np.where(np.isinf(data.upper), data.lower, data.upper)
    marks = {}
    counts, units = (data.count, "units") if data.weight is None else (data.count * data.weight, "weighted units")
    for k, marked, remaining in zip(groups, axes[::2], axes[1::2], strict=True):
        in_group = (data.group == k) & (data.count > 0)
        kinds = [
            ("failed", failed & (data.lower == data.upper), 1, "o", 1),
            ("found failed at an inspection", failed & (data.lower < data.upper), 1, "s", 3),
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
        remaining.set(ylabel=f"{units} on test", ylim=(0, None))
        marked.set_ylabel(units)
        for ax in (marked, remaining):
            ax.set_title(style.text(data.groups[k]) if data.groups else "", loc="left")
    for ax in axes[-2:]:
        ax.set_xlabel(style.in_unit("time", data.time_unit))
    style.legend(figure, [(handle, label) for label, handle in marks.items()])
    return figure
