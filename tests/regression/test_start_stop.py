"""Covariates that change for each unit: the likelihood, and everything that must go by unit and not by row."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_cens as bc
from bayes_cens.likelihood.problem import Problem
from bayes_cens.simulation.simulator import Simulator
from tests.regression.by_unit import fixed_table, life_data, random_table, split

TABLE = fixed_table()
DATA = life_data(TABLE)
PRIORS = {"shape": bc.Gamma(9, 6), "scale": bc.LogNormal(2.2, 0.3), "coef": bc.Normal(0.5, 0.5)}
MODEL = bc.Model("weibull", formula={"hazard": "on"}, priors=PRIORS)


@pytest.fixture(scope="module")
def fit():
    return bc.fit_mle(MODEL, DATA)


@pytest.fixture(scope="module")
def post():
    return bc.fit_bayes(MODEL, DATA, "importance", seed=1)


def mean_of(table):
    """Over the units, of each one's average over its time at risk."""
    time = table.stop - table.start
    return ((table.on * time).groupby(table.unit).sum() / time.groupby(table.unit).sum()).mean()


def by_hand(shape, scale, coef):
    """Each unit's cumulative hazard and log-likelihood, along the last axis, in the order of the units' last rows."""
    start, stop, on, event = (TABLE[name].to_numpy(float) for name in ("start", "stop", "on", "event"))
    ratio = np.exp(coef * (on - mean_of(TABLE)))
    hazard = ratio * ((stop / scale) ** shape - (start / scale) ** shape)
    log_density = event * np.log(ratio * shape / scale * (stop / scale) ** (shape - 1)) - hazard
    of_unit = TABLE.unit.to_numpy()[:, None] == TABLE.unit[~DATA.is_continued].to_numpy()
    return hazard @ of_unit, log_density @ of_unit


# flexsurvreg(Surv(start, stop, event) ~ on, dist = "weibullPH", "weibull" and "lnorm"), flexsurv 2.3.2
@pytest.mark.parametrize(
    ("family", "target", "expected"),
    [
        ("weibull", "hazard", [1.2747826, 0.3431932, -125.7332655]),
        ("weibull", "time", [-0.9595673, 0.3544234, -125.7332655]),
        ("lognormal", "time", [-1.4181264, 0.4851386, -125.3992925]),
    ],
)
@pytest.mark.parametrize("method", ["newton", "em"])
def test_the_fit_is_flexsurvs(family, target, expected, method):
    fit = bc.fit_mle(bc.Model(family, formula={target: "on"}), DATA, method)
    assert [fit.estimates.iloc[-1], fit.se.iloc[-1], fit.loglik] == pytest.approx(expected, abs=2e-5)
    assert fit.bic - fit.aic == pytest.approx(3 * np.log(60) - 6)
    assert fit.aicc - fit.aic == pytest.approx(24 / 56)
    assert "depends on its age and its current conditions" in repr(fit)


def test_kaplan_meier_is_rs():
    curve = bc.survival_curve(DATA)  # summary(survfit(Surv(start, stop, event) ~ 1), times = c(3, 6, 9))
    found = [curve.survival[curve.end <= time].iloc[-1] for time in (3, 6, 9)]
    assert found == pytest.approx([0.8333333, 0.55, 0.2853944])


def test_a_unit_has_one_residual(fit):
    table = bc.residuals(fit)
    assert table.index.tolist() == np.flatnonzero(~DATA.is_continued).tolist()
    assert table.lower.to_numpy() == pytest.approx(by_hand(*fit.estimates)[0])
    assert np.isinf(table.upper).sum() == DATA.censored


def test_loo_leaves_out_whole_units(post):
    used = post.weights > 0
    hazard, values = by_hand(*post.draws()[used].to_numpy().T[..., None])
    without = special.softmax(np.log(post.weights[used])[:, None] - values, axis=0)
    result = bc.loo(post)
    assert result.pointwise.elpd.to_numpy() == pytest.approx(np.log((without * np.exp(values)).sum(axis=0)), abs=0.01)
    pit = bc.loo_pit(post)["loo_pit"]
    assert pit["lower"].to_numpy() == pytest.approx((without * -np.expm1(-hazard)).sum(axis=0), abs=0.005)
    for tree in (post.idata, post.to_idata()):
        draws = (tree["posterior"][name].to_numpy().reshape(-1, 1) for name in ("shape", "scale", "coef"))
        np.testing.assert_allclose(np.vstack(tree["log_likelihood"]["lifetime"].to_numpy()), by_hand(*draws)[1])
    assert az.loo(post.to_idata()).elpd == pytest.approx(result.elpd, abs=0.2)


def test_pymc_has_a_term_for_each_unit():
    built, point = bc.to_pymc(MODEL, DATA), {"shape_log__": 0.3, "scale_log__": 2.0, "coef": np.array([0.6])}
    terms = built.logp(built.observed_RVs, sum=False)[0]
    found = built.compile_fn(terms, inputs=built.value_vars, mode="FAST_COMPILE")(point)
    assert found == pytest.approx(by_hand(np.exp(0.3), np.exp(2.0), 0.6)[1])


