"""The criteria that compare plans. Smaller values are better."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from .._util.arguments import Array, choice, probability
from ..errors import InputError
from ..numerics.curvature import from_triangle
from ..numerics.quadrature import gauss_legendre
from ..quantities.estimands import Quantity
from ..quantities.of_a_life import Quantile
from .per_failure import value_and_slopes
from .progressive.order_statistics import log_hazard_grid
from .trial import gradient
from .values import Values

CRITERIA = ("trace", "determinant", "quantile", "integrated_quantile")
_IN_FULL = {
    "trace": "trace of the covariance matrix",
    "determinant": "determinant of the covariance matrix",
    "integrated_quantile": "integrated variance of the quantiles",
}


def in_full(criterion: str) -> str:
    """A criterion's name, as messages and figures give it."""
    return _IN_FULL.get(criterion, criterion)


class Criterion:
    """A function of the estimates' covariance on the natural scale, averaged over the planning values."""

    def __init__(
        self,
        values: Values,
        criterion: Any,
        p: float | None = None,
        weight: Callable[[float], float] | None = None,
    ):
        self.size, self.slope = values.layout.size, values.layout.supports.slope(values.theta)
        self.user_function: Callable[[Array], Any] | None = criterion if callable(criterion) else None
        self.quantities: list[Quantity] = [criterion] if isinstance(criterion, Quantity) else []
        if self.user_function or self.quantities:
            self.name = getattr(criterion, "__name__", "own criterion")
        else:
            self.name = choice("criterion", criterion, CRITERIA)
        if (p is not None) != (criterion == "quantile") or (weight is not None and criterion != "integrated_quantile"):
            raise InputError(
                "criterion='quantile' needs p=, such as 0.1 for the B10 life, and no other criterion takes p=. Only "
                "criterion='integrated_quantile' takes weight=."
            )
        # Every built-in criterion but the determinant is trace(form @ covariance of theta).
        self.form: Array | None = None
        if criterion == "trace":
            self.form = self.slope[:, :, None] ** 2 * np.eye(self.size)
        elif criterion == "quantile":
            self.form = _quantile_form(values, np.log(-np.log1p([-probability("p", p)])), np.zeros(1))[:, 0]
            self.name, self.quantities = f"variance of the {p:g} quantile", [Quantile(probability("p", p))]
        elif criterion == "integrated_quantile":
            self.form = _integrated_form(values, weight)
        elif self.quantities:
            self.name, self.form = _quantity_form(values, criterion)

    def __call__(self, information: Array) -> Array:
        """The criterion, from the information in `theta`, shape (upper triangle, draws, ...); inf if singular."""
        by_draw = (slice(None), *[None] * (information.ndim - 2))
        with np.errstate(all="ignore"):
            if self.size == 2 and not self.user_function:  # the usual case, in closed form
                a, b, c = information
                determinant = a * c - b * b
                top = (
                    np.prod(self.slope, axis=1)[by_draw] ** 2
                    if self.form is None
                    else (
                        self.form[:, 0, 0][by_draw] * c
                        - 2 * self.form[:, 0, 1][by_draw] * b
                        + self.form[:, 1, 1][by_draw] * a
                    )
                )
                result = np.where(determinant > 1e-13 * a * c, top / determinant, np.inf)
            else:
                result = self._from_matrices(information, by_draw)
        return np.asarray(result[0] if len(result) == 1 else result.mean(axis=0))

    def _from_matrices(self, information: Array, by_draw: tuple[Any, ...]) -> Array:
        matrix = from_triangle(information, self.size)
        regular = np.linalg.det(matrix) > 1e-13 * np.einsum("...ii->...i", matrix).prod(axis=-1)
        cov = np.linalg.inv(np.where(regular[..., None, None], matrix, np.eye(self.size)))
        if self.form is not None:
            return np.where(regular, (self.form[by_draw] * cov).sum(axis=(-2, -1)), np.inf)
        natural = (cov * (self.slope[:, :, None] * self.slope[:, None, :])[by_draw]).reshape(-1, self.size, self.size)
        scores = _for_each(self.user_function or np.linalg.det, natural).reshape(regular.shape)
        return np.where(regular & ~np.isnan(scores), scores, np.inf)

    def efficiency(self, best: float, other: float) -> float:
        """The fraction of another plan's units with which the best plan would be equally precise."""
        if self.user_function and not (best > 0 and other > 0):
            return np.nan
        return float((best / other) ** (1 / self.size if self.form is None and not self.user_function else 1))


def _for_each(function: Callable[[Array], Any], matrices: Array) -> Array:
    """Apply a function of one matrix to a stack of matrices, in one call if that gives the same values."""
    singly = [float(function(matrix)) for matrix in matrices[[0, -1]]]
    try:
        together = np.asarray(function(matrices), float)
        if (
            len(matrices) > 8
            and together.shape == (len(matrices),)
            and np.allclose(together[[0, -1]], singly, rtol=1e-9, atol=0)
        ):
            return together
    except (ValueError, TypeError, IndexError):
        pass  # it was written for one matrix at a time
    return np.array([float(function(matrix)) for matrix in matrices])


