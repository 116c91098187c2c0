"""Repair logs as users keep them."""

import numpy as np
import pandas as pd
import pytest

import bayes_cens as bc

INF = np.inf
UNIT = {"unit": "pump"}
# Each row's entry age, last age and whether it ends in a repair. Pump a has two repairs on one day.
PERIODS = [(0, 10, True), (10, 30, True), (30, 30, True), (30, 50, False), (0, 40, False)]


def periods(data):
    order = np.lexsort((np.isinf(data.upper), data.entry, data.last_seen, data.unit))
    return list(zip(data.entry[order], data.last_seen[order], np.isfinite(data.upper[order]), strict=True))


def dates(*days):
    return [None if day is None else str((pd.Timestamp("2024-01-01") + pd.Timedelta(days=day)).date()) for day in days]


@pytest.mark.parametrize(
    "table",
    [
        {"pump": list("aaaab"), "days": [10, 30, 30, 50, 40], "event": [1, 1, 1, 0, 0]},
        {"pump": list("aaaba"), "days": [10, 30, 30, 40, 50], "event": [1, 1, 1, 0, 0]},
        {"pump": list("aaaab"), "days": [10, 30, 30, 50, 40], "event": ["repair"] * 3 + ["end"] * 2},
        {
            "pump": list("aaaaabb"),
            "date": dates(0, 10, 30, 30, 50, 10, 50),
            "event": ["installed", "repair", "repair", "repair", "end", "installed", "end"],
        },
    ],
    ids=["a status", "interleaved", "words", "dated events"],
)
def test_each_layout_gives_the_same_periods(table):
    assert periods(bc.read(pd.DataFrame(table), columns=UNIT)) == PERIODS


def test_dates_of_repair_with_one_end_date():
    table = pd.DataFrame(
        {"pump": list("aaab"), "Install Date": dates(0, 0, 0, 10), "Repair Date": dates(10, 30, 30, None)}
    )
    assert periods(bc.read(table, columns=UNIT, end_date=dates(50)[0])) == PERIODS


def test_dated_events_with_one_end_date():
    events = ["installed", "repair", "repair", "repair", "installed"]
    table = pd.DataFrame({"pump": list("aaaab"), "date": dates(0, 10, 30, 30, 10), "event": events})
    assert periods(bc.read(table, columns=UNIT, end_date=dates(50)[0])) == PERIODS


def test_costs_and_causes_stay_with_their_repairs():
    table = {"pump": list("aaab"), "days": [10, 30, 50, 40], "event": [1, 1, 0, 0]}
    data = bc.read(pd.DataFrame(table | {"cost": [5, 7, 0, 0], "cause": ["seal", "motor", "", ""]}), columns=UNIT)
    assert data.repair_cost[:2].tolist() == [5, 7]
    assert data.cause[:2].tolist() == ["seal", "motor"]


def test_costs_as_people_write_them():
    def read(costs, **roles):
        table = {"pump": list("aaa"), "days": [10, 30, 50], "event": [1, 1, 0], "Repair cost": costs}
        return bc.read(pd.DataFrame(table), columns=UNIT | roles)

    assert read(["$1,200.50", "$ 7.25", ""]).repair_cost.tolist() == [1200.5, 7.25, 0]
    assert read(["$5", "€7", ""]).repair_cost is None
    assert read(["5", "about 7", "3"]).repair_cost is None
    with pytest.raises(bc.DataError, match=r"Row 2.*about 7"):
        read(["5", "about 7", "3"], cost="Repair cost")


@pytest.mark.parametrize(
    ("days", "event", "message"),
    [
        ([5, 10, 60, 50], [0, 1, 1, 0], r"Unit 'b', in row 3.*the repair, at the age 60, comes after the end"),
        ([5, 30, 10, 50], [0, 1, 1, 0], r"Unit 'b', in row 3.*the times go backwards"),
        ([5, 10, 30, 50], [0, 1, 0, 0], r"Unit 'b', in row 3.*more than one row without a repair"),
    ],
)
def test_a_faulty_log_names_the_unit_and_the_row(days, event, message):
    with pytest.raises(bc.DataError, match=message):
        bc.read(pd.DataFrame({"pump": list("abbb"), "days": days, "event": event}), columns=UNIT)


def test_a_log_without_ends_of_observation_is_doubted():
    with pytest.warns(bc.DataWarning, match="no end of observation"):
        bc.fit_mle(
            bc.Repairable("weibull"),
            bc.read(pd.DataFrame({"pump": list("aabb"), "days": [10, 30, 5, 45]}), columns=UNIT),
        )


@pytest.mark.parametrize("use", [lambda log: bc.fit_mle("weibull", log), bc.survival_curve])
def test_methods_for_single_lives_refuse_a_log(use):
    log = bc.read(pd.DataFrame({"pump": list("aaa"), "days": [10, 30, 50], "event": [1, 1, 0]}), columns=UNIT)
    with pytest.raises(bc.DataError, match="the data are a repair log"):
        use(log)
