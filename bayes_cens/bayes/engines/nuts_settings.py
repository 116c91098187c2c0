"""What both routes to NUTS check and choose before they sample."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from ..._util.arguments import probability, whole
from ...errors import EngineError
from ..log_posterior import LogPosterior
from .engine import checked_chains

# The first target_accept, and then higher ones (so smaller steps) to try while there are divergences.
_ACCEPTS, _ACCEPTS_IN_A_HIERARCHY = [0.85, 0.98, 0.998], [0.95, 0.99, 0.999]
# So many random effects fix their sd well, and small first steps would only lengthen the paths.
_MANY_EFFECTS, _ACCEPTS_WITH_MANY_EFFECTS = 250, [0.9, 0.99, 0.999]


def require_numba() -> None:
    """Importing numba fails if llvmlite is missing, or if the system forbids executable memory."""
    try:
        import_module("numba")
    except (ImportError, OSError) as error:
        raise EngineError(
            f"NUTS needs numba, which cannot run here ({error}). Use method='importance', which needs only NumPy."
        ) from error


def checked_size(posterior: LogPosterior, draws: int, tune: int, chains: int, cores: int | None) -> dict[str, Any]:
    """The size of a run, as nutpie and `pm.sample` both take it."""
    draws, tune, chains = checked_chains(draws, tune, chains, posterior.size, least_tune=10)
    cores = None if cores is None else whole("cores", cores, 1)
    return {"draws": draws, "tune": tune, "chains": chains, "cores": cores}


def target_accepts(posterior: LogPosterior, chosen: float | None) -> list[float]:
    if chosen is not None:
        return [probability("target_accept", chosen)]
    if posterior.layout.size - posterior.layout.sds.stop > _MANY_EFFECTS:
        return _ACCEPTS_WITH_MANY_EFFECTS
    return _ACCEPTS_IN_A_HIERARCHY if posterior.prior.is_hierarchical else _ACCEPTS
