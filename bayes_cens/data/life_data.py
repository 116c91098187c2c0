"""The record of a life test, validated once."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._util import export as _export
from .._util import labels as _labels
from .._util.arguments import Array, number
from .._util.display import Card, Shown, plural
from .._util.files import PathLike
from ..errors import DataError, DataWarning, InputError, listed, warn
from .causes import UNKNOWN_CAUSE
from .columns import Columns

type RowName = Callable[[int], str]


def _nth_row(index: int) -> str:
    return f"Row {index + 1}"


class LifeData(Shown):
    """Rows saying that `count` units of `group` failed in `(lower, upper]`. Immutable.

    An exact failure has `lower == upper`, a removed or surviving unit `upper = inf`, and a unit found already
    failed `lower = 0`. `bayes_cens.read` builds this from files and data frames.

    Parameters
    ----------
    lower, upper
        Bounds on the lifetime.
    count
        Units in each row; 1 by default.
    group
        Each row's label. Labels are kept as text, in natural order unless `groups` gives another.
    entry
        Age at which the row's units came under observation (left truncation).
    cause
        Each row's failure mode, kept as text. It is blank for a survivor; for a failure, blank is "unknown".
    covariates
        A data frame of further columns, for a model's formula.
    scheme
        The plan that the test followed. The record is checked against it.
    resolution
        Read each exact time t as rounded: a failure within half the resolution of t.
    name, source, notes
        Shown with the data.
    columns
        How `read` took a table's columns; see `roles`.
    row_name
        Names a row, by its position, in error messages.

    Examples
    --------
    >>> data = LifeData([2, 5, 9], [2, 7, float("inf")], count=[1, 3, 6])
    >>> data.units, data.failures, data.censored
    (10, 4, 6)
    """

    lower: Array
    upper: Array
    count: Array
    group: Array  # positions in `groups`
    groups: tuple[str, ...]  # empty for ungrouped data
    entry: Array | None
    cause: Array | None  # text, and None for a survivor
    columns: Columns
    scheme: Any  # a Scheme or None. Schemes are built on this module, so it cannot name their class
    resolution: float | None
    name: str | None
    source: str | None
    notes: tuple[str, ...]
    _covariates: pd.DataFrame | None
    _recorded: tuple[Array, Array]  # lower and upper before `resolution` widened them

    def __init__(
        self,
        lower: Any,
        upper: Any,
        count: Any = None,
        group: Any = None,
        *,
        entry: Any = None,
        cause: Any = None,
        covariates: Any = None,
        groups: Sequence[Any] | None = None,
        scheme: Any = None,
        resolution: float | None = None,
        name: str | None = None,
        source: str | None = None,
        notes: Sequence[str] = (),
        columns: Columns | None = None,
        row_name: RowName = _nth_row,
    ):
        lower = _column("lower", lower, None, row_name)
        rows = len(lower)
        if not rows:
            raise DataError("The table is empty: it has no rows of data.")
        upper = _column("upper", upper, rows, row_name)
        _check_times(lower, upper, row_name)
        count = np.ones(rows, np.int64) if count is None else whole_counts("count", count, rows, row_name)
        limits.check("units", count.sum(dtype=float), limits.UNITS)
        if not count.any():
            raise DataError("The table is empty: every count is 0.")
        if entry is not None:
            entry = _column("entry", entry, rows, row_name)
            lower = _apply_entry(lower, upper, entry, row_name)
            entry = entry if entry.any() else None
        codes: Array = np.zeros(rows, np.intp)
        labels: tuple[str, ...] = ()
        if group is not None:
            _check_length("group", group, rows)
            codes, labels = _labels.encode(group, groups, row_name)
        elif groups:
            raise DataError("groups= orders the groups, but the data have no group column.")
        if cause is not None:
            cause = _causes(cause, np.isfinite(upper), row_name)
        if not isinstance(columns, Columns | None):
            raise InputError("columns= is filled in by bc.read. To give a table's columns their roles, call that.")
        if covariates is not None:
            covariates = pd.DataFrame(covariates).reset_index(drop=True).rename(columns=str).copy()
            _check_length("covariates", covariates, rows)
            covariates = covariates if covariates.shape[1] else None
        vars(self).update(lower=lower, upper=upper, count=count, group=codes, groups=labels, entry=entry)
        vars(self).update(scheme=scheme, resolution=None, name=name, source=source, notes=tuple(notes))
        vars(self).update(_covariates=covariates, _recorded=(lower, upper))
        vars(self).update(cause=cause, columns=columns or Columns())
        if scheme is not None:
            if not hasattr(scheme, "validate"):
                raise InputError(
                    f"scheme must be a scheme such as bc.TypeII(20), not {scheme!r}. bc.read also takes text."
                )
            scheme.validate(self)
        if resolution is not None:
            resolution = number("resolution", resolution, positive=True)
            lower, upper = widen(lower, upper, entry, resolution)
            vars(self).update(lower=lower, upper=upper, resolution=resolution)
        self.__setstate__({})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        vars(self).setdefault("cause", None)  # an earlier release's pickle lacks these two
        vars(self).setdefault("columns", Columns())
        for array in (self.lower, self.upper, self.count, self.group, self.entry, self.cause, *self._recorded):
            if array is not None:
                array.flags.writeable = False

    @classmethod
    def from_times(cls, time: Any, status: Any = None, count: Any = None, group: Any = None, **more: Any) -> LifeData:
        """From times and a status: 1 failed, 0 still working. Without a status every unit failed.

        >>> LifeData.from_times([3, 8, 10], [1, 1, 0]).failures
        2
        """
        row_name = more.get("row_name", _nth_row)
        time = _column("time", time, None, row_name)
        if status is None:
            return cls(time, time, count, group, **more)
        status = _column("status", status, len(time), row_name)
        bad = (status != 0) & (status != 1)
        refuse(bad, row_name, lambda i: f"status is {status[i]:g}; it must be 1 (failed) or 0 (still working).")
        return cls(time, np.where(status == 1, time, np.inf), count, group, **more)

    def arguments(self) -> dict[str, Any]:
        """The constructor arguments that rebuild this record."""
        kept = ("count", "entry", "cause", "covariates", "scheme", "resolution", "name", "source", "notes", "columns")
        return {
            "lower": self._recorded[0],
            "upper": self._recorded[1],
            "group": self.labels,
            "groups": self.groups or None,
            **{key: getattr(self, key) for key in kept},
        }

    def replace(self, **changes: Any) -> LifeData:
        """A validated copy with some constructor arguments changed, such as `scheme` or `resolution`."""
        arguments = self.arguments()
        if "group" in changes:
            arguments["groups"] = None
        arguments["columns"] = self._columns_after(changes)
        return LifeData(**(arguments | changes))

    def _columns_after(self, changes: dict[str, Any]) -> Columns:
        """A replaced role no longer has a column. Dropping a column, or giving it a role, settles its doubt."""
        if self._covariates is None:
            return self.columns.without(changes, ())
        kept = pd.DataFrame(changes["covariates"]) if "covariates" in changes else self._covariates
        new = [changes[role] for role in ("count", "group", "entry", "cause") if role in changes]
        settled = [
            name
            for name, _ in self.columns.doubts
            if name in self._covariates
            and (name not in kept or any(np.array_equal(self._covariates[name], values) for values in new))
        ]
        return self.columns.without(changes, settled)

    @property
    def roles(self) -> dict[str, str | list[str]]:
        """The column that `read` gave each role, or the list of them in a wide table."""
        return {role: name if isinstance(name, str) else list(name) for role, name in self.columns.roles.items()}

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
        return None if self._covariates is None else self._covariates.copy()

    @property
    def labels(self) -> Array | None:
        """Each row's group label."""
        return np.array(self.groups, object)[self.group] if self.groups else None

    @property
    def units(self) -> int:
        return int(self.count.sum())

    @property
    def failures(self) -> int:
        """Units known to have failed, at an exact time or within an interval."""
        return int(self.count[np.isfinite(self.upper)].sum())

    @property
    def censored(self) -> int:
        """Units last seen working."""
        return self.units - self.failures

    def summary(self) -> pd.DataFrame:
        """Units of each group, by what is known of them."""
        survived, exact = np.isinf(self.upper), self.lower == self.upper
        left = (self.lower == 0) & ~survived & ~exact
        kinds = {
            "units": True,
            "exact": exact,
            "interval": ~(survived | exact | left),
            "left": left,
            "right": survived,
        }
        totals = {
            kind: np.bincount(self.group, self.count * rows, len(self.groups) or 1).astype(np.int64)
            for kind, rows in kinds.items()
        }
        return pd.DataFrame(totals, index=pd.Index(self.groups or ["all"], name="group"))

    def to_frame(self) -> pd.DataFrame:
        """The rows in the `lower, upper` layout, which `bayes_cens.read` takes back."""
        columns = {"lower": self.lower, "upper": self.upper, "count": self.count}
        optional = {"group": self.labels, "entry": self.entry, "cause": self.cause}
        frame = pd.DataFrame(columns | {key: value for key, value in optional.items() if value is not None})
        if self._covariates is None:
            return frame
        copied = ["cause"] if self.cause is not None and self.columns.roles.get("cause") == "cause" else []
        others = self._covariates.drop(columns=copied, errors="ignore")
        return frame.join(others.rename(columns={name: f"{name} 2" for name in frame}))

    def to_csv(self, path: PathLike | None = None) -> str:
        """`to_frame` as CSV text, also written to `path` if one is given."""
        return _export.to_csv(self.to_frame(), path)

    def describe(self, in_formula: Collection[str] = ()) -> list[str]:
        """What was understood, in a few lines. Every printed result starts with them."""
        groups = f"{plural(len(self.groups), 'group')} ({listed(self.groups)})" if self.groups else "1 group"
        failures = plural(self.failures, "failure")
        if between := int(self.count[np.isfinite(self.upper) & (self.lower < self.upper)].sum()):
            failures += f" ({between:,} within intervals)"
        title = f"Data ({self.name})" if self.name else "Data"
        lines = [f"{title}: {plural(self.units, 'unit')}, {failures}, {self.censored:,} censored, {groups}"]
        lines += self.columns.describe(in_formula, self.unused(in_formula))
        lines.append(f"Scheme: {self.scheme or 'unknown'}")
        if self.entry is not None:
            lines.append(f"Late entry: {plural(int(self.count[self.entry > 0].sum()), 'unit')}")
        if self.causes:
            tallies = (f"{cause} ({self.count[self.cause == cause].sum():,})" for cause in self.causes)
            lines.append(f"Causes: {listed(tallies)}")
        if self.resolution:
            lines.append(f"Failure times are read as rounded to the nearest {self.resolution:g}")
        return lines + [f"Note: {note}" for note in self.notes]

    def _card(self, in_formula: Collection[str] = ()) -> Card:
        source = [f"Source: {self.source}"] if self.source else []
        return Card([*self.describe(in_formula), self.summary(), *source], self.columns.open_doubts(in_formula))

    def __len__(self) -> int:
        return len(self.lower)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"LifeData is immutable. Use data.replace({name}=...) for a changed copy.")


