"""Forecasts in which failed units are replaced, against closed forms and a simulator that follows each unit."""

import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc

pytestmark = pytest.mark.filterwarnings("ignore:The forecast reaches the age")
DATA = bc.LifeData.from_times([30, 45, 70, 90, 50, 100], [1, 1, 1, 1, 0, 0], [2, 3, 3, 4, 10, 20])
FOR_THE_MEAN = 400_000  # simulated units behind an MLE's expected count


def known(family, data=DATA, **values):
    return bc.fit_mle(bc.Model(family, fixed=values), data)


def test_exponential_lives_give_a_poisson_count_and_its_quantile_as_the_stock():
    draws, means = 20_000, 30 * 0.01 * np.array([50, 200])
    table = known("exponential", rate=0.01).forecast([50, 200], 0.9, replace=True, draws=draws, seed=1)
    assert np.all(np.abs(table["mean"] - means) < 4 * np.sqrt(means * 30 / FOR_THE_MEAN))
    error = 4 * np.sqrt(0.9 * 0.1 / draws)
    assert np.all(stats.poisson.cdf(table.stock, means) > 0.9 - error)
    assert np.all(stats.poisson.cdf(table.stock - 1, means) < 0.9 + error)


def test_the_gamma_renewal_function():
    """With shape 2 and rate 1, M(t) = t / 2 - (1 - exp(-2 t)) / 4. The variance is below the mean."""
    times = np.array([1.0, 4.0, 12.0])
    table = known("gamma", shape=2, rate=1).forecast(times, fleet={"age": [0], "count": [1]}, replace=True, draws=400)
    renewals = times / 2 + np.expm1(-2 * times) / 4
    assert np.all(np.abs(table["mean"] - renewals) < 4 * np.sqrt(renewals / FOR_THE_MEAN))


def test_a_replacement_has_the_rest_of_the_first_units_warranty():
    table = known("exponential", rate=0.01).forecast(np.inf, replace=True, warranty=120, shipments={5: 4}, draws=400)
    mean = 0.01 * (10 * 70 + 20 * 20 + 4 * 120)
    assert table["mean"].item() == pytest.approx(mean, abs=4 * np.sqrt(mean * 34 / FOR_THE_MEAN))


def test_what_cannot_be_replaced_is_refused():
    log = bc.LifeData.from_times([20, 50, 90, 100], [1, 1, 1, 0])
    with pytest.raises(bc.InputError, match="already counts every repair"):
        bc.fit_mle(bc.Repairable("weibull"), log).forecast(10, replace=True)
    with pytest.raises(bc.InputError, match="finite horizon"):
        known("exponential", rate=0.01).forecast(np.inf, replace=True)
