"""Hazard ratios, the forest plot and the test of proportionality."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens import plots
from tests.cli.conftest import run  # noqa: F401
from tests.plots.test_plots import assert_tidy

VETERANS, TERMS = bc.load_dataset("veterans"), "treatment + karnofsky"
TREATED = bc.HazardRatio({"treatment": "test"}, {"treatment": "standard"})
TWO_LEVELS = pd.DataFrame({"x": [0, 1], "count": 60})


def fitted(formula, family="weibull"):
    return bc.fit_mle(bc.Model(family, formula=formula), VETERANS)


@pytest.mark.parametrize("kind", ["hazard", "odds"])
def test_the_summary_ends_with_the_exponentiated_coefficients(kind):
    fit = fitted({kind: TERMS})
    table, names = (
        fit.summary()[["estimate", "lower", "upper"]],
        [f"{kind}_ratio[treatment[T.test]]", f"{kind}_ratio[karnofsky]"],
    )
    assert list(table.index) == [*fit.names, *names]
    np.testing.assert_allclose(table.loc[names], np.exp(table.iloc[2:4]), rtol=1e-6)
    post = bc.fit_bayes(fit.model, VETERANS, "importance", seed=1)
    medians = post.summary()["median"]
    np.testing.assert_allclose(medians[names], np.exp(medians.iloc[2:4]), rtol=1e-4)
    assert post.to_idata(f"{kind}_ratio").posterior[f"{kind}_ratio"].shape[-1] == 2
    assert names[0] in repr(fit)
    assert names[0] in repr(post)


def test_no_ratio_is_shown_where_the_coefficient_is_not_one():
    fit = fitted({"hazard": TERMS, "shape": "karnofsky"})
    assert list(fit.summary().index) == fit.names
    with pytest.raises(bc.InputError, match="do not also act through another formula"):
        fit.summary("hazard_ratio")


@pytest.mark.parametrize("formula", [TERMS, {"hazard": TERMS}, {"scale": TERMS}], ids=str)
def test_a_weibull_has_one_hazard_ratio_however_it_is_written(formula):
    # exp of the coefficient and its Wald limits, from flexsurv's weibullPH
    found = fitted(formula).summary(TREATED, interval="wald-log")[["estimate", "lower", "upper"]]
    np.testing.assert_allclose(found.iloc[0], np.exp([0.1242464, -0.2242662, 0.4727590]), rtol=1e-4)


def test_a_ratio_that_changes_needs_times():
    fit, sides = fitted("karnofsky", "lognormal"), ({"karnofsky": 40}, {"karnofsky": 80})
    with pytest.raises(bc.InputError, match="changes with time"):
        fit.summary(bc.HazardRatio(*sides))
    times, (mu, sigma, coef) = np.array([10, 100]), fit.estimates
    laws = [
        stats.lognorm(sigma, scale=np.exp(mu + coef * (x - VETERANS.covariates.karnofsky.mean()))) for x in (40, 80)
    ]
    first, second = (law.pdf(times) / law.sf(times) for law in laws)
    np.testing.assert_allclose(fit.estimate(bc.HazardRatio(*sides, time=times)).estimate, first / second, rtol=1e-9)


def test_an_interaction_needs_the_other_covariate():
    fit = fitted({"hazard": "treatment * karnofsky"})
    with pytest.raises(bc.InputError, match="Add karnofsky to both dicts"):
        fit.summary(TREATED)
    found = fit.estimate("hazard_ratio(treatment=['test', 'standard'], karnofsky=50)").estimate.item()
    assert found == pytest.approx(np.exp(fit.estimates.iloc[2] + 50 * fit.estimates.iloc[4]))


def test_groups_have_a_ratio_only_if_they_share_the_shape():
    data = bc.LifeData.from_times([1, 2, 4, 3, 5, 9], group=list("AAABBB"))
    fit = bc.fit_mle(bc.Model("weibull", "shape"), data)
    expected = (fit.estimates["scale[B]"] / fit.estimates["scale[A]"]) ** fit.estimates["shape"]
    assert fit.estimate(bc.HazardRatio("A", "B")).estimate.item() == pytest.approx(expected)
    with pytest.raises(bc.InputError, match="changes with time"):
        bc.fit_mle("weibull", data).estimate(bc.HazardRatio("A", "B"))


def test_with_random_effects_the_ratio_is_within_a_batch():
    fit = fitted({"hazard": "karnofsky + (1 | cell_type)"})
    sides = {"karnofsky": 61}, {"karnofsky": 60}
    within = fit.estimate(bc.HazardRatio(*sides)).estimate.item()
    assert within == pytest.approx(np.exp(fit.estimates["coef[hazard ~ karnofsky]"]))
    assert within < fit.estimate(bc.HazardRatio(*sides, time=200)).estimate.item() < 1  # the frail die first


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"treatment": "test"}, {"karnofsky": 50}), "Only one dict"),
        (({"arm": 1}, {"arm": 0}), "covariate 'arm'"),
        (({"treatment": "new"}, {"treatment": "test"}), "new"),
        ((VETERANS.covariates, {"treatment": "test"}), "give time="),
        (({"treatment": "test"}, {"treatment": "standard"}, None, "wear"), "has none"),
    ],
)
def test_bad_sides_are_named(arguments, message):
    with pytest.raises(bc.BayesCensError, match=message):
        fitted({"hazard": TERMS}).estimate(bc.HazardRatio(*arguments))


def test_the_forest_plot_draws_the_summary():
    fit = fitted({"hazard": f"{TERMS} + cell_type"})
    figure, table = plots.forest(fit), fit.summary("hazard_ratio")
    assert_tidy("forest", figure)
    ax = figure.axes[0]
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], table[["lower", "upper"]])
    assert (ax.get_xscale(), ax.get_yticklabels()[0].get_text()) == ("log", "treatment = test")
    assert list(plots.forest(fit, {"renamed": TREATED}).axes[0].lines[0].get_xdata()) == [1, 1]
    assert plots.forest(fitted(TERMS)).axes[0].get_xlabel() == "coefficient"


def test_proportionality_is_rejected_where_cox_zph_rejects_it():
    # cox.zph(coxph(Surv(time, status) ~ trt + karno, data = veteran), "log") gives p = 0.67, 0.002 and in all 0.006.
    table = bc.proportionality_test(fitted({"hazard": f"{TERMS} + offset(0.001 * age)"}, "gengamma"))
    assert (table.p_value < 0.01).tolist() == [False, True, True]
    assert table.verdict["karnofsky"] == "the ratio rises with time"
    with pytest.raises(bc.InputError, match="covariates on the hazard or the odds"):
        bc.proportionality_test(fitted(TERMS))


def test_a_ratio_that_is_also_asked_for_is_listed_once():
    fit = fitted({"hazard": TERMS})
    assert list(fit.overview("hazard_ratio", interval="wald").table.index) == list(fit.summary(interval="wald").index)


@pytest.mark.parametrize(("term", "advice"), [("strata", "group"), ("frailty", "effects='gamma'"), ("cluster", "id")])
def test_special_terms_from_r_lead_to_what_replaces_them(term, advice):
    with pytest.raises(bc.InputError, match=advice):
        bc.Model("weibull", formula={"hazard": f"age + {term}(site)"})


def test_a_curved_effect_is_not_taken_for_a_trend():
    model, p_values = bc.Model("weibull", formula={"hazard": "x"}), []
    for rng in map(np.random.default_rng, range(20)):
        x = rng.normal(size=2000)
        life = rng.exponential(10 * np.exp(0.3 * x**2 - 0.3 * x))
        data = bc.LifeData.from_times(np.minimum(life, 1), life < 1, covariates={"x": x})
        p_values.append(bc.proportionality_test(bc.fit_mle(model, data)).p_value.item())
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "kind", "scheme"),
    [("lognormal", "hazard", "TypeI(2)"), ("lognormal", "odds", "Inspections([0.3, 0.6, 1, 2])")],
)
def test_p_values_are_uniform_under_a_true_model(family, kind, scheme):
    model, truth = bc.Model(family, formula={kind: "x"}), {"mu": 0, "sigma": 1, "coef": 0.8}
    samples = (bc.simulate(model, truth, scheme, TWO_LEVELS, seed=seed) for seed in range(150))
    p_values = [bc.proportionality_test(bc.fit_mle(model, data)).p_value.item() for data in samples]
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")
def test_the_report_shows_the_ratios_and_their_check(tmp_path):
    fit = fitted({"hazard": f"{TERMS} + cell_type"})
    page = plots.report(fit, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Not shown" not in page
    assert "The data reject the assumption that each condition changes the risk of failure by the same ratio" in page


def test_the_command_line_gives_hazard_ratios(run):  # noqa: F811
    assert "hazard_ratio[karnofsky]" in run(
        "fit veterans --family weibull --method newton --formula", f"hazard ~ {TERMS}"
    )
