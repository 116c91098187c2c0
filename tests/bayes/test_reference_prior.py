"""`priors="reference"`. Its limits are held to closed forms beside the defaults', in `test_default_priors`."""

import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens import plots
from tests.bayes.test_densities import assert_all_agree
from tests.bayes.test_prior_influence import EMPTY_LEVEL
from tests.model.test_default_priors import GROUPED, STRESSED
from tests.support import INF, assert_agree, assert_cuts, burr, rows

BEARINGS = bc.load_dataset("ball_bearings")
REFERENCE = bc.Model("weibull", priors="reference")
GOMPERTZ = bc.Family("gompertz", ["shape", "rate"], log_sf=lambda t, shape, rate: -shape * np.expm1(rate * t))
IMPROPER = {
    "no failures": (REFERENCE, rows((9, INF, 20)), "no failures"),
    "no failures, known shape": (
        bc.Model("weibull", fixed={"shape": 2}, priors="reference"),
        rows((9, INF, 20)),
        "no failures",
    ),
    "one failure": (REFERENCE, rows((4, 4, 1), (9, INF, 20)), "needs at least 2 failures"),
    "ties": (REFERENCE, rows((4, 4, 3)), "one distinct failure"),
    "an empty group": (
        REFERENCE.replace(shared="shape"),
        rows((1, 1, 1, "A"), (2, 2, 2, "A"), (9, INF, 5, "B")),
        "no failures",
    ),
    "an empty level": (bc.Model("weibull", formula="hot", priors="reference"), EMPTY_LEVEL, "likelihood"),
    "each unit seen once": (
        REFERENCE,
        rows((0, 1, 2), (1, INF, 8), (0, 3, 7), (3, INF, 3)),
        "needs at least 2 failures",
    ),
    "all entered late": (REFERENCE, rows((2, 2, 1), (3, 3, 1), (4, 4, 1), entry=[1, 1, 1]), "late entries"),
    "a failure for each scale": (
        REFERENCE.replace(shared="shape"),
        rows((6, 6, 1, "A"), (9, INF, 9, "A"), (7, 7, 1, "B"), (9, INF, 9, "B")),
        "needs at least 3 failures",
    ),
    "an undeclared limit": (bc.Model(GOMPERTZ, priors="reference"), BEARINGS, "may not fall to 0"),
    "a limiting family": (bc.Model("lomax", priors="reference"), bc.load_dataset("bladder"), "exponential"),
    "a second shape": (bc.Model(burr(), priors="reference"), BEARINGS, "as k tends to an end"),
}


@pytest.mark.parametrize("case", IMPROPER)
def test_an_improper_posterior_is_refused(case):
    model, data, why = IMPROPER[case]
    for attempt in (bc.to_pymc, bc.fit_bayes):
        with pytest.raises(bc.InputError, match=f"improper.*{why}"):
            attempt(model, data)


def test_current_status_data_really_are_improper():
    """As sigma grows, the likelihood integrated over mu grows with it, though there is a maximum."""
    _, data, _ = IMPROPER["each unit seen once"]
    bc.fit_mle("lognormal", data)
    z, signs = np.linspace(-4, 4, 401)[:, None], np.where(np.isinf(data.upper), -1, 1)
    y = np.log(np.where(signs > 0, data.upper, data.lower))
    # Flat in z, which is the most that the reference prior ever does to hold sigma back.
    far, farther = (np.exp(stats.norm.logcdf(signs * (z + y / sigma)) @ data.count).sum() for sigma in (1e4, 1e8))
    assert farther == pytest.approx(far, rel=0.01)


@pytest.mark.parametrize("method", ["importance", "nuts"])
def test_what_needs_a_proper_prior_is_refused(method):
    post = bc.fit_bayes(REFERENCE, BEARINGS, method, seed=1)
    assert "marginal likelihood" not in repr(post)
    with pytest.raises(bc.EngineError, match="improper"):
        _ = post.log_marginal_likelihood
    for use in (bc.power_scaling, plots.prior_posterior, bc.predictive_idata):
        with pytest.raises(bc.InputError, match="improper"):
            use(post)
    with pytest.raises(bc.InputError, match="improper"):
        bc.prior_predictive_check(REFERENCE, BEARINGS)


def test_an_independent_group_with_proper_priors_is_no_obstacle():
    data = rows((1, 1, 2, "A"), (9, INF, 5, "B"))
    model = bc.Model("exponential", priors={"rate[A]": "reference", "rate[B]": bc.Gamma(3, 5)})
    np.testing.assert_allclose(bc.fit_bayes(model, data, "conjugate").summary()["mean"], [2 / 2, 3 / 50])


@pytest.mark.filterwarnings("ignore:The mean and sd of", "ignore:.*extends beyond the range")
@pytest.mark.parametrize("family", ["genexp", "gamma"])
def test_rounding_at_vanishing_shapes_makes_no_false_mode(family):
    data = bc.LifeData.from_times([3, 5, 8])
    ends = bc.fit_bayes(family, data, "importance", seed=1).intervals(prob=0.8, interval="eti").loc["shape"]
    for method in ("importance", "metropolis"):
        post = bc.fit_bayes(bc.Model(family, priors="reference"), data, method, seed=1)
        assert_cuts(post, "shape", ends[:2], [0.1, 0.9], ess=1000)


def test_the_exponential_is_conjugate():
    data = rows((1, 1, 1), (4, 4, 2), (4, INF, 5))
    post = bc.fit_bayes(bc.Model("exponential", priors="reference"), data, "conjugate")
    np.testing.assert_allclose(
        post.intervals(prob=0.9, interval="eti").iloc[0, :2], stats.chi2.ppf([0.05, 0.95], 6) / (2 * 29)
    )


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (bc.Model("genexp", priors="reference"), GROUPED),
        (bc.Model("weibull", formula="a + b", priors="reference"), STRESSED),
    ],
)
def test_every_lowering_has_it(model, data):
    assert_all_agree(model, data)


def test_it_serves_for_some_parameters_in_sweeps_studies_files_and_reports(tmp_path):
    mixed = bc.Model("lomax", priors={"shape": bc.Gamma(6, 2), "rate": "reference"})
    wide = mixed.with_priors({"rate": bc.LogNormal(-5, 100)})
    assert_agree(*(bc.fit_bayes(model, BEARINGS, "importance", seed=1) for model in (mixed, wide)))
    default, post = (bc.fit_bayes(model, BEARINGS, "importance", seed=1) for model in ("weibull", REFERENCE))
    assert_agree(default, post)
    assert bc.prior_sensitivity(default, {"flat": "reference"}).table["shift"].abs().max() < 0.1
    loaded = bc.load(post.save(tmp_path / "post.nc"))
    assert (loaded.model, loaded.priors) == (REFERENCE, post.priors)
    assert "improper" in plots.report(post, tmp_path / "report.html").read_text(encoding="utf-8")
    options = {"estimators": "importance(ess=100)", "replications": 4, "workers": 1, "seed": 1}
    study = bc.run_study("weibull", {"shape": 2, "scale": 1}, "TypeII(9)", 9, priors={"flat": "reference"}, **options)
    assert study.table().coverage.min() >= 0.5


def test_a_study_counts_the_tests_that_it_cannot_serve():
    options = {"estimators": "importance(ess=100)", "replications": 300, "workers": 1, "seed": 1}
    table = bc.run_study(bc.Model("exponential", priors="reference"), {"rate": 1}, "TypeI(0.1)", 10, **options).table()
    assert table.no_maximum.item() == pytest.approx(np.exp(-1), abs=4 * np.sqrt(0.23 / 300))
