"""Status codes, and what each says of a unit."""

from __future__ import annotations

import re
from collections.abc import Collection

from ..._util.arguments import Array
from ..values import Values
from ..vocabulary import folded, index, words
from .cell import FAILED, INTERVAL, LEFT, RIGHT, code_of, spelled

MEANING = {"failed": FAILED, "censored": RIGHT, "left": LEFT, "interval": INTERVAL}
# What true and false mean in each kind of status column. In a "censor" column packages differ, so it has no entry.
FLAGS = {
    "status": (FAILED, RIGHT),
    "censored": (RIGHT, FAILED),
    "cnsr": (RIGHT, FAILED),
    "nondetect": (LEFT, FAILED),
    "detect": (FAILED, LEFT),
}
STATUS_ROLES = (*FLAGS, "censor")


def truth_of(codes: Collection[str]) -> dict[str, bool]:
    """The codes that say yes or no. Some letters do so only beside their opposite."""
    truth = {code: True for code in codes if code in words("cells", "true")}
    truth |= {code: False for code in codes if code in words("cells", "false")}
    if "t" in codes and "f" in codes:
        truth["f"] = False
    if set(codes) - {""} in ({"s", "n"}, {"o", "n"}):  # sí, sim; oui
        truth |= dict.fromkeys(set(codes) - {"", "n"}, True)
    return truth


def meaning_of(codes: Collection[str]) -> dict[str, int]:
    """The meaning (FAILED, RIGHT, LEFT or INTERVAL) of each code that is a word for what became of a unit."""
    truth = truth_of(codes)
    spoken = {code: re.sub(r"^\d+ ?[:=] ?", "", code) for code in codes if code not in truth}  # 1:deceased
    kinds = {code: index("cells").get(word, ("",))[0] for code, word in spoken.items()}
    known = {code: MEANING[kind] for code, kind in kinds.items() if kind in MEANING}
    if FAILED in known.values():  # beside a word for a failure, these describe the other units
        surviving = words("words", "in_service") | words("words", "left_working")
        known |= {code: RIGHT for code, word in spoken.items() if word in surviving}
    if "none" in codes and ({LEFT, INTERVAL} & set(known.values()) or "right" in codes):
        known["none"] = FAILED  # no censoring
    if "" in codes and len(codes) > 1 and set(codes) <= {"", "<", ">", "nd", "bdl"}:
        known[""] = FAILED  # no qualifier
    return known


def is_flag(values: Values) -> bool:
    """Whether every filled cell says yes or no."""
    return bool(codes := values.codes - {""}) and codes == truth_of(codes).keys()


def is_true(values: Values) -> Array:
    truth = truth_of(values.codes)
    return values.each(lambda cell: truth.get(code_of(cell), False), bool)


def is_worded(values: Values) -> bool:
    """Whether every cell is a word that says what became of its unit."""
    return bool(values.codes) and values.codes == meaning_of(values.codes).keys()


def looks_like_status(values: Values) -> bool:
    """Whether the values alone suggest a status."""
    codes = values.codes - {""}
    known = meaning_of(codes)
    telling = [code for code in known if len(code) > 2 or not code.isascii()]
    all_known = codes <= known.keys() | truth_of(codes).keys()
    return len(values.codes) > 1 and bool(telling or (all_known and len(codes) > 1))


def could_be_status(values: Values) -> bool:
    """Whether the values leave a status possible."""
    known = meaning_of(values.codes).keys() | truth_of(values.codes).keys()
    return values.small_codes or bool(known) or (values.numbers is None and len(values.codes) == 2)


def mentions_survival(text: str) -> bool:
    """Whether free text holds a word such as "suspended"."""
    telling = (word for word in words("cells", "censored") - {"right", "pass", "ok"} if len(word) > 3)
    spaced = f" {folded(text)} "
    return any(f" {word} " in spaced for word in telling)


def says_out_of_service(values: Values) -> Array:
    """The cells that start with a word such as "Removed" or "Scrapped"."""
    starts = tuple(f"{word} " for word in words("words", "out_of_service"))
    return values.each(lambda cell: isinstance(cell, str) and f"{folded(cell[:200])} ".startswith(starts), bool)


def legend_of(name: str) -> dict[str, int]:
    """The codes that a name explains, as in "Status (1 = suspended)"."""
    return completed(stated_codes(name, in_name=True))


def stated_codes(text: str, in_name: bool = False) -> dict[str, int]:
    """The meaning of each code that a text explains, as in "1 = failed". `in_name` says that it is a column's name."""
    if "=" not in text and ":" not in text:
        return {}
    pairs = re.findall(r"(-?\w+)\s*[=:]\s*([^\W\d_]+(?:[ -]censored| failed)?)", text[:400])
    backwards = [pair[::-1] for pair in re.findall(r"([^\W\d_]{2,})\s*[=:]\s*(-?\d+)\b(?!\s*[=:])", text[:400])]
    if in_name or {code for code, _ in backwards} == {"0", "1"}:  # in a title, "Failed: 1" may count the failures
        pairs += backwards
    return {spelled(code): meaning for code, word in pairs for meaning in meaning_of([spelled(word)]).values()}


def completed(legend: dict[str, int]) -> dict[str, int]:
    """The legend with 0 or 1 added: if one of them means failed or censored, the other means the opposite."""
    opposite = {FAILED: RIGHT, RIGHT: FAILED}
    return {other: opposite[legend[code]] for code, other in ("01", "10") if legend.get(code) in opposite} | legend
