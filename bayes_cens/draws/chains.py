"""R-hat and effective sizes of arrays shaped (..., chains, draws).

They are the rank-normalised ones that ArviZ gives, and a test holds the two equal. ArviZ takes one array at a time, and
would need longer to judge a study's chains than they need to run.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import ndtri

from .._util.arguments import Array
from .limits import plain_limits

_BULK = 0.9  # of the draws, between the two tails
_FIRST_LAGS = 1 / 8  # of a chain's length; correlations have usually died out by then
_BLOM = 3 / 8  # the offset of ranks before they become normal scores


def bulk_mixing(chains: Array) -> tuple[Any, Any]:
    """R-hat, which is NaN for a single chain, and the bulk's effective size."""
    halves = _halved(chains)
    with np.errstate(all="ignore"):
        scores, median = _normal_scores(halves)
        folded, _ = _normal_scores(np.abs(halves - median[..., None, None]))
        r_hat = np.fmax(_r_hat(scores), _r_hat(folded)) + (np.nan if chains.shape[-2] < 2 else 0)
        undefined = np.where(np.isnan(halves).any(axis=(-2, -1)), np.nan, 0)
        return r_hat + undefined, _ess(scores) + undefined


def tail_ess(chains: Array) -> Any:
    with np.errstate(all="ignore"):
        limits = plain_limits(chains.reshape(*chains.shape[:-2], -1), _BULK)
        return np.minimum(*(_ess(1.0 * (_halved(chains) <= limits[..., k, None, None])) for k in (0, 1)))


def error_of_mean(chains: Array) -> Any:
    """The Monte Carlo standard error of the mean of all the draws: sd / sqrt(effective size)."""
    with np.errstate(all="ignore"):
        return chains.std(axis=(-2, -1), ddof=1) / np.sqrt(_ess(_halved(chains)))


def _halved(chains: Array) -> Array:
    half = chains.shape[-1] // 2
    return np.concatenate([chains[..., :half], chains[..., -half:]], axis=-2)


@lru_cache(maxsize=2)
def _scores_by_rank(n: int) -> Array:
    """Normal scores of the ranks 1, 1.5, 2, ..., n. Tied draws share their mean rank, which may be a half."""
    return np.asarray(ndtri((np.arange(2, 2 * n + 1) / 2 - _BLOM) / (n + 1 - 2 * _BLOM)))


def _normal_scores(chains: Array) -> tuple[Array, Array]:
    """The draws' normal scores, shaped like `chains`, and their median. A repeated draw is sorted only once."""
    n = chains.shape[-2] * chains.shape[-1]
    scores, medians = np.empty((chains.size // n, n)), np.empty(chains.size // n)
    for k, draws in enumerate(chains.reshape(-1, n)):
        values, repeats = _runs(draws)
        order = values.argsort()
        distinct, ties = _runs(values[order])
        ranked = np.append(0, repeats[order].cumsum()[ties.cumsum() - 1])
        values[order] = _scores_by_rank(n)[ranked[:-1] + ranked[1:] - 1].repeat(ties)
        scores[k] = values.repeat(repeats)
        medians[k] = distinct[ranked[1:].searchsorted([(n - 1) // 2, n // 2], side="right")].mean()
    return scores.reshape(chains.shape), medians.reshape(chains.shape[:-2])


def _runs(values: Array) -> tuple[Array, Array]:
    """Run-length encoding: the value and the length of each run of equal values."""
    edges = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))
    return values[edges[:-1]], edges[1:] - edges[:-1]


def _r_hat(chains: Array) -> Any:
    between, within = chains.mean(axis=-1).var(axis=-1, ddof=1), chains.var(axis=-1, ddof=1).mean(axis=-1)
    return np.sqrt(between / within + 1 - 1 / chains.shape[-1])


def _ess(chains: Array, share: float = _FIRST_LAGS) -> Any:
    """Effective sample size by Geyer's rule: sum autocorrelations in pairs while positive, made non-increasing."""
    (m, n), means = chains.shape[-2:], chains.mean(axis=-1, keepdims=True)
    n_pairs = max(int(share * (n - 3)) // 2, 0) + 1
    length = fft.next_fast_len(n + 2 * n_pairs, real=True)
    spectrum = fft.rfft(chains - means, length)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=-2), length)[..., : 2 * n_pairs] / n
    variance = covariance[..., :1]
    correlation = 1 - (variance * n / (n - 1) - covariance) / (variance + means.var(axis=-2, ddof=1))
    correlation[..., 0] = 1
    evens = correlation[..., ::2]
    pairs = evens + correlation[..., 1::2]
    if share < 1 and np.all(pairs > 0, axis=-1).any():
        return _ess(chains, 1)
    is_summed = np.logical_and.accumulate(pairs[..., :-1] > 0, axis=-1)
    total = (np.minimum.accumulate(pairs[..., :-1], axis=-1) * is_summed).sum(axis=-1)
    even, pair = (
        np.take_along_axis(terms, is_summed.sum(axis=-1, keepdims=True), -1)[..., 0] for terms in (evens, pairs)
    )
    time = np.maximum(2 * total - 1 + even * ((even > 0) | (pair >= 0)), 1 / np.log10(m * n))
    return np.where(np.ptp(chains, axis=(-2, -1)) < np.finfo(float).resolution, m * n, m * n / time)[()]
