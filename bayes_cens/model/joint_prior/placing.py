"""Which prior covers each position: the model's own, the reference prior's limit, or a default."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import numpy as np
from scipy.special import ndtr

from ...data.records import Records
from ...errors import InputError, listed
from ...lifetimes import Composed
from ..defaults import ComposedDefaults, Defaults, check_weights
from ..keys import COEFFICIENT, parameter_key
from ..layout import Layout
from ..priors import Prior
from ..priors.vague import Reference
from .assignment import Assignment

_DRAWS_FOR_A_MEDIAN = 201
_VAGUE_SD = 2.5  # a prior wider than this, on the unconstrained scale, names no typical value


def placed(layout: Layout, rows: Records | None) -> list[Assignment]:
    """In the order of `theta`."""
    at = _stated(layout, rows)
    check_weights(layout, {i: own.prior for i, own in at.items()})
    missing = [i for i in range(layout.size) if i not in at]
    flat = [i for i, own in at.items() if own.prior == Reference()]
    if missing or flat:
        if rows is None:
            names = listed(layout.names[i] for i in sorted(missing + flat))
            raise InputError(
                f"Default and reference priors are scaled to data, and there are none here. Give priors for {names}."
            )
        defaults = _kind_of_defaults(layout)(layout, rows, cache(lambda i: _believed(at.get(i), i)))
        if isinstance(defaults, Defaults):  # a model refuses the reference prior for the other kind
            at |= {i: Assignment.of(layout.names[i], defaults.reference(i, flat), [i], layout) for i in flat}
        at |= _by_default(layout, defaults, missing)
    return [assignment for i, assignment in sorted(at.items()) if i == assignment.positions[0]]


def _kind_of_defaults(layout: Layout) -> type[Defaults | ComposedDefaults]:
    return ComposedDefaults if isinstance(layout.lifetime, Composed) else Defaults


def _stated(layout: Layout, rows: Records | None) -> dict[int, Assignment]:
    at: dict[int, Assignment] = {}
    for key, prior in sorted(layout.model.priors.items(), key=lambda item: "[" in item[0]):
        positions = layout.positions(parameter_key(key, layout.lifetime))
        if any(i in at and at[i].prior.joint for i in positions):
            raise InputError(f"{key} already has the joint prior {at[positions[0]].prior}. Drop one of the two.")
        if prior.joint:
            whole = _completed(prior, key, positions, layout, rows)
            at |= dict.fromkeys(positions, Assignment.of(key, whole, positions, layout, default=whole is not prior))
        else:
            at |= {i: Assignment.of(key, prior, [i], layout) for i in positions}
    return at


def _completed(prior: Prior, key: str, positions: list[int], layout: Layout, rows: Records | None) -> Prior:
    if len(positions) < 2:
        raise InputError(f"{prior} spans groups, but there is only one free {key}. Use a prior such as Gamma.")

    def default() -> Prior | None:
        return (
            None if rows is None else _kind_of_defaults(layout)(layout, rows).moderate(layout.owners[positions[0]][0])
        )

    return prior.completed([layout.names[i] for i in positions], default)


def _by_default(
    layout: Layout, defaults: Defaults | ComposedDefaults, positions: Iterable[int]
) -> dict[int, Assignment]:
    terms = [i for i in positions if i >= len(layout.owners)]
    at = {i: Assignment.of(layout.names[i], defaults.prior(i), [i], layout, True) for i in positions if i not in terms}
    if terms:
        at |= dict.fromkeys(terms, Assignment.of(COEFFICIENT, defaults.coefficients(terms), terms, layout, True))
    return at


def _believed(assignment: Assignment | None, position: int) -> float | None:
    """The median under a user's prior, if that is not vague."""
    if assignment is None or not assignment.prior.proper:
        return None
    drawn = assignment.sample(np.random.default_rng(0), _DRAWS_FOR_A_MEDIAN)[:, assignment.positions.index(position)]
    low, median, high = np.quantile(drawn, ndtr([-1, 0, 1]))
    return float(median) if high - low < 2 * _VAGUE_SD else None
