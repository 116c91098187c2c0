"""Averages over a survivor's censoring age C, when only its time in the field is known. `Field` defines C.

The sales lag, retirement and the usage rate are integrated in turn, each by the tanh-sinh rule over its quantiles, with
an atom wherever a limit cuts it. The result is reduced to a Gauss rule for C itself, so one short sum serves all three.
"""

from __future__ import annotations

from functools import lru_cache, reduce

import numpy as np

from .._util.arguments import Array
from ..data.field import Field
from ..data.known_distribution import KnownDistribution
from ..numerics.quadrature import gauss_for, tanh_sinh
from .base import Distribution
from .core import LOG_ZERO

N_NODES = 16
_ROOT = 4  # the Gauss rule is for this root of C, in which a CDF that starts as a small power of time is smooth
_FOREVER = 1e30  # stands for an infinite time in the field
_MOST_TIMES = 1000  # with more distinct times, the rules are interpolated between those of a geometric grid
_GRID_STEP = 1 / 256  # in log time
_AT_A_TIME = 32  # times, so that their points stay in cache


def censoring_ages(field: Field, time_in_field: Array, n_nodes: int = N_NODES) -> tuple[Array, Array]:
    """The logs of the nodes and weights for C at each time in the field, both of shape (nodes, times)."""
    longest = field.warranty_time if field.sales_lag is None else _FOREVER
    times, position = np.unique(np.clip(time_in_field, 0, min(longest, _FOREVER)), return_inverse=True)
    if len(times) <= _MOST_TIMES:
        ages, weights = _kept_rules(field, times, n_nodes)
    else:
        steps = np.log(np.maximum(times, 1 / _FOREVER) / times[-1]) / _GRID_STEP
        below, above = (
            _kept_rules(field, times[-1] * np.exp(_GRID_STEP * f(steps)), n_nodes) for f in (np.floor, np.ceil)
        )
        ages, weights = below + (above - below) * (steps % 1)
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(ages), LOG_ZERO)[:, position], np.maximum(np.log(weights), LOG_ZERO)[:, position]


def log_unclaimed(life: Distribution, field: Field, time_in_field: Array, n_nodes: int = N_NODES) -> Array:
    """log E[S(C)], the log-probability of no claim in a time in the field. The times run along `life`'s last axis."""
    nodes = zip(*censoring_ages(field, time_in_field, n_nodes), strict=True)
    return np.asarray(reduce(np.logaddexp, (log_weight + life.value("right", y) for y, log_weight in nodes)))


@lru_cache(maxsize=8)
def _known_rules(field: Field, n_nodes: int) -> dict[float, Array]:
    """The rules made so far, by time in the field. Every resample of a bootstrap asks for the same ones."""
    return {}


def _kept_rules(field: Field, times: Array, n_nodes: int) -> Array:
    """The nodes and the weights, shape (2, nodes, times)."""
    known, (distinct, position) = _known_rules(field, n_nodes), np.unique(times, return_inverse=True)
    new = [time for time in distinct.tolist() if time not in known]
    for some in (new[start : start + _AT_A_TIME] for start in range(0, len(new), _AT_A_TIME)):
        known.update(zip(some, np.stack(_rules(field, np.array(some), n_nodes), axis=1), strict=True))
    return np.stack([known[time] for time in distinct.tolist()], axis=-1)[..., position]


def _rules(field: Field, times: Array, n_nodes: int) -> tuple[Array, Array]:
    """The nodes and the weights, both of shape (times, nodes)."""
    rate, usage_limit, longest = field.usage_rate, field.warranty_usage, _longest_service(field)
    ages, masses = np.minimum(times, longest)[:, None], np.ones((len(times), 1))
    if field.sales_lag is not None:
        lags, masses = _clipped(field.sales_lag, np.maximum(times - longest, 0), times)
        ages = np.clip(times[:, None] - lags, 0, longest)
        ages[:, 0] = np.minimum(times, longest)  # the subtraction loses this if the time is huge
    if field.retirement is not None:
        ages, shares = _clipped(field.retirement, np.zeros(ages.shape), ages)
        ages, masses = _reduced(ages, masses[..., None] * shares, 2 * n_nodes)
    if rate is not None:
        ages = np.maximum(ages, 1 / _FOREVER)
        if field.life_in_usage:
            rates, shares = _clipped(rate, np.zeros(ages.shape), usage_limit / ages)
            ages = rates * ages[..., None]
        else:
            rates, shares = _clipped(rate, usage_limit / ages, np.full(ages.shape, np.inf))
            ages = usage_limit / rates
        masses = masses[..., None] * shares
    return _reduced(ages, masses, n_nodes)


def _longest_service(field: Field) -> float:
    """The least of the fixed limits on the time in service. Sums over nodes would blur the kink that each makes."""
    limits = [field.warranty_time]
    if field.retirement is not None and field.retirement.constant:
        limits.append(field.retirement.constant)
    if field.usage_rate is not None and field.usage_rate.constant:
        limits.append(field.warranty_usage / field.usage_rate.constant)
    return min(limits)


def _clipped(known: KnownDistribution, low: Array, high: Array) -> tuple[Array, Array]:
    """Points and masses, along a new last axis, for a variable that is clipped to [low, high]. The first is `low`."""
    log_places, _, weights = tanh_sinh()
    low, high = low[..., None], high[..., None]
    below, above = known.cdf(low), known.cdf(high)
    inside = np.clip(known.quantile(np.minimum(below + (above - below) * np.exp(log_places), 1)), low, high)
    points = np.concatenate([low, inside, np.where(above < 1, high, inside[..., -1:])], axis=-1)
    return points, np.concatenate([below, (above - below) * weights, 1 - above], axis=-1)


def _reduced(ages: Array, masses: Array, n_nodes: int) -> tuple[Array, Array]:
    """The Gauss rule for each time's points, which lie along all the axes but the first."""
    nodes, weights = gauss_for(ages.reshape(len(ages), -1) ** (1 / _ROOT), masses.reshape(len(ages), -1), n_nodes)
    return nodes**_ROOT, weights
