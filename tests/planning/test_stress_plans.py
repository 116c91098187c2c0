"""Stress plans, against closed forms, a brute-force grid with information of its own, and simulated tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import bayes_cens as bc

MODEL, GUESS = bc.Model("weibull", formula="load"), {"shape": 2, "scale": 40, "coef": -4.0}
TEST = {"units": 300, "duration": 1, "use": 0}


def extreme_value_information(z):
    """Of one unit's location and scale, when censored at the standardised log time z."""
    moments = [integrate.quad(lambda w, k=k: (1 + w) ** k * np.exp(w - np.exp(w)), -50, z)[0] for k in range(3)]
    return np.array([moments[:2], moments[1:]])


def at_load(load, coef=-4.0):
    chain = np.array([[1, load, 0], [0, 0, 1]])
    return chain.T @ extreme_value_information(-2 * (np.log(40) + coef * load)) @ chain * 4


def variance(information):
    slope = np.array([1, 0, np.log(-np.log(0.9))])
    return np.linalg.solve(information, slope) @ slope


def test_the_best_plan_matches_a_brute_force_grid():
    loads, counts = np.linspace(0.4, 0.9, 251), np.arange(1, 300)[:, None, None]
    grid = np.array([variance(counts * at_load(load) + (300 - counts) * at_load(1)) for load in loads])
    (i, j), found = np.unravel_index(grid.argmin(), grid.shape), bc.optimal_stress_plan(MODEL, GUESS, highest=1, **TEST)
    np.testing.assert_allclose(found.units, [[loads[i], j + 1], [1, 299 - j]], rtol=0.01)
    assert grid.min() * (1 - 1e-4) < found.value <= grid.min() * (1 + 1e-7)
    assert found.quantile == pytest.approx(40 * np.sqrt(-np.log(0.9)))


def test_a_compromise_matches_one_too_and_is_halfway_on_the_relations_scale():
    loads, counts, top = np.linspace(0.4, 0.9, 251), np.arange(1, 240)[:, None, None], at_load(1)
    grid = [variance(counts * at_load(x) + 60 * at_load((x + 1) / 2) + (240 - counts) * top) for x in loads]
    model, test = MODEL.replace(formula="log(volts)"), TEST | {"use": {"volts": 1}}
    found = bc.optimal_stress_plan(model, GUESS, highest=np.e, compromise=True, compare={2: 200, np.e: 100}, **test)
    assert found.value == pytest.approx(np.min(grid), rel=1e-4)
    assert found.units.volts[1] == pytest.approx(np.sqrt(found.units.volts[0] * np.e), rel=1e-4)
    assert found.units["count"][1] == 60
    assert found.references.value["yours"] == pytest.approx(variance(200 * at_load(np.log(2)) + 100 * top))
    assert found.references.efficiency["optimal"] > 1 > found.references.efficiency["even"]


def test_a_prior_averages_the_variance():
    found = bc.optimal_stress_plan(MODEL, GUESS | {"coef": bc.Uniform(-4.5, -3.5)}, highest=1, draws=200, **TEST)
    coefs = -4.5 + (np.arange(40) + 0.5) / 40
    right = np.mean([variance(sum(n * at_load(x, coef) for x, n in found.units.to_numpy())) for coef in coefs])
    assert found.value == pytest.approx(right, rel=0.01)


def test_an_exponential_step_test_matches_bai_kim_and_lees_variance():
    """Theirs (1989) is (1 + xi) ** 2 / A1 + xi ** 2 / A2, with the chances A of failing in the two steps."""
    times, rates = np.linspace(0, 1, 100_001)[1:-1], np.exp(4 * np.array([0.6, 1])) / 40
    first = -np.expm1(-rates[0] * times)
    grid = (2.5**2 / first + 1.5**2 / ((1 - first) * -np.expm1(-rates[1] * (1 - times)))) / 300
    model = bc.Model("exponential", formula="load")
    found = bc.optimal_stress_plan(model, {"rate": 1 / 40, "coef": -4}, steps=[0.6, 0.8, 1], compare=[0.3, 0.6], **TEST)
    assert found.stress.stresses == {"load": (0.6, 1)}  # a middle step never helps
    assert (found.stress.starts[1], found.value) == pytest.approx((times[grid.argmin()], grid.min()), rel=1e-3)
    assert found.references.value["yours"] > found.value


