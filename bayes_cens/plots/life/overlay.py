"""Several fits in one figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ...errors import InputError
from ...results import Fit
from .. import style
from ..wording import model_in_words
from .looks import Look
from .series import Chosen, Series, caption

type Fits = Fit | Sequence[Fit] | Mapping[str, Fit]


def labelled(fits: Fits) -> dict[str, Fit]:
    """The fits by label. Those of a list are named by their models, and numbered if two have the same name."""
    every = list(fits.values()) if isinstance(fits, Mapping) else list(fits) if isinstance(fits, Sequence) else [fits]
    if not every:
        raise InputError("There is no fit to draw. Give a fit, a list of fits, or a dict of them by label.")
    for fit in every:
        style.require(fit, Fit, "fit_mle or fit_bayes")
    if len(units := {fit.data.time_unit for fit in every} - {None}) > 1:
        raise InputError(f"Fits in {' and '.join(sorted(map(str, units)))} cannot share a time axis. Use one unit.")
    names = list(map(str, fits)) if isinstance(fits, Mapping) else list(map(model_in_words, every))
    labels = [name if names.count(name) == 1 else f"{name} (fit {k})" for k, name in enumerate(names, 1)]
    return dict(zip(labels, every, strict=True))


def overlaid(chosen: Mapping[str, Chosen]) -> tuple[list[Series], str]:
    """All the fits' series, and the title's note. Colour shows the fit; or dashes do, if fits have several series."""
    by_fit = {label: each.series for label, each in chosen.items()}
    note = "".join(dict.fromkeys(each.note for each in chosen.values()))
    if len(by_fit) == 1:
        return next(iter(by_fit.values())), note
    has_one_each = all(len(found) == 1 for found in by_fit.values())
    return [
        series._replace(
            label=f"{label}: {series.label}" if series.label != "fitted" else label,
            look=Look.nth(k) if has_one_each else Look.nth(j, k)._replace(marker=Look.nth(j).marker),
        )
        for k, (label, found) in enumerate(by_fit.items())
        for j, series in enumerate(found)
    ], note


def caption_of(fits: Mapping[str, Fit], what: str, prob: float | None, note: str) -> str:
    if len(fits) == 1:
        return caption(next(iter(fits.values())), what, prob, note)
    centres = " or ".join(dict.fromkeys(fit.centre for fit in fits.values()))
    return f"{what}: each fit's {centres}{f' and pointwise {prob * 100:g}% band' if prob else ''}{note}"


def time_unit_of(fits: Mapping[str, Fit]) -> str | None:
    return next(filter(None, (fit.data.time_unit for fit in fits.values())), None)
