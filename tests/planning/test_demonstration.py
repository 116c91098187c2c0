"""Demonstration plans, against the binomial and chi-square closed forms and simulated tests."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from tests.support import SCALED, frozen, typical

plan = bc.demonstration_plan


def least_units(reliability, confidence, failures):
    return next(
        n for n in itertools.count(1) if stats.binom.cdf(failures, n, 1 - reliability) <= 1 - confidence + 1e-12
    )


@pytest.mark.parametrize("failures", [0, 1, 7])
@pytest.mark.parametrize(("reliability", "confidence"), [(0.9, 0.9), (0.95, 0.95), (0.99, 0.6), (0.5, 0.75)])
def test_the_units_and_the_failures_allowed_are_binomial(reliability, confidence, failures):
    found = plan(reliability=reliability, confidence=confidence, failures=failures)
    assert found.units == least_units(reliability, confidence, failures)
    assert found.consumer_risk == pytest.approx(stats.binom.cdf(failures, found.units, 1 - reliability))
    assert plan(reliability=reliability, confidence=confidence, units=found.units).failures == failures


def test_a_very_high_reliability():
    assert plan(reliability=1 - 1e-9).units == np.ceil(np.log(0.1) / np.log(1 - 1e-9))


@pytest.mark.parametrize("failures", [0, 1, 12])
def test_the_total_time_with_replacement_is_chi_square(failures):
    total, asked = (
        5000 * stats.chi2.ppf(0.8, 2 * failures + 2) / 2,
        {"mean_life": 5000, "confidence": 0.8, "replace": True},
    )
    assert plan("exponential", units=4, failures=failures, **asked).duration == pytest.approx(total / 4)
    assert plan("exponential", duration=700, failures=failures, **asked).units == np.ceil(total / 700)
    assert plan("exponential", units=4, duration=1.001 * total / 4, **asked).failures == failures


def test_a_weibull_success_run_is_chi_square_and_agrees_with_weibayes():
    found = plan("weibull", {"shape": 2.5}, reliability=0.95, time=100, units=8, acceleration=4)
    assert 4 * found.duration == pytest.approx(100 * (stats.chi2.ppf(0.9, 2) / 2 / (-8 * np.log(0.95))) ** 0.4)
    passed = bc.LifeData([4 * found.duration], [np.inf], [8])
    assert bc.weibayes(passed, 2.5, bc.Reliability(100), 0.9).item() == pytest.approx(0.95)


@pytest.mark.parametrize("family", [name for name in SCALED if bc.get_family(name).scales_with_time])
def test_any_family_is_stretched_to_the_requirement(family):
    twin = frozen(family, **typical(family))
    found = plan(family, typical(family), reliability=0.9, time=50, units=15, failures=1)
    assert stats.binom.cdf(1, 15, twin.cdf(twin.isf(0.9) * found.duration / 50)) == pytest.approx(0.1)
    assert found.chance_of_passing(0.97) == pytest.approx(
        stats.binom.cdf(1, 15, twin.cdf(twin.isf(0.97) * found.duration / 50))
    )


@pytest.mark.parametrize("reliability", [0.9, 0.97])
def test_simulated_tests_pass_as_often_as_planned(reliability):
    found = plan("lognormal", {"sigma": 0.7}, reliability=0.9, time=100, duration=150, good=0.97)
    lives = np.random.default_rng(1).lognormal(
        np.log(100) + 0.7 * stats.norm.ppf(reliability), 0.7, (20_000, found.units)
    )
    rate, chance = np.mean((lives <= 150).sum(axis=1) <= found.failures), found.chance_of_passing(reliability)
    assert rate == pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / 20_000))
    assert max(found.consumer_risk, found.producer_risk) <= 0.1


@pytest.mark.parametrize(("good", "risk"), [(0.99, 0.1), (0.95, 0.05), (0.92, 0.2)])
def test_the_plan_for_two_risks_is_the_least_that_holds_both(good, risk):
    n, c = np.meshgrid(np.arange(1, 1500), np.arange(150), indexing="ij")
    holds = (stats.binom.cdf(c, n, 0.1) <= 0.1) & (stats.binom.sf(c, n, 1 - good) <= risk)
    found = plan(reliability=0.9, good=good, producer_risk=risk)
    assert (found.units, found.failures) == (n[holds][0], c[holds][0])


def test_two_risks_with_replacement_give_the_ratio_of_chi_squares():
    found = plan("exponential", mean_life=100, good=200, units=5, replace=True)
    allowed = next(c for c in itertools.count() if stats.chi2.ppf(0.9, 2 * c + 2) <= 2 * stats.chi2.ppf(0.1, 2 * c + 2))
    assert (found.failures, 5 * found.duration) == (allowed, pytest.approx(50 * stats.chi2.ppf(0.9, 2 * allowed + 2)))


def test_the_assurance_under_a_beta_prior_is_beta_binomial():
    found = plan(reliability=0.9, failures=2)
    assert found.assurance(bc.Beta(40, 2)) == pytest.approx(stats.betabinom.cdf(2, found.units, 2, 40), abs=2e-4)


def test_the_assurance_under_a_gamma_posterior_is_negative_binomial():
    model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 3000)})
    post = bc.fit_bayes(model, bc.LifeData.from_times([400, 900], [1, 0], [1, 4]), "conjugate", seed=1)
    found = plan(post, mean_life=1000, units=3, failures=2, replace=True)
    right = stats.nbinom.cdf(2, 3, 7000 / (7000 + 3 * found.duration))
    assert found.assurance() == pytest.approx(right, abs=4 * 0.3 / np.sqrt(4000))
    assert found.assurance({"rate": bc.Gamma(3, 7000)}) == pytest.approx(right, abs=4 * 0.3 / np.sqrt(4000))


def test_an_uncertain_shape_averages_the_risk():
    found = plan("weibull", {"shape": bc.Uniform(1, 3)}, reliability=0.9, time=1, units=5, draws=2000)
    risk = stats.uniform(1, 2).expect(lambda shape: 0.9 ** (5 * found.duration**shape))
    assert risk == pytest.approx(0.1, abs=0.002)


def test_an_earlier_accelerated_test_gives_the_form_at_use():
    model, units = bc.Model("weibull", formula={"shape": "load"}), pd.DataFrame({"load": [0, 1], "count": 30})
    fit = bc.fit_mle(model, bc.simulate(model, {"shape": 2, "scale": 9, "coef": 1}, "TypeI(20)", units, seed=1))
    shape = fit.summary(interval="wald", of=bc.Parameter("shape", at={"load": 0})).estimate.item()
    found = plan(fit, reliability=0.9, time=1, units=5, at={"load": 0})
    assert found.duration == pytest.approx((np.log(0.1) / (5 * np.log(0.9))) ** (1 / shape))
    with pytest.raises(bc.InputError, match="with at="):
        plan(fit, reliability=0.9, time=1, units=5)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (
            (),
            {"units": 10},
            r"confidence of only 0.651, or the reliability 0.79433 with a confidence of 0.9\. "
            r"The requested confidence needs 22 units",
        ),
        (("weibull", {"shape": 2}), {"time": 1, "units": 10, "duration": 1}, r"22 units or a duration of 1.478"),
        (("weibull", {"shape": 2}), {"time": 1, "units": 2, "failures": 2}, "at least 3 units"),
        ((), {"good": 0.95, "failures": 0}, "risks are both met with 187 units and 13 failures"),
        (
            ("weibull", {"shape": 2}),
            {"time": 1, "units": 3, "good": 0.92},
            "No test with 3 units meets both the consumer's and the producer's risk, but one with",
        ),
        ((), {"good": 0.9001}, "at most 4,095 failures"),
        ((), {"good": 0.8}, "must be above"),
        ((), {"time": 1, "duration": 2}, "the lifetime's family and shape"),
        ((), {"producer_risk": 0.1}, "needs good="),
        ((), {"mean_life": 5}, "or else mean_life="),
        ((), {"confidence": 90}, "write 0.9"),
        ((0.9,), {}, "write reliability=0.9"),
        (("weibull",), {"time": 1}, "no value for shape"),
        (("weibull", {"shape": 2}), {}, "Give time="),
        (("weibull", {"shape": 2}), {"time": 1, "replace": True}, "Poisson only under 'exponential'"),
        (("cure(weibull)", {"shape": 2, "fraction": 0.05}), {"time": 1}, "ever fail"),
    ],
)
def test_an_impossible_plan_says_what_is_possible(arguments, options, message):
    with pytest.raises(bc.InputError, match=message):
        plan(*arguments, reliability=0.9, **options)
