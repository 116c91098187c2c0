"""Importance sampling, where no other engine is needed to judge it."""

import arviz as az
import numpy as np
import pytest
from scipy import integrate, stats

import bayes_cens as bc
from benchmarks.calibration_designs import DESIGNS, coverage, replicate
from tests.support import (
    JUTE_MODEL,
    assert_agree,
)

JUTE = bc.load_dataset("jute_scheme2")


def test_the_marginal_likelihood_matches_quadrature():
    data, priors = bc.load_dataset("ball_bearings_inspected"), {"shape": bc.Gamma(4, 2), "scale": bc.LogNormal(4, 1)}
    post, shape, scale = (
        bc.fit_bayes(bc.Model("weibull", priors=priors), data, "importance", seed=1),
        np.linspace(0.3, 5, 150),
        np.linspace(35, 190, 150),
    )
    dist = stats.weibull_min(shape[:, None, None], 0, scale[:, None])
    joint = np.prod((dist.sf(data.lower) - dist.sf(data.upper)) ** data.count, axis=-1) * np.outer(
        stats.gamma.pdf(shape, 4, 0, 0.5), stats.lognorm.pdf(scale, 1, 0, np.exp(4))
    )
    expected = np.log(integrate.trapezoid(integrate.trapezoid(joint, scale), shape))
    assert post.log_marginal_likelihood == pytest.approx(
        expected, abs=4 * post.sample.info["log_marginal_likelihood_error"]
    )


def test_many_groups_do_not_collapse_the_weights():
    model = bc.Model("exponential", priors={"rate": bc.Gamma(1, 1)})
    data = bc.simulate(model, {"rate": 1}, bc.TypeI(0.3), dict.fromkeys(range(60), 5), seed=1)
    post = bc.fit_bayes(model, data, "importance", seed=1)
    assert post.summary().ess.min() >= 4000
    assert_agree(post, bc.fit_bayes(model, data, "conjugate"))


def test_importance_sampling_that_falls_short_points_to_nuts():
    with pytest.warns(bc.FitWarning, match="short of the 4,000.*nuts"):
        bc.fit_bayes(JUTE_MODEL, JUTE, "importance", seed=1, ess=4000, draws=1000)


@pytest.mark.filterwarnings("ignore:The posterior fails a check")  # which each answer repeats
def test_the_factored_proposal_is_flagged_on_the_jute_data():
    with pytest.warns(bc.FitWarning) as caught:
        post = bc.fit_bayes(JUTE_MODEL, JUTE, "importance", proposal="factored", seed=1)
    assert "of the 10,000 importance draws is only about" in str(caught[0].message)
    assert not post.diagnostics.ok.any()
    assert post.summary().ess.max() < 100
    assert az.ess(post.idata)["rate"] < 200  # resampling does not hide it from ArviZ


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_a_short_calibration(name):
    shares, failed = coverage([replicate(name, "importance", seed, ess=1000) for seed in range(300)])
    assert np.abs(shares - 0.9).max() < 3.5 * np.sqrt(0.9 * 0.1 / 300)
    assert failed <= 0.01


@pytest.mark.parametrize("family", ["lognormal", "weibull"])
def test_draws_of_negligible_weight_do_not_swamp_the_mean_life(family):
    data = bc.load_dataset("ball_bearings")

    def bulk(method, seed):
        with pytest.warns(bc.FitWarning, match="are misleading: the posterior's tail is so heavy"):
            return bc.fit_bayes(family, data, method, seed=seed).summary(of=bc.MeanLife()).iloc[0]

    reference = bulk("metropolis", 1)
    for seed in range(20):
        found = bulk("importance", seed)
        assert found["mean"] == pytest.approx(reference["mean"], abs=4.5 * np.hypot(found.mcse, reference.mcse))
        assert found.sd == pytest.approx(reference.sd, rel=0.1)  # each sd has an error of about 2%


@pytest.mark.parametrize(
    ("family", "truth", "scheme", "units"),
    [
        ("genexp", {"shape": 2.5, "rate": 0.5}, "Inspections([0.4, 0.8, 1.2, 1.6], probabilities=0.25)", 30),
        ("weibull", {"shape": 0.5, "scale": 2500}, "TypeI(1)", 300),
        ("weibull", {"shape": 3, "scale": 3.7}, "TypeI(1)", 300),
    ],
)
def test_default_priors_cover_with_a_handful_of_failures(family, truth, scheme, units):
    options = {"estimators": "importance(ess=300)", "replications": 200, "prob": 0.9, "workers": 1, "seed": 1}
    table = bc.run_study(family, truth, scheme, units, **options).table()
    assert table.coverage.min() > 0.9 - 3 * np.sqrt(0.9 * 0.1 / 200)


def test_default_priors_leave_room_for_infant_mortality():
    truth = {"shape": 0.15, "scale": 1e25}  # 18 failures are expected, nearly all of them very early
    data = bc.simulate("weibull", truth, bc.TypeI(1), 100_000, seed=1)
    limits = bc.fit_bayes("weibull", data, "importance", seed=1).intervals(prob=0.5, interval="eti")
    assert bc.fit_mle("weibull", data).estimates.between(limits.lower, limits.upper).all()
