"""A quantity that replaces the time parameter, so that a prior can be stated on it.

With the other parameters held, a quantile, a reliability or the mean life is one-to-one with the time parameter. The
prior is put on the quantity, independently of the others, and carried to `theta` by that map and its Jacobian. So its
marginal is exactly the one stated, which it would not be if it were multiplied onto a prior for the time parameter.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..formulas import softplus
from ..formulas.nodes import ZERO, Node
from ..formulas.tracing import Symbol, node_of
from ..lifetimes import Lifetime, implicit
from ..lifetimes.keys import StatedQuantity
from ..model.layout import Layout
from ..priors.factors import Transform


@dataclass(frozen=True)
class PriorReparametrisation:
    """One group's quantity. Its formulas take the values at `positions`, and then the `numbers`."""

    lifetime: Lifetime
    kind: str
    positions: tuple[int, ...]  # the time parameter's, and then the others that the quantity depends on
    adds_to: tuple[int, ...]  # the lifetime's parameter that each of those others moves
    numbers: tuple[float, ...]  # the quantity's level or log time, each parameter's offset, and the others' weights

    @classmethod
    def of(cls, quantity: StatedQuantity, layout: Layout, position: int) -> PriorReparametrisation:
        owner = layout.owners[position][1]
        by_group = np.hstack([layout.predictor.index, layout.predictor.offset])
        if owner is None and (by_group != by_group[0]).any():
            raise InputError(
                f"The groups share {layout.names[position]} but differ in their {quantity.kind}, so a prior on the "
                f"{quantity.kind} cannot replace the prior on {layout.names[position]}. Put the prior on the parameter."
            )
        x = layout.conditions(quantity.at or None)
        row = layout.predictor.sparse(np.array([owner or 0]), None if x is None else x[None])
        others = (row.value[0] != 0) & (row.position[0] != position) & np.isin(row.parameter, quantity.slots)
        return cls(
            quantity.lifetime,
            quantity.kind,
            (position, *row.position[0, others].tolist()),
            tuple(map(quantity.slots.index, row.parameter[others].tolist())),
            (quantity.level, *row.offset[0, list(quantity.slots)].tolist(), *row.value[0, others].tolist()),
        )

    @cached_property
    def to_quantity(self) -> Transform:
        """From the time parameter to the unconstrained quantity."""
        return self._transform(_quantity, _time_parameter)

    @cached_property
    def to_theta(self) -> Transform:
        return self._transform(_time_parameter, _quantity)

    def _transform(self, forward: Any, inverse: Any) -> Transform:
        given, falls = (self.lifetime, self.kind, self.adds_to), bool(self.lifetime.time_power.sum() < 0)
        return Transform.of(forward, inverse, self.positions, self.numbers, given, falls=falls)

    def __reduce__(self) -> tuple[Any, ...]:
        return PriorReparametrisation, (self.lifetime, self.kind, self.positions, self.adds_to, self.numbers)


def _quantity(lifetime: Lifetime, kind: str, adds_to: tuple[int, ...], time_value: Symbol, *rest: Symbol) -> Any:
    level, shapes, moved = _unpacked(lifetime, adds_to, rest)
    log_factor = (time_value + moved) / lifetime.time_power.sum()
    if kind != "reliability":
        return log_factor + _at_unit_scale(lifetime, kind, level, shapes)
    log_sf, log_cdf = (
        implicit.graph_at(lifetime, graph, node_of(level - log_factor), shapes) for graph in ("right", "left")
    )
    return Symbol(log_sf) - Symbol(log_cdf)


def _time_parameter(lifetime: Lifetime, kind: str, adds_to: tuple[int, ...], quantity: Symbol, *rest: Symbol) -> Any:
    level, shapes, moved = _unpacked(lifetime, adds_to, rest)
    if kind == "reliability":  # its cumulative hazard is the softplus of minus its logit
        log_factor = level - _at_unit_scale(lifetime, "quantile", np.log(softplus(-quantity)), shapes)
    else:
        log_factor = quantity - _at_unit_scale(lifetime, kind, level, shapes)
    return log_factor * lifetime.time_power.sum() - moved


def _unpacked(lifetime: Lifetime, adds_to: tuple[int, ...], rest: tuple[Symbol, ...]) -> tuple[Any, list[Node], Any]:
    """The level; the parameters, with the time parameter at 0; and what covariates add to the time parameter."""
    others, (level, *numbers) = rest[: len(adds_to)], rest[len(adds_to) :]
    u, weights = numbers[: len(lifetime.specs)], numbers[len(lifetime.specs) :]
    for j, other, weight in zip(adds_to, others, weights, strict=True):
        u[j] = u[j] + weight * other
    (timed,) = np.flatnonzero(lifetime.time_power)
    return level, [ZERO if j == timed else value.node for j, value in enumerate(u)], u[timed]


def _at_unit_scale(lifetime: Lifetime, kind: str, log_hazard: Any, shapes: list[Node]) -> Symbol:
    """The log of a quantile or of the mean, where the time parameter is 0."""
    if kind == "quantile":
        return Symbol(implicit.log_time_at(lifetime, node_of(log_hazard), shapes))
    return Symbol(implicit.graph_at(lifetime, "mean", ZERO, shapes))
