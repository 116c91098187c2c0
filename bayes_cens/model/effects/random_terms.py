"""A term such as (1 | batch): an effect for each level, with an sd that is a parameter.

(1 + load | batch) is two terms, an intercept and a slope, whose effects are correlated within a level.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import limits
from ..._util.arguments import Array
from ..._util.labels import label_of, natural_order
from ...errors import DataError, InputError
from ...lifetimes import Lifetime
from ...lifetimes.composed.proportional import HAZARD
from ..regression.parsing.formula import RandomPart, split_formula
from ..regression.targets import Target, is_multiplier
from ..regression.terms import Terms
from ..regression.tested import Tested

NEW = -1  # the code of a level that the data do not have
_MOST_CORRELATED = 3
_CATEGORY = re.compile(r"\[T\.")  # in the name of a category's column


class Slope(NamedTuple):
    """The covariate that a random slope multiplies: one `column` of some centred `terms`, plus `mean`."""

    terms: Terms
    column: int
    mean: float  # over the units; 0 if the covariate is centred

    @property
    def name(self) -> str:
        return self.terms.names[self.column]

    @property
    def size(self) -> float:
        """The covariate's root mean square."""
        return float(np.hypot(self.terms.spread[self.column], self.mean))

    def of(self, centred_terms: Array) -> Array:
        return centred_terms[..., self.column] + self.mean


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """A random intercept or slope on a target. Its levels are the combinations of `columns` that have units."""

    target: Target
    columns: tuple[str, ...]
    levels: tuple[str, ...]
    slope: Slope | None = None
    rank: int = 0  # how many of the terms just before this one it is correlated with

    @classmethod
    def all_of(cls, target: Target, part: RandomPart, tested: Tested, slopes: Terms | None) -> list[RandomTerm]:
        """The terms of one part of a formula.

        A correlated intercept and slopes are the same model wherever the covariates have their origin, so there the
        covariates are centred, as fixed terms are. Otherwise the origin is part of the model, and is kept.
        """
        assert tested.table is not None
        first = cls(target, part.columns, natural_order(set(_labels(tested.table, part.columns)[tested.count > 0])))
        limits.check(f"levels of {first.name}", len(first.levels), limits.LEVELS)
        if len(first.levels) < 2:
            raise DataError(f"The term (1 | {first.name}) has one level only, so its sd cannot be estimated. Drop it.")
        if slopes is None:
            return [first]
        if not part.has_intercept and (categorical := [name for name in slopes.names if _CATEGORY.search(name)]):
            raise InputError(
                f"{categorical[0]} is a contrast between categories, so its random slope needs a random intercept. "
                f"Write (1 + ... | {first.name})."
            )
        means = slopes.centre * (not (part.has_intercept and part.is_correlated))
        effects = [None] * part.has_intercept + [Slope(slopes, k, mean) for k, mean in enumerate(means.tolist())]
        if part.is_correlated:
            advice = f"Write || in place of | for independent effects of {first.name}."
            limits.check("correlated effects in one random term", len(effects), _MOST_CORRELATED, advice)
        return [replace(first, slope=slope, rank=k * part.is_correlated) for k, slope in enumerate(effects)]

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def covariate(self) -> str:
        """What the effects multiply, as a formula writes it."""
        return self.slope.name if self.slope else "1"

    @property
    def size(self) -> float:
        """The typical size of what the effects multiply."""
        return self.slope.size if self.slope else 1.0

    @property
    def label(self) -> str:
        return self.target.label(f"{self.covariate} | {self.name}" if self.slope else self.name)

    def __str__(self) -> str:
        return f"({self.covariate} | {self.name})"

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
                f"The data have no {self.name} {label!r}. Write {alike[0]!r}, or leave it out for a new level."
            )
        return self._codes.get(label, NEW)


def _joined(values: Sequence[Any]) -> str:
    """A colon inside a value is doubled, so that two combinations never share a label."""
    return ":".join(label_of(value).strip().replace(":", "::" if len(values) > 1 else ":") for value in values)


