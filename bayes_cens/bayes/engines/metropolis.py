"""Random-walk Metropolis-Hastings, set up as in Kaushik (2017)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import logsumexp

from ... import limits
from ..._util.arguments import Array, choice, whole
from ..._util.display import progress_bar
from ...errors import EngineError
from ...model.log_posterior import LogPosterior
from ...model.problem import Problem
from ..diagnostics import chain_checks
from ..geometry.chain_start import chain_start
from ..geometry.modes import Laplace
from ..geometry.reparametrisation import Reparametrisation
from ..sample import Check, Sample
from .engine import Engine, describe_chains

_AHEAD = 8  # proposals scored together; those after the first accepted one are discarded unused
_MOST_FOLDED = 10  # the folded step's density sums over 2 ** this many reflections
_BEST_STEP = 2.38  # for a normal posterior, in sds over the root of the dimension
_PILOT_ROUNDS = 4
_LEAST_PILOT = 10  # steps in a round
_TRUSTED_MOVES = 10  # for each dimension, that earn a pilot run's covariance half the weight
_LEAST_ACCEPTANCE = 0.05


@dataclass(frozen=True)
class Walk:
    """Normal steps in a reparametrisation's coordinates."""

    space: Reparametrisation

    def position(self, points: Array) -> Array:
        return self.space.coordinates(points)

    def points(self, x: Array) -> Array:
        return self.space.points(x)

    def approximation(self, in_theta: Laplace) -> Laplace:
        return self.space.over_coordinates(in_theta)

    def log_density(self, x: Array) -> Array:
        return self.space.log_density(x)

    def fold(self, x: Array) -> Array:
        return x

    def log_hastings(self, old: Array, new: Array, factor: Array) -> Array | float:
        """log q(old | new) - log q(new | old)."""
        return 0.0

    def run(
        self, x: Array, cov: Array, steps: int, rng: np.random.Generator, report: Callable[[float], None]
    ) -> tuple[Array, Array]:
        """The chains from the rows of `x`, and whether each step was accepted."""
        (chains, d), x = x.shape, x.copy()
        factor, current, every = np.linalg.cholesky(cov), self.log_density(x), np.arange(chains)
        visited = np.empty((chains, steps + 2 * _AHEAD, d))
        accepted = np.zeros((chains, steps + 2 * _AHEAD), bool)
        done = np.zeros(chains, int)
        while done.min() < steps:
            proposed = self.fold(x[:, None] + rng.standard_normal((chains, _AHEAD, d)) @ factor.T)
            values = self.log_density(proposed.reshape(-1, d)).reshape(chains, _AHEAD)
            with np.errstate(invalid="ignore"):
                log_ratio = values - current[:, None] + self.log_hastings(x[:, None], proposed, factor)
            takes = log_ratio > -rng.standard_exponential(values.shape)
            moved, first = takes.any(axis=1), takes.argmax(axis=1)
            visited[every[:, None], done[:, None] + np.arange(_AHEAD)] = x[:, None]
            x[moved], current[moved] = proposed[moved, first[moved]], values[moved, first[moved]]
            done += np.where(moved, first + 1, _AHEAD)
            visited[every, done - 1], accepted[every, done - 1] = x, moved
            done = np.minimum(done, steps)
            report(done.min())
        return visited[:, :steps], accepted[:, :steps]


class FoldedWalk(Walk):
    """The paper's: normal steps on the natural values, and then the absolute values of the positive ones."""

    @cached_property
    def _positive(self) -> Array:
        return self.space.posterior.supports.positive

    def position(self, points: Array) -> Array:
        return self.space.posterior.supports.natural(points)

    def points(self, x: Array) -> Array:
        return self.space.posterior.supports.unconstrained(x)

    def approximation(self, in_theta: Laplace) -> Laplace:
        point, cov = self.space.over_points(in_theta)
        slope = self.space.posterior.supports.slope(point)
        return Laplace(self.position(point), cov * np.outer(slope, slope))

    def log_density(self, x: Array) -> Array:
        posterior, points = self.space.posterior, self.points(x)
        with np.errstate(invalid="ignore"):
            value = posterior(points) - posterior.supports.log_slope(points).sum(axis=-1)
        return np.where(np.isnan(value), -np.inf, value)  # a step has left a bounded parameter's support

    def fold(self, x: Array) -> Array:
        return np.where(self._positive, np.abs(x), x)

    def log_hastings(self, old: Array, new: Array, factor: Array) -> Array | float:
        """Folding a correlated step makes its two directions differ."""
        signs = np.array(list(product(*[(1, -1) if positive else (1,) for positive in self._positive])))
        whiten = np.linalg.inv(factor).T

        def log_q(to: Array, origin: Array) -> Array:
            steps = (to[..., None, :] * signs - origin[..., None, :]) @ whiten
            return np.asarray(logsumexp(-0.5 * (steps**2).sum(axis=-1), axis=-1))

        return log_q(old, new) - log_q(new, old)


