"""A safeguarded Newton method that climbs many objectives at once.

It tells a maximum from a slope that only flattens out. Near a maximum the steps shrink along with the gains.
Toward a supremum at infinity the gains vanish while the steps stay long.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, Protocol, Self

import numpy as np

from .._util.arguments import Array
from ..model.likelihood import Derivatives, Likelihood

MAX_ITERATIONS = 400
_STEP_TOLERANCE = 1e-5  # the step is then taken, and leaves an error of about its square
_LOG_RANGE = 700.0  # exp overflows beyond this


class Status(IntEnum):
    MAXIMUM = 0
    NO_MAXIMUM = 1
    NOT_CONVERGED = 2


class Objective(Protocol):
    def __call__(self, theta: Array, /) -> Derivatives: ...

    def select(self, keep: Array) -> Objective: ...


@dataclass(frozen=True)
class Penalised:
    """A likelihood plus `term(theta, *by_test)`, where each of `by_test` has a row for each test."""

    likelihood: Likelihood
    term: Callable[..., tuple[Any, Any, Any]]
    by_test: tuple[Array, ...] = ()

    def __call__(self, theta: Array) -> Derivatives:
        with np.errstate(all="ignore"):
            (f, g, h), (df, dg, dh) = self.likelihood(theta), self.term(theta, *self.by_test)
            return f + df, g + dg, h + dh

    def select(self, keep: Array) -> Self:
        return replace(self, likelihood=self.likelihood.select(keep), by_test=tuple(a[keep] for a in self.by_test))


@dataclass(frozen=True)
class Holding:
    """A likelihood as a function of its `free` positions, with the others held as in `theta`."""

    likelihood: Likelihood
    theta: Array
    free: Array

    def __call__(self, some: Array) -> Derivatives:
        theta = self.theta.copy()
        theta[:, self.free] = some
        f, g, h = self.likelihood(theta)
        return f, g[:, self.free], h[:, self.free][:, :, self.free]

    def select(self, keep: Array) -> Self:
        return replace(self, likelihood=self.likelihood.select(keep), theta=self.theta[keep])


@dataclass
class Optima:
    """Where each of a batch of climbs ended."""

    theta: Array
    value: Array
    hessian: Array
    status: Array
    iterations: Array

    @classmethod
    def at(cls, theta: Array, status: Status) -> Optima:
        n, d = theta.shape
        return cls(
            theta.copy(),
            np.full(n, -np.inf),
            np.full((n, d, d), np.nan),
            np.full(n, status),
            np.zeros(n, int),
        )

    def take(self, index: Any) -> Optima:
        return Optima(*(column[index] for column in vars(self).values()))

    def put(self, index: Any, other: Optima) -> None:
        for column, new in zip(vars(self).values(), vars(other).values(), strict=True):
            column[index] = new


def climb(objective: Objective, start: Array, scale: Array, max_iterations: int = MAX_ITERATIONS) -> Optima:
    """Maximise from each row of `start`. `scale` is the size of a notable change in each coordinate."""
    result = Optima.at(start, Status.NOT_CONVERGED)
    f, g, h = objective(start)
    if not start.shape[1]:
        return Optima(start, f, h, np.where(np.isfinite(f), Status.MAXIMUM, Status.NO_MAXIMUM), result.iterations)
    theta, ids = start.copy(), np.arange(len(start))
    length, last_size, last_curvature = np.ones(len(ids)), np.full(len(ids), np.inf), np.zeros(len(ids))
    strikes, fresh = np.zeros(len(ids), int), np.ones(len(ids), bool)
    with np.errstate(all="ignore"):
        usable = _finite(f, g, h)
        g[~usable], h[~usable] = 0, 0
        for iteration in range(max_iterations + 1):
            step, curvature = ascent(g, h)
            gain = np.einsum("ij,ij->i", step, g) / 2
            travelled = np.abs(theta - start) / scale
            size = _row_max(np.abs(step) / (scale * (3 + travelled))) * 3
            magnitude = 1 + np.abs(f)
            negligible = gain < 1e-10 + 1e-13 * magnitude
            small = (size < _STEP_TOLERANCE) & (gain < 1e-7 + 1e-13 * magnitude)
            # On a level ridge the weakest curvature keeps falling as the ridge is neared; at a peak it settles.
            settled = (curvature > 1e-3) | ((last_size < 1e-2) & (np.abs(curvature - last_curvature) < 0.1 * curvature))
            peaked = usable & small & (curvature > 1e-12) & settled
            idle = negligible & ((size > 0.5 * last_size) | small)
            strikes = np.where(fresh, (strikes + 1) * idle, strikes)
            escaped = _row_max(travelled) > _LOG_RANGE
            flat = usable & ~peaked & ((strikes >= 4) | escaped | (negligible & (length < 1e-3)))
            done = peaked | flat | ~usable | (length < 1e-12) | (iteration == max_iterations)
            if done.any():
                status = np.where(peaked, Status.MAXIMUM, np.where(flat, Status.NO_MAXIMUM, Status.NOT_CONVERGED))
                final = theta + step * peaked[:, None], np.where(usable, f + gain * peaked, -np.inf)
                out = np.flatnonzero(done)
                result.put(ids[out], Optima(final[0][out], final[1][out], h[out], status[out], np.asarray(iteration)))
                if done.all():
                    break
                objective, keep = objective.select(~done), np.flatnonzero(~done)
                ids, start, theta, f, g, h, step = (a[keep] for a in (ids, start, theta, f, g, h, step))
                gain, size, curvature, length = (a[keep] for a in (gain, size, curvature, length))
                strikes, magnitude, usable = strikes[keep], magnitude[keep], usable[keep]
            # A step may be as long as the way already come, so that a distant maximum is reached quickly.
            fraction = np.minimum(length * np.minimum(1, 2 / size), 2 / size)
            trial = theta + fraction[:, None] * step
            new_f, new_g, new_h = objective(trial)
            fresh = _finite(new_f, new_g, new_h) & (
                new_f >= f - 1e-12 * magnitude - 1e-7 * (size < 1e-3) * (gain < 1e-6)
            )
            # On the wall of an exponential, Newton's steps are all the same short length: double them.
            wall = (gain > 5) & (new_f - f > 1.15 * gain)
            length = np.where(fresh, np.where(wall, 2 * length, np.minimum(4 * length, 1)), length / 4)
            last_size, last_curvature = np.where(fresh, size, np.inf), curvature
            if not fresh.all():
                kept = np.flatnonzero(~fresh)
                trial[kept], new_f[kept], new_g[kept], new_h[kept] = theta[kept], f[kept], g[kept], h[kept]
            theta, f, g, h = trial, new_f, new_g, new_h
    overflowed = _row_max(np.abs(result.theta) / scale) > _LOG_RANGE
    result.status[overflowed] = Status.NO_MAXIMUM
    return result


def _row_max(values: Array) -> Array:
    # NumPy reduces a short last axis slowly; a first axis it does at full speed.
    return np.maximum.reduce(values.T.copy())  # type: ignore[no-any-return]


def _finite(f: Array, g: Array, h: Array) -> Array:
    return np.isfinite(f + np.add.reduce(g.T) + np.add.reduce(h.T, (0, 1)))  # type: ignore[no-any-return]


def ascent(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """Newton's step, turned uphill where the surface is not concave, and the weakest relative curvature."""
    n, d = gradient.shape
    if d > 8 or (1 < n < 32 and d > 2):
        return _by_eigenvalues(gradient, hessian)
    # Gaussian elimination across the whole batch is several times faster than LAPACK on tiny matrices.
    tests = 0 if n == 1 else slice(None)  # scalars are faster still
    a = [[-hessian[tests, i, j] for j in range(d)] for i in range(d)]
    b, pivots = [gradient[tests, i] for i in range(d)], []
    for i in range(d):
        pivots.append(a[i][i] / abs(hessian[tests, i, i]))
        for j in range(i + 1, d):
            factor = a[i][j] / a[i][i]
            b[j] = b[j] - factor * b[i]
            for k in range(j, d):
                a[j][k] = a[j][k] - factor * a[i][k]
    for i in reversed(range(d)):
        b[i] = (b[i] - sum(a[i][j] * b[j] for j in range(i + 1, d))) / a[i][i]
    step, curvature = np.array(b).reshape(d, n).T, np.array(pivots).reshape(d, n).min(axis=0)
    if not (sound := curvature > 1e-2).all():
        step[~sound], curvature[~sound] = _by_eigenvalues(gradient[~sound], hessian[~sound])
    return step, curvature


