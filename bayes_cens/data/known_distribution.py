"""A distribution that the user states and no fit estimates, such as that of the usage rates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._util.arguments import Array, number
from ..errors import InputError

NORMAL_SCORES = np.linspace(-6, 6, 601)
_LEAST = 1e-100  # stands for 0, which has no log
_MOST_NEGATIVE = 0.01  # the probability of a negative value that may be read as 0


@dataclass(frozen=True, eq=False)
class KnownDistribution:
    """A distribution of values that are 0 or more, as a table of quantiles, so that any one can be saved without code.

    The log quantile is interpolated linearly in the normal score, which is exact for a lognormal distribution.
    """

    text: str  # how results name it
    log_quantiles: Array  # at the `NORMAL_SCORES`

    @classmethod
    def of(cls, name: str, given: Any) -> KnownDistribution:
        """From the value of the argument `name`: a number, or any object with a method `ppf` or `quantile`."""
        if isinstance(given, KnownDistribution):
            return given
        if isinstance(given, Real):
            value = number(name, given, positive=True)
            return cls(f"{value:g}", np.full(len(NORMAL_SCORES), np.log(value)))
        quantile = getattr(given, "ppf", None) or getattr(given, "icdf", None) or getattr(given, "quantile", None)
        if quantile is None or hasattr(given, "__len__") or isinstance(given, type):
            raise InputError(
                f"{name}= takes a number, text such as 'lognormal(mu=3, sigma=0.5)', or a distribution such as "
                f"bc.LogNormal(3, 0.5), scipy.stats.gamma(2) or fit.distribution(); got {type(given).__name__}."
            )
        return cls.tabulated(name, _text_of(given), quantile)

    @classmethod
    def tabulated(cls, name: str, text: str, quantile: Callable[[Array], Any]) -> KnownDistribution:
        from scipy.special import ndtr

        shares = ndtr(NORMAL_SCORES)
        try:
            values = np.asarray(quantile(shares), float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name}= needs a single distribution with all its parameters set: {error}") from None
        if values.shape != shares.shape or not np.isfinite(values).all():
            raise InputError(f"{name}= needs a single distribution whose quantiles are all finite, and {text} is not.")
        if np.any(values[shares > _MOST_NEGATIVE] < 0) or not values[-1] > 0:
            raise InputError(f"{name}= must be positive, but {text} is often negative or 0. Try a lognormal or gamma.")
        return cls(text, np.log(np.maximum.accumulate(np.maximum(values, _LEAST))))

    @property
    def constant(self) -> float | None:
        """The value, if there is only one."""
        return None if np.ptp(self.log_quantiles) else float(np.exp(self.log_quantiles[0]))

    def quantile(self, share: Any) -> Array:
        from scipy.special import ndtri

        return np.asarray(np.exp(np.interp(ndtri(share), NORMAL_SCORES, self.log_quantiles)))

    def cdf(self, value: Any) -> Array:
        from scipy.special import ndtr

        log_value = np.log(np.maximum(value, _LEAST))
        return np.asarray(ndtr(np.interp(log_value, self.log_quantiles, NORMAL_SCORES, -np.inf, np.inf)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, KnownDistribution) and np.array_equal(self.log_quantiles, other.log_quantiles)

    def __hash__(self) -> int:
        return hash(self.log_quantiles.tobytes())

    def __repr__(self) -> str:
        return self.text


def _text_of(given: Any) -> str:
    if hasattr(given, "kwds") and hasattr(given, "dist"):  # a frozen distribution of SciPy has no readable repr
        arguments = [*map(str, given.args), *(f"{key}={value}" for key, value in given.kwds.items())]
        return f"{given.dist.name}({', '.join(arguments)})"
    return repr(given)
