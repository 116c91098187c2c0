"""Maximum likelihood where parts can degenerate, so that there are several maxima, maxima on bounds, and spikes.

All starts of all tests are searched as one stack. The estimate is the highest proper maximum: one that is not a spike.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...likelihood.effects.marginal import likelihood_of
from ...model.label_switching import LabelSwitching
from ...model.layout import Layout
from ...numerics.newton import MAX_ITERATIONS, Optima, Status, rounding_error
from .bounds import Bounds, hessian_at, maximise_within, reject_ridges
from .existence import NoMaximumReason, proven_reasons
from .maxima import Maxima
from .spikes import is_unbounded, meets_a_failure, spikes
from .starts import SampleSummary, composed_starts

_ROWS_AT_ONCE = 200_000
_SAME_VALUE = 1e-5  # two maxima this close in log-likelihood are taken for one
_MOST_SCREENED = 1500  # rows; a larger test is thinned to find where to start
_FINALISTS = 3


def search(layout: Layout, rows: Records, starts: Array, max_iterations: int) -> Maxima:
    """The highest proper maximum of each test. `starts` has shape (starts, tests, positions)."""
    optima, improper, on_many_ties = _optima(layout, rows, starts, max_iterations)
    value, status = (column.reshape(improper.shape) for column in (optima.value, optima.status))
    is_proper = (status == Status.MAXIMUM) & (improper == NoMaximumReason.NONE)
    proper, bounded = np.where(is_proper, value, -np.inf), np.where(improper == NoMaximumReason.NONE, value, -np.inf)
    found, tests = is_proper.any(axis=0), np.arange(rows.n_tests)
    chosen = np.where(found, proper, bounded).argmax(axis=0)
    best, top = optima.take(chosen * rows.n_tests + tests), bounded[chosen, tests]

    ran_out = (best.status == Status.NOT_CONVERGED) & (best.iterations >= max_iterations) & np.isfinite(top)
    best.status, best.value = np.where(found, Status.MAXIMUM, np.where(ran_out, best.status, Status.NO_MAXIMUM)), top
    why = np.where(
        np.isfinite(top),
        NoMaximumReason.FLAT,
        np.where(improper.any(axis=0), improper.max(axis=0), NoMaximumReason.RULED_OUT),
    )
    with np.errstate(invalid="ignore"):
        rival = np.where(top - proper > _SAME_VALUE + rounding_error(top), top - proper, np.inf).min(axis=0)
        beyond = np.where((on_many_ties & (value > top)).any(axis=0), np.inf, np.nan_to_num(bounded.max(axis=0) - top))
    theta, start = LabelSwitching.of(layout, rows).ordered(
        np.array([best.theta, starts[chosen, tests]]), as_the_first=True
    )
    if not np.array_equal(theta, best.theta):
        best.theta, best.hessian = theta, hessian_at(likelihood_of(layout, rows), theta, Bounds.of(layout, rows))
    maxima = Maxima(best, start, np.zeros((rows.n_tests, layout.n_groups), int), rival, beyond)
    maxima.rule_out((best.status == Status.NO_MAXIMUM)[:, None], why[:, None])
    proven = proven_reasons(layout, SampleSummary.of(rows, layout.n_groups))
    maxima.rule_out(proven.any(axis=1, keepdims=True), proven)  # a proof replaces what the search suggests
    return maxima


def _optima(layout: Layout, rows: Records, starts: Array, max_iterations: int) -> tuple[Optima, Array, Array]:
    """The searches' ends, start by start and then test by test.

    Also returns, with shape (starts, tests), what makes each end improper, and whether that is a spike on many ties.
    """
    optima = Optima.at(np.concatenate(starts), Status.NOT_CONVERGED)
    improper, step = np.zeros(starts.shape[:2], int), max(1, _ROWS_AT_ONCE // max(len(rows), 1))
    on_many_ties = np.zeros(improper.shape, bool)
    for first in range(0, len(starts), step):
        chunk = starts[first : first + step]
        copies = rows.repeat(len(chunk))
        likelihood, bounds = likelihood_of(layout, copies), Bounds.of(layout, copies)
        ends = maximise_within(likelihood, np.concatenate(chunk), layout.scale, bounds, max_iterations)
        reject_ridges(ends, likelihood, bounds)
        optima.put(slice(first * rows.n_tests, (first + step) * rows.n_tests), ends)
        is_spike, is_tied = spikes(layout, copies, ends)
        on_many_ties[first : first + step] = is_tied.reshape(len(chunk), -1)
        faults = {
            NoMaximumReason.UNBOUNDED_THRESHOLD: is_unbounded(likelihood, ends, bounds),
            NoMaximumReason.THRESHOLD_AT_A_FAILURE: meets_a_failure(layout, copies, ends),
            NoMaximumReason.NARROW_PART: is_spike,
        }
        improper[first : first + step] = np.select(list(faults.values()), list(faults)).reshape(len(chunk), -1)
    return optima, improper, on_many_ties


def promising_starts(layout: Layout, rows: Records) -> list[Array]:
    """All the starts; or, for one large test, the best distinct maxima of its thinned rows."""
    starts = composed_starts(layout, rows)
    starts += (
        [traded for start in starts for traded in LabelSwitching.of(layout, rows).unlike(start)]
        if layout.design
        else []
    )
    if layout.integrates or rows.n_tests > 1 or len(rows) < 2 * _MOST_SCREENED or len(starts) <= _FINALISTS:
        return starts
    optima, improper, _ = _optima(layout, _thinned(rows), np.array(starts), MAX_ITERATIONS)
    value = np.where(improper[:, 0] == NoMaximumReason.NONE, optima.value, -np.inf)
    order = np.lexsort((-value, optima.status != Status.MAXIMUM))
    order = order[np.isfinite(value[order])]
    distinct = order[np.abs(np.diff(value[order], prepend=np.inf)) > _SAME_VALUE + rounding_error(value[order])]
    return [starts[0], *(optima.theta[[k]] for k in distinct[:_FINALISTS])]


def _thinned(rows: Records) -> Records:
    """Every k-th row in order of time, with the counts of the rows of its group, outcome and cause up to the next."""
    kind = np.column_stack([rows.group, rows.failed, np.zeros(len(rows)) if rows.cause is None else rows.cause])
    kind = np.unique(kind, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((rows.typical_times, kind))
    stride = np.ceil(np.bincount(kind) * (kind.max() + 1) / _MOST_SCREENED)[kind[order]]
    rank = np.arange(len(rows)) - np.searchsorted(kind[order], kind[order])
    firsts = np.flatnonzero(rank % stride == 0)
    return replace(rows.take(order[firsts]), count=np.add.reduceat(rows.count[order], firsts))
