"""Which column plays which role, judged by its name."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from .._arguments import choice
from ..errors import DataError, listed, unknown

ROLES = ("time", "status", "censored", "lower", "upper", "count", "group", "entry", "removed", "failures")
PER_GROUP = "removed_"

_UNIT_OF = {
    word: unit
    for unit, words in {
        "seconds": "s sec secs seconds",
        "minutes": "min mins minutes",
        "hours": "h hr hrs hours",
        "days": "d days",
        "weeks": "weeks",
        "months": "months",
        "years": "yr yrs years",
        "cycles": "cycles",
        "miles": "miles",
        "km": "km",
        "revolutions": "revolutions",
    }.items()
    for word in words.split()
}
_TIME = {"time", "times", "duration", "lifetime", "lifetimes", "life", "ttf", "runtime", "mileage", "futime"}
_TIME |= {"h", "hr", "hrs", *_UNIT_OF.values()}
_UNITS = {"in", *_UNIT_OF}
_FILLER = {"to", "of", "at", "on", "failure", "fail", "survival", "test", "operating", "inspection", "event"}
_FILLER |= {"observed"}
_EDGE = _TIME | _UNITS | {"bound", "limit", "interval", "date", "age", "of", "at"}
_BY_EDGE = {
    "lower": {"lower", "left", "start", "lo", "from", "begin", "started", "installed", "install", "xl"},
    "upper": {"upper", "right", "end", "hi", "to", "stop", "ended", "finish", "xr"},
    "entry": {"entry", "truncation"},
}
_BY_NAME = {
    "status": "status|event|failed|failure|fail|dead|died|death|state|delta|event observed|is failed|f s|state f or s|"
    "failure indicator|event indicator|pass fail",
    "censored": "censored|is censored|right censored|suspended|suspension|alive|survived",
    "censor": "censor|cens|censoring|censoring indicator|censor code",  # packages code these both ways
    "count": "count|counts|freq|frequency|qty|quantity|number of units|n units|no of units|unit count|number in state|"
    "pcs|pieces",
    "group": "group|groups|grp|population",
    "removed": "removed|removals|removal|withdrawn|withdrawals|n removed|number removed|units removed|dropouts|"
    "number withdrawn|suspensions|n suspended|number suspended|n censored|number censored",
    "failures": "failures|deaths|events|n failed|n failures|number failed|number of failures",
    "time": "state end time",
    "upper": "failure date|date failed|date of failure",
}
_ROLE_OF = {name: role for role, names in _BY_NAME.items() for name in names.split("|")}
# These play the role only if no other column does.
_WEAK = {"t": "time", "age": "time", "x": "time", "outcome": "status", "observed": "status"}
_PER_GROUP = re.compile(
    r"(?:removed|withdrawn|removals)(?:_(.+)|\s*[(\[](.+)[)\]]|[ .-]+(.+))", re.IGNORECASE | re.DOTALL
)


def plain(name: Any) -> str:
    """A name in lower case, without its bracketed unit or punctuation."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2})", " ", unicodedata.normalize("NFKC", str(name)[:200]))
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*?[)\]]", " ", text).casefold()))


def bracketed(name: str) -> str:
    """What `plain` leaves out."""
    return " ".join(re.findall(r"[(\[](.*?)[)\]]", name[:200]))


def unit_of(name: str) -> str | None:
    """The unit of time that a name states, if any."""
    words = f"{plain(bracketed(name))} {plain(name)}".split()
    words = words[:-1] if plain(name) == "min" else words  # alone, it is more often a lower bound than minutes
    return next((_UNIT_OF[word] for word in words if word in _UNIT_OF), None)


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    words = plain(name).split()
    if match := _PER_GROUP.fullmatch(name.strip()):
        return PER_GROUP + next(label for label in match.groups() if label).strip()
    if role := _ROLE_OF.get(" ".join(words)):
        return role
    rest = set(words) - _EDGE
    for role, marks in _BY_EDGE.items():
        if len(rest) == 1 and rest <= marks:
            return role
    return "time" if set(words) & _TIME and set(words) <= _TIME | _UNITS | _FILLER else None


def header_score(cells: Sequence[Any], columns: Mapping[str, Any]) -> int:
    """How many roles a row names; 0 unless one of them holds times."""
    names = [cell.strip() for cell in cells if isinstance(cell, str) and cell.strip()]
    given = {str(name).strip().casefold(): role for role, name in columns.items()}
    roles = {given.get(name.casefold()) or role_of(name) or _WEAK.get(plain(name)) for name in names} - {None}
    return len(roles) if roles & {"time", "lower", "upper"} else 0


def assign(names: Sequence[str], columns: Mapping[str, Any]) -> dict[str, int]:
    """The position of each role's column. `columns` names some outright, or with None rules a role out."""
    roles: dict[str, int] = {}
    for role, name in columns.items():
        if not str(role).startswith(PER_GROUP):
            choice("role in columns=", role, ROLES)
        if name is not None:
            roles[role] = _find(names, name)
    if len(set(roles.values())) < len(roles):
        raise DataError("columns= gives one column two roles.")
    settled = set(columns)
    if settled & {"status", "censored"}:
        settled |= {"status", "censored", "censor"}
    if "time" in roles or {"lower", "upper"} <= set(roles):
        settled |= {"time", "lower", "upper"}
    candidates: dict[str, list[int]] = {}
    for i, name in enumerate(names):
        if (found := role_of(name)) and found not in settled and i not in roles.values():
            candidates.setdefault(found, []).append(i)
    for i, name in enumerate(names):
        found, taken = (
            _WEAK.get(plain(name)),
            settled | {r for r, at in candidates.items() if role_of(names[at[0]])},
        )
        rivals = {"time": {"time", "upper"}, "status": {"status", "censored", "censor", "failures", "upper"}}
        if found and not taken & rivals[found] and i not in roles.values():
            candidates.setdefault(found, []).append(i)
    for role, positions in candidates.items():
        if len(positions) > 1:
            shown = listed(repr(names[i]) for i in positions)
            raise DataError(
                f"The columns {shown} could each be the {role} column. Say which with "
                f"columns={{{'censored' if role == 'censor' else role!r}: {names[positions[0]]!r}}}."
            )
        roles[role] = positions[0]
    return roles


def _find(names: Sequence[str], name: Any) -> int:
    wanted = str(name).strip()
    found = [i for i, own in enumerate(names) if own == wanted]
    found = found or [i for i, own in enumerate(names) if own.casefold() == wanted.casefold()]
    if not found:
        raise DataError(unknown("column", name, names))
    if len(found) > 1:
        raise DataError(
            f"{len(found)} columns are named {name!r}. Rename one, or give columns= as a list of roles in order."
        )
    return found[0]
