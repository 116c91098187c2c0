"""The words of headers and cells, kept as data: a file for each language, and one for other tools' exports."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from functools import cache
from importlib import resources
from typing import Any

_TOOLS = "tools.toml"
_ACCENT = re.compile(r"(?<=[A-Za-z])[\u0300-\u036f]+")


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _ACCENT.sub("", unicodedata.normalize("NFKD", text)))


def folded(text: str) -> str:
    """Text as it is compared: its words in lower case, without accents or punctuation. Bare signs stay."""
    return " ".join(re.findall(r"[^\W_]+", unaccented(text).casefold())) or text.strip()


@cache
def _languages() -> dict[str, dict[str, Any]]:
    files = (file for file in resources.files(__package__).iterdir() if file.name.endswith(".toml"))
    return {file.name.removesuffix(".toml"): _load(file.name) for file in files if file.name != _TOOLS}


def _load(name: str) -> dict[str, Any]:
    return tomllib.loads((resources.files(__package__) / name).read_text(encoding="utf-8"))


@cache
def words(table: str, key: str, language: str | None = None) -> frozenset[str]:
    """The words listed under `key` in a `table` of the vocabulary, in one language or in all.

    >>> {"hours", "stunden", "heures"} <= words("units", "hours")
    True
    """
    chosen = [_languages()[language]] if language else _languages().values()
    return frozenset(folded(word) for vocabulary in chosen for word in vocabulary.get(table, {}).get(key, ()))


@cache
def index(table: str) -> dict[str, tuple[str, ...]]:
    """For each word of a table, the keys that list it."""
    keys = dict.fromkeys(key for vocabulary in _languages().values() for key in vocabulary.get(table, {}))
    found: dict[str, tuple[str, ...]] = {}
    for key in keys:
        for word in words(table, key):
            found[word] = (*found.get(word, ()), key)
    return found


@cache
def month_names() -> list[tuple[str, int]]:
    """Each month's name in each language, with its number from 0."""
    lists = (vocabulary["calendar"]["months"] for vocabulary in _languages().values() if "calendar" in vocabulary)
    return [(folded(name), number) for names in lists for number, name in enumerate(names)]


@cache
def tools() -> list[dict[str, Any]]:
    return list(_load(_TOOLS)["tool"])
