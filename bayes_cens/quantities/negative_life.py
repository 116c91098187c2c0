"""When the chance of a negative life, F(0), matters to a fit or to a question, and the warnings that say so."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .._util.arguments import Array
from ..distributions import Distribution
from ..likelihood.problem import Problem
from ..model.life import Life

_MOST_CHANCE = 0.01
_MOST_SHARE = 0.05  # of the failures, or of the probability of failure that a question is about
_NEGLIGIBLE = 1e-6  # a chance that matters to no reliability, whatever its share
_MOST_DRAWS_AT_ZERO = 0.01  # the share of a quantile's draws; with fewer, its usual limits are positive
ABOUT_THE_FIT = "of units a negative life"
_REMEDY = "Try a family that allows only positive lives, such as the weibull or the lognormal."


class Question(NamedTuple):
    """Something asked of a lifetime that may be negative. It may be about the `p` quantile, or failure by a `time`."""

    life: Callable[[Array], Distribution]  # at values of `theta`
    p: float | None = None
    time: float | None = None


def in_the_test(problem: Problem, theta: Array) -> list[str]:
    """A warning if F(0) at `theta` is large at some tested conditions, or relative to the share that failed."""
    layout, rows = problem.layout, problem.rows
    if not layout.lifetime.may_be_negative or not len(rows):
        return []
    chance = np.exp(Life.of(layout, rows.x).by_row(theta[None], rows.group).log_negative()) + np.zeros(len(rows))
    failures, expected = float(rows.count @ rows.failed), rows.count @ (chance * (rows.window[0] == 0))
    if chance.max() <= _MOST_CHANCE and expected <= _MOST_SHARE * max(failures, 1):
        return []
    where = f" in group {layout.groups[rows.group[chance.argmax()]]!r}" if layout.n_groups > 1 else ""
    where += " at some of the conditions tested" if layout.design else ""
    beside = "" if chance.max() > _MOST_CHANCE else f", where only {_percent(failures / rows.count.sum())} have failed"
    return [
        f"The fitted {layout.model.family.name} distribution gives {_percent(chance.max())} "
        f"{ABOUT_THE_FIT}{where}{beside}. These units count as failed before time 0, and a negative time is reported "
        f"as 0. {_REMEDY}"
    ]


def in_answers(questions: Iterable[Question], theta: Array, draws: Array, has_warned: bool) -> list[str]:
    """Warnings for the answers at `theta`, whose uncertainty `draws` describe. At most one is given of each kind.

    `has_warned` says that the fit's own warning already covers every subject's F(0).
    """
    by_life: dict[Callable[[Array], Distribution], list[Question]] = {}
    for question in questions:
        by_life.setdefault(question.life, []).append(question)
    largest, at_zero = 0.0, set[float]()
    for life, asked in by_life.items():
        fitted = life(theta)
        chance, levels = np.exp(fitted.log_negative()), {q.p for q in asked if q.p is not None}
        matters = (chance > _MOST_CHANCE) | (chance > _MOST_SHARE * min(levels, default=1))
        if times := [q.time for q in asked if q.time is not None]:
            matters |= (chance > _MOST_SHARE * fitted.cdf(min(times))) & (chance > _NEGLIGIBLE)
        largest = max(largest, np.max(chance * matters))
        if levels:
            drawn = np.exp(life(draws).log_negative())
            at_zero |= {p for p in levels if np.mean(drawn >= p) > _MOST_DRAWS_AT_ZERO or np.any(chance >= p)}
    found = []
    if largest and not has_warned:
        found.append(
            f"Under this fit, a unit has a negative life with probability {_percent(largest)}, which is enough to "
            "affect this answer. Such units count as failed before time 0, and a negative time is reported as 0. "
            f"{_REMEDY}"
        )
    if at_zero:
        found.append(
            f"The {max(at_zero):g} quantile of life may be negative under this fit. A negative value or limit is "
            "reported as 0, which has no standard error. A posterior mean, or a Wald limit on the log scale, then "
            "overstates this quantile."
        )
    return found


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%"
