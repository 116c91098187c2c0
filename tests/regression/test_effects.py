"""Random effects, against brute-force quadrature and the closed forms of the normal case."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_cens as bc
from bayes_cens.likelihood.effects.marginal import Marginal
from bayes_cens.likelihood.problem import Problem
from benchmarks import batches
from tests.regression import oracle
from tests.support import assert_agree, assert_cuts

MODEL = bc.Model("weibull", formula="load + (1 | batch)")
UNITS = pd.DataFrame(
    {"batch": list("abcdefgh"), "load": [0.0, 1, 2, 0, 1, 2, 0, 2], "count": [2, 2, 2, 5, 5, 9, 9, 30]}
)
TRUTH = {"shape": 2, "scale": 10, "coef": -0.4, "effect_sd": 0.7}
Z = np.linspace(-9, 9, 3601)


def brute_force(data, shape, scale, coef, sd, shape_sd=0.0, z=Z):
    """Each batch's integral, on a fine grid."""
    x = data.covariates.load.to_numpy()
    x, total = x - x @ data.count / data.units, 0.0
    w = z[:, None, None] if shape_sd else np.zeros((1, 1, 1))
    terms = oracle.weibull_terms(data, shape * np.exp(shape_sd * w), scale * np.exp(coef * x + sd * z[:, None]))
    log_weights = special.log_softmax(-0.5 * (z**2 + w[..., 0] ** 2))
    for label in data.covariates.batch.unique():
        total += special.logsumexp(terms[..., data.covariates.batch == label].sum(axis=-1) + log_weights)
    return total


@pytest.fixture(scope="module")
def fit():
    return bc.fit_mle(MODEL, bc.simulate(MODEL, TRUTH, "TypeI(12)", UNITS, seed=5))


