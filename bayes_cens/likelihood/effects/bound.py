"""The bound that a threshold puts on a batch's random effect, and a change of variable that removes it.

An effect that moves a threshold cannot carry it past the batch's first failure, so the integrand over the effect ends
abruptly, at a place that depends on `theta`. A quadrature rule converges slowly there, and derivatives taken under the
integral miss the movement of the end. So the standardised effect is written as

    z = v - softplus(v - m),    where m is its upper bound,

and the integral is taken over v, on the whole real line. Far below the bound, z is v.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, log_expit

from ..._util.arguments import Array
from ...data.records import Records
from ...model.layout import Layout
from ...model.threshold_bounds import GAP, delayed_by

_FAR = 200.0  # a bound of so many sds has no effect


def effects_on_a_threshold(layout: Layout) -> list[int]:
    """The random terms that move a threshold."""
    thresholds = list(layout.lifetime.thresholds)
    return [
        k
        for k, term in enumerate(layout.design.random if layout.design else ())
        if term.target.loading[thresholds].any()
    ]


def can_be_bounded(layout: Layout) -> bool:
    """Whether the bound is linear in `theta`, as `EffectBound` needs. Under a changing stress it is not."""
    return len(effects_on_a_threshold(layout)) == 1 and layout.time_scales is None


class Changed(NamedTuple):
    """z, and the log of normal(z) x dz/dv without its constant; each with derivatives in v and in m."""

    z: Array
    log_weight: Array
    z_by_v: tuple[Array, Array]  # first and second
    weight_by_v: tuple[Array, Array]
    z_by_m: tuple[Array, Array]
    weight_by_m: tuple[Array, Array]

    @classmethod
    def at(cls, v: Array, m: Array) -> Changed:
        inside, outside = expit(m - v), expit(v - m)
        z, bend = np.minimum(v, m) - np.log1p(np.exp(-np.abs(v - m))), -inside * outside
        return cls(
            z,
            log_expit(m - v) - z**2 / 2,
            (inside, bend),
            (-z * inside - outside, (1 - z) * bend - inside**2),
            (outside, bend),
            ((1 - z) * outside, (1 - z) * bend - outside**2),
        )


@dataclass(frozen=True)
class EffectBound:
    """One linear constraint for each failure and threshold: effect <= limit + slope @ theta."""

    term: int  # which of a batch's effects is bounded
    batch: Array  # (constraints,)
    limit: Array  # (constraints,)
    slope: Array  # (constraints, positions)

    @classmethod
    def of(cls, layout: Layout, batches: Records) -> EffectBound | None:
        """`batches` has each batch as a test of its own."""
        if not can_be_bounded(layout):
            return None
        assert layout.design is not None
        (term,), parts = effects_on_a_threshold(layout), []
        loading = layout.design.random[term].target.loading
        for j in (j for j in layout.lifetime.thresholds if loading[j]):
            failed = batches.take(delayed_by(layout.lifetime, j, batches))
            offset, matrix = layout.predictor.dense(failed.group, failed.x)
            with np.errstate(divide="ignore"):
                parts.append((failed.test, np.log(failed.upper) - GAP - offset[:, j], -matrix[:, j]))
        return cls(term, *map(np.concatenate, zip(*parts, strict=True)))

    def select(self, keep: Array) -> Self:
        kept = keep[self.batch]
        batch = (np.cumsum(keep) - 1)[self.batch[kept]]
        return replace(self, batch=batch, limit=self.limit[kept], slope=self.slope[kept])

    def in_sds(self, theta: Array, sd_position: int) -> tuple[Array, Array, Array]:
        """Each batch's m, with its gradient and Hessian in that batch's row of `theta`."""
        bounds = self.limit + np.vecdot(self.slope, theta[self.batch])
        order = np.lexsort((bounds, self.batch))
        batch, first = np.unique(self.batch[order], return_index=True)
        m, by_theta, sd = np.full(len(theta), _FAR), np.zeros(theta.shape), np.exp(theta[batch, sd_position])
        m[batch] = np.clip(bounds[order[first]] / sd, -_FAR, _FAR)
        by_theta[batch] = self.slope[order[first]] / sd[:, None]
        is_near, by_log_sd = np.abs(m) < _FAR, np.eye(theta.shape[1])[sd_position]
        gradient = np.where(is_near[:, None], by_theta - m[:, None] * by_log_sd, 0.0)
        crossed = -gradient[:, :, None] * by_log_sd
        hessian = crossed + crossed.mT - (m * is_near)[:, None, None] * np.outer(by_log_sd, by_log_sd)
        return m, gradient, hessian
