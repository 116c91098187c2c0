"""Replays are rounded as the data were, and end when the observed test did."""

import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.likelihood.problem import Problem
from bayes_cens.simulation.simulator import Simulator

LIFE = stats.weibull_min(1.7, scale=18)


def rounded(seed, resolution, end=12.0, scheme=None):
    t = LIFE.rvs(400, random_state=seed)
    recorded = np.where(t <= end, np.maximum(np.round(t), 1), end)
    return bc.LifeData.from_times(recorded, t <= end, resolution=resolution, scheme=scheme)


def replays(data, n, scale=18):
    problem = Problem.of("weibull", data)
    theta = problem.layout.pack({"shape": 1.7, "scale": scale})
    return Simulator.replaying(problem)(theta, n, np.random.default_rng(0))


@pytest.mark.parametrize("resolution", [None, 1])
@pytest.mark.parametrize(("end", "scheme"), [(12, None), (12.9, None), (12, bc.TypeI(12))])
def test_replays_have_the_law_of_the_rounded_test(resolution, end, scheme):
    new = replays(rounded(1, resolution, end, scheme), 500)
    assert set(new.lower[~new.failed]) == {end}
    failed = new.take(new.failed)
    recorded = failed.upper - (resolution or 0) / 2
    assert np.all(recorded == np.round(recorded)) and recorded.max() == round(end)
    shares = np.bincount(np.maximum(recorded, 1).astype(int), failed.count)[1:] / (500 * 400)
    exact = np.diff(LIFE.cdf([0, *np.arange(1.5, round(end)), end]))
    assert np.all(np.abs(shares - exact) < 4 * np.sqrt(exact / (500 * 400)))


@pytest.mark.parametrize("resolution", [None, 1])
def test_checks_pass_the_true_model_and_reject_a_wrong_one(resolution):
    alarms = []
    for seed in range(10):
        data = rounded(seed, resolution)
        check = bc.predictive_check(bc.fit_bayes("weibull", data, "importance", seed=seed, ess=1000), 300)
        alarms.append([not check.ok, bc.goodness_of_fit(bc.fit_mle("weibull", data), 50, seed=seed).p_value < 0.05])
    assert np.sum(alarms, axis=0).max() <= stats.binom.isf(0.002, 10, 0.05)
    assert not bc.predictive_check(bc.fit_bayes("exponential", data, "importance", seed=1)).ok
    assert bc.goodness_of_fit(bc.fit_mle("exponential", data), 50, seed=1).p_value < 0.05


def test_replays_tie_with_months_that_were_written_as_years():
    months = rounded(1, None)
    data = bc.LifeData.from_times(np.round(months.lower / 12, 3), np.isfinite(months.upper))
    assert set(replays(data, 20, scale=1.5).lower) == set(data.lower)


def test_a_withdrawal_at_a_failure_is_rounded_with_it():
    t = np.round(np.sort(LIFE.rvs(100, random_state=1)))
    data = bc.LifeData.from_times(np.minimum(t, t[59]), np.arange(100) < 60, scheme=bc.TypeII(60), resolution=1)
    new = replays(data, 1)
    assert new.lower[~new.failed].tolist() == [new.upper[new.failed].max() - 0.5]


def test_rounded_replays_fail_after_entry():
    rng = np.random.default_rng(1)
    t, entry = np.ceil(LIFE.rvs(400, random_state=rng)), rng.uniform(0, 10, 400)
    new = replays(bc.LifeData.from_times(t[t > entry], entry=entry[t > entry]), 20)
    assert np.all(new.lower > new.entry) and np.all(new.lower == np.round(new.lower))


def test_times_without_many_ties_are_not_rounded():
    assert "rounded" not in bc.goodness_of_fit(bc.fit_mle("lognormal", bc.load_dataset("ball_bearings")), 20).how


def test_ties_on_no_grid_get_a_caution():
    data = bc.LifeData.from_times([24, 48, 168, 500, 1000], count=[3, 5, 20, 30, 12])
    with pytest.warns(bc.FitWarning, match="no regular grid"):
        bc.goodness_of_fit(bc.fit_mle("weibull", data), 20, seed=1)
