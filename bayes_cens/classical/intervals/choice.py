"""Which options each kind of confidence interval takes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ... import limits
from ..._util.arguments import choice, whole
from ..._util.former import has_no_effect, renamed, rewriting
from ...errors import InputError

REPLICATIONS = 2000
SIMULATED = ("boot-p", "boot-t", "calibrated")


def check_options(interval: str, replications: int | None, resample: str) -> int:
    """Check the options against the kind of interval, and return the number of replications to use."""
    choice("resample", resample, ["scheme"] if interval == "calibrated" else ["scheme", "rows"])
    if interval in SIMULATED:
        return REPLICATIONS if replications is None else replications
    if replications is not None:
        raise InputError(f"interval={interval!r} uses no simulation, so it takes no replications=. Leave that out.")
    if resample != "scheme":
        has_no_effect("resample", f"on {interval} limits")
    return 0


def former_options[**P, R](intervals: Callable[P, R]) -> Callable[P, R]:
    """The first release took `method` for the interval, and `resamples` with any kind."""

    def rewrite(args: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[tuple[Any, ...], dict[str, Any]]:
        keywords = renamed(keywords, method="interval")
        if "resamples" in keywords and (interval := keywords.get("interval", "profile")) not in SIMULATED:
            whole("resamples", keywords.pop("resamples"), 2, limits.DRAWS)
            has_no_effect("resamples", f"on {interval} limits")
        return args, renamed(keywords, resamples="replications")

    return rewriting(rewrite)(intervals)
