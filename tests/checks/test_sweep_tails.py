"""A sweep must give the tails of the new posterior, which the fitted draws may never have visited."""

import numpy as np
import pytest
from scipy import signal, special, stats

import bayes_cens as bc
from bayes_cens.checks.sensitivity.prior_ratio import _log_ratio
from bayes_cens.draws.quantile_errors import error_of_quantiles
from tests.checks import b10_by_quadrature as quadrature
from tests.checks.b10_by_quadrature import AGES, DATA, FAILURES, MODEL, SURVIVORS

LIMITS = ["eti_lower", "eti_upper", "hpd_lower", "hpd_upper"]
OTHER_PRIORS = {"wider": (9.2, 3), "narrower": (9.2, 0.8), "shifted": (10.5, 1)}


@pytest.mark.parametrize("method", ["nuts", "importance", pytest.param("metropolis", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("mu", "sigma", "how"), [(9.2, 3, "refitted"), (10.5, 1, "refitted"), (9.2, 0.8, "reweighted")]
)
def test_a_swept_limit_matches_quadrature(method, mu, sigma, how):
    for seed in range(3):
        post = bc.fit_bayes(MODEL, DATA, method, seed=seed, **({"draws": 30_000} if method == "metropolis" else {}))
        sweep = bc.prior_sensitivity(post, {"new": {"scale": bc.LogNormal(mu, sigma)}}, of=bc.Quantile(0.1))
        row = sweep.table.iloc[1]
        for column, p in (("eti_lower", 0.025), ("median", 0.5), ("eti_upper", 0.975)):
            error = np.sqrt(p * (1 - p) / (2000 if how == "reweighted" else 10_000))
            assert quadrature.probability_below(row[column], mu, sigma) == pytest.approx(p, abs=4 * error)
        assert row.how == how or method == "nuts"  # whose effective size may be too small to reweight


@pytest.mark.parametrize(
    ("old", "new", "is_bounded"),
    [
        (bc.Gamma(2, 1), bc.Gamma(5, 3), True),
        (bc.Gamma(2, 1), bc.Gamma(2, 3), True),
        (bc.Gamma(2, 1), bc.Gamma(3, 1), False),
        (bc.Gamma(2, 1), bc.Gamma(1, 3), False),
        (bc.Beta(2, 2), bc.Beta(5, 3), True),
        (bc.Beta(2, 2), bc.Beta(2, 3), True),
        (bc.Beta(2, 2), bc.Beta(1, 3), False),
        (bc.Normal(0, 2), bc.Normal(1, 1), True),
        (bc.LogNormal(0, 2), bc.LogNormal(-1, 1), True),
        (bc.LogNormal(0, 1), bc.LogNormal(0.1, 1), False),
        (bc.Gamma(2, 1), bc.LogNormal(0, 0.1), False),
    ],
    ids=str,
)
def test_the_bound_on_a_ratio_of_priors_is_its_maximum(old, new, is_bounded):
    x = np.linspace(1e-7, 1 - 1e-7 if isinstance(old, bc.Beta) else 10, 100_000)
    found, ratio = _log_ratio(old, new, x), new.logpdf(x) - old.logpdf(x)
    assert (found is not None) == is_bounded
    if is_bounded:
        np.testing.assert_allclose(found, ratio - ratio.max(), atol=1e-6)


def test_a_narrower_prior_on_a_quantile_is_reweighted_to_its_refit():
    fitted, narrower = (
        bc.Model("weibull", priors={"shape": bc.Gamma(2, 1), "quantile(0.01)": bc.LogNormal(mu, sigma)})
        for mu, sigma in ((7, 1), (7.1, 0.3))
    )
    post = bc.fit_bayes(fitted, DATA, "importance", seed=1, ess=10_000)
    row = bc.prior_sensitivity(post, {"narrower": narrower.priors}, of="shape").table.iloc[1]
    refit = bc.fit_bayes(narrower, DATA, "importance", seed=2, ess=20_000).summary("shape").iloc[0]
    assert row.how == "reweighted"
    assert row["mean"] == pytest.approx(refit["mean"], abs=4 * np.hypot(row.mcse, refit.mcse))


def test_a_conjugate_sweep_is_exact():
    post = bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Gamma(20, 1e6)}), DATA, "conjugate", seed=1)
    row = bc.prior_sensitivity(post, {"vague": {"rate": bc.Gamma(0.5, 1)}}).table.iloc[1]
    exact = stats.gamma(6.5, scale=1 / (1 + FAILURES.sum() + AGES @ SURVIVORS))
    assert [row.eti_lower, row.eti_upper] == pytest.approx(exact.ppf([0.025, 0.975]), rel=1e-9)
    assert (row[[f"mcse_{limit}" for limit in LIMITS]] == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(("method", "seeds", "options"), [("importance", 50, {}), ("nuts", 15, {"draws": 3000})])
def test_a_swept_limit_is_off_by_its_stated_monte_carlo_error(method, seeds, options):
    """The errors over their stated sizes are standard normal. Those of the shortest limits are rougher, like a t(9)."""
    priors = {name: {"scale": bc.LogNormal(*numbers)} for name, numbers in OTHER_PRIORS.items()}
    exact, z = np.array([quadrature.limits(*numbers) for numbers in OTHER_PRIORS.values()]), []
    for seed in range(seeds):
        post = bc.fit_bayes(MODEL, DATA, method, seed=seed, **options)
        rows = bc.prior_sensitivity(post, priors, of=bc.Quantile(0.1)).table.iloc[1:]
        assert rows.how.tolist() == ["refitted", "reweighted", "refitted"]
        z.append((rows[LIMITS].to_numpy() - exact) / rows[[f"mcse_{limit}" for limit in LIMITS]].to_numpy())
    equal_tailed, shortest = np.split(np.array(z), 2, axis=-1)
    noise = 1 / np.sqrt(4 * seeds)  # of the root mean square of two standard normal values for each seed
    np.testing.assert_allclose(np.sqrt(np.mean(equal_tailed**2, axis=(0, 2))), 1, atol=3.5 * noise)
    np.testing.assert_allclose(equal_tailed.mean(axis=0), 0, atol=3.5 / np.sqrt(seeds))
    np.testing.assert_allclose(np.sqrt(np.mean(shortest**2, axis=(0, 2))), 1, atol=3.5 * noise * stats.t(9).std())


@pytest.mark.parametrize("correlation", [0, 0.9])
@pytest.mark.parametrize("precision", [1, 3])
def test_the_error_of_a_quantile_allows_for_weights_and_correlation(correlation, precision):
    """Standard normal AR(1) chains, reweighted to a narrower normal."""
    noise, probs = np.random.default_rng(1).standard_normal((200, 10_100)), np.array([0.05, 0.95])
    z = []
    for chain in signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[:, 100:]:
        weights = special.softmax((1 - precision) * chain**2 / 2)
        found = np.quantile(chain, probs, weights=weights, method="inverted_cdf")
        z.append((found - stats.norm.ppf(probs) / np.sqrt(precision)) / error_of_quantiles(chain, weights, probs))
    assert np.sqrt(np.mean(np.square(z))) == pytest.approx(1, abs=4 / np.sqrt(2 * np.size(z)))
