"""Maximum likelihood for a stack of tests. A single fit is a stack of one, so both get the same status."""

from __future__ import annotations

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...likelihood.effects.marginal import Marginal, likelihood_of
from ...likelihood.likelihood import Likelihood
from ...model.layout import Layout
from ...model.model import Model
from ...numerics.curvature import is_on_a_ridge
from ...numerics.newton import MAX_ITERATIONS, Optima, Status, maximise, rounding_error
from . import em, many_starts
from .bounds import Bounds, maximise_within, reject_ridges
from .existence import (
    RAN_OFF,
    NoMaximumReason,
    can_narrow,
    ends_at_the_data,
    is_one_unrestricted_sample,
    lies_past_truncation,
    proven_reasons,
    trendless_value,
)
from .maxima import Maxima
from .starts import SampleSummary, starting_points

_FEW_FAILURES = 4
_VERY_MANY_ROWS = 300_000
_THINNED_ROWS, _THINNED_FAILURES, _THINNED_STEPS = 25_000, 1000, 30  # approximate; least in a group; most
_CREPT = 10.0  # a move of an unconstrained shape
_NEAR_OVERFLOW = 600  # of a log
# How far below the best value found a boundary's value may lie and still be its supremum, in units of `_noise`.
_TO_BEAT_A_MAXIMUM, _TO_MATCH_A_SLOPE = 0.01, 1000


def maximise_likelihood(
    layout: Layout,
    rows: Records,
    method: str = "newton",
    max_iterations: int = MAX_ITERATIONS,
    likelihood: Likelihood | Marginal | None = None,
    start: Array | None = None,
    *,
    from_start_alone: bool = False,
) -> Maxima:
    """Fit every test. Newton's method always settles whether a maximum exists; EM then finds it afresh.

    Pass the rows' `likelihood` if it is already built. `start` gives each test one more starting point; or,
    with `from_start_alone`, its only one.
    """
    if method == "em":
        em.check_serves(layout)
    rows = rows.with_costly_rows_merged()
    maxima = (
        _by_group(layout, rows, max_iterations, start, from_start_alone)
        if layout.separable
        else _jointly(layout, rows, max_iterations, start, from_start_alone, likelihood)
    )
    if rows.truncated_at is not None:
        _check_truncation(layout, rows, maxima)
    if method == "em" and (found := maxima.found).any():
        again, _ = em.toward(maxima.optima.take(found), layout, rows.tests(found), maxima.start[found])
        maxima.optima.put(found, again)
    return maxima


def _check_truncation(layout: Layout, rows: Records, maxima: Maxima) -> None:
    """A search that has moved the lifetimes far past every truncation time, and found no maximum, will find none."""
    is_open = np.isin(maxima.reasons, [NoMaximumReason.NONE, NoMaximumReason.FLAT]) & ~maxima.found[:, None]
    maxima.rule_out(is_open & lies_past_truncation(layout, rows, maxima.optima.theta), NoMaximumReason.TRUNCATION)


def _by_group(
    layout: Layout, rows: Records, max_iterations: int, start: Array | None, from_start_alone: bool
) -> Maxima:
    """Groups that share nothing are fitted as separate tests, and put back together."""
    n, k = rows.n_tests, layout.n_groups
    whole = Optima.at(np.zeros((n, layout.size)), Status.MAXIMUM)
    result = Maxima.unrivalled(whole, np.zeros((n, layout.size)), np.zeros((n, k), int))
    whole.value[:], whole.hessian[:] = 0, 0
    alike: dict[bytes, list[int]] = {}
    for group in range(k):
        constraints = layout.predictor.free[group].tobytes() + layout.predictor.offset[group].tobytes()
        alike.setdefault(constraints, []).append(group)
    for groups in alike.values():
        members = rows if len(groups) == k else rows.groups(np.isin(np.arange(k), groups))
        positions = [layout.predictor.index[group][layout.predictor.free[group]] for group in groups]
        given = None if start is None else start[:, positions].reshape(n * len(groups), len(positions[0]))
        part = _jointly(
            layout.only(groups[:1])[0], members.by_group(len(groups)), max_iterations, given, from_start_alone
        )
        for offset, group in enumerate(groups):
            i, tests = positions[offset], slice(offset, None, len(groups))
            of_group = part.optima.take(tests)
            whole.theta[:, i], whole.hessian[:, i[:, None], i] = of_group.theta, of_group.hessian
            whole.value += of_group.value
            whole.status = np.maximum(whole.status, of_group.status)
            whole.iterations = np.maximum(whole.iterations, of_group.iterations)
            result.rival = np.minimum(result.rival, part.rival[tests])
            result.beyond += part.beyond[tests]
            result.start[:, i], result.reasons[:, group] = part.start[tests], part.reasons[tests, 0]
    whole.status[result.reasons.any(axis=1)] = Status.NO_MAXIMUM
    return result


