"""Simulated tests of composed lifetimes, and the quantities and curves of their causes."""

import numpy as np
import pytest
from scipy import integrate, stats

import bayes_cens as bc
from bayes_cens.likelihood.likelihood import Likelihood
from bayes_cens.likelihood.problem import Problem
from bayes_cens.simulation.simulator import Simulator, planned_test
from tests.composed.oracle import EARLY, LIVES, SKEWED, WEAR, competing, cure, untidy_sample
from tests.support import INF, example_schemes

MODES = LIVES["competing"]


def at(life, data=None):
    """A fit with every parameter fixed at the oracle's."""
    return bc.fit_mle(bc.Model(life.text, fixed=life.values), data or untidy_sample(life))


@pytest.mark.parametrize("scheme", example_schemes(60), ids=lambda scheme: type(scheme).__name__)
@pytest.mark.parametrize("life", [cure(competing(a=EARLY, b=WEAR), 0.55), LIVES["mixture"]], ids=["modes", "mixture"])
def test_the_score_has_mean_zero_under_every_scheme(life, scheme):
    """Times, causes, masking and stalled tests must all follow the likelihood, for this to hold."""
    simulator, theta = planned_test(life.text, life.values, scheme, 60, 0.3 if life.by_cause else None)
    rows = simulator(theta, 400, np.random.default_rng(1))
    assert np.all(np.bincount(rows.test, rows.count) == 60)
    score = Likelihood.of(simulator.layout, rows)(np.tile(theta, (400, 1)))[1]
    assert np.all(np.abs(score.mean(axis=0)) < 4 * score.std(axis=0) / 20)


@pytest.mark.parametrize("scheme", ["TypeI(1.5)", "Inspections([0.5, 1.5])"])
def test_causes_and_masking_come_in_their_shares(scheme):
    masking = {"a": 0.5, "b": 0.1}
    data = bc.simulate(MODES.text, MODES.values, scheme, 20_000, seed=1, masking=masking)
    shares = {mode: MODES.within(0, 1.5, mode) * (1 - masking.get(mode, 0)) for mode in "abc"}
    shares |= {"unknown": 1 - MODES.sf(1.5) - sum(shares.values()), None: MODES.sf(1.5)}
    counts = [data.count[data.cause == cause].sum() for cause in shares]
    assert stats.chisquare(counts, 20_000 * np.array(list(shares.values()))).pvalue > 1e-3


def test_a_threshold_delays_every_failure():
    life = LIVES["a threshold of a mixture"]
    time = bc.simulate(life.text, life.values, "TypeII(2000)", 2000, seed=1).lower
    assert stats.kstest(time, lambda t: 1 - life.sf(t)).pvalue > 1e-3


def test_a_plan_that_waits_for_the_cured_is_stopped_and_says_so():
    life = LIVES["cure"]
    with pytest.warns(bc.DataWarning, match="never came"):
        data = bc.simulate(life.text, life.values, "TypeII(100)", 100, seed=1)
    assert (data.scheme, data.units) == (None, 100)
    assert WEAR.sf(data.lower[-1]) < 1e-9
    assert bc.fit_mle(life.text, data).estimates["fraction"] == pytest.approx(data.failures / 100)


@pytest.mark.parametrize("scheme", ["TypeI(1.5)", None])
def test_a_replay_masks_causes_as_the_data_do(scheme):
    data = bc.simulate(MODES.text, MODES.values, "TypeI(1.5)", 400, seed=1, masking=0.25)
    is_narrowed = np.isin(data.cause, ["b", "c"]) & (np.arange(len(data)) % 3 == 0)
    data = data.replace(cause=np.where(is_narrowed, "b|c", data.cause), scheme=scheme and data.scheme)
    problem = Problem.of(MODES.text, data)
    rows = Simulator.replaying(problem)(problem.layout.pack(MODES.values), 50, np.random.default_rng(1))
    for mask, cause in ((0, "unknown"), (6, "b|c")):
        seen = np.sum(data.cause == cause) / data.failures
        replayed = rows.count @ (rows.failed & (rows.cause == mask)) / (rows.count @ rows.failed)
        assert replayed == pytest.approx(seen, abs=4 * np.sqrt(seen * (1 - seen) / data.failures))


