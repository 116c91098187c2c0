"""The virtual ages at which the likelihood of a repair log's rows is evaluated, under each kind of repair.

Let q = 1 - effectiveness, and let x_1, ..., x_n be the times between a system's repairs so far. Its virtual age just
after the last of them is

    minimal repair    x_1 + ... + x_n
    renewal           0
    Kijima I          q (x_1 + ... + x_n)
    Kijima II         q x_n + q^2 x_(n-1) + ... + q^n x_1

Under all but the first, a row's times count from the last repair. Under Kijima's models the row also has the weights
`past`, such that the virtual age after that repair is the sum over k of past[k] x q ** powers[k].
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit

from .._util.arguments import Array
from .records import Records

KIJIMA = ("kijima1", "kijima2")
EFFECTS_OF_REPAIR = {
    "minimal": "leaves the system's age as it is (minimal repair)",
    "renewal": "makes the system as new (renewal)",
    "kijima1": "removes the share `effectiveness` of the age gained since the previous repair (Kijima I)",
    "kijima2": "removes the share `effectiveness` of the system's virtual age (Kijima II)",
}

# Kijima II has a term for every earlier repair. From the 16th on, q ** k is interpolated in k between 12 Chebyshev
# nodes in each range [16, 32), [32, 64) and so on. The error is below 2e-8 for every q, and memory grows as n log n.
_EXACT_POWERS, _NODES_IN_A_RANGE = 15, 12
_CHEBYSHEV = np.cos(np.pi * (np.arange(_NODES_IN_A_RANGE) + 0.5) / _NODES_IN_A_RANGE)
_AT_ONCE = 1e-15  # as a share of a system's age: a positive time that is too short to matter


def powers(n: int) -> Array:
    """The powers of q that the first n columns of `past` multiply."""
    first = (_EXACT_POWERS + 1) << np.arange(max(n - _EXACT_POWERS, 0) // _NODES_IN_A_RANGE)[:, None]
    return np.append(np.arange(1.0, _EXACT_POWERS + 1), first + (first - 1) * (1 + _CHEBYSHEV) / 2)[:n]


def after_a_repair(repair: str, at_failure: Array, after_last_repair: Array, q: Array) -> Array:
    """The virtual age just after a repair, from the virtual ages at the failure and after the previous repair."""
    if repair == "kijima1":
        return np.asarray(after_last_repair + q * (at_failure - after_last_repair))
    return np.asarray(at_failure * {"minimal": 1.0, "renewal": 0.0, "kijima2": q}[repair])


def virtual_age(past: Array, logit: Array) -> Array:
    """The virtual age after the last repair, from the logit of the effectiveness, whose last axis is over the rows."""
    log_q = log_expit(-logit)
    return np.asarray(sum(weight * np.exp(k * log_q) for weight, k in zip(past.T, powers(past.shape[1]), strict=True)))


def at_virtual_ages(rows: Records, logit: Array) -> Records:
    """The rows with the virtual ages for their times, given each one's logit of the effectiveness."""
    if rows.past is None:
        return rows
    age = virtual_age(rows.past, logit)
    return replace(replace(rows, entry=rows.window[0]).with_times(lambda time: time + age), past=None)


class History(NamedTuple):
    """The earlier repairs of each row's system, in the form that the virtual age needs."""

    repaired_at: Array  # the age at its last repair, or 0
    past: Array | None  # (rows, columns), under Kijima's models

    @classmethod
    def of(cls, repair: str, system: Array, end: Array, failed: Array, after: bool = False) -> History:
        """The history at each row's start, or just `after` its end. Rows must be sorted by system, then by `end`."""
        first_row = np.flatnonzero(np.diff(system, prepend=-1))
        before = np.cumsum(failed) - failed
        of_earlier_systems = np.repeat(before[first_row], np.diff(first_row, append=len(system)))
        so_far = before + failed * after
        last = np.where(so_far > of_earlier_systems, so_far - 1, -1)  # among all the repairs; -1 for none
        times, rank = end[failed], (before - of_earlier_systems)[failed]
        repaired_at = np.append(times, 0.0)[last]
        if repair != "kijima2":
            return cls(repaired_at, repaired_at[:, None] if repair in KIJIMA else None)
        weights = _weights_of_powers(times - np.roll(times, 1) * (rank > 0), rank)
        return cls(repaired_at, np.vstack([weights, np.zeros(weights.shape[1])])[last])

    def take(self, rows: Array) -> History:
        return History(self.repaired_at[rows], None if self.past is None else self.past[rows])


