"""Random-walk Metropolis-Hastings, set up as in Kaushik (2017)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._util.arguments import Array, choice
from ..._util.progress import progress_bar
from ...errors import EngineError
from ...likelihood.problem import Problem
from ..diagnostics.sample_checks import chain_checks
from ..geometry.chain_start import chain_start
from ..geometry.reparametrisation import Reparametrisation
from ..geometry.stack import Stack
from ..log_posterior import LogPosterior
from ..sample import Check, Sample
from .engine import Engine, checked_chains, describe_chains
from .walks import FoldedWalk, Walk

type Info = dict[str, Any]

_DRAWS, _TUNE, _CHAINS = 10_000, 2000, 3
_NUMBERS_TOGETHER = 20_000_000  # steps x parameters in memory
_MOST_FOLDED = 10  # the folded step's density sums over 2 ** this many reflections
_BEST_STEP = 2.38  # for a normal posterior, in units of sd / sqrt(dimension)
_PILOT_ROUNDS = 4
_LEAST_PILOT = 10  # steps in a round
_TRUSTED_MOVES = 10  # accepted pilot steps per dimension at which the pilot's covariance gets half the weight
_LEAST_ACCEPTANCE = 0.05


@dataclass(frozen=True)
class _Options:
    draws: int
    tune: int
    chains: int
    step: str

    @classmethod
    def of(cls, posterior: LogPosterior, draws: int, tune: int, chains: int, step: str) -> _Options:
        draws, tune, chains = checked_chains(draws, tune, chains, posterior.size, least_tune=0)
        if choice("step", step, ("log", "absolute")) == "absolute" and posterior.supports.positive.sum() > _MOST_FOLDED:
            raise EngineError(f"step='absolute' supports at most {_MOST_FOLDED} positive parameters. Use step='log'.")
        return cls(draws, tune, chains, step)

    def walk(self, space: Reparametrisation) -> Walk:
        return FoldedWalk(space) if self.step == "absolute" else Walk(space)


def run(
    problem: Problem,
    posterior: LogPosterior,
    seed: int,
    progress: bool | None,
    *,
    draws: int = _DRAWS,
    tune: int = _TUNE,
    chains: int = _CHAINS,
    step: str = "log",
) -> Sample:
    options, rng = _Options.of(posterior, draws, tune, chains, step), np.random.default_rng(seed)
    walk = options.walk(Reparametrisation.of(posterior))
    x, cov, info = _start(problem, walk, options, rng)
    with progress_bar("Sampling", options.draws, progress) as update:
        return _judged(walk, *_tuned_run(walk, x, cov, options, rng, update), info)


def run_together(
    stack: Stack,
    rng: np.random.Generator,
    *,
    draws: int = _DRAWS,
    tune: int = _TUNE,
    chains: int = _CHAINS,
    step: str = "log",
) -> Iterator[tuple[Array, Sample]]:
    """The chains of `run` for all the tests of a stack, advanced together."""
    options = _Options.of(posterior := stack.spaces[0].posterior, draws, tune, chains, step)
    for chunk in stack.pieces(_NUMBERS_TOGETHER // (options.chains * (options.draws + options.tune) * posterior.size)):
        walks = list(map(options.walk, chunk.spaces))
        problems = map(chunk.problem_of, chunk.tests.tolist())
        starts = (_start(problem, walk, options, rng) for problem, walk in zip(problems, walks, strict=True))
        x, cov, infos = zip(*starts, strict=True)
        visited, accepted = _tuned_run(options.walk(chunk.space), np.array(x), np.array(cov), options, rng, float)
        for k, walk in enumerate(walks):
            sample = _judged(walk, visited[k], accepted[k], infos[k])
            yield chunk.tests[[k]], replace(sample, theta=sample.theta[None])


def _start(problem: Problem, walk: Walk, options: _Options, rng: np.random.Generator) -> tuple[Array, Array, Info]:
    """The chains' first positions, shape (chains, size); a first covariance; and their entries in `Sample.info`."""
    start = chain_start(problem, walk.space, "newton")
    centre, cov = walk.approximation(start.estimate)
    x = _first_positions(walk, centre, cov, options.chains, rng)
    info = start._replace(note=f"{start.note}, and one standard error to either side").info()
    starts = walk.space.posterior.supports.natural(walk.points(x)).tolist()
    return x, cov, info | {"chain_starts": starts, "step": options.step, "tune": options.tune}


def _tuned_run(
    walk: Walk, x: Array, cov: Array, options: _Options, rng: np.random.Generator, report: Callable[[float], object]
) -> tuple[Array, Array]:
    spacing = _BEST_STEP**2 / x.shape[-1]
    for _ in range(_PILOT_ROUNDS if options.tune >= _PILOT_ROUNDS * _LEAST_PILOT else 0):  # they are also the burn-in
        pilot, accepted = walk.run(x, spacing * cov, options.tune // _PILOT_ROUNDS, rng, lambda _: report(0))
        x, cov = pilot[..., -1, :], _adapted(cov, pilot, accepted)
    return walk.run(x, spacing * cov, options.draws, rng, report)


def _judged(walk: Walk, visited: Array, accepted: Array, info: Info) -> Sample:
    points, rate = walk.space.label_switching.ordered(walk.points(visited)), float(accepted.mean())
    checks = chain_checks(points, walk.space.posterior.names, "Raise draws=, or use method='nuts'.")
    advice = f"Only {rate:.1%} of the proposals were accepted, so the chains barely move. Use method='nuts'."
    checks.append(Check("acceptance rate", rate, f"at least {_LEAST_ACCEPTANCE}", rate >= _LEAST_ACCEPTANCE, advice))
    info = info | {"acceptance_rate": rate}
    return Sample(points, True, stats={"accepted": accepted}, info=info, checks=tuple(checks))


def _first_positions(walk: Walk, centre: Array, cov: Array, chains: int, rng: np.random.Generator) -> Array:
    """The centre, and one sd to either side. A start of density 0 is replaced by one of the best prior draws."""
    x = walk.fold(centre + np.resize([0, -1, 1], chains)[:, None] * np.sqrt(np.diag(cov)))
    allowed = np.isfinite(walk.log_density(x))
    if allowed.all():
        return x
    prior, points = walk.space.posterior.prior, np.tile(walk.points(centre), (1000, 1))
    points[:, : prior.n_theta] = prior.sample(rng, len(points))
    pool = walk.position(points)
    return np.where(allowed[:, None], x, pool[np.argsort(-walk.log_density(pool))[:chains]])


def _adapted(cov: Array, pilot: Array, accepted: Array) -> Array:
    """The pilot run's covariance, blended with `cov`, which is first shrunk if few steps were accepted."""
    moves, points = accepted.sum(axis=(-2, -1), keepdims=True), pilot.reshape(*cov.shape[:-2], -1, cov.shape[-1])
    trust, centred = moves / (moves + _TRUSTED_MOVES * cov.shape[-1]), points - points.mean(axis=-2, keepdims=True)
    shrink = np.minimum(1, 5 * moves / points.shape[-2] + 0.01)
    return np.asarray(trust * (centred.mT @ centred) / (points.shape[-2] - 1) + (1 - trust) * cov * shrink)


def _describe(sample: Sample, seed: int) -> str:
    return describe_chains(sample, seed, f"Metropolis-Hastings ({sample.info['step']} steps)")


_COMPARED: dict[str, dict[str, str]] = {"metropolis": {}, "metropolis (absolute)": {"step": "absolute"}}
ENGINE = Engine("metropolis", run, _COMPARED, _describe, run_together=run_together)
