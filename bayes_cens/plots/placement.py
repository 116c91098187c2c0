"""The arguments `ax`, `xlim` and `ylim`, which every plot takes.

A plot asks `style.panels` for its axes. If the user gave some, it gets those, with a spare figure that takes whatever
the plot does to the figure as a whole. So the user's own figure keeps its size and its title.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes

from .._util.arguments import number
from .._util.display import plural
from ..errors import InputError

_DOCUMENTED = """Other Parameters
----------------
ax
    Matplotlib axes to draw on; or a list of them, with one for each panel. By default, a new figure.
xlim
    The ends of the horizontal axis of every panel, as a pair. Either end may be None.
ylim
    The ends of the vertical axis of every panel. On probability paper, they are probabilities.

"""
_GIVEN: ContextVar[list[Axes] | None] = ContextVar("given_axes", default=None)
_ON_PAPER: WeakKeyDictionary[Axes, Callable[[Axes, Any], None]] = WeakKeyDictionary()


def declare_arguments(plot: Any) -> None:
    """Add the three arguments to a plot's signature and docstring."""
    signature = inspect.signature(plot)
    added = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in ("ax", "xlim", "ylim")]
    plot.__signature__ = signature.replace(parameters=[*signature.parameters.values(), *added])
    plot.__doc__ = (inspect.getdoc(plot) or "").replace("Examples\n---", f"{_DOCUMENTED}Examples\n---", 1)


@contextmanager
def drawing_on(ax: Any) -> Iterator[list[Axes] | None]:
    """Within the block, `given_axes` returns the axes of the argument `ax`."""
    if ax is None:
        yield None
        return
    axes = np.ravel(np.array(ax, object)).tolist()
    if not axes or not all(isinstance(each, Axes) for each in axes):
        raise InputError(f"ax must be Matplotlib axes, or a list of them; got a {type(ax).__name__}.")
    before = _GIVEN.set(axes)
    try:
        yield axes
    finally:
        _GIVEN.reset(before)


def given_axes(count: int | None = None) -> list[Axes] | None:
    """The user's axes, which must number `count`; None if the plot is to make its own."""
    if (axes := _GIVEN.get()) is not None and count not in (None, len(axes)):
        raise InputError(
            f"This figure has {plural(int(count or 0), 'panel')}, and ax= has {len(axes)}. Give a list with axes for "
            "each panel, or ask for fewer panels with the plot's own arguments, such as group= or of=."
        )
    return axes


def move_to_given_axes(drawn: list[Axes]) -> None:
    """Move what another library has drawn on its own axes to the user's, if there are any."""
    for source, target in zip(drawn, given_axes(len(drawn)) or (), strict=False):
        limits, labels = (source.get_xlim(), source.get_ylim()), (source.get_xlabel(), source.get_ylabel())
        transforms = {id(getattr(source, name)): getattr(target, name) for name in ("transData", "transAxes")} | {
            id(getattr(source, name)()): getattr(target, name)()
            for name in ("get_xaxis_transform", "get_yaxis_transform")
        }
        for artist in (*source.collections, *source.patches, *source.lines, *source.texts):
            transform = artist.get_transform() if artist not in source.patches else artist.get_data_transform()  # type: ignore[attr-defined]
            artist.remove()
            artist.set_transform(transforms.get(id(transform), transform))
            if hasattr(artist, "get_offset_transform"):
                offsets = artist.get_offset_transform()
                artist.set_offset_transform(transforms.get(id(offsets), offsets))  # type: ignore[attr-defined]
            target.add_artist(artist).set_clip_path(target.patch)
        target.set(xlim=limits[0], ylim=limits[1], xlabel=labels[0], ylabel=labels[1], title=source.get_title())
        if not source.axison:
            target.set_axis_off()
        elif not len(source.get_yticks()):
            target.set_yticks([])


def takes_probabilities(axes: Axes, set_ylim: Callable[[Axes, Any], None]) -> None:
    """Declare that the vertical axis is a probability paper's, whose ends `set_ylim` sets from two probabilities."""
    _ON_PAPER[axes] = set_ylim


def checked_limits(name: str, limits: Any) -> tuple[float | None, float | None] | None:
    if limits is None:
        return None
    if isinstance(limits, str) or np.ndim(limits) != 1 or len(limits) != 2:
        raise InputError(f"{name} must be a pair, such as (0, 5000) or (None, 5000); got {limits!r}.")
    low, high = (None if end is None else number(f"each end of {name}", end) for end in limits)
    if low is not None and low == high:
        raise InputError(f"The two ends of {name} must differ; got {limits!r}.")
    return low, high


def set_limits(axes: Axes, xlim: Any, ylim: Any) -> None:
    if ylim and axes in _ON_PAPER:
        if not all(end is None or 0 < end < 1 for end in ylim):
            raise InputError(f"On probability paper, ylim takes probabilities between 0 and 1; got {ylim}.")
        _ON_PAPER[axes](axes, ylim)
        ylim = None
    for name, ends, scale in (("xlim", xlim, axes.get_xscale()), ("ylim", ylim, axes.get_yscale())):
        if ends and scale == "log" and any(end is not None and end <= 0 for end in ends):
            raise InputError(f"The {name[0]} axis has a log scale, so {name} must be positive; got {ends}.")
        if ends:
            axes.set(**{name: ends})
