"""Lifetimes and priors of new kinds, written as a user would write them, outside the package."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

import bayes_cens as bc
from bayes_cens.lifetimes import UNIT, ParameterSpec, Support
from bayes_cens.priors import Prior


def transmuted(inner):
    """Shaw and Buckley's S (1 - tilt F): with chance `tilt`, a unit's life is the shorter of two."""
    return bc.Wrapper(
        "transmuted",
        inner,
        [ParameterSpec("tilt", UNIT)],
        log_sf=lambda t, life, tilt: life.log_sf(t) + np.log1p(-tilt * np.exp(life.log_cdf(t))),
    )


def exponentiated(inner):
    return bc.Wrapper(
        "exponentiated", inner, [ParameterSpec("exponent")], log_cdf=lambda t, life, k: k * life.log_cdf(t)
    )


@dataclass(frozen=True)
class HalfCauchy(bc.FormulaPrior):
    scale: float

    @staticmethod
    def formula(value, scale):
        return np.log(2 / np.pi / scale) - np.log1p((value / scale) ** 2)

    def quantile(self, p):
        return stats.halfcauchy.ppf(p, scale=self.scale)


@dataclass(frozen=True)
class Parabolic(bc.FormulaPrior):
    """A beta(2, 2) between two bounds."""

    lower: float
    upper: float

    @property
    def support(self):
        return Support.of(self.lower, self.upper)

    @staticmethod
    def formula(value, lower, upper):
        return np.log(6 * (value - lower) * (upper - value) / (upper - lower) ** 3)

    def quantile(self, p):
        return stats.beta.ppf(p, 2, 2, self.lower, self.upper - self.lower)


class Untraceable(Prior):
    """An exponential by the first release's recipe, whose density calls SciPy."""

    def __init__(self, mean):
        vars(self)["mean"] = mean

    def log_density(self, theta, positive):
        return stats.expon.logpdf(np.exp(theta[..., 0]), scale=self.mean) + theta[..., 0]

    def sample(self, rng, shape, positive):
        return np.log(rng.exponential(self.mean, shape))

    def to_pymc(self, name, *, positive=False, **kwargs):
        import pymc as pm

        return pm.Exponential(name, 1 / self.mean, **kwargs)
