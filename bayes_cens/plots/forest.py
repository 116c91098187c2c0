"""A forest plot: estimates and their limits, one above another."""

from __future__ import annotations

import re

import numpy as np
from matplotlib.figure import Figure

from .._util.arguments import Seed, probability
from ..errors import InputError
from ..lifetimes import POSITIVE
from ..lifetimes.keys import COEFFICIENT
from ..quantities.hazard_ratios import RATIOS, ratio_estimands
from ..quantities.resolve import Of
from ..results import Fit
from . import style
from .wording import limits_in_words, model_in_words

_MOST_ROWS = 50
_MARGIN = 0.08  # of the axis, on each side


@style.figure_maker
def forest(fit: Fit, of: Of = None, prob: float = 0.95, *, interval: str | None = None, seed: Seed = None) -> Figure:
    """A row for each quantity, with its estimate and limits. Ratios have a log axis, and a line at 1.

    An arrow marks a limit that is 0 or infinite.

    Parameters
    ----------
    fit
        Any fit.
    of
        What to draw, such as a list of `bc.HazardRatio`, or a dict of them by label. By default, the ratio for each
        term of a formula for the hazard or the odds; or else the regression coefficients.
    prob
        The level of the equal-tailed limits.
    interval
        For a fit that uses no prior, the kind of limits, as in `intervals`. By default, the profile likelihood's.
    seed
        The seed for bootstrap limits.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> model = bc.Model("weibull", formula={"hazard": "treatment + cell_type"})
    >>> figure = bc.plots.forest(bc.fit_mle(model, bc.load_dataset("veterans")))
    """
    style.require(fit, Fit, "fit_mle or fit_bayes")
    layout, prob = fit.problem.layout, probability("prob", prob)
    if of is None and COEFFICIENT not in layout.vectors:
        raise InputError("This model has no regression coefficients. Say what to draw, as in of=bc.Quantile(0.1).")
    asked = fit.asked((ratio_estimands(layout) or COEFFICIENT) if of is None else of)
    estimands, note = style.first_few(asked, "quantities", "of", _MOST_ROWS)
    limits = fit.limits(estimands, prob, fit.kind_of_limits(interval), seed)
    are_ratios = all(estimand.is_ratio for estimand in estimands)
    what, labels = _labelled([estimand.name for estimand in estimands], "ratio" if are_ratios else "estimate")
    title = f"{what.capitalize()}s ({model_in_words(fit)}): {fit.centre} and {limits_in_words(fit, prob)}{note}"
    figure, (ax,) = style.panels(1, title, (7.2, 0.7 + 0.34 * len(estimands)))

    on_log = all(estimand.support == POSITIVE for estimand in estimands)
    no_effect = [1.0] if are_ratios else [0.0] if all(estimand.support.lower < 0 for estimand in estimands) else []
    to_axis, from_axis = (np.log, np.exp) if on_log else (np.positive, np.positive)
    shown = to_axis(np.append(limits, no_effect))
    shown = shown[np.isfinite(shown)] if np.isfinite(shown).any() else np.zeros(1)
    margin = _MARGIN * (np.ptp(shown) or 1)
    left, right = from_axis([shown.min() - margin, shown.max() + margin])
    lower, centre, upper = np.clip(limits, left, right)
    rows, colour = np.arange(len(estimands)), style.COLOURS[0]
    for value in no_effect:
        ax.axvline(value, color=style.GREY, linewidth=0.8, linestyle="--")
    ax.hlines(rows, lower, upper, color=colour)
    ax.plot(centre, rows, "s", color=colour, markersize=5)
    for is_open, end, marker in ((lower == left, left, "<"), (upper == right, right, ">")):
        for row in rows[is_open]:
            ax.plot(end, row, marker, color=colour, clip_on=False)
    ax.set(xlim=(left, right), ylim=(len(rows) - 0.5, -0.5), xlabel=what)
    ax.set_yticks(rows, [style.text(label, 44) for label in labels])
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    for row, (low, middle, high) in enumerate(limits.T):
        numbers = f"{middle:#.3g} ({low:#.3g} to {high:#.3g})".replace(". ", " ").replace(".)", ")")
        ax.annotate(numbers, (1.03, row), xycoords=("axes fraction", "data"), va="center")
    if on_log:
        style.log_axis(ax.xaxis)
    return figure


def _labelled(names: list[str], otherwise: str) -> tuple[str, list[str]]:
    """The axis label and the rows' labels. A prefix that all the names share, such as "coef[", names the axis."""
    names = [re.sub(r"\[T\.(.*?)\]", r" = \1", name) for name in names]  # a category's level
    for key in (*RATIOS, COEFFICIENT):
        if all(name.startswith((f"{key}[", f"{key}(")) and name.endswith(("]", ")")) for name in names):
            what = "coefficient" if key == COEFFICIENT else key.replace("_", " ")
            return what, [name[len(key) + 1 : -1] for name in names]
    return otherwise, names
