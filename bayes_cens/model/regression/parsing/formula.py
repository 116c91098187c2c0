"""A formula's text, parsed into its terms by Wilkinson and Rogers' notation, as in R and formulaic."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

from .... import limits
from ....errors import InputError
from .expressions import Call, Column, Constant, Expression, parse_expression, walk
from .functions import LEARNING
from .tokens import CLOSING, Token, closing_index, tokenize

_OTHER_FORMS = (
    'To let covariates act on the hazard, the odds or a parameter, give a dict, as in formula={"hazard": "load"} or '
    '{"time": "load", "shape": "load"}. For a random effect of batches, write (1 | batch).'
)
_NUMBER = re.compile(r"[0-9]+\.?[0-9]*|\.[0-9]+")

type Term = tuple[str, ...]  # the labels of the factors that it multiplies; the intercept has none


class Format1Formula(str):
    """The formula of a result saved in format 1, whose estimates hold only under that format's two rules.

    They are: `arrhenius` reads Celsius whatever the column's name, and a basis is learned from the table's rows.
    """


class ParsedFormula(NamedTuple):
    """A formula's fixed part. `terms` leaves out the intercept, and has main effects before interactions."""

    terms: tuple[Term, ...]
    factors: dict[str, Expression]  # by label

    @property
    def columns(self) -> set[str]:
        return _columns(self.factors.values())

    @property
    def categories(self) -> set[str]:
        """The columns inside C()."""
        return _columns(call for call in _calls(self.factors.values()) if call.function == "C")

    @property
    def functions(self) -> set[str]:
        return {call.function for call in _calls(self.factors.values())}

    @property
    def learns(self) -> bool:
        return not self.functions.isdisjoint(LEARNING)


class RandomPart(NamedTuple):
    """One summand of a formula, such as (1 + load | batch), for one factor."""

    columns: tuple[str, ...]  # whose combinations are the levels
    slopes: str = ""  # a formula of the terms with random slopes, if there are any
    has_intercept: bool = True
    is_correlated: bool = True


def _columns(expressions: Iterable[Expression]) -> set[str]:
    return {part.name for expression in expressions for part in walk(expression) if isinstance(part, Column)}


def _calls(expressions: Iterable[Expression]) -> list[Call]:
    return [part for expression in expressions for part in walk(expression) if isinstance(part, Call)]


def is_call(expression: Expression, function: str) -> bool:
    return isinstance(expression, Call) and expression.function == function


def check_formula(formula: Any) -> str:
    """The formula without a leading "~", if it can be parsed."""
    if not isinstance(formula, str):
        raise InputError(f'formula must be text such as "arrhenius(temp)", not {formula!r}.')
    limits.check("characters in a formula", len(formula), limits.FORMULA_CHARACTERS)
    text = formula.strip().removeprefix("~").strip()
    fixed, factors = split_formula(text)
    if fixed or not factors:
        parse_formula(fixed)
    return Format1Formula(text) if isinstance(formula, Format1Formula) else text


def split_formula(formula: str) -> tuple[str, list[RandomPart]]:
    """The fixed terms, as a formula; and the random parts.

    >>> fixed, random = split_formula("log(load) + (1 | lot / batch)")
    >>> fixed, [part.columns for part in random]
    ('log(load)', [('lot',), ('lot', 'batch')])
    """
    fixed, factors = [], []
    for tokens in _summands(tokenize(formula)) if "|" in formula else ():
        text = formula[tokens[0].start : tokens[-1].end] if tokens else ""
        if text.startswith("(") and any(token.text == "|" for token in tokens):
            factors += _random_parts(tokens, formula)
        elif text != "1":
            fixed.append(text)
    return (" + ".join(fixed), list(dict.fromkeys(factors))) if factors else (formula, [])


def columns_in(formula: str) -> set[str]:
    fixed, random = split_formula(formula)
    of_terms = (parse_formula(text).columns for text in (fixed, *(part.slopes for part in random)) if text)
    return {name for part in random for name in part.columns}.union(*of_terms)


