"""A lone test has short cuts in its sample summary, its predictor and its sums over rows. A stack of tests has none."""

import numpy as np
import pandas as pd
import pytest

import bayes_cens as bc
from bayes_cens.classical.search.maximise import maximise_likelihood
from bayes_cens.classical.search.starts import SampleSummary
from bayes_cens.likelihood.likelihood import Likelihood
from bayes_cens.likelihood.problem import Problem
from bayes_cens.model.regression.terms import first_dependent

MODELS = [
    bc.Model("weibull", "shape"),
    bc.Model("genexp", formula="load + offset(known)"),
    bc.Model("lognormal", ["mu", "sigma"], formula={"time": "load", "sigma": "known"}),
    bc.Model("weibull", fixed={"shape[A]": 2}),
]


def problem_of(model, seed):
    rng = np.random.default_rng(seed)
    time, kind = rng.weibull(1.5, 24), rng.integers(4, size=24)
    lower, upper = np.where(kind == 0, 0, time), np.choose(kind, [time, time, 1.5 * time, np.inf])
    covariates = pd.DataFrame(rng.normal(size=(24, 2)) / 3, columns=["load", "known"])
    return Problem.of(model, bc.LifeData(lower, upper, 1 + kind, ["A", "B"] * 12, covariates=covariates))


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_a_lone_test_agrees_with_itself_in_a_stack(model, seed):
    problem = problem_of(model, seed)
    layout, rows = problem.layout, problem.rows
    theta = np.random.default_rng(seed).normal(size=(1, layout.size)) / 3
    in_stack = Likelihood.of(layout, rows.repeat(2))(np.tile(theta, (2, 1)))
    for lone, both in zip(problem.likelihood(theta), in_stack, strict=True):
        np.testing.assert_allclose(lone[0], both[1], rtol=1e-10, atol=1e-11)
    lone, both = maximise_likelihood(layout, rows).optima, maximise_likelihood(layout, rows.repeat(2)).optima
    assert lone.status[0] == both.status[1]
    np.testing.assert_allclose(lone.theta[0], both.theta[1], atol=1e-7)


@pytest.mark.parametrize("failed_at", [[], [0.0], [0.0, 2.0, 5.0]])
def test_a_lone_sample_summary(failed_at):
    data = bc.LifeData.from_times([*failed_at, 7], [1] * len(failed_at) + [0])
    rows = Problem.of("exponential", data).rows
    lone, both = (vars(SampleSummary.of(records, 1)) for records in (rows, rows.repeat(2)))
    for name in lone:
        np.testing.assert_allclose(np.array(lone[name], float)[..., 0, :], np.array(both[name], float)[..., 1, :])
    assert lone["log_time"] == pytest.approx(np.log(10) / 2 if len(failed_at) > 1 else np.log(7))


@pytest.mark.parametrize(("noise", "found"), [(1, None), (1e-7, None), (1e-11, 2), (0, 2)])
def test_terms_that_are_nearly_dependent(noise, found):
    columns = np.random.default_rng(1).normal(size=(30, 3))
    columns[:, 2] = columns[:, 0] - columns[:, 1] + noise * columns[:, 2]
    assert first_dependent(columns / np.linalg.norm(columns, axis=0)) == found
