"""A quantity in words, from its name in a table, and its values in the data's unit."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Literal

from ..._util.digits import exactly, percent, rounded, with_unit

type Kind = Literal["time", "rate", "chance", "gap in chance", "energy", "number"]

# By the start of a quantity's name: its noun, the kind of its values, and the side on which a requirement bounds it.
_QUANTITIES: dict[str, tuple[str, Kind, str | None]] = {
    "reliability": ("reliability at {time}", "chance", "lower"),
    "hazard": ("failure rate at {time}", "rate", "upper"),
    "quantile": ("{life}", "time", "lower"),
    "mean_life": ("mean life", "time", "lower"),
    "mean_residual_life": ("mean remaining life at {time}", "time", "lower"),
    "restricted_mean": ("mean life within the first {time}", "time", "lower"),
    "coefficient_of_variation": ("coefficient of variation of life", "number", None),
    "entropy": ("entropy of life", "number", None),
    "incidence": ("chance of failing from {cause} by {time}", "chance", "upper"),
    "failure_share": ("share of failures from {cause}{by}", "chance", "upper"),
    "expected_failures": ("expected number of repairs of a system by the age of {time}", "number", "upper"),
    "rate_of_occurrence": ("rate of repairs at the age of {time}", "rate", "upper"),
    "mtbf": ("mean time between failures at the age of {time}", "time", "lower"),
}
_KIND_BY_POWER: dict[float, Kind] = {1: "time", -1: "rate"}
_NAME = re.compile(r"(?P<start>[\w.]+)(?:\((?P<arguments>.*?)\))?(?:\[(?P<label>.*)\])?(?P<conditions> .*)?", re.DOTALL)
_CONTRAST = re.compile(r"((\w+)\b.*) ([/-]) (\2\b.*)")
_SYMBOLS = {"celsius": "°C", "fahrenheit": "°F", "kelvin": "K", "volts": "volts", "kv": "kV", "amps": "amps"}


@dataclass(frozen=True)
class Words:
    """How to speak of one estimand."""

    noun: str  # such as "B10 life"
    context: str = ""  # such as "for A at 40 °C"
    kind: Kind = "number"
    unit: str | None = None  # of time
    side: str | None = None  # on which a requirement bounds it, where that is evident
    meaning: str = ""  # such as "by which 10% of units fail"

    @property
    def phrase(self) -> str:
        """Such as "the B10 life at 40 °C"."""
        return f"the {self.noun} {self.context}".rstrip()

    @property
    def opening(self) -> str:
        """The subject of a sentence, such as "At 40 °C, the B10 life"."""
        return capitalised(f"{self.context}, the {self.noun}" if self.context else f"the {self.noun}")

    def amount(self, value: float, like: float | None = None, digits: int = 3) -> str:
        """A value with its unit. A rate is on the scale that suits the value `like`."""
        return with_unit(self.number(value, like, digits), self._scale(value if like is None else like)[1])

    def number(self, value: float, like: float | None = None, digits: int = 3) -> str:
        """As `amount`, without the unit."""
        if self.kind == "chance":
            return percent(value, digits)
        return rounded(value * self._scale(value if like is None else like)[0], digits)

    def given(self, value: float) -> str:
        """As `amount`, for a value that the user gave."""
        return f"{exactly(100 * value)}%" if self.kind == "chance" else self.amount(value, digits=10)

    def _scale(self, value: float) -> tuple[float, str | None]:
        if self.kind != "rate":
            units = {"time": self.unit, "energy": "eV", "gap in chance": "percentage points"}
            return 100 if self.kind == "gap in chance" else 1, units.get(self.kind)
        if not 0 < abs(value) < 1e-3:
            return 1, f"per {self.unit.removesuffix('s') if self.unit else 'unit of time'}"
        factor, word = (1e6, "million") if abs(value) >= 1e-7 else (1e9, "billion")
        return factor, f"per {word} {self.unit or 'units of time'}"


def words_for(name: str, unit: str | None, time_power: float = 0) -> Words:
    """The words for a name in a table. `time_power` is a parameter's dimension: 1 for a time, and -1 for a rate."""
    if contrast := _CONTRAST.fullmatch(name):
        first, second = (words_for(side, unit, time_power) for side in contrast.group(1, 4))
        if contrast[3] == "/":
            return Words(f"ratio of {first.phrase} to {second.phrase}")
        kind = "gap in chance" if first.kind == "chance" else first.kind
        return Words(f"difference, {first.phrase} minus {second.phrase},", "", kind, unit)
    if not (parts := _NAME.fullmatch(name)):
        return Words(spoken(name))
    start, label, conditions = parts["start"], parts["label"], spoken(parts["conditions"] or "")
    if start == "acceleration":
        return Words(f"acceleration factor{conditions.replace(' over ', ', relative to ')},")
    if start.endswith("coef") and label:
        mode = start.removesuffix("coef").rstrip(".")
        return replace(_of_coefficient(label), context=f"for {mode}" if mode else "")
    context = f"{f'for {spoken(label)}' if label else ''}{conditions}".strip()
    if start in _QUANTITIES:
        try:
            return _of_quantity(start, parts["arguments"], context, unit)
        except ValueError:  # a quantity of the user's has taken a built-in name
            return Words(spoken(name))
    part, _, parameter = start.rpartition(".")
    noun = parameter.replace("_", " ") + (f" ({parts['arguments']})" if parts["arguments"] else "")
    return Words(f"{noun} of {part}" if part else noun, context, _KIND_BY_POWER.get(time_power, "number"), unit)


