"""The random walks of Metropolis-Hastings, for the chains of one test or of a stack."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ..._util.arguments import Array
from ...formulas.simd import WIDTH
from ..geometry.local_maxima import Laplace
from ..geometry.reparametrisation import Reparametrisation

_AHEAD = 8  # proposals scored together; those after the first accepted one are discarded unused
_MANY_CHAINS = 100  # so many chains share NumPy's overhead, and look ahead only enough to fill one SIMD vector
_NEGLIGIBLE = 37  # a log-density so far below another is lost in their sum


@dataclass(frozen=True)
class Walk:
    """Normal steps in a reparametrisation's coordinates."""

    space: Reparametrisation

    def position(self, points: Array) -> Array:
        return self.space.coordinates(points)

    def points(self, x: Array) -> Array:
        return self.space.points(x)

    def approximation(self, in_theta: Laplace) -> Laplace:
        return self.space.over_coordinates(in_theta)

    def log_density(self, x: Array) -> Array:
        return self.space.log_density(x)

    def fold(self, x: Array) -> Array:
        return x

    def log_hastings(self, old: Array, new: Array, factor: Array) -> Array | float:
        """log q(old | new) - log q(new | old)."""
        return 0.0

    def run(
        self, x: Array, cov: Array, steps: int, rng: np.random.Generator, report: Callable[[float], object]
    ) -> tuple[Array, Array]:
        """The chains, shape (..., chains, steps, d), from `x`, shape (..., chains, d); and the accepted steps."""
        *shape, d = x.shape
        ahead = _AHEAD if x.size // d < _MANY_CHAINS else max(WIDTH // shape[-1], 2)
        factor, every = np.linalg.cholesky(cov)[..., None, :, :], np.arange(x.size // d)
        visited, accepted = np.empty((len(every), steps + 2, d)), np.zeros((len(every), steps + 2), bool)
        x, current, done = x.reshape(-1, d).copy(), self.log_density(x).ravel(), np.zeros(len(every), int)
        visited[:, 0] = x
        while (least := done.min()) < steps:
            report(least)
            origin = x.reshape(*shape, 1, d)
            proposed = self.fold(origin + rng.standard_normal((*shape, ahead, d)) @ factor.mT)
            values = self.log_density(proposed.reshape(*shape[:-1], -1, d)).reshape(*shape, ahead)
            with np.errstate(invalid="ignore"):
                log_ratio = values - current.reshape(*shape, 1) + self.log_hastings(origin, proposed, factor)
            takes = (log_ratio > -rng.standard_exponential(values.shape)).reshape(-1, ahead)
            moved, first = takes.any(axis=1), takes.argmax(axis=1)
            chosen = (every * ahead + first)[moved]
            x[moved], current[moved] = proposed.reshape(-1, d)[chosen], values.ravel()[chosen]
            done += np.where(moved, first + 1, ahead)
            last = np.where(done > steps, -1, done)  # a finished chain's steps go to a spare place
            visited[every, last], accepted[every, last] = x, moved
        for chain, moves in zip(visited, accepted, strict=True):  # fill in the rejected steps with the last position
            chain[:] = chain[np.maximum.accumulate(np.arange(len(moves)) * moves)]
        kept = slice(1, 1 + steps)
        return visited[:, kept].reshape(*shape, steps, d), accepted[:, kept].reshape(*shape, steps)


class FoldedWalk(Walk):
    """The walk of Kaushik (2017): normal steps on the natural values, with the positive parameters reflected at 0."""

    @cached_property
    def _positive(self) -> Array:
        return self.space.posterior.supports.positive

    def position(self, points: Array) -> Array:
        return self.space.posterior.supports.natural(points)

    def points(self, x: Array) -> Array:
        return self.space.posterior.supports.unconstrained(x)

    def approximation(self, in_theta: Laplace) -> Laplace:
        point, cov = self.space.over_points(in_theta)
        slope = self.space.posterior.supports.slope(point)
        return Laplace(self.position(point), cov * np.outer(slope, slope))

    def log_density(self, x: Array) -> Array:
        posterior, points = self.space.posterior, self.points(x)
        with np.errstate(invalid="ignore"):
            value = posterior(points) - posterior.supports.log_slope(points).sum(axis=-1)
        return np.where(np.isnan(value), -np.inf, value)  # a step has left a bounded parameter's domain

    def fold(self, x: Array) -> Array:
        return np.where(self._positive, np.abs(x), x)

    def log_hastings(self, old: Array, new: Array, factor: Array) -> Array | float:
        """log q(old | new) - log q(new | old), which is not 0 when a correlated step is reflected."""
        signs = np.array(list(product(*[(1.0, -1.0) if positive else (1.0,) for positive in self._positive])))
        whiten, shape = np.linalg.inv(factor), new.shape[:-1]
        reflecting = whiten * signs[:, None, :]
        # With all of a test's proposals along the last axis, and the reflections before.
        old, new = (np.broadcast_to(end, new.shape).reshape(*shape[:-2], 1, -1, len(signs.T)).mT for end in (old, new))

        def log_q(to: Array, origin: Array) -> Array:
            steps = reflecting @ to - whiten @ origin
            logs = -0.5 * np.einsum("...ij,...ij->...j", steps, steps)
            top = logs.max(axis=-2, keepdims=True)
            terms = np.exp(logs - top, out=np.zeros_like(logs), where=logs > top - _NEGLIGIBLE)
            return np.asarray(top[..., 0, :] + np.log(terms.sum(axis=-2)))

        return (log_q(old, new) - log_q(new, old)).reshape(shape)