def _by_eigenvalues(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    unit = 1 / np.sqrt(np.maximum(np.abs(np.einsum("ijj->ij", hessian)), 1e-100))
    values, vectors = np.linalg.eigh(np.clip(hessian * unit[:, :, None] * -unit[:, None, :], -1e100, 1e100))
    along = np.einsum("ijk,ij->ik", vectors, gradient * unit) / np.maximum(np.abs(values), 1e-14)
    return np.einsum("ijk,ik->ij", vectors, along) * unit, values[:, 0]


def covariance(hessian: Array) -> Array:
    """The inverse of minus each Hessian; NaN where that is not positive definite."""
    with np.errstate(all="ignore"):
        unit = 1 / np.sqrt(-np.einsum("...jj->...j", hessian))
        outer = unit[..., :, None] * unit[..., None, :]
        scaled, identity = -hessian * outer, np.eye(hessian.shape[-1])
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(scaled)  # usually all are positive definite
            return np.asarray(np.linalg.inv(scaled) * outer)
        good = np.isfinite(scaled).all(axis=(-2, -1))
        scaled = np.where(good[..., None, None], scaled, identity)
        good &= np.linalg.eigvalsh(scaled)[..., 0] > 1e-15
        inverse = np.linalg.inv(np.where(good[..., None, None], scaled, identity))
        return np.where(good[..., None, None], inverse * outer, np.nan)
