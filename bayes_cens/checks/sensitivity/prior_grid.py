"""The sets of priors that the `grid` of `prior_sensitivity` describes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ... import limits
from ..._util.arguments import choice
from ...bayes.posterior import Posterior
from ...errors import InputError
from ...lifetimes.keys import parameter_key, split_key
from ...priors import BetaGamma, Prior, as_prior
from ...priors.borrowed.base import BorrowedPrior
from ...priors.scalar import gaussian
from ...priors.vague.base import VaguePrior

_MOST_CASES = 100_000


class Case(NamedTuple):
    name: str
    priors: Any
    columns: dict[str, Any]  # the hyperparameters that it adds to the table


def expand(post: Posterior, grid: Mapping[str, Any] | None) -> list[Case]:
    """One case for each combination of the grid's priors."""
    if not grid:
        return []
    if not isinstance(grid, Mapping):
        raise InputError('grid= takes a dict by parameter, as in {"rate": {"shape": [1, 2, 4]}}.')
    axes = [_axis(post, key, values) for key, values in grid.items()]
    limits.check("priors in the grid", prod(map(len, axes)), _MOST_CASES)
    return [
        Case(
            ", ".join(case.name for case in cases),
            {key: prior for case in cases for key, prior in case.priors.items()},
            {column: value for case in cases for column, value in case.columns.items()},
        )
        for cases in product(*axes)
    ]


def _axis(post: Posterior, key: str, values: Any) -> list[Case]:
    if isinstance(values, Sequence) and not isinstance(values, str) and values:
        return [Case(f"{key} ~ {_brief(prior)}", {key: prior}, {}) for prior in map(as_prior, values)]
    fitted = _fitted(post, key)
    if not isinstance(values, Mapping) or not fitted:
        raise InputError(
            f"grid[{key!r}] must be a list of priors. If {key} was fitted with one bayes_cens prior, it may also be a "
            "dict that gives a list of values for each of that prior's hyperparameters to vary."
        )
    known = _hyperparameters(next(iter(fitted.values())))
    lists = {
        choice(f"hyperparameter of {key}", name, known): list(tried) if np.ndim(tried) else [tried]
        for name, tried in values.items()
    }
    limits.check("priors in the grid", prod(map(len, lists.values())), _MOST_CASES)
    cases = []
    for chosen in product(*lists.values()):
        setting = dict(zip(lists, chosen, strict=True))
        priors = {name: prior.with_arguments(**(_hyperparameters(prior) | setting)) for name, prior in fitted.items()}
        changes = " and ".join(f"{name} = {value}" for name, value in setting.items())
        first = next(iter(priors.values()))
        is_plain = all(prior == first for prior in priors.values()) and not isinstance(first, VaguePrior)
        label = _brief(first) if is_plain else f"its default, with {changes}"
        cases.append(Case(f"{key} ~ {label}", priors, {f"{key}.{k}": v for k, v in setting.items() if np.isscalar(v)}))
    return cases


def fitted_hyperparameter(post: Posterior, key: str, name: str) -> Any:
    """A hyperparameter's value in the fitted prior of `key`, or in the first group's."""
    return _hyperparameters(next(iter(_fitted(post, key).values())))[name]


def _fitted(post: Posterior, key: str) -> dict[str, Prior]:
    """The fitted priors that `key` varies: one prior, or each group's default. Empty if there are no such priors."""
    layout = post.problem.layout
    positions = layout.positions(parameter_key(key, post.model.family))
    covering = [
        assignment for assignment in post.prior.assignments if not set(assignment.positions).isdisjoint(positions)
    ]
    if any(
        assignment.parameter != split_key(key)[0] or isinstance(assignment.prior, BorrowedPrior)
        for assignment in covering
    ):
        return {}
    if all(assignment.default and not assignment.extras for assignment in covering):
        defaults = {layout.names[i]: post.priors[layout.names[i]] for i in positions}
        for i in (i for i in positions if defaults[layout.names[i]].soft_edges()):
            # A shape's default is flat-topped, so its mu and sigma are varied from a lognormal around 1 instead.
            spec = layout.lifetime.specs[layout.owners[i][0]]
            defaults[layout.names[i]] = gaussian(spec.support, 0, spec.prior_sd)
        return defaults if len(set(map(type, defaults.values()))) == 1 else {}
    is_one = all(
        assignment.prior == covering[0].prior and set(assignment.positions) <= set(positions) for assignment in covering
    )
    return {key: covering[0].prior} if is_one else {}


def _hyperparameters(prior: Prior) -> dict[str, Any]:
    is_pair = isinstance(prior, BetaGamma) and len(prior.weights) == 2
    return prior.arguments() | (dict(zip("ab", prior.arguments()["a"], strict=True)) if is_pair else {})


def _brief(prior: Prior) -> str:
    numbers = list(prior.arguments().values())
    if all(isinstance(value, float | int) for value in numbers):
        return f"{type(prior).__name__}({', '.join(f'{value:.6g}' for value in numbers)})"
    return str(prior)
