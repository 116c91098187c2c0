"""Stress that changes, against the cumulative exposure model worked out by quadrature."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_cens as bc
from bayes_cens.likelihood.problem import Problem
from tests.regression import oracle
from tests.regression.oracle import Unit, ramped, stepped
from tests.support import INF, SCALED, frozen, mixed_sample, typical

POWER = "inverse_power(volts)"
STEPS, RAMP = bc.Steps(times=[0.4, 1.1], volts=[1, 2, 5]), bc.Ramp(times=[0, 1, 9], volts=[0, 3, 4])
AS_FUNCTIONS = {STEPS: stepped([0.4, 1.1], [1, 2, 5]), RAMP: ramped([0, 1, 9], [0, 3, 4])}
MODEL = bc.Model("weibull", formula=POWER)
TRUTH = {"shape": 1.5, "scale": 1.0, "coef": 1.2}


def loglik_at(model, data, values):
    problem = Problem.of(model, data)
    return problem.likelihood.value(problem.layout.pack(values)[None])[0]


def centre_of(model, data):
    """The stress at which the time parameters hold."""
    return np.exp(-Problem.of(model, data).layout.design.blocks[0].terms.centre[0])


def power_law(n, centre):
    return lambda volts: (volts / centre) ** -n


def every_kind_of_row(stress, n=14, **more):
    data = mixed_sample("weibull", n=n, entry=True)
    end = np.where((np.arange(n) % 3 == 0) & np.isfinite(data.upper), 1.5 * data.upper, INF)
    return data.replace(group=None, truncated_at=end, stress=stress, **more)


def with_causes(data):
    return data.replace(cause=np.where(np.isfinite(data.upper), np.resize(["a", "b", "a", "unknown"], len(data)), None))


@pytest.mark.parametrize(("family", "stress"), [*((family, STEPS) for family in SCALED), ("weibull", RAMP)], ids=str)
def test_the_likelihood_of_any_family_is_that_of_its_exposure(family, stress):
    model, data = bc.Model(family, formula=POWER), every_kind_of_row(stress)
    unit = Unit({"": (frozen(family, **typical(family)), power_law(0.7, centre_of(model, data)))}, AS_FUNCTIONS[stress])
    found = loglik_at(model, data, typical(family) | {"coef": 0.7})
    assert found == pytest.approx(oracle.loglik(data, lambda i: unit), abs=1e-7)


def test_a_cure_fraction_and_a_threshold_age_on_the_same_clock():
    model, data = bc.Model("cure(threshold(weibull))", formula=POWER), every_kind_of_row(STEPS)
    unit = Unit(
        {"": (stats.weibull_min(1.3, 0.004, 2), power_law(0.7, centre_of(model, data)))}, AS_FUNCTIONS[STEPS], 0.8
    )
    found = loglik_at(model, data, {"shape": 1.3, "scale": 2, "threshold": 0.004, "fraction": 0.8, "coef": 0.7})
    assert found == pytest.approx(oracle.loglik(data, lambda i: unit), abs=1e-7)


TWO_CLOCKS = bc.Model("competing(a=weibull, b=gamma)", formula={"a.time": POWER, "b.rate": POWER})
ON_TWO = {"a.shape": 0.8, "a.scale": 3, "b.shape": 2.5, "b.rate": 1.5}
ON_TWO |= {f"coef[a.time ~ {POWER}]": 0.4, f"coef[b.rate ~ {POWER}]": -1.1}


def unit_on_two_clocks(centre, profile):
    a, b = stats.weibull_min(0.8, scale=3), stats.gamma(2.5, scale=1 / 1.5)
    return Unit({"a": (a, power_law(0.4, centre)), "b": (b, power_law(1.1, centre))}, profile)


def test_each_mode_has_its_own_clock_also_within_an_interval_that_holds_a_step():
    data = with_causes(every_kind_of_row(STEPS, n=24))
    assert np.any((data.lower < 1.1) & (data.upper > 1.1) & np.isin(data.cause, ["a", "b"]))
    unit = unit_on_two_clocks(centre_of(TWO_CLOCKS, data), AS_FUNCTIONS[STEPS])
    for own in (data, data.replace(cause=None)):
        assert loglik_at(TWO_CLOCKS, own, ON_TWO) == pytest.approx(oracle.loglik(own, lambda i: unit), abs=1e-7)


@pytest.mark.parametrize("stress", [STEPS, RAMP], ids=str)
def test_derivatives_through_clocks_and_constant_terms(stress):
    formula = {"a.time": f"{POWER} + load", "b.rate": f"{POWER}:load + offset(load)", "a.shape": "load"}
    data = with_causes(every_kind_of_row(stress, n=24, covariates={"load": np.cos(np.arange(24)) / 3}))
    likelihood = Problem.of(TWO_CLOCKS.replace(formula=formula), data).likelihood
    theta, step = np.sin(np.arange(8.0))[None] / 3, 1e-5
    _, gradient, hessian = likelihood(theta)
    for i, move in enumerate(step * np.eye(8)):
        up, down = likelihood(theta + move), likelihood(theta - move)
        assert gradient[0, i] == pytest.approx((up[0] - down[0])[0] / (2 * step), rel=1e-6, abs=1e-6)
        np.testing.assert_allclose(hessian[0, i], (up[1] - down[1])[0] / (2 * step), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("n", [0.5, 3, 12, 60])
def test_a_ramp_from_zero_matches_its_closed_form(n):
    """Under the inverse power law, a Weibull life on such a ramp is Weibull, with its shape times n + 1."""
    ramp = bc.Ramp(times=[0, 2], volts=[0, 6])
    data = bc.LifeData.from_times([0.9, 0.95, 1.0, 1.02], [1, 1, 1, 0], stress=ramp)
    scale = ((n + 1) * (centre_of(MODEL, data) / 3) ** n) ** (1 / (n + 1))
    expected = oracle.weibull_terms(data, 0.5 * (n + 1), scale).sum()
    assert loglik_at(MODEL, data, {"shape": 0.5, "scale": 1, "coef": n}) == pytest.approx(expected, abs=1e-7)


def logged(kind, n):
    """Times from 0 to 2, and a stress at each."""
    times, noise = np.linspace(0, 2, n), np.random.default_rng(1).normal(0, 0.1, n)
    return times, {"smooth": 1 + times, "noisy": 1 + times + noise, "cycle": 2 + np.sin(40 * times)}[kind]


def exposure_on_a_ramp(times, volts, power, time):
    """The integral of volts ** power, which has a closed form along each slope."""
    cuts = np.append(times[times < time], time)
    at_cuts = np.interp(cuts, times, volts)
    return np.sum(np.diff(cuts) * np.diff(at_cuts ** (power + 1)) / np.diff(at_cuts) / (power + 1))


@pytest.mark.parametrize("power", [-3, 2, 60])
@pytest.mark.parametrize("kind", ["smooth", "noisy", "cycle"])
def test_a_logged_ramp_matches_its_closed_form(kind, power):
    (times, volts), time = logged(kind, 2000), np.random.default_rng(2).uniform(0, 2, 30)
    data = bc.LifeData.from_times(time, stress=bc.Ramp(times, volts=volts))
    volts = volts / centre_of(MODEL, data)
    exposure = np.array([exposure_on_a_ramp(times, volts, power, t) for t in time])
    expected = stats.weibull_min.logpdf(exposure, 0.1) + power * np.log(np.interp(time, times, volts))
    found = loglik_at(MODEL, data, {"shape": 0.1, "scale": 1, "coef": power})
    assert found == pytest.approx(expected.sum(), abs=1e-7)


def test_early_units_keep_their_digits_beside_vastly_larger_exposures():
    times, load, time = np.arange(1.0, 6), np.array([1.0, 0, 2, 3, 4, 5]), np.array([1.5, 5.2, 5.5])
    data = bc.LifeData.from_times(time, [0, 0, 1], stress=bc.Steps(times, load=load))
    spent = np.diff(np.minimum([0, *times, INF], time[:, None]))
    log_exposure = special.logsumexp(400 * (load - load.mean()), b=spent, axis=1)
    expected = -np.exp(log_exposure / 1000).sum() + np.log(1e-3) - 0.999 * log_exposure[2] + 400 * 2.5
    found = loglik_at(bc.Model("weibull", formula="load"), data, {"shape": 1e-3, "scale": 1, "coef": -400})
    assert found == pytest.approx(expected, abs=1e-9)


def test_a_ramp_may_end_at_a_stress_that_the_formula_refuses_if_no_unit_gets_there():
    times, volts, time = np.array([0, 999, 1000.0]), np.array([1, 2, 0.0]), np.array([300, 999.5])
    data = bc.LifeData.from_times(time, [1, 0], stress=bc.Ramp(times, volts=volts))
    volts = volts / centre_of(MODEL, data)
    exposure = sum(exposure_on_a_ramp(times, volts, 2, t) for t in time)
    expected = np.log(np.interp(300, times, volts) ** 2 / 500) - exposure / 500
    assert loglik_at(MODEL, data, {"shape": 1, "scale": 500, "coef": 2}) == pytest.approx(expected, abs=1e-8)


def test_many_steps_in_a_stack_of_tests_at_draws_and_in_a_distribution():
    times, volts = logged("noisy", 300)
    steps, units = bc.Steps(times[1:], volts=volts), pd.DataFrame({"load": [-1.0, 1.0], "count": 15})
    model = MODEL.replace(formula=f"{POWER} + load")
    truth = {"shape": 1.5, "scale": 1, f"coef[{POWER}]": 1.2, "coef[load]": 0.3}
    tests = bc.simulate(model, truth, "TypeI(1.8)", units, stress=steps, seed=1, replications=3)
    fits = [bc.fit_mle(model, data) for data in tests]
    np.testing.assert_allclose(bc.fit_many(model, tests).estimates, [fit.estimates for fit in fits], rtol=1e-5)

    def lives(theta, time, load):
        rates = np.exp(-theta[1] - theta[3] * load[:, None]) * (volts / stats.gmean(volts)) ** theta[2]
        exposure = np.sum(np.diff(np.minimum([*times, INF], time[:, None])) * rates, axis=1)
        life, now = stats.weibull_min(np.exp(theta[0])), rates[range(len(time)), np.searchsorted(times, time) - 1]
        return life.logsf(exposure), life.logpdf(exposure) + np.log(now)

    data, problem = tests[0], fits[0].problem
    draws, load = np.array([fit.theta for fit in fits]), data.covariates.load.to_numpy()
    expected = [data.count @ np.where(data.upper == INF, *lives(theta, data.lower, load)) for theta in draws]
    np.testing.assert_allclose(problem.likelihood.at_draws(draws), expected, rtol=1e-10)
    (estimand,) = bc.Reliability(1.3, at={"stress": steps, "load": 0.5}).estimands(problem.layout)
    expected = [np.exp(lives(theta, np.array([1.3]), np.array([0.5]))[0][0]) for theta in draws]
    np.testing.assert_allclose(estimand(draws), expected, rtol=1e-10)


@pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")
def test_a_threshold_is_sampled_under_many_steps_as_under_the_same_stress_in_few():
    many = bc.Steps(np.arange(1, 900) / 450, volts=np.repeat([1, 2, 3], 300))
    few = bc.Steps([2 / 3, 4 / 3], volts=[1, 2, 3])
    priors = {"scale": bc.LogNormal(0, 0.3), "threshold": bc.LogNormal(-1, 0.3), "coef": bc.Normal(1, 0.2)}
    model = bc.Model("threshold(weibull)", formula=POWER, fixed={"shape": 2}, priors=priors)
    data = bc.simulate(model, {"scale": 1, "threshold": 0.4, "coef": 1}, "TypeI(2)", 20, stress=few, seed=1)
    posteriors = (bc.fit_bayes(model, data.replace(stress=own), "importance", ess=500, seed=1) for own in (many, few))
    a, b = (post.summary() for post in posteriors)
    assert np.all(np.abs(a["mean"] - b["mean"]) < 4 * np.hypot(a.mcse, b.mcse))


def test_memory_does_not_grow_with_stages_times_units():
    times, volts = logged("smooth", 5000)
    covariates = {"serial": np.arange(400)}
    data = bc.LifeData.from_times(np.linspace(0.1, 2, 400), stress=bc.Ramp(times, volts=volts), covariates=covariates)
    tracemalloc.start()
    loglik_at(MODEL, data, TRUTH)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000 * 400


def test_models_that_name_different_covariates_are_nested_under_a_profile():
    small, large = MODEL, MODEL.replace(formula=f"{POWER} + load")
    truth = {"shape": 1.5, "scale": 1, f"coef[{POWER}]": 1.2, "coef[load]": 0.3}
    data = bc.simulate(large, truth, "TypeI(2)", pd.DataFrame({"load": [0.0, 1, 3], "count": 20}), stress=STEPS, seed=1)
    fits = [bc.fit_mle(model, data) for model in (small, large)]
    assert bc.likelihood_ratio_test(*fits).statistic == pytest.approx(2 * (fits[1].loglik - fits[0].loglik))


@pytest.mark.parametrize("family", ["weibull", "lognormal", "competing(weibull)"])
def test_one_step_profiles_give_the_constant_stress_fit(family):
    units = pd.DataFrame({"volts": [1.0, 2.0, 4.0], "count": 25})
    truth = {"a.shape": 1, "b.shape": 3, "scale": 1, "coef": 1}
    data = bc.simulate(bc.Model("competing(weibull)", formula=POWER), truth, "TypeI(1)", units, seed=1)
    profiles = {volts: bc.Steps(volts=[volts]) for volts in units.volts}
    as_steps = data.replace(group=data.covariates.volts, covariates=None, stress=profiles)
    constant = bc.fit_mle(bc.Model(family, formula=POWER), data)
    fit = bc.fit_mle(bc.Model(constant.model.family, constant.model.family.parameters, formula=POWER), as_steps)
    assert fit.loglik == pytest.approx(constant.loglik, abs=1e-9)
    np.testing.assert_allclose([fit.estimates, fit.se], [constant.estimates, constant.se], rtol=1e-5)


def test_a_step_as_a_factor_is_the_partially_accelerated_test():
    """An exponential's rates are then failures over time on test, before the step and after it."""
    time, failed = np.array([1, 3, 4, 5.5, 6, 6.2, 7, 8]), np.array([1, 1, 1, 1, 1, 1, 1, 0])
    for steps in (bc.Steps([4], mode=["use", "high"]), bc.Steps(failures=[3], mode=["use", "high"])):
        fit = bc.fit_mle(bc.Model("exponential", formula="mode"), bc.LifeData.from_times(time, failed, stress=steps))
        found = fit.summary(of=[bc.Parameter("rate", at={"mode": mode}) for mode in ("use", "high")]).estimate
        np.testing.assert_allclose(found, [3 / np.minimum(time, 4).sum(), 4 / np.maximum(time - 4, 0).sum()], 1e-7)


