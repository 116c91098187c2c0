from functools import cache

import arviz as az
import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc
from tests.support import INF, JUTE_MODEL, REFERENCE, reference_model, rows

BEARINGS, JUTE = bc.load_dataset("ball_bearings"), bc.load_dataset("jute_scheme2")


def fit(model, data, **options):
    return bc.fit_bayes(model, data, "importance", seed=1, **options)


@cache
def jute():
    return fit(JUTE_MODEL, JUTE)


@pytest.mark.parametrize("name", ["ball_bearings", "ball_bearings_inspected"])
def test_checks_flag_the_exponential_and_pass_the_genexp(name):
    data = bc.load_dataset(name)
    check = bc.predictive_check(fit("exponential", data))
    assert check.table.p_above["all", "spread of log times"] > 0.975
    if name == "ball_bearings":  # seven inspections leave a chance of 0.0055, where 0.005 raises the flag
        assert not check.ok
    assert bc.predictive_check(fit("genexp", data)).ok
    assert (
        bc.goodness_of_fit(bc.fit_mle("exponential", data), seed=1).p_value
        < 0.05
        < bc.goodness_of_fit(bc.fit_mle("genexp", data), seed=1).p_value
    )


@pytest.mark.parametrize("name", ["jute_scheme2", "myeloma", "insulating_fluid"])
def test_replicates_follow_the_tests_own_scheme(name):
    data = bc.load_dataset(name)
    for check in (
        bc.predictive_check(fit("exponential", data), 100),
        bc.prior_predictive_check("exponential", data, 100, seed=1),
    ):
        assert all(
            new.scheme == data.scheme and new.summary().units.equals(data.summary().units) for new in check.replicates
        )
        assert any(new.censored for new in check.replicates)


def test_prior_tail_probabilities_have_a_closed_form():
    # Under a Gamma(a, b) rate, the first of n failures is Lomax(a) with scale b / n.
    check = bc.prior_predictive_check(
        bc.Model("exponential", priors={"rate": bc.Gamma(2, 500)}), BEARINGS, 4000, seed=1
    )
    assert check.table.p_above["all", "first failure"] == pytest.approx(
        stats.lomax.sf(17.88, 2, 0, 500 / 23), abs=4 * 0.5 / np.sqrt(4000)
    )
    assert not bc.prior_predictive_check(bc.Model("exponential", priors={"rate": bc.Gamma(20, 1)}), BEARINGS, seed=1).ok


@pytest.mark.parametrize(
    "scheme", [bc.ProgressiveTypeII("5,18*0,15"), bc.Inspections([0.3, 0.6, 0.9, 1.3], probabilities=0.1)], ids=str
)
def test_goodness_of_fit_p_values_are_uniform_under_the_model(scheme):
    tests = bc.simulate("weibull", {"shape": 1.5, "scale": 1}, scheme, 40, replications=120, seed=1)
    p = [bc.goodness_of_fit(bc.fit_mle("weibull", data), 60, seed=i).p_value for i, data in enumerate(tests)]
    assert stats.kstest(p, "uniform").pvalue > 1e-3


def test_loo_leaves_out_one_unit():
    model, data = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)}), rows((0.5, 0.5, 6), (2, 2, 3), (3, INF, 20))
    a, b = 2 + 9, 1 + 3 + 6 + 60
    exact = [stats.lomax.logpdf(t, a - 1, 0, b - t) for t in (0.5, 2)] + [stats.lomax.logsf(3, a, 0, b - 3)]
    counted = bc.loo(fit(model, data))
    np.testing.assert_allclose(counted.pointwise.elpd, exact, atol=4 / np.sqrt(a * 4000))
    post = fit(model, bc.LifeData(np.repeat(data.lower, data.count), np.repeat(data.upper, data.count)))
    expanded = bc.loo(post)
    assert (counted.elpd, counted.se, counted.p) == pytest.approx((expanded.elpd, expanded.se, expanded.p), rel=1e-6)
    theirs = az.loo(post.idata)
    assert (expanded.elpd, expanded.se) == pytest.approx((theirs.elpd, theirs.se), rel=0.02)


def test_models_are_compared_in_one_table():
    table = bc.compare_models(["exponential", "genexp", "lomax"], BEARINGS, seed=1)
    assert list(table.index) == ["genexp", "exponential", "lomax"]
    assert table.aic["genexp"] == pytest.approx(4 + 2 * 112.976221)
    assert table.elpd_diff["exponential"] > 2 * table.se_diff["exponential"]
    assert table.note["lomax"] == "no MLE exists"
    with pytest.raises(bc.InputError, match="different data"):
        bc.compare_models([jute(), fit("genexp", BEARINGS)])


@pytest.mark.parametrize("method", ["importance", "metropolis"])
def test_a_sweep_matches_full_refits(method):
    post, of = bc.fit_bayes(JUTE_MODEL, JUTE, method, seed=1), ["rate", bc.Quantile(0.1)]
    priors = {
        "narrower": {"rate": bc.Gamma(2.5, 1.2)},
        "other kind": {"shape": bc.LogNormal(0.5, 1)},
        "far": {"rate": bc.Gamma(200, 20)},
    }
    table = bc.prior_sensitivity(post, priors, of=of).table.set_index(["prior", "quantity"])
    assert table.how.groupby("prior").first().to_dict() == {
        "as fitted": "fitted",
        "narrower": "reweighted",
        "other kind": "refitted",
        "far": "refitted",
    }
    for name, own in priors.items():
        refit = bc.fit_bayes(JUTE_MODEL.with_priors(own), JUTE, "importance", seed=2, ess=20_000).summary(of=of)
        swept = table.loc[name]
        assert np.all(np.abs(swept["mean"] - refit["mean"]) < 4 * np.hypot(swept.mcse, refit.mcse))
        np.testing.assert_allclose(swept.sd, refit.sd, rtol=4 / np.sqrt(swept.ess.min()))


