"""Lists of removals, times and probabilities, as sequences or typed as "15,5,4,9*0"."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence, Sized
from itertools import groupby, pairwise
from typing import Any

from .. import limits
from .._util.arguments import number, probability, whole
from ..errors import InputError

_ITEM = re.compile(r"(?:([0-9]{1,18})\*)?([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)")


def parse_plan(text: str) -> list[float]:
    """Numbers separated by commas or spaces, where `count*value` repeats a value.

    >>> parse_plan("15, 5, 3*0")
    [15.0, 5.0, 0.0, 0.0, 0.0]
    """
    body = "*".join(part.strip() for part in text.strip().strip("()[]").split("*"))
    values: list[float] = []
    for item in re.split(r"\s*,\s*|\s+", body) if body else []:
        if not (match := _ITEM.fullmatch(item)):
            raise InputError(
                f"Cannot read {item[:40]!r} in the plan {text[:80]!r}. Write numbers separated by commas, and "
                'count*value to repeat a value, as in "15,5,4,9*0".'
            )
        count = int(match[1] or 1)
        if count == 0:
            raise InputError(
                f"{item!r} in the plan repeats a value 0 times. Write count*value, as in 9*0 for nine zeros."
            )
        limits.check("stages in the plan", len(values) + count, limits.STAGES)
        values += [float(match[2])] * count
    return values


def format_plan(values: Sequence[float]) -> str:
    """The shortest text that `parse_plan` reads back.

    >>> format_plan([15, 5, 0, 0, 0])
    '15,5,3*0'
    """
    words = []
    for value, run in groupby(values):
        text, count = repr(float(value)).removesuffix(".0"), len(list(run))
        words += [f"{count}*{text}"] if count > 2 else [text] * count
    return ",".join(words)


def items(name: str, plan: Any, empty: bool = False) -> list[Any]:
    if isinstance(plan, str):
        plan = parse_plan(plan)
    if not isinstance(plan, Iterable) or isinstance(plan, Mapping) or getattr(plan, "ndim", 1) != 1:
        raise InputError(f'{name} must be a list of numbers, or text such as "15,5,4,9*0"; got {plan!r}.')
    limits.check("stages in the plan", len(plan) if isinstance(plan, Sized) else 0, limits.STAGES)
    entries = list(plan)
    if not entries and not empty:
        raise InputError(f"{name} is empty; a plan needs at least one stage.")
    return entries


def counts(name: str, plan: Any, empty: bool = False) -> tuple[int, ...]:
    values = tuple(whole(f"{name} (stage {i})", value) for i, value in enumerate(items(name, plan, empty), 1))
    limits.check("units", sum(values), limits.UNITS)
    return values


def times(name: str, plan: Any) -> tuple[float, ...]:
    values = tuple(number(name, value, positive=True) for value in items(name, plan))
    for earlier, later in pairwise(values):
        if later <= earlier:
            raise InputError(f"{name} must be in increasing order, but {later:g} follows {earlier:g}.")
    return values


def shares(name: str, plan: Any, stages: int) -> tuple[float, ...]:
    """One probability for each stage but the last; a single number serves them all."""
    entries = items(name, plan, empty=True) if isinstance(plan, Iterable) else [plan] * stages
    return before_last(name, tuple(probability(name, value, closed=True) for value in entries), stages)


def before_last[T](name: str, values: tuple[T, ...], stages: int, stage: str = "time") -> tuple[T, ...]:
    """`values` for every stage but the last. That stage removes whatever is left, so its entry is optional."""
    if len(values) not in (stages - 1, stages):
        raise InputError(
            f"{name} has {len(values)} entries for {stages} {stage}s. Give one for each {stage} but the last, "
            "when all remaining units are removed."
        )
    return values[: stages - 1]
