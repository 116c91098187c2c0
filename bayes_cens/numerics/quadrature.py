"""Every quadrature rule of the library. Each function returns nodes and weights; the caller forms the sum.

| Rule | Domain | For |
|---|---|---|
| `gauss_legendre` | (-1, 1) | a smooth integrand on a short panel |
| `tanh_sinh` | (0, 1) | an integrand that may be singular at either end |
| `half_line` | (0, infinity) | a single hump of unknown width |
| `normal_trapezoid`, `nested_normal_rules` | the real line or space | an average over standard normal variables |
| `gauss_for` | a discrete distribution | an average over many points, by a few nodes |
| `added_by_halving` | a box | the trapezoid rule, refined until the integral settles |
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.special import log_softmax, ndtri

from .._util.arguments import Array

NORMAL_REACH = 8  # how far the rules for a standard normal variable extend, in sds
_NORMAL_HALVINGS = {1: 7, 2: 3}  # the most trapezoid rules, by the number of variables
_EXHAUSTED = 1e-9  # a relative spread below which a distribution has no further distinct points
_LOG2_SOBOL_POINTS = 12  # for three variables or more


@cache
def gauss_legendre(n_nodes: int) -> tuple[Array, Array]:
    """Nodes in (-1, 1), and weights that add up to 2."""
    return np.polynomial.legendre.leggauss(n_nodes)


@cache
def tanh_sinh(step: float = 1 / 6, reach: float = 3.2) -> tuple[Array, Array, Array]:
    """For nodes v in (0, 1): log v, log(1 - v), and weights that add up to 1."""
    s = step * np.arange(-round(reach / step), round(reach / step) + 1)
    logit = np.pi * np.sinh(s)
    log_v, log_rest = -np.logaddexp(0, -logit), -np.logaddexp(0, logit)
    weights = np.cosh(s) * np.exp(log_v + log_rest)
    return log_v, log_rest, weights / weights.sum()


def half_line() -> tuple[Array, Array]:
    """Nodes in (0, infinity) and their weights. A single hump from 1e-4 to 100 wide is integrated to about 1e-10.

    The nodes are evenly spaced on the log scale, so the rule needs no scale. Below 1e-3 they approach 0 doubly
    exponentially.
    """
    step = 0.125
    s = step * np.arange(-26, 126)
    nodes = 1e-3 * np.exp(s - np.exp(-s))
    return nodes, step * nodes * (1 + np.exp(-s))


def normal_trapezoid(nodes_per_sd: int) -> tuple[Array, Array]:
    """Evenly spaced values of a standard normal variable, and the logs of weights that add up to 1."""
    nodes = np.arange(-NORMAL_REACH * nodes_per_sd, NORMAL_REACH * nodes_per_sd + 1) / nodes_per_sd
    return nodes, log_softmax(-0.5 * nodes**2)


@cache
def added_by_halving(n_axes: int, first_intervals: int, halvings: int) -> Array:
    """The nodes that the trapezoid rule on the unit box gains when its step is halved, shape (nodes, axes).

    With no halving, these are all the nodes of the first rule. The faces of the box are left out, so the integrand
    must vanish there.
    """
    intervals = first_intervals * 2**halvings
    grid = 1 + np.indices([intervals - 1] * n_axes).reshape(n_axes, -1).T
    return np.asarray((grid[(grid % 2).any(axis=1)] if halvings else grid) / intervals)


@cache
def nested_normal_rules(n_variables: int) -> list[tuple[Array, Array]]:
    """Sets of nodes, shape (nodes, variables), with unnormalised log weights. Each set refines those before it."""
    if n_variables not in _NORMAL_HALVINGS:
        from scipy.stats import qmc

        shares = qmc.Sobol(n_variables, scramble=False).random_base2(_LOG2_SOBOL_POINTS)
        return [(ndtri(shares + 0.5 / len(shares)), np.zeros(len(shares)))]
    rules = []
    for halvings in range(_NORMAL_HALVINGS[n_variables]):
        z = NORMAL_REACH * (2 * added_by_halving(n_variables, 2 * NORMAL_REACH, halvings) - 1)
        z = z[np.sum(z**2, axis=1) <= NORMAL_REACH**2]
        rules.append((z, -0.5 * np.sum(z**2, axis=1)))
    return rules


def gauss_for(points: Array, masses: Array, n_nodes: int) -> tuple[Array, Array]:
    """The Gauss rule of each discrete distribution along the last axis: rising nodes, and weights that add up to 1.

    It has the distribution's first 2 x `n_nodes` moments. Stieltjes' recurrence gives the Jacobi matrix, whose
    eigenvalues are the nodes (Golub and Welsch). If there are fewer distinct points than nodes, some weights are 0.
    """
    jacobi = np.zeros((*points.shape[:-1], n_nodes, n_nodes))
    current = np.sqrt(masses / masses.sum(axis=-1, keepdims=True))  # an orthonormal polynomial, times root masses
    previous, coupling = np.zeros_like(current), np.zeros((*points.shape[:-1], 1))
    least, most = points.min(axis=-1, keepdims=True), points.max(axis=-1, keepdims=True)
    for k in range(n_nodes):
        following = points * current - coupling * previous
        jacobi[..., k, k] = centre = np.vecdot(following, current)
        following -= centre[..., None] * current
        coupling = np.sqrt(np.vecdot(following, following))[..., None]
        coupling *= coupling > _EXHAUSTED * np.abs(centre[..., None])
        previous, current = current, following / np.where(coupling > 0, coupling, np.inf)
        if k + 1 < n_nodes:
            jacobi[..., k + 1, k] = coupling[..., 0]
    nodes, vectors = np.linalg.eigh(jacobi)
    return np.clip(nodes, least, most), vectors[..., 0, :] ** 2
