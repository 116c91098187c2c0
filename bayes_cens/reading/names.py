"""What a column's name says about its role, and how firmly."""

from __future__ import annotations

import re
from collections.abc import Mapping
from enum import IntEnum
from functools import cache, lru_cache
from typing import Any

from .vocabulary import folded, index, unaccented, words

PER_GROUP = "removed_"
_PER_GROUP = re.compile(
    r"(?:removed|withdrawn|removals)(?:_(.+)|\s*[(\[](.+)[)\]]|[ .-]+(.+))", re.IGNORECASE | re.DOTALL
)
_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_DECIMAL_COMMA = ("de", "fr", "es", "pt", "it")
_SHORTEST_PART = 4  # letters. A shorter word may occur inside a longer one by chance
_SURE_SHORT_UNITS = {"s", "sec", "secs", "min", "mins", "h", "hr", "d", "yr", "yrs"}


class Strength(IntEnum):
    """How firmly a name points to a role."""

    NONE = 0
    WEAK = 1  # age, result: it proves nothing without the values
    SYMBOL = 2  # t, h
    LIKELY = 3  # wait_time, vital_status: the role's word among others
    CLEAR = 4  # surv_mo, Anzahl: enough, if the values fit and no sure name claims the role
    SURE = 5  # hours, status


@lru_cache(maxsize=4096)
def plain(name: Any) -> str:
    """A name in lower case, without its bracketed unit, accents or punctuation."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2})", " ", unaccented(str(name)[:200]))
    return " ".join(re.findall(r"[^\W_]+", _BRACKETS.sub(" ", text).casefold()))


def bracketed(name: str) -> str:
    """The text inside a name's brackets, which `plain` leaves out."""
    return " ".join(_BRACKETS.findall(unaccented(name[:200])))


@cache
def _stems() -> list[str]:
    """The words that are looked for inside longer ones, the longest first."""
    found = words("words", "time") | {"stat", "status"} | {w for w in words("words", "lifetime") if not w.isascii()}
    return sorted((w for w in found if len(w) >= _SHORTEST_PART or not w.isascii()), key=lambda w: (-len(w), w))


def _split(word: str) -> list[str]:
    if word in index("words") or word in index("units"):
        return [word]
    for stem in _stems():
        if word.endswith(stem):
            return [*_split(word.removesuffix(stem)), stem] if word != stem else [word]
        if word.startswith(stem) and (not stem.isascii() or word.removeprefix(stem) in _endings()):
            return [stem, *_split(word.removeprefix(stem))]
    return [word]


@cache
def _endings() -> frozenset[str]:
    return frozenset(word for pair in words("words", "pairs") for word in pair.split()) | words("words", "failure")


@lru_cache(maxsize=4096)
def parts(name: str) -> tuple[str, ...]:
    """A name's words, with compounds and digits split off.

    >>> parts("survtime2"), parts("HoursL"), parts("Betriebsstunden (h)")
    (('surv', 'time', '2'), ('hours', 'l'), ('betriebs', 'stunden'))
    """
    text = plain(re.sub(r"(?<=[a-z]{2})(?=[LUR]$)", " ", name))
    return tuple(part for word in re.findall(r"\d+|[^\d ]+", text) for part in _split(word))


@lru_cache(maxsize=4096)
def has_word(name: str, kind: str) -> bool:
    """Whether a name, or what it has in brackets, holds one of the vocabulary's words of this kind."""
    text = f" {' '.join(parts(name))} | {plain(name)} | {plain(bracketed(name))} "
    return any(f" {word} " in text or (not word.isascii() and word in text) for word in words("words", kind))


@lru_cache(maxsize=4096)
def is_identifier(name: str) -> bool:
    """Whether a name is that of an identifier, such as Serial, Unit no. or patient_id."""
    name_words = [word for word in parts(name) if not word.isdigit()]
    is_id = "id" in name_words or name.endswith("ID")
    return is_id or set(name_words) <= words("words", "identifier") or plain(name) in words("words", "identifier")


@lru_cache(maxsize=4096)
def is_named_as_units(name: str) -> bool:
    """Whether a name labels single units, as Serial, Engine no. and Vehicle ID do, but not Lot ID or Engine type."""
    known = words("words", "identifier") | words("words", "equipment") | words("words", "of")
    return bool(parts(name)) and (plain(name) in known or all(word in known or word.isdigit() for word in parts(name)))


