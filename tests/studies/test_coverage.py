"""`check_coverage`. With r failures under Type-II censoring, rate x total time is Gamma(r), so each rate is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc

DATA = bc.simulate("exponential", {"rate": 2}, "TypeII(4)", 20, seed=1)
PIVOT, SIDES = stats.gamma(4), ["miss_below", "miss_above"]


def check(fit, *arguments, **options):
    return bc.check_coverage(fit, *arguments, **{"seed": 1, "workers": 1} | options)


def assert_rates(row, expected):
    expected = np.array(expected)
    assert np.all(np.abs(row[SIDES] - expected) <= 4 * np.sqrt(expected * (1 - expected) / row.used))


@pytest.fixture(scope="module")
def mle():
    return bc.fit_mle("exponential", DATA)


def test_exact_limits_hold_at_each_level(mle):
    found = check(mle, ["rate", bc.Quantile(0.1)], [0.8, 0.95], interval="exact", replications=4000)
    assert found.ok and set(found.table.verdict) == {"as stated"} and not found.warnings
    assert found.table.true["rate", 0.8] == pytest.approx(mle.estimates["rate"])
    for (_, prob), row in found.table.iterrows():
        assert row.nominal == pytest.approx((1 - prob) / 2)
        assert_rates(row, [row.nominal] * 2)
        assert row.miss_below_mcse == pytest.approx(np.sqrt(row.miss_below * (1 - row.miss_below) / 3999))


def test_wald_limits_miss_on_one_side(mle):
    found = check(mle, bc.MeanLife(), interval="wald", replications=4000)
    half = stats.norm.ppf(0.975) / 2  # the limits are the estimate x (1 -+ half)
    assert_rates(found.table.iloc[0], [PIVOT.sf(4 / (1 - half)), PIVOT.cdf(4 / (1 + half))])
    assert not found.ok and "The true mean_life lies above the upper limit in 1" in repr(found)


def test_a_posterior_is_replayed_with_its_prior_at_given_values():
    post = bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Gamma(6, 3)}), DATA, "conjugate", draws=100)
    found = check(post, prob=0.8, params={"rate": 3.5}, replications=300)
    lower, upper = stats.gamma(10).interval(0.8)  # of rate x (3 + total time)
    assert_rates(found.table.loc["rate"], [PIVOT.cdf(lower - 10.5), PIVOT.sf(upper - 10.5)])
    assert found.table.verdict["rate"] == "misses too often"
    at_the_priors_mean = check(post, prob=0.8, params={"rate": 2}, interval="hpd", replications=300)
    assert at_the_priors_mean.table.verdict["rate"] == "conservative"


def test_a_few_replications_are_inconclusive(mle):
    found = check(mle, interval="exact", replications=30)
    assert (found.ok, found.table.verdict["rate"]) == (False, "inconclusive")


def test_replications_without_a_maximum_are_reported():
    data = bc.simulate("exponential", {"rate": 1}, "TypeI(0.2)", 20, seed=1)
    found = check(bc.fit_mle("exponential", data), params={"rate": 0.25})
    row = found.table.loc["rate"]
    assert row.no_maximum == pytest.approx(np.exp(-1), abs=4 * row.no_maximum_mcse)
    assert f"Up to {1000 - row.used} of the 1,000 replications gave no limits" in found.warnings[0]


def test_groups_and_covariates_are_replayed_as_a_study_plans_them():
    model = bc.Model("weibull", shared=["shape"], formula="volts")
    units = pd.DataFrame({"group": list("AABB"), "volts": [1, 2, 1, 2], "count": [6, 9, 7, 8]})
    params = {"shape": 2, "scale[A]": 1, "scale[B]": 1.5, "coef": -0.5}
    fit = bc.fit_mle(model, bc.simulate(model, params, "TypeII(15)", units, seed=1))
    found = check(fit, interval="wald", params={"shape": 3, "scale": 1}, replications=300).table
    params = {"shape": 3, "scale": 1, "coef": fit.estimates.iloc[-1]}
    planned = bc.run_study(model, params, "TypeII(15)", units, replications=300, seed=1, workers=1).table()
    np.testing.assert_allclose(found[["true", *SIDES]], planned[["true", *SIDES]])


def test_another_point_fit_keeps_its_method_and_options():
    data = bc.simulate("weibull", {"shape": 2, "scale": 1}, "TypeII(8)", 12, seed=1)
    fit = bc.fit_rank_regression("weibull", data, regress="probability")
    options = {"estimators": "rank(regress='probability', interval='wald-log')", "replications": 200, "seed": 1}
    planned = bc.run_study("weibull", fit.estimates, "TypeII(8)", 12, workers=1, **options).table()
    np.testing.assert_allclose(check(fit, replications=200).table[SIDES], planned[SIDES])


def test_draws_from_elsewhere_are_replayed_by_importance_sampling():
    model = bc.Model("exponential", priors={"rate": bc.Gamma(0.001, 0.001)})  # its limits are all but exact
    post = bc.Posterior.from_idata(model, DATA, bc.fit_bayes(model, DATA, "conjugate", seed=1).idata)
    found = check(post, prob=0.5, replications=125)
    assert "by importance, in place of idata" in found.description[0]
    assert_rates(found.table.loc["rate"], [0.25, 0.25])


def test_a_users_kind_of_fit():
    class Fiducial(bc.Fit):
        def uncertainty(self, size=None):
            rates = PIVOT.ppf(np.linspace(0.005, 0.995, 100)) / (self.data.count @ self.data.lower)
            return bc.Draws(np.log(rates)[:, None], source="fiducial draws")

    with pytest.raises(bc.InputError, match="cannot be fitted again"):
        check(Fiducial("exponential", DATA))
    Fiducial.refit = lambda self, problem: Fiducial(problem.model, problem.data)
    assert_rates(check(Fiducial("exponential", DATA), prob=0.5, replications=200).table.loc["rate"], [0.25, 0.25])


def test_an_unknown_scheme_is_mentioned():
    fit = bc.fit_mle("exponential", DATA.replace(scheme=None))
    assert "The censoring scheme is unknown" in check(fit, replications=50).warnings[-1]
    with pytest.raises(bc.InputError, match="scheme="):
        check(fit, interval="exact")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"rat": 1}}, "rat"),
        ({"params": [1]}, "must be a dict"),
        ({"interval": "hpd"}, "Unknown interval"),
        ({"interval": "importance(ess=100)"}, "Unknown interval"),
        ({"method": "importance"}, "applies only to a result of fit_bayes"),
        ({"prob": 95}, "write 0.95"),
    ],
)
def test_bad_arguments_are_refused(mle, options, message):
    with pytest.raises(bc.InputError, match=message):
        check(mle, **options)
