"""Which prior covers each position: the user's prior, the reference prior, or a default."""

from __future__ import annotations

from collections.abc import Collection
from functools import cache

import numpy as np
from scipy.special import ndtr

from ..data.records import Records
from ..errors import InputError, listed
from ..lifetimes.keys import COEFFICIENT, EFFECT, parameter_key, split_key
from ..model.layout import Layout
from ..model.regression.targets import TIME
from ..priors import Prior
from ..priors.hierarchical import Hierarchical
from ..priors.vague import Reference
from .assignment import Assignment
from .defaults import ComposedDefaults, Defaults, check_weights, defaults_for, regression
from .defaults.flexible import by_owner, flexible_defaults
from .defaults.guess import Beliefs

_DRAWS_FOR_A_MEDIAN = 201
_VAGUE_SD = 2.5  # a prior wider than this, on the unconstrained scale, implies no typical value


def placed(layout: Layout, rows: Records | None) -> list[Assignment]:
    """Assignments that cover every position, in the order of `theta`."""
    at = _stated(layout, rows)
    check_weights(layout, {i: assignment.prior for i, assignment in at.items()})
    if layout.has_effects:
        effects = list(range(layout.sds.stop, layout.size))
        at |= dict.fromkeys(effects, Assignment.of(EFFECT, regression.effects(layout, rows), effects, layout))
    if rows is not None:
        for key, prior, positions in flexible_defaults(layout, rows, set(range(layout.size)).difference(at)):
            at |= dict.fromkeys(positions, Assignment.of(key, prior, positions, layout, default=True))
    missing = [i for i in range(layout.size) if i not in at]
    flat = [i for i, assignment in at.items() if assignment.prior == Reference()]
    if missing or flat:
        if rows is None:
            names = listed(layout.names[i] for i in sorted(missing + flat))
            raise InputError(
                f"Default and reference priors are scaled to data, and there are none here. Give priors for {names}."
            )
        defaults = _defaults(layout, rows, cache(lambda i: _believed(at.get(i), i)))
        if isinstance(defaults, Defaults):  # `Model` refuses the reference prior under `ComposedDefaults`
            at |= {i: Assignment.of(layout.names[i], defaults.reference(i, flat), [i], layout) for i in flat}
        at |= _by_default(layout, rows, defaults, missing)
    return [assignment for i, assignment in sorted(at.items()) if i == assignment.positions[0]]


def _defaults(layout: Layout, rows: Records, believed: Beliefs = lambda position: None) -> Defaults | ComposedDefaults:
    kind = ComposedDefaults if layout.lifetime.parts_can_degenerate else defaults_for(layout)
    return kind(layout, regression.for_the_pilot(layout, rows), believed, regression.remoteness(layout, rows))


def _stated(layout: Layout, rows: Records | None) -> dict[int, Assignment]:
    at: dict[int, Assignment] = {}
    for key, prior in sorted(layout.model.priors.items(), key=lambda item: (item[1].is_of_series, "[" in item[0])):
        positions = layout.positions(parameter_key(key, layout.lifetime))
        if prior.is_of_series:  # it comes last, and each group gets one for its values that have no other prior
            series = split_key(key)[0]
            for group, covered in by_owner(layout, layout.lifetime.named(series), set(positions) - set(at)).items():
                name = series if group is None else f"{series}[{layout.groups[group]}]"
                at |= dict.fromkeys(covered, Assignment.of(name, prior, covered, layout))
            continue
        if any(i in at and at[i].prior.joint and not isinstance(at[i].prior, Hierarchical) for i in positions):
            raise InputError(f"{key} already has the joint prior {at[positions[0]].prior}. Drop one of the two.")
        if isinstance(prior, Hierarchical):
            at |= _sharing_hyperparameters(key, prior, positions, layout)
        elif prior.joint:
            whole = _completed(prior, key, positions, layout, rows)
            at |= dict.fromkeys(positions, Assignment.of(key, whole, positions, layout, default=prior.takes_default))
        else:
            at |= {i: Assignment.of(key, prior, [i], layout) for i in positions}
    return at


def _sharing_hyperparameters(key: str, prior: Prior, positions: list[int], layout: Layout) -> dict[int, Assignment]:
    """One assignment for all the positions of `key`, except those that have a key of their own."""
    if "[" not in key:
        group_keys = (parameter_key(other, layout.lifetime) for other in layout.model.priors if "[" in other)
        positions = sorted(set(positions).difference(*map(layout.positions, group_keys)))
    if not positions:
        return {}
    assignment = Assignment.of(key, prior, positions, layout)
    if assignment.reparametrisation and len(positions) > 1:
        raise InputError(
            f"The groups cannot share the hyperparameters of a prior on {key}. Put the prior on "
            f"{parameter_key(key, layout.lifetime)}, or give each group its own, as in '{key}[{layout.groups[0]}]'."
        )
    for name in assignment.prior.extras(key, assignment.support):
        if split_key(name)[0] in layout.lifetime.parameters:
            raise InputError(
                f"A hyperparameter of {key} would take the name of the parameter {name}. Rename the parameter."
            )
    return dict.fromkeys(positions, assignment)


def _completed(prior: Prior, key: str, positions: list[int], layout: Layout, rows: Records | None) -> Prior:
    if len(positions) < 2:
        raise InputError(
            f"{prior} is a joint prior for several groups, but there is only one free {key}. Use a prior such as Gamma."
        )

    def default() -> Prior | None:
        return None if rows is None else _defaults(layout, rows).moderate(layout.owners[positions[0]][0])

    return prior.completed([layout.names[i] for i in positions], default)


def _by_default(
    layout: Layout, rows: Records, defaults: Defaults | ComposedDefaults, positions: Collection[int]
) -> dict[int, Assignment]:
    design, first = layout.design, len(layout.owners)
    priors = {i: defaults.prior(i) for i in positions if i < first}
    for i, term in enumerate(design.random if design else (), layout.sds.start):
        if i in positions:
            priors[i] = regression.effect_sd(layout, term, rows)
    for i, prior in enumerate(regression.correlations(design.random) if design else (), layout.correlations.start):
        if i in positions:
            priors[i] = prior
    at = {i: Assignment.of(layout.names[i], prior, [i], layout, True) for i, prior in priors.items()}
    for block in design.blocks if design else ():
        if columns := [k for k in block.free if first + k in positions]:
            root, covered = regression.root_of(layout, rows, block, columns), [first + k for k in columns]
            accelerates = block.target.stretch is not None
            prior = defaults.coefficients(root) if accelerates else regression.of_a_parameter(root)
            key = COEFFICIENT if block.target.name == TIME else f"{COEFFICIENT}[{block.target.name}]"
            at |= dict.fromkeys(covered, Assignment.of(key, prior, covered, layout, True))
    return at


def _believed(assignment: Assignment | None, position: int) -> float | None:
    """A position's unconstrained median under a user's prior; None if there is no such prior, or it is vague."""
    if assignment is None or not assignment.prior.proper:
        return None
    drawn = assignment.sample(np.random.default_rng(0), _DRAWS_FOR_A_MEDIAN)[:, assignment.positions.index(position)]
    low, median, high = np.quantile(drawn, ndtr([-1, 0, 1]))
    return float(median) if high - low < 2 * _VAGUE_SD else None
