"""`Distribution`: the methods that users call, and the integrals that a subclass may compute in a better way."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._util.arguments import Array, generator
from ..errors import InputError
from ..formulas import log1mexp
from . import moments, panels
from .core import LOG_ZERO, Core


class Distribution(Core):
    """The distribution of a unit's life, from a fit's `distribution`. Its methods have SciPy's names.

    Attributes
    ----------
    shape
        `()` for one set of conditions, and `(rows,)` for a data frame of them. Arguments broadcast against it, so
        `sf(times[:, None])` has a row for each time and a column for each row of the frame.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> life = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150])).distribution()
    >>> life.mean().round(3).item(), life.sf(100).round(3).item()
    (100.0, 0.368)
    """

    def log_mean(self) -> Array:
        return self.log_moment()

    def log_moment(self, power: float = 1, age: float = 0) -> Array:
        """Log E[(T - age)^power | T > age], for power 1 or age 0."""
        return moments.log_moment(self, power, age)

    def log_times_alive_and_lost(self, horizon: float) -> Array:
        """The logs of E[min(T, horizon)] and of the rest of the horizon, along a last axis."""
        return moments.log_times_alive_and_lost(self, horizon)

    def log_incidences(self, log_time: Any) -> Array:
        """The log-probability of failing in each of the `modes` by a time, along a last axis."""
        return panels.log_incidences(self, log_time)

    def logsf(self, t: Any) -> Array:
        time = self._checked("t", t)
        log_sf = self.log_unfailed(np.maximum(time, 0))
        return (np.where(time == 0, log1mexp(self.log_negative()), log_sf) if self.may_be_negative else log_sf)[()]

    def logcdf(self, t: Any) -> Array:
        time = self._checked("t", t)
        with np.errstate(all="ignore"):
            inside = np.where(time == np.inf, log1mexp(self.log_never()) + 0.0, self.value("left", np.log(time)))
        return np.where(time < 0, -np.inf, np.where(time == 0, self.log_negative(), inside))[()]

    def logpdf(self, t: Any) -> Array:
        time = self._checked("t", t)
        return np.where((time < 0) | (time == np.inf), -np.inf, _from_zero(partial(self.value, "exact"), time))[()]

    def sf(self, t: Any) -> Array:
        """The survival function S(t), which is the reliability.

        Parameters
        ----------
        t
            A time, or an array of them.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> life = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150])).distribution()
        >>> life.sf([0, 100]).round(3).tolist()
        [1.0, 0.368]
        """
        return np.exp(self.logsf(t))

    def cdf(self, t: Any) -> Array:
        """The probability of failing by a time, F(t) = 1 - S(t).

        Parameters
        ----------
        t
            A time, or an array of them.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> life = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150])).distribution()
        >>> life.cdf(100).round(3).item()
        0.632
        """
        return np.exp(self.logcdf(t))

    def pdf(self, t: Any) -> Array:
        """The density f(t).

        Parameters
        ----------
        t
            A time, or an array of them.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> life = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150])).distribution()
        >>> life.pdf(0).round(3).item()
        0.01
        """
        return np.exp(self.logpdf(t))

    def hazard(self, t: Any) -> Array:
        """The hazard rate f(t) / S(t).

        Parameters
        ----------
        t
            A time, or an array of them.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> life = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150])).distribution()
        >>> life.hazard([10, 500]).round(3).tolist()
        [0.01, 0.01]
        """
        time = self._checked("t", t)
        return np.where(time < 0, 0.0, np.exp(_from_zero(self.log_hazard, time)))[()]

    def ppf(self, q: Any) -> Array:
        """The quantile: the time by which a share `q` of the units has failed.

        It is infinite if a smaller share ever fails. It is 0 if F(0) > q, as can happen under a normal distribution.

        Parameters
        ----------
        q
            A probability, or an array of them. 0 and 1 give the least and the greatest life.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> life = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150])).distribution()
        >>> life.ppf(0.1).round(2).item()  # the B10 life
        10.54
        """
        share = self._checked("q", q)
        if not np.all((share >= 0) & (share <= 1)):
            raise InputError(f"q must lie between 0 and 1, not {q}.")
        inner, (first, last) = np.where((share > 0) & (share < 1), share, 0.5), self.log_ends()
        y = np.where(share == 0, first, np.where(share == 1, last, self.log_time_at(np.log(-np.log1p(-inner)))))
        return np.exp(np.where(y > -LOG_ZERO, np.inf, y))[()]  # a search for a root out there only meets an overflow

    def median(self) -> Array:
        """The time by which half of the units have failed."""
        return self.ppf(0.5)

    def mean(self) -> Array:
        """The mean life. It is infinite if the tail is too heavy, or if some units never fail."""
        with np.errstate(over="ignore"):
            return np.exp(self.log_mean())

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Array:
        """Independent random lives. A unit that never fails has an infinite life.

        Parameters
        ----------
        size
            The shape of the result, which must end with the distribution's `shape`. By default, that shape.
        random_state
            A seed or a NumPy generator.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> life = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150])).distribution()
        >>> life.rvs(10_000, random_state=1).mean().round(-1).item()
        100.0
        """
        shape = self.shape if size is None else tuple(np.ravel(size).tolist())
        are_counts = all(isinstance(length, int) and length >= 0 for length in shape)
        if not are_counts or shape[len(shape) - len(self.shape) :] != self.shape:
            ending = f" that ends with {self.shape}" if self.shape else ""
            raise InputError(f"size must be a whole number or a tuple of whole numbers{ending}, not {size!r}.")
        if isinstance(random_state, np.random.RandomState):
            random_state = int(random_state.randint(2**31 - 1))
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(self.random_log_times(shape, generator(random_state))))[()]

    def log_average_over_units(self, function: Callable[[Any, Any], Array], log_time: Any) -> Array:
        """The log of the mean of exp(function(one unit's own distribution, log_time)), over any mixed population."""
        return function(self, log_time)

    def random_log_times(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return self.log_time_at(np.log(rng.standard_exponential(shape)))

    def _checked(self, name: str, given: Any) -> Array:
        try:
            values = np.asarray(given, float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number or an array of numbers; got {given!r}.") from None
        try:
            np.broadcast_shapes(values.shape, self.shape)
        except ValueError:
            raise InputError(
                f"{name} has the shape {values.shape}, and the distribution has {self.shape}. To evaluate every value "
                f"under every distribution, give {name} as a column: {name}[:, None]."
            ) from None
        return values

    def __repr__(self) -> str:
        return f"Distribution({self.name}{f', shape={self.shape}' if self.shape else ''})"


def _from_zero(log_rate: Callable[[Any], Array], time: Array) -> Array:
    """A log density or log hazard at these times. At time 0 it is the limit from above, which may be infinite."""
    with np.errstate(all="ignore"):
        values = log_rate(np.where(time <= 0, LOG_ZERO, np.log(time)))
        if not np.any(time == 0):
            return values
        drift = values - log_rate(np.float64(LOG_ZERO / 2))
        return np.where((time == 0) & (np.abs(drift) > 1e-6), drift * np.inf, values)
