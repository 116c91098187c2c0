"""The coordinates x that samplers move in. They are the point itself, except where a `Transform` says otherwise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._util.arguments import Array
from ...model.label_switching import LabelSwitching
from ...numerics.curvature import covariance
from ...priors.factors import Transform
from ..log_posterior import LogPosterior
from .funnel import funnel_transforms
from .hierarchy import hierarchy_transforms
from .labels import label_switching_of
from .level import level_transforms
from .local_maxima import Laplace, find_maxima
from .thresholds import with_thresholds
from .walks import walk_transforms, walks_in


@dataclass(frozen=True, eq=False)
class Reparametrisation:
    """A posterior in the coordinates that its priors and its shape call for."""

    posterior: LogPosterior
    maxima: list[Laplace]  # in theta
    of_parameters: list[Transform]  # the transforms of everything but the random effects
    of_effects: Sequence[Transform] = ()  # these follow the others, and make each random effect about standard normal

    @classmethod
    def of(cls, posterior: LogPosterior) -> Reparametrisation:
        maxima = find_maxima(posterior)
        transforms = with_thresholds(posterior, posterior.prior.transforms(maxima[0].centre, maxima[0].sd), maxima[0])
        transforms += walk_transforms(posterior.prior, maxima[0])
        taken = {int(i) for transform in transforms for i in transform.forward.positions.flat}
        if posterior.layout.has_effects:
            widening, of_effects = hierarchy_transforms(posterior, maxima[0], taken)
            return cls(posterior, maxima, [*transforms, *widening], of_effects)
        straightening = [*funnel_transforms(posterior, maxima[0], taken), *level_transforms(posterior, taken)]
        return cls(posterior, maxima, [*transforms, *straightening])

    @cached_property
    def transforms(self) -> list[Transform]:
        return [*self.of_parameters, *self.of_effects]

    def points(self, x: Array) -> Array:
        points = x.copy() if self.transforms else x
        for transform in self.transforms:
            transform.apply(points)
        return points

    @cached_property
    def label_switching(self) -> LabelSwitching:
        return label_switching_of(self.posterior)

    def log_density_in_order(self, x: Array) -> Array:
        """The log-density, with the mass of every labelling of exchangeable parts moved to the ordered one."""
        if not self.label_switching.moves:
            return self.log_density(x)
        log_copies = np.log(self.label_switching.n_copies)
        return np.where(self.label_switching.in_order(self.points(x)), self.log_density(x) + log_copies, -np.inf)

    def coordinates(self, points: Array) -> Array:
        x = points.copy()
        for transform in reversed(self.transforms):
            transform.undo(x)
        return x

    def log_density(self, x: Array) -> Array:
        """The log-density in x, with the Jacobian. It is -inf where it cannot be computed."""
        points, value = x.copy() if self.transforms else x, np.zeros(x.shape[:-1])
        with np.errstate(invalid="ignore"):
            for transform in self.transforms:
                value += transform.log_slope.log_density(points)
                transform.apply(points)
            value += self.posterior(points)
        return np.where(value < np.inf, value, -np.inf)

    def over_points(self, in_theta: Laplace) -> Laplace:
        """A normal approximation in `theta`, moved into the priors' support and extended by their extras."""
        centre, extra_sds = self.posterior.prior.start(in_theta.centre, in_theta.sd)
        n_theta = len(in_theta.centre)
        cov = np.diag(np.concatenate([np.zeros(n_theta), extra_sds**2]))
        cov[:n_theta, :n_theta] = in_theta.cov
        return Laplace(centre, cov)

    def over_coordinates(self, in_theta: Laplace) -> Laplace:
        """`over_points`, carried to x by the delta method."""
        return self.to_coordinates(self.over_points(in_theta))

    def to_coordinates(self, over_points: Laplace) -> Laplace:
        """The delta method from points to x. In a stack, the centres have shape (tests, 1, size)."""
        if not self.transforms:
            return over_points
        point, cov = over_points
        x, identity, least_precision = self.coordinates(point), np.eye(point.shape[-1]), np.zeros(point.shape[-1])
        so_far, jacobian = x.copy(), identity + np.zeros(cov.shape)
        for transform in self.of_parameters:
            _, *slopes = transform.forward.outputs(so_far, order=1)
            sums = transform.forward.as_sums()
            reads = zip(sums.parameter, sums.position.T, sums.value.T, strict=True)
            jacobian[..., transform.changed, :] = sum(
                (slopes[argument] * weight)[..., None] * jacobian[..., positions, :]
                for argument, positions, weight in reads
            )
            least_precision[transform.changed] += transform.widest**-2
            transform.apply(so_far)
        for walk in walks_in(self.posterior.prior):  # its coordinates, and not its values, are independent of its sd
            jacobian[..., walk.positions, walk.owned[-1]] = 0
        precision = jacobian.mT @ covariance(-cov) @ jacobian + np.diag(least_precision)
        effects = slice(self.posterior.layout.sds.stop, self.posterior.layout.size)
        precision[..., effects, :], precision[..., effects] = identity[effects], identity[:, effects]
        return Laplace(x, covariance(-precision))
