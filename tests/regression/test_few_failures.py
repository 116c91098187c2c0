"""Jeffreys' factor in the default priors and the calibrated limits of a time-censored regression."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.bayes.log_posterior import LogPosterior
from bayes_cens.likelihood.problem import Problem

MODEL = bc.Model("weibull", formula="x")


def type_one(failures, units, x=None, end=1.0):
    """A test stopped at `end`, with each level's failures spread evenly in a Weibull's probability."""
    levels = np.arange(len(units)) if x is None else x
    parts = []
    for level, d, n in zip(levels, failures, units, strict=True):
        hazard = -np.log1p(-np.arange(1, d + 1) / (n + 1)) / -np.log1p(-(d + 1) / (n + 2))
        times = np.append(end * np.sqrt(hazard), np.full(n - d, end))
        parts.append(pd.DataFrame({"time": times, "status": np.arange(n) < d, "x": level}))
    return bc.read(pd.concat(parts, ignore_index=True))


def density(model, data):
    return LogPosterior.of(Problem.of(model, data))


def half_log_determinant(data, shape, scale, coef):
    """log sqrt(det(sum of p_i x_i x_i')) for a test stopped at time 1."""
    x = data.covariates["x"].to_numpy(float)
    terms = np.column_stack([np.ones(len(x)), x - np.average(x, weights=data.count)])
    p = stats.weibull_min.cdf(1, shape, scale=scale * np.exp(coef * terms[:, 1]))
    return np.linalg.slogdet(terms.T @ (terms * (data.count * p)[:, None]))[1] / 2


def test_with_two_levels_the_factor_is_the_root_of_the_determinant():
    data = type_one([4, 30], [40, 35])
    values = np.random.default_rng(1).normal([2, 1.5, -1], [0.3, 0.3, 0.5], (20, 3))
    theta = np.column_stack([np.log(values[:, :2]), values[:, 2]])
    gaps = density(MODEL, data).log_jeffreys_factor(theta) - [half_log_determinant(data, *row) for row in values]
    assert np.ptp(gaps) < 1e-9


@pytest.mark.parametrize(
    ("failures", "units"), [([2, 6, 14], [40, 40, 40]), ([0, 0, 1, 0, 0, 1, 0, 1, 1, 0, 1, 2, 1, 2, 2, 3], [8] * 16)]
)
def test_with_more_levels_the_factor_has_the_determinants_slope_at_the_estimates(failures, units):
    data = type_one(failures, units, np.linspace(0, 1, len(units)))
    fit, posterior = bc.fit_mle(MODEL, data), density(MODEL, data)
    shape, scale, coef = fit.estimates
    for step in np.eye(2) * 0.01:
        ends = [(shape, scale * np.exp(sign * step[0]), coef + sign * step[1]) for sign in (-1, 1)]
        exact = np.diff([half_log_determinant(data, *end) for end in ends])[0]
        ours = np.diff(posterior.log_jeffreys_factor(np.array([[np.log(a), np.log(b), c] for a, b, c in ends])))[0]
        # The leverages come from a pilot fit. A tenth of a failure moves the log hazard's slope by this much.
        assert ours == pytest.approx(exact, abs=0.1 * shape * 0.02)


def test_a_known_shape_gives_each_level_jeffreys_gamma_posterior():
    """With few of the units failing, F is nearly the hazard, so the rate is Gamma(failures + 1/2, time on test)."""
    data = type_one([4, 9], [4000, 4000])
    post = bc.fit_bayes(bc.Model("weibull", fixed={"shape": 1}, formula="x"), data, "importance", seed=1, ess=40_000)
    low = data.covariates["x"].to_numpy() == 0
    limits = post.intervals(bc.Hazard(1, at={"x": 0}), 0.9, interval="eti").iloc[0]
    exact = stats.gamma.ppf([0.05, 0.95], 4.5, scale=1 / (data.count[low] @ data.lower[low]))
    # The normal priors, of sd 10 and more in the log, move a limit by under 1%.
    assert np.all(
        abs(limits[["lower", "upper"]] - exact) < 4 * limits[["mcse_lower", "mcse_upper"]].to_numpy() + 0.01 * exact
    )


def test_only_the_terms_with_default_priors_count():
    data = type_one([4, 20], [40, 35])
    assert density(
        MODEL.with_priors({"coef": bc.Normal(0, 1)}), data
    ).prior.pseudo_failures.count.sum() == pytest.approx(0.5)
    assert (
        density(MODEL.with_priors({"coef": bc.Normal(0, 1), "scale": bc.LogNormal(0, 1)}), data).prior.pseudo_failures
        is None
    )


def test_there_is_no_factor_if_failures_ended_the_test_or_are_many():
    by_failures = bc.read({"time": [1, 2, 2, 0.3, 0.5, 0.5], "status": [1, 1, 0] * 2, "x": [0, 0, 0, 1, 1, 1]})
    assert density(MODEL, by_failures).prior.pseudo_failures is None
    assert density(MODEL, type_one([150, 300], [400, 400])).prior.pseudo_failures is None


def test_tests_with_and_without_the_factor_are_fitted_together():
    units, params = pd.DataFrame({"x": [0, 1], "count": [12, 12]}), {"shape": 2, "scale": 0.5, "coef": -0.2}
    tests = bc.simulate(MODEL, params, "TypeI(1)", units, replications=6, seed=1)
    assert {density(MODEL, data).prior.pseudo_failures is None for data in tests} == {True, False}
    together = bc.fit_many(MODEL, tests, "importance", of="coef", seed=1)
    for i, data in enumerate(tests):
        alone = bc.fit_bayes(MODEL, data, "importance", seed=2).summary("coef").iloc[0]
        error = np.hypot(alone.mcse, together.mcse.iloc[i, 0])
        assert together.estimates.iloc[i, 0] == pytest.approx(alone["mean"], abs=4 * error)


def test_a_level_without_failures_is_flagged():
    with pytest.warns(bc.FitWarning, match=r"default prior for .*coef.* strongly affects"):
        bc.fit_bayes(MODEL, type_one([0, 25], [40, 35]), "importance", seed=1)


def test_a_saved_posterior_keeps_the_factor(tmp_path):
    post = bc.fit_bayes(MODEL, type_one([4, 20], [40, 35]), "importance", seed=1)
    loaded, theta = bc.load(post.save(tmp_path / "post.nc")), post.sample.flat[:20]
    assert np.array_equal(loaded.density(theta), post.density(theta))
    assert "F(1 | x = 0)^0.5 times F(1 | x = 1)^0.5" in loaded.methods()
    assert "jeffreys_factor" in loaded.idata["log_prior"]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"nuts_sampler": "nutpie"}, {"method": "metropolis"}], ids=str)
