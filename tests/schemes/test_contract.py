"""What every scheme must do."""

import numpy as np
import pandas as pd
import pytest

import bayes_cens as bc
from bayes_cens.schemes import parse_scheme, scheme_classes
from tests.schemes.slow import run_slowly
from tests.support import INF, canonical, example_schemes

UNITS, SCALES = {"A": 8, "B": 6, "C": 4}, {"A": 1.0, "B": 1.6, "C": 0.6}
TRUTH = {"shape": 1.5} | {f"scale[{group}]": scale for group, scale in SCALES.items()}
each_scheme = pytest.mark.parametrize("scheme", example_schemes(18), ids=str)


def test_every_scheme_class_has_an_example():
    assert {type(scheme).__name__ for scheme in example_schemes(18)} == set(scheme_classes())


def statistics(frame):
    """For each test: failures and time on test by group, and the first and last times."""
    failed = np.isfinite(frame.upper)
    frame = frame.assign(
        failed=failed * frame["count"],
        time=frame.lower * frame["count"],
        end=frame.upper.where(failed, frame.lower),
    )
    by_group = frame.groupby(["test", "group"])[["failed", "time"]].sum().unstack()
    return np.column_stack([by_group, frame.groupby("test").end.agg(["min", "max"])])


def slow_statistics(scheme, lifetimes, rng):
    record = [(i, *row, 1) for i, units in enumerate(lifetimes) for row in run_slowly(scheme, units, rng)]
    return statistics(pd.DataFrame(record, columns=["test", "lower", "upper", "group", "count"]))


def assert_same_distribution(fast, slow):
    for power in (1, 2):
        a, b = fast**power, slow**power
        error = np.sqrt(a.var(axis=0) / len(a) + b.var(axis=0) / len(b))
        assert np.all(np.abs(a.mean(axis=0) - b.mean(axis=0)) <= 4.2 * error + 1e-9)


@each_scheme
def test_simulator_matches_a_unit_by_unit_simulation(scheme):
    rng = np.random.default_rng(1)
    lifetimes = [[(SCALES[g] * rng.weibull(1.5), g) for g, n in UNITS.items() for _ in range(n)] for _ in range(2500)]
    fast = bc.simulate("weibull", TRUTH, scheme, UNITS, tests=10_000, seed=2)
    assert_same_distribution(statistics(fast.to_frame()), slow_statistics(scheme, lifetimes, rng))


@each_scheme
def test_censoring_a_real_sample_matches_it_too(scheme):
    rng = np.random.default_rng(3)
    sample = {g: SCALES[g] * rng.weibull(1.5, n) for g, n in UNITS.items()}
    data = bc.LifeData.from_times(
        np.concatenate(list(sample.values())), group=np.repeat(list(UNITS), list(UNITS.values()))
    )
    shuffled = [[(t, g) for g, times in sample.items() for t in rng.permutation(times)] for _ in range(1500)]
    fast = bc.apply_scheme(data, scheme, tests=4000, seed=4)
    assert_same_distribution(statistics(fast.to_frame()), slow_statistics(scheme, shuffled, rng))
    assert fast[0].scheme == scheme


@each_scheme
@pytest.mark.parametrize("life", [0.05, 1, 30])  # units run out; a usual test; hardly any failures
def test_records_of_both_simulators_are_valid(scheme, life):
    for data in bc.simulate("weibull", {"shape": 1.5, "scale": life}, scheme, UNITS, tests=25, seed=5):
        assert data.summary().units.to_dict() == UNITS
    rng = np.random.default_rng(6)
    for _ in range(25):  # rounded, so that there are ties
        record = run_slowly(scheme, [(life * np.ceil(rng.weibull(1.5) * 1e3) / 1e3, "A") for _ in range(18)], rng)
        assert bc.LifeData(*np.array(record)[:, :2].astype(float).T, scheme=scheme).units == 18


@each_scheme
def test_a_removal_at_a_stray_time_is_refused(scheme):
    data = bc.simulate("weibull", TRUTH, scheme, UNITS, seed=7)
    lower = np.where(np.arange(len(data)) == np.argmax(data.upper == INF), data.lower * 0.987, data.lower)
    with pytest.raises(bc.DataError, match="does not follow"):
        data.replace(lower=lower)


@each_scheme
def test_text_form_and_seed_reproduce(scheme):
    assert parse_scheme(repr(scheme)) == scheme
    one, two = (canonical(bc.simulate("weibull", TRUTH, plan, UNITS, seed=8)) for plan in (scheme, repr(scheme)))
    assert one == two
