"""Quantiles of life against each stress."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from ..._util.arguments import Array, choice, probability
from ...errors import InputError
from ...model.life import Life
from ...model.regression.design import Design
from ...model.regression.parsing.expressions import Call, Column, Constant, walk
from ...model.regression.parsing.formula import parse_formula
from ...model.regression.parsing.stresses import UNIT_NAMES, in_kelvin
from ...model.regression.wording import extrapolation
from ...quantities.of_a_life import Quantile
from ...quantities.subjects import Subject
from ...results import Fit
from .. import style
from ..events import chosen_groups
from .moving import moved
from .series import caption, rows_of, share_failed

# The functions of a formula that straighten a stress, each with the place of that stress among its arguments.
_RECIPROCAL = {("arrhenius", 0), ("eyring", 0), ("peck", 0)}
_LOGARITHMIC = {("inverse_power", 0), ("coffin_manson", 0), ("peck", 1), ("log", 0), ("log2", 0), ("log10", 0)}
_MOST_STRESSES, _MOST_GROUPS = 4, 6


@style.figure_maker
def life_stress(
    fit: Fit,
    at: Mapping[str, Any],
    prob: float = 0.95,
    *,
    covariate: str | None = None,
    group: Any = None,
    p: float | Sequence[float] | None = (0.1, 0.5, 0.9),
) -> Figure:
    """Quantiles of life against each numeric covariate, from the conditions tested to those of use.

    Each stress has a panel, on the scale that makes its relation straight: reciprocal absolute temperature for
    Arrhenius, and logarithmic for a power law. The other covariates are held at their use values, and each unit's time
    is converted to those values as in `use_level`.

    Parameters
    ----------
    fit
        A fit or a posterior of a model with a formula.
    at
        A dict of the use conditions.
    prob
        The level of the pointwise bands.
    covariate
        The one covariate to draw. By default, the first four.
    group
        A group's label, or a list of them. By default, the first six.
    p
        The fraction failed at each quantile to draw. With None, a test in which under 10% of the units failed gets
        the two powers of ten below its fraction failed, and any other test gets the default.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> import pandas as pd
    >>> model = bc.Model("weibull", formula="arrhenius(temp) + inverse_power(volts)")
    >>> units = pd.DataFrame({"temp": [80, 80, 100, 120, 120], "volts": [20, 40, 30, 20, 40], "count": 12})
    >>> truth = {"shape": 2, "scale": 400, "coef[arrhenius(temp)]": 0.7, "coef[inverse_power(volts)]": 2}
    >>> data = bc.simulate(model, truth, "TypeI(1500)", units, seed=1)
    >>> figure = bc.plots.life_stress(bc.fit_mle(model, data), at={"temp": 60, "volts": 12})
    """
    style.require(fit, Fit, "fit_mle or fit_bayes")
    layout, data, design = fit.problem.layout, fit.data, fit.problem.layout.design
    layout.conditions(at)
    if design is None or not (numeric := _numeric_covariates(design)):
        raise InputError("life_stress needs a model with a numeric covariate, as in formula='arrhenius(temp)'.")
    if not isinstance(at, Mapping) or design.split(at)[1] is not None:
        raise InputError("life_stress takes constant use conditions. For a stress profile, use plots.survival.")
    names = numeric if covariate is None else [choice("covariate", covariate, numeric)]
    stresses, left_out = style.first_few(names, "covariates", "covariate", _MOST_STRESSES)
    groups, note = chosen_groups(data, group, _MOST_GROUPS)
    shares = _shares_near_the_data(fit) if p is None else np.atleast_1d(p).tolist()
    fit.warned([extrapolation(design, at)])
    title = caption(fit, f"Life against {stresses[0] if len(stresses) == 1 else 'each stress'}", prob, left_out + note)
    panels = [(k, name) for k in groups for name in stresses]
    figure, axes = style.panels(len(panels), title, (4.2, 3.4) if len(panels) > 1 else (6.4, 3.6), 2)
    entries: dict[str, Any] = {}
    for (k, name), ax in zip(panels, axes, strict=True):
        entries |= _draw(ax, fit, design, at, name, k, shares, probability("prob", prob))
        held = [f"{other}={at[other]}" for other in design.covariates if other != name]
        words = [*data.groups[k : k + 1], *([f"times converted to {', '.join(held)}"] if held else [])]
        ax.set(ylabel=style.in_unit("life", data.time_unit), title=style.text(", ".join(words), 45))
    style.legend(figure, [(handle, label) for label, handle in entries.items()])
    return figure


def _numeric_covariates(design: Design) -> list[str]:
    table = design.tested.points.table
    categories = {name for block in design.blocks for name in parse_formula(block.terms.formula).categories}
    numeric = [name for name in design.covariates if table is not None and table[name].dtype.kind in "fiu"]
    return [name for name in numeric if name not in categories]


def _shares_near_the_data(fit: Fit) -> list[float]:
    if not 0 < (share := share_failed(fit)) < 0.1:
        return [0.1, 0.5, 0.9]
    highest = 10.0 ** np.floor(np.log10(share))
    return [highest / 10, highest]


def _draw(
    ax: Any, fit: Fit, design: Design, at: Mapping[str, Any], name: str, group: int, shares: list[float], prob: float
) -> dict[str, Any]:
    """Draw one group's panel for one stress, and return the legend's entries."""
    layout, table, entries = fit.problem.layout, design.tested.points.table, {}
    assert table is not None
    stress = table[name].to_numpy(float)[
        design.tested.points.weight > 0 if design.tested.profiles else fit.problem.sources
    ]
    grid = np.linspace(min(stress.min(), at[name]), max(stress.max(), at[name]), 25)
    for j, share in enumerate(shares):
        label = layout.groups[group] if layout.groups else None
        along_the_axis = Quantile(share, group=label, at=pd.DataFrame({**at, name: grid})).estimands(layout)
        band = fit.band(along_the_axis, prob)
        entries[f"{100 * share:g}% failed"] = style.banded(ax, grid, band, linewidth=1.5, **style.line(j))
    if not design.tested.profiles:  # under a profile, a failure time belongs to no single stress
        entries |= _draw_units(ax, fit, design, at, name, stress, group)
    lives = np.concatenate([line.get_ydata() for line in ax.lines])
    if len(lives := lives[(lives > 0) & (lives < np.inf)]):  # a wide band does not stretch the axis
        ax.set_ylim(lives.min() / 2, lives.max() * 2)
    style.log_axis(ax.yaxis)
    entries["use conditions"] = ax.axvline(at[name], color=style.GREY, linestyle=":")
    scale = _set_scale(ax, design, name)
    ax.set_xlabel(style.text(name) + (f" ({scale})" if scale else ""))
    return entries


def _draw_units(
    ax: Any, fit: Fit, design: Design, at: Mapping[str, Any], name: str, stress: Array, group: int
) -> dict[str, Any]:
    """Mark each unit at its own value of one stress, moved to the use values of the other covariates."""
    rows, entries = rows_of(fit), {}
    rows, stress = rows.take(in_group := rows.group == group), stress[in_group]
    if len(design.covariates) > 1:
        x = design.at_rows(pd.DataFrame({**at, name: stress}))
        rows = moved(fit, rows, Subject(Life.at_design_rows(fit.problem.layout, x), rows.group))
    time = rows.typical_times
    for label, chosen, marker in (("failure", rows.failed, "x"), ("still working", ~rows.failed & rows.is_last, "^")):
        if len(marks := np.unique(np.column_stack([stress, time])[chosen & (time > 0)], axis=0)):
            (entries[label],) = ax.plot(*marks.T, marker, color="black", markersize=4, fillstyle="none")
    return entries


def _set_scale(ax: Any, design: Design, name: str) -> str:
    """Put a stress on the scale of its term, with ticks in the stress's own unit. Return that scale in words."""
    factors = [factor for block in design.blocks for factor in parse_formula(block.terms.formula).factors.values()]
    for call in (part for factor in factors for part in walk(factor) if isinstance(part, Call)):
        if Column(name) not in call.arguments:
            continue
        if (use := (call.function, call.arguments.index(Column(name)))) in _LOGARITHMIC:
            style.log_axis(ax.xaxis)
            return "log scale"
        if use in _RECIPROCAL:
            _reciprocal_axis(ax, _temperature_unit(design, call, name))
            return "Arrhenius scale"
    return ""


def _reciprocal_axis(ax: Any, unit: str) -> None:
    """Space the x axis by the reciprocal of absolute temperature, with the hottest on the right."""
    zero = 1 - in_kelvin(1.0, unit) / (in_kelvin(2.0, unit) - in_kelvin(1.0, unit))  # absolute zero, in this unit
    ax.set_xscale("function", functions=(lambda t: -1 / (t - zero), lambda place: zero - 1 / place))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))


def _temperature_unit(design: Design, call: Call, name: str) -> str:
    """The unit that the formula states, or else the one in which the column was read."""
    given = [*call.arguments, *dict(call.keywords).values()]
    stated = [str(each.value) for each in given if isinstance(each, Constant) and each.value in UNIT_NAMES]
    read = [unit for unit, word in UNIT_NAMES.items() if word == design.temperatures.get(name)]
    return [*stated, *read, "C"][0]
