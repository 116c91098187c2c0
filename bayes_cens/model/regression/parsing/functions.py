"""The operators and functions that a formula may use. Each checks the size of its result before computing it."""

from __future__ import annotations

import inspect
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .... import limits
from ....errors import InputError
from .stresses import arrhenius, in_kelvin, inverse_power


class Context(NamedTuple):
    """What a function needs besides its arguments."""

    unit_of: Callable[[Any], str]  # the unit of a temperature column that the formula gives no unit=
    bases: dict[Hashable, dict[str, Any]]  # for each call, the centre, knots or coefficients that it learned


def _numbers(values: Any) -> Any:
    """Refuse text and lists, which Python would repeat or format where arithmetic was meant."""
    if not isinstance(values, Real) and getattr(getattr(values, "dtype", None), "kind", "O") not in "biuf":
        raise TypeError("arithmetic needs numbers, and was given text, categories or a list")
    return values


def _one_column(values: Any) -> Any:
    if isinstance(values, list | Mapping) or np.ndim(values) != 1:
        raise TypeError("a function was given something other than the one column that it needs")
    return values


def _elementwise(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: function(_numbers(x))


def _arithmetic(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: function(_numbers(left), _numbers(right))


def _power(base: Any, exponent: Any) -> Any:
    """A constant base is made a float, since Python's whole numbers grow without limit."""
    return (np.float64(base) if isinstance(base, Real) else base) ** exponent


def _activation(temperature: Any, unit: str | None = None, *, _context: Context) -> Any:
    return arrhenius(_numbers(temperature), _context.unit_of(temperature) if unit is None else unit)


def _eyring(temperature: Any, unit: str | None = None, power: float = 1, *, _context: Context) -> Any:
    return _activation(temperature, unit, _context=_context)


def _eyring_offset(temperature: Any, unit: str | None = None, power: float = 1, *, _context: Context) -> Any:
    """The part of Eyring's log life that has no coefficient: -power * log(T)."""
    kelvin = in_kelvin(temperature, _context.unit_of(temperature) if unit is None else unit)
    return -_numbers(power) * np.log(_one_column(kelvin))


def _peck(temperature: Any, humidity: Any, unit: str | None = None, *, _context: Context) -> Any:
    energy = _activation(_one_column(temperature), unit, _context=_context)
    return {"energy": energy, "exponent": inverse_power(_numbers(_one_column(humidity)))}


def _categories(data: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True) -> Any:
    from formulaic.transforms import C

    if not isinstance(contrasts, list | None) or not isinstance(levels, list | None):
        raise TypeError("the contrasts and the levels of C() must be lists")
    return C(_one_column(data), contrasts, levels=levels, spans_intercept=spans_intercept)


def _center(data: Any, *, _state: dict[str, Any]) -> Any:
    from formulaic.transforms import center

    return center(data, _state=_state)


def _poly(x: Any, degree: int = 1, raw: bool = False, *, _state: dict[str, Any]) -> Any:
    from formulaic.transforms import poly

    _check_count("degree", degree, 1)
    return poly(_numbers(_one_column(x)), degree, raw, _state=_state)


def _bs(
    x: Any,
    df: int | None = None,
    knots: list[float] | None = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "raise",
    *,
    _state: dict[str, Any],
) -> Any:
    from formulaic.transforms import basis_spline

    _check_count("degree", degree, 0)
    _check_count("df", df or 0, 0)
    if not isinstance(knots, list | None) or not all(isinstance(knot, Real) for knot in knots or ()):
        raise TypeError("the knots of bs() must be a list of numbers")
    options = (df, knots, degree, include_intercept, lower_bound, upper_bound, extrapolation)
    return basis_spline(_numbers(_one_column(x)), *options, _state=_state)


def _check_count(name: str, count: Any, least: int) -> None:
    if not isinstance(count, int) or count < least:
        raise TypeError(f"the {name} of a basis must be a whole number of at least {least}")
    limits.check("regression terms", count, limits.TERMS)


LEARNING = frozenset({"center", "poly", "bs"})  # these learn a centre, a basis or knots from the first table
EYRING_OFFSET = "eyring's offset"
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "arrhenius": _activation,
    "eyring": _eyring,
    "peck": _peck,
    "inverse_power": lambda stress: inverse_power(_numbers(stress)),
    "coffin_manson": lambda swing: inverse_power(_numbers(swing)),
    **{name: _elementwise(getattr(np, name)) for name in ("sqrt", "log", "log2", "log10", "exp")},
    **{f"np.{name}": _elementwise(getattr(np, name)) for name in ("sqrt", "log", "exp")},
    "offset": _elementwise(_one_column),
    "I": lambda data: data,
    "C": _categories,
    "center": _center,
    "poly": _poly,
    "bs": _bs,
}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,  # it also joins text, as in C(plant + line)
    **{"-": _arithmetic(operator.sub), "*": _arithmetic(operator.mul), "**": _arithmetic(_power)},
    **{"/": _arithmetic(operator.truediv), "//": _arithmetic(operator.floordiv), "%": _arithmetic(operator.mod)},
    **{"&": _arithmetic(operator.and_), "|": _arithmetic(operator.or_), "^": _arithmetic(operator.xor)},
    **{"~": _elementwise(operator.inv), "unary -": _elementwise(operator.neg), "unary +": _elementwise(operator.pos)},
    **{"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
}
_CALLABLE = FUNCTIONS | {EYRING_OFFSET: _eyring_offset}
_PARAMETERS = {name: inspect.signature(function).parameters for name, function in _CALLABLE.items()}


def check_arguments(function: str, n_positional: int, keywords: Sequence[str]) -> None:
    """Refuse a call with arguments that the function does not take from a formula."""
    public = [parameter for name, parameter in _PARAMETERS[function].items() if not name.startswith("_")]
    try:
        if len(set(keywords)) < len(keywords):
            raise TypeError("an argument is given twice")
        inspect.Signature(public).bind(*range(n_positional), **dict.fromkeys(keywords))
    except TypeError as error:
        raise InputError(f"In a formula, {function} takes ({', '.join(p.name for p in public)}): {error}.") from None


def apply(function: str, arguments: list[Any], keywords: dict[str, Any], context: Context, call: Hashable) -> Any:
    """Apply a function or an operator to values. `call` identifies the call, for a function that learns a basis."""
    if function == "list":
        if not all(isinstance(item, Real | str | list) for item in arguments):
            raise TypeError("a list may hold only numbers and text")
        return arguments
    if function in _OPERATORS:
        if any(isinstance(value, list) for value in arguments) or len(set(map(np.shape, arguments)) - {()}) > 1:
            raise TypeError(f"{function} cannot combine a list, or a basis of several columns, with a column")
        return _OPERATORS[function](*arguments)
    if function in LEARNING:
        keywords = keywords | {"_state": context.bases.setdefault(call, {})}
    if "_context" in _PARAMETERS[function]:
        keywords = keywords | {"_context": context}
    return _CALLABLE[function](*arguments, **keywords)
