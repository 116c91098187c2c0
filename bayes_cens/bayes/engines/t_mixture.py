"""A mixture of multivariate t distributions that can be refitted to weighted draws.

Centres, factors and draws may have an axis in front for the tests of a stack, except in `refitted`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._util.arguments import Array
from ...draws.weights import effective_size, normalised
from ..geometry.local_maxima import Laplace

_DEFENCE = 0.04  # the share of draws from a wide, heavier-tailed component, which bounds the weights


@dataclass(frozen=True)
class Component:
    share: float
    centre: Array
    factor: Array  # Cholesky factor of the scale matrix
    df: float

    def log_density(self, x: Array) -> Array:
        """log(share x density) at each row of `x`."""
        d, z = x.shape[-1], self._inverse @ (x.mT - self.centre[..., None])
        squares = np.einsum("...ij,...ij->...j", z, z)
        return np.asarray(self._at_centre - (self.df + d) / 2 * np.log1p(squares / self.df))

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.factor)

    @cached_property
    def _at_centre(self) -> Array:
        d, df = self.centre.shape[-1], self.df
        standard = math.lgamma((df + d) / 2) - math.lgamma(df / 2) - d / 2 * math.log(df * math.pi)
        log_width = np.log(self.factor.diagonal(0, -2, -1)).sum(axis=-1, keepdims=True)
        return np.asarray(math.log(self.share) + standard - log_width)


@dataclass(frozen=True)
class TMixture:
    components: list[Component]  # the defensive one comes last

    @classmethod
    def around(cls, normals: Sequence[Laplace], shares: Array | None = None) -> TMixture:
        shares = np.full(len(normals), 1 / len(normals)) if shares is None else shares / shares.sum()
        centres, covs = map(np.array, zip(*normals, strict=True))
        centre, d = (centres.T @ shares).T, centres.shape[-1]
        overall = ((covs + (centres - centre)[..., None] * (centres - centre)[..., None, :]).T @ shares).T
        # A t's scale mixing costs efficiency in proportion to the dimension, so its df grows with that.
        components = [
            Component(share * (1 - _DEFENCE), normal.centre, _factor(normal.cov), 6 + d)
            for share, normal in zip(shares, normals, strict=True)
        ]
        return cls([*components, Component(_DEFENCE, centre, (1 + 2 / np.sqrt(d)) * _factor(overall), 3)])

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        which = np.searchsorted(np.cumsum([c.share for c in self.components[:-1]]), rng.random(size))
        *tests, d = self.components[0].centre.shape
        x = np.empty((*tests, d, size))  # NumPy is quickest with the long axis last
        for k, c in enumerate(self.components):
            chosen = np.flatnonzero(which == k)
            z = rng.standard_normal((*tests, d, len(chosen)))
            z *= np.sqrt(c.df / rng.chisquare(c.df, (*tests, 1, len(chosen))))
            x[..., chosen] = c.centre[..., None] + c.factor @ z
        return x.mT

    def log_density(self, x: Array) -> Array:
        parts = np.array([c.log_density(x) for c in self.components])
        top = parts.max(axis=0)
        return np.asarray(top + np.log(np.exp(parts - top).sum(axis=0)))

    def recentred(self, x: Array, log_weights: Array) -> TMixture:
        """A mixture of one component, with the draws' weighted moments."""
        return TMixture.around([_moments(self.components[0], x, normalised(log_weights))])

    def refitted(self, x: Array, log_weights: Array, size: int) -> TMixture:
        """A mixture of about `size` components, fitted to the draws by a few weighted EM steps."""
        d, power = x.shape[1], 1.0
        while effective_size(power * log_weights) < min(10 * d + 30, len(x) / 4) and power > 1e-6:
            power /= 2  # weights that sit on a handful of draws would collapse the fit
        weights, mixture = normalised(power * log_weights), self
        while len(mixture.components) - 1 < size:
            mixture = mixture._split()
        for _ in range(1 if size == 1 else 4):
            adaptive = mixture.components[:-1]
            parts = np.array([c.log_density(x) for c in adaptive])
            belonging = np.exp(parts - parts.max(axis=0))
            belonging *= weights / belonging.sum(axis=0)
            kept = [(c, w) for c, w in zip(adaptive, belonging, strict=True) if w.sum() > 1e-3]
            mixture = TMixture.around(
                [_moments(c, x, w / w.sum()) for c, w in kept],
                np.array([w.sum() + 0.01 for _, w in kept]),
            )
        return mixture

    def _split(self) -> TMixture:
        """Split the component of largest share x width in two, along its longest axis."""
        adaptive = self.components[:-1]
        widest = int(np.argmax([np.log(c.share) + np.log(np.diag(c.factor)).mean() for c in adaptive]))
        normals, shares = [Laplace(c.centre, c.factor @ c.factor.T) for c in adaptive], [c.share for c in adaptive]
        (centre, cov), share = normals.pop(widest), shares.pop(widest)
        values, vectors = np.linalg.eigh(cov)
        offset = 0.7 * np.sqrt(values[-1]) * vectors[:, -1] * np.sign(vectors[np.abs(vectors[:, -1]).argmax(), -1])
        halves = [Laplace(centre + sign * offset, cov - np.outer(offset, offset)) for sign in (1, -1)]
        return TMixture.around(normals + halves, np.array([*shares, share / 2, share / 2]))


def _moments(old: Component, x: Array, weights: Array) -> Laplace:
    """The weighted mean and covariance. The covariance is shrunk toward `old`'s while the effective draws are few."""
    centre, ess = x.mT @ weights[..., None], 1 / np.vecdot(weights, weights)[..., None, None]
    trust = ess / (ess + 2 + x.shape[-1] ** 2 / 2)
    cov = ((x.mT - centre) * weights[..., None, :]) @ (x.mT - centre).mT
    return Laplace(centre[..., 0], trust * cov + (1 - trust) * old.factor @ old.factor.mT)


def _factor(cov: Array) -> Array:
    return np.linalg.cholesky(cov * (1 + 1e-12 * np.eye(cov.shape[-1])))
