"""Label switching: the exchangeable parts of a lifetime, which a posterior cannot tell apart."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._util.arguments import Array
from ...model.label_switching import LabelSwitching
from ..log_posterior import LogPosterior

_DRAWS_TO_TRY = 20
_DRAWS_WITH_EXTRAS = 3  # each takes a search for hyperparameters that allow it


def label_switching_of(posterior: LogPosterior) -> LabelSwitching:
    """The swaps that leave the posterior unchanged. Parts that the priors tell apart keep their labels."""
    prior, supports = posterior.prior, posterior.supports

    def natural_density(points: Array) -> Array:
        return np.asarray(prior.log_density(points) - supports.log_slope(points).sum(axis=-1))

    def is_symmetric(traded: Callable[[Array], Array]) -> bool:
        drawn = prior.sample(np.random.default_rng(0), _DRAWS_TO_TRY)
        if prior.extras:
            drawn = np.array([prior.start(theta, np.ones(len(theta)))[0] for theta in drawn[:_DRAWS_WITH_EXTRAS]])
        return bool(np.allclose(natural_density(traded(drawn)), natural_density(drawn), rtol=1e-7, atol=1e-7))

    extras = {i: a.owned[len(a.positions) :] for a in prior.assignments if a.extras for i in a.positions}
    return LabelSwitching.of(posterior.layout, posterior.rows, is_symmetric, extras)
