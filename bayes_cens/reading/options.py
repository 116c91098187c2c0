"""The options of `read` that resolve an ambiguous table, and the messages that suggest them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from .._util.arguments import choice
from .._util.former import has_no_effect
from ..errors import DataError, InputError, listed
from .names import PER_GROUP

SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800, "years": 31557600}
MEANINGS = ("failed", "censored", "left", "interval")
ROLES = (
    *("time", "status", "censored", "lower", "upper", "last_inspected", "last_seen", "count", "group", "entry"),
    *("truncated_at", "cause", "unit", "weight", "cost", "time_unit"),
    *("removed", "failures", "failed_so_far", "at_risk", "survivors", "found_failed", "found_working", "inspected"),
    *("failure_times", "suspension_times", "shipped", "returns", "period", "ignore"),
    *("started", "claimed", "sold", "usage", "time_in_field"),
)
_VALID = {
    "decimal": ".,",
    "time_unit": SECONDS,
    "totals": ("drop", "keep"),
    "returns": ("exact", "interval"),
    "missing": ("drop",),
}
_TAKE_LISTS = ("time", "status", "returns", "ignore")


class Choice(NamedTuple):
    """One way to read a table: when it is right, and the arguments of `read` that give it."""

    when: str
    arguments: dict[str, Any]


DROP_MISSING = Choice("to leave out the rows that have no time", {"missing": "drop"})


def naming(when: str, **columns: Any) -> Choice:
    """The choice that gives columns these roles."""
    return Choice(when, {"columns": columns})


@dataclass(frozen=True)
class Options:
    """The arguments of `read` that say how to read a table; see there."""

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
    groups: Sequence[Any] | None = None
    returns: str | None = None
    missing: str | None = None

    def __post_init__(self) -> None:
        for name, valid in _VALID.items():
            if getattr(self, name) is not None:
                choice(name, getattr(self, name), valid)
        if isinstance(self.columns, str) or not isinstance(self.columns, Mapping | Sequence | None):
            raise InputError(
                'columns= takes a dict such as {"time": "Hours"}, or a list such as ["time", "status"] for a table '
                "without a header."
            )
        for role, name in self.given.items():
            if not str(role).startswith(PER_GROUP):
                choice("key of columns=", role, ROLES)
            if isinstance(name, list) and role not in _TAKE_LISTS:
                raise InputError(f"columns= takes one column for {role!r}, not {name!r}.")
        if not isinstance(self.status, Mapping | None):
            raise InputError('status= takes a dict such as {2: "failed", 1: "censored"}.')
        for meaning in (self.status or {}).values():
            choice("meaning in status=", meaning, MEANINGS)
        if self.delimiter is not None and (
            not isinstance(self.delimiter, str) or len(self.delimiter) != 1 or self.delimiter in '"\r\n'
        ):
            raise InputError(f"delimiter= must be a single character, not {self.delimiter!r}.")
        if not isinstance(self.skip_lines, Sequence) or not all(isinstance(n, int) for n in self.skip_lines):
            raise InputError(f"skip_lines= takes a list of line numbers, not {self.skip_lines!r}.")

    @cached_property
    def given(self) -> dict[str, Any]:
        """The roles that the user has settled: a column's name, a list of names, or None for no column."""
        if isinstance(self.columns, Sequence):
            return {role: role for role in self.columns if role and role != "ignore"}
        given: dict[str, Any] = {}
        for role, name in (self.columns or {}).items():
            several = not isinstance(name, str) and isinstance(name, Iterable)
            names = list(name) if several else [name]
            if role == "ignore":
                given[role] = [column for column in names if column is not None]
            else:
                given[role] = names if len(names) > 1 else (names or [None])[0]
        return given

    def do_not_apply(self, where: str, *names: str) -> None:
        """Warn that the options `names` have no effect `where`, for each of them that the user gave."""
        for name in names:
            if (value := getattr(self, name)) is not None and not (name == "skip_lines" and not value):
                has_no_effect(name, where)

    def ask(self, problem: str, choices: Iterable[Choice], otherwise: str = "") -> DataError:
        """The error for a table that allows several readings. It lists the `choices`, and the caller raises it."""
        choices = list(choices)
        message = self.message(problem, choices, otherwise)
        return DataError(message, choices=[self._completed(offer.arguments) for offer in choices])

    def ask_which(self, role: str, names: Sequence[str], more: Iterable[Choice] = ()) -> DataError:
        """The error that asks which of the columns `names` has the role."""
        choices = [*(naming(f"if it is {name!r}", **{role: name}) for name in names[:6]), *more]
        return self.ask(f"The columns {listed(map(repr, names))} could each be the {role} column.", choices)

    def message(self, problem: str, choices: Iterable[Choice], otherwise: str = "") -> str:
        """The problem, then a sentence that offers each choice with its arguments as the user would type them."""
        offers = [
            ", ".join(f"{key}={value!r}" for key, value in self._completed(arguments).items()) + f" {when}"
            for when, arguments in choices
        ]
        if len(offers) > 1:
            offers[-1] = f"or {offers[-1]}"
        return " ".join(filter(None, [problem, f"Give {'; '.join(offers)}." if offers else "", otherwise]))

    def _completed(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """`arguments`, with the roles that the user already gave added, so that advised `columns=` loses none."""
        if "columns" not in arguments or not isinstance(self.columns, Mapping):
            return arguments
        new = dict(arguments["columns"])
        recast = [name for names in new.values() for name in (names if isinstance(names, list) else [names]) if name]
        kept = {role: name for role, name in self.given.items() if name not in recast}
        if "ignore" in new:
            new["ignore"] = [*self.given.get("ignore", ()), *new["ignore"]]
        return arguments | {"columns": kept | new}
