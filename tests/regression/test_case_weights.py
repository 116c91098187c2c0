"""Case weights: the weighted likelihood, robust errors, and what must be adjusted or refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayes_cens as bc
from tests.regression.by_unit import case_cohort, fixed_table, life_data, split, spread

X, W = spread(40, 3), 0.3 + 3 * spread(40, 7) ** 2
_LIFE, _END = 10 * np.exp(X) * (-np.log(spread(40, 2))) ** (1 / 1.5), 5 + 25 * spread(40, 5)
TIME, EVENT = np.minimum(_LIFE, _END), _LIFE <= _END
DATA = bc.LifeData.from_times(TIME, EVENT, weight=W, covariates={"x": X})
SCALED = W * W[EVENT].sum() / (W[EVENT] ** 2).sum()
MODEL = bc.Model("weibull", formula="x")
RATE = bc.Model("exponential", priors={"rate": bc.Gamma(2, 20)})
EXACT = stats.gamma(2 + SCALED @ EVENT, scale=1 / (20 + SCALED @ TIME))


@pytest.fixture(scope="module")
def fit():
    return bc.fit_mle(MODEL, DATA)


@pytest.fixture(scope="module")
def post():
    return bc.fit_bayes(RATE, DATA, "conjugate", seed=1)


# survreg(Surv(time, event) ~ x, weights = w, robust = TRUE, dist =), survival 3.8-12: the coefficient, its standard
# error, that of the log scale, and the log-likelihood.
@pytest.mark.parametrize(
    ("family", "name", "expected"),
    [
        ("weibull", "shape", [0.8559182789, 0.4460303721, 0.2059933688, -114.0013649525]),
        ("lognormal", "sigma", [0.8417039482, 0.5328035138, 0.1900865077, -116.3788063707]),
    ],
)
@pytest.mark.parametrize("method", ["newton", "em"])
def test_the_fit_is_survregs(family, name, expected, method):
    fit = bc.fit_mle(bc.Model(family, formula="x"), DATA, method)
    found = [fit.estimates["coef[x]"], fit.se["coef[x]"], fit.se[name] / fit.estimates[name], fit.loglik]
    assert found == pytest.approx(expected, abs=1e-6)


def test_errors_are_clustered_by_unit():
    """In R: glm(event ~ on + offset(log(stop - start)), quasipoisson, weights = w), with scores summed by unit."""
    table = fixed_table()
    data = life_data(table, weight=0.3 + 3 * spread(len(table), 7) ** 2)
    for rows in (data, split(data, np.random.default_rng(1))):
        fit = bc.fit_mle(bc.Model("exponential", formula={"hazard": "on"}), rows)
        assert [fit.estimates.iloc[1], fit.se.iloc[1]] == pytest.approx([1.5653804986, 0.3882308442])


def test_kaplan_meier_is_rs():
    curve = bc.survival_curve(DATA)  # summary(survfit(Surv(time, event) ~ 1, weights = w), times = c(5, 10, 20))
    found = [curve.survival[curve.end <= time].iloc[-1] for time in (5, 10, 20)]
    assert found == pytest.approx([0.8670207494, 0.7334874331, 0.2636093850])
    assert bc.survival_curve(DATA.take(EVENT)).survival.iloc[-1] == 0


def test_whole_weights_give_the_estimates_of_counts_and_ones_those_of_none():
    whole = np.ceil(W)
    for weighted, counted in ((whole, whole), (np.ones(40), None)):
        found, expected = (
            bc.fit_mle(MODEL, DATA.replace(weight=weighted)),
            bc.fit_mle(MODEL, DATA.replace(weight=None, count=counted)),
        )
        assert [*found.estimates, found.loglik] == pytest.approx([*expected.estimates, expected.loglik])


def _answers(data):
    fit, post = bc.fit_mle(MODEL, data), bc.fit_bayes(MODEL, data, "importance", ess=500, seed=1)
    test = bc.likelihood_ratio_test(bc.fit_mle("weibull", data), fit)
    return [fit.summary(bc.Quantile(0.1)), fit.cov, fit.aicc, test.p_value, post.estimates, bc.loo(post).elpd]


@pytest.mark.filterwarnings("ignore:.*pseudo-posterior")
@pytest.mark.parametrize(
    ("one", "other"),
    [
        (DATA, DATA.replace(weight=1e9 * W)),
        (DATA, DATA.replace(weight=1e-9 * W)),
        (DATA.replace(count=np.full(40, 2)), DATA.take(np.arange(80) // 2)),
        (DATA.replace(weight=W * (X > 0.1)), DATA.take(X > 0.1)),
    ],
    ids=["large", "small", "a count is that many units", "a weight of 0 leaves a row out"],
)
def test_the_same_sample_written_two_ways_gives_the_same_results(one, other):
    for found, expected in zip(_answers(one), _answers(other), strict=True):
        np.testing.assert_allclose(found, expected, 1e-5)


def test_profile_limits_and_aic_are_adjusted_by_the_design_effect():
    fit, failures, on_test = bc.fit_mle("exponential", DATA), SCALED @ EVENT, SCALED @ TIME
    rate = failures / on_test
    effect = np.sum((SCALED * (EVENT - rate * TIME)) ** 2) / failures

    def deviance(ratio):
        return 2 * failures * (ratio - 1 - np.log(ratio)) / effect

    ends = [optimize.brentq(lambda r: deviance(r) - stats.chi2.ppf(0.95, 1), *side) for side in ((0.1, 1), (1, 9))]
    assert fit.intervals().iloc[0].tolist() == pytest.approx(rate * np.array(ends))
    assert fit.aic == pytest.approx(2 * effect - 2 * failures * (np.log(rate) - 1))
    assert np.isnan(fit.bic)
    lower, _, upper = fit.band(fit.estimands(bc.Reliability([5, 10])), 0.95)
    assert [upper[0], lower[0]] == pytest.approx(np.exp(-5 * rate * np.array(ends)))


def test_the_adjusted_test_agrees_with_the_adjusted_limits():
    data = case_cohort(np.random.default_rng(1), 20_000)
    fit = bc.fit_mle(MODEL, data)
    at_limit = bc.fit_mle(MODEL.replace(fixed={"shape": fit.intervals("shape").upper.item()}), data)
    assert bc.likelihood_ratio_test(at_limit, fit).p_value == pytest.approx(0.05, abs=0.002)


def test_the_bootstrap_agrees_with_the_robust_errors():
    fit = bc.fit_mle(MODEL, case_cohort(np.random.default_rng(1), 1500))
    boot = fit.bootstrap(1000, seed=1)
    assert boot.how == "resampling whole units"
    assert boot.estimates.std().tolist() == pytest.approx(fit.se.tolist(), rel=0.1)
    assert np.std(fit.uncertainty(1000).theta[:, 2]) == pytest.approx(fit.se.iloc[2], rel=0.1)
    studentised, profile = (table.to_numpy() for table in (boot.intervals(interval="boot-t"), fit.intervals()))
    assert np.all(np.abs(studentised - profile) < 0.5 * fit.se.to_numpy()[:, None])


def test_a_robust_error_from_one_unit_is_warned_of():
    with pytest.warns(bc.FitWarning, match="robust variance of .* comes from a single unit"):
        bc.fit_mle("exponential", DATA.replace(group=TIME[EVENT].min() == TIME))


@pytest.mark.parametrize(
    "method",
    ["conjugate", "importance", "laplace", "lindley", "metropolis", pytest.param("nuts", marks=pytest.mark.slow)],
)
def test_every_engine_gives_the_pseudo_posterior(method):
    post = bc.fit_bayes(RATE, DATA, method, seed=1)
    assert post.estimates.rate == pytest.approx(EXACT.mean(), abs=0.1 * EXACT.std())
    assert post.se.rate == pytest.approx(EXACT.std(), rel=0.08)
    assert "marginal likelihood" not in post.describe()
    assert "pseudo-likelihood" in post.methods()


def test_pymc_and_loo_use_the_scaled_weights(post):
    built = bc.to_pymc(RATE, DATA)
    terms = built.compile_fn(built.logp(built.observed_RVs, sum=False)[0], mode="FAST_COMPILE")({"rate_log__": -3.0})
    assert terms == pytest.approx(SCALED * (-3 * EVENT - np.exp(-3) * TIME))
    shape, rate = 2 + SCALED @ EVENT - SCALED * EVENT, 20 + SCALED @ TIME - SCALED * TIME
    predictive = np.where(
        EVENT, stats.lomax.logpdf(TIME, shape, scale=rate), stats.lomax.logsf(TIME, shape, scale=rate)
    )
    assert bc.loo(post).pointwise.elpd.to_numpy() == pytest.approx(SCALED * predictive, abs=0.04)


def test_an_earlier_test_keeps_its_weights(post):
    later = bc.fit_bayes(bc.Model("exponential", priors=post.as_prior()), bc.LifeData.from_times([30]), "conjugate")
    assert later.estimates.rate == pytest.approx((3 + SCALED @ EVENT) / (50 + SCALED @ TIME))


def test_a_posterior_that_is_narrower_than_the_sandwich_says_so():
    data = case_cohort(np.random.default_rng(1), 3000, kept=0.01)
    with pytest.warns(bc.FitWarning, match="pseudo-posterior.*too narrow"):
        post = bc.fit_bayes(MODEL, data, "importance", seed=1)
    fit = bc.fit_mle(MODEL, data)
    assert "depends on a few influential units" in repr(fit)
    expected = (fit.se / post.summariser.sds[0]).max()
    assert post.diagnostics.value["robust error over posterior sd"] == pytest.approx(expected, rel=0.1)


def test_a_forecast_is_for_the_units_on_record_and_says_so(post):
    with pytest.warns(bc.FitWarning, match="counts each survivor in the data once"):
        assert post.forecast(1).working.item() == DATA.censored
    assert post.forecast(1, fleet=pd.DataFrame({"age": [1.0], "count": [500]})).working.item() == 500
    assert post.predict_remaining()["count"].tolist() == [1] * DATA.censored


REFUSED = {
    "calibrated": lambda fit, post: fit.intervals(interval="calibrated"),
    "exact": lambda fit, post: bc.fit_mle("exponential", DATA).intervals(interval="exact"),
    "information": lambda fit, post: fit.information(),
    "goodness": lambda fit, post: bc.goodness_of_fit(fit),
    "coverage": lambda fit, post: bc.check_coverage(fit),
    "regression": lambda fit, post: bc.regression_tests(fit),
    "back-test": lambda fit, post: bc.backtest(fit, 3, started=0),
    "contours": lambda fit, post: bc.plots.contours(fit),
    "bootstrapped test": lambda fit, post: bc.likelihood_ratio_test(bc.fit_mle("weibull", DATA), fit, replications=99),
    "ks": lambda fit, post: bc.ks_test(bc.fit_mle("exponential", DATA.take(EVENT))),
    "spacings": lambda fit, post: bc.fit_mps("weibull", DATA),
    "ranks": lambda fit, post: bc.fit_rank_regression("weibull", DATA),
    "weibayes": lambda fit, post: bc.weibayes(DATA, 2),
    "many": lambda fit, post: bc.fit_many("weibull", [DATA]),
    "bic": lambda fit, post: bc.choose_family(DATA, criterion="bic"),
    "scheme": lambda fit, post: bc.apply_scheme(DATA.take(EVENT), bc.TypeII(5)),
    "effects": lambda fit, post: bc.fit_mle(
        bc.Model("weibull", formula="(1 | x)"), DATA.replace(covariates={"x": X // 0.2})
    ),
    "predictive": lambda fit, post: bc.predictive_check(post),
    "pit": lambda fit, post: bc.loo_pit(post),
    "evidence": lambda fit, post: post.log_marginal_likelihood,
    "bayes factor": lambda fit, post: bc.bayes_factor(post, post),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_would_take_weights_for_counts_is_refused(name, fit, post):
    with pytest.raises(bc.BayesCensError, match="case weights"):
        REFUSED[name](fit, post)


def test_a_saved_fit_keeps_its_robust_errors(fit, tmp_path):
    assert bc.load(fit.save(tmp_path / "fit.json")).se.tolist() == pytest.approx(fit.se.tolist())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Most of the robust variance")
def test_robust_limits_and_tests_hold_under_informative_sampling():
    rng, n, covered, rejected = np.random.default_rng(1), 300, [], []
    for _ in range(n):
        data = case_cohort(rng, 2000)
        fit = bc.fit_mle(MODEL, data)
        limits = fit.intervals(["shape", "coef[x]", bc.Quantile(0.1, at={"x": 0})])
        truth = [1.5, 0.4, 10 * (-np.log(0.9)) ** (1 / 1.5)]
        covered.append((limits.lower < truth) & (truth < limits.upper))
        null = bc.fit_mle(bc.Model("weibull", formula="offset(0.4 * x)", fixed={"shape": 1.5}), data)
        rejected.append(bc.likelihood_ratio_test(null, fit).p_value < 0.05)
    error = np.sqrt(0.05 * 0.95 / n)
    assert [*np.mean(covered, axis=0), 1 - np.mean(rejected)] == pytest.approx([0.95] * 4, abs=3 * error)
