"""The one map from `theta` to a row's unconstrained parameters: u = offset + X @ theta.

Fixed, shared and by-group parameters each put at most a single 1 in X, so that part is kept as an index to gather by.
A regression coefficient adds its column of the design rows, times its loading on each parameter. A random effect adds
its loading to the rows of its level, times a covariate if it is a slope.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._util.arguments import Array
from ..priors.factors import SparseRows


class Effects(NamedTuple):
    """The random effects of one term, which are consecutive in `theta` from `first` on."""

    column: int  # the column of the design rows that holds the level; a negative level has no effect
    first: int
    n_levels: int
    loading: Array
    slope_column: int | None = None  # the column that holds a slope's covariate

    @property
    def positions(self) -> slice:
        return slice(self.first, self.first + self.n_levels)

    def of(self, x: Array) -> tuple[Array, Array]:
        """The position in `theta` of each design row's effect, and its covariate, which is 0 for a new level."""
        level = x[..., self.column].astype(np.intp)
        covariate = 1.0 if self.slope_column is None else x[..., self.slope_column]
        return self.first + np.maximum(level, 0), covariate * (level >= 0)


@dataclass(frozen=True, eq=False)
class Predictor:
    """`theta` has length `size`: the groups' parameters, the coefficients from `first` on, then sds and effects."""

    index: Array  # (groups, parameters): the position in theta; or `size`, one past its end, if fixed
    offset: Array  # (groups, parameters): the fixed values, and 0 elsewhere
    loadings: Array  # (parameters, coefficients)
    size: int
    first: int
    known: Array  # (parameters, columns): the loadings of the design rows' offsets, and 0 for their other columns
    effects: tuple[Effects, ...] = ()

    @cached_property
    def free(self) -> Array:
        return np.asarray(self.index < self.size)

    @cached_property
    def all_free(self) -> bool:
        return bool(self.free.all())

    @cached_property
    def coefficients(self) -> slice:
        """The positions of the regression coefficients in `theta`."""
        return slice(self.first, self.first + self.loadings.shape[1])

    @cached_property
    def moved(self) -> list[int]:
        """The parameters that coefficients act on."""
        return np.flatnonzero(self.loadings.any(axis=1)).tolist()  # type: ignore[no-any-return]

    @cached_property
    def is_constant(self) -> Array:
        """Which parameters do not depend on `theta` in any row, shape (parameters,)."""
        loadings = np.column_stack([self.loadings, *(term.loading for term in self.effects)])
        return np.asarray(~self.free.any(axis=0) & ~loadings.any(axis=1))

    @cached_property
    def has_offsets(self) -> bool:
        return bool(self.known.any())

    def _terms(self, x: Array) -> Array:
        return x[..., : self.loadings.shape[1]]

    def offsets(self, x: Array) -> Array:
        """What the formulas' offsets add to each parameter, shape (rows, parameters)."""
        return x[..., : self.known.shape[1]] @ self.known.T

    def _others(self, u: list[Any], x: Array, effect_at: Callable[[Array], Any]) -> list[Any]:
        """`u` plus the offsets and the random effects. `effect_at` gives the values of `theta` at some positions."""
        if self.has_offsets:
            u = [value + offset for value, offset in zip(u, self.offsets(x).T, strict=True)]
        for term in self.effects:
            position, covariate = term.of(x)
            effect = effect_at(position) * covariate
            u = [value + loading * effect if loading else value for value, loading in zip(u, term.loading, strict=True)]
        return u

    def by_group(self, theta: Any, xp: Any = np) -> list[Any]:
        """Each parameter where the centred terms are 0, with a last axis over the groups. `xp` may be PyTensor's."""
        if self.all_free:
            return [theta[..., column] for column in self.index.T]
        padded = xp.concatenate([theta[..., : self.size], xp.zeros((*theta.shape[:-1], 1))], axis=-1)
        return [padded[..., column] + fixed for column, fixed in zip(self.index.T, self.offset.T, strict=True)]

    def at(self, theta: Any, group: Any, x: Array | None = None, xp: Any = np) -> list[Any]:
        """Each parameter for one group and design row, or with a last axis over arrays of them, at every `theta`."""
        u = [value[..., group] for value in self.by_group(theta, xp)]
        if x is None:
            return u
        for j in self.moved:
            u[j] = u[j] + xp.dot(theta[..., self.coefficients] * self.loadings[j], self._terms(x).T)
        return self._others(u, x, lambda position: theta[..., position])

    def by_row(self, theta: Array, stratum: Array, x: Array | None) -> list[Array]:
        """Each parameter of each row in a stack of tests, shape (rows,). `theta` has shape (tests, size)."""
        u = [value.ravel()[stratum] for value in self.by_group(theta)]
        if x is None:
            return u
        terms, test = self._terms(x), 0 if len(theta) == 1 else stratum // len(self.index)
        for j in self.moved:
            slopes = (theta[:, self.coefficients] * self.loadings[j])[test]
            u[j] += terms @ slopes if len(theta) == 1 else np.vecdot(terms, slopes)
        return self._others(u, x, lambda position: theta[test, position])

    def sparse(self, group: Array, x: Array | None) -> SparseRows:
        """The offset and the entries of X that can be nonzero, for rows with these groups and design rows."""
        free = self.free[group]
        parameter, position, value = [np.arange(free.shape[1])], [np.where(free, self.index[group], 0)], [1.0 * free]
        for j, design in self.designs(x):
            parameter.append(np.full(design.shape[1], j))
            position.append(np.broadcast_to(np.arange(self.size)[self.coefficients], design.shape))
            value.append(design)
        for term in self.effects if x is not None else ():
            effect_position, covariate = term.of(np.asarray(x))
            for j in np.flatnonzero(term.loading).tolist():
                parameter.append(np.array([j]))
                position.append(effect_position[:, None])
                value.append(term.loading[j] * covariate[:, None])
        offset = self.offset[group] + (self.offsets(x) if x is not None and self.has_offsets else 0)
        return SparseRows(offset, np.concatenate(parameter), np.hstack(position), np.hstack(value))

    def designs(self, x: Array | None) -> Iterator[tuple[int, Array]]:
        """Each parameter that coefficients act on, with its block of X, shape (rows, coefficients)."""
        if x is not None:
            yield from ((j, self._terms(x) * self.loadings[j]) for j in self.moved)

    def dense(self, group: Array, x: Array | None) -> tuple[Array, Array]:
        """The offset, and X in full as (rows, parameters, positions)."""
        offset, matrix = self.offset[group], 1.0 * (self.index[group, :, None] == np.arange(self.size))
        if x is None:
            return offset, matrix
        matrix[..., self.coefficients] = self._terms(x)[:, None] * self.loadings
        for term in self.effects:
            position, covariate = term.of(x)
            matrix[np.arange(len(group)), :, position] = covariate[:, None] * term.loading
        return offset + self.offsets(x) if self.has_offsets else offset, matrix

    def jacobian(self, group: Array, x: Array | None) -> Array:
        return self.dense(group, x)[1]

    def collect(self, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """The gradient (tests, size) and Hessian (tests, size, size) in `theta`, summed from those of the strata.

        The inputs have shapes (k, strata) and (k, k, strata), for a group's parameters followed by the coefficients.
        """
        slots, common = self._slots
        if slots.shape == (self.size, 1) and self.all_free:  # they are theta itself
            return gradient.T, hessian.transpose(2, 0, 1)
        (width, n_groups), spare = slots.shape, self.size + 1  # the last slot takes those of fixed parameters
        gradient = gradient.reshape(width, -1, n_groups).swapaxes(-1, -2)
        hessian = hessian.reshape(width, width, -1, n_groups).swapaxes(-1, -2)
        n_tests, both = gradient.shape[-1], np.ix_(common, common)
        by_position, by_pair = np.zeros((spare, n_tests)), np.zeros((spare, spare, n_tests))
        by_position[slots], by_pair[slots[:, None], slots] = gradient, hessian
        # Where all the groups have one position, their parts add up.
        shared = slots[common, 0]
        with np.errstate(invalid="ignore"):
            by_position[shared] = gradient[common].sum(axis=-2)
            by_pair[shared[:, None], shared] = hessian[both].sum(axis=-2)
        return by_position[:-1].T, by_pair[:-1, :-1].transpose(2, 0, 1)

    @cached_property
    def _slots(self) -> tuple[Array, Array]:
        """Positions in `theta`, shape (parameters + coefficients, groups), and which rows are equal in all groups."""
        coefficients = np.arange(self.size)[self.coefficients, None]
        slots = np.vstack([self.index.T, np.repeat(coefficients, len(self.index), axis=1)])
        return slots, np.flatnonzero((slots == slots[:, :1]).all(axis=1))
