"""NUTS through nutpie, compiled once for each model structure.

The sampler moves in coordinates z, with x = start + factor @ z. The start is the EM estimate and the factor
comes from the posterior's curvature, so z is close to a standard normal in any time unit. Data, start, factor
and hyperparameters are all swapped into the compiled model.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pyarrow
import pymc as pm
import pytensor.tensor as pt

from .. import limits
from .._arguments import Array, probability, whole
from .._display import progress_bar
from ..errors import EngineError
from ..families import Family
from ..model.joint_prior import JointPrior
from ..model.priors import Pooled, Prior
from ..model.priors.scalar import ScalarPrior
from ..model.problem import Problem
from .density import Density, chain_start
from .diagnostics import chain_checks
from .likelihood_op import LogLikelihood, row_table
from .sample import Check, Sample

_STATS = {
    "diverging": "diverging",
    "depth": "tree_depth",
    "mean_tree_accept": "acceptance_rate",
    "logp": "lp",
}
_STATS |= {name: name for name in ("energy", "step_size", "n_steps")}


class _Part(NamedTuple):
    """Priors that are evaluated together. Parts are equal, and share a compilation, if only their numbers differ."""

    prior: Prior
    positive: bool
    positions: tuple[int, ...]
    x: tuple[int, int]  # its span of the coordinates
    hyper: tuple[int, int]  # and of the hyperparameters

    def __eq__(self, other: Any) -> bool:
        return bool(self.prior.structure() == other.prior.structure() and self[1:] == other[1:])

    def __hash__(self) -> int:
        return hash(self[1:])


def _arrange(prior: JointPrior, start: Array, cov: Array) -> tuple[tuple[_Part, ...], dict[str, Array]]:
    """The parts, and the values of the compiled model's `start`, `factor` and `hyper`."""
    alike: dict[Any, list[Any]] = {}
    for i, term in enumerate(prior.terms):
        alike.setdefault(
            (type(term.prior), term.positive) if isinstance(term.prior, ScalarPrior) else i, []
        ).append(term)
    parts: list[_Part] = []
    x, spread, source, hyper = [], [], [], []
    for terms in alike.values():
        first, positions = terms[0], [i for term in terms for i in term.positions]
        own = first.prior.coordinates(start[positions], first.positive)
        numbers = np.array([term.prior.hyperparameters(term.positive) for term in terms]).T.ravel().tolist()
        size = len(positions if own is None else own[0])
        parts.append(
            _Part(
                first.prior,
                first.positive,
                tuple(positions),
                (len(x), len(x) + size),
                (len(hyper), len(hyper) + len(numbers)),
            )
        )
        x += list(start[positions] if own is None else own[0])
        spread += list(np.ones(size) if own is None else own[1])
        source += positions if own is None else [-1] * size
        hyper += numbers
    factor, plain = np.diag(spread), np.flatnonzero(np.array(source) >= 0)
    factor[np.ix_(plain, plain)] = np.linalg.cholesky(
        cov[np.ix_(np.array(source)[plain], np.array(source)[plain])]
    )
    return tuple(parts), {"start": np.array(x), "factor": factor, "hyper": np.array(hyper)}


