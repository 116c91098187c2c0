"""Random-walk Metropolis-Hastings, set up as in Kaushik (2017)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import logsumexp

from ... import limits
from ..._util.arguments import Array, choice, whole
from ..._util.display import progress_bar
from ...errors import EngineError
from ...model.problem import Problem
from ..density import Density, Laplace, chain_start
from ..diagnostics import chain_checks
from ..sample import Check, Sample
from ..warp import Warp

_AHEAD = 8  # proposals scored together; those after the first accepted one are discarded unused
_MOST_FOLDED = 10  # the folded step's density sums over 2 ** this many reflections


@dataclass(frozen=True)
class Walk:
    """Normal steps on `theta`; or, if `folded`, on the natural values, followed by taking absolute values."""

    density: Density
    warp: Warp
    folded: bool

    def position(self, theta: Array) -> Array:
        return self.density.layout.natural(theta) if self.folded else self.warp.from_theta(theta)

    def theta(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.density.layout.positive, np.log(x), x) if self.folded else self.warp.to_theta(x)[0]

    def fold(self, x: Array) -> Array:
        return np.where(self.density.layout.positive, np.abs(x), x) if self.folded else x

    def log_density(self, x: Array) -> Array:
        if not self.folded:
            return self.warp.log_density(self.density, x)
        return np.asarray(self.density(theta := self.theta(x)) - theta @ self.density.layout.positive)

    def log_hastings(self, old: Array, new: Array, factor: Array) -> Array | float:
        """log q(old | new) - log q(new | old). Folding a correlated step makes the two differ."""
        if not self.folded:
            return 0.0
        signs = np.array(list(product(*[(1, -1) if positive else (1,) for positive in self.density.layout.positive])))
        whiten = np.linalg.inv(factor).T

        def log_q(to: Array, origin: Array) -> Array:
            return np.asarray(
                logsumexp(
                    -0.5 * (((to[..., None, :] * signs - origin[..., None, :]) @ whiten) ** 2).sum(axis=-1),
                    axis=-1,
                )
            )

        return log_q(old, new) - log_q(new, old)

    def run(
        self, x: Array, cov: Array, steps: int, rng: np.random.Generator, report: Callable[[float], None]
    ) -> tuple[Array, Array]:
        """The chains from the rows of `x`, and whether each step was accepted."""
        (chains, d), x = x.shape, x.copy()
        factor, current, every = np.linalg.cholesky(cov), self.log_density(x), np.arange(chains)
        visited, accepted = (
            np.empty((chains, steps + 2 * _AHEAD, d)),
            np.zeros((chains, steps + 2 * _AHEAD), bool),
        )
        done = np.zeros(chains, int)
        while done.min() < steps:
            proposed = self.fold(x[:, None] + rng.standard_normal((chains, _AHEAD, d)) @ factor.T)
            values = self.log_density(proposed.reshape(-1, d)).reshape(chains, _AHEAD)
            with np.errstate(invalid="ignore"):
                takes = values - current[:, None] + self.log_hastings(
                    x[:, None], proposed, factor
                ) > -rng.standard_exponential(values.shape)
            moved, first = takes.any(axis=1), takes.argmax(axis=1)
            visited[every[:, None], done[:, None] + np.arange(_AHEAD)] = x[:, None]
            x[moved], current[moved] = proposed[moved, first[moved]], values[moved, first[moved]]
            done += np.where(moved, first + 1, _AHEAD)
            visited[every, done - 1], accepted[every, done - 1] = x, moved
            done = np.minimum(done, steps)
            report(done.min())
        return visited[:, :steps], accepted[:, :steps]


def sample(
    problem: Problem,
    density: Density,
    seed: int,
    progress: bool | None,
    *,
    draws: int = 10_000,
    tune: int = 2000,
    chains: int = 3,
    step: str = "log",
) -> Sample:
    layout, rng = density.layout, np.random.default_rng(seed)
    draws, tune, chains = (
        whole("draws", draws, 4, limits.DRAWS),
        whole("tune", tune, 0, limits.DRAWS),
        whole("chains", chains, 1, 1000),
    )
    limits.check("draws", chains * (draws + tune), limits.DRAWS)
    limits.check("numbers to keep", chains * (draws + tune) * layout.size, limits.CELLS, "Ask for fewer draws.")
    walk = Walk(density, Warp.of(density), choice("step", step, ("log", "absolute")) == "absolute")
    if walk.folded and layout.positive.sum() > _MOST_FOLDED:
        raise EngineError(f"step='absolute' serves at most {_MOST_FOLDED} positive parameters. Use step='log'.")
    start = chain_start(problem, density, "newton")
    slope, spacing = layout.slope(start.theta), 2.38**2 / layout.size  # the best scaling for a normal target
    cov = start.cov * np.outer(slope, slope) if walk.folded else walk.warp.carry(Laplace(start.theta, start.cov)).cov
    x = walk.fold(walk.position(start.theta) + np.resize([0, -1, 1], chains)[:, None] * np.sqrt(np.diag(cov)))
    if not np.isfinite(walk.log_density(x)).all():  # a bounded prior rules some start out
        pool = walk.position(density.prior.sample(rng, 1000))
        x = np.where(np.isfinite(walk.log_density(x))[:, None], x, pool[np.argsort(-walk.log_density(pool))[:chains]])
    info = start._replace(note=f"{start.note}, and one standard error to either side").info()
    info |= {"chain_starts": layout.natural(walk.theta(x)).tolist(), "step": step, "tune": tune}
    with progress_bar("Sampling", draws, progress) as update:
        for _ in range(4 if tune >= 40 else 0):  # the pilot run, which is also the burn-in
            pilot, accepted = walk.run(x, spacing * cov, tune // 4, rng, lambda _: update(0))
            x, trust = pilot[:, -1], accepted.sum() / (accepted.sum() + 10 * layout.size)
            cov = trust * np.atleast_2d(np.cov(pilot.reshape(-1, layout.size).T)) + (1 - trust) * cov * min(
                1, 5 * accepted.mean() + 0.01
            )
        visited, accepted = walk.run(x, spacing * cov, draws, rng, update)
    theta, rate = walk.theta(visited), float(accepted.mean())
    checks = chain_checks(theta, layout.names, "Raise draws=, or use method='nuts'.")
    advice = f"Only {rate:.1%} of the steps were accepted, so the chains barely move. Use method='nuts'."
    checks.append(Check("acceptance rate", rate, "at least 0.05", rate >= 0.05, advice))
    return Sample(
        theta, True, stats={"accepted": accepted}, info=info | {"acceptance_rate": rate}, checks=tuple(checks)
    )
