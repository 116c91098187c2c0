"""Between our results and PyMC's own functions, in both directions."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats

import bayes_cens as bc
from bayes_cens.likelihood.problem import Problem
from tests.bayes.test_pymc import tail_rows
from tests.support import FAMILIES, INF, JUTE_MODEL, assert_agree, mixed_sample, rows, typical

JUTE = bc.load_dataset("jute_scheme2")
QUICK = {"mode": "FAST_COMPILE"}
TWO = rows((1, 1, 3, "A"), (2, INF, 2, "A"), (5, 5, 8, "B"))
GAMMAS = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
EXACT = stats.gamma([5, 10], 0, [1 / 8, 1 / 41])  # the posterior of TWO under GAMMAS


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nutpie", "pymc", "numpyro"])
def test_each_sampler_gives_the_same_posterior(sampler, tmp_path):
    post = bc.fit_bayes(JUTE_MODEL, JUTE, nuts_sampler=sampler, seed=1, chains=2, cores=1, tune=400)
    assert_agree(post, bc.fit_bayes(JUTE_MODEL, JUTE, "importance", seed=1))
    assert post.start.name == "EM"
    assert {"diverging", "tree_depth", "energy"} <= set(post.idata["sample_stats"])
    assert repr(bc.load(post.save(tmp_path / "post.nc"))) == repr(post)


def test_options_are_passed_on_and_the_start_is_the_em_estimate(monkeypatch):
    seen = {}

    def stop(*args, **kwargs):
        seen.update(kwargs)
        raise KeyboardInterrupt

    monkeypatch.setattr(pm, "sample", stop)
    with pytest.raises(KeyboardInterrupt):
        bc.fit_bayes(JUTE_MODEL, JUTE, nuts_sampler="nutpie", target_accept=0.9, nuts={"maxdepth": 5})
    first, second, rate = bc.fit_mle(JUTE_MODEL, JUTE).estimates
    assert seen["nuts"] == {"target_accept": 0.9, "maxdepth": 5}
    expected = {"shape_total": first + second, "shape_share": first / (first + second), "rate": rate}
    assert seen["initvals"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [{"nuts_sampler": "stan"}, {"method": "importance"}, {"random_seed": 1}, {"drawz": 10}, {"cores": 0}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(bc.InputError):
        bc.fit_bayes(GAMMAS, TWO, **{"nuts_sampler": "nutpie", **options})


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_jax_matches_numpy_far_into_both_tails(family):
    import jax
    from pymc.sampling.jax import get_jaxified_graph

    data, values = tail_rows(family), typical(family)
    symbols = {name: pt.dscalar(name) for name in values}
    with pm.Model() as model:
        bc.censored_likelihood("life", family, data, **symbols)
    logp = get_jaxified_graph(list(symbols.values()), [model.logp()])
    found, gradient = jax.jit(jax.value_and_grad(lambda x: logp(*x)[0]))(np.array(list(values.values())))
    problem = Problem.of(family, data)
    theta = problem.layout.pack(values)
    value, slope, _ = problem.likelihood(theta[None])
    assert float(found) == pytest.approx(value[0], rel=1e-10)
    np.testing.assert_allclose(gradient * problem.layout.supports.slope(theta), slope[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("priors", "method"),
    [
        ({"shape[A]": bc.Gamma(2, 1), "scale": bc.BetaGamma(3, 1, 1, 2, 3), "coef": bc.Normal(0, 1)}, "importance"),
        ({"scale": bc.Pooled()}, "nuts"),
    ],
)
def test_pymc_scores_our_draws_as_we_do(priors, method):
    data = mixed_sample("weibull", entry=True)
    data = data.replace(group=np.resize(list("ABC"), 60), covariates={"load": np.cos(np.arange(60))})
    model = bc.Model("weibull", fixed={"shape[C]": 1.5}, priors=priors, formula="load")
    ours, built = bc.fit_bayes(model, data, method, seed=1).idata.isel(draw=slice(5)), bc.to_pymc(model, data)
    theirs = pm.compute_log_likelihood(ours, model=built, extend_inferencedata=False, compile_kwargs=QUICK)
    np.testing.assert_allclose(theirs["lifetime"], ours["log_likelihood"]["lifetime"])
    # Had a variable been missing, PyMC would draw it from the prior.
    free = ours["posterior"].to_dataset()[[rv.name for rv in built.free_RVs]]
    again = pm.compute_deterministics(free, model=built, compile_kwargs=QUICK)
    np.testing.assert_allclose(again["scale"], ours["posterior"]["scale"])


def test_predictive_draws_come_from_the_posterior_and_after_entry():
    data = bc.LifeData([1, 7], [1, 7], [3, 8], entry=[0, 6])  # the rate's posterior is Gamma(13, 12)
    ours = bc.fit_bayes(GAMMAS, data, "conjugate", draws=2000, seed=1).idata
    new = pm.sample_posterior_predictive(ours, bc.to_pymc(GAMMAS, data), random_seed=1, compile_kwargs=QUICK)
    for further in (new["posterior_predictive"]["lifetime"].to_numpy().reshape(-1, 2) - [0, 6]).T:
        assert stats.kstest(further, stats.lomax(13, 0, 12).cdf).pvalue > 0.001


def test_other_values_cannot_be_observed_in_silence():
    built = bc.to_pymc(GAMMAS, TWO)
    with pytest.raises(bc.InputError):
        pm.observe(built, {"lifetime": TWO.lower * 2}).logp()
    times = pt.dvector()
    with pm.Model():
        logp = pytensor.function([times], pm.logp(bc.censored_likelihood("life", "exponential", TWO, rate=2), times))
    np.testing.assert_allclose(logp(TWO.lower), [3 * (np.log(2) - 2), -8, 8 * (np.log(2) - 10)])
    with pytest.raises(bc.InputError):
        logp(TWO.lower * 2)


def own_draws(labels=None, order=(0, 1), name="rate", scale=1.0):
    values = EXACT.rvs((4, 1000, 2), random_state=1)[..., list(order)] * scale
    draws = xr.Dataset({name: (("chain", "draw", "lot"), values)}, {"lot": labels} if labels else {})
    return xr.DataTree.from_dict({"posterior": draws})


@pytest.mark.parametrize("arranged", [{}, {"labels": ["B", "A"], "order": (1, 0)}])
def test_a_users_own_draws_get_our_summaries(arranged, tmp_path):
    post = bc.Posterior.from_idata(GAMMAS, TWO, own_draws(**arranged))
    assert_agree(post, bc.fit_bayes(GAMMAS, TWO, "conjugate", seed=1))
    linex = post.estimate(loss=bc.Linex(1))
    np.testing.assert_array_less(np.abs(linex.estimate - [5 * np.log(9 / 8), 10 * np.log(42 / 41)]), 4 * linex.mcse)
    assert repr(bc.load(post.save(tmp_path / "post.nc"))) == repr(post)
    for plot in (bc.plots.trace, bc.plots.survival):
        assert plot(post).axes


@pytest.mark.parametrize("fault", [{"order": (1, 0), "scale": 3.0}, {"scale": 60.0}])
def test_draws_from_another_model_are_doubted(fault):
    with pytest.warns(bc.FitWarning):
        post = bc.Posterior.from_idata(GAMMAS, TWO, own_draws(**fault))
    assert not post.diagnostics.ok["drop from the peak"]


@pytest.mark.parametrize("fault", [{"name": "lam"}, {"labels": ["A", "C"]}, {"order": (0, 1, 1)}, {"scale": -1.0}])
def test_draws_that_do_not_fit_the_model_are_refused(fault):
    with pytest.raises(bc.InputError):
        bc.Posterior.from_idata(GAMMAS, TWO, own_draws(**fault))


def test_predictive_groups_replay_the_censoring():
    data = bc.simulate("exponential", {"rate": 1}, bc.TypeI(0.5), 20, seed=1)
    post = bc.fit_bayes(GAMMAS, data, "conjugate", seed=1)
    tree = bc.predictive_idata(post, 2000, seed=1)
    failed, exposure = data.count @ np.isfinite(data.upper), data.count @ data.lower
    assert tree["observed_data"]["failed"].sum() == failed
    assert tree["observed_data"]["exit_time"].sum() == pytest.approx(exposure)
    assert stats.kstest(tree["prior"]["rate"][0], stats.gamma(2).cdf).pvalue > 0.001
    for group, shape, rate in (("prior_predictive", 2, 1), ("posterior_predictive", 2 + failed, 1 + exposure)):
        shares = tree[group]["failed"].mean("unit").to_numpy()
        assert tree[group]["exit_time"].max() == 0.5
        assert shares.mean() == pytest.approx(stats.lomax.cdf(0.5, shape, 0, rate), abs=4 * stats.sem(shares[0]))
    assert "prior" not in post.idata.children


def test_arviz_plots_the_predictive_groups_of_a_joint_test():
    tree = bc.predictive_idata(bc.fit_bayes(JUTE_MODEL, JUTE, "importance", seed=1), 50)
    assert tree["posterior_predictive"]["failed"].sum("unit").to_numpy().tolist() == [[30] * 50]  # as the scheme fixes
    assert "exit_time" in az.plot_ppc_dist(tree, var_names="exit_time", kind="ecdf", num_samples=5).viz["plot"]
    assert az.plot_prior_posterior(tree).viz["plot"]["shape"].size == 2
