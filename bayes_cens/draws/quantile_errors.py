"""The Monte Carlo error of quantiles of draws that may be weighted, correlated, or both."""

from __future__ import annotations

import numpy as np

from .._util.arguments import Array
from .chains import error_of_mean

_WINDOW = 3  # errors to either side of a probability, over which the slope of the quantile function is taken


def error_of_quantiles(values: Array, weights: Array, probs: Array) -> Array:
    """For each p of `probs`, the delta method's se(F(q)) / f(q), where q is the p quantile.

    F(q) is a weighted mean of indicators, so its error follows from their autocorrelation. The draws must therefore be
    in the order in which they were made. The weights add up to 1.
    """
    order = values.argsort()
    cdf = weights[order].cumsum()

    def quantile(p: Array) -> Array:
        return values[order[cdf.searchsorted(np.clip(p * cdf[-1], np.finfo(float).tiny, cdf[-1]))]]

    q = quantile(probs)[:, None]
    is_beyond = np.where(probs[:, None] < 0.5, values <= q, values >= q)
    terms = len(values) * weights * (is_beyond - (is_beyond @ weights)[:, None])
    window = _WINDOW * error_of_mean(terms[:, None])
    below, above = np.maximum(probs - window, 0), np.minimum(probs + window, 1)
    with np.errstate(invalid="ignore"):
        slope = (quantile(above) - quantile(below)) / (above - below)
    return np.where(window > 0, slope * window / _WINDOW, 0.0)
