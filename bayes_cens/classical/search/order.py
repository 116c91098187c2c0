"""Maximum likelihood subject to constraints theta[lower] <= theta[upper], by an active-set method.

An active constraint ties two parameters together. The search maximises with the current ties, and ties each pair that
the step would reverse. It then releases one tie at a time, and keeps a release that raises the likelihood. Each test of
a stack has its own ties.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...likelihood.effects.marginal import likelihood_of
from ...model.layout import Layout
from ...numerics.newton import Derivatives, Optima, Status, rounding_error
from .bounds import Bounds, held_on_bounds, maximise_within
from .existence import NoMaximumReason
from .maxima import Maxima
from .maximise import maximise_likelihood
from .spikes import is_unbounded

_LEAST_GAIN = 1e-10  # of log-likelihood, beyond its rounding error, for a release to be kept


class Order(NamedTuple):
    """The two positions of each constraint, shape (constraints,). A chain is listed from its least value up."""

    lower: Array
    upper: Array

    def gaps(self, theta: Array) -> Array:
        """Shape (tests, constraints): 0 where a constraint is active, and negative where it is violated."""
        return np.asarray(theta[:, self.upper] - theta[:, self.lower])

    def leaders(self, is_tied: Array, size: int) -> Array:
        """For each test and position, the first position of the chain that it is tied to; or else itself."""
        leader = np.tile(np.arange(size), (len(is_tied), 1))
        for lower, upper, tied in zip(self.lower, self.upper, is_tied.T, strict=True):
            leader[tied, upper] = leader[tied, lower]
        return leader


def _shared_by_ties(bounds: Bounds, leader: Array) -> Bounds:
    """Tied thresholds all lie below the least of their upper bounds."""
    is_tied = leader[:, :, None] == leader[:, None, :]
    upper_bounds = np.where(is_tied, bounds.upper_bounds[:, None, :], np.inf).min(axis=2)
    return replace(bounds, upper_bounds=upper_bounds, typical=np.minimum(bounds.typical, upper_bounds))


@dataclass(frozen=True)
class _Tied:
    """The likelihood at theta[i] = x[leader[i]]. An unused entry of x gets a curvature, so that it stays in place."""

    likelihood: Any
    leader: Array
    scale: Array

    def theta(self, x: Array) -> Array:
        return np.take_along_axis(x, self.leader, axis=1)

    def __call__(self, x: Array) -> Derivatives:
        value, gradient, hessian = self.likelihood(self.theta(x))
        positions = np.arange(x.shape[1])
        jacobian = 1.0 * (self.leader[:, :, None] == positions)
        with np.errstate(all="ignore"):
            gradient, hessian = np.einsum("ni,nij->nj", gradient, jacobian), jacobian.mT @ hessian @ jacobian
        hessian[:, positions, positions] -= (self.leader != positions) / self.scale**2
        return value, gradient, hessian

    def value(self, x: Array) -> Array:
        return np.asarray(self.likelihood.value(self.theta(x)))

    def select(self, keep: Array) -> Self:
        return replace(self, likelihood=self.likelihood.select(keep), leader=self.leader[keep])


@dataclass(frozen=True)
class _ActiveSet:
    """The active-set search, for a stack of tests."""

    order: Order
    likelihood: Any
    bounds: Bounds | None
    scale: Array
    guess: Array  # each test's starting values from its data

    def select(self, keep: Array) -> Self:
        bounds = self.bounds and self.bounds.select(keep)
        return replace(self, likelihood=self.likelihood.select(keep), bounds=bounds, guess=self.guess[keep])

    def maximise(self, unrestricted: Optima) -> Optima:
        is_tied = np.zeros_like(self.order.gaps(unrestricted.theta), bool)
        # With no maximum, the unrestricted search may not have begun. This one shows which way the parameters run.
        if (lacks_one := unrestricted.status != Status.MAXIMUM).any():
            again = self.select(lacks_one)._with_ties(is_tied[lacks_one], unrestricted.theta[lacks_one])
            unrestricted.put(lacks_one, again)
        best = self._made_feasible(unrestricted, is_tied, np.zeros(is_tied.shape))
        has_risen = np.ones(len(is_tied), bool)
        while has_risen.any():  # the value rises with every kept release, so no set of ties comes twice
            has_risen = np.any([self._release(k, best, has_risen) for k in range(is_tied.shape[1])], axis=0)
        best.status[is_unbounded(self.likelihood, best, self.bounds)] = Status.NO_MAXIMUM
        return best

    def _with_ties(self, is_tied: Array, start: Array) -> Optima:
        """The maximum with these ties and no other constraint: the better of searches from `start` and the guess."""
        leader = self.order.leaders(is_tied, start.shape[1])
        tied, bounds = _Tied(self.likelihood, leader, self.scale), self.bounds and _shared_by_ties(self.bounds, leader)
        together = leader[:, :, None] == leader[:, None, :]
        means = (np.einsum("nij,nj->ni", together, theta) / together.sum(axis=2) for theta in (start, self.guess))
        first, second = (maximise_within(tied, mean, self.scale, bounds) for mean in means)
        first.put(is_better := _is_better(second, first), second.take(is_better))
        return replace(first, theta=tied.theta(first.theta))

    def _made_feasible(self, found: Optima, is_tied: Array, gaps: Array) -> Optima:
        """Add ties until the maximum keeps the order. `found` has the ties `is_tied`; `gaps` are a feasible point's.

        The constraints that become active are the first that a straight path from that point to the maximum meets.
        """
        while (tests := np.any((new_gaps := self.order.gaps(found.theta)) < 0, axis=1)).any():
            reach = np.divide(gaps, gaps - new_gaps, out=np.full(gaps.shape, np.inf), where=new_gaps < 0)
            step = np.minimum(reach.min(axis=1, keepdims=True), 1)
            is_tied = is_tied | (reach <= step)
            gaps = np.fmax(gaps + step * (new_gaps - gaps), 0)  # never NaN, so each pass adds a tie
            again = self.select(tests)._with_ties(is_tied[tests], found.theta[tests])
            again.iterations += found.iterations[tests]
            found.put(tests, again)
        return found

    def _release(self, k: int, best: Optima, among: Array) -> Array:
        """Release constraint `k` where it is active. Update `best` where that is better, and return those tests."""
        gaps = self.order.gaps(best.theta)
        tests, is_tied = among & (gaps[:, k] == 0), (gaps == 0) & (np.arange(gaps.shape[1]) != k)
        if tests.any() and self.bounds is None:
            # At a maximum, the Lagrange multiplier is minus the slope of the tied values above the constraint.
            is_above = self.order.leaders(is_tied, best.theta.shape[1]) == self.order.upper[k]
            with np.errstate(all="ignore"):
                slope = np.sum(self.likelihood(best.theta)[1], axis=1, where=is_above)
            tests &= (slope > 0) | (best.status != Status.MAXIMUM)
        if tests.any():
            some, before = self.select(tests), best.take(tests)
            found = some._made_feasible(some._with_ties(is_tied[tests], before.theta), is_tied[tests], gaps[tests])
            found.iterations += before.iterations
            # A parameter that runs off can gain a little for ever, so a release must also change the ties.
            has_other_ties = np.any((self.order.gaps(found.theta) == 0) != (gaps[tests] == 0), axis=1)
            is_kept = has_other_ties & (found.value > before.value + _least_gain(before))
            tests[tests] = is_kept
            best.put(tests, found.take(is_kept))
        return np.asarray(tests)


def _least_gain(optima: Optima) -> Array:
    return _LEAST_GAIN + 10 * rounding_error(optima.value)


def _is_better(new: Optima, old: Optima) -> Array:
    """Whether a result is higher; or as high, with a better `Status`."""
    is_as_high = new.value > old.value - _least_gain(old)
    return np.asarray((new.value > old.value + _least_gain(old)) | (is_as_high & (new.status < old.status)))


def maximise_in_order(layout: Layout, rows: Records, order: Order) -> Maxima:
    """Fit every test under the order.

    Each Hessian is the unrestricted fit's, if that has an interior maximum, and else is taken at the restricted one.
    The first is preferred because the second is often close to singular, or not negative definite.
    """
    maxima = maximise_likelihood(layout, rows)
    tests = ~maxima.found | np.any(order.gaps(maxima.optima.theta) < 0, axis=1)
    if all(layout.specs[i].time_power for i in order.upper):  # equal time scales can all sit on one group's spike
        tests &= ~np.any(maxima.reasons == NoMaximumReason.SPIKE, axis=1)
    if not tests.any():
        return maxima
    some = rows.tests(tests)
    search = _ActiveSet(order, likelihood_of(layout, some), Bounds.of(layout, some), layout.scale, maxima.start[tests])
    found, unrestricted = search.maximise(maxima.optima.take(tests)), maxima.optima.take(tests)
    is_interior = maxima.found[tests] & np.isfinite(unrestricted.hessian).all(axis=(1, 2))
    with np.errstate(all="ignore"):
        hessian = search.likelihood(np.where(is_interior[:, None], unrestricted.theta, found.theta))[2]
    leader = order.leaders(order.gaps(found.theta) == 0, layout.size)
    found.hessian = held_on_bounds(hessian, found.theta, search.bounds and _shared_by_ties(search.bounds, leader))
    # Where no constraint is active, the unrestricted search's reasons for finding no maximum still hold.
    is_new = maxima.found[tests] | np.any(order.gaps(found.theta) == 0, axis=1)
    tests[tests] = is_new
    maxima.optima.put(tests, found.take(is_new))
    lacks_one = maxima.optima.status == Status.NO_MAXIMUM
    maxima.reasons[~lacks_one] = NoMaximumReason.NONE
    maxima.reasons[lacks_one & ~maxima.reasons.any(axis=1)] = NoMaximumReason.FLAT
    return maxima
