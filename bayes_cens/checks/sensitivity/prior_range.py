"""Models that differ in one number: a hyperparameter, or the weight of an earlier test."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ... import limits
from ..._util.arguments import Array, number
from ...bayes.posterior import Posterior
from ...errors import InputError
from ...model.earlier import EarlierTest
from ...model.model import Model
from ...quantities.of_group import is_a_list
from .prior_grid import expand, fitted_hyperparameter

_FIRST_VALUES, _MOST_VALUES = 11, 1000
_WIDE = 10  # the ratio of a positive range's ends, from which its values are spaced on the log scale
_NO_WEIGHT = 1e-9  # used for 0. The earlier test must stay in the model, where it centres covariates and defaults
_EXAMPLE = 'grid={"shape": {"rate": [0.5, 20]}}'


class PriorRange(NamedTuple):
    name: str  # of the number that varies
    values: Array  # those to try first, in increasing order
    is_log: bool  # whether they are best shown on the log scale
    fitted: float  # its value in the fit; NaN if no value gives the fitted priors
    model: Callable[[float], Model]
    describe: Callable[[float], str]  # the prior at one value


def of_hyperparameter(post: Posterior, grid: Any) -> PriorRange:
    """From a `grid` in which one hyperparameter has a list. Any others are set to single values."""
    is_nested = isinstance(grid, Mapping) and all(isinstance(settings, Mapping) for settings in grid.values())
    varied = [(key, name) for key in grid for name in grid[key] if is_a_list(grid[key][name])] if is_nested else []
    if len(varied) != 1:
        raise InputError(
            f"grid= must give a range for exactly one hyperparameter, as in {_EXAMPLE}. For an earlier test's weight, "
            "give weight=[0, 1] instead. To vary several hyperparameters, use bc.prior_sensitivity."
        )
    ((key, name),) = varied
    values = _increasing(f"grid[{key!r}][{name!r}]", grid[key][name])
    is_log = bool(0 < _WIDE * values[0] <= values[-1])
    if len(values) == 2:
        values = (np.geomspace if is_log else np.linspace)(values[0], values[1], _FIRST_VALUES)

    def case(value: float) -> Any:
        return expand(post, {**grid, key: {**grid[key], name: value}})[0]

    def model(value: float) -> Model:
        return post.model.with_priors(case(value).priors)

    model(float(values[0]))  # this checks the names
    fitted = fitted_hyperparameter(post, key, name)
    is_in_family = isinstance(fitted, float | int) and model(fitted) == post.model
    label = f"{key}.{name}"
    return PriorRange(label, values, is_log, fitted if is_in_family else np.nan, model, lambda value: case(value).name)


def of_weight(post: Posterior, weight: Any) -> PriorRange:
    """The weight of the last `as_prior`, which also multiplies the weights of any tests before that one."""
    if (earlier := post.model.earlier) is None:
        raise InputError(
            "weight= varies the weight of an earlier test, but this posterior has none. Fit with "
            f"priors=first.as_prior(), or vary a hyperparameter, as in {_EXAMPLE}."
        )
    values, fitted = _increasing("weight", weight), earlier.tests[-1].weight
    if values[0] < 0 or values[-1] > 1:
        raise InputError(f"weight must lie between 0 and 1, not from {values[0]:g} to {values[-1]:g}.")
    if len(values) == 2:  # a posterior changes fastest at small weights
        values = np.interp(np.linspace(0, 1, _FIRST_VALUES) ** 2, [0, 1], values)

    def model(value: float) -> Model:
        tests = tuple(EarlierTest(data, old / fitted * max(value, _NO_WEIGHT)) for data, old in earlier.tests)
        return post.model.with_priors(replace(earlier, tests=tests))

    return PriorRange("weight", values, False, fitted, model, lambda value: f"the earlier test at weight {value:g}")


def _increasing(name: str, given: Any) -> Array:
    if is_a_list(given):
        limits.check("values to try", len(given), _MOST_VALUES)
        if len(values := np.unique([number(f"Each value of {name}", value) for value in given])) > 1:
            return values
    raise InputError(f"{name} takes the two ends of a range, or a longer list of values to try, not {given!r}.")
