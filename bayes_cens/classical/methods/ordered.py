"""The order-restricted MLE: the maximum of the likelihood subject to the order of the model's `Ordered` priors.

Its covariance, on the unconstrained scale, is the unrestricted MLE's. Taking tied parameters as one would give smaller
errors, but would treat a tie that chance has caused as a known equality.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...errors import EngineError, InputError, listed
from ...lifetimes.keys import split_key
from ...model.layout import Layout
from ...numerics.curvature import covariance
from ...numerics.newton import Objective
from ...priors import Ordered
from ..search.maxima import Maxima
from ..search.order import Order, maximise_in_order
from .method import WALD, Method

_MANY_TIES = 0.05  # share of the resamples


@dataclass(frozen=True)
class OrderRestricted(Method):
    name, title, objective = "ordered", "Order-restricted maximum likelihood", "order-restricted likelihood"
    intervals, for_few_failures = (*WALD, "boot-p", "boot-t"), "boot-t"
    at_a_bound = "Use fit_bayes."

    def search(self, layout: Layout, rows: Records) -> Maxima:
        return maximise_in_order(layout, rows, order_of(layout))

    def at(self, layout: Layout, rows: Records, theta: Array, likelihood: Objective) -> tuple[Array, Array]:
        if order_of(layout).gaps(theta).all():  # no constraint is active
            return super().at(layout, rows, theta, likelihood)
        return likelihood(theta)[0], self.search(layout, rows).optima.hessian

    def cautions(self, layout: Layout, maxima: Maxima) -> list[str]:
        order = order_of(layout)
        pairs = np.transpose(order)[order.gaps(maxima.optima.theta)[0] == 0]
        if not len(pairs):
            return []
        ties = listed(f"{layout.names[i]} = {layout.names[j]}" for i, j in pairs)
        errors = (
            "The information matrix is not positive definite there, so there are no standard errors or Wald limits. "
            "Check that order= lists the groups from the smallest value to the largest."
            if np.isnan(covariance(maxima.optima.hessian)).all()
            else "Standard errors and Wald limits are those of the unrestricted model, so they are only approximate."
        )
        return [
            f"The order constraint is active: the estimates have {ties}. {errors} fit_bayes gives credible limits that "
            "respect the order."
        ]

    def bootstrap_cautions(self, layout: Layout, theta: Array) -> list[str]:
        n_tied = np.any(order_of(layout).gaps(theta) == 0, axis=1).sum()
        if n_tied <= _MANY_TIES * len(theta):
            return []
        return [
            f"The order constraint is active in {n_tied / len(theta):.0%} of the resamples. The bootstrap is not "
            "consistent where ordered values are equal or close, so its confidence intervals may miss the true value "
            "too often. Use fit_bayes."
        ]


def order_of(layout: Layout) -> Order:
    """The constraints that the model's `Ordered` priors state."""
    pairs: list[tuple[int, int]] = []
    for key, prior in layout.model.priors.items():
        if isinstance(prior, Ordered):
            positions = layout.positions(key)
            groups = [str(split_key(layout.names[i])[1]) for i in positions]
            if len(set(groups)) < max(len(groups), 2):
                names = listed(layout.names[i] for i in positions)
                raise InputError(f"Ordered needs one free {key} in each of two or more groups, but it covers {names}.")
            if sorted(rising := prior.order or groups) != sorted(groups):
                raise InputError(f"order= must name each of the groups {listed(groups)} once; got {listed(rising)}.")
            pairs += pairwise(positions[groups.index(group)] for group in rising)
    if not pairs:
        raise EngineError(
            "The order-restricted MLE takes its order from an Ordered prior of the model, and there is none. Give "
            'one, as in bc.Model("weibull", priors={"scale": bc.Ordered(order=["A", "B"])}).'
        )
    return Order(*np.array(pairs).T)
