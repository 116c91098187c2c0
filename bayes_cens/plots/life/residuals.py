"""Residual plots for censored data."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..._util.arguments import Array
from ...checks import residuals as checks
from ...checks.nonparametric.survival import survival_steps
from ...data.records import Records
from ...results import Fit
from .. import style
from ..wording import model_in_words

_MOST_POINTS = 1500  # drawn for each kind of row
_MOST_COVARIATES = 4
_MOST_LABELS = 12
_CENTRAL = -np.log([0.95, 0.5, 0.05])  # quantiles of the unit exponential


@style.figure_maker
def residuals(fit: Fit) -> Figure:
    """Cox-Snell residuals: on probability paper, and against the fitted life and each constant covariate.

    If the model holds, the first panel follows the diagonal and the others show no trend. A survivor's residual
    lies somewhere above its mark.

    Parameters
    ----------
    fit
        A fit or a posterior.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> import pandas as pd
    >>> model = bc.Model("weibull", formula="arrhenius(temp)")
    >>> units = pd.DataFrame({"temp": [80, 100, 120], "count": 20})
    >>> data = bc.simulate(model, {"shape": 2, "scale": 400, "coef": 0.7}, "TypeI(1000)", units, seed=1)
    >>> fit = bc.fit_mle(model, data)
    >>> figure = bc.plots.residuals(fit)
    """
    style.require(fit, Fit, "fit_mle or fit_bayes")
    table, design, covariates = checks.residuals(fit), fit.problem.layout.design, fit.data.covariates
    against: dict[str, pd.Series] = {}
    life = style.in_unit("fitted median life", fit.data.time_unit)
    # A unit's last conditions may depend on how long it lived, and would then show a trend under a true model.
    changing = _changing(fit)
    if not changing and np.isfinite(table.fitted).all() and np.ptp(np.log(table.fitted)) > 1e-9:
        against[life] = table.fitted
    constant = [name for name in design.columns if name not in {*design.tested.stresses, *changing}] if design else []
    shown, note = style.first_few(constant, "covariates", "bc.residuals", _MOST_COVARIATES)
    against |= {name: covariates[name].iloc[table.index] for name in shown if covariates is not None}
    title = f"Cox-Snell residuals ({model_in_words(fit)}){note.replace('bc.residuals=', 'bc.residuals')}"
    figure, axes = style.panels(1 + len(against), title, (3.4, 3.0) if against else (5.0, 3.6))
    entries = _on_paper(axes[0], table)
    for (name, values), ax in zip(against.items(), axes[1:], strict=True):
        entries |= _against(ax, table, values)
        ax.set_xlabel(style.text(name))
        if values is against.get(life):
            style.log_axis(ax.xaxis)
    style.legend(figure, [(handle, label) for label, handle in entries.items()])
    return figure


def _changing(fit: Fit) -> list[str]:
    """The model's covariates that change between the rows of some unit."""
    table = fit.data.covariates
    if table is None or fit.problem.rows.is_continued is None:
        return []
    by_unit = table.groupby(np.asarray(fit.data.unit))
    return [name for name in fit.problem.in_formula if name in table and by_unit[name].nunique().max() > 1]


def _on_paper(ax: Any, table: pd.DataFrame) -> dict[str, Any]:
    lower, upper, count = (table[name].to_numpy(float) for name in ("lower", "upper", "count"))
    count = count * np.asarray(table.get("weight", 1.0))
    none = np.zeros(len(table), np.intp)
    steps = survival_steps(Records(1, none, none, lower, upper, count))
    middle = np.where(
        steps.start == steps.end, (steps.survival + np.append(1, steps.survival)[:-1]) / 2, steps.survival
    )
    visible = _thinned((steps.end > 0) & (middle > 1e-12) & (middle < 1 - 1e-12))
    residual, hazard = steps.end[visible], -np.log(middle[visible])
    ax.plot(residual, hazard, "o", color=style.line(0)["color"], markersize=3.5, fillstyle="none")
    ends = [min(residual.min(), hazard.min()), max(residual.max(), hazard.max())] if len(residual) else [0.1, 1]
    (diagonal,) = ax.plot(ends, ends, color=style.GREY)
    ax.set(xlabel="residual", ylabel=f"cumulative hazard ({steps.method})")
    style.log_axis(ax.xaxis)
    style.log_axis(ax.yaxis)
    return {"if the model holds": diagonal}


def _against(ax: Any, table: pd.DataFrame, values: pd.Series) -> dict[str, Any]:
    lower, upper, entries = table.lower.to_numpy(), table.upper.to_numpy(), {}
    if values.dtype.kind in "fiu":
        x = values.to_numpy(float)
    else:
        x, labels = pd.factorize(values.astype(str), sort=True)
        is_few = len(labels) <= _MOST_LABELS
        ax.set_xticks(range(len(labels) * is_few), [style.text(label, 10) for label in labels] if is_few else [])
    kinds = {
        "failure": (lower == upper, lower, "x", 0),
        "failure within an interval (midpoint)": ((lower < upper) & (upper < np.inf), lower / 2 + upper / 2, "s", 2),
        "still working": (upper == np.inf, lower, "^", 1),
    }
    for label, (rows, residual, marker, k) in kinds.items():
        if len(shown := _thinned(rows & (residual > 0))):
            colour = style.line(k)["color"]
            (entries[label],) = ax.plot(x[shown], residual[shown], marker, color=colour, markersize=4, fillstyle="none")
    for level in _CENTRAL:
        entries["5%, 50% and 95% quantiles under the model"] = ax.axhline(
            level, color=style.GREY, linestyle=":", linewidth=0.9
        )
    ax.set_ylabel("residual")
    style.log_axis(ax.yaxis)
    return entries


def _thinned(chosen: Array) -> Array:
    shown = np.flatnonzero(chosen)
    return shown[:: 1 + len(shown) // _MOST_POINTS]
