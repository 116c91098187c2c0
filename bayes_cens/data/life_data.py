"""`LifeData`: the validated data of a life test."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._util import export as _export
from .._util import labels as _labels
from .._util.arguments import Array, number
from .._util.display import Card, Shown
from .._util.files import PathLike
from ..errors import DataError, DataWarning, InputError, warn
from . import copies
from .causes import checked_causes
from .checks import RowName, check_length, check_times, copied_table, float_column, refuse, whole_counts
from .claim_window import Watched, with_claim_window_checked
from .columns import Columns
from .description import counts_by_group, described, rows_as_frame
from .field import Field, settled_field, times_in_field, within_window
from .stress import Stress, as_stress, assigned
from .truncation import after_entry, by_truncation, with_truncation_checked
from .units import case_weights, check_no_scheme, followed_rows, life_codes, repair_costs, unit_codes


def _nth_row(index: int) -> str:
    return f"Row {index + 1}"


_OR_WEIGHT = " If these are case weights, give them as weight=."
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


class LifeData(Shown):
    """Immutable life data. Each row says that `count` units of `group` failed in the interval `(lower, upper]`.

    An exact failure has `lower == upper`, a removed or surviving unit `upper = inf`, and a unit found already
    failed `lower = 0`. `bayes_cens.read` builds this from files and data frames.

    The arguments are kept as attributes. The attribute `group` holds positions in `groups`, and `labels` has the text.
    Likewise `unit` holds positions in `unit_labels`. `is_followed` is True for a row whose unit has a later row.
    For such a row, `is_repaired` is True if the row ends in a failure, and `is_continued` if it does not.

    Parameters
    ----------
    lower
        The age that each row's units are known to have reached.
    upper
        The age by which they had failed; inf if they were last seen working.
    count
        Units in each row; 1 by default.
    group
        Each row's group label. Labels are kept as text.
    entry
        Age at which the row's units came under observation (left truncation).
    unit
        The label of each row's unit, for start-stop rows. A unit whose covariates or group change has one row for each
        period, from `entry` to `lower`. Its rows must not overlap. If further rows follow a failure, the data are a
        repair log, for `Repairable` and `mean_cumulative`.
    weight
        Each row's case weight, 0 or more, which multiplies the row's log-likelihood. It need not be a whole number,
        and may change between a unit's rows. Each of a row's `count` units has this weight.
    truncated_at
        Age by which the row's units had to fail in order to be on record (right truncation); inf for none.
    started
        The calendar time at which each row's units were new, in the unit of the times and from any origin. Only
        forecasts and back-tests use it. `read` fills it in from dates and from warranty charts.
    warranty
        The age up to which failures are on record, or a dict such as `{"time": 365, "usage": 36000}`. An older survivor
        counts as observed only to that age, and a later failure is an error. The attribute `field` holds the limits.
    field
        The usage rates, sales lag and retirement that `read` was given. To set them, pass these data to `read`.
    time_in_field
        With `field`, each row's calendar time from `started` to the end of its record. A survivor's `lower` is then
        only a typical age. Without `field`, the attribute is `last_seen` before any cut by the warranty.
    cause
        Each row's failure mode, kept as text. It is blank for a survivor; for a failure, blank is "unknown".
    covariates
        A data frame of further columns, for a model's formula.
    groups
        The group labels in the order wanted. By default they are sorted naturally, with 5mm before 10mm.
    stress
        How stress changed during the test: a `Steps` or a `Ramp`, or a dict of them by group.
    scheme
        The censoring scheme that the test followed. The data are checked against it.
    resolution
        Read each exact time t as rounded: a failure within half the resolution of t.
    name
        A title, shown with the data.
    source
        Where the data came from, shown with them.
    notes
        Lines of text, shown with the data.
    columns
        How `read` interpreted a table's columns. Only `read` sets this argument; the attribute `roles` shows it.
    row_name
        A function that names a row, given its position, in error messages.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData([2, 5, 9], [2, 7, float("inf")], count=[1, 3, 6])
    >>> data.units, data.failures, data.censored
    (10, 4, 6)
    """

    lower: Array
    upper: Array
    count: Array
    group: Array  # positions in `groups`
    groups: tuple[str, ...]  # empty for ungrouped data
    entry: Array | None
    unit: Array | None  # positions in `unit_labels`
    unit_labels: tuple[str, ...]  # in order of first appearance; empty without `unit`
    is_continued: Array  # whether the row ends without a failure, and its unit has a later row
    is_repaired: Array  # whether the row ends in a failure, and its unit has a later row
    weight: Array | None
    truncated_at: Array | None
    started: Array | None
    field: Field | None  # None for ordinary data
    cause: Array | None  # text, and None for a survivor
    columns: Columns
    stress: Stress | None
    scheme: Any  # a Scheme or None. Schemes are built on this module, so it cannot name their class
    resolution: float | None
    name: str | None
    source: str | None
    notes: tuple[str, ...]
    _covariates: pd.DataFrame | None
    _recorded: tuple[Array, Array]  # lower and upper before `resolution` widened them
    _before_field: dict[str, Any]  # the arguments that `field` changed or needs, as they were given

    def __init__(
        self,
        lower: Any,
        upper: Any,
        count: Any = None,
        group: Any = None,
        *,
        entry: Any = None,
        unit: Any = None,
        weight: Any = None,
        truncated_at: Any = None,
        started: Any = None,
        warranty: Any = None,
        field: Field | None = None,
        time_in_field: Any = None,
        cause: Any = None,
        covariates: Any = None,
        groups: Sequence[Any] | None = None,
        stress: Any = None,
        scheme: Any = None,
        resolution: float | None = None,
        name: str | None = None,
        source: str | None = None,
        notes: Sequence[str] = (),
        columns: Columns | None = None,
        row_name: RowName = _nth_row,
    ):
        lower = float_column("lower", lower, None)
        rows = len(lower)
        if not rows:
            raise DataError("The table is empty: it has no rows of data.")
        upper = float_column("upper", upper, rows)
        entry = None if entry is None else float_column("entry", entry, rows)
        late_entry = entry if entry is not None and entry.any() else None
        field = settled_field(
            field, warranty, time_in_field, scheme=scheme, truncated_at=truncated_at, entry=late_entry, stress=stress
        )
        before_field: dict[str, Any] = {}
        if field and field.has_random_exposure:
            time_in_field = times_in_field(field, time_in_field, lower, upper, row_name)
            given = np.where(np.isinf(upper), np.nan if field.life_in_usage else time_in_field, lower)
            before_field = {"lower": given, "time_in_field": time_in_field}
            lower = np.where(np.isinf(upper), field.typical_age(time_in_field), lower)
        check_times(lower, upper, row_name)
        count = np.ones(rows, np.int64) if count is None else whole_counts("count", count, rows, row_name, _OR_WEIGHT)
        limits.check("units", count.sum(dtype=float), limits.UNITS)
        if not count.any():
            raise DataError("The table is empty: every count is 0.")
        if entry is not None:
            lower = after_entry(lower, upper, entry, row_name)
            entry = entry if entry.any() else None
        unit_labels: tuple[str, ...] = ()
        is_followed = np.zeros(rows, bool)
        if unit is not None:
            unit, unit_labels = unit_codes(unit, rows, row_name)
            is_followed = followed_rows(unit, unit_labels, entry, (lower, upper), count, row_name)
        if field:
            before_field = {"lower": lower, "upper": upper, "entry": entry} | before_field
            named = row_name if unit is None else lambda i: f"{row_name(i)} (unit {unit_labels[unit[i]]!r})"
            lower, upper = within_window(field, lower, upper, count, named)
            entry = None if entry is None else np.minimum(entry, lower)
        if weight is not None:
            weight = case_weights(weight, count, row_name)
        if not isinstance(columns, Columns | None):
            raise InputError("columns= is filled in by bc.read. To say what each column holds, give it to bc.read.")
        columns = columns or Columns()
        if truncated_at is not None:
            truncated_at = float_column("truncated_at", truncated_at, rows)
            columns = with_truncation_checked(columns, truncated_at, upper, count, unit, is_followed, row_name)
            upper = by_truncation(lower, upper, entry, truncated_at, row_name)
            truncated_at = truncated_at if np.isfinite(truncated_at).any() else None
        if started is not None:
            started = float_column("started", started, rows)
            refuse(~np.isfinite(started), row_name, lambda i: "started is missing.")
        codes: Array = np.zeros(rows, np.intp)
        labels: tuple[str, ...] = ()
        if group is not None:
            check_length("group", group, rows)
            codes, labels = _labels.encode(group, groups, row_name)
        elif groups:
            raise DataError("groups= orders the groups, but the data have no group column.")
        if cause is not None:
            cause = checked_causes(cause, np.isfinite(upper), row_name)
        if covariates is not None:
            covariates = copied_table(covariates)
            check_length("covariates", covariates, rows)
            covariates = covariates if covariates.shape[1] else None
            if covariates is not None and (costs := columns.roles.get("cost")) in covariates:
                repair_costs(covariates[costs], np.isfinite(upper), row_name, may_be_missing=True)
        if (stress := as_stress(stress)) is not None:
            assigned(stress, codes, labels, covariates)
        may_be_from_field = scheme is None and stress is None and truncated_at is None
        may_be_from_field &= not (field and field.has_random_exposure)
        has_plain_counts = weight is None and not is_followed.any()
        watched = Watched.of(lower, upper, count, entry) if may_be_from_field and has_plain_counts else None
        columns = with_claim_window_checked(columns, watched, codes, covariates is not None)
        vars(self).update(lower=lower, upper=upper, count=count, group=codes, groups=labels, entry=entry)
        vars(self).update(scheme=scheme, resolution=None, name=name, source=source, notes=tuple(notes))
        vars(self).update(unit=unit, unit_labels=unit_labels, weight=weight)
        vars(self).update(is_continued=is_followed & np.isinf(upper), is_repaired=is_followed & np.isfinite(upper))
        vars(self).update(_covariates=covariates, _recorded=(lower, upper), field=field, _before_field=before_field)
        vars(self).update(cause=cause, columns=columns, truncated_at=truncated_at, stress=stress, started=started)
        if scheme is not None:
            if not hasattr(scheme, "validate"):
                raise InputError(
                    f"scheme must be a scheme such as bc.TypeII(20), not {scheme!r}. To write a scheme as text, use "
                    "bc.read. For a scheme for each group, use bc.ByGroup."
                )
            check_no_scheme(is_followed, weight)
            scheme.validate(self)
        if resolution is not None:
            resolution = number("resolution", resolution, positive=True)
            lower, upper = widen(lower, upper, entry, truncated_at, resolution)
            vars(self).update(lower=lower, upper=upper, resolution=resolution)
        self.__setstate__({})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        added: dict[str, Any] = dict.fromkeys(("cause", "truncated_at", "stress", "started", "unit", "weight"))
        added |= {"columns": Columns(), "unit_labels": ()}
        added |= dict.fromkeys(("is_continued", "is_repaired"), np.zeros(len(self), bool))
        added |= {"field": None, "_before_field": {}}
        for name, absent in added.items():
            vars(self).setdefault(name, absent)  # an earlier release's pickle lacks these
        for array in (*(value for value in vars(self).values() if isinstance(value, np.ndarray)), *self._recorded):
            array.flags.writeable = False

    @classmethod
    def from_times(cls, time: Any, status: Any = None, count: Any = None, group: Any = None, **more: Any) -> LifeData:
        """Data from times and a status.

        Parameters
        ----------
        time
            When each row's units failed, or were last seen working.
        status
            1 for failed, 0 for still working. Without it every unit failed.
        count
            Units in each row; 1 by default.
        group
            Each row's group label. Labels are kept as text.
        **more
            Any keyword of `LifeData`, such as `entry` or `scheme`.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.LifeData.from_times([3, 8, 10], status=[1, 1, 0]).failures
        2
        """
        row_name = more.get("row_name", _nth_row)
        time = float_column("time", time, None)
        if status is None:
            return cls(time, time, count, group, **more)
        status = float_column("status", status, len(time))
        bad = (status != 0) & (status != 1)
        refuse(bad, row_name, lambda i: f"status is {status[i]:g}; it must be 1 (failed) or 0 (still working).")
        return cls(time, np.where(status == 1, time, np.inf), count, group, **more)

    def arguments(self) -> dict[str, Any]:
        """The constructor arguments that rebuild this record."""
        return copies.arguments_of(self)

    def replace(self, **changes: Any) -> LifeData:
        """A validated copy with some arguments changed.

        Parameters
        ----------
        **changes
            Any arguments of `LifeData`, such as `scheme` or `resolution`. None drops an optional one.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([3, 8])
        >>> data.replace(resolution=1).lower.tolist()
        [2.5, 7.5]
        """
        return LifeData(**copies.with_changes(self, changes))

    def take(self, rows: Array, **changes: Any) -> LifeData:
        """A copy with only some rows. It has no censoring scheme, and groups that are left without rows are dropped.

        Parameters
        ----------
        rows
            The rows' positions, or True for each row to keep.
        **changes
            As for `replace`.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([3, 8, 10])
        >>> data.take(data.lower > 5).lower.tolist()
        [8.0, 10.0]
        """
        return LifeData(**copies.of_rows(self, rows, changes))

    @property
    def roles(self) -> dict[str, str | list[str]]:
        """The column that `read` used for each role, such as "time" or "status"; a list of columns in a wide table."""
        return {role: name if isinstance(name, str) else list(name) for role, name in self.columns.roles.items()}

    @property
    def time_unit(self) -> str | None:
        """The unit of the times as an English word, such as `"hours"` or `"km"`; None if `read` was told of none.

        It comes from the time column's name, a row or column of units, dates, or `time_unit=`. A name that may mean
        something else, such as "Hours (x1000)", gives None. So do data whose `lower` or `upper` were replaced.
        """
        return self.columns.time_unit

    def unused(self, in_formula: Collection[str] = ()) -> list[str]:
        """The columns that have no role, and are kept only as covariates."""
        names = [] if self._covariates is None else list(self._covariates)
        return [name for name in names if name not in in_formula and name not in self.columns.roles.values()]

    @property
    def causes(self) -> tuple[str, ...]:
        """The failure modes on record."""
        return () if self.cause is None else _labels.natural_order(set(self.cause[self.count > 0]) - {None})

    @property
    def covariates(self) -> pd.DataFrame | None:
        """A copy of the extra columns, if there are any."""
        return None if self._covariates is None else self._covariates.copy(deep=not _COPIES_ON_WRITE)

    @property
    def recorded_bounds(self) -> tuple[Array, Array]:
        """`lower` and `upper` as they were given, before any `resolution` widened them."""
        return self._recorded

    @property
    def found_at(self) -> Array:
        """When each row's failure was found, as recorded before any `resolution`; infinite for a survivor."""
        return self._recorded[1]

    @property
    def last_seen(self) -> Array:
        """The age at which each row's record ends: when it was found failed, or last seen working."""
        return np.where(np.isfinite(self.found_at), self.found_at, self.lower)

    @property
    def time_in_field(self) -> Array:
        """Each row's calendar time from `started` to the end of its record, before any cut by the warranty."""
        if not (given := self._before_field):
            return self.last_seen
        return np.array(given.get("time_in_field", np.where(np.isinf(self.upper), given["lower"], given["upper"])))

    @property
    def calendar_unit(self) -> str | None:
        """The unit of `started`, `time_in_field` and a forecast's horizons: `time_unit`, unless life is in usage."""
        return self.field.calendar_unit if self.field and self.field.life_in_usage else self.time_unit

    @property
    def is_followed(self) -> Array:
        """Whether each row's unit has a later row."""
        return np.asarray(self.is_continued | self.is_repaired)

    @property
    def life(self) -> Array | None:
        """A code that the rows of one life share. A life is a unit's whole record, unless a repair starts a new one."""
        if self.unit is None or not self.is_repaired.any():
            return self.unit
        return life_codes(self.unit, self.entry, self._recorded, self.count)

    @property
    def repair_cost(self) -> Array | None:
        """Each row's cost, 0 without a failure, from the column with the role "cost" or that name; or None."""
        name = str(self.columns.roles.get("cost", "cost"))
        if self._covariates is None or name not in self._covariates:
            return None
        return repair_costs(self._covariates[name], np.isfinite(self.upper), _nth_row)

    @property
    def labels(self) -> Array | None:
        """Each row's group label."""
        return np.array(self.groups, object)[self.group] if self.groups else None

    @property
    def units(self) -> int:
        """The number of units in all the rows. A unit with several rows counts once, and weights play no part."""
        return int(self.count.sum() - self.count[self.is_followed].sum())

    @property
    def failures(self) -> int:
        """Units known to have failed, at an exact time or within an interval."""
        return int(self.count[np.isfinite(self.upper)].sum())

    @property
    def censored(self) -> int:
        """Units last seen working."""
        return int(self.count[np.isinf(self.upper) & ~self.is_continued].sum())

    def summary(self) -> pd.DataFrame:
        """By group, the number of `units`, of `exact` failures, and of `interval`-, `left`- and `right`-censored units.

        A unit with several rows counts in the group of its last row, and the column `continued` counts its other rows.
        """
        return counts_by_group(self)

    def to_frame(self) -> pd.DataFrame:
        """The rows in the `lower, upper` layout, which `bayes_cens.read` takes back.

        Under usage rates, a sales lag or retirement, a survivor has no bounds, but only its `time_in_field`.
        """
        return rows_as_frame(self)

    def to_csv(self, path: PathLike | None = None) -> str:
        """`to_frame` as CSV text.

        Parameters
        ----------
        path
            A file to write it to as well.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> print(bc.LifeData.from_times([3, 8], [1, 0]).to_csv(), end="")
        lower,upper,count
        3.0,3.0,1
        8.0,inf,1
        """
        return _export.to_csv(self.to_frame(), path)

    def describe(self, in_formula: Collection[str] = ()) -> list[str]:
        """A few lines of text that describe the data as they were read. Every printed result starts with them."""
        return described(self, in_formula)

    def card(self, in_formula: Collection[str] = ()) -> Card:
        source = [f"Source: {self.source}"] if self.source else []
        return Card([*self.describe(in_formula), self.summary(), *source], self.columns.open_doubts(in_formula))

    def __len__(self) -> int:
        return len(self.lower)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"LifeData is immutable. Use data.replace({name}=...) for a changed copy.")


def warn_of_doubts(data: LifeData) -> None:
    """Raise every doubt about the data as a DataWarning, for a result that uses no covariate."""
    for message in data.columns.open_doubts(()):
        warn(message, DataWarning)


def widen(lower: Array, upper: Array, entry: Array | None, end: Array | None, resolution: float) -> tuple[Array, Array]:
    """Turn exact times into the intervals that round to them, within the ages at entry and truncation."""
    half = np.where(lower == upper, resolution / 2, 0.0)
    earliest, latest = 0.0 if entry is None else entry, np.inf if end is None else end
    return np.maximum(lower - half, earliest), np.minimum(upper + half, latest)


def same_record(a: LifeData, b: LifeData) -> bool:
    # A formula may have taken the groups as a covariate, which leaves the data without them.
    columns = ["lower", "upper", "count", "entry", "truncated_at", "unit", "weight"]
    columns += ["group"] if a.groups and b.groups else []
    columns += ["cause"] if a.causes and b.causes else []
    if a.field != b.field and any(data.field and data.field.has_random_exposure for data in (a, b)):
        return False
    return a is b or (a.stress == b.stress and all(np.array_equal(getattr(a, c), getattr(b, c)) for c in columns))
