"""Plan a constant-stress or step-stress accelerated test."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._util.arguments import Array, Seed, number, probability, whole
from ..._util.display import figure
from ..._util.former import formerly
from ..._util.progress import clocked
from ...data.stress import Steps
from ...errors import InputError, listed, warn
from ...lifetimes.keys import COEFFICIENT
from ...model.model import ModelLike
from ...schemes import TypeI
from ...simulation.cohorts import Cohorts
from ..trial import FEW_FAILURES, Trial, too_few
from ..values import DRAWS, Fit, check_draws_apply
from .constant import Levels
from .result import StressPlan
from .setting import Setting, at_levels, in_steps, level_of
from .stepped import Changes

_MIDDLE = 0.2  # Meeker's fraction for the middle level of a compromise plan
_POINTS_ON_A_CURVE = 41
_MOST_LEVELS = 8


class _Found(NamedTuple):
    table: pd.DataFrame
    information: Array  # (draws, k, k)
    units: pd.DataFrame | int
    stress: Steps | None
    references: dict[str, float]
    trade_off: pd.Series


@formerly(n="units")
@clocked("Planning")
def optimal_stress_plan(
    model: ModelLike | Fit,
    params: Any = None,
    *,
    units: int,
    duration: float,
    use: float | Mapping[str, float],
    highest: float | Mapping[str, float] | None = None,
    lowest: float | Mapping[str, float] | None = None,
    steps: Sequence[float] | None = None,
    p: float = 0.1,
    compromise: bool | float = False,
    levels: int | None = None,
    compare: Any = None,
    draws: int | None = None,
    group: Any = None,
    seed: Seed = 0,
) -> StressPlan:
    """Plan an accelerated test that minimises the variance of the log of the `p` quantile at the `use` stress.

    Give `highest` to choose the levels of a constant-stress test and the units at each. Give `steps` to choose the
    times at which a step-stress test changes its stress. Failure times are exact, and the test ends at `duration`.

    Parameters
    ----------
    model
        A `Model` whose formulas name one stress; or an earlier fit or posterior of one, which gives the planning
        values too.
    params
        A dict of planning values or priors, with the lifetime's parameters as they are at the use level; or an
        earlier fit or posterior. By default, the model's priors.
    units
        The number of units to test.
    duration
        When the test ends.
    use
        The level of stress in use: a number, or a dict by the stress's name.
    highest
        The most severe level that a constant-stress test may use.
    lowest
        The mildest level that it may use; by default, the use level.
    steps
        The levels of a step-stress test, in order: from 2 to 8 of them.
    p
        The fraction failed at the quantile to estimate. The default is for the B10 life.
    compromise
        Whether to add a middle level, which can show that the life-stress relation is wrong. It gets a fifth of the
        units or of the duration, or the fraction that you give.
    levels
        How many levels a constant-stress test has. By default, as few as the formulas need, which is best unless
        modes compete.
    compare
        Your own plan: a dict of units by level, or a list of change times.
    draws
        If the planning values are priors or a posterior: how many draws of them to average over; 50 by default.
    group
        The group to plan for, if the earlier fit has several.
    seed
        The seed for the draws from priors.

    Returns
    -------
    StressPlan
        The levels with their units or times, and the precision to expect.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> model, guess = bc.Model("weibull", formula="arrhenius(temp)"), {"shape": 2, "scale": 5000, "coef": 0.7}
    >>> plan = bc.optimal_stress_plan(model, guess, units=100, duration=200, use=50, highest=120)
    >>> plan.units.round().values.tolist()  # each temperature, and its units
    [[91.0, 72.0], [120.0, 28.0]]
    """
    if (highest is None) == (steps is None):
        raise InputError("Give highest= for a constant-stress test, or steps= for a step-stress one.")
    if steps is not None and (lowest is not None or levels is not None):
        raise InputError("steps= gives the levels, so leave lowest= and levels= out.")
    middle = None if compromise is False else _MIDDLE if compromise is True else probability("compromise", compromise)
    stepped = None if steps is None else _steps(steps)
    farthest = highest if stepped is None else stepped[0] if stepped[-1] == use else stepped[-1]
    units, n_draws = whole("units", units, 1), DRAWS if draws is None else draws
    setting = Setting.of(model, params, use, farthest, p, duration, units, n_draws, group, seed)
    check_draws_apply(draws, len(setting.values.theta))
    if stepped is None:
        found = _constant(_range(setting, lowest, highest, levels, middle), compare)
    else:
        found = _stepped(_changes(setting, stepped, middle), compare)
    plan = _planned(setting, found)
    for message in plan.warnings:
        warn(message)
    return plan


def _steps(steps: Any) -> Array:
    if np.ndim(steps) != 1 or not 2 <= len(steps) <= _MOST_LEVELS:
        raise InputError(f"steps= must list from 2 to {_MOST_LEVELS} levels of stress, as in [80, 120]; got {steps!r}.")
    levels = np.array([number("A level in steps=", level) for level in steps])
    if not np.diff(levels).all():
        raise InputError(f"Each level in steps= must differ from the one before it; got {listed(map(figure, levels))}.")
    return levels


def _range(setting: Setting, lowest: Any, highest: Any, levels: int | None, middle: float | None) -> Levels:
    highest = level_of("highest", highest, setting.name)
    lowest = setting.use if lowest is None else level_of("lowest", lowest, setting.name)
    if not 0 <= (lowest - setting.use) / (highest - setting.use) < 1:
        raise InputError(f"lowest= must lie between the use level, {setting.use:g}, and highest=, {highest:g}.")
    least = setting.least_levels + bool(middle)
    if (levels := least if levels is None else whole("levels", levels, 1, _MOST_LEVELS)) < least:
        raise InputError(
            f"This {'compromise plan' if middle else 'formula'} needs at least {least} levels. Raise levels=."
        )
    return Levels(setting, lowest, highest, levels - bool(middle), middle)


def _changes(setting: Setting, levels: Array, middle: float | None) -> Changes:
    if len(set(levels)) < (least := setting.least_levels + bool(middle)):
        raise InputError(f"This {'compromise plan' if middle else 'formula'} needs at least {least} levels in steps=.")
    if middle and middle * (len(levels) - 2) > 1 - 1e-3:
        raise InputError(
            f"The middle steps would fill the whole test if each lasted a fraction {middle:g} of it. Give compromise= "
            f"below {1 / (len(levels) - 2):.3g}."
        )
    return Changes(setting, levels, middle)


def _constant(plans: Levels, compare: Any) -> _Found:
    setting, references = plans.setting, {}
    if compare is not None:
        if (
            not isinstance(compare, Mapping)
            or sum(whole("units in compare=", k, 1) for k in compare.values()) != setting.units
        ):
            raise InputError(
                f"compare= must be a dict of units by level, which add to {setting.units}; got {compare!r}."
            )
        yours = np.array([[number("A level in compare=", level), units] for level, units in compare.items()])
        references["yours"] = plans.variance(*yours.T)[0]
    levels, units = plans.best()
    if plans.middle:
        references["optimal"] = plans.variance(*replace(plans, middle=None).best())[0]
    size = setting.least_levels + 1
    references["even"] = plans.variance(plans.evenly_spaced(levels[0], size), np.full(size, setting.units / size))[0]
    failing = plans.per_unit(levels).failing[..., 0].mean(axis=0)
    table = pd.DataFrame({setting.name: levels, "units": units, "chance": failing, "failures": units * failing})
    mildest = np.linspace(plans.lowest, levels[1], _POINTS_ON_A_CURVE)[:-1]
    moved = np.column_stack([mildest, np.tile(levels[1:], (len(mildest), 1))])
    trade_off = pd.Series(plans.variance(moved, units), pd.Index(mildest, name=f"lowest {setting.name}"))
    conditions = pd.DataFrame({setting.name: levels, "count": units})
    return _Found(table, plans.information(levels[None], units)[:, 0], conditions, None, references, trade_off)


def _stepped(asked: Changes, compare: Any) -> _Found:
    setting, n_steps = asked.setting, len(asked.levels)
    references = {}
    if compare is not None:
        yours = np.array(Steps(compare, level=list(range(n_steps))).starts[1:])
        if yours[-1] >= setting.duration:
            raise InputError(f"The change times in compare= must come before the duration, {setting.duration:g}.")
        references["yours"] = asked.variance(yours)[0]
    if asked.middle:
        references["optimal"] = Changes.variance(*replace(asked, middle=None).best())[0]
    references["even"] = asked.variance(setting.duration * np.arange(1, n_steps) / n_steps)[0]
    plans, times = asked.best()
    information, failing = plans.per_unit(times[None])
    ends, failing = np.append(times, setting.duration), failing[:, 0].mean(axis=0)
    columns = {setting.name: plans.levels, "start": np.append(0, times), "end": ends, "chance": failing}
    first = np.linspace(0, ends[1], _POINTS_ON_A_CURVE)[1:-1]
    moved = np.column_stack([first, np.tile(times[1:], (len(first), 1))])
    trade_off = pd.Series(plans.variance(moved), pd.Index(first, name="first change"))
    table = pd.DataFrame(columns | {"failures": setting.units * failing})
    return _Found(table, setting.units * information[:, 0], setting.units, plans.profile(times), references, trade_off)


def _planned(setting: Setting, found: _Found) -> StressPlan:
    value, table = float(setting.variance(found.information[:, None])[0]), found.table
    if not np.isfinite(value):
        raise InputError(
            f"No plan can estimate the quantile at {setting.values.source}: too few units would fail by time "
            f"{setting.duration:g}, or the priors are too vague. Allow a longer test (duration=) or a higher stress."
        )
    values = pd.Series(found.references, dtype=float)
    references = pd.DataFrame({"value": values, "efficiency": value / values})
    layout = setting.layout_on(in_steps(found.stress) if found.stress else at_levels(setting.name, table[setting.name]))
    unmoved = [layout.names[i] for i, (j, _) in enumerate(layout.owners) if not layout.is_moved(j)]
    of = [setting.quantity, *unmoved, *([COEFFICIENT] if COEFFICIENT in layout.vectors else [])]
    cohorts, scheme = Cohorts.of(found.units, layout.model, found.stress), TypeI(setting.duration)
    trial = Trial(replace(setting.values, layout=layout), cohorts, scheme, found.information, of)
    cautions = too_few(table.failures.sum()) or _too_few_at_a_level(setting, table)
    size = f"{setting.units:,} units until time {figure(setting.duration)}"
    return StressPlan(
        table,
        value,
        float(np.exp(np.median(setting.target[0]))),
        found.units,
        found.stress,
        scheme,
        references,
        found.trade_off,
        f"variance of the log {setting.p:g} quantile at {setting.name} = {setting.use:g}",
        f"{layout.lifetime.name} at {setting.values.source}: {size}",
        cautions,
        _trial=trial,
    )


def _too_few_at_a_level(setting: Setting, table: pd.DataFrame) -> tuple[str, ...]:
    """A warning if too few failures are expected at any of the `least_levels` levels that have the most."""
    by_level = table.groupby(setting.name).failures.sum().nlargest(setting.least_levels)
    if by_level.min() < FEW_FAILURES and by_level.idxmax() == setting.use:
        return (
            "Enough units fail at the use level itself, so the other levels add almost no information. Test all "
            f"{setting.units:,} units at the use level.",
        )
    return too_few(by_level.min(), f" at {setting.name} = {figure(float(by_level.idxmin()))}")