@lru_cache(maxsize=64)
def _compiled(family: Family, parts: tuple[_Part, ...]) -> Any:
    size, order = parts[-1].x[1], np.argsort([i for part in parts for i in part.positions])
    with pm.Model(model=None, check_bounds=False) as model:
        start, factor = pm.Data("start", np.zeros(size)), pm.Data("factor", np.eye(size))
        hyper, rows = (
            pm.Data("hyper", np.ones(parts[-1].hyper[1])),
            pm.Data("rows", np.zeros((0, 4 + 2 * len(family.parameters)))),
        )
        x = pt.specify_shape(start + (factor * pm.Flat("z", shape=size)).sum(axis=1), size)
        pieces, log_priors = [], []
        for part in parts:
            numbers = hyper[slice(*part.hyper)]
            if isinstance(part.prior, ScalarPrior):
                numbers = numbers[: len(part.positions)], numbers[len(part.positions) :]
            piece, log_prior = part.prior.graph(x[slice(*part.x)], numbers, part.positive)
            pieces.append(piece)
            log_priors.append(log_prior)
        theta = pm.Deterministic("theta", pt.concatenate(pieces)[order])
        pm.Potential("density", LogLikelihood(family)(theta, rows)[-2] + sum(log_priors))
    compiled = nutpie.compile_pymc_model(model)
    return replace(
        compiled, initial_point_func=lambda seed: np.random.default_rng(seed).uniform(-0.5, 0.5, size)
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
    draws, tune = whole("draws", draws, 4, limits.DRAWS), whole("tune", tune, 1, limits.DRAWS)
    chains, cores = whole("chains", chains, 1, 1000), cores and whole("cores", cores, 1)
    limits.check("draws", chains * (draws + tune), limits.DRAWS)
    limits.check(
        "numbers to keep", chains * (draws + tune) * density.layout.size, limits.CELLS, "Ask for fewer draws."
    )
    # Unless the user chose one, smaller steps are tried while there are divergences.
    accepts = [0.95, 0.99, 0.999] if density.prior.pooled else [0.85, 0.98, 0.998]
    accepts = accepts if target_accept is None else [probability("target_accept", target_accept)]
    start = chain_start(problem, density, "em")
    parts, values = _arrange(density.prior, start.theta, density.peaks[0].cov)
    with progress_bar("Compiling", 1, progress, delay=0 if not _compiled.cache_info().currsize else 2):
        compiled = _compiled(density.layout.family, parts).with_data(
            rows=row_table(density.likelihood), **values
        )
    for accept in accepts:
        found, stats = _run(
            compiled,
            progress,
            draws=draws,
            tune=tune,
            chains=chains,
            cores=cores,
            seed=seed % 2**63,
            target_accept=accept,
        )
        if not stats["diverging"].any():
            break
    x, extras = values["start"] + found["z"] @ values["factor"].T, {}
    for part in parts:
        if isinstance(part.prior, Pooled):
            name, centre = (
                density.layout.family.parameters[density.layout.owners[part.positions[0]][0]],
                x[..., part.x[0]],
            )
            extras |= {
                f"{name}_centre": np.exp(centre) if part.positive else centre,
                f"{name}_spread": np.exp(x[..., part.x[0] + 1]),
            }
    everything = np.dstack([found["theta"], *extras.values()])
    checks = chain_checks(
        everything,
        [*density.layout.names, *extras],
        "Raise draws= and tune=, or use more informative priors.",
    )
    divergences = int(stats["diverging"].sum())
    advice = (
        f"There were {divergences:,} divergences, so NUTS may have missed part of the posterior. Use more informative priors"
        + (", or raise target_accept=." if accept < 0.99 else ", or compare with method='importance'.")
    )
    checks.append(Check("divergences", divergences, "none", not divergences, advice))
    info = {
        "start": start.theta.tolist(),
        "start_source": start.source,
        "start_note": start.note,
        "tune": tune,
        "target_accept": accept,
    }
    return Sample(found["theta"], True, extras=extras, stats=stats, info=info, checks=tuple(checks))


def _run(compiled: Any, progress: bool | None, **settings: Any) -> tuple[dict[str, Array], dict[str, Array]]:
    """The kept draws and the sampler's statistics, read straight from nutpie's Arrow tables."""
    with progress_bar(
        "Sampling", settings["chains"] * (settings["draws"] + settings["tune"]), progress
    ) as update:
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
                f"NUTS could not sample this posterior ({str(error).splitlines()[0]}). Try method='importance', or other priors."
            ) from None
    draws, stats = trace.get_arrow_trace()

    def column(batches: Any, name: str) -> Array:
        if any(batch.num_rows < settings["draws"] + settings["tune"] for batch in batches):
            raise KeyboardInterrupt  # nutpie swallows the interrupt and returns what it has
        columns = [pyarrow.array(batch.column(name))[settings["tune"] :] for batch in batches]
        if batches is stats:
            return np.array([values.to_numpy(zero_copy_only=False) for values in columns])
        return np.array(
            [
                getattr(values, "flatten", lambda v=values: v)().to_numpy().reshape(len(values), -1)
                for values in columns
            ]
        )

    return {name: column(draws, name) for name in ("z", "theta")}, {
        new: column(stats, old) for old, new in _STATS.items()
    }
