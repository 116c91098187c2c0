"""The layouts in which other tools export a test."""

import datetime as dt
import io
import json
from collections import Counter
from functools import partial

import pandas as pd
import pytest

import bayes_cens as bc
from bayes_cens.reading import vocabulary
from tests.reading.support import doubts, read, readings
from tests.reading.test_saved_forms import workbook
from tests.support import INF, ROOT, canonical

THREE = {(12, 12): 1, (40, INF): 1, (3, 3): 1}
KINDS = {(0, 2): 1, (2, 5): 1, (7, 7): 1, (9, INF): 1}
READOUTS = {(0, 100): 2, (100, 250): 3, (100, INF): 1, (250, INF): 14}
SEEN_ONCE = {(0, 100): 2, (100, INF): 9, (0, 250): 3, (250, INF): 14}
NONDETECTS = {(0, 5): 1, (12, 12): 1, (0, 2): 1}
LOTS = {(12, 12, "A"): 1, (40, INF, "A"): 1, (3, 3, "B"): 1}
CHART = {(1, 1): 3, (2, 2): 5, (2, INF): 94, (1, INF): 48}


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("id,age,surv_days,status|1,61,12,1|2,55,40,0|3,72,3,1", THREE),
        ("Serial,Hours,Result|a,12,NG|b,40,OK|c,3,NG", THREE),
        ("OS_MONTHS,OS_STATUS,AGE|12,1:DECEASED,61|40,0:LIVING,55|3,1:DECEASED,72", THREE),
        ("Hours,Status,Censor|12,Failed,0|40,Censored,1|3,Failed,0", THREE),
        ("Hours,Status|(h),(1=suspended)|12,0|40,1|3,0", THREE),
        ("# Status: 0 = failed, 1 = suspended|Hours,Status|12,0|40,1|3,0", THREE),
        ("Hours,Censor|12,0|40,1|3,0|# 0 = failed", THREE),
        ("Hours,Status,,Key|12,0,,0 = failed|40,1,,1 = suspended|3,0,,", THREE),
        ("Units: 3, suspended: 1|Hours,Status|12,1|40,0|3,1", THREE),
        ("days_to_death,days_to_last_follow_up,vital_status|12,,Dead|,40,Alive|3,,Dead", THREE),
        (
            "Installed,Failure date,Last seen|2020-01-01,2020-01-13,|2020-01-01,,2020-02-10|2020-01-05,2020-01-08,",
            THREE,
        ),
        ("Failure time,Qty,Suspension time,Qty|12,1,40,6|3,2,,", {(12, 12): 1, (3, 3): 2, (40, INF): 6}),
        (
            "failures,number of failures,right censored,n censored|12,1,40,6|3,2,,",
            {(12, 12): 1, (3, 3): 2, (40, INF): 6},
        ),
        ("Horas;Nº de fallas;Nº de suspensiones|100;2;1|250;3;14", READOUTS),
        ("Failures,Suspensions|h,h|12,40|3,", THREE),
        ("Cohort,Shipped,Cum 1,Cum 2|Dec,100,1,6|Jan,50,2,", CHART),
        # bounds, and the kind of each row
        ("Lower,Upper,Event|2,2,Left|2,5,Interval|7,7,Exact|9,9,Right", KINDS),
        ("kmL,kmU,Kind|0,2,Left|2,5,Interval|7,7,Failed|9,9,Suspended", KINDS),
        ("lower,upper,type|,2,left|2,5,interval|7,,none|9,,right", KINDS),
        ("lower,upper,censoring|2,0,left|2,5,interval|7,7,none|9,1e9,right", KINDS),
        ("y,cens,y2|2,left,3|2,interval,5|7,none,8|9,right,10", KINDS),
        ("left,right|-1,2|2,5|7,7|9,-1", KINDS),
        ("L,R|0,2|2,5|7,7|9,Inf", KINDS),
        ("time,cens|5,left|12,none|2,left", NONDETECTS),
        # Weibull++
        ("Last Inspected,State F or S,State End Time|0,F,2|2,F,5|7,F,7|8,S,9", KINDS),
        ("Number in Group,Last Inspected (hr),Time Failed (hr)|4,0,2|6,2,5", {(0, 2): 4, (2, 5): 6}),
        ("State F or S,Time to F or S,Subset ID|F,12,a|S,40,a|F,3,b", THREE),
        # clinical tools, and R
        ("USUBJID,PARAMCD,AGE,AVAL,AVALU,CNSR|a,OS,61,12,DAYS,0|b,OS,55,40,DAYS,2|c,OS,72,3,DAYS,0", THREE),
        ("age,_st,_d,_t,_t0|61,1,1,12,0|55,1,0,40,0|50,0,,,|72,1,1,3,0", THREE),
        ('"time" "status"|"1" 12 1|"2" 40 0|"5" 3 1', THREE),
        ('"time","status"|"a",12,1|"b",40,0|"c",3,1', THREE),
        ("  time status|1   12      1|2   40      0|3    3      1", THREE),
        ("time,n.risk,n.event,n.censor,surv,lower,upper|3,3,1,0,.67,.3,1|12,2,1,0,.33,.1,1|40,1,0,1,.33,.1,1", THREE),
        (
            "event_at,removed,observed,censored,entrance,at_risk|0,0,0,0,3,3|3,1,1,0,0,3|12,1,1,0,0,2|40,1,0,1,0,1",
            THREE,
        ),
        # counts by time
        ("Hours,At risk,Failures|100,20,2|250,17,3", READOUTS),
        ("Hours,Failures,On test|250,3,17|100,2,20|0,0,20", READOUTS),
        ("Start,End,At risk,Failed|0,100,20,2|100,250,17,3", READOUTS),
        ("Hours,At risk,Failures,Removed|100,20,2,1|250,17,3,0", READOUTS),
        ("Hours,Failures,Removed,Remaining|100,2,1,17|250,3,14,0", READOUTS),
        ("Hours,Units,Fail|100,20,2|250,18,3", {(0, 100): 2, (100, 250): 3, (250, INF): 15}),
        ("Hours,Failures,Survivors|100,2,18|250,3,15", {(0, 100): 2, (100, 250): 3, (250, INF): 15}),
        ("Hours,n,Failed|10,50,0|20,50,1|30,49,1", {(10, 20): 1, (20, 30): 1, (30, INF): 48}),
        (
            "Hours,Temp,At risk,Failures|100,85,9,1|250,85,8,0|90,125,9,4|200,125,5,0",
            {(0, 100): 1, (250, INF): 8, (0, 90): 4, (200, INF): 5},
        ),
        ("Start,End,Cracked|0,2,5|2,5,16|5,,7", {(0, 2): 5, (2, 5): 16, (5, INF): 7}),
        ("Hours,Cracked,Not cracked|100,2,9|250,3,14", SEEN_ONCE),
        ("Hours,Working,Not working|100,9,2|250,14,3", SEEN_ONCE),
        ("Hours,Inspected,Failed|100,11,2|250,17,3", SEEN_ONCE),
        # non-detects
        ("Site,Result|a,<5|b,12|c,<2", NONDETECTS),
        ("reported,ppb,Censored|<5,5,TRUE|12,12,FALSE|<2,2,TRUE", NONDETECTS),
        ("Concentration,Nondetect|5,1|12,0|2,1", NONDETECTS),
        ("Value,Detected|5,no|12,yes|2,no", NONDETECTS),
        ("Result,Qualifier|5,<|12,|2,<", NONDETECTS),
        # wide tables
        ("Failure times,Suspension times|12,40|3,", THREE),
        ("failures,right_censored|12,40|3,", THREE),
        ("Serial,Hours at failure,Hours at suspension|a,12,|b,,40|c,3,", THREE),
        ("Failures,,Suspensions,|Hours,Qty,Hours,Qty|12,1,40,6|3,2,,", {(12, 12): 1, (3, 3): 2, (40, INF): 6}),
        ("A,,B,|Hours,Status,Hours,Status|12,F,3,F|40,S,,", LOTS),
        ("Hours A,Status A,Hours B,Status B|12,1,3,1|40,0,,", LOTS),
        ("Time (A),Time (B)|12,3|40+,", LOTS),
        ("Lot 1,Lot 2|12,30|40,", {(12, 12, "Lot 1"): 1, (40, 40, "Lot 1"): 1, (30, 30, "Lot 2"): 1}),
        ("Days,A,B|12,1,|40,0,|3,,1", LOTS),
        # units
        ("Time,Status,Temp|[h],[-],[°C]|12,F,80|40,S,80|3,F,80", THREE),
        ("Time,Status,Load|hours,,kN|12,F,80|40,S,80|3,F,80", THREE),
        ("Time,Unit,Status|12,h,F|40,h,S|3,h,F", THREE),
        ("Time,Unit,Status|0.5,days,F|40,hours,S|0.125,d,F", THREE),
        # warranty charts
        ("Month,Shipped,Jan,Feb|Dec,100,1,5|Jan,50,,2", CHART),
        ("Period,Sales,2024-01,2024-02,Total|2023-12,100,1,5,6|2024-01,50,0,2,2", CHART),
        ("Shipped,Month,Dec 23,Jan 24,Feb 24|100,Dec 23,0,1,5|50,Jan 24,,,2", CHART),
        ("Quarter,Qty,2024 Q1,2024 Q2|2023 Q4,100,1,5|2024 Q1,50,,2", CHART),
        ("Week,Shipped,2024-02-05,2024-02-12|2024-01-29,100,1,5|2024-02-05,50,,2", CHART),
        ("Monat;Geliefert;März;April|Februar;100;1;5|März;50;;2", CHART),
        ("Cohort,Shipped,1,2|Dec,100,1,5|Jan,50,2,", CHART),
        ("Month,Shipped,Feb,Mar,Apr|Jan,10,1,0,2|Mar,20,,,4", {(1, 1): 5, (3, 3): 2, (3, INF): 7, (1, INF): 16}),
        ("Month,Shipped,Feb,Mar,Apr|Jan,9,1,,|Feb,9,,2,|Mar,9,,,3", {(1, 1): 6, (1, INF): 21}),
    ],
    ids=lambda value: value[:45] if isinstance(value, str) else "",
)
def test_a_clear_header_needs_no_options(text, right):
    data = read(text)
    assert canonical(data) == right
    assert doubts(data) == []


