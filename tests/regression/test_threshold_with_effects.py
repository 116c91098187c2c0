"""A random effect that moves a threshold, against adaptive quadrature up to each batch's bound."""

import numpy as np
import pytest
from scipy import integrate, stats

import bayes_cens as bc
from bayes_cens.likelihood.effects.marginal import Marginal
from bayes_cens.likelihood.problem import Problem

BATCH, LOAD = np.repeat(np.arange(6), 12), np.resize([-1.0, 0, 1], 72)


def sample(seed, shape):
    rng = np.random.default_rng(seed)
    time = (60 + 100 * rng.weibull(shape, 72)) * np.exp(rng.normal(0, 0.4, 6)[BATCH] - 0.2 * LOAD)
    return bc.LifeData.from_times(time, covariates={"batch": BATCH, "load": LOAD})


def loglik(data, shape, scale, threshold, coef, sd):
    total = 0.0
    for batch in range(6):
        time = (data.lower * np.exp(-coef * LOAD))[batch == BATCH]

        def density(effect, time=time):
            terms = stats.weibull_min.logpdf(time * np.exp(-effect), shape, threshold, scale) - effect
            return np.exp(terms.sum() + stats.norm.logpdf(effect, 0, sd))

        bound = np.log(time.min() / threshold)
        total += np.log(integrate.quad(density, bound - 4, bound, epsabs=0, epsrel=1e-8, points=[bound - 0.3])[0])
    return total


@pytest.mark.parametrize("shape", [0.7, 1, 2.5])
def test_the_likelihood_and_its_derivatives(shape):
    problem = Problem.of(bc.Model("threshold(weibull)", formula="load + (1 | batch)"), sample(0, shape))
    values = {"shape": shape, "scale": 100, "threshold": 85, "coef": -0.1, "effect_sd": 0.3}
    marginal, theta = Marginal.of(problem.layout, problem.rows), problem.layout.pack(values)[None]
    value, gradient, hessian = marginal(theta)
    assert value[0] == pytest.approx(loglik(problem.data, *values.values()), abs=1e-4)
    for i, move in enumerate(1e-4 * np.eye(5)):
        above, below = marginal(theta + move), marginal(theta - move)
        assert gradient[0, i] == pytest.approx((above[0] - below[0])[0] / 2e-4, rel=1e-3, abs=1e-3)
        np.testing.assert_allclose(hessian[0, i], (above[1] - below[1])[0] / 2e-4, rtol=1e-2, atol=1e-2)


def test_the_fit_has_a_likelihood_and_standard_errors(tmp_path):
    data = sample(1, 2.5)
    fit = bc.fit_mle(bc.Model("threshold(weibull)", formula="load + (1 | batch)"), data)
    assert fit.estimates["threshold"] > data.lower.min()  # so that a batch with no effect would be impossible
    assert fit.loglik == pytest.approx(loglik(data, *fit.estimates), abs=1e-5)
    assert np.isfinite(fit.se).all()
    assert bc.load(fit.save(tmp_path / "fit.json")).loglik == pytest.approx(fit.loglik)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")
def test_importance_sampling_survives_a_search_that_runs_up_to_a_failure():
    """Near a failure, a shape below 1 gives an effect a vast negative information, beside which its prior is lost."""
    rng, batch = np.random.default_rng(1), np.repeat(np.arange(8), 15)
    time = (50 + 100 * rng.weibull(1.5, 120)) * np.exp(rng.normal(0, 0.4, 8))[batch]
    data = bc.LifeData.from_times(time, covariates={"batch": batch})
    model = bc.Model("threshold(weibull)", formula="(1 | batch)")
    lower, upper = bc.fit_bayes(model, data, "importance", ess=300, seed=1).intervals("shape").iloc[0, :2]
    assert lower < bc.fit_mle(model, data).estimates["shape"] < upper
