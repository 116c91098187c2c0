"""`fit.distribution`, and the maps from distributions to a distribution."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_cens as bc
from bayes_cens.distributions import FiniteMixture, Truncated, moments

TIMES, SHARES = np.array([-1, 0, 0.5, 20, 150, np.inf]), np.array([0, 1e-9, 0.1, 0.5, 0.999, 1])


def assert_same(life, law):
    for method in ("sf", "cdf", "pdf", "logsf", "logcdf"):
        np.testing.assert_allclose(getattr(life, method)(TIMES[:-1]), getattr(law, method)(TIMES[:-1]), 1e-6, 1e-200)
    np.testing.assert_allclose(life.hazard(TIMES[2:-1]), law.pdf(TIMES[2:-1]) / law.sf(TIMES[2:-1]), 1e-6)
    np.testing.assert_allclose(life.ppf(SHARES), law.ppf(SHARES), 1e-6)
    assert life.mean() == pytest.approx(law.mean(), 1e-6)
    assert (life.sf(np.inf), life.cdf(np.inf), life.pdf(np.inf)) == (0, 1, 0)
    assert stats.kstest(life.rvs(3000, random_state=1), law.cdf).pvalue > 1e-3


def test_an_estimate_gives_scipys_distribution():
    fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
    assert_same(life := fit.distribution(), stats.weibull_min(fit.estimates["shape"], scale=fit.estimates["scale"]))
    assert isinstance(life, bc.Distribution)
    assert all(isinstance(value, float) for value in (life.sf(1), life.ppf(0.5), life.mean(), life.rvs()))


@pytest.mark.parametrize(("shape", "limit"), [(0.5, np.inf), (1, 0.01), (1.2, 0)])
def test_the_density_and_hazard_at_zero_are_their_limits(shape, limit):
    life = bc.get_family("weibull").bind(np.log([shape, 100]))
    assert [life.pdf(0), life.hazard([0, 1])[0]] == pytest.approx([limit, limit], rel=1e-9, abs=0)


def test_a_posterior_gives_the_predictive_distribution():
    """An exponential whose rate is Gamma(a, b) is a Lomax with shape a and scale b."""
    data = bc.LifeData.from_times(np.arange(1.0, 9) * 10)
    post = bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Gamma(2, 40)}), data, "conjugate", seed=1)
    life, lomax, rates = post.distribution(), stats.lomax(10, scale=400), post.draws()["rate"].to_numpy()
    for time in (5, 60, 300):
        by_draw = np.exp(-rates * time)
        assert life.sf(time) == pytest.approx(lomax.sf(time), abs=4 * by_draw.std() / np.sqrt(min(len(rates), 16_000)))
    assert life.hazard(300) < 0.7 * life.hazard(1)  # though each draw's hazard is constant
    np.testing.assert_allclose(life.cdf(life.ppf(SHARES[1:-1])), SHARES[1:-1], 1e-7)
    assert stats.kstest(life.rvs(3000, random_state=1), lomax.cdf).pvalue > 1e-3
    assert life.ppf(0.5) == pytest.approx(post.predict_life()["median"].item())


def test_a_predictive_mean_that_does_not_exist_is_not_given_silently():
    """With no failure the rate is Gamma(0.5, 6), so 1 / rate has no mean."""
    model = bc.Model("exponential", priors={"rate": bc.Gamma(0.5, 1)})
    life = bc.fit_bayes(model, bc.LifeData.from_times([5], [0]), "conjugate", seed=1).distribution()
    with pytest.warns(bc.FitWarning, match="predictive mean life is infinite"):
        life.mean()


def test_a_new_batch_is_the_mixture_over_its_effect():
    model, units = bc.Model("lognormal", formula="(1 | batch)"), pd.DataFrame({"batch": list("abcdefgh"), "count": 9})
    fit = bc.fit_mle(model, bc.simulate(model, {"mu": 3, "sigma": 0.7, "effect_sd": 0.6}, "TypeI(90)", units, seed=2))
    mu, sigma, sd = fit.estimates
    assert_same(fit.distribution(), stats.lognorm(np.hypot(sigma, sd), scale=np.exp(mu)))


def test_a_data_frame_gives_an_axis_of_distributions():
    model, units = bc.Model("weibull", formula="load"), pd.DataFrame({"load": [1.0, 2, 3], "count": 25})
    data = bc.simulate(model, {"shape": 2, "scale": 50, "coef": -0.5}, "TypeI(90)", units, seed=1)
    for fit in (bc.fit_mle(model, data), bc.fit_bayes(model, data, "importance", seed=1)):
        lives, rows = fit.distribution(at=units), [fit.distribution(at={"load": load}) for load in units.load]
        times = np.linspace(1, 90, 40)
        assert lives.shape == (3,)
        np.testing.assert_allclose(lives.sf(times[:, None]), np.transpose([life.sf(times) for life in rows]), 1e-9)
        np.testing.assert_allclose(
            lives.ppf([0.1, 0.5, 0.9]), [r.ppf(q) for r, q in zip(rows, [0.1, 0.5, 0.9], strict=True)]
        )
        np.testing.assert_allclose(fit.distribution(at=units, average=True).sf(30), lives.sf(30).mean())
        for drawn, life in zip(lives.rvs((300, 3), random_state=1).T, rows, strict=True):
            assert stats.kstest(drawn, life.cdf).pvalue > 1e-3
        with pytest.raises(bc.InputError, match=r"t\[:, None\]"):
            lives.sf(times)
        with pytest.raises(bc.InputError, match=r"ends with \(3,\)"):
            lives.rvs(10)


def test_a_stress_profile():
    model, units = bc.Model("exponential", formula="load"), pd.DataFrame({"load": [1.0, 2], "count": 25})
    fit = bc.fit_mle(model, bc.simulate(model, {"rate": 0.02, "coef": -1}, "TypeI(90)", units, seed=1))
    low, high = (1 / fit.distribution(at={"load": load}).mean() for load in (1, 2))
    life = fit.distribution(at=bc.Steps([30], load=[1, 2]))
    assert life.sf(50) == pytest.approx(np.exp(-30 * low - 20 * high))
    np.testing.assert_allclose(life.hazard([10, 50]), [low, high])
    assert life.mean() == pytest.approx(-np.expm1(-30 * low) / low + np.exp(-30 * low) / high, 1e-6)


def test_units_that_never_fail():
    data = bc.LifeData.from_times([1, 2, 3, 4, 90], [1, 1, 1, 1, 0], [3, 3, 2, 2, 30])
    life = bc.fit_mle("cure(exponential)", data).distribution()
    assert life.cdf(np.inf) == pytest.approx(0.25, 1e-6)
    assert (life.mean(), life.ppf(0.3)) == (np.inf, np.inf)
    assert np.isinf(life.rvs(4000, 1)).mean() == pytest.approx(0.75, abs=4 * np.sqrt(0.75 * 0.25 / 4000))


def test_groups_must_be_named_and_arguments_are_checked():
    fit = bc.fit_mle("exponential", bc.read({"time": [200, 400, 50, 150], "status": [1] * 4, "group": list("AABB")}))
    with pytest.raises(bc.InputError, match="Choose one with group="):
        fit.distribution()
    life = fit.distribution(group="B")
    assert life.mean() == pytest.approx(100)
    for call in (lambda: life.ppf(1.5), lambda: life.sf("long"), lambda: life.rvs(-1), lambda: life.rvs(2.5)):
        with pytest.raises(bc.InputError):
            call()


@pytest.mark.parametrize("end", [np.inf, 400.0])
def test_truncation(end):
    whole = bc.get_family("weibull").bind(np.log([1.5, 100]))
    law = stats.truncweibull_min(1.5, 0.003, min(end / 100, 1e3), scale=100)
    life = Truncated(whole, 0.3, end)
    np.testing.assert_allclose(life.cdf(TIMES[:-1]), law.cdf(TIMES[:-1]), 1e-7)
    np.testing.assert_allclose(life.pdf(TIMES[:-1]), law.pdf(TIMES[:-1]), 1e-7)
    np.testing.assert_allclose(life.ppf(SHARES[:-1]), law.ppf(SHARES[:-1]), 1e-7)
    assert life.mean() == pytest.approx(0.3 + integrate.quad(law.sf, 0.3, min(end, 3000))[0], 1e-6)


def test_a_mixture_of_far_apart_components_has_the_right_integrals():
    scales, weights = np.array([1.0, 1e4]), np.array([0.4, 0.6])
    life, parts = (
        FiniteMixture(bc.get_family("weibull").bind([np.log(6.0), np.log(scales)]), weights),
        stats.weibull_min(6, scale=scales),
    )
    assert moments.log_moment(life) == pytest.approx(
        np.log(parts.mean() @ weights), 1e-6
    )  # by panels, not by linearity
    assert moments.entropy(life) == pytest.approx(weights @ (parts.entropy() - np.log(weights)), 1e-6)
    np.testing.assert_allclose(life.ppf([0.2, 0.7]), parts.median(), 1e-7)
