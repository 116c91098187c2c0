"""The EM algorithm, for every family and every kind of row.

The E-step replaces each censored unit by quadrature nodes over its unseen lifetime, weighted by the current
fit. The M-step maximises the complete-data likelihood of those nodes. Truncation adds the units expected to
have failed too early or too late to be on record. Under a composed lifetime the E-step fills in each unit's class and
cause instead, and the rows stay censored.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import limits
from ..._util.arguments import Array
from ...data.records import Records
from ...errors import EngineError
from ...likelihood import latent
from ...likelihood.contributions import Contribution, is_narrow
from ...likelihood.likelihood import Likelihood
from ...model.label_switching import LabelSwitching
from ...model.layout import Layout
from ...model.life import Life
from ...numerics.curvature import ascent
from ...numerics.logs import log_hazard_of
from ...numerics.newton import Objective, Optima, Penalised, Status, maximise
from ...numerics.quadrature import tanh_sinh
from .bounds import Bounds, Within, hessian_at, in_theta

MAX_ITERATIONS = 500
MAX_PLAIN_ITERATIONS = 5_000
_HEAD_STARTS = (0.6, 0.95)  # shares of the way to a maximum, from which EM tries again if it went to another
_STEP = 1 / 4  # of the quadrature rule
_WITHOUT_NODES = "Use fit_mle with method='newton', and fit.cov for the covariance."

type Steps = list[tuple[Array, float]]


@dataclass(frozen=True)
class Completion:
    """The E-step: the lifetimes seen, and quadrature nodes for the latent ones."""

    seen: Records
    latent_rows: Records  # with the expected number of units in `count`
    log_times: Array  # (latent rows, nodes)
    weights: Array  # (nodes,); they sum to 1

    @classmethod
    def of(cls, layout: Layout, rows: Records, theta: Array, step: float = _STEP) -> Completion:
        log_v, log_rest, weights = tanh_sinh(step)
        exact = rows.exact | is_narrow(rows)
        plain = rows.untruncated()
        latent_rows = plain.take(~exact)
        with np.errstate(all="ignore"):
            if rows.is_truncated:
                latent_rows = Records.join(rows.n_tests, [latent_rows, *_never_seen(layout, rows, theta)])
            seen = plain.take(exact)
            if layout.lifetime.may_be_negative:  # a node cannot be a negative time, so left-censored rows stay so
                is_left = latent_rows.lower == 0
                seen = Records.join(rows.n_tests, [seen, latent_rows.take(is_left)])
                latent_rows = latent_rows.take(~is_left)
            limits.check("quadrature nodes", len(latent_rows) * len(weights), limits.EXPANDED, _WITHOUT_NODES)
            units = Life.of(layout, latent_rows.x).by_row(theta, latent_rows.strata(layout.n_groups)).with_new_axis()

            def between(kind: str, at_zero: float, at_infinity: float) -> Array:
                """Log of F or S at the nodes, which divide the row's probability in the ratio v : 1 - v."""
                lower, upper = latent_rows.lower[:, None], latent_rows.upper[:, None]
                low = np.where(lower == 0, at_zero, units.value(kind, np.log(lower)))
                high = np.where(np.isinf(upper), at_infinity, units.value(kind, np.log(upper)))
                return np.asarray(np.logaddexp(low + log_rest, high + log_v))

            levels = log_hazard_of(between("left", -np.inf, 0.0), between("right", 0.0, -np.inf))
        return cls(seen, latent_rows, units.log_time_at(levels), weights)

    def nodes(self, layout: Layout) -> Contribution:
        """Each node as an exact failure of its share of the row's units."""
        row = np.repeat(np.arange(len(self.latent_rows)), len(self.weights))
        inputs, weight = {"y": self.log_times.ravel()}, np.outer(self.latent_rows.count, self.weights).ravel()
        return Contribution.of(layout.scoring.graphs["exact"], inputs, weight, self.latent_rows, row, layout)

    def likelihood(self, layout: Layout) -> Likelihood:
        """The expected complete-data log-likelihood, Q."""
        seen = Likelihood.of(layout, self.seen)
        return Likelihood(layout, [*seen.contributions, self.nodes(layout)]) if len(self.latent_rows) else seen