def _summands(tokens: Iterable[Token]) -> list[list[Token]]:
    summands: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += (token.text in CLOSING) - (token.text in CLOSING.values())
        if token.text == "+" and not depth:
            summands.append([])
        else:
            summands[-1].append(token)
    return summands


def _random_parts(tokens: Sequence[Token], formula: str) -> list[RandomPart]:
    """One summand in lme4's notation. Nested factors give a part each."""
    text, bar = formula[tokens[0].start : tokens[-1].end], [token.text for token in tokens].index("|")
    is_correlated = [token.text for token in tokens[bar : bar + 2]] != ["|", "|"]
    effects, factors = formula[tokens[0].end : tokens[bar].start].strip(), tokens[bar + 2 - is_correlated :]
    is_name = [token.kind == "quoted" or (token.kind == "word" and not token.text[0].isdigit()) for token in factors]
    pattern = " ".join("name" if named else token.text for token, named in zip(factors, is_name, strict=True))
    is_whole = closing_index(tokens, 0) == len(tokens) - 1 and re.fullmatch(r"name( [:/] name)* \)", pattern)
    if not is_whole or not (terms := _Parser(effects).whole()):
        raise InputError(
            f"Cannot read the random term {text!r}. Write (1 | batch), (1 | lot / batch) if nested, "
            "(1 | lot) + (1 | oven) if crossed, or (1 + load | batch) for a random slope."
        )
    slopes = "" if not any(terms) else effects if () in terms else f"{effects} + 1"
    if slopes and not parse_formula(slopes).functions.isdisjoint({"offset", "eyring"}):
        raise InputError(f"offset() and eyring() have a known coefficient, so they cannot be used in {text!r}.")
    names, following = [token.name for token in factors[::2]], factors[1::2]
    return [
        RandomPart(tuple(dict.fromkeys(names[: k + 1])), slopes, () in terms, is_correlated or not slopes)
        for k, token in enumerate(following)
        if token.text != ":"
    ]


@lru_cache(maxsize=256)
def parse_formula(formula: str) -> ParsedFormula:
    """Parse a formula that has no random terms. The tree that is checked here is the one that `Terms` evaluates.

    >>> parse_formula("load * C(lot) - load").terms
    (('C(lot)',), ('load', 'C(lot)'))
    """
    parser = _Parser(formula)
    terms = parser.whole()
    if () not in terms or len(terms) < 2:
        raise InputError(f"The formula {formula!r} must name a covariate and keep the intercept.")
    variables = {term: [label for label in term if not isinstance(parser.factors[label], Constant)] for term in terms}
    if len(set(map(frozenset, variables.values()))) < len(terms):
        raise parser.error("a number can only multiply a term that appears nowhere else in the formula, as in 2:load")
    terms = sorted(filter(None, terms), key=lambda term: len(variables[term]))
    parsed = ParsedFormula(tuple(terms), {label: parser.factors[label] for term in terms for label in term})
    _check_known_parts(parsed)
    return parsed


def _check_known_parts(parsed: ParsedFormula) -> None:
    """`offset` and `eyring` add to log life with no coefficient, which has no meaning inside another expression."""
    for term in parsed.terms:
        for factor in map(parsed.factors.__getitem__, term):
            for call in _calls([factor]):
                is_alone = call is factor and (len(term) == 1 or call.function == "eyring")
                if call.function in ("offset", "eyring") and not is_alone:
                    raise InputError(
                        f"{call.function}() must be a separate term, and not a part of {':'.join(term)!r}."
                    )


