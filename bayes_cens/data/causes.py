"""What a recorded cause says: one mode, one of several (`a|b`), or nothing (`unknown`, `?`)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import Array
from .._util.labels import label_of, natural_order
from ..errors import DataError, listed
from .checks import RowName, check_length, refuse

UNKNOWN_CAUSE = "unknown"
MOST_MODES = 30
_SAYS_NOTHING = {UNKNOWN_CAUSE, "?", ""}
_MAY_SAY_NOTHING = {"", "unk", "tbd", "n/a", "nk", "undetermined", "unidentified", "not known", "masked", "unbekannt"}
_OR = "|"


def checked_causes(values: Any, failed: Array, row_name: RowName) -> Array:
    """Each row's cause as text: "unknown" for a failure with a blank, and None for a survivor."""
    check_length("cause", values, len(failed))
    codes, distinct = pd.factorize(pd.Series(values, dtype=object))
    labels = np.array([*(label_of(value).strip() for value in distinct), ""], object)
    cause, named = labels[codes], (labels != "")[codes]
    refuse(
        named & ~failed,
        row_name,
        lambda i: f"the unit still worked, yet has the cause {cause[i]!r}. Leave a survivor's cause blank.",
    )
    cause[~named] = UNKNOWN_CAUSE
    cause[~failed] = None
    return cause


def candidates(cause: str | None) -> tuple[str, ...]:
    """The failure modes that a recorded cause names; none if it could be any."""
    named = tuple(dict.fromkeys(mode.strip() for mode in (cause or "").split(_OR)))
    return () if _SAYS_NOTHING.intersection(mode.lower() for mode in named) else named


def modes_in(causes: Iterable[str]) -> tuple[str, ...]:
    return natural_order({mode for cause in causes for mode in candidates(cause)})


def doubts(modes: Sequence[str]) -> list[str]:
    """Warnings of labels that may not be distinct failure modes: those spelled almost alike, or that mean unknown."""
    advice = "If each is a real failure mode, give bc.Competing a dict with these names as its keys."
    alike: dict[str | float, list[str]] = {}
    for mode in modes:
        alike.setdefault(
            float(mode) if mode.replace(".", "", 1).isdecimal() else " ".join(mode.lower().split()), []
        ).append(mode)
    found = [
        f"The causes {listed(map(repr, labels))} are fitted as separate modes. If they are one mode, spell them "
        f"alike. {advice}"
        for labels in alike.values()
        if len(labels) > 1
    ]
    if vague := [mode for mode in modes if mode.lower().strip("?.") in _MAY_SAY_NOTHING]:
        found.append(
            f"The causes {listed(map(repr, vague))} are fitted as modes. For an unknown cause, write a question mark "
            f"(?). {advice}"
        )
    return found


def encode(causes: Array, modes: Sequence[str]) -> Array:
    """Each row's possible modes as a bit mask, with bit k for `modes[k]`. A row that rules out no mode gets 0."""
    codes, distinct = pd.factorize(causes)
    if strays := [mode for mode in modes_in(distinct) if mode not in modes]:
        raise DataError(
            f"The data record failures from {listed(strays)}, but the model's modes are {listed(modes)}. "
            "Give bc.Competing a mode for each cause; or, to leave the causes out, use data.replace(cause=None)."
        )
    masks = np.array([*(sum(1 << modes.index(mode) for mode in candidates(cause)) for cause in distinct), 0], np.int64)
    return np.where((masks == (1 << len(modes)) - 1) & (len(modes) > 1), 0, masks)[codes]


def in_mask(mask: int, modes: Sequence[str]) -> list[str]:
    return [mode for k, mode in enumerate(modes) if mask >> k & 1]


def decode(masks: Array, modes: Sequence[str]) -> Array:
    """Each bit mask as the text of its cause: the inverse of `encode`, except that 0 becomes None."""
    distinct, codes = np.unique(masks, return_inverse=True)
    return np.array([_OR.join(in_mask(mask, modes)) or None for mask in distinct.tolist()], object)[codes]
