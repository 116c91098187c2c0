"""Summaries of exact posteriors: gamma for exponential rates, and beta for removal probabilities."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from ..._util.arguments import Array, number, probability
from ...classical.removals import removal_counts
from ...data import LifeData
from ...errors import InputError


def exact_limits(quantile: Callable[[Array], Array], prob: float) -> list[float]:
    """The equal-tailed and the shortest interval of a distribution with this quantile function."""
    low, high = 0.0, 1 - prob
    for _ in range(7):  # each pass narrows the lower tail's mass sixteenfold
        tails = np.linspace(low, high, 33)
        best = int(np.argmin(quantile(np.minimum(tails + prob, 1)) - quantile(tails)))
        low, high = tails[max(best - 1, 0)], tails[min(best + 1, 32)]
    return list(quantile(np.array([(1 - prob) / 2, (1 + prob) / 2, tails[best], min(tails[best] + prob, 1)])))


def gamma_summary(shape: float, rate: float, prob: float) -> list[float]:
    """Mean, sd and `exact_limits`."""
    return [
        shape / rate,
        np.sqrt(shape) / rate,
        *exact_limits(lambda p: special.gammaincinv(shape, p) / rate, prob),
    ]


def removal_posterior(
    data: LifeData, prior: tuple[float, float] = (1, 1), *, common: bool = False, prob: float = 0.95
) -> pd.DataFrame:
    """Exact beta posteriors of the chance that a working unit is removed at each inspection.

    Parameters
    ----------
    data
        A test whose scheme is `Inspections` or `ProgressiveTypeI`, with at least two times.
    prior
        The `(a, b)` of a beta prior on each chance. The default is uniform.
    common
        Whether one chance holds at all the times.
    prob
        The posterior probability of each credible interval.

    Returns
    -------
    DataFrame
        A row for each time but the last, when all units are removed; or the one row "common". It has the counts
        `working` and `removed`, the posterior's `a`, `b`, `mean` and `sd`, and limits as in `Posterior.summary`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.removal_posterior(bc.load_dataset("myeloma"), common=True)[["a", "b"]].values.tolist()
    [[12.0, 342.0]]
    """
    if np.shape(prior) != (2,):
        raise InputError(f"prior must be the pair (a, b) of a beta distribution, not {prior!r}.")
    table, prob = removal_counts(data, common), probability("prob", prob)
    a = number("prior", prior[0], positive=True) + table["removed"]
    b = number("prior", prior[1], positive=True) + table["working"] - table["removed"]
    table = table.assign(a=a, b=b, mean=a / (a + b), sd=np.sqrt(a * b / (a + b + 1)) / (a + b))
    ends = [exact_limits(partial(special.betaincinv, first, second), prob) for first, second in zip(a, b, strict=True)]
    table[["eti_lower", "eti_upper", "hpd_lower", "hpd_upper"]] = ends
    return table
