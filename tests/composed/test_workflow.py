"""Composed lifetimes in studies, comparisons, saved files, figures and the command line."""

import json
import subprocess
import sys

import numpy as np
import pytest

import bayes_cens as bc
from tests.composed.oracle import LIVES, untidy_sample
from tests.plots.test_plots import assert_tidy
from tests.support import burr

RATES = {"a.rate": 1, "b.rate": 2}


def test_a_study_of_exponential_modes_has_the_known_bias(tmp_path):
    """Whatever the masking, each rate's mean is r / (r - 1) times the truth."""
    path = tmp_path / "study.toml"
    path.write_text(
        'truth = {"a.rate" = 1, "b.rate" = 2}\nscheme = "TypeII(30)"\nunits = 40\nmasking = 0.2\nreplications = 2000\n'
        'seed = 1\n[model]\nfamily = "competing(exponential)"\n'
    )
    study = bc.load(bc.run_study(bc.read_study(path), workers=1).save(tmp_path / "study.json"))
    table = study.table()
    assert np.all(np.abs(table.bias - np.array([1, 2]) / 29) < 4 * table.bias_mcse)
    assert table.scheme[0].endswith("masking 0.2")


def test_a_study_wants_like_components_in_order():
    truth = {"1.rate": 1, "2.rate": 20, "1.weight": 0.3}
    with pytest.raises(bc.InputError, match=r"1.rate = 20, 2.rate = 1, 1.weight = 0.7"):
        bc.run_study("mixture(exponential, exponential)", truth, "TypeII(30)", 30)


def test_models_with_and_without_causes_are_compared_on_the_times():
    """Two exponential modes predict the times just as one exponential does, under priors that add up."""
    data = bc.simulate("competing(exponential)", RATES, "TypeII(30)", 40, seed=1)
    modes = bc.Model("competing(exponential)", priors={"rate": bc.Gamma(1, 1)})
    table = bc.compare_models(
        {"modes": modes, "one": bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})}, data, seed=1
    )
    assert table.elpd_diff.max() < 0.15  # scoring the causes too would cost about 19
    assert np.isnan(table.aic["modes"])


@pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")
@pytest.mark.parametrize("name", ["three components", "modes with a cure and a threshold"])
def test_results_are_saved_whole(name, tmp_path):
    life = LIVES[name]
    data = bc.simulate(life.text, life.values, "TypeI(3)", 80, seed=1, masking=0.2 if life.by_cause else None)
    for fit in (bc.fit_mle(life.text, data), bc.fit_bayes(life.text, data, "importance", seed=1, ess=500)):
        loaded = bc.load(fit.save(tmp_path / "saved"))
        assert repr(loaded) == repr(fit)
        assert loaded.memberships().equals(fit.memberships())


def test_a_family_of_ones_own_is_asked_for_by_its_own_name(tmp_path):
    data = bc.simulate("cure(weibull)", LIVES["cure"].values, "TypeI(9)", 80, seed=1)
    fit = bc.fit_mle(bc.Model(bc.Cure(burr()), fixed={"k": 3}), data)
    path = fit.save(tmp_path / "fit.json")
    with pytest.raises(bc.FileError, match="own family 'burr12'"):
        bc.load(path)
    assert bc.load(path, family=burr()).loglik == bc.load(path, family=bc.Cure(burr())).loglik == fit.loglik


def test_the_incidence_plot_draws_the_fit_over_the_estimate():
    data = bc.simulate("competing(exponential)", RATES, "TypeI(0.6)", 60, seed=1)
    fit = bc.fit_mle("competing(exponential)", data)
    a, b = fit.estimates
    assert_tidy("incidence", figure := bc.plots.incidence(fit))
    fitted, _, observed, _ = figure.axes[0].lines
    np.testing.assert_allclose(fitted.get_ydata(), a / (a + b) * -np.expm1(-(a + b) * fitted.get_xdata()), rtol=1e-7)
    assert observed.get_ydata()[-1] == pytest.approx(np.sum(data.cause == "a") / 60)
    with pytest.raises(bc.InputError, match="competing modes"):
        bc.plots.incidence(bc.fit_mle("weibull", untidy_sample(LIVES["cure"])))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")
@pytest.mark.parametrize(
    ("family", "truth", "fit", "shows"),
    [
        ("competing(exponential)", RATES, bc.fit_mle, "Cumulative incidence"),
        ("threshold(exponential)", {"rate": 3, "threshold": 1}, bc.fit_mle, "at the first failure"),
        (
            "cure(exponential)",
            {"rate": 5, "fraction": 0.5},
            lambda *both: bc.fit_bayes(*both, "importance", seed=1),
            "fraction",
        ),
    ],
)
def test_the_report_is_whole(family, truth, fit, shows, tmp_path):
    result = fit(family, bc.simulate(family, truth, "TypeI(2)", 40, seed=1))
    page = bc.plots.report(result, tmp_path / "report.html").read_text(encoding="utf-8")
    assert shows in page
    assert "Not shown" not in page


def test_the_command_line(tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "bayes_cens", *arguments, "--family", "competing(exponential)"]
        return subprocess.run(command, check=True, capture_output=True, text=True, cwd=tmp_path).stdout

    run(
        "simulate",
        "--truth",
        "a.rate=1,b.rate=2",
        "--scheme",
        "TypeII(30)",
        "--units",
        "40",
        "--masking",
        "0.3",
        "--seed",
        "1",
        "--out",
        "t.csv",
    )
    found = json.loads(run("fit", "t.csv", "--method", "em", "--json"))["estimates"]
    data = bc.read(tmp_path / "t.csv")
    known = np.array([np.sum(data.cause == mode) for mode in "ab"])
    assert known.sum() < 30
    assert list(found.values()) == pytest.approx(known / known.sum() * 30 / (data.count @ data.lower))


def test_causes_with_signs_in_their_names(tmp_path):
    data = bc.LifeData.from_times(np.arange(1, 13), cause=["I/O", "wear (x)", "No. 3"] * 4)
    priors = {f"{cause}.quantile(0.1)": bc.Uniform(1, 9) for cause in ("I/O", "wear (x)", "No. 3")}
    model = bc.Model("competing(weibull)", fixed={"I/O.shape": 1, "shape": 2}, priors=priors)
    post = bc.load(bc.fit_bayes(model, data, "importance", seed=1).save(tmp_path / "post.nc"))
    assert post.names == ["I-O.scale", "No. 3.scale", "wear (x).scale"]
    assert post.draws(bc.Quantile(0.1, without=["wear (x)", "No. 3"])).iloc[:, 0].between(1, 9).all()
