"""A sweep must give the tails of the new posterior, which the fitted draws may never have visited."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.checks.sensitivity.prior_ratio import _log_ratio

FAILURES = np.array([250.0, 350, 450, 1000, 1050, 1500])
AGES, SURVIVORS = np.array([200.0, 600, 1100, 1900]), np.array([700, 600, 380, 20])
DATA = bc.LifeData.from_times([*FAILURES, *AGES], [1] * 6 + [0] * 4, [1] * 6 + [*SURVIVORS])
MODEL = bc.Model("weibull", priors={"shape": bc.Gamma(2, 1), "scale": bc.LogNormal(9.2, 1)})


@cache
def b10_on_a_grid(mu, sigma):
    """The B10 life at each point of a grid in the log parameters, and each point's posterior probability."""
    shape, scale = np.exp(np.meshgrid(np.linspace(-2.5, 2.2, 500), np.linspace(6, 30, 2400)))
    life = stats.weibull_min(shape[..., None], scale=scale[..., None])
    log_density = life.logpdf(FAILURES).sum(axis=-1) + life.logsf(AGES) @ SURVIVORS
    log_density += stats.gamma.logpdf(shape, 2) + np.log(shape) + stats.norm.logpdf(np.log(scale), mu, sigma)
    mass = np.exp(log_density - log_density.max())
    return scale * (-np.log(0.9)) ** (1 / shape), mass / mass.sum()


@pytest.mark.parametrize("method", ["nuts", "importance", pytest.param("metropolis", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("mu", "sigma", "how"), [(9.2, 3, "refitted"), (10.5, 1, "refitted"), (9.2, 0.8, "reweighted")]
)
def test_a_swept_limit_matches_quadrature(method, mu, sigma, how):
    b10, mass = b10_on_a_grid(mu, sigma)
    for seed in range(3):
        post = bc.fit_bayes(MODEL, DATA, method, seed=seed, **({"draws": 30_000} if method == "metropolis" else {}))
        sweep = bc.prior_sensitivity(post, {"new": {"scale": bc.LogNormal(mu, sigma)}}, of=bc.Quantile(0.1))
        row = sweep.table.iloc[1]
        for column, p in (("eti_lower", 0.025), ("median", 0.5), ("eti_upper", 0.975)):
            error = np.sqrt(p * (1 - p) / (2000 if how == "reweighted" else 10_000))
            assert mass[b10 < row[column]].sum() == pytest.approx(p, abs=4 * error)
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
