"""Correlations between the random effects of one level, such as a batch's intercept and its slope.

The effects are sd x (L z), for independent standard normal z, where L is the Cholesky factor of their correlation
matrix. L is set by partial correlations: of effect k with each earlier effect j, given the effects before j. They come
in that order, by k and then by j. Each is free between -1 and 1, and is tanh(u / 2) for its unconstrained value u.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from scipy import special

from .._util.arguments import Array, number
from ..lifetimes import Support
from .traced import FormulaPrior

CORRELATION = Support.of(-1, 1)


def _cholesky_rows(ranks: Sequence[int], correlations: Any, xp: Any = np) -> Iterator[tuple[list[Any], Any]]:
    """For each term, its row of L: the entries for the `rank` terms before it, and the log of the diagonal entry."""
    values = (correlations[i] for i in range(sum(ranks)))
    for rank in ranks:
        entries, log_diagonal = [], 0.0
        for u in islice(values, rank):
            entries.append(xp.tanh(u / 2) * xp.exp(log_diagonal))
            log_diagonal = log_diagonal - xp.log(xp.cosh(u / 2))
        yield entries, log_diagonal


def _dot(first: Sequence[Any], second: Sequence[Any]) -> Any:
    return sum(a * b for a, b in zip(first, second, strict=True))


def mixed(ranks: Sequence[int], scores: Sequence[Any], correlations: Any, xp: Any = np) -> list[Any]:
    """L z: a correlated standard normal score for each term, from an independent one. `xp` may be PyTensor's."""
    return [
        _dot(entries, scores[k - len(entries) : k]) + xp.exp(log_diagonal) * scores[k]
        for k, (entries, log_diagonal) in enumerate(_cholesky_rows(ranks, correlations, xp))
    ]


def variance_of_sum(ranks: Sequence[int], sds: Sequence[Any], correlations: Any) -> Any:
    """The variance of a sum of effects with these sds, each of which has the sign of the effect's covariate."""
    return sum(_dot(sds, mixed(ranks, unit, correlations)) ** 2 for unit in np.eye(len(ranks)).tolist())


def conditional(rank: int, *values: Any) -> tuple[Any, Any]:
    """The mean and the log sd of an effect, given the `rank` effects before it. It is traced.

    `values` are those effects, then the correlations of all `rank` + 1 effects, and then their log sds.
    """
    if not rank:
        return 0.0, values[0]
    log_sds, scores = values[-rank - 1 :], list[Any]()
    *rows, (entries, log_diagonal) = _cholesky_rows(range(rank + 1), values[rank:])
    for effect, log_sd, (earlier, log_rest) in zip(values, log_sds, rows, strict=False):
        scores.append((effect * np.exp(-log_sd) - _dot(earlier, scores)) * np.exp(-log_rest))
    return np.exp(log_sds[-1]) * _dot(entries, scores), log_sds[-1] + log_diagonal


@dataclass(frozen=True, repr=False)
class LKJ(FormulaPrior):
    """A prior for the correlation r of two random effects, with a density proportional to (1 - r^2)^(eta - 1).

    It is the prior of Lewandowski, Kurowicka and Joe for a 2 x 2 correlation matrix.

    Parameters
    ----------
    eta
        Positive. At 1 the prior is uniform, and larger values favour weaker correlations.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.Model("weibull", formula="load + (1 + load | batch)", priors={"effect_corr": bc.LKJ(2)})
    Model: weibull, time ~ load + (1 + load | batch)
    Prior: effect_corr ~ LKJ(eta=2)
    """

    definition = "LKJ(eta) has a density proportional to (1 - r^2)^(eta - 1) for a correlation r."
    eta: float

    def __post_init__(self) -> None:
        self._settle(eta=number("LKJ's eta", self.eta, positive=True))

    @property
    def support(self) -> Support:
        return CORRELATION

    @staticmethod
    def formula(value: Any, eta: Any) -> Any:
        log_constant = special.gammaln(eta + 0.5) - special.gammaln(eta) - 0.5 * np.log(np.pi)
        return (eta - 1) * (np.log1p(value) + np.log1p(-value)) + log_constant

    def quantile(self, p: Any) -> Array:
        return np.asarray(2 * special.betaincinv(self.eta, self.eta, p) - 1)

    def restraint(self, values: Array, support: Support) -> Array:
        """Zero: the default priors are uniform over correlation matrices, so they cannot be widened."""
        return np.zeros(values.shape[:-1])
