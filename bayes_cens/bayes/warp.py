"""Coordinates in which a posterior from few failures is easier to sample.

Such data fix w = shape x log(scale / t), at the last time t seen, far better than they fix either parameter. In
`theta` that is a bent funnel. Samplers therefore replace the log scale by asinh(w), which is straight where the
data rule and, through the asinh, stays narrow where only the prior does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.arguments import Array
from ..classical.starts import Sketch
from ..model.priors.base import GraphPrior
from .density import Density, Laplace

FLOOR = 0.05  # added to the shape, so that a tiny shape makes no funnel of its own


@dataclass(frozen=True)
class Warp:
    """theta[i] = origin + sinh(x[i]) / (FLOOR + exp(sign x x[partner])) at some `positions`; elsewhere theta is x."""

    positions: Array
    partners: Array
    signs: Array
    origins: Array

    @classmethod
    def of(cls, density: Density) -> Warp:
        layout, family, found = density.layout, density.layout.family, []
        own = {i for term in density.prior.terms if isinstance(term.prior, GraphPrior) for i in term.positions}
        if family.spike and len(family.parameters) == 2 and not layout.design:
            timed, (centre, cov) = int(np.flatnonzero(family.time_power)[0]), density.peaks[0]
            sketch = Sketch.of(density.rows, layout.n_groups)
            for k, (i, partner) in enumerate(layout.index[:, [timed, 1 - timed]]):
                last = sketch.latest_alive[0, k] or sketch.earliest_dead[0, k]
                if max(i, partner) == layout.size or {i, partner} & own or not 0 < last < np.inf:
                    continue
                if layout.n_groups > 1 and layout.owners[i][1] is None:  # a shared scale has no one last time
                    continue
                u, y = layout.parameters_at(centre, k), np.log(last)
                early = family.value("right", y, u) > -0.01 and sketch.failures[0, k] > 0
                # Where both parameters set the spread, as in the gamma, w matters only in the lower tail.
                if early or (len(family.spike) == 1 and cov[partner, partner] > 0.25**2):
                    found.append((i, partner, _steepening(density, timed), family.time_power[timed] * y))
        positions, partners, signs, origins = np.array(found).reshape(-1, 4).T
        return cls(positions.astype(int), partners.astype(int), signs, origins)

    def _steepness(self, values: Array) -> Array:
        return np.asarray(FLOOR + np.exp(self.signs * values[..., self.partners]))

    def to_theta(self, x: Array) -> tuple[Array, Array | float]:
        """`theta`, and the log of the Jacobian's determinant."""
        if not self.positions.size:
            return x, 0.0
        theta, own = x.copy(), x[..., self.positions]
        with np.errstate(all="ignore"):
            theta[..., self.positions] = self.origins + np.sinh(own) / self._steepness(x)
            return theta, np.log(np.cosh(own) / self._steepness(x)).sum(axis=-1)

    def log_density(self, density: Density, x: Array) -> Array:
        theta, log_jacobian = self.to_theta(x)
        with np.errstate(invalid="ignore"):
            value = density(theta) + log_jacobian
        return np.where(value < np.inf, value, -np.inf)

    def from_theta(self, theta: Array) -> Array:
        x = theta.copy()
        x[..., self.positions] = np.arcsinh((theta[..., self.positions] - self.origins) * self._steepness(theta))
        return x

    def carry(self, peak: Laplace) -> Laplace:
        """A normal approximation in `theta`, as one in x."""
        if not self.positions.size:
            return peak
        x, steepness, slope = self.from_theta(peak.centre), self._steepness(peak.centre), np.eye(len(peak.centre))
        slope[self.positions, self.positions] = steepness / np.cosh(x[self.positions])
        slope[self.positions, self.partners] = np.tanh(x[self.positions]) * self.signs * (1 - FLOOR / steepness)
        return Laplace(x, slope @ peak.cov @ slope.T)


def _steepening(density: Density, timed: int) -> float:
    """1 if raising the unit-free parameter makes the lower tail steeper, as a shape does; -1 if it is a spread."""
    u = [np.zeros(2) if j == timed else np.array([0.0, 1.0]) for j in range(2)]
    return float(np.sign(-np.diff(density.layout.family.value("left", np.float64(-5), u))[0]))
