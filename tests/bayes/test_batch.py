"""Posteriors of many tests at once, against closed forms and single fits."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.bayes.many import summaries
from tests.support import INF, rows

pytestmark = pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")
ENGINES = {
    "importance": {"method": "importance"},
    "metropolis": {"method": "metropolis", "draws": 2500, "tune": 400},
    "absolute": {"method": "metropolis", "draws": 2500, "tune": 400, "step": "absolute"},
}
TWO = {"A": 15, "B": 12}
JOINT = bc.Model("genexp", ["rate"], priors={"shape": bc.BetaGamma(3.5, 1, 1, 1.3), "rate": bc.Gamma(2, 1)})
LIFE = {"shape": 2, "scale": 100}
DESIGNS = {
    "the first paper's": (JOINT, {"shape[A]": 1.5, "shape[B]": 2, "rate": 2}, "ProgressiveTypeII(12,14*0)", TWO),
    "default priors and a funnel": ("weibull", LIFE, "TypeII(8)", 200),
    "no vector form": ("lognormal", {"mu": 1, "sigma": 1}, "Inspections([1, 2, 4, 8])", 40),
    "a bounded prior, and one on a life": (
        bc.Model("weibull", priors={"shape": bc.Uniform(1, 3), "quantile(0.1)": bc.LogNormal(3.5, 1)}),
        LIFE,
        "TypeI(80)",
        20,
    ),
    "covariates": (
        bc.Model("weibull", formula="load"),
        LIFE | {"coef": -0.5},
        "TypeI(150)",
        pd.DataFrame({"load": [0.0, 1, 2], "count": 10}),
    ),
    "competing modes": (
        bc.Competing({"a": "weibull", "b": "exponential"}),
        {"a.shape": 2, "a.scale": 1, "b.rate": 1},
        "TypeII(40)",
        50,
    ),
}


@pytest.fixture
def fitted_alone(monkeypatch):
    places, alone = [], summaries.alone
    monkeypatch.setattr(summaries, "alone", lambda tests, i, *rest: places.append(i) or alone(tests, i, *rest))
    return places


@pytest.mark.parametrize("engine", ENGINES)
def test_gamma_posteriors_have_their_means_spreads_and_limits(engine, fitted_alone):
    model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 3)})
    tests = bc.simulate(model, {"rate": 0.5}, "TypeI(1)", 12, replications=40, seed=1)
    exact = stats.gamma([2 + own.failures for own in tests], scale=[1 / (3 + own.count @ own.lower) for own in tests])
    fits = bc.fit_many(model, tests, prob=0.8, seed=1, **ENGINES[engine])
    assert not fitted_alone
    scores, size = (fits.estimates.rate - exact.mean()) / fits.mcse.rate, (fits.se.rate / fits.mcse.rate) ** 2
    assert stats.kstest(scores, "norm").pvalue > 1e-3  # so the Monte Carlo errors are right too
    assert np.all(np.abs(fits.se.rate / exact.std() - 1) < 4.2 * np.sqrt(2 / size))
    for limit, share in ((fits.lower, 0.1), (fits.upper, 0.9)):
        assert np.all(np.abs(exact.cdf(limit.rate) - share) < 4.2 * np.sqrt(2 * 0.09 / size))


@pytest.mark.parametrize("loss", ["linex(2)", "entropy(1)", "balanced(0.4, linex(-1))"])
def test_losses_and_shortest_limits_are_the_conjugate_ones(loss):
    model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 3)})
    tests = bc.simulate(model, {"rate": 0.5}, "TypeII(8)", 12, replications=10, seed=1)
    drawn, exact = (
        bc.fit_many(model, tests, method, loss=loss, interval="hpd", seed=1, **options)
        for method, options in (("importance", {"ess": 20_000}), ("conjugate", {}))
    )
    assert np.all(np.abs(drawn.estimates - exact.estimates) < 4.2 * 1.5 * drawn.mcse)
    assert np.all(np.abs(drawn.upper - exact.upper) < 4.2 * exact.se / 20_000 ** (1 / 3))


@pytest.mark.parametrize("engine", ["importance", "metropolis"])
@pytest.mark.parametrize("design", DESIGNS)
def test_batched_and_single_fits_agree(design, engine, fitted_alone):
    model, *plan = DESIGNS[design]
    tests, of = bc.simulate(model, *plan, replications=6, seed=2), [None, bc.Reliability(0.5)]
    of = None if design != "the first paper's" else of
    fits = bc.fit_many(model, tests, prob=0.8, of=of, seed=1, **ENGINES[engine])
    assert len(fitted_alone) < 3
    for i, data in enumerate(tests):
        post = bc.fit_bayes(model, data, "importance", seed=i, ess=20_000)
        draws, least_size = post.draws(of), 300 if engine == "metropolis" else 2000
        for limits, share in ((fits.lower, 0.1), (fits.upper, 0.9)):
            found = post.weights @ (draws <= limits.iloc[i])
            assert np.all(np.abs(found - share) < 4.2 * np.sqrt(0.09 / least_size)), (i, found)


def test_what_is_hard_is_fitted_alone_and_what_is_doubtful_is_said(fitted_alone):
    easy = bc.simulate("weibull", LIFE, "TypeII(30)", 40, seed=1)
    tests = [easy, rows((50, INF, 20)), easy]
    with pytest.warns(bc.FitWarning, match="1 test of 3"):
        fits = bc.fit_many("weibull", tests, "importance", of=bc.Reliability(50), seed=1)
    assert fits.status.tolist() == ["ok", "fails a check", "ok"]
    improper = bc.fit_many(bc.Model("weibull", priors="reference"), tests, "importance", of="shape", seed=1)
    assert improper.status.tolist() == ["ok", "no posterior", "ok"]
    assert improper.estimates["shape"].isna().tolist() == [False, True, False]
    assert bc.fit_many("weibull", [easy], "metropolis", draws=100, seed=1).status[0] == "fails a check"
    fitted_alone.clear()
    two = bc.simulate("weibull", LIFE, "TypeII(20)", TWO, replications=2, seed=1)
    bc.fit_many(bc.Model("weibull", priors={"scale": bc.Pooled()}), two, "importance", ess=400, seed=1)
    assert len(fitted_alone) == 2


def test_the_priors_are_checked_as_in_a_single_fit(fitted_alone):
    tests = [rows((5, 5, 1), (10, INF, 19)), bc.simulate("weibull", LIFE, "TypeII(30)", 40, seed=1)]
    assert bc.fit_bayes("weibull", tests[0], "importance", seed=1).diagnostics.ok.tolist() == [True, True, False]
    fits = bc.fit_many("weibull", tests, "importance", of=bc.Reliability(8), seed=1)
    assert (fits.status.tolist(), fitted_alone) == (["fails a check", "ok"], [])


def test_tests_keep_their_order_over_several_lots(monkeypatch):
    monkeypatch.setattr("bayes_cens.bayes.many.fit._TESTS_AT_ONCE", 3)
    tests = [rows((10.0**k, 10.0**k, 400)) for k in range(8)]
    for method in ("importance", "conjugate"):
        np.testing.assert_allclose(
            bc.fit_many("exponential", tests, method).estimates.rate, 10.0 ** -np.arange(8), 0.01
        )


@pytest.mark.slow
def test_a_seed_gives_one_table_for_any_number_of_workers():
    estimators = ["importance(ess=200)", "metropolis(draws=200, tune=100)"]
    options = {"estimators": estimators, "replications": 130, "seed": 1}
    one, two = (bc.run_study(*DESIGNS["the first paper's"], workers=workers, **options).table() for workers in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_a_checkpoint_with_smaller_tasks_still_resumes(tmp_path, monkeypatch):
    def run():
        options = {"estimators": "importance(ess=100)", "replications": 50, "seed": 1, "workers": 1}
        return bc.run_study("exponential", {"rate": 1}, "TypeII(5)", 9, checkpoint=tmp_path / "kept", **options).table()

    with monkeypatch.context() as patch:
        patch.setattr("bayes_cens.studies.design.can_stack", lambda layout: False)
        first = run()
    pd.testing.assert_frame_equal(run(), first)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "newton", "seed": 1}, "seed= does not apply"),
        ({"method": "importanse"}, "importance"),
        ({"method": "importance", "tune": 5}, "tune"),
        ({"method": "importance", "ess": 3}, "ess"),
        ({"method": "metropolis", "interval": "wald"}, "interval"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(bc.InputError, match=words):
        bc.fit_many("exponential", [rows((1, 1, 3))], **options)
