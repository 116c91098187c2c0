"""Posteriors of composed lifetimes: the three lowerings, closed forms, calibration, labels and missed modes."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import bayes_cens as bc
from benchmarks.composed import DESIGNS, LEAST_P, SLOW_FOR_CHAINS, ranks, uniformity
from tests.bayes.test_densities import assert_all_agree
from tests.composed.oracle import LIVES, mixture, plain
from tests.support import INF, assert_agree, assert_cuts

SHARES = np.array([0.05, 0.5, 0.95])
METHODS = ["importance", "metropolis", "nuts"]
TWO_RATES = "mixture(exponential, exponential)"
ignoring_cautions = pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "data"),
    [
        (
            "mixture(exponential, exponential, exponential)",
            bc.LifeData.from_times([0.01, 0.03, 1, 2, 50, 90], [1] * 5 + [0]),
        ),
        (
            "competing(a=cure(exponential), b=threshold(exponential))",
            bc.LifeData([0.2, 0.5, 2, 0, 1, 4], [0.2, 0.5, 2, 3, 3, INF], cause=["a", "a", "?", "b", "b", None]),
        ),
    ],
    ids=["three weights", "causes within intervals"],
)
def test_the_three_lowerings_agree(family, data):
    assert_all_agree(bc.Model(family), data)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("prior", [{}, {"threshold": bc.Uniform(0, 100)}], ids=["default", "past the first failure"])
def test_the_two_parameter_exponential_has_its_closed_form(method, prior):
    """Under a flat prior, the threshold's density is (b + time on test) ** -(a + r) up to the first failure."""
    data = bc.simulate("threshold(exponential)", {"rate": 1, "threshold": 3}, "TypeII(8)", 10, seed=1)
    post = bc.fit_bayes(
        bc.Model("threshold(exponential)", priors={"rate": bc.Gamma(2, 1)} | prior), data, method, seed=1
    )
    first = data.lower.min()
    least = 1 + data.count @ (data.lower - first)
    floor = (1 + 10 * first / least) ** -9
    assert_cuts(post, "threshold", first - least / 10 * ((floor + SHARES * (1 - floor)) ** (-1 / 9) - 1), SHARES)


@pytest.mark.parametrize("method", METHODS)
def test_a_fraction_after_a_long_test_is_beta(method):
    data = bc.simulate("cure(exponential)", {"rate": 1, "fraction": 0.3}, "TypeI(500)", 40, seed=1)
    post = bc.fit_bayes("cure(exponential)", data, method, seed=1)
    assert_cuts(post, "fraction", stats.beta(1 + data.failures, 1 + data.censored).ppf(SHARES), SHARES)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_masked_exponential_modes_share_their_failures_as_a_beta(method):
    data = bc.simulate("competing(exponential)", {"a.rate": 1, "b.rate": 2}, "TypeII(20)", 30, seed=1, masking=0.4)
    post = bc.fit_bayes(bc.Model("competing(exponential)", priors={"rate": bc.Gamma(1.5, 1)}), data, method, seed=1)
    a, b = (1.5 + np.sum(data.cause == mode) for mode in "ab")
    assert_cuts(post, bc.FailureShare("a"), stats.beta(a, b).ppf(SHARES), SHARES)
    masked = post.memberships()[data.cause == "unknown"]
    assert masked["a"].to_numpy() == pytest.approx(a / (a + b), abs=4 * stats.beta(a, b).std() / np.sqrt(1000))


def test_a_mode_on_record_gets_the_defaults_of_a_fit_to_it_alone():
    life = LIVES["competing"]
    data = bc.simulate(life.text, life.values, "TypeI(0.9)", 40, seed=1)
    post = bc.fit_bayes(life.text, data, "importance", seed=1)
    alone = bc.fit_bayes(
        "weibull", bc.LifeData.from_times(data.lower, data.cause == "b", data.count), "importance", seed=2, ess=40_000
    )
    for name in ("shape", "scale"):
        assert_cuts(post, f"b.{name}", alone.intervals(name, 0.8, interval="eti").iloc[0, :2], [0.1, 0.9], ess=3000)


