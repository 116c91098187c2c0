"""A joint prior as native variables of a PyMC model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....formulas.tensors import apply
from ....joint_prior import JointPrior
from ....joint_prior.assignment import Assignment
from ....lifetimes.keys import split_key
from ....model.layout import Layout
from ...idata import group_dimension, is_one_variable


def add_priors(layout: Layout, prior: JointPrior) -> Any:
    """Add the priors' variables to the model in context, and return `theta`."""
    dimensions = {name: group_dimension(layout, j) for j, name in enumerate(layout.lifetime.parameters)}
    dimensions |= {name: (vector.dimension, vector.labels) for name, vector in layout.vectors.items()}
    free = {split_key(name)[0] for name in layout.names}
    theta, of_series = pt.zeros(layout.size), [a for a in prior.assignments if a.prior.is_of_series]
    for assignment in of_series:
        theta = pt.set_subtensor(
            theta[np.array(assignment.positions)], pt.log(_part(assignment.name, assignment, theta))
        )
    in_series = {split_key(layout.names[i])[0] for assignment in of_series for i in assignment.positions}
    covering = {name: prior.covering(layout.positions(name)) for name in dimensions if name in free}
    covering = {name: [a for a in assignments if a not in of_series] for name, assignments in covering.items()}
    derived = []
    # A prior that is conditional on a shape comes after it.
    for name, assignments in sorted(covering.items(), key=lambda item: any(assignment.given for assignment in item[1])):
        if (dimension := dimensions[name]) is not None:
            pm.modelcontext(None).add_coord(*dimension)
        if name in in_series and not assignments:
            derived.append(name)
            continue
        is_whole = is_one_variable(assignments) if dimension else not assignments[0].reparametrisation
        if is_whole and name not in in_series:
            variables = [_whole(name, assignments, dimension and dimension[0], theta)]
        else:  # the parameter follows from its entries' variables
            derived.append(name)
            variables = [
                _part(assignment.name if assignment.reparametrisation else f"{name}_{k}", assignment, theta)
                for k, assignment in enumerate(assignments)
            ]
        values = [
            pt.atleast_1d(apply(assignment.support.unconstrained, v))
            for assignment, v in zip(assignments, variables, strict=False)
        ]
        covered = np.concatenate([assignment.positions for assignment in assignments])
        theta = pt.set_subtensor(theta[covered], pt.concatenate(values))
    for transform in prior.from_stated:
        value = transform.forward.on_tensors(theta, transform.forward.constants[0])
        theta = pt.set_subtensor(theta[int(transform.changed[0])], value)
    for name in derived:
        positions, dimension = layout.positions(name), dimensions[name]
        values = apply(layout.supports[positions[0]].natural, theta[np.array(positions)])
        pm.Deterministic(name, values if dimension else values[0], dims=dimension and dimension[0])
    return theta


def _part(name: str, assignment: Assignment, theta: Any, **kwargs: Any) -> Any:
    kwargs |= {"given": theta[np.array(assignment.given).squeeze()]} if assignment.given else {}
    return assignment.prior.to_pymc(name, positive=assignment.positive, **kwargs)


def _whole(name: str, assignments: list[Assignment], dims: str | None, theta: Any) -> Any:
    """One PyMC variable for all of a parameter's values."""
    first = assignments[0]
    if dims is None:
        return _part(name, first, theta)
    if first.prior.joint:
        return _part(name, first, theta, dims=dims)
    given = {"given": theta[np.array([assignment.given[0] for assignment in assignments])]} if first.given else {}
    priors = [assignment.prior for assignment in assignments]
    return first.prior.stacked(priors, name, positive=first.positive, dims=dims, **given)
