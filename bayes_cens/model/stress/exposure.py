"""A graph's clock variables for each row. They are not linear in the coefficients, so they have a chain rule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._util.arguments import Array
from ...formulas.kernels import as_is, hessian_places, kernel
from ...formulas.nodes import Node
from ...formulas.tracing import names
from ...numerics.logs import log_sum


class Acceleration(NamedTuple):
    """-log sum(exp(log_share - x @ coef)) over a last axis of past conditions, for each row and node."""

    log_share: Array
    x: Array


class InCoefficients(NamedTuple):
    """Each row's derivatives in the coefficients, as far as those act through its clocks."""

    gradient: Array  # (rows, coefficients)
    mixed: Array  # (rows, parameters, coefficients)
    hessian: Array


@dataclass(frozen=True)
class Exposure:
    """A row scores the log of a sum over nodes. There is one, unless it is a cause within an interval."""

    accelerations: dict[str, Acceleration]  # by variable

    def take(self, some: Array | slice) -> Exposure:
        return Exposure(
            {name: Acceleration(own.log_share[some], own.x[some]) for name, own in self.accelerations.items()}
        )

    @property
    def numbers_per_row(self) -> int:
        return max((int(np.prod(own.log_share.shape[1:])) for own in self.accelerations.values()), default=1)

    def outputs(
        self, graph: Node, inputs: dict[str, Array], u: Sequence[Any], coefficients: Array, order: int
    ) -> tuple[Any, ...]:
        """As a kernel's, followed for order 2 by `InCoefficients`.

        The parameters have a last axis over the rows, and the coefficients one more. Order 2 allows no others.
        """
        terms = [
            own.log_share - (own.x @ coefficients[..., None, :, None])[..., 0] for own in self.accelerations.values()
        ]
        totals = list(map(log_sum, terms))
        function = kernel(graph, tuple(inputs), (*names("u", len(u)), *self.accelerations), order)
        found = function(as_is, *inputs.values(), *(np.asarray(own)[..., None] for own in u), *(-own for own in totals))
        value = np.broadcast_to(found[0], np.broadcast_shapes(np.shape(found[0]), inputs["y"].shape))
        if not order:
            return (log_sum(value),)
        shares = [np.exp(term - total[..., None]) for term, total in zip(terms, totals, strict=True)]
        slopes = np.stack(np.broadcast_arrays(value, *found[1:]), axis=-1)
        total, gradient, hessian = _over_nodes(value, *self._chained(slopes, shares, len(u), coefficients.shape[-1]))
        p = len(u)
        own = InCoefficients(gradient[:, p:], hessian[:, :p, p:], hessian[:, p:, p:])
        return total, *gradient.T[:p], *hessian.T[np.triu_indices(p)], own

    def _chained(self, slopes: Array, shares: list[Array], p: int, m: int) -> tuple[Array, Array]:
        """Each node's gradient and Hessian in the p parameters and the m coefficients."""
        n_variables = p + len(shares)
        gradient, hessian = slopes[..., 1 : 1 + n_variables], slopes[..., hessian_places(n_variables)]
        jacobian, bend = np.zeros((*gradient.shape, p + m)), np.zeros((*gradient.shape[:-1], m, m))
        jacobian[..., range(p), range(p)] = 1
        # Weighted by exposure, the terms' mean is a stretch's gradient, and minus their covariance its Hessian.
        for j, (own, share) in enumerate(zip(self.accelerations.values(), shares, strict=True), p):
            mean = share[..., None, :] @ own.x
            jacobian[..., j, p:], centred = mean[..., 0, :], own.x - mean
            bend -= gradient[..., j, None, None] * ((centred * share[..., None]).mT @ centred)
        hessian = jacobian.mT @ hessian @ jacobian
        hessian[..., p:, p:] += bend
        return (gradient[..., None, :] @ jacobian)[..., 0, :], hessian


def _over_nodes(value: Array, gradient: Array, hessian: Array) -> tuple[Array, Array, Array]:
    total = log_sum(value)
    if value.shape[1] == 1:
        return total, gradient[:, 0], hessian[:, 0]
    weight = np.exp(value - total[:, None])[..., None]
    gradient = np.where(weight > 0, gradient, 0.0)  # a lost node's slopes may have overflowed
    hessian = np.where(weight[..., None] > 0, hessian, 0.0)
    mean = (weight * gradient).sum(axis=1)
    centred = gradient - mean[:, None]
    return total, mean, (weight[..., None] * hessian).sum(axis=1) + (weight * centred).mT @ centred