def may_label_units(name: str) -> bool:
    """Whether a name labels single units, or is an identifier of something unknown, as Gearbox ID is."""
    return is_named_as_units(name) or (bool(name) and is_identifier(name) and not is_covariate(name))


@lru_cache(maxsize=4096)
def is_covariate(name: str) -> bool:
    """Whether the name is that of a usual covariate: Oven temp, Lot no., but not Lot size or Lot A."""
    name_words = set(parts(name)) - words("words", "identifier")
    if len(name_words) == 1 and name_words <= words("words", "factor") and plain(name) != "sample size":
        return True
    return has_word(name, "covariate")


def is_continental(name: str) -> bool:
    """Whether a name is in one of the languages that write a decimal comma."""
    foreign_words = {plain(name), *parts(name)} - words("words", "time", "en") - index("sure").keys()
    lists = (("words", "time"), ("clear", "status"), ("clear", "censored"), ("clear", "count"))
    return any(foreign_words & words(*key, language) for language in _DECIMAL_COMMA for key in lists)


@lru_cache(maxsize=4096)
def unit_in(text: str) -> str | None:
    """The unit of time that a cell or a word spells, if it does."""
    return next(iter(index("units").get(folded(text), ())), None)


@lru_cache(maxsize=4096)
def unit_of(name: str) -> str | None:
    """The unit of time that a name states, if any."""
    name_words = [word for word in parts(name) if word != "時間"]  # "time" in a name; "hours" only in brackets
    if len(name_words) > 1 and name[-1:].isupper() and len(name_words[-1]) == 1:  # Lot D is a label
        name_words.pop()
    stated = [word for word in (*plain(bracketed(name)).split(), *name_words) if word in index("units")]
    if "min" in name_words and (len(stated) > 1 or len(name_words) == 1):
        stated.remove("min")  # more likely a lower bound than minutes
    return unit_in(stated[0]) if stated else None


def per_group_role(name: str) -> str | None:
    match = _PER_GROUP.fullmatch(name.strip())
    return PER_GROUP + next(label for label in match.groups() if label).strip() if match else None


@lru_cache(maxsize=4096)
def suggested(name: str) -> Mapping[str, Strength]:
    """The roles that a name points to.

    >>> [suggested(name)["time"].name for name in ("Time (h)", "surv_mo", "wait_time", "t", "age")]
    ['SURE', 'CLEAR', 'LIKELY', 'SYMBOL', 'WEAK']
    """
    if role := per_group_role(name) or _sure_role(plain(name)):
        return dict.fromkeys(index("weak").get(plain(name), ()), Strength.WEAK) | {role: Strength.SURE}
    found = _by_words(name)
    found |= dict.fromkeys(index("weak").get(plain(name), ()), Strength.WEAK)
    clear = index("clear").get(plain(name), ())
    if clear and "time" not in clear:  # "last inspected time" is not the time
        found.pop("time", None)
    return found | dict.fromkeys(clear, Strength.CLEAR)


@lru_cache(maxsize=16_384)
def strength(name: str, *roles: str) -> Strength:
    """How firmly a name points to any of these roles."""
    return max(suggested(name).get(role, Strength.NONE) for role in roles)


def names_a_role(name: str) -> bool:
    """Whether a name points clearly to some role."""
    return max(suggested(name).values(), default=Strength.NONE) >= Strength.CLEAR


def _sure_role(text: str) -> str | None:
    if text in index("sure"):
        return index("sure")[text][0]
    name_words, time = set(text.split()), words("words", "time", "en") | {"h", "hr"}
    rest = name_words - time - _SURE_SHORT_UNITS - words("words", "edge")
    for role in ("lower", "upper", "entry"):
        if len(rest) == 1 and rest <= words("words", role):
            return role
    if name_words & time and name_words <= time | _SURE_SHORT_UNITS | words("words", "filler"):
        return None if text in words("words", "symbol") else "time"
    return None


