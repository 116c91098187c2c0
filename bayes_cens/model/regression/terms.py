"""One formula's fixed terms, centred on the data's mean."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ..._util.arguments import Array
from ..._util.labels import label_of, numbered_from_zero
from ...errors import BayesCensError, DataError, InputError, listed, unknown
from .parsing.expressions import Column
from .parsing.formula import Format1Formula, parse_formula
from .parsing.matrix import Matrix, MatrixBuilder, NewLevelError
from .parsing.stresses import UNIT_NAMES, temperature_doubt, temperature_unit

_CHUNK = 4096  # rows, which stay in cache
_CLEARLY_INDEPENDENT = 1e-6  # the least eigenvalue of the terms' correlation matrix
_INDEPENDENT = 1e-9  # the least singular value of terms that are scaled to length 1


class Terms:
    """The terms of a formula on one table of covariates, and on new conditions. Any offset is a last column.

    `units` holds the units that the table states apart from its columns' names, and `where` names a row in errors.
    """

    def __init__(self, formula: str, table: Any, count: Array, units: Mapping[str, str], where: str = "Row {}"):
        self.formula, self._count, self._units, self._where = formula, count, dict(units), where
        self._parsed, self._table = parse_formula(formula), _prepared(formula, table, count)
        self.columns = list(self._table)
        self.temperatures: dict[str, str] = {}  # how `arrhenius` reads the columns that were given no unit=
        self.doubts: list[str] = []
        self._builder = MatrixBuilder(self._parsed)
        self._check_text_columns()
        matrix = self._learn()
        self.names = matrix.names[: len(matrix.names) - matrix.n_offsets]
        self.has_offset = matrix.n_offsets > 0
        limits.check("regression terms", len(self.names), limits.TERMS)
        raw, weights, n = self._numbers(matrix), count / count.sum(), len(self.names)
        self.weights, self.centre = weights, weights @ raw
        self.x = raw - self.centre
        self.spread = np.sqrt(np.einsum("i,ij,ij->j", weights, self.x[:, :n], self.x[:, :n]))
        constant = self.spread <= 1e-12 * np.abs(self.centre[:n])
        if not raw.size or constant.any():
            term = self.names[constant.argmax()] if n else formula
            raise DataError(f"The term {term} is the same for every unit, so its effect cannot be estimated. Drop it.")
        if (k := first_dependent(_root(self.x[:, :n], count > 0) / self.spread)) is not None:
            raise DataError(
                f"Some of the terms {listed(self.names)} are collinear: {self.names[k]} is a linear combination of the "
                "terms before it, so its effect cannot be estimated. Drop one."
            )

    def _numbers(self, matrix: Matrix) -> Array:
        """The matrix with its offsets summed into one last column."""
        raw, n = matrix.values, len(self.names)
        return np.column_stack([raw[:, :n], raw[:, n:].sum(axis=1)]) if self.has_offset else raw

    def _learn(self) -> Matrix:
        """Fix the category levels and the spline or polynomial bases, and return the table's matrix."""
        # A basis learned from the distinct conditions is the same however the units are gathered into rows.
        distinct = self._parsed.learns and not isinstance(self.formula, Format1Formula)
        first = self._table.drop_duplicates() if distinct else self._table
        matrix = self._evaluate(first, self._where, self._units, learning=True)
        return matrix if len(first) == len(self._table) else self._evaluate(self._table, self._where, self._units)

    def _check_text_columns(self) -> None:
        """A numeric column with one bad cell arrives as text, and would silently become a set of categories."""
        for name in (factor.name for factor in self._parsed.factors.values() if isinstance(factor, Column)):
            if self._table[name].dtype == object:
                values = self._table[name].astype(str)
                numeric = values.str.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?").to_numpy(bool)
                if numeric.mean() > 0.5:
                    row = int(numeric.argmin())
                    raise DataError(
                        f"Row {row + 1}: the covariate {name} looks numeric but holds the text {values.iloc[row]!r}. "
                        "Correct that cell; or, for decimal commas, read the file with decimal=','; or write "
                        f"C({name}) to treat the values as categories."
                    )

    def _unit(self, table: pd.DataFrame, units: Mapping[str, str], learning: bool, temperature: Any) -> str:
        """The unit of a temperature that has no unit= in the formula: the one that its column states, or Celsius."""
        name, stated = str(getattr(temperature, "name", None) or "the temperature"), None
        as_given = name in table and temperature.equals(table[name])  # temp_K - 273.15 keeps the name, not the unit
        if as_given and not isinstance(self.formula, Format1Formula):
            stated = temperature_unit(units.get(name, "")) or temperature_unit(name)
        if learning and as_given:
            self.temperatures[name] = UNIT_NAMES[stated or "C"]
        if learning and (doubt := temperature_doubt(name, temperature, stated)) and doubt not in self.doubts:
            self.doubts.append(doubt)
        return stated or "C"

    def _evaluate(self, table: pd.DataFrame, where: str, units: Mapping[str, str], learning: bool = False) -> Matrix:
        try:
            matrix = self._builder.build(table, partial(self._unit, table, units, learning))
        except NewLevelError:
            names = sorted(self._parsed.categories)
            levels = (f"{name} has {listed(map(label_of, sorted(self._table[name].unique())))}" for name in names)
            source = where.removeprefix("Row {} of ").replace(" {}", "")
            raise DataError(f"{source} gives a level that the data do not have: {'; '.join(levels)}.") from None
        except BayesCensError:
            raise
        except (ValueError, TypeError, ArithmeticError, LookupError, RecursionError) as error:
            raise DataError(
                f"Cannot apply {self.formula!r} to the columns {listed(table.columns, 20)}: {error}"
            ) from None
        if not (is_finite := np.isfinite(matrix.values)).all():
            row, column = np.argwhere(~is_finite)[0]
            place = where.replace("{}", str(table.index[row] + 1))
            raise DataError(f"{place}: {matrix.names[column]} is missing or not finite.")
        return matrix

    def on(
        self, table: Any, count: Array, units: Mapping[str, str] | None = None, where: str = "Row {}", source: str = ""
    ) -> Array:
        """The same terms, with the same centre, for another table. `where` and `source` name it in errors."""
        rows = _prepared(self.formula, table, count)
        source = source or ("the later test" if where == "Row {}" else "the profile")
        rows = pd.DataFrame({name: _like_column(self._table[name], rows[name], source) for name in rows})
        matrix = self._evaluate(rows, where, self._units if units is None else units)
        return np.asarray(self._numbers(matrix) - self.centre)

    def at(self, conditions: Mapping[str, Any]) -> Array:
        """The centred terms at one set of conditions."""
        table = pd.DataFrame({name: _like(self._table[name], conditions[name]) for name in self.columns})
        return np.asarray(self._numbers(self._evaluate(table, "at=", self._units))[0] - self.centre)

    def __reduce__(self) -> tuple[Any, ...]:
        return Terms, (self.formula, self._table, self._count, self._units, self._where)