def _labels(table: pd.DataFrame, columns: tuple[str, ...]) -> Array:
    return np.array(list(map(_joined, table[list(columns)].itertuples(index=False))), object)


def correlation_labels(terms: Sequence[RandomTerm]) -> list[str]:
    """The names of the correlations, in their order in `theta`. Those between two later effects are partial ones."""
    labels = []
    for k, term in enumerate(terms):
        earlier = [other.covariate for other in terms[k - term.rank : k]]
        for j, other in enumerate(earlier):
            given = f" given {', '.join(earlier[:j])}" if j else ""
            labels.append(term.target.label(f"{other}, {term.covariate}{given} | {term.name}"))
    return labels


def check_frailties(formulas: Mapping[str, str], family: Lifetime) -> None:
    """Refuse gamma effects anywhere but in random intercepts on a hazard. `formulas` has the user's keys."""
    for key, formula in formulas.items():
        for part in split_formula(formula)[1]:
            if key.rpartition(".")[2] != HAZARD or not is_multiplier(key, family):
                raise InputError(
                    f"A gamma frailty multiplies a hazard, but the formula for {key} has a random term. Put it on the "
                    f"hazard, as in formula={{'hazard': '(1 | {':'.join(part.columns)})'}}, or use effects='normal'."
                )
            if part.slopes:
                raise InputError("A gamma frailty is a random intercept. For random slopes, use effects='normal'.")


def check_distinct(terms: Sequence[RandomTerm], x: Array, levels: slice, loadings: Array, covariates: Array) -> None:
    """Refuse a random term whose levels the fixed terms, or another random term, tell apart already.

    `covariates` has a row for each term, with what its effect multiplies in each design row.
    """
    described = list(zip(terms, x[:, levels].astype(np.intp).T, covariates, strict=True))
    for (first, a, of_first), (second, b, of_second) in combinations(described, 2):
        n_pairs = len(np.unique(a * len(second.levels) + b))
        same_covariate = first.covariate == second.covariate or _alike(of_first / first.size, of_second / second.size)
        acts_alike = same_covariate and _alike(first.target.loading, second.target.loading)
        if acts_alike and n_pairs == len(first.levels) == len(second.levels):
            raise DataError(
                f"The terms {first} and {second} group the units in the same way, so their sds cannot be estimated "
                "separately. Drop one."
            )
    for term, code, covariate in described:
        same_target = [k for k in range(levels.start) if _alike(loadings[:, k], term.target.loading)]
        if len(term.levels) <= len(same_target) + 1:
            fixed = np.column_stack([np.ones(len(x)), x[:, same_target]])
            columns = np.eye(len(term.levels))[code] * covariate[:, None] / term.size
            if np.allclose(fixed @ np.linalg.lstsq(fixed, columns)[0], columns, atol=1e-6):
                raise DataError(
                    f"The fixed terms already give each level of {term.name} a separate value, so the sd of {term} "
                    f"cannot be estimated. Drop {term}, or those fixed terms."
                )


def unseen_slopes(terms: Sequence[RandomTerm], codes: Array, covariates: Array) -> Iterator[str]:
    """A warning for each slope beside an intercept whose covariate varies in no level. Arrays are (terms, rows)."""
    intercepts = {(term.target.name, term.columns) for term in terms if not term.slope}
    for term, code, covariate in zip(terms, codes, covariates, strict=True):
        n_distinct = len(np.unique(np.column_stack([code, covariate]), axis=0)) if term.slope else 0
        if n_distinct == len(term.levels) and (term.target.name, term.columns) in intercepts:
            yield (
                f"{term.covariate} is constant within each {term.name}, so no {term.name} has data on its slope. "
                f"{term} then only lets the variance between the levels change with {term.covariate}."
            )


def _alike(first: Array, second: Array) -> bool:
    return bool(np.linalg.matrix_rank(np.array([first, second])) == 1)
