"""Horizons and shipments that are given as dates or months."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import bayes_cens as bc
from tests.prediction.test_calendar import MONTHS, chart, fitted
from tests.prediction.test_forecast import CAGES, QUICK, expected
from tests.support import frozen

END = pd.Timestamp("2025-12-31")


def pumps(end=END):
    """A table of 800 pumps that were installed in the 900 days before `END`, as it stood on `end`."""
    rng = np.random.default_rng(1)
    installed = END - pd.to_timedelta(rng.integers(1, 900, 800), "D")
    failed = installed + pd.to_timedelta(np.ceil(1500 * rng.weibull(2, 800)), "D")
    return pd.DataFrame({"Install Date": installed, "Failure Date": failed.where(failed <= end)})[installed < end]


@pytest.fixture(scope="module")
def fit():
    return bc.fit_mle("weibull", bc.read(pumps(), end_date=END))


def failures_within(fit, days, shipped=()):
    """From SciPy, the expected failures within so many days. `shipped` holds the days from now of single new units."""
    table = pumps()
    ages = np.append((END - table["Install Date"][table["Failure Date"].isna()]).dt.days, -np.array(shipped))
    return expected(frozen("weibull", **fit.estimates), ages, np.ones(len(ages)), 0, days)


@pytest.mark.parametrize(
    "horizon",
    [
        "2026-06-30",
        "2026-06",
        "Jun 2026",
        "30/06/2026",
        "2026 Q2",
        dt.date(2026, 6, 30),
        dt.datetime(2026, 6, 30),
        pd.Timestamp("2026-06-30"),
        pd.Timestamp("2026-06-30 02:00+02:00"),
        pd.Period("2026-06"),
        pd.Period("2026Q2"),
    ],
    ids=repr,
)
def test_each_way_to_write_the_end_of_june(fit, horizon):
    table = fit.forecast(horizon, **QUICK)
    assert table.index.tolist() == [horizon]
    assert table["time"].item() == 181
    assert table["mean"].item() == pytest.approx(failures_within(fit, 181))


def test_numpy_dates_keep_their_precision(fit):
    assert fit.forecast(np.datetime64("2026-02"), **QUICK)["time"].item() == 59
    assert fit.forecast(np.array(["2026-02-01"], "datetime64[ns]"), **QUICK)["time"].item() == 32


def test_a_range_of_months_names_the_rows_of_every_split(fit):
    months = pd.period_range("2026-01", periods=3, freq="M")
    table = fit.forecast(months, cumulative=False, **QUICK)
    assert table.index.equals(months)
    np.testing.assert_allclose(table["mean"].cumsum(), [failures_within(fit, days) for days in (31, 59, 90)])
    by_age = fit.forecast(months, cumulative=False, by="age", **QUICK)
    pd.testing.assert_series_equal(by_age.loc["(all)"]["mean"], table["mean"])


def test_numbers_keep_their_index_and_gain_the_date(fit):
    table = fit.forecast([31, 365], **QUICK)
    assert table.date.to_dict() == {31: "2026-01-31", 365: "2026-12-31"}
    with pytest.warns(bc.FitWarning, match="reaches the age"):
        assert fit.forecast([31, 1e12, np.inf], **QUICK).date.isna().tolist() == [False, True, True]


def test_dates_do_not_depend_on_the_unit_of_time(fit):
    in_years = bc.fit_mle("weibull", bc.read(pumps(), end_date=END, time_unit="years"))
    table = in_years.forecast("2026-06", shipments={"2026-02": 2}, **QUICK)
    assert table["mean"].item() == pytest.approx(failures_within(fit, 181, [32, 32]), rel=1e-6)


@pytest.mark.parametrize(
    "shipments",
    [
        {"2025-12": 1, "2026-02": 2, "2026-03-15": 1},
        {0: 1, pd.Period("2026-02"): 2, dt.date(2026, 3, 15): 1},
        pd.Series([1, 2, 1], pd.to_datetime(["2025-12-31", "2026-02-01", "2026-03-15"])),
        pd.DataFrame({"time": pd.to_datetime(["2025-12-31", "2026-02-01", "2026-03-15"]), "count": [1, 2, 1]}),
    ],
)
def test_shipments_enter_service_on_their_date(fit, shipments):
    table = fit.forecast("2026-06", shipments=shipments, **QUICK)
    assert table["mean"].item() == pytest.approx(failures_within(fit, 181, [0, 32, 32, 74]), rel=1e-9)


def test_a_fleet_with_dates_brings_its_own_calendar(fit):
    undated = bc.fit_mle("weibull", bc.LifeData(fit.data.lower, fit.data.upper))
    table = undated.forecast("2026-06", fleet=fit.data, **QUICK)
    assert table["mean"].item() == pytest.approx(failures_within(fit, 181))


def test_a_saved_fit_keeps_its_calendar(fit, tmp_path):
    assert bc.load(fit.save(tmp_path / "fit.json")).forecast("2026-06", **QUICK)["time"].item() == 181


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": "2025-12"}, "2025-12 is not in the future: the forecast starts after 2025-12-31"),
        ({"horizon": ["2026-06", "2026-03-01"]}, "must be in increasing order.*2026-06, 2026-03-01"),
        ({"horizon": "01/02/2026"}, "Write it like 2026-06-30"),
        ({"horizon": "2026-02-30"}, "Cannot read '2026-02-30'"),
        ({"horizon": "June"}, "Cannot read 'June'"),
        ({"horizon": pd.NaT}, "Cannot read 'NaT'"),
        ({"horizon": 30, "shipments": {"2025-11": 5}}, "2025-11 is in the past: the data end on 2025-12-31"),
    ],
)
def test_a_bad_date_is_named(fit, options, message):
    with pytest.raises(bc.InputError, match=message):
        fit.forecast(**options)


def test_data_without_dates_refuse_them(fit):
    restarted = bc.fit_mle("weibull", fit.data.replace(started=fit.data.started + 5))
    for undated in (bc.fit_mle("weibull", CAGES), restarted):
        with pytest.raises(bc.InputError, match="the data have no dates; got '2026-06'"):
            undated.forecast("2026-06")
        with pytest.raises(bc.InputError, match="the data have no dates; got '2025-06'"):
            bc.backtest(undated, "2025-06", started=0)


def test_a_back_test_from_a_date_is_the_forecast_from_the_table_as_it_was(fit):
    cut, table, months = pd.Timestamp("2025-09-30"), pumps(), ["2025-10", "2025-12"]
    later = table["Install Date"][table["Install Date"] >= cut].value_counts()
    then = bc.fit_mle("weibull", bc.read(pumps(cut), end_date=cut)).forecast(months, shipments=later, **QUICK)
    found = bc.backtest(fit, "2025-09", horizon=months, **QUICK)
    pd.testing.assert_series_equal(found["mean"], then["mean"], rtol=1e-6)
    ends = pd.to_datetime(["2025-10-31", "2025-12-31"])
    assert found.observed.tolist() == [table["Failure Date"].between(cut, end, "right").sum() for end in ends]
    assert bc.backtest(fit, 92, horizon=[31, 92], **QUICK).date.tolist() == ["2025-10-31", "2025-12-31"]
    by_ages = bc.fit_mle("weibull", bc.LifeData(fit.data.lower, fit.data.upper))
    named = bc.backtest(by_ages, cut, horizon=months, started=table["Install Date"], started_unit="days", **QUICK)
    pd.testing.assert_frame_equal(named, found)
    with pytest.raises(bc.InputError, match="before the end of the data, 2025-12-31"):
        bc.backtest(fit, "2026-01")


@pytest.mark.parametrize(
    "horizon", [["2026-01-31", "2026-06-30"], pd.to_datetime(["2026-01-31", "2026-06-30"]), [31, 181]]
)
def test_the_plot_marks_the_dates(fit, horizon):
    (ax,) = bc.plots.forecast(fit.forecast(horizon, **QUICK)).axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["2026-01-31", "2026-06-30"]
    assert ax.get_xticks().tolist() == [31, 181]


QUARTERS = [f"{2023 + k // 4} Q{k % 4 + 1}" for k in range(11)]
WEEKS = list(pd.date_range("2024-11-04", periods=11, freq="7D").strftime("%G-W%V"))


@pytest.mark.parametrize(
    ("labels", "horizon", "time"),
    [
        (MONTHS, "2025-04", 2),  # the chart ends with 2025-02
        (MONTHS, pd.Period("2025-04"), 2),
        (MONTHS, pd.Timestamp("2025-04-30"), 2),
        (MONTHS, "2025-04-15", 1.5),
        (MONTHS, "2025 Q2", 4),
        (QUARTERS, pd.Period("2025Q3"), 2),  # it ends with 2025 Q1
        (QUARTERS, "2025-09", 2),
        (WEEKS, "2025-W03", 2),  # it ends with 2025-W01
        (WEEKS, "2025-01-19", 2),
        ([f"Week {k + 30}" for k in range(11)], "Week 40", 2),
    ],
)
def test_a_chart_takes_periods_and_dates(labels, horizon, time):
    fit = fitted(chart(labels))
    table = fit.forecast(horizon, **QUICK)
    assert (table.index.tolist(), table["time"].item()) == ([horizon], pytest.approx(time))
    assert table["mean"].item() == pytest.approx(fit.forecast(time, **QUICK)["mean"].item())


def test_a_chart_is_back_tested_from_a_month():
    whole = chart(MONTHS)
    table = bc.backtest(fitted(whole), MONTHS[6], horizon=MONTHS[7:9], cumulative=False, **QUICK)
    assert table.observed.to_dict() == whole[MONTHS[7:9]].sum().to_dict()


def test_a_chart_without_years_refuses_a_date():
    fit = fitted(chart(list(pd.date_range("2024-06-01", periods=11, freq="MS").strftime("%b"))))
    assert fit.forecast("Apr", **QUICK)["time"].item() == 2
    with pytest.raises(bc.InputError, match=r"Cannot match '2025-04'.*such as 'Mar'"):
        fit.forecast("2025-04")


@pytest.mark.parametrize("by_age", [False, True])
@pytest.mark.parametrize("style", ["%Y-%m", "%b %Y", "%b-%y"])
def test_a_chart_runs_from_1999_into_2000(style, by_age):
    labels = list(pd.date_range("1999-09-01", periods=11, freq="MS").strftime(style))
    table = fitted(chart(labels, by_age=by_age)).forecast([1, 2], shipments={"2000-05": 900}, **QUICK)
    same = fitted(chart(MONTHS, by_age=by_age)).forecast([1, 2], shipments={MONTHS[8]: 900}, **QUICK)
    assert table.period.tolist() == ["2000-06", "2000-07"]
    np.testing.assert_allclose(table["mean"], same["mean"])
