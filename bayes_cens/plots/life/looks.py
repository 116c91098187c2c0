"""The colours, dashes and markers that tell series apart, and legend keys that match them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.lines import Line2D

from .. import style

BLACK = style.COLOURS[-1]
_MARKERS = "os^vD<>"
_KEY_LENGTH = 19  # points
_MOST_COLOURS_IN_A_KEY = 4


class Look(NamedTuple):
    colour: str
    dashes: str
    marker: str

    @classmethod
    def nth(cls, k: int, second: int | None = None) -> Look:
        """The k-th colour. The dashes and the marker follow it, or else the level of a `second` factor."""
        j = k + k // len(style.COLOURS) if second is None else second
        return cls(style.line(k)["color"], style.line(j)["linestyle"], _MARKERS[j % len(_MARKERS)])

    @property
    def line(self) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": self.dashes}

    @property
    def points(self) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": "", "marker": self.marker, "markersize": 4, "fillstyle": "none"}


def looks_of(conditions: pd.DataFrame) -> list[Look]:
    """A look for each row: colour for the column with the most levels, and marker and dashes for the others."""
    levels = conditions.nunique()
    if (levels > 1).sum() > 1:
        first = levels.idxmax()
        colour = conditions.groupby(first, observed=True).ngroup()
        marker = conditions.groupby([name for name in conditions if name != first], observed=True).ngroup()
        if colour.max() < len(style.COLOURS) and marker.max() < len(_MARKERS):
            return list(map(Look.nth, colour, marker))
    return [Look.nth(k) for k in range(len(conditions))]


def thin_key(colours: Iterable[str], **look: Any) -> Any:
    """One legend key for thin lines in several colours: a line with a stretch in each of the first few."""
    shown, width = list(dict.fromkeys(colours))[:_MOST_COLOURS_IN_A_KEY], 0.9
    if len(shown) == 1:
        return Line2D([], [], color=shown[0], linewidth=width, **look)
    stretch = _KEY_LENGTH / width / len(shown)
    return tuple(
        Line2D([], [], color=colour, linewidth=width, linestyle=(0, (0, k * stretch, stretch, 2 * _KEY_LENGTH)))
        for k, colour in enumerate(shown)
    )
