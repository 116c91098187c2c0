"""Checks of scalar arguments, worded the same everywhere."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import limits
from ..errors import InputError, unknown

type Array = NDArray[Any]
type Seed = int | np.random.Generator | None

_LARGEST: Any = sys.float_info.max


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """A finite real number."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0 and value.dtype.kind not in "mM":
        value = value.item()
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real) or not -_LARGEST <= value <= _LARGEST:
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if positive and float(value) <= 0:
        raise InputError(f"{name} must be positive, not {value}.")
    return float(value)


def whole(name: str, value: Any, least: int = 0, most: int = limits.UNITS) -> int:
    """A whole number from `least` to the limit `most`."""
    exact = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not exact or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    limits.check(name, int(value), most)
    return int(value)


def probability(name: str, value: Any, *, closed: bool = False) -> float:
    """A number strictly between 0 and 1, or with `closed` also at either end."""
    p = number(name, value)
    if not (0 <= p <= 1 if closed else 0 < p < 1):
        hint = f" For {p:g}%, write {p / 100:g}." if 1 < p < 100 else ""
        raise InputError(f"{name} must lie between 0 and 1, not {value}.{hint}")
    return p


def two_sided(prob: Any) -> float:
    """2 prob - 1: the level of the equal-tailed interval whose ends are one-sided bounds at level `prob`."""
    if not probability("prob", prob) > 0.5:
        raise InputError(f"A one-sided bound's prob must exceed 0.5, not {prob}. For a 95% bound, give 0.95.")
    return float(2 * prob - 1)


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """One of the listed names."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(unknown(name, value, choices))
    return value


def settle_seed(seed: Seed) -> int:
    """An integer seed, drawn afresh if none is given, so that every result can record one."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**31))
    return whole("seed", seed, most=2**128)


def generator(seed: Seed) -> np.random.Generator:
    """The random generator of a seed."""
    return seed if isinstance(seed, np.random.Generator) else np.random.default_rng(settle_seed(seed))