def test_a_grid_of_hyperparameters():
    result = bc.prior_sensitivity(
        jute(), grid={"rate": {"shape": [1, 4], "rate": [0.5, 2]}, "shape": {"a0": [2, 5]}}, of="rate"
    )
    means = result.table.iloc[1:].set_index(["shape.a0", "rate.rate", "rate.shape"])["mean"].sort_index()
    assert len(means) == 8
    assert means[5, 0.5, 4] > means[5, 0.5, 1] > means[5, 2, 1]
    with pytest.raises(bc.InputError, match="Unknown hyperparameter of rate"):
        bc.prior_sensitivity(jute(), grid={"rate": {"scale": [1]}})


def test_power_scaling_verdicts():
    lomax = fit(reference_model(REFERENCE["posterior"][2]), bc.load_dataset("bladder_r40"))
    assert bc.power_scaling(lomax, "shape").verdict.tolist() == ["the prior alone determines it"] * 2
    assert (
        bc.power_scaling(fit(JUTE_MODEL.with_priors({"rate": bc.Gamma(20, 20)}), JUTE)).verdict["rate"]
        == "prior and data conflict"
    )
    assert set(bc.power_scaling(jute()).verdict) == {"prior and data agree, and both count"}
    assert set(bc.power_scaling(fit("weibull", bc.load_dataset("myeloma"))).verdict) == {"the data determine it"}


@pytest.mark.parametrize("intervals", [False, True])
def test_survival_curves_match_scipy_and_the_life_table(intervals):
    if intervals:
        curve = bc.survival_curve(bc.load_dataset("myeloma"))
        failed, began = np.array([18, 16, 18, 10, 11, 8, 13, 4, 1]), np.array([112, 93, 76, 55, 45, 34, 25, 10, 3])
        np.testing.assert_allclose(curve.survival, np.cumprod(1 - failed / began), atol=1e-6)
        # Current-status data: Turnbull's estimate is the isotonic regression of the shares failed.
        status = rows((0, 1, 1), (1, INF, 3), (0, 2, 3), (2, INF, 1), (0, 3, 2), (3, INF, 2))
        assert bc.survival_curve(status).survival.tolist()[-1] == pytest.approx(3 / 8, abs=1e-5)
    else:
        data = bc.load_dataset("appliances_scheme1")
        expected = stats.ecdf(
            stats.CensoredData.right_censored(
                np.repeat(data.lower, data.count), np.repeat(np.isinf(data.upper), data.count)
            )
        ).sf
        curve = bc.survival_curve(data)
        np.testing.assert_allclose(curve.survival, expected.evaluate(curve.end), atol=1e-12)


def test_a_billion_survivors_go_through_every_check():
    data = bc.simulate("weibull", {"shape": 2, "scale": 6000}, bc.TypeI(1), 10**9, seed=1)
    for own in (data, data.replace(scheme=None)):
        post = fit("weibull", own)
        assert bc.predictive_check(post, 200).ok
        assert bc.goodness_of_fit(bc.fit_mle("weibull", own), 100, seed=1).p_value > 0.01
    assert bc.loo(post).elpd == pytest.approx(bc.fit_mle("weibull", data).loglik - 2, abs=1)


@pytest.mark.parametrize("n", [1e6, 1e10, 1e14])
def test_loo_counts_the_parameters_among_any_number_of_units(n):
    data = bc.LifeData([0, 1, 2], [1, 2, INF], count=[n / 100, n / 50, n])
    post = bc.fit_bayes("weibull", data, "importance", seed=1)  # three cells, so the model is exactly right
    assert bc.loo(post).p == pytest.approx(2, abs=4 * 2 / np.sqrt(4000))


def test_a_curve_whose_risk_set_empties_before_late_entries_warns():
    with pytest.warns(bc.FitWarning, match="before other units entered"):
        bc.survival_curve(bc.LifeData.from_times([2, 8, 9, 12], [1, 1, 1, 0], entry=[0, 5, 5, 5]))


def test_a_test_that_stopped_at_a_failure_by_an_unknown_scheme_is_no_evidence_against_its_true_model():
    lives = np.sort(np.random.default_rng(1).weibull(2, (4, 8)), axis=1) * np.exp(-np.arange(4) / 2)[:, None]
    lower = np.minimum(lives, lives[:, [3]]).ravel()  # each condition stops at its own fourth failure
    upper = np.where(lives.ravel() == lower, lower, np.inf)
    data = bc.LifeData(lower, upper, covariates={"x": np.repeat(np.arange(4), 8)})
    check = bc.predictive_check(bc.fit_bayes(bc.Model("weibull", formula="x"), data, "importance", seed=1))
    assert check.ok and "last failure" not in check.table.loc["all"].index
