"""One column for each group: of its times, or of its units' status."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ...errors import listed
from ..cells.status import STATUS_ROLES, is_flag
from ..names import Strength, is_pair, parts, plain, strength
from ..options import Options, naming
from ..table import Table
from ..values import ordered
from ..vocabulary import words
from .blocks import split_label
from .stack import Block, stacked


def status_columns(table: Table, options: Options) -> Table | None:
    """Make long a table with one column of times, and each row's status in its group's column, as in GraphPad Prism."""
    named = options.given.get("status")
    found = list(map(table.find, named)) if isinstance(named, list) else _find_status_columns(table, options)
    if not found:
        return None
    if options.status is None:
        table.notes.append("in each group's column, 1 means failed and 0 still working")
    blocks = [Block([j], {"group": table.label(j)}) for j in found]
    return stacked(table, blocks, ["status"], options, {"status": tuple(map(table.label, found))}, "status")


def _find_status_columns(table: Table, options: Options) -> list[int]:
    if len(table.names) < 3 or {"status", "censored", "group"} & options.given.keys():
        return []
    if any(strength(name, *STATUS_ROLES, "group", "removed", "failures") >= Strength.CLEAR for name in table.names):
        return []
    found = [j for j, values in enumerate(table.values) if values.blank.any() and is_flag(values)]
    if len(found) < 2 or np.any(np.sum([~table.values[j].blank for j in found], axis=0) != 1):
        return []
    if all(len(table.values[j].codes) == 2 for j in found):  # marks only, perhaps of failure modes
        names = [table.handle(j) for j in found]
        raise options.ask(
            f"Each row is filled in for just one of the columns {listed(map(repr, names))}, whose meaning is unclear.",
            [naming("if they are groups, and 1 means failed", status=names), naming("if all failed", status=None)],
        )
    return found


def time_columns(table: Table, options: Options) -> Table | None:
    """Make long a table that has a column of times for each group."""
    named = options.given.get("time")
    found = list(map(table.find, named)) if isinstance(named, list) else _find_time_columns(table, options)
    if not found:
        return None
    labels = _labels(table, found) or list(map(table.label, found))
    constants = [{} if "group" in options.given else {"group": label} for label in labels]
    blocks = [Block([j], by_role) for j, by_role in zip(found, constants, strict=True)]
    return stacked(table, blocks, ["time"], options, {"time": tuple(map(table.label, found))}, "time")


def _find_time_columns(table: Table, options: Options) -> list[int]:
    if options.given.keys() - {"ignore"} or any(strength(name, *STATUS_ROLES) == Strength.SURE for name in table.names):
        return []
    found = [j for j in table.filled if not table.values[j].serial or len(table.filled) == 2]
    if len(found) < 2 or not _labels(table, found):
        return []
    if any(table.values[j].numbers is None or is_flag(table.values[j]) for j in found):
        return []
    return [] if any(_are_ends(table, j, k) for j, k in combinations(found[:3], 2)) else found


def _labels(table: Table, positions: list[int]) -> list[str]:
    """The groups' labels, if the names are alike apart from them: Lot A and Lot B, or Hours A and Hours B."""
    names = [table.names[j] for j in positions]
    splits = [split for name in names if (split := split_label(name))]
    if len(splits) == len(names) and len({stem for stem, _ in splits}) == 1 and strength(splits[0][0], "time"):
        labels = [label for _, label in splits]
        return labels if len(set(labels)) == len(labels) and not any(map(_has_meaning, labels)) else []
    firsts = {parts(name)[0] if len(parts(name)) > 1 else "" for name in names}
    is_factor = len(firsts) == 1 and firsts <= words("words", "factor") | words("sure", "group")
    return names if is_factor and len(set(map(plain, names))) == len(names) else []


def _has_meaning(label: str) -> bool:
    """Whether a label says what kind of time this is, as in Hours to crack or Time in."""
    kinds = words("words", "lifetime") | words("words", "filler") | words("words", "suspension")
    is_role = strength(label, "time", "lower", "upper", "entry", *STATUS_ROLES) >= Strength.LIKELY
    return is_role or (len(label) > 1 and bool(set(parts(label)) & kinds - {"a", "d", "k", "n"}))


def _are_ends(table: Table, j: int, k: int) -> bool:
    is_named_so = is_pair(table.names[j], table.names[k]) and strength(table.names[j], "time")
    return bool(is_named_so) and ordered(table.values[j], table.values[k])