def _jointly(
    layout: Layout,
    rows: Records,
    max_iterations: int,
    given: Array | None,
    from_given_alone: bool,
    likelihood: Likelihood | Marginal | None = None,
) -> Maxima:
    # `_Search` takes the highest value, and compares it with the suprema at the lifetime's boundaries. Neither is valid
    # if a part can degenerate: the highest value may then be a spike, and the estimate is a local maximum.
    if layout.lifetime.parts_can_degenerate:
        starts = [] if from_given_alone else many_starts.promising_starts(layout, rows)
        return many_starts.search(layout, rows, np.array(starts if given is None else [*starts, given]), max_iterations)
    search = _Search(layout, rows, max_iterations, likelihood or likelihood_of(layout, rows))
    if given is not None and from_given_alone:
        search.attempt(given, search.undecided)
    else:
        search.from_guesses(given)
    search.off_ridges()
    if not search.summary.all_spread:
        search.toward_spikes()
    search.against_boundaries()
    search.creeping_off()
    if not search.result.found.all():
        search.explain_the_rest()
    return search.result


class _Search:
    """The best end point so far for each test. `_jointly` calls the public methods in their order here."""

    def __init__(self, layout: Layout, rows: Records, max_iterations: int, likelihood: Likelihood | Marginal):
        self.layout, self.rows, self.likelihood = layout, rows, likelihood
        self.max_iterations = max_iterations
        self.bounds = Bounds.of(layout, rows)
        self.summary = SampleSummary.of(rows, layout.n_groups)
        self.guesses = starting_points(layout, self.summary)
        self.reasons = proven_reasons(layout, self.summary)
        self.undecided = ~self.reasons.any(axis=1)  # by the data's pattern alone
        self.best = Optima.at(self.guesses[0], Status.NO_MAXIMUM)
        self.best.status[self.undecided] = Status.NOT_CONVERGED
        self.result = Maxima.unrivalled(self.best, self.guesses[0].copy(), self.reasons)

    def from_guesses(self, given: Array | None) -> None:
        distinct = {guess.tobytes(): guess for guess in self.guesses}  # two may differ only in a fixed parameter
        for start in distinct.values() if given is None else [*distinct.values(), given]:
            self.attempt(self._nearer(start), self.undecided)
        # Guesses come from each group alone, which misleads when few failures meet a fixed or shared parameter.
        is_constrained = self.layout.n_groups > 1 or not self.layout.predictor.all_free
        misled = (self.summary.failures.min(axis=1) < _FEW_FAILURES) & is_constrained
        misled |= self.layout.time_scales is not None  # a rising stress bunches the failures, as a large shape would
        only_guess_failed = ~self.result.found & (len(self.guesses) == 1)
        if (doubtful := self.undecided & (misled | only_guess_failed)).any():
            self.attempt(starting_points(self.layout, self.summary, neutral=True)[0], doubtful)

    def _nearer(self, start: Array) -> Array:
        """For a very long test, the maximum of a thin sample of its rows. That halves the steps over all of them."""
        if self.rows.n_tests > 1 or len(self.rows) < _VERY_MANY_ROWS or self.layout.integrates:
            return start
        some = self.rows.take(np.arange(0, len(self.rows), len(self.rows) // _THINNED_ROWS))
        if some.failures_by_group(self.layout.n_groups).min() < _THINNED_FAILURES:
            return start
        found = maximise(Likelihood.of(self.layout, some), start, self.layout.scale, _THINNED_STEPS)
        return found.theta if found.status[0] == Status.MAXIMUM else start

    def off_ridges(self) -> None:
        """Reject maxima on a curved ridge, such as a single stress ramp from 0 leaves between shape and power."""
        design, found = self.layout.design, self.result.found
        if design and (self.layout.time_scales or not design.only_stretches) and found.any():
            optima = self.best.take(found)
            reject_ridges(optima, self.likelihood.select(found), self.bounds and self.bounds.select(found))
            self.best.put(found, optima)

    def toward_spikes(self) -> None:
        """Search again from a narrow distribution, for each group whose units could all have failed at one time."""
        narrow = can_narrow(self.layout, self.summary) & self.undecided[:, None]
        for group in np.flatnonzero(narrow.any(axis=0)).tolist():
            self.attempt(starting_points(self.layout, self.summary.narrowed(group))[0], narrow[:, group])
        self.result.rule_out(narrow & ~self.result.found[:, None], NoMaximumReason.ONE_INTERVAL)

    def against_boundaries(self) -> None:
        """A supremum at a boundary rules out any local maximum below it."""
        layout, boundaries = self.layout, self.layout.lifetime.boundaries
        if (limit := limit_layout(layout)) is not None:
            self._beaten_by(maximise_likelihood(limit, self.rows).optima.value, NoMaximumReason.LIMIT, self.undecided)
        seen_once = ~(self.summary.bracketed | self.summary.exact)[:, 0]
        in_doubt = self.undecided & (seen_once | ~self.result.found)
        if not (boundaries.flattens and in_doubt.any() and is_one_unrestricted_sample(layout, self.rows)):
            return
        self._beaten_by(trendless_value(self.rows), NoMaximumReason.NO_TREND, self.undecided & seen_once)
        if boundaries.spike:  # both boundaries are now ruled out, so a maximum exists, unless it overflows
            in_range = np.abs(self.best.theta).max(axis=1) < _NEAR_OVERFLOW
            missed = self.undecided & ~seen_once & (self.best.status == Status.NO_MAXIMUM) & in_range
            self.best.status[missed] = Status.NOT_CONVERGED

    def creeping_off(self) -> None:
        """Report no maximum if a third parameter drifted far along a ridge, toward a density cut off at the data."""
        layout = self.layout
        shapes = [i for i, (j, _) in enumerate(layout.owners) if not layout.lifetime.time_power[j]]
        if len(layout.lifetime.specs) > 2 and shapes:
            has_crept = np.abs(self.best.theta - self.result.start)[:, shapes].max(axis=1) > _CREPT
            gave_up = (self.best.status == Status.NOT_CONVERGED) & (self.max_iterations >= MAX_ITERATIONS)
            self.best.status[has_crept & (gave_up | is_on_a_ridge(self.best.hessian))] = Status.NO_MAXIMUM

    def explain_the_rest(self) -> None:
        never_began = self.undecided & (self.best.value == -np.inf) & ~self.reasons.any(axis=1) & (self.layout.size > 0)
        self.result.rule_out(never_began[:, None], NoMaximumReason.RULED_OUT)
        if self.layout.lifetime.time_support.parameters:
            at_an_end = ends_at_the_data(self.layout, self.summary, self.best.theta)
            self.result.rule_out(at_an_end & ~self.result.found[:, None], NoMaximumReason.END_OF_SUPPORT)
        if (unexplained := (self.best.status == Status.NO_MAXIMUM) & ~self.reasons.any(axis=1)).any():
            movement = self.best.theta - self.result.start
            self.result.rule_out(unexplained[:, None], _reasons_by_group(self.layout, movement, self.summary))

    def attempt(self, start: Array, tests: Array) -> None:
        """Maximise from `start` for these tests. Keep a result that is higher; or as high, with a better `Status`."""
        if not tests.any():
            return
        likelihood, i = self.likelihood if tests.all() else self.likelihood.select(tests), np.flatnonzero(tests)
        bounds = self.bounds and self.bounds.select(tests)
        new = maximise_within(likelihood, start[tests], self.layout.scale, bounds, self.max_iterations)
        with np.errstate(invalid="ignore"):
            lead, noise = new.value - self.best.value[i], _noise(new.value)
        better = (lead > noise) | ((lead > -noise) & (new.status < self.best.status[i]))
        kept = i[better]
        self.best.put(kept, new.take(better))
        self.result.start[kept] = start[kept]

    def _beaten_by(self, value: Array, why: NoMaximumReason, tests: Array) -> None:
        """Rule out a maximum for each of these tests whose best value is no higher than the supremum `value`."""
        allowance = _noise(value) * np.where(self.result.found, _TO_BEAT_A_MAXIMUM, _TO_MATCH_A_SLOPE)
        beaten = tests & (value > self.best.value - allowance)
        self.result.rule_out(beaten[:, None], why)
        self.best.value[beaten] = value[beaten]


def _noise(value: Array) -> Array:
    """How far apart two searches may end on the same maximum."""
    return 1e-9 + 10 * rounding_error(value)


def _reasons_by_group(layout: Layout, movement: Array, summary: SampleSummary) -> Array:
    """Reasons for a flat likelihood, shape (tests, groups): no failures, or else parameters that ran off."""
    at_fault = np.zeros(summary.failures.shape, bool)
    for i, (_, group) in enumerate(layout.owners):
        if group is not None:
            at_fault[:, group] |= np.abs(movement[:, i]) > RAN_OFF
    empty = summary.failures == 0
    at_fault |= ~at_fault.any(axis=1, keepdims=True)
    return np.where(
        empty.any(axis=1, keepdims=True),
        np.where(empty, NoMaximumReason.NO_FAILURES, 0),
        np.where(at_fault, NoMaximumReason.FLAT, 0),
    )


def limit_model(layout: Layout) -> Model | None:
    """The model that this one approaches at its boundary; None if its free parameters cannot take it there."""
    if layout.lifetime.boundaries.limit is None or not layout.predictor.all_free:
        return None
    if layout.design and not layout.design.only_stretches:
        return None
    limit = Model(layout.lifetime.boundaries.limit, formula=layout.model.formula, late_entry=layout.model.late_entry)
    if set(layout.model.shared) == set(layout.lifetime.parameters):
        return limit.replace(shared=limit.family.parameters)
    # A limit's only parameter is a product of several, so it differs by group unless all of those are shared.
    return limit if len(limit.family.parameters) == 1 or not layout.model.shared or layout.n_groups == 1 else None


def limit_layout(layout: Layout) -> Layout | None:
    model = limit_model(layout)
    return None if model is None else Layout(model, layout.groups, layout.design and layout.design.under(model.family))
