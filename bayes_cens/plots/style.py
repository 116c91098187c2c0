"""The look that all figures share."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, cast

import matplotlib.pyplot as plt
import numpy as np
from cycler import cycler
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._util.arguments import Array
from .._util.progress import clocked
from ..errors import InputError
from . import placement

type Place = tuple[int, int]  # a panel's row and column

# Okabe and Ito's palette, which stays distinct under colour blindness. Line styles back it up.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
GREY = "#666666"
MOST_PANELS = 12
_RC = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "figure.titlesize": 11,
    "figure.constrained_layout.use": True,
    "font.size": 9.5,
    "legend.frameon": False,
    "text.usetex": False,
    "text.parse_math": True,
}


def figure_maker(draw: Callable[..., Figure]) -> Callable[..., Figure]:
    """Give a plot our style, and the arguments `ax`, `xlim` and `ylim`.

    A new figure is closed in pyplot, so that a notebook shows it just once.
    """

    @wraps(draw)
    @clocked("Drawing")
    def make(*args: Any, ax: Any = None, xlim: Any = None, ylim: Any = None, **kwargs: Any) -> Figure:
        xlim, ylim = placement.checked_limits("xlim", xlim), placement.checked_limits("ylim", ylim)
        # The first figure starts pyplot's backend. Inside the context below, a notebook's settings would be undone on
        # exit, and the user's own figures would no longer show.
        plt.close(plt.figure())
        already_open = set(plt.get_fignums())
        try:
            with plt.rc_context(_RC), np.errstate(all="ignore"), placement.drawing_on(ax) as given:  # type: ignore[arg-type]
                figure = draw(*args, **kwargs)
                if figure.axes:  # ArviZ makes axes of its own
                    placement.move_to_given_axes(figure.axes)
                for axes in given or figure.axes:
                    placement.set_limits(axes, xlim, ylim)
                return figure if given is None else _labelled_like(figure, given)
        finally:
            for number in set(plt.get_fignums()) - already_open:
                plt.close(number)

    placement.declare_arguments(make)
    return make


def _labelled_like(spare: Figure, given: list[Axes]) -> Figure:
    """The user's figure. The labels of the plot as a whole go on its first axes, where those have none."""
    first = given[0]
    if len(given) == 1 and not first.get_title():
        characters = max(int(13 * first.bbox.width / first.figure.dpi), 20)
        first.set_title(textwrap.fill(spare.get_suptitle().replace("\n", " "), characters))
    first.set(xlabel=first.get_xlabel() or spare.get_supxlabel(), ylabel=first.get_ylabel() or spare.get_supylabel())
    return cast(Figure, first.figure.figure)  # the whole figure, even if the axes are in a subfigure


def text(label: Any, width: int = 34) -> str:
    """A user's label, wrapped, and with dollar signs kept from starting mathematics."""
    return textwrap.fill(str(label), width, max_lines=3, placeholder=" ...").replace("$", r"\$")


def in_unit(label: str, unit: str | None, power: float = 1) -> str:
    """A label with its unit: "life (hours)", or "hazard (per hour)" for a `power` of -1. Other powers get none."""
    if unit is None or abs(power) != 1:
        return label
    return f"{label} ({unit})" if power == 1 else f"{label} (per {unit.removesuffix('s')})"


def line(k: int) -> dict[str, Any]:
    """The colour and dashes of the k-th series."""
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": _DASHES[k % len(_DASHES)]}


def banded(axes: Any, x: Array, band: Array, **look: Any) -> Any:
    """Draw a curve with its shaded band, from `band` = (lower, centre, upper). Return the curve."""
    axes.fill_between(x, band[0], band[2], color=look["color"], alpha=0.16, linewidth=0)
    return axes.plot(x, band[1], **{"linewidth": 2} | look)[0]


def in_rows(count: int, columns: int = 3) -> list[Place]:
    columns = 2 if count == 4 and columns == 3 else columns
    return [divmod(i, columns) for i in range(count)]


def extent(places: Sequence[Place]) -> tuple[int, int]:
    """The numbers of rows and columns."""
    return 1 + max(row for row, _ in places), 1 + max(column for _, column in places)


def panels(
    count: int,
    title: str,
    size: tuple[float, float] = (3.4, 2.6),
    columns: int = 3,
    places: Sequence[Place] | None = None,
    **shared: Any,
) -> tuple[Figure, list[Any]]:
    """A titled figure with exactly this many axes: at their `places`, or else row by row."""
    if given := placement.given_axes(count):
        for axes in given[1:] if shared.get("sharey") is True else ():
            if not axes.get_shared_y_axes().joined(axes, given[0]):
                axes.sharey(given[0])
        stand_in = Figure()
        stand_in.suptitle(text(title, 1000))
        return stand_in, given
    places = places or in_rows(count, columns)
    rows, columns = extent(places)
    width = max(size[0] * columns, 5.5)
    figure, grid = plt.subplots(rows, columns, figsize=(width, size[1] * rows + 0.6), squeeze=False, **shared)
    for spare in set(np.ndindex(rows, columns)) - set(places):
        grid[spare].remove()
    figure.suptitle(text(title, int(12 * width)))
    return figure, [grid[place] for place in places]


def legend(figure: Figure, entries: Sequence[tuple[Any, str]]) -> None:
    """Add a legend below the axes, where it can hide nothing; or inside the first of the user's axes."""
    handles = [handle for handle, _ in entries]
    if given := placement.given_axes():
        given[0].legend(handles, [f" {text(label, 60)}" for _, label in entries], fontsize="small")
        return
    labels = [text(label) for _, label in entries]
    widest = max(len(row) for label in labels for row in label.split("\n"))
    columns = max(1, min(len(entries), int(figure.get_figwidth() / (0.6 + 0.075 * widest))))
    figure.set_figheight(figure.get_figheight() + 0.22 * math.ceil(len(entries) / columns))
    # The space keeps Matplotlib from hiding a label that starts with an underscore.
    figure.legend(handles, [f" {label}" for label in labels], loc="outside lower center", ncols=columns)


def is_wide(values: Array) -> bool:
    """Whether positive values span too many decades for a plain axis."""
    low, middle, high, far = np.quantile(values, [0.01, 0.5, 0.99, 0.999])
    return bool(low >= 0 and (high > 300 * low or far > 30 * middle))


def log_axis(axis: Any) -> None:
    """A log scale with few, plain labels. Call it after drawing."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    decades = np.ptp(np.log10(axis.get_view_interval()))
    in_a_decade = (1, 2, 5) if decades < 1.7 else (1, 3) if decades < 2.1 else (1,)
    axis.set_major_locator(
        ticker.MaxNLocator(4)
        if decades < 0.8
        else ticker.LogLocator(subs=in_a_decade, numticks=12 if decades < 2.1 else 5)
    )
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def few_ticks(axes: Any, gaps: int = 4) -> None:
    axes.xaxis.set_major_locator(ticker.MaxNLocator(gaps))


def first_few[T](items: Sequence[T], what: str, option: str, most: int = MOST_PANELS) -> tuple[Sequence[T], str]:
    """The first `most` items, and a note for the figure's title if some are left out."""
    return items[:most], f" (first {most} of {len(items)} {what}; choose with {option}=)" if len(items) > most else ""


def require(value: Any, kinds: type | tuple[type, ...], made_by: str) -> None:
    if not isinstance(value, kinds):
        raise InputError(f"This plot takes the result of {made_by}, not a {type(value).__name__}.")
