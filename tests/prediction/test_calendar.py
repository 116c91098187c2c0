"""Forecasts from warranty charts and files of dates, and back-tests."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from tests.prediction.test_forecast import CAGES, QUICK, expected
from tests.support import frozen

NEVADA = "Month,Shipped,Jul,Aug,Sep\nJun,100,3,3,5\nJul,140,,2,4\nAug,150,,,4\n"


def chart(labels, shipped=4000, lots=8, last_age=np.inf, by_age=False, seed=1):
    """`labels` name the periods, from the first shipment's. Returns come from the next on."""
    chances = np.diff(stats.weibull_min(1.6, scale=30).cdf([*range(lots + 1), np.inf]))
    returns, cells = np.random.default_rng(seed).multinomial(shipped, chances, lots), np.full((lots, lots), np.nan)
    for lot, age in zip(*np.nonzero(np.add.outer(range(lots), range(lots)) < lots), strict=True):
        cells[lot, age + (0 if by_age else lot)] = returns[lot, age] if age < last_age else np.nan
    columns = [f"MIS {k + 1}" for k in range(lots)] if by_age else labels[1 : lots + 1]
    table = pd.DataFrame(cells, columns=columns).dropna(axis=1, how="all")
    return pd.concat([pd.DataFrame({"Period": labels[:lots], "Shipped": shipped}), table], axis=1)


def fitted(table):
    return bc.fit_mle("weibull", bc.read(table, returns="interval"))


MONTHS = list(pd.period_range("2024-06", periods=11, freq="M").astype(str))


def test_the_nevada_chart_gives_the_published_returns():
    fit = bc.fit_mle("weibull", bc.read(io.StringIO(NEVADA)))
    with pytest.warns(bc.FitWarning, match="returns='interval'"):
        table = fit.forecast(1, by="Month", shipments={"Sep": 160}, seed=1).droplevel("horizon")
    assert table["mean"].round(2).to_dict() == {"Jun": 11.76, "Jul": 11.04, "Aug": 5.79, "Sep": 1.39, "(all)": 29.98}
    assert set(table.period) == {"Oct"}


@pytest.mark.parametrize("by_age", [False, True])
@pytest.mark.parametrize(
    ("labels", "named"),
    [
        (MONTHS, None),
        (list(pd.date_range("2024-06-01", periods=11, freq="MS").strftime("%b %Y")), ["2025-03", "2025-04"]),
        (list(pd.date_range("2024-06-01", periods=11, freq="MS").strftime("%Y-%m-%d")), ["2025-03", "2025-04"]),
        (list(pd.date_range("2024-06-01", periods=11, freq="MS").strftime("%b")), None),
        (list(pd.date_range("2024-11-04", periods=11, freq="7D").strftime("%Y-%m-%d")), None),
        ([f"{2023 + k // 4} Q{k % 4 + 1}" for k in range(11)], None),
        (list(pd.date_range("2024-11-04", periods=11, freq="7D").strftime("%G-W%V")), None),
        ([str(2010 + k) for k in range(11)], None),
        ([f"Week {k + 30}" for k in range(11)], None),
    ],
)
def test_periods_go_on_as_the_chart_names_them(labels, named, by_age):
    fit = fitted(chart(labels, by_age=by_age))
    table = fit.forecast([1, 2], cumulative=False, by="Period", shipments={labels[9]: 900}, **QUICK)
    assert table.loc["(all)"].period.tolist() == (named or labels[9:])
    assert table["mean"].iloc[-4:-2].tolist() == pytest.approx([0, 900 * frozen("weibull", **fit.estimates).cdf(1)])