def test_each_group_counts_its_own_failures():
    time, group = np.array([1, 2, 5, 6, 3, 4, 4.5, 9.0]), list("AAAABBBB")
    at_failures = dict.fromkeys("AB", bc.Steps(failures=[2], volts=[1, 3]))
    at_times = {"A": bc.Steps([2], volts=[1, 3]), "B": bc.Steps([4], volts=[1, 3])}
    model = MODEL.replace(shared=["shape", "scale"])
    a, b = (bc.LifeData.from_times(time, group=group, stress=own) for own in (at_failures, at_times))
    assert (
        loglik_at(model, a, TRUTH)
        == loglik_at(model, b, TRUTH)
        != loglik_at(model, a.replace(stress=at_times["A"]), TRUTH)
    )


@pytest.mark.parametrize("seed", range(6))
def test_newton_and_em_find_the_maximum_in_any_time_unit(seed):
    rng = np.random.default_rng(seed)
    shape, n, unit = np.exp(rng.uniform(-0.5, 1.5)), rng.uniform(1, 6), 10.0 ** rng.integers(-5, 6)
    levels, times = np.array([2, 3, 4.5]), unit * np.array([0.5, 0.5 + 0.4 * 1.5**-n])
    time = oracle.step_test(rng, 60, [shape], unit * (levels[:, None] / 2) ** -n, times)[0]
    data = bc.LifeData.from_times(time, stress=bc.Steps(times, volts=levels))
    spent, stage = np.diff(np.minimum([0, *times, INF], time[:, None])), np.searchsorted(times, time)

    def minus_loglik(point):
        rates = np.exp(-point[1]) * (levels / 2) ** point[2]
        return -np.sum(stats.weibull_min.logpdf(spent @ rates, np.exp(point[0])) + np.log(rates[stage]))

    best = optimize.minimize(minus_loglik, [np.log(shape), np.log(unit), n], method="Nelder-Mead", tol=1e-9)
    for method in ("newton", "em"):
        assert bc.fit_mle(MODEL, data, method).loglik == pytest.approx(-best.fun, abs=1e-6)


