"""Random slopes, against the normal linear mixed model, whose marginal distributions have closed forms."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayes_cens as bc
from bayes_cens.bayes.backends.pymc.native import log_chance_on_record
from bayes_cens.bayes.log_posterior import LogPosterior
from bayes_cens.lifetimes import REAL
from bayes_cens.likelihood.effects.selection import Selection
from bayes_cens.likelihood.problem import Problem
from bayes_cens.model.life import Life
from tests.bayes.test_densities import assert_all_agree
from tests.support import assert_cuts

MODEL = bc.Model("lognormal", formula="load + (1 + load | batch)")
UNITS = pd.DataFrame({"batch": np.arange(48) // 6, "load": [10.0, 20, 30] * 16, "heat": [0.0, 1] * 24})
INTERCEPT, SLOPE, CORRELATION = "effect_sd[batch]", "effect_sd[load | batch]", "effect_corr[1, load | batch]"
TRUTH = {"mu": 2, "sigma": 0.3, "coef": -0.05, INTERCEPT: 0.5, SLOPE: 0.04, "effect_corr": 0.6}
UNCORRELATED = {name: value for name, value in TRUTH.items() if name != "effect_corr"}


def variance_at(x, intercept=0.5, slope=0.04, correlation=0.6):
    return intercept**2 + 2 * correlation * intercept * slope * x + (slope * x) ** 2


@pytest.fixture(scope="module")
def data():
    return bc.simulate(MODEL, TRUTH, "TypeII(48)", UNITS, seed=2)


def layout_of(formula, data):
    return Problem.of(bc.Model("lognormal", formula=formula), data).layout


@pytest.mark.parametrize(
    ("random", "names"),
    [
        ("(load | batch)", [CORRELATION, INTERCEPT, SLOPE]),
        ("(1 + load || batch)", [INTERCEPT, SLOPE]),
        ("(1 | batch) + (0 + load | batch)", [INTERCEPT, SLOPE]),
        ("(load - 1 | batch)", [SLOPE]),
        ("(0 + log(load) || batch)", ["effect_sd[log(load) | batch]"]),
        ("(0 + load + heat | batch)", ["effect_corr[load, heat | batch]", SLOPE, "effect_sd[heat | batch]"]),
    ],
)
def test_the_notation_is_lme4s(data, random, names):
    assert layout_of(random, data).names[2:] == names


@pytest.mark.parametrize(
    ("random", "values", "variance"),
    [
        ("(1 + load | batch)", TRUTH, lambda load: variance_at(load - 20)),
        ("(1 + load || batch)", UNCORRELATED, lambda load: variance_at(load, correlation=0)),
        ("(0 + load | batch)", {"mu": 2, "sigma": 0.3, "coef": -0.05, SLOPE: 0.04}, lambda load: (0.04 * load) ** 2),
    ],
)
@pytest.mark.parametrize("load", [None, 5, 30])
def test_a_new_batchs_variance_depends_on_the_covariate(data, random, values, variance, load):
    layout, x = layout_of(f"load + {random}", data), load or 20
    life = Life.at_conditions(layout, load and {"load": load}).at(layout.pack(values), 0)
    exact = stats.lognorm(np.sqrt(0.09 + variance(x)), scale=np.exp(2 - 0.05 * (x - 20)))
    np.testing.assert_allclose(life.cdf([2, 9, 30]), exact.cdf([2, 9, 30]), rtol=1e-6)


def test_simulated_batches_have_the_models_covariance():
    units = pd.DataFrame({"batch": np.arange(6000) // 2, "load": [10.0, 30] * 3000})
    data = bc.simulate(MODEL, TRUTH, "TypeII(6000)", units, seed=1)
    pairs = data.covariates.assign(y=np.log(data.lower)).pivot_table("y", "batch", "load")
    between = 0.25 - 100 * 0.04**2
    expected = np.array([[0.09 + variance_at(-10), between], [between, 0.09 + variance_at(10)]])
    error = np.sqrt((expected**2 + np.outer(expected.diagonal(), expected.diagonal())) / 3000)
    assert np.all(np.abs(pairs.cov().to_numpy() - expected) < 4 * error)


def test_three_correlated_effects_are_multivariate_normal(data):
    posterior = LogPosterior.of(Problem.of(bc.Model("lognormal", formula="(load + heat | batch)"), data))
    layout, rng = posterior.layout, np.random.default_rng(1)
    assert layout.names[4] == "effect_corr[load, heat given 1 | batch]"
    theta = rng.normal(size=layout.size)
    a, b, partial, *sds = layout.natural(theta)[2:8]
    c = a * b + partial * np.sqrt((1 - a**2) * (1 - b**2))
    cov = np.array([[1, a, b], [a, 1, c], [b, c, 1]]) * np.outer(sds, sds)
    factors = layout.effect_distribution.factors([*range(8, layout.size), *range(2, 8)], REAL)
    expected = stats.multivariate_normal(cov=cov).logpdf(theta[8:].reshape(3, -1).T).sum()
    assert sum(factor.log_density(theta) for factor in factors) == pytest.approx(expected)
    factor = np.array(layout.effects_at(theta, list(np.eye(3))))
    np.testing.assert_allclose(factor @ factor.T, cov)
    # Under a uniform prior on the matrix, each correlation is Beta(3/2, 3/2), stretched to lie between -1 and 1.
    a, b, partial = layout.natural(posterior.prior.sample(rng, 5000))[:, 2:5].T
    for correlation in (a, b, a * b + partial * np.sqrt((1 - a**2) * (1 - b**2))):
        assert stats.kstest(correlation, stats.beta(1.5, 1.5, -1, 2).cdf).pvalue > 1e-3


def test_the_posterior_does_not_depend_on_the_covariates_unit(data):
    other = data.replace(covariates=data.covariates.assign(load=data.covariates.load * 1e6 + 273))
    first, second = (LogPosterior.of(Problem.of(MODEL, each)) for each in (data, other))
    theta = np.random.default_rng(1).normal(size=(5, first.size)) * first.layout.scale
    moved = theta / first.layout.scale * second.layout.scale
    moved[:, first.names.index(SLOPE)] -= np.log(1e6)
    assert np.ptp(first(theta) - second(moved)) < 1e-3  # the coefficient's default prior is rounded


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("(0 | batch)", "Cannot read the random term"),
        ("(1 + load ||| batch)", "Cannot read the random term"),
        ("(1 + load | batch) * heat", "Cannot read the random term"),
        ("(1 + lod | batch)", "Did you mean 'load'"),
        ("(1 + offset(load) | batch)", "known coefficient"),
        ("(0 + C(load) | batch)", "needs a random intercept"),
        ("(C(load) + heat | batch)", r"Write \|\| in place of \|"),
        ("(1 | batch) + (1 + load | batch)", "group the units in the same way"),
        ("(1 + load | batch) + (0 + load | batch)", "group the units in the same way"),
        ("load * C(batch) + (0 + load | batch)", r"sd of \(load \| batch\) cannot be estimated"),
        ("(1 + load | batch)", "does not support random slopes.*Use fit_bayes"),
        ("(0 + load | batch)", "does not support random slopes.*Use fit_bayes"),
    ],
)
def test_bad_slopes_are_named(data, formula, message):
    with pytest.raises(bc.BayesCensError, match=message):
        bc.fit_mle(bc.Model("lognormal", formula=formula), data)


def test_a_stress_that_changes_has_no_random_slope(data):
    stepped = data.replace(covariates=data.covariates[["batch"]], stress=bc.Steps([5], load=[1, 2]))
    with pytest.raises(bc.InputError, match="load changes during the test, so its slope cannot be random"):
        Problem.of(MODEL, stepped)


def test_a_slope_that_no_batch_shows_is_doubted(data):
    between = data.replace(covariates=data.covariates.assign(load=data.covariates.batch % 3))
    assert "load is constant within each batch" in Problem.of(MODEL, between).doubts[0]
    assert not Problem.of(MODEL, data).doubts


@pytest.mark.slow
def test_the_three_lowerings_agree():
    units = UNITS[:12].assign(load=UNITS.load / 10)
    few = bc.simulate(MODEL, TRUTH | {SLOPE: 0.4}, "TypeII(12)", units, seed=2)
    assert_all_agree(bc.Model("exponential", formula="(load + heat | batch)"), few)


@pytest.mark.slow
def test_late_entry_selects_batches_by_their_slopes(data):
    late = data.replace(entry=data.lower / 2, scheme=None)
    problem = Problem.of(bc.Model("lognormal", formula="(0 + load | batch)"), late).with_effects
    selection, theta = Selection.of(problem.layout, problem.rows), np.append([2, 0, -3.5], np.zeros(8))
    z, load = np.linspace(-9, 9, 721)[:, None], late.covariates.load.to_numpy()
    by_unit = special.log_ndtr(2 + np.exp(-3.5) * z * load - np.log(late.entry))
    by_batch = by_unit @ np.eye(8)[late.covariates.batch] + special.log_softmax(-(z**2) / 2)
    in_pymc = log_chance_on_record(selection, pt.as_tensor(theta)).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose([selection.log_chance(theta[None])[0], in_pymc], special.logsumexp(by_batch, 0).sum())


@pytest.fixture(scope="module")
def post(data):
    priors = {"mu": bc.Normal(2, 1), "coef": bc.Normal(0, 0.1), INTERCEPT: bc.Normal(0, 1), SLOPE: bc.Normal(0, 0.1)}
    model = MODEL.replace(fixed={"sigma": 0.3}, priors=priors | {"effect_corr": bc.LKJ(2)})
    return bc.fit_bayes(model, data, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "importance"])
def test_the_posterior_against_the_marginal_likelihood(post, method):
    """The effects, mu and the coefficient are integrated out exactly, and the rest by weighting draws of the prior."""
    data, rng, n = post.data, np.random.default_rng(1), 20_000
    drawn = {INTERCEPT: np.abs(rng.normal(0, 1, n)), SLOPE: np.abs(rng.normal(0, 0.1, n))}
    drawn[CORRELATION] = 2 * rng.beta(2, 2, n) - 1
    a, s, r = (values[:, None, None] for values in drawn.values())
    x, batch, y = data.covariates.load.to_numpy() - 20, data.covariates.batch.to_numpy(), np.log(data.lower) - 2
    log_weights = []
    for some in np.array_split(np.arange(n), 20):
        within = a[some] ** 2 + (r * a * s)[some] * np.add.outer(x, x) + s[some] ** 2 * np.outer(x, x)
        cov = 1 + 0.01 * np.outer(x, x) + 0.09 * np.eye(len(x)) + np.equal.outer(batch, batch) * within
        log_weights.append(-(np.linalg.slogdet(cov)[1] + np.linalg.solve(cov, y) @ y) / 2)
    weights, shares = special.softmax(np.concatenate(log_weights)), [0.1, 0.5, 0.9]
    post = post if method == "nuts" else bc.fit_bayes(post.model, data, method, seed=1)
    for name, values in drawn.items():
        limits = np.quantile(values, shares, weights=weights, method="inverted_cdf")
        assert_cuts(post, name, limits, shares, ess=1 / (weights @ weights + 1 / 2000))


@pytest.mark.slow
def test_answers_for_seen_and_new_batches(post, tmp_path):
    assert post.diagnostics.value["divergences"] == 0
    assert "effect[load | batch] * (load - 20)" in post.methods()
    post = pickle.loads(pickle.dumps(bc.load(post.save(tmp_path / "post.nc"))))
    d, effects = post.draws(), post.draws("effect")
    slope = d["coef[load]"] + effects["effect[load | batch=3]"]
    median = post.draws(bc.Quantile(0.5, at={"load": 30, "batch": 3})).iloc[:, 0]
    np.testing.assert_allclose(median, np.exp(d.mu + effects["effect[batch=3]"] + 10 * slope))
    factor = post.draws(bc.AccelerationFactor({"load": 10, "batch": 3}, {"load": 30, "batch": 3})).iloc[:, 0]
    np.testing.assert_allclose(factor, np.exp(-20 * slope))

    sd = np.sqrt(0.09 + variance_at(10, d[INTERCEPT], d[SLOPE], d[CORRELATION]))
    chance = special.ndtr((np.log(2) - d.mu - 10 * d["coef[load]"]) / sd).mean()
    assert post.distribution(at={"load": 30}).cdf(2) == pytest.approx(chance, abs=0.005)
    fleet = pd.DataFrame({"batch": np.arange(100, 300), "load": 30, "age": 0, "count": 1})
    assert post.forecast(2, fleet=fleet, seed=1)["mean"].item() / 200 == pytest.approx(chance, abs=0.01)
    with bc.to_pymc(post.model, post.data):
        pm.set_data({"load": [30] * 20, "batch": list("abcdefghijklmnopqrst")})
        thinned = post.to_idata().isel(draw=slice(None, None, 8))
        lives = pm.sample_posterior_predictive(thinned, predictions=True, random_seed=1, progressbar=False)
    assert (lives["predictions"]["lifetime"] < 2).mean().item() == pytest.approx(chance, abs=0.02)