def test_a_users_pymc_model_may_give_each_row_its_own_parameters():
    import pymc as pm

    rate = 0.1 + 0.2 * TABLE.on.to_numpy()
    with pm.Model():
        terms = bc.censored_potential("life", "exponential", DATA, rate=rate).eval(mode="FAST_COMPILE")
    assert terms == pytest.approx(TABLE.event * np.log(rate) - rate * (TABLE.stop - TABLE.start))


def test_only_a_units_last_row_is_in_service(fit):
    shape, scale, coef = fit.estimates
    alive = TABLE[~DATA.is_continued & ~TABLE.event]
    further = np.exp(coef * (alive.on - mean_of(TABLE))) * (
        ((alive.stop + 2) / scale) ** shape - (alive.stop / scale) ** shape
    )
    for fleet in (None, DATA):
        row = fit.forecast(2, 0.8, fleet=fleet, draws=200, seed=1).iloc[0]
        assert (row.working, row["mean"]) == (DATA.censored, pytest.approx(-np.expm1(-further).sum()))
    assert fit.predict_remaining().time.tolist() == alive.stop.tolist()


@pytest.mark.filterwarnings("ignore:The forecast would have missed")
def test_a_back_test_knows_only_the_covariates_of_that_time(fit):
    cut = 5.0
    row = bc.backtest(fit, TABLE.stop.max() - cut, 0.8, horizon=1, started=0, draws=200, seed=1).iloc[0]
    then = TABLE[TABLE.start < cut].assign(event=TABLE.event & (TABLE.stop <= cut), stop=TABLE.stop.clip(upper=cut))
    shape, scale, coef = bc.fit_mle(MODEL, life_data(then)).estimates
    further = np.exp(coef * (then.on[then.stop == cut] - mean_of(then))) * ((6 / scale) ** shape - (5 / scale) ** shape)
    assert (row.working, row.observed) == (len(further), (TABLE.event & TABLE.stop.between(5, 6)).sum())
    assert row["mean"] == pytest.approx(-np.expm1(-further).sum())


def test_the_bootstrap_draws_whole_units():
    """Each unit has a time of 1 in the first condition, and then fails. So a resample has 20 failures."""
    late = np.linspace(1.5, 4, 20)
    table = pd.DataFrame({"unit": [*range(20)] * 2, "start": [0] * 20 + [1] * 20, "stop": [*[1] * 20, *late]})
    table = table.assign(event=table.start, shift=np.log(2) * table.start)
    boot = bc.fit_mle(bc.Model("exponential", formula="offset(shift)"), life_data(table)).bootstrap(2000, seed=1)
    exposure = 1 + (late - 1) / 2  # with rows drawn one by one, the number of failures would vary too
    assert boot.how == "resampling whole units"
    assert np.log(boot.estimates.rate).std() == pytest.approx(exposure.std() / exposure.mean() / np.sqrt(20), rel=0.07)


def _answers(model, data):
    fit = bc.fit_mle(model, data)
    post = bc.fit_bayes(model.replace(priors=None), data, "importance", ess=500, seed=1)
    tables = [fit.summary(), fit.bootstrap(40, seed=1).estimates, bc.residuals(fit), bc.loo(post).pointwise]
    tables += [post.summary(), post.forecast(2, seed=1), bc.predictive_check(post, 100).table]
    tables += [bc.survival_curve(data)[["end", "survival"]], post.to_idata()["log_likelihood"]["lifetime"][0, :5]]
    return [fit.bic, bc.goodness_of_fit(fit, 20, seed=1).statistic, *(np.asarray(table, float) for table in tables)]


@pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")
@pytest.mark.parametrize(
    ("model", "data"),
    [
        (MODEL, DATA),
        (bc.Model("lognormal", formula="on"), DATA.replace(count=1 + TABLE.unit % 2)),
        (bc.Model("weibull", shared=["shape"]), DATA.replace(group=TABLE.on)),
        (bc.Model("weibull"), bc.LifeData.from_times(TABLE.stop, TABLE.event)),
    ],
)
def test_splitting_rows_changes_no_result(model, data):
    finer = split(data, np.random.default_rng(1))
    assert len(finer) > 2 * len(data)
    for found, expected in zip(_answers(model, finer), _answers(model, data), strict=True):
        np.testing.assert_allclose(*(np.sort(np.ravel(each)) for each in (found, expected)), 1e-6, 1e-8)


def test_rows_that_a_model_cannot_tell_apart_serve_every_estimator():
    whole = bc.LifeData.from_times(TABLE.stop, TABLE.event)
    for estimator in (bc.fit_mps, bc.fit_rank_regression):
        found = estimator("weibull", split(whole, np.random.default_rng(1)))
        assert found.estimates.tolist() == pytest.approx(estimator("weibull", whole).estimates.tolist())
        with pytest.raises(bc.EngineError, match="start-stop rows"):
            estimator(bc.Model("weibull", formula="on"), DATA)