@pytest.fixture(scope="module")
def on_two_clocks():
    data = bc.simulate(TWO_CLOCKS, ON_TWO, "TypeII(70)", 80, stress=STEPS, seed=2)
    problem = Problem.of(TWO_CLOCKS, data)
    return problem.layout, problem.layout.pack(ON_TWO), centre_of(TWO_CLOCKS, data)


def test_quantities_at_use_conditions_and_under_a_new_profile(on_two_clocks):
    layout, theta, centre = on_two_clocks
    new = bc.Steps([0.5, 2], volts=[3, 0.5, 2])
    profiles = [({"volts": 0.7}, stepped([], [0.7])), (new, stepped([0.5, 2], [3, 0.5, 2]))]
    for at, profile in [*profiles, ({"stress": RAMP}, AS_FUNCTIONS[RAMP])]:
        unit = unit_on_two_clocks(centre, profile)
        only_b = Unit({"b": unit.modes["b"]}, profile)
        expected = {
            bc.Reliability(1.3): unit.sf(1.3),
            bc.Hazard(1.3): unit.pdf(1.3) / unit.sf(1.3),
            bc.Quantile(0.1): unit.quantile(0.1),
            bc.Incidence(1.3, "a"): unit.chance(0, 1.3, "a"),
            bc.MeanLife(without="a"): oracle.integral(only_b.sf, 0, 200, only_b.cuts),
        }
        for quantity, value in expected.items():
            (estimand,) = type(quantity)(**vars(quantity) | {"at": at}).estimands(layout)
            assert estimand(theta) == pytest.approx(value, rel=2e-5), estimand.name


