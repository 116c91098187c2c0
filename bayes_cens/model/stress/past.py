"""The conditions that units have met up to some times, and the exposure that those conditions give.

Units on one path, which is a history with the times of its steps, share the nodes of the stages that they have
completed. Their exposures are cumulative sums over those nodes, so the cost is that of the stages plus that of the
units, and not their product.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._util.arguments import Array
from ...numerics.logs import log_sum

_CHUNK = 65_536  # nodes of completed stages that are summed at a time
_UNDERFLOW = 1e-250  # a smaller sum, as a share of the largest term on its path, may have lost digits


class Moments(NamedTuple):
    """log(exposure / time); and the exposure-weighted mean and covariance of the terms, along further last axes."""

    log_total: Array
    mean: Array
    cov: Array


class Completed(NamedTuple):
    """The nodes of each path's completed stages, in order of time."""

    log_width: Array  # (paths, nodes): the log of the time that a node stands for
    x: Array  # (paths, nodes, columns)


@dataclass(frozen=True)
class Past:
    """Each unit's nodes: the first `n_completed` of its path, and the nodes of its current stage.

    With coefficients b, exposure / time = sum(exp(log_width - x @ b)) / time + sum(exp(log_share - x @ b)).
    """

    log_share: Array  # (*units, current nodes): the log of the share of the unit's time that a node stands for
    x: Array  # (*units, current nodes, columns)
    log_time: Array  # (*units)
    path: Array  # (*units)
    n_completed: Array  # (*units)
    completed: Completed

    def take(self, some: Array | slice) -> Past:
        return self._mapped(lambda values: values[some])

    def reshaped(self, shape: tuple[int, ...]) -> Past:
        """The same units, in an array of this shape."""
        return self._mapped(lambda values: values.reshape(*shape, *values.shape[self.path.ndim :]))

    def _mapped(self, change: Callable[[Array], Array]) -> Past:
        by_unit = ("log_share", "x", "log_time", "path", "n_completed")
        return Past(**{name: change(getattr(self, name)) for name in by_unit}, completed=self.completed)

    def loaded(self, by_column: Array, n_terms: int) -> Past:
        """The past on one time scale: each column times its loading, and the offsets moved into the nodes' weights."""

        def on_time_scale(log_weight: Array, x: Array) -> tuple[Array, Array]:
            return log_weight - x[..., n_terms:] @ by_column[n_terms:], x[..., :n_terms] * by_column[:n_terms]

        log_share, x = on_time_scale(self.log_share, self.x)
        return replace(self, log_share=log_share, x=x, completed=Completed(*on_time_scale(*self.completed)))

    def by_unit(self) -> tuple[Array, Array]:
        """The log shares and the terms of all the nodes of each unit. The size is units x nodes, so take few units."""
        log_width, x = (values[self.path] for values in self.completed)
        is_met = np.arange(log_width.shape[-1]) < self.n_completed[..., None]
        log_share = np.where(is_met, log_width - self.log_time[..., None], -np.inf)
        return np.concatenate([log_share, self.log_share], axis=-1), np.concatenate([x, self.x], axis=-2)

    def is_met(self) -> Array:
        """Whether any unit has completed each node, shape (paths, nodes)."""
        reach = np.zeros(len(self.completed.x), np.intp)
        np.maximum.at(reach, self.path, self.n_completed)
        return np.asarray(np.arange(self.completed.x.shape[1]) < reach[:, None])

    def log_total(self, coefficients: Array) -> Array:
        """log(exposure / time). The `coefficients` have shape (..., terms), and broadcast against the units."""
        current = log_sum(self._current_terms(coefficients))
        if not self.n_completed.any():
            return current
        return np.asarray(np.logaddexp(current, self._completed_sums(coefficients, False)[0] - self.log_time))

    def moments(self, coefficients: Array) -> Moments:
        """`log_total` with the mean and covariance of the terms, which are minus its gradient, and its Hessian."""
        terms, x, m = self._current_terms(coefficients), self.x, self.x.shape[-1]
        if has_completed := self.n_completed.any():  # the completed stages count as one more node, at their mean
            sums = np.moveaxis(self._completed_sums(coefficients, True), 0, -1)
            terms = np.concatenate([terms, sums[..., :1] - self.log_time[..., None]], axis=-1)
            x = np.concatenate([x, sums[..., None, 1 : 1 + m]], axis=-2)
        log_total = log_sum(terms)
        share = np.exp(terms - log_total[..., None])[..., None]
        mean = share.mT @ x
        cov = ((x - mean) * share).mT @ (x - mean)
        if has_completed:
            for k, (i, j) in enumerate(combinations_with_replacement(range(m), 2), 1 + m):
                cov[..., i, j] += share[..., -1, 0] * (sums[..., k] - x[..., -1, i] * x[..., -1, j])
                cov[..., j, i] = cov[..., i, j]
        return Moments(log_total, mean[..., 0, :], cov)

    def _current_terms(self, coefficients: Array) -> Array:
        return np.asarray(self.log_share - np.einsum("...kc,...c->...k", self.x, coefficients))

    def _completed_sums(self, coefficients: Array, with_means: bool) -> Array:
        """`_cumulative` for each unit at its coefficients, shape (sums, ..., *units)."""
        flat = coefficients.reshape(int(np.prod(coefficients.shape[:-1])), -1)
        which, example = numbered(flat.T, len(flat))
        n_paths = len(self.completed.x)
        key, n_nodes = np.broadcast_arrays(
            which.reshape(coefficients.shape[:-1]) * n_paths + self.path, self.n_completed
        )
        # A run is a path with one vector of coefficients. Each is summed once.
        shape, n_nodes, (run, keys) = key.shape, n_nodes.ravel(), pd.factorize(key.ravel())
        step, order = max(1, _CHUNK // n_nodes.max()), run.argsort(kind="stable")
        firsts, found = range(0, len(keys), step), []
        for first, units in zip(firsts, np.split(order, run[order].searchsorted(firsts[1:])), strict=True):
            which, path = np.divmod(keys[first : first + step], n_paths)
            log_width, x = (values[path, : n_nodes.max()] for values in self.completed)
            terms = log_width - np.einsum("rkc,rc->rk", x, flat[example[which]])
            found.append(_cumulative(terms, x if with_means else x[..., :0], run[units] - first, n_nodes[units]))
        sums = np.empty((len(found[0]), len(order)))
        sums[:, order] = np.hstack(found)
        return sums.reshape(-1, *shape)


def _cumulative(terms: Array, x: Array, run: Array, n_nodes: Array) -> Array:
    """Sums over the first `n_nodes` of each unit's `run` of `terms`, shape (sums, units).

    The first is log sum(exp(terms)). The weighted means of the columns of `x` follow, and those of their products.
    """
    reach = np.zeros(len(terms), np.intp)
    np.maximum.at(reach, run, n_nodes)
    weight = np.where(np.arange(terms.shape[1]) < reach[:, None], terms, -np.inf)
    top = weight.max(axis=1, keepdims=True, initial=np.finfo(float).min)
    np.exp(np.subtract(weight, top, out=weight), out=weight)
    running, place = np.zeros((len(terms), 1 + terms.shape[1])), run * (1 + terms.shape[1]) + n_nodes

    def integrands() -> Iterator[Array]:
        columns = list(x.transpose(2, 0, 1))
        yield weight
        yield from (weight * column for column in columns)
        yield from (weight * first * second for first, second in combinations_with_replacement(columns, 2))

    def summed(values: Array) -> Array:
        values.cumsum(axis=1, out=running[:, 1:])
        return running.take(place)

    sums = np.array(list(map(summed, integrands())))
    is_lost = (sums[0] < _UNDERFLOW) & (n_nodes > 0) & (n_nodes < reach[run])
    with np.errstate(divide="ignore"):
        sums[1:] /= np.maximum(sums[0], _UNDERFLOW)
        sums[0] = np.log(sums[0]) + top.take(run)
    if is_lost.any():  # without the later nodes, these units are rescaled by their largest term
        sums[:, is_lost] = _cumulative(terms, x, run[is_lost], n_nodes[is_lost])
    return sums


def numbered(columns: Iterable[Array], n_rows: int) -> tuple[Array, Array]:
    """A number from 0 for each row, which equal rows share; and for each number, the index of one of its rows."""
    number = np.zeros(n_rows, np.intp)
    for column in columns:
        if (column != column[:1]).any():
            number = pd.factorize(number * n_rows + pd.factorize(column, use_na_sentinel=False)[0])[0]
    example = np.empty(number.max(initial=-1) + 1, np.intp)
    example[number] = np.arange(n_rows)
    return number, example
