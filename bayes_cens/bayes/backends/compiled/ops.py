"""A tape's sweep as differentiable PyTensor expressions."""

from __future__ import annotations

import inspect
from functools import lru_cache
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from ....formulas import compiled
from ....formulas.nodes import Node
from . import sweep, tape
from .tape import Places


class _Sweep(Op):  # type: ignore[misc]
    """`sweep(z, seeds, tape)`: the tape's values, followed by the derivative of seeds @ values in each of them."""

    __props__ = ("graphs", "places")

    def __init__(self, graphs: tuple[Node, ...], places: Places):
        self.graphs, self.places = graphs, places

    def make_node(self, z: Any, seeds: Any, recorded: Any) -> Any:
        return Apply(self, [z, pt.as_tensor(seeds), recorded], [pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = _jitted(self.graphs)(*inputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        z, seeds, recorded = inputs
        return [self._slopes(z, recorded, outputs[0], cotangents[0]), pt.zeros_like(seeds), pt.zeros_like(recorded)]

    def _slopes(self, z: Any, recorded: Any, result: Any, cotangent: Any) -> Any:
        """A second sweep, seeded with the cotangents of the values."""
        return self._of_z(self(z, cotangent[: self.places.n_values], recorded))

    def _of_z(self, result: Any) -> Any:
        return result[self.places.n_values : self.places.n_values + self.places.size]

    def __str__(self) -> str:
        return type(self).__name__


class _TotalSweep(_Sweep):
    """A sweep seeded for the total. Its result already holds the gradient, so it needs no second sweep."""

    def _slopes(self, z: Any, recorded: Any, result: Any, cotangent: Any) -> Any:
        return cotangent[self.places.total] * self._of_z(result)


def total(graphs: tuple[Node, ...], places: Places, z: Any, recorded: Any) -> Any:
    """The log-density on the tape."""
    seeds = np.zeros(places.n_values)
    seeds[places.total] = 1
    return _TotalSweep(graphs, places)(z, seeds, recorded)[places.total]


def point(graphs: tuple[Node, ...], places: Places, z: Any, recorded: Any) -> Any:
    """The point (`theta` and the priors' extras) at the sampler's z."""
    return _Sweep(graphs, places)(z, np.zeros(places.n_values), recorded)[places.point]


@lru_cache(maxsize=64)
def _jitted(graphs: tuple[Node, ...], from_python: bool = True) -> Any:
    wrappers = {} if from_python else {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # they take time to build
    return numba.njit(error_model="numpy", **wrappers)(sweep.sweeper(graphs))


@register_funcify_and_cache_key(_Sweep)
def _compile(op: _Sweep, **_: Any) -> tuple[Any, str]:
    """PyTensor keeps the machine code on disk under this key."""
    sources = [sweep.source_of(op.graphs), inspect.getsource(sweep), inspect.getsource(tape)]
    return _jitted(op.graphs, from_python=False), compiled.cache_key("".join(sources))
