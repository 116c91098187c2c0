"""Calls a user's estimator on one simulated test, and reads what it returns."""

from __future__ import annotations

import inspect
import re
import threading
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._util.arguments import Array
from ..data import LifeData
from ..errors import InputError, unknown
from ..quantities.estimands import Estimand

# The columns that may hold the estimate, the lower limit and the upper limit. The first that is present is used.
_COLUMNS = (("estimate", "mean"), ("lower", "eti_lower", "hpd_lower"), ("upper", "eti_upper", "hpd_upper"))
_EXPECTED = (
    "It must return a dict of estimates by name, or a data frame with a row for each quantity and some of the columns "
    "estimate, lower and upper, such as fit.summary()."
)
_RECORDING = threading.RLock()  # the filters of warnings are global, and Dask may run tasks in threads


class Answer(NamedTuple):
    """One call's result. `values`, shape (estimands, 3), has the estimate and its limits, or NaN."""

    values: Array
    is_returned: Array
    failed: Array
    messages: list[tuple[str, str]]  # each a kind, "error" or "warning", and its text


@dataclass(frozen=True, eq=False)
class OwnEstimator:
    """`function(data)`, which is also given `prob` and `seed` if it has arguments of those names."""

    label: str
    function: Callable[..., Any]
    keywords: tuple[str, ...]

    @classmethod
    def of(cls, label: str, function: Callable[..., Any]) -> OwnEstimator:
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):  # a compiled function may have none
            return cls(label, function, ())
        keywords = tuple(name for name in ("prob", "seed") if name in signature.parameters)
        try:
            signature.bind("data", **dict.fromkeys(keywords))
        except TypeError as error:
            raise InputError(
                f"The estimator {label} must take the data as its one required argument, apart from prob and seed: "
                f"{error}."
            ) from None
        return cls(label, function, keywords)

    def __call__(
        self, data: LifeData, estimands: Sequence[Estimand], prob: float, levels: Sequence[float], seed: int
    ) -> Answer:
        """The answer at the level `prob`, which is one of the study's `levels`."""
        values, is_returned = np.full((len(estimands), 3), np.nan), np.zeros(len(estimands), bool)
        offered = {"prob": prob, "seed": seed}
        with _RECORDING, warnings.catch_warnings(record=True, action="always") as caught:
            try:
                result = self.function(data, **{name: offered[name] for name in self.keywords})
            except Exception as error:
                return Answer(values, is_returned, ~is_returned, [("error", _described(error))])
        messages = [("warning", f"{warning.category.__name__}: {warning.message}") for warning in caught]
        names, columns = self._read(result)
        if columns.keys() & {1, 2}:
            self._check_level(result, prob, levels)
            columns = {1: np.full(len(names), -np.inf), 2: np.full(len(names), np.inf)} | columns
        rows = self._positions(names, estimands)
        values[np.ix_(rows, list(columns))], is_returned[rows] = np.transpose(list(columns.values())), True
        faults = {
            "NaN": is_returned & np.isnan(values[:, list(columns)]).any(axis=1),
            "a lower limit above the upper limit": (is_reversed := values[:, 1] > values[:, 2]),
        }
        values[is_reversed, 1:] = np.nan
        for fault, at in faults.items():
            messages += [("error", f"Returned {fault} for {estimands[j].name}") for j in np.flatnonzero(at).tolist()]
        messages += [] if names else [("error", "Returned nothing")]
        return Answer(values, is_returned, ~is_returned | np.any(list(faults.values()), axis=0), messages)

    def _read(self, result: Any) -> tuple[list[Any], dict[int, Array]]:
        """The names of the rows, and the columns by their place in `Answer.values`."""
        if result is None:
            return [], {0: np.zeros(0)}
        if isinstance(result, pd.DataFrame):
            present = ([name for name in choices if name in result] for choices in _COLUMNS)
            columns = {k: result[names[0]] for k, names in enumerate(present) if names}
            if not columns:
                raise InputError(f"The estimator {self.label} returned the columns {list(result)}. {_EXPECTED}")
        elif isinstance(result, pd.Series):
            bound = re.fullmatch("(lower|upper) .* bound", str(result.name))  # from fit.bound
            columns = {0 if bound is None else 1 if bound[1] == "lower" else 2: result}
        elif isinstance(result, Mapping):
            columns = {0: pd.Series(dict(result), dtype=object)}
        else:
            raise InputError(f"The estimator {self.label} returned a {type(result).__name__}. {_EXPECTED}")
        index = next(iter(columns.values())).index
        names = list(index)
        if isinstance(index, pd.MultiIndex):
            names = [{k: v for k, v in zip(index.names, row, strict=True) if pd.notna(v)} for row in names]
        try:
            return names, {k: column.to_numpy(float, na_value=np.nan) for k, column in columns.items()}
        except (TypeError, ValueError):
            raise InputError(f"The estimator {self.label} returned values that are not numbers. {_EXPECTED}") from None

    def _positions(self, names: list[Any], estimands: Sequence[Estimand]) -> Array:
        """Each row's place among the estimands. The row of a tidy table is named by a dict of its labels."""
        known = [estimand.name for estimand in estimands]
        labels = [estimand.labels or {"quantity": estimand.name} for estimand in estimands]
        if stray := [name for name in names if name not in known and name not in labels]:
            raise InputError(
                f"The estimator {self.label} returned a name that the study has no true value for. "
                f"{unknown('quantity', stray[0], known)} To study a further quantity, give it in of=."
            )
        return np.array([known.index(name) if name in known else labels.index(name) for name in names], np.intp)

    def _check_level(self, result: Any, prob: float, levels: Sequence[float]) -> None:
        # The summaries of this library's fits record their level.
        stated = result.attrs.get("prob", prob) if isinstance(result, pd.DataFrame) else prob
        if stated != prob or (len(levels) > 1 and "prob" not in self.keywords):
            fault = "has several levels" if stated == prob else f"has prob={prob:g}, not {stated:g}"
            raise InputError(
                f"The estimator {self.label} must return intervals at the study's level, and the study {fault}. Give "
                "the function an argument prob and use it, as in `lambda data, prob: fit(data).summary(prob=prob)`."
            )


def _described(error: Exception) -> str:
    """The error, and the last line of the user's own file that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    users = [frame for frame in frames if frame.filename == frames[0].filename]
    return f"{type(error).__name__}: {error}" + (f" (in {users[-1].name}, line {users[-1].lineno})" if users else "")
