"""ArviZ's own functions on our trees: right, or else with a warning."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest
from arviz_stats.survival import generate_survival_curves
from scipy import stats

import bayes_cens as bc
from tests.support import INF, JUTE_MODEL, rows

pytestmark = pytest.mark.filterwarnings("error:.*(ArviZ's|uncensored):UserWarning")
MYELOMA = bc.load_dataset("myeloma")
GAMMA = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
EXPONENTIAL = bc.Model("exponential", priors={"rate": bc.Gamma(2, 20)})
COUNTED = rows((0.5, 0.5, 6), (1, 1, 0), (1, INF, 4), (2, 2, 3), (3, INF, 20))  # the rate is Gamma(11, 74)


def fit(model, data):
    return bc.fit_bayes(model, data, "importance", seed=1)


@pytest.fixture(scope="module")
def counted():
    return bc.fit_bayes(GAMMA, COUNTED, "conjugate", seed=1)


@pytest.fixture(scope="module")
def predictive(counted):
    return bc.predictive_idata(counted, 200)


def test_arviz_leaves_out_one_unit(counted, predictive):
    failures = [stats.lomax.logpdf(t, 10, 0, 74 - t) for t in (0.5, 2)]
    survivors = [stats.lomax.logsf(t, 11, 0, 74 - t) for t in (1, 3)]
    exact = np.repeat([failures[0], survivors[0], failures[1], survivors[1]], [6, 4, 3, 20])
    for tree in (counted.to_idata(), predictive, pickle.loads(pickle.dumps(predictive))):
        found = az.loo(tree, pointwise=True).elpd_i
        np.testing.assert_allclose(found, exact, atol=4 / np.sqrt(11 * 4000))
        assert found["row"].values.tolist() == np.repeat([0, 2, 3, 4], [6, 4, 3, 20]).tolist()


def test_arviz_ranks_the_myeloma_models_as_we_do():
    posts = {name: fit(name, MYELOMA) for name in ("exponential", "weibull", "lognormal")}
    ours, theirs = bc.compare_models(posts), az.compare({k: p.to_idata() for k, p in posts.items()}, round_to="none")
    assert list(theirs.index) == list(ours.index)
    # Resampling to 4,000 draws leaves an error of about sqrt(parameters / 4000) in each term of the score.
    np.testing.assert_allclose(theirs[["elpd", "dse"]], ours[["elpd_loo", "se_diff"]], atol=4 * np.sqrt(2 / 4000))


def test_leaving_out_a_counted_row_warns_every_time():
    counted = bc.fit_bayes(GAMMA, rows((1, 1, 6), (3, INF, 20)), "conjugate", seed=1)
    for _ in range(2):
        with pytest.warns(UserWarning, match="to_idata") as caught:
            az.loo(counted.idata)
        assert {w.filename for w in caught if "to_idata" in str(w.message)} == {__file__}
    assert counted.idata["log_likelihood"]["lifetime"].values.shape[-1] == 2  # other readers are not warned
    assert np.isfinite(az.psense_summary(counted.idata).likelihood).all()


def test_a_million_counted_units_are_not_scored_until_they_are_read():
    post = bc.fit_bayes(GAMMA, rows((1, 1, 50), (2, INF, 10**6)), "conjugate", seed=1)
    tree = post.to_idata()
    rate = tree["posterior"]["rate"][0, :3]
    np.testing.assert_allclose(tree["log_likelihood"]["lifetime"][0, :3, -1], -2 * rate)
    with pytest.raises(bc.LimitError, match=r"bc\.loo"):
        az.loo(tree)
    post = bc.fit_bayes(GAMMA, rows((1, 1, 50), (2, INF, 10**12)), "conjugate", seed=1)
    with pytest.raises(bc.LimitError, match="by='row'"):
        post.to_idata()
    assert post.to_idata(bc.MeanLife(), by="row")["observed_data"].sizes == {"row": 2}


@pytest.mark.parametrize("name", ["exit_time", "lifetime"])
def test_arviz_draws_the_kaplan_meier_curve(predictive, name):
    times, survival = az.kaplan_meier(predictive, name)[name].values
    censored = stats.CensoredData(np.repeat([0.5, 2], [6, 3]), right=np.repeat([1, 3], [4, 20]))
    np.testing.assert_allclose(survival, stats.ecdf(censored).sf.evaluate(times))


def test_the_curve_of_common_inspections_is_turnbulls():
    times, survival = az.kaplan_meier(bc.predictive_idata(fit("weibull", MYELOMA), 5), "lifetime")["lifetime"].values
    ours = bc.survival_curve(MYELOMA).set_index("end")["survival"]
    np.testing.assert_allclose(survival, ours[times], atol=1e-6)


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        (rows((0, 2, 3), (1, 1, 2), (3, INF, 2)), "interval"),
        (rows((1, 3, 3), (2, INF, 2)), "interval"),
        (bc.LifeData([1, 7], [1, 7], [3, 8], entry=[0, 6]), "late entry"),
    ],
)
def test_a_kaplan_meier_curve_that_cannot_be_right_warns(data, fault):
    tree = bc.predictive_idata(fit(GAMMA, data), 5)
    with pytest.warns(UserWarning, match=fault):
        az.kaplan_meier(tree, "lifetime")


def assert_curves_average(tree, time, expected, **options):
    x, y = generate_survival_curves(tree, "lifetime", **options)["lifetime"].values
    survival = np.where(x <= time, y, 1).min(axis=1)
    assert survival.mean() == pytest.approx(expected, abs=4 * stats.sem(survival))


@pytest.mark.parametrize("options", [{}, {"extrapolation_factor": None}])
def test_predictive_curves_are_of_uncensored_lifetimes(predictive, options):
    assert_curves_average(predictive, 3, stats.lomax.sf(3, 11, 0, 74), **options)


def test_predictive_curves_keep_the_cured():
    data = bc.simulate("cure(exponential)", {"rate": 1, "fraction": 0.4}, bc.TypeI(6), 60, seed=1)
    post = fit("cure(exponential)", data)
    assert_curves_average(bc.predictive_idata(post, 100), 5, post.distribution().sf(5), extrapolation_factor=None)


def test_each_plot_warns_of_the_variable_that_does_not_suit_it(predictive):
    assert "lifetime" in az.plot_ppc_censored(predictive, var_names="lifetime", num_samples=2).viz["plot"]
    with pytest.warns(UserWarning, match="var_names='lifetime'"):
        az.plot_ppc_censored(predictive, var_names="exit_time", num_samples=2)
    with pytest.warns(UserWarning, match="var_names='exit_time'"):
        az.plot_ppc_dist(predictive, var_names="lifetime", kind="ecdf", num_samples=2)


def test_arvizs_own_loo_pit_warns_of_censoring(counted):
    tree = counted.to_idata()
    tree["posterior_predictive"] = tree["log_likelihood"].to_dataset().copy(deep=True).load()  # any draws will do
    with pytest.warns(UserWarning, match=r"bc\.loo_pit"):
        az.loo_pit(tree, var_names="lifetime")


def test_loo_pit_is_the_closed_form_given_late_entry():
    data = bc.LifeData([1, 2, 7, 9], [1, INF, 7, INF], [3, 4, 8, 2], entry=[0, 0, 6, 5])  # the rate is Gamma(13, 28)
    found = bc.loo_pit(bc.fit_bayes(GAMMA, data, "conjugate", seed=1))["loo_pit"]["lifetime"]
    exposure, failed = np.repeat([1, 2, 1, 4], data.count), np.repeat([1, 0, 1, 0], data.count)
    exact = stats.lomax.cdf(exposure, 13 - failed, 0, 28 - exposure)
    np.testing.assert_allclose(found["lower"], exact, atol=4 * 0.15 / np.sqrt(2000))  # F's sd is below 0.15
    np.testing.assert_array_equal(found["upper"], np.where(failed, found["lower"], 1))
    assert np.all((found["lower"] <= found) & (found <= found["upper"]))
    assert len(np.unique(found[failed == 0])) == 6


def windowed(rng):
    """Weibull lives, seen only between a late entry and a truncation time, and then only to the nearest 2."""
    life, entry = 10 * rng.weibull(3, 1500), rng.choice([0, 6], 1500)
    seen = (life > entry) & (life <= 12)
    lower = life[seen] // 2 * 2
    return bc.LifeData(lower, lower + 2, entry=entry[seen], truncated_at=np.full(seen.sum(), 12))


def simulated(scheme, family="weibull", **more):
    return lambda rng: bc.simulate(family, {"shape": 3, "scale": 10, **more}, scheme, 600, seed=rng)


@pytest.mark.parametrize(
    ("family", "make"),
    [
        ("weibull", simulated(bc.TypeII(300))),
        ("weibull", simulated(bc.Inspections([4, 8, 12]))),
        ("cure(weibull)", simulated(bc.TypeI(20), "cure(weibull)", fraction=0.6)),
        ("weibull", windowed),
    ],
)
def test_loo_pit_is_uniform_for_the_true_model_only(family, make):
    data = make(np.random.default_rng(3))
    true, wrong = (bc.loo_pit(fit(model, data))["loo_pit"]["lifetime"] for model in (family, EXPONENTIAL))
    assert stats.kstest(true, "uniform").pvalue > 0.01
    assert stats.kstest(wrong, "uniform").pvalue < 1e-3


def test_arviz_plots_the_loo_pit():
    tree = bc.loo_pit(fit(JUTE_MODEL, bc.load_dataset("jute_scheme2")))
    assert "lifetime" in az.plot_ecdf_pit(tree, group="loo_pit").viz["plot"]
    with pytest.raises(bc.InputError):
        bc.loo_pit(bc.fit_mle("weibull", MYELOMA))


@pytest.fixture(scope="module")
def regression():
    rng = np.random.default_rng(1)
    covariates = {"kV/mm": rng.uniform(1, 2, 40), "shape": np.resize(["flat", "round", "round"], 40)}
    data = bc.LifeData.from_times(rng.weibull(2, 40), group=np.resize(["A", "B"], 40), covariates=covariates)
    return fit(bc.Model("weibull", formula="`kV/mm` + shape"), data)


def test_quantities_get_chains_draws_and_dimensions(regression, tmp_path):
    frame = pd.DataFrame({"kV/mm": [1.2, 1.8, 1.5], "shape": ["flat", "round", "flat"]}, index=[7, 3, 5])
    at = frame.loc[3].to_dict()
    of = {"R": bc.Reliability([0.5, 1], at=frame), "b10": bc.Quantile(0.1, at=at), "both": ["shape", "coef"]}
    tree = regression.to_idata(of)
    draws = tree["posterior"]
    assert (draws["R"].dims[2:], draws["b10"].dims[2:]) == (("R_group", "R_row", "R_time"), ("b10_group",))
    assert draws["R_kV_mm"].values.tolist() == [1.2, 1.8, 1.5]
    centred = np.array([1.8 - regression.data.covariates["kV/mm"].mean(), 1 - 26 / 40])
    scale = draws["scale"].sel(group="B") * np.exp(draws["coef"].values @ centred)
    life = stats.weibull_min(draws["shape"].sel(group="B"), scale=scale)
    np.testing.assert_allclose(draws["R"].sel(R_group="B", R_row=3, R_time=0.5), life.sf(0.5))
    np.testing.assert_allclose(draws["b10"].sel(b10_group="B"), life.ppf(0.1))
    np.testing.assert_allclose(draws["both"].sel(both_entry="shape[B]"), draws["shape"].sel(group="B"))
    assert len(az.summary(tree, var_names="R")) == 12
    tree.to_netcdf(tmp_path / "tree.nc", engine="h5netcdf")
    assert "R" not in regression.idata["posterior"]
    with pytest.raises(bc.InputError, match="already"):
        regression.to_idata({"scale": bc.MeanLife(at=at)})


def test_quantities_are_named_as_in_a_summary(counted):
    draws = counted.to_idata(["rate", bc.MeanLife(), lambda p: 2 * p["rate"], lambda p: 3 * p["rate"]])["posterior"]
    assert list(draws) == ["rate", *counted.summary(bc.MeanLife()).index, "function", "function_2"]
    np.testing.assert_allclose(draws["function_2"], 3 * draws["rate"])


def test_covariates_are_constant_data(regression, tmp_path):
    for tree in (regression.idata, regression.to_idata(), az.from_netcdf(regression.save(tmp_path / "post.nc"))):
        for name, column in (("kV_mm", "kV/mm"), ("shape_2", "shape")):
            assert tree["constant_data"][name].values.tolist() == regression.data.covariates[column].tolist()
