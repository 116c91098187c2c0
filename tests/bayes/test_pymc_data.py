"""`pm.set_data` on the model of `to_pymc`: it predicts at new conditions, and scores only its own."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayes_cens as bc

QUICK = {"mode": "FAST_COMPILE"}


def predicted(built, idata, **options):
    """Shape (draws, rows)."""
    options = {"predictions": True, "random_seed": 1, "progressbar": False, "compile_kwargs": QUICK} | options
    group = "predictions" if options["predictions"] else "posterior_predictive"
    lifetimes = pm.sample_posterior_predictive(idata, built, **options)[group]["lifetime"].to_numpy()
    return lifetimes.reshape(-1, lifetimes.shape[-1])


@pytest.fixture(scope="module")
def post():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"temp": np.resize([60, 80, 100], 60), "kV/mm": rng.uniform(1, 3, 60)})
    table["maker"] = rng.choice(["x", "y"], 60)
    group = np.resize(["2", "1"], 60)
    life = rng.weibull(3, 60) * np.exp(-table.temp / 30 + (table.maker == "y") + (group == "2")) / table["kV/mm"]
    data = bc.LifeData.from_times(life, group=group, covariates=table, entry=life / 4 * (np.arange(60) < 5))
    model = bc.Model("weibull", shared=["shape"], formula="arrhenius(temp) + log(`kV/mm`) + maker")
    return bc.fit_bayes(model, data, "importance", seed=1)


NEW = {"temp": [70, 95], "kV_mm": [1.5, 2.5], "maker": ["y", "x"], "row_group": [1, "2"], "entry": [0, 0.04]}


@pytest.mark.parametrize("predictions", [True, False])
def test_predictions_at_new_raw_values_follow_the_predictive_distribution(post, predictions):
    built = bc.to_pymc(post.model, post.data)
    pm.set_data(NEW, built)
    first, second = predicted(built, post.idata.isel(draw=slice(None, None, 4)), predictions=predictions).T
    life = post.distribution(at={"temp": 70, "kV/mm": 1.5, "maker": "y"}, group="1")
    assert stats.kstest(first, life.cdf).pvalue > 1e-3
    life = post.distribution(at={"temp": 95, "kV/mm": 2.5, "maker": "x"}, group="2")
    assert second.min() > 0.04
    assert stats.kstest(second, lambda t: 1 - life.sf(t) / life.sf(0.04)).pvalue > 1e-3


def test_changed_rows_are_not_scored(post):
    built, some = bc.to_pymc(post.model, post.data), post.idata.isel(chain=[0], draw=[0])
    logp, point, temp = built.compile_logp(mode="FAST_COMPILE"), built.initial_point(), post.data.covariates.temp
    before = logp(point)
    for values in (temp[::-1], [60], [*temp, 60]):
        pm.set_data({"temp": values}, built)
        with pytest.raises(bc.InputError, match="set_data"):
            logp(point)
    pm.set_data({"temp": temp + 1}, built)
    with pytest.raises(bc.InputError, match="set_data"):
        pm.compute_log_likelihood(some, model=built, extend_inferencedata=False, compile_kwargs=QUICK)
    pm.set_data({"temp": temp}, built)
    assert logp(point) == before


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"maker": ["x", "z"]}, "Unknown level"),
        ({"row_group": [0, 1]}, "Unknown level"),
        ({"maker_index": [0, 2]}, "indices"),
        ({"temp": [70, np.nan]}, "Row 2"),
        ({"temp": ["hot", 70]}, "Row 1"),
        ({"temp": 70}, "a list"),
        ({"temp": [70]}, "temp has 1"),
        ({"entry": [0, -1]}, "entry"),
        ({"kV_mm": [1, -1]}, "not finite"),
    ],
)
def test_bad_new_values_are_refused(post, fault, words):
    built = bc.to_pymc(post.model, post.data)

    def predict():
        pm.set_data(NEW | fault, built)
        predicted(built, post.idata.isel(chain=[0], draw=[0]))

    with pytest.raises(bc.BayesCensError, match=words):
        predict()


def test_rows_of_a_new_batch_share_its_effect():
    data = bc.LifeData.from_times([1, 2, 3, 4], covariates={"batch": [7, 7, 9, 9]})
    built = bc.to_pymc(bc.Model("lognormal", formula="(1 | batch)"), data)
    values = {"mu": 1.0, "sigma": 0.5, "effect_sd": [1.0], "effect": [-2.0, 3.0], "effect_offset": [-2.0, 3.0]}
    dims = {"effect_sd": ["factor"], "effect": ["level"], "effect_offset": ["level"]}
    coords = {name: list(built.coords[name]) for name in ("factor", "level")}
    draws = xr.Dataset({name: (dims.get(name, []), value) for name, value in values.items()}, coords)
    pm.set_data({"batch": [9, "new", "new", 8, None, None]}, built)
    logs = np.log(predicted(built, draws.expand_dims(chain=[0], draw=range(2000))))
    covariance = 0.25 * np.eye(6) + np.diag([0, 1, 1, 1, 1, 1])
    covariance[1, 2] = covariance[2, 1] = 1
    np.testing.assert_allclose(logs.mean(axis=0), [4, 1, 1, 1, 1, 1], atol=4 * np.sqrt(1.25 / 2000))
    np.testing.assert_allclose(np.cov(logs.T), covariance, atol=4 * 1.25 * np.sqrt(2 / 2000))