def test_the_layout_of_a_chart_does_not_change_its_forecast():
    plain, options = chart(MONTHS), {"horizon": [1, 2], "cumulative": False} | QUICK
    right = fitted(plain).forecast(shipments={MONTHS[8]: 500, MONTHS[9]: 700}, **options)
    template = plain.assign(**dict.fromkeys(MONTHS[9:], np.nan))
    planned = pd.concat([template, pd.DataFrame({"Period": MONTHS[8:10], "Shipped": [500, 700]})])
    newest_first = planned[["Period", "Shipped", *MONTHS[:0:-1]]]
    for table in (planned, newest_first):
        found = fitted(table).forecast(**options)
        assert found.period.tolist() == right.period.tolist()
        np.testing.assert_allclose(found["mean"], right["mean"], rtol=1e-6)
    template.iloc[0, 3] = np.nan  # so that a blank may mean no returns
    with pytest.warns(bc.DataWarning, match="If that period has passed, write 0"):
        fitted(template)


def test_a_number_is_a_period_where_the_periods_are_numbers():
    fit = fitted(chart([str(2010 + k) for k in range(11)]))
    assert fit.forecast(1, shipments={2018: 900}, **QUICK).working.item() == fit.data.censored + 900
    with pytest.warns(bc.FitWarning, match="already has the lots of 2017"):
        fit.forecast(1, shipments={2017: 900}, **QUICK)


def test_a_back_test_under_a_warranty():
    whole = chart(MONTHS)
    found, reported = bc.backtest(fitted(whole), 2, warranty=4, **QUICK), chart(MONTHS, last_age=4)
    assert found.observed.iloc[-1] == reported.iloc[:, -2:].sum().sum()


def test_returns_in_the_period_of_shipping_keep_their_calendar():
    table = chart(MONTHS).set_axis(["Period", "Shipped", *MONTHS[:8]], axis=1)
    fit = fitted(table)
    found = fit.forecast(1, by="Period", shipments={MONTHS[8]: 900}, **QUICK).loc[MONTHS[8]].iloc[0]
    assert (found["period"], found["mean"]) == (
        MONTHS[8],
        pytest.approx(900 * frozen("weibull", **fit.estimates).cdf(1)),
    )


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
@pytest.mark.parametrize("by_age", [False, True])
def test_lots_age_past_the_last_returns_reported(by_age, order):
    data = bc.read(chart(MONTHS, last_age=5, by_age=by_age).iloc[order], returns="interval")
    fit, left = bc.fit_mle("weibull", data), data.count[np.isinf(data.upper)][order]
    twin, ages = frozen("weibull", **fit.estimates), np.arange(8, 0, -1)
    assert fit.forecast(2, warranty=5, **QUICK)["mean"].item() == pytest.approx(expected(twin, ages, left, 0, 2, 5))
    with pytest.warns(bc.FitWarning, match="give warranty=5"):
        mean = fit.forecast(2, **QUICK)["mean"].item()
    assert mean == pytest.approx((twin.sf(ages) - twin.sf(ages + 2)) / twin.sf(np.minimum(ages, 5)) @ left)


def test_a_back_test_of_a_chart_is_the_forecast_from_the_chart_as_it_was(tmp_path):
    whole = chart(MONTHS)
    fit = bc.load(fitted(whole).save(tmp_path / "fit.json"))
    found = bc.backtest(fit, 3, 0.999, cumulative=False, draws=10_000, seed=1)
    then = fitted(whole.iloc[:5, :7]).forecast(
        [1, 2, 3], cumulative=False, shipments=dict.fromkeys(MONTHS[5:8], 4000), **QUICK
    )
    np.testing.assert_allclose(found["mean"], then["mean"], rtol=1e-6)
    assert found.period.tolist() == then.period.tolist() == MONTHS[6:9]
    assert found.observed.tolist() == whole.iloc[:, -3:].sum().tolist()
    assert found.within.all()


def test_a_back_test_warns_of_a_wrong_model():
    fit = bc.fit_mle("exponential", bc.read(chart(MONTHS), returns="interval"))
    with pytest.warns(bc.FitWarning, match="would have missed"):
        table = bc.backtest(fit, 3, **QUICK)
    assert table.observed.iloc[-1] > table.upper.iloc[-1]


