"""PyMC distributions as priors, against quadrature."""

import pickle

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.bayes.backends.compiled import sampler
from tests.support import INF, rows

DATA = rows((1, 1, 3), (2, INF, 2))  # the likelihood of a rate is rate^3 exp(-7 rate)


def with_prior(prior):
    return bc.Model("exponential", priors={"rate": prior})


def assert_is_the_posterior(post, prior):
    """In its mean, and in the share below that mean."""

    def integral(power, upper=None):
        return prior.expect(lambda r: r**power * np.exp(-7 * r), lb=max(0, prior.support()[0]), ub=upper)

    found, mean = post.summary().iloc[0], integral(4) / integral(3)
    assert found["mean"] == pytest.approx(mean, abs=4 * found.mcse)
    share = post.weights @ (post.draws().rate < mean)
    assert share == pytest.approx(integral(3, mean) / integral(3), abs=2 / np.sqrt(min(found.ess, 4000)))


def test_familiar_distributions_become_our_own():
    model = bc.Model("lognormal", priors={"sigma": pm.Gamma.dist(mu=2, sigma=1), "mu": pm.Normal.dist(1, tau=4)})
    assert model.priors == {"sigma": bc.Gamma(4, 2), "mu": bc.Normal(1, 0.5)}
    assert with_prior(pm.LogNormal.dist(0, 2)).priors["rate"] == bc.LogNormal(0, 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: pm.Uniform.dist(0.6, 3), stats.uniform(0.6, 2.4)),  # which rules out the MLE
        (lambda: pm.Truncated.dist(pm.Logistic.dist(1, 1), lower=0), stats.logistic(1, 1)),
    ],
)
def test_every_engine_matches_quadrature(make, expected):
    model = with_prior(make())
    for method in ("nuts", "importance", "metropolis"):
        assert_is_the_posterior(bc.fit_bayes(model, DATA, method, seed=1), expected)


def test_new_numbers_do_not_compile_again():
    bc.fit_bayes(with_prior(pm.Uniform.dist(0.6, 3)), DATA, seed=1)
    before = sampler._compiled.cache_info().misses
    post = bc.fit_bayes(with_prior(pm.Uniform.dist(0.1, 0.4)), DATA, seed=1)
    assert sampler._compiled.cache_info().misses == before
    assert_is_the_posterior(post, stats.uniform(0.1, 0.3))


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: pm.Exponential.dist(4), stats.expon(0, 0.25)),
        (lambda: pm.Weibull.dist(2, 3), stats.weibull_min(2, 0, 3)),
        (lambda: pm.TruncatedNormal.dist(1, 2, lower=0), stats.truncnorm(-0.5, INF, 1, 2)),
    ],
)
def test_a_stock_distribution_survives_saving_and_pickling(make, expected, tmp_path):
    model = with_prior(make())
    post = bc.fit_bayes(model, DATA, "importance", seed=1)
    assert_is_the_posterior(post, expected)
    assert bc.load(post.save(tmp_path / "post.nc")).priors == post.priors
    assert pickle.loads(pickle.dumps(model)).priors == model.priors


def test_each_group_gets_its_own_variable_in_to_pymc():
    built = bc.to_pymc(with_prior(pm.HalfNormal.dist(2)), rows((1, 1, 3, "A"), (2, 2, 1, "B")))
    rate = np.array([0.5, 2.0])
    expected = np.sum(stats.halfnorm.logpdf(rate, 0, 2) + np.log(rate) + [3, 1] * (np.log(rate) - rate * [1, 2]))
    point = {"rate_0_log__": np.log(0.5), "rate_1_log__": np.log(2)}
    assert built.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(expected)


@pytest.mark.parametrize(
    "make",
    [
        lambda: pm.Poisson.dist(2),
        lambda: pm.Gamma.dist([1, 2], 1),
        lambda: pm.Gamma.dist(-1, 1),
        lambda: pm.Gamma.dist(pm.Exponential.dist(1), 1),
        lambda: pm.VonMises.dist(1, 1),
        lambda: pm.HalfFlat.dist(),
        lambda: pm.StudentT.dist(3),
        lambda: pm.math.constant(2.0),
    ],
)
def test_unsuitable_distributions_are_refused(make):
    with pytest.raises(bc.InputError):
        with_prior(make())
