"""The exact posterior of a Weibull B10 life, for six failures among 1,706 units and a lognormal prior on the scale."""

from functools import cache

import numpy as np
from scipy import integrate, optimize

import bayes_cens as bc

FAILURES = np.array([250.0, 350, 450, 1000, 1050, 1500])
AGES, SURVIVORS = np.array([200.0, 600, 1100, 1900]), np.array([700, 600, 380, 20])
DATA = bc.LifeData.from_times([*FAILURES, *AGES], [1] * 6 + [0] * 4, [1] * 6 + [*SURVIVORS])
MODEL = bc.Model("weibull", priors={"shape": bc.Gamma(2, 1), "scale": bc.LogNormal(9.2, 1)})
LOG_B10 = np.linspace(5.5, 18, 2500)


@cache
def _without_the_prior_on_the_scale():
    """The log scale and the log-density, on a grid in the log shape and the log B10 life. The Jacobian is 1."""
    log_shape = np.linspace(-2.5, 2.2, 300)[:, None]
    shape = np.exp(log_shape)
    log_scale = LOG_B10 - np.log(-np.log(0.9)) / shape
    log_density = 2 * log_shape - shape + sum(log_shape + shape * (np.log(t) - log_scale) for t in FAILURES)
    for time, count in zip([*FAILURES, *AGES], [1] * 6 + [*SURVIVORS], strict=True):
        log_density -= count * np.exp(shape * (np.log(time) - log_scale))
    return log_scale, log_density


def _density_and_cdf(mu, sigma):
    log_scale, log_density = _without_the_prior_on_the_scale()
    log_density = log_density - ((log_scale - mu) / sigma) ** 2 / 2
    density = np.exp(log_density - log_density.max()).sum(axis=0)
    cdf = integrate.cumulative_trapezoid(density, LOG_B10, initial=0)
    return density, cdf / cdf[-1]


def quantile(p, mu, sigma):
    return np.exp(np.interp(p, _density_and_cdf(mu, sigma)[1], LOG_B10))


def probability_below(life, mu, sigma):
    return np.interp(np.log(life), LOG_B10, _density_and_cdf(mu, sigma)[1])


def limits(mu, sigma):
    """The equal-tailed 95% limits, and then the shortest, whose ends have equal density."""
    density, cdf = _density_and_cdf(mu, sigma)

    def height(p):
        return np.interp(p, cdf, density / np.exp(LOG_B10))

    below = optimize.brentq(lambda p: height(p) - height(p + 0.95), 1e-7, 0.05 - 1e-7)
    return quantile([0.025, 0.975, below, below + 0.95], mu, sigma)