@pytest.mark.slow
def test_the_fit_is_the_maximum_of_the_brute_force_likelihood(fit):
    def minus_loglik(p):
        return -brute_force(fit.data, *np.exp(p[:2]), p[2], np.exp(p[3]))

    best = optimize.minimize(minus_loglik, [0.5, 2, 0, -1], method="BFGS", options={"gtol": 1e-6})
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-7)
    np.testing.assert_allclose(fit.theta, best.x, atol=1e-4)
    moves = 1e-3 * np.eye(4)
    hessian = [
        [sum(s * t * minus_loglik(best.x + s * a + t * b) for s in (1, -1) for t in (1, -1)) / 4e-6 for a in moves]
        for b in moves
    ]
    slopes = np.where([1, 1, 0, 1], fit.estimates, 1)
    np.testing.assert_allclose(fit.se, np.sqrt(np.diag(np.linalg.inv(hessian))) * slopes, rtol=1e-3)
    upper = fit.intervals(of="effect_sd").upper.item()
    profile = optimize.minimize(lambda p: minus_loglik([*p, np.log(upper)]), best.x[:3], method="BFGS")
    assert 2 * (fit.loglik + profile.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


@pytest.mark.parametrize(("shape", "sd"), [(0.5, 0.01), (2, 3), (8, 1.5), (20, 0.5)])
def test_the_integral_holds_where_batches_of_survivors_leave_cliffs(fit, shape, sd):
    assert (fit.data.to_frame().groupby("batch").upper.min() == np.inf).any()
    problem = fit.problem
    theta = problem.layout.pack({"shape": shape, "scale": 10, "coef": -0.4, "effect_sd": sd})
    found = Marginal.of(problem.layout, problem.rows).value(theta[None])[0]
    assert found == pytest.approx(brute_force(fit.data, shape, 10, -0.4, sd, z=np.linspace(-12, 12, 24001)), abs=1e-6)


def test_one_factor_on_two_parameters(fit):
    problem = Problem.of(MODEL.replace(formula={"time": MODEL.formula, "shape": "(1 | batch)"}), fit.data)
    marginal, theta = Marginal.of(problem.layout, problem.rows), np.array([[0.7, 2.3, -0.4, -0.5, -1.2]])
    value, gradient, hessian = marginal(theta)
    expected = brute_force(fit.data, *np.exp(theta[0, :2]), -0.4, *np.exp(theta[0, 3:]), z=np.linspace(-7, 7, 281))
    assert value[0] == pytest.approx(expected, abs=1e-5)
    for i, move in enumerate(1e-3 * np.eye(5)):
        up, down = marginal(theta + move), marginal(theta - move)
        assert gradient[0, i] == pytest.approx((up[0] - down[0])[0] / 2e-3, abs=1e-3)
        np.testing.assert_allclose(hessian[0, i], (up[1] - down[1])[0] / 2e-3, atol=2e-2)


NORMAL = bc.Model("lognormal", formula="(1 | batch)")


def balanced(seed, sd, n_batches=7, size=5):
    rng = np.random.default_rng(seed)
    y = 3 + sd * rng.standard_normal((n_batches, 1)) + 0.3 * rng.standard_normal((n_batches, size))
    return y, bc.LifeData.from_times(np.exp(y).ravel(), covariates={"batch": np.repeat(np.arange(n_batches), size)})


@pytest.mark.parametrize("size", [2, 2000])
def test_a_complete_lognormal_sample_gives_the_analysis_of_variance(size):
    y, data = balanced(1, 0.5, size=size)
    within, means = y.var(axis=1, ddof=1).mean(), y.mean(axis=1)
    between = means.var() - within / size
    fit = bc.fit_mle(NORMAL, data)
    np.testing.assert_allclose(fit.estimates, [y.mean(), within**0.5, between**0.5], rtol=1e-6)
    weight = between / means.var()
    effects = fit.summary(of="effect")
    np.testing.assert_allclose(effects.estimate, weight * (means - y.mean()), atol=1e-6)
    seen, new = fit.summary(of=[bc.Quantile(0.1, at={"batch": 2}), bc.Quantile(0.1)]).estimate
    z = stats.norm.ppf(0.1)
    assert np.log(seen) == pytest.approx(y.mean() + effects.estimate.iloc[2] + z * within**0.5, abs=1e-6)
    assert np.log(new) == pytest.approx(y.mean() + z * (within + between) ** 0.5, abs=1e-6)
    # Henderson's prediction error of a batch's mean. The sds' own errors add a little to it.
    known_sds = np.sqrt(weight * within / size + (1 - weight) ** 2 * means.var() / len(y))
    error = fit.summary(of=bc.Parameter("mu", at={"batch": 2})).se.item()
    assert known_sds * (1 - 1e-6) <= error < 1.2 * known_sds


@pytest.mark.filterwarnings("ignore:The maximum has")  # which each answer repeats
def test_an_sd_of_zero_is_a_maximum_with_a_one_sided_test():
    y, data = balanced(3, 0.0)
    assert y.mean(axis=1).var() < y.var(axis=1, ddof=1).mean() / 5
    with pytest.warns(bc.FitWarning, match=r"effect_sd\[batch\] = 0"):
        fit = bc.fit_mle(NORMAL, data)
    assert fit.loglik == pytest.approx(bc.fit_mle("lognormal", data).loglik, abs=1e-8)
    lower, upper = fit.intervals(of="effect_sd").iloc[0]
    assert lower == 0 < upper < 1
    with pytest.warns(bc.FitWarning, match="limits ignore that effect"):
        fit.summary(of=bc.Quantile(0.5, at={"batch": 1}))
    data = balanced(1, 0.2)[1]
    test = bc.likelihood_ratio_test(bc.fit_mle("lognormal", data), bc.fit_mle(NORMAL, data))
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)


@pytest.mark.parametrize("sd", [0.05, 0.7, 4])
def test_a_new_batch_is_the_mixture_over_effects(fit, sd):
    layout = fit.problem.layout
    theta, weights = layout.pack(TRUTH | {"effect_sd": sd}), special.softmax(-(Z**2) / 2)
    load = UNITS.load @ UNITS["count"] / UNITS["count"].sum()
    dist = stats.weibull_min(2, scale=10 * np.exp(-0.4 * (1 - load) + sd * Z))

    def found(quantity, *arguments):
        return quantity(*arguments, at={"load": 1, "batch": "never seen"}).estimands(layout)[0](theta)

    assert found(bc.Reliability, 7) == pytest.approx(weights @ dist.sf(7), rel=1e-8)
    assert found(bc.Hazard, 7) == pytest.approx(weights @ dist.pdf(7) / (weights @ dist.sf(7)), rel=1e-8)
    assert weights @ dist.cdf(found(bc.Quantile, 1e-4)) == pytest.approx(1e-4, rel=1e-7)
    assert found(bc.MeanLife) == pytest.approx(weights @ dist.mean(), rel=1e-4 if sd > 1 else 1e-8)


