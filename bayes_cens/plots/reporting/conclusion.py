"""What a fit says, in plain words: the answers, and the failure mode or the part that matters most."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from ..._util.digits import percent, rounded, with_unit
from ..._util.display import plural
from ...data import LifeData
from ...decisions.system import KOutOfN
from ...errors import warn
from ...quantities.by_cause import FailureShare
from ...quantities.of_a_life import Hazard, MeanLife, MeanResidualLife, Quantile, Reliability, RestrictedMean
from ...quantities.of_group import AtTime, OfGroup, is_a_list
from ...quantities.of_repairs import MTBF, ExpectedFailures, RateOfOccurrence
from ...results import Fit
from .questions import Answer, Limits, Question, answers, conditions_in
from .words import age, capitalised

MOST_ANSWERS = 12
_MOST_GROUPS, _MOST_GROUPS_WITH_MODES = 6, 3
_SHARE = 0.1  # the fraction failed at the B10 life
_FARTHEST = 3  # a B10 life is given by default only up to this multiple of the last time in the data
# The quantities that improve when a failure mode is removed.
_OF_THE_WHOLE = (
    *(Reliability, Quantile, MeanLife, MeanResidualLife, RestrictedMean, Hazard),
    *(ExpectedFailures, RateOfOccurrence),
)


def asked_for(fit: Fit, questions: Sequence[Question], how: Limits) -> list[str]:
    found = answers(fit, questions, how)
    _warn_past_the_data(fit, questions, found)
    rest = f"The table of estimates has {plural(len(found) - MOST_ANSWERS, 'further answer')}."
    return [*(answer.sentence for answer in found[:MOST_ANSWERS]), *([rest] if len(found) > MOST_ANSWERS else [])]


def unasked(fit: Fit, how: Limits) -> list[str]:
    """Each group's B10 life and a reliability; or, for repaired systems, the expected repairs and the MTBF."""
    layout, time = fit.problem.layout, usual_time(fit)
    quantities = (
        (ExpectedFailures(time), MTBF(time)) if layout.lifetime.repair else (Quantile(_SHARE), Reliability(time))
    )
    questions = [Question(replace(each, group=group)) for group in _groups(fit, _MOST_GROUPS) for each in quantities]
    found, farthest = answers(fit, questions, how), _FARTHEST * last_time(fit.data)
    are_far = [bool(answer.words.meaning) and farthest < answer.centre < np.inf for answer in found]
    near = [answer for answer, is_far in zip(found, are_far, strict=True) if not is_far]
    _warn_past_the_data(fit, [], near)
    sentences = [
        f"{answer.words.opening} lies far beyond the times in the data, so it is not given."
        if is_far
        else answer.sentence
        for answer, is_far in zip(found, are_far, strict=True)
    ]
    if layout.n_groups > _MOST_GROUPS:
        sentences.append(f"These are the first {_MOST_GROUPS} of {layout.n_groups} groups.")
    if layout.design and layout.design.covariates:
        warn(
            "No conditions of use were named, so the answers are for average conditions, which no unit may have had. "
            "Name them, as in of=bc.Quantile(0.1, at={'temp': 40}), or on the command line "
            '--of "quantile(0.1, temp=40)".'
        )
    return sentences


def _warn_past_the_data(fit: Fit, questions: Sequence[Question], found: Sequence[Answer]) -> None:
    """Warn of an answer past the last time in the data. With covariates, the fit itself warns of extrapolation."""
    if fit.problem.layout.design or not fit.problem.has_data:
        return
    times = [answer.centre for answer in found if answer.words.meaning and answer.centre < np.inf]
    times += [np.max(each.time) for each, _ in questions if isinstance(each, AtTime) and each.time is not None]
    if max(times, default=0) > (last := last_time(fit.data)):
        warn(
            "An estimated life, or a time that was asked about, lies past the last time in the data, "
            f"{with_unit(rounded(last, 4), fit.data.time_unit)}. That answer is an extrapolation: it depends on the "
            "model, which the data cannot check that far."
        )


