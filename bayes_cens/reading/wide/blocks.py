"""The same columns again for each group: under its title, or with its label in their names."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..._util.labels import label_of
from ...errors import listed
from ..cells.status import STATUS_ROLES, meaning_of
from ..names import Strength, strength, unit_in
from ..options import Choice, Options, naming
from ..table import Table
from ..vocabulary import folded
from .stack import Block, stacked

_TIMES = ("time", "lower", "upper")
_UNTITLED = re.compile(r"(Unnamed: \d.*|nan)?")
_LABELLED = (
    r"(?P<stem>.+?)\s*[(\[](?P<label>.+)[)\]]",
    r"(?P<stem>[^\W\d_]+)[ _.:-]*(?P<label>(?<=[\W_]).+|\d+)",
    r"(?P<label>.+)[ _.:-]+(?P<stem>[^\W\d_]+)",
)


def repeated_blocks(table: Table, options: Options) -> Table | None:
    names = [_without_pandas_suffix(name, table) for name in table.names]
    repeated = [j for j, name in enumerate(names) if name and names.count(name) > 1]
    stems = list(dict.fromkeys(names[j] for j in repeated))
    if (
        not stems
        or [names[j] for j in repeated] != stems * (len(repeated) // len(stems))
        or not _hold_times(stems, options)
    ):
        return None
    positions = [repeated[k : k + len(stems)] for k in range(0, len(repeated), len(stems))]
    labels = _titles(table, positions)
    if labels and (outcomes := _as_outcomes(labels)) and not any(strength(name, *STATUS_ROLES) for name in stems):
        by_status = [Block(at, {"status": word}) for at, word in zip(positions, outcomes, strict=True)]
        return stacked(table, by_status, stems, options, {"status": tuple(labels)})
    if "group" in options.given or any(strength(name, "group") for name in stems):
        table.notes.append(f"{len(positions)} blocks of the same columns are read as one list")
        return stacked(table, [Block(at, {}) for at in positions], stems, options, {})
    if labels is None and options.groups is not None and len(options.groups) == len(positions):
        labels = list(map(label_of, options.groups))
    if labels is not None:
        return _by_group(table, dict(zip(labels, positions, strict=True)), stems, options)
    numbers = [str(k + 1) for k in range(len(positions))]
    choices = [Choice("if each is a group", {"groups": numbers}), naming("if they are one list", group=None)]
    if len(stems) == 1:
        choices += [naming(f"to use column {j + 1} only", time=table.handle(j)) for j in repeated[:3]]
    raise options.ask(f"The columns {listed(map(repr, stems))} come {len(positions)} times, with no titles.", choices)


def _without_pandas_suffix(name: str, table: Table) -> str:
    """pandas tells repeated names apart by adding .1, .2 and so on."""
    stem = re.sub(r"\.\d+$", "", name) if "." in name else name
    return stem if stem in table.names and table.delimiter is None else name


def _hold_times(names: Sequence[str], options: Options) -> bool:
    if isinstance(options.columns, Sequence):
        return False
    given = [name for role, name in options.given.items() if role in _TIMES]
    if given:
        return any(name in names for name in given)
    return any(strength(name, *_TIMES) for name in names)


def _titles(table: Table, positions: list[list[int]]) -> list[str] | None:
    """Each block's title, if the row above the header gives each its own."""
    labels: list[str] = []
    for block in positions:
        titles = {title for title in table.titles[block[0] : block[-1] + 1] if not _UNTITLED.fullmatch(title)}
        if len(titles) != 1:
            return None
        labels += titles
    return labels if len(set(labels)) == len(labels) else None


def _as_outcomes(titles: list[str]) -> list[str] | None:
    """The status words, if the titles are such as Failures and Suspensions."""
    codes = [folded(title).removesuffix("s") for title in titles]
    known = meaning_of([code for code in codes if len(code) > 1])
    return codes if len(known) == len(codes) and len(set(known.values())) > 1 else None


def _by_group(table: Table, positions: dict[str, list[int]], names: list[str], options: Options) -> Table:
    table.notes.append("each group has its own block of columns")
    blocks = [Block(at, {"group": label}) for label, at in positions.items()]
    return stacked(table, blocks, names, options, {"group": tuple(positions)})


def labelled_blocks(table: Table, options: Options) -> Table | None:
    """Make long columns such as Hours A, Status A, Hours B, Status B, unless other columns stand beside them.

    With other columns, the blocks may be endpoints of the same units.
    """
    if len(table.names) < 4 or {*_TIMES, "group"} & options.given.keys():
        return None
    by_label: dict[str, dict[str, int]] = {}
    for j in table.filled:
        if (split := split_label(table.names[j])) is None:
            return None
        by_label.setdefault(split[1], {})[split[0]] = j
    stems = list(next(iter(by_label.values()), ()))
    if len(by_label) < 2 or len(stems) < 2 or any(set(block) != set(stems) for block in by_label.values()):
        return None
    return _by_group(
        table, {label: [block[stem] for stem in stems] for label, block in by_label.items()}, stems, options
    )


def split_label(name: str) -> tuple[str, str] | None:
    """Split a column's name into a role's name and a group's label; None if it has no such form.

    >>> [split_label(name) for name in ("Hours A", "A_hours", "Hours (A)", "Time (h)")]
    [('Hours', 'A'), ('hours', 'A'), ('Hours', 'A'), None]
    """
    for match in filter(None, (re.fullmatch(form, name[:200]) for form in _LABELLED)):
        label = match["label"].strip(" _.:-")
        is_unit = unit_in(label.strip("()[]")) and not (len(label) == 1 and label.isupper())
        if strength(match["stem"], "time", "count", *STATUS_ROLES) >= Strength.CLEAR and not is_unit:
            return match["stem"], label
    return None
