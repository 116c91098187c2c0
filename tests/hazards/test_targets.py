"""Formulas for the hazard and the odds, against R, SciPy and models that are the same under another name."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from tests.bayes.test_densities import assert_all_agree
from tests.combinations import oracle

VETERANS, TERMS = bc.load_dataset("veterans"), "treatment + karnofsky"
TWO_LEVELS = pd.DataFrame({"x": [0, 1], "count": 60})
MODES = "competing(a=weibull, b=lognormal)"
OF_MODES = {"a.shape": 1.5, "a.scale": 2, "b.mu": 0.5, "b.sigma": 0.6}


@pytest.mark.parametrize("unit", [1, 1 / 365, 86_400])
def test_weibull_proportional_hazards_match_flexsurv(unit):
    # flexsurvreg(Surv(time, status) ~ trt + karno, data = veteran, dist = "weibullPH"), with flexsurv 2.3
    data = VETERANS.replace(lower=VETERANS.lower * unit, upper=VETERANS.upper * unit)
    fit = bc.fit_mle(bc.Model("weibull", formula={"hazard": TERMS}), data)
    assert fit.loglik + data.failures * np.log(unit) == pytest.approx(-725.792129, abs=1e-5)
    np.testing.assert_allclose(fit.estimates.drop("scale"), [0.9797867, 0.1242464, -0.0346012], rtol=1e-5)
    np.testing.assert_allclose(fit.se.drop("scale"), [0.0635575, 0.1778158, 0.0050697], rtol=1e-3)


def test_loglogistic_proportional_odds_match_survreg():
    # -coef / scale of survreg(Surv(time, status) ~ trt + karno, data = veteran, dist = "loglogistic")
    fit = bc.fit_mle(bc.Model("loglogistic", formula={"odds": TERMS}), VETERANS)
    assert fit.loglik == pytest.approx(-720.161306, abs=1e-5)
    np.testing.assert_allclose(fit.estimates.iloc[2:], [0.0545939, -0.0635873], rtol=1e-5)


@pytest.mark.parametrize(("family", "key"), [("weibull", "hazard"), ("loglogistic", "odds")])
def test_a_power_is_a_formula_on_the_shape(family, key):
    formulas = dict.fromkeys([key, f"{key}_power"], "treatment"), dict.fromkeys(["time", "shape"], "treatment")
    by_power, by_shape = (bc.fit_mle(bc.Model(family, formula=formula), VETERANS) for formula in formulas)
    assert by_power.loglik == pytest.approx(by_shape.loglik, abs=1e-7)
    assert by_power.estimates.iloc[-1] == pytest.approx(by_shape.estimates.iloc[-1], abs=1e-5)


LIVES = [
    ("gamma", {"shape": 2, "rate": 1.5}, ""),
    (("cure", "weibull"), {"shape": 1.5, "scale": 2, "fraction": 0.6}, ""),
    (("threshold", "lognormal"), {"mu": 0, "sigma": 0.7, "threshold": 0.6}, ""),
    (("mixture", "weibull", "exponential"), {"1.shape": 4, "1.scale": 2, "2.rate": 2, "1.weight": 0.6}, "1."),
    (("competing", "weibull", "lognormal"), OF_MODES, ""),
    (("competing", "weibull", ("threshold", "lognormal")), OF_MODES | {"b.threshold": 0.6}, "b."),
]


@pytest.mark.parametrize("kind", ["hazard", "odds"])
@pytest.mark.parametrize(("lifetime", "values", "part"), LIVES, ids=str)
@pytest.mark.parametrize("ratio", [0.02, 3.0, 200.0])
def test_the_distribution_matches_scipy(lifetime, values, part, kind, ratio):
    given, times = values | {part + kind: ratio}, np.array([0.05, 0.5, 0.9, 2.5])
    extended = bc.Model(oracle.text_of(lifetime), formula={part + kind: "x"}).lifetime
    life, law = extended.bind(extended.unconstrained(given)), oracle.law_of(lifetime, given)
    with np.errstate(all="ignore"):
        expected = law.sf(times), law.cdf(times), law.pdf(times), oracle.between(law, times[:-1], times[1:])
        restricted = oracle.integral(law, law.sf, 0, 2.0)
        quantile, mean = oracle.quantile(law, 0.005), oracle.mean_beyond(law)
    between = np.exp(life.log_between(np.log(times[:-1]), np.log(times[1:])))
    for found, exact in zip((life.sf(times), life.cdf(times), life.pdf(times), between), expected, strict=True):
        np.testing.assert_allclose(found, exact, rtol=1e-8, atol=1e-200)
    assert life.ppf(0.005) == pytest.approx(quantile, rel=1e-7)
    assert np.exp(life.log_never()) == pytest.approx(law.never)
    assert np.exp(life.log_times_alive_and_lost(2.0)[0]) == pytest.approx(restricted, rel=1e-5)
    if ratio > 1:  # below 1, the mean lies where SciPy's survival function has underflowed
        assert life.mean() == pytest.approx(mean, rel=1e-5)


def test_simulated_lives_and_causes_follow_the_model():
    model = bc.Model(MODES, formula={"hazard": "x", "a.odds": "x"})
    truth = OF_MODES | {"coef[hazard ~ x]": 0.8, "coef[a.odds ~ x]": -2}
    data = bc.simulate(model, truth, bc.TypeII(6000), TWO_LEVELS.assign(count=3000), seed=1)
    law = oracle.law_of(("competing", "weibull", "lognormal"), OF_MODES | {"hazard": np.exp(0.4), "a.odds": np.exp(-1)})
    is_high = data.covariates.x.to_numpy() == 1
    assert stats.kstest(data.lower[is_high], law.cdf).pvalue > 1e-3
    with np.errstate(all="ignore"):
        share = oracle.integral(law, lambda t: law.pdf(t, "a"))
    assert np.mean(data.cause[is_high] == "a") == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 3000))


def test_one_modes_hazard_is_a_fit_with_the_other_mode_censored():
    model = bc.Model(MODES, formula={"a.hazard": "x"})
    data = bc.simulate(model, OF_MODES | {"coef": 1}, bc.TypeI(3), TWO_LEVELS, seed=2)
    alone = bc.LifeData.from_times(data.lower, data.cause == "a", count=data.count, covariates=data.covariates)
    expected = bc.fit_mle(bc.Model("weibull", formula={"hazard": "x"}), alone).summary("hazard_ratio").to_numpy()
    for family in (MODES, "competing(weibull)"):  # the second takes its modes from the data
        fit = bc.fit_mle(model.replace(family=family), data)
        for asked in ("a.hazard_ratio", bc.HazardRatio({"x": 1}, {"x": 0}, cause="a")):
            np.testing.assert_allclose(fit.summary(asked), expected, rtol=1e-4)


def test_a_changing_stress_combines_with_a_constant_ratio():
    steps = bc.Steps([1], volts=[1, 2])
    on_hazard = bc.Model("weibull", formula={"time": "log(volts)", "hazard": "x"})
    truth = {"shape": 2, "scale": 1.5, "coef[log(volts)]": -1, "coef[hazard ~ x]": 1}
    data = bc.simulate(on_hazard, truth, bc.TypeI(2), TWO_LEVELS, stress=steps, seed=3)
    fit, on_time = bc.fit_mle(on_hazard, data), bc.fit_mle(on_hazard.replace(formula="log(volts) + x"), data)
    assert fit.loglik == pytest.approx(on_time.loglik, abs=1e-7)
    asked = [bc.MeanLife(at={"x": 1, "volts": steps}), bc.HazardRatio({"x": 1}, {"x": 0})]
    np.testing.assert_allclose(fit.estimate(asked), on_time.estimate(asked), rtol=1e-4)


def test_a_prior_on_a_quantile_holds_at_its_conditions():
    priors = {"quantile(0.1, x=1)": bc.LogNormal(0, 0.3), "shape": bc.Gamma(9, 4), "coef": bc.Normal(0, 1)}
    unseen = bc.LifeData.from_times([1e-9] * 2, [0, 0], covariates={"x": [0, 1]})
    post = bc.fit_bayes(bc.Model("weibull", formula={"hazard": "x"}, priors=priors), unseen, "importance", seed=1)
    logs, error = np.log(post.draws(bc.Quantile(0.1, at={"x": 1})).to_numpy()[:, 0]), 0.3 / np.sqrt(2000)
    assert post.weights @ logs == pytest.approx(0, abs=4 * error)
    assert np.sqrt(post.weights @ logs**2) == pytest.approx(0.3, abs=4 * error)


def test_nested_models_are_recognised():
    formulas = None, {"hazard": "karnofsky"}, {"hazard": TERMS}, {"odds": TERMS}
    plain, one, two, odds = (bc.fit_mle(bc.Model("weibull", formula=formula), VETERANS) for formula in formulas)
    exponential = bc.fit_mle(one.model.replace(family="exponential"), VETERANS)
    assert [bc.likelihood_ratio_test(small, two).df for small in (plain, one, exponential)] == [2, 1, 2]
    with pytest.raises(bc.InputError, match="not a special case"):
        bc.likelihood_ratio_test(one, odds)


@pytest.mark.parametrize("engine", ["newton", "em", "importance"])
def test_a_fit_is_saved_and_pickled(engine, tmp_path):
    model = bc.Model("lognormal", formula={"odds": TERMS})
    fit = (
        bc.fit_bayes(model, VETERANS, engine, seed=1) if engine == "importance" else bc.fit_mle(model, VETERANS, engine)
    )
    for copy in (bc.load(fit.save(tmp_path / "fit")), pickle.loads(pickle.dumps(fit))):
        assert copy.model == model
        pd.testing.assert_frame_equal(copy.estimate("odds_ratio"), fit.estimate("odds_ratio"))


def test_a_familys_own_parameter_named_hazard_keeps_its_meaning():
    family = bc.Family("constant", ["hazard"], log_sf=lambda t, hazard: -hazard * t, time={"hazard": -1})
    fit = bc.fit_mle(bc.Model(family, formula={"hazard": "karnofsky"}), VETERANS)
    assert list(fit.summary().index) == ["hazard", "coef[hazard ~ karnofsky]"]


@pytest.mark.parametrize(
    ("family", "formula", "message"),
    [
        ("weibull", {"hazard": "age", "odds": "karnofsky"}, "hazard or the odds, not both"),
        ("weibull", {"wear.hazard": "age"}, "wear.hazard"),
        (MODES, {"c.odds": "age"}, "a.odds"),
        ("weibull", {"hazards": "age"}, "hazard"),
        ("weibull", {"time": "age", "hazard": "age"}, "combination of the other terms"),
        ("lomax", {"shape": "age", "hazard": "age"}, "combination of the other terms"),
    ],
)
def test_a_formula_that_cannot_be_fitted_is_refused(family, formula, message):
    with pytest.raises(bc.BayesCensError, match=message):
        bc.fit_mle(bc.Model(family, formula=formula), VETERANS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "formula"),
    [
        ("cure(exponential)", {"odds": "x", "odds_power": "x"}),
        ("competing(a=exponential, b=threshold(exponential))", {"b.hazard": "x"}),
    ],
)
def test_the_three_lowerings_agree(family, formula):
    lower, upper = [0.1, 0, 0.2, 1.5, 2, 1, 3, 0.1], [0.1, 0.3, 0.4, 1.5, 3, np.inf, 3, 2]
    cause = ["a", "?", "?", "b", "?", None, "b", "?"]
    data = bc.LifeData(lower, upper, cause=cause, entry=[0] * 6 + [1, 0], covariates={"x": np.cos(np.arange(8))})
    assert_all_agree(bc.Model(family, formula=formula), data)
