"""Forecasts and back-tests take the warranty from the data."""

import numpy as np
import pandas as pd
import pytest

import bayes_cens as bc
from tests.prediction.test_calendar import MONTHS, chart
from tests.prediction.test_dates import END, pumps
from tests.prediction.test_forecast import QUICK, expected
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
