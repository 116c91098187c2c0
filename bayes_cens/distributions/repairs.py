"""The expected number of failures of a repaired system from new, M(t), and its slope, the rate of occurrence.

Under minimal repair these are the cumulative hazard and the hazard. Otherwise the distribution of the virtual age is
followed over a grid of times: in each step, the systems that fail move to the age that their repair leaves.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from .._util.arguments import Array
from ..data.virtual_age import after_a_repair
from ..errors import warn
from .base import Distribution
from .parametric import FromArrays

_STEPS = (16, 32, 64, 128, 256, 512, 1024, 2048)
_SETTLED, _TRUSTED = 3e-3, 0.02  # changes in the logs when the step is halved. The error is a fraction of the change
_OUTLYING, _FOR_OUTLIERS = 0.25, 128  # this share of a set of draws gets no more steps, as the cost is their square
_LOG_ZERO = -800.0  # finite, so that a count which underflows is no proof that the mean of its inverse is infinite
_NUMBERS_AT_ONCE = 50_000
_LARGEST_HAZARD = 1e150


def log_failures(life: Distribution, time: Array) -> Array:
    """The logs of M and of its slope, along a last axis. A mixed population averages them over its systems."""
    return life.log_average_over_units(_of_one_system, np.log(time))


def _of_one_system(life: FromArrays, log_time: Array) -> Array:
    if life.lifetime.repair == "minimal":
        return np.stack([life.value("log_cumulative_hazard", log_time), life.log_hazard(log_time)], axis=-1)
    shape = np.broadcast_shapes(life.shape, np.shape(log_time))
    member = np.broadcast_to(np.arange(int(np.prod(life.shape))).reshape(life.shape), shape).ravel()
    time = np.broadcast_to(np.exp(log_time), shape).ravel()
    members = life.with_arrays([np.broadcast_to(array, life.shape).ravel() for array in life.arrays])
    octave, found = np.ceil(np.log2(time)), np.empty((len(time), 2))
    for each in np.unique(octave):  # times within a factor of 2 share a grid
        found[octave == each] = _until_settled(members, member[octave == each], time[octave == each])
    return found.reshape(*shape, 2)


def _until_settled(members: FromArrays, member: Array, time: Array) -> Array:
    """The logs of M and of its slope, for pairs of a distribution's index `member` and a time: shape (pairs, 2).

    The step is halved until the logs converge. Richardson's extrapolation then removes the error in the step's square.
    """
    found, change, pending = np.full((len(time), 2), np.inf), np.zeros((len(time), 2)), np.arange(len(time))
    end = time.max()
    for steps in _STEPS:
        distinct, row = np.unique(member[pending], return_inverse=True)
        chunks = np.array_split(distinct, 1 + len(distinct) * steps // _NUMBERS_AT_ONCE)
        counts = np.concatenate([_counts(members[chunk], end / steps, steps + 1) for chunk in chunks])
        place = time[pending] * steps / end
        with np.errstate(all="ignore"):
            logs = _between(counts.cumsum(axis=1), row, place, 1.0), _between(counts * steps / end, row, place, 0.5)
            change[pending], found[pending] = np.transpose(logs) - found[pending], np.transpose(logs)
        pending = pending[np.abs(change[pending]).max(axis=1) > _SETTLED]
        if len(np.unique(member[pending])) <= _OUTLYING * len(np.unique(member)) * (steps >= _FOR_OUTLIERS):
            break
    if np.mean(np.abs(change).max(axis=1) > _TRUSTED) > 0.5:
        warn(
            f"A system has so many repairs by the age {end:g} that the expected number of failures and their rate are "
            f"rough: the last halving of the numerical time step changed them by over {_TRUSTED:.0%}. Use earlier ages."
        )
    return np.maximum(found + np.nan_to_num(change, posinf=0, neginf=0) / 3, _LOG_ZERO)


def _between(values: Array, row: Array, place: Array, first: float) -> Array:
    """The log of values that lie at the places first, first + 1, ..., interpolated on log scales."""
    k = np.clip(np.floor(place - first).astype(np.intp), 0, values.shape[1] - 2)
    low, high = np.log(values[row, k]), np.log(values[row, k + 1])
    share = np.log(place / (k + first)) / np.log1p(1 / (k + first))
    return np.where(low > -np.inf, low + share * (high - low), high + np.log(share))


def _counts(life: FromArrays, step: float, n: int) -> Array:
    """The expected failures in each of n steps, shape (members, n). Each repair is placed in the middle of its step."""
    lifetime, m = life.lifetime, life.shape[0]
    q = np.zeros((m, 1)) if lifetime.effectiveness is None else expit(-life.u[lifetime.effectiveness])[:, None]
    hazard = -life.with_new_axis().log_survival(step / 2 * np.arange(2 * n + 4)).clip(-_LARGEST_HAZARD)
    # A repaired system in cell i has the virtual age i + 1/2, in steps. `new` has not failed yet.
    new = -np.exp(-hazard[:, : 2 * n : 2]) * np.expm1(-np.diff(hazard[:, : 2 * n + 1 : 2]))
    fails, in_half_a_step = -np.expm1(-np.diff(hazard[:, 1::2])), np.diff(hazard)[:, ::2]
    fails_again = -np.expm1(-in_half_a_step)
    with np.errstate(invalid="ignore"):  # the expected failures of one that fails again, were the hazard constant
        further = np.nan_to_num(2 * in_half_a_step / -np.expm1(-2 * in_half_a_step) - 1) / fails_again
    further, cells, counts = np.nan_to_num(further, nan=1.0), np.zeros((m, n + 2)), np.zeros((m, n))

    def repaired(failed: Array, ages: Array, now: float) -> Array:
        """Where failed systems are half a step later. Each is shared between the two cells around its age."""
        if lifetime.repair != "kijima2":  # the age after a repair depends on the time alone
            failed, ages = failed.sum(axis=1, keepdims=True), np.full(1, now)
        target = after_a_repair(lifetime.repair, ages, np.zeros(1), q) + np.zeros(failed.shape)
        width, below = int(now) + 2, target.astype(np.intp).clip(0, int(now))
        index, above = (below + width * np.arange(m)[:, None]).ravel(), (failed * (target - below)).ravel()
        size = m * width
        return (np.bincount(index, failed.ravel() - above, size) + np.bincount(index + 1, above, size)).reshape(m, -1)

    for k in range(n):
        failed = cells[:, : k + 1] * fails[:, : k + 1]
        cells[:, 1 : k + 2], cells[:, 0] = cells[:, : k + 1] - failed, 0
        arrived = repaired(np.hstack([failed, new[:, k : k + 1]]), np.append(np.arange(1, k + 2), k + 0.5), k + 0.5)
        again = arrived * fails_again[:, : k + 2]
        counts[:, k] = (arrived + again * further[:, : k + 2]).sum(axis=1)
        cells[:, : k + 2] += arrived - again + repaired(again, np.arange(k + 2.0), k + 0.5)
    return counts
