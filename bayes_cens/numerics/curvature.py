"""Linear algebra on stacks of small Hessians."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._util.arguments import Array

_MOST_INFLATION = 1e9  # of a parameter's variance by the others
_SOUND_PIVOT = 1e-2  # relative to its diagonal entry; below this, eigenvalues decide


def ascent(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """Newton's steps, shape (n, d), and the weakest curvature of each Hessian relative to its diagonal, shape (n,).

    Gauss-Jordan elimination runs across the whole stack, which on tiny matrices is several times faster than LAPACK.
    Where a pivot shows that a Hessian is not clearly negative definite, `_by_eigenvalues` turns the step uphill.
    """
    n, d = gradient.shape
    system = np.empty((d, d + 1, n))  # [-H | g], with the stack last
    system[:, :d], system[:, d] = -hessian.T, gradient.T
    for i in range(d):
        column, rest = system[:, i, None], system[:, i + 1 :]  # the pivots stay on the diagonal
        row = rest[i] / column[i]
        rest -= column * row
        rest[i] = row
    step = system[:, d].T
    curvature = np.minimum.reduce(system.diagonal().T / np.abs(hessian.diagonal(0, 1, 2).T))
    if np.count_nonzero(unsound := ~(curvature > _SOUND_PIVOT)):
        step[unsound], curvature[unsound] = _by_eigenvalues(gradient[unsound], hessian[unsound])
    return step, curvature


def _by_eigenvalues(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """As `ascent`, with each eigenvalue of the scaled Hessian replaced by minus its absolute value."""
    unit = 1 / np.sqrt(np.maximum(np.abs(np.einsum("ijj->ij", hessian)), 1e-100))
    values, vectors = np.linalg.eigh(np.clip(hessian * unit[:, :, None] * -unit[:, None, :], -1e100, 1e100))
    along = np.einsum("ijk,ij->ik", vectors, gradient * unit) / np.maximum(np.abs(values), 1e-14)
    return np.einsum("ijk,ik->ij", vectors, along) * unit, values[:, 0]


def with_least_curvature(hessian: Array, rounding: Array, scale: Array) -> Array:
    """The Hessians, with each diagonal entry that is lost in the `rounding` error replaced by minus that error.

    Otherwise Newton's step along a flat coordinate would be the ratio of two rounding errors, of any size.
    """
    least = rounding[:, None] / scale**2
    if not np.count_nonzero(is_lost := np.abs(hessian.diagonal(0, 1, 2)) < least):
        return hessian
    hessian, (test, i) = hessian.copy(), np.nonzero(is_lost)
    hessian[test, i, i] = -least[is_lost]
    return hessian


def is_flat(hessian: Array, relative_curvature: Array, least_fall: Array, scale: Array) -> Array:
    """Whether the profile of some coordinate falls by less than `least_fall` over a move of its `scale`.

    The fall is scale^2 / (2 variance). `relative_curvature`, from `ascent`, clears most Hessians without an inverse.
    """
    lower_bound = relative_curvature * (-hessian.diagonal(0, 1, 2) * scale**2).min(axis=1)
    flat = ~(lower_bound * _SOUND_PIVOT > least_fall)
    if flat.any():
        fall = (scale**2 / (2 * covariance(hessian[flat]).diagonal(0, 1, 2))).min(axis=1)
        flat[flat] = ~(fall > least_fall[flat])
    return np.asarray(flat)


def covariance(hessian: Array) -> Array:
    """The inverse of minus each Hessian; NaN where that is not positive definite, and for a parameter at a bound."""
    diagonal = hessian.diagonal(0, -2, -1)
    if np.count_nonzero(on_bound := diagonal == -np.inf):
        crossed = on_bound[..., :, None] | on_bound[..., None, :]
        return np.where(crossed, np.nan, covariance(np.where(crossed, -np.eye(hessian.shape[-1]), hessian)))
    with np.errstate(all="ignore"):
        unit = 1 / np.sqrt(-diagonal)
        outer = unit[..., :, None] * unit[..., None, :]
        scaled = -hessian * outer
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(scaled)  # usually all are positive definite
            inverse = np.linalg.inv(scaled)
            return np.asarray((inverse + inverse.mT) / 2 * outer)
        good, identity = np.isfinite(scaled).all(axis=(-2, -1)), np.eye(hessian.shape[-1])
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
    """Whether some parameters are confounded. That leaves an exact ridge, where rounding can pass for a maximum."""
    with np.errstate(all="ignore"):
        inflation = -np.einsum("njj->nj", hessian) * np.einsum("njj->nj", covariance(hessian))
    return np.asarray(np.any(~(inflation < _MOST_INFLATION) & (np.einsum("njj->nj", hessian) > -np.inf), axis=1))
