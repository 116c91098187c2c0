"""The roles `unit` and `weight` of a record."""

import json
import pickle

import numpy as np
import pytest

import bayes_cens as bc
from bayes_cens.data.life_data import same_record
from bayes_cens.saving.specs import data_from, data_spec

# Unit a changes group and fails. Unit 7 has a gap and survives. Unit c enters late and fails.
ROWS = {
    "time": [8, 5, 3, 9, 4],
    "status": [1, 0, 0, 0, 1],
    "entry": [3, 0, 0, 6, 1],
    "unit": ["a", 7, "a", 7.0, "c"],
    "group": ["y", "x", "x", "x", "y"],
}
WEIGHTS = [2, 0.5, 1, 0, 1.25]


def record(**changes):
    return bc.LifeData.from_times(**(ROWS | changes))


def test_units_are_counted_once():
    data = record()
    assert (data.unit.tolist(), data.unit_labels) == ([0, 1, 0, 1, 2], ("a", "7", "c"))
    assert data.is_continued.tolist() == [False, True, True, False, False]
    assert (data.units, data.failures, data.censored) == (3, 2, 1)
    assert data.summary()[["units", "exact", "right", "continued"]].to_numpy().tolist() == [[1, 0, 1, 2], [2, 2, 0, 0]]
    assert "2 units with more than one row, 1 unit with a gap between rows, 1 unit in more than one group" in str(data)
    assert "Late entry: 1 unit\n" in str(data)


def test_a_count_is_the_number_of_units_that_share_the_rows():
    data = record(count=[3, 10, 3, 10, 1])
    assert (data.units, data.failures, data.censored) == (14, 4, 10)
    assert record(count=[0, 1, 1, 1, 1]).is_continued.tolist() == [False, True, False, False, False]


def test_weights_change_no_count_and_a_zero_weight_is_reported():
    data = record(weight=WEIGHTS)
    assert (data.weight.tolist(), data.units, data.failures, len(data)) == (WEIGHTS, 3, 2, 5)
    assert "Case weights: 0 to 2; 1 row of weight 0" in str(data)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_rounding_error_is_neither_an_overlap_nor_a_gap(scale):
    times = {"time": np.array([0.1 + 0.2, 0.6, 1]) * scale, "entry": np.array([0, 0.3, 0.2 + 0.4]) * scale}
    data = bc.LifeData.from_times(**times, status=[0, 0, 1], unit=[1, 1, 1])
    assert data.units == 1
    assert "gap" not in str(data)


@pytest.mark.parametrize(
    "copy",
    [
        lambda data: data.replace(name="other"),
        lambda data: data.take(np.arange(5)),
        lambda data: pickle.loads(pickle.dumps(data)),
        lambda data: data_from(json.loads(json.dumps(data_spec(data)))),
        lambda data: bc.read(data.to_frame()),
    ],
)
def test_both_roles_survive_a_copy(copy):
    data = record(weight=WEIGHTS)
    again = copy(data)
    assert same_record(data, again)
    assert (again.unit_labels, again.weight.tolist(), again.units) == (("a", "7", "c"), WEIGHTS, 3)


def test_records_differ_by_either_role():
    assert not same_record(record(), record(unit=None))
    assert not same_record(record(), record(weight=WEIGHTS))


def test_a_subset_has_its_own_units():
    data = record(weight=WEIGHTS).take(np.array([3, 2, 1]))
    assert (data.unit_labels, data.is_continued.tolist()) == (("7", "a"), [False, False, True])
    assert data.weight.tolist() == [0, 1, 0.5]


def test_data_without_the_roles_keep_their_saved_forms():
    data = record(unit=None)
    assert not {"unit", "weight"} & data_spec(data).keys()
    earlier = object.__new__(bc.LifeData)
    added = ("unit", "unit_labels", "is_continued", "weight")
    earlier.__setstate__({key: value for key, value in vars(data).items() if key not in added})
    assert str(earlier) == str(data)


def test_a_covariate_does_not_come_back_as_weights():
    assert bc.read(record(covariates={"case_weight": WEIGHTS}).to_frame()).weight is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"entry": [2, 0, 0, 6, 1]}, r"Unit 'a', in row 3 and row 1: the rows overlap.* 0 to 3, .* starts at 2"),
        ({"entry": None}, "Unit 'a', in row 3 and row 1: .* no entry times"),
        ({"unit": ["a", 7, None, 7, "c"]}, "Row 3: the unit is missing"),
        ({"unit": ["a", 7, "a", 7, " "]}, "Row 5: the unit is missing"),
        ({"unit": "id"}, "one value for each of the 5 rows"),
        ({"count": [2, 1, 1, 1, 1]}, r"Unit 'a', in row 3 and row 1: the counts differ \(1 and 2\)"),
        ({"truncated_at": [20, *[np.inf] * 4]}, "Row 1: a unit with several rows cannot have a truncation time"),
        ({"scheme": bc.TypeI(9)}, "cannot be used with start-stop rows"),
        ({"unit": None, "entry": None, "weight": WEIGHTS, "scheme": bc.TypeI(9)}, "cannot be used with case weights"),
        ({"weight": [1, -2, 1, 1, 1]}, r"Row 2: the weight is negative \(-2\)"),
        ({"weight": [1, 1, None, 1, 1]}, "Row 3: the weight is missing"),
        ({"weight": [1, 1, 1, np.inf, 1]}, "Row 4: the weight is infinite"),
        ({"weight": [0] * 5}, "Every weight is 0"),
        ({"count": WEIGHTS}, "not 0.5. If these are case weights, give them as weight="),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(bc.DataError, match=message):
        record(**changes)


def test_a_scheme_goes_with_units_of_one_row_each():
    assert bc.LifeData.from_times([2, 5], [1, 0], unit=["a", "b"], scheme=bc.TypeI(5)).units == 2
