"""The distribution of life under a model average."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, Self

import numpy as np

from .._util.arguments import Array
from .base import Distribution
from .mixtures import DiscreteMixture
from .parametric import indexed


class OverModels(DiscreteMixture):
    """A mixture of distributions of different kinds. Each element has its own weights, and most are 0 or 1.

    A model is evaluated only where its weight is positive, so draws cost no more than those of a single model.
    """

    def __init__(self, models: Sequence[Distribution], weights: Sequence[Array]):
        self.models, self.weights = list(models), list(weights)
        self.shape = np.broadcast_shapes(*(model.shape for model in models), *map(np.shape, weights))
        self.name = f"average of {len(models)} models"
        self.modes = models[0].modes if len({model.modes for model in models}) == 1 else ()
        self.may_never_fail = any(model.may_never_fail for model in models)
        self.may_be_negative = any(model.may_be_negative for model in models)

    @classmethod
    def of(cls, models: Sequence[Distribution], weights: Sequence[Array]) -> OverModels:
        """From distributions and weights that share their leading axes. Only some need have a last axis of rows."""
        n_axes = max(len(model.shape) for model in models)
        models = [model.with_new_axis() if len(model.shape) < n_axes else model for model in models]
        return cls(models, [weight[..., None] if weight.ndim < n_axes else weight for weight in weights])

    def __getitem__(self, key: Any) -> Self:
        models = [indexed_like(model, self.shape, key) for model in self.models]
        return type(self)(models, [indexed(weight, self.shape, key) for weight in self.weights])

    def log_average(self, function: Callable[..., Array], *log_times: Any) -> Array:
        shape, total = np.broadcast_shapes(self.shape, *map(np.shape, log_times)) or (1,), None
        times = [np.broadcast_to(y, shape).ravel() for y in log_times]
        for model, weight in zip(self.models, self.weights, strict=True):
            weight = np.broadcast_to(weight, shape).ravel()
            if len(used := np.flatnonzero(weight)):
                some = (model if model.shape else model[None]).elements(used, shape)
                with np.errstate(all="ignore"):
                    terms = np.transpose(np.transpose(function(some, *(y[used] for y in times))) + np.log(weight[used]))
                    total = np.full((len(weight), *terms.shape[1:]), -np.inf) if total is None else total
                    total[used] = np.logaddexp(total[used], terms)
        if total is None:  # there are no elements
            return np.zeros(shape)
        return total.reshape(np.broadcast_shapes(self.shape, *map(np.shape, log_times)) + total.shape[1:])

    def log_time_at(self, log_hazard: Any) -> Array:
        """The log quantile. Where one model has all the weight, that model's quantile function is used."""
        found = np.array(self.log_average(lambda model, level: model.log_time_at(level), log_hazard))
        if len(mixed := np.flatnonzero(np.broadcast_to(reduce(np.maximum, self.weights) < 1, found.shape))):
            level = np.broadcast_to(log_hazard, found.shape).flat[mixed]
            found.flat[mixed] = self.elements(mixed, found.shape).inverted(level)
        return found

    def log_ends(self) -> tuple[Array, Array]:
        ends = [(weight > 0, *model.log_ends()) for model, weight in zip(self.models, self.weights, strict=True)]
        firsts = (np.where(is_used, first, np.inf) for is_used, first, _ in ends)
        lasts = (np.where(is_used, last, -np.inf) for is_used, _, last in ends)
        return reduce(np.minimum, firsts), reduce(np.maximum, lasts)

    def breakpoints(self, log_hazards: Array) -> list[Array]:
        used = (model for model, weight in zip(self.models, self.weights, strict=True) if weight.any())
        return [y for model in used for y in model.breakpoints(log_hazards)]

    def rough_log_time(self) -> Array:
        return self.log_average(lambda model: model.log_time_at(np.float64(-2)).clip(-100, 100))


def indexed_like(distribution: Distribution, shape: tuple[int, ...], key: Any) -> Distribution:
    """`distribution[key]`, after the distribution is broadcast to `shape`."""
    if not distribution.shape:
        return distribution
    if distribution.shape == shape:
        return distribution[key]
    flat_indices = np.arange(np.prod(distribution.shape)).reshape(distribution.shape)
    return distribution[np.unravel_index(indexed(flat_indices, shape, key), distribution.shape)]