def normal_posterior(y, designs, sds):
    """Log marginal likelihoods over a grid of sds, with sigma = 0.3 and a Normal(3, 1) prior on mu."""
    base = 0.09 * np.eye(y.size) + 1
    covs = (base + sum(sd**2 * z @ z.T for sd, z in zip(own, designs, strict=True)) for own in sds)
    return np.array([stats.multivariate_normal(np.full(y.size, 3.0), cov).logpdf(y.ravel()) for cov in covs])


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["(1 | batch) + (1 | oven)", "(1 | lot / batch)"])
def test_nuts_gives_the_exact_posterior_of_two_sds(formula):
    y, data = balanced(2, 0.5, n_batches=8, size=3)
    table = data.covariates.assign(oven=np.arange(24) % 5, lot=np.arange(24) // 6)
    model = bc.Model("lognormal", fixed={"sigma": 0.3}, formula=formula)
    model = model.with_priors({"mu": bc.Normal(3, 1), "effect_sd": bc.Normal(0, 0.5)})
    post = bc.fit_bayes(model, data.replace(covariates=table), seed=1)
    designs = [
        pd.get_dummies(table[name]).to_numpy(float)
        for name in (["batch", "oven"] if "oven" in formula else ["lot", "batch"])
    ]
    grid = (np.arange(50) + 0.5) * 0.04
    sds = np.stack(np.meshgrid(grid, grid, indexing="ij"), axis=-1).reshape(-1, 2)
    mass = special.softmax(normal_posterior(y, designs, sds) - 2 * np.sum(sds**2, axis=1)).reshape(50, 50)
    for name, own in zip(post.names[1:3], (mass.sum(axis=1), mass.sum(axis=0)), strict=True):
        cuts = np.searchsorted(np.cumsum(own), [0.15, 0.5, 0.85])
        assert_cuts(post, name, grid[cuts] + 0.02, np.cumsum(own)[cuts])


@pytest.fixture(scope="module")
def post(fit):
    return bc.fit_bayes(MODEL.with_priors({"effect_sd": bc.Normal(0, 1)}), fit.data, seed=1)


@pytest.mark.slow
def test_the_engines_agree(post):
    assert_agree(post, bc.fit_bayes(post.model, post.data, "importance", seed=1))
    assert_agree(post, bc.fit_bayes(post.model, post.data, "metropolis", seed=1, draws=40_000))


def test_a_posterior_predicts_for_a_seen_batch_and_a_new_one(post):
    rng, draws, load = (
        np.random.default_rng(0),
        post.draws([*post.names]),
        post.problem.layout.design.blocks[0].terms.centre[0],
    )
    scale = draws.scale * np.exp(draws["coef[load]"] * (1 - load))
    effects = {"h": draws["effect[batch=h]"], None: draws["effect_sd[batch]"] * rng.standard_normal(len(draws))}
    for batch, effect in effects.items():
        lives = scale * np.exp(effect) * rng.weibull(draws["shape"])
        ends = post.predict_life(0.8, at={"load": 1, "batch": batch}).iloc[0]
        shares = [np.mean(lives < ends[name]) for name in ("lower", "median", "upper")]
        np.testing.assert_allclose(shares, [0.1, 0.5, 0.9], atol=4 * np.sqrt(0.25 / len(draws)))


def test_a_posterior_with_effects_is_saved_checked_and_compared(post, tmp_path):
    loaded = bc.load(post.save(tmp_path / "post.nc"))
    pd.testing.assert_frame_equal(loaded.summary(of=["effect", "effect_sd"]), post.summary(of=["effect", "effect_sd"]))
    assert list(post.summary().index) == ["shape", "scale", "coef[load]", "effect_sd[batch]"]
    assert post.idata.posterior.effect.level.values.tolist() == [f"batch={label}" for label in "abcdefgh"]
    assert bc.predictive_check(post, 200).ok
    assert "alone" not in bc.power_scaling(post, of="scale").verdict.item()
    assert post.predict_life(at={"load": 1, "batch": "z"}).index.tolist() == ["all in a new batch"]
    with pytest.raises(bc.DataError, match="Write 'a'"):
        post.predict_life(at={"load": 1, "batch": "A"})
    again = bc.Posterior.from_idata(post.model, post.data, post.idata)
    np.testing.assert_allclose(again.sample.flat, post.sample.flat)


@pytest.mark.parametrize("design", [(30, 2, 0.4), (6, 2000, 0.4), (12, [2, 2, 2, 2000], 0.4)], ids=str)
def test_nuts_does_not_diverge_whatever_the_batches_hold(design):
    post = batches.fitted(*batches.simulated(batches.ONE, *design, seed=1), 1, draws=400, chains=2, target_accept=0.95)[
        0
    ]
    assert not post.sample.stats["diverging"].any()
    assert post.sample.stats["n_steps"].mean() < 20  # so it is not by tiny steps


def test_the_tape_grows_in_proportion_to_the_batches():
    from bayes_cens.bayes.backends.compiled.tape import record
    from bayes_cens.bayes.engines.nuts import _root
    from bayes_cens.bayes.geometry.reparametrisation import Reparametrisation
    from bayes_cens.bayes.log_posterior import LogPosterior

    def length(n_batches):
        posterior = LogPosterior.of(Problem.of(*batches.simulated(batches.ONE, n_batches, 2, 0.4, seed=1)))
        space = Reparametrisation.of(posterior)
        centre, cov = space.over_coordinates(space.maxima[0])
        return len(record(space, centre, _root(cov, posterior))[1])

    assert length(400) < 4.1 * length(100)


def test_a_group_column_serves_as_the_batches(fit):
    table = fit.data.to_frame()
    for data, name in (
        (bc.read(table, columns={"group": "batch"}), "batch"),
        (bc.read(table.rename(columns={"batch": "group"})), "group"),
    ):
        assert bc.fit_mle(bc.Model("weibull", formula=f"load + (1 | {name})"), data).loglik == pytest.approx(fit.loglik)


@pytest.mark.parametrize(
    ("formula", "more", "message"),
    [
        ("(1 | batch + load)", {}, "Cannot read the random term"),
        ("(1 | bach)", {}, "Did you mean 'batch'"),
        ("(1 | same)", {}, r"\(1 \| same\) has one level only"),
        ("batch + (1 | batch)", {}, r"sd of \(1 \| batch\) cannot be estimated"),
        ("(1 | batch) + (1 | batch:load)", {}, "group the units in the same way"),
        ("(1 | batch) + (1 | load)", {}, "only one grouping factor"),
        ("(1 | gappy)", {}, "Row 2: the covariate gappy is missing"),
        ("(1 | batch)", {"priors": "reference"}, "cannot be used with random effects"),
    ],
)
def test_bad_random_terms_are_named(fit, formula, more, message):
    table = fit.data.covariates
    data = fit.data.replace(covariates=table.assign(same=1, gappy=table.batch.where(table.index != 1)))
    with pytest.raises(bc.InputError, match=message):
        bc.fit_mle(bc.Model("weibull", formula=formula, **more), data)


def test_what_does_not_serve_random_effects_says_so(fit):
    seen = bc.Quantile(0.5, at={"load": 1, "batch": "a"})
    for ask in (
        lambda: bc.fit_mle(MODEL, fit.data, "em"),
        fit.information,
        lambda: fit.bootstrap(resample="rows"),
        lambda: fit.intervals(interval="boot-p", of=seen),
        lambda: bc.plots.profiles(fit, of="effect"),
    ):
        with pytest.raises(bc.InputError, match=r"random effects|batch"):
            ask()
