"""Each failure mode's fitted cumulative incidence, drawn over the nonparametric estimate."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..._util.arguments import probability
from ...checks.nonparametric.incidence import incidence_steps
from ...errors import InputError
from ...quantities.by_cause import Incidence
from ...results import Fit
from .. import style
from ..wording import time_in_words
from .looks import thin_key
from .series import Conditions, caption, corners, curves_of, last_time, share_on_record

_N_TIMES = 30


@style.figure_maker
def incidence(
    fit: Fit, prob: float = 0.95, *, group: Any = None, at: Conditions = None, until: float | None = None
) -> Figure:
    """The cumulative incidence of each cause of failure, over the Aalen-Johansen estimate. Each group has a panel.

    Parameters
    ----------
    fit
        A fit or a posterior with competing modes.
    prob
        The level of the pointwise band.
    group
        A group's label, or a list of them. By default, the first seven.
    at
        The conditions to draw, as for `survival`.
    until
        The last time to draw, as for `survival`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> modes = {"early.shape": 0.8, "early.scale": 900, "wear.shape": 3, "wear.scale": 400}
    >>> data = bc.simulate(bc.Competing("weibull"), modes, "TypeI(500)", 80, seed=1)
    >>> fit = bc.fit_mle(bc.Model(bc.Competing("weibull"), fixed={"early.shape": 0.8, "wear.shape": 3}), data)
    >>> figure = bc.plots.incidence(fit)
    """
    (found, note, _), prob = curves_of(fit, group, at).warned(), probability("prob", prob)
    if not (modes := fit.model.family.modes):
        raise InputError("incidence needs a fit with competing modes, such as bc.Competing('weibull').")
    shown, left_out = style.first_few(found, "conditions", "at")
    found, note = list(shown), note + left_out
    size = (6.4, 3.4) if len(found) == 1 else (4.2, 3.0)
    figure, axes = style.panels(len(found), caption(fit, "Cumulative incidence", prob, note), size, 2, sharey=True)
    last, entries = last_time(found, until), {}
    times = last * np.linspace(0.02, 1, _N_TIMES) ** 1.3
    for series, ax in zip(found, axes, strict=True):
        for k, mode in enumerate(modes):
            entries[mode] = style.banded(ax, times, series.band(Incidence(times, mode), prob), **style.line(k))
        if series.rows.has_causes:
            steps, by_mode, method = incidence_steps(series.rows)
            for k, failed in enumerate(by_mode * share_on_record(series, steps)):
                time, level = corners(steps._replace(survival=1 - failed), series.rows.lower.max())
                ax.plot(time, 1 - level, color=style.line(k)["color"], linewidth=0.9)
            entries[method] = thin_key(style.line(k)["color"] for k in range(len(modes)))
        ax.set(
            xlabel=style.in_unit(time_in_words([fit]), fit.data.time_unit),
            ylabel="fraction failed from the cause",
            xlim=(0, last * 1.01),
        )
        ax.set_title(style.text(series.label) if len(found) > 1 else "")
    axes[0].set_ylim(bottom=0)
    style.legend(figure, [(handle, label) for label, handle in entries.items()])
    return figure
