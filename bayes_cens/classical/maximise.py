"""Maximum likelihood for a batch of tests. A single fit is a batch of one, so both classify alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.arguments import Array
from ..data.records import Records
from ..model.layout import Layout
from ..model.likelihood import Likelihood
from ..model.model import Model
from . import em
from .existence import Cause, can_narrow, is_plain, proven_causes, trendless_value
from .newton import MAX_ITERATIONS, Optima, Status, climb
from .starts import Sketch, starting_points


@dataclass
class Maxima:
    """The climbs, where they began, and for each test and group why there is no maximum."""

    climbs: Optima
    start: Array
    cause: Array

    @property
    def found(self) -> Array:
        return np.asarray(self.climbs.status == Status.MAXIMUM)


def maximise(
    layout: Layout,
    rows: Records,
    method: str = "newton",
    max_iterations: int = MAX_ITERATIONS,
    likelihood: Likelihood | None = None,
    start: Array | None = None,
) -> Maxima:
    """Fit every test. Newton's method always settles whether a maximum exists; EM then finds it afresh.

    Pass the rows' `likelihood` if it is already built. `start` gives each test a further point to climb from.
    """
    maxima = (
        _by_group(layout, rows, max_iterations, start)
        if layout.separable
        else _jointly(layout, rows, max_iterations, start, likelihood)
    )
    if method == "em" and (found := maxima.found).any():
        again, _ = em.run(layout, rows.tests(found), maxima.start[found])
        maxima.climbs.put(found, em.confirmed(again, maxima.climbs.take(found)))
    return maxima


def _by_group(layout: Layout, rows: Records, max_iterations: int, start: Array | None) -> Maxima:
    """Groups that share nothing are fitted as separate tests, and put back together."""
    n, k = rows.n_tests, layout.n_groups
    result = Maxima(
        Optima.at(np.zeros((n, layout.size)), Status.MAXIMUM),
        np.zeros((n, layout.size)),
        np.zeros((n, k), int),
    )
    whole = result.climbs
    whole.value[:], whole.hessian[:] = 0, 0
    alike: dict[bytes, list[int]] = {}
    for group in range(k):
        alike.setdefault(layout.free[group].tobytes() + layout.known[group].tobytes(), []).append(group)
    for groups in alike.values():
        members = rows if len(groups) == k else rows.groups(np.isin(np.arange(k), groups))
        positions = [layout.index[group][layout.free[group]] for group in groups]
        own = None if start is None else start[:, positions].reshape(n * len(groups), len(positions[0]))
        part = _jointly(layout.only(groups[:1])[0], members.by_group(len(groups)), max_iterations, own)
        for offset, group in enumerate(groups):
            i, tests = positions[offset], slice(offset, None, len(groups))
            one = part.climbs.take(tests)
            whole.theta[:, i], whole.hessian[:, i[:, None], i] = one.theta, one.hessian
            whole.value += one.value
            whole.status, whole.iterations = (
                np.maximum(whole.status, one.status),
                np.maximum(whole.iterations, one.iterations),
            )
            result.start[:, i], result.cause[:, group] = part.start[tests], part.cause[tests, 0]
    whole.status[result.cause.any(axis=1)] = Status.NO_MAXIMUM
    return result


def _jointly(
    layout: Layout, rows: Records, max_iterations: int, given: Array | None, likelihood: Likelihood | None = None
) -> Maxima:
    sketch, likelihood = Sketch.of(rows, layout.n_groups), likelihood or Likelihood.of(layout, rows)
    cause = proven_causes(layout, sketch)
    undecided, starts = ~cause.any(axis=1), starting_points(layout, sketch)
    result = Maxima(Optima.at(starts[0], Status.NO_MAXIMUM), starts[0].copy(), cause)
    best = result.climbs
    best.status[undecided] = Status.NOT_CONVERGED

    def attempt(start: Array, tests: Array) -> None:
        if tests.any():
            new = climb(
                likelihood if tests.all() else likelihood.select(tests),
                start[tests],
                layout.scale,
                max_iterations,
            )
            i = np.flatnonzero(tests)
            with np.errstate(invalid="ignore"):
                lead = new.value - best.value[i]
            noise = _noise(new.value)
            better = (lead > noise) | ((lead > -noise) & (new.status < best.status[i]))
            best.put(i[better], new.take(better))
            result.start[i[better]] = start[i[better]]

    for start in starts if given is None else [*starts, given]:
        attempt(start, undecided)
    # Guesses come from each group alone, which misleads when few failures meet a fixed or shared parameter.
    sparse = (sketch.failures.min(axis=1) < 4) & (layout.n_groups > 1 or not layout.all_free)
    if (doubtful := undecided & (sparse | ((best.status != Status.MAXIMUM) & (len(starts) == 1)))).any():
        attempt(starting_points(layout, sketch, neutral=True)[0], doubtful)
    # A group that one time could explain may pull a shared time scale there, and narrow onto it.
    narrow = can_narrow(layout, sketch) & undecided[:, None]
    for group in np.flatnonzero(narrow.any(axis=0)).tolist():
        attempt(starting_points(layout, sketch.narrowed(group))[0], narrow[:, group])
    cause[narrow & (best.status != Status.MAXIMUM)[:, None]] = Cause.ONE_INTERVAL
    best.status[cause.any(axis=1)] = Status.NO_MAXIMUM

    def beaten_by(value: Array, why: Cause, tests: Array) -> None:
        """A supremum at the boundary rules out any local maximum below it."""
        beaten = tests & (value > best.value - _noise(value) * np.where(best.status == Status.MAXIMUM, 0.01, 1000))
        cause[beaten], best.status[beaten], best.value[beaten] = why, Status.NO_MAXIMUM, value[beaten]

    if (limit := limit_layout(layout)) is not None:
        beaten_by(maximise(limit, rows).climbs.value, Cause.LIMIT, undecided)
    once = ~(sketch.bracketed | sketch.exact)[:, 0]
    if (undecided & (once | (best.status != Status.MAXIMUM))).any() and layout.size > 1 and is_plain(layout, rows):
        beaten_by(trendless_value(rows), Cause.NO_TREND, undecided & once)
        if layout.family.spike:  # the rest do have a maximum, unless it overflows
            missed = undecided & ~once & (best.status == Status.NO_MAXIMUM) & (np.abs(best.theta).max(axis=1) < 600)
            best.status[missed] = Status.NOT_CONVERGED
    if (unexplained := (best.status == Status.NO_MAXIMUM) & ~cause.any(axis=1)).any():
        cause[unexplained] = _blame(layout, best.theta - result.start, sketch)[unexplained]
    return result


def _noise(value: Array) -> Array:
    return 1e-9 + 1e-12 * np.abs(np.where(np.isfinite(value), value, 0))


def _blame(layout: Layout, movement: Array, sketch: Sketch) -> Array:
    """Pin a level likelihood on the groups without failures, or else on those whose own parameters ran off."""
    own = np.zeros(sketch.failures.shape, bool)
    for i, (_, group) in enumerate(layout.owners):
        if group is not None:
            own[:, group] |= np.abs(movement[:, i]) > 1.5
    empty = sketch.failures == 0
    own |= ~own.any(axis=1, keepdims=True)
    return np.where(empty.any(axis=1, keepdims=True), empty * Cause.NO_FAILURES, own * Cause.FLAT)


def limit_model(layout: Layout) -> Model | None:
    """The model that this one approaches at its boundary, if its free parameters can take it there."""
    if layout.family.limit is None or not layout.all_free:
        return None
    limit = Model(layout.family.limit, formula=layout.model.formula)
    pooled = set(layout.model.shared) == set(layout.family.parameters)
    return limit.replace(shared=limit.family.parameters) if pooled else limit


def limit_layout(layout: Layout) -> Layout | None:
    model = limit_model(layout)
    return None if model is None else Layout(model, layout.groups, layout.design)
