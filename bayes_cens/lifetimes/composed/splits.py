"""Ways to divide a test's units among parts, when the data do not say which. Each split gives a starting point."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, islice, permutations

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ..lifetime import Guess, Lifetime

_CUTS = (0.5, 0.25, 0.75, 0.1, 0.9)  # as shares of the failures
_WINDOWS = ((0.25, 0.75), (0.05, 0.25), (0.2, 0.4), (0.4, 0.6), (0.6, 0.8), (0.75, 0.95))
_LATE = (0.8, 0.95)  # from these ranks on, a late part takes half of the failures and of the last survivors
_CLUSTERS = {2: 3, 3: 3, 4: 3, 6: 2, 9: 2, 14: 1}  # for each length of a run of failure times, how many are tried
_NARROWEST, _NARROWEST_SHARE = 0.04, 0.03  # in log time, or of its range; a narrower run only leads to a spike
_OVERLAP = 0.2  # the share of a window's units that is left to the other parts
_MOST_ORDERS = 6


def splits(rows: Records, parts: Sequence[Lifetime], guess: Guess) -> Iterator[Array]:
    """Each split as the share of each row that goes to each part, shape (parts, rows). Columns sum to 1."""
    plain = parts[-1].leaves[0].lifetime
    ranks, u = _Ranks(rows), guess(plain, rows, optima=True)
    clusters = ranks.clusters(lambda y, test: np.exp(plain.value("left", y, [value[test] for value in u])))
    orders = {tuple(parts[k] for k in order): order for order in permutations(range(min(len(parts), _MOST_ORDERS)))}
    for shares in _in_time_order(ranks, len(parts), clusters):
        for order in islice(orders.values(), _MOST_ORDERS):
            yield shares[np.argsort([*order, *range(len(order), len(parts))])]


def _in_time_order(ranks: _Ranks, n_parts: int, clusters: Iterator[Array]) -> Iterator[Array]:
    """Splits that give the parts consecutive runs of failures; then splits that give the first part one short run."""
    even = [tuple(np.arange(1, n_parts) / n_parts)] if n_parts > 2 else []
    for cuts in [*even, *combinations(_CUTS, n_parts - 1)]:
        yield ranks.cut(sorted(cuts))
    others = ranks.cut((np.arange(1, n_parts - 1) / (n_parts - 1)).tolist())
    windows = [ranks.between(low, high) for low, high in _WINDOWS]
    first_shares = [window * (1 - _OVERLAP) for window in [*windows, *clusters]]
    outlasts_all = ~ranks.rows.failed & (ranks.high > _LATE[-1])
    first_shares += [(ranks.between(low, 1) + outlasts_all) / 2 for low in _LATE]
    for first_share in first_shares:
        yield np.vstack([first_share, others * (1 - first_share)])


class _Ranks:
    """Each row's place among its test's failures, from 0 to 1. A row of many failures spans a range."""

    def __init__(self, rows: Records):
        self.rows = rows
        self.order = np.lexsort((~rows.failed, rows.typical_times, rows.test))
        failures = rows.count * rows.failed
        totals = np.bincount(rows.test, failures, rows.n_tests)
        upto = np.empty(len(rows))
        upto[self.order] = np.cumsum(failures[self.order])
        total = np.maximum(totals[rows.test], 1e-300)
        self.high = np.clip((upto - (np.cumsum(totals) - totals)[rows.test]) / total, 0, 1)
        self.low = self.high - failures / total

    def between(self, low: float, high: float) -> Array:
        """The share of each row's failures whose ranks lie between `low` and `high`, shape (rows,)."""
        inside = np.minimum(self.high, high) - np.maximum(self.low, low)
        return np.where(self.rows.failed, np.clip(inside / np.maximum(self.high - self.low, 1e-300), 0, 1), 0.0)

    def cut(self, cuts: Sequence[float]) -> Array:
        """Each row's share in each run of failures between the `cuts`, shape (runs, rows).

        A survivor is shared among the runs still to come, and one that outlasts them all goes to the last.
        """
        bounds = np.array([0, *cuts, 1])
        failures = np.array([self.between(*bounds[k : k + 2]) for k in range(len(cuts) + 1)])
        to_come = np.maximum(bounds[1:, None] - np.maximum(bounds[:-1, None], self.high), 0)
        to_come[-1] += 1e-9
        return np.where(self.rows.failed, failures, to_come / to_come.sum(axis=0))

    def clusters(self, cdf: Callable[[Array, Array], Array]) -> Iterator[Array]:
        """Whether each row is in a run of failures that is much denser than a single lifetime expects.

        `cdf` is that lifetime's, at log times of the given tests. The runs are those of Kulldorff's scan statistic.
        """
        rows = self.rows
        failed = self.order[rows.failed[self.order]]
        test, place, upto = rows.test[failed], np.arange(len(failed)), np.append(0, np.cumsum(rows.count[failed]))
        y = np.log(np.maximum(rows.typical_times[failed], 1e-300))
        first, last = np.searchsorted(test, test), np.searchsorted(test, test, side="right") - 1
        with np.errstate(all="ignore"):
            units = (upto[last + 1] - upto[first]) / cdf(y[last], test)
            narrowest = np.minimum(_NARROWEST, (y[last] - y[first]) * _NARROWEST_SHARE)
        for size, n_tried in _CLUSTERS.items():
            end = np.minimum(place + size - 1, last)
            width, seen = y[end] - y, upto[end + 1] - upto[place]
            with np.errstate(all="ignore"):
                margin = width / (size - 1) / 2
                expected = units * (cdf(y[end] + margin, test) - cdf(y - margin, test))
                excess = np.nan_to_num(seen * np.log(seen / expected) - seen + expected) * (seen > expected)
            excess[(end - place < size - 1) | (width < narrowest)] = -1
            for _ in range(n_tried):
                beginning = np.lexsort((-excess, test))[first]
                excess[np.abs(place - beginning) <= size // 2] = -1
                member = np.zeros(len(rows))
                member[failed] = (place >= beginning) & (place < beginning + size)
                yield member