@pytest.mark.parametrize("header", ["time,time2,event", "start,stop,status", "_t0,_t,_d", "enter,exit,event"])
def test_spells_enter_late(header):
    data = read(f"{header}|0,12,1|12,40,0|1,3,1")
    assert (canonical(data), data.entry.tolist()) == (THREE, [0, 12, 1])


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("Betriebsstunden;Zustand;Anzahl;Gruppe|12;ausgefallen;1;A|40;läuft noch;1;A|3;defekt;1;B", "cp1252"),
        ("Lebensdauer;Zensiert;Gruppe|12;nein;A|40;ja;A|3;nein;B", "cp850"),
        ("Durée de vie;État;Effectif;Groupe|12;défaillant;1;A|40;Censuré;1;A|3;en panne;1;B", "cp1252"),
        ("Tiempo hasta la falla;Falla;Grupo|12;Sí;A|40;No;A|3;sí;B", "cp1252"),
        ("Duração;Falha;Quantidade;Grupo|12;S;1;A|40;N;1;A|3;S;1;B", "cp1252"),
        ("Ore di funzionamento;Stato;Quantità;Gruppo|12;guasto;1;A|40;sospeso;1;A|3;rotto;1;B", "cp1252"),
        ("失效时间（小时）,状态,数量,组别|12,失效,1,A|40,删失,1,A|3,故障,1,B", "gbk"),
        ("壽命,狀態,數量,組別|12,失效,1,A|40,設限,1,A|3,故障,1,B", "cp950"),
        ("稼働時間,状態,台数,群|12,故障,1,A|40,打ち切り,1,A|3,故障,1,B", "cp932"),
    ],
)
def test_other_languages(text, page):
    for encoding in (page, "utf-8"):
        data = bc.read(text.replace("|", "\n").encode(encoding))
        assert (canonical(data), data.unused(), doubts(data)) == (LOTS, [], [])
        assert set(data.roles.values()) == set(text.split("|")[0].replace(";", ",").split(","))


