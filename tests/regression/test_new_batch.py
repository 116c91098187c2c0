"""The lifetime of a unit from a new batch, where the lifetime is composed."""

import numpy as np
import pytest
from scipy import integrate, stats

import bayes_cens as bc
from bayes_cens.distributions import moments
from bayes_cens.model.effects.marginal_lifetime import MarginalLifetime


def mixture_in_a_new_batch(sd):
    """A normal effect on a lognormal's log life leaves a lognormal, so the answer is a mixture of two wider ones."""
    inner = bc.get_family("mixture(lognormal, lognormal)")
    u = inner.unconstrained({"1.mu": 1, "1.sigma": 0.2, "2.mu": 5, "2.sigma": 0.2, "1.weight": 0.45})
    parts = [(weight, stats.lognorm(np.hypot(0.2, sd), scale=np.exp(mu))) for weight, mu in [(0.45, 1), (0.55, 5)]]

    def exact(method, *arguments):
        return sum(weight * getattr(part, method)(*arguments) for weight, part in parts)

    return MarginalLifetime(inner.bind(u), inner.time_power[None], [np.float64(sd)]), exact


@pytest.mark.parametrize("sd", [0.01, 0.3, 1.2])
def test_moments_of_a_mixture(sd):
    life, exact = mixture_in_a_new_batch(sd)

    def over_log_time(function, start=-12.0):
        return integrate.quad(lambda y: function(np.exp(y)) * np.exp(y), start, 16, points=[1, 5], limit=200)[0]

    variation = np.sqrt(exact("moment", 2) / exact("mean") ** 2 - 1)
    assert np.sqrt(np.expm1(life.log_moment(2) - 2 * life.log_moment())) == pytest.approx(variation, rel=1e-5)
    for age in (0.001, 2.5):
        residual = over_log_time(lambda t: exact("sf", t), np.log(age)) / exact("sf", age)
        assert np.exp(life.log_moment(age=age)) == pytest.approx(residual, rel=1e-5)
    entropy = over_log_time(lambda t: -exact("pdf", t) * np.log(exact("pdf", t) + 1e-300))
    assert moments.entropy(life) == pytest.approx(entropy, rel=1e-5)


def test_the_chance_of_failing_between_two_times():
    life, exact = mixture_in_a_new_batch(0.3)
    first, second = np.array([2.0, 3, 100]), np.array([3.0, 150, 100.01])
    found = np.exp(life.log_between(np.log(first), np.log(second)))
    np.testing.assert_allclose(found, exact("cdf", second) - exact("cdf", first), rtol=1e-6)
