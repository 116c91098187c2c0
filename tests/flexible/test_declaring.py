"""Cuts and knots: as given, from the data, as text and in files; and the errors for bad ones."""

import pickle

import numpy as np
import pytest

import bayes_cens as bc
from bayes_cens.likelihood.problem import Problem
from tests.flexible.samples import as_data, trial

FEW = bc.LifeData.from_times([1, 2, 2, 5, 9], [1, 1, 1, 1, 0])


@pytest.mark.parametrize(
    ("text", "lifetime"),
    [
        ("piecewise", bc.Piecewise()),
        ("Piecewise(20)", bc.Piecewise(20)),
        ("piecewise(cuts=[30, 60.5])", bc.Piecewise(np.array([30, 60.5]))),
        ("spline", bc.Spline(1)),
        ("spline(knots=2, scale=odds)", bc.Spline(2, "odds")),
        ("spline([3], 'hazard', (1, 9))", bc.Spline([3], boundary=(1, 9))),
        ("competing(a=cure(spline), b=piecewise([2]))", bc.Competing({"a": bc.Cure("spline"), "b": bc.Piecewise([2])})),
    ],
)
def test_text_and_pickles(text, lifetime):
    assert bc.get_family(text) == lifetime == pickle.loads(pickle.dumps(lifetime))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bc.Piecewise([60, 30]), "out of order: 30 follows 60"),
        (lambda: bc.Piecewise([30, 30]), "30 is repeated"),
        (lambda: bc.Piecewise([-1, 30]), "positive, but item 1 is -1"),
        (lambda: bc.Piecewise([0, 30]), "positive, but item 1 is 0"),
        (lambda: bc.Piecewise([30, np.nan]), "finite, but item 2 is nan"),
        (lambda: bc.Piecewise(2.5), "a cut's time as a list"),
        (lambda: bc.Piecewise("30"), "a list of times"),
        (lambda: bc.Spline([5, np.inf]), "knots must be finite"),
        (lambda: bc.Spline([5], boundary=(6, 9)), "knot at 5 is not between"),
        (lambda: bc.Spline(scale="normal"), "hazard, odds"),
        (lambda: bc.get_family("piecewise([1 + 1])"), "Cannot read"),
        (lambda: bc.get_family("piecewise(pieces=2)"), r"takes \(cuts\)"),
        (lambda: bc.Threshold("spline"), "fixed times"),
        (lambda: bc.Model("piecewise", formula="load"), "formula={'hazard': 'load'}"),
        (lambda: bc.fit_mle(bc.Piecewise([3, 9]), FEW), "rate3: the piece from 9 to infinity has no time at risk"),
        (lambda: bc.fit_bayes(bc.Piecewise([0.2]), FEW.replace(entry=[0.5] * 5)), "from 0 to 0.2 has no time at risk"),
        (lambda: bc.fit_mle(bc.Piecewise([3]), FEW.replace(group=list("AAABB"))), "in group 'A'"),
        (lambda: bc.fit_mle(bc.Piecewise(4), FEW), "allow only 3 pieces"),
        (lambda: bc.fit_mle(bc.Spline(2), FEW), "needs 4 distinct failure times, but the data have 3"),
        (lambda: bc.fit_mle(bc.Spline([7]), FEW), "knot at 7 is not between the first and the last failure"),
        (lambda: bc.simulate("piecewise", {"rate": 1}, "TypeI(1)", 5), "Give the cuts or knots as times"),
        (lambda: bc.fit_many("spline", [FEW, FEW]), "Give the cuts or knots as times"),
        (lambda: bc.Piecewise(3).mean(rate=1), "Give the cuts or knots as times"),
        (
            lambda: bc.expected_information("piecewise([1])", {"rate": 1}, "TypeI(2)", 5),
            "not available for a piecewise constant hazard",
        ),
    ],
)
def test_errors_name_the_fault(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()


def placed(lifetime, data):
    return Problem.of(lifetime, data).model.family


@pytest.mark.parametrize("lifetime", [bc.Piecewise(4), bc.Spline(2)], ids=str)
def test_a_count_places_them_as_repeated_rows_do(lifetime):
    time, count = np.array([1.0, 2, 4, 7, 11, 16]), [3, 1, 2, 5, 1, 2]
    expanded = bc.LifeData.from_times(np.repeat(time, count))
    assert placed(lifetime, bc.LifeData.from_times(time, count=count)) == placed(lifetime, expanded)


def test_ties_never_give_two_cuts_or_knots_one_time():
    data = bc.LifeData.from_times([1, 2, 4, 8, 16], count=[1, 90, 1, 1, 1])
    assert placed(bc.Piecewise(4), data).cuts == (2, 4, 8)
    np.testing.assert_allclose(placed(bc.Spline(3), data).knots, [2, 4, 8])


def test_cuts_leave_every_group_at_risk_in_every_piece():
    data = bc.LifeData.from_times([1, 2, 3, 4, 10, 20, 30, 40], group=list("AAAABBBB"))
    assert max(placed(bc.Piecewise(3), data).cuts) < 4


def test_a_name_without_a_number_covers_the_series():
    data = as_data(trial(), group=trial().treated)
    model = bc.Model("piecewise(3)", "rate", fixed={"rate3": 0.002}, priors={"rate": bc.Gamma(1, 9)})
    model = bc.fit_mle(model, data).model
    assert (model.shared, sorted(model.priors)) == (("rate1", "rate2", "rate3"), ["rate1", "rate2"])


@pytest.mark.parametrize("lifetime", [bc.Piecewise(12), bc.Spline(2, "odds")], ids=str)
def test_a_fit_keeps_its_times_in_a_file_and_in_refits(lifetime, tmp_path):
    fit = bc.fit_mle(lifetime, as_data(trial(), 1 / 365.25))
    loaded = bc.load(fit.save(tmp_path / "fit.json"))
    assert (loaded.model, loaded.loglik) == (fit.model, fit.loglik)
    assert bc.fit_mle(fit.model, as_data(trial(200), 1 / 365.25)).model.family == fit.model.family