def warn_of_doubts(data: LifeData) -> None:
    """For a result that uses no covariate, and so settles no doubt."""
    for message in data.columns.open_doubts(()):
        warn(message, DataWarning)


def widen(lower: Array, upper: Array, entry: Array | None, resolution: float) -> tuple[Array, Array]:
    """Turn exact times into the intervals that round to them."""
    half = np.where(lower == upper, resolution / 2, 0.0)
    return np.maximum(lower - half, 0.0 if entry is None else entry), upper + half


def refuse(bad: Array, row_name: RowName, cause: Callable[[int], str]) -> None:
    """Raise a DataError for the first row where `bad` holds."""
    if bad.any():
        first, others = int(bad.argmax()), int(bad.sum()) - 1
        more = f" The same holds for {plural(others, 'more row')}." if others else ""
        raise DataError(f"{row_name(first)}: {cause(first)}{more}")


def whole_counts(name: str, values: Any, rows: int, row_name: RowName) -> Array:
    count = _column(name, values, rows, row_name)
    refuse(np.isnan(count), row_name, lambda i: f"{name} is missing. Write the number of units, or 0 for none.")
    refuse(count < 0, row_name, lambda i: f"{name} is negative ({count[i]:g}).")
    fractional = (count != np.floor(count)) | np.isinf(count)
    refuse(fractional, row_name, lambda i: f"{name} must be a whole number of units, not {count[i]:.12g}.")
    limits.check("units", count.max(), limits.UNITS)
    return count.astype(np.int64)


