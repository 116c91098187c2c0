"""The predictor's gather, its general form and its chain rule are one map, whatever the coefficients act on."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.likelihood.likelihood import Likelihood
from bayes_cens.likelihood.problem import Problem
from tests.support import mixed_sample

LOADINGS = np.array([[0.7, 0.0], [-0.4, 1.0]])  # the first covariate moves the shape too


@pytest.fixture(params=[{}, {"shared": "shape"}, {"fixed": {"scale[B]": 2.0}}], ids=str)
def problem(request):
    data = mixed_sample("weibull").replace(covariates={"load": np.cos(np.arange(60)), "heat": np.arange(60) % 3})
    problem = Problem.of(bc.Model("weibull", formula="load + heat", **request.param), data)
    layout = copy.copy(problem.layout)
    layout.predictor = replace(layout.predictor, loadings=LOADINGS)
    return replace(problem, layout=layout)


def by_hand(problem, theta):
    named, rows = {"scale[B]": np.log(2.0)} | dict(zip(problem.layout.names, theta, strict=True)), problem.rows
    own = [[named.get(f"{name}[{'AB'[k]}]", named.get(name)) for k in rows.group] for name in ("shape", "scale")]
    return np.array(own) + (LOADINGS * theta[-2:]) @ rows.x.T


def scipy_value(problem, theta):
    (shape, scale), rows = np.exp(by_hand(problem, theta)), problem.rows
    life = stats.weibull_min(shape, scale=scale)
    return (
        np.log(np.where(rows.exact, life.pdf(rows.typical_times), life.sf(rows.lower) - life.sf(rows.upper)))
        @ rows.count
    )


def test_every_form_gives_the_same_parameters(problem):
    predictor, rows = problem.layout.predictor, problem.rows
    theta = np.random.default_rng(0).normal(0, 0.3, problem.layout.size)
    general = predictor.offset[rows.group] + predictor.jacobian(rows.group, rows.x) @ theta
    for found in (predictor.at(theta, rows.group, rows.x), problem.layout.parameters_of(rows, theta[None]), general.T):
        np.testing.assert_allclose(found, by_hand(problem, theta), atol=1e-14)


@pytest.mark.parametrize("n_tests", [1, 3])
def test_the_derivatives_are_those_of_scipys_likelihood(problem, n_tests):
    size, h = problem.layout.size, 1e-4
    thetas = np.random.default_rng(1).normal(0.2, 0.2, (n_tests, size))
    found = Likelihood.of(problem.layout, problem.rows.repeat(n_tests))(thetas)
    for theta, value, gradient, hessian in zip(thetas, *found, strict=True):

        def slope(at):
            return np.array(
                [scipy_value(problem, at + move) - scipy_value(problem, at - move) for move in h * np.eye(size)]
            ) / (2 * h)

        assert value == pytest.approx(scipy_value(problem, theta), rel=1e-12)
        np.testing.assert_allclose(gradient, slope(theta), rtol=1e-5, atol=1e-5)
        curvature = [(slope(theta + move) - slope(theta - move)) / (2 * h) for move in h * np.eye(size)]
        np.testing.assert_allclose(hessian, curvature, rtol=1e-5, atol=1e-4)
