"""A mean life is infinite under a heavy tail. Its limits must follow from the likelihood region, on every sample."""

from contextlib import suppress

import numpy as np
import pytest
from scipy import optimize, special, stats

import bayes_cens as bc
from tests.support import INF, burr

CUT = stats.chi2.ppf(0.95, 1) / 2

# The log-density at a tail index a and a log scale s, and the log mean less s, which is finite if a > 1.
HEAVY = {
    "lomax": (lambda t, a, s: stats.lomax.logpdf(t, a, 0, np.exp(s)), lambda a: -np.log(a - 1)),
    "loglogistic": (
        lambda t, a, s: stats.logistic.logpdf(np.log(t), s, 1 / a) - np.log(t),
        lambda a: -np.log(np.sinc(1 / a)),
    ),
}


def highest(function, low, high):
    """The maximum over an interval: a grid, then Brent's method about its best point."""
    grid = np.linspace(low, high, 41)
    best = grid[np.argmax([function(x) for x in grid])]
    step = grid[1] - grid[0]
    return -optimize.minimize_scalar(lambda x: -function(x), bounds=(best - step, best + step)).fun


def drop_at_index_one(fit):
    log_pdf = HEAVY[fit.model.family.name][0]
    return fit.loglik - highest(lambda s: log_pdf(fit.data.lower, 1, s).sum(), -8, 8)


def drop_at_mean(fit, mean):
    log_pdf, log_factor = HEAVY[fit.model.family.name]

    def loglik(log_excess):
        a = 1 + np.exp(log_excess)
        return log_pdf(fit.data.lower, a, np.log(mean) - log_factor(a)).sum()

    return fit.loglik - highest(loglik, -12, 14)


@pytest.mark.parametrize(("family", "time"), [("lomax", "rate"), ("loglogistic", "scale")])
def test_the_mean_lifes_limits_agree_with_the_region_for_many_seeds(family, time):
    seen = set()
    for seed in range(40):
        with suppress(bc.NoMaximumError):
            fit = bc.fit_mle(family, bc.simulate(family, {"shape": 1.2, time: 1}, bc.TypeII(40), 40, seed=seed))
            lower, upper = fit.intervals(of=bc.MeanLife()).iloc[0]
            reaches_one, heavy = drop_at_index_one(fit) < CUT, fit.estimates["shape"] <= 1
            assert (lower == INF, upper == INF) == (heavy and not reaches_one, heavy or reaches_one), seed
            for limit in filter(np.isfinite, (lower, upper)):
                assert drop_at_mean(fit, limit) == pytest.approx(CUT, abs=1e-4), seed
            seen.add((heavy, upper == INF))
    assert seen == {(True, True), (False, True), (False, False)}


@pytest.mark.slow
def test_a_tail_set_by_two_parameters_together():
    """The Burr mean needs c k > 1, an edge that no single parameter's limit need reach."""
    outcomes = set()
    for seed in (1, 4, 9, 10, 11, 21):
        data = bc.simulate(burr(), {"c": 2.5, "k": 0.55, "scale": 1}, bc.TypeII(120), 120, seed=seed)
        fit = bc.fit_mle(burr(), data)

        def on_bound(x, t=data.lower):
            return -stats.burr12.logpdf(t, np.exp(x[0]), np.exp(-x[0]), 0, np.exp(x[1])).sum()

        reaches_edge = fit.loglik + optimize.minimize(on_bound, [1, 0], method="Nelder-Mead").fun < CUT
        assert (fit.intervals(of=bc.MeanLife()).upper.iloc[0] == INF) == reaches_edge, seed
        outcomes.add(reaches_edge)
    assert outcomes == {True, False}


def test_a_mean_by_quadrature_is_finite_right_up_to_the_edge():
    k = np.array([0.6, 0.51, 0.507, 0.501, 0.50001, 0.5, 0.4])
    expected = np.where(k > 0.5, 3 * k * special.beta(k - 0.5, 1.5), INF)
    np.testing.assert_allclose(burr().mean(c=2, k=k, scale=3), expected, rtol=2e-4)


def test_contrasts_and_functions_of_an_unbounded_mean():
    quantiles = special.logit(np.linspace(0.02, 0.98, 30))
    times = np.exp(np.concatenate([quantiles / 1.1, quantiles / 4]))  # shapes of about 1.1 and 4
    fit = bc.fit_mle("loglogistic", bc.LifeData.from_times(times, group=np.repeat(["heavy", "light"], 30)))
    assert fit.intervals().lower["shape[heavy]"] < 1 < fit.estimates["shape[heavy]"]
    excess = bc.Derived("f", lambda p: 1 / np.maximum(p["shape[heavy]"] - 1, 0), range="positive")
    of = [bc.Ratio(bc.MeanLife(), "light", "heavy"), bc.Difference(bc.MeanLife(), "heavy", "light"), excess]
    table = fit.intervals(of=of)
    assert (table.lower.iloc[0], table.upper.iloc[1], table.upper.iloc[2]) == (0, INF, INF)
    assert table.lower.iloc[2] == pytest.approx(1 / (fit.intervals().upper["shape[heavy]"] - 1), rel=1e-5)
    assert np.isfinite([table.upper.iloc[0], table.lower.iloc[1]]).all()


def test_a_limit_is_unbounded_where_its_ridge_outruns_floating_point():
    """After late entry, a Weibull whose shape falls to 0 becomes a Pareto, with log(scale) falling like -1 / shape."""
    entry, time = np.array([80, 82, 75, 90, 70, 85, 78, 88.0]), np.array([95, 84, 88, 97, 81, 99, 80, 104.0])
    fit = bc.fit_mle("weibull", bc.LifeData.from_times(time, entry=entry))
    power = len(time) / np.log(time / entry).sum()
    assert 2 * (fit.loglik - stats.pareto.logpdf(time, power, scale=entry).sum()) < stats.chi2.ppf(0.95, 1)
    assert fit.intervals("shape").lower.item() == 0


def test_a_profile_that_jumps_past_the_level_has_its_limit_at_the_jump():
    """With a shape near 1, the profile of B10 runs into the spike at the first failure, and ends just above it."""
    rng = np.random.default_rng(29)
    time = 50 + rng.gamma(rng.uniform(1.2, 4), 30, 224)
    end = np.quantile(time, rng.uniform(0.5, 1))
    fit = bc.fit_mle("threshold(gamma)", bc.LifeData.from_times(np.minimum(time, end), time <= end))
    lower, upper = fit.intervals(bc.Quantile(0.1)).iloc[0]
    assert time.min() < lower < np.quantile(time, 0.1) < upper
