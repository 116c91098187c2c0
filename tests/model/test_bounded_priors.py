"""`Uniform`, `LogUniform` and `Beta`, against SciPy; and what is said when a bound decides the answer."""

import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc
from tests.support import INF, rows
from tests.test_outsiders import assert_marginal

KNOWN = {
    "Uniform(0.2, 0.9)": stats.uniform(0.2, 0.7),
    "LogUniform(0.05, 0.8)": stats.loguniform(0.05, 0.8),
    "Beta.from_mean_sd(0.4, 0.2)": stats.beta(2, 3),
}


@pytest.mark.parametrize("text", KNOWN)
def test_the_density_draws_and_posterior(text, tmp_path):
    model, known = bc.Model("exponential", priors={"rate": text}), KNOWN[text]
    grid, prior = (np.arange(2000) + 0.5) / 2000, model.priors["rate"]
    np.testing.assert_allclose(prior.logpdf(grid), known.logpdf(grid), atol=1e-12)
    assert stats.kstest(prior.draw(5000, seed=1), known.cdf).pvalue > 0.001
    post = bc.fit_bayes(model, rows((1, 1, 2), (2, INF, 1)), "importance", seed=1)
    mass = known.pdf(grid) * grid**2 * np.exp(-4 * grid) / len(grid)
    assert_marginal(post, "rate", grid, mass / mass.sum())
    error = post.sample.info["log_marginal_likelihood_error"]
    assert post.log_marginal_likelihood == pytest.approx(np.log(mass.sum()), abs=4 * error)
    assert mass[grid < post.summary()["median"]["rate"]].sum() / mass.sum() == pytest.approx(
        0.5, abs=4 * 0.5 / np.sqrt(4000)
    )
    assert bc.load(post.save(tmp_path / "post.nc")).priors == {"rate": prior}


@pytest.mark.parametrize(
    ("upper", "verdict"), [(1.5, "a bound of the prior cuts it off"), (9, "the data determine it")]
)
def test_power_scaling_sees_a_bound(upper, verdict):
    model = bc.Model("weibull", priors={"shape": bc.Uniform(0.1, upper)})
    post = bc.fit_bayes(model, bc.load_dataset("ball_bearings"), "importance", seed=1)
    assert bc.power_scaling(post).verdict["shape"] == verdict


@pytest.mark.parametrize(
    "text", ["Uniform(2, 1)", "LogUniform(0, 1)", "Beta(0, 1)", "Beta.from_mean_sd(0.5, 0.6)", "Uniform(-1, 1)"]
)
def test_impossible_ones_are_refused(text):
    with pytest.raises(bc.InputError):
        bc.Model("exponential", priors={"rate": text})
