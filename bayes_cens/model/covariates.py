"""A formula's design matrix. Lifetimes are multiplied by exp(x @ coef), with x centred on the data's mean."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._arguments import Array, choice
from .._calls import syntax_tree
from ..errors import DataError, InputError, listed

BOLTZMANN = 8.617333262e-5  # eV per kelvin


def arrhenius(temperature: Any, unit: str = "C") -> Any:
    """1 / (k T), whose coefficient is the activation energy in eV. `unit` is "C", "K" or "F"."""
    offset, factor = {"C": (273.15, 1), "K": (0, 1), "F": (459.67, 5 / 9)}[choice("unit", unit, "CKF")]
    kelvin = (temperature + offset) * factor
    if np.any(kelvin <= 0):
        raise DataError(f"arrhenius() was given a temperature at or below absolute zero, in unit {unit!r}.")
    return 1 / (BOLTZMANN * kelvin)


def inverse_power(stress: Any) -> Any:
    """-log(stress), whose coefficient is the exponent n of life = A / stress ** n."""
    return -np.log(stress)


_CONTEXT = {"arrhenius": arrhenius, "inverse_power": inverse_power, "sqrt": np.sqrt}
_CALLS = {
    *_CONTEXT,
    "log",
    "log2",
    "log10",
    "exp",
    "I",
    "C",
    "center",
    "poly",
    "bs",
    "np.log",
    "np.exp",
    "np.sqrt",
}
_SYNTAX = (ast.Name, ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare, ast.keyword, ast.List)
_OPERATORS = (ast.operator, ast.unaryop, ast.cmpop, ast.Load)


def check_formula(formula: Any) -> str:
    """The formula, if it holds only columns, arithmetic and known functions.

    formulaic evaluates terms as Python, and formulas also arrive in study files and saved results.
    """
    import formulaic

    if not isinstance(formula, str):
        raise InputError(f'formula must be text such as "arrhenius(temp)", not {formula!r}.')
    text = formula.strip().removeprefix("~").strip()
    try:
        terms = formulaic.Formula(text)
    except (formulaic.errors.FormulaicError, SyntaxError, ValueError, LookupError, AttributeError) as error:
        raise InputError(f"Cannot read the formula {formula!r}: {str(error).splitlines()[0]}") from None
    if not isinstance(terms, formulaic.SimpleFormula):
        raise InputError(f'The formula {formula!r} must list the covariates alone, with no "~" or "|".')
    if "1" not in map(str, terms) or len(terms) < 2:
        raise InputError(f"The formula {formula!r} must name a covariate and keep the intercept.")
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "python" and not _harmless(syntax_tree(re.sub("`[^`]*`", "x", factor.expr))):
            raise InputError(
                f"The term {factor.expr!r} may use only columns, arithmetic and {listed(sorted(_CALLS), 20)}."
            )
    return text


def _harmless(node: ast.AST | None) -> bool:
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) in _CALLS and all(map(_harmless, [*node.args, *node.keywords]))
    if isinstance(node, ast.BinOp) and not any(isinstance(part, ast.Name) for part in ast.walk(node.left)):
        return not isinstance(node.op, ast.Pow | ast.LShift) and all(map(_harmless, (node.left, node.right)))
    return isinstance(node, _SYNTAX + _OPERATORS) and all(map(_harmless, ast.iter_child_nodes(node)))


class Design:
    """The terms of a formula on one table of covariates, and on new conditions."""

    def __init__(self, formula: str, table: pd.DataFrame | None, count: Array):
        import formulaic

        if table is None:
            raise DataError(f"The formula {formula!r} needs covariate columns, and the data have none.")
        self.formula, self._table, self._count = formula, table, count
        matrix = self._evaluate(formulaic.Formula(formula), table, "Row {}")
        self._spec = matrix.model_spec
        self.columns = [str(column) for column in table if column in self._spec.required_variables]
        self._check_text_columns()
        self.terms = [str(name) for name in matrix.columns[1:]]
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

    def _evaluate(self, spec: Any, table: pd.DataFrame, where: str) -> Any:
        import formulaic

        for column in table:
            if column in spec.required_variables and (missing := table[column].isna().to_numpy()).any():
                raise DataError(f"{where.format(missing.argmax() + 1)}: the covariate {column} is missing.")
        text = {column: object for column in table if pd.api.types.is_string_dtype(table[column].dtype)}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
                matrix = formulaic.model_matrix(spec, table.astype(text), context=_CONTEXT, na_action="ignore")
        except (
            formulaic.errors.FormulaicError,
            formulaic.errors.DataMismatchWarning,
            ValueError,
            TypeError,
        ) as error:
            raise DataError(
                f"Cannot apply {self.formula!r} to the columns {listed(table.columns, 20)}: {error}"
            ) from None
        if len(bad := np.argwhere(~np.isfinite(np.asarray(matrix, float)))):
            raise DataError(f"{where.format(bad[0, 0] + 1)}: {matrix.columns[bad[0, 1]]} is missing or not finite.")
        return matrix

    def at(self, conditions: Mapping[str, Any]) -> Array:
        """The centred terms at one set of conditions."""
        if not isinstance(conditions, Mapping) or set(conditions) != set(self.columns):
            raise InputError(
                f"at= must be a dict with one value for each of {listed(self.columns)}; got {conditions!r}."
            )
        table = pd.DataFrame({column: [value] for column, value in conditions.items()})
        return np.asarray(self._evaluate(self._spec, table, "at="), float)[0, 1:] - self.centre

    def __reduce__(self) -> tuple[Any, ...]:
        return Design, (self.formula, self._table, self._count)
