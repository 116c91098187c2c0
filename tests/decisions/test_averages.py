"""Model averages, against their members' own answers and closed forms."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_cens as bc
from tests.repair_logs import log_of, repair_ages
from tests.support import frozen

pytestmark = pytest.mark.filterwarnings("ignore:The models .*disagree")
FAMILIES = ["weibull", "lognormal"]
DATA = bc.apply_scheme(bc.load_dataset("ball_bearings"), "TypeI(90)")


@cache
def fits():
    return [bc.fit_mle(family, DATA) for family in FAMILIES]


def test_akaike_weights_and_the_mixed_distribution():
    average, lives = (
        bc.average_models(fits()),
        [frozen(f, **fit.estimates) for f, fit in zip(FAMILIES, fits(), strict=True)],
    )
    weights = special.softmax([fit.loglik - 2 for fit in fits()])
    assert average.weights.tolist() == pytest.approx(weights)
    table = average.summary([bc.Reliability(40), bc.Quantile(0.1), bc.MeanLife()])
    assert table.estimate.iloc[0] == pytest.approx(weights @ [life.sf(40) for life in lives])
    assert weights @ [life.cdf(table.estimate.iloc[1]) for life in lives] == pytest.approx(0.1)
    assert table.estimate.iloc[2] == pytest.approx(weights @ [life.mean() for life in lives])
    assert table.lognormal.tolist() == pytest.approx([lives[1].sf(40), lives[1].ppf(0.1), lives[1].mean()])
    assert bc.average_models(bc.choose_family(DATA, FAMILIES)).weights.to_dict() == pytest.approx(
        average.weights.to_dict()
    )


PRIORS = {"optimist": (2, 1000), "pessimist": (20, 500)}


@cache
def posteriors():
    return {
        name: bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Gamma(*prior)}), DATA, "conjugate", seed=k)
        for k, (name, prior) in enumerate(PRIORS.items())
    }


def updated(a, b):
    return a + DATA.failures, b + DATA.count @ DATA.lower


def test_limits_are_quantiles_of_the_mixed_posterior():
    limits = bc.average_models(posteriors(), {"optimist": 1, "pessimist": 3}).intervals("rate", 0.9).to_numpy()[0]
    rates = [stats.gamma(a, scale=1 / b) for a, b in (updated(*prior) for prior in PRIORS.values())]
    found = 0.25 * rates[0].cdf(limits) + 0.75 * rates[1].cdf(limits)
    assert found == pytest.approx([0.05, 0.95], abs=4 * np.sqrt(0.05 * 0.95 / 4000))


def test_weights_by_marginal_likelihood():
    def log_constant(a, b):
        return special.gammaln(a) - a * np.log(b)

    exact = special.softmax([log_constant(*updated(*prior)) - log_constant(*prior) for prior in PRIORS.values()])
    assert bc.average_models(posteriors(), "marginal_likelihood").weights.tolist() == pytest.approx(exact, rel=0.02)
    with pytest.raises(bc.InputError, match="has a default prior"):
        bc.average_models([bc.fit_bayes(f, DATA, "importance", seed=1) for f in FAMILIES], "marginal_likelihood")


def test_stacking_finds_the_shares_of_a_mixture():
    rng, rates = np.random.default_rng(1), np.array([1, 0.05])
    times = rng.exponential(1 / rng.choice(rates, 60, p=[0.3, 0.7]))
    priors = [{"rate": bc.Gamma(1e8, 1e8 / rate)} for rate in rates]
    data = bc.LifeData.from_times(times)
    posts = [bc.fit_bayes(bc.Model("exponential", priors=prior), data, "conjugate", seed=1) for prior in priors]
    densities = stats.expon.pdf(times[:, None], scale=1 / rates)
    best = optimize.minimize_scalar(lambda w: -np.log(densities @ [w, 1 - w]).sum(), bounds=(0, 1)).x
    assert bc.average_models(posts).weights.tolist() == pytest.approx([best, 1 - best], abs=1e-3)


def test_a_warning_where_the_models_agree_on_the_data_but_not_on_the_question():
    average = bc.average_models(fits())
    with pytest.warns(bc.FitWarning, match=r"equally well, but disagree on quantile\(0.001\): from .* \(weibull\) to"):
        average.summary([bc.Quantile(0.5), bc.Quantile(0.001)])
    assert not average.cautions(average.estimands(bc.Quantile(0.5)))


def test_the_limits_span_both_models():
    table = bc.average_models(fits(), [1, 1]).by_model(bc.Quantile(0.001)).droplevel("quantity")
    assert table.lower["weibull"] < table.lower["average"] < table.lower["lognormal"]
    assert table.upper["weibull"] < table.upper["average"] < table.upper["lognormal"]


@cache
def field_data():
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"temp": np.repeat([60, 80, 100], 40), "lot": np.tile(list("abcdefgh"), 15)})
    lives = np.exp(6 - table.temp / 40 + table.lot.map(dict(zip("abcdefgh", rng.normal(0, 0.4, 8), strict=True))))
    lives = lives * rng.weibull(2, 120)
    cause = np.where(lives < 60, rng.choice(["wear", "crack"], 120), "")
    return bc.LifeData.from_times(np.minimum(lives, 60), lives < 60, covariates=table, cause=cause)


@pytest.mark.parametrize(
    ("models", "at"),
    [
        ([bc.Model(family, formula="temp") for family in FAMILIES], {"temp": 50}),
        (
            [bc.Model("weibull", formula=f) for f in ("arrhenius(temp)", {"hazard": "poly(temp, 2)"}, None)],
            {"temp": 50},
        ),
        ([bc.Model(family, formula="temp + (1 | lot)") for family in FAMILIES], {"temp": 50}),
        ([bc.Model(bc.Competing(family), formula="temp") for family in FAMILIES], {"temp": 50}),
    ],
    ids=["one formula", "several formulas", "batches", "modes"],
)
def test_each_model_keeps_its_own_conditions(models, at):
    members = [bc.fit_mle(model, field_data()) for model in models]
    average = bc.average_models(members, np.arange(1, len(models) + 1))

    def mixed(answer):
        return average.weights @ [answer(fit, at if fit.model.formula else None) for fit in members]

    def survival(fit, at):
        return fit.distribution(at).sf(70)

    assert survival(average, at) == pytest.approx(mixed(survival))
    assert average.distribution(pd.DataFrame([at, at])).sf(70) == pytest.approx([mixed(survival)] * 2)
    found = average.forecast(20, draws=400)["mean"].item()
    tolerance = 0.05 if members[0].problem.layout.integrates else 1e-9  # with batches, means are over 400 draws
    assert found == pytest.approx(mixed(lambda fit, _: fit.forecast(20, draws=400)["mean"].item()), rel=tolerance)


def test_coefficients_and_hazard_ratios_are_averaged():
    members = [bc.fit_mle(bc.Model(family, formula={"hazard": "temp"}), field_data()) for family in FAMILIES]
    average, slope = bc.average_models(members, [1, 1]), np.mean([fit.estimates.iloc[-1] for fit in members])
    found = average.estimate(["coef", bc.HazardRatio({"temp": 80}, {"temp": 70})]).estimate
    assert found.tolist() == pytest.approx([slope, np.exp(10 * slope)])
    with pytest.raises(bc.InputError, match="must belong to every model"):
        average.summary("shape")


def test_groups_and_a_stress_profile():
    steps = bc.Steps([0, 50], volts=[10, 20])
    data = bc.simulate(
        bc.Model("weibull", formula="volts"),
        {"shape": 2, "scale": 60, "coef": -0.1},
        bc.TypeI(90),
        40,
        stress=steps,
        seed=1,
    )
    members = [bc.fit_mle(bc.Model(family, formula="volts"), data) for family in FAMILIES]
    for at in (steps, {"volts": 10}):
        expected = np.mean([fit.distribution(at).sf(70) for fit in members])
        assert bc.average_models(members, [1, 1]).distribution(at).sf(70) == pytest.approx(expected)
    members = [bc.fit_mle(family, bc.load_dataset("jute")) for family in FAMILIES]
    expected = np.mean([fit.estimate(bc.Reliability(300)).estimate for fit in members], axis=0)
    assert bc.average_models(members, [1, 1]).estimate(bc.Reliability(300)).estimate.tolist() == pytest.approx(expected)


def test_kinds_of_repair_can_be_averaged():
    rng = np.random.default_rng(34)
    log = log_of([repair_ages(rng, "kijima2", 2.2, 100, 400, 0.6) for _ in range(25)], 400)
    values = {"shape": 2.2, "scale": 100}
    members = [
        bc.fit_mle(bc.Model(bc.Repairable("weibull", repair), fixed=values | extra), log)
        for repair, extra in (("minimal", {}), ("kijima1", {"effectiveness": 0.5}), ("kijima2", {"effectiveness": 0.5}))
    ]
    average = bc.average_models(members, [1, 1, 1])
    for answer in (
        lambda fit: fit.forecast(50, draws=200)["mean"].item(),
        lambda fit: fit.estimate(bc.ExpectedFailures(300)).estimate.item(),
    ):
        assert answer(average) == pytest.approx(np.mean(list(map(answer, members))), rel=4 / np.sqrt(400_000))


def test_saving_and_a_back_test(tmp_path):
    for average in (bc.average_models(fits()), bc.average_models(posteriors(), [1, 2])):
        again = bc.load(average.save(tmp_path / "average.json"))
        assert again.summary().values == pytest.approx(average.summary().values)
        assert again.describe() == average.describe()
    expected = np.mean([bc.backtest(fit, 30)["mean"].item() for fit in fits()])
    assert bc.backtest(bc.average_models(fits(), [1, 1]), 30)["mean"].item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [fits()[0], bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))], "fits to different data"),
        (
            lambda: [bc.fit_mle("weibull", bc.read({u: [1, 2, 4]})) for u in ("hours", "days")],
            "different units of time",
        ),
        (lambda: [fits()[0], posteriors()["optimist"]], "did not come from it"),
        (lambda: FAMILIES, "a list or a dict of fits"),
    ],
)
def test_fits_that_cannot_be_averaged(make, message):
    with pytest.raises(bc.InputError, match=message):
        bc.average_models(make())


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [1, np.nan], {"weibull": 1}, "stacking", "best"])
def test_bad_weights(weights):
    with pytest.raises(bc.InputError, match=r"[wW]eight"):
        bc.average_models(fits(), weights)
