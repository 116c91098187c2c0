"""A warranty by time ends each unit's observation, and a claim outside the warranty is refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from tests.warranty.fleets import END, LAG, RATE

LIFE = stats.weibull_min(2, scale=1500)


@pytest.fixture(scope="module")
def record():
    """20,000 units up to three years old, whose claims are on record only in the first 365 days."""
    rng = np.random.default_rng(11)
    age, life = rng.integers(1, 1096, 20_000).astype(float), LIFE.rvs(20_000, random_state=rng)
    claimed = life <= np.minimum(age, 365)
    return pd.DataFrame({"days": np.where(claimed, life, age), "status": claimed.astype(int)})


def test_units_past_their_warranty_are_not_counted_as_watched(record):
    fit = bc.fit_mle("weibull", bc.read(record, warranty=365))
    cut = stats.CensoredData.right_censored(np.minimum(record.days, 365), record.status == 0)
    shape, _, scale = stats.weibull_min.fit(cut, 2, floc=0, scale=1500)
    assert fit.estimates.tolist() == pytest.approx([shape, scale], rel=1e-4)
    assert fit.estimates["shape"] == pytest.approx(2, abs=4 * fit.se["shape"])

    young = record.days[(record.status == 0) & (record.days < 365)]
    forecast = fit.forecast(365, draws=250, seed=1).iloc[0]
    fitted = stats.weibull_min(fit.estimates["shape"], scale=fit.estimates["scale"])
    assert forecast["working"] == len(young)
    assert forecast["mean"] == pytest.approx(np.sum(1 - fitted.sf(365) / fitted.sf(young)))
    # The truth is about 255 claims. The relative error of the estimate is about 1 / sqrt(claims on record).
    assert forecast["mean"] == pytest.approx(np.sum(1 - LIFE.sf(365) / LIFE.sf(young)), rel=4 / fit.data.failures**0.5)


def test_a_fit_without_the_warranty_warns(record):
    with pytest.warns(bc.DataWarning, match="Give bc.read that age as warranty="):
        assert bc.fit_mle("weibull", bc.read(record)).estimates["shape"] < 1.2


def test_the_survivors_keep_their_times_in_the_field():
    data = bc.LifeData.from_times([90, 365, 200, 700], [1, 1, 0, 0], warranty=365)
    assert data.lower.tolist() == [90, 365, 200, 365]
    assert data.time_in_field.tolist() == [90, 365, 200, 700]
    assert data.replace(warranty=500).lower.tolist() == [90, 365, 200, 500]


def test_an_interval_that_spans_the_limit_ends_there():
    assert bc.LifeData([300, 0], [400, np.inf], warranty=365).upper[0] == 365


def cars(**changes):
    columns = {
        "serial": ["A1", "B2", "C3"],
        "shipped": ["2024-01-01", "2024-01-01", "2025-01-01"],
        "claim date": ["2024-03-01", "2024-12-01", None],
        "miles": [2000, 15000, None],
    }
    return pd.DataFrame(columns | changes)


IN_TIME = {"lower": "shipped", "upper": "claim date", "usage": "miles"}


@pytest.mark.parametrize("unit", [{}, {"unit": "serial"}], ids=["spare column", "role"])
@pytest.mark.parametrize("roles", [{}, IN_TIME], ids=["life in usage", "life in time"])
@pytest.mark.parametrize(
    ("warranty", "claim"), [({"time": 300, "usage": 20000}, "time 335"), ({"time": 365, "usage": 12000}, "usage 15000")]
)
def test_a_claim_outside_the_warranty_names_its_row_and_unit(warranty, claim, roles, unit):
    with pytest.raises(bc.DataError, match=rf"^Row 2 \(index 1\) \(unit 'B2'\): the claim at the {claim} is outside"):
        bc.read(cars(), end_date=END, columns=roles | unit, warranty=warranty, usage_rate=RATE)


def test_a_late_claim_is_refused_without_usage_rates():
    with pytest.raises(bc.DataError, match=r"^Row 2 \(unit 'b'\): the claim at the time 400 is outside"):
        bc.LifeData.from_times([90, 400, 700], [1, 1, 0], unit=list("abc"), warranty=365)


@pytest.mark.parametrize(
    "options", [{"usage_rate": RATE}, {"columns": {"lower": "shipped", "upper": "claim date", "ignore": "miles"}}]
)
def test_a_claim_after_the_end_of_the_record_is_refused(options):
    table = cars(shipped=["2024-01-01"] * 3, **{"claim date": ["2024-03-01", "2024-12-01 16:00", None]})
    assert bc.read(table, end_date="2024-12-01", warranty=365, **options).failures == 2
    with pytest.raises(bc.DataError, match=r"Row 2.*unit 'B2'.*dated after end_date="):
        bc.read(table, end_date="2024-11-30", warranty=365, **options)


SOLD = {"sold": "sale"}


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (cars(), {"usage_rate": None}, "If usage is known only for the failed units, give usage_rate="),
        (cars(), {"end_date": None}, "Give end_date="),
        (cars(), {"end_date": "2024-12-15"}, "Row 3.*the end of observation is before shipped"),
        (cars(miles=[2000, None, None]), {}, "Row 2.*the date of a claim, but no reading"),
        (cars(status=["F", "F", "S"], miles=[1, 2, 3]), {}, "Row 3.*a survivor has a reading"),
        (cars(), {"columns": IN_TIME}, "usage_rate= has no effect here"),
        (cars(), {"usage_rate": "claims"}, "needs 5 claims or more"),
        (cars(), {"usage_rate": stats.norm(30, 30)}, "must be positive"),
        (cars(), {"usage_rate": [30, 40]}, "usage_rate= takes a number"),
        (cars(), {"usage_rate": "lognormal(3)"}, "needs a value for each of mu, sigma"),
        (cars(), {"warranty": {"miles": 1}}, "key of warranty"),
        (cars(), {"sales_lag": LAG}, "counted from the date of sale"),
        (cars(sale=["2024-02-01", None, None]), {"sales_lag": LAG, "columns": SOLD}, "Row 2.*so it was sold"),
        *(
            (
                cars(sale=["2024-02-01", "2023-12-31", None]),
                {"sales_lag": LAG, "columns": SOLD | roles, "warranty": {"usage": 36000}},
                "Row 2.*'?sale'? is before '?shipped",
            )
            for roles in ({}, IN_TIME)
        ),
    ],
)
def test_bad_input_is_refused(table, options, message):
    with pytest.raises(bc.BayesCensError, match=message):
        bc.read(table, **({"end_date": END, "usage_rate": RATE} | options))


def test_a_usage_limit_needs_usage_rates():
    with pytest.raises(bc.InputError, match="A usage limit needs usage_rate="):
        bc.LifeData.from_times([90, 700], [1, 0], warranty={"time": 365, "usage": 36000})


@pytest.mark.parametrize("other", [{"entry": [0, 100]}, {"truncated_at": [500, np.inf]}, {"scheme": bc.TypeI(700)}])
def test_retirement_is_refused_with_truncation_or_a_scheme(other):
    with pytest.raises(bc.DataError, match=f"cannot have {next(iter(other))}="):
        bc.read(bc.LifeData.from_times([90, 700], [1, 0], **other), retirement=500)


DATED = {"start": ["2024-01-01"] * 3, "end": ["2024-03-01", "2024-12-01 16:00", None]}


def test_a_failure_after_end_date_warns_without_a_warranty():
    assert not bc.read(DATED, end_date="2024-12-01").columns.doubts
    with pytest.warns(bc.DataWarning, match=r"^Row 2 .*the failure is dated after end_date="):
        bc.fit_mle("exponential", bc.read(DATED, end_date="2024-11-30"))


def test_a_survivor_with_a_date_does_not_move_end_date():
    def table(*ends):
        return {"start": ["2024-01-01"] * 3, "end": ends, "status": ["failed", "suspended", "suspended"]}

    terms = {"end_date": "2024-06-30", "warranty": 365}
    assert bc.read(table("2024-05-01", "2024-02-01", "2024-03-01"), **terms).failures == 1
    with pytest.raises(bc.DataError, match="Row 1.*dated after end_date="):
        bc.read(table("2024-08-01", "2024-09-01", None), **terms)
