"""Other results that a report can hold. Each gets a sentence on the first page, and a section with its figure."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._util.digits import exactly, percent, rounded, with_unit
from ..._util.display import Card, plural
from ...checks.family_choice import FamilyChoice
from ...checks.sensitivity.sweep import BASELINE, Sensitivity
from ...checks.sensitivity.tipping import TippingPoint
from ...decisions.replacement_result import Replacement
from ...errors import InputError, listed
from ...prediction.request import TOTAL
from ..assessment import sensitivity
from ..forecast import forecast
from ..life.paper import families
from ..replacement import replacement
from ..tipping import tipping_point
from ..wording import model_in_words
from .comparison import clearly_worse, scores
from .findings import Findings, Influence, Section
from .words import capitalised, spoken, words_for

type Adder = Callable[[Findings], Section]  # adds a result's findings, and returns its section


def adders(include: Any) -> list[Adder]:
    """One for each result in `include`, which is a result, a list of them, or a dict of them by heading."""
    if isinstance(include, Mapping):
        return [partial(_headed, str(heading), _adder(result)) for heading, result in include.items()]
    return list(map(_adder, include if isinstance(include, list | tuple) else [] if include is None else [include]))


def _headed(heading: str, add: Adder, found: Findings) -> Section:
    section = add(found)
    found.further[-1] = f"{heading}: {found.further[-1]}"
    return heading, section[1]


def _adder(result: Any) -> Adder:
    by_type: dict[type, Callable[[Any, Findings], Section]] = {
        Sensitivity: _sweep,
        TippingPoint: _tipping_point,
        FamilyChoice: _family_choice,
        Replacement: _replacement,
    }
    if type(result) in by_type:
        return partial(by_type[type(result)], result)
    if isinstance(result, pd.DataFrame) and len(result):
        if "horizon" in result.index.names and "cumulative" in result.attrs and "observed" not in result:
            return partial(_forecast, result)
        if {"elpd_diff", "se_diff", "note"} <= set(result.columns):
            return partial(_comparison, result)
    raise InputError(
        "include= takes the results of forecast, prior_sensitivity, tipping_point, choose_family, compare_models and "
        f"optimal_replacement, as they were returned. This {type(result).__name__} is none of them."
    )


def _forecast(table: pd.DataFrame, found: Findings) -> Section:
    totals = table.xs(TOTAL, level=0) if table.index.nlevels > 1 and TOTAL in table.index.levels[0] else table
    last, horizon = totals.iloc[-1], totals.index.get_level_values("horizon")[-1]
    is_cumulative, limits = table.attrs["cumulative"], f"{table.attrs['prob'] * 100:g}% prediction limits"
    if "time" in table:  # its rows are named by dates
        when = f"{'by' if is_cumulative else 'in the period to'} {str(horizon).removesuffix(' 00:00:00')}"
    elif np.isinf(horizon):
        when = "in total" if is_cumulative else "after the last period"
    else:
        span = with_unit(exactly(horizon), table.attrs.get("time_unit") or "units of time")
        when = f"in the next {span}" if is_cumulative else f"in the period that ends {span} from now"
    sentence = (
        f"The forecast is {rounded(last['mean'])} failures {when} ({limits} {last.lower:,.0f} to {last.upper:,.0f})."
    )
    if "cost_mean" in table:
        ends = f"{rounded(last.cost_lower)} to {rounded(last.cost_upper)}"
        sentence += f" Their expected cost is {rounded(last.cost_mean)} ({limits} {ends})."
    if "stock" in table:
        sentence += f" A stock of {last.stock:,.0f} spares is enough with {table.attrs['prob'] * 100:g}% probability."
    is_one_of_several = totals.index.droplevel("horizon").nunique() > 1 if totals.index.nlevels > 1 else False
    found.further.append("The forecast is given in its own section." if is_one_of_several else sentence)
    found.cautions += table.attrs.get("warnings", ())
    counted = "from now on" if is_cumulative else "in each period"
    card = Card([f"Failures {counted}, with {limits} from {table.attrs['how']}", table, *table.attrs.get("notes", ())])
    return "Forecast", [lambda: card, partial(forecast, table)]


def _sweep(sweep: Sensitivity, found: Findings) -> Section:
    table, extent = sweep.table, sweep.verdict.partition(":")[0]
    influence = (
        Influence.HARDLY if "hardly" in extent else Influence.SOMEWHAT if "somewhat" in extent else Influence.MUCH
    )
    size = {Influence.HARDLY: "little", Influence.SOMEWHAT: "noticeably", Influence.MUCH: "greatly"}[influence]
    found.influences.append((influence, f"the other priors that were tried change the results {size}"))
    found.cautions += sweep.warnings
    name = table.quantity[table[["shift", "limit_shift"]].abs().max(axis=1).idxmax()]
    words, medians = words_for(name, *sweep.unit_of(name)), table["median"][table.quantity == name]
    others = plural(table.prior[table.prior != BASELINE].nunique(), "other prior")
    found.further.append(
        f"Under the original prior and {others}, the estimate of {words.phrase} ranges from "
        f"{words.number(medians.min(), medians.max())} to {words.amount(medians.max())}."
    )
    # The report has one verdict on the priors, which weighs this sweep with the other checks.
    card = Card([part for part in sweep.card().parts if not (isinstance(part, str) and part == sweep.verdict)])
    return "Other priors", [lambda: card, partial(sensitivity, sweep)]


def _tipping_point(point: TippingPoint, found: Findings) -> Section:
    words = words_for(point.quantity, point.time_unit, point.time_power)
    parameter, _, hyperparameter = point.varied.rpartition(".")
    varied = f"the {hyperparameter} of the prior on {spoken(parameter)}" if parameter else "the earlier test's weight"
    demand = (
        f"that {words.phrase} is at {'least' if point.side == 'lower' else 'most'} {words.given(point.requirement)}"
    )
    tried = f"from {rounded(point.table.value.iloc[0])} to {rounded(point.table.value.iloc[-1])}"
    if len(point.crossings):
        spans = listed(f"from {rounded(start)} to {rounded(end)}" for start, end in point.ranges_met)
        outcome = f"is met only where {varied} is {spans}; values {tried} were tried"
        found.influences.append((Influence.MUCH, "a change of prior can decide whether a requirement is met"))
    elif point.table.clear.any():
        outcome = f"is {'met' if point.ranges_met else 'not met'} for every value of {varied} {tried}"
    else:
        outcome = f"cannot be judged: for every value of {varied} {tried}, Monte Carlo error hides the verdict"
    found.further.append(f"With {point.prob * 100:g}% probability, the requirement {demand} {outcome}.")
    found.cautions += point.warnings
    return "Tipping point", [lambda: Card(point.card().parts), partial(tipping_point, point)]


def _family_choice(choice: FamilyChoice, found: Findings) -> Section:
    best, *close = (model_in_words(choice.fits[name]) for name in choice.close)
    found.further.append(_ranking(best, close, len(choice.fits)))
    return "Comparison of distributions", [choice.card, partial(families, choice)]


def _comparison(table: pd.DataFrame, found: Findings) -> Section:
    best, *close = table.index[~clearly_worse(table)]
    found.further.append(_ranking(best, close, len(table)))
    if noted := [f"{name}: {note}" for name, note in table.note.items() if isinstance(note, str) and note]:
        found.cautions.append(
            "Some scores in the comparison of models are missing or unreliable, so the ranking of the models may be "
            f"wrong. {' '.join(noted)}"
        )
    card = Card(["Models by leave-one-out cross-validation, the best first", table.drop(columns="note"), *noted])
    return "Comparison of models", [lambda: card, partial(scores, table)]


def _ranking(best: Any, close: list[Any], count: int) -> str:
    sentence = f"Of {plural(count, 'model')} compared, {spoken(str(best))} fits best."
    if not close:
        return sentence + (" The others are clearly worse." if count > 1 else "")
    rivals = listed(spoken(str(name)) for name in close)
    return (
        f"{sentence} The data can hardly distinguish it from {rivals}, which may give different answers outside the "
        "range of the data."
    )


def _replacement(plan: Replacement, found: Findings) -> Section:
    if np.isinf(plan.time):
        sentence = plan.verdict[:1].lower() + plan.verdict[1:] + "."
    else:
        action = "overhaul every" if plan.is_overhaul else "replace each unit at the age of"
        sentence = f"{action} {with_unit(rounded(plan.time), plan.time_unit)}."
        if np.isfinite(plan.run_to_failure):
            sentence += (
                f" That saves {percent(plan.saving)} of the cost of running to failure. The chance that it costs more "
                f"instead is {'under 1%' if plan.prob_loss < 0.01 else f'{plan.prob_loss:.0%}'}."
            )
    planned, unplanned = ("an overhaul", "a repair") if plan.is_overhaul else ("a planned replacement", "a failure")
    costs = f"if {planned} costs {exactly(plan.planned)} and {unplanned} {exactly(plan.unplanned)}"
    found.further.append(capitalised(f"{spoken(plan.conditions)}{plan.conditions and ', '}{costs}, {sentence}".strip()))
    found.cautions += plan.warnings
    return "Replacement plan", [lambda: Card(plan.card().parts), partial(replacement, plan)]