def _weights_of_powers(gaps: Array, rank: Array) -> Array:
    """Kijima II's `past` after each repair, from the times between repairs and their ranks in each system, from 0."""
    most = rank.max(initial=0) + 1
    columns = [np.roll(gaps, lag) * (rank >= lag) for lag in range(min(most, _EXACT_POWERS))]
    first = _EXACT_POWERS + 1
    while first <= most:
        columns += _weights_in_range(gaps, rank, first)
        first *= 2
    return np.column_stack(columns)


def _weights_in_range(gaps: Array, rank: Array, first: int) -> list[Array]:
    """The weights of the nodes that interpolate the powers from `first` to twice that, by a convolution of the gaps."""
    from scipy.signal import oaconvolve

    polynomials = np.polynomial.chebyshev.chebvander
    degree = _NODES_IN_A_RANGE - 1
    lagrange = np.linalg.solve(polynomials(_CHEBYSHEV, degree).T, polynomials(np.linspace(-1, 1, first), degree).T)
    system = np.cumsum(rank == 0) - 1
    long = np.flatnonzero(np.bincount(system)[system] >= first)
    place = np.arange(len(long)) + first * np.cumsum(rank[long] == 0)  # zeros keep the systems apart
    padded = np.zeros(place[-1] + 1)
    padded[place] = gaps[long]
    reaches = rank[long] >= first - 1
    weights = np.zeros((_NODES_IN_A_RANGE, len(gaps)))
    weights[:, long[reaches]] = oaconvolve(padded[None], lagrange, axes=1)[:, place[reaches] - (first - 1)]
    return list(weights)


def since_repair(rows: Records, history: History, half_step: Array | float) -> Records:
    """The rows with their times counted from the last repair.

    A new system's hazard may be 0 or infinite. So a repair at the same recorded time as the one before is scored by the
    hazard at its virtual age plus (1 - q) x `half_step`. That leaves minimal repair as it is.
    """
    later = replace(rows, entry=rows.window[0]).with_times(lambda time: np.maximum(time - history.repaired_at, 0))
    is_tied = (later.upper == 0) & (history.repaired_at > 0)
    earliest, past = np.where(is_tied, half_step, 0.0), history.past
    if past is not None:
        past = past - np.outer(earliest, np.arange(past.shape[1]) == 0)
        earliest = np.maximum(earliest, _AT_ONCE * history.repaired_at)  # so that the row counts as entering late
    later = later.with_times(lambda time: np.maximum(time, earliest))
    return replace(later, entry=later.entry if np.any(later.entry) else None, past=past)


def at_real_ages(rows: Records) -> Records:
    """The rows of simulated logs, with the systems' ages for their times."""
    origin = np.asarray(rows.repaired_at)
    aged = replace(rows, entry=rows.window[0]).with_times(lambda time: time + origin)
    return replace(aged, repaired_at=0 * origin, past=None)


def under_repair(rows: Records, repair: str) -> Records:
    """The rows of simulated logs, with the times that the likelihood uses under this kind of repair."""
    rows = at_real_ages(rows)
    if repair == "minimal":
        return rows
    assert rows.system is not None
    system = rows.test * (rows.system.max(initial=0) + 1) + rows.system
    order = np.lexsort((~rows.failed, rows.lower, system))
    rows = rows.take(order)
    history = History.of(repair, system[order], rows.lower, rows.failed)
    return replace(since_repair(rows, history, _AT_ONCE * rows.lower), repaired_at=history.repaired_at)
