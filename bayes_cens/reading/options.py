"""The choices that settle what a file leaves open."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._arguments import choice
from ..errors import InputError

SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800, "years": 31557600}


@dataclass(frozen=True)
class Options:
    """See `read`."""

    columns: Mapping[str, Any] | Sequence[str | None] | None = None
    status: Mapping[Any, str] | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    dayfirst: bool | None = None
    time_unit: str | None = None
    end_date: Any = None
    totals: str | None = None
    skip_lines: Sequence[int] = ()

    def __post_init__(self) -> None:
        for name, valid in (("decimal", ".,"), ("time_unit", SECONDS), ("totals", ("drop", "keep"))):
            if getattr(self, name) is not None:
                choice(name, getattr(self, name), valid)
        if isinstance(self.columns, str) or not isinstance(self.columns, Mapping | Sequence | None):
            raise InputError(
                'columns= takes a dict such as {"time": "Hours"}, or a list of roles for a table without a header.'
            )
        if not isinstance(self.status, Mapping | None):
            raise InputError('status= takes a dict such as {2: "failed", 1: "censored"}.')
        for meaning in (self.status or {}).values():
            choice("meaning in status=", meaning, ("failed", "censored", "left"))
        if self.delimiter is not None and (
            not isinstance(self.delimiter, str) or len(self.delimiter) != 1 or self.delimiter in '"\r\n'
        ):
            raise InputError(f"delimiter= must be a single character, not {self.delimiter!r}.")
        if not isinstance(self.skip_lines, Sequence) or not all(isinstance(n, int) for n in self.skip_lines):
            raise InputError(f"skip_lines= takes a list of line numbers, not {self.skip_lines!r}.")
