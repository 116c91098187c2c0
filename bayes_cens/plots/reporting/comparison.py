"""The figure of a table from `compare_models`."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import style

_LEAST_SHORTFALL, _ERRORS = 4, 2  # the rule that `compare_models` documents


def clearly_worse(table: pd.DataFrame) -> pd.Series:
    return table.elpd_diff > np.maximum(_LEAST_SHORTFALL, _ERRORS * table.se_diff)


@style.figure_maker
def scores(table: pd.DataFrame) -> Figure:
    """Each model's `elpd_diff` from the best model."""
    title = f"Difference of each model from the best, ± {_ERRORS} standard errors"
    figure, (ax,) = style.panels(1, title, (6.4, 0.7 + 0.35 * len(table)))
    rows = np.arange(len(table))
    ax.errorbar(table.elpd_diff, rows, xerr=_ERRORS * table.se_diff, fmt="s", color=style.COLOURS[0])
    ax.axvline(0, color=style.GREY, linewidth=0.8, linestyle="--")
    ax.set_yticks(rows, list(map(style.text, table.index)))
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="loss of expected log predictive density (elpd_diff)")
    return figure
