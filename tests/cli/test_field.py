"""Field data on the command line: dates, warranties and saved fits."""

import re
from pathlib import Path

import pytest
from scipy import stats

import bayes_cens as bc
from tests.prediction.test_calendar import MONTHS, chart
from tests.prediction.test_dates import pumps
from tests.prediction.test_forecast import CAGES, QUICK
from tests.prediction.test_warnings import field
from tests.prediction.test_warranty_in_data import claims, vehicles

CLAIMS = "claims.csv --family weibull --end-date 2025-12-31"
FEW = "--draws 500 --seed 1 --json"


@pytest.fixture
def fit(run):
    claims().to_csv("claims.csv", index=False)
    return bc.fit_mle("weibull", bc.read("claims.csv", end_date="2025-12-31", warranty=500))


def column(found, name):
    return [row[name] for row in found["table"]]


def test_months_from_a_file_and_from_its_saved_fit(run, fit):
    own = fit.forecast(["2026-01", "2026-02", "2026-06-30"], shipments={"2026-02": 50}, **QUICK)
    asked = f"--horizon 2026-01..2026-02,2026-06-30 --shipments 2026-02=50 {FEW}"
    run(f"fit {CLAIMS} --warranty 500 --method newton --out fit.json")
    for source in (f"{CLAIMS} --warranty 500", f"{CLAIMS} --warranty time=500", "fit.json"):
        found = run(f"forecast {source} {asked}")
        assert column(found, "horizon") == own.index.tolist()
        assert column(found, "mean") == pytest.approx(own["mean"].tolist())
        assert found["warnings"] == []
    shorter = run(f"forecast fit.json --horizon 90 --warranty 300 {FEW}")
    assert column(shorter, "mean") == pytest.approx(fit.forecast(90, warranty=300, **QUICK)["mean"].tolist())
    past = run(f"backtest fit.json --back 2025-06 --horizon 2025-12 --plot past.svg {FEW}")
    assert column(past, "mean") == pytest.approx(bc.backtest(fit, 184, **QUICK)["mean"].tolist())


def test_a_forecast_from_a_saved_posterior(run, fit):
    run(f"fit {CLAIMS} --warranty 500 --method importance --seed 1 --out post.nc")
    own = bc.load("post.nc").forecast("2026-06", **QUICK)
    assert column(run(f"forecast post.nc --horizon 2026-06 {FEW}"), "mean") == pytest.approx(own["mean"].tolist())


def test_a_warranty_only_limits_a_forecast_from_data_with_later_failures(run):
    pumps().to_csv("claims.csv", index=False)
    whole = bc.fit_mle("weibull", bc.read("claims.csv", end_date="2025-12-31"))
    found = run(f"forecast {CLAIMS} --warranty 500 --horizon 90 {FEW}")
    assert column(found, "mean") == pytest.approx(whole.forecast(90, warranty=500, **QUICK)["mean"].tolist())
    assert "fitted as a complete record" in found["warnings"][0]
    assert "outside the warranty" in run(f"fit {CLAIMS} --warranty 500 --method newton", status=2)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--usage-rate claims", {"usage_rate": "claims"}),
        (
            "--usage-rate 33 --retirement exponential(rate=0.001)",
            {"usage_rate": 33, "retirement": stats.expon(0, 1000)},
        ),
    ],
)
def test_a_life_in_miles(run, flags, options):
    vehicles().to_csv("cars.csv", index=False)
    data = bc.read("cars.csv", end_date="2025-12-31", warranty={"time": 600, "usage": 20_000}, **options)
    terms = f"--end-date 2025-12-31 --warranty time=600,usage=20000 {flags}"
    found = run(f"fit cars.csv --family weibull --method newton --interval wald {terms} --json")
    assert found["estimates"] == pytest.approx(bc.fit_mle("weibull", data).estimates.to_dict())


def test_a_sales_lag(run):
    own = bc.fit_mle("weibull", bc.read(CAGES.to_frame(), sales_lag="uniform(0, 90)"))
    CAGES.to_csv("cages.csv")
    found = run("fit cages.csv --family weibull --method newton --interval wald --sales-lag uniform(0,90) --json")
    assert found["estimates"] == pytest.approx(own.estimates.to_dict())


def test_one_month_gives_each_period_of_a_chart_up_to_it(run):
    chart(MONTHS).to_csv("chart.csv", index=False)
    found = run(f"forecast chart.csv --family weibull --returns interval --horizon {MONTHS[10]} {FEW}")
    assert column(found, "period") == MONTHS[9:]


def test_units_that_left_service_are_printed(run):
    bc.fit_mle("exponential", bc.read(field(Status=["Failed"] * 4 + ["Removed", "Running"]))).save("fit.json")
    assert "leaves out 500 survivors marked 'Removed'" in run("forecast fit.json --horizon 100 --draws 200")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast claims.csv --horizon 9", "Give --family"),
        ("forecast fit.json --horizon 9 --family weibull", "--family does not apply"),
        ("forecast fit.json --horizon 9 --end-date 2026-01-01", "--end-date does not apply"),
        ("forecast fit.json --horizon 9 --method nuts", "--method does not apply"),
        ("forecast missing.json --horizon 9", "Cannot read missing.json"),
        ("forecast fit.json --horizon 9 --warranty time=9", "one age as --warranty"),
        ("forecast fit.json --horizon 2026-06..2026-01", "Cannot read --horizon"),
        ("forecast fit.json --horizon 2026-01-15..2026-03-15", "Cannot read --horizon"),
        ("forecast fit.json --horizon 2025-06", "not in the future"),
        ("forecast fit.json --horizon 9 --shipments 2025-06=4", "in --fleet"),
        (f"fit {CLAIMS} --warranty 400", "outside the warranty.*or --warranty"),
        (f"fit {CLAIMS} --usage-rate 30", "--usage-rate has no effect.*--columns time=miles"),
        (f"fit {CLAIMS} --retirement weibull(3)", "weibull in --retirement needs a value for each of shape, scale"),
        (f"fit {CLAIMS} --sales-lag 30", '--columns "sold=Sale date"'),
        (f"fit {CLAIMS} --warranty year", "--warranty must be a number"),
        (f"fit {CLAIMS} --warranty time=500,usage=9000", "needs --usage-rate.*--warranty 36000"),
    ],
)
def test_errors_name_flags(run, fit, line, message):
    fit.save("fit.json")
    error = run(line, status=2)
    assert re.search(message, error)
    assert not re.search(r"\bbc\.|\w=[ .,]", error)


def test_the_report_has_the_replications_asked_for(run):
    options = "--method newton --interval boot-p --replications 200 --of quantile(0.2) --seed 1"
    found = run(f"fit ball_bearings --family exponential {options} --report page.html --json")
    limits, page = list(found["summary"].values())[-1], Path("page.html").read_text(encoding="utf-8")
    assert "200 resamples" in page
    assert f"limits {limits['lower']:.3g} to {limits['upper']:.3g}" in page
