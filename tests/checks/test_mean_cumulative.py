"""The mean cumulative function against its definition, computed with a table of systems by ages."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from tests.repair_logs import log_of, power_law_ages, within_monte_carlo_error

FEW_SYSTEMS = "ignore:The robust confidence limits"


def awkward_log(seed, systems=40):
    """Whole-day ages with ties, same-day repairs, late entry, gaps, counts, changing weights and changing groups."""
    rng, rows = np.random.default_rng(seed), []
    for unit in range(systems):
        age, count, group, weight = rng.choice([0, 0, 0, 3, 8]), rng.integers(1, 4), rng.choice(["A", "B"]), 1.0
        for k in range(rng.integers(1, 9)):
            is_same_day = k > 0 and rows[-1]["repair"] and rng.random() < 0.2
            if not is_same_day:
                age += rng.choice([0, 0, 0, 2]) * (k > 0)
                group, weight = rng.choice([group, group, "A", "B"]), rng.choice([weight, 0.5, 2.0])
            stop = age + (0 if is_same_day else rng.integers(1, 6))
            repair = is_same_day or rng.random() < 0.7
            row = {"unit": unit, "entry": age, "stop": stop, "repair": repair, "count": count, "group": group}
            cause = rng.choice(["seal", "pump"]) if repair else None
            rows.append(row | {"weight": weight, "cause": cause, "cost": rng.uniform(1, 9) * repair})
            age = stop
    frame = pd.DataFrame(rows).sample(frac=1, random_state=seed)
    columns = {name: frame[name] for name in ("count", "group", "entry", "unit", "weight", "cause")}
    covariates = pd.DataFrame({"site": frame.group.map({"A": 10, "B": 5}), "cost": frame.cost})
    log = bc.LifeData.from_times(frame.stop, frame.repair.astype(int), covariates=covariates, **columns)
    return frame, log


def by_definition(frame, group, amount, ages):
    """The weight at risk, the steps, and each system's influence on each step, with a row for every copy."""
    at_risk, repairs = np.zeros((2, frame.unit.max() + 1, len(ages)))
    for row, value in zip(frame.itertuples(), amount, strict=True):
        if row.group == group:
            at_risk[row.unit] += row.weight * ((row.entry < ages) & (ages <= row.stop))
            repairs[row.unit] += row.weight * value * (ages == row.stop)
    at_risk, repairs = (np.repeat(a, frame.groupby("unit")["count"].first(), axis=0) for a in (at_risk, repairs))
    total = np.maximum(at_risk.sum(axis=0), 1e-300)
    steps = repairs.sum(axis=0) / total
    return at_risk.sum(axis=0), steps, (repairs - at_risk * steps) / total


@pytest.mark.filterwarnings(FEW_SYSTEMS, "ignore:No system of")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("options", [{}, {"cost": True}, {"cause": "seal"}, {"cause": "pump", "cost": True}])
def test_curves_differences_and_the_test_follow_their_definitions(seed, options):
    frame, log = awkward_log(seed)
    amount = frame.cost if options.get("cost") else frame.repair
    amount = amount * (frame.cause == options["cause"]) if "cause" in options else amount
    ages = np.arange(1.0, frame.stop.max() + 1)
    found, defined = bc.mean_cumulative(log, **options), {}
    for group in "AB":
        at_risk, steps, influence = defined[group] = by_definition(frame, group, amount, ages)
        error = np.linalg.norm(influence.cumsum(axis=1), axis=0)
        expected = np.column_stack([ages, at_risk, steps.cumsum(), error])[steps > 0]
        np.testing.assert_allclose(found[found.group == group][["time", "at_risk", "estimate", "se"]], expected)
    (risk_a, steps_a, influence_a), (risk_b, steps_b, influence_b) = defined.values()
    result = bc.mean_cumulative_difference(log, "A", "B", **options)
    shown = np.searchsorted(ages, result.table.time)
    np.testing.assert_allclose(result.table.estimate, np.cumsum(steps_a - steps_b)[shown], atol=1e-12)
    np.testing.assert_allclose(result.table.se, np.linalg.norm((influence_a - influence_b).cumsum(1), axis=0)[shown])
    h = risk_a * risk_b / np.maximum(risk_a + risk_b, 1e-300)
    z = h @ (steps_a - steps_b) / np.linalg.norm((influence_a - influence_b) @ h)
    assert (result.statistic, result.p_value) == pytest.approx((z, 2 * stats.norm.sf(abs(z))))


def test_systems_observed_alike_give_the_mean_count_and_its_standard_error():
    rng = np.random.default_rng(1)
    histories = [power_law_ages(rng, 1.5, rng.uniform(10, 40), 100) for _ in range(30)]
    counts = np.array([[np.sum(ages <= time) for time in (100, 40)] for ages in histories])
    found = bc.mean_cumulative(log_of(histories, 100), [100, 40], 0.9)
    mean, error = counts.mean(axis=0), counts.std(axis=0) / np.sqrt(30)
    factor = np.exp(stats.norm.ppf(0.95) * error / mean)
    np.testing.assert_allclose(found.iloc[:, 2:].T, [[30, 30], mean, error, mean / factor, mean * factor])
    poisson = bc.mean_cumulative(log_of(histories, 100), [100, 40], variance="poisson")
    np.testing.assert_allclose(poisson.se, np.sqrt(mean / 30))


