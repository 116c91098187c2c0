"""NUTS through nutpie, compiled once for each model structure.

The sampler moves in coordinates z, with x = start + factor @ z. The start is the EM estimate and the factor
comes from the posterior's curvature, so z is close to a standard normal in any time unit. Data, start, factor
and hyperparameters are all swapped into the compiled model.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import nutpie
import pyarrow
import pymc as pm
import pytensor.tensor as pt

from ... import limits
from ..._util.arguments import Array, probability, whole
from ..._util.display import progress_bar
from ...errors import EngineError
from ...lifetimes import Family
from ...model.joint_prior import JointPrior
from ...model.priors import Pooled
from ...model.priors.base import GraphPrior, SmoothPrior
from ...model.problem import Problem
from ..density import Density, chain_start
from ..density_ops import HEADER, Affine, LogDensity, pack
from ..diagnostics import nuts_checks
from ..sample import NUTS_STATS, Sample
from ..warp import Warp


@dataclass(frozen=True)
class _Part:
    """A prior with coordinates of its own. Parts are equal, and share a compilation, if only their numbers differ."""

    prior: GraphPrior = field(compare=False)
    structure: tuple[Any, ...]
    positive: bool
    positions: tuple[int, ...]  # in theta, and so in x
    extra: tuple[int, ...]  # its further coordinates in x
    hyper: tuple[int, int]  # its span of the hyperparameters


def _arrange(prior: JointPrior, start: Array, cov: Array) -> tuple[tuple[_Part, ...], Array, Array, list[float]]:
    """The parts, start, factor and hyperparameters. x is `theta`, except where a part has its own coordinates."""
    parts: list[_Part] = []
    x, spread, hyper = dict(enumerate(start)), dict[int, float](), list[float]()
    for term in prior.terms:
        if isinstance(term.prior, GraphPrior):
            (own, width), numbers = (
                term.prior.coordinates(start[term.positions], term.positive),
                term.prior.hyperparameters(),
            )
            extra = tuple(range(len(x), len(x) + len(own) - len(term.positions)))
            span = len(hyper), len(hyper) + len(numbers)
            parts.append(_Part(term.prior, term.prior.structure(), term.positive, tuple(term.positions), extra, span))
            x |= zip([*term.positions, *extra], own, strict=True)
            spread |= zip([*term.positions, *extra], width, strict=True)
            hyper += numbers
    factor, plain = np.diag([spread.get(i, 0.0) for i in x]), [i for i in x if i not in spread]
    factor[np.ix_(plain, plain)] = np.linalg.cholesky(cov[np.ix_(plain, plain)])
    return tuple(parts), np.array(list(x.values())), factor, hyper


@lru_cache(maxsize=64)
def _compiled(family: Family, size: int, parts: tuple[_Part, ...]) -> Any:
    coordinates = size + sum(len(part.extra) for part in parts)
    with pm.Model(model=None, check_bounds=False) as model:
        # One vector holds everything, since each further pm.Data adds seconds to nutpie's compilation.
        packed = pm.Data("packed", np.zeros(1))
        x = theta = Affine()(pm.Flat("z", shape=coordinates), packed)
        for k, part in enumerate(parts):
            hyper = packed[HEADER + part.hyper[0] : HEADER + part.hyper[1]]
            piece, log_prior = part.prior.graph(x[np.array(part.positions + part.extra)], hyper, part.positive)
            theta = pt.set_subtensor(theta[np.array(part.positions)], piece)
            pm.Potential(f"prior_{k}", log_prior)
        if parts:
            theta = pm.Deterministic("theta", pt.specify_shape(theta[:size], size))
        pm.Potential("density", LogDensity(family)(theta, packed)[0])
    compiled = nutpie.compile_pymc_model(model)
    return replace(
        compiled, initial_point_func=lambda seed: np.random.default_rng(seed).uniform(-0.5, 0.5, coordinates)
    )


def sample(
    problem: Problem,
    density: Density,
    seed: int,
    progress: bool | None,
    *,
    draws: int = 2000,
    tune: int = 400,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float | None = None,
) -> Sample:
    run = checked_run(density, draws, tune, chains, cores)
    _check_priors(density.prior)
    accepts = target_accepts(density.prior, target_accept)
    start = chain_start(problem, density, "em")
    warp = Warp.of(density)
    parts, origin, factor, hyper = _arrange(
        density.prior, warp.from_theta(start.theta), warp.carry(density.peaks[0]).cov
    )
    with progress_bar("Compiling", 1, progress, delay=2 if _compiled.cache_info().currsize else 0):
        compiled = _compiled(density.layout.family, density.layout.size, parts)
    compiled = compiled.with_data(packed=pack(density, warp, origin, factor, hyper))
    for accept in accepts:
        found, stats = _run(compiled, progress, seed=seed % 2**63, target_accept=accept, **run)
        if not stats["diverging"].any():
            break
    x = origin + found["z"] @ factor.T
    extras: dict[str, Array] = {}
    theta = warp.to_theta(found.get("theta", x))[0]
    for part in parts:
        if isinstance(part.prior, Pooled):
            name = density.layout.family.parameters[density.layout.owners[part.positions[0]][0]]
            centre, log_spread = (x[..., i] for i in part.extra)
            extras |= {
                f"{name}_centre": np.exp(centre) if part.positive else centre,
                f"{name}_spread": np.exp(log_spread),
            }
    checks = nuts_checks(theta, density.layout.names, extras, stats, accept)
    info = start.info() | {"tune": run["tune"], "target_accept": accept}
    return Sample(theta, True, extras=extras, stats=stats, info=info, checks=tuple(checks))


def checked_run(density: Density, draws: int, tune: int, chains: int, cores: int | None) -> dict[str, Any]:
    """The size of a run, as nutpie and `pm.sample` both take it."""
    draws, tune = whole("draws", draws, 4, limits.DRAWS), whole("tune", tune, 10, limits.DRAWS)
    chains, cores = whole("chains", chains, 1, 1000), None if cores is None else whole("cores", cores, 1)
    limits.check("draws", chains * (draws + tune), limits.DRAWS)
    limits.check("numbers to keep", chains * (draws + tune) * density.layout.size, limits.CELLS, "Ask for fewer draws.")
    return {"draws": draws, "tune": tune, "chains": chains, "cores": cores}


def target_accepts(prior: JointPrior, chosen: float | None) -> list[float]:
    """The user's choice; or else a first value, and those of smaller steps to try while there are divergences."""
    if chosen is not None:
        return [probability("target_accept", chosen)]
    return [0.95, 0.99, 0.999] if prior.pooled else [0.85, 0.98, 0.998]