def check_serves(layout: Layout) -> None:
    if layout.integrates:
        raise EngineError(f"EM and Louis' method do not support random effects. {_WITHOUT_NODES}")


def _never_seen(layout: Layout, rows: Records, theta: Array) -> Iterator[Records]:
    """The units expected to have failed before each row's entry, and those after its truncation time."""
    (entry, end), single_units = rows.window, replace(latent.single_units(rows), cause=None, modes=())

    def log_chance(lower: Array, upper: Array) -> Array:
        return Likelihood.of(layout, replace(single_units, lower=lower, upper=upper)).by_row(theta, len(rows))

    on_record = log_chance(entry, end)
    for lower, upper in ((np.zeros(len(rows)), entry), (end, np.full(len(rows), np.inf))):
        count = rows.count * np.exp(log_chance(lower, upper) - on_record)
        yield replace(single_units, lower=lower, upper=upper, count=count).take(lower < upper)


def complete_likelihood(layout: Layout, rows: Records, theta: Array, step: float = _STEP) -> Likelihood:
    """Q: the expected complete-data log-likelihood, given the data and `theta`."""
    if layout.lifetime.missing_data == "labels":
        return latent.expected_likelihood(layout, rows, theta)
    return Completion.of(layout, rows, theta, step).likelihood(layout)


def expected_likelihood(layout: Layout, rows: Records, theta: Array, score: Array) -> Objective:
    """Q, tilted so that its slope at `theta` is exactly the score, as Fisher's identity says it must be.

    The tilt is the quadrature's error. Heavy censoring would magnify it into the fixed point.
    """
    q = complete_likelihood(layout, rows, theta)
    if layout.lifetime.missing_data == "labels":  # this Q has no quadrature
        return q
    return Penalised(
        q,
        lambda at, origin, tilt: (((at - origin) * tilt).sum(axis=1), tilt, 0.0),
        (theta, score - q(theta)[1]),
    )


def toward(
    maxima: Optima,
    layout: Layout,
    rows: Records,
    start: Array,
    accelerate: bool = True,
    max_iterations: int | None = None,
    may_restart: bool = True,
) -> tuple[Optima, Steps]:
    """`run`, marked as not converged wherever it does not end at the maximum that Newton's method found.

    Parameters that are at a bound there are held at it, which EM would reach only in the limit.
    """
    bounds, has_rivals = Bounds.of(layout, rows), layout.lifetime.parts_can_degenerate
    bounds = bounds and bounds.with_active_as_at(maxima.theta)
    result, path = run(layout, rows, start, accelerate, max_iterations, bounds)

    def is_elsewhere() -> Array:
        excess, noise = result.value - maxima.value, 1e-6 + 1e-11 * np.abs(maxima.value)
        return np.asarray((np.abs(excess) if has_rivals else -excess) > noise)

    for share in _HEAD_STARTS if has_rivals and may_restart else ():
        if (again := is_elsewhere()).any():
            nearer = (start + share * (maxima.theta - start))[again]
            restarted, steps = run(
                layout, rows.tests(again), nearer, accelerate, max_iterations, bounds and bounds.select(again)
            )
            result.put(again, restarted)
            path = steps if again[0] else path
    if not (label_switching := LabelSwitching.of(layout, rows)).in_order(result.theta).all():
        points = np.array([result.theta[0], *(theta for theta, _ in path)])
        points = label_switching.ordered(points, as_the_first=True)[1:]
        path = [(theta, value) for theta, (_, value) in zip(points, path, strict=True)]
        result.theta = label_switching.ordered(result.theta)
        result.hessian = hessian_at(Likelihood.of(layout, rows), result.theta, bounds)
    return replace(result, status=np.where(is_elsewhere(), Status.NOT_CONVERGED, result.status)), path


