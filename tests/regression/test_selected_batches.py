"""Late entry with a random effect, in both forms, against integrals on a fine grid."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_cens as bc
from bayes_cens.likelihood.effects.selection import Selection
from bayes_cens.likelihood.problem import Problem
from bayes_cens.saving import envelope

MODEL = bc.Model("weibull", formula="(1 | batch)")
TRUTH = {"shape": 2.5, "scale": 100, "effect_sd": 0.5}
Z = np.linspace(-10, 10, 801)


@pytest.fixture(scope="module")
def data():
    """Batches of three are made, and kept only if all three outlive the batch's entry time."""
    rng = np.random.default_rng(0)
    life = 100 * rng.weibull(2.5, (60, 3)) * np.exp(rng.normal(0, 0.5, (60, 1)))
    entry = np.broadcast_to(rng.uniform(10, 80, (60, 1)), life.shape)
    kept = np.flatnonzero((life > entry).all(axis=1))[:25]
    return bc.LifeData.from_times(life[kept].ravel(), entry=entry[kept].ravel(), covariates={"batch": kept.repeat(3)})


def loglik(data, shape, scale, sd, form="batch"):
    life, weights = (
        stats.weibull_min(shape, scale=scale * np.exp(sd * Z[:, None, None])),
        special.log_softmax(-(Z**2) / 2),
    )
    seen, at_entry = life.logpdf(data.lower.reshape(-1, 3)).sum(-1).T, life.logsf(data.entry.reshape(-1, 3)).sum(-1).T
    if form == "unit":
        return special.logsumexp(seen - at_entry + weights, axis=1).sum()
    return np.sum(special.logsumexp(seen + weights, axis=1) - special.logsumexp(at_entry + weights, axis=1))


@pytest.mark.parametrize(("stated", "form"), [(None, "batch"), ("batch", "batch"), ("unit", "unit")])
def test_the_maximum_of_each_form(data, stated, form, tmp_path):
    fit = bc.fit_mle(MODEL.replace(late_entry=stated), data)
    best = optimize.minimize(lambda u: -loglik(data, *np.exp(u), form), np.log([2.5, 100, 0.5]), tol=1e-5)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    np.testing.assert_allclose(fit.theta, best.x, atol=1e-3)
    assert f"late_entry='{form}'" in repr(fit)
    loaded = bc.load(fit.save(tmp_path / "fit.json"))
    assert (loaded.model, loaded.loglik) == (fit.model, pytest.approx(fit.loglik))


def test_a_file_from_before_the_choice_keeps_its_form(data, tmp_path):
    fit = bc.fit_mle(MODEL.replace(late_entry="unit"), data)
    content = json.loads(fit.save(tmp_path / "fit.json").read_bytes())["content"]
    del content["model"]["late_entry"]
    (tmp_path / "old.json").write_text(envelope.wrap("fit", content), encoding="utf-8")
    assert bc.load(tmp_path / "old.json").loglik == pytest.approx(fit.loglik)


def test_start_stop_rows_give_the_fit_of_the_whole_rows(data):
    table = data.covariates
    whole = bc.LifeData.from_times(data.lower, covariates=table)
    split = bc.LifeData.from_times(
        np.append(data.entry, data.lower),
        np.repeat([0, 1], len(data)),
        entry=np.append(0 * data.entry, data.entry),
        covariates=pd.concat([table, table], ignore_index=True),
    )
    np.testing.assert_allclose(bc.fit_mle(MODEL, split).estimates, bc.fit_mle(MODEL, whole).estimates, rtol=1e-5)


def test_large_batches_raise_a_doubt_until_the_form_is_stated(data):
    large = data.replace(covariates=pd.DataFrame({"batch": np.arange(len(data)) // 15}))
    with pytest.warns(bc.DataWarning, match="average batch has 15 units with late entry"):
        bc.to_pymc(MODEL, large)
    assert "batch_selection" not in bc.to_pymc(MODEL.replace(late_entry="unit"), large).named_vars
    crossed = data.replace(covariates=data.covariates.assign(oven=np.arange(len(data)) % 3))
    with pytest.raises(bc.InputError, match="one random term"):
        bc.to_pymc(bc.Model("weibull", formula="(1 | batch) + (1 | oven)", late_entry="batch"), crossed)


def test_simulated_batches_are_those_that_get_on_record():
    units = pd.DataFrame({"batch": ["a", "b"], "entry": [70.0, 0.0], "count": 3})
    tests = bc.simulate(MODEL, TRUTH, bc.TypeI(1e6), units, replications=600, seed=1)
    ours = [test.lower[test.covariates.batch == "a"].mean() for test in tests]
    rng = np.random.default_rng(1)
    life = 100 * rng.weibull(2.5, (20_000, 3)) * np.exp(rng.normal(0, 0.5, (20_000, 1)))
    assert stats.ks_2samp(ours, life[(life > 70).all(axis=1)].mean(axis=1)).pvalue > 1e-3


PRIORS = {"scale": bc.LogNormal(4.6, 0.3), "effect_sd": bc.Gamma(8, 16)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [("importance", {"ess": 500}), ("nuts", {"draws": 500}), ("nuts", {"nuts_sampler": "nutpie"})],
)
def test_the_posterior(data, method, options):
    few = bc.LifeData.from_times(data.lower[:24], entry=data.entry[:24], covariates=data.covariates[:24])
    scale, sd = np.exp(np.linspace(3.4, 5.8, 41)), np.linspace(0.03, 1.4, 41)
    density = np.array([[loglik(few, 2.5, a, b) for b in sd] for a in scale])
    weights = special.softmax(
        density + stats.norm.logpdf(np.log(scale), 4.6, 0.3)[:, None] + stats.gamma.logpdf(sd * 16, 8)
    )
    table = bc.fit_bayes(MODEL.replace(fixed={"shape": 2.5}, priors=PRIORS), few, method, seed=1, **options).summary()
    assert np.all(np.abs(table["mean"] - [scale @ weights.sum(axis=1), sd @ weights.sum(axis=0)]) < 4 * table.mcse)


def test_the_chance_of_getting_on_record_is_never_far_too_small(data):
    """Here only effects of over 20 sds survive to entry. Too small a divisor would make the posterior peak here."""
    problem = Problem.of(MODEL, data).with_effects
    selection, theta = Selection.of(problem.layout, problem.rows), np.zeros((1, problem.layout.size))
    theta[0, :3] = np.log([3, 1e-4, 0.5])
    assert selection.log_chance(theta) > 25 * stats.norm.logsf(20)
    assert selection.quadrature_error(theta) > 1


def test_the_pymc_model_holds_the_selection(data):
    built = bc.to_pymc(MODEL.replace(fixed={"shape": 2.5}, priors=PRIORS), data)
    effect = np.linspace(-0.5, 0.8, 25)
    term = built["batch_selection"].eval({"scale": 90.0, "effect_sd": [0.4], "effect": effect}, mode="FAST_COMPILE")
    entry = data.entry.reshape(-1, 3)

    def log_survival(b):
        return stats.weibull_min.logsf(entry, 2.5, scale=90 * np.exp(b)).sum(axis=-1)

    chances = special.logsumexp(log_survival(0.4 * Z[:, None, None]).T + special.log_softmax(-(Z**2) / 2), axis=1)
    assert term == pytest.approx(log_survival(effect[:, None]).sum() - chances.sum(), abs=1e-6)
