"""The library's exceptions and warnings."""

from __future__ import annotations

import difflib
import os
import warnings
from collections.abc import Iterable
from typing import Any


class BayesCensError(Exception):
    """Base of every error that the library raises on purpose.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> try:
    ...     bc.read({"hours": [5, -2], "status": [1, 0]})
    ... except bc.BayesCensError as error:
    ...     print(type(error).__name__, error)
    DataError Row 2 (index 1): the time is negative (-2).
    """


class InputError(BayesCensError, ValueError):
    """An argument that cannot be used: a model, prior, plan or option."""


class DataError(InputError):
    """Data that are invalid or ambiguous, or that do not follow their censoring scheme.

    Attributes
    ----------
    choices
        If a table can be interpreted in several ways, the arguments of `read` that give each interpretation.
    """

    def __init__(self, *args: Any, choices: Iterable[dict[str, Any]] = ()):
        super().__init__(*args)
        self.choices = tuple(choices)


class LimitError(DataError):
    """A request past one of the size limits in `bayes_cens.limits`."""


class EngineError(InputError):
    """The chosen method cannot fit this model. The message names a method that can."""


class FileError(InputError):
    """A saved result or checkpoint that cannot be written, or is damaged, from another program or too new."""


class NoMaximumError(BayesCensError, ValueError):
    """The likelihood has no maximum, or no unique maximum.

    Attributes
    ----------
    groups
        The labels of the groups that have no maximum; empty for ungrouped data.
    reason
        The cause, in words.
    limit
        If the likelihood rises toward a limiting family, such as the exponential, that family's fit; otherwise None.
    """

    def __init__(self, message: str, groups: tuple[str, ...] = (), reason: str = "", limit: Any = None):
        super().__init__(message)
        self.groups = groups
        self.reason = reason
        self.limit = limit


class FitWarning(UserWarning):
    """A result was returned, but there is a reason not to trust it."""


class DataWarning(UserWarning):
    """The data may have been interpreted wrongly. The message says how to state what they mean."""


def warn(message: str, category: type[Warning] = FitWarning) -> None:
    """Issue a warning that points at the user's line."""
    warnings.warn(message, category, skip_file_prefixes=(os.path.dirname(__file__) + os.sep,))


def unknown(what: str, value: object, choices: Iterable[str]) -> str:
    """Word the refusal of a name, with the nearest valid one and the full list."""
    choices = list(choices)
    near = difflib.get_close_matches(str(value), choices, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return f"Unknown {what} {value!r}.{hint} Choose from: {listed(choices, 40) or '(none)'}."


def listed(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, cutting a long list short."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")
