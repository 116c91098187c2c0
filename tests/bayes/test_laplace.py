"""Laplace's method, and balanced losses."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_cens as bc
from tests.support import INF, rows

CONJUGATE = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
LOSSES = ["squared", "linex(3)", "linex(-2)", "entropy(2)"]


def stirling(a):
    """What Laplace's method on the log scale makes of log Gamma(a)."""
    return (a - 0.5) * np.log(a) - a + np.log(2 * np.pi) / 2


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_gamma_posterior_has_its_closed_forms(unit):
    model = bc.Model("exponential", priors={"rate": bc.Gamma(2, unit)})
    post, a, b = bc.fit_bayes(model, rows((unit, unit, 38), (3 * unit, INF, 7)), "laplace", seed=1), 40, 60 * unit
    assert post.summary()["mean"].item() == pytest.approx(np.exp(stirling(a + 1) - stirling(a)) / b, rel=1e-7)
    assert post.estimate(loss="entropy(2)").estimate.item() == pytest.approx(
        np.exp((stirling(a) - stirling(a - 2)) / 2) / b, rel=1e-7
    )
    assert post.estimate(loss="linex(0.5)").estimate.item() == pytest.approx(a / 0.5 * np.log1p(0.5 / b), rel=1e-4)
    evidence = stirling(a) - a * np.log(b) + 2 * np.log(unit)
    assert post.log_marginal_likelihood == pytest.approx(evidence, abs=1e-7)
    assert (
        stats.kstest(np.log(post.draws().rate), stats.norm(special.digamma(a) - np.log(b), a**-0.5).cdf).pvalue > 1e-3
    )


@pytest.mark.filterwarnings("ignore:The normal approximation is poor")  # in its limits, for the Chen
@pytest.mark.parametrize("family", ["weibull", "lognormal", "chen"])
@pytest.mark.parametrize("prior", [None, "bounded", "untraced"])
@pytest.mark.filterwarnings("ignore:The posterior fails a check. The normal")  # which each answer repeats
def test_means_match_importance_sampling(family, prior):
    import pymc as pm

    name = "sigma" if family == "lognormal" else "shape"
    priors = {None: {}, "bounded": {name: bc.Uniform(0.01, 9)}, "untraced": {name: pm.HalfNormal.dist(2)}}[prior]
    data, model = bc.load_dataset("bladder"), bc.Model(family, priors=priors)
    post, exact = (
        bc.fit_bayes(model, data, "laplace", seed=1),
        bc.fit_bayes(model, data, "importance", seed=1, ess=50_000),
    )
    of = [*post.names, "reliability(5)", "quantile(0.1)"]
    for loss in ("squared", "linex(0.5)"):
        found, expected = post.estimate(of, loss=loss), exact.estimate(of, loss=loss)
        assert np.all(np.abs(found.estimate - expected.estimate) < 4.2 * expected.mcse)


@pytest.mark.filterwarnings("ignore:The posterior fails a check")  # which each answer repeats
def test_it_says_when_it_is_poor():
    with pytest.warns(bc.FitWarning, match="normal approximation is poor"):
        post = bc.fit_bayes(
            bc.Model("exponential", priors={"rate": bc.Gamma(0.1, 0.1)}), rows((1, 1, 3)), "laplace", seed=1
        )
    assert stats.gamma(3.1, scale=1 / 3.1).sf(post.summary().eti_upper.item()) < 0.025 / 1.5


def test_a_mean_that_rests_on_a_far_tail_is_flagged():
    data = bc.simulate("weibull", {"shape": 2, "scale": 1}, "TypeII(6)", 2000, seed=1)
    with pytest.warns(bc.FitWarning):
        flags = bc.fit_bayes("weibull", data, "laplace", seed=1).estimate().flag
    assert (flags != "").tolist() == [False, True]


def test_after_an_earlier_test_the_evidence_is_the_later_ones():
    model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
    first = bc.fit_bayes(model, rows((1, 1, 40)), "conjugate")
    later = bc.fit_bayes(bc.Model("exponential", priors=first), rows((2, 2, 30)), "laplace", seed=1)
    exact = special.gammaln(72) - special.gammaln(42) + 42 * np.log(41) - 72 * np.log(101)
    error = later.sample.info["log_marginal_likelihood_error"]
    assert later.log_marginal_likelihood == pytest.approx(exact, abs=4.2 * error + 1 / (12 * 72))  # Stirling's error


def test_what_has_no_smooth_peak_is_refused():
    with pytest.raises(bc.EngineError, match="needs a smooth posterior mode"):
        bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Uniform(2, 3)}), rows((1, 1, 30)), "laplace")
    with pytest.raises(bc.EngineError, match="pooling"):
        bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Pooled()}), bc.load_dataset("jute"), "laplace")


def test_a_saved_approximation_keeps_its_means(tmp_path):
    post = bc.fit_bayes("weibull", bc.load_dataset("bladder"), "laplace", seed=1)
    pd.testing.assert_frame_equal(bc.load(post.save(tmp_path / "post.nc")).summary(), post.summary())
    assert post.summary().mcse.tolist() == [0] * 4


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("weight", [0, 0.3, 1])
def test_a_balanced_estimate_makes_the_balanced_loss_least(loss, weight):
    data, mle, posterior = rows((1, 1, 4), (3, INF, 2)), 0.4, stats.gamma(6, scale=1 / 11)
    balanced = bc.Balanced(weight, loss)

    def risk(estimate):
        own = balanced.loss.risk
        return weight * own(estimate, mle) + (1 - weight) * posterior.expect(lambda x: own(estimate, x), ub=20)

    best = optimize.minimize_scalar(risk, bounds=(0.1, 2), options={"xatol": 1e-8}).x
    assert bc.fit_bayes(CONJUGATE, data, "conjugate").estimate(str(balanced)).estimate.item() == pytest.approx(
        best, rel=1e-5
    )
    drawn = bc.fit_bayes(CONJUGATE, data, "importance", seed=1).estimate(balanced).iloc[0]
    assert drawn.estimate == pytest.approx(best, abs=4.2 * drawn.mcse + 1e-5)


def test_without_an_mle_a_balanced_estimate_says_so():
    with pytest.warns(bc.FitWarning, match="no MLE"):
        table = bc.fit_bayes(CONJUGATE, rows((3, INF, 2)), "conjugate").estimate(loss=bc.Balanced(0.5))
    assert np.isnan(table.estimate.item())
