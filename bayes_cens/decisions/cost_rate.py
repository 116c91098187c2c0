"""The long-run cost per unit of time, as a function of the age t at which a unit is replaced or a system overhauled.

By the renewal-reward theorem it is the mean cost of a cycle over the cycle's mean length:

    age replacement    (planned S(t) + unplanned F(t)) / (the integral of S from 0 to t)
    overhaul           (planned + unplanned M(t)) / t,  where M(t) is the expected number of repairs
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.arguments import Array
from ..data.virtual_age import KIJIMA
from ..distributions import Distribution, FromArrays, panels
from ..distributions.core import in_chunks
from ..distributions.repairs import log_failures
from ..errors import InputError

_AGES = 120  # of each of the two spacings in the grid
_DRAWS_FOR_THE_GRID = 50
_FARTHEST = 300.0  # a log age
_NUMBERS_AT_ONCE = 20_000  # draws x ages
# The grid ends at these cumulative hazards, by the kind of repair; times planned / unplanned, if that exceeds 1.
_LAST_HAZARD = {None: 12.0, "minimal": 1e4}
_LAST_HAZARD_FOR_A_RENEWAL_EQUATION = 8.0


@dataclass(frozen=True)
class CostRate:
    """The cost rate of a policy. Each method takes one life for each draw, a distribution of shape (draws,)."""

    planned: float
    unplanned: float
    repair: str | None  # None for a unit that is replaced when it fails

    def at(self, lives: Distribution, log_ages: Array) -> Array:
        """The cost rate at increasing log ages, shape (draws, ages). Several ages must be close together."""
        with np.errstate(all="ignore"):
            if self.repair is not None:
                repairs = np.exp(log_failures(lives.with_new_axis(), np.exp(log_ages))[..., 0])
                return np.asarray((self.planned + self.unplanned * repairs) / np.exp(log_ages))
            failed = np.exp(lives.with_new_axis().value("left", log_ages))
            return np.asarray((self.planned + (self.unplanned - self.planned) * failed) / _time_alive(lives, log_ages))

    def without_policy(self, lives: Distribution, last_log_age: float) -> Array:
        """The cost rate if nothing is ever replaced before it fails, or ever overhauled, shape (draws,)."""
        with np.errstate(all="ignore"):
            if self.repair is not None:  # a system keeps its batch's effect, and its kind of repair, for ever
                log_rate = lives.log_average_over_units(_log_final_rate_of_repairs, np.asarray(last_log_age))
            else:  # a negative life lasts for no time, which a closed form for the mean leaves out
                log_rate = -(lives.log_moment() if lives.may_be_negative else lives.log_mean())
            return np.asarray(self.unplanned * np.exp(log_rate))

    @property
    def needs_renewal_equation(self) -> bool:
        """Whether M(t) has no closed form. Its cost then grows with the square of the number of repairs."""
        return self.repair not in (None, "minimal")

    def log_ages(self, lives: Distribution) -> Array:
        """A grid on which to find the global minimum. It joins evenly spaced log ages with the lives' quantiles."""
        some = lives[np.unique(np.linspace(0, lives.shape[0] - 1, _DRAWS_FOR_THE_GRID).astype(np.intp))]
        ratio = self.planned / self.unplanned
        last_hazard = _LAST_HAZARD.get(self.repair, _LAST_HAZARD_FOR_A_RENEWAL_EQUATION) * max(ratio, 1)
        hazards, column = np.geomspace(1e-3 * min(ratio, 1), last_hazard, _AGES), some.with_new_axis()
        with np.errstate(all="ignore"):
            never = np.exp(column.log_never())  # with a cure, take the quantiles of the units that fail
            hazards = np.where(never > 0, -np.log1p((1 - never) * np.expm1(-hazards)), hazards)
            quantiles = np.broadcast_to(column.log_time_at(np.log(hazards)), (some.shape[0], _AGES))
        last = _FARTHEST
        if self.needs_renewal_equation:  # stop at about `last_hazard` repairs, whether the hazard rises or falls
            last = min(np.median(quantiles[:, -1]), np.median(some.log_time_at(0.0)) + np.log(last_hazard), last)
        if not len(quantiles := quantiles[(quantiles > -_FARTHEST) & (quantiles <= last)]):
            raise InputError("Under this fit no unit fails at a positive age, so there is no best replacement age.")
        first, last = quantiles.min() - 2, quantiles.max()
        cuts = [y for y in lives.fixed_breakpoints if first < y < last]
        by_quantile = np.quantile(quantiles, np.linspace(0, 1, _AGES))
        return np.unique(np.concatenate([np.linspace(first, last, _AGES), by_quantile, cuts]))


def _log_final_rate_of_repairs(system: FromArrays, last_log_age: Array) -> Array:
    """The log of the limit of M(t) / t. Kijima's models have no formula for it, so the rate at the last age serves."""
    if system.lifetime.repair in KIJIMA:
        return log_failures(system, np.exp(last_log_age))[..., 1]
    if system.lifetime.repair == "renewal":
        return -system.log_mean()
    # Under minimal repair the limit is 0 or infinite, unless the ratio has settled at huge ages.
    far, farther = (log_failures(system, np.exp(np.asarray(y)))[..., 0] - y for y in (_FARTHEST, 2 * _FARTHEST))
    return np.where((np.abs(farther - far) > 1e-6) & np.isfinite(far), (farther - far) * np.inf, farther)


def _time_alive(lives: Distribution, log_ages: Array) -> Array:
    """The integral of S from 0 to each age, shape (draws, ages). It takes one panel between each two ages."""
    to_the_first = np.exp(lives.log_times_alive_and_lost(float(np.exp(log_ages[0])))[:, :1])
    if len(log_ages) == 1:
        return np.asarray(to_the_first)

    def between_ages(column: Distribution) -> Array:
        return panels.in_panels(lambda y: column.value("right", y), np.tile(log_ages, (column.shape[0], 1)))

    log_parts = in_chunks(between_ages, lives, size=_NUMBERS_AT_ONCE // len(log_ages))
    return np.cumsum(np.hstack([to_the_first, np.exp(log_parts)]), axis=1)
