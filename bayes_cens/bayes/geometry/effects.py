"""Where a posterior with random effects lies.

The joint maximum is misleading: it tends to an sd of 0, or overfits the few failures of each small batch. So the
effects are integrated out by Laplace's approximation, and the marginal posterior of the other parameters is maximised.

An effect that moves a threshold can carry it up to the batch's first failure, where the density may be highest or
infinite. So the search adds a barrier, log(log time of that failure - log threshold).
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..._util.arguments import Array
from ...formulas.kernels import hessian_places
from ...lifetimes import REAL
from ...model.threshold_bounds import delayed_by
from ...numerics.differences import differences
from ...numerics.newton import Derivatives, Optima, Status, maximise
from ..log_posterior import LogPosterior

_MOST_STEPS, _MOST_HALVINGS, _SETTLED = 100, 30, 1e-8  # of the search over the effects
_LONGEST_STEP = 2.0
_DAMPINGS = (0.0, *(4.0 ** np.arange(-1, 12)))
_NO_LOSS = 1e-9
_LARGEST_LOG_SD = 150.0
_FIRST_GAP = 0.05  # in log time
_DIFFERENCE = 1e-3  # in units of the layout's scale
_MOST_ITERATIONS = 25  # of the search over the rest, which need not be exact
_IN_A_ROUND, _NOTABLE_GAIN = 5, 0.05  # Newton's steps, and what they must gain for the search to go on


class InEffects(NamedTuple):
    """A log-density plus any `barrier`, with the gradient and minus the Hessian of that sum in the effects."""

    value: float
    gradient: Array
    information: sparse.csc_array
    barrier: float = 0.0


class GivenTheRest:
    """The posterior of the effects, given the positions before them."""

    def __init__(self, posterior: LogPosterior):
        layout, x = posterior.layout, posterior.rows.x
        assert x is not None
        self.posterior, self.first = posterior, layout.sds.stop
        self.terms, self.size = layout.predictor.effects, layout.size - layout.sds.stop
        self.sd_of = np.repeat(np.arange(layout.size)[layout.sds], [term.n_levels for term in self.terms])
        self._places = np.array([term.of(x)[0] - self.first for term in self.terms])
        self._covariates = np.array([term.of(x)[1] for term in self.terms])
        positions = [*range(self.first, layout.size), *range(layout.size)[layout.dispersion]]
        self._prior_factors = layout.effect_distribution.factors(positions, REAL)
        pairs = np.array([a * self.size + b for a, b in product(self._places, repeat=2)])
        entries, self._entry = np.unique(pairs.ravel(), return_inverse=True)
        self._rows = entries % self.size
        self._first_of_column = np.searchsorted(entries, self.size * np.arange(self.size + 1))

    def at(self, theta: Array) -> InEffects:
        """The log-likelihood plus any barrier, with derivatives in the effects."""
        loadings = np.array([term.loading for term in self.terms])
        moved = np.flatnonzero(loadings.any(axis=0))
        places, loadings, n_rows = hessian_places(loadings.shape[1]), loadings[:, moved], self._places.shape[1]
        value, barrier = 0.0, 0.0
        slopes, curves = np.zeros((len(moved), n_rows)), np.zeros((len(moved) ** 2, n_rows))
        with np.errstate(all="ignore"):
            for part, outputs in self.posterior.likelihood.evaluated(theta[None], order=2):
                value += np.sum(part.weight * outputs[0])
                for total, k in zip(
                    [*slopes, *curves], [*(1 + moved), *places[np.ix_(moved, moved)].flat], strict=True
                ):
                    total[part.row] += part.weight * outputs[k]
            for j, row, gap in self._least_gaps(theta):
                k, barrier = moved.tolist().index(j), barrier + np.log(gap).sum()
                slopes[k, row] -= 1 / gap
                curves[k * (len(moved) + 1), row] -= gap**-2
            gradient = np.bincount(self._places.ravel(), (loadings @ slopes * self._covariates).ravel(), self.size)
            products = (self._covariates[:, None] * self._covariates).reshape(-1, n_rows)
            entries = np.bincount(self._entry, -(np.kron(loadings, loadings) @ curves * products).ravel())
        information = sparse.csc_array((entries, self._rows, self._first_of_column))
        return InEffects(float(value + barrier), gradient, information, float(barrier))

    def prior_at(self, theta: Array) -> InEffects:
        """The log-density of the effects, given their sds and correlations."""
        theta, sds = theta.copy(), self.posterior.layout.sds
        theta[sds] = np.clip(theta[sds], -_LARGEST_LOG_SD, _LARGEST_LOG_SD)
        value, gradient, entries = 0.0, np.zeros(self.size), []
        for factor in self._prior_factors:
            places, effects = hessian_places(factor.positions.shape[1]), factor.positions.T - self.first
            outputs = np.broadcast_arrays(*factor.outputs(theta, order=2))
            value += outputs[0].sum()
            for j in (arguments := np.flatnonzero(effects[:, 0] >= 0)):
                gradient[effects[j]] += outputs[1 + j]
                entries += [(-outputs[places[j, k]], effects[j], effects[k]) for k in arguments]
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return InEffects(value, gradient, sparse.csc_array((values, (rows, columns))))

    @cached_property
    def _delayed_failures(self) -> dict[int, Array]:
        """For each threshold that an effect moves, the rows of the failures that must come after it."""
        layout, lifetime = self.posterior.layout, self.posterior.layout.lifetime
        moved = (j for j in lifetime.thresholds if any(term.loading[j] for term in self.terms))
        return {
            j: np.flatnonzero(delayed_by(lifetime, j, self.posterior.rows)) for j in moved if not layout.time_scales
        }

    def _least_gaps(self, theta: Array) -> Iterator[tuple[int, Array, Array]]:
        """For each such threshold: its index, each batch's row that is nearest to it, and those rows' log-time gaps."""
        for j, rows in self._delayed_failures.items():
            failed = self.posterior.rows.take(rows)
            gap = np.log(failed.upper) - self.posterior.layout.parameters_of(failed, theta[None])[j]
            order = np.argsort(gap)
            nearest = order[np.unique(self._places[:, rows[order]], axis=1, return_index=True)[1]]
            yield j, rows[nearest], gap[nearest]

    def precision(self, theta: Array, likelihood: InEffects) -> sparse.csc_array:
        """The effects' posterior precision. A negative diagonal entry of the likelihood's information counts as 0."""
        # That entry is removed first, since adding to a vast one would round the prior away.
        negative = sparse.diags_array(np.minimum(likelihood.information.diagonal(), 0))
        return sparse.csc_array(likelihood.information - negative + self.prior_at(theta).information)

    def factored(self, theta: Array, likelihood: InEffects) -> SuperLU:
        """LU factors of the precision, with its diagonal raised until it is positive definite, as Marquardt does."""
        precision = self.precision(theta, likelihood)
        for damping in _DAMPINGS:
            raised = precision + sparse.diags_array(damping * precision.diagonal())
            with suppress(RuntimeError):  # which SuperLU raises for a singular matrix, or one that is not finite
                factors = splu(raised.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
                if np.all(factors.U.diagonal() > 0):
                    return factors
        log_sds = np.clip(theta[self.sd_of], -_LARGEST_LOG_SD, _LARGEST_LOG_SD)
        return splu(sparse.diags_array(np.exp(-2 * log_sds), format="csc"))

    def maximum(self, theta: Array) -> tuple[Array, InEffects]:
        """`theta` with its effects moved to their conditional maximum, by Newton's method."""
        theta = theta.copy()
        for j, rows, gap in self._least_gaps(theta):  # an effect that has carried a threshold too far starts lower
            if intercepts := [k for k, term in enumerate(self.terms) if term.loading[j] and term.slope_column is None]:
                too_high = self.first + self._places[intercepts[0], rows[gap <= 0]]
                np.subtract.at(theta, too_high, _FIRST_GAP - gap[gap <= 0])
        likelihood, prior = self.at(theta), self.prior_at(theta)
        effects, scale = theta[self.first :], self.posterior.layout.scale[self.first :]
        for _ in range(_MOST_STEPS):
            value, gradient = likelihood.value + prior.value, likelihood.gradient + prior.gradient
            if not np.isfinite(value + gradient.sum() + likelihood.information.sum()):
                break
            step = self.factored(theta, likelihood).solve(gradient)
            if (size := np.abs(step / scale).max()) < _SETTLED:
                break
            start = effects.copy()
            for halvings in range(_MOST_HALVINGS):
                effects[:] = start + step * min(1, _LONGEST_STEP / size) / 2**halvings
                likelihood, prior = self.at(theta), self.prior_at(theta)
                if likelihood.value + prior.value >= value - _NO_LOSS:
                    break
            else:
                effects[:] = start
                return theta, self.at(theta)
        return theta, likelihood


