"""Our batched diagnostics and limits, against ArviZ's."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from bayes_cens.draws import chains, weights
from bayes_cens.draws.limits import plain_limits


@pytest.mark.parametrize("shape", [(4, 1000), (3, 501), (1, 200), (2, 9), (2, 4)])
@pytest.mark.parametrize("repeats", [False, True])
def test_chains(shape, repeats):
    rng = np.random.default_rng(1)
    drawn = np.array([lfilter([1], [1, -link], rng.standard_t(3, shape)) for link in (-0.6, 0, 0.9, 0.999)])
    if repeats:  # as a rejected step does, and with ties between the chains too
        drawn = drawn[..., np.maximum.accumulate(np.arange(shape[1]) * (rng.random(shape[1]) < 0.6))].round(1)
    found = [*chains.bulk_mixing(drawn), chains.tail_ess(drawn), chains.error_of_mean(drawn)]
    with np.errstate(all="ignore"):
        tail = array_stats.ess(drawn, method="tail", prob=(0.05, 0.95))
        expected = [array_stats.rhat(drawn), array_stats.ess(drawn), tail, array_stats.mcse(drawn)]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("n", [30, 200, 5000])
def test_pareto_k(n):
    log_weights = np.random.default_rng(2).standard_exponential((4, n)) * np.array([[0.1], [0.5], [0.9], [3]])
    np.testing.assert_allclose(weights.pareto_k(log_weights), array_stats.psislw(-log_weights)[1], rtol=1e-9)


def test_weights_with_no_tail_to_fit():
    level, one, none = np.zeros(100), np.append(0.0, np.full(99, -np.inf)), np.full(100, -np.inf)
    assert weights.pareto_k(np.array([level, one, none])).tolist() == [0, np.inf, np.inf]
    np.testing.assert_allclose(weights.effective_size(np.array([level, one, none])), [100, 1, 0])


@pytest.mark.parametrize("prob", [0.5, 0.9, 0.999])
def test_limits(prob):
    drawn = np.random.default_rng(3).gamma(2, size=(3, 777))
    np.testing.assert_allclose(
        plain_limits(drawn, prob), np.hstack([array_stats.eti(drawn, prob), array_stats.hdi(drawn, prob)])
    )
