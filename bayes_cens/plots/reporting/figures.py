"""Which figures of the lifetime a report shows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from ...decisions.average import ModelAverage
from ...decisions.system import KOutOfN
from ...results import Fit
from ..combined import average, importance
from ..life.curves import hazard, survival
from ..life.incidence import incidence
from ..life.paper import probability
from ..repairs import growth, mean_cumulative
from .conclusion import age_in_question
from .findings import Part
from .questions import Question, conditions_in


def figures(fit: Fit, questions: Sequence[Question], prob: float) -> list[Part]:
    """The figure for the first page, and then those that follow the estimates."""
    family, at = fit.model.family, conditions_in(questions)
    of_models = (
        [partial(average, fit, [each.quantity for each in questions] or None, prob)]
        if isinstance(fit, ModelAverage)
        else []
    )
    if family.repair:
        draws = [mean_cumulative, *([growth] if family.repair == "minimal" else [])]
        return [*(partial(draw, fit, prob) for draw in draws), *of_models]
    curves: list[Part] = [partial(draw, fit, prob, at=at) for draw in (survival, hazard, probability)]
    if isinstance(fit, KOutOfN):
        return [partial(importance, fit, age_in_question(fit, questions)), *curves[:2]]
    if family.modes:
        curves.insert(0, partial(incidence, fit, prob, at=at))
    return [*curves, *of_models]
