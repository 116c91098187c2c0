"""Covariates, late entry, users' families, and every family under every scheme."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from tests.support import FAMILIES, ROOT, SETTLED, burr, example_schemes, mixed_sample, own_weibull, typical

MOTOR, FLUID, LATE = (
    bc.read(ROOT / "tests" / "fixtures" / f"{name}.csv") for name in ("imotor", "ifluid", "late_entry")
)

# From R's survreg (survival 3.5-3): log-likelihood, coefficient, its se, and B10 life with its se at use conditions.
SURVREG = {
    ("motor", "weibull"): (-146.254296075, 0.837939061594, 0.0599978434646, 22796.9504635, 5618.2710217),
    ("motor", "lognormal"): (-148.537306207, 0.855258137807, 0.0866251429454, 21937.6586544, 6959.15138986),
    ("motor", "loglogistic"): (-147.039469779, 0.830521590468, 0.0668964644229, 22399.7139682, 5758.0579386),
    ("motor", "exponential"): (-155.333397399, 0.976501707352, 0.172063431316, 13511.9692743, 9230.61594375),
    ("fluid", "weibull"): (-160.820196862, 17.8696581117, 1.93677356648, 8711.09362211, 9183.55430286),
    ("fluid", "lognormal"): (-162.622620695, 16.4554151442, 2.15688775132, 5157.50849052, 5769.08859157),
    ("fluid", "loglogistic"): (-162.037541673, 17.8546114058, 2.11491766248, 12653.306144, 14335.4630971),
    ("fluid", "exponential"): (-162.098184834, 17.8123501641, 1.65729737786, 14673.1099971, 12351.9158837),
}
TESTS = {
    "motor": (MOTOR, "arrhenius(temp)", {"temp": 130}),
    "fluid": (FLUID, "inverse_power(voltage)", {"voltage": 20}),
}


@pytest.mark.parametrize("method", ["newton", "em"])
@pytest.mark.parametrize(("name", "family"), SURVREG)
def test_regression_matches_survreg(name, family, method):
    data, formula, use = TESTS[name]
    fit = bc.fit_mle(bc.Model(family, formula=formula), data, method)
    table = fit.summary(of=[f"coef[{formula}]", bc.Quantile(0.1, at=use)])
    assert fit.loglik == pytest.approx(SURVREG[name, family][0], abs=1e-7)
    assert table[["estimate", "se"]].to_numpy().ravel() == pytest.approx(SURVREG[name, family][1:], rel=1e-5)
    assert np.all((table.lower < table.estimate) & (table.estimate < table.upper))
    np.testing.assert_allclose(fit.information().cov, fit.cov, rtol=1e-6, atol=1e-14)


def test_categories_equal_groups_and_nest():
    categories = bc.fit_mle(bc.Model("weibull", formula="C(voltage)"), FLUID)
    assert categories.loglik == pytest.approx(-159.511451076, abs=1e-7)  # survreg
    assert bc.fit_mle(
        bc.Model("weibull", "shape"), FLUID.replace(group=FLUID.covariates.voltage)
    ).loglik == pytest.approx(categories.loglik)
    assert bc.likelihood_ratio_test(bc.fit_mle(bc.Model("weibull", formula="log(voltage)"), FLUID), categories).df == 2
    with pytest.raises(bc.NoMaximumError):  # no motor failed at 150 degrees
        bc.fit_mle(bc.Model("weibull", formula="C(temp)"), MOTOR)


@pytest.mark.parametrize("method", ["newton", "em"])
def test_late_entry_matches_lifelines(method):
    frozen = {
        "weibull": -248.83131287095,
        "lognormal": -247.54431796479,
        "loglogistic": -248.32342468960,
        "exponential": -250.59149192215,
    }  # 0.30.3
    assert {family: bc.fit_mle(family, LATE, method).loglik for family in frozen} == pytest.approx(frozen, abs=1e-6)
    fit = bc.fit_mle(bc.Model("weibull", formula="load"), LATE, method)
    assert fit.loglik == pytest.approx(-242.98435316325, abs=1e-6)
    assert (fit.estimates["coef[load]"], fit.se["coef[load]"]) == pytest.approx((0.44410222, 0.12419457), rel=1e-4)
    curve = bc.survival_curve(LATE)
    assert [curve.survival[curve.end <= t].iloc[-1] for t in (50, 100, 150)] == pytest.approx(
        [0.69209011, 0.4191993, 0.17659256]
    )
    assert bc.fit_mle(bc.Model("weibull", formula="arrhenius(temp)"), MOTOR, method).loglik == pytest.approx(
        -146.2542960754, abs=1e-7
    )


def test_default_priors_ignore_the_covariates_units():
    fahrenheit = MOTOR.replace(covariates={"temp": 1e6 * (MOTOR.covariates.temp * 1.8 + 32)})
    model = bc.Model("weibull", formula="temp")
    tables = [
        bc.fit_bayes(model, data, "importance", seed=1).summary(of=bc.Quantile(0.1, at={"temp": t}))
        for data, t in ((MOTOR, 140), (fahrenheit, 284e6))
    ]
    np.testing.assert_allclose(*tables, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "table", "message"),
    [
        ("x", None, "needs covariate columns"),
        ("y", {"x": [1, 2, 3]}, "Cannot apply"),
        ("x", {"x": [1, None, 3]}, "Row 2: the covariate x is missing"),
        ("log(x)", {"x": [1, 0, 3]}, "Row 2: log"),
        ("x", {"x": [2, 2, 2]}, "same for every unit"),
        ("x + I(2 * x)", {"x": [1, 2, 3]}, "linear combination"),
        ("x", {"x": ["1", "2", "3o"]}, "Row 3.*looks numeric"),
        ("time ~ x", {"x": [1, 2, 3]}, "covariates alone"),
        ("x - 1", {"x": [1, 2, 3]}, "intercept"),
    ],
)
def test_bad_covariates_are_explained(formula, table, message):
    with pytest.raises(bc.InputError, match=message):
        bc.fit_mle(bc.Model("weibull", formula=formula), bc.LifeData.from_times([1, 2, 3], covariates=table))


def test_conditions_are_checked():
    fit = bc.fit_mle(bc.Model("weibull", formula="C(voltage)"), FLUID)
    for at in ({"voltage": 27}, {"volts": 26}):
        with pytest.raises(bc.InputError, match="volt"):
            fit.summary(of=bc.MeanLife(at=at))


def test_an_accelerated_test_can_be_simulated_resampled_and_planned():
    model, units = (
        bc.Model("weibull", formula="arrhenius(temp)"),
        pd.DataFrame({"temp": [150, 180, 220], "count": [150, 100, 50]}),
    )
    truth, scheme = {"shape": 2, "scale": 3000, "coef": 0.8}, bc.TypeI(5000)
    expected = bc.expected_information(model, truth, scheme, units).se
    estimates = bc.fit_many(model, bc.simulate(model, truth, scheme, units, replications=600, seed=1)).estimates
    np.testing.assert_allclose(estimates.std(), expected, rtol=4 / np.sqrt(1200))
    fit = bc.fit_mle(model, bc.simulate(model, truth, scheme, units, seed=2))
    np.testing.assert_allclose(fit.bootstrap(400, seed=1).estimates.std(), fit.se, rtol=4 / np.sqrt(800))


def test_a_user_defined_weibull_equals_the_built_in_one():
    data = mixed_sample("weibull", entry=True)

    def results(family):
        model, truth = bc.Model(family, "shape"), {"shape": 2, "scale": 3}
        fit, post = bc.fit_mle(model, data), bc.fit_bayes(model, data, "importance", seed=1)
        yield from (
            fit.summary(of=["shape", bc.MeanLife(), bc.Quantile(0.1)]),
            bc.fit_mle(model, data, "em").estimates,
            fit.information().missing,
        )
        yield from (
            post.summary().fillna(0),
            post.predict_life(),
            bc.fit_bayes(model, data, "metropolis", seed=1, draws=3000).summary(),
        )
        yield bc.simulate(family, truth, bc.TypeII(9), 20, seed=1).lower
        yield (
            bc.run_study(family, truth, bc.TypeII(9), 20, estimators="boot-t(resamples=50)", replications=20, seed=1)
            .table()
            .length
        )
        yield bc.optimal_plan(family, truth, units=12, failures=5, criterion="integrated_quantile").best.value

    for own, built_in in zip(results(own_weibull()), results("weibull"), strict=True):
        np.testing.assert_allclose(own, built_in, rtol=1e-5)


def test_burr_matches_scipys_fit():
    data = bc.simulate(burr(), {"c": 3, "k": 0.8, "scale": 10}, bc.TypeII(250), 300, seed=1)
    time, failed = np.repeat(data.lower, data.count), np.repeat(np.isfinite(data.upper), data.count)
    c, k, _, scale = stats.burr12.fit(stats.CensoredData.right_censored(time, ~failed), 3, 1, floc=0, scale=10)
    for method in ("newton", "em"):
        assert bc.fit_mle(burr(), data, method).estimates.tolist() == pytest.approx([c, k, scale], rel=1e-4)


@pytest.mark.parametrize("groups", [1, 3])
@pytest.mark.parametrize("family", [*SETTLED, "lomax"])
def test_every_family_under_many_schemes_recovers_the_truth(family, groups):
    units = dict.fromkeys("ABC"[:groups], 2400 // groups)
    parameters, timed = bc.get_family(family).parameters, bc.get_family(family).time_power != 0
    model = bc.Model(family, [name for name, has in zip(parameters, timed, strict=True) if not has])
    truth = {}
    for group, life in zip(units, (1, 0.7, 1.4), strict=False):
        own = typical(family, life) | (
            {"shape": 0.4, "rate": 8 / life} if family == "lomax" else {}
        )  # far from its limit
        truth |= {
            name if name in model.shared or groups == 1 else f"{name}[{group}]": value for name, value in own.items()
        }
    first = FAMILIES.index(family) + groups  # each takes a share of the schemes, which together cover them all
    for seed, scheme in list(enumerate(example_schemes(2400)))[first % 3 :: 3]:
        data = bc.simulate(model, truth, scheme, units, seed=seed)
        # 1e-5 for each of about 1,000 intervals
        fit, summary = bc.fit_mle(model, data), bc.fit_bayes(model, data, "importance", seed=seed, ess=300).summary()
        # With this many units the posterior is about as wide as the likelihood. Its sd has an error of about 4%.
        assert np.all(np.abs(np.log(summary.sd / fit.se)) < np.log(1.5)), scheme
        for table in (fit.intervals(1 - 1e-5, "wald-log"), widened(summary)):
            assert np.all(
                (table.lower < pd.Series(truth)[table.index]) & (pd.Series(truth)[table.index] < table.upper)
            ), scheme


def widened(summary):
    return pd.DataFrame({"lower": summary["mean"] - 4.5 * summary.sd, "upper": summary["mean"] + 4.5 * summary.sd})


def test_a_parameter_that_only_seems_to_carry_time_is_not_relied_on():
    textbook = bc.Family("textbook", ["k", "rate"], log_sf=lambda t, k, rate: -rate * t**k)
    with pytest.raises(bc.InputError, match="rescale time"):
        bc.Model(textbook, formula="x")
    misdeclared = bc.Family("textbook", ["k", "rate"], log_sf=lambda t, k, rate: -rate * t**k, time={"rate": -1})
    with pytest.warns(bc.FitWarning, match="time= says that .* rescales time"):
        bc.fit_bayes(misdeclared, bc.load_dataset("jute"), "importance", seed=1)
    assert [name for name in FAMILIES if not bc.get_family(name).scales_with_time] == ["chen", "kumaraswamy", "lindley"]
