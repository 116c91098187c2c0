"""NUTS through nutpie, on the log-density lowered to numba.

The sampler moves in z, with x = origin + factor @ z. The origin is the EM estimate and the factor comes from the
posterior's curvature, so z is close to a standard normal in any time unit.

This route uses private names of nutpie, numba and PyTensor. If a release changes them, `pm.sample` takes over.
"""

from __future__ import annotations

import numpy as np

from ..._util.arguments import Array
from ...errors import BayesCensError, warn
from ...likelihood.problem import Problem
from ..diagnostics.sample_checks import nuts_checks
from ..geometry.chain_start import chain_start
from ..geometry.reparametrisation import Reparametrisation
from ..log_posterior import LogPosterior
from ..sample import Sample
from . import pm_sample
from .engine import Engine
from .nuts_settings import checked_size, require_numba, target_accepts

_TUNE = 400
_UNCORRELATED = 1e-6


def run(
    problem: Problem,
    posterior: LogPosterior,
    seed: int,
    progress: bool | None,
    *,
    draws: int = 2000,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float | None = None,
) -> Sample:
    size = checked_size(posterior, draws, _TUNE if tune is None else tune, chains, cores)
    accepts = target_accepts(posterior, target_accept)
    require_numba()
    space = Reparametrisation.of(posterior)
    start = chain_start(problem, space, "em")
    origin = space.over_coordinates(start.estimate).centre
    factor = _root(space.over_coordinates(space.maxima[0]).cov, posterior)
    try:
        from ..backends.compiled import sampler

        compiled = sampler.compile_density(space, origin, factor, progress)
        for accept in accepts:
            z, stats = sampler.draw(compiled, progress, seed=seed % 2**63, target_accept=accept, **size)
            if not stats["diverging"].any():
                break
    except (BayesCensError, MemoryError, Warning):
        raise
    except Exception as error:  # a changed private name can raise any kind
        warn(_fallback_notice(error), UserWarning)
        # PyMC's own NUTS needs nothing from nutpie. With several cores it starts processes, which a script written
        # for nutpie's threads may not allow for.
        size |= {"tune": pm_sample.TUNE if tune is None else tune, "cores": cores or 1}
        return pm_sample.run(
            problem, posterior, seed, progress, nuts_sampler="pymc", target_accept=target_accept, **size
        )
    points = space.label_switching.ordered(space.points(origin + z @ factor.T))
    checks = nuts_checks(points, posterior.names, stats, accept)
    info = start.info() | {"tune": size["tune"], "target_accept": accept}
    return Sample(points, True, stats=stats, info=info, checks=tuple(checks))


def _fallback_notice(error: Exception) -> str:
    reason = str(error).strip().partition("\n")[0]
    return (
        "The default NUTS cannot run with the installed nutpie, numba and PyTensor, so this fit uses pm.sample, which "
        f"is slower. The cause is {type(error).__name__}: {reason}. Give nuts_sampler='pymc' to silence this warning."
    )


def _root(cov: Array, posterior: LogPosterior) -> Array:
    """A square root of `cov`: Cholesky's, with the shared parameters first, which keeps it sparse for many groups."""
    of_one_group = np.zeros(posterior.size, bool)
    of_one_group[[i for i, (_, group) in enumerate(posterior.layout.owners) if group is not None]] = True
    order = np.argsort(of_one_group, kind="stable")
    root, lower = np.zeros_like(cov), np.linalg.cholesky(cov[np.ix_(order, order)])
    root[np.ix_(order, order)] = np.where(np.abs(lower) < _UNCORRELATED * np.diag(lower)[:, None], 0, lower)
    return root


ENGINE = Engine("nuts", run, {"nuts": {}}, in_studies={"cores": 1})