@ignoring_cautions
@pytest.mark.parametrize("name", ["cure", "threshold", "mixture", "modes with a cure and a threshold"])
def test_default_priors_respect_the_time_unit(name):
    life = LIVES[name]
    data = bc.simulate(life.text, life.values, "TypeI(3)", 60, seed=1)
    lives = []
    for unit in (1e-7, 1e7):
        post = bc.fit_bayes(
            life.text, data.replace(lower=data.lower * unit, upper=data.upper * unit, scheme=None), "importance", seed=1
        )
        lives.append(post.intervals(bc.Quantile(0.1), 0.8, interval="eti").iloc[0] / unit)
    error = np.hypot(*(own[["mcse_lower", "mcse_upper"]].to_numpy() for own in lives))
    assert np.all(np.abs(lives[0] - lives[1])[:2] < 4 * error)


def test_the_marginal_likelihood_of_a_mixture_counts_both_labellings():
    time = np.array([0.05, 0.1, 0.12, 0.3, 2, 4, 7, 11])
    model = bc.Model(TWO_RATES, priors={"rate": bc.Gamma(2, 1)})
    post = bc.fit_bayes(model, bc.LifeData.from_times(time), "importance", seed=1, ess=20_000)
    first = (np.arange(2**8)[:, None] >> np.arange(8)) & 1  # every way to assign the units

    def evidence(member):
        return special.gammaln(2 + member.sum(1)) - (2 + member.sum(1)) * np.log(1 + member @ time)

    exact = special.logsumexp(
        evidence(first) + evidence(1 - first) + special.betaln(1 + first.sum(1), 9 - first.sum(1))
    )
    with pytest.warns(bc.FitWarning, match="default priors of 1.weight"):
        found = post.log_marginal_likelihood
    assert found == pytest.approx(exact, abs=4 * post.sample.info["log_marginal_likelihood_error"])


def test_three_weights_have_a_uniform_dirichlet_prior():
    life = LIVES["three components"]
    data = bc.simulate(life.text, life.values, "TypeI(50)", 30, seed=1)
    fixed = {name: value for name, value in life.values.items() if "weight" not in name} | {"sigma": 0.25}
    times = np.repeat([np.exp(-1.5), np.exp(-0.4), np.exp(0.7)], [2, 5, 9])  # each is plainly its component's
    post = bc.fit_bayes(bc.Model(life.text, fixed=fixed), bc.LifeData.from_times(times), "importance", seed=1)
    for name, count in (("1.weight", 2), ("2.weight", 5), ("3.weight", 9)):
        assert_cuts(post, name, stats.beta(1 + count, 18 - count).ppf(SHARES), SHARES)
    with pytest.raises(bc.InputError, match="sum of these weights below 1"):
        bc.fit_bayes(bc.Model(life.text, priors={"weight": bc.Beta(2, 2)}), data)


def test_chains_that_trade_labels_agree_once_ordered():
    """The components overlap, so chains cross between the labellings all the time."""
    data = bc.simulate("exponential", {"rate": 1}, "TypeII(15)", 15, seed=1)
    model = bc.Model(TWO_RATES, priors={"rate": bc.Gamma(4, 4), "1.weight": bc.Beta(3, 3)})
    posts = [bc.fit_bayes(model, data, method, seed=1) for method in METHODS]
    for post in posts:
        assert (post.draws()["1.rate"] > post.draws()["2.rate"])[post.weights > 0].all()
    assert_agree(posts[0], posts[1])
    assert_agree(posts[0], posts[2])


def two_far_modes():
    """Priors that barely tell the components apart leave both labellings, with a gulf between."""
    life = mixture([plain("exponential", rate=1000), plain("exponential", rate=0.001)], [0.5])
    data = bc.simulate(life.text, life.values, "TypeII(100)", 100, seed=1)
    return bc.Model(TWO_RATES, priors={"1.rate": bc.LogNormal(0.5, 5), "2.rate": bc.LogNormal(0, 5)}), data


@pytest.mark.parametrize("method", ["metropolis", "nuts"])
def test_chains_that_miss_a_mode_say_so(method):
    with pytest.warns(bc.FitWarning, match="missed a posterior mode.*importance"):
        post = bc.fit_bayes(*two_far_modes(), method, seed=1)
    assert post.diagnostics.ok["R-hat"]