def _distinct(terms: Iterable[Term]) -> list[Term]:
    """The terms in order of first appearance. `a:b` and `b:a` are one term."""
    found: dict[frozenset[str], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
        limits.check("regression terms", len(found) - (frozenset() in found), limits.TERMS)
    return list(found.values())


def _interactions(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(first + second for first in left for second in right)


class _Parser:
    """Recursive descent, with one method for each level of precedence. Each returns a list of distinct terms."""

    def __init__(self, formula: str):
        self.formula, self.tokens, self.position = formula, tokenize(formula), 0
        self.factors: dict[str, Expression] = {}

    def error(self, reason: str) -> InputError:
        return InputError(f"Cannot read the formula {self.formula[:200]!r}: {reason}.")

    def whole(self) -> list[Term]:
        try:
            terms = self._sum([()]) if self.tokens else []
        except RecursionError:
            raise self.error("it is nested too deeply") from None
        if self.position < len(self.tokens):
            raise self._unexpected()
        return terms

    def _next(self) -> str:
        return self.tokens[self.position].text if self.position < len(self.tokens) else ""

    def _take(self, *symbols: str) -> str | None:
        """Move past the next token if it is one of these symbols, and return it."""
        if (symbol := self._next()) not in symbols:
            return None
        self.position += 1
        return symbol

    def _unexpected(self) -> InputError:
        if self._next() in ("~", "|"):
            return InputError(
                f'The formula {self.formula!r} must list the covariates alone, with no "~" or "|". {_OTHER_FORMS}'
            )
        return self.error(f"{self._next()!r} is out of place" if self._next() else "it ends too early")

    def _sum(self, terms: list[Term]) -> list[Term]:
        """Add and drop terms, starting from these."""
        while True:
            drops = False
            while sign := self._take("+", "-"):
                drops ^= sign == "-"
            drops, operand = (not drops, [()]) if self._take("0") else (drops, self._product())
            if drops and any(is_call(self.factors[label], "offset") for term in operand for label in term):
                raise InputError(
                    "In a formula a minus drops a term. To subtract a term with a known coefficient, write + "
                    "offset(-2.5 * log(load))."
                )
            dropped = set(map(frozenset, operand))
            terms = [term for term in terms if frozenset(term) not in dropped] if drops else _distinct(terms + operand)
            if self._next() not in ("+", "-"):
                return terms

    def _product(self) -> list[Term]:
        terms = self._interaction()
        while symbol := self._take("*", "/", "%in%"):
            right = self._interaction()
            if symbol == "*":
                terms = _distinct(terms + right + _interactions(terms, right))
            else:
                outer, nested = (terms, right) if symbol == "/" else (right, terms)
                terms = _distinct(outer + _interactions([tuple(chain(*outer))], nested))
        return terms

    def _interaction(self) -> list[Term]:
        terms = self._power()
        while self._take(":"):
            terms = _interactions(terms, self._power())
        return terms

    def _power(self) -> list[Term]:
        terms = base = self._operand()
        if self._take("**", "^"):
            if not re.fullmatch("[1-9][0-9]{0,8}", exponent := self._next()):
                raise self.error("a power of terms must be a whole number. For a column's power, write I(load ** 0.5)")
            self.position += 1
            for _ in range(min(int(exponent) - 1, len(base))):  # further powers add no term
                terms = _interactions(terms, base)
        return terms

    def _operand(self) -> list[Term]:
        if opening := self._take("(", "["):
            terms = self._sum([])
            if not self._take(CLOSING[opening]):
                raise self._unexpected()
            return terms
        if self._take("1"):
            return [()]
        label, factor = self._factor()
        if not isinstance(factor, Constant) and not _columns([factor]):
            raise self.error(f"{label} names no column")
        if self.factors.setdefault(label, factor) != factor:
            raise self.error(f"{label} stands both for a column and for an expression. Rename the column")
        return [(label,)]

    def _factor(self) -> tuple[str, Expression]:
        """A column, a number, a call of a function, or an expression in braces."""
        start = self.position
        if self._next() in ("", ".", "0") or (self.tokens[start].kind in ("symbol", "text") and self._next() != "{"):
            raise self._unexpected()
        token = self.tokens[start]
        self.position += token.text != "{"
        if token.text == "{" or (token.kind == "word" and self._next() in ("(", "[")):
            end = closing_index(self.tokens, self.position)
            if end is None:
                raise self.error(f"a {self._next()!r} is never closed")
            self.position = end + 1
            inside = self.tokens[start + 1 : end] if token.text == "{" else self.tokens[start : end + 1]
            label, expression = parse_expression(self.formula, inside or [token])
            if isinstance(expression, Constant):
                raise self.error(f"{label} names no column")
            return label, expression
        return token.name, Constant(float(token.text)) if _NUMBER.fullmatch(token.text) else Column(token.name)
