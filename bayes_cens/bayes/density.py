"""The posterior density over `theta`, its mode, and where samplers start."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._util.arguments import Array
from ..classical.fit import estimate
from ..classical.newton import Penalised, Status, climb, covariance
from ..classical.starts import Sketch, starting_points
from ..data.records import Records
from ..errors import InputError, NoMaximumError
from ..model.joint_prior import JointPrior
from ..model.layout import Layout
from ..model.likelihood import Likelihood
from ..model.problem import Problem

_EM_ROWS = 20_000  # past this many censored rows, Newton's method finds the same start much sooner


class Laplace(NamedTuple):
    """A normal approximation."""

    centre: Array
    cov: Array


@dataclass(frozen=True, eq=False)
class Density:
    """Prior times likelihood, for a whole model or for one of its independent groups."""

    layout: Layout
    rows: Records
    prior: JointPrior

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood.of(self.layout, self.rows)

    def __call__(self, theta: Array) -> Array:
        """The log-density, unnormalised, at each row of `theta`."""
        return self.likelihood.at_draws(theta) + self.prior.log_density(theta)

    def blocks(self) -> list[tuple[Density, Array]]:
        """The parts that are independent in the posterior, each with its positions in `theta`."""
        layout = self.layout
        if not layout.separable or self.prior.links_groups:
            return [(self, np.arange(layout.size))]
        parts = ((k, *layout.only([k])) for k in range(layout.n_groups))
        return [
            (Density(part, self.rows.groups(np.arange(layout.n_groups) == k), self.prior.only(i)), i)
            for k, part, i in parts
        ]

    @cached_property
    def peaks(self) -> list[Laplace]:
        """The distinct modes that matter, the highest first."""
        layout, smooth = self.layout, self.prior.smoothed()
        sketch = Sketch.of(self.rows, layout.n_groups)
        starts = starting_points(layout, sketch)
        for attempt in range(2):
            start = np.concatenate(starts)
            likelihood = self.likelihood if len(start) == 1 else Likelihood.of(layout, self.rows.repeat(len(start)))
            climbs = climb(Penalised(likelihood, smooth.derivatives), start, layout.scale)
            if attempt or Status.MAXIMUM in climbs.status:
                break
            typical = np.median(smooth.sample(np.random.default_rng(0), 101), axis=0)
            starts += [*starting_points(layout, sketch, neutral=True), typical[None]]
        if not np.isfinite(climbs.value).any():
            raise InputError(
                "The posterior is zero everywhere that was tried. "
                "Do the priors and fixed values use the data's time unit?"
            )
        order = np.argsort(-climbs.value)
        found = [
            i for i in order if climbs.status[i] == Status.MAXIMUM and climbs.value[i] > climbs.value[order[0]] - 12
        ]
        peaks: list[Laplace] = []
        for i in found or order[:1]:
            cov = covariance(climbs.hessian[i]) if found else np.diag(layout.scale**2)
            if all(np.abs((climbs.theta[i] - peak.centre) / layout.scale).max() > 1e-2 for peak in peaks):
                peaks.append(Laplace(climbs.theta[i], _tamed(cov, layout.scale)))
        return peaks


def _tamed(cov: Array, scale: Array) -> Array:
    """Cap the spread along nearly level directions, where curvature at the mode says little."""
    values, vectors = np.linalg.eigh(np.nan_to_num(cov / np.outer(scale, scale)))
    if values[-1] <= 100 and values[0] > 1e-15 * values[-1]:
        return cov
    values = np.minimum(values, 100) if values[-1] > 0 else np.ones(len(scale))
    return np.asarray((vectors * np.maximum(values, 1e-14 * values[-1])) @ vectors.T * np.outer(scale, scale))


class Start(NamedTuple):
    theta: Array
    cov: Array  # of the estimate that `theta` is
    source: str  # "EM", "MLE" or "mode"
    note: str

    def info(self) -> dict[str, Any]:
        """As a `Sample` records it."""
        return {"start": self.theta.tolist(), "start_source": self.source, "start_note": self.note}


def chain_start(problem: Problem, density: Density, method: str) -> Start:
    """The maximum-likelihood estimate by `method`; or, where that will not do, the posterior mode."""
    mode = density.peaks[0]
    if np.count_nonzero(~problem.rows.exact) > _EM_ROWS:
        method = "newton"
    source = "EM" if method == "em" else "MLE"
    try:
        fit = estimate(problem, method)
    except NoMaximumError as error:
        return Start(*mode, "mode", f"the posterior mode, as no MLE exists ({error.reason})")
    if not fit.converged:
        return Start(*mode, "mode", "the posterior mode, as the search for an MLE did not converge")
    smooth = Density(density.layout, density.rows, density.prior.smoothed())
    at_fit, at_mode = smooth(np.array([fit.theta, mode.centre]))
    if not at_fit > at_mode - 200 - 2 * len(fit.theta):
        return Start(*mode, "mode", "the posterior mode, as the priors all but rule out the MLE")
    return Start(
        fit.theta,
        _tamed(fit._cov[0], problem.layout.scale),
        source,
        "the EM estimate" if method == "em" else "the MLE",
    )
