"""What `marginal` integrates: each batch's likelihood times the density of its standardised random effects."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..._util.arguments import Array
from ...formulas.kernels import Kernel, as_is, kernel
from ...formulas.tracing import names, trace
from ...numerics.newton import Derivatives
from ...priors.effects import LEAST_LOG_SD
from ..likelihood import Evaluator
from .bound import Changed, EffectBound

_SCAN = np.arange(-12.0, 12.1, 0.5)  # standardised effects to start from
_MOST_NUMBERS = 300_000  # nodes x rows at a time


class Batches(NamedTuple):
    """For each batch of each test: its marginal log-likelihood, and the moments of its effects given its data."""

    value: Array
    error: Array  # of the value
    gradient: Array
    hessian: Array
    effects: Array  # their mean, shape (batches, effects)
    effects_cov: Array
    effects_slopes: Array  # of that mean in `theta`, shape (batches, effects, positions)


def derivatives(
    formula: Callable[..., Any], variables: Sequence[Array], constants: Sequence[Array] = (), order: int = 2
) -> list[Any]:
    """`formula(*variables, *constants)`, its gradient in the variables, and the upper triangle of its Hessian."""
    return list(_kernel(formula, len(variables), len(constants), order)(as_is, *constants, *variables))


@cache
def _kernel(formula: Callable[..., Any], n_variables: int, n_constants: int, order: int) -> Kernel:
    variables, constants = names("u", n_variables), names("c", n_constants)
    return kernel(trace(formula, [*variables, *constants]), constants, variables, order)


@dataclass(frozen=True)
class Integrand:
    """Each batch's log-likelihood plus the log-density of z, where the effects are sd x z."""

    given: Evaluator
    theta: Array
    sds: slice

    def select(self, keep: Array) -> Self:
        return replace(self, given=self.given.select(keep), theta=self.theta[keep])

    @property
    def n_effects(self) -> int:
        return int(self.sds.stop - self.sds.start)

    def feasible(self, z: Array) -> Array:
        """The starts `z`, or the best point of a grid where a batch is impossible at its start, as past a threshold."""
        if not self.given.layout.lifetime.thresholds or (is_possible := self.values(z[None])[0] > -np.inf).all():
            return z
        grid = _SCAN[:, None, None] * np.ones(z.shape)
        return np.where(is_possible[:, None], z, _SCAN[self.values(grid).argmax(axis=0), None])

    def _at(self, z: Array) -> Array:
        point = np.broadcast_to(self.theta, (*z.shape[:-1], self.theta.shape[1])).copy()
        point[..., self.sds] = np.exp(self.theta[:, self.sds]) * z
        return point

    def _log_density(self, z: Array, order: int) -> list[Any]:
        """The log-density of each z, with its `derivatives` in that z and in its log sd."""
        log_sd = np.maximum(self.theta[:, self.sds], LEAST_LOG_SD)
        return derivatives(self.given.layout.effect_distribution.standardised, [z, log_sd], order=order)

    def __call__(self, z: Array) -> Derivatives:
        """The log integrand at z, shape (batches, effects), with its gradient and Hessian in z."""
        (value, gradient, hessian), sd = self.given(self._at(z)), np.exp(self.theta[:, self.sds])
        log_density, by_z, _, by_z_twice, _, _ = self._log_density(z, order=2)
        curvature, diagonal = hessian[:, self.sds, self.sds] * sd[:, :, None] * sd[:, None, :], range(self.n_effects)
        curvature[:, diagonal, diagonal] += by_z_twice
        return value + log_density.sum(axis=-1), gradient[:, self.sds] * sd + by_z, curvature

    def _copies(self, z: Array) -> Evaluator:
        return self.given if len(z) == 1 else self.given.repeat(len(z), len(self.theta))

    def values(self, z: Array) -> Array:
        """The log integrand, shape (nodes, batches), at z of shape (nodes, batches, effects)."""
        value = self._copies(z).value(self._at(z).reshape(-1, self.theta.shape[1])).reshape(z.shape[:2])
        return np.asarray(np.nan_to_num(value, nan=-np.inf, neginf=-np.inf) + self._log_density(z, 0)[0].sum(axis=-1))

    def moments(self, z: Array) -> Derivatives:
        """At each node: the log integrand; the score in `theta` at fixed z, followed by the effects; the Hessian."""
        return self._moments(z)[:3]

    def _moments(self, z: Array) -> tuple[Array, Array, Array, tuple[Array, Array]]:
        """As `moments`, and then the gradient and Hessian with the effects in place of the log sds."""
        point, size, slope = self._at(z), self.theta.shape[1], self._effect_slopes(z)
        found = self._copies(z)(point.reshape(-1, size))
        value, by_point, by_point_twice = (part.reshape(*z.shape[:2], *part.shape[1:]) for part in found)
        score, hessian = by_point * slope, by_point_twice * slope[..., None] * slope[..., None, :]
        sds = np.arange(size)[self.sds]
        log_density, _, by_sd, _, _, by_sd_twice = self._log_density(z, order=2)
        hessian[..., sds, sds] += score[..., sds] + by_sd_twice
        score[..., sds] += by_sd
        value = np.nan_to_num(value, nan=-np.inf, neginf=-np.inf) + log_density.sum(axis=-1)
        return value, np.concatenate([score, point[..., self.sds]], axis=-1), hessian, (by_point, by_point_twice)

    def _effect_slopes(self, z: Array) -> Array:
        """The slope of each entry of the point in its entry of `theta`. An effect's slope in its log sd is itself."""
        slope = np.ones((*z.shape[:-1], self.theta.shape[1]))
        slope[..., self.sds] = np.exp(self.theta[:, self.sds]) * z
        return slope

    def chunks(self, n_nodes: int) -> Iterator[slice]:
        per_node = self.given.n_numbers + self.theta.size
        step = max(1, _MOST_NUMBERS // per_node)
        return (slice(first, first + step) for first in range(0, n_nodes, step))


@dataclass(frozen=True)
class BoundedIntegrand(Integrand):
    """The integrand where one normal effect has an upper bound m. Its coordinate is v, as `bound.py` defines it."""

    bound: EffectBound

    def select(self, keep: Array) -> Self:
        return replace(super().select(keep), bound=self.bound.select(keep))

    @cached_property
    def _m(self) -> tuple[Array, Array, Array]:
        return self.bound.in_sds(self.theta, self.sds.start + self.bound.term)

    def feasible(self, z: Array) -> Array:
        z = z.copy()
        z[:, self.bound.term] = np.minimum(z[:, self.bound.term], self._m[0])
        return z

    def _changed(self, v: Array) -> tuple[Array, Changed, Array]:
        """z, the change of variable, and the log of dz/dv."""
        z, change = v.copy(), Changed.at(v[..., self.bound.term], self._m[0])
        z[..., self.bound.term] = change.z
        return z, change, change.log_weight + change.z**2 / 2

    def __call__(self, v: Array) -> Derivatives:
        (z, change, log_slope), k = self._changed(v), self.bound.term
        value, gradient, hessian = super().__call__(z)
        gradient[:, k] += change.z  # the normal density's part is in the weight
        hessian[:, k, k] += 1
        hessian[:, k] *= change.z_by_v[0][:, None]
        hessian[:, :, k] *= change.z_by_v[0][:, None]
        hessian[:, k, k] += gradient[:, k] * change.z_by_v[1] + change.weight_by_v[1]
        gradient[:, k] = gradient[:, k] * change.z_by_v[0] + change.weight_by_v[0]
        return value + log_slope, gradient, hessian

    def values(self, v: Array) -> Array:
        z, _, log_slope = self._changed(v)
        return np.asarray(super().values(z) + log_slope)

    def moments(self, v: Array) -> Derivatives:
        """As `Integrand.moments`, at fixed v. Then z moves with `theta` through m, which adds chain-rule terms."""
        (z, change, log_slope), (_, m_gradient, m_hessian) = self._changed(v), self._m
        position = self.sds.start + self.bound.term
        value, vector, hessian, in_effects = self._moments(z)
        by_z = in_effects[0][..., position] * (sd := np.exp(self.theta[:, position]))
        by_z_twice = in_effects[1][..., position, position] * sd**2
        by_z_and_theta = in_effects[1][..., position] * self._effect_slopes(z) * sd[:, None]
        by_z_and_theta[..., position] += by_z
        by_m = by_z * change.z_by_m[0] + change.weight_by_m[0]
        by_m_twice = by_z_twice * change.z_by_m[0] ** 2 + by_z * change.z_by_m[1] + change.weight_by_m[1]
        crossed = (by_z_and_theta * change.z_by_m[0][..., None])[..., None] * m_gradient[:, None, :]
        hessian += crossed + crossed.mT + by_m[..., None, None] * m_hessian
        hessian += by_m_twice[..., None, None] * m_gradient[:, :, None] * m_gradient[:, None, :]
        vector[..., : m_gradient.shape[1]] += by_m[..., None] * m_gradient
        return value + log_slope, vector, hessian
