"""Limits that hold with few failures or none: calibrated, exact, one-sided, and Weibayes."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayes_cens as bc
from bayes_cens.classical.intervals.profile import signed_root
from bayes_cens.classical.search.maximise import maximise_likelihood
from bayes_cens.likelihood.problem import Problem
from bayes_cens.quantities.resolve import resolve
from tests.support import INF, rows, scipy_loglik

TRUTH = {"shape": 2, "scale": 1}
THREE_OF_TWENTY = bc.simulate("weibull", TRUTH, bc.TypeII(3), 20, seed=4)
SURVIVORS = rows((1000, INF, 20))


@pytest.mark.parametrize("truth", [{"shape": 0.7, "scale": 9}, TRUTH, {"shape": 9, "scale": 0.5}], ids=str)
def test_the_signed_root_is_that_of_a_constrained_fit(truth):
    fit = bc.fit_mle("weibull", THREE_OF_TWENTY)
    layout, b10 = fit.problem.layout, stats.weibull_min.ppf(0.1, truth["shape"], scale=truth["scale"])

    def loss(log_shape):
        shape = np.exp(log_shape)
        return -scipy_loglik(fit.model, fit.data, {"shape": shape, "scale": b10 / (-np.log(0.9)) ** (1 / shape)})

    deviance = 2 * (fit.loglik + optimize.minimize_scalar(loss, bounds=(-4, 4), method="bounded").fun)
    (estimand,) = resolve(layout, bc.Quantile(0.1))
    found = signed_root(layout, fit.problem.rows, fit.fitted.optimum, estimand, layout.pack(truth)[None])
    assert found[0] == pytest.approx(np.sign(estimand(fit.theta) - b10) * np.sqrt(deviance), abs=2e-3)


def test_calibrated_limits_for_a_normal_sample_are_students_and_the_noncentral_t():
    logs, resamples = np.array([0.3, 1.1, 1.4, 2.9]), 8000
    fit, mean, sd = bc.fit_mle("lognormal", bc.LifeData.from_times(np.exp(logs))), logs.mean(), logs.std(ddof=1)
    found = fit.intervals(
        ["mu", "sigma", bc.Quantile(0.1), bc.Reliability(2)], 0.9, interval="calibrated", replications=resamples, seed=1
    )
    (mu, sigma, b10, reliability) = found.to_numpy()
    # The exact chance that each limit lies above the truth.
    levels = [
        stats.t.sf(2 * (mean - mu) / sd, 3),
        stats.chi2.sf(3 * sd**2 / sigma**2, 3),
        stats.nct.sf(2 * (mean - np.log(b10)) / sd, 3, 2 * stats.norm.ppf(0.9)),
        stats.nct.sf(2 * (mean - np.log(2)) / sd, 3, 2 * stats.norm.ppf(reliability)),
    ]
    np.testing.assert_allclose(levels, [[0.05, 0.95]] * 4, atol=4 * np.sqrt(0.05 * 0.95 / resamples))


def test_a_bound_of_little_confidence_can_lie_past_the_estimate():
    fit = bc.fit_mle("lognormal", bc.LifeData.from_times(np.exp([0.3, 1.1, 2.9])))
    found = fit.bound("sigma", 0.55, interval="calibrated", replications=8000, seed=1)["sigma"]
    assert found > fit.estimates["sigma"]
    assert stats.chi2.cdf(3 * fit.estimates["sigma"] ** 2 / found**2, 2) == pytest.approx(
        0.55, abs=4 * np.sqrt(0.25 / 8000)
    )


def test_a_study_counts_each_tails_misses_and_calibration_evens_them():
    estimators, n = ["profile", "calibrated(resamples=99)"], 400
    study = bc.run_study(
        "weibull", TRUTH, "TypeII(3)", 20, estimators=estimators, replications=n, prob=0.9, seed=1, workers=1
    )
    table = study.table().set_index(["estimator", "quantity"])
    np.testing.assert_allclose(table.coverage + table.miss_below + table.miss_above, 1)
    assert table.miss_below["profile", "shape"] > 0.18 > 0.03 > table.miss_above["profile", "shape"]
    misses = table.loc[estimators[1], ["miss_below", "miss_above"]]
    np.testing.assert_allclose(misses, 0.05, atol=3.5 * np.sqrt(0.05 * 0.95 / n))


def test_few_failures_are_called_out_with_the_remedy():
    few, many = bc.fit_mle("weibull", THREE_OF_TWENTY), bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
    assert "only 3 failures" in repr(few) and "'calibrated'" in repr(few) and "calibrated" not in repr(many)
    with pytest.warns(bc.FitWarning, match="optimistic"):
        few.bound(bc.Quantile(0.1))


@pytest.mark.parametrize("scheme", [bc.TypeII(4), bc.ProgressiveTypeII([3, 0, 2, 3]), None], ids=str)
def test_exact_limits_are_the_chi_square_ones(scheme):
    data = bc.simulate("exponential", {"rate": 0.01}, scheme or bc.TypeII(4), 12, seed=1).replace(scheme=scheme)
    rate = stats.chi2.ppf([0.05, 0.95], 8) / (2 * data.lower @ data.count)
    found = bc.fit_mle("exponential", data).intervals(
        ["rate", bc.MeanLife(), bc.Reliability(10)], 0.9, interval="exact"
    )
    np.testing.assert_allclose(found, [rate, 1 / rate[::-1], np.exp(-10 * rate[::-1])], rtol=1e-8)
    by_scale = bc.Family("mine", ["scale"], log_sf=lambda t, scale: -t / scale)
    np.testing.assert_allclose(
        bc.fit_mle(by_scale, data).intervals(prob=0.9, interval="exact"), [1 / rate[::-1]], rtol=1e-8
    )


def test_exact_limits_for_groups_tested_apart_and_in_a_study():
    data = rows((1, 1, 1, "A"), (3, 3, 1, "A"), (3, INF, 2, "A"), (5, 5, 1, "B"), (5, INF, 3, "B"))
    expected = [stats.chi2.ppf([0.05, 0.95], 4) / 20, stats.chi2.ppf([0.05, 0.95], 2) / 40]
    np.testing.assert_allclose(
        bc.fit_mle("exponential", data).intervals(prob=0.9, interval="exact"), expected, rtol=1e-8
    )
    study = bc.run_study(
        "exponential", {"rate": 2}, "TypeII(2)", 9, estimators="exact", replications=20_000, seed=1, workers=1
    )
    np.testing.assert_allclose(study.table()[["miss_below", "miss_above"]], 0.025, atol=4 * np.sqrt(0.025 / 20_000))


@pytest.mark.parametrize(
    ("family", "scheme", "units", "of", "words"),
    [
        ("weibull", bc.TypeII(8), 20, None, "weibull family"),
        ("exponential", bc.TypeI(1), 20, None, "failures is random"),
        ("exponential", bc.TypeI(99), 20, None, "failures is random"),
        ("exponential", bc.HybridTypeI(5, 99), 20, None, "failures is random"),
        ("exponential", bc.TypeII(12), {"A": 10, "B": 10}, None, "failures is random"),
        ("exponential", bc.Inspections([1, 2]), 20, None, "within intervals"),
        ("exponential", bc.TypeII(20), {"A": 10, "B": 10}, bc.Ratio("rate", "A", "B"), "one free rate"),
        ("exponential", bc.TypeII(5), 20, lambda p: p["rate"] * np.exp(-p["rate"]), "rises and falls"),
    ],
)
def test_exact_limits_are_refused_where_there_are_none(family, scheme, units, of, words):
    fit = bc.fit_mle(family, bc.simulate("exponential", {"rate": 1}, scheme, units, seed=2))
    with pytest.raises(bc.EngineError, match=words):
        fit.intervals(of, 0.9, interval="exact")


def test_a_bound_is_one_end_of_the_interval_that_leaves_as_much_on_each_side():
    data = bc.load_dataset("ball_bearings")
    fit, post = (
        bc.fit_mle("exponential", data),
        bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Gamma(2, 9)}), data, "conjugate"),
    )
    on_test = data.lower @ data.count
    assert fit.bound("rate", 0.99, side="upper", interval="exact")["rate"] == pytest.approx(
        stats.chi2.ppf(0.99, 46) / 2 / on_test
    )
    assert post.bound(prob=0.9)["rate"] == pytest.approx(stats.gamma.ppf(0.1, 25) / (9 + on_test))
    for result in (fit, post):
        with pytest.raises(bc.InputError, match="exceed 0.5"):
            result.bound(prob=0.05)


@pytest.mark.parametrize("shape", [0.5, 1, 2, 4, 300])
def test_weibayes_without_failures_is_the_success_run_formula(shape):
    assert bc.weibayes(SURVIVORS, shape, bc.Reliability(1000)).item() == pytest.approx(0.05 ** (1 / 20))
    assert bc.weibayes(SURVIVORS, shape, prob=1 - np.exp(-1))["scale"] == pytest.approx(1000 * 20 ** (1 / shape))
    upper = bc.weibayes(SURVIVORS, shape, [bc.Reliability(1000), "scale", bc.Hazard(1000)], side="upper")
    np.testing.assert_allclose(upper, [1, INF, -np.log(0.05) / 20 * shape / 1000])
    with pytest.raises(bc.NoMaximumError, match="bc.weibayes"):
        bc.fit_mle(bc.Model("weibull", fixed={"shape": shape}), SURVIVORS)


def test_weibayes_with_failures_groups_and_late_entry():
    data = rows((2, 2, 1, "A"), (3, 3, 1, "A"), (5, INF, 4, "A"), (4, INF, 6, "B"), entry=[0, 1, 0, 2])
    exposure = np.array([4 + 8 + 100, 6 * 12])
    np.testing.assert_allclose(bc.weibayes(data, 2, prob=0.9), np.sqrt(2 * exposure / stats.chi2.ppf(0.9, [6, 2])))
    np.testing.assert_allclose(
        bc.weibayes(data, 2, prob=0.9, side="upper"), [np.sqrt(224 / stats.chi2.ppf(0.1, 4)), INF]
    )
    at_a_failure = rows((2, 2, 1), (3, 3, 1), (3, INF, 4))
    assert bc.weibayes(at_a_failure, 2, prob=0.9).item() == pytest.approx(np.sqrt(2 * 49 / stats.chi2.ppf(0.9, 4)))
    for bad, words in [
        ((rows((1, 2, 1)), 2), "exact failure times"),
        ((data, 2, bc.Ratio("scale", "A", "B")), "several"),
    ]:
        with pytest.raises(bc.InputError, match=words):
            bc.weibayes(*bad)


def test_replays_that_rise_to_a_limiting_family_have_their_root_from_that_familys_fit():
    data, truth = (
        bc.simulate("weibull", {"shape": 1.3, "scale": 1}, bc.TypeII(15), 15, seed=1),
        {"shape": 1.5, "rate": 1},
    )
    problem, b10 = Problem.of("lomax", data), stats.lomax.ppf(0.1, 1.5)
    maxima, exponential = maximise_likelihood(problem.layout, problem.rows), bc.fit_mle("exponential", data)
    assert maxima.at_limit[0]

    def loss(log_shape):
        shape = np.exp(log_shape)
        return -scipy_loglik(problem.model, data, {"shape": shape, "rate": (0.9 ** (-1 / shape) - 1) / b10})

    deviance = 2 * (exponential.loglik + optimize.minimize_scalar(loss, bounds=(-3, 12), method="bounded").fun)
    (estimand,) = resolve(problem.layout, bc.Quantile(0.1))
    found = signed_root(problem.layout, problem.rows, maxima.optima, estimand, problem.layout.pack(truth)[None])
    assert found[0] == pytest.approx(np.sqrt(deviance), abs=0.02)
    # So such replays are not lost, and nothing is warned of.
    bc.fit_mle("lomax", bc.simulate("lomax", truth, bc.TypeII(25), 30, seed=1)).intervals(
        "rate", 0.9, interval="calibrated", replications=200, seed=1
    )


def test_calibrated_limits_warn_where_a_group_with_few_failures_makes_them_narrow():
    times = [0.3, 0.5, 0.6, *np.linspace(0.1, 0.58, 30), 0.6]
    table = {"time": times, "status": [1, 1, 0, *[1] * 30, 0], "count": [1, 1, 23, *[1] * 30, 20]}
    data = bc.read(table | {"group": ["low"] * 3 + ["high"] * 31}, scheme="TypeI(0.6)")
    fit = bc.fit_mle(bc.Model("weibull", shared=["shape"]), data)
    with pytest.warns(bc.FitWarning, match="take the wider limit") as caught:
        calibrated = fit.intervals("scale[low]", 0.9, interval="calibrated", replications=999, seed=1)
    assert calibrated.lower.item() > fit.intervals("scale[low]", 0.9).lower.item()
    # Without a formula there is no penalty, so a replay has no maximum if none of the 25 units of one group fails.
    none_fails = fit.estimate(bc.Reliability(0.6, group="low")).estimate.item() ** 25
    share = float(str(caught[0].message).partition("%")[0]) / 100
    assert share == pytest.approx(none_fails, abs=4 * np.sqrt(none_fails / 999))
