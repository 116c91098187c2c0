"""Each operation on data whose survivors have unknown ages either gives the right answer, or refuses."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from tests.support import assert_agree, frozen
from tests.warranty.fleets import END, chance_of_claim, expected_claims, loglik, roles, survivors
from tests.warranty.test_censoring_ages import EVERYTHING, LIVES, QUADRATURE, fitted, simulated

NAME = "miles, everything"
MODEL = bc.Model("weibull", priors={"shape": bc.LogNormal(0.5, 0.5), "scale": bc.LogNormal(10.5, 1)})


@pytest.fixture(scope="module")
def table():
    return fitted(NAME)[0]


@pytest.fixture(scope="module")
def fit():
    return fitted(NAME)[1]


@pytest.fixture(scope="module")
def post(fit):
    return bc.fit_bayes(MODEL, fit.data, "importance", seed=1)


def read(table, **more):
    return bc.read(table, end_date=END, columns=roles(True, **EVERYTHING) | more, **EVERYTHING)


def test_em_and_a_stack_of_fits_find_the_same_maximum(fit):
    assert bc.fit_mle("weibull", fit.data, "em").estimates.tolist() == pytest.approx(fit.estimates.tolist(), rel=1e-5)
    fits = [fit, fitted("days, retirement")[1], bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))]
    stacked = bc.fit_many("weibull", [each.data for each in fits]).estimates
    assert stacked.to_numpy() == pytest.approx(np.array([each.estimates for each in fits]), rel=1e-5)


def test_the_posterior_mean_is_that_of_a_grid(table):
    post = bc.fit_bayes(
        MODEL.replace(fixed={"shape": 2}, priors={"scale": MODEL.priors["scale"]}), read(table), "importance", seed=1
    )
    summary = post.summary().loc["scale"]
    log_scales = np.log(summary["mean"]) + summary["sd"] / summary["mean"] * np.linspace(-6, 6, 13)
    logs = [loglik(table, stats.weibull_min(2, scale=np.exp(y)), True, **EVERYTHING) for y in log_scales]
    weights = np.exp(logs - np.max(logs)) * stats.norm.pdf(log_scales, 10.5, 1)
    assert summary["mean"] == pytest.approx(np.average(np.exp(log_scales), weights=weights), abs=4 * summary["mcse"])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["metropolis", "nuts"])
def test_the_samplers_agree(post, method):
    assert_agree(post, bc.fit_bayes(MODEL, post.data, method, seed=1, chains=2))


@pytest.mark.slow
def test_pymc_has_the_direct_likelihood():
    import pymc as pm

    table, data = simulated(NAME, 300)
    direct = loglik(table, frozen("weibull", **LIVES[True]), True, **EVERYTHING)
    model = bc.to_pymc(MODEL, data)
    with pm.Model() as own:
        bc.censored_likelihood("life", "weibull", data, **LIVES[True])
    at_the_truth = pm.do(model, {name: np.float64(value) for name, value in LIVES[True].items()})
    for each in (own, at_the_truth):
        assert each.observedlogp.eval(mode="FAST_COMPILE") == pytest.approx(direct, abs=QUADRATURE * data.failures)


def test_groups_and_covariates_keep_each_survivor_with_its_conditions(table):
    table = table.assign(plant=np.resize(["A", "B"], len(table)))
    apart = [bc.fit_mle("exponential", read(rows.drop(columns="plant"))) for _, rows in table.groupby("plant")]
    by_group = bc.fit_mle("exponential", read(table, group="plant"))
    by_formula = bc.fit_mle(bc.Model("exponential", formula="plant"), read(table, group=None))
    for together in (by_group, by_formula):
        assert together.loglik == pytest.approx(sum(each.loglik for each in apart))
        means = together.forecast(365, by="plant", draws=250)["mean"].tolist()
        assert means[:2] == pytest.approx([each.forecast(365, draws=250)["mean"].item() for each in apart], rel=1e-5)


def test_constant_hazards_share_the_forecast_like_the_claims(table):
    modes = np.where(table.miles.isna(), None, np.resize(["leak", "leak", "wear"], len(table)))
    fit = bc.fit_mle(bc.Competing("exponential"), read(table.assign(mode=modes), cause="mode"))
    total = expected_claims(survivors(table), 365, stats.expon(scale=1 / fit.estimates.sum()), True, **EVERYTHING)
    share = np.sum(modes == "leak") / fit.data.failures
    means = fit.forecast(365, by="cause", draws=250)["mean"].tolist()
    assert means == pytest.approx([share * total, (1 - share) * total, total], abs=QUADRATURE * fit.data.failures)


def test_the_bootstrap_has_the_spread_of_the_standard_errors(fit):
    for resample in ("scheme", "rows"):
        spread = fit.bootstrap(400, resample=resample, seed=1).estimates.std()
        assert (spread / fit.se).tolist() == pytest.approx([1, 1], abs=4 / np.sqrt(2 * 400))


def test_replays_have_the_direct_number_of_claims(table, post):
    point = {name: bc.LogNormal(np.log(value), 1e-6) for name, value in LIVES[True].items()}
    check = bc.prior_predictive_check(bc.Model("weibull", priors=point), post.data, 100, seed=1)
    shipped, life = (END - table.shipped).dt.days.value_counts(), frozen("weibull", **LIVES[True])

    def claims(most_usage):
        conditions = EVERYTHING | {"warranty": {"time": 730, "usage": most_usage}}
        return sum(count * chance_of_claim(life, time, True, **conditions) for time, count in shipped.items())

    for miles in (8000, 24000):
        counts = [data.count[data.upper <= miles].sum() for data in check.replicates]
        assert np.mean(counts) == pytest.approx(claims(miles), abs=4 * np.sqrt(claims(miles) / len(counts)))
    assert all(data.field == post.data.field and data.units == len(table) for data in check.replicates)


def test_the_nonparametric_curve_follows_the_truth():
    data = simulated(NAME, 20_000)[1]
    curve = bc.survival_curve(data)
    for miles in (8000, 16000, 23000):
        failed, claims = 1 - curve.survival[curve.end <= miles].iloc[-1], np.sum(data.upper <= miles)
        # Late claims weigh up to twice as much as the average one, so the error is at most sqrt(2 / claims).
        assert failed == pytest.approx(frozen("weibull", **LIVES[True]).cdf(miles), rel=4 * np.sqrt(2 / claims))


def test_goodness_of_fit_tells_the_families_apart(fit):
    assert bc.goodness_of_fit(fit, 100, seed=1).p_value > 0.01
    assert bc.goodness_of_fit(bc.fit_mle("exponential", fit.data), 100, seed=1).p_value < 0.01


def test_loo_is_the_likelihood_less_the_number_of_parameters(fit, post):
    assert bc.loo(post).elpd == pytest.approx(fit.loglik - 2, abs=0.5)


def test_a_back_test_counts_the_later_claims(table, fit):
    then = END - pd.Timedelta(days=200)
    assert bc.backtest(fit, 200, draws=250, seed=1)["observed"].item() == np.sum(table["claim date"] > then)


@pytest.mark.parametrize("name", [NAME, "days, sales lag"])
def test_a_saved_fit_forecasts_alike(name, tmp_path):
    fit = fitted(name)[1]
    loaded = bc.load(fit.save(tmp_path / "fit.json"))
    assert loaded.data.describe() == fit.data.describe()
    assert bc.fit_mle("weibull", loaded.data).loglik == pytest.approx(fit.loglik)
    pd.testing.assert_frame_equal(*(each.forecast("2026-06", draws=250, seed=1) for each in (loaded, fit)))


@pytest.mark.slow
def test_a_saved_posterior_forecasts_alike(post, tmp_path):
    loaded = bc.load(post.save(tmp_path / "posterior.nc"))
    pd.testing.assert_frame_equal(*(each.forecast(365, seed=1) for each in (loaded, post)))


@pytest.mark.slow
def test_the_report_states_the_conditions(fit, post, tmp_path):
    for result in (fit, post):
        text = bc.plots.report(result, tmp_path / "report.html").read_text(encoding="utf-8")
        assert "730 days or 24,000 miles, whichever comes first" in text
        assert "Retirement after" in text


def test_a_table_of_the_data_does_not_pass_off_the_survivors_ages_as_known(fit):
    with pytest.raises(bc.DataError, match="the time is missing"):
        bc.read(fit.data.to_frame())


REFUSED = {
    "residuals": lambda fit, post: bc.residuals(fit),
    "loo_pit": lambda fit, post: bc.loo_pit(post),
    "predictive_idata": lambda fit, post: bc.predictive_idata(post),
    "information": lambda fit, post: bc.information("weibull", fit.data, fit.estimates),
    "weibayes": lambda fit, post: bc.weibayes(fit.data, 2),
    "fit_mps": lambda fit, post: bc.fit_mps("weibull", fit.data),
    "fit_rank_regression": lambda fit, post: bc.fit_rank_regression("weibull", fit.data),
    "exact limits": lambda fit, post: bc.fit_mle("exponential", fit.data).intervals(interval="exact"),
    "conjugate": lambda fit, post: bc.fit_bayes("exponential", fit.data, "conjugate"),
    "predict_remaining": lambda fit, post: post.predict_remaining(),
    "predict_failures": lambda fit, post: post.predict_failures(100),
    "predict_next": lambda fit, post: post.predict_next(1),
    "predict_end": lambda fit, post: post.predict_end(),
    "plot of events": lambda fit, post: bc.plots.events(fit.data),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_needs_the_survivors_ages_is_refused(fit, post, name):
    with pytest.raises(bc.BayesCensError, match=r"ages?(, which)? (is|are) unknown"):
        REFUSED[name](fit, post)
