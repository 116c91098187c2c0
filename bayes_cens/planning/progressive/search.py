"""Exhaustive and local search over progressive Type-II plans."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain, combinations_with_replacement, islice

import numpy as np

from ..._util.arguments import Array
from ..criteria import Criterion
from .ranks import Ranks, removed_before

_TILE = 100_000  # numbers scored at a time
_BINS = 80


class Board:
    """The best few plans within the duration limit, and the best at each duration."""

    def __init__(self, ranks: Ranks, criterion: Criterion, longest: float, keep: int):
        self.ranks, self.criterion, self.longest, self.keep = ranks, criterion, longest * (1 + 1e-12), keep
        self.plans, self.values, self.durations = np.zeros((0, ranks.m), int), np.zeros(0), np.zeros(0)
        self.scored = 0
        ends = self.assess(ranks.score(removed_before(extreme_plans(ranks))).T)[1]
        finite = ends[np.isfinite(ends)]
        self._span = np.log([finite.min(), finite.max() * 1.001]) if finite.size else np.array([0.0, 1.0])
        self.frontier = np.full((_BINS + 1, 2), np.inf)  # value and duration
        self.frontier_plans = np.zeros((_BINS + 1, ranks.m), int)

    def assess(self, scores: Array) -> tuple[Array, Array]:
        information, duration = self.ranks.split(scores)
        return self.criterion(information).ravel(), duration.ravel()

    def enter(self, scores: Array, plans_at: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Record scored plans, and return their values and durations. `plans_at` builds only those worth keeping."""
        value, duration = self.assess(scores)
        self.scored += len(value)
        bins = np.minimum((np.log(duration) - self._span[0]) * (_BINS / np.diff(self._span)), _BINS).astype(int)
        if (i := np.flatnonzero(value < self.frontier[bins, 0])).size:
            i = i[np.argsort(-value[i])]  # so that the best of a bin is written last
            self.frontier[bins[i]] = np.column_stack([value[i], duration[i]])
            i = i[value[i] == self.frontier[bins[i], 0]]
            self.frontier_plans[bins[i]] = plans_at(i)
        bar = self.values[-1] + 1e-9 * abs(self.values[-1]) if len(self.values) == self.keep else np.finfo(float).max
        if (i := np.flatnonzero((value <= bar) & (duration <= self.longest))).size:
            i = i[ranking(value[i], duration[i])[: 4 * self.keep]]
            plans, first = np.unique(np.concatenate([self.plans, plans_at(i)]), axis=0, return_index=True)
            values = np.append(self.values, value[i])[first]
            durations = np.append(self.durations, duration[i])[first]
            best = ranking(values, durations)[: self.keep]
            self.plans, self.values, self.durations = plans[best], values[best], durations[best]
        return value, duration


def ranking(value: Array, duration: Array) -> Array:
    """Indices of the plans, best first. Ties within rounding, as under an exponential, go to the shorter test."""
    mantissa, exponent = np.frexp(value)
    return np.lexsort((duration, np.ldexp(np.round(mantissa * 2.0**34 + 0.3), exponent)))


def extreme_plans(ranks: Ranks) -> Array:
    """The plans that make all their removals at one stage."""
    return np.eye(ranks.m, dtype=int) * (ranks.n - ranks.m)


def _runs(low: int, high: int, length: int, size: int) -> Iterator[Array]:
    """All non-decreasing sequences of `length` integers from `low` to `high`, in chunks of `size` rows."""
    if not length:
        yield np.zeros((1, 0), int)
        return
    runs = combinations_with_replacement(range(low, high + 1), length)
    while (flat := np.fromiter(chain.from_iterable(islice(runs, size)), int)).size:
        yield flat.reshape(-1, length)