def test_survivors_are_predicted_under_the_stress_that_goes_on():
    """Past the last step, an exponential's further life has the last level's rate."""
    model = bc.Model("exponential", formula=POWER)
    data = bc.simulate(model, {"rate": 0.3, "coef": 1}, "TypeI(1.5)", 60, stress=STEPS, seed=3)
    post = bc.fit_bayes(model, data, "importance", seed=1)
    rate = post.draws(bc.Parameter("rate", at={"volts": 5})).iloc[:, 0]
    median = optimize.brentq(lambda t: post.weights @ np.exp(-rate * t) - 0.5, 0, 50)
    assert post.predict_remaining()["median"].item() == pytest.approx(median, rel=0.01)
    expected = data.censored * post.weights @ -np.expm1(-rate * 0.5)
    assert post.predict_failures(2)["mean"].item() == pytest.approx(expected, rel=0.01)


def test_an_earlier_constant_stress_test_informs_a_step_test():
    units = pd.DataFrame({"volts": [1.0, 4.0], "count": 15})
    first = bc.simulate(MODEL, TRUTH, "TypeII(25)", units, seed=1)
    second = bc.simulate(MODEL, TRUTH, "TypeII(25)", 30, stress=STEPS, seed=2)
    model = MODEL.replace(priors=bc.fit_bayes(MODEL, first, "importance", seed=1))
    post = bc.fit_bayes(model, second, "importance", seed=1)
    values = dict(zip(post.names, [1.4, 1.2, 0.9], strict=True))
    modes = {"": (stats.weibull_min(1.4, scale=1.2), power_law(0.9, 2.0))}
    expected = oracle.loglik(first, lambda i: Unit(modes, stepped([], [first.covariates.volts[i]])))
    expected += oracle.loglik(second, lambda i: Unit(modes, AS_FUNCTIONS[STEPS]))
    assert post.density.likelihood.value(post.problem.layout.pack(values)[None])[0] == pytest.approx(expected, abs=1e-7)


