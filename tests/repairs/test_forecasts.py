"""Forecasts that count every repair, against closed forms and a simulator that follows one system at a time."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from tests.repair_logs import log_of, repair_ages

LIFE = {"shape": 2.2, "scale": 100.0}
HISTORIES, ENDS = [[60, 150, 170], [], [90, 200]], [210, 80, None]
AGES = np.array([210, 80, 200])


def known(repair, log=None):
    values = LIFE | ({"effectiveness": 0.6} if "kijima" in repair else {})
    return bc.fit_mle(bc.Model(bc.Repairable("weibull", repair), fixed=values), log or log_of(HISTORIES, ENDS))


def rise(start, end, shape=2.2, scale=100):
    return np.sum((np.asarray(end) / scale) ** shape - (np.asarray(start) / scale) ** shape)


def test_minimal_repairs_are_poisson():
    table = known("minimal").forecast([50, 120], 0.9, draws=20000, seed=1)
    means = [rise(AGES, AGES + time) for time in (50, 120)]
    assert table.working.tolist() == [3, 3]
    assert table["mean"].tolist() == pytest.approx(means)
    assert table.upper.tolist() == pytest.approx(stats.poisson.ppf(0.95, means), abs=1)


def test_shipments_and_a_warranty():
    table = known("minimal").forecast(100, warranty=205, shipments={40: 10})
    assert table["mean"].item() == pytest.approx(rise([80, 200], [180, 205]) + 10 * rise(0, 60))


@pytest.mark.parametrize("repair", ["renewal", "kijima1", "kijima2"])
def test_each_system_goes_on_from_its_own_history(repair):
    rng, fleets = np.random.default_rng(1), 4000
    counts = np.zeros((fleets, 2))
    for fleet, (so_far, age) in ((k, each) for k in range(fleets) for each in zip(HISTORIES, AGES, strict=True)):
        ages = repair_ages(rng, repair, **LIFE, end=age + 200, effectiveness=0.6, so_far=so_far, now=age)
        counts[fleet] += np.histogram(ages - age, [0, 30, 200])[0]
    table = known(repair).forecast([30, 200], 0.8, cumulative=False, draws=10000, seed=1)
    assert np.all(np.abs(table["mean"] - counts.mean(axis=0)) < 4 * counts.std(axis=0) / np.sqrt(fleets))
    assert table[["lower", "upper"]].T.values == pytest.approx(np.quantile(counts, [0.1, 0.9], axis=0), abs=1)


def test_another_log_as_the_fleet_brings_its_history():
    other = known("kijima2", log_of([[300]], 420))
    expected = known("kijima2").forecast(100, seed=1)["mean"].item()
    assert other.forecast(100, fleet=log_of(HISTORIES, ENDS), seed=1)["mean"].item() == pytest.approx(expected)
    with pytest.warns(bc.FitWarning, match="taken to have had none"):
        other.forecast(100, fleet={"age": [50], "count": [3]})


@pytest.mark.parametrize("repair", ["minimal", "kijima1"])
def test_each_mode_has_its_own_rate(repair):
    modes = {"seal": {"shape": 0.7, "scale": 200}, "motor": {"shape": 3, "scale": 120}}
    fixed = {f"{mode}.{name}": value for mode, values in modes.items() for name, value in values.items()}
    fixed |= {} if repair == "minimal" else {"effectiveness": 0}
    log = log_of(HISTORIES, ENDS)
    log = log.replace(cause=np.where(np.isfinite(log.upper), np.resize(list(modes), len(log)), ""))
    fit = bc.fit_mle(bc.Model(bc.Repairable(bc.Competing("weibull"), repair), fixed=fixed), log)
    table = fit.forecast(80, by="cause", shipments={0: 5}, draws=200, seed=1)
    for mode, values in modes.items():
        mean = rise(AGES, AGES + 80, **values) + 5 * rise(0, 80, **values)
        error = 1e-3 if repair == "minimal" else 4 / np.sqrt(mean * 400_000 / 8)
        assert table["mean"][mode].item() == pytest.approx(mean, rel=error)


@pytest.mark.parametrize("repair", ["minimal", "kijima2"])
def test_a_back_test_is_the_forecast_from_the_log_as_it_stood(repair):
    histories, ends, started = [[60, 150, 170], [20], [90, 200], [15]], [210, 210, 210, 30], [0, 0, 0, 180]
    log = log_of(histories, ends)
    table = bc.backtest(known(repair, log), 55, 0.99, started=pd.Series(started)[log.unit], seed=1)
    then = known(repair, log_of([[60, 150], [20], [90]], 155)).forecast(55, shipments={25: 1}, seed=1)
    assert table.observed.item() == 3
    assert table["mean"].item() == pytest.approx(then["mean"].item(), rel=4 / np.sqrt(100_000))
