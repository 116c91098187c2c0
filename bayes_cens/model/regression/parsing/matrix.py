"""A parsed formula's model matrix on a table.

The factors are evaluated here, from their trees. formulaic is only given the values, to code the categories and
multiply out the interactions: it looks each factor up by its label, and sees no text to evaluate.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .... import limits
from ...._util.arguments import Array
from .expressions import Call, Constant, evaluate
from .formula import ParsedFormula, Term, is_call
from .functions import EYRING_OFFSET, Context


class NewLevelError(Exception):
    """A table has a category that the first table did not have."""


class Matrix(NamedTuple):
    """The columns without the intercept, shape (rows, len(names)). The last `n_offsets` have no coefficient."""

    names: list[str]
    values: Array
    n_offsets: int


class MatrixBuilder:
    """Builds a formula's matrix. The first table settles the categories and the bases for all later ones."""

    def __init__(self, formula: ParsedFormula):
        factors = formula.factors
        self._offsets = {label: factor for label, factor in factors.items() if is_call(factor, "offset")}
        self._factors = {label: factor for label, factor in factors.items() if label not in self._offsets}
        self._terms = [term for term in formula.terms if term[0] not in self._offsets]
        for label, factor in factors.items():
            if isinstance(factor, Call) and factor.function == "eyring":
                self._offsets[label] = replace(factor, function=EYRING_OFFSET)
        self._bases: dict[Any, dict[str, Any]] = {}
        self._coding: Any = None  # formulaic's ModelSpec

    def build(self, table: pd.DataFrame, unit_of: Callable[[Any], str]) -> Matrix:
        context = Context(unit_of, self._bases)
        with np.errstate(all="ignore"):
            values = {label: evaluate(factor, table, context) for label, factor in self._factors.items()}
            offsets = [np.asarray(evaluate(offset, table, context), float) for offset in self._offsets.values()]
            if all(len(term) == 1 and _is_one_numeric_column(values[term[0]]) for term in self._terms):
                names, columns = [label for (label,) in self._terms], [values[label] for (label,) in self._terms]
            else:
                names, columns = self._coded(values, table.index)
        stacked = np.array([np.asarray(column, float) for column in (*columns, *offsets)]).T
        return Matrix([*names, *self._offsets], stacked, len(offsets))

    def _coded(self, values: Mapping[str, Any], index: pd.Index) -> tuple[list[str], list[Any]]:
        import formulaic
        from formulaic.parser.types import Factor, Term

        def number(value: float) -> Factor:
            return Factor(f"({value!r})", eval_method="literal")  # in brackets, since a column may be named 1.0

        def factor(label: str) -> Factor:
            is_number = isinstance(self._factors[label], Constant)
            return number(values[label]) if is_number else Factor(label)

        if self._coding is None:
            _check_width(self._terms, values)
            terms = [Term([number(1.0)]), *(Term(map(factor, term)) for term in self._terms)]
            self._coding = formulaic.ModelSpec(formulaic.SimpleFormula(terms), na_action="ignore", output="numpy")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
                matrix = self._coding.get_model_matrix(pd.DataFrame(index=index), context=values)
        except formulaic.errors.DataMismatchWarning:
            raise NewLevelError from None
        except formulaic.errors.FormulaicError as error:
            raise ValueError(str(error)) from None
        self._coding = matrix.model_spec
        return list(self._coding.column_names[1:]), list(np.asarray(matrix, float).T[1:])


def _is_one_numeric_column(values: Any) -> bool:
    """`C()` and the bases return formulaic's wrappers, which pass `isinstance` but not this test of the exact type."""
    return type(values) in (pd.Series, np.ndarray) and values.ndim == 1 and values.dtype.kind in "biuf"


def _check_width(terms: list[Term], values: Mapping[str, Any]) -> None:
    """Refuse a matrix with too many columns before any is built.

    A categorical factor with k levels brings k - 1 columns, and a term brings its margins over such factors too.
    """
    levels, widths = {}, {}
    for label, value in values.items():
        if isinstance(value, Mapping) or np.ndim(value) == 2:
            widths[label] = len(value) if isinstance(value, Mapping) else np.shape(value)[1]
        elif np.ndim(value) == 1 and not _is_one_numeric_column(value):
            levels[label] = len(pd.unique(np.asarray(value)))
    advice = "For a column with so many levels, use a random term, as in (1 | batch)." if levels else ""
    widths |= {label: count - 1 for label, count in levels.items()}
    margins: set[frozenset[str]] = set()
    for term in terms:
        cells = math.prod(max(levels.get(label) or widths[label], 2) for label in term if label in widths)
        limits.check("regression terms", cells - 1, limits.TERMS, advice)  # which also bounds the number of margins
        categorical = [label for label in term if label in levels]
        for size in range(len(categorical) + 1):
            margins |= {frozenset(term).difference(dropped) for dropped in combinations(categorical, size)}
    width = sum(math.prod(widths.get(label, 1) for label in margin) for margin in margins if margin)
    limits.check("regression terms", width, limits.TERMS, advice)
