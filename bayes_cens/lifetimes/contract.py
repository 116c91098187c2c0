"""`check_family`: the consistency checks that every lifetime must pass, whether built in or written by a user."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._util.arguments import Array
from .._util.display import Card, Shown
from .._util.former import formerly
from ..formulas.kernels import as_is
from .composed.graphs import cause_key
from .deriving import time_powers
from .family import get_family
from .lifetime import Lifetime
from .parameters import LARGEST_LOG, POSITIVE, REAL

_TAILS = np.log([1e-12, 1e-6, 1e-2, 0.3, 1, 5, 40, 1000])  # cumulative hazards
_BEYOND_THE_TAILS = 1e6  # a cumulative hazard
_BODY = slice(2, 6)
_BEFORE_A_PLATEAU = np.log([1e-12, 1e-6, 1e-2, 0.3, 1, 5, 9, 13])  # among the units that can fail, if some cannot
_STEP, _NEAR_A_THRESHOLD = 0.1, 0.04  # in log time; nearer, a difference quotient is inaccurate
_NEAR_AN_END = 1e-3  # of the support, in log time; nearer, a time keeps too few digits of its distance
_USUAL_VALUES = (1.7, 0.6, 3.5, 0.4, 1.2)  # for a bounded parameter, these are odds
_ROWS = {"exact": "exact", "right": "right-censored", "left": "left-censored", "interval": "interval-censored"}


class _Points(NamedTuple):
    """The log times at which the rules are checked, their log cumulative hazards, and which are not in a tail."""

    y: Array
    log_hazard: Array
    in_body: Array

    @classmethod
    def of(cls, family: Lifetime, u: list[Array]) -> _Points:
        levels, in_body = _TAILS, np.isin(_TAILS, _TAILS[_BODY])
        if (log_never := family.log_never(u)) > -np.inf:
            levels = np.log(-np.log1p(-np.expm1(log_never) * np.expm1(-np.exp(_BEFORE_A_PLATEAU))))
        y, kept = family.bind(u).inverted(levels), np.ones(len(levels), bool)
        for leaf in family.leaves if family.has_parts else ():  # the whole lifetime's ends are handled below
            ends = {-np.inf: leaf.thresholds, _TAILS[-1]: leaf.lifetime.time_support.upper}  # by their log hazards
            for leaf_end in (leaf.log_time_at(np.float64(level), u) for level, exists in ends.items() if exists):
                kept &= ~(np.minimum(np.abs(y - leaf_end), np.abs(y + _STEP - leaf_end)) < _NEAR_A_THRESHOLD)
        for end in family.time_support.log_ends(u):
            margin = _NEAR_A_THRESHOLD if family.time_support.parameters else _NEAR_AN_END
            kept &= ~(np.minimum(np.abs(y - end), np.abs(y + _STEP - end)) < margin)
        for cut in family.bind(u).fixed_breakpoints:  # the hazard may jump there, and a difference then says nothing
            kept &= ~((y - _STEP <= cut) & (cut <= y + 2 * _STEP))
        # A very heavy tail gets to these hazards only at times that floating point cannot hold.
        first, last = family.value("log_cumulative_hazard", np.array([-LARGEST_LOG, LARGEST_LOG]), u)
        kept &= in_body | ~((levels < first) | (levels > last))
        if family.may_be_negative:  # the lowest quantiles are 0, and those just above keep few digits
            kept &= levels > first + _STEP
        return cls(y[kept], levels[kept], in_body[kept])

    @property
    def body(self) -> Array:
        return self.y[self.in_body]


@dataclass(frozen=True, repr=False)
class FamilyCheck(Shown):
    """The result of `check_family`. It prints as a table, and is true if every check passes.

    Attributes
    ----------
    family
        The lifetime's name.
    findings
        For each check, None if it passes, or else what is wrong.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> wrong = bc.Family("wrong", ["rate"], log_sf=lambda t, rate: -rate * t, mean=lambda rate: rate)
    >>> bc.check_family(wrong).problems
    ["'mean is right' fails: the formula for the mean gives 1.7, but integration gives 0.58823529 (at rate=1.7)"]
    """

    family: str
    findings: dict[str, str | None]

    @property
    def problems(self) -> list[str]:
        """A line for each check that fails, with the parameter values at which it fails."""
        return [f"{rule!r} fails: {finding}" for rule, finding in self.findings.items() if finding]

    @property
    def ok(self) -> bool:
        """Whether every check passes."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def card(self) -> Card:
        table = pd.Series(
            {rule: "FAILS" if finding else "ok" for rule, finding in self.findings.items()}, name="result"
        )
        return Card(
            [f"The {self.family} family {'passes every' if self.ok else 'fails at least one'} check", table.to_frame()],
            tuple(self.problems),
        )


