"""The times of failures in one column, and those of suspensions in another."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...errors import DataError
from ..names import Strength, is_identifier, parts, strength, unit_in
from ..options import Options, naming
from ..table import Table
from ..vocabulary import words
from .stack import Block, stacked

_SIDES = {"failure_times": "failure", "suspension_times": "suspension"}  # each role, and the words for it


def side_by_side(table: Table, options: Options) -> Table | None:
    if (found := _named(table, options) or _find(table, options)) is None:
        return None
    counted = _are_counted(table, found)
    failures, suspensions = ([j, j + 1] if counted else [j] for j in found)
    _check_other_columns(table, found, [*failures, *suspensions], options)
    blocks = [Block(failures, {"status": "failed"}), Block(suspensions, {"status": "censored"})]
    made_from: dict[str, str | tuple[str, ...]] = {role: table.label(j) for role, j in zip(_SIDES, found, strict=True)}
    made_from |= {"count": tuple(table.label(j + 1) for j in found)} if counted else {}
    return stacked(table, blocks, [table.label(found[0]), "count"][: len(failures)], options, made_from, "time")


def _named(table: Table, options: Options) -> list[int] | None:
    names = [options.given.get(role) for role in _SIDES]
    if any(names) and not all(names):
        raise DataError("columns= must name failure_times and suspension_times together.")
    return list(map(table.find, names)) if all(names) else None


def _find(table: Table, options: Options) -> list[int] | None:
    if {"time", "lower", "upper", "status", *_SIDES} & options.given.keys():
        return None
    found = [[j for j, name in enumerate(table.names) if _is_side(name, kind)] for kind in _SIDES.values()]
    if any(len(matches) != 1 for matches in found):
        return None
    sides = [matches[0] for matches in found]
    values, others = [table.values[j] for j in sides], [j for j in table.filled if j not in sides]
    if any(side.small_codes or (side.numbers is None and not side.empty) for side in values):
        return None
    are_timed = all(strength(table.names[j], "time") for j in sides)
    if any(strength(table.names[j], "status") == Strength.SURE for j in others):
        return None
    if not are_timed and any(strength(table.names[j], "time", "lower", "upper") for j in others):
        return None  # they count the units at those times
    possible_times = [j for j in others if table.values[j].numbers is not None and not is_identifier(table.names[j])]
    # A failure time beside a censoring time in every row may be the two latent times of one unit.
    may_be_latent = "censoring" in parts(table.names[sides[1]]) and not values[1].blank.any()
    one_a_row = np.all(values[0].blank != values[1].blank)
    if not may_be_latent and (are_timed or _are_counted(table, sides) or one_a_row or not possible_times):
        return sides
    names = {role: table.handle(j) for role, j in zip(_SIDES, sides, strict=True)}
    choices = [naming("if each cell is one unit's time", **names)]
    for name in [] if are_timed else map(table.handle, possible_times[:3]):
        choices.append(naming(f"if they count units at the times in {name!r}", time=name))
    problem = "The columns {!r} and {!r} are ambiguous: they may list failures and suspensions.".format(*names.values())
    otherwise = "If each row is one unit, give it the earlier time and a status." if may_be_latent else ""
    raise options.ask(problem, choices, otherwise)


def _are_counted(table: Table, sides: list[int]) -> bool:
    """Whether each list has its counts to its right."""
    names = [table.names[j + 1] for j in sides if j + 1 < len(table.names) and j + 1 not in sides]
    return len(names) == 2 and all(strength(name, "count", "failures", "removed") >= Strength.CLEAR for name in names)


@lru_cache(maxsize=4096)
def _is_side(name: str, kind: str) -> bool:
    """Whether a name is a word for failures, or for suspensions, and at most words for a time."""
    name_words = set(parts(name))
    rest = name_words - words("words", kind) - words("words", "time") - words("words", "edge") - {"to", "data"}
    return bool(name_words & words("words", kind)) and name_words != {"right"} and all(map(unit_in, rest))


def _check_other_columns(table: Table, sides: list[int], used: list[int], options: Options) -> None:
    """Refuse another column that varies, if a row holds both a failure and a suspension: it could describe either."""
    both = ~np.any([table.values[j].blank for j in sides], axis=0)
    for j in table.filled if both.any() else ():
        if j not in used and not table.values[j].serial and table.values[j].codes != {"1"} and _varies(table, j):
            row, name = table.row_name(int(both.argmax())), table.handle(j)
            raise options.ask(
                f"{row} holds both a failure and a suspension, so {name!r} could describe either unit.",
                [naming("to leave it out", ignore=[name])],
                "Or give each unit a separate row.",
            )


def _varies(table: Table, j: int) -> bool:
    return len(table.values[j].codes) != 1 or bool(strength(table.names[j], "count"))
