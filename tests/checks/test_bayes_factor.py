"""Bayes factors."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import integrate, special, stats

import bayes_cens as bc

DATA = bc.LifeData.from_times([2, 3, 5, 9, 1, 1, 2], [1, 1, 1, 0, 1, 1, 1], group=list("aaaabbb"))
BY_GROUP = (3, 19), (3, 4)  # failures, and the total time on test
GAMMA = bc.Gamma(2, 3)


def marginal(failures, time, a=2, b=3):
    return special.poch(a, failures) * b**a / (b + time) ** (a + failures)


def fit(prior, method="importance", data=DATA, seed=1, shared=(), **options):
    return bc.fit_bayes(bc.Model("exponential", shared, priors={"rate": prior}), data, method, seed=seed, **options)


def against_one_rate(post):
    """The result, and the exact log marginal likelihood of the second model."""
    return bc.bayes_factor(post, fit(GAMMA, "conjugate", post.data, shared="rate")), np.log(marginal(6, 23))


def assert_marginal(post, expected):
    result, second = against_one_rate(post)
    assert 0 < result.mcse < 0.03
    assert abs(result.log_factor - (np.log(expected) - second)) < 4 * result.mcse


def test_conjugate_fits_are_exact():
    result, second = against_one_rate(fit(GAMMA, "conjugate"))
    assert (result.factor, result.mcse) == (pytest.approx(marginal(3, 19) * marginal(3, 4) / np.exp(second)), 0)
    assert f"{result.factor:.3g} times as probable under the first model" in str(result)


@pytest.mark.filterwarnings("ignore:.*approximation is poor")
@pytest.mark.parametrize(
    "method", ["importance", "metropolis", "laplace", "lindley", pytest.param("nuts", marks=pytest.mark.slow)]
)
def test_every_engine_after_saving(method, tmp_path):
    assert_marginal(bc.load(fit(GAMMA, method).save(tmp_path / "post.nc")), marginal(3, 19) * marginal(3, 4))


def hierarchical():
    return integrate.quad(lambda b: marginal(3, 19, b=b) * marginal(3, 4, b=b) / 4.9, 0.1, 5)[0]


def ordered():
    first, second = stats.gamma(5, scale=1 / 22), stats.gamma(5, scale=1 / 7)
    return 2 * marginal(3, 19) * marginal(3, 4) * first.expect(second.sf)


def pooled():
    z, w = special.roots_hermitenorm(60)
    w = w / w.sum()

    def given(spread):
        rate = np.exp(-1 + 0.5 * z[:, None] + spread * z)
        return w @ np.prod([rate**k * np.exp(-rate * t) @ w for k, t in BY_GROUP], axis=0)

    return integrate.fixed_quad(lambda s: np.vectorize(given)(s) * stats.halfnorm.pdf(s, scale=0.5), 0, 3, n=40)[0]


@pytest.mark.parametrize("method", ["importance", pytest.param("metropolis", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        (bc.Gamma(2, bc.Uniform(0.1, 5)), hierarchical),
        (bc.Ordered(GAMMA), ordered),
        (bc.Pooled(bc.LogNormal(-1, 0.5), 0.5), pooled),
    ],
)
def test_priors_across_groups_have_their_constants(prior, exact, method):
    assert_marginal(fit(prior, method), exact())


@pytest.mark.filterwarnings("ignore:.*approximation is poor")
@pytest.mark.parametrize("method", ["importance", "metropolis", "laplace"])
def test_an_earlier_test_is_part_of_the_prior(method):
    earlier = fit(GAMMA, "conjugate").as_prior(0.5)
    post = bc.fit_bayes(bc.Model("exponential", priors=earlier), DATA, method, seed=2)
    assert_marginal(post, np.prod([marginal(k, t, 2 + k / 2, 3 + t / 2) for k, t in BY_GROUP]))


@pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")  # so few data do not separate the components
@pytest.mark.parametrize("method", ["importance", pytest.param("metropolis", marks=pytest.mark.slow)])
@pytest.mark.parametrize("b", [3, bc.Uniform(2, 4)])
def test_a_mixture_counts_both_labellings(method, b):
    data, rng = DATA.replace(group=None, groups=None), np.random.default_rng(1)
    model = bc.Model("mixture(exponential, exponential)", priors={"rate": bc.Gamma(2, b), "weight": bc.Beta(2, 2)})
    size = 2, 400_000, 1
    rates, weight = rng.gamma(2, 1, size) / (3 if b == 3 else rng.uniform(2, 4, size)), rng.beta(2, 2, (400_000, 1))
    first, second = rates ** np.isfinite(data.upper) * np.exp(-rates * data.lower)
    expected = np.prod((weight * first + (1 - weight) * second) ** data.count, axis=1).mean()  # to about 0.2%
    assert_marginal(bc.fit_bayes(model, data, method, seed=1), expected)


@pytest.mark.slow
@pytest.mark.parametrize(("first", "second"), [("importance", "importance"), ("nuts", "conjugate")])
def test_the_stated_error_is_the_spread_over_seeds(first, second):
    exact = np.log(hierarchical() / marginal(3, 19) / marginal(3, 4))
    prior = bc.Gamma(2, bc.Uniform(0.1, 5))
    results = [bc.bayes_factor(fit(prior, first, seed=seed), fit(GAMMA, second, seed=seed)) for seed in range(80)]
    squares = sum(((result.log_factor - exact) / result.mcse) ** 2 for result in results)
    assert 1e-3 < stats.chi2.cdf(squares, len(results)) < 1 - 1e-3


@dataclass(frozen=True)
class Own(bc.Prior):
    """A unit exponential, times exp(`constant`)."""

    constant: float

    def log_density(self, theta, positive):
        return self.constant + theta[..., 0] - np.exp(theta[..., 0])

    def sample(self, rng, shape, positive):
        return np.log(rng.exponential(1, shape))

    def to_pymc(self, name, *, positive=False, **kwargs):
        raise NotImplementedError


def test_a_users_density_must_have_its_constant():
    assert_marginal(fit(Own(0)), marginal(3, 19, 1, 1) * marginal(3, 4, 1, 1))
    with pytest.raises(bc.InputError, match="integrate to 1"):
        against_one_rate(fit(Own(0.1)))


@pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")
@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (None, "default prior on rate.*arbitrary"),
        ({"rate": bc.Pooled()}, "default prior on rate_centre"),
        ({"rate": bc.Ordered()}, "default prior on rate"),
        ("reference", "improper prior on rate"),
    ],
)
def test_default_and_improper_priors_are_refused(priors, message):
    with pytest.raises(bc.InputError, match=message):
        against_one_rate(bc.fit_bayes(bc.Model("exponential", priors=priors), DATA, "importance", seed=1))


def test_other_data_and_other_fits_are_refused():
    post = fit(GAMMA)
    with pytest.raises(bc.InputError, match="different data"):
        bc.bayes_factor(post, fit(GAMMA, resolution=0.5))
    with pytest.raises(bc.InputError, match="two results of fit_bayes"):
        bc.bayes_factor(post, bc.fit_mle("exponential", DATA))
    data = bc.LifeData.from_times([1, 2, 3, 4], cause=list("xyxy"))
    modes = bc.Model(bc.Competing({"x": "exponential", "y": "exponential"}), priors={"rate": GAMMA})
    with pytest.raises(bc.InputError, match="predicts the causes"):
        bc.bayes_factor(fit(GAMMA, data=data), bc.fit_bayes(modes, data, "importance", seed=1))
