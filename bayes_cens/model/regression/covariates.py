"""A formula's design matrix. Lifetimes are multiplied by exp(x @ coef), with x centred on the data's mean."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ..._util.arguments import Array
from ..._util.labels import label_of
from ...errors import DataError, InputError, listed, unknown
from .formula import FUNCTIONS, Format1Formula, anatomy, masked, masked_name, unmasked
from .stresses import UNIT_NAMES, arrhenius, inverse_power, temperature_doubt, temperature_unit

# formulaic looks a name up among the columns first, so a column named I would hide I(). Calls take this prefix.
_CALLED = "_called_"


class Design:
    """The terms of a formula on one table of covariates, and on new conditions.

    `units` holds the units that the table states apart from its columns' names.
    """

    def __init__(self, formula: str, table: pd.DataFrame | None, count: Array, units: Mapping[str, str] | None = None):
        self.formula, self._count, self._units = formula, count, dict(units or {})
        self._table = _prepared(formula, table, count)
        self._applied_to: tuple[Any, ...] = ()  # the arguments of `on`, if that made it
        self.columns = list(self._table)
        self.temperatures: dict[str, str] = {}  # how `arrhenius` reads the columns that were given no unit=
        self.doubts: list[str] = []
        matrix = self._learn()
        self._check_text_columns()
        self.terms = [_as_typed(name) for name in matrix.columns[1:]]
        limits.check("regression terms", len(self.terms), 200)
        raw, weights = np.asarray(matrix, float)[:, 1:], count / count.sum()
        self.centre = weights @ raw
        self.x = raw - self.centre
        self.spread = np.sqrt(weights @ self.x**2)
        constant = self.spread <= 1e-12 * np.abs(self.centre)
        if not self.terms or constant.any():
            term = self.terms[constant.argmax()] if self.terms else formula
            raise DataError(f"The term {term} is the same for every unit, so its effect cannot be seen. Drop it.")
        if np.linalg.matrix_rank(self.x[count > 0] / self.spread, rtol=1e-9) < len(self.terms):
            raise DataError(f"Some of the terms {listed(self.terms)} are combinations of the others. Drop one.")

    def _learn(self) -> Any:
        """Settle the terms, and return the table's matrix."""
        import formulaic

        text = masked(self.formula)
        if hidden := set(FUNCTIONS) & set(self.columns):
            text = re.sub(rf"`[^`]*`|(?<![\w.])({'|'.join(hidden)})(?=\s*\()", _prefixed, text)
        # A basis learned from the distinct conditions is the same however the units are gathered into rows.
        distinct = anatomy(self.formula).learns and not isinstance(self.formula, Format1Formula)
        first = self._table.drop_duplicates() if distinct else self._table
        matrix = self._evaluate(formulaic.Formula(text), first, "Row {}", learning=True)
        self._spec = matrix.model_spec
        return matrix if len(first) == len(self._table) else self._evaluate(self._spec, self._table, "Row {}")

    def _check_text_columns(self) -> None:
        """A numeric column with one bad cell arrives as text, and would silently become a set of categories."""
        for factor, (kind, _) in self._spec.encoder_state.items():
            if kind.value == "categorical" and factor in self._table and self._table[factor].dtype != "category":
                values = self._table[factor].astype(str)
                numeric = values.str.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?").to_numpy(bool)
                if numeric.mean() > 0.5:
                    row = int(numeric.argmin())
                    raise DataError(
                        f"Row {row + 1}: the covariate {factor} looks numeric but holds the text {values.iloc[row]!r}. "
                        f"Correct it or give decimal=; or write C({factor}) to treat the values as categories."
                    )

    def _arrhenius(self, table: pd.DataFrame, learning: bool, temperature: Any, unit: str | None = None) -> Any:
        if unit is not None:
            return arrhenius(temperature, unit)
        name, stated = unmasked(str(getattr(temperature, "name", None) or "the temperature")), None
        as_given = name in table and temperature.equals(table[name])  # temp_K - 273.15 keeps the name, not the unit
        if as_given and not isinstance(self.formula, Format1Formula):
            stated = temperature_unit(self._units.get(name, "")) or temperature_unit(name)
        if learning and as_given:
            self.temperatures[name] = UNIT_NAMES[stated or "C"]
        if learning and (doubt := temperature_doubt(name, temperature, stated)) and doubt not in self.doubts:
            self.doubts.append(doubt)
        return arrhenius(temperature, stated or "C")

    def _evaluate(self, spec: Any, table: pd.DataFrame, where: str, learning: bool = False) -> Any:
        import formulaic
        from formulaic.transforms import TRANSFORMS

        own = {"arrhenius": partial(self._arrhenius, table, learning), "inverse_power": inverse_power, "sqrt": np.sqrt}
        context = own | {_CALLED + name: own.get(name) or TRANSFORMS[name] for name in FUNCTIONS}
        seen = table if "".join(table).isascii() else table.assign(**{masked_name(name): table[name] for name in table})
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
                matrix = formulaic.model_matrix(spec, seen, context=context, na_action="ignore")
        except formulaic.errors.DataMismatchWarning:
            names = sorted(anatomy(self.formula).categories)
            levels = (f"{name} has {listed(map(label_of, sorted(self._table[name].unique())))}" for name in names)
            raise DataError(f"{where} gives a level that the data do not have: {'; '.join(levels)}.") from None
        except (formulaic.errors.FormulaicError, ValueError, TypeError) as error:
            raise DataError(
                f"Cannot apply {self.formula!r} to the columns {listed(table.columns, 20)}: {error}"
            ) from None
        if len(bad := np.argwhere(~np.isfinite(np.asarray(matrix, float)))):
            row, term = table.index[bad[0, 0]], _as_typed(matrix.columns[bad[0, 1]])
            raise DataError(f"{where.format(row + 1)}: {term} is missing or not finite.")
        return matrix

    def on(self, table: pd.DataFrame | None, count: Array, units: Mapping[str, str] | None = None) -> Design:
        """The same terms, with the same centre, for another test's table."""
        other = object.__new__(Design)
        vars(other).update(vars(self))
        other._units, other._applied_to = dict(units or {}), (self, table, count, units)
        rows = _prepared(self.formula, table, count)
        rows = pd.DataFrame({name: _like_column(self._table[name], rows[name]) for name in rows})
        other.x = np.asarray(other._evaluate(self._spec, rows, "Row {}"), float)[:, 1:] - self.centre
        other._units = self._units  # conditions in at= keep their meaning
        return other

    def at(self, conditions: Mapping[str, Any]) -> Array:
        """The centred terms at one set of conditions."""
        if not isinstance(conditions, Mapping) or set(conditions) != set(self.columns):
            raise InputError(
                f"at= must be a dict with one value for each of {listed(self.columns)}; got {conditions!r}."
            )
        table = pd.DataFrame({name: _like(self._table[name], value) for name, value in conditions.items()})
        return np.asarray(self._evaluate(self._spec, table, "at="), float)[0, 1:] - self.centre

    def __reduce__(self) -> tuple[Any, ...]:
        if self._applied_to:
            return Design.on, self._applied_to
        return Design, (self.formula, self._table, self._count, self._units)


