"""Summaries, losses and predictions, against the exponential's closed forms."""

from contextlib import nullcontext
from functools import cache

import numpy as np
import pytest
from scipy import special, stats

import bayes_cens as bc
from bayes_cens.draws.limits import weighted_limits
from bayes_cens.draws.weights import normalised, smoothed
from tests.support import INF, rows

FLUID = bc.load_dataset("insulating_fluid")
# Sharing nothing gives resampled draws; one group alone gives weighted ones.
SHAPE, RATE = np.array([9.1, 9.1, 8.1]), np.array([17.33, 13.78, 14.01])
each_engine = pytest.mark.parametrize("method", ["conjugate", "importance", "metropolis"])


@cache
def fluid(method):
    return bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Gamma(1.1, 1)}), FLUID, method, seed=1)


@cache
def weighted():
    return bc.fit_bayes(
        bc.Model("exponential", priors={"rate": bc.Gamma(1.1, 1)}),
        rows((1, 1, 8), (8.33, INF, 1)),
        "importance",
        seed=1,
    )


LOSSES = {
    "squared": lambda a, b: a / b,
    "linex(0.5)": lambda a, b: a / 0.5 * np.log(1 + 0.5 / b),
    bc.Linex(-1): lambda a, b: -a * np.log(1 - 1 / b),
    bc.Linex(1e-12): lambda a, b: a / b,
    "entropy(0.5)": lambda a, b: (special.gamma(a - 0.5) / special.gamma(a)) ** -2 / b,
    bc.Entropy(-1): lambda a, b: a / b,
}


@each_engine
@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_losses_match_their_closed_forms(method, loss):
    for post, own in ((fluid(method), slice(3)), (weighted(), slice(1))):
        table = post.estimate(loss=loss)
        assert np.all(np.abs(table.estimate - LOSSES[loss](SHAPE, RATE)[own]) <= 4 * table.mcse + 1e-9)
        assert (table.flag == "").all()


def test_monte_carlo_errors_are_the_size_of_the_errors():
    post = weighted()
    runs = [bc.fit_bayes(post.model, post.data, "importance", seed=seed, ess=1000) for seed in range(80)]
    for measure in (
        lambda p: p.estimate(loss="linex(2)").iloc[0, :2],
        lambda p: p.intervals(prob=0.8, interval="eti").iloc[0, [0, 2]],
        lambda p: p.summary().iloc[0, [0, 6]],
    ):
        values, errors = np.array([measure(run) for run in runs], float).T
        assert errors.mean() == pytest.approx(values.std(), rel=4 / np.sqrt(160))


def test_linex_does_not_overflow():
    model = bc.Model("weibull", priors={"shape": bc.LogNormal(4, 1)})
    post = bc.fit_bayes(
        model, bc.simulate(model, {"shape": 50, "scale": 1e4}, bc.TypeII(400), 400, seed=1), "importance", seed=1
    )
    normal, table = post.summary().loc["scale"], post.estimate("scale", loss=bc.Linex(0.1))  # exp(-1000) underflows
    assert table.estimate["scale"] == pytest.approx(normal["mean"] - 0.05 * normal.sd**2, abs=4 * table.mcse["scale"])


@each_engine
@pytest.mark.parametrize("loss", [bc.Linex(-20), bc.Entropy(10)], ids=str)
def test_an_expectation_that_does_not_exist_is_flagged(method, loss):
    with pytest.warns(bc.FitWarning, match="does not exist"):
        assert (fluid(method).estimate(loss=loss).flag == "the expectation does not exist").all()


@pytest.mark.parametrize("written_out", [False, True])
def test_a_quantity_that_underflows_far_away_is_flagged_only_if_its_expectation_is_infinite(written_out):
    # E[exp(c t rate)] is (1 - c t / b) ** -a under a Gamma(a, b) posterior, and infinite once c t reaches b.
    own = bc.Derived("reliability", lambda p: np.exp(-2 * p["rate"]), range="probability")
    quantity = own if written_out else bc.Reliability(2)
    found = weighted().estimate(quantity, loss=bc.Entropy(0.5)).iloc[0]
    assert found.flag == ""
    assert found.estimate == pytest.approx((1 - 1 / 17.33) ** (9.1 / 0.5), abs=4 * found.mcse)
    with pytest.warns(bc.FitWarning, match="does not exist"):
        weighted().estimate(quantity, loss=bc.Entropy(12))


@pytest.mark.parametrize(
    ("family", "priors", "exists"),
    [
        ("lognormal", {}, False),  # exp(sigma^2 / 2) outgrows a lognormal prior on sigma
        ("lognormal", {"sigma": bc.Normal(0.5, 0.5)}, True),  # but not a normal one of sd below 1
        ("loglogistic", {}, False),  # the mean is infinite at any shape up to 1
        ("gamma", {}, True),
    ],
)
def test_summary_and_estimate_agree_on_whether_a_mean_exists(family, priors, exists):
    post = bc.fit_bayes(bc.Model(family, priors=priors), bc.load_dataset("ball_bearings"), "importance", seed=1)
    for use in (post.summary, post.estimate):
        with nullcontext() if exists else pytest.warns(bc.FitWarning, match="the expectation does not exist"):
            table = use(of=bc.MeanLife())
    assert (table.flag.iloc[0] == "") == exists


