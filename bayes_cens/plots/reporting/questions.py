"""What `of=` asks of a fit, and the answers with their limits."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from ...quantities.contrasts import AccelerationFactor
from ...quantities.estimands import Estimand
from ...quantities.of_group import OfGroup
from ...quantities.resolve import Of, parse_quantity, without_labels
from ...quantities.text import OF_ONE_LIFE
from ...quantities.time_power import time_power
from ...results import Fit
from ..wording import limits_in_words
from .words import Words, is_built_in, words_for


class Limits(NamedTuple):
    """How the report's limits are computed."""

    prob: float
    interval: str
    replications: int | None  # only for simulated limits, which only a `PointFit` has
    seed: int | None


class Question(NamedTuple):
    """One entry of `of`. It stands for one estimand or several, such as one for each group."""

    quantity: Any
    label: str | None = None  # its key, if `of` is a dict


class Answer(NamedTuple):
    estimand: Estimand
    words: Words
    centre: float  # the estimate, or the posterior median
    lower: float
    upper: float
    limits_name: str  # such as "95% confidence limits"

    @property
    def value(self) -> str:
        """Such as "3,900 hours (95% confidence limits 2,090 to 22,100)"."""
        lower, upper = (self.words.number(end, self.centre) for end in (self.lower, self.upper))
        return f"{self.words.amount(self.centre)} ({self.limits_name} {lower} to {upper})"

    @property
    def sentence(self) -> str:
        words = self.words
        if words.meaning and self.centre == float("inf"):  # a quantile, where some units never fail
            if self.lower == float("inf"):
                return f"{words.opening} does not exist: too few units ever fail."
            return (
                f"{words.opening} may not exist, since too few units are expected ever to fail. It could be as short "
                f"as {words.amount(self.lower)} (the lower of its {self.limits_name})."
            )
        return f"{words.opening}{words.meaning and f', {words.meaning},'} is {self.value}."


def questions_in(fit: Fit, of: Of, label: str | None = None) -> Iterator[Question]:
    """The entries of `of` in order, with text read as the quantity that it names."""
    if isinstance(of, str):
        start = of.partition("(")[0].strip()
        is_quantity = start in OF_ONE_LIFE or (start == "acceleration_factor" and "(" in of)
        is_parameter = start in fit.model.family.parameters
        yield Question(parse_quantity(of, fit.problem.layout) if is_quantity and not is_parameter else of, label)
    elif isinstance(of, Mapping):
        for key, entry in of.items():
            yield from questions_in(fit, entry, str(key))
    elif isinstance(of, Iterable):
        for entry in of:
            yield from questions_in(fit, entry, label)
    elif of is not None:
        yield Question(of, label)


def conditions_in(questions: Iterable[Question]) -> Any:
    """The first conditions that are named, other than by a data frame; None if there are none."""
    named = (
        quantity.use if isinstance(quantity, AccelerationFactor) else quantity.at
        for quantity, _ in questions
        if isinstance(quantity, OfGroup | AccelerationFactor)
    )
    return next((at for at in named if at is not None and not isinstance(at, pd.DataFrame)), None)


def answers(fit: Fit, questions: Iterable[Question], how: Limits) -> list[Answer]:
    asked = [(estimand, label) for quantity, label in questions for estimand in without_labels(fit.asked(quantity))]
    simulated = {} if how.replications is None else {"replications": how.replications}
    limits = fit.limits([estimand for estimand, _ in asked], how.prob, how.interval, how.seed, **simulated)
    return [
        Answer(estimand, words_of(fit, estimand, label), centre, lower, upper, limits_in_words(fit, how.prob))
        for (estimand, label), (lower, centre, upper) in zip(asked, limits.T.tolist(), strict=True)
    ]


def words_of(fit: Fit, estimand: Estimand, label: str | None = None) -> Words:
    """The user's label follows the noun of a built-in quantity, and takes the place of a function's name."""
    words = words_for(estimand.name, fit.data.time_unit, time_power(fit.model.family, estimand))
    if label is None:
        return words
    is_nameless = estimand.position is None and not is_built_in(estimand.name) and estimand.name.isidentifier()
    return replace(words, noun=label if is_nameless else f"{words.noun.removesuffix(',')} (“{label}”)")