def test_a_translated_group_stays_a_covariate_beside_an_english_time():
    assert read("time,status,Gruppe|5,1,a|7,1,b").unused() == ["Gruppe"]


def test_no_word_has_two_meanings():
    for table in ("cells", "sure", "units"):
        assert {word: keys for word, keys in vocabulary.index(table).items() if len(keys) > 1} == {}
    assert {word: keys for word, keys in vocabulary.index("clear").items() if len(keys) > 1} == {}


def test_causes_are_stored_and_a_blank_is_a_survivor(tmp_path):
    data = read("Hours,Failure mode|12,Wear|40,|3,Surge|41,none|50,Suspended|9,Wear")
    assert (data.cause.tolist(), data.causes) == (["Wear", None, "Surge", None, None, "Wear"], ("Surge", "Wear"))
    assert (data.failures, doubts(data), "Causes: Surge (1), Wear (2)" in repr(data)) == (3, [], True)
    for again in (read(data.to_csv()), bc.load(bc.fit_mle("weibull", data).save(tmp_path / "fit.json")).data):
        assert (again.cause.tolist(), canonical(again)) == (data.cause.tolist(), canonical(data))
    beside = read("days,status,cause|12,1,2|40,0,|3,1,|8,0,moved away")
    assert beside.cause.tolist() == ["2", None, "unknown", None]
    assert beside.covariates.cause[3] == "moved away"
    assert read(beside.to_csv()).cause.tolist() == beside.cause.tolist()
    assert bc.read({"hours": [5, 7], "cause": [1, None]}).cause.tolist() == ["1", None]
    with pytest.raises(bc.DataError, match="Row 2: the unit still worked"):
        bc.LifeData.from_times([1, 2], [1, 0], cause=["a", "b"])


