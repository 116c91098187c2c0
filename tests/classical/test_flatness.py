"""Rounding must never decide whether a flat likelihood has a maximum."""

from dataclasses import dataclass

import numpy as np
import pytest

import bayes_cens as bc
from bayes_cens.numerics.curvature import ascent
from bayes_cens.numerics.newton import Status, maximise


@dataclass
class Parabola:
    """-200 - (x - 1)^2 - curvature (y - 1)^2 / 2, with `noise` in the derivatives in y, as cancellation leaves."""

    curvature: float
    noise: tuple[float, float] = (0.0, 0.0)

    def __call__(self, theta):
        x, y = (theta - 1).T
        gradient = np.column_stack([-2 * x, -self.curvature * y + self.noise[0]])
        hessian = np.tile(np.diag([-2.0, -self.curvature + self.noise[1]]), (len(theta), 1, 1))
        return -200 - x**2 - self.curvature * y**2 / 2, gradient, hessian

    def select(self, keep):
        return self


@pytest.mark.parametrize("n_tests", [1, 40])
@pytest.mark.parametrize("noise", [(g, h) for g in (0, 4e-16, -7e-15) for h in (0, -6e-16, 6e-16, -3e-14)])
def test_a_flat_direction_is_no_maximum_whatever_its_rounding_errors(noise, n_tests):
    found = maximise(Parabola(0, noise), np.zeros((n_tests, 2)), np.ones(2))
    assert (found.status == Status.NO_MAXIMUM).all()
    np.testing.assert_allclose(
        found.theta, [[1, 0]] * n_tests, atol=0.01
    )  # x is still maximised, and y does not wander


@pytest.mark.parametrize(("curvature", "scale"), [(1e-7, 1), (1e-20, 1e10)])
def test_a_weak_curvature_above_the_rounding_error_is_a_maximum(curvature, scale):
    found = maximise(Parabola(curvature), np.zeros((1, 2)), np.array([1, scale]))
    assert found.status == Status.MAXIMUM
    np.testing.assert_allclose(found.theta, 1)


@pytest.mark.parametrize("lead", [1, 1e-3, 100])
@pytest.mark.parametrize("seed", range(20))
def test_a_threshold_leaves_the_flat_stretch_below_the_entry_time(seed, lead):
    """The two-parameter exponential's estimates are the first failure, and 1 / the mean time after it."""
    time = 200 + 100 * np.random.default_rng(seed).weibull(2, 40)
    fit = bc.fit_mle("threshold(exponential)", bc.LifeData.from_times(time, entry=np.full(40, time.min() - lead)))
    rate = 1 / np.mean(time - time.min())
    assert fit.estimates.tolist() == pytest.approx([rate, time.min()], rel=1e-6)
    assert fit.loglik == pytest.approx(40 * (np.log(rate) - 1), abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_a_parameter_that_cancels_has_no_estimate(seed):
    """Every unit enters after the change of rate, so the early rate cancels from each row."""
    family = bc.Family(
        "two_rates",
        ["early", "late"],
        log_sf=lambda t, early, late: -early * np.minimum(t, 1) - late * np.maximum(t - 1, 0),
    )
    time = 2 + np.random.default_rng(seed).exponential(1, 30)
    with pytest.raises(bc.NoMaximumError):
        bc.fit_mle(family, bc.LifeData.from_times(time, entry=np.full(30, 2.0)))


@pytest.mark.parametrize("size", [1, 2, 5, 12])
def test_newtons_step_solves_the_system_and_goes_uphill(size):
    rng = np.random.default_rng(size)
    roots, gradient = rng.normal(size=(6, size, 3 * size)), rng.normal(size=(6, size))
    hessian = -roots @ roots.mT
    hessian[0, -1, -1] *= -1  # not concave
    step, curvature = ascent(gradient, hessian)
    np.testing.assert_allclose(np.einsum("nij,nj->ni", -hessian, step)[1:], gradient[1:], atol=1e-12)
    assert curvature[0] < 0 < curvature[1:].min()
    assert np.vecdot(step, gradient).min() > 0