def test_an_earlier_step_test_informs_one_at_a_single_stress():
    first = bc.simulate(MODEL, TRUTH, "TypeII(40)", 50, stress=STEPS, seed=2)
    earlier = bc.fit_bayes(MODEL, first, "importance", seed=1)
    second = bc.read({"time": [0.3, 0.5, 0.8], "volts": [3, 3, 3]})
    post = bc.fit_bayes(MODEL.replace(priors=earlier), second, "importance", seed=1)
    unit = Unit({"": (stats.weibull_min(1.5), power_law(1.2, 10 ** (1 / 3)))}, stepped([], [3]))
    found = post.density.likelihood.value(post.problem.layout.pack(TRUTH)[None])[0] - loglik_at(MODEL, first, TRUTH)
    assert found == pytest.approx(oracle.loglik(second, lambda i: unit))
    as_text = post.draws(f"reliability(1, at='{STEPS}')").iloc[:, 0]
    np.testing.assert_array_equal(as_text, post.draws(bc.Reliability(1, at=STEPS)).iloc[:, 0])


def test_profiles_survive_saving_pickling_and_their_own_text(tmp_path):
    stress = {"A": STEPS, "B": RAMP, "C": bc.Steps(failures=[4], volts=[1, 4]), "D": {"volts": 2.5}}
    model = bc.Model("weibull", formula={"time": POWER, "shape": "group"})
    truth = TRUTH | {"coef": 0.1, f"coef[{POWER}]": 1.2}
    data = bc.simulate(model, truth, "TypeII(70)", dict.fromkeys("ABCD", 20), stress=stress, seed=1)
    fit = bc.fit_mle(model, data)
    for copy in (bc.load(fit.save(tmp_path / "fit.json")), pickle.loads(pickle.dumps(fit))):
        assert copy.data.stress == fit.data.stress
        assert copy.model == fit.model
        assert bc.fit_mle(copy.model, copy.data).loglik == fit.loglik == copy.loglik
    assert bc.read(data, stress=repr(RAMP)).stress == RAMP


