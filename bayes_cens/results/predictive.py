"""The predictive distribution of a fit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import limits
from .._util.arguments import Array
from ..distributions import Distribution, FiniteMixture
from ..draws import Draws
from ..errors import warn
from ..quantities.subjects import Subject

_FEWEST_DRAWS, _MOST_DRAWS = 1000, 16_000
_DRAWS_TIMES_ROWS = 1_000_000


class Predictive(FiniteMixture):
    """The mixture over draws. Its mean can be finite where the exact predictive mean is not, so `mean` checks."""

    is_mean_doubtful: Callable[[], bool] | None = None  # None for a slice, which the fit cannot be asked about

    def mean(self) -> Array:
        if self.is_mean_doubtful is not None and self.is_mean_doubtful():
            warn("The predictive mean life is infinite, or is dominated by a few draws. Use median() or ppf() instead.")
        return super().mean()


def mixed_over(draws: Draws, subject: Subject, is_mean_doubtful: Callable[[], bool]) -> Distribution:
    """A subject's distribution at a single draw, or its mixture over several. More rows get fewer draws."""
    if len(draws) == 1:
        return subject(draws.theta[0])
    n_rows = subject.n_rows
    draws = draws.thinned(int(np.clip(_DRAWS_TIMES_ROWS // n_rows, _FEWEST_DRAWS, _MOST_DRAWS)))
    limits.check(
        "draws times rows of at=", len(draws) * n_rows, limits.EXPANDED, "Split the rows of at= over several calls."
    )
    by_draw = subject(draws.theta)
    if len(by_draw.shape) > 1:  # from (draws, rows) to (rows, draws)
        by_draw = by_draw[np.arange(len(draws)), np.arange(by_draw.shape[1])[:, None]]
    predictive = Predictive(by_draw, draws.weights)
    predictive.is_mean_doubtful = is_mean_doubtful
    return predictive
