"""Posteriors of `Piecewise` and `Spline`: default priors, the random walk, the three lowerings, and calibration."""

import warnings

import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.priors.random_walk import RandomWalk
from benchmarks.composed import LEAST_P, uniformity
from tests.bayes.test_densities import assert_all_agree
from tests.flexible.samples import as_data, trial
from tests.flexible.test_maximum import failures_and_exposure
from tests.support import INF, assert_cuts

SHARES = np.array([0.05, 0.5, 0.95])


def test_few_pieces_have_independent_gamma_posteriors():
    frame = trial(60)
    post = bc.fit_bayes(bc.Piecewise([150, 400]), as_data(frame), "importance", seed=1)
    for name, failures, exposure in zip(post.names, *failures_and_exposure(frame, [150, 400]), strict=True):
        prior = post.priors[name]
        assert_cuts(post, name, stats.gamma.ppf(SHARES, prior.shape + failures) / (prior.rate + exposure), SHARES)


@pytest.mark.parametrize("lifetime", [bc.Piecewise(3), bc.Piecewise(8), bc.Spline(1)], ids=str)
def test_default_priors_do_not_depend_on_the_time_unit(lifetime):
    def reliability(unit):
        post = bc.fit_bayes(lifetime, as_data(trial(60), unit), "importance", seed=1, ess=300)
        return post.summary(bc.Reliability(300 * unit))[["mean", "mcse"]].to_numpy()[0]

    (in_days, error), (in_seconds, _) = reliability(1), reliability(86_400)
    assert in_days == pytest.approx(in_seconds, abs=4 * 2**0.5 * error)


def test_the_walk_is_stated_and_saved(tmp_path):
    post = bc.fit_bayes(bc.Piecewise(8), as_data(trial(60)), "importance", seed=1, ess=300)
    for text in (str(post), str(post.methods())):
        assert "log(rate_k) ~ Normal(mu=log(rate_(k - 1)), sigma=rate_sd / sqrt(7)), rate_sd ~ HalfNormal" in text
    assert str(bc.load(post.save(tmp_path / "post.nc"))) == str(post)
    with pytest.raises(bc.InputError, match="default prior on rate"):
        bc.bayes_factor(post, post)


def test_the_smoothed_posterior_is_that_of_weighting_draws_from_the_prior():
    cuts, data = np.arange(1.0, 6), bc.LifeData.from_times([0.4, 0.6, 0.9, 4.5, 7], [1, 1, 1, 1, 0])
    post = bc.fit_bayes(bc.Model(bc.Piecewise(cuts), priors={"rate": RandomWalk(-1, 1, 2)}), data, "importance", seed=1)
    rng, size = np.random.default_rng(1), 400_000
    sd = np.abs(rng.normal(0, 2, size))
    log_rates = np.cumsum(np.column_stack([rng.normal(-1, 1, size), rng.normal(0, sd / 5**0.5, (5, size)).T]), axis=1)
    weights = np.exp(log_rates @ [3, 0, 0, 0, 1, 0] - np.exp(log_rates) @ [3.9, 2, 2, 2, 1.5, 2])
    for name, values in (("rate1", np.exp(log_rates[:, 0])), ("rate4", np.exp(log_rates[:, 3])), ("rate_sd", sd)):
        assert_cuts(post, name, np.quantile(values, SHARES, weights=weights, method="inverted_cdf"), SHARES)


def mixed_rows():
    """Exact, censored, interval and late-entry rows, in two groups and with two causes."""
    frame, k = trial(48), np.arange(48)
    upper = np.where(frame.event, frame.time * np.where(k % 5 < 2, 1.3, 1), INF)
    lower = np.where(frame.event & (k % 10 == 0), 0, frame.time)
    cause = np.where(frame.event, np.where(k % 3, "a", "b"), None)
    more = {"entry": lower * (k % 7 == 1) / 2, "covariates": frame[["age"]], "cause": cause}
    return bc.LifeData(lower, upper, group=frame.treated, **more)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        bc.Model(bc.Piecewise(7), fixed={"rate2[0]": 0.002}, formula={"hazard": "age"}),
        bc.Model(bc.Spline(5, "odds"), "slope", formula={"odds": "age"}),
        bc.Model(bc.Competing({"a": bc.Piecewise(6), "b": "exponential"}), ["a.rate"]),
    ],
    ids=["piecewise", "spline", "competing"],
)
def test_the_three_lowerings_agree(model):
    assert assert_all_agree(model, mixed_rows(), in_pymc=not model.family.modes).posterior.prior.extras


@pytest.mark.slow
def test_many_pieces_with_few_failures_pass_every_check():
    frame = trial(44)
    model = bc.Model(bc.Piecewise(np.linspace(0, frame.time.max(), 76)[1:-1]), formula={"hazard": "treated"})
    assert bc.fit_bayes(model, as_data(frame), seed=1, draws=1000).diagnostics.ok.all()


def ranks(model, seed):
    """The posterior probability below each true value, for a truth drawn from the prior."""
    rng, truth = np.random.default_rng([seed, 33]), {}
    for key, prior in model.priors.items():
        if isinstance(prior, RandomWalk):
            names, truth[f"{key}_sd"] = model.family.named(key), abs(rng.normal(0, prior.scale))
            steps = rng.normal(0, truth[f"{key}_sd"] / np.sqrt(len(names) - 1), len(names) - 1)
            truth |= zip(names, np.exp(np.cumsum([rng.normal(prior.centre, prior.first_sd), *steps])), strict=True)
        else:
            truth[key] = float(prior.quantile(rng.random()))
    data = bc.simulate(model, {name: truth[name] for name in model.family.parameters}, "TypeI(2.5)", 60, seed=rng)
    if model.family.has_steps and data.lower.max() <= model.family.cuts[-1]:
        return None  # which is refused. A choice by the data alone leaves the other ranks uniform
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        post = bc.fit_bayes(model, data, "importance", seed=seed, ess=200)
        return [post.weights @ (np.ravel(post.draws(name)) < value) for name, value in truth.items()]


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        bc.Model(bc.Piecewise([0.15, 0.3, 0.45, 0.6, 0.8]), priors={"rate": RandomWalk(-1.5, 0.4, 1)}),
        bc.Model(
            bc.Spline([1, 2], boundary=(0.3, 4)), priors={"level": bc.Normal(-1, 0.5), "slope": bc.LogNormal(0.2, 0.5)}
        ),
    ],
    ids=["piecewise", "spline"],
)
def test_simulation_based_calibration(model):
    found = list(filter(None, (ranks(model, seed) for seed in range(120))))
    assert len(found) > 110
    assert uniformity(found).min() > LEAST_P
