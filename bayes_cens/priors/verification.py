"""Checks that a user's `FormulaPrior` is one distribution: that its formula, quantile and support agree."""

from __future__ import annotations

import inspect
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError, listed
from ..formulas.tracing import check_argument_order, names, trace
from ..lifetimes import Support

_LEVELS = np.array([0.013, 0.21, 0.47, 0.73, 0.987])  # off the round ones, where a density may have a corner
_STEP = 1e-4
_TOLERANCE = 0.01  # in log-density


def verify(prior: Any) -> None:
    name, numbers = type(prior).__name__, prior.arguments()
    if not isinstance(prior.support, Support):
        raise InputError(f"The support of {name} must be made by Support.of(lower, upper), not {prior.support!r}.")
    if not all(isinstance(value, Real) for value in numbers.values()):
        raise InputError(f"Each field of {name} must be one number; got {prior}.")
    try:
        inspect.signature(prior.formula).bind("value", *numbers)
        trace(prior.formula, names("a", 1 + len(numbers)))
    except (TypeError, AttributeError) as error:
        raise InputError(
            f"{name} must be a frozen @dataclass whose formula is a @staticmethod, and a NumPy formula of "
            f"({listed(['value', *numbers])}): {error}"
        ) from error
    check_argument_order(f"{name}.formula", prior.formula, list(numbers), skip=1)
    try:
        with np.errstate(all="ignore"):
            below, values, above = (np.asarray(prior.quantile(_LEVELS + h), float) for h in (-_STEP, 0, _STEP))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}.quantile must take an array of probabilities: {error}") from error
    if not np.all((prior.support.lower <= values) & (values <= prior.support.upper)):
        raise InputError(
            f"The quantiles of {prior} run from {values[0]:.3g} to {values[-1]:.3g}, but its support is the values "
            f"that are {prior.support}. Check its numbers, or give it a support such as bc.lifetimes.REAL."
        )
    with np.errstate(all="ignore"):
        expected, found = np.log(2 * _STEP / (above - below)), prior.logpdf(values)
    is_resolved = np.abs(above - below) < 0.1 * np.minimum(values - prior.support.lower, prior.support.upper - values)
    if (wrong := is_resolved & ~(np.abs(found - expected) < _TOLERANCE)).any():
        i = wrong.argmax()
        raise InputError(
            f"The formula of {prior} gives {found[i]:.4g} at {values[i]:.4g}, where its quantile implies "
            f"{expected[i]:.4g}. It must be the log of the density, with its constant."
        )
