"""Repair logs on the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

LOG = "log.csv --columns unit=engine"
ENGINES, END = 12, 700


@pytest.fixture
def ages(run):
    """The ages at the repairs in log.csv, in which every engine is observed to the same age."""
    rng = np.random.default_rng(1)
    histories = [np.sort(END * rng.random(rng.poisson(5)) ** 0.5) for _ in range(ENGINES)]
    rows = [(f"E{k}", age, int(age < END)) for k, own in enumerate(histories) for age in (*own, END)]
    pd.DataFrame(rows, columns=["engine", "days", "event"]).to_csv("log.csv", index=False)
    return np.concatenate(histories)


def test_the_mean_cumulative_function_and_the_trend(run, ages):
    found = run(f"repairs {LOG} --times 300,600 --plot curve.svg --json")
    assert [row["estimate"] for row in found["table"]] == pytest.approx(
        [np.sum(ages <= t) / ENGINES for t in (300, 600)]
    )
    laplace = (ages.mean() - END / 2) / (END / np.sqrt(12 * len(ages)))
    assert found["trend"]["table"]["Laplace"]["statistic"] == pytest.approx(laplace)
    assert Path("curve.svg").stat().st_size > 1000
    text = run(f"repairs {LOG}")
    assert f"of {len(ages)} ages; choose with --times" in text
    assert f"{len(ages) / ENGINES:.5g}" in text
    assert "more frequent with age" in text


def test_advice_names_flags(run, ages):
    assert '--family "repairable(weibull)"' in run(f"fit {LOG} --family weibull --method newton", status=2)
    assert "Name their column: --columns" in run(f"repairs {LOG} --cost", status=2)
    Path("one.csv").write_text("engine,days,event\nA,210,1\nA,480,1\nA,700,0\n", encoding="utf-8")
    assert "--variance poisson gives limits" in run("repairs one.csv --columns unit=engine")


def test_a_fit_and_a_forecast_that_counts_every_repair(run, ages):
    shape = len(ages) / np.log(END / ages).sum()  # Crow's estimate
    asked = f"--method newton --of expected_failures({END}) --out fit.json --json"
    found = run(f"fit {LOG} --family repairable(weibull) {asked}")
    assert found["estimates"]["shape"] == pytest.approx(shape)
    assert list(found["summary"].values())[-1]["estimate"] == pytest.approx(len(ages) / ENGINES)
    (row,) = run(f"forecast fit.json --horizon {END / 2} --draws 200 --json")["table"]
    assert row["mean"] == pytest.approx(len(ages) * (1.5**shape - 1), rel=1e-6)


def test_exact_limits_for_one_column_of_times(run):
    ages = np.array([4, 9, 21, 30, 58, 95])
    pd.DataFrame({"hours": ages}).to_csv("one.csv", index=False)
    assert "ages at repair of one system" in run("repairs one.csv --variance poisson")
    asked = "--interval exact --prob 0.9 --of mtbf --of rate_of_occurrence(95) --json"
    found = run(f"fit one.csv --family repairable(weibull) --method newton {asked}")
    shape, scale, mtbf, rate = found["summary"].values()
    total = np.log(95 / ages).sum()
    assert [shape["lower"], shape["upper"]] == pytest.approx(stats.chi2.ppf([0.05, 0.95], 10) / (2 * total))
    assert scale["lower"] is None
    assert mtbf["estimate"] == pytest.approx(95 * total / 6**2)
    assert mtbf["lower"] == pytest.approx(1 / rate["upper"])


def test_kijimas_model_is_fitted_saved_and_forecast(run, ages):
    known = "--fixed effectiveness=0.5 --method newton --interval wald --out fit.json --json"
    found = run(f"fit {LOG} {known} --family", "repairable(weibull, repair=kijima1)")
    shape, scale = found["estimates"]["shape"], found["estimates"]["scale"]
    log = pd.read_csv("log.csv")
    previous, life = log.groupby("engine").days.shift(fill_value=0), stats.weibull_min(shape, scale=scale)
    start, stop = previous / 2, log.days - previous / 2  # the virtual ages
    loglik = np.where(log.event, life.logpdf(stop), life.logsf(stop)) - life.logsf(start)
    assert found["loglik"] == pytest.approx(loglik.sum())
    (row,) = run("forecast fit.json --horizon 1 --draws 100 --prob 0.5 --seed 1 --json")["table"]
    now = stop[log.event == 0]
    assert row["mean"] == pytest.approx(np.sum(life.logsf(now) - life.logsf(now + 1)), rel=0.01)
