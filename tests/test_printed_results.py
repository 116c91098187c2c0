"""Each result prints its main number. The exponential gives most of those numbers in closed form."""

import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens._util.display import figure

# Four failures in a total time of 200, so the estimated rate is 0.02.
DATA = bc.LifeData.from_times([10, 20, 30, 40, 50], [1, 1, 1, 1, 0], [1, 1, 1, 1, 2])
FIT = bc.fit_mle("exponential", DATA)
RATE = {"rate": 0.02}


def test_the_information():
    assert f"Observed information\n\n       rate\nrate  {4 / 0.02**2:.0f}" in repr(FIT.information())


def test_a_likelihood_ratio_test():
    statistic = 2 * (4 * np.log(0.02 / 0.01) - 200 * (0.02 - 0.01))
    printed = repr(bc.likelihood_ratio_test(bc.fit_mle(bc.Model("exponential", fixed={"rate": 0.01}), DATA), FIT))
    assert f"Statistic {figure(statistic)} on 1 df, p = {stats.chi2.sf(statistic, 1):.3g}" in printed


def test_a_bootstrap():
    printed = repr(bc.fit_mle("exponential", bc.load_dataset("ball_bearings")).bootstrap(50, seed=1))
    assert "50 resamples by simulating TypeII(failures=23); 0 without a maximum, 0 not converged" in printed


def test_leave_one_out():
    result = bc.loo(bc.fit_bayes("exponential", bc.load_dataset("ball_bearings"), "conjugate", seed=1))
    assert f"elpd {result.elpd:.2f} (se {result.se:.2f})" in repr(result)


@pytest.mark.parametrize(("method", "status"), [("newton", "maximum"), ("conjugate", "ok")])
def test_many_tests_and_their_fits(method, status):
    tests = bc.simulate("exponential", RATE, bc.TypeII(10), 15, replications=4, seed=1)
    assert "4 simulated tests of 15 units: TypeII(failures=10)" in repr(tests)
    fits = bc.fit_many("exponential", tests, method)
    assert f"4 fits, by status: 4 '{status}'" in repr(fits)
    assert figure(fits.estimates["rate"].mean()) in repr(fits)


def test_the_expected_information():
    printed = repr(bc.expected_information("exponential", RATE, bc.TypeII(4), units=6))
    assert f"Expected duration {figure(sum(50 / n for n in (6, 5, 4, 3)))}" in printed
    assert figure(0.02 / np.sqrt(4)) in printed  # the standard error


def test_a_sample_size():
    share_failing = 1 - np.exp(-0.02 * 50)
    units = int(np.ceil(0.02**2 / 1e-5 / share_failing))  # the variance is rate^2 / the expected failures
    printed = repr(bc.sample_size("exponential", RATE, criterion="trace", target=1e-5, scheme=bc.TypeI(50)))
    assert f"Test {units} units" in printed
    assert f"Expected failures {figure(units * share_failing)}" in printed


def test_a_demonstration_plan_with_both_risks():
    plan = bc.demonstration_plan(reliability=0.95, good=0.99, producer_risk=0.1)
    assert f"fails the test with a chance of {stats.binom.sf(plan.failures, plan.units, 0.01):.2%}" in repr(plan)
