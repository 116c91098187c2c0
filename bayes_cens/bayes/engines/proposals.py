"""A mixture of multivariate t distributions that can be refitted to weighted draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from ..._util.arguments import Array
from ..density import Laplace
from ..sample import effective_size, normalised

_DEFENCE = 0.04  # the share of draws from a wide, heavier-tailed component, which bounds the weights


@dataclass(frozen=True)
class Component:
    share: float
    centre: Array
    factor: Array  # Cholesky factor of the scale matrix
    df: float

    def log_density(self, theta: Array) -> Array:
        """Including its share."""
        d, z = len(self.centre), (theta - self.centre) @ np.linalg.inv(self.factor).T
        constant = (
            gammaln((self.df + d) / 2)
            - gammaln(self.df / 2)
            - d / 2 * np.log(self.df * np.pi)
            - np.log(np.diag(self.factor)).sum()
        )
        return np.asarray(
            np.log(self.share) + constant - (self.df + d) / 2 * np.log1p(np.einsum("ij,ij->i", z, z) / self.df)
        )


@dataclass(frozen=True)
class Mixture:
    components: list[Component]  # the defensive one comes last

    @classmethod
    def around(cls, peaks: Sequence[Laplace], shares: Array | None = None) -> Mixture:
        shares = np.full(len(peaks), 1 / len(peaks)) if shares is None else shares / shares.sum()
        centres, d = np.array([peak.centre for peak in peaks]), len(peaks[0].centre)
        centre = shares @ centres
        overall = sum(
            share * (peak.cov + np.outer(peak.centre - centre, peak.centre - centre))
            for share, peak in zip(shares, peaks, strict=True)
        )
        # A t's scale mixing costs efficiency in proportion to the dimension, so its df grows with that.
        own = [
            Component(share * (1 - _DEFENCE), peak.centre, _factor(peak.cov), 6 + d)
            for share, peak in zip(shares, peaks, strict=True)
        ]
        return cls([*own, Component(_DEFENCE, centre, (1 + 2 / np.sqrt(d)) * _factor(np.asarray(overall)), 3)])

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        which = np.searchsorted(np.cumsum([c.share for c in self.components[:-1]]), rng.random(size))
        theta = rng.standard_normal((size, len(self.components[0].centre)))
        for k, c in enumerate(self.components):
            own = np.flatnonzero(which == k)
            theta[own] = c.centre + theta[own] @ c.factor.T * np.sqrt(c.df / rng.chisquare(c.df, (len(own), 1)))
        return theta

    def log_density(self, theta: Array) -> Array:
        parts = np.array([c.log_density(theta) for c in self.components])
        top = parts.max(axis=0)
        return np.asarray(top + np.log(np.exp(parts - top).sum(axis=0)))

    def refitted(self, theta: Array, log_weights: Array, size: int) -> Mixture:
        """A mixture of about `size` components, fitted to the draws by a few weighted EM steps."""
        d, power = theta.shape[1], 1.0
        while effective_size(power * log_weights) < min(10 * d + 30, len(theta) / 4) and power > 1e-6:
            power /= 2  # weights that sit on a handful of draws would collapse the fit
        weights, mixture = normalised(power * log_weights), self
        while len(mixture.components) - 1 < size:
            mixture = mixture._split()
        for _ in range(1 if size == 1 else 4):
            own = mixture.components[:-1]
            parts = np.array([c.log_density(theta) for c in own])
            belonging = np.exp(parts - parts.max(axis=0))
            belonging *= weights / belonging.sum(axis=0)
            kept = [(c, w) for c, w in zip(own, belonging, strict=True) if w.sum() > 1e-3]
            mixture = Mixture.around(
                [_moments(c, theta, w / w.sum()) for c, w in kept],
                np.array([w.sum() + 0.01 for _, w in kept]),
            )
        return mixture

    def _split(self) -> Mixture:
        """Halve the component that covers the most ground, along its longest axis."""
        own = self.components[:-1]
        widest = int(np.argmax([np.log(c.share) + np.log(np.diag(c.factor)).mean() for c in own]))
        peaks, shares = [Laplace(c.centre, c.factor @ c.factor.T) for c in own], [c.share for c in own]
        (centre, cov), share = peaks.pop(widest), shares.pop(widest)
        values, vectors = np.linalg.eigh(cov)
        offset = 0.7 * np.sqrt(values[-1]) * vectors[:, -1] * np.sign(vectors[np.abs(vectors[:, -1]).argmax(), -1])
        halves = [Laplace(centre + sign * offset, cov - np.outer(offset, offset)) for sign in (1, -1)]
        return Mixture.around(peaks + halves, np.array([*shares, share / 2, share / 2]))


def _moments(old: Component, theta: Array, weights: Array) -> Laplace:
    """Weighted moments. The covariance leans on the old one while the draws are too few to fix it."""
    centre, ess = weights @ theta, 1 / (weights @ weights)
    trust = ess / (ess + 2 + theta.shape[1] ** 2 / 2)
    cov = ((theta - centre).T * weights) @ (theta - centre)
    return Laplace(centre, trust * cov + (1 - trust) * old.factor @ old.factor.T)


def _factor(cov: Array) -> Array:
    return np.linalg.cholesky(cov + np.diag(1e-12 * np.diag(cov)))
