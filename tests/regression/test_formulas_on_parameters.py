"""Covariates on any parameter, the life-stress terms, and what is asked of a regression."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_cens as bc
from bayes_cens.likelihood.problem import Problem
from tests.regression import oracle

K = 8.617333262e-5
LOADS = pd.DataFrame({"load": [1.0, 2.0, 3.0, 4.0], "count": 40})
ON_BOTH = bc.Model("weibull", formula={"time": "load", "shape": "load"})
TRUTH = {"shape": 2, "scale": 10, "coef[load]": -0.5, "coef[shape ~ load]": 0.3}


def best(minus_loglik, start):
    found = optimize.minimize(minus_loglik, start, method="BFGS", options={"gtol": 1e-7})
    return found.x, -found.fun


def terms(data, sf, pdf):
    return data.count @ np.log(np.where(np.isinf(data.upper), sf, pdf))


@pytest.fixture(scope="module")
def on_both():
    return bc.fit_mle(ON_BOTH, bc.simulate(ON_BOTH, TRUTH, "TypeI(20)", LOADS, seed=1))


def test_a_covariate_on_the_shape(on_both):
    data, x = on_both.data, on_both.data.covariates.load.to_numpy() - 2.5
    point, value = best(
        lambda p: -oracle.weibull_terms(data, np.exp(p[0] + p[3] * x), np.exp(p[1] + p[2] * x)).sum(), [0.5, 2, 0, 0]
    )
    for fit in (on_both, bc.fit_mle(ON_BOTH, data, "em")):
        assert fit.loglik == pytest.approx(value, abs=1e-7)
        np.testing.assert_allclose(fit.estimates, [*np.exp(point[:2]), *point[2:]], rtol=1e-4)
    found = on_both.summary(of=bc.Parameter("shape", at={"load": 4})).estimate.item()
    assert found == pytest.approx(np.exp(point[0] + 1.5 * point[3]), rel=1e-4)


def test_a_covariate_on_a_cure_fraction():
    model = bc.Model("cure(weibull)", formula={"fraction": "load"})
    data = bc.simulate(model, {"shape": 2, "scale": 1, "fraction": 0.6, "coef": 0.8}, "TypeI(3)", LOADS, seed=2)

    def minus_loglik(p):
        dist, share = (
            stats.weibull_min(np.exp(p[0]), scale=np.exp(p[1])),
            special.expit(p[2] + p[3] * data.covariates.load),
        )
        return -terms(data, 1 - share * dist.cdf(data.lower), share * dist.pdf(data.lower))

    (point, value), fit = best(minus_loglik, [0, 0, 0, 0]), bc.fit_mle(model, data)
    assert (fit.loglik, fit.estimates["coef[fraction ~ load]"]) == pytest.approx((value, point[3]), abs=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_covariate_on_a_weight_follows_its_component_when_they_are_put_in_order(sign):
    model = bc.Model("mixture(weibull, weibull)", formula={"1.weight": "load"})
    truth = {"shape": 3, "1.scale": 4.0**-sign, "2.scale": 1, "1.weight": 0.4, "coef": 1}
    data = bc.simulate(model, truth, "TypeII(160)", LOADS, seed=3)

    def minus_loglik(p):
        one, two = (stats.weibull_min(np.exp(a), scale=np.exp(b)).pdf(data.lower) for a, b in (p[:2], p[2:4]))
        weight = special.expit(p[4] + p[5] * data.covariates.load)
        return -np.log(weight * one + (1 - weight) * two).sum()

    point, value = best(minus_loglik, [1, np.log(truth["1.scale"]), 1, 0, -3, 1])
    fit = bc.fit_mle(model, data, start=truth)
    assert fit.estimates["1.scale"] < fit.estimates["2.scale"]
    assert (fit.loglik, fit.estimates["coef[1.weight ~ load]"]) == pytest.approx((value, sign * point[5]), abs=1e-4)


def test_a_formula_on_one_component_is_tried_on_either():
    model = bc.Model("mixture(weibull, weibull)", formula={"1.scale": "load"})
    truth = {"shape": 4, "1.scale": 20, "2.scale": 1, "1.weight": 0.5, "coef": 0.5}
    fit = bc.fit_mle(model, bc.simulate(model, truth, "TypeII(160)", LOADS, seed=4))
    assert np.all(np.abs(fit.estimates - [4, 20, 4, 1, 0.5, 0.5]) < 4 * fit.se)


def test_each_modes_own_formula_gives_the_fit_that_censors_the_other():
    model = bc.Model("competing(weibull)", formula={"scale": "load", "b.scale": "log(load)"})
    truth = {"a.shape": 1, "b.shape": 3, "scale": 5, "coef": -0.4}
    data = bc.simulate(model, truth, "TypeI(6)", LOADS, seed=5)
    alone = [
        bc.fit_mle(
            bc.Model("weibull", formula=formula),
            bc.LifeData.from_times(data.lower, data.cause == mode, data.count, covariates=data.covariates),
        )
        for mode, formula in (("a", "load"), ("b", "log(load)"))
    ]
    fit = bc.fit_mle(model, data)
    assert fit.loglik == pytest.approx(sum(own.loglik for own in alone), abs=1e-7)
    factor = fit.summary(of=bc.AccelerationFactor({"load": 1}, {"load": 3}, cause="b"))
    np.testing.assert_allclose(factor.iloc[0, [0, 2, 3]], 3 ** -alone[1].summary().iloc[2, [0, 3, 2]], rtol=1e-5)


CHAMBERS = pd.DataFrame({"temp": [60.0, 85, 85, 130], "rh": [85.0, 60, 85, 70], "count": 15})


@pytest.mark.parametrize(
    ("formula", "log_life"),
    [
        ("eyring(temp)", lambda kelvin, rh, b: b[0] / (K * kelvin) - np.log(kelvin)),
        ("eyring(temp, power=0.5)", lambda kelvin, rh, b: b[0] / (K * kelvin) - 0.5 * np.log(kelvin)),
        ("peck(temp, rh)", lambda kelvin, rh, b: b[0] / (K * kelvin) - b[1] * np.log(rh)),
        ("coffin_manson(rh)", lambda kelvin, rh, b: -b[0] * np.log(rh)),
        ("offset(0.7 * arrhenius(temp)) + log(rh)", lambda kelvin, rh, b: 0.7 / (K * kelvin) + b[0] * np.log(rh)),
    ],
)
@pytest.mark.parametrize("target", ["time", "rate"])
def test_life_stress_terms_are_the_textbook_laws(formula, log_life, target):
    model = bc.Model("exponential", formula={target: formula})
    data = bc.simulate(
        bc.Model("exponential", formula="arrhenius(temp)"), {"rate": 1, "coef": 0.6}, "TypeII(50)", CHAMBERS, seed=1
    )
    fit, table = bc.fit_mle(model, data), data.covariates
    b = fit.estimates.to_numpy()[1:] * (1 if target == "time" else -1)
    use = log_life(313.15, 50, b)
    mean_at_use = fit.summary(
        of=bc.MeanLife(at={name: {"temp": 40, "rh": 50}[name] for name in fit.problem.in_formula})
    )
    scale = mean_at_use.estimate.item() * np.exp(log_life(table.temp + 273.15, table.rh, b) - use)
    assert fit.loglik == pytest.approx(oracle.weibull_terms(data, 1, scale).sum(), abs=1e-8)


def test_an_acceleration_factor_has_its_coefficients_limits():
    model = bc.Model("weibull", formula="arrhenius(temp)")
    fit = bc.fit_mle(model, bc.simulate(model, {"shape": 2, "scale": 1, "coef": 0.6}, "TypeII(50)", CHAMBERS, seed=1))
    expected = np.exp(fit.summary(of="coef").iloc[0, [0, 2, 3]] * (1 / 308.15 - 1 / 343.15) / K)
    use, test = {"temp": 35}, {"temp": 70}
    for of in (
        bc.AccelerationFactor(use, test),
        "acceleration_factor(temp=[35, 70])",
        bc.Ratio("mean_life", use, test),
    ):
        np.testing.assert_allclose(fit.summary(of=of).iloc[0, [0, 2, 3]], expected, rtol=1e-5)


def test_where_the_shape_moves_an_acceleration_factor_is_of_one_quantile(on_both):
    def b10(load):
        shape, scale, on_time, on_shape = on_both.estimates
        return stats.weibull_min.ppf(
            0.1, shape * np.exp(on_shape * (load - 2.5)), scale=scale * np.exp(on_time * (load - 2.5))
        )

    table = on_both.summary(of=bc.AccelerationFactor({"load": 1}, {"load": 4}, p=0.1))
    assert table.estimate.item() == pytest.approx(b10(1) / b10(4))
    assert "at p = 0.1" in table.index[0]


def test_conditions_far_outside_the_data_are_noted(on_both):
    post = bc.fit_bayes(ON_BOTH, on_both.data, "importance", seed=1)
    for ask in (lambda at: on_both.summary(of=bc.Quantile(0.5, at=at)), lambda at: post.predict_life(at=at)):
        ask({"load": -1})
        with pytest.warns(bc.FitWarning, match="at load=13 is an extrapolation.* by 3 times their range"):
            ask({"load": 13})
    # Each of these values was tested, but only with the other one close to it.
    table = pd.DataFrame({"a": [1.0, 2, 3, 4], "b": [1.0, 2.1, 2.9, 4], "count": 20})
    model = bc.Model("exponential", formula="a + b")
    fit = bc.fit_mle(model, bc.simulate(model, {"rate": 1, "coef": 0.1}, "TypeII(80)", table, seed=1))
    with pytest.warns(bc.FitWarning, match="extrapolation"):
        fit.summary(of=bc.MeanLife(at={"a": 1, "b": 4}))


def test_nesting_is_seen_across_formulas(on_both):
    fits = [
        bc.fit_mle(bc.Model(family, formula=own), on_both.data)
        for family, own in (
            ("weibull", "load"),
            ("exponential", "load"),
            ("weibull", {"shape": "load"}),
            ("weibull", {"shape": "log(load)"}),
        )
    ]
    assert [bc.likelihood_ratio_test(small, on_both).df for small in fits[:3]] == [1, 2, 1]
    with pytest.raises(bc.InputError, match="not a special case"):
        bc.likelihood_ratio_test(fits[3], on_both)


def test_regression_tests_are_those_of_fits_by_group(on_both):
    data = on_both.data
    fit, by_load = bc.fit_mle(bc.Model("weibull", formula="load"), data), data.replace(group=data.covariates.load)
    common, separate = (bc.fit_mle(bc.Model("weibull", shared), by_load).loglik for shared in (["shape"], []))
    table = bc.regression_tests(fit)
    np.testing.assert_allclose(table.statistic, [2 * (common - fit.loglik), 2 * (separate - common)], atol=1e-6)
    assert table.df.tolist() == [2, 3]
    np.testing.assert_allclose(table.p_value, stats.chi2.sf(table.statistic, [2, 3]))
    assert table.p_value["common shape"] < 0.001 < bc.regression_tests(on_both).p_value["common shape"]


def test_a_condition_without_failures_counts_for_the_relation_but_not_for_the_shape():
    model = bc.Model("weibull", formula="load")
    data = bc.simulate(model, {"shape": 3, "scale": 1, "coef": -1.5}, "TypeI(1.5)", LOADS, seed=1)
    assert not np.isfinite(data.upper[data.covariates.load == 1]).any()
    others = data.replace(count=data.count * (data.covariates.load > 1), scheme=None)
    free = bc.fit_mle(bc.Model("weibull", formula="C(load)"), others)
    fit = bc.fit_mle(model, data)
    table = bc.regression_tests(fit)
    assert table.statistic.iloc[0] == pytest.approx(2 * (free.loglik - fit.loglik), abs=1e-5)
    assert table.df.tolist() == [2, 2]
    assert "leaves out 1 condition" in table.verdict["common shape"]


def test_an_offset_makes_conditions_and_extrapolations_too():
    model = bc.Model("weibull", formula="offset(0.7 * arrhenius(temp)) + log(rh)")
    data = bc.simulate(model, {"shape": 2, "scale": 1, "coef": -2}, "TypeII(60)", CHAMBERS, seed=1)
    by_chamber = data.replace(group=100 * data.covariates.temp + data.covariates.rh)
    common, separate = (bc.fit_mle(bc.Model("weibull", shared), by_chamber).loglik for shared in (["shape"], []))
    fit = bc.fit_mle(model, data)
    expected = [2 * (common - fit.loglik), 2 * (separate - common)]
    np.testing.assert_allclose(bc.regression_tests(fit).statistic, expected, atol=1e-6)
    with pytest.warns(bc.FitWarning, match="extrapolation"):
        fit.summary(of=bc.Quantile(0.1, at={"temp": -80, "rh": 70}))


def test_under_steps_the_relation_is_tested_against_a_free_rate_for_each():
    model, steps = bc.Model("exponential", formula="volts"), bc.Steps([1, 2, 3], volts=[1, 2, 3, 4])
    data = bc.simulate(model, {"rate": 0.5, "coef": -0.4}, "TypeII(80)", 80, stress=steps, seed=1)
    failures = np.bincount(np.searchsorted([1, 2, 3], data.lower))
    on_test = np.diff(np.minimum([0, 1, 2, 3, np.inf], data.lower[:, None])).sum(axis=0)
    fit = bc.fit_mle(model, data)
    (statistic, df, *_) = bc.regression_tests(fit).iloc[0]
    assert (statistic, df) == pytest.approx(
        (2 * (failures @ (np.log(failures / on_test) - 1) - fit.loglik), 2), abs=1e-6
    )


def test_residuals_are_the_fitted_cumulative_hazards(on_both):
    shape, scale, on_time, on_shape = on_both.estimates
    x, table = on_both.data.covariates.load - 2.5, bc.residuals(on_both)
    dist = stats.weibull_min(shape * np.exp(on_shape * x), scale=scale * np.exp(on_time * x))
    np.testing.assert_allclose(
        table[["lower", "upper", "fitted"]].T,
        [-dist.logsf(on_both.data.lower), -dist.logsf(on_both.data.upper), dist.median()],
    )


@pytest.mark.parametrize(
    ("family", "formula", "message"),
    [
        ("weibull", {"shap": "load"}, "Did you mean 'shape'"),
        ("weibull", {"wear.time": "load"}, "key of formula: 'wear.time'"),
        ("weibull", {"time": "load", "scale": "I(2 * load)"}, r"term scale ~ I\(2 \* load\) is a combination"),
        ("weibull", {"shape": "load + I(load / 2)"}, r"I\(load / 2\) is a linear"),
        ("weibull", {"shape": "eyring(load)"}, "eyring.. rescales time"),
        ("weibull", "I(2 * eyring(load))", "a separate term"),
        ("weibull", "load - offset(log(load))", "a minus drops a term"),
        ("weibull", "shape ~ load", "give a dict"),
        ("mixture(weibull, weibull)", {"2.weight": "load"}, "2.weight is not a free parameter"),
        ("mixture(weibull, weibull, weibull)", {"1.weight": "load"}, "two components"),
    ],
)
def test_bad_formulas_are_named(on_both, family, formula, message):
    with pytest.raises(bc.InputError, match=message):
        Problem.of(bc.Model(family, formula=formula), on_both.data)


def test_a_term_that_the_groups_absorb_is_named(on_both):
    data = on_both.data.replace(group=on_both.data.covariates.load)
    with pytest.raises(bc.NoMaximumError, match=r"do not determine scale\[1\].*coef\[load\]") as caught:
        bc.fit_mle(bc.Model("weibull", formula="load"), data)
    assert "shape" not in caught.value.reason
