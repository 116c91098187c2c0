"""Compiles a tape and samples it by nutpie: through a PyMC model if it has opaque factors or graphs for numba."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import nutpie
import pyarrow

from ...._util.arguments import Array
from ...._util.progress import DELAY, progress_bar
from ....errors import EngineError
from ....formulas.nodes import Node
from ....priors.factors import OpaqueFactor
from ...geometry.reparametrisation import Reparametrisation
from ...log_posterior import LogPosterior
from ...sample import NUTS_STATS
from . import direct
from .tape import Places, record

_JITTER = 0.5  # of each chain's start, in z


def swappable(space: Reparametrisation, origin: Array, factor: Array) -> tuple[tuple[Any, ...], Array]:
    """The arguments of `model_of`, and its data vector: the tape, followed by the opaque factors' numbers."""
    graphs, recorded = record(space, origin, factor)
    opaque = (*space.posterior.prior.opaque_factors, *_selection_factors(space.posterior))
    return (graphs, len(origin), opaque), np.concatenate([recorded, *(term.numbers for term in opaque)])


def _selection_factors(posterior: LogPosterior) -> list[OpaqueFactor]:
    """The factor 1 / P(the batches survive to entry), if any. It is not on the tape, so its data are compiled in."""
    if (selection := posterior.selection) is None:
        return []
    from ..pymc.native import log_chance_on_record

    rows, layout = selection.survivors, selection.layout
    table = np.column_stack([rows.group, rows.count, rows.lower, np.asarray(rows.x)])
    key = (layout.model.replace(priors=None), layout.groups, layout.time_scales and id(layout.time_scales))
    return [
        OpaqueFactor(
            tuple(range(layout.size)),
            (*key, table.tobytes()),
            [],
            lambda theta: -selection.log_chance(theta),
            lambda theta, _: -log_chance_on_record(selection, theta),
        )
    ]


def model_of(graphs: tuple[Node, ...], size: int, opaque: tuple[OpaqueFactor, ...]) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    from . import ops

    with pm.Model(model=None, check_bounds=False) as model:
        # One vector holds everything, since each further pm.Data adds seconds to nutpie's compilation.
        numbers, z = pm.Data("numbers", np.zeros(1)), pm.Flat("z", shape=size)
        pm.Potential("tape", ops.total(graphs, Places(size), z, numbers))
        point = ops.point(graphs, Places(size), z, numbers)
        from_the_end = iter(range(-sum(len(factor.numbers) for factor in opaque), 0))
        for k, factor in enumerate(opaque):
            values = pt.specify_shape(point[np.array(factor.positions)], len(factor.positions))
            constants = [numbers[next(from_the_end)] for _ in factor.numbers]
            pm.Potential(f"opaque_{k}", factor.on_tensors(values, constants))
    return model


@lru_cache(maxsize=64)
def _compiled(graphs: tuple[Node, ...], size: int, opaque: tuple[OpaqueFactor, ...]) -> Any:
    compiled = nutpie.compile_pymc_model(model_of(graphs, size, opaque))
    return replace(compiled, initial_point_func=partial(_start, size))


def _start(size: int, seed: Any) -> Array:
    return np.random.default_rng(seed).uniform(-_JITTER, _JITTER, size)


def compile_density(space: Reparametrisation, origin: Array, factor: Array, progress: bool | None) -> Any:
    """nutpie's model of the log-density in z, where x = origin + factor @ z."""
    (graphs, size, opaque), numbers = swappable(space, origin, factor)
    is_direct = not graphs and not opaque
    has_compiled = (direct.callbacks if is_direct else _compiled).cache_info().currsize
    with progress_bar("Compiling", 1, progress, delay=DELAY if has_compiled else 0):
        if is_direct:
            return direct.model_of(numbers, size, partial(_start, size))
        return _compiled(graphs, size, opaque).with_data(numbers=numbers)


def draw(compiled: Any, progress: bool | None, **settings: Any) -> tuple[Array, dict[str, Array]]:
    """The kept draws of z and the sampler's statistics, read straight from nutpie's Arrow tables."""
    tune, length = settings["tune"], settings["tune"] + settings["draws"]
    with progress_bar("Sampling", settings["chains"] * length, progress) as update:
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
    if any(chain.num_rows < length for chain in (*draws, *stats)):
        raise KeyboardInterrupt  # nutpie swallows the interrupt and returns what it has

    def kept(chains: Any, name: str) -> Array:
        columns = [pyarrow.array(chain.column(name))[tune:] for chain in chains]
        flat = [column.flatten() if pyarrow.types.is_nested(column.type) else column for column in columns]
        return np.array([column.to_numpy(zero_copy_only=False) for column in flat])

    z = kept(draws, "z").reshape(len(draws), settings["draws"], -1)
    return z, {ours: kept(stats, nutpies) for nutpies, ours in NUTS_STATS.items()}
