"""Posteriors with a threshold, against quadrature. A failed check of a sampler raises an error here."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.bayes.geometry.reparametrisation import Reparametrisation
from bayes_cens.bayes.geometry.upper_bounds import moving_upper_bounds
from bayes_cens.bayes.log_posterior import LogPosterior
from bayes_cens.likelihood.problem import Problem

STARTS, LEVELS = np.array([0, 100, 150]), np.array([-1.0, 0, 1])  # the levels' mean is 0, so it is the baseline
STEPS = bc.Steps(times=STARTS[1:], s=LEVELS)
SHARES = np.array([0.025, 0.5, 0.975])


def midpoints(lower, upper, n):
    return lower + (np.arange(n) + 0.5) * (upper - lower) / n


def assert_matches(post, name, values, mass):
    """The exact chance below each of three posterior quantiles, to within four Monte Carlo errors."""
    row = post.summary(name).iloc[0]
    order = np.argsort(values, axis=None)
    distinct, first = np.unique(values.ravel()[order], return_index=True)
    cells = np.add.reduceat(mass.ravel()[order], first) / mass.sum()
    below = np.interp(row[["eti_lower", "median", "eti_upper"]].to_numpy(float), distinct, np.cumsum(cells) - cells / 2)
    ess = post.diagnostics.value["effective draws"]
    assert ess > 1500
    assert np.all(np.abs(below - SHARES) < 4 * np.sqrt(SHARES * (1 - SHARES) / ess))


def sampled(model, data, method):
    """NUTS may not fall back on smaller steps."""
    return bc.fit_bayes(model, data, method, seed=1, **({"target_accept": 0.9} if method == "nuts" else {}))


@pytest.mark.parametrize("method", ["nuts", "importance"])
@pytest.mark.parametrize("stress", ["steps", "constant"])
def test_an_exponential_whose_threshold_a_formula_moves(stress, method):
    life = 50 + 100 * np.random.default_rng(1).standard_exponential(45)
    coef = midpoints(-1.6, 0.6, 1500)[:, None]
    if stress == "steps":
        knots = np.append(STARTS, 1e4)
        t = np.interp(life, np.append(0, np.cumsum(np.diff(knots) * np.exp(0.5 * LEVELS))), knots)
        data, spent = bc.LifeData.from_times(t, stress=STEPS), np.clip(t[:, None] - STARTS, 0, np.diff(knots))
        ages, s = np.exp(-coef * LEVELS) @ spent.T, LEVELS[np.searchsorted(STARTS, t) - 1]
    else:
        t = life * np.exp(-0.5 * (s := np.tile(LEVELS, 15)))
        data, ages = bc.LifeData.from_times(t, covariates=pd.DataFrame({"s": s})), t * np.exp(-coef * s)
    priors = {"rate": bc.Gamma(2, 200), "threshold": bc.Uniform(10, 300), "coef": bc.Normal(-0.5, 0.25)}
    post = sampled(bc.Model("threshold(exponential)", formula="s", priors=priors), data, method)
    # The rate is integrated out exactly, and the threshold's grid ends at the first failure's age.
    room = np.maximum(ages.min(axis=1, keepdims=True) - 10, 0)
    threshold = 10 + room * midpoints(0, 1, 1500)
    log_mass = -(2 + 45) * np.log(200 + ages.sum(axis=1, keepdims=True) - 45 * threshold) - coef * s.sum()
    mass = np.exp(log_mass - log_mass.max()) * room * stats.norm.pdf(coef, -0.5, 0.25)
    assert_matches(post, "threshold", threshold, mass)
    assert_matches(post, "coef[s]", coef + 0 * threshold, mass)


@pytest.mark.parametrize(
    ("family", "shape", "timed", "frozen"),
    [
        ("weibull", "shape", "scale", lambda shape, scale: stats.weibull_min(shape, scale=scale)),
        ("lognormal", "sigma", "mu", lambda sigma, scale: stats.lognorm(sigma, scale=scale)),
        pytest.param(
            "gamma", "shape", "rate", lambda shape, scale: stats.gamma(shape, scale=scale), marks=pytest.mark.slow
        ),
    ],
)
def test_the_ridge_of_threshold_shape_and_scale(family, shape, timed, frozen):
    t = 200 + 100 * np.random.default_rng(2).weibull(3, 20)
    centre = {"weibull": 1.3, "lognormal": -1.3, "gamma": 2.5}[family]
    of_time = {"scale": bc.LogNormal(4, 1.5), "mu": bc.Normal(4, 1.5), "rate": bc.LogNormal(-4, 1.5)}[timed]
    model = bc.Model(f"threshold({family})", priors={shape: bc.LogNormal(centre, 0.7), timed: of_time})
    post = sampled(model, bc.LifeData.from_times(t), "nuts")
    threshold, log_shape, log_scale = np.meshgrid(
        midpoints(0, t.min(), 120), midpoints(centre - 2.5, centre + 2.5, 70), midpoints(-0.5, 6.5, 500), indexing="ij"
    )
    life = frozen(np.exp(log_shape), np.exp(log_scale))
    log_mass = sum(life.logpdf(time - threshold) for time in t)
    log_mass += stats.norm.logpdf(log_shape, centre, 0.7) + stats.norm.logpdf(log_scale, 4, 1.5)
    mass = np.exp(log_mass - log_mass.max())
    assert_matches(post, "threshold", threshold, mass)
    assert_matches(post, shape, np.exp(log_shape), mass)


def under_steps(family, **priors):
    params = {"shape": 2.5, "scale": 100, "threshold": 50, "coef": -0.5}
    data = bc.simulate(bc.Model("threshold(weibull)", formula="s"), params, "TypeI(200)", 60, stress=STEPS, seed=1)
    return LogPosterior.of(Problem.of(bc.Model(f"threshold({family})", formula="s", priors=priors), data))


def test_the_barrier_has_exact_derivatives():
    posterior = under_steps("weibull")
    (upper_bound,), centre = (
        moving_upper_bounds(posterior.layout, posterior.rows),
        Reparametrisation.of(posterior).maxima[0].centre,
    )
    _, gradient, hessian = upper_bound.barrier(centre[None])
    above, below = (upper_bound.barrier(centre + step * np.eye(4)) for step in (1e-6, -1e-6))
    np.testing.assert_allclose((above[0] - below[0]) / 2e-6, gradient[0], rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose((above[1] - below[1]) / 2e-6, hessian[0], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("family", ["exponential", "weibull", "lognormal", "gamma"])
def test_the_coordinates_stay_inside_the_wall_and_can_be_undone(family):
    space = Reparametrisation.of(under_steps(family))
    normal = space.over_coordinates(space.maxima[0])
    x = np.random.default_rng(1).multivariate_normal(normal.centre, 4 * normal.cov, 500)
    assert np.isfinite(space.log_density(x)).all()
    np.testing.assert_allclose(space.coordinates(space.points(x)), x, atol=1e-6)