def is_built_in(name: str) -> bool:
    """Whether a name starts as that of a built-in quantity."""
    return re.split(r"\W", name)[0] in _QUANTITIES


def _of_quantity(start: str, arguments: str | None, context: str, unit: str | None) -> Words:
    template, kind, side = _QUANTITIES[start]
    arguments, meaning = arguments or "", ""
    if start == "quantile":
        share = exactly(100 * float(arguments))
        fields = {"life": "median life" if share == "50" else f"B{share} life"}
        meaning = f"by which {share}% of units fail"
    elif start == "failure_share":
        cause, _, by = arguments.partition(", by ")
        fields = {"cause": cause, "by": by and f" in the first {age(float(by), unit)}"}
    else:
        time, _, cause = arguments.partition(", ")
        fields = {"time": age(float(time), unit), "cause": cause} if "{time}" in template else {}
    return Words(template.format(**fields), context, kind, unit, side, meaning)


def _of_coefficient(term: str) -> Words:
    function, _, column = term.removesuffix(")").partition("(")
    if function in ("arrhenius", "eyring") and "(" not in column and ")" not in column:
        return Words("activation energy", kind="energy")
    if function in ("inverse_power", "coffin_manson") and "(" not in column:
        return Words(f"exponent of {column}")
    return Words(f"coefficient of {spoken(term)}")


def age(time: float, unit: str | None) -> str:
    return with_unit(exactly(time), unit)


def spoken(text: str) -> str:
    """Conditions and labels without the syntax of code: "at celsius=40, load=3" becomes "at 40 °C and load 3"."""
    text = text.replace("at mean covariates", "at the average of the conditions in the data")
    text = re.sub(r"(=[^\s,=]+),\s(?=\w+=)", r"\1 and ", text)

    def condition(found: re.Match[str]) -> str:
        name, value = found[1], re.sub(r"\.0$", "", found[2])
        return f"{value} {_SYMBOLS[name.lower()]}" if name.lower() in _SYMBOLS else f"{name} {value}"

    text = re.sub(r"([^\s=(]+)=([^\s,)]*)", condition, text)
    return re.sub(r"(?<=[\w)])[(\[]", " (", text).replace("[", "(").replace("]", ")")


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