def dominant_modes(fit: Fit, questions: Sequence[Question], how: Limits) -> Iterator[str]:
    """For each group, the mode with the most failures by the age in question, and the answer without that mode."""
    modes, usual = fit.model.family.modes, ExpectedFailures if fit.model.family.repair else Reliability
    leading = _first_of_the_whole(questions) or usual(usual_time(fit), at=conditions_in(questions))
    for group in _groups(fit, _MOST_GROUPS_WITH_MODES) if leading.group is None else [leading.group]:
        quantity = replace(leading, group=group)
        share = FailureShare(by=_age_of(fit, quantity), group=group, at=quantity.at, average=quantity.average)
        shares = np.array([estimand(fit.point()[None])[0] for estimand in fit.estimands(share)])
        first, second = np.argsort(-shares)[:2]
        mode = modes[first]
        asked = [replace(share, cause=mode), quantity, replace(quantity, without=mode)]
        largest, now, without = answers(fit, map(Question, asked), how)
        span = "" if share.by is None else f" in the first {age(share.by, fit.data.time_unit)}"
        context = f"{largest.words.context}, " if largest.words.context else ""
        rival = (
            f" The data do not rule out that {modes[second]} causes more failures."
            if largest.lower < shares[second]
            else ""
        )
        yield (
            capitalised(f"{context}the dominant failure mode is {mode}. Its share of the failures{span} is ")
            + f"{largest.value}.{rival} Removing {mode} would change the {now.words.noun} from "
            f"{now.words.amount(now.centre)} to {without.value}, if the other modes stay as they are."
        )


def critical_part(system: KOutOfN, time: float) -> str:
    table = system.importance(time)
    part, uncertainty = table.criticality.idxmax(), table.uncertainty_share
    sentence = (
        f"The part that matters most is {part}: its criticality, or the chance that it is responsible for a failure "
        f"of the system by {age(time, system.data.time_unit)}, is {percent(table.criticality[part])}."
    )
    return sentence + (
        f" More data on {uncertainty.idxmax()} would narrow the limits most." if uncertainty.max() > 0 else ""
    )


def age_in_question(fit: Fit, questions: Sequence[Question]) -> float:
    """The age that the first question is about, or `usual_time` if it names no age."""
    return asked_age(fit, questions) or usual_time(fit)


def asked_age(fit: Fit, questions: Sequence[Question]) -> float | None:
    """The age that the first question is about, in the first group; None if it is about no one age."""
    if (quantity := _first_of_the_whole(questions)) is None:
        return None
    return _age_of(fit, replace(quantity, group=_groups(fit, 1)[0]) if quantity.group is None else quantity)


def _first_of_the_whole(questions: Sequence[Question]) -> OfGroup | None:
    """The first requested quantity that covers all the failure modes, at its first time or probability."""
    for quantity, _ in questions:
        is_plain = isinstance(quantity, _OF_THE_WHOLE) and not quantity.without
        if is_plain and (quantity.average or not isinstance(quantity.at, pd.DataFrame)):
            given: dict[str, Any] = {name: getattr(quantity, name, None) for name in ("time", "p")}
            firsts = {name: next(iter(values)) for name, values in given.items() if is_a_list(values)}
            return cast(OfGroup, replace(quantity, **firsts))
    return None


def _age_of(fit: Fit, quantity: OfGroup) -> float | None:
    if isinstance(quantity, Quantile):
        life = float(fit.estimands(quantity)[0](fit.point()[None])[0])
        return float(f"{life:.3g}") if 0 < life < np.inf else None
    if isinstance(quantity, AtTime) and not isinstance(quantity, MeanResidualLife):
        return float(quantity.time or last_time(fit.data))
    return None


def _groups(fit: Fit, most: int) -> Sequence[Any]:
    layout = fit.problem.layout
    return layout.groups[:most] if layout.n_groups > 1 else [None]


def last_time(data: LifeData) -> float:
    return float(data.last_seen[data.count > 0].max())


def usual_time(fit: Fit) -> float:
    """The age at which to give a reliability, or a number of repairs, if none was asked for."""
    if not fit.problem.has_data:  # as for a system
        return float(f"{min(last_time(fit.data), fit.distribution().ppf(_SHARE)):.2g}")
    return float(f"{last_time(fit.data):.4g}") if fit.model.family.repair else typical_time(fit.data)


def typical_time(data: LifeData) -> float:
    """The median time on record, rounded down to two digits so that it stays within the data."""
    times = np.where(np.isfinite(data.upper), data.upper, data.lower)
    if not (kept := (times > 0) & (data.count > 0) & ~data.is_continued).any():
        return 1.0
    median = np.quantile(times[kept], 0.5, weights=data.count[kept], method="inverted_cdf")
    step = 10 ** (np.floor(np.log10(median)) - 1)
    return float(f"{np.floor(median / step + 1e-9) * step:.2g}")
