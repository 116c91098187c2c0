"""Forecasts and back-tests take the warranty from the data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from tests.prediction.test_calendar import MONTHS, chart
from tests.prediction.test_dates import END, pumps
from tests.prediction.test_forecast import CAGES, QUICK, expected
from tests.support import frozen


def claims(end=END):
    """The pumps, with only the failures of their first 500 days on record."""
    table = pumps(end)
    is_claimed = (table["Failure Date"] - table["Install Date"]).dt.days <= 500
    return table.assign(**{"Failure Date": table["Failure Date"].where(is_claimed)})


AGES = (END - claims()["Install Date"][claims()["Failure Date"].isna()]).dt.days.to_numpy()


@pytest.fixture(scope="module")
def fit():
    return bc.fit_mle("weibull", bc.read(claims(), end_date=END, warranty=500))


@pytest.fixture(scope="module")
def twin(fit):
    return frozen("weibull", **fit.estimates)


@pytest.mark.parametrize(("warranty", "limit"), [(None, 500), (300, 300)])
def test_only_units_under_warranty_count(fit, twin, warranty, limit):
    table = fit.forecast("2026-06", warranty=warranty, shipments={"2026-02": 40}, **QUICK).iloc[0]
    ages = np.append(AGES, [-32] * 40)
    assert table["working"] == np.sum(ages < limit)
    assert table["mean"] == pytest.approx(expected(twin, ages, np.ones(len(ages)), 0, 181, limit))


@pytest.mark.parametrize("limit", [700, np.inf])
def test_a_longer_warranty_allows_for_the_failures_that_went_unreported(fit, twin, limit):
    young = AGES[limit > AGES]
    chances = (twin.sf(young) - twin.sf(np.minimum(young + 90, limit))) / twin.sf(np.minimum(young, 500))
    assert fit.forecast(90, warranty=limit, **QUICK)["mean"].item() == pytest.approx(chances.sum())


def test_another_fleet_has_the_fitted_warranty_unless_it_has_its_own(fit, twin):
    ages, counts = np.array([100, 450, 600]), np.array([10, 20, 30])
    table = fit.forecast(100, fleet={"age": ages, "count": counts}, **QUICK)
    assert table[["working", "mean"]].values.tolist() == [
        [30, pytest.approx(expected(twin, ages, counts, 0, 100, 500))]
    ]
    own = bc.LifeData(ages, [np.inf] * 3, counts, warranty=150)
    assert fit.forecast(100, fleet=own, **QUICK)["mean"].item() == pytest.approx(
        expected(twin, ages, counts, 0, 100, 150)
    )


def test_a_fleet_in_another_unit_is_refused(fit):
    with pytest.raises(bc.InputError, match="fleet= are in weeks, but the fit needs them in days"):
        fit.forecast(100, fleet=bc.read(claims(), end_date=END, time_unit="weeks"))


def test_failures_by_an_age_are_not_limited_to_claims(fit, twin):
    chances = 1 - twin.sf(800) / twin.sf(np.minimum(AGES, 500))
    assert fit.predict_failures(800)["mean"].item() == pytest.approx(chances.sum())


def test_a_back_test_is_the_forecast_from_the_claims_as_they_were(fit):
    cut, table = pd.Timestamp("2025-06-30"), claims()
    later = table["Install Date"][table["Install Date"] >= cut].value_counts()
    then = bc.fit_mle("weibull", bc.read(claims(cut), end_date=cut, warranty=500))
    found, right = bc.backtest(fit, cut, **QUICK).iloc[0], then.forecast(END, shipments=later, **QUICK).iloc[0]
    assert (found["working"], found["mean"]) == (right["working"], pytest.approx(right["mean"], rel=1e-6))
    assert found["observed"] == np.sum(table["Failure Date"] > cut)


def test_a_chart_that_was_read_with_its_warranty():
    table = chart(MONTHS, last_age=5)
    told, plain = (bc.fit_mle("weibull", bc.read(table, returns="interval", warranty=age)) for age in (5, None))
    pd.testing.assert_frame_equal(told.forecast([1, 2], **QUICK), plain.forecast([1, 2], warranty=5, **QUICK))


def vehicles(end=END):
    """Monthly sales as they stood on `end`, with lognormal miles a day, and the date and miles of each claim."""
    rng = np.random.default_rng(2)
    sold = pd.DatetimeIndex(rng.choice(pd.date_range("2024-01-01", periods=24, freq="MS"), 1500))
    miles = np.ceil(60_000 * rng.weibull(2, 1500))
    days = np.ceil(miles / rng.lognormal(3.5, 0.4, 1500))
    claimed = sold + pd.to_timedelta(days, "D")
    is_claim = (claimed <= end) & (days <= 600) & (miles <= 20_000)
    columns = {"Sale Date": sold, "Claim Date": claimed.where(is_claim), "Miles": np.where(is_claim, miles, np.nan)}
    return pd.DataFrame(columns)[sold < end]


def fitted_in_miles(table, end=END):
    terms = {"warranty": {"time": 600, "usage": 20_000}, "usage_rate": "lognormal(mu=3.5, sigma=0.4)"}
    return bc.fit_mle("weibull", bc.read(table, end_date=end, **terms))


@pytest.fixture(scope="module")
def in_miles():
    return fitted_in_miles(vehicles())


@pytest.mark.parametrize(("warranty", "limit"), [(None, 600), (400, 400)])
def test_a_life_in_miles_is_forecast_on_the_calendar(in_miles, warranty, limit):
    table, rates = vehicles(), stats.lognorm(0.4, scale=np.exp(3.5))
    ages = np.append((END - table["Sale Date"][table["Miles"].isna()]).dt.days, [-32] * 50)

    def unclaimed(days, limit):
        miles = np.outer(np.clip(days, 0, limit), rates.ppf((np.arange(2000) + 0.5) / 2000))
        return frozen("weibull", **in_miles.estimates).sf(np.minimum(miles, 20_000)).mean(axis=1)

    found = in_miles.forecast("2026-06", warranty=warranty, shipments={"2026-02": 50}, draws=100, seed=1, prob=0.5)
    chances = (unclaimed(ages, limit) - unclaimed(ages + 181, limit)) / unclaimed(ages, 600)
    assert found["mean"].item() == pytest.approx(chances.sum(), rel=1e-3)
    within_limits = (ages < limit) * rates.cdf(20_000 / np.maximum(ages, 1))
    assert found["working"].item() == pytest.approx(within_limits.sum(), abs=1.5)
    assert found.attrs["time_unit"] == "days"


def test_a_life_in_miles_is_back_tested_by_the_dates_of_its_claims(in_miles):
    cut, table, few = pd.Timestamp("2025-06-30"), vehicles(), {"draws": 100, "seed": 1, "prob": 0.8}
    later = table["Sale Date"][table["Sale Date"] >= cut].value_counts()
    right = fitted_in_miles(vehicles(cut), cut).forecast(END, shipments=later, **few).iloc[0]
    with warnings.catch_warnings(action="ignore", category=bc.FitWarning):  # the limits are narrow
        found = bc.backtest(in_miles, cut, **few).iloc[0]
    assert (found["working"], found["mean"]) == (right["working"], pytest.approx(right["mean"], rel=1e-5))
    assert found["observed"] == np.sum(table["Claim Date"] > cut)


def test_what_usage_rates_and_a_sales_lag_rule_out(in_miles):
    with pytest.raises(bc.InputError, match="cannot exceed the data's limit of 600"):
        in_miles.forecast(90, warranty=700)
    with pytest.raises(bc.InputError, match="fleet= are in miles, but the fit needs them in days"):
        in_miles.forecast(90, fleet=bc.read({"miles": [900], "status": [0]}))
    with pytest.raises(bc.InputError, match="needs the date of each claim"):
        bc.backtest(fitted_in_miles(vehicles().drop(columns="Claim Date")), 90)
    lagged = bc.fit_mle("weibull", bc.read(bc.LifeData(CAGES.lower, CAGES.upper, CAGES.count), sales_lag=30))
    with pytest.raises(bc.InputError, match="With a sales lag"):
        lagged.forecast(90, warranty=300)
    with pytest.raises(bc.InputError, match="date of sale, as in columns={'sold'"):
        bc.backtest(lagged, 90, started=0)
