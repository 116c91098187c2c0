"""Priors on a quantile, a reliability or the mean life, in place of the one on the time parameter."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.joint_prior import JointPrior
from bayes_cens.likelihood.problem import Problem
from tests.support import INF, SCALED, frozen, mixed_sample, rows
from tests.test_outsiders import SAMPLERS, assert_marginal

DATA = rows((420, 420, 1), (760, 760, 1), (1100, 1100, 1), (1200, INF, 47))
SHAPE = bc.LogNormal.from_interval(1.5, 4)
MODEL = bc.Model("weibull", priors={"quantile(0.01)": bc.LogUniform(100, 700), "shape": SHAPE})
STATED = {
    "quantile(0.01)": (bc.LogUniform(0.2, 5), stats.loguniform(0.2, 5), lambda life: life.ppf(0.01)),
    "reliability(3)": (bc.Beta(9, 1.5), stats.beta(9, 1.5), lambda life: life.sf(3)),
    "mean_life": (bc.Gamma(3, 0.5), stats.gamma(3, scale=2), lambda life: life.mean()),
}


@pytest.mark.slow
@pytest.mark.parametrize("key", STATED)
@pytest.mark.parametrize("family", SCALED)
def test_the_marginal_is_the_one_stated_and_the_density_is_that_of_the_draws(family, key):
    prior, known, quantity = STATED[key]
    lifetime = bc.get_family(family)
    others = {
        name: bc.Uniform(1.2, 4)
        for name, power in zip(lifetime.parameters, lifetime.time_power, strict=True)
        if not power
    }
    if key == "mean_life" and family in ("burr10", "expweibull", "gompertz", "nadarajah_haghighi"):
        with pytest.raises(bc.InputError, match="needs a formula for the mean"):
            bc.Model(family, priors={key: prior, **others})
        return
    problem = Problem.of(bc.Model(family, priors={key: prior, **others}), DATA)
    layout, joint = problem.layout, JointPrior.of(problem.layout, problem.rows)

    def by_scipy(theta):
        return quantity(frozen(family, **dict(zip(layout.names, layout.natural(theta).T, strict=True))))

    theta = joint.sample(np.random.default_rng(1), 200)
    assert stats.kstest(by_scipy(theta), known.cdf).pvalue > 1e-4
    theta, timed = theta[:20], lifetime.time_power != 0
    slope = (by_scipy(theta + 1e-3 * timed) - by_scipy(theta - 1e-3 * timed)) / 2e-3
    of_others = ((theta * lifetime.positive)[:, ~timed] - np.log(2.8)).sum(axis=1)
    np.testing.assert_allclose(
        joint.log_density(theta), known.logpdf(by_scipy(theta)) + np.log(np.abs(slope)) + of_others, atol=1e-4
    )


@pytest.fixture(scope="module")
def quadrature():
    """In the B1 life and the shape, where the prior is a plain product."""
    log_life, log_shape = (
        low + (high - low) * (np.arange(500) + 0.5) / 500 for low, high in (np.log([100, 700]), (-1, 2.5))
    )
    shape = np.exp(log_shape)[None, :, None]
    life = stats.weibull_min(shape, scale=np.exp(log_life)[:, None, None] / (-np.log(0.99)) ** (1 / shape))
    loglik = np.where(DATA.upper < INF, life.logpdf(DATA.lower), life.logsf(DATA.lower)) @ DATA.count
    mass = np.exp(loglik) * stats.norm.pdf(log_shape, SHAPE.mu, SHAPE.sigma) * 3.5 / 500**2
    return (
        (np.exp(log_life), mass.sum(axis=1) / mass.sum()),
        (np.exp(log_shape), mass.sum(axis=0) / mass.sum()),
        mass.sum(),
    )


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_every_sampler_gives_the_posterior_of_quadrature(sampler, quadrature):
    more = {"draws": 60_000} if "absolute" in sampler else {}
    post = bc.fit_bayes(MODEL, DATA, seed=1, **SAMPLERS[sampler], **more)
    assert_marginal(post, "quantile(0.01)", *quadrature[0])
    assert_marginal(post, "shape", *quadrature[1])


def test_the_result_serves_as_any_other(quadrature, tmp_path):
    post = bc.fit_bayes(MODEL, DATA, "importance", seed=1)
    assert post.log_marginal_likelihood == pytest.approx(
        np.log(quadrature[2]), abs=4 * post.sample.info["log_marginal_likelihood_error"]
    )
    assert "Prior: quantile(0.01) ~ LogUniform(lower=100, upper=700)" in repr(post)
    drawn = post.idata.posterior["quantile(0.01)"]
    np.testing.assert_allclose(post.idata.log_prior["quantile(0.01)"], stats.loguniform.logpdf(drawn, 100, 700))
    with bc.to_pymc(MODEL, DATA):
        theirs = pm.stats.compute_log_likelihood(
            post.idata.drop_nodes("log_likelihood"), extend_inferencedata=False, progressbar=False
        )
    np.testing.assert_allclose(theirs["lifetime"], post.idata.log_likelihood["lifetime"], rtol=1e-8)
    for again in (bc.load(post.save(tmp_path / "post.nc")), pickle.loads(pickle.dumps(post))):
        assert again.priors == post.priors and bc.power_scaling(again).equals(bc.power_scaling(post))


def test_a_sweep_may_move_the_prior_or_swap_what_it_is_on():
    post = bc.fit_bayes(
        MODEL.with_priors({"quantile(0.01)": bc.LogNormal(6, 1)}), DATA, "importance", seed=1, ess=20_000
    )
    swapped = {"reliability(1000)": bc.Beta(20, 1)}
    table = bc.prior_sensitivity(
        post, {"swapped": swapped}, grid={"quantile(0.01)": {"mu": [5.5]}}, of="quantile(0.01)"
    ).table
    assert table.how.tolist() == ["fitted", "refitted", "refitted"]
    for row, priors in ((1, swapped), (2, {"quantile(0.01)": bc.LogNormal(5.5, 1)})):
        refit = bc.fit_bayes(MODEL.with_priors(priors), DATA, "importance", seed=2).summary(of="quantile(0.01)").iloc[0]
        assert table["mean"][row] == pytest.approx(refit["mean"], abs=4 * np.hypot(refit.mcse, table.mcse[row]))


def test_groups_covariates_and_fixed_values():
    data = mixed_sample("weibull").replace(covariates=pd.DataFrame({"load": np.cos(np.arange(60))}))
    tight = {"quantile(0.1, load=3)": bc.Uniform(0.5, 0.501), "reliability(1, load=-1)[B]": bc.Uniform(0.7, 0.701)}
    post = bc.fit_bayes(
        bc.Model("weibull", fixed={"shape[A]": 2}, priors=tight, formula="load"), data, "importance", seed=1
    )
    drawn = post.draws([bc.Quantile(0.1, group="A", at={"load": 3}), bc.Reliability(1, group="B", at={"load": -1})])
    np.testing.assert_allclose(drawn[post.weights > 0].agg(["min", "max"]), [[0.5, 0.7], [0.501, 0.701]], atol=1e-5)
    apart = bc.fit_bayes(bc.Model("gamma", priors={"mean_life": bc.Uniform(2, 2.01)}), data, "importance", seed=1)
    np.testing.assert_allclose(apart.draws(bc.MeanLife()).agg(["min", "max"]), [[2, 2], [2.01, 2.01]], atol=1e-4)


def test_planning_takes_them_too():
    # With the shape known, a stated scale is a stated quantile.
    model, level = bc.Model("weibull", fixed={"shape": 2}), 1 - np.exp(-1)
    a, b = (
        bc.optimal_plan(model, {key: bc.Gamma(9, 3)}, units=8, failures=3, seed=1)
        for key in ("scale", f"quantile({level})")
    )
    assert a.value == pytest.approx(b.value)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda: MODEL.replace(priors={"scale": SHAPE, "mean_life": SHAPE}), "both apply to scale"),
        (lambda: MODEL.replace(fixed={"scale": 3}), "scale is fixed"),
        (lambda: MODEL.replace(priors={"quantile(10)": SHAPE}), "write 0.1"),
        (lambda: MODEL.replace(priors={"quantile": SHAPE}), "Write it like"),
        (lambda: MODEL.replace(priors={"reliability(5)": SHAPE}), "between 0 and 1"),
        (lambda: MODEL.replace(priors={"quantile(0.1, group='A')": SHAPE}), "no formula"),
        (lambda: MODEL.replace(priors={"mean_life": bc.Pooled()}), "is a joint prior for several groups"),
        (lambda: MODEL.replace(fixed={"quantile(0.1)": 3}), "Unknown parameter"),
        (lambda: MODEL.replace(shared="scale"), "share scale but differ"),
        (
            lambda: MODEL.replace(shared="scale", fixed={"shape[A]": 1, "shape[B]": 2}, priors={"mean_life": SHAPE}),
            "but differ",
        ),
        (lambda: bc.Model("lomax", priors={"mean_life": SHAPE}), "allow an infinite mean life"),
        (
            lambda: bc.Model(bc.Family("f", ["a"], log_sf=lambda t, a: -(t**a)), priors={"quantile(0.5)": SHAPE}),
            "only rescales time",
        ),
    ],
)
def test_what_cannot_be_stated_is_refused(model, words):
    with pytest.raises(bc.InputError, match=words):
        bc.fit_bayes(model(), mixed_sample("weibull"), "importance", seed=1)


def test_the_closed_forms_do_not_mistake_it_for_a_prior_on_the_rate():
    with pytest.raises(bc.EngineError, match="on the rates"):
        bc.fit_bayes(bc.Model("exponential", priors={"mean_life": bc.Gamma(2, 1)}), DATA, "conjugate")
    model = bc.Model("lomax", priors={"quantile(0.5)": bc.Gamma(2, 1), "shape": bc.Gamma(2, 1)})
    with pytest.raises(bc.EngineError, match="default proposal"):
        bc.fit_bayes(model, DATA, "importance", proposal="factored")