def _root(x: Array, kept: Array) -> Array:
    """A small matrix whose columns have the same mean products as those of the kept rows."""
    if len(x) > _CHUNK and kept.all():
        products = x.T @ x / len(x)
        lengths = np.sqrt(np.diag(products))
        if np.linalg.eigvalsh(products / np.outer(lengths, lengths))[0] > _CLEARLY_INDEPENDENT:
            return np.linalg.cholesky(products).T  # quicker, but it loses half the digits
    chunks = (x[start : start + _CHUNK][kept[start : start + _CHUNK]] for start in range(0, len(x), _CHUNK))
    rows = x[kept] if len(x) <= _CHUNK else np.vstack([np.linalg.qr(chunk, mode="r") for chunk in chunks])
    return np.asarray(rows / np.sqrt(np.count_nonzero(kept)))


def first_dependent(columns: Array) -> int | None:
    """The first column that is a combination of those before it, among columns whose natural length is 1."""
    n, products = columns.shape[1], columns.T @ columns
    # The least eigenvalue of correlations is at least their determinant over e.
    squares = products.diagonal()
    if not n or (squares.min() > _CLEARLY_INDEPENDENT and np.linalg.det(products / squares) > _CLEARLY_INDEPENDENT):
        return None
    root = np.linalg.qr(columns, mode="r")
    if np.linalg.matrix_rank(root, tol=_INDEPENDENT) == n:
        return None
    return next(k for k in range(n) if np.linalg.matrix_rank(root[:, : k + 1], tol=_INDEPENDENT) <= k)


def _prepared(formula: str, table: pd.DataFrame, count: Array) -> pd.DataFrame:
    """The columns that a formula names, each in the type that it is computed in."""
    parsed = parse_formula(formula)
    named = list(filter(parsed.columns.__contains__, table))
    table = numbered_from_zero(table if len(named) == table.shape[1] else table[named])
    if not count.all() and not isinstance(formula, Format1Formula):
        # A row of no units must add no level and no condition, so it takes those of a row that has units.
        source = np.where(count > 0, np.arange(len(count)), np.argmax(count > 0))
        table = table.iloc[source].reset_index(drop=True)
    if all(kind == np.float64 for kind in table.dtypes):
        return table
    categories = parsed.categories
    return pd.DataFrame({name: _computable(table[name], name in categories) for name in table}, table.index)


def _computable(column: pd.Series, in_category: bool) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype.kind == "b":
        return column.astype(bool)
    if column.dtype.kind in "iu" and in_category:
        return column.astype(np.int64)  # so that a level is named 30, not 30.0
    if column.dtype.kind in "fiu":
        return column.astype(float)  # whole numbers would overflow
    return column.astype(object) if pd.api.types.is_string_dtype(column.dtype) else column


def _like_column(learned: pd.Series, column: pd.Series, where: str) -> pd.Series:
    """Another table's column, of the kind that the terms were learned on."""
    if learned.dtype.kind == column.dtype.kind != "O":
        return column
    values = {value: _like(learned, value, where)[0] for value in column.unique()}
    return column.astype(object).map(values).astype(learned.dtype)


def _like(column: pd.Series, value: Any, where: str = "at=") -> pd.Series:
    """One value for `at=`, of the column's kind. Left as a number, a level would be copied into every dummy column."""
    if not pd.api.types.is_scalar(value) or pd.isna(value):
        raise InputError(f"{where} needs one value for {column.name}, not {value!r}.")
    if column.dtype.kind == "O":
        levels = {label_of(level): level for level in column.unique()}
        if label_of(value) not in levels:
            raise DataError(unknown(f"level of {column.name} in {where}:", value, levels))
        return pd.Series([levels[label_of(value)]], dtype=column.dtype)
    if column.dtype.kind not in "fib":
        return pd.Series([value])
    if isinstance(value, str) and re.fullmatch("[0-9]{1,15}", value):  # a code such as 02, read as a number
        value = int(value)
    if not isinstance(value, Real | np.bool_):
        raise InputError(f"{where} needs a number for {column.name}, not {value!r}.")
    number = pd.Series([float(value)])
    fits = np.isfinite(number[0]) and number.astype(column.dtype)[0] == number[0]
    return number.astype(column.dtype) if fits else number
