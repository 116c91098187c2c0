"""Priors that rule out values beyond two bounds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from ..._util.arguments import Array, number, probability
from ...errors import InputError
from ...lifetimes import UNIT, Support
from .traced import FormulaPrior


@dataclass(frozen=True, repr=False)
class Uniform(FormulaPrior):
    """Every value between `lower` and `upper` is as likely as any other. The data cannot overrule the bounds."""

    lower: float
    upper: float

    def __post_init__(self) -> None:
        self._settle(**{k: number(f"{type(self).__name__}'s {k}", v) for k, v in self.arguments().items()})
        if not self.lower < self.upper:
            raise InputError(f"lower ({self.lower:g}) must be less than upper ({self.upper:g}).")

    @property
    def support(self) -> Support:
        return Support.of(self.lower, self.upper)

    @staticmethod
    def formula(value: Any, lower: Any, upper: Any) -> Any:
        return -np.log(upper - lower)

    def quantile(self, p: Any) -> Any:
        return self.lower + (self.upper - self.lower) * np.asarray(p)

    def restraint(self, values: Array, support: Support) -> Array:
        return np.zeros(values.shape[:-1])  # as a default, it spans every value that the data allow

    def to_pymc(self, name: str, *, positive: bool = False, **kwargs: Any) -> Any:
        import pymc as pm

        return pm.Uniform(name, self.lower, self.upper, **kwargs)


class LogUniform(Uniform):
    """Every order of magnitude between `lower` and `upper` is as likely as any other.

    >>> round(float(LogUniform(100, 10_000).quantile(0.5)))
    1000
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        number("LogUniform's lower", self.lower, positive=True)

    @staticmethod
    def formula(value: Any, lower: Any, upper: Any) -> Any:
        return -np.log(value) - np.log(np.log(upper) - np.log(lower))

    def quantile(self, p: Any) -> Any:
        return self.lower * (self.upper / self.lower) ** np.asarray(p)

    to_pymc = FormulaPrior.to_pymc  # PyMC has none


@dataclass(frozen=True, repr=False)
class Beta(FormulaPrior):
    """Beta prior for a probability; its mean is a / (a + b)."""

    a: float
    b: float

    def __post_init__(self) -> None:
        self._settle(**{k: number(f"Beta's {k}", v, positive=True) for k, v in self.arguments().items()})

    @classmethod
    def from_mean_sd(cls, mean: float, sd: float) -> Self:
        """The prior with this mean and standard deviation."""
        mean, sd = probability("mean", mean), number("sd", sd, positive=True)
        if (size := mean * (1 - mean) / sd / sd - 1) <= 0:
            raise InputError(f"A probability of mean {mean:g} has an sd below {np.sqrt(mean * (1 - mean)):.3g}.")
        return cls(mean * size, (1 - mean) * size)

    @property
    def support(self) -> Support:
        return UNIT

    @staticmethod
    def formula(value: Any, a: Any, b: Any) -> Any:
        log_beta = special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b)
        return (a - 1) * np.log(value) + (b - 1) * np.log1p(-value) - log_beta

    def quantile(self, p: Any) -> Any:
        return special.betaincinv(self.a, self.b, p)

    def to_pymc(self, name: str, *, positive: bool = False, **kwargs: Any) -> Any:
        import pymc as pm

        return pm.Beta(name, self.a, self.b, **kwargs)