@pytest.mark.filterwarnings(FEW_SYSTEMS, "ignore:No system of")
def test_a_covariate_takes_the_place_of_the_groups():
    _, log = awkward_log(4)
    by_site, by_group = bc.mean_cumulative(log, [4, 9], by="site"), bc.mean_cumulative(log, [4, 9])
    assert by_site.group.tolist() == ["5", "5", "10", "10"]
    np.testing.assert_allclose(by_site.iloc[[2, 3, 0, 1], 1:], by_group.iloc[:, 1:])
    sites, groups = bc.mean_cumulative_difference(log, 5, 10, by="site"), bc.mean_cumulative_difference(log, "A", "B")
    assert sites.statistic == pytest.approx(-groups.statistic)


@pytest.mark.filterwarnings(FEW_SYSTEMS)
def test_a_system_is_at_risk_once_at_age_0_and_when_it_is_repaired_on_entry():
    found = bc.mean_cumulative(log_of([[0, 0], [], [5], []], 9, entries=[0, 0, 5, 5]))
    assert found[["time", "at_risk"]].to_numpy().tolist() == [[0, 2], [5, 3]]
    np.testing.assert_allclose(found.estimate, [1, 4 / 3])


def test_one_system_has_no_robust_limits():
    one = bc.LifeData.from_times([3, 8, 20])
    with pytest.warns(bc.FitWarning, match="needs several systems"):
        found = bc.mean_cumulative(one)
    assert found.estimate.tolist() == [1, 2, 3]
    assert found[["se", "lower", "upper"]].isna().all(axis=None)
    np.testing.assert_allclose(bc.mean_cumulative(one, variance="poisson").se ** 2, [1, 2, 3])
    with pytest.warns(bc.FitWarning, match="needs several systems"):
        result = bc.mean_cumulative_difference(log_of([[1], [2], [3, 4]], 5, group=["A", "B", "B"]), "A", "B")
    assert "cannot be tested" in str(result)


def test_doubtful_ages_are_named():
    log = log_of([*([k + 1] for k in range(20)), [50, 60]], [*[30] * 20, 70])
    assert bc.mean_cumulative(log, 30).estimate[0] == pytest.approx(20 / 21)
    with pytest.warns(bc.FitWarning, match=r"between the ages 50 and 60: they rest on fewer than 10 systems"):
        bc.mean_cumulative(log)
    with pytest.warns(bc.FitWarning, match="ends at the age 70"):
        found = bc.mean_cumulative(log, [0.5, 71])
    np.testing.assert_array_equal(found[["at_risk", "estimate", "se"]], [[21, 0, np.nan], [0, np.nan, np.nan]])
    with pytest.warns(bc.FitWarning, match="No system was observed between the ages 4 and 6"):
        bc.mean_cumulative(log_of([[1], [8]], [4, 9], entries=[0, 6]), variance="poisson")


def test_a_repair_of_doubtful_cause_is_left_out_with_a_warning():
    log = bc.LifeData.from_times([1, 2, 3, 4, 5], cause=["seal", "?", "seal|pump", "pump|fan", "seal"])
    with pytest.warns(bc.DataWarning, match="2 repairs is not known for certain"):
        assert bc.mean_cumulative(log, cause="seal", variance="poisson").time.tolist() == [1, 5]


def test_a_group_without_repairs():
    log = log_of([[1, 2, 3]] * 6 + [[2]] * 6 + [[]] * 12, 5, group=["A"] * 12 + ["B"] * 12)
    assert set(bc.mean_cumulative(log).group) == {"A"}
    assert bc.mean_cumulative(log, 4).estimate.tolist() == [2, 0]
    assert "is higher in A than in B" in bc.mean_cumulative_difference(log, "B", "A").verdict


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"times": [-1]}, "no age below 0"),
        ({"times": []}, "at least one age"),
        ({"times": ["soon"]}, "finite number"),
        ({"prob": 95}, "write 0.95"),
        ({"by": "site"}, "Unknown covariate"),
        ({"cost": True}, "no costs"),
        ({"cause": "seal"}, "no causes"),
        ({"variance": "naive"}, "Unknown variance"),
    ],
)
def test_bad_arguments(options, words):
    log = log_of([[1], [2]], 3, group=["A", "B"])
    with pytest.raises(bc.InputError, match=words):
        bc.mean_cumulative(log, **options)


def test_a_difference_needs_two_groups():
    log = log_of([[1], [2], [2]], 3, group=["A", "B", "C"], weight=[1, 1, 0])
    for second, words in {"A": "two different", "D": "Unknown group", "C": "weight of 0"}.items():
        with pytest.raises(bc.InputError, match=words):
            bc.mean_cumulative_difference(log, "A", second)


@pytest.mark.slow
def test_limits_cover_and_the_test_holds_its_level_when_systems_differ():
    rng, covered, rejected = np.random.default_rng(2), [], []
    for _ in range(1000):
        ends, entries = rng.uniform(60, 120, 300), rng.choice([0, 0, 20], 300)
        scales = 40 / np.sqrt(rng.gamma(2, 1 / 2, 300))
        histories = [power_law_ages(rng, 2, *system) for system in zip(scales, ends, entries, strict=True)]
        log = log_of(histories, ends, entries, group=np.arange(300) % 2)
        curve = bc.mean_cumulative(log, 80).iloc[0]
        covered.append(curve.lower < (80 / 40) ** 2 < curve.upper)
        rejected.append(bc.mean_cumulative_difference(log, 0, 1, 80).p_value < 0.05)
    assert within_monte_carlo_error(covered, 0.95)
    assert within_monte_carlo_error(rejected, 0.05)
