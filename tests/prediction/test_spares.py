"""Forecasts in which failed units are replaced, against closed forms and a simulator that follows each unit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc

pytestmark = pytest.mark.filterwarnings("ignore:The forecast reaches the age")
DATA = bc.LifeData.from_times([30, 45, 70, 90, 50, 100], [1, 1, 1, 1, 0, 0], [2, 3, 3, 4, 10, 20])
FOR_THE_MEAN = 400_000  # simulated units behind an MLE's expected count


def known(family, data=DATA, **values):
    return bc.fit_mle(bc.Model(family, fixed=values), data)


def test_exponential_lives_give_a_poisson_count_and_its_quantile_as_the_stock():
    draws, means = 5000, 30 * 0.01 * np.array([50, 200])
    table = known("exponential", rate=0.01).forecast([50, 200], 0.9, replace=True, draws=draws, seed=1)
    assert np.all(np.abs(table["mean"] - means) < 4 * np.sqrt(means * 30 / FOR_THE_MEAN))
    error = 4 * np.sqrt(0.9 * 0.1 / draws)
    assert np.all(stats.poisson.cdf(table.stock, means) > 0.9 - error)
    assert np.all(stats.poisson.cdf(table.stock - 1, means) < 0.9 + error)


def test_the_gamma_renewal_function():
    """With shape 2 and rate 1, M(t) = t / 2 - (1 - exp(-2 t)) / 4. The variance is below the mean."""
    times = np.array([0.5, 1.5, 3.0])
    table = known("gamma", shape=2, rate=1).forecast(times, fleet={"age": [0], "count": [1]}, replace=True, draws=400)
    renewals = times / 2 + np.expm1(-2 * times) / 4
    assert np.all(np.abs(table["mean"] - renewals) < 4 * np.sqrt(renewals / FOR_THE_MEAN))


def weibull(rng, shape, scale, size):
    return scale * rng.weibull(shape, size)


LIVES = {
    "cure": (
        bc.Cure("weibull"),
        {"shape": 2, "scale": 60, "fraction": 0.7},
        lambda rng, size: np.where(rng.random(size) < 0.7, weibull(rng, 2, 60, size), np.inf),
    ),
    "threshold": (
        bc.Threshold("weibull"),
        {"shape": 1.5, "scale": 60, "threshold": 25},
        lambda rng, size: 25 + weibull(rng, 1.5, 60, size),
    ),
    "normal": ("normal", {"mu": 70, "sigma": 50}, lambda rng, size: rng.normal(70, 50, size).clip(0)),
}


@pytest.mark.filterwarnings("ignore:.*negative life")
@pytest.mark.parametrize("name", LIVES)
def test_against_lives_laid_end_to_end(name):
    (family, values, lives), rng = LIVES[name], np.random.default_rng(1)
    ages = np.cumsum(lives(rng, (60_000, 20)), axis=1)
    counts = np.sum(ages[ages[:, 0] > 40] <= 40 + 150, axis=1)
    table = known(family, **values).forecast(150, fleet={"age": [40], "count": [1]}, replace=True, draws=400)
    error = counts.std() * np.sqrt(1 / len(counts) + 1 / FOR_THE_MEAN)
    assert table["mean"].item() == pytest.approx(counts.mean(), abs=4 * error)


def test_a_posterior_gives_a_negative_binomial_count():
    model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 100)})
    post, exposure = bc.fit_bayes(model, DATA, "conjugate", seed=1), 100 + DATA.count @ DATA.lower
    count, table = stats.nbinom(2 + 12, exposure / (exposure + 30 * 200)), post.forecast(200, 0.9, replace=True)
    assert table["mean"].item() == pytest.approx(count.mean(), abs=4 * count.std() / np.sqrt(4000))
    error = 4 * np.sqrt(2 * 0.9 * 0.1 / 4000)
    assert count.cdf(table.stock.item() - 1) - error < 0.9 < count.cdf(table.stock.item()) + error


def test_a_large_fleet_is_sampled_and_its_small_counts_stay_exact():
    """The counts are Poisson. The first period has few failures, and so has the mode "rare"."""
    data = DATA.replace(cause=["rare", "wear", "wear", "wear", "", ""])
    fit, draws = known(bc.Competing("exponential"), data, **{"rare.rate": 2e-7, "wear.rate": 0.001}), 200
    fleet = pd.DataFrame({"age": [0, 10, 20, 30], "count": 250_000})
    table = fit.forecast([0.02, 100], 0.5, by="cause", fleet=fleet, replace=True, draws=draws, seed=1)
    assert "A sample of this large fleet" in table.attrs["notes"][0]
    error = 4 * np.sqrt(0.25 * 0.75 / draws)
    for row in [("wear", 0.02), ("rare", 100)]:  # both have the mean 20
        for limit, level in [(table.lower[row], 0.25), (table.upper[row], 0.75)]:
            assert stats.poisson.cdf(limit - 1, 20) - error < level < stats.poisson.cdf(limit, 20) + error
    assert table.loc[("wear", 100), ["mean", "lower", "upper"]].tolist() == pytest.approx([100_000] * 3, rel=0.02)


def test_a_small_split_of_a_large_fleet_has_a_precise_mean():
    fleet = {"age": [0, 10], "count": [1_000_000, 1]}
    table = known("exponential", rate=0.01).forecast(100, 0.5, by="age", fleet=fleet, replace=True, draws=100)
    assert table["mean"][10].item() == pytest.approx(1, abs=4 / np.sqrt(FOR_THE_MEAN / 2))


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
    stepped = bc.read(DATA, stress=bc.Steps(times=[50], volts=[2, 3]))
    with pytest.raises(bc.InputError, match="constant conditions"):
        bc.fit_mle(bc.Model("exponential", formula="log(volts)"), stepped).forecast(10, replace=True)
    with pytest.raises(bc.InputError, match="every unit's age"):
        known("exponential", bc.read(DATA, retirement=stats.expon(scale=500)), rate=0.01).forecast(10, replace=True)


def test_the_plot_shows_the_stock():
    table = known("exponential", rate=0.01).forecast([20, 50], replace=True, draws=400)
    assert bc.plots.forecast(table).axes[0].lines[-1].get_ydata().tolist() == table.stock.tolist()
