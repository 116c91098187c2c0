"""Life-stress terms of a formula, and the unit in which a column gives temperatures."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np

from ...._util.arguments import choice
from ....errors import DataError

BOLTZMANN = 8.617333262e-5  # eV per kelvin
UNIT_NAMES = {"C": "Celsius", "K": "kelvin", "F": "Fahrenheit"}
# What the life-stress functions compute, as plain text.
_ACTIVATION = f"{1 / BOLTZMANN:.7g} / T, where T is in kelvin"
DEFINITIONS = {
    "arrhenius": f"arrhenius(T) = {_ACTIVATION}",
    "eyring": f"eyring(T) = {_ACTIVATION}, and its offset = -power * log(T), where power = 1 by default",
    "peck": f"peck(T, H)[energy] = {_ACTIVATION}, and peck(T, H)[exponent] = -log(H)",
    "inverse_power": "inverse_power(s) = -log(s)",
    "coffin_manson": "coffin_manson(s) = -log(s)",
}
_LOWEST_TEST_KELVIN = 230.0  # about -40 Celsius. Few tests run wholly below it, or wholly above 230 Celsius
# Anywhere in a name, a letter is a unit after a degree sign, in brackets, or right after the word for temperature.
_MARKED = re.compile(r"(?:°\s*|[(\[]|temp[a-z]*[\W_]+)([CKF])(?![a-z])", re.IGNORECASE)
_SYMBOL = re.compile(
    r"(?:^|[\W_]|deg(?:rees?)?|^temp(?:erature?)?)([CKF])[)\]\s]*$|(?-i:(?:[a-z]|^T)([CKF]))$", re.IGNORECASE
)


def arrhenius(temperature: Any, unit: str = "C") -> Any:
    """1 / (k T), whose coefficient is the activation energy in eV. `unit` is "C", "K" or "F"."""
    return 1 / (BOLTZMANN * in_kelvin(temperature, unit))


def in_kelvin(temperature: Any, unit: str) -> Any:
    offset, factor = {"C": (273.15, 1), "K": (0, 1), "F": (459.67, 5 / 9)}[choice("unit", unit, "CKF")]
    kelvin = (temperature + offset) * factor
    if np.any(kelvin <= 0):
        raise DataError(f"A formula was given a temperature at or below absolute zero, in unit {unit!r}.")
    return kelvin


def inverse_power(stress: Any) -> Any:
    """-log(stress), whose coefficient is the exponent n of life = A / stress ** n. Coffin-Manson is one case."""
    return -np.log(stress)


def temperature_unit(name: str) -> str | None:
    """The unit that a column's name states.

    >>> [temperature_unit(name) for name in ("temp_K", "Oven (°F)", "TempC", "kelvin_at_end", "rack")]
    ['K', 'F', 'C', 'K', None]
    """
    for unit, word in UNIT_NAMES.items():
        if word.casefold() in name.casefold():
            return unit
    text = unicodedata.normalize("NFKC", name.replace("º", "°"))
    symbol = _MARKED.search(text) or _SYMBOL.search(text)
    return symbol[symbol.lastindex or 0].upper() if symbol else None


def temperature_doubt(name: str, temperature: Any, stated: str | None) -> str | None:
    """Why the values do not look like the `stated` unit or, if none is stated, like Celsius."""
    low, high = np.min(temperature), np.max(temperature)
    if stated is None and low >= _LOWEST_TEST_KELVIN:
        problem = "as Celsius, but its values look like kelvin"
    elif stated == "K" and high < _LOWEST_TEST_KELVIN:
        problem = "as kelvin, as its name says, but its values look like Celsius"
    else:
        return None
    term = name if name.isidentifier() else f"`{name}`"
    return (
        f"arrhenius reads {name!r} {problem} ({low:g} to {high:g}). "
        f"Write arrhenius({term}, unit='K') or arrhenius({term}, unit='C')."
    )
