"""What every scheme must do."""

from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayes_cens as bc
from bayes_cens.schemes import parse_scheme, scheme_classes
from bayes_cens.schemes.base import is_built_in
from bayes_cens.schemes.hybrid.rule import Hybrid
from tests.schemes.slow import run_slowly
from tests.support import INF, canonical, example_schemes, rows

SCALES = {"A": 1.0, "B": 1.6, "C": 0.6}
TRUTH = {"shape": 1.5} | {f"scale[{group}]": scale for group, scale in SCALES.items()}
BLOCKS = [
    bc.ByGroup({"C": bc.TypeI(0.5), "A": bc.ProgressiveHybrid([2, 0, 3], 0.8), "B": bc.FirstFailure([1, 0], 2)}),
    bc.ByGroup({"A": bc.Inspections([0.4, 1], [2]), "B": bc.GeneralProgressive(1, [2, 1]), "C": bc.TypeII(2)}),
]
SCHEMES = [*BLOCKS, *example_schemes(18), bc.BalancedJointProgressive(3, [1, 1])]
HYBRIDS = [scheme for scheme in SCHEMES if isinstance(scheme, Hybrid)]
each_scheme = pytest.mark.parametrize("scheme", SCHEMES, ids=str)


def test_every_scheme_class_has_an_example():
    assert {type(scheme).__name__ for scheme in SCHEMES} == {k for k, v in scheme_classes().items() if is_built_in(v)}


def units_for(scheme):
    return dict(zip(SCALES, (6, 6, 6) if isinstance(scheme, bc.BalancedJointProgressive) else (8, 6, 4), strict=True))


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
    units = units_for(scheme)
    rng = np.random.default_rng(1)
    lifetimes = [[(SCALES[g] * rng.weibull(1.5), g) for g, n in units.items() for _ in range(n)] for _ in range(2500)]
    fast = bc.simulate("weibull", TRUTH, scheme, units, replications=10_000, seed=2)
    assert_same_distribution(statistics(fast.to_frame()), slow_statistics(scheme, lifetimes, rng))


@each_scheme
def test_censoring_a_real_sample_matches_it_too(scheme):
    units = units_for(scheme)
    rng = np.random.default_rng(3)
    sample = {g: SCALES[g] * rng.weibull(1.5, n) for g, n in units.items()}
    data = bc.LifeData.from_times(
        np.concatenate(list(sample.values())), group=np.repeat(list(units), list(units.values()))
    )
    shuffled = [[(t, g) for g, times in sample.items() for t in rng.permutation(times)] for _ in range(1500)]
    fast = bc.apply_scheme(data, scheme, replications=4000, seed=4)
    assert_same_distribution(statistics(fast.to_frame()), slow_statistics(scheme, shuffled, rng))
    assert fast[0].scheme == scheme


@each_scheme
@pytest.mark.parametrize("life", [0.05, 1, 30])  # units run out; a usual test; hardly any failures
def test_records_of_both_simulators_are_valid(scheme, life):
    units = units_for(scheme)
    for data in bc.simulate("weibull", {"shape": 1.5, "scale": life}, scheme, units, replications=25, seed=5):
        assert data.summary().units.to_dict() == units
    rng = np.random.default_rng(6)
    for _ in range(25):  # rounded, so that there are ties
        lifetimes = [(life * np.ceil(rng.weibull(1.5) * 1e3) / 1e3, g) for g, n in units.items() for _ in range(n)]
        lower, upper, group = zip(*run_slowly(scheme, lifetimes, rng), strict=True)
        assert bc.LifeData(lower, upper, group=group, scheme=scheme).units == 18


@pytest.mark.parametrize("scheme", [own for own in SCHEMES if not isinstance(own, bc.RandomCensoring)], ids=str)
def test_a_removal_at_a_stray_time_is_refused(scheme):
    units = units_for(scheme)
    data = bc.simulate("weibull", TRUTH, scheme, units, seed=7)
    lower = np.where(np.arange(len(data)) == np.argmax(data.upper == INF), data.lower * 0.987, data.lower)
    with pytest.raises(bc.DataError, match="do not follow"):
        data.replace(lower=lower)


@each_scheme
def test_text_form_and_seed_reproduce(scheme):
    units = units_for(scheme)
    assert parse_scheme(repr(scheme)) == scheme
    one, two = (canonical(bc.simulate("weibull", TRUTH, plan, units, seed=8)) for plan in (scheme, repr(scheme)))
    assert one == two


@pytest.mark.parametrize("scheme", HYBRIDS, ids=str)
def test_a_plan_accepts_only_the_records_that_it_could_leave(scheme):
    """Given a record's failures, a plan's slow run on them is the one record that it can leave."""
    rng, accepted = np.random.default_rng(9), 0
    for other in HYBRIDS:
        for data in bc.simulate(
            "weibull", {"shape": 1.5, "scale": 1}, other, 18, replications=8, seed=rng.integers(99)
        ):
            times = np.repeat(np.where(data.upper < INF, data.upper, 1e9), data.count)
            last_first = SimpleNamespace(integers=lambda size: size - 1)  # removes the units that did not fail
            slow = run_slowly(scheme, [(time, "A") for time in times], last_first)
            could_leave = canonical(rows(*((*row[:2], 1) for row in slow))) == canonical(data)
            with nullcontext() if could_leave else pytest.raises(bc.DataError):
                scheme.validate(data)
            accepted += could_leave
    assert accepted >= 8


@pytest.mark.parametrize(
    "scheme", [*SCHEMES[-3:], bc.ByGroup({"A": "TypeII(3)", "B": "TypeI(0.1)", "C": "TypeI(1)"})], ids=str
)
def test_causes_stay_with_their_failures(scheme):
    time = np.arange(1.0, 19) / 10
    sample = bc.LifeData.from_times(time, group=np.resize(["A", "B", "C"], 18), cause=np.resize(["x", "y"], 18))
    for data in bc.apply_scheme(sample, scheme, replications=20, seed=1):
        is_exact = data.lower == data.upper
        assert data.units == 18
        assert data.cause[is_exact].tolist() == sample.cause[np.searchsorted(time, data.lower[is_exact])].tolist()


def test_units_that_never_fail_are_censored_at_random_too():
    scheme, n = bc.RandomCensoring("exponential", rate=1), 40_000
    data = bc.simulate("cure(exponential)", {"rate": 3, "fraction": 0.4}, scheme, n, seed=1)
    assert data.failures / n == pytest.approx(0.4 * 3 / 4, abs=4 * np.sqrt(0.3 * 0.7 / n))
    assert data.lower @ data.count / n == pytest.approx(0.4 / 4 + 0.6, abs=4 / np.sqrt(n))
