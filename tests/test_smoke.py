"""One pass through each library that we depend on. `make test-lowest` runs it with the oldest versions allowed.

It needs only the package's own dependencies and pytest.
"""

import json
import subprocess
import sys

import numpy as np
import pytest
import threadpoolctl
from scipy import stats

import bayes_cens as bc
from tests.support import ROOT

pytestmark = pytest.mark.slow

PUMPS = ROOT / "docs" / "pumps.csv"
MODEL = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1000)})


@pytest.fixture(scope="module")
def pumps():
    return bc.read(PUMPS)


@pytest.fixture(scope="module", params=["importance", "nuts"])
def post(request, pumps):
    return bc.fit_bayes(MODEL, pumps, request.param, seed=1)


def test_quoted_dates_are_read(tmp_path):
    lines = ["Start date,End date,State", '"2024-01-01","2024-01-31",Failed', '"2024-02-01","2024-03-02",Running']
    (path := tmp_path / "dates.csv").write_text("\n".join(lines), encoding="utf-8")
    data = bc.read(path)
    assert (data.lower.tolist(), data.failures) == ([30, 30], 1)


def test_a_workbook_and_a_windows_code_page_are_read():
    assert bc.read(b"Zeit;Status;Gruppe\n1,5;1;M\xfcller\n2,5;1;B\xe4r\n").groups == ("Bär", "Müller")
    assert bc.read(ROOT / "tests" / "fixtures" / "merged.xls").units == 4


def test_the_mle_is_scipys_and_survives_saving(pumps, tmp_path):
    times, is_running = np.repeat(pumps.lower, pumps.count), np.repeat(np.isinf(pumps.upper), pumps.count)
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.right_censored(times, is_running), floc=0)
    fit = bc.load(bc.fit_mle("weibull", pumps).save(tmp_path / "fit.json"))
    np.testing.assert_allclose(fit.estimates, [shape, scale], rtol=1e-4)


def test_a_regression_has_its_closed_form():
    data = bc.read({"time": [300, 500, 50, 150], "status": [1] * 4, "volts": [10, 10, 20, 20]})
    fit = bc.fit_mle(bc.Model("exponential", formula="log(volts)"), data)
    assert fit.estimates.iloc[-1] == pytest.approx(-2)  # mean life falls from 400 to 100


def test_the_posterior_is_the_conjugate_one_and_survives_saving(post, pumps, tmp_path):
    rate = bc.load(post.save(tmp_path / "post.nc")).summary().loc["rate"]
    assert rate["mean"] == pytest.approx((2 + pumps.failures) / (1000 + pumps.lower @ pumps.count), abs=4 * rate.mcse)


def test_a_report_is_written(post, tmp_path):
    page = bc.plots.report(post, tmp_path / "report.html", of=bc.Quantile(0.1)).read_text(encoding="utf-8")
    assert "The B10 life" in page


def test_workers_do_not_change_a_study():
    study = {"params": {"rate": 2}, "scheme": "TypeII(5)", "units": 9, "replications": 5000, "seed": 1}
    alone, shared = (bc.run_study("exponential", **study, workers=workers).table() for workers in (1, 2))
    assert alone.equals(shared)


@pytest.mark.skipif(sys.platform == "darwin", reason="threadpoolctl cannot see Apple's Accelerate")
def test_a_study_can_limit_the_threads_of_numpys_blas():
    assert "blas" in [pool["user_api"] for pool in threadpoolctl.threadpool_info()]


def test_the_command_line_fits_and_shows(pumps, tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "bayes_cens", *arguments]
        return subprocess.run(command, check=True, capture_output=True).stdout

    assert b"--family" in run("fit", "--help")
    run("fit", PUMPS, "--family", "exponential", "--method", "newton", "--out", tmp_path / "fit.json")
    shown = json.loads(run("show", tmp_path / "fit.json", "--json"))
    assert shown["estimates"]["rate"] == pytest.approx(pumps.failures / (pumps.lower @ pumps.count))
