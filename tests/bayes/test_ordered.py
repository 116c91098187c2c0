"""An order restriction, against draws of the unrestricted posterior that happen to be in order."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import special, stats

import bayes_cens as bc
from tests.support import INF, assert_agree, assert_cuts, rows

FAILURES, TIMES, ORDER = {"A": 6, "B": 9, "C": 4}, {"A": 10, "B": 8, "C": 5}, ["C", "A", "B"]
DATA = rows(*((TIMES[g] / n, TIMES[g] / n, n, g) for g, n in FAILURES.items()))
MODEL = bc.Model("exponential", priors={"rate": bc.Ordered(bc.Gamma(2, 3), ORDER)})


@pytest.fixture(scope="module")
def unrestricted():
    rng = np.random.default_rng(1)
    draws = {g: rng.gamma(2 + n, 1 / (3 + TIMES[g]), 1_000_000) for g, n in FAILURES.items()}
    return draws, np.all([draws[a] < draws[b] for a, b in pairwise(ORDER)], axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"method": "importance"}, {"method": "metropolis"}, {"nuts_sampler": "pymc"}], ids=str
)
def test_every_engine_gives_the_restricted_posterior(options, unrestricted):
    (draws, in_order), shares = unrestricted, [0.05, 0.5, 0.95]
    post = bc.fit_bayes(MODEL, DATA, seed=1, **options)
    assert np.all(np.diff(post.draws([f"rate[{g}]" for g in ORDER]), axis=1) >= 0)
    for group, own in draws.items():
        assert_cuts(post, f"rate[{group}]", np.quantile(own[in_order], shares), shares)


def test_the_marginal_likelihood_counts_the_orders(unrestricted, tmp_path):
    free = sum(special.gammaln(2 + n) - (2 + n) * np.log(3 + TIMES[g]) + 2 * np.log(3) for g, n in FAILURES.items())
    post = bc.fit_bayes(MODEL, DATA, "importance", seed=1)
    error = post.sample.info["log_marginal_likelihood_error"]
    assert post.log_marginal_likelihood == pytest.approx(free + np.log(6 * unrestricted[1].mean()), abs=4.2 * error)
    again = bc.load(post.save(tmp_path / "post.nc"))
    assert (again.priors, again.model) == (post.priors, post.model)


def test_an_ordered_beta_gamma_is_its_draws_sorted():
    base = bc.BetaGamma(3, 2, 1, 4)
    model = bc.Model("exponential", priors={"rate": "Ordered(BetaGamma(3, 2, 1, 4), ['B', 'A'])"})
    post = bc.fit_bayes(model, rows((0, INF, 1, "A"), (0, INF, 1, "B")), "importance", seed=1)
    least = base.draw(400_000, seed=1).min(axis=1)
    assert_cuts(post, "rate[B]", np.quantile(least, [0.1, 0.9]), [0.1, 0.9])
    assert post.log_marginal_likelihood == pytest.approx(0, abs=4.2 * post.sample.info["log_marginal_likelihood_error"])


@pytest.mark.filterwarnings("ignore:The posterior fails a check")  # which each answer repeats
def test_data_against_the_order_pool_the_groups():
    times = [stats.weibull_min(2, scale=scale).rvs(300, random_state=k) for k, scale in enumerate((12, 10))]
    data = bc.LifeData.from_times(np.concatenate(times), group=np.repeat(["A", "B"], 300))
    model = bc.Model("weibull", ["shape"], priors={"scale": bc.Ordered()})
    with pytest.warns(bc.FitWarning, match=r"scale\[A\] below scale\[B\], but the data"):
        post, weighted = (bc.fit_bayes(model, data, method, seed=1) for method in ("nuts", "importance"))
    assert (post.sample.faults, weighted.sample.faults) == ([], [])
    assert_agree(post, weighted)
    pooled = bc.fit_mle(bc.Model("weibull", ["shape", "scale"]), data)
    assert np.all(np.abs(post.summary()["mean"][:2] - pooled.estimates.scale) < pooled.se.scale)


@pytest.mark.filterwarnings("ignore:The posterior fails a check")  # which each answer repeats
def test_laplaces_draws_keep_the_order_and_a_study_counts_its_refusals():
    model = bc.Model("exponential", priors={"rate": bc.Ordered(bc.Gamma(1, 1))})
    with pytest.warns(bc.FitWarning, match="poor"):
        post = bc.fit_bayes(model, rows((1, 1, 20, "A"), (0.9, 0.9, 20, "B")), "laplace", seed=1)
    assert np.all(np.diff(post.draws(), axis=1) >= 0)
    design = model, {"rate[A]": 1, "rate[B]": 1}, "TypeII(30)", {"A": 20, "B": 20}
    table = bc.run_study(*design, estimators="laplace", replications=60, seed=1, workers=1).table()
    assert table.no_maximum[0] == pytest.approx(0.5, abs=4.2 * 0.5 / np.sqrt(60))  # half the samples are out of order


def test_an_order_must_name_every_group():
    with pytest.raises(bc.InputError, match="each of the groups A, B, C"):
        bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Ordered(order=["A", "B"])}), DATA)
    with pytest.raises(bc.InputError, match="Ordered takes"):
        bc.Ordered(bc.Uniform(0, 1))


@pytest.mark.parametrize("fit", [bc.fit_mle, bc.fit_mps, bc.fit_rank_regression])
def test_a_fit_without_priors_says_when_it_reverses_the_order(fit):
    data = bc.LifeData.from_times([1, 2, 3, 4, 10, 20, 30, 40], group=list("aaaabbbb"))

    def ordered(*order):
        return bc.Model("weibull", priors={"scale": bc.Ordered(order=order)})

    with pytest.warns(bc.FitWarning, match=r"puts scale\[b\] below scale\[a\].*reverse order"):
        fit(ordered("b", "a"), data)
    assert not fit(ordered("a", "b"), data).warnings