def field_file(retired=0):
    rng, first = np.random.default_rng(1), pd.Timestamp("2022-01-01")
    start, lives = rng.integers(0, 900, 600), np.ceil(1500 * rng.weibull(2, 600))
    end = np.minimum(start + lives, np.where(np.arange(600) < retired, np.maximum(start + 1, 500), 1000))
    dates = {name: first + pd.to_timedelta(days, "D") for name, days in (("started", start), ("ended", end))}
    return pd.DataFrame(dates | {"failed": (start + lives <= end) * 1}), start, lives


def test_a_back_test_goes_by_the_dates_in_a_file():
    frame, start, lives = field_file()
    fit = bc.fit_mle("weibull", bc.read(frame))
    found = bc.backtest(fit, 300, 0.99, horizon=[100, 300], draws=1000, seed=1)
    ages, had_failed = 700 - start, start + lives <= 700
    then = bc.fit_mle("weibull", bc.LifeData.from_times(np.minimum(lives, ages)[ages > 0], had_failed[ages > 0]))
    twin, left = frozen("weibull", **then.estimates), ages[~had_failed]
    np.testing.assert_allclose(
        found["mean"], [expected(twin, left, np.ones(len(left)), 0, h) for h in (100, 300)], rtol=1e-6
    )
    assert found.observed.tolist() == [np.sum(~had_failed & (start + lives <= end)) for end in (800, 1000)]
    by_ages = bc.LifeData(fit.data.lower, fit.data.upper, covariates=frame[["started"]])
    named = bc.backtest(bc.fit_mle("weibull", by_ages), 300, started="started", started_unit="days", **QUICK)
    assert named["mean"].item() == pytest.approx(found["mean"].iloc[-1])


def test_units_that_left_early_are_a_doubt_and_count_only_until_then():
    frame, start, _ = field_file(retired=200)
    fit = bc.fit_mle("weibull", bc.read(frame))
    with pytest.warns(bc.FitWarning, match="If they were retired"):
        fit.forecast(100, **QUICK)
    assert bc.backtest(fit, 50, **QUICK).working.item() < fit.data.censored - np.sum(start[:200] < 900) / 2


@pytest.mark.parametrize("method", ["mle", "importance"])
def test_a_back_test_of_one_test_splits_by_cause(method):
    truth = {"a.shape": 1, "a.scale": 30, "b.shape": 3, "b.scale": 12}
    data = bc.simulate(model := bc.Competing("weibull"), truth, "TypeI(10)", 300, seed=1)
    fit = bc.fit_mle(model, data) if method == "mle" else bc.fit_bayes(model, data, method, seed=1)
    table = bc.backtest(fit, 2, by="cause", **QUICK)
    later = [np.sum((data.cause == mode) & (data.upper > 8)) for mode in "ab"]
    assert table.observed.tolist() == [*later, sum(later)]
    assert set(table.working) == {data.censored + sum(later)}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (CAGES, {"back": 300}, "started=0"),
        (CAGES, {"back": 3000, "started": 0}, "span only 2050"),
        (CAGES, {"back": 300, "started": "born"}, "Unknown column"),
        (CAGES, {"back": 300, "started": 0, "horizon": 400}, "A horizon cannot exceed 300"),
        (CAGES, {"back": 300, "started": ["2024-01-01"] * 25}, "give started_unit="),
        (CAGES, {"back": 300, "started": 0, "started_unit": "days"}, "applies only where started= holds dates"),
        (CAGES, {"back": 300, "started_unit": "days"}, "applies only where started= holds dates"),
        (bc.LifeData([0, 2, 4, 6], [2, 4, 6, np.inf], [3, 5, 6, 9]), {"back": 1}, "fall on inspection times"),
    ],
)
def test_a_back_test_that_cannot_be_made_says_why(data, options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.backtest(bc.fit_mle("weibull", data), **options)


def test_a_back_test_from_before_the_failures_says_so():
    with pytest.raises(bc.NoMaximumError, match="cannot be fitted. Reduce back="):
        bc.backtest(bc.fit_mle("weibull", CAGES), 1900, started=0)