TIMES = {"time": [0.2, 0.3, 0.5, 0.6, 0.9]}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bc.Steps(times=[350, 250], volts=[2, 3, 4]), "must increase from 0, but the value 250 follows 350"),
        (lambda: bc.Steps(failures=[5, 5], volts=[2, 3, 4]), "must increase from 0, but the value 5 follows 5"),
        (lambda: bc.Steps(times=[-1], volts=[2, 3]), "must increase from 0, but the value -1 follows 0"),
        (lambda: bc.Steps(times=[250, 350, 400], volts=[2, 3, 4]), "It needs 2 values, and has 3"),
        (lambda: bc.Steps(times=[1], volts=[2, 3], temp=[1]), "2 for volts, 1 for temp"),
        (lambda: bc.Steps(times=[1], volts=[2, np.nan]), "values of volts"),
        (lambda: bc.Steps(times=[1], failures=[1], volts=[2, 3]), "not both"),
        (lambda: bc.Steps([1], [2, 3]), "under its name"),
        (lambda: bc.weibayes(bc.read(TIMES, stress=STEPS), 2), "constant stress"),
        (lambda: bc.fit_mle(MODEL, bc.read(TIMES)), "give stress="),
        (lambda: bc.Ramp(times=[1, 2], volts=[0, 1]), "the first is 0"),
        (lambda: bc.Ramp(times=[0, 3, 2], volts=[0, 1, 2]), "must increase from 0, but the value 2 follows 3"),
        (lambda: bc.read(TIMES, stress={"A": STEPS}), "there are no groups"),
        (lambda: bc.read(TIMES | {"group": list("AABBB")}, stress={"A": STEPS}), "no profile for the group 'B'"),
        (lambda: bc.read(TIMES, stress=[2, 3]), "takes a profile"),
        (lambda: bc.fit_mle(MODEL, bc.read(TIMES, stress=bc.Steps([1], volts=[1, 2]))), r"\(volts\) varies only in"),
        (
            lambda: bc.fit_mle(MODEL, bc.read(TIMES, stress=bc.Steps([0.4], volts=[0, 2]))),
            r"\(volts\) is missing or not",
        ),
        (lambda: bc.fit_mle(MODEL, bc.read(TIMES, stress=bc.Steps([0.4], Volts=[1, 2]))), "Did you mean 'Volts'"),
        (lambda: bc.fit_mle(MODEL.replace(formula={"shape": "volts"}), bc.read(TIMES, stress=STEPS)), "only rescale"),
        (
            lambda: bc.simulate("weibull", typical("weibull"), "TypeI(1)", 9, stress=STEPS),
            "volts, but the model's formula does not use that",
        ),
    ],
)
def test_bad_profiles_are_named(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()


def test_one_ramp_from_zero_cannot_tell_the_shape_from_the_power():
    tests = bc.simulate(MODEL, TRUTH, "TypeI(9)", 40, stress=bc.Ramp([0, 9], volts=[0, 9]), seed=1, replications=30)
    assert "maximum" not in set(bc.fit_many(MODEL, tests).status)
    data = tests[0]
    with pytest.raises(bc.NoMaximumError, match=r"ridge.*shape.*coef\[inverse_power"):
        bc.fit_mle(MODEL, data)


def test_a_ramp_that_ends_before_the_test_does_is_doubted():
    with pytest.warns(bc.DataWarning, match="ends at time 0.7, but units were at risk until 0.9"):
        Problem.of(MODEL, bc.read(TIMES, stress=bc.Ramp([0, 0.7], volts=[1, 2]))).warned()
    assert not Problem.of(MODEL, bc.read(TIMES, stress=bc.Ramp([0, 0.7, 0.8], volts=[1, 2, 2]))).doubts
