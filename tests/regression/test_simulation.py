"""The simulator against slow ones that follow each unit, and the calibration of each kind of posterior."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayes_cens as bc
from bayes_cens.likelihood.effects.marginal import likelihood_of
from bayes_cens.simulation.simulator import planned_test
from benchmarks import accelerated, composed
from tests.regression import oracle
from tests.regression.oracle import assert_same_law
from tests.support import example_schemes

N_TESTS, POWER = 1500, "inverse_power(volts)"
MODES = bc.Model("competing(a=weibull, b=weibull)", formula={"scale": POWER})
ON_TWO = {"a.shape": 0.8, "b.shape": 3, "a.scale": 2, "b.scale": 1}
ON_TWO |= {f"coef[a.scale ~ {POWER}]": 2, f"coef[b.scale ~ {POWER}]": 0.5}
SCALES = [[8, 2**0.5], [2, 1], [0.5, 2**-0.5]]  # at 1, 2 and 4 volts
REMOVALS = [3, 0, 0, 2, 0, 0, 0, 1, 0, 4]
ONE_MODE, TRUTH = bc.Model("weibull", formula=POWER), {"shape": 1.5, "scale": 1, "coef": 1.3}


def by_test(tests):
    frame = tests.to_frame()
    return frame[np.isfinite(frame.upper)].groupby("test")


@pytest.mark.parametrize("when", [{"times": [0.6, 0.9]}, {"failures": [3, 6]}], ids=str)
def test_steps_with_two_modes_and_removals(when):
    steps, rng = bc.Steps(volts=[1, 2, 4], **when), np.random.default_rng(1)
    tests = by_test(
        bc.simulate(MODES, ON_TWO, bc.ProgressiveTypeII(REMOVALS), replications=N_TESTS, seed=1, stress=steps)
    )
    ours = [tests.lower.nth(k) for k in (0, 3, 6, 9)] + [tests.cause.agg(lambda own: np.sum(own == "b"))]
    slow = [oracle.step_test(rng, 20, [0.8, 3], SCALES, removals=REMOVALS, **when) for _ in range(N_TESTS)]
    assert_same_law(np.transpose(ours), [[*time[[0, 3, 6, 9]], mode.sum()] for time, mode in slow])


def test_a_ramp_matches_many_small_steps():
    ramp, rng = bc.Ramp([0, 4], volts=[1, 9]), np.random.default_rng(2)
    edges = np.linspace(0, 4, 4001)
    centre = np.exp(np.log(1 + 8 * (np.arange(5) + 0.5) / 5).mean())
    exposure = np.append(0, np.cumsum(((1 + (edges[1:] + edges[:-1])) / centre) ** 1.3 * np.diff(edges)))
    slow = np.interp(rng.weibull(1.5, 4000), exposure, edges)
    ours = bc.simulate(ONE_MODE, TRUTH, "TypeII(4000)", 4000, stress=ramp, seed=2).lower
    assert_same_law(np.minimum(ours, 4)[:, None], slow[:, None])


def test_covariates_on_a_shape_and_a_fraction():
    model, rng = bc.Model("cure(weibull)", formula={"shape": "x", "fraction": "x"}), np.random.default_rng(3)
    truth = {"shape": 2, "scale": 1, "fraction": 0.6, "coef[shape ~ x]": 0.7, "coef[fraction ~ x]": -1}
    table = bc.simulate(model, truth, "TypeI(3)", pd.DataFrame({"x": [-1, 1], "count": 3000}), seed=3).to_frame()
    for x, own in table.groupby("x"):
        lives = [
            rng.weibull(2 * np.exp(0.7 * x)) if rng.random() < special.expit(special.logit(0.6) - x) else 3
            for _ in range(3000)
        ]
        assert_same_law(np.repeat(own.lower, own["count"]).to_numpy()[:, None], np.minimum(lives, 3)[:, None])


def test_each_test_draws_nested_and_crossed_batches_of_its_own():
    units = pd.DataFrame({"lot": [0, 0, 1, 1], "batch": [0, 1, 0, 1], "oven": [0, 1, 1, 0], "count": 3})
    model = bc.Model("weibull", formula={"time": "(1 | lot / batch)", "shape": "(1 | oven)"})
    truth = {"shape": 3, "scale": 1, "effect_sd[lot]": 0.8, "effect_sd[lot:batch]": 0.4, "effect_sd[shape ~ oven]": 0.6}
    frame = bc.simulate(model, truth, "TypeII(12)", units, replications=N_TESTS, seed=4).to_frame()
    ours = np.log(frame.sort_values(["test", "lot", "batch"]).lower.to_numpy()).reshape(N_TESTS, 4, 3)
    rng, slow = np.random.default_rng(4), []
    for _ in range(N_TESTS):
        lot, oven = rng.normal(0, 0.8, 2), rng.normal(0, 0.6, 2)
        rows = zip(units.lot, units.oven, rng.normal(0, 0.4, 4), strict=True)
        slow.append([lot[i] + own + np.log(rng.weibull(3 * np.exp(oven[k]), 3)) for i, k, own in rows])

    def statistics(y):
        means, log_sds = np.mean(y, axis=2).T, np.log(np.std(y, axis=2)).T
        return np.transpose([means[0], means[0] - means[1], means[0] - means[2], log_sds[0], log_sds[0] - log_sds[3]])

    assert_same_law(statistics(ours), statistics(slow))


WAYS = {
    "steps": (MODES, ON_TWO, 24, bc.Steps([0.35, 0.8], volts=[1, 2, 4])),
    "steps at failures": (MODES, ON_TWO, 24, bc.Steps(failures=[2, 4], volts=[1, 2, 4])),
    "by group": (
        ONE_MODE.replace(shared=["shape", "scale"]),
        TRUTH,
        {"A": 8, "B": 8, "C": 8},
        {"A": bc.Steps([0.5], volts=[1, 4]), **dict.fromkeys("BC", bc.Steps(failures=[1], volts=[1, 3]))},
    ),
    "ramp": (ONE_MODE, TRUTH, 24, bc.Ramp([0, 30], volts=[1, 40])),
    "truncated": (
        "weibull",
        {"shape": 1.5, "scale": 1},
        pd.DataFrame({"entry": [0, 0.2, 0.5], "truncated_at": [1, 3, np.inf], "count": 8}),
        None,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("scheme", example_schemes(24), ids=lambda scheme: type(scheme).__name__)
def test_under_every_scheme_the_score_has_mean_zero(way, scheme):
    """It would not if the simulator and the likelihood disagreed about any step."""
    model, truth, units, stress = WAYS[way]
    if isinstance(scheme, bc.GeneralProgressive | bc.RandomCensoring) and way in ("steps at failures", "by group"):
        with pytest.raises(bc.InputError, match="need each failure to be seen"):
            bc.simulate(model, truth, scheme, units, stress=stress, seed=1)
        return
    simulator, theta = planned_test(model, truth, scheme, units, stress=stress)
    n_tests = 100 if isinstance(scheme, bc.Inspections) else 300
    rows = simulator(theta, n_tests, np.random.default_rng(5))
    scores = likelihood_of(simulator.layout, rows)(np.tile(theta, (n_tests, 1)))[1]
    assert np.all(np.abs(scores.mean(axis=0)) < 4.2 * scores.std(axis=0) / np.sqrt(n_tests))
    data = bc.simulate(model, truth, scheme, units, stress=stress, seed=1)
    assert (data.units, data.scheme) == (24, None if way == "truncated" else scheme)


def test_many_fits_and_a_replay_find_the_steps_that_one_fit_does():
    steps = bc.Steps(failures=[8, 16], volts=[1, 2, 4])
    tests = bc.simulate(ONE_MODE, TRUTH, "TypeII(50)", 60, replications=300, stress=steps, seed=6)
    many, fit = bc.fit_many(ONE_MODE, tests), bc.fit_mle(ONE_MODE, tests[7])
    assert many.loglik[7] == pytest.approx(fit.loglik)
    again = bc.simulate(ONE_MODE, fit.estimates, "TypeII(50)", 60, replications=300, stress=steps, seed=7)
    assert_same_law(fit.bootstrap(300, seed=1).estimates, bc.fit_many(ONE_MODE, again).estimates)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "steps at failures",
        "covariate on the shape",
        "truncation",
        "proportional hazards",
        "proportional odds",
        "one mode's hazard",
    ],
)
def test_calibration(name):
    """`make accelerated` runs every design, at length."""
    found = [accelerated.ranks(name, "importance", seed, ess=200) for seed in range(200)]
    assert composed.uniformity(found).min() > composed.LEAST_P
