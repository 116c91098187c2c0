"""A term such as (1 | batch): a normal effect for each level, with an sd that is a parameter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ..._util.arguments import Array
from ..._util.labels import label_of, natural_order
from ...errors import DataError
from ..regression.targets import Target
from ..regression.tested import Tested

NEW = -1  # the code of a level that the data do not have


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """A random intercept on a target. Its levels are the combinations of values in `columns` that have units."""

    target: Target
    columns: tuple[str, ...]
    levels: tuple[str, ...]

    @classmethod
    def of(cls, target: Target, columns: tuple[str, ...], tested: Tested) -> RandomTerm:
        assert tested.table is not None
        term = cls(target, columns, natural_order(set(_labels(tested.table, columns)[tested.count > 0])))
        limits.check(f"levels of {term.name}", len(term.levels), limits.LEVELS)
        if len(term.levels) < 2:
            raise DataError(f"The term (1 | {term.name}) has one level only, so its spread cannot be seen. Drop it.")
        return term

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def label(self) -> str:
        return self.target.label(self.name)

    @cached_property
    def _codes(self) -> dict[str, int]:
        return {level: k for k, level in enumerate(self.levels)}

    def labels(self, table: pd.DataFrame) -> Array:
        return _labels(table, self.columns)

    def codes(self, table: pd.DataFrame | None) -> Array:
        assert table is not None
        return np.array([self._codes.get(label, NEW) for label in self.labels(table)])

    def code(self, values: Mapping[str, Any]) -> int:
        if any(values.get(name) is None for name in self.columns):
            return NEW
        label = _joined([values[name] for name in self.columns])
        if label not in self._codes and (
            alike := [level for level in self.levels if level.casefold() == label.casefold()]
        ):
            raise DataError(
                f"The data have no {self.name} {label!r}. Write {alike[0]!r}, or leave it out for a new one."
            )
        return self._codes.get(label, NEW)


def _joined(values: Sequence[Any]) -> str:
    """A colon inside a value is doubled, so that two combinations never share a label."""
    return ":".join(label_of(value).strip().replace(":", "::" if len(values) > 1 else ":") for value in values)


def _labels(table: pd.DataFrame, columns: tuple[str, ...]) -> Array:
    return np.array(list(map(_joined, table[list(columns)].itertuples(index=False))), object)


def check_distinct(terms: Sequence[RandomTerm], x: Array, levels: slice, loadings: Array) -> None:
    """Refuse a random term whose levels the fixed terms, or another random term, tell apart already."""
    codes = x[:, levels].astype(np.intp).T
    for (first, a), (second, b) in combinations(zip(terms, codes, strict=True), 2):
        n_pairs = len(np.unique(a * len(second.levels) + b))
        if _alike(first.target.loading, second.target.loading) and n_pairs == len(first.levels) == len(second.levels):
            raise DataError(
                f"The terms (1 | {first.name}) and (1 | {second.name}) divide the units alike, so the data cannot "
                "tell their spreads apart. Drop one."
            )
    for term, code in zip(terms, codes, strict=True):
        same_target = [k for k in range(levels.start) if _alike(loadings[:, k], term.target.loading)]
        if len(term.levels) <= len(same_target) + 1:
            fixed, indicators = np.column_stack([np.ones(len(x)), x[:, same_target]]), np.eye(len(term.levels))[code]
            if np.allclose(fixed @ np.linalg.lstsq(fixed, indicators)[0], indicators, atol=1e-6):
                raise DataError(
                    f"The other terms already give each level of {term.name} a value of its own, so nothing is left "
                    f"for (1 | {term.name}) to explain. Drop it."
                )


def _alike(first: Array, second: Array) -> bool:
    return bool(np.linalg.matrix_rank(np.array([first, second])) == 1)
