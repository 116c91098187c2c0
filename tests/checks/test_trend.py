"""The trend tests against their textbook formulas, permutations and simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from tests.repair_logs import log_of, power_law_ages, within_monte_carlo_error

AGES = np.array([4.0, 9, 21, 30, 58, 95])


@pytest.mark.parametrize(("end", "free"), [(120, AGES), (None, AGES[:-1])])
def test_one_system_stopped_at_a_time_or_at_a_repair(end, free):
    table, last, n = bc.trend_test(log_of([AGES], end)).table, end or AGES[-1], len(free)
    laplace, handbook = (free.mean() - last / 2) / (last / np.sqrt(12 * n)), 2 * np.log(last / free).sum()
    np.testing.assert_allclose(table.statistic[:2], [laplace, handbook])
    np.testing.assert_allclose(table.p_value[:2], [2 * stats.norm.cdf(laplace), 2 * stats.chi2.sf(handbook, 2 * n)])
    assert table.repairs.tolist() == [n, n, 6]
    assert set(table.direction) == {"falling"}


def test_late_entry_gaps_and_counts():
    """The first system is observed on (10, 20] and (40, 70], and the second, with its twin, on (0, 50]."""
    log = bc.LifeData.from_times(
        [15, 20, 60, 70, 45, 50],
        [1, 0, 1, 0, 1, 0],
        [1, 1, 1, 1, 2, 2],
        entry=[10, 15, 40, 60, 0, 45],
        unit=[1, 1, 1, 1, 2, 2],
    )
    observed = np.concatenate([np.arange(10, 20, 0.001), np.arange(40, 70, 0.001)]) + 0.0005
    laplace = (15 + 60 - 2 * observed.mean() + 2 * (45 - 25)) / np.sqrt(2 * observed.var() + 2 * 50**2 / 12)
    handbook = -2 * np.log([5 / 40, 30 / 40, 45 / 50, 45 / 50]).sum()
    test = bc.trend_test(log)
    np.testing.assert_allclose(test.table.statistic, [laplace, handbook, np.nan], rtol=1e-6)
    assert "4 repairs in 3 systems" in str(test)
    assert "Lewis-Robinson test cannot be computed" in str(test)


def test_lewis_robinson_is_standardised_over_the_permutations_of_the_complete_times():
    late = np.array([33.0, 35, 42, 60])  # the time from entry to the first of these is incomplete
    score = variance = 0
    for between in (np.diff(AGES, prepend=0), np.diff(late)):
        sums = [np.cumsum(order)[:-1].sum() for order in itertools.permutations(between)]
        score, variance = score + sums[0] - np.mean(sums), variance + np.var(sums)
    table = bc.trend_test(log_of([AGES, late, [7], []], [120, None, 9, 9], [0, 30, 0, 0])).table
    assert table.loc["Lewis-Robinson", ["statistic", "repairs"]].tolist() == pytest.approx([score / variance**0.5, 9])


def test_one_cause_is_tested_over_the_whole_observation():
    log = bc.LifeData.from_times(AGES, cause=["a", "b", "a", "a", "a", "b"])
    alone = log_of([AGES[[0, 2, 3, 4]]], 95)
    pd.testing.assert_frame_equal(bc.trend_test(log, cause="a").table, bc.trend_test(alone).table)


@pytest.mark.parametrize(
    ("log", "words"),
    [
        (log_of([np.arange(1, 40) ** 0.4]), "Repairs become more frequent with age"),
        (log_of([np.arange(1, 40) ** 3.0]), "Repairs become less frequent with age"),
        (log_of([np.arange(1, 40) * 0.1]), "no evidence of a trend"),
        (log_of([[90]] * 20, 100), "seem to become more frequent"),
        (log_of([[1e-9], [90], [90], [90]] * 20, 100), "disagree on the direction"),
        (log_of([[0, 4, 5]], 9), "MIL-HDBK-189 test cannot be computed"),
    ],
)
def test_the_conclusion(log, words):
    assert words in str(bc.trend_test(log))


def test_logs_that_cannot_be_tested():
    for log, words in [(log_of([[3], []], [None, 5]), "needs a repair"), (log_of([AGES], weight=[2]), "case weights")]:
        with pytest.raises(bc.InputError, match=words):
            bc.trend_test(log)


@pytest.mark.slow
def test_all_hold_their_level_for_poisson_systems_with_different_rates_and_late_entry():
    rng, rejected = np.random.default_rng(1), []
    for _ in range(2000):
        entries, ends = rng.uniform(0, 50, 20), rng.uniform(80, 150, 20)
        systems = zip(rng.uniform(5, 30, 20), ends, entries, strict=True)
        log = log_of([power_law_ages(rng, 1, *system) for system in systems], ends, entries)
        rejected.append(bc.trend_test(log).table.p_value < 0.05)
    assert all(within_monte_carlo_error(of_test, 0.05) for of_test in np.transpose(rejected))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [0.6, 3])
def test_only_lewis_robinson_holds_its_level_for_a_fleet_of_renewal_processes(shape):
    rng, rejected = np.random.default_rng(2), []
    for _ in range(2000):
        ages = rng.weibull(shape, (50, 60)).cumsum(axis=1)
        rejected.append(bc.trend_test(log_of([own[own < 6] for own in ages], 6)).table.p_value < 0.05)
    laplace, handbook, robust = np.transpose(rejected)
    assert within_monte_carlo_error(robust, 0.05)
    assert min(laplace.mean(), handbook.mean()) > 0.2