def test_a_warranty_chart_keeps_each_cohorts_period():
    data = read("Month,Shipped,Jan,Feb|Dec,100,1,5|Jan,50,,2")
    assert data.roles == {"period": "Month", "shipped": "Shipped", "returns": ["Jan", "Feb"]}
    assert data.to_frame().groupby("Month")["count"].sum().to_dict() == {"Dec": 100, "Jan": 50}
    assert list(data.covariates.Month.cat.categories) == ["Dec", "Jan"]
    months = [dt.datetime(2023, 12, 1), dt.datetime(2024, 1, 1), dt.datetime(2024, 2, 1)]
    sheet = workbook([["Returns"], [None, "Shipped", *months[1:]], [months[0], 100, 1, 5], [months[1], 50, None, 2]])
    frame = pd.DataFrame({"Shipped": [100, 50], "Jan": [1, None], "Feb": [5, 2]}, ["Dec", "Jan"])
    assert canonical(bc.read(sheet)) == canonical(bc.read(frame)) == CHART


def test_a_warranty_chart_whose_ages_are_unclear_offers_both_conventions():
    within = {(0, 1): 3, (1, 2): 5, (2, INF): 94, (1, INF): 48}
    undated, same_month = "Ship,Month1,Month2|100,1,5|50,*,2", "Month,Shipped,Jan,Feb|Jan,100,1,5|Feb,50,,2"
    assert list(map(canonical, readings(partial(read, undated)))) == [CHART, within]
    assert list(map(canonical, readings(partial(read, same_month)))) == [
        {(0, 0): 3, (1, 1): 5, (1, INF): 94, (0, INF): 48},
        within,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Month,Shipped,Jan,Feb|Dec,5,1,5|Jan,50,,2", "Row 1.*6 units were returned, of only 5"),
        ("Month,Shipped,Jan,Feb|Dec,100,1,5|Feb,50,2,0", "Row 2.*returns before the units were shipped"),
        ("Month,Shipped,Jan,Feb|Dec,100,1,5|Jan,50,,2|Total,150,1,7", "totals row"),
        ("Last Inspected,State,State End Time|9,F,5", "Row 1.*later than"),
        ("Last Inspected,State,State End Time|2,F,5|,F,5", "Row 2.*Last Inspected is missing"),
        ("lower,upper,kind|1,2,interval|3,,interval", "Row 2.*upper is missing"),
        ("Time,Unit|5,hours|7,cycles", "do not convert"),
        ("Time,Unit|5,hours|7,|9,days", "Row 2.*Unit is missing"),
        ("Failures,Suspensions|h,days|120,10|340,", "different units"),
        ("Failure time (h),Suspension time (days)|120,10|340,", "different units"),
        ("Lower,Upper|[h],[d]|5,7", "different units"),
        ("Failure times,Suspension times,Qty|12,40,3|3,,2", "'Qty' could describe either"),
        ("Lot 1,Lot 2|12,30|40,x|7,9", r"Row 2 \(line 3\), column Lot 2.*not a number"),
        ("time,status|1,5,1|2,5,0", "Line 2 has 3 cells"),
        ("time status|1 200 F|2 300 F", "Every row has 3 cells"),
    ],
)
def test_a_table_that_contradicts_itself_is_refused(text, message):
    with pytest.raises(bc.DataError, match=message):
        read(text)


