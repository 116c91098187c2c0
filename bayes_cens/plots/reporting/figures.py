"""Which figures of the lifetime a report shows."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.text import Text

from ...decisions.average import ModelAverage
from ...decisions.system import KOutOfN
from ...quantities.of_group import OfGroup
from ...results import Fit
from ..combined import average, importance
from ..life.curves import hazard, survival
from ..life.incidence import incidence
from ..life.paper import probability, use_level
from ..life.stress import life_stress
from ..repairs import growth, mean_cumulative
from .conclusion import age_in_question, asked_age, last_time
from .findings import Part
from .questions import Question, conditions_in
from .words import spoken

_MOST_ROWS = 6


def figures(fit: Fit, questions: Sequence[Question], prob: float, required_life: float | None = None) -> list[Part]:
    """The figure for the first page, and then those that follow the estimates. Their axes reach `required_life`."""
    first, *others = _figures(fit, questions, prob, required_life)
    return [partial(_without_code, first), *others]


def _without_code(draw: Part) -> Figure:
    """The figure without code in its text: "celsius=40" becomes "40 °C", and advice on arguments is dropped."""
    figure: Figure = draw()
    for text in figure.findobj(Text):
        if "=" in text.get_text():
            text.set_text(spoken(re.sub(r";\schoose\swith\s\w+=", "", text.get_text())))
    return figure


def _figures(fit: Fit, questions: Sequence[Question], prob: float, required_life: float | None) -> list[Part]:
    family, at = fit.model.family, _conditions_to_draw(questions)
    of_models: list[Part] = []
    if isinstance(fit, ModelAverage):
        of_models.append(partial(average, fit, [question.quantity for question in questions] or None, prob))
    if family.repair:
        draws = [mean_cumulative, *([growth] if family.repair == "minimal" else [])]
        return [*(partial(draw, fit, prob) for draw in draws), *of_models]
    until = max(filter(None, [asked_age(fit, questions), required_life]), default=None)
    if until is not None and at is None and until <= last_time(fit.data):  # the axes cover that age anyway
        until = None

    def drawn(*draws: Any) -> list[Part]:
        return [partial(draw, fit, prob=prob, at=at, until=until) for draw in draws]

    if isinstance(fit, KOutOfN):
        return [partial(importance, fit, age_in_question(fit, questions)), *drawn(survival, hazard)]
    curves = drawn(*([incidence] if family.modes else []), survival)
    if at is not None:
        curves += drawn(use_level)
    if _has_a_constant_stress(fit, at):
        curves.append(partial(life_stress, fit, at, prob, p=None))
    return [*curves, *drawn(probability, hazard), *of_models]


def _conditions_to_draw(questions: Sequence[Question]) -> Any:
    """The first that are named. Of a data frame with too many rows to draw, some that are evenly spaced through it."""
    if (at := conditions_in(questions)) is not None:
        return at
    named = (quantity.at for quantity, _ in questions if isinstance(quantity, OfGroup))
    if (frame := next((at for at in named if isinstance(at, pd.DataFrame)), None)) is None:
        return None
    return frame.iloc[np.unique(np.linspace(0, len(frame) - 1, _MOST_ROWS).round().astype(int))]


def _has_a_constant_stress(fit: Fit, at: Any) -> bool:
    design = fit.problem.layout.design
    if design is None or fit.data.stress is not None or not isinstance(at, Mapping):
        return False
    values, profile = design.split(at)
    return profile is None and any(isinstance(values.get(name), Real) for name in design.covariates)
