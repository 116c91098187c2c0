"""Priors on hyperparameters."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special, stats

import bayes_cens as bc
from bayes_cens.priors import parse_prior

ONE = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
GROUPS = bc.LifeData.from_times([2, 3, 5, 9, 1, 1, 2, 6, 8], [1, 1, 1, 0, 1, 1, 1, 1, 0], group=list("aaaabbbcc"))
FAILURES, EXPOSURES = np.array([3, 3, 1]), np.array([19, 4, 14])
PRIOR = bc.Gamma(2, bc.Uniform(0.1, 5))


@dataclass(frozen=True)
class Exponential(bc.FormulaPrior):
    mean: float

    @staticmethod
    def formula(value, mean):
        return -np.log(mean) - value / mean

    def quantile(self, p):
        return -float(self.mean) * np.log1p(-p)  # so it takes no array for its field


def nodes(distribution, size=120):
    """A Gauss-Legendre rule for an expectation under a SciPy distribution."""
    x, w = special.roots_legendre(size)
    return distribution.ppf((x + 1) / 2), w / 2


def by_quadrature(hyperprior, given, failures, exposures):
    """Posterior means of the exponential rates, and then of the one hyperparameter."""
    h, weights = nodes(hyperprior)
    rate, inner = nodes(given(h[:, None]), 400)
    likelihoods = np.array([rate**k * np.exp(-rate * t) for k, t in zip(failures, exposures, strict=True)])
    marginals = likelihoods @ inner
    weights = weights * marginals.prod(axis=0)
    means = (likelihoods * rate) @ inner / np.maximum(marginals, 1e-300)
    return np.average([*means, h], axis=1, weights=weights)


CASES = {
    "gamma": (PRIOR, stats.uniform(0.1, 4.9), lambda h: stats.gamma(2, scale=1 / h)),
    "shape": (bc.Gamma(bc.LogNormal(1, 0.5), 4), stats.lognorm(0.5, scale=np.e), lambda h: stats.gamma(h, scale=0.25)),
    "spread": (bc.LogNormal(-1, bc.Normal(0, 1)), stats.halfnorm(), lambda h: stats.lognorm(h, scale=np.exp(-1))),
    "truncated": (
        bc.Normal(bc.Normal(0, 0.5), 0.4),
        stats.norm(0, 0.5),
        lambda h: stats.truncnorm(-h / 0.4, np.inf, h, 0.4),
    ),
    "beta": (bc.Beta(2, bc.Gamma(3, 1)), stats.gamma(3), lambda h: stats.beta(2, h)),
    "bound": (bc.Uniform(0, bc.Gamma(4, 4)), stats.gamma(4, scale=0.25), lambda h: stats.uniform(0, h)),
    "log bound": (
        bc.LogUniform(0.01, bc.Uniform(0.2, 2)),
        stats.uniform(0.2, 1.8),
        lambda h: stats.loguniform(0.01, h),
    ),
    "own": (Exponential(bc.Gamma(4, 8)), stats.gamma(4, scale=1 / 8), lambda h: stats.expon(scale=h)),
}


def fit(prior, data=GROUPS, method="importance", key="rate", **options):
    return bc.fit_bayes(bc.Model("exponential", priors={key: prior}), data, method, seed=1, **options)


def assert_means(post, expected, of=None):
    table = post.summary(of)
    assert np.all(np.abs(table["mean"] - expected) < 4 * table.mcse), (table, expected)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("data", [ONE, GROUPS], ids=["one", "groups"])
def test_importance_sampling_matches_quadrature(case, data):
    prior, *exact = CASES[case]
    size = max(len(data.groups), 1)
    assert_means(fit(prior, data), by_quadrature(*exact, FAILURES[:size], EXPOSURES[:size]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "method", "options"),
    [
        *((case, "nuts", {}) for case in ("gamma", "spread", "bound")),
        ("gamma", "metropolis", {}),
        ("gamma", "nuts", {"nuts_sampler": "nutpie"}),
    ],
)
def test_chains_match_quadrature(case, method, options):
    prior, *exact = CASES[case]
    assert_means(fit(prior, GROUPS, method, **options), by_quadrature(*exact, FAILURES, EXPOSURES))


def test_three_levels_and_two_hyperparameters():
    post = fit("Gamma(Uniform(1, 3), Gamma(5, Uniform(1, 2)))", ONE)
    (a, for_a), (c, for_c) = nodes(stats.uniform(1, 2), 20), nodes(stats.uniform(1, 1), 20)
    b, for_b = nodes(stats.gamma(5, scale=1 / c[:, None]))
    a, c = a[:, None, None], c[:, None]
    weights = for_a[:, None, None] * for_c[:, None] * for_b * special.poch(a, 3) * b**a / (b + 19) ** (a + 3)
    assert list(post.estimates.index) == ["rate", "rate_shape", "rate_rate", "rate_rate_rate"]
    assert_means(post, [np.sum(x * weights) / weights.sum() for x in ((a + 3) / (b + 19), a, b, c)])


def test_a_group_with_its_own_key_shares_nothing():
    post = bc.fit_bayes(bc.Model("exponential", priors={"rate": PRIOR, "rate[b]": PRIOR}), GROUPS, "importance", seed=1)
    rest, alone = (by_quadrature(*CASES["gamma"][1:], FAILURES[k], EXPOSURES[k]) for k in ([0, 2], [1]))
    assert_means(post, [*rest, *alone], ["rate[a]", "rate[c]", "rate_rate", "rate[b]", "rate_rate[b]"])


def test_a_hyperprior_on_a_quantity():
    # The mean life is 1 / rate, and the log of a lognormal whose mu is normal is normal.
    post = fit(bc.LogNormal(bc.Normal(1, 0.4), 0.3), ONE, key="mean_life")
    rate, weights = nodes(stats.lognorm(0.5, scale=np.exp(-1)), 400)
    mu = 1 + 0.64 * (-np.log(rate) - 1)
    assert_means(post, np.average([rate, mu], axis=1, weights=weights * rate**3 * np.exp(-19 * rate)))
    with pytest.raises(bc.InputError, match="cannot share the hyperparameters"):
        fit(bc.LogNormal(bc.Normal(1, 0.4), 0.3), key="mean_life")


@pytest.mark.parametrize("case", CASES)
def test_draws_follow_the_marginal_prior(case):
    prior, hyperprior, given = CASES[case]
    h, weights = nodes(hyperprior)
    drawn = np.exp(prior.sample(np.random.default_rng(1), (2000, 1), True)[:, 0])
    assert stats.kstest(drawn, lambda x: given(h).cdf(x[:, None]) @ weights).pvalue > 1e-3


@pytest.mark.parametrize("case", ["gamma", "truncated", "log bound", "own"])
def test_pymc_has_native_variables_with_the_same_density(case):
    import pymc as pm

    prior, hyperprior, given = CASES[case]
    hyper, rate = bc.to_pymc(bc.Model("exponential", priors={"rate": prior}), GROUPS).free_RVs
    values = np.array([0.1, 0.3, 0.5])
    assert pm.logp(rate, values).eval({hyper: 0.7}, mode="FAST_COMPILE") == pytest.approx(given(0.7).logpdf(values))
    assert pm.logp(hyper, 0.7).eval(mode="FAST_COMPILE") == pytest.approx(hyperprior.logpdf(0.7))


def test_a_mixtures_components_are_ordered_with_their_hyperparameters():
    data = bc.LifeData.from_times([0.05, 0.1, 0.1, 0.2, 5, 8, 10, 20])
    post = bc.fit_bayes(
        bc.Model("mixture(exponential, exponential)", priors={"rate": PRIOR}), data, "importance", seed=1
    )
    drawn = post.draws()[post.weights > 0]
    assert (drawn["1.rate"] > drawn["2.rate"]).all()
    b, weights = nodes(stats.uniform(0.1, 4.9))
    for part in "12":  # given its rate, a hyperparameter's posterior does not depend on the data
        given = weights * b**2 * np.exp(-b * drawn[[f"{part}.rate"]].to_numpy())
        assert_means(post, post.weights[post.weights > 0] @ (given @ b / given.sum(axis=1)), f"{part}.rate_rate")


def test_idata_and_saving(tmp_path):
    post = fit(PRIOR)
    drawn, log_prior = post.idata.posterior, post.idata.log_prior
    expected = stats.gamma.logpdf(drawn["rate"], 2, scale=1 / drawn["rate_rate"].values[..., None]).sum(axis=-1)
    assert log_prior["rate"].values == pytest.approx(expected)
    assert log_prior["rate_rate"].values == pytest.approx(-np.log(4.9))
    for again in bc.load(post.save(tmp_path / "post.nc")), pickle.loads(pickle.dumps(post)):
        assert again.priors == {"rate": PRIOR}
        assert str(again) == str(post)


def test_text_and_printing():
    prior = parse_prior("LogNormal(Normal(0, 2), sigma=Normal(0, Uniform(1, 3)))")
    assert prior == bc.LogNormal(bc.Normal(0, 2), bc.Normal(0, bc.Uniform(1, 3))) == parse_prior(repr(prior))
    assert bc.Beta(bc.Uniform(1, 2), 3).draw(5, seed=1).shape == (5,)
    assert str(prior) == (
        "LogNormal(mu=Normal(mu=0, sigma=2), sigma=Normal(mu=0, sigma=Uniform(lower=1, upper=3)) truncated at 0)"
    )
    for data, link in (ONE, "where"), (GROUPS, "independent given the shared"):
        line = f"rate ~ Gamma(shape=2, rate=rate_rate), {link} rate_rate ~ Uniform(lower=0.1, upper=5)"
        assert line in str(fit(PRIOR, data))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Gamma(2, Uniform(-1, 5))", "rate must be positive"),
        ("Gamma(2, Normal(-9, 1))", "almost wholly below 0"),
        ("Gamma(-2, Uniform(1, 5))", "shape must be positive"),
        ("Gamma(x, Uniform(1, 5))", "finite number"),
        ("Uniform(1, Gamma(2, 1))", "must be less than upper"),
        ("Uniform(Uniform(-1, 1), 2)", "rate is positive"),
        ("Gamma(2, Pooled())", "for one number"),
        ("Ordered(Gamma(2, Uniform(1, 5)))", "fixed numbers"),
        ("Gamma(2, print(1))", "print"),
        ("Gamma(2, " * 30 + "1" + ")" * 30, "Too many hyperparameters"),
    ],
)
def test_unsuitable_hyperpriors_are_refused(text, message):
    with pytest.raises(bc.BayesCensError, match=message):
        bc.Model("exponential", priors={"rate": text})


def test_a_users_formula_is_checked_over_its_hyperprior():
    class Unnormalised(Exponential):
        @staticmethod
        def formula(value, mean):
            return -value / mean

    with pytest.raises(bc.InputError, match="density is then undefined"):
        Exponential(bc.Uniform(-1, 1))
    with pytest.raises(bc.InputError, match="with its constant"):
        bc.Model("exponential", priors={"rate": Unnormalised(bc.Uniform(0.9, 1.1))})


@pytest.mark.parametrize("method", ["conjugate", "laplace", "lindley"])
def test_engines_that_cannot_serve_say_so(method):
    with pytest.raises(bc.EngineError, match="priors on hyperparameters"):
        fit(PRIOR, ONE, method)
