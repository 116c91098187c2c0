import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import bayes_cens as bc
from tests.support import INF, canonical, rows


def read(text, **options):
    return bc.read(io.BytesIO(text.encode()), **options)


def test_the_five_layouts():
    assert canonical(read("lower,upper,count\n1,1,2\n0,3,1\n2,inf,4")) == {(1, 1): 2, (0, 3): 1, (2, INF): 4}
    assert canonical(read("time,status\n1,1\n2,0")) == {(1, 1): 1, (2, INF): 1}
    progressive = read("time,removed\n1,2\n1,0\n4,1")
    assert (canonical(progressive), progressive.scheme) == (
        {(1, 1): 2, (1, INF): 2, (4, 4): 1, (4, INF): 1},
        bc.ProgressiveTypeII([2, 0, 1]),
    )
    joint = read("time,group,removed_A,removed_B\n1,A,0,2\n3,A,1,1")  # B is known only by its removals
    assert canonical(joint) == {(1, 1, "A"): 1, (1, INF, "B"): 2, (3, 3, "A"): 1, (3, INF, "A"): 1, (3, INF, "B"): 1}
    assert joint.scheme == bc.ProgressiveTypeII([2, 2])
    inspected = read("time,failures,removed\n5,2,1\n9,0,0\n12,3,4")
    assert canonical(inspected) == {(0, 5): 2, (5, INF): 1, (9, 12): 3, (12, INF): 4}
    assert inspected.scheme == bc.Inspections([5, 9, 12], [1, 0])


def test_groups_and_counts_in_the_other_layouts():
    together = read("time,group,failures,removed\n5,a,1,0\n5,b,2,1\n9,a,1,2\n9,b,0,3")
    assert (together.scheme, canonical(together)[5, 9, "a"]) == (bc.Inspections([5, 9], [1]), 1)
    apart = read("time,group,failures,removed\n5,a,1,0\n9,a,1,2\n7,b,2,1")
    assert (apart.scheme, canonical(apart)[0, 7, "b"]) == (None, 2)
    assert read("time,count,removed\n1,3,2\n2,1,0").scheme == bc.ProgressiveTypeII([0, 0, 2, 0])
    assert "that row's group" in repr(read("time,group,removed\n1,a,2\n2,b,1"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,status\n1,1\n-2,1", r"Row 2 \(line 3\): the time is negative"),
        ("time,status\n1,1\n\n,1", r"Row 2 \(line 4\): the time is missing"),
        ("time,removed\n1,1\n-2,1", "Row 2.*negative"),
        ("time,removed\n1,1\n2,-1", "Row 2.*removed is negative"),
        ("time,removed\n1,0.5", "Row 1.*whole number"),
        ("time,failures,removed\n1,1,0\nNA,1,0", "Row 2.*missing"),
        ("time,failures,removed\n1,1,0\n1,1,0", "Row 2.*two inspections"),
        ("lower,upper\n1,2\n5,3", "Row 2.*greater than upper"),
        ("lower,upper\n1,2\nNA,*", "Row 2.*both bounds"),
        ("time,status,count\n1,1,1\n2,1,x", "Row 2.*not a number"),
        ("time,status\n1,1\n2,", "Row 2.*status is missing"),
        ("time,status,count\n5,1,3+", "Row 1.*not read as the time"),
        ("time,status\n5+,1", "Row 1.*the time marks a survivor"),
        ("time,group,removed_A\n1,B,1", "no column removed_B"),
        ("time,status\n", "empty"),
        ("", "empty"),
        ("a,b\n1,2", "No column of times.*columns="),
        ("time,status\n1,1,7", "Line 2 has 3 cells"),
        ('time,status,note\n1,1,"open\n2,1,x\n3,0,y"', "Line 2.*quote"),
        ("1,1\ntime,status\n2,0", "Line 1 looks like data"),
        ("time,status\n1,1\ntime,status\n2,0", "Row 2"),
    ],
)
def test_bad_tables_name_the_row_and_cause(text, message):
    with pytest.raises(bc.DataError, match=message):
        read(text)


def test_frames_and_arrays():
    columns, expected = {"Hours": [5.0, 7.0, 9.0], "event": [True, False, True]}, {(5, 5): 1, (7, INF): 1, (9, 9): 1}
    frames = [
        columns,
        pd.DataFrame(columns, [7, 3, 3]),
        pd.DataFrame(columns).convert_dtypes(),
        pl.DataFrame(columns),
        pl.LazyFrame(columns),
    ]
    frames += [
        pd.DataFrame(columns).set_index("Hours"),
        pd.DataFrame(columns).to_records(index=False),
        np.array([[5, 5], [7, INF], [9, 9]]),
    ]
    frames += [
        stats.CensoredData(uncensored=[5, 9], right=[7]),
        pl.DataFrame({"left": [5, 7, 9], "right": [5, None, 9]}),
    ]
    frames += [pd.DataFrame({"time": pd.to_timedelta([5, 7, 9], "D"), "status": ["F", "S", "F"]})]
    for frame in frames:
        assert canonical(bc.read(frame)) == expected
    assert canonical(bc.read([[5, 1], [7, 0], [9, 1]], columns=["time", "status"])) == expected
    assert canonical(bc.read(np.array([3.0, 4.0]))) == canonical(bc.read(pl.Series([3, 4]))) == {(3, 3): 1, (4, 4): 1}
    assert canonical(bc.read(stats.CensoredData(left=[2], interval=[[3, 4]]))) == {(0, 2): 1, (3, 4): 1}
    with pytest.raises(bc.DataError, match=r"Row 2 \(index b\).*missing"):
        bc.read(pd.DataFrame({"time": [1, np.nan], "status": [1, 1]}, ["a", "b"]))
    with pytest.raises(bc.DataError, match="ambiguous.*columns="):
        bc.read(np.array([[5, 1], [7, 0]]))


def test_a_given_scheme_is_checked():
    assert read("time,status,count\n1,1,1\n2,0,3", scheme="TypeI(2)").scheme == bc.TypeI(2)
    with pytest.raises(bc.DataError, match="do not follow"):
        read("time,removed\n1,2\n4,1", scheme=bc.ProgressiveTypeII([1, 2]))


def test_every_data_set_has_its_source_and_scheme():
    table = bc.datasets()
    assert len(table) == 19
    assert table.source.str.contains(r"\(\d{4}\)").all()
    assert [name for name in table.index if bc.load_dataset(name).scheme is None] == ["veterans"]  # a clinical trial
    assert table.loc[["jute_scheme1", "bladder_r40", "myeloma"], ["units", "failures"]].values.tolist() == [
        [60, 25],
        [128, 40],
        [112, 99],
    ]
    with pytest.raises(bc.InputError, match="Did you mean 'myeloma'"):
        bc.load_dataset("myloma")


def test_size_is_refused_before_reading(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(bc.limits.FILE_BYTES + 1)
    with pytest.raises(bc.LimitError, match="bytes in the file"):
        bc.read(tmp_path / "huge.csv")
    with pytest.raises(bc.DataError, match="No such file"):
        bc.read(tmp_path / "absent.csv")
    assert canonical(read(f"time,removed\n1,{10**12}")) == canonical(rows((1, 1, 1), (1, INF, 10**12)))
