"""Importance sampling with an adapted, heavy-tailed proposal."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ... import limits
from ..._util.arguments import Array, choice, whole
from ..._util.progress import progress_bar
from ...draws.weights import PARETO_LIMIT, effective_size, normalised, pareto_k, resample
from ...errors import EngineError, InputError
from ...likelihood.problem import Problem
from ..diagnostics.sample_checks import LEAST_ESS, weight_checks
from ..geometry.reparametrisation import Reparametrisation
from ..geometry.stack import Stack
from ..log_posterior import LogPosterior
from ..sample import Sample
from . import factored
from .engine import Engine, checked_draws
from .t_mixture import TMixture

_MOST_NUMBERS = 20_000_000  # draws x parameters in memory
_USUAL_ESS = 4000
_JOINING_MARGIN = 1.25  # resampling independent parts to join them costs a little of their effective size
_PILOT_ROUNDS = 9
_GOOD_EFFICIENCY, _EASING = 0.72, 0.04  # the ESS / draws that ends the pilot rounds, and its fall in each round
_MOST_COMPONENTS = 9
_DRAWS_TO_GROW = 15  # effective pilot draws for each dimension, before the mixture may gain components
_ATTEMPTS = 4  # at drawing the final sample
_MOST_TO_REFIT = 50_000
# For tests that are sampled together.
_DRAWS_TOGETHER = 24_000  # so that they stay in cache
_PILOT_TOGETHER = 150  # draws for each dimension
# Values of ESS / draws: the least to recentre a proposal, the least to be worth more draws, and the one to plan for.
_LEAST_GUIDING, _LEAST_EFFICIENCY, _HOPED_EFFICIENCY = 0.1, 0.3, 0.7


class Weighted(NamedTuple):
    points: Array
    log_weights: Array  # log(posterior / proposal), with all constants
    k: float
    ess: float

    @classmethod
    def of(cls, points: Array, log_weights: Array) -> Weighted:
        return cls(points, log_weights, float(pareto_k(log_weights)), effective_size(log_weights))


def run(
    problem: Problem,
    posterior: LogPosterior,
    seed: int,
    progress: bool | None,
    *,
    proposal: str = "adaptive",
    ess: int | None = None,
    draws: int | None = None,
) -> Sample:
    rng, (wanted, most) = np.random.default_rng(seed), _sizes(posterior.size, ess, draws)
    if choice("proposal", proposal, ("adaptive", "factored")) == "factored":
        if ess is not None:
            raise InputError("The factored proposal does not adapt, so it takes draws=, not ess=.")
        return _by_published_proposal(posterior, rng, most if draws else 10_000)
    parts, results, constant = posterior.independent_parts(), [], 0.0
    ess_per_part = wanted * _JOINING_MARGIN if wanted and len(parts) > 1 else wanted
    with progress_bar("Importance sampling", len(parts), progress) as update:
        for done, (part, positions) in enumerate(parts):
            report = lambda share, done=done: update(done + share)  # noqa: E731
            if len(positions):
                results.append((_adaptive(Reparametrisation.of(part), rng, ess_per_part, most, report), positions))
            else:  # a group whose parameters are all fixed
                constant += float(part(np.zeros((1, 0)))[0])
    remedy = "Raise draws=, or use method='nuts'." if draws else "Use method='nuts' for this model."
    return _gather(results, proposal, wanted or LEAST_ESS, remedy, rng, constant)


def _sizes(n_positions: int, ess: int | None, draws: int | None) -> tuple[int | None, int]:
    """The effective size wanted, and the most draws. With only draws= given, that many are made."""
    draws = None if draws is None else checked_draws(draws, n_positions)
    wanted = whole("ess", ess, 50, limits.DRAWS // 2) if ess is not None else _USUAL_ESS if draws is None else None
    return wanted, draws or min(max(100 * (wanted or 0), 100_000), limits.DRAWS, _MOST_NUMBERS // n_positions)


def run_together(
    stack: Stack,
    rng: np.random.Generator,
    *,
    proposal: str = "adaptive",
    ess: int | None = None,
    draws: int | None = None,
) -> Iterator[tuple[Array, Sample]]:
    """Sample a stack, with one t proposal for each test. Tests whose weights fail a check are left to `run`."""
    choice("proposal", proposal, ("adaptive", "factored"))
    wanted, most = _sizes(stack.spaces[0].posterior.size, ess, draws)
    for chunk in stack.pieces(_DRAWS_TOGETHER // (wanted or most)):
        x, log_weights = _weigh_together(chunk, rng, wanted, most)
        passes = (effective_size(log_weights) >= (wanted or LEAST_ESS)) & (pareto_k(log_weights) < PARETO_LIMIT)
        if passes.any():
            yield chunk.tests[passes], Sample(_points(chunk.space, x)[passes, None], False, log_weights[passes])


def _weigh_together(stack: Stack, rng: np.random.Generator, wanted: int | None, most: int) -> tuple[Array, Array]:
    def weigh(mixture: TMixture, size: int) -> tuple[Array, Array]:
        x = mixture.draw(rng, size)
        return x, stack.space.log_density(x) - mixture.log_density(x)

    mixture = TMixture.around([stack.at_maxima()])
    x, log_weights = weigh(mixture, _PILOT_TOGETHER * stack.space.posterior.size)
    # Weights that are concentrated on a few draws would collapse the proposal, so they are replaced by equal ones.
    is_guide = effective_size(log_weights)[:, None] > _LEAST_GUIDING * x.shape[1]
    mixture = mixture.recentred(x, np.where(is_guide, log_weights, 0.0))
    x, log_weights = weigh(mixture, most if wanted is None else min(int(wanted / _HOPED_EFFICIENCY), most))
    while wanted and (size := x.shape[1]) < most:
        ess = effective_size(log_weights)
        least = ess[ess > _LEAST_EFFICIENCY * size].min(initial=wanted)
        if least >= wanted:
            break
        more_x, more_weights = weigh(mixture, min(int(size * (1.05 * wanted / least - 1)), most - size))
        x, log_weights = np.concatenate([x.mT, more_x.mT], axis=-1).mT, np.hstack([log_weights, more_weights])
    return x, log_weights


def _points(space: Reparametrisation, x: Array) -> Array:
    """The points at `x`. A draw that overflows has no weight, and is made finite to keep later sums free of NaN."""
    points = space.points(x)
    return points if np.isfinite(points).all() else np.nan_to_num(points, posinf=1e100, neginf=-1e100)


def _by_published_proposal(posterior: LogPosterior, rng: np.random.Generator, draws: int) -> Sample:
    points, log_proposal = factored.draw(posterior, rng, draws)
    log_weights = posterior(points) - log_proposal
    weighted = Weighted.of(points, log_weights)
    remedy = "The factored proposal is a poor match for this posterior: use the default proposal, or method='nuts'."
    return _gather([(weighted, np.arange(posterior.size))], "factored", LEAST_ESS, remedy, rng)


def _weigh(space: Reparametrisation, mixture: TMixture, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
    x = mixture.draw(rng, size)
    return x, space.log_density_in_order(x) - mixture.log_density(x)


def _adapt(space: Reparametrisation, rng: np.random.Generator) -> tuple[TMixture, float]:
    """The best proposal and its efficiency (ESS / draws). Each pilot round refits it, and may add components."""
    best = mixture = TMixture.around(list(map(space.over_coordinates, space.maxima)))
    d, best_efficiency = space.posterior.size, 0.0
    most = _MOST_NUMBERS // (4 * d)
    pilot = min(max(1000, 40 * d), most)
    for attempt in range(_PILOT_ROUNDS):
        x, log_weights = _weigh(space, mixture, rng, pilot)
        if not (efficiency := effective_size(log_weights) / pilot):
            continue
        if efficiency > best_efficiency:
            best, best_efficiency = mixture, efficiency
        if efficiency > _GOOD_EFFICIENCY - _EASING * attempt:
            break
        may_grow = attempt and efficiency * pilot > _DRAWS_TO_GROW * d
        components = len(mixture.components) - 1 + (2 if may_grow else 0)
        mixture = mixture.refitted(x, log_weights, min(components, _MOST_COMPONENTS))
        pilot = min(int(pilot * 1.4), most)
    return best, best_efficiency


def _adaptive(
    space: Reparametrisation, rng: np.random.Generator, wanted: float | None, most: int, report: Callable[[float], None]
) -> Weighted:
    mixture, efficiency = _adapt(space, rng)
    for attempt in range(1, _ATTEMPTS + 1):
        # The kept draws are fresh, so that the adaptation cannot bias them.
        size = most if wanted is None else min(int(1.06 * wanted / max(efficiency, 0.02)) + 100, most)
        x, log_weights = _weigh(space, mixture, rng, size)
        while wanted and (ess := effective_size(log_weights)) < wanted and len(x) < most:
            report(ess / wanted)
            shortfall = min(1.05 * wanted / max(ess, 1) - 1, 2)
            more_x, more_weights = _weigh(space, mixture, rng, min(int(len(x) * shortfall) + 100, most - len(x)))
            x, log_weights = np.concatenate([x, more_x]), np.concatenate([log_weights, more_weights])
        if not np.isfinite(log_weights.max()):
            raise EngineError(
                "Importance sampling found no draw that the priors and the data both allow. Check the priors, "
                "or use method='nuts'."
            )
        found = Weighted.of(x, log_weights)
        if attempt == _ATTEMPTS or (found.k < PARETO_LIMIT and found.ess >= (wanted or 0)):
            break
        # A heavy tail means that the proposal misses some region, and this larger sample shows where.
        mixture = mixture.refitted(x[:_MOST_TO_REFIT], log_weights[:_MOST_TO_REFIT], len(mixture.components) + 1)
        efficiency = max(efficiency, found.ess / len(x))
    return found._replace(points=_points(space, x))


def _gather(
    results: list[tuple[Weighted, Array]],
    proposal: str,
    wanted: float,
    remedy: str,
    rng: np.random.Generator,
    constant: float = 0.0,
) -> Sample:
    """Join the independent parts' samples. Each is resampled first, since a product of weights would degenerate."""
    worst = max((part for part, _ in results), key=lambda part: part.k)
    log_evidence, variance = constant, 0.0
    for part, _ in results:
        top, n = part.log_weights.max(), len(part.log_weights)
        if not np.isfinite(top):
            raise EngineError(f"Every importance weight is zero. {remedy}")
        log_evidence += top + np.log(np.exp(part.log_weights - top).mean())
        variance += max(1 / part.ess - 1 / n, 0)
    draws = max(len(part.points) for part, _ in results)
    size = sum(len(positions) for _, positions in results)
    points, sizes = np.empty((draws, size)), np.empty(size)
    for part, positions in results:
        if len(results) == 1:
            points[:, positions], sizes[:] = part.points, part.ess
        else:
            chosen = resample(normalised(part.log_weights), draws, rng.random())
            points[:, positions] = part.points[chosen]
            sizes[positions] = draws**2 / np.sum(np.bincount(chosen) ** 2.0)
    info = {"proposal": proposal, "blocks": len(results), "ess": float(sizes.min()), "pareto_k": worst.k}
    info |= {
        "log_marginal_likelihood": float(log_evidence),
        "log_marginal_likelihood_error": float(np.sqrt(variance)),
    }
    checks = tuple(weight_checks(float(sizes.min()), worst.k, draws, wanted, remedy))
    if len(results) == 1:
        return Sample(points[None], False, worst.log_weights, info=info, checks=checks)
    return Sample(
        points[None], False, ess=sizes, stats={"log_weight": worst.log_weights[None]}, info=info, checks=checks
    )


def _describe(sample: Sample, seed: int) -> str:
    info = sample.info
    run = f"Importance sampling ({info['proposal']} proposal): {len(sample.flat):,} draws, seed {seed}"
    if "log_marginal_likelihood" not in info:
        return run
    evidence = f"{info['log_marginal_likelihood']:.3f} (error {info['log_marginal_likelihood_error']:.2g})"
    return f"{run}, log marginal likelihood {evidence}"


_COMPARED: dict[str, dict[str, str]] = {"importance": {}, "importance (factored)": {"proposal": "factored"}}
ENGINE = Engine(
    "importance",
    run,
    _COMPARED,
    _describe,
    tests_per_task=40,
    run_together=run_together,
    only_alone={"proposal": "factored"},
)
