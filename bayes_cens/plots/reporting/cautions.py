"""The library's warnings, reworded for a reader who does not write code."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

from .words import capitalised, spoken

_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[A-Z\"']|[a-z]+[_.=])")
_CLAUSE_END = re.compile(r"[:;,] ")
_CONDITIONS = re.compile(r"\bat \w+=[^\s,]+(?:, \w+=[^\s,]+)*")
_CODE = re.compile(r"\bbc\.|\w=|\w[(\[]|[{}`]|\s\.[a-z]|\b[a-z]+_[a-z_]+\b")
_TECHNICAL = "There is a technical caution, which an analyst should read. It is given in full after this page."
_REASON = " Technical reason: "


def with_reason(caution: str, reason: object) -> str:
    """A caution in plain words, and then its technical reason, which `plain` keeps off the first page."""
    return f"{caution}{_REASON}{reason}"


def plain(caution: str, phrases: Mapping[str, str], labels: Collection[str] = ()) -> str:
    """The caution without its advice on code.

    `phrases` has the words for the names of estimands. `labels`, such as column names, never count as code.
    """

    if _REASON in caution:
        return f"{caution.partition(_REASON)[0]} An analyst can find the reason after this page."

    def has_code(text: str) -> bool:
        for label in labels:
            text = text.replace(label, "label") if _CODE.search(label) else text
        return bool(_CODE.search(text))

    if names := sorted((name for name in phrases if not name.isalpha()), key=len, reverse=True):
        pattern = rf"(?<![\w.])(?:{'|'.join(map(re.escape, names))})(?![\w(\[=])"
        caution = re.sub(pattern, lambda found: phrases[found[0]], caution)
    caution = re.sub(r"\b(?:profile|wald(?:-\w+)?) limits", "the limits", caution)
    first, *others = _SENTENCE_END.split(_CONDITIONS.sub(lambda found: spoken(found[0]), caution))
    if has_code(first):  # it states the trouble, so keep the clauses that come before the code
        openings = (first[: end.start()] for end in _CLAUSE_END.finditer(first))
        kept = [opening for opening in openings if not has_code(opening) and opening.count(" ") >= 5]
        return capitalised(f"{kept[-1]}. The full caution follows this page.") if kept else _TECHNICAL
    sentences = " ".join([first, *(sentence for sentence in others if not has_code(sentence))])
    return capitalised(sentences) if sentences.startswith("the ") else sentences