class _Laplace:
    """The log-posterior of the positions before the effects, with derivatives by differences."""

    def __init__(self, given: GivenTheRest):
        self.given, self.prior = given, given.posterior.prior.smoothed
        self.effects = np.zeros(given.size)  # at the last point, from which the next search sets out

    def select(self, keep: Array) -> Self:
        return self

    def _value(self, rest: Array) -> tuple[float, Array]:
        theta, likelihood = self.given.maximum(np.append(rest, self.effects))
        if not np.isfinite(
            likelihood.value + likelihood.information.sum() + np.exp(-2 * theta[self.given.sd_of]).sum()
        ):
            return -np.inf, self.effects
        log_determinant = np.log(np.abs(self.given.factored(theta, likelihood).U.diagonal())).sum()
        value = likelihood.value - likelihood.barrier + self.prior.log_density(theta[None])[0] - log_determinant / 2
        if selection := self.given.posterior.selection:
            value -= selection.log_chance(theta[None])[0]
        return value, theta[self.given.first :]

    def __call__(self, rest: Array) -> Derivatives:
        (value, self.effects), size = self._value(rest[0]), rest.shape[1]
        if not np.isfinite(value):
            return np.array([value]), np.zeros((1, size)), np.zeros((1, size, size))
        steps = _DIFFERENCE * self.given.posterior.layout.scale[None, :size]

        def values(points: Array) -> Array:
            return np.array([[self._value(point)[0]] for (point,) in points])

        return differences(values, np.arange(size), rest, steps, order=2)


def marginal_maximum(given: GivenTheRest, start: Array) -> tuple[Optima, Array]:
    """The maximum over the positions before the effects; and all of `theta` there, with the effects."""
    objective = _Laplace(given)
    with np.errstate(all="ignore"):
        # Where the effects' likelihood is not concave the objective has kinks, and Newton's method only creeps.
        optimum = Optima.at(start[None], Status.NOT_CONVERGED)
        for _ in range(_MOST_ITERATIONS // _IN_A_ROUND):
            before, scale = optimum.value[0], given.posterior.layout.scale[: len(start)]
            optimum = maximise(objective, optimum.theta, scale, _IN_A_ROUND)
            if optimum.status[0] != Status.NOT_CONVERGED or not optimum.value[0] > before + _NOTABLE_GAIN:
                break
        return optimum, given.maximum(np.append(optimum.theta[0], objective.effects))[0]
