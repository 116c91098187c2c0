"""Importance sampling with an adapted, heavy-tailed proposal."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import limits
from ..._util.arguments import Array, choice, whole
from ..._util.display import progress_bar
from ...errors import EngineError, InputError
from ...model.problem import Problem
from ..density import Density
from ..diagnostics import LEAST_ESS, weight_checks
from ..sample import PARETO_LIMIT, Sample, effective_size, normalised, resample, smoothed
from ..warp import Warp
from . import factored
from .proposals import Mixture

_MOST_NUMBERS = 20_000_000  # draws x parameters in memory


type Target = Callable[[Array], Array]  # a log-density


class Weighted(NamedTuple):
    theta: Array
    log_weights: Array  # posterior over proposal, with all constants
    k: float


def sample(
    problem: Problem,
    density: Density,
    seed: int,
    progress: bool | None,
    *,
    proposal: str = "adaptive",
    ess: int | None = None,
    draws: int | None = None,
) -> Sample:
    rng, size = np.random.default_rng(seed), density.layout.size
    if draws is not None:
        draws = whole("draws", draws, 100, limits.DRAWS)
        limits.check("numbers to keep", draws * size, limits.CELLS, "Ask for fewer draws.")
    if choice("proposal", proposal, ("adaptive", "factored")) == "factored":
        if ess is not None:
            raise InputError("The factored proposal does not adapt, so it takes draws=, not ess=.")
        theta, log_proposal = factored.draw(density, rng, draws or 10_000)
        log_weights = density(theta) - log_proposal
        remedy = "The published proposal misses this posterior: use the default proposal, or method='nuts'."
        return _gather(
            [(Weighted(theta, log_weights, smoothed(log_weights)[1]), np.arange(size))],
            proposal,
            LEAST_ESS,
            remedy,
            rng,
        )
    # With only draws= given, that many are made. With ess= it is a ceiling.
    wanted = whole("ess", ess, 50, limits.DRAWS // 2) if ess is not None else 4000 if draws is None else None
    most = draws or min(max(100 * (wanted or 0), 100_000), limits.DRAWS, _MOST_NUMBERS // size)
    blocks, results = density.blocks(), []
    margin = 1.25 if len(blocks) > 1 else 1  # resampling the groups to join them costs a little
    with progress_bar("Importance sampling", len(blocks), progress) as update:
        for done, (block, positions) in enumerate(blocks):
            report = lambda share, done=done: update(done + share)  # noqa: E731
            if len(positions):
                results.append((_adaptive(block, rng, wanted and margin * wanted, most, report), positions))
    constant = sum(float(block(np.zeros((1, 0)))[0]) for block, positions in blocks if not len(positions))
    return _gather(results, proposal, wanted or LEAST_ESS, "Use method='nuts' for this model.", rng, constant)


def _weigh(density: Target, mixture: Mixture, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
    theta = mixture.draw(rng, size)
    return theta, density(theta) - mixture.log_density(theta)


def _adapt(density: Target, mixture: Mixture, rng: np.random.Generator, rounds: int) -> tuple[Mixture, float]:
    """The best proposal and its efficiency, from refits to pilot samples that add components while it is poor."""
    d = len(mixture.components[0].centre)
    pilot, best, best_rate = min(max(1000, 40 * d), _MOST_NUMBERS // (4 * d)), mixture, 0.0
    for attempt in range(rounds):
        theta, log_weights = _weigh(density, mixture, rng, pilot)
        if not (rate := effective_size(log_weights) / pilot):
            continue
        if rate > best_rate:
            best, best_rate = mixture, rate
        if rate > 0.72 - 0.04 * attempt:
            break
        components = len(mixture.components) - 1 + (2 if attempt and rate * pilot > 15 * d else 0)
        mixture = mixture.refitted(theta, log_weights, min(components, 9))
        pilot = min(int(pilot * 1.4), _MOST_NUMBERS // (4 * d))
    return best, best_rate


def _adaptive(
    posterior: Density,
    rng: np.random.Generator,
    wanted: float | None,
    most: int,
    report: Callable[[float], None],
) -> Weighted:
    warp = Warp.of(posterior)
    density = partial(warp.log_density, posterior)
    mixture, rate = _adapt(density, Mixture.around(list(map(warp.carry, posterior.peaks))), rng, 9)
    for attempt in range(4):
        # The kept draws are fresh, so that the adaptation cannot bias them.
        size = most if wanted is None else min(int(1.06 * wanted / max(rate, 0.02)) + 100, most)
        theta, log_weights = _weigh(density, mixture, rng, size)
        while wanted and (ess := effective_size(log_weights)) < wanted and len(theta) < most:
            report(ess / wanted)
            more = min(int(len(theta) * min(1.05 * wanted / max(ess, 1) - 1, 2)) + 100, most - len(theta))
            theta, log_weights = (
                np.concatenate(pair)
                for pair in zip((theta, log_weights), _weigh(density, mixture, rng, more), strict=True)
            )
        if not np.isfinite(log_weights.max()):
            raise EngineError(
                "Importance sampling found no draw that the priors and the data both allow. Check the priors, "
                "or use method='nuts'."
            )
        k = smoothed(log_weights)[1]
        if attempt == 3 or (k < PARETO_LIMIT and effective_size(log_weights) >= (wanted or 0)):
            break
        # A heavy tail means that the proposal misses some region, and this larger sample shows where.
        mixture = mixture.refitted(theta[:50_000], log_weights[:50_000], len(mixture.components) + 1)
        rate = max(rate, effective_size(log_weights) / len(theta))
    # A draw so far out that it overflows has no weight; a finite stand-in keeps later sums free of NaN.
    return Weighted(np.nan_to_num(warp.to_theta(theta)[0], posinf=1e100, neginf=-1e100), log_weights, k)


def _gather(
    results: list[tuple[Weighted, Array]],
    proposal: str,
    wanted: float,
    remedy: str,
    rng: np.random.Generator,
    constant: float = 0.0,
) -> Sample:
    """One sample from the blocks'. Several blocks are each resampled, since multiplying weights would collapse them."""
    worst = max((block for block, _ in results), key=lambda block: block.k)
    log_evidence, variance = constant, 0.0
    for block, _ in results:
        top, n = block.log_weights.max(), len(block.log_weights)
        if not np.isfinite(top):
            raise EngineError(f"Every importance weight is zero. {remedy}")
        log_evidence += top + np.log(np.exp(block.log_weights - top).mean())
        variance += max(1 / effective_size(block.log_weights) - 1 / n, 0)
    draws, size = (
        max(len(block.theta) for block, _ in results),
        sum(len(positions) for _, positions in results),
    )
    theta, sizes = np.empty((draws, size)), np.empty(size)
    for block, positions in results:
        if len(results) == 1:
            theta[:, positions], sizes[:] = block.theta, effective_size(block.log_weights)
        else:
            chosen = resample(normalised(block.log_weights), draws, rng.random())
            theta[:, positions], sizes[positions] = (
                block.theta[chosen],
                draws**2 / np.sum(np.bincount(chosen) ** 2.0),
            )
    info = {"proposal": proposal, "blocks": len(results), "ess": float(sizes.min()), "pareto_k": worst.k}
    info |= {
        "log_marginal_likelihood": float(log_evidence),
        "log_marginal_likelihood_error": float(np.sqrt(variance)),
    }
    checks = tuple(weight_checks(float(sizes.min()), worst.k, draws, wanted, remedy))
    if len(results) == 1:
        return Sample(theta[None], False, worst.log_weights, info=info, checks=checks)
    return Sample(
        theta[None], False, ess=sizes, stats={"log_weight": worst.log_weights[None]}, info=info, checks=checks
    )
