"""What a fit says about life and reliability, in plain words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data import LifeData
from ...model.layout import Layout
from ...model.regression import wording
from ...quantities.of_a_life import Quantile, Reliability
from ...quantities.of_group import OfGroup
from ...quantities.of_repairs import MTBF, ExpectedFailures
from ...quantities.resolve import Of, parse_quantity, without_labels
from ...results import Fit

_MOST_GROUPS = 8
_SHARE = 0.1  # that has failed at the B10 life


class Value(NamedTuple):
    name: str
    centre: float  # the estimate, or the posterior median
    lower: float
    upper: float


class Limits(NamedTuple):
    """How the report's limits are computed."""

    prob: float
    interval: str
    replications: int | None  # only for simulated limits, which only a `PointFit` has
    seed: int | None


def values(fit: Fit, of: Of, how: Limits) -> list[Value]:
    estimands = without_labels(fit.asked(of))
    simulated = {} if how.replications is None else {"replications": how.replications}
    lower, centre, upper = fit.limits(estimands, how.prob, how.interval, how.seed, **simulated).tolist()
    return list(map(Value, [estimand.name for estimand in estimands], centre, lower, upper))


def lives(fit: Fit, of: Of, how: Limits) -> Iterator[str]:
    """Each group's two main figures, at any conditions that `of` names.

    They are the B10 life and a reliability; or, for repaired systems, the expected repairs and the MTBF.
    """
    data, layout, at = fit.data, fit.problem.layout, _conditions_in(of, fit.problem.layout)
    groups = layout.groups[:_MOST_GROUPS] if layout.n_groups > 1 else [None]
    last, is_repaired = data.last_seen[data.count > 0].max(), layout.lifetime.repair is not None
    time = last if is_repaired else typical_time(data)
    if not fit.problem.has_data:  # as for a system
        time = float(f"{min(last, fit.distribution().ppf(_SHARE)):.2g}")
    quantities = (ExpectedFailures(time), MTBF(time)) if is_repaired else (Quantile(_SHARE), Reliability(time))
    asked = [replace(quantity, group=group, at=at) for group in groups for quantity in quantities]
    found, limits = values(fit, asked, how), f"{how.prob * 100:g}% limits"
    unit = f" {data.time_unit}" if data.time_unit else ""
    for group, first, second in zip(groups, found[::2], found[1::2], strict=True):
        if is_repaired:
            sentences = _of_repairs(first, second, time, unit, limits)
        else:
            sentences = f"{_of_b10(first, last, unit, limits)} {_of_reliability(second, time, unit, limits)}"
        label = f"{group or ''}{wording.title(layout.design, at)}".strip()
        yield f"{label[:1].upper() + label[1:] if group is None else label}{': ' if label else ''}{sentences}"
    if layout.n_groups > _MOST_GROUPS:
        yield f"These are the first {_MOST_GROUPS} of {layout.n_groups} groups."
    if at is None and layout.design and layout.design.covariates:
        yield "The covariates' mean may be no condition that was run. For use conditions, give of= a quantity with at=."


def _of_b10(life: Value, last: float, unit: str, limits: str) -> str:
    if life.lower == np.inf:
        return "Fewer than 10% of units ever fail, so there is no B10 life."
    if life.centre == np.inf:
        return (
            "Fewer than 10% of units are expected ever to fail, "
            f"but the B10 life could be as short as {rounded(life.lower)}{unit} ({limits})."
        )
    sentence = f"10% of units fail by {rounded(life.centre)}{unit}, the B10 life ({limits} {_ends(life)})."
    return sentence + (" That is past the last time seen, so it rests on the model." if life.centre > last else "")


def _of_reliability(chance: Value, time: float, unit: str, limits: str) -> str:
    ends = f"{percent(chance.lower)} to {percent(chance.upper)}"
    return f"The reliability at {rounded(time)}{unit} is {percent(chance.centre)} ({limits} {ends})."


def _of_repairs(repairs: Value, mtbf: Value, age: float, unit: str, limits: str) -> str:
    return (
        f"A system is expected to need {rounded(repairs.centre)} repairs by the age of {rounded(age, 4)}{unit}, the "
        f"greatest in the log ({limits} {_ends(repairs)}). At that age its mean time between failures is "
        f"{rounded(mtbf.centre)}{unit} ({limits} {_ends(mtbf)})."
    )


def _ends(value: Value) -> str:
    return f"{rounded(value.lower)} to {rounded(value.upper)}"


def _conditions_in(of: Of, layout: Layout) -> Any:
    """The `at` conditions of the first quantity in `of` that has any; otherwise None."""
    if isinstance(of, str):
        return _conditions_in(parse_quantity(of, layout), layout) if "(" in of.partition("[")[0] else None
    if isinstance(of, Mapping | list | tuple):
        found = (_conditions_in(asked, layout) for asked in (of.values() if isinstance(of, Mapping) else of))
        return next((at for at in found if at is not None), None)
    return of.at if isinstance(of, OfGroup) and not isinstance(of.at, pd.DataFrame) else None


def asked_for(fit: Fit, of: Of, how: Limits) -> Iterator[str]:
    for name, centre, lower, upper in values(fit, of, how):
        yield f"{name} is {rounded(centre, 4)} ({how.prob * 100:g}% limits {rounded(lower, 4)} to {rounded(upper, 4)})."


def typical_time(data: LifeData) -> float:
    """The median time on record, rounded down to two digits so that it stays within the data."""
    times = np.where(np.isfinite(data.upper), data.upper, data.lower)
    if not (kept := (times > 0) & (data.count > 0) & ~data.is_continued).any():
        return 1.0
    median = np.quantile(times[kept], 0.5, weights=data.count[kept], method="inverted_cdf")
    step = 10 ** (np.floor(np.log10(median)) - 1)
    return float(f"{np.floor(median / step + 1e-9) * step:.2g}")


def rounded(value: float, digits: int = 3) -> str:
    if not np.isfinite(value):
        return "unknown" if np.isnan(value) else "infinity" if value > 0 else "minus infinity"
    value = float(f"{value:.{digits}g}")
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 and value.is_integer() else f"{value:g}"


def percent(chance: float) -> str:
    """A percentage with two digits of its distance from 0% or 100%, so that 99.96% does not read as 100%."""
    if np.isnan(chance):
        return "unknown"
    distance = max(100 * min(chance, 1 - chance), 1e-6)
    decimals = max(1, 1 - int(np.floor(np.log10(distance)))) if 0 < chance < 1 else 0
    return f"{100 * chance:.{decimals}f}%"
