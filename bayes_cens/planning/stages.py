"""Exact information of tests that act at fixed times: inspections, Type-I and progressive Type-I.

Each stage adds the expected number of units that begin it, times the information from one such unit.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from .._util.arguments import Array
from ..errors import InputError
from ..lifetimes import Lifetime
from ..numerics.quadrature import tanh_sinh
from ..schemes import Inspections, ProgressiveTypeI, Scheme, TypeI
from .per_failure import per_failure, value_and_slopes

MOST_COUNTED = 3000  # units whose number at risk is followed exactly under fixed removals


@dataclass(frozen=True)
class Stages:
    """The times at which a test's stages end, with either the removal probabilities or the numbers removed."""

    times: Array
    watched: bool  # whether failure times are exact
    chances: Array | None
    removed: Callable[[int, Array], Array] | None = None

    @classmethod
    def of(cls, scheme: Scheme, units: Array) -> Stages | None:
        """The scheme's stages; None if it has no exact form. Fixed removals couple cohorts, so they allow only one."""
        if isinstance(scheme, TypeI):
            return cls(np.array([scheme.time]), True, np.zeros(0))
        if not isinstance(scheme, Inspections | ProgressiveTypeI):
            return None
        rule = scheme if isinstance(scheme, Inspections) else Inspections(scheme.times, scheme.removals)
        times, watched = np.array(scheme.times), rule is not scheme
        if not any(rule.removals or rule.fractions or ()):
            return cls(times, watched, np.array(rule.probabilities or np.zeros(len(times) - 1)))
        return cls(times, watched, None, rule.fixed_removals) if len(units) == 1 and units[0] <= MOST_COUNTED else None

    def per_unit(self, family: Lifetime, u: list[Array]) -> tuple[Array, Array]:
        """For a unit that begins each stage: its cumulative hazard there as (cohorts, stages), and its information
        about the family's parameters as (cohorts, stages, p, p). `u` holds (cohorts, 1) arrays."""
        if family.modes and not self.watched:
            raise InputError(
                "Optimal inspection times are not available for competing modes. Assess given times with "
                "bc.expected_information."
            )
        with np.errstate(all="ignore"):
            log_sf, slope = value_and_slopes(family, "right", np.log(self.times), u)
            hazard = -np.diff(log_sf, axis=1, prepend=0)
            if not self.watched:
                change = np.diff(slope, axis=1, prepend=0)
                return hazard, np.nan_to_num(
                    change[..., :, None] * change[..., None, :] / np.expm1(hazard)[..., None, None]
                )
            log_v, _, weights = tanh_sinh(1 / 12)
            # Negative lives count as failures at time 0. The quadrature covers only the later failures.
            negative = np.exp(family.bind(u).log_negative()) * (np.arange(len(self.times)) == 0)
            watched = hazard + np.log1p(-negative)
            chance, by_node = -np.expm1(-watched), [value[..., None] for value in u]
            gained = -np.log1p(-np.minimum(chance[..., None] * np.exp(log_v), 1 - 1e-16))
            y = family.log_time_at(np.log((-log_sf - watched)[..., None].clip(0) + gained), by_node)
            per_node = np.nan_to_num(per_failure(family, y, by_node), posinf=0, neginf=0)
            information = np.einsum("csnij,n,cs->csij", per_node, weights, chance * (1 - negative))
            if negative.any():
                information += negative[..., None, None] * per_failure(family, np.full(negative.shape, -np.inf), u)
            return hazard, information

    def beginning(self, hazard: Array, units: Array) -> tuple[Array, Callable[[int, Array], Array]]:
        """The expected units that begin each stage, as (cohorts, stages); and a function giving the chance that none is
        left, from a stage and each cohort's chances (cohorts, n) of having failed within it so far."""
        if self.chances is not None:
            reach = np.exp(hazard - np.cumsum(hazard, axis=1)) * np.append(1, np.cumprod(1 - self.chances))
            return units[:, None] * reach, lambda j, q: np.exp(
                xlog1py(units[:, None], -reach[:, j, None] * (1 - q)).sum(axis=0)
            )
        assert self.removed is not None
        count = np.arange(units[0] + 1)
        at_risk, failed = [(count == units[0]).astype(float)], (count[:, None] - count).clip(0)
        log_ways = np.where(
            count[:, None] >= count,
            gammaln(count[:, None] + 1) - gammaln(count + 1) - gammaln(failed + 1),
            -np.inf,
        )
        for j, stage in enumerate(hazard[0, :-1]):
            working = at_risk[-1] @ np.exp(log_ways + xlogy(failed, -np.expm1(-stage)) - count * min(stage, 1e3))
            at_risk.append(np.bincount(count - self.removed(j, count), working, len(count)))
        return (np.array(at_risk) @ count)[None], lambda j, q: at_risk[j] @ q[0] ** count[:, None]

    def duration(self, family: Lifetime, u: list[Array], none_left: Callable[[int, Array], Array]) -> float:
        """The expected time until the last stage ends or the units run out."""
        edges, (log_v, _, weights), total = np.append(0, self.times), tanh_sinh(1 / 48), 0.0
        for j, (start, end) in enumerate(zip(edges, self.times, strict=False)):
            failed = np.zeros((len(u[0]), len(weights)))  # the test cannot end between inspections
            if self.watched:
                before = family.value("right", np.log(start), u) if j else 0
                failed = -np.expm1(
                    np.minimum(family.value("right", np.log(start + (end - start) * np.exp(log_v)), u) - before, 0)
                )
            total += (end - start) * (1 - none_left(j, failed) @ weights)
        return float(total)
