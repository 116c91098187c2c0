"""Priors that rule out values beyond two bounds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from scipy import special

from .._util.arguments import Array, number, probability
from ..errors import InputError
from ..lifetimes import UNIT, Support
from .traced import FormulaPrior

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


@dataclass(frozen=True, repr=False)
class Uniform(FormulaPrior):
    """A uniform prior between two bounds. The posterior stays within the bounds, whatever the data say.

    Parameters
    ----------
    lower
        The least value; at least 0 for a positive parameter.
    upper
        The greatest value, which must be finite.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.Uniform(1, 5).quantile([0.25, 0.5]).tolist()
    [2.0, 3.0]
    """

    ends_with_bounds: ClassVar[bool] = True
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

    def quantile(self, p: Any) -> Array:
        return self.lower + (self.upper - self.lower) * np.asarray(p)

    def restraint(self, values: Array, support: Support) -> Array:
        return np.zeros(values.shape[:-1])  # as a default, it covers every value that the data allow

    def variable(self, name: str, *hyper: Any, positive: bool, **kwargs: Any) -> TensorVariable:
        import pymc as pm

        return pm.Uniform(name, *hyper, **kwargs)


class LogUniform(Uniform):
    """A prior that is uniform in the log of the value, between two bounds that the posterior cannot cross.

    Parameters
    ----------
    lower
        The least value (not its log), which must be positive.
    upper
        The greatest value.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.LogUniform(100, 10_000).quantile(0.5).round(6).item()
    1000.0
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        number("LogUniform's lower", self.lower, positive=True)

    @staticmethod
    def formula(value: Any, lower: Any, upper: Any) -> Any:
        return -np.log(value) - np.log(np.log(upper) - np.log(lower))

    def quantile(self, p: Any) -> Array:
        return self.lower * (self.upper / self.lower) ** np.asarray(p)

    variable = FormulaPrior.variable  # PyMC has none


@dataclass(frozen=True, repr=False)
class Beta(FormulaPrior):
    """A beta prior for a probability, such as a reliability or a cure's `fraction`. Its mean is a / (a + b).

    Parameters
    ----------
    a
        Positive; like a count of successes already seen.
    b
        Positive; like a count of the other outcome. With both at 1, the prior is uniform.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.Beta(20, 1).quantile(0.1).round(3).item()  # 0.1 ** (1 / 20)
    0.891
    """

    a: float
    b: float

    def __post_init__(self) -> None:
        self._settle(**{k: number(f"Beta's {k}", v, positive=True) for k, v in self.arguments().items()})

    @classmethod
    def from_mean_sd(cls, mean: float, sd: float) -> Self:
        """The prior with this mean and standard deviation.

        Parameters
        ----------
        mean
            The prior mean, between 0 and 1.
        sd
            The prior standard deviation. Its square must be below mean x (1 - mean).

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.Beta.from_mean_sd(0.9, 0.1)
        Beta(a=7.2, b=0.8)
        """
        mean, sd = probability("mean", mean), number("sd", sd, positive=True)
        if (size := mean * (1 - mean) / sd / sd - 1) <= 0:
            raise InputError(f"A probability of mean {mean:g} must have an sd below {np.sqrt(mean * (1 - mean)):.3g}.")
        return cls(mean * size, (1 - mean) * size)

    @property
    def support(self) -> Support:
        return UNIT

    @staticmethod
    def formula(value: Any, a: Any, b: Any) -> Any:
        log_beta = special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b)
        return (a - 1) * np.log(value) + (b - 1) * np.log1p(-value) - log_beta

    def quantile(self, p: Any) -> Array:
        return special.betaincinv(self.a, self.b, p)

    def variable(self, name: str, *hyper: Any, positive: bool, **kwargs: Any) -> TensorVariable:
        import pymc as pm

        return pm.Beta(name, *hyper, **kwargs)