def _check_priors(prior: JointPrior) -> None:
    """The compiled density holds two kinds of prior, and would leave any other out."""
    for term in prior.terms:
        if not isinstance(term.prior, SmoothPrior | GraphPrior):
            raise EngineError(
                f"The default NUTS cannot compile the prior {term.prior} of {term.name}. "
                "Use nuts_sampler='nutpie' or method='importance'."
            )


def _run(compiled: Any, progress: bool | None, **settings: Any) -> tuple[dict[str, Array], dict[str, Array]]:
    """The kept draws and the sampler's statistics, read straight from nutpie's Arrow tables."""
    with progress_bar("Sampling", settings["chains"] * (settings["draws"] + settings["tune"]), progress) as update:
        try:
            trace = nutpie.sample(
                compiled,
                progress_bar=False,
                progress_callback=lambda chains: update(sum(chain.finished_draws for chain in chains)),
                return_raw_trace=True,
                **settings,
            )
        except RuntimeError as error:
            raise EngineError(
                f"NUTS could not sample this posterior ({str(error).splitlines()[0]}). Try method='importance', "
                "or other priors."
            ) from None
    draws, stats = trace.get_arrow_trace()

    def column(batches: Any, name: str) -> Array:
        if any(batch.num_rows < settings["draws"] + settings["tune"] for batch in batches):
            raise KeyboardInterrupt  # nutpie swallows the interrupt and returns what it has
        columns = [pyarrow.array(batch.column(name))[settings["tune"] :] for batch in batches]
        if batches is stats:
            return np.array([values.to_numpy(zero_copy_only=False) for values in columns])
        return np.array(
            [getattr(values, "flatten", lambda v=values: v)().to_numpy().reshape(len(values), -1) for values in columns]
        )

    return {name: column(draws, name) for name in draws[0].column_names}, {
        new: column(stats, old) for old, new in NUTS_STATS.items()
    }