@pytest.mark.parametrize("scheme", example_schemes(60), ids=lambda scheme: type(scheme).__name__)
def test_applying_a_scheme_keeps_each_units_cause(scheme):
    whole = bc.simulate(MODES.text, MODES.values, "TypeII(60)", 60, seed=1, masking=0.2)
    data = bc.apply_scheme(whole, scheme, seed=1)
    assert data.units == 60
    for lower, upper, cause in set(zip(data.lower, data.upper, data.cause, strict=True)):
        units = (whole.lower >= lower) & (whole.lower <= upper) & (whole.cause == cause)
        assert cause is None or data.count[(data.lower == lower) & (data.cause == cause)].sum() <= units.sum()


@pytest.mark.parametrize("name", ["competing", "modes with a cure and a threshold", "a cure of modes"])
def test_incidences_and_shares_match_quadrature(name):
    life, fit = LIVES[name], at(LIVES[name])
    for time in (1e-3, 0.3, 2):
        expected = [life.within(0, time, mode) for mode in life.by_cause]
        found = fit.summary(interval="wald", of=bc.Incidence(time)).estimate if min(expected) else None
        assert found is None or found.tolist() == pytest.approx(expected, rel=1e-7)
    ever = np.array([sum(life.within(*ends, mode) for ends in ((0, 3), (3, 10), (10, 200))) for mode in life.by_cause])
    assert fit.summary(interval="wald", of="failure_share").estimate.tolist() == pytest.approx(
        ever / ever.sum(), rel=1e-6
    )


def test_the_life_with_a_mode_designed_out():
    quantities = [bc.Reliability(1, without="a"), bc.MeanLife(without=["a", "b"]), "incidence(1, 'c', without='b')"]
    table = at(MODES).summary(interval="wald", of=quantities)
    expected = [WEAR.sf(1) * SKEWED.sf(1), np.exp(0.68), competing(a=EARLY, c=SKEWED).within(0, 1, "c")]
    assert table.estimate.tolist() == pytest.approx(expected, rel=1e-7)
    assert table.index[1] == "mean_life without a and b"
    cured = at(LIVES["a cure of modes"]).summary(interval="wald", of=bc.Reliability(1, without="a"))
    assert cured.estimate.item() == pytest.approx(cure(WEAR, 0.85).sf(1))
    for quantity, named in (
        (bc.Incidence(1, "d"), "Unknown cause"),
        (bc.MeanLife(without=list("abc")), "at least one"),
    ):
        with pytest.raises(bc.InputError, match=named):
            at(MODES).summary(of=quantity)


def test_a_cured_unit_does_not_outlive_another():
    first, second = cure(WEAR, 0.7), cure(EARLY, 0.4)
    fixed = {
        f"{name}[{label}]": v
        for label, life in zip("AB", (first, second), strict=True)
        for name, v in life.values.items()
    }
    fit = bc.fit_mle(bc.Model("cure(weibull)", fixed=fixed), bc.LifeData([1, 1], [1, INF], group=["A", "B"]))
    expected = sum(integrate.quad(lambda t: second.pdf(t) * first.sf(t), *ends)[0] for ends in ((0, 5), (5, INF)))
    assert fit.summary(interval="wald", of=bc.Outlives("A", "B")).estimate.item() == pytest.approx(expected, rel=1e-7)


def test_aalen_johansen_by_hand():
    data = bc.LifeData.from_times([1, 2, 2, 3, 4, 5], [1, 1, 1, 0, 1, 0], cause=["a", "a", "b", None, "b", None])
    curves = bc.incidence_curve(data).groupby("cause").incidence.apply(list)
    assert curves["a"] == pytest.approx([1 / 6, 2 / 6, 2 / 6])
    assert curves["b"] == pytest.approx([0, 1 / 6, 1 / 6 + 1 / 4])


@pytest.mark.parametrize("scheme", ["TypeI(1.5)", "Inspections([0.25, 0.5, 1, 1.5])"])
def test_aalen_johansen_finds_the_incidences_despite_masking(scheme):
    data = bc.simulate(MODES.text, MODES.values, scheme, 5000, seed=1, masking=0.3)
    for mode, curve in bc.incidence_curve(data).groupby("cause"):
        for time in (0.5, 1.5):
            expected = MODES.within(0, time, mode)
            found = curve.incidence[curve.end <= time].iloc[-1]
            assert found == pytest.approx(expected, abs=4 * np.sqrt(expected * (1 - expected) / 3500))
