"""Which like parts a posterior cannot tell apart."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._util.arguments import Array
from ...model.label_switching import LabelSwitching
from ..log_posterior import LogPosterior

_DRAWS_TO_TRY = 20


def label_switching_of(posterior: LogPosterior) -> LabelSwitching:
    """The swaps that leave the posterior unchanged. Parts that the priors tell apart keep their labels."""
    prior, supports = posterior.prior, posterior.layout.supports

    def natural_density(theta: Array) -> Array:
        return np.asarray(prior.log_density(theta) - supports.log_slope(theta).sum(axis=-1))

    def is_symmetric(traded: Callable[[Array], Array]) -> bool:
        if prior.extras:
            return False
        drawn = prior.sample(np.random.default_rng(0), _DRAWS_TO_TRY)
        return bool(np.allclose(natural_density(traded(drawn)), natural_density(drawn), rtol=1e-7, atol=1e-7))

    return LabelSwitching.of(posterior.layout, posterior.rows, is_symmetric)
