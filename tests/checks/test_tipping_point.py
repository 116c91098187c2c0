"""Tipping points, against the exponential's gamma posterior and against quadrature for a Weibull."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import bayes_cens as bc
from bayes_cens.checks.sensitivity.crossings import Noisy, roots
from tests.checks import b10_by_quadrature as quadrature
from tests.plots.test_plots import assert_tidy

DATA = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
EARLIER = bc.LifeData.from_times([10, 30, 60])  # 3 in 100
MODEL, B10 = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)}), bc.Quantile(0.1)
PRIOR_RATE = {"rate": {"rate": [1, 50]}}


def upper_rate(shape, rate):
    return stats.gamma.ppf(0.95, shape) / rate


def conjugate(priors=None, data=DATA):
    return bc.fit_bayes(MODEL.with_priors(priors or {}), data, "conjugate", seed=1)


def test_a_hyperparameter_in_closed_form():
    point = bc.tipping_point(conjugate(), "rate", 0.3, side="upper", grid=PRIOR_RATE)
    assert (point.value, point.mcse) == (pytest.approx(upper_rate(5, 0.3) - 19, rel=1e-8), 0)
    assert point.ranges_met == [(point.value, 50)]
    assert point.fitted.tolist() == pytest.approx([1, upper_rate(5, 20), 0])
    np.testing.assert_allclose(point.table.bound, upper_rate(5, 19 + point.table.value))
    assert "rate.rate = 11.512 (exact). The requirement is met above that value" in repr(point)
    assert "the upper 95% bound of rate is at most 0.3" in point._repr_html_()
    assert repr(pickle.loads(pickle.dumps(point))) == repr(point)


def test_a_lower_bound_at_another_level_with_another_hyperparameter_set():
    point = bc.tipping_point(conjugate(), "rate", 0.1, prob=0.8, grid={"rate": {"shape": 4, "rate": (50, 1)}})
    assert point.value == pytest.approx(stats.gamma.ppf(0.2, 7) / 0.1 - 19, rel=1e-8)
    assert point.crossings.met.tolist() == ["below"]
    assert np.isnan(point.fitted.value)  # the fitted prior is not among these


@pytest.mark.parametrize("fitted", [1, 0.3])
def test_a_weight_in_closed_form(fitted):
    post = conjugate(conjugate(data=EARLIER).as_prior(fitted))
    point = bc.tipping_point(post, "rate", 0.2, side="upper", weight=[0, 1])
    assert point.value == pytest.approx(optimize.brentq(lambda w: upper_rate(5 + 3 * w, 20 + 100 * w) - 0.2, 0, 1))
    assert point.table.bound.iloc[0] == pytest.approx(upper_rate(5, 20))
    assert (point.fitted.value, point.crossings.met.tolist()) == (fitted, ["above"])


def test_the_weight_of_a_test_that_had_a_discounted_test_before_it():
    second = conjugate(conjugate(data=EARLIER).as_prior(0.5), EARLIER)
    point = bc.tipping_point(conjugate(second.as_prior(0.8)), "rate", 0.2, side="upper", weight=[0, 1])
    assert upper_rate(5 + 4.5 * point.value, 20 + 150 * point.value) == pytest.approx(0.2)


@pytest.mark.parametrize(
    "method",
    [
        "conjugate",
        "importance",
        "laplace",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("metropolis", "nuts")),
    ],
)
@pytest.mark.filterwarnings("ignore:The normal approximation is poor")
def test_every_engine_finds_the_closed_form_within_its_error(method):
    post = bc.fit_bayes(MODEL, DATA, method, seed=2)
    point = bc.tipping_point(post, bc.Reliability(1), np.exp(-0.3), grid=PRIOR_RATE)
    assert point.value == pytest.approx(upper_rate(5, 0.3) - 19, abs=4 * point.mcse)
    assert 0 < point.mcse < 1


@pytest.mark.parametrize("seeds", [2, pytest.param(25, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "ends", "life", "how"), [("mu", [7, 12], 2300, "refitted"), ("sigma", [0.3, 0.95], 2400, "reweighted")]
)
def test_a_weibull_matches_quadrature_within_the_stated_error(name, ends, life, how, seeds):
    exact = optimize.brentq(lambda x: quadrature.quantile(0.05, **{"mu": 9.2, "sigma": 1, name: x}) - life, *ends)
    z = []
    for seed in range(seeds):
        post = bc.fit_bayes(quadrature.MODEL, quadrature.DATA, "importance", seed=seed, ess=6000)
        point = bc.tipping_point(post, B10, life, grid={"scale": {name: ends}})
        assert point.table.how[(point.table.value - point.value).abs().idxmin()] == how
        z.append((point.value - exact) / point.mcse)
    least, most = stats.chi2(seeds).ppf([0.001, 0.999])
    assert least < np.sum(np.square(z)) < most


@pytest.mark.parametrize(("requirement", "finding"), [(1, "is met throughout"), (0.01, "is not met throughout")])
def test_no_crossing(requirement, finding):
    point = bc.tipping_point(conjugate(), "rate", requirement, side="upper", grid=PRIOR_RATE)
    assert np.isnan([point.value, point.mcse]).all()
    assert point.verdict == f"No tipping point was found for rate.rate from 1 to 50: the requirement {finding}."
    assert point.ranges_met == [(1, 50)] * (requirement == 1)


def test_several_crossings():
    """A few failures at a higher rate first widen the posterior, so the upper bound rises before it falls."""
    earlier = bc.LifeData.from_times([4.0] * 400)
    post = conjugate(conjugate(data=earlier).as_prior(), bc.LifeData.from_times([1, 30], [1, 0]))
    peak = optimize.minimize_scalar(lambda w: -upper_rate(3 + 400 * w, 32 + 1600 * w), bounds=(0, 1))
    required = (upper_rate(403, 1632) - peak.fun) / 2
    point = bc.tipping_point(post, "rate", required, side="upper", weight=[0, 1])
    first, second = weights = point.crossings.value.to_numpy()
    np.testing.assert_allclose(upper_rate(3 + 400 * weights, 32 + 1600 * weights), required)
    assert point.ranges_met == [(0, first), (second, 1)]
    assert np.isnan(point.value)
    assert point.verdict.startswith("There are 2 tipping points")


def test_a_bound_that_equals_the_requirement_within_its_error_gets_no_verdict():
    post = bc.fit_bayes(MODEL, DATA, "importance", seed=1)
    with pytest.warns(bc.FitWarning, match="within 3 Monte Carlo errors"):
        point = bc.tipping_point(post, "rate", upper_rate(5, 20), side="upper", grid={"rate": {"rate": [0.99, 1.01]}})
    assert point.crossings.empty
    assert "equals the requirement throughout" in point.verdict


def test_noise_near_a_root_does_not_make_it_several():
    values = np.linspace(-1, 1, 201).tolist()
    (root,) = roots(lambda x: Noisy(x + 0.05 * np.sin(1e4 * x), 0.05), values)
    assert root.value == pytest.approx(0, abs=0.06)
    assert root.error == pytest.approx(0.05, rel=0.2)


def test_a_jump_to_infinity_is_located_but_has_no_error():
    (root,) = roots(lambda x: Noisy(-1 + x, 0.01) if x < 0.3 else Noisy(np.inf, np.nan), [0, 0.5, 1])
    assert root.value == pytest.approx(0.3)
    assert np.isnan(root.error)


def test_a_check_that_refits_fail_is_reported_once():
    with pytest.warns(bc.FitWarning, match="disagrees"):
        post = conjugate(conjugate(data=bc.LifeData.from_times([5000.0] * 30)).as_prior())
    with pytest.warns(bc.FitWarning, match="disagrees"):
        point = bc.tipping_point(post, "rate", 0.01, side="upper", weight=[0, 1])
    assert [message.startswith("At ") for message in point.warnings] == [False, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": None}, "Give either"),
        ({"weight": [0, 1]}, "Give either"),
        ({"grid": None, "weight": [0, 1]}, "has none"),
        ({"grid": {"rate": {"shape": [1, 2], "rate": [1, 2]}}}, "exactly one"),
        ({"grid": {"rate": [bc.Gamma(1, 1), bc.Gamma(2, 1)]}}, "exactly one"),
        ({"grid": {"rate": {"scale": [1, 2]}}}, "Unknown hyperparameter"),
        ({"grid": {"rate": {"rate": [1, 1]}}}, "two ends"),
        ({"grid": {"rate": {"rate": [1, np.inf]}}}, "finite"),
        ({"grid": {"rate": {"rate": [0, 1]}}}, "positive"),
        ({"of": bc.Reliability([1, 2])}, "one quantity"),
        ({"of": bc.Reliability(1), "requirement": 95}, "between 0 and 1"),
        ({"prob": 0.05}, "exceed 0.5"),
        ({"side": "both"}, "Unknown side"),
        ({"post": DATA}, "fit_bayes"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.tipping_point(**{"post": conjugate(), "of": "rate", "requirement": 0.3, "grid": PRIOR_RATE} | arguments)


def test_a_weight_above_one_is_refused():
    with pytest.raises(bc.InputError, match="between 0 and 1"):
        bc.tipping_point(conjugate(conjugate(data=EARLIER).as_prior()), "rate", 0.2, weight=[0, 2])


def test_the_plot_marks_the_tipping_point_in_its_own_figure_or_in_given_axes():
    data = bc.read(pd.DataFrame({"hours": [2, 3, 5, 9]}))
    point = bc.tipping_point(conjugate(data=data), bc.MeanLife(), 3, grid=PRIOR_RATE)
    assert_tidy("tipping_point", point.plot())
    figure = Figure()
    other, ax = figure.subfigures(1, 2)[0].subplots(2)
    assert bc.plots.tipping_point(point, ax=ax) is figure
    assert ax.containers[0].lines[0].get_xydata().tolist() == [[point.value, 3]]
    assert (ax.get_xscale(), ax.get_ylabel(), other.has_data()) == ("log", "mean_life (hours)", False)
