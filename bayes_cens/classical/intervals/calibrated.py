"""Profile limits whose cut-offs come from simulated repeats of the test (replays), and not from a normal quantile.

The signed root of the likelihood ratio is close to a pivot even with few failures, but it is then far from a standard
normal. For the shape and the quantiles of a log-location-scale family under Type-II censoring it is an exact pivot.
For a probability its law also depends on that probability, so each limit is found again from replays at that limit.

In a time-censored regression the likelihood has Firth's penalty, as the pseudo-failures of the default priors. A replay
then has a maximum even if one condition has no failure. All the replays of a test share that test's penalty. A count
cannot fall below 0, so replays at a small expected count give too short a cut-off on one side. Replays at the profile
limit give one that is conservative, as exact limits for a count are. A short cut-off is replaced by the mean of the
two, in the spirit of a mid-p limit.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._util.arguments import Array
from ...data.records import Records
from ...joint_prior.defaults import pseudo_failures
from ...lifetimes import UNIT
from ...likelihood.likelihood import Likelihood
from ...numerics.newton import Optima, maximise
from ...quantities.estimands import Estimand
from ...simulation.simulator import Simulator
from ..search.maximise import maximise_likelihood
from .bootstrap import order_statistics
from .profile import signed_root
from .search import limits_at_root, points_at_root

_LEAST_ROOT = 1e-3  # a search for a smaller one would be lost in rounding
_SHORT = 0.8  # a cut-off below this share of the normal one is corrected
_STEEPEST = 0.5  # slope of a cut-off in the root; a steeper one is noise about a root near 0


class Calibrated(NamedTuple):
    limits: Array  # (tests, estimands, 2)
    no_maximum: Array  # (tests,): the share of replays without a maximum. The limits are conditional on a maximum
    lost: Array  # (tests, estimands): the share of the replays with a maximum that gave no root


def calibrated_limits(
    simulator: Simulator,
    rows: Records,
    fits: Optima,
    estimands: Sequence[Estimand],
    prob: float,
    replications: int,
    rng: np.random.Generator,
    report: Callable[[float], None] = lambda share: None,
) -> Calibrated:
    layout, n_tests = simulator.layout, len(fits.theta)
    penalties = [pseudo_failures(layout, test) or test.take(slice(0)) for test in rows.in_chunks(1)]
    if (is_penalised := np.array([len(penalty) > 0 for penalty in penalties])).any():
        rows = _with_penalties(rows, penalties)
        fits = maximise(Likelihood.of(layout, rows), fits.theta, layout.scale)
    probabilities = [j for j, estimand in enumerate(estimands) if estimand.support == UNIT]
    n_replays, done = replications * n_tests * (1 + 2 * len(probabilities)), 0

    def roots_at(truths: Array, wanted: Sequence[Estimand], tests: Array) -> tuple[Array, Array]:
        """The signed roots as (estimands, tests, resamples), and which replays have a maximum or a supremum."""
        nonlocal done
        truths, source = np.repeat(truths[tests], replications, axis=0), np.repeat(tests, replications)
        roots, found = np.full((len(wanted), len(truths)), np.nan), np.zeros(len(truths), bool)
        for span, replays in simulator.stacks(truths, len(truths), rng):
            if is_penalised.any():
                replays = _with_penalties(replays, [penalties[i] for i in source[span]])
            refits = maximise_likelihood(layout, replays)
            # A supremum at a limiting family gives a root too. Leaving those out would skew the roots of the rest.
            found[span] = kept = refits.found | refits.at_limit
            indices, usable = np.arange(span.start, span.stop)[kept], replays.tests(kept)
            for j, estimand in enumerate(wanted if indices.size else ()):
                roots[j, indices] = signed_root(layout, usable, refits.optima.take(kept), estimand, truths[indices])
            done += replays.n_tests
            report(min(done / n_replays, 1))
        return roots.reshape(len(wanted), len(tests), replications), found.reshape(len(tests), replications)

    def cut_off_at(root: Array, estimand: Estimand, end: int, tests: Array) -> Array:
        """The cut-off of some tests, from replays at the limit that each test's `root` gives."""
        at_limit = _on_its_side(root, *points_at_root(layout, rows, fits, estimand, _size(root)))
        return order_statistics(roots_at(at_limit, [estimand], tests)[0][0], levels)[:, end]

    # A high root is an estimate far above the truth, so the roots' upper quantile gives the lower limit.
    levels, every_test = np.array([1 + prob, 1 - prob]) / 2, np.arange(n_tests)
    roots, found = roots_at(fits.theta, estimands, every_test)
    limits = np.empty((n_tests, len(estimands), 2))
    for j, estimand in enumerate(estimands):
        for end, root in enumerate(order_statistics(roots[j], levels).T):
            normal = np.full(n_tests, ndtri(levels[end]))
            if j in probabilities:
                root = _fixed_point_cut_off(root, cut_off_at(root, estimand, end, every_test))
            elif (short := np.flatnonzero(is_penalised & (root / normal < _SHORT))).size:
                root[short] = (root[short] + cut_off_at(normal, estimand, end, short)) / 2
            limits[:, j, end] = _on_its_side(root, *limits_at_root(layout, rows, fits, estimand, _size(root)).T)
    lost = (np.isnan(roots) & found).sum(axis=2) / np.maximum(found.sum(axis=1), 1)
    return Calibrated(limits, 1 - found.mean(axis=1), lost.T)


def _with_penalties(rows: Records, penalties: Sequence[Records]) -> Records:
    """A stack of tests, each with its pseudo-failures."""
    return Records.join(rows.n_tests, [rows, Records.of_tests(penalties)])


def _fixed_point_cut_off(at_estimate: Array, at_that_root: Array) -> Array:
    """Solve r = c(r), where c(r) is the cut-off from replays at the signed root r, taken as linear in r."""
    slope = np.nan_to_num((at_that_root - at_estimate) / np.copysign(_size(at_estimate), at_estimate))
    return np.asarray(at_estimate / (1 - np.clip(slope, -_STEEPEST, _STEEPEST)))


def _size(root: Array) -> Array:
    return np.asarray(np.maximum(np.abs(root), _LEAST_ROOT))


def _on_its_side(root: Array, below: Array, above: Array) -> Array:
    """For each test, `below` if its signed root is positive (the estimate lies above the limit), or else `above`."""
    return np.where(root > 0, below.T, above.T).T