def test_a_gap_between_rows_is_not_time_at_risk():
    data = bc.LifeData.from_times([2, 9, 4], [0, 1, 1], entry=[0, 5, 0], unit=["a", "a", "b"])
    fit = bc.fit_mle("exponential", data)
    assert fit.estimates.rate == pytest.approx(2 / 10)
    assert bc.residuals(fit).lower.tolist() == pytest.approx([1.2, 0.8])


@pytest.mark.parametrize("late_entry", ["batch", "unit"])
def test_only_a_units_first_row_can_select_its_batch(late_entry):
    table = TABLE.assign(batch=TABLE.unit % 6, start=np.maximum(TABLE.start, np.minimum(TABLE.stop / 2, 0.5)))
    model = bc.Model("exponential", formula={"hazard": "on + (1 | batch)"}, late_entry=late_entry)
    problem, z = Problem.of(model, life_data(table)), np.linspace(-8, 8, 401)[:, None]
    rate = 0.1 * np.exp(0.7 * (table.on.to_numpy() - mean_of(table)) + 0.9 * z)
    weights, of_batch = special.softmax(-(z[:, 0] ** 2) / 2), table.batch.to_numpy()[:, None] == np.arange(6)
    seen = (table.event.to_numpy() * np.log(rate) - rate * (table.stop - table.start).to_numpy()) @ of_batch
    before = -(rate * (table.start * (table.on == 0)).to_numpy() * (late_entry == "batch")) @ of_batch
    expected = np.log(weights @ np.exp(seen + before) / (weights @ np.exp(before))).sum()
    theta = np.array([np.log(0.1), 0.7, np.log(0.9)])
    assert bc.MLE(problem, theta, "newton", True, 0).loglik == pytest.approx(expected, abs=1e-4)


def test_replays_are_like_new_samples():
    """Carrying a failed unit's last covariates forward would leave too few units switched on."""
    rng = np.random.default_rng(1)
    problem = Problem.of(MODEL, life_data(table := random_table(rng, 3000)))
    theta = np.array([np.log(1.5), np.log(10) - 0.8 * mean_of(table) / 1.5, 0.8])
    rows, fresh = Simulator.replaying(problem)(theta, 10, rng).last, random_table(rng, 30_000).groupby("unit").last()
    assert len(rows) == 30_000
    error = 0.5 * np.sqrt(1 / 3000 + 2 / 30_000)
    assert rows.failed.mean() == pytest.approx(fresh.event.mean(), abs=3 * error)
    assert np.mean(rows.x[:, 0] > 0) == pytest.approx(fresh.on.mean(), abs=3 * error)
    assert stats.ks_2samp(rows.lower, fresh.stop).statistic < 4 * error


def test_checks_figures_and_files_take_start_stop_rows(fit, post, tmp_path):
    check = bc.predictive_check(post, 200)
    assert check.ok
    assert {replicate.units for replicate in check.replicates} == {60}
    assert bc.predictive_idata(post, 5)["posterior_predictive"]["exit_time"].shape == (1, 5, 60)
    removals = bc.plots.events(DATA).axes[0].lines[1].get_ydata()
    assert -removals.sum() == DATA.censored
    assert len(bc.plots.residuals(fit).axes) == 1  # no panel against the covariate that changes
    assert bc.load(fit.save(tmp_path / "fit.json")).bic == pytest.approx(fit.bic)
    assert bc.loo(pickle.loads(pickle.dumps(post))).elpd == bc.loo(post).elpd


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")
def test_the_posterior_is_calibrated():
    """By simulation. The truth has its prior at on = 0, not at the mean, so the draws are reweighted."""
    rng, ranks = np.random.default_rng(1), []
    model = bc.Model("weibull", formula={"hazard": "on"}, priors=PRIORS | {"scale": bc.LogNormal(2.2, 1.0)})
    for seed in range(200):
        truth = {"shape": rng.gamma(9, 1 / 6), "scale": rng.lognormal(2.2, 1.0), "coef": rng.normal(0.5, 0.5)}
        table = random_table(rng, 40, **truth)
        if table.on.any():
            post = bc.fit_bayes(model, life_data(table), "importance", ess=500, seed=seed)
            shape, scale, coef = post.draws()[post.weights > 0].to_numpy().T
            at_zero = scale * np.exp(coef * mean_of(table) / shape)
            weights = post.weights[post.weights > 0] * np.exp(
                ((np.log(scale) - 2.2) ** 2 - (np.log(at_zero) - 2.2) ** 2) / 2
            )
            ranks.append(weights @ (np.column_stack([shape, at_zero, coef]) < list(truth.values())) / weights.sum())
    assert stats.kstest(ranks, "uniform").pvalue.min() > 0.003