def test_every_sampler_has_the_factor(options):
    """Without the factor, the mean of the coefficient would be lower by over a third of its sd."""
    data = type_one([2, 20], [40, 35])
    ours, theirs = (
        bc.fit_bayes(MODEL, data, seed=1, **given).summary("coef").iloc[0]
        for given in (options, {"method": "importance"})
    )
    assert ours["mean"] == pytest.approx(theirs["mean"], abs=4 * np.hypot(ours.mcse, theirs.mcse))


def test_the_factor_does_not_make_the_default_priors_seem_to_conflict_with_the_data():
    data = type_one([4, 20], [40, 35])
    assert not bc.prior_predictive_check(MODEL, data, seed=1).table.flagged.any()
    verdicts = bc.power_scaling(bc.fit_bayes(MODEL, data, "importance", seed=1)).verdict
    assert not verdicts.str.contains("conflict").any()


def test_calibrated_limits_keep_the_replays_without_a_failure_at_one_level(recwarn):
    """One failure was seen at the low level, so over a fifth of the replays have none there."""
    data = type_one([1, 30], [400, 35]).replace(scheme=bc.TypeI(1))
    fit = bc.fit_mle(bc.Model("weibull", fixed={"shape": 2}, formula="x"), data)
    limits = fit.intervals(bc.Hazard(0.5, at={"x": 0}), 0.9, interval="calibrated", replications=999, seed=1).iloc[0]
    assert not [warning for warning in recwarn if "no maximum" in str(warning.message)]
    # 400 times this hazard is the count's Poisson mean. A mid-p limit lies between the exact ones for 0 and 1.
    assert stats.gamma.ppf(0.95, 1) < 400 * limits.upper < stats.gamma.ppf(0.95, 2)


@pytest.mark.slow
def test_limits_miss_as_often_as_they_should_with_three_failures_expected():
    """The flat prior's lower limit misses 14% of the time here."""
    low, high = (-np.log(-np.log1p(-p)) / 2 for p in (3 / 40, 30 / 35))
    params = {"shape": 2, "scale": np.exp(low + (high - low) * 35 / 75), "coef": high - low}
    units, b10 = pd.DataFrame({"x": [0, 1], "count": [40, 35]}), bc.Quantile(0.1, at={"x": 0})
    study = bc.run_study(
        MODEL,
        params,
        "TypeI(1)",
        units,
        estimators=["importance(ess=1000)"],
        of=b10,
        replications=1000,
        prob=0.9,
        seed=1,
    )
    assert study.table("miss_below", "miss_above")[["miss_below", "miss_above"]].to_numpy().max() < 0.09