def run(
    problem: Problem,
    posterior: LogPosterior,
    seed: int,
    progress: bool | None,
    *,
    draws: int = 10_000,
    tune: int = 2000,
    chains: int = 3,
    step: str = "log",
) -> Sample:
    draws, tune = whole("draws", draws, 4, limits.DRAWS), whole("tune", tune, 0, limits.DRAWS)
    chains, size, rng = whole("chains", chains, 1, 1000), posterior.size, np.random.default_rng(seed)
    limits.check("draws", chains * (draws + tune), limits.DRAWS)
    limits.check("numbers to keep", chains * (draws + tune) * size, limits.CELLS, "Ask for fewer draws.")
    is_folded = choice("step", step, ("log", "absolute")) == "absolute"
    if is_folded and posterior.supports.positive.sum() > _MOST_FOLDED:
        raise EngineError(f"step='absolute' serves at most {_MOST_FOLDED} positive parameters. Use step='log'.")
    walk = (FoldedWalk if is_folded else Walk)(Reparametrisation.of(posterior))
    start = chain_start(problem, walk.space, "newton")
    centre, cov = walk.approximation(start.estimate)
    x = _first_positions(walk, centre, cov, chains, rng)
    info = start._replace(note=f"{start.note}, and one standard error to either side").info()
    info |= {"chain_starts": posterior.supports.natural(walk.points(x)).tolist(), "step": step, "tune": tune}
    spacing = _BEST_STEP**2 / size
    with progress_bar("Sampling", draws, progress) as update:
        for _ in range(_PILOT_ROUNDS if tune >= _PILOT_ROUNDS * _LEAST_PILOT else 0):  # they are also the burn-in
            pilot, accepted = walk.run(x, spacing * cov, tune // _PILOT_ROUNDS, rng, lambda _: update(0))
            x, cov = pilot[:, -1], _adapted(cov, pilot, accepted)
        visited, accepted = walk.run(x, spacing * cov, draws, rng, update)
    points, rate = walk.space.labelling.ordered(walk.points(visited)), float(accepted.mean())
    checks = chain_checks(points, posterior.names, "Raise draws=, or use method='nuts'.")
    advice = f"Only {rate:.1%} of the steps were accepted, so the chains barely move. Use method='nuts'."
    checks.append(Check("acceptance rate", rate, f"at least {_LEAST_ACCEPTANCE}", rate >= _LEAST_ACCEPTANCE, advice))
    info["acceptance_rate"] = rate
    return Sample(points, True, stats={"accepted": accepted}, info=info, checks=tuple(checks))


def _first_positions(walk: Walk, centre: Array, cov: Array, chains: int, rng: np.random.Generator) -> Array:
    """The centre, and one sd to either side. Where that is ruled out, the best of some draws from the prior."""
    x = walk.fold(centre + np.resize([0, -1, 1], chains)[:, None] * np.sqrt(np.diag(cov)))
    allowed = np.isfinite(walk.log_density(x))
    if allowed.all():
        return x
    prior, points = walk.space.posterior.prior, np.tile(walk.points(centre), (1000, 1))
    points[:, : prior.n_theta] = prior.sample(rng, len(points))
    pool = walk.position(points)
    return np.where(allowed[:, None], x, pool[np.argsort(-walk.log_density(pool))[:chains]])


def _adapted(cov: Array, pilot: Array, accepted: Array) -> Array:
    """The pilot run's covariance, blended with the old one. That is first shrunk if few steps were accepted."""
    trust = accepted.sum() / (accepted.sum() + _TRUSTED_MOVES * len(cov))
    shrink = min(1, 5 * accepted.mean() + 0.01)
    return np.asarray(trust * np.atleast_2d(np.cov(pilot.reshape(-1, len(cov)).T)) + (1 - trust) * cov * shrink)


def _describe(sample: Sample, seed: int) -> str:
    return describe_chains(sample, seed, f"Metropolis-Hastings ({sample.info['step']} steps)")


ENGINE = Engine("metropolis", run, {"metropolis": {}, "metropolis (absolute)": {"step": "absolute"}}, _describe)
