"""A slice of the driver's cases. `driver.py` says how to run more."""

from itertools import count, islice

import pytest

from bayes_cens.lifetimes import Lifetime
from bayes_cens.likelihood.likelihood import Likelihood
from tests.combinations import driver
from tests.combinations.cases import Case


def is_quick(case):
    is_nested = not isinstance(case.lifetime, str) and not all(isinstance(part, str) for part in case.lifetime)
    return (
        case.engine not in ("nuts", "metropolis") and case.structure != "ramp" and not (case.has_effects or is_nested)
    )


def first(n, wanted):
    return list(islice(filter(wanted, map(Case.of, count())), n))


@pytest.mark.parametrize(
    "case",
    [
        *first(60, is_quick),
        *(pytest.param(case, marks=pytest.mark.slow) for case in first(12, lambda c: not is_quick(c))),
    ],
    ids=lambda case: str(case.seed),
)
def test_an_answer_is_right_or_warned_of_or_refused(case):
    outcome = driver.run(case)
    assert outcome.kind != "failure", "\n".join([outcome.title, *outcome.details])


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "structure", "engine"), [(2, "frailty", "newton"), (3, "slopes", "importance")])
def test_frailties_and_random_slopes_are_right(seed, structure, engine):
    outcome = driver.run(Case(seed, "weibull", "late entry", structure, engine, has_priors=engine == "importance"))
    assert outcome.kind == "right", outcome.details


@pytest.mark.parametrize(
    ("owner", "method", "engine", "broken"),
    [
        (Likelihood, "value", "newton", lambda value: value + 0.01),
        (Likelihood, "at_draws", "importance", lambda value: 1.2 * value),
        (Lifetime, "log_time_at", "newton", lambda value: {}["no such key"]),
    ],
)
def test_the_driver_notices_a_fault(owner, method, engine, broken, monkeypatch):
    case = Case(1, "weibull", "type I", "plain", engine, has_priors=engine == "importance")
    assert driver.run(case).kind == "right"
    sound = getattr(owner, method)
    monkeypatch.setattr(owner, method, lambda *arguments: broken(sound(*arguments)))
    assert driver.run(case).kind == "failure"