def test_a_formula_that_cancels_far_away_is_not_taken_for_a_pole():
    """This mean is near shape / rate for a tiny shape, and lognormal priors have every power's expectation."""
    post = bc.fit_bayes("genexp", bc.load_dataset("jute_scheme2"), "importance", seed=1)
    assert post.estimate(of=bc.Ratio(bc.MeanLife(), "10mm", "20mm")).flag.tolist() == [""]
    assert post.estimate(bc.MeanLife(), loss=bc.Entropy(1)).flag.tolist() == ["", ""]


def test_smoothing_keeps_the_direction_of_the_weights():
    """ArviZ negates the log weights that it is given, and does not say so."""
    x = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    assert normalised(smoothed(x)[0]) @ x == pytest.approx(1, abs=0.01)  # exp(x) tilts N(0, 1) to N(1, 1)


def test_an_estimate_on_a_few_draws_is_flagged():
    with pytest.warns(bc.FitWarning, match="few draws"):
        weighted().estimate(loss=bc.Linex(300))
    model = bc.Model("lomax", priors={"shape": bc.LogNormal(0, 1.5)})
    post = bc.fit_bayes(model, bc.load_dataset("bladder_r40"), "importance", seed=1)
    with pytest.warns(bc.FitWarning, match="mean and sd of mean_life"):
        table = post.summary(of=bc.MeanLife())
    assert (table["mean"] == INF).all()
    assert np.isfinite(table.eti_lower).all()


def test_chen_shao_intervals():
    x = np.random.default_rng(1).permutation(np.linspace(0, 30, 30_001))
    lower, upper = weighted_limits(x, stats.gamma.pdf(x, 3), 0.9)[2:]
    assert np.diff(stats.gamma.cdf([lower, upper], 3)) == pytest.approx(0.9, abs=1e-3)
    assert stats.gamma.pdf(lower, 3) == pytest.approx(stats.gamma.pdf(upper, 3), abs=5e-3)


@each_engine
def test_derived_quantities(method):
    (a, c, _), (b, d, _), own = SHAPE, RATE, {"group": "G1"}
    expected = [
        (bc.Reliability(2, **own), (b / (b + 2)) ** a),
        (bc.Hazard(2, **own), a / b),
        (bc.Quantile(0.1, **own), -np.log(0.9) * b / (a - 1)),
        (bc.MeanLife(**own), b / (a - 1)),
        (bc.Ratio("rate", "G1", "G2"), a / b * d / (c - 1)),
        (bc.Difference(bc.MeanLife(), "G1", "G2"), b / (a - 1) - d / (c - 1)),
        (bc.Outlives("G1", "G2"), stats.beta(c, a).expect(lambda v: v / d / (v / d + (1 - v) / b))),
        ({"square": lambda p: p["rate[G1]"] ** 2}, a * (a + 1) / b**2),
        ({"lower": lambda p: 1 if p["rate[G1]"] < p["rate[G2]"] else 0}, stats.beta(a, c).cdf(b / (b + d))),
    ]
    table = fluid(method).summary(of=[quantity for quantity, _ in expected])
    assert np.all(np.abs(table["mean"] - [value for _, value in expected]) < 4 * table.mcse)


@each_engine
def test_predictions(method):
    post = fluid(method)
    # A new life is Lomax. Its quantiles err by about the relative error of the mean rate, more in the far tail.
    tolerance = 4 * 1.5 / np.sqrt(SHAPE.min() * min(post.summary().ess.min(), 4000))
    np.testing.assert_allclose(
        post.predict_life(0.9), stats.lomax.ppf([0.5, 0.05, 0.95], SHAPE[:, None], 0, RATE[:, None]), rtol=tolerance
    )
    remaining = post.predict_remaining(0.9)
    assert remaining["count"].sum() == 7
    # An exponential has no memory.
    np.testing.assert_allclose(
        remaining[["median", "lower", "upper"]], post.predict_life(0.9).loc[remaining.group], rtol=tolerance
    )
    further = post.predict_failures(by=4)
    assert further["mean"]["G1"] == pytest.approx(
        sum(1 - (RATE[0] / (RATE[0] + 4 - t)) ** SHAPE[0] for t in (1, 3)), rel=tolerance
    )
    assert further.working.tolist() == [2, 2, 3, 7]
    assert post.predict_failures(by=4, removed=False).working.tolist() == [1, 1, 0, 2]


@pytest.mark.filterwarnings("ignore:The forecast reaches")
def test_further_failures_among_a_billion_are_negative_binomial():
    post = bc.fit_bayes(
        bc.Model("exponential", priors={"rate": bc.Gamma(1, 1)}),
        rows((0.5, 0.5, 19), (1, INF, 10**9)),
        "conjugate",
        seed=1,
    )
    assert post.predict_failures(by=3, prob=0.8).iloc[0, 2:].tolist() == pytest.approx(
        stats.nbinom.ppf([0.5, 0.1, 0.9], 20, 1 / 3), abs=1
    )


def test_beta_posteriors_of_removal_probabilities():
    table = bc.removal_posterior(bc.load_dataset("myeloma"), (2, 3), prob=0.9)
    third, dist = table.iloc[2], stats.beta(2 + 3, 3 + 55)
    assert third[["mean", "sd", "eti_lower", "eti_upper"]].tolist() == pytest.approx(
        [dist.mean(), dist.std(), *dist.interval(0.9)]
    )
    assert dist.pdf(third.hpd_lower) == pytest.approx(dist.pdf(third.hpd_upper), rel=1e-5)
    assert bc.removal_posterior(bc.load_dataset("myeloma")).hpd_lower.iloc[3] == 0  # none left then