def _by_words(name: str) -> dict[str, Strength]:
    """The roles that single words of a longer name point to."""
    name_words = parts(name)
    if not name_words or re.search(r"[,;|\t]", _BRACKETS.sub("", name[:200])):  # a line split at the wrong delimiter
        return {"count": Strength.WEAK} if name.strip() == "#" else {}
    if counted := _counted(name_words):
        return {counted: Strength.CLEAR}
    found = dict.fromkeys(_dated_ends(name), Strength.WEAK)
    if firmness := _as_time(name, name_words):
        found["time"] = firmness
        found |= {role: Strength.LIKELY for role in ("lower", "upper", "entry") if _marks(name_words, role)}
        return found
    if {name_words[0], name_words[-1]} & words("words", "status") or set(name_words) & words("words", "failure"):
        found["status"] = Strength.LIKELY
    if set(name_words) & words("words", "count") and not is_identifier(name):
        found["count"] = Strength.LIKELY
    return found


def _dated_ends(name: str) -> list[str]:
    """The ends of a life, "lower" or "upper", that a name such as "Sale date" or "Failed on" gives the date of."""
    if not (has_word(name, "date") or plain(name).endswith("datum")):
        return []
    return [end for end, kind in (("lower", "life_start"), ("upper", "life_end")) if has_word(name, kind)]


def _counted(tokens: tuple[str, ...]) -> str | None:
    """The role of a name that says "number of" and what it counts, in any language."""
    rest = set(tokens) - words("words", "number") - words("words", "of")
    if not rest or tokens[0] not in words("words", "number") or (tokens[:1] == ("no",) and len(tokens) == 2):
        return None  # in "No failure", "no" does not stand for "number"
    kinds = {"failures": words("words", "failure"), "removed": words("words", "suspension")}
    return next((role for role, kind in kinds.items() if rest <= kind), None)


def _marks(name_words: tuple[str, ...], role: str) -> bool:
    """Whether one of a name's words points to `role`, which is "lower", "upper" or "entry"."""
    marks = words("words", role) - {"to", "from"} | (words("words", "stop") if role == "upper" else set())
    return bool(set(name_words) & marks)


def _as_time(name: str, name_words: tuple[str, ...]) -> Strength:
    """How firmly a name points to the role "time"."""
    if plain(name) in words("words", "symbol"):
        return Strength.SYMBOL
    if set(name_words) & words("words", "not_time"):
        return Strength.NONE
    if set(name_words) & words("weak", "time") & words("words", "covariate"):  # an age, unless it is that at failure
        return Strength.CLEAR if set(name_words) & words("words", "failure") else Strength.WEAK
    timed = set(name_words) & words("words", "time")
    last_is_unit = name_words[-1] in index("units") and (len(name_words) > 1 or len(name_words[-1]) > 3)
    if not (timed or last_is_unit or unit_in(bracketed(name))):
        return Strength.NONE
    if not timed and has_word(name, "covariate"):  # temp_min
        return Strength.NONE
    lifelike = words("words", "time") | words("words", "filler") | words("words", "lifetime") | {"t"}
    rest = [word for word in name_words if word not in lifelike and word not in index("units")]
    rest += [word for word in name_words[:1] if word in words("words", "calendar")]  # a cycle time is no life
    return Strength.LIKELY if rest else Strength.CLEAR


@lru_cache(maxsize=4096)
def is_pair(first: str, second: str) -> bool:
    """Whether two names differ as the ends of an interval do.

    >>> is_pair("HoursL", "HoursU"), is_pair("time", "time2"), is_pair("L", "R"), is_pair("temp_min", "temp_max")
    (True, True, True, False)
    """
    a, b = parts(first), parts(second)
    stem = [word for word in a if word in b]
    difference = " ".join(word for word in (*a, *b) if word not in stem)
    timelike = words("words", "time") | words("words", "symbol") | words("words", "edge") | {"y"}
    if stem and not any(word in timelike or (len(word) > 1 and word in index("units")) for word in stem):
        return False
    numbered = difference == "2" and "2" in b
    return bool(stem and numbered) or (difference in words("words", "pairs") and bool(stem or difference[0] > "9"))


@lru_cache(maxsize=4096)
def negates(name: str, other: str) -> bool:
    """Whether `name` is the negation of `other`, as "Not cracked" and "Uncracked" are of "Cracked"."""
    negated, base = (plain(text).replace(" ", "") for text in (name, other))
    return bool(base) and any(negated == word + base for word in words("words", "negation"))
