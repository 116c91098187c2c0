"""The one likelihood: count x log-probability, summed over rows. Late entry subtracts log S(entry)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..data.records import Records
from ..formulas.kernels import as_is
from ..lifetimes.family import LOG_ZERO
from .layout import Layout

# Below this relative width, differencing the CDF loses more digits than the midpoint rule does.
NARROW = 1e-6
_CHUNK = 16_384  # numbers a kernel takes at a time, so that its temporaries stay in cache

type Derivatives = tuple[Array, Array, Array]


def narrow_rows(lower: Array, upper: Array) -> Array:
    return (lower < upper) & (upper - lower < NARROW * lower)


def terms(rows: Records) -> Iterator[tuple[str, Array, tuple[Array, ...], float]]:
    """Split rows by kind: the family's graph to use, the rows, their log times, and the term's sign."""
    lower, upper = rows.lower, rows.upper
    exact, survived = lower == upper, np.isinf(upper)
    kinds: list[tuple[str, Array, tuple[Array, ...], float]] = [
        ("exact", exact, (lower,), 1),
        ("right", survived & (lower > 0), (lower,), 1),
    ]
    if (between := ~(exact | survived)).any():
        narrow = narrow_rows(lower, upper)
        kinds[0] = ("exact", exact | narrow, (lower / 2 + upper / 2,), 1)
        kinds.append(("left", between & (lower == 0), (upper,), 1))
        kinds.append(("interval", between & (lower > 0) & ~narrow, (lower, upper), 1))
    if rows.entry is not None:
        kinds.append(("right", rows.entry > 0, (rows.entry,), -1))
    for kind, chosen, times, sign in kinds:
        if (index := np.flatnonzero(chosen)).size:
            with np.errstate(divide="ignore"):
                log_times = tuple(np.maximum(np.log(time[index]), LOG_ZERO) for time in times)
            yield kind, index, log_times, sign


def log_widths(rows: Records) -> tuple[Array, Array]:
    """The narrow rows, which are scored as density x width, and the logs of their widths."""
    index = np.flatnonzero(narrow_rows(rows.lower, rows.upper))
    return index, np.log(rows.upper[index] - rows.lower[index])


@dataclass(frozen=True)
class Block:
    """Rows of one kind. A stratum is one group of one test."""

    kind: str
    stratum: Array
    log_times: tuple[Array, ...]
    count: Array
    x: Array | None

    def take(self, rows: Array | slice) -> Block:
        x = None if self.x is None else self.x[rows]
        return Block(self.kind, self.stratum[rows], tuple(y[rows] for y in self.log_times), self.count[rows], x)

    def chunks(self, size: int = _CHUNK) -> list[Block]:
        starts = range(0, len(self.count), size)
        return [self] if len(starts) == 1 else [self.take(slice(start, start + size)) for start in starts]


@dataclass(frozen=True)
class Likelihood:
    """The log-likelihoods of a batch of tests, each at its own `theta`."""

    layout: Layout
    blocks: list[Block]
    offset: Array  # each test's constant

    @classmethod
    def of(cls, layout: Layout, rows: Records) -> Likelihood:
        stratum = rows.strata(layout.n_groups)
        blocks = [
            Block(kind, stratum[i], log_times, sign * rows.count[i], None if rows.x is None else rows.x[i])
            for kind, i, log_times, sign in terms(rows)
        ]
        i, widths = log_widths(rows)
        return cls(layout, blocks, np.bincount(rows.test[i], rows.count[i] * widths, rows.n_tests).astype(float))

    def select(self, keep: Array) -> Likelihood:
        """The tests where `keep` holds."""
        kept = np.repeat(keep, self.layout.n_groups)
        renumbered = np.cumsum(kept) - 1
        blocks = (block.take(np.flatnonzero(kept[block.stratum])) for block in self.blocks)
        moved = [replace(block, stratum=renumbered[block.stratum]) for block in blocks if len(block.count)]
        return Likelihood(self.layout, moved, self.offset[keep])

    def value(self, theta: Array) -> Array:
        """The log-likelihood of each test."""
        return self._sums(theta, 0)[0].reshape(len(theta), -1).sum(axis=1) + self.offset

    def __call__(self, theta: Array) -> Derivatives:
        """The value, gradient and Hessian of each test."""
        layout, n_tests = self.layout, len(theta)
        p, base, size = len(layout.family.parameters), layout.n_base, layout.size
        totals = self._sums(theta, 2)
        if layout.n_groups == 1 and base == size == p:  # the family's parameters are `theta` itself
            return totals[0] + self.offset, totals[1 : 1 + p].T, totals[_mirror(p)].transpose(2, 0, 1)
        sums = iter(totals.reshape(-1, n_tests, layout.n_groups))
        value = next(sums).sum(axis=1) + self.offset
        # One spare slot takes the derivatives of fixed parameters.
        gradient, hessian = np.zeros((size + 1, n_tests)), np.zeros((size + 1, size + 1, n_tests))
        slots = [int(c[0]) if c[0] == c[-1] and (c == c[0]).all() else c for c in layout.index.T]

        def add(target: Array, where: tuple[Any, ...], by_group: Array) -> None:
            target[where] += by_group.sum(axis=1) if all(isinstance(i, int) for i in where) else by_group.T

        with np.errstate(invalid="ignore"):
            for j in range(p):
                add(gradient, (slots[j],), next(sums))
            for j, k in combinations_with_replacement(range(p), 2):
                add(hessian, (slots[j], slots[k]), entry := next(sums))
                if j != k:
                    add(hessian, (slots[k], slots[j]), entry)
            for a in range(base, size):
                add(gradient, (a,), next(sums))
                for other in [*slots, *range(base, a)]:
                    add(hessian, (a, other), entry := next(sums))
                    add(hessian, (other, a), entry)
                add(hessian, (a, a), next(sums))
        return value, gradient[:size].T, hessian[:size, :size].transpose(2, 0, 1)

    def _sums(self, theta: Array, order: int) -> Array:
        """The kernels' outputs summed by stratum, in the order that `__call__` consumes them."""
        layout = self.layout
        u = [value.ravel() for value in layout.unpack(theta)]
        p, q, strata = len(u), layout.size - layout.n_base, len(u[0])
        outputs = 1 + (p + p * (p + 1) // 2 + q * (1 + p) + q * (q + 1) // 2 if order else 0)
        sums = np.zeros((outputs, strata))
        with np.errstate(all="ignore"):
            for block in (part for whole in self.blocks for part in whole.chunks(max(_CHUNK, 4 * strata))):
                kernel = layout.family.kernel(block.kind, order)
                if block.x is not None:
                    coefficients = theta[block.stratum // layout.n_groups, layout.n_base :]
                    by_row = layout.stretch([value[block.stratum] for value in u], (block.x * coefficients).sum(axis=1))
                    values = kernel(as_is, *block.log_times, *by_row)
                    if order:
                        values = (*values, *_regression_terms(values, layout.family.time_power, block.x))
                elif strata == 1:
                    values = kernel(as_is, *block.log_times, *(value[0] for value in u))
                else:
                    values = kernel(partial(np.take, indices=block.stratum), *block.log_times, *u)
                if strata == 1:
                    count = block.count
                    sums[:, 0] += [count.dot(v) if v.shape else count.sum() * v for v in map(np.asarray, values)]
                else:
                    for total, value in zip(sums, values, strict=True):
                        total += np.bincount(block.stratum, block.count * value, strata)
        return sums

    def at_draws(self, theta: Array) -> Array:
        """The log-likelihood of a single test at many `theta`. It is -inf where it cannot be computed."""
        total = np.full(len(theta), self.offset[0])
        with np.errstate(all="ignore"):
            for block in (part for whole in self.blocks for part in whole.chunks()):
                for draws, values in _by_draw(self.layout, block, theta):
                    total[draws] += values @ block.count
        return np.where(np.isnan(total) | (total == np.inf), -np.inf, total)


@cache
def _mirror(p: int) -> Array:
    """Where each entry of the Hessian sits among a kernel's outputs."""
    index, (i, j) = np.empty((p, p), int), np.triu_indices(p)
    index[i, j] = index[j, i] = 1 + p + np.arange(len(i))
    return index


def _regression_terms(values: tuple[Any, ...], power: Array, x: Array) -> Iterator[Array]:
    """The chain rule from the family's parameters to the coefficients, which shift them by power x (x @ coef)."""
    p = len(power)
    curves = dict(zip(combinations_with_replacement(range(p), 2), values[1 + p :], strict=True))
    timed = np.flatnonzero(power).tolist()
    slope = sum(power[j] * values[1 + j] for j in timed)
    mixed = [sum(power[k] * curves[min(j, k), max(j, k)] for k in timed) for j in range(p)]
    curve = sum(power[j] * mixed[j] for j in timed)
    for a, column in enumerate(x.T):
        yield column * slope
        yield from (column * value for value in mixed)
        yield from (column * other * curve for other in x.T[: a + 1])


def _by_draw(layout: Layout, block: Block, theta: Array) -> Iterator[tuple[slice, Array]]:
    """One test's log-probabilities as (draws, rows), a few draws at a time."""
    kernel, step = layout.family.kernel(block.kind), max(1, _CHUNK // len(block.count))
    spread = as_is if layout.n_groups == 1 else partial(np.take, indices=block.stratum, axis=1)
    u = layout.unpack(theta)
    for start in range(0, len(theta), step):
        draws = slice(start, start + step)
        if block.x is None:
            yield draws, kernel(spread, *block.log_times, *(value[draws] for value in u))[0]
        else:
            yield (
                draws,
                kernel(as_is, *block.log_times, *layout.parameters_at(theta[draws], block.stratum, block.x))[0],
            )


def pointwise(layout: Layout, rows: Records, theta: Array) -> Array:
    """The log-probability of one unit of each row of a single test, as (draws, rows)."""
    result = np.zeros((len(theta), len(rows)))
    with np.errstate(all="ignore"):
        for kind, i, log_times, sign in terms(rows):
            block = Block(kind, rows.group[i], log_times, rows.count[i], None if rows.x is None else rows.x[i])
            for draws, values in _by_draw(layout, block, theta):
                result[draws, i] += sign * values
    i, widths = log_widths(rows)
    result[:, i] += widths
    return result
