"""Start-stop tables and case weights, as other tools write them."""

import io

import numpy as np
import pandas as pd
import pytest

import bayes_cens as bc
from bayes_cens.data.life_data import same_record
from tests.reading.support import advice_in, read

BODY = "1,0,3,0,2.5|1,3,8,1,3.5|2,0,5,0,1.5|2,6,9,0,2.5|3,0,4,1,1.5|4,2,7,0,0.5|4,7,11,1,4.5"
ENTRY, TIME = [0, 3, 0, 6, 0, 2, 7], [3, 8, 5, 9, 4, 7, 11]
TABLE = f"id,start,stop,event,load|{BODY}"
DATED = (
    "Serial,Start,End,Failed|a,2020-03-01,2020-03-21,1|a,2020-02-20,2020-03-01,0|b,2020-01-01,2020-01-06,0|"
    "b,2020-01-16,2020-01-31,0|c,2020-01-11,2020-01-18,1"
)


def messages(data):
    return [doubt.message for doubt in data.columns.doubts]


@pytest.mark.parametrize(
    "header",
    [
        "id,start,stop,event,load",  # lifelines
        "id,tstart,tstop,status,load",  # tmerge
        "id,tstart,time,status,load",  # survSplit
        "id,_t0,_t,_d,load",  # Stata
        "Serial,From,To,Failed,load",
        "Gearbox ID,Entry,Hours,Status,load",
    ],
)
def test_the_unit_is_found_in_any_row_order(header):
    order = [6, 2, 0, 4, 3, 5, 1]
    data = read("|".join([header, *np.array(BODY.split("|"))[order]]))
    name = header.split(",")[0]
    assert (data.roles["unit"], data.units, data.failures, data.censored) == (name, 4, 3, 1)
    assert (data.entry.tolist(), data.lower.tolist()) == (np.take(ENTRY, order).tolist(), np.take(TIME, order).tolist())
    assert f"{name!r} is taken to label the units" in str(data)
    assert "counts as one unit" not in str(data)
    assert (messages(data), data.unused(), list(data.covariates)) == ([], ["load"], [name, "load"])


def test_the_unit_changes_no_likelihood_and_stays_a_covariate():
    by_unit, by_row = read(TABLE), read(TABLE, columns={"unit": None})
    assert (by_row.unit, by_row.units) == (None, 7)
    exposure = sum(TIME) - sum(ENTRY)
    assert bc.fit_mle("exponential", by_unit).loglik == pytest.approx(3 * np.log(3 / exposure) - 3)
    model = bc.Model("exponential", formula="id")
    assert bc.fit_mle(model, by_unit).loglik == pytest.approx(bc.fit_mle(model, by_row).loglik)


def test_tmerge_keeps_the_whole_follow_up_beside_the_rows():
    table = pd.read_csv(io.StringIO(f"id,tstart,tstop,death,load|{BODY}".replace("|", "\n")))
    table.insert(1, "time", table.groupby("id")["tstop"].transform("max"))
    data = bc.read(table)
    assert (data.roles["time"], data.units, messages(data)) == ("tstop", 4, [])
    final_status = bc.read(table.assign(death=table.groupby("id")["death"].transform("max")))
    assert "may be a unit's final status" in messages(final_status)[0]


def test_a_unit_may_change_group():
    data = read("id,start,stop,event,group|1,0,3,0,off|1,3,8,1,on|2,0,5,1,off")
    assert (data.units, data.summary()["units"].tolist()) == (2, [1, 1])


@pytest.mark.parametrize("name", ["Lot", "Lot ID", "zq"])
def test_other_names_must_be_given(name):
    text = TABLE.replace("id", name)
    assert read(text).unit is None
    assert read(text, columns={"unit": name}).units == 4


def test_numbers_that_start_again_in_each_group_are_not_units():
    data = read("Specimen,group,entry,time,status|1,A,0,5,0|2,A,1,6,1|1,B,0,7,1|2,B,2,4,0")
    assert (data.unit, messages(data)) == (None, [])


def test_a_spreadsheets_serial_dates_are_not_taken_for_ages():
    with pytest.raises(bc.DataError, match="readings of a clock"):
        read("id,Start,End,Failed|1,43831,43891,0|1,43891,43997,1|2,43840,43900,0", columns={"unit": "id"})


def test_bounds_are_not_taken_for_starts_and_stops():
    data = read("id,entry,lower,upper,status|1,0,3,3,0|1,3,5,8,1|2,0,4,4,0|2,4,6,9,1", columns={"unit": "id"})
    assert (data.lower.tolist(), data.upper.tolist(), data.units) == ([3, 5, 4, 6], [np.inf, 8, np.inf, 9], 2)


def test_repeated_failures_are_read_by_row_unless_the_role_is_asked_for():
    text = TABLE.replace("1,0,3,0", "1,0,3,1")
    data = read(text)
    assert (data.unit, data.units, messages(data)) == (None, 7, [])
    assert "'id' is not taken to label the units" in str(data)
    log = read(text, columns={"unit": "id"})
    assert (log.units, log.is_repaired.tolist()[:2]) == (4, [True, False])