def with_groups(
    formula: str, table: pd.DataFrame | None, group: Array, groups: Sequence[str], column: Any = None
) -> pd.DataFrame | None:
    """The covariates joined by the groups, if the formula names them as "group" or by their `column`; else None."""
    table = pd.DataFrame() if table is None else table
    names = anatomy(formula).columns & {"group", column} - set(table)
    levels = pd.Categorical.from_codes(group, list(groups))
    return table.assign(**dict.fromkeys(sorted(names), levels)) if names else None


def _as_typed(term: Any) -> str:
    return unmasked(str(term).replace(_CALLED, ""))


def _prefixed(match: re.Match[str]) -> str:
    return _CALLED + match[1] if match[1] else match[0]


def _prepared(formula: str, table: pd.DataFrame | None, count: Array) -> pd.DataFrame:
    """The columns that a formula names, each in the type that it is computed in."""
    if table is None:
        raise DataError(f"The formula {formula!r} needs covariate columns, and the data have none.")
    parts = anatomy(formula)
    if absent := sorted(parts.columns - set(table)):
        raise DataError(f"Cannot apply {formula!r}. {unknown('covariate', absent[0], map(str, table))}")
    table = table[[name for name in table if name in parts.columns]].reset_index(drop=True)
    if not count.all() and not isinstance(formula, Format1Formula):
        # A row of no units must add no level and no condition, so it takes those of a row that has units.
        source = np.where(count > 0, np.arange(len(count)), np.argmax(count > 0))
        table = table.iloc[source].reset_index(drop=True)
    for name in table:
        if (missing := table[name].isna().to_numpy()).any():
            raise DataError(f"Row {missing.argmax() + 1}: the covariate {name} is missing.")
    return pd.DataFrame({name: _computable(table[name], name in parts.categories) for name in table}, table.index)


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


def _like_column(learned: pd.Series, column: pd.Series) -> pd.Series:
    """Another table's column, of the kind that the terms were learned on."""
    if learned.dtype.kind == column.dtype.kind != "O":
        return column
    values = {value: _like(learned, value, "the later test")[0] for value in column.unique()}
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