MODES = {"a.shape": 1.5, "a.scale": 60, "b.shape": 3, "b.scale": 40, "coef": -4.0}
DESIGNS = {
    "best": (MODEL, GUESS, {"highest": 1}),
    "steps": (MODEL, GUESS, {"steps": [0.75, 0.85, 1], "compromise": 0.1}),
    "two steps": (MODEL, GUESS, {"steps": [0.75, 1]}),
    "modes": (bc.Model(bc.Competing("weibull"), formula="load"), MODES, {"highest": 1}),
    "modes in steps": (bc.Model(bc.Competing("weibull"), formula="load"), MODES, {"steps": [0.75, 1]}),
    "cure": (bc.Model("cure(weibull)", formula="load"), GUESS | {"fraction": 0.8}, {"highest": 1.2}),
    "moving shape": (
        MODEL.replace(formula={"time": "load", "shape": "load"}),
        GUESS | {"coef[shape ~ load]": 0.2},
        {"highest": 1},
    ),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_the_information_is_that_of_simulated_tests(name):
    model, guess, options = DESIGNS[name]
    trial = (found := bc.optimal_stress_plan(model, guess, **options, **TEST))._trial
    layout, theta = trial.values.layout, trial.values.theta[0]
    # The planned test's own layout is centred on its units, and the plan's on its range.
    centre = np.average(layout.design.points, axis=0, weights=None if found.stress else found.units["count"])
    u = layout.predictor.at(theta, 0, centre)
    truth = dict(zip(layout.names, layout.natural(np.append(u, theta[len(u) :])), strict=True))
    other = bc.expected_information(
        model, truth, found.scheme, found.units, stress=found.stress, method="simulation", replications=1000, seed=1
    )
    ours = pd.Series(np.sqrt(np.diag(np.linalg.inv(trial.information[0]))), layout.names)
    coefs = [key for key in layout.names if key.startswith("coef")]
    np.testing.assert_allclose(ours[coefs], other.se[coefs], rtol=0.02)
    assert found.table.failures.sum() == pytest.approx(other.failures.item(), abs=4 * other.failures_error.item())


@pytest.mark.parametrize("name", ["best", "two steps"])
def test_the_variance_is_that_of_simulated_tests_of_300_units(name):
    found = bc.optimal_stress_plan(*DESIGNS[name][:2], **DESIGNS[name][2], **TEST)
    row = found.simulate(3000, seed=1).table.iloc[0]
    assert row.large_sample == pytest.approx(found.value)
    assert row.simulated == pytest.approx(found.value, rel=0.1)


def test_an_earlier_fit_gives_the_plan_of_its_values_at_use():
    units = pd.DataFrame({"load": [0.6, 1], "count": 40})
    fit = bc.fit_mle(MODEL, data := bc.simulate(MODEL, GUESS | {"scale": 1.6}, "TypeI(3)", units, seed=1))
    scale = fit.summary(interval="wald", of=bc.Parameter("scale", at={"load": 0})).estimate.item()
    stated = bc.optimal_stress_plan(MODEL, {**fit.estimates, "scale": scale}, highest=1, **TEST)
    assert bc.optimal_stress_plan(fit, highest=1, **TEST).value == pytest.approx(stated.value, rel=1e-6)
    post = bc.fit_bayes(MODEL, data, "importance", seed=1)
    assert bc.optimal_stress_plan(post, highest=1, draws=20, **TEST).value == pytest.approx(stated.value, rel=0.15)


def test_a_stress_that_harms_as_it_falls():
    rising = bc.optimal_stress_plan(MODEL, GUESS, highest=1, **TEST)
    falling = bc.optimal_stress_plan(MODEL, GUESS | {"coef": 4}, highest=-1, **TEST)
    np.testing.assert_allclose(falling.units * [-1, 1], rising.units, rtol=1e-3)


def test_plans_with_few_failures_warn_and_the_simulation_counts_those_with_too_few():
    model = bc.Model("exponential", formula="load")
    with pytest.warns(bc.FitWarning, match="failures are expected"):
        found = bc.optimal_stress_plan(model, {"rate": 1 / 40, "coef": -4}, highest=1, **TEST | {"units": 12})
    with pytest.warns(bc.FitWarning, match="cannot be fitted"):
        check = found.simulate(4000, seed=1)
    right = 1 - np.prod(1 - (1 - found.table.chance) ** found.table.units)  # a level without a failure
    assert check.no_fit == pytest.approx(right, abs=4 * np.sqrt(right * (1 - right) / 4000))


def test_no_acceleration_is_needed_if_units_fail_in_use():
    with pytest.warns(bc.FitWarning, match="Test all 300 units at the use level"):
        bc.optimal_stress_plan(bc.Model("exponential", formula="load"), {"rate": 3, "coef": -1}, highest=1, **TEST)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MODEL, {}, "Give highest="),
        (MODEL, {"highest": 0}, "beyond the use level"),
        (MODEL, {"highest": -1}, "no shorter than in use"),
        (MODEL, {"highest": {"volts": 1}}, "only key is 'load'"),
        (MODEL, {"highest": 1, "lowest": 2}, "lowest= must lie"),
        (MODEL, {"highest": 1, "levels": 1}, "at least 2 levels"),
        (MODEL, {"highest": 1, "units": 1}, "at least as many units"),
        (MODEL, {"highest": 1, "compare": {1: 5}}, "add to 300"),
        (MODEL, {"highest": 1, "duration": 1e-200}, "Allow a longer test"),
        (MODEL, {"steps": [1]}, "from 2 to 8"),
        (MODEL, {"steps": [0.5, 1], "compromise": True}, "at least 3 levels"),
        (MODEL, {"steps": [0.5, 1], "compare": [2]}, "before the duration"),
        (MODEL.replace(formula="load + heat"), {"highest": 1}, "varies one stress"),
        (MODEL.replace(fixed={"scale": 40}), {"highest": 1}, "cannot be fixed"),
        ("weibull", {"highest": 1}, "life-stress relation"),
    ],
)
def test_an_impossible_plan_says_what_is_possible(model, options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.optimal_stress_plan(model, GUESS, **TEST | options)