def test_an_overlap_is_a_doubt_unless_the_role_is_asked_for():
    text = TABLE.replace("4,7,11", "4,6,11")
    (message,) = messages(read(text))
    assert "Unit '4', in row 6 (line 7) and row 7 (line 8): the rows overlap" in message
    assert messages(read(text, **advice_in(message)[0])) == []
    with pytest.raises(bc.DataError, match="the rows overlap"):
        read(text, columns={"unit": "id"})


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (TABLE.replace("3,0,4", "NA,0,4"), {"unit": "id"}, r"Row 5 \(line 6\): the unit is missing"),
        (TABLE.replace("3,0,4", "3,5,4"), {"unit": "id"}, r"Row 5 \(line 6\): entry \(5\) is later"),
        ("id,time,status|1,3,0|1,8,1|2,4,1", {"unit": "id"}, "no entry times"),
        (TABLE.replace("3.5", "-3.5"), {"weight": "load"}, r"Row 2 \(line 3\): the weight is negative"),
        (TABLE.replace("3.5", ""), {"weight": "load"}, r"Row 2 \(line 3\): the weight is missing"),
        ("time,failures,removed,w|1,2,0,1.5|2,1,4,2", {"weight": "w"}, "counts failures or removals by time"),
        ("time,removed,id|1,2,7|2,1,9", {"unit": "id"}, "counts failures or removals by time"),
    ],
)
def test_bad_input_is_named(text, columns, message):
    with pytest.raises(bc.DataError, match=message):
        read(text, columns=columns)


def test_dated_rows_are_offered_the_role_because_it_changes_their_ages():
    by_row = read(DATED)
    assert (by_row.entry, by_row.lower.tolist()) == (None, [20, 10, 5, 15, 7])
    (message,) = messages(by_row)
    accepted, declined = (read(DATED, **arguments) for arguments in advice_in(message))
    assert (accepted.entry.tolist(), accepted.lower.tolist()) == ([10, 0, 0, 15, 0], [30, 10, 5, 30, 7])
    assert (accepted.started.tolist(), accepted.units) == ([50, 50, 0, 0, 10], 3)
    assert messages(accepted) == messages(declined) == []
    assert same_record(accepted, read(DATED, columns={"unit": "Serial", "entry": "Start", "time": "End"}))
    assert read(DATED, columns={"unit": "Serial"}, time_unit="years").units == 3


def test_a_third_date_is_the_origin_of_age():
    text = "id,Built,A,B,Failed|1,01/01/2020,11/01/2020,02/02/2020,0|1,01/01/2020,02/02/2020,13/02/2020,1"
    data = read(text, columns={"lower": "Built", "entry": "A", "upper": "B"})
    assert (data.entry.tolist(), data.lower.tolist(), data.units) == ([10, 32], [32, 43], 1)


def test_a_log_of_inspections_is_told_of_the_role():
    (message,) = messages(read("Serial,Hours,Status|a,10,0|a,25,1|b,12,0|b,31,0|c,8,0|c,17,1"))
    assert "as 'unit' in columns=" in message


def test_units_of_time_keep_their_former_role_name():
    text = "time,zq|2,days|12,hours"
    for role in ("unit", "time_unit"):
        data = read(text, columns={role: "zq"})
        assert (data.lower.tolist(), data.unit, data.roles["time_unit"]) == ([48, 12], None, "zq")
    both = "id,start,stop,event,Unit|1,0,1,0,days|1,24,30,1,hours|2,0,9,1,hours"
    assert (read(both).lower.tolist(), read(both).units) == ([24, 30, 9], 2)
    assert "not converted" in messages(read(both, columns={"unit": None}))[0]


def test_weights_are_never_taken_unasked():
    body = "time,status,{}|3,1,71.5|4,0,60.7|6,1,82.25|9,1,91.1"
    assert (read(body.format("weight")).weight, messages(read(body.format("weight")))) == (None, [])
    for name in ("case_weight", "IPTW", "Sampling weight"):
        data = read(body.format(name))
        assert data.weight is None
        assert read(body.format(name), **advice_in(messages(data)[0])[0]).weight.tolist() == [71.5, 60.7, 82.25, 91.1]


@pytest.mark.parametrize("name", ["count", "Freq", "weights", "n"])
def test_fractional_counts_are_offered_the_weight_role(name):
    text = f"time;status;{name}|3;1;1,5|4;0;0,25|6;1;2"
    with pytest.raises(bc.DataError) as refusal:
        read(text)
    assert {"columns": {"weight": name}} in refusal.value.choices
    data = read(text, columns={"weight": name})
    assert (data.weight.tolist(), data.units) == ([1.5, 0.25, 2], 3)


def test_both_roles_come_back_from_csv():
    data = read(TABLE.replace("id", "unit"), columns={"weight": "load"})
    assert list(data.to_frame()) == ["lower", "upper", "count", "entry", "unit", "case_weight"]
    assert same_record(data, bc.read(io.StringIO(data.to_csv())))