def test_blocks_and_unit_rows_in_data_frames():
    text = "A,,B,\nHours,Status,Hours,Status\n12,F,3,F\n40,S,,"
    assert canonical(bc.read(pd.read_csv(io.StringIO(text), header=[0, 1]))) == LOTS
    assert canonical(bc.read(pd.read_csv(io.StringIO(text), header=1), groups=["A", "B"])) == LOTS
    assert canonical(bc.read(pd.read_csv(io.StringIO("Time,Status\nh,\n12,F\n40,S\n3,F")))) == THREE


EXPORTS = ROOT / "tests" / "fixtures" / "exports"
TRUTH = json.loads((EXPORTS / "truth.json").read_text(encoding="utf-8"))


def content(rows):
    totals = Counter()
    for lower, upper, count, entry in rows:
        totals[round(lower, 6), INF if upper is None else round(upper, 6), round(entry, 6)] += count
    return +totals


def content_of(data):
    entry = [0] * len(data) if data.entry is None else data.entry.tolist()
    return content(zip(data.lower.tolist(), data.upper.tolist(), data.count.tolist(), entry, strict=True))


@pytest.mark.parametrize("name", TRUTH)
def test_no_export_is_misread_in_silence(name):
    right, reader = content(TRUTH[name]["rows"]), partial(bc.read, EXPORTS / name)
    try:
        outcome = "right" if content_of(data := reader()) == right else "warns" if doubts(data) else "MISREAD"
    except bc.DataError:
        outcome = "asks" if right in map(content_of, readings(reader)) else "refused"
    assert outcome == TRUTH[name]["outcome"] != "MISREAD"


def test_zeros_that_may_be_the_future_are_doubted():
    assert "future" in doubts(read("Cohort,Shipped,1,2|Dec,100,1,5|Jan,50,2,0"))[0]