@formerly(at="params")
def check_family(
    family: Lifetime | str, params: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None
) -> FamilyCheck:
    """Check that a lifetime's formulas agree with each other, for cumulative hazards from 1e-12 to 1,000.

    Parameters
    ----------
    family
        Any lifetime, or its name.
    params
        The parameter values to check at: a dict, or a list of them. By default, three sets of values between 0.4
        and 3.5 are used. For a parameter between two bounds, these values are odds: (x - lower) / (upper - x).

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.check_family("weibull", {"shape": 0.5, "scale": 2000}).ok
    True
    """
    family, params = get_family(family), [params] if isinstance(params, Mapping) else params
    family = family.with_causes_in(params[0]) if params else family.with_causes(["a", "b"])
    points = params or [_usual_point(family, shift) for shift in range(3)]
    applies: dict[Any, Any] = {_causes: family.modes, _nests: family.nests}
    findings: dict[str, str | None] = {rule: None for rule, check in _RULES.items() if applies.get(check, True)}
    with np.errstate(all="ignore"):
        for point in points:
            u = family.unconstrained(point)
            places = _Points.of(family, u)
            where = ", ".join(f"{name}={value:g}" for name, value in point.items())
            for rule in findings:
                if findings[rule] is None and (finding := next(_RULES[rule](family, u, places), None)):
                    findings[rule] = f"{finding} (at {where})"
                if findings[rule] and _RULES[rule] is _distribution:
                    return FamilyCheck(family.name, {rule: findings[rule]})  # nothing else can be judged
    return FamilyCheck(family.name, findings)


def _usual_point(family: Lifetime, shift: int) -> dict[str, float]:
    values = np.resize(np.roll(_USUAL_VALUES, -shift), len(family.specs))
    for weights in (list(indices) for indices in family.remainders.values()):
        values[weights] /= 1 + values[weights].sum() - values[weights]  # so that they add up to less than 1
    return {
        spec.name: value if spec.support in (REAL, POSITIVE) else spec.support.natural(np.log(value))
        for spec, value in zip(family.specs, values, strict=True)
    }


def _differ(what: str, a: Array, b: Array, y: Array, tolerance: float = 1e-6) -> Iterator[str]:
    a, b, y = np.broadcast_arrays(a, b, y)
    if (bad := ~(np.abs(a - b) <= tolerance * (1 + np.abs(b)))).any():
        i = bad.argmax()
        yield f"{what} is {a[i]:.8g} at t = exp({y[i]:.4g}), where {b[i]:.8g} is expected"


def _distribution(family: Lifetime, u: list[Array], at: _Points) -> Iterator[str]:
    grid = np.linspace(-30, 30, 241)
    log_sf = family.value("right", grid, u)
    if np.any(log_sf > 1e-12):
        yield "log_sf is positive somewhere; check that a log_ formula returns a log, and whether bounds= is needed"
    if np.any(np.diff(np.maximum(log_sf, -_BEYOND_THE_TAILS)) > 1e-9):
        yield "the survival function rises somewhere; are log_sf and log_cdf swapped?"
    reached = family.value("log_cumulative_hazard", at.body, u)
    if not np.allclose(reached, at.log_hazard[at.in_body], atol=1e-6):
        yield "the survival function does not fall steadily from 1 to 0"


def _complement(family: Lifetime, u: list[Array], at: _Points) -> Iterator[str]:
    log_total = np.logaddexp(family.value("left", at.y, u), family.value("right", at.y, u))
    yield from _differ("log(CDF + survival)", log_total, np.zeros(1), at.y, 1e-9)


def _density(family: Lifetime, u: list[Array], at: _Points) -> Iterator[str]:
    y, h = at.body, 1e-5 * np.diff(at.body).min(initial=1)
    slope = (np.exp(family.value("left", y + h, u)) - np.exp(family.value("left", y - h, u))) / (2 * h)
    yield from _differ("log_pdf", family.value("exact", y, u), np.log(slope) - y, y)


def _quantile(family: Lifetime, u: list[Array], at: _Points) -> Iterator[str]:
    yield from _differ("the log of the quantile", family.log_time_at(at.log_hazard, u), at.y, at.y)


