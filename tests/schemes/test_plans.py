import itertools

import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.schemes import parse_plan
from tests.support import INF, rows


def test_plans_may_be_typed():
    assert bc.ProgressiveTypeII("15,5,4,9*0").removals == (15, 5, 4, *[0] * 9)
    assert parse_plan("(2 * 3, 1  0.5)") == [3, 3, 1, 0.5]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: bc.ProgressiveTypeII("1,,2"), "Cannot read"),
        (lambda: bc.ProgressiveTypeII("0*9"), "count\\*value"),
        (lambda: bc.ProgressiveTypeII([1, -1]), "stage 2"),
        (lambda: bc.ProgressiveTypeII([1.5]), "whole"),
        (lambda: bc.ProgressiveTypeII([]), "empty"),
        (lambda: bc.ProgressiveTypeII("99999999999*0"), "limit"),
        (lambda: bc.ProgressiveTypeI([2, 1], [1]), "increasing"),
        (lambda: bc.ProgressiveTypeI([1, 2, 3], [1]), "1 entries for 3 times"),
        (lambda: bc.Inspections([1, 2], [1], probabilities=0.1), "only one"),
        (lambda: bc.Inspections([1, 2], fractions=1.5), "between 0 and 1"),
        (lambda: bc.TypeI(-1), "positive"),
        (lambda: bc.TypeII(0), "at least 1"),
        (lambda: bc.RandomRemovals(3), "either"),
        (lambda: bc.GeneralizedHybridTypeI(9, 5, 1), "more than the 5 planned"),
        (lambda: bc.UnifiedHybrid(2, 5, 3, 1), r"earliest \(3\) must not come after"),
        (lambda: bc.ImprovedAdaptiveProgressive([1, 1], 3, 1), r"time \(3\) must not come after"),
        (lambda: bc.BalancedJointProgressive(5, [1, 1]), "2 entries for 5 failures"),
        (lambda: bc.RandomCensoring("weibull", shape=2), "takes shape, scale"),
        (lambda: bc.simulate("exponential", {"rate": 1}, "BalancedJointProgressive(2, [1])", 8), "two groups"),
        (
            lambda: bc.simulate("exponential", {"rate": 1}, "BalancedJointProgressive(2, [1])", {"a": 4, "b": 5}),
            "are 4, 5",
        ),
        (lambda: bc.simulate("exponential", {"rate": 1}, bc.TypeII(9), 5), "at least 9 units"),
        (
            lambda: bc.simulate("exponential", {"rate": 1}, bc.ProgressiveTypeII([1, 1]), 5),
            "accounts for 4 units",
        ),
        (
            lambda: bc.simulate("exponential", {"rate": 1}, bc.FirstFailure([1, 0], 2), {"a": 3, "b": 3}),
            "multiple",
        ),
    ],
)
def test_bad_plans_are_refused(make, cause):
    with pytest.raises(bc.InputError, match=cause):
        make()


@pytest.mark.parametrize(
    ("scheme", "cause"),
    [
        (bc.ProgressiveTypeII([2, 0, 1]), "at time 1 the scheme removes 2 units, but the data show 1"),
        (bc.ProgressiveTypeII([1, 3]), "stops after 2 failures"),
        (bc.ProgressiveTypeII([1, 0, 9]), "accounts for 13 units"),
        (bc.GeneralProgressive(1, [1, 2]), "1 failures left-censored"),
        (bc.TypeI(1.5), "a unit fails at 2"),
        (bc.Inspections([1, 2]), "not between two successive inspections"),
    ],
)
def test_a_record_is_checked_against_its_plan(scheme, cause):
    tied = rows((1, 1, 1), (1, INF, 1), (2, 2, 2), (2, INF, 2), scheme=bc.ProgressiveTypeII([1, 2, 0]))
    with pytest.raises(bc.DataError, match=cause):
        tied.replace(scheme=scheme)


def test_failure_split_equals_the_sum_over_all_orderings():
    units, hazards, r = (4, 6), (2.0, 3.0), 7
    expected = np.zeros(r + 1)
    for order in itertools.product((0, 1), repeat=r):
        left, chance = list(units), 1.0
        for group in order:
            chance *= hazards[group] * left[group] / np.dot(hazards, left)
            left[group] = max(left[group] - 1, 0)
        expected[order.count(0)] += chance
    np.testing.assert_allclose(bc.failure_split(units, hazards, r), expected, atol=1e-15)
    np.testing.assert_allclose(
        bc.failure_split((900, 600), (1, 1), 700), stats.hypergeom(1500, 900, 700).pmf(range(701)), atol=1e-13
    )


def test_the_simulator_follows_the_exact_split():
    truth = {"shape[X]": 2, "shape[Y]": 3, "rate": 4}
    tests = bc.simulate(
        bc.Model("lomax", ["rate"]), truth, bc.TypeII(20), {"X": 20, "Y": 20}, replications=40_000, seed=1
    )
    exact = bc.failure_split((20, 20), (2, 3), 20).to_numpy()
    share = np.bincount(tests.failures()["X"], minlength=21) / len(tests)
    assert np.all(np.abs(share - exact) <= 4 * np.sqrt(exact * (1 - exact) / len(tests)) + 1 / len(tests))


def test_billions_of_survivors_are_never_expanded():
    units = {"A": 3 * 10**9, "B": 10**9}
    plan = bc.ProgressiveTypeII([2 * 10**9, 0, 2 * 10**9 - 3])
    frame = bc.simulate("exponential", {"rate": 1}, plan, units, replications=2000, seed=1).to_frame()
    first = frame[(frame.upper == INF) & (frame.group == "B")].groupby("test")["count"].first()
    sd = np.sqrt(2e9 * 0.25 * 0.75 * 0.5)  # hypergeometric
    assert first.mean() == pytest.approx(5e8, abs=4 * sd / np.sqrt(2000))
    assert first.std() == pytest.approx(sd, rel=4 / np.sqrt(4000))
    with pytest.raises(bc.LimitError, match="every exact failure time"):
        bc.simulate("exponential", {"rate": 1}, bc.TypeI(1), 10**9)
