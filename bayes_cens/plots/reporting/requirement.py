"""Whether a one-sided bound meets a requirement."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..._util.arguments import choice, number, two_sided
from ...bayes.posterior import Posterior
from ...checks.sensitivity.crossings import CLEAR
from ...errors import InputError, warn
from ...lifetimes import Support
from ...quantities.resolve import Of
from ...results import Fit
from .questions import Limits, Question, answers, questions_in, words_of
from .words import Words

_MOST_DIGITS = 10


class Requirement(NamedTuple):
    value: float
    side: str  # "lower" if the quantity must be at least the value, and "upper" if at most

    @classmethod
    def checked(cls, value: float, side: str | None, words: Words, support: Support) -> Requirement:
        value = number("requirement", value)
        if not support.lower < value < support.upper:
            advice = " Give a fraction, such as 0.99 for 99%." if words.kind == "chance" else ""
            raise InputError(f"{words.opening} is {support}, so the requirement cannot be {value:g}.{advice}")
        if side is None and words.side is None:
            raise InputError(
                f"Say whether {words.phrase} must be at least the requirement, with side='lower', or at most, with "
                "side='upper'."
            )
        return cls(value, choice("side", side or words.side, ("lower", "upper")))

    def is_met_by(self, value: float) -> bool:
        return value >= self.value if self.side == "lower" else value <= self.value


class Verdict(NamedTuple):
    is_met: bool
    headline: str
    reasons: list[str]


class Bound(NamedTuple):
    words: Words
    value: float
    estimate: float | None = None


def requirement_on(fit: Fit, of: Of, value: float, side: str | None) -> Requirement:
    """The requirement on the first quantity in `of`."""
    if (first := next(questions_in(fit, of), None)) is None:
        raise InputError("requirement= needs the quantity that it applies to, as in of=bc.Quantile(0.1).")
    estimand = fit.estimands(first.quantity)[0]
    return Requirement.checked(value, side, words_of(fit, estimand, first.label), estimand.support)


def judge(fit: Fit, question: Question, requirement: Requirement, how: Limits) -> Verdict:
    """The verdict on a quantity, from its one-sided bounds at the level `how.prob`."""
    level, is_lower = two_sided(how.prob), requirement.side == "lower"
    found = answers(fit, [question], how._replace(prob=level))
    bounds = [Bound(answer.words, answer.lower if is_lower else answer.upper, answer.centre) for answer in found]
    is_posterior = isinstance(fit, Posterior)
    if isinstance(fit, Posterior):
        errors = fit.summariser.intervals([answer.estimand for answer in found], level, False)[:, 2 if is_lower else 3]
        if any(
            abs(bound.value - requirement.value) < CLEAR * error for bound, error in zip(bounds, errors, strict=True)
        ):
            warn(
                "The bound is so near the requirement that Monte Carlo error could change the verdict. Fit again with "
                "more draws."
            )
    return verdict(bounds, requirement, f"{how.prob * 100:g}% {'probability' if is_posterior else 'confidence'}")


def verdict(bounds: Sequence[Bound], requirement: Requirement, certainty: str) -> Verdict:
    """The requirement is met if every bound meets it. `certainty` is such as "95% confidence"."""
    met = sum(requirement.is_met_by(bound.value) for bound in bounds)
    if met == len(bounds):
        headline = "The requirement is met."
    else:
        headline = (
            f"The requirement is met in only {met} of {len(bounds)} cases." if met else "The requirement is not met."
        )
    reasons = [_reason(bound, requirement, certainty, is_one_of_several=len(bounds) > 1) for bound in bounds]
    return Verdict(met == len(bounds), headline, reasons)


def _reason(bound: Bound, requirement: Requirement, certainty: str, *, is_one_of_several: bool) -> str:
    words, is_met = bound.words, requirement.is_met_by(bound.value)
    relation = "at least" if requirement.side == "lower" else "at most"
    demand = f"{words.opening} must be {relation} {words.given(requirement.value)}"
    demand += f": {'met' if is_met else 'not met'}." if is_one_of_several else "."
    if math.isnan(bound.value):
        return f"{demand} The bound that is needed to check this could not be computed."
    # Enough digits that a bound which just misses the requirement does not read as equal to it.
    apart = (
        digits
        for digits in range(3, _MOST_DIGITS)
        if words.number(bound.value, requirement.value, digits) != words.number(requirement.value, digits=digits)
    )
    amount = words.amount(bound.value, requirement.value, next(apart, 3))
    if is_met:
        return f"{demand} With {certainty}, it is {relation} {amount}."
    shown = f"{demand} With {certainty}, the data show only that it is {relation} {amount}."
    if bound.estimate is None:
        return shown
    if requirement.is_met_by(bound.estimate):
        return f"{shown} The best estimate does meet the requirement, so more data might demonstrate it."
    return f"{shown} The best estimate misses the requirement too."