def _tails(family: Lifetime, u: list[Array], at: _Points) -> Iterator[str]:
    y, levels, _ = at
    advice = "; write it with log1p, expm1 or the helpers in bayes_cens.formulas"
    for finding in _differ("the log cumulative hazard", family.value("log_cumulative_hazard", y, u), levels, y):
        yield finding + advice
    for kind, times in (
        ("exact", [y]),
        ("right", [y]),
        ("left", [y]),
        ("interval", [y, y + 1e-5]),
        ("interval", [y[:-1], y[1:]]),
    ):
        for i, value in enumerate(family.kernel(kind, 2)(as_is, *times, *u)):
            if (bad := ~np.isfinite(value + np.zeros(len(times[0])))).any():
                what = "a derivative of the log-likelihood" if i else "the log-likelihood"
                yield (
                    f"{what} of {_ROWS[kind]} rows is not finite "
                    f"at cumulative hazard {np.exp(levels[bad.argmax()]):g}{advice}"
                )


def _derivatives(family: Lifetime, u: list[Array], at: _Points) -> Iterator[str]:
    y, p, h = at.body, len(u), 1e-4
    for kind, times in (("exact", [y]), ("right", [y]), ("left", [y]), ("interval", [y, y + _STEP])):
        kernel = family.kernel(kind, 2)
        exact, moved, what = kernel(as_is, *times, *u), [], f"derivative of the log-likelihood of {_ROWS[kind]} rows"
        for j in range(p):
            up, down = (kernel(as_is, *times, *(v + sign * h * (k == j) for k, v in enumerate(u))) for sign in (1, -1))
            moved.append([np.subtract(a, b) / (2 * h) for a, b in zip(up, down, strict=True)])
            yield from _differ(f"the {what} in {family.parameters[j]}", exact[1 + j], moved[j][0], y, 1e-4)
        for value, (j, k) in zip(exact[1 + p :], combinations_with_replacement(range(p), 2), strict=True):
            yield from _differ(f"a second {what}", value, moved[j][1 + k], y, 1e-4)


def _time_unit(family: Lifetime, u: list[Array], at: _Points) -> Iterator[str]:
    if not family.time_power.any():
        if time_powers(family.graphs["log_cumulative_hazard"], family.specs).any():
            yield "time= omits the family's time-scale parameter, so covariates cannot rescale time; leave time= out"
        return
    if not (family.scales_with_time or family.misdeclares_time):
        return
    stretched = family.stretched(u, 3)
    what = "after time and the parameters are rescaled by the powers in time=, log_sf"
    yield from _differ(what, family.value("right", at.body + 3, stretched), family.value("right", at.body, u), at.body)


def _mean(family: Lifetime, u: list[Array], at: _Points) -> Iterator[str]:
    log_integral = family.bind(u).log_moment()
    given, integral = np.exp(family.log_mean(u)), np.exp(log_integral)
    has_negative_part = family.bind(u).log_negative() > _TAILS[1]  # which the integral leaves out
    if not np.isclose(given, integral, rtol=1e-4, atol=0) and not (has_negative_part and given < integral):
        yield f"the formula for the mean gives {given:.8g}, but integration gives {integral:.8g}"


def _nests(family: Lifetime, u: list[Array], at: _Points) -> Iterator[str]:
    for name, embedding in family.nests.items():
        small = get_family(name)
        point = _usual_point(small, shift=0)
        y = small.log_time_at(_TAILS[_BODY], small.unconstrained(point))
        embedded = dict(zip(family.parameters, embedding(*point.values()), strict=True))
        found, expected = family.log_sf(np.exp(y), **embedded), small.log_sf(np.exp(y), **point)
        yield from _differ(f"for the special case {name!r} in nests=, log_sf", found, expected, y)


def _causes(family: Lifetime, u: list[Array], at: _Points) -> Iterator[str]:
    total = np.logaddexp.reduce([family.value(cause_key(mode), at.y, u) for mode in family.modes])
    yield from _differ("the log of the sum of the causes' densities", total, family.value("exact", at.y, u), at.y)


_RULES: dict[str, Callable[[Lifetime, list[Array], _Points], Iterator[str]]] = {
    "is a distribution": _distribution,
    "CDF and survival add up": _complement,
    "density is the CDF's slope": _density,
    "quantile inverts the CDF": _quantile,
    "accurate in both tails": _tails,
    "derivatives are right": _derivatives,
    "time unit is declared": _time_unit,
    "mean is right": _mean,
    "special cases are right": _nests,
    "causes add up": _causes,
}