def test_importance_sampling_weighs_both_modes_and_so_does_a_sweep():
    model, data = two_far_modes()
    post = bc.fit_bayes(model, data, "importance", seed=1)
    fast, slow = np.log(bc.fit_mle(TWO_RATES, data).estimates[:2])
    share = special.expit(0.5 * (fast - slow) / 25)  # the ratio of the priors at the two labellings
    assert_cuts(post, "1.rate", [1], [1 - share])
    ordered = bc.fit_bayes(model.replace(priors={"rate": bc.LogNormal(0, 5)}), data, "importance", seed=1)
    sweep = bc.prior_sensitivity(
        ordered, {"tilted": dict(model.priors)}, of={"first is fast": lambda p: p["1.rate"] > 1}
    )
    assert sweep.table["mean"].tolist() == [pytest.approx(1), pytest.approx(share, abs=4 * 0.5 / np.sqrt(4000))]


def test_tied_first_failures_make_a_threshold_improper():
    data = bc.LifeData.from_times([5, 5, 5, 5, 5, 5.1, 5.5, 7, 12, 30])
    with pytest.warns(bc.FitWarning) as caught:
        bc.fit_bayes("threshold(weibull)", data, "importance", seed=1)
    assert "pile up at the first failure" in " ".join(str(own.message) for own in caught)


def test_a_prior_on_one_modes_quantile_has_the_stated_marginal():
    model = bc.Model(
        "competing(a=weibull, b=weibull)",
        priors={
            "b.quantile(0.1)": bc.LogUniform(10, 1000),
            "shape": bc.LogNormal(1, 0.2),
            "a.scale": bc.LogNormal(4, 1),
        },
    )
    post = bc.fit_bayes(model, bc.LifeData([1e-9], [INF]), "importance", seed=1)
    assert_cuts(post, bc.Quantile(0.1, without="a"), 10 * 100**SHARES, SHARES)


def test_an_earlier_test_carries_its_causes_forward():
    truth, prior = {"a.rate": 1, "b.rate": 2}, {"rate": bc.Gamma(1, 1)}
    tests = bc.simulate("competing(exponential)", truth, "TypeII(12)", 20, replications=2, seed=1)
    first = bc.fit_bayes(bc.Model("competing(exponential)", priors=prior), tests[0], "importance", seed=1)
    post = bc.fit_bayes(bc.Model("competing(exponential)", priors=first), tests[1], "importance", seed=1)
    failures, on_test = sum(np.sum(own.cause == "a") for own in tests), sum(own.count @ own.lower for own in tests)
    assert_cuts(post, "a.rate", stats.gamma(1 + failures, 0, 1 / (1 + on_test)).ppf(SHARES), SHARES)


@pytest.mark.slow
@pytest.mark.parametrize("design", [name for name in DESIGNS if name not in SLOW_FOR_CHAINS])
def test_simulation_based_calibration(design):
    assert uniformity([ranks(design, "importance", seed, ess=200) for seed in range(5000, 5120)]).min() > LEAST_P


@pytest.mark.parametrize(
    ("family", "name"), [("cure(weibull)", "integrated_circuits"), ("threshold(weibull)", "bofors_steel")]
)
def test_nuts_has_no_divergences_on_real_data(family, name):
    posts = [bc.fit_bayes(family, bc.load_dataset(name), method, seed=1) for method in ("nuts", "importance")]
    assert posts[0].diagnostics.value["divergences"] == 0
    for name, limits in posts[1].intervals(prob=0.8, interval="eti").iterrows():
        assert_cuts(posts[0], name, limits[:2], [0.1, 0.9], ess=1000)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cure", "threshold", "a cure of modes"])
def test_as_a_pymc_distribution(name):
    life, t = LIVES[name], np.array([0.1, 0.5, 2.0])
    dist = bc.pymc_dist(life.text, life.values)
    np.testing.assert_allclose(np.exp(pm.logp(dist, t).eval(mode="FAST_COMPILE")), life.pdf(t), rtol=1e-9)
    quantiles = pm.icdf(dist, np.array([0.3, 0.9])).eval(mode="FAST_COMPILE")
    assert 1 - life.sf(quantiles[0]) == pytest.approx(0.3)
    assert np.isinf(quantiles[1]) == ("cure" in name)


def test_a_component_on_tied_times_is_pointed_out():
    data = bc.LifeData.from_times([1, 2, 3, 4, 5, 7], count=[3, 30, 6, 5, 3, 1])
    with pytest.warns(bc.FitWarning) as caught:
        bc.fit_bayes("mixture(weibull, weibull)", data, "importance", seed=1, draws=2000)
    assert "collapsed onto a single time" in " ".join(str(own.message) for own in caught)