def run(
    layout: Layout, rows: Records, start: Array, accelerate: bool, max_iterations: int | None, bounds: Bounds | None
) -> tuple[Optima, Steps]:
    """EM from each row of `start`, and the first test's path as (theta, log-likelihood).

    EM crawls when most of the information is missing. With `accelerate`, each step is followed by Louis'
    extrapolation to where the steps are heading, shortened until it raises the likelihood.
    """
    most = max_iterations or (MAX_ITERATIONS if accelerate else MAX_PLAIN_ITERATIONS)
    whole, all_bounds = Likelihood.of(layout, rows), bounds
    likelihood: Any = whole if bounds is None else Within(whole, bounds)
    start = start if bounds is None else bounds.coordinates(start)
    result = Optima.at(start, Status.NOT_CONVERGED)
    ids, theta = np.arange(len(start)), start.copy()
    f, g, h = likelihood(theta)
    path, stalled = [(theta[0].copy(), float(f[0]))], np.zeros(len(ids), bool)
    with np.errstate(all="ignore"):
        for iteration in range(most + 1):
            # Short EM steps prove nothing, so the test is on the distance that remains.
            remaining, curvature = ascent(np.nan_to_num(g), np.nan_to_num(h)) if layout.size else (g, np.ones(len(g)))
            gain, size = (remaining * g).sum(axis=1), np.abs(remaining / layout.scale).max(axis=1, initial=0)
            noise = 1e-13 * (1 + np.abs(f))
            is_at_maximum = (curvature > 0) & np.where(
                stalled, gain < 1e-8 + 100 * noise, (size < 1e-7) & (gain < 1e-10 + noise)
            )
            done = is_at_maximum | stalled | (iteration == most)
            status = np.where(is_at_maximum, Status.MAXIMUM, Status.NOT_CONVERGED)
            result.put(ids[done], Optima(theta, f, h, status, np.full(len(ids), iteration)).take(done))
            if done.all():
                break
            if done.any():
                likelihood, rows = likelihood.select(~done), rows.tests(~done)
                ids, theta, f, g, h = (a[~done] for a in (ids, theta, f, g, h))
                bounds = bounds and bounds.select(~done)
            before = f
            q = expected_likelihood(layout, rows, theta if bounds is None else bounds.theta(theta), g)
            target = maximise(q if bounds is None else Within(q, bounds), theta, layout.scale, 25).theta
            theta, f, g, h = _advance(likelihood, theta, f, target - theta)
            if accelerate:
                step, _ = ascent(np.nan_to_num(g), np.nan_to_num(h))
                reach = (np.abs(step) / (2 * layout.scale + np.abs(theta - start[ids]))).max(axis=1, keepdims=True)
                theta, f, g, h = _advance(likelihood, theta, f, step / np.maximum(reach, 1))
            stalled = ~(f > before)
            if ids[0] == 0:
                path.append((theta[0].copy(), float(f[0])))
    if all_bounds is None:
        return result, path
    first = all_bounds.select(np.arange(len(start)) == 0)
    return in_theta(result, whole, all_bounds), [(first.theta(x)[0], value) for x, value in path]


def _advance(
    likelihood: Likelihood | Within, theta: Array, value: Array, step: Array
) -> tuple[Array, Array, Array, Array]:
    """Take as much of each step as does not lower the likelihood."""
    theta, value, pending = theta.copy(), value.copy(), np.ones(len(theta), bool)
    for halvings in range(0, 24, 2):
        i = np.flatnonzero(pending)
        trial = theta[i] + step[i] / 2**halvings
        new = (likelihood if pending.all() else likelihood.select(pending)).value(trial)
        good = np.isfinite(new) & (new >= value[i])
        theta[i[good]], value[i[good]], pending[i[good]] = trial[good], new[good], False
        if not pending.any():
            break
    return theta, value, *likelihood(theta)[1:]