def exhaustive(board: Board, report: Callable[[float], None]) -> None:
    """Score every plan. One matrix product combines the first halves with all the second halves that fit them."""
    ranks, half, columns = board.ranks, board.ranks.m // 2, board.ranks.gain.shape[1]
    if ranks.m == 1:
        board.enter(ranks.score(np.zeros((1, 1), int)).T, lambda i: np.zeros((len(i), 1), int))
        return
    tails_at_a_time = max(16, 10 * _TILE // (ranks.width * columns + ranks.m))
    for link in range(ranks.width):  # the units removed before the second half begins
        for rest in _runs(link, ranks.width - 1, ranks.m - half - 1, tails_at_a_time):
            tails = np.column_stack([np.full(len(rest), link), rest])
            to_come = np.ascontiguousarray(ranks.backward(tails)[: link + 1].transpose(1, 0, 2))
            for middle in _runs(0, link, half - 1, max(16, 5 * _TILE // (link + columns + ranks.m))):
                heads = np.column_stack([np.zeros(len(middle), int), middle])
                so_far, chance = ranks.forward(heads, link + 1)
                step = max(1, _TILE // (columns * len(tails)))
                for start in range(0, len(heads), step):
                    some = slice(start, start + step)

                    def plans_at(i: Array, heads: Array = heads[some], tails: Array = tails) -> Array:
                        return np.hstack([heads[i // len(tails)], tails[i % len(tails)]])

                    board.enter(chance[some] @ to_come + so_far[some].T[..., None], plans_at)
                report(board.scored)


def local(board: Board, also: list[Array]) -> None:
    """Descend from the best of the extreme plans, of their mixtures with Type-II, and of `also`."""
    ranks, rng = board.ranks, np.random.default_rng(0)
    spare = ranks.n - ranks.m
    budget = max(300, 12_000_000 // (ranks.m * ranks.width + ranks.n * ranks.gain.shape[1] // 20))

    def cost(removals: Array) -> Array:
        plans = removed_before(removals)
        value, duration = board.enter(ranks.score(plans).T, lambda i: plans[i])
        return np.where(duration <= board.longest, value, np.inf)

    unit = np.eye(ranks.m, dtype=int)
    early = np.unique(np.linspace(0, spare, max(2, budget // ranks.m)).round().astype(int))
    starts = (unit[:, None] * early[:, None] + unit[-1] * (spare - early)[:, None]).reshape(-1, ranks.m)
    starts = np.unique(np.concatenate([starts, also]), axis=0)
    costs, visited = cost(starts), set()
    for start in np.argsort(costs)[: 8 if budget > 20_000 else 2]:
        plan, value = starts[start], costs[start]
        while np.isfinite(value) and plan.tobytes() not in visited and spare and ranks.m > 1:
            visited.add(plan.tobytes())
            near = _moves(plan, rng, budget)
            # At the duration limit, a move that lengthens the test must be paired with one that shortens it.
            for candidates in (near, _paired(plan, near, rng, budget)):
                if len(candidates) and (found := cost(candidates)).min() < value - 1e-10 * abs(value):
                    plan, value = candidates[found.argmin()], found.min()
                    break


def _moves(plan: Array, rng: np.random.Generator, budget: int) -> Array:
    """Plans that shift some removals from one stage to another."""
    moves = np.array(
        [
            (source, target, count)
            for source in np.flatnonzero(plan)
            for count in {*(min(k, plan[source]) for k in (1, 2, 3, 4, 8, 16, 32, 64, 128)), plan[source]}
            for target in range(len(plan))
            if target != source
        ]
    )
    source, target, count = (moves if len(moves) <= budget else rng.choice(moves, budget, replace=False)).T
    near = np.tile(plan, (len(source), 1))
    near[np.arange(len(near)), source] -= count
    near[np.arange(len(near)), target] += count
    return near


def _paired(plan: Array, near: Array, rng: np.random.Generator, budget: int) -> Array:
    pairs = (
        np.array(np.triu_indices(len(near)))
        if len(near) ** 2 <= 2 * budget
        else rng.integers(len(near), size=(2, budget))
    )
    both = near[pairs[0]] + near[pairs[1]] - plan
    return np.asarray(both[both.min(axis=1) >= 0])
