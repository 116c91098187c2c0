"""Linear algebra on batches of small Hessians."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.linalg.lapack import dposv

from .._util.arguments import Array

_MOST_ELIMINATED = 8  # dimensions
_MOST_BY_SCALARS = 3
_WORTH_STACKING = 32  # matrices
_MOST_INFLATION = 1e9  # of a parameter's variance by the others
_SOUND_PIVOT = 1e-2  # relative to its diagonal entry; below this, eigenvalues decide


def ascent(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """Newton's step, turned uphill where the surface is not concave, and the weakest relative curvature."""
    n, d = gradient.shape
    if d > _MOST_ELIMINATED or (1 < n < _WORTH_STACKING and d > 2):
        return _by_eigenvalues(gradient, hessian)
    if n == 1 and d > _MOST_BY_SCALARS:
        return _by_cholesky(gradient, hessian)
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
    if n == 1 and all(pivot > _SOUND_PIVOT for pivot in pivots):
        return np.array([b]), np.array([min(pivots)])
    step, curvature = np.array(b).reshape(d, n).T, np.array(pivots).reshape(d, n).min(axis=0)
    if not (sound := curvature > _SOUND_PIVOT).all():
        step[~sound], curvature[~sound] = _by_eigenvalues(gradient[~sound], hessian[~sound])
    return step, curvature


def _by_cholesky(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """The same elimination for one matrix, by LAPACK."""
    root, step, failed = dposv(-hessian[0], gradient[0])
    curvature = (root.diagonal() ** 2 / -hessian[0].diagonal()).min(keepdims=True)
    return (step[None], curvature) if not failed and curvature > _SOUND_PIVOT else _by_eigenvalues(gradient, hessian)


def _by_eigenvalues(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    unit = 1 / np.sqrt(np.maximum(np.abs(np.einsum("ijj->ij", hessian)), 1e-100))
    values, vectors = np.linalg.eigh(np.clip(hessian * unit[:, :, None] * -unit[:, None, :], -1e100, 1e100))
    along = np.einsum("ijk,ij->ik", vectors, gradient * unit) / np.maximum(np.abs(values), 1e-14)
    return np.einsum("ijk,ik->ij", vectors, along) * unit, values[:, 0]


def with_least_curvature(hessian: Array, rounding: Array, scale: Array) -> Array:
    """The Hessians, with each diagonal entry that is lost in the `rounding` error replaced by minus that error.

    Otherwise Newton's step along a flat coordinate would be the ratio of two rounding errors, of any size.
    """
    least = np.divide.outer(rounding, scale**2).reshape(hessian.shape[:2])
    if not (is_lost := np.abs(hessian.diagonal(0, 1, 2)) < least).any():
        return hessian
    hessian, (test, i) = hessian.copy(), np.nonzero(is_lost)
    hessian[test, i, i] = -least[is_lost]
    return hessian


def is_flat(hessian: Array, relative_curvature: Array, least_fall: Array, scale: Array) -> Array:
    """Whether some coordinate can move by its `scale`, with the others following, and lose less than `least_fall`.

    The fall is scale^2 / (2 variance). `relative_curvature`, from `ascent`, clears most Hessians without an inverse.
    """
    lower_bound = relative_curvature * (-hessian.diagonal(0, 1, 2) * scale**2).min(axis=1)
    flat = ~(lower_bound * _SOUND_PIVOT > least_fall)
    if flat.any():
        fall = (scale**2 / (2 * covariance(hessian[flat]).diagonal(0, 1, 2))).min(axis=1)
        flat[flat] = ~(fall > np.broadcast_to(least_fall, flat.shape)[flat])
    return np.asarray(flat)


def covariance(hessian: Array) -> Array:
    """The inverse of minus each Hessian; NaN where that is not positive definite, and for a parameter on an edge."""
    if 0 < hessian.size == (d := hessian.shape[-1]) ** 2 and np.isfinite(hessian).all():  # LAPACK's own is quickest
        _, inverse, failed = dposv(-hessian.reshape(d, d), np.eye(d))
        if not failed:
            return np.asarray(inverse + inverse.T).reshape(hessian.shape) / 2
    if (on_bound := np.einsum("...jj->...j", hessian) == -np.inf).any():
        crossed = on_bound[..., :, None] | on_bound[..., None, :]
        return np.where(crossed, np.nan, covariance(np.where(crossed, -np.eye(hessian.shape[-1]), hessian)))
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


def from_triangle(triangle: Array, size: int) -> Array:
    """Symmetric matrices from their upper triangles, which run row by row along the first axis."""
    matrix, (i, j) = np.empty((*triangle.shape[1:], size, size)), np.triu_indices(size)
    matrix[..., i, j] = matrix[..., j, i] = np.moveaxis(triangle, 0, -1)
    return matrix


def is_on_a_ridge(hessian: Array) -> Array:
    """Parameters that can stand in for each other leave an exact ridge, on which rounding can pass for a peak."""
    with np.errstate(all="ignore"):
        inflation = -np.einsum("njj->nj", hessian) * np.einsum("njj->nj", covariance(hessian))
    return np.asarray(np.any(~(inflation < _MOST_INFLATION) & (np.einsum("njj->nj", hessian) > -np.inf), axis=1))
