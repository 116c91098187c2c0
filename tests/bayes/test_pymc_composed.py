"""`nuts_sampler=` on composed lifetimes."""

import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc
from tests.support import INF, assert_agree, assert_cuts, rows

pytestmark = pytest.mark.slow
SIZE = {"seed": 1, "chains": 2, "cores": 1, "tune": 500}


@pytest.mark.parametrize(
    ("family", "params", "sampler"),
    [
        ("cure(weibull)", {"shape": 2, "scale": 5, "fraction": 0.6}, "pymc"),
        ("competing(weibull)", {"a.shape": 0.8, "a.scale": 30, "b.shape": 4, "b.scale": 10}, "numpyro"),
        (
            "mixture(weibull, weibull)",
            {"1.shape": 2, "1.scale": 1, "2.shape": 4, "2.scale": 10, "1.weight": 0.4},
            "nutpie",
        ),
    ],
)
def test_pm_sample_agrees_with_importance_sampling(family, params, sampler):
    data = bc.simulate(family, params, bc.TypeI(12), 120, seed=1)
    post = bc.fit_bayes(family, data, nuts_sampler=sampler, **SIZE)
    assert_agree(post, bc.fit_bayes(family, data, "importance", seed=1))


@pytest.mark.parametrize("of_b", [bc.Uniform(0, 50), bc.LogUniform(1, 50)])  # one PyMC variable, or two
def test_a_threshold_whose_prior_reaches_past_the_first_failure_does_not_diverge(of_b):
    data = rows((10, 10, 1, "A"), (14, 14, 4, "A"), (12, INF, 3, "B"))
    priors = {"threshold[A]": bc.Uniform(0, 50), "threshold[B]": of_b}
    model = bc.Model("threshold(exponential)", fixed={"rate": 0.2}, priors=priors)
    post = bc.fit_bayes(model, data, nuts_sampler="nutpie", **SIZE)
    assert post.diagnostics.value["divergences"] == 0
    shares = np.array([0.1, 0.5, 0.9])  # the density is proportional to exp(5 x 0.2 x threshold) below 10
    assert_cuts(post, "threshold[A]", 10 - stats.truncexpon(10).isf(shares), shares)
