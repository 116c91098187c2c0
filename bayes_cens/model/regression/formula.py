"""The text of a formula: what it may hold, and which columns it names."""

from __future__ import annotations

import ast
import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

from ..._util.calls import syntax_tree
from ...errors import InputError, listed

FUNCTIONS = ("arrhenius", "inverse_power", "sqrt", "log", "log2", "log10", "exp", "I", "C", "center", "poly", "bs")
_CALLS = {*FUNCTIONS, "np.log", "np.exp", "np.sqrt"}
_LEARNING = {"center", "poly", "bs"}  # these learn a centre, a basis or knots from the values that they first meet
_SYNTAX = (ast.Name, ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare, ast.keyword, ast.List)
_OPERATORS = (ast.operator, ast.unaryop, ast.cmpop, ast.Load)


class Format1Formula(str):
    """The formula of a result saved in format 1, whose estimates hold only under that format's two rules.

    They are: `arrhenius` reads Celsius whatever the column's name, and a basis is learned from the table's rows.
    """


class Anatomy(NamedTuple):
    columns: frozenset[str]
    categories: frozenset[str]  # the columns inside C()
    learns: bool


def check_formula(formula: Any) -> str:
    """The formula, if it holds only columns, arithmetic and known functions.

    formulaic evaluates terms as Python, and formulas also arrive in study files and saved results.
    """
    import formulaic

    if not isinstance(formula, str):
        raise InputError(f'formula must be text such as "arrhenius(temp)", not {formula!r}.')
    text = formula.strip().removeprefix("~").strip()
    try:
        terms = formulaic.Formula(masked(text))
    except (formulaic.errors.FormulaicError, SyntaxError, ValueError, LookupError, AttributeError) as error:
        raise InputError(f"Cannot read the formula {formula!r}: {str(error).splitlines()[0]}") from None
    if not isinstance(terms, formulaic.SimpleFormula):
        raise InputError(f'The formula {formula!r} must list the covariates alone, with no "~" or "|".')
    if "1" not in map(str, terms) or len(terms) < 2:
        raise InputError(f"The formula {formula!r} must name a covariate and keep the intercept.")
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "python" and not _harmless(_parsed(factor.expr)[0]):
            raise InputError(
                f"The term {factor.expr!r} may use only columns, arithmetic and {listed(sorted(_CALLS), 20)}. "
                "A name with a dot or a space in it needs backticks, as in log(`load kN`)."
            )
    return Format1Formula(text) if isinstance(formula, Format1Formula) else text


def masked(formula: str) -> str:
    """Python rewrites letters such as µ and ² in a name, after which no column has it. So they are spelled out."""
    return re.sub("`[^`]*`", lambda match: masked_name(match[0]), formula)


def masked_name(name: str) -> str:
    return "".join(own if unicodedata.normalize("NFKC", own) == own else f"_U{ord(own)}_" for own in name)


def unmasked(text: str) -> str:
    return re.sub(r"_U(\d{3,6})_", lambda match: chr(int(match[1])), text)


def _parsed(expression: str) -> tuple[ast.expr | None, dict[str, str]]:
    """A term's tree, and the name in backticks behind each placeholder in it."""
    quoted: dict[str, str] = {}

    def placeholder(match: re.Match[str]) -> str:
        quoted[name := f"_quoted_{len(quoted)}"] = match[1]
        return name

    return syntax_tree(re.sub("`([^`]*)`", placeholder, expression)), quoted


def _harmless(node: ast.AST | None) -> bool:
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) in _CALLS and all(map(_harmless, [*node.args, *node.keywords]))
    if isinstance(node, ast.BinOp) and not any(isinstance(part, ast.Name) for part in ast.walk(node.left)):
        return not isinstance(node.op, ast.Pow | ast.LShift) and all(map(_harmless, (node.left, node.right)))
    return isinstance(node, _SYNTAX + _OPERATORS) and all(map(_harmless, ast.iter_child_nodes(node)))


@lru_cache(maxsize=256)
def anatomy(formula: str) -> Anatomy:
    """What a checked formula asks of a table. formulaic's own list cuts names at a dot, and leaves out I and C."""
    import formulaic

    columns: set[str] = set()
    categories: set[str] = set()
    learns = False
    for factor in (factor for term in formulaic.Formula(masked(formula)) for factor in term.factors):
        if factor.eval_method.value == "lookup":
            columns.add(factor.expr)
        elif factor.eval_method.value == "python":
            tree, quoted = _parsed(factor.expr)
            assert tree is not None
            columns |= _columns_in(tree, quoted)
            for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
                learns |= ast.unparse(call.func) in _LEARNING
                if ast.unparse(call.func) == "C":
                    categories |= _columns_in(call, quoted)
    return Anatomy(frozenset(map(unmasked, columns)), frozenset(map(unmasked, categories)), learns)


def _columns_in(node: ast.AST, quoted: dict[str, str]) -> set[str]:
    if isinstance(node, ast.Name):
        return {quoted.get(node.id, node.id)}
    parts = [*node.args, *node.keywords] if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    return {name for part in parts for name in _columns_in(part, quoted)}