def _check_length(name: str, values: Any, rows: int) -> None:
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != rows:
        raise DataError(f"{name} must have one value for each of the {plural(rows, 'row')}.")


def _column(name: str, values: Any, rows: int | None, row_name: RowName) -> Array:
    """A private float copy of a column."""
    limits.check("rows", len(values) if hasattr(values, "__len__") else 0, limits.ROWS)
    if getattr(getattr(values, "dtype", None), "kind", "") in ("M", "m", "c"):
        raise DataError(f"{name} must hold real numbers. bc.read converts dates and durations.")
    try:
        column = np.array(values.astype(float).filled(np.nan) if hasattr(values, "filled") else values, float)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{name} must hold numbers: {error}. bc.read converts text.") from None
    if column.ndim != 1:
        raise DataError(f"{name} must be a flat list of numbers, not an array of shape {column.shape}.")
    if rows is not None:
        _check_length(name, column, rows)
    return column


def _causes(values: Any, failed: Array, row_name: RowName) -> Array:
    _check_length("cause", values, len(failed))
    codes, distinct = pd.factorize(pd.Series(values, dtype=object))
    cause = np.array([*(_labels.label_of(value).strip() for value in distinct), ""], object)[codes]
    named = cause != ""
    refuse(named & ~failed, row_name, lambda i: f"the unit still worked, yet has the cause {cause[i]!r}. Blank it.")
    cause[~named] = UNKNOWN_CAUSE
    cause[~failed] = None
    return cause


def _check_times(lower: Array, upper: Array, row_name: RowName) -> None:
    if np.all((lower >= 0) & (lower <= upper)) and lower.max() < np.inf:
        return
    refuse(np.isnan(lower) | np.isnan(upper), row_name, lambda i: "the time is missing.")
    least = np.minimum(lower, upper)
    refuse(least < 0, row_name, lambda i: f"the time is negative ({least[i]:g}).")
    refuse(np.isinf(lower), row_name, lambda i: "the time is infinite. Give the time the unit was last seen.")
    refuse(lower > upper, row_name, lambda i: f"lower ({lower[i]:.12g}) is greater than upper ({upper[i]:.12g}).")


def _apply_entry(lower: Array, upper: Array, entry: Array, row_name: RowName) -> Array:
    refuse(np.isnan(entry), row_name, lambda i: "entry is missing. Write 0 for a unit watched from new.")
    refuse(entry < 0, row_name, lambda i: f"entry is negative ({entry[i]:g}).")
    # A unit found already failed was still working when it entered.
    lower = np.where((lower == 0) & (entry < upper) & np.isfinite(upper), entry, lower)
    refuse(entry > lower, row_name, lambda i: f"entry ({entry[i]:g}) is later than the time ({lower[i]:g}).")
    return lower
