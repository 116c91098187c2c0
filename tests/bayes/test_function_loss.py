"""A loss that is given as a function."""

import math

import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc

DATA = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])
MODEL = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
RATE = stats.gamma(5, scale=1 / 20)  # the posterior


def linex(c):
    return lambda estimate, truth: np.exp(c * (estimate - truth)) - c * (estimate - truth) - 1


def absolute(estimate, truth):
    return np.abs(estimate - truth)


@pytest.fixture(scope="module")
def exact():
    return bc.fit_bayes(MODEL, DATA, "conjugate", seed=1)


@pytest.fixture(scope="module")
def weighted():
    return bc.fit_bayes(MODEL, DATA, "importance", seed=1)


@pytest.mark.parametrize(
    ("loss", "expected"),
    [
        (linex(5), math.log(1.25)),
        (absolute, RATE.median()),
        (lambda estimate, truth: 9 * (estimate - truth) if estimate > truth else truth - estimate, RATE.ppf(0.1)),
        (lambda estimate, truth: np.log(estimate / truth) ** 2, math.exp(RATE.expect(np.log))),
    ],
)
def test_estimates_match_their_closed_forms(loss, expected, exact, weighted):
    assert exact.estimate(loss=loss).estimate["rate"] == pytest.approx(expected, rel=1e-3)  # the quadrature's step
    found = weighted.estimate(loss=loss).loc["rate"]
    assert found.estimate == pytest.approx(expected, abs=4 * found.mcse)


@pytest.mark.parametrize("method", ["importance", "metropolis"])
def test_linex_as_a_function_has_the_same_estimate_and_error(method):
    post = bc.fit_bayes(MODEL, DATA, method, seed=1)
    ours, theirs = (post.estimate(["rate", bc.Reliability(3)], loss=loss) for loss in (bc.Linex(5), linex(5)))
    np.testing.assert_allclose(theirs.estimate, ours.estimate, rtol=1e-6)
    np.testing.assert_allclose(theirs.mcse, ours.mcse, rtol=0.01)


def test_the_error_of_a_median_is_that_of_theory(exact):
    life, n = stats.invgamma(5, scale=20), len(exact.weights)
    found = exact.estimate(bc.MeanLife(), loss=absolute).iloc[0]
    assert found.estimate == pytest.approx(exact.summary(bc.MeanLife())["median"].iloc[0], abs=found.mcse / 10)
    # The density is estimated from about 7% of the draws.
    assert found.mcse == pytest.approx(1 / (2 * np.sqrt(n) * life.pdf(life.median())), rel=4 / np.sqrt(0.07 * n))


def test_laplaces_method_takes_the_estimate_from_its_draws():
    post = bc.fit_bayes(MODEL, bc.simulate("exponential", {"rate": 1}, "TypeII(400)", 400, seed=1), "laplace", seed=1)
    found = post.estimate(loss=absolute)
    assert np.all(np.abs(found.estimate - post.summary()["median"]) < found.mcse)


@pytest.mark.parametrize("method", ["importance", "conjugate"])
def test_many_tests_at_once(method):
    tests = bc.simulate("exponential", {"rate": 1}, "TypeII(9)", 12, replications=4, seed=1)
    ours, theirs = (bc.fit_many(MODEL, tests, method, loss=loss, seed=1) for loss in ("linex(2)", linex(2)))
    np.testing.assert_allclose(theirs.estimates, ours.estimates, rtol=1e-6)


@pytest.mark.parametrize(
    ("of", "loss"),
    [
        ("rate", linex(-25)),  # E[exp(25 rate)] is infinite
        (bc.MeanLife(), linex(-0.01)),  # and so is E[exp(0.01 / rate)], though no draw shows it
        ("rate", lambda estimate, truth: estimate - truth),
        ("rate", lambda estimate, truth: np.sqrt(estimate - truth)),
    ],
)
def test_an_untrustworthy_estimate_is_flagged(of, loss, exact, weighted):
    for post in exact, weighted:
        with pytest.warns(bc.FitWarning, match="cannot be trusted"):
            assert post.estimate(of, loss=loss).flag.iloc[0]


def test_a_wrong_loss_is_refused(weighted):
    for loss in (lambda error: error**2), (lambda estimate, truth: "large"):
        with pytest.raises(bc.InputError, match=r"function of \(estimate, truth\)"):
            weighted.estimate(loss=loss)
    with pytest.raises(bc.InputError, match="Balanced takes"):
        bc.Balanced(0.5, absolute)
