"""The report's content for the bounds that `weibayes` returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ..._util.display import Card, plural
from ...errors import InputError, listed
from ...lifetimes import POSITIVE, UNIT
from .. import style
from . import markup
from .cautions import plain
from .findings import Findings, Section
from .included import Adder
from .requirement import Bound, Requirement, Verdict, verdict
from .words import words_for

_METHOD = (
    "The Weibull shape is taken as known. With r failures, the sum of (time / scale) ^ shape over all units is "
    "bounded by half a chi-square quantile. The chi-square has 2r degrees of freedom if the test stopped at its r-th "
    "failure, and the bound is then exact. Otherwise the lower bound on life uses 2r + 2 degrees of freedom, and is "
    "conservative."
)
_REACH = 1.5  # of the figure, as a multiple of the last time seen


class Weibayes:
    """The bounds, with what `weibayes` records of their data and settings."""

    def __init__(self, result: pd.Series):
        self.result, self.about = result, result.attrs["weibayes"]
        names, unit = self.about["names"], self.about["time_unit"]
        self.bounds = [
            Bound(words_for(name, unit, time_power=name.startswith("scale")), value)
            for name, value in zip(names, result, strict=True)
        ]
        self.certainty = f"{self.about['prob'] * 100:g}% confidence"

    @staticmethod
    def made(result: Any) -> bool:
        """Whether this is a whole result of `weibayes`."""
        return (
            isinstance(result, pd.Series) and len(result.attrs.get("weibayes", {}).get("names", ())) == len(result) > 0
        )

    def _basis(self) -> str:
        counts = f"{plural(self.about['units'], 'unit')}, {plural(self.about['failures'], 'failure')}"
        return f"{counts}. Weibull distribution with an assumed shape of {self.about['shape']:g} (Weibayes)."

    def _findings(self) -> Findings:
        relation = "at least" if self.about["side"] == "lower" else "at most"
        answers = [
            f"{words.opening}{words.meaning and f', {words.meaning},'} is {relation} {words.amount(value)}, with "
            f"{self.certainty}."
            for words, value, _ in self.bounds
        ]
        assumed = (
            f"The Weibull shape of {self.about['shape']:g} is assumed, and was not checked against these data. Another "
            "shape would give another bound."
        )
        return Findings(answers, cautions=[*self.about["doubts"], assumed])

    def _judge(self, value: float) -> Verdict:
        """The verdict on the first quantity, in every group."""
        first = self.bounds[0].words
        requirement = Requirement.checked(
            value, self.about["side"], first, UNIT if first.kind == "chance" else POSITIVE
        )
        return verdict([bound for bound in self.bounds if bound.words.noun == first.noun], requirement, self.certainty)

    def refuse_changes(self, *, of: Any, prob: float, side: str | None, interval: str, replications: Any) -> None:
        """Refuse the options of `report` that would need other bounds."""
        is_changed = {
            "of": of is not None,
            "prob": prob not in (0.95, self.about["prob"]),
            "side": side not in (None, self.about["side"]),
            "interval": interval != "profile",
            "replications": replications is not None,
        }
        if names := [f"{name}=" for name, is_so in is_changed.items() if is_so]:
            raise InputError(f"weibayes has already computed the bounds, so their report takes no {listed(names)}.")

    def content(self, requirement: float | None, included: Sequence[Adder]) -> markup.Content:
        found, judged = self._findings(), None if requirement is None else self._judge(requirement)
        sections: list[Section] = [
            *(add(found) for add in included),
            ("Data", [lambda: Card(list(self.about["data"]))]),
            ("Method and bounds", [lambda: Card([_METHOD, self.result.to_frame()])]),
        ]
        figure, body = markup.rendered(partial(_least_reliability, self.about)), list(map(markup.section, sections))
        return markup.Content(
            self.about["name"], self._basis(), judged, found, partial(plain, phrases={}), figure, body
        )


@style.figure_maker
def _least_reliability(about: Mapping[str, Any]) -> Figure:
    title = f"The reliability that is demonstrated with {about['prob'] * 100:g}% confidence"
    figure, (ax,) = style.panels(1, title, (6.4, 2.8))
    times, entries = np.linspace(0, _REACH * about["last_time"], 200), []
    for k, (group, scale) in enumerate(list(about["least_scales"].items())[: len(style.COLOURS)]):
        (curve,) = ax.plot(times, np.exp(-((times / scale) ** about["shape"])), **style.line(k))
        entries.append((curve, group or "lower bound"))
    entries.append((ax.axvline(about["last_time"], color=style.GREY, linestyle=":"), "last time in the data"))
    ax.set(xlabel=style.in_unit("time", about["time_unit"]), ylabel="reliability", xlim=(0, times[-1]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(figure, entries)
    return figure
