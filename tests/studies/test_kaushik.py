"""Two rows of Kaushik (2017) that the library does not reproduce, simulated again with NumPy and SciPy alone."""

import numpy as np
import pytest
from scipy import optimize

import bayes_cens as bc

pytestmark = pytest.mark.slow


def mle_after_inspections(lives, times, chance, rng):
    """Count the failures at each time, then remove each survivor with that chance; at the last time, remove all."""
    failed, removed = [], []
    for time in times:
        leaves = (lives > time) & ((rng.random(len(lives)) < chance) | (time == times[-1]))
        failed.append(np.sum(lives <= time))
        removed.append(leaves.sum())
        lives = lives[(lives > time) & ~leaves]

    def minus_loglik(logs):
        cdf = (-np.expm1(-np.exp(logs[1]) * times)) ** np.exp(logs[0])
        return -np.log(np.maximum([*np.diff(cdf, prepend=0), *(1 - cdf)], 1e-300)) @ [*failed, *removed]

    return np.exp(optimize.minimize(minus_loglik, np.log([3, 4 / times[-1]]), method="L-BFGS-B").x)


def assert_ours_and_not_printed(values, ours, our_error, printed):
    mean, error = values.mean(axis=0), values.std(axis=0) / np.sqrt(len(values))
    assert np.all(np.abs(mean - ours) < 4 * np.hypot(error, our_error))
    assert np.all(np.abs(mean - printed) > 4 * error)


def test_table_2_plan_a2():
    data, times, rng = bc.load_dataset("ball_bearings"), np.arange(20.0, 141, 20), np.random.default_rng(1)
    lives = np.repeat(data.lower, data.count.astype(int))
    shapes = np.array([mle_after_inspections(lives, times, 0.2, rng)[0] for _ in range(300)])
    tests = bc.apply_scheme(data, bc.Inspections(times, probabilities=[0.2] * 6), replications=1000, seed=1)
    ours = bc.fit_many("genexp", tests).estimates["shape"]
    assert_ours_and_not_printed(shapes, ours.mean(), ours.sem(), 5.657)


def test_table_3_scheme_1():
    times, rng = np.arange(1, 9) / 5, np.random.default_rng(1)
    samples = -np.log1p(-(rng.random((3000, 30)) ** (1 / 2.5))) / 2
    errors = np.array([mle_after_inspections(lives, times, 0, rng) for lives in samples]) - [2.5, 2]
    plan = bc.Inspections(times, probabilities=[0] * 7)
    ours = bc.run_study("genexp", {"shape": 2.5, "rate": 2}, plan, 30, replications=10_000, seed=1, workers=1).table()
    assert_ours_and_not_printed(errors**2, ours.mse, ours.mse_mcse, [0.869, 0.413])
