"""Labels of calendar periods to numbers that count them."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._util.arguments import Array
from ..cells.dates import full_year
from ..vocabulary import folded, month_names

YEAR, QUARTER = 12, 3  # months
_ISO = re.compile(
    r"((?:19|20)\d\d)(?:[-/.年 ]?m?(0[1-9]|1[0-2])|[-/.年 ]m?([1-9]))月?(?:[-/.](\d\d?)(?:[ t]00:00.*)?)?"
)
_WEEK = re.compile(r"(\d{4})[-/ ]?[ck]?w(?:eek|k)? ?(\d\d?)|[ck]?w(?:eek|k)? ?(\d\d?)[-/, ]+(\d{4})")
_NUMERIC_DATE = re.compile(r"(?:(\d\d?)[-/.])?(\d\d?)[-/.]((?:19|20)\d\d)")


def month_of(label: str) -> tuple[int | None, int] | None:
    """The year in a label, or None if it has none, and the month from 0. None if the label names no month."""
    text = label.strip().casefold()
    if match := _ISO.fullmatch(text):
        return int(match[1]), int(match[2] or match[3]) - 1
    if match := _NUMERIC_DATE.fullmatch(text):  # the first of a month reads the same in either order
        numbers = sorted(int(part) for part in match.groups()[:2] if part)
        is_month = len(numbers) == 1 or numbers[0] == 1
        return (int(match[3]), numbers[-1] - 1) if is_month and numbers[-1] <= YEAR else None
    if match := re.fullmatch(r"(\d\d?)月", text):
        return None, int(match[1]) - 1
    tokens = re.findall(r"\d+|[^\d ]+", folded(text))
    years = [full_year(word) for word in tokens if word.isdecimal() and len(word) in (2, 4)]
    if "q" in tokens and tokens[tokens.index("q") + 1 :][:1] in (["1"], ["2"], ["3"], ["4"]):
        return (years[-1] if years else None), QUARTER * (int(tokens[tokens.index("q") + 1]) - 1)
    months = {number for word in tokens if len(word) >= 3 for name, number in month_names() if name.startswith(word)}
    return ((years[-1] if years else None), months.pop()) if len(months) == 1 else None


def is_quarter(label: str) -> bool:
    return "q" in re.findall("[a-z]+", label.casefold())


def period_of(label: str) -> pd.Period | None:
    """The week, month or quarter that a label names together with its year; None for any other label."""
    if week_of(label):
        return None if (day := day_of(label)) is None else pd.Period(np.datetime64(day, "D"), "W")
    year, month = month_of(label) or (None, 0)
    if year is None or not 0 <= month < YEAR:
        return None
    return pd.Period(year=year, month=month + 1, freq="M").asfreq("Q" if is_quarter(label) else "M")


def is_period(label: str) -> bool:
    return (
        month_of(label) is not None
        or day_of(label) is not None
        or bool(re.fullmatch(r"\D{0,12}\d{1,4}", label.strip()))
    )


def week_of(label: str) -> tuple[int, int] | None:
    """The year and the week, of a label such as 2024-W20 or Week 20 2024."""
    match = _WEEK.fullmatch(label.strip().casefold())
    return None if match is None else (int(match[1] or match[4]), int(match[2] or match[3]))


def day_of(label: str) -> int | None:
    """A date's label as days since 1970, or None for another label. A week counts as its Monday."""
    try:
        if week := week_of(label):
            return (dt.date.fromisocalendar(*week, 1) - dt.date(1970, 1, 1)).days
        is_date = re.fullmatch(r"\d{4}-\d\d-\d\d( 00:00:00)?", label)
        return int(np.datetime64(label[:10], "D").astype(int)) if is_date else None
    except ValueError:
        return None


def ages_in_service(labels: Sequence[str]) -> Array | None:
    """The numbers in labels such as 1, 2, 3 or MIS 0, MIS 1, if they count up from the start."""
    numbers = as_numbered(labels, 0)
    return numbers if numbers is not None and numbers[0] <= 1 and np.all(np.diff(numbers) == 1) else None


def period_numbers(shipping: Sequence[str], returning: Sequence[str]) -> tuple[Array, Array] | None:
    """The periods of shipping and of return, counted from the first of return; None if the labels do not tell."""
    for counted in (in_days, in_months, as_numbered):
        if (numbers := counted([*shipping, *returning], len(shipping))) is not None:
            first, later = numbers[: len(shipping)], numbers[len(shipping) :]
            steps = set(np.diff(later))
            if len(steps) == 1 and (step := steps.pop()) > 0 and not np.any((first - later[0]) % step):
                return (first - later[0]) // step, (later - later[0]) // step
    return None


def in_months(labels: Sequence[str], split: int) -> Array | None:
    """The labels as numbers of months, or None. The first `split` labels are of shipping, and the rest of return."""
    months = [month for label in labels if (month := month_of(label))]
    if len(months) < len(labels):
        return None
    if all(year is not None for year, _ in months):
        return np.array([YEAR * (year or 0) + month for year, month in months])
    # Without years, each list runs forward, and the returns start within a year of the first shipment.
    in_year = np.array([month for _, month in months])
    first = np.cumsum(np.diff(in_year[:split], prepend=in_year[0]) % YEAR)
    return np.concatenate([first, np.cumsum(np.diff(in_year[split:], prepend=in_year[0]) % YEAR)])


def in_days(labels: Sequence[str], split: int) -> Array | None:
    days = [day_of(label) for label in labels]
    return None if None in days else np.array(days)


def as_numbered(labels: Sequence[str], split: int) -> Array | None:
    matches = [match for label in labels if (match := re.fullmatch(r"(\D*)(\d{1,4})", label.strip()))]
    alike = len({folded(match[1]) for match in matches} - {""}) <= 1
    return np.array([int(match[2]) for match in matches]) if len(matches) == len(labels) and alike else None