def _quantile_form(values: Values, h: Array, log_weights: Array) -> Array:
    """weight * g g', with g the quantile's gradient, summed over groups; shape (draws, levels, k, k)."""
    lifetime, total = values.layout.lifetime, np.zeros(())
    for group in range(values.layout.n_groups):
        with np.errstate(all="ignore"):
            y = lifetime.log_time_at(h, u := values.of_group(group))
            log_sf, slope = value_and_slopes(lifetime, "right", y, u)
            # Implicitly, dt / dtheta = (dS / dtheta) / f.
            slope = values.in_theta(
                slope * np.exp(log_sf - lifetime.value("exact", y, u) + log_weights / 2)[..., None], group
            )
            if lifetime.time_support.is_bounded:  # a quantile that rounds to the upper bound has no gradient
                slope = np.where(np.isfinite(slope), slope, 0)
            if np.any(is_zero := y == -np.inf):  # a negative quantile is reported as 0, so its gradient is 0
                if is_zero.all():
                    raise InputError(
                        f"At these planning values, the quantile of the {lifetime.name} life is negative. Raise p=."
                    )
                slope = np.where(is_zero[..., None], 0, slope)
            total = total + slope[..., :, None] * slope[..., None, :]
    return total


def _quantity_form(values: Values, quantity: Quantity) -> tuple[str, Array]:
    """The criterion's name, and the sum of g g' over the gradients g of the estimands, shape (draws, k, k)."""
    estimands, total = quantity.estimands(values.layout), np.zeros(())
    for estimand in estimands:
        linked, slope = gradient(values.layout, estimand, values.theta)
        if estimand.questions and np.any(linked == -np.inf):
            raise InputError(f"{estimand.name} is negative at these planning values. Plan for a higher quantile.")
        slope = slope * estimand.slope(estimand.from_link(linked))[:, None]
        total = total + slope[:, :, None] * slope[:, None, :]
    return f"variance of {' + '.join(estimand.name for estimand in estimands)}", total


def _integrated_form(values: Values, weight: Callable[[float], float] | None) -> Array:
    h = log_hazard_grid(0.1)
    log_weights = h - np.exp(h) + np.log(0.1)
    if weight is not None:
        h, log_weights = _weighted_levels(weight)
    terms = _quantile_form(values, h, log_weights)
    total, tail = terms.sum(axis=1), terms[:, h > np.log(600 if weight is None else 33)].sum(axis=1)
    if not np.all(np.einsum("dii->d", tail) < 1e-6 * np.einsum("dii->d", total)):
        raise InputError(
            "The integrated variance of the quantiles is infinite, because the lifetime has a heavy upper tail. Give "
            "weight= a function of p that is 0 near p = 1, such as lambda p: p < 0.99."
        )
    return np.asarray(total)


def _weighted_levels(weight: Callable[[float], float]) -> tuple[Array, Array]:
    """Gauss nodes and log weights for the normalised weight function, on panels halved until they resolve its jumps."""
    nodes, gauss = gauss_legendre(8)

    def rule(low: float, high: float) -> tuple[Array, Array]:
        h = (low + high) / 2 + (high - low) / 2 * nodes
        heights = np.array([float(weight(p)) for p in np.minimum(-np.expm1(-np.exp(h)), 1 - 1e-16)])
        if not np.all((heights >= 0) & (heights < np.inf)):
            raise InputError("weight(p) must be finite and not negative for p between 0 and 1.")
        return h, heights * gauss * (high - low) / 2 * np.exp(h - np.exp(h))

    edges = np.unique([*np.arange(-40, 3.6, 0.25), *np.log(-np.log1p(-np.arange(1, 500) / 500))])
    pending = list(pairwise(edges))
    parts: list[tuple[Array, Array]] = []
    while pending:
        low, high = pending.pop()
        # The error is estimated on a slightly wider panel, since a jump can lie outside the outermost nodes.
        margin, middle = 0.03 * (high - low), (low + high) / 2
        whole = rule(low - margin, high + margin)[1].sum()
        halves = rule(low - margin, middle)[1].sum() + rule(middle, high + margin)[1].sum()
        if abs(whole - halves) > 1e-9 * halves and high - low > 1e-9 and len(parts) < 20_000:
            pending += [(low, middle), (middle, high)]
        else:
            parts.append(rule(low, high))
    h, weights = map(np.concatenate, zip(*parts, strict=True))
    if not weights.any():
        raise InputError("weight(p) is 0 for every p between 0 and 1. For one quantile, use criterion='quantile'.")
    return h[weights > 0], np.log(weights[weights > 0] / weights.sum())
