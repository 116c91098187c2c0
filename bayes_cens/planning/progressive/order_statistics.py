"""The expected information and the expected time of each order statistic of all the units' lifetimes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from ..._util.arguments import Array
from ...errors import InputError
from ...numerics.quadrature import gauss_legendre
from ..per_failure import per_failure
from ..values import Values

_NODES, _WEIGHTS = gauss_legendre(6)
_NOTHING_LEFT = 1e-9  # an expected time counts as finite if the last node adds less than this share of it


class _Nodes(NamedTuple):
    """A quadrature rule for one group's failure times, for some of the draws."""

    draws: slice
    group: int
    y: Array  # (draws, nodes): log times, rising
    log_weights: Array  # (ranks, nodes): the chance that the rank is a unit of this group, which fails at the node
    is_far: Array  # (nodes,): far in a tail, where the weight is negligible and the hazard's gradient is inaccurate


def log_hazard_grid(step: float, lowest: float = -45.0) -> Array:
    """Nodes in log cumulative hazard. Integrands vanish smoothly at both ends, so equal weights converge fast."""
    return np.arange(lowest, np.log(690.0), step)


def order_statistics(values: Values, units: Sequence[int]) -> tuple[Array, Array]:
    """Each rank's term in a plan's score (see `Ranks`) if it is observed, and if it is last; (ranks, columns)."""
    layout, n, n_draws = values.layout, sum(units), len(values.theta)
    if layout.lifetime.may_never_fail:
        raise InputError(
            f"Under {layout.lifetime.name} some units never fail, so a test that stops at a number of failures may "
            "never end. Plan a test of fixed duration, as in bc.sample_size(..., scheme=bc.TypeI(1000))."
        )
    first, second = np.triu_indices(layout.size)
    gain, (times, at_the_last) = np.zeros((n, len(first), n_draws)), np.zeros((2, n, n_draws))
    for draws, group, y, log_weights, is_far in _alone(values, n) if len(units) == 1 else _pooled(values, units):
        information = per_failure(layout.lifetime, y, [parameter[draws] for parameter in values.of_group(group)])
        information = values.in_theta(values.in_theta(information, group), group, axis=-2)[..., first, second]
        information[:, is_far] = 0
        with np.errstate(all="ignore"):
            gain[..., draws] += np.tensordot(np.exp(log_weights), information.transpose(1, 2, 0), 1)
            for draw, log_times in zip(range(n_draws)[draws], y, strict=True):
                terms = np.exp(log_weights + log_times)
                times[:, draw] += terms.sum(axis=1)
                at_the_last[:, draw] += terms[:, -1]
    if not np.isfinite(gain).all():
        raise InputError(
            f"The Fisher information cannot be computed at {values.source}. Give less extreme planning values, or "
            "narrower priors."
        )
    is_endless = ~(at_the_last < _NOTHING_LEFT * times)
    columns, ending = gain.reshape(n, -1), [np.where(is_endless, 0, times).mean(axis=1), is_endless.sum(axis=1)]
    return np.pad(columns, ((0, 0), (0, 2))), np.column_stack([np.zeros_like(columns), *ending])


def _far_hazard(n: int) -> float:
    return float(60 + np.log(n))


def _alone(values: Values, n: int) -> Iterator[_Nodes]:
    """Nodes for a single group, evenly spaced in log cumulative hazard, so the weights suit every lifetime."""
    step = min(0.1, 0.6 / np.sqrt(n))
    h, rank = log_hazard_grid(step, -40 - np.log(n)), np.arange(1, n + 1)[:, None]
    with np.errstate(all="ignore"):
        log_weights = (rank - 1) * np.log(-np.expm1(-np.exp(h))) - (n - rank + 1) * np.exp(h) + h + np.log(step)
        log_weights += gammaln(n + 1) - gammaln(rank) - gammaln(n - rank + 1)
        y = values.layout.lifetime.log_time_at(h, values.u)
    yield _Nodes(slice(None), 0, y, log_weights, h > np.log(_far_hazard(n)))


def _pooled(values: Values, units: Sequence[int]) -> Iterator[_Nodes]:
    """Nodes for several groups. A failure at t has rank r if r - 1 others came before: a sum of binomials by group."""
    lifetime, n = values.layout.lifetime, sum(units)
    bulk = -np.log(n) - 2  # above this log cumulative hazard, the ranks' probabilities change quickly
    h = np.append(np.arange(bulk - 32, bulk, 2.0), log_hazard_grid(min(0.4, 2.5 / np.sqrt(n)), bulk))
    for draw in range(len(values.theta)):
        u = [[parameter[draw] for parameter in values.of_group(k)] for k in range(len(units))]
        with np.errstate(all="ignore"):
            edges = np.unique([lifetime.log_time_at(h, group_u) for group_u in u])  # each group is smooth in a panel
            edges = edges[np.isfinite(edges)]
            half = np.diff(edges)[:, None] / 2
            y, log_steps = (edges[:-1, None] + half * (1 + _NODES)).ravel(), np.log(half * _WEIGHTS).ravel()
            working = [np.nan_to_num(np.exp(lifetime.value("right", y, group_u))) for group_u in u]
            failed = [np.nan_to_num(np.exp(lifetime.value("left", y, group_u)), nan=1.0) for group_u in u]
            but_one_each = _convolved(
                [_binomial(size - 1, *chances) for size, *chances in zip(units, failed, working, strict=True)]
            )
            for k, size in enumerate(units):
                others = [_binomial(1, failed[j], working[j]) for j in range(len(units)) if j != k]
                log_density = np.nan_to_num(lifetime.value("exact", y, u[k]), nan=-np.inf, neginf=-np.inf)
                log_weights = np.log(size * _convolved([but_one_each, *others])) + log_density + y + log_steps
                is_far = (working[k] < np.exp(-_far_hazard(n))) | (failed[k] < np.exp(-_far_hazard(n)))
                yield _Nodes(slice(draw, draw + 1), k, y[None], log_weights, is_far)


def _binomial(size: int, failed: Array, working: Array) -> Array:
    """The binomial probability of each count of failures among `size` units, shape (size + 1, nodes)."""
    count = np.arange(size + 1)[:, None]
    log_ways = gammaln(size + 1) - gammaln(count + 1) - gammaln(size - count + 1)
    return np.asarray(np.exp(log_ways + xlogy(count, failed) + xlogy(size - count, working)))


def _convolved(chances: list[Array]) -> Array:
    """The distribution of a sum of counts, by direct convolution: an FFT would lose the small chances in the tails."""
    total, *others = sorted(chances, key=len, reverse=True)
    for other in others:
        new = np.zeros((len(total) + len(other) - 1, total.shape[1]))
        for count, chance in enumerate(other):
            new[count : count + len(total)] += chance * total
        total = new
    return total
