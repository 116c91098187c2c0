"""The likelihood's loops of machine code, against its NumPy kernels row by row."""

import pickle

import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.likelihood import by_draw, likelihood, totals
from bayes_cens.likelihood.likelihood import Likelihood
from bayes_cens.likelihood.problem import Problem
from tests.bayes.test_densities import every_kind_of_row

MODELS = [
    bc.Model("weibull"),
    bc.Model("genexp", ["rate"], fixed={"shape[B]": 1.2}),
    bc.Model("lognormal", ["sigma"], formula="load + heat"),
    bc.Model("weibull", ["shape"], formula={"time": "load + offset(heat / 5)", "shape": "heat"}),
    bc.Model("cure(loglogistic)", formula={"fraction": "load"}),
    bc.Model("competing(a=weibull, b=weibull)", ["a.shape", "b.shape"], formula="load"),  # one term moves two
]


def setting(model, n_tests, n_draws):
    problem = Problem.of(model, every_kind_of_row("weibull"))
    rows = problem.rows.repeat(n_tests)
    rows = rows.take(np.random.default_rng(1).permutation(len(rows))[: len(rows) * 3 // 4])  # so that the tests differ
    return problem.layout, rows, np.random.default_rng(2).normal(0, 0.2, (n_tests, n_draws, problem.layout.size))


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.describe())
@pytest.mark.parametrize("n_tests", [1, 3])
def test_sums_at_many_draws(model, n_tests, monkeypatch):
    monkeypatch.setattr(by_draw, "_THREAD_CHUNK", 1)
    monkeypatch.setattr(by_draw, "_LEAST_THREAD_CHUNK", 2)
    monkeypatch.setattr(likelihood, "_MOST_BY_DRAW", 100)
    layout, rows, theta = setting(model, n_tests, 37)
    own = Likelihood.of(layout, rows)
    expected = np.array([own.value(theta[:, k]) for k in range(37)]).T
    np.testing.assert_allclose(own.at_draws(theta), expected, rtol=1e-10)
    if n_tests == 1:
        np.testing.assert_allclose(own.at_draws(theta[0]), expected[0], rtol=1e-10)


@pytest.mark.parametrize("location", [50, 1000])
def test_an_exponential_whose_factors_would_overflow(location):
    gumbel = bc.Family("gumbel", ["location"], log_sf=lambda t, location: -np.exp(t - location))
    times, drawn = location + np.linspace(-3, 1, 20), location + np.linspace(-1, 1, 64)[:, None]
    own = Problem.of(gumbel, bc.LifeData.from_times(times)).likelihood
    expected = stats.gumbel_l(drawn).logpdf(times).sum(axis=1)
    np.testing.assert_allclose(own.at_draws(np.log(drawn)), expected, rtol=1e-10)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.describe())
def test_derivatives_of_many_rows(model, monkeypatch):
    layout, rows, theta = setting(model, 2, 1)
    expected = Likelihood.of(layout, rows)(theta[:, 0])
    monkeypatch.setattr(likelihood, "_MANY_ROWS", 1)
    monkeypatch.setattr(totals, "_THREAD_CHUNK", 4)
    own = Likelihood.of(layout, rows)
    assert own._in_machine_code()
    for found, wanted in zip((own.value(theta[:, 0]), *own(theta[:, 0])), (expected[0], *expected), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.describe())
def test_compiled_tests_are_selected_and_repeated(model, monkeypatch):
    layout, rows, theta = setting(model, 3, 2)
    keep, points = np.array([True, False, True]), theta[[0, 2]].swapaxes(0, 1).reshape(4, -1)
    expected = Likelihood.of(layout, rows.tests(keep).repeat(2))(points)
    monkeypatch.setattr(likelihood, "_MANY_ROWS", 1)
    for found, wanted in zip(Likelihood.of(layout, rows).select(keep).repeat(2, 2)(points), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-8, atol=1e-8)


def test_many_rows_follow_a_move_of_either_parameter_alone():
    times = np.random.default_rng(1).weibull(2, 30_000)
    own = Problem.of("weibull", bc.LifeData.from_times(times)).likelihood
    assert own._in_machine_code()
    for shape, scale in [(2, 1), (2, 1), (2, 3), (1.5, 3), (2, 1)]:
        expected = stats.weibull_min(shape, scale=scale).logpdf(times).sum()
        assert own.value(np.log([[shape, scale]])).item() == pytest.approx(expected, rel=1e-10)


def test_terms_that_repeat_one_another_are_refused_among_many_rows():
    a, b, noise = np.random.default_rng(1).normal(size=(3, 10_000))
    data = bc.LifeData.from_times(np.exp(noise), covariates={"a": a, "b": b, "c": a - 2 * b, "d": a + 1e-5 * noise})
    with pytest.raises(bc.DataError, match="c is a linear combination of the terms before"):
        Problem.of(bc.Model("weibull", formula="a + b + c"), data)
    assert Problem.of(bc.Model("weibull", formula="a + b + d"), data).layout.size == 5


def test_results_that_have_run_machine_code_can_be_pickled():
    data = bc.simulate("weibull", {"shape": 1.5, "scale": 3}, "TypeI(4)", 40_000, seed=1)
    fit, post = bc.fit_mle("weibull", data), bc.fit_bayes("weibull", data, "importance", ess=200, seed=1)
    se, estimates = fit.se, post.estimate()
    assert pickle.loads(pickle.dumps(fit)).se.equals(se)
    assert pickle.loads(pickle.dumps(post)).estimate().equals(estimates)


def test_a_large_fit_is_the_same_on_any_number_of_threads(monkeypatch):
    data, found = bc.simulate("weibull", {"shape": 1.5, "scale": 3}, "TypeI(4)", 150_000, seed=1), []
    for threads in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        fit = bc.fit_mle("weibull", data)
        found.append([*fit.theta, *fit.problem.likelihood.at_draws(np.tile(fit.theta, (40, 1)))])
    assert found[0] == found[1]
    shape, scale = fit.estimates  # the two likelihood equations, written out
    power, log_time, failed = data.count * data.lower**shape, np.log(data.lower), data.count * (data.upper < np.inf)
    assert power.sum() / failed.sum() == pytest.approx(scale**shape, rel=1e-8)
    assert power @ log_time / power.sum() - failed @ log_time / failed.sum() == pytest.approx(1 / shape, rel=1e-8)
