"""Bytes to text."""

from __future__ import annotations

import codecs
import re
from typing import NamedTuple

from ...errors import DataError
from ..cells.cell import spelled
from ..names import names_a_role
from ..vocabulary import index

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = [*(f"cp{number}" for number in range(1250, 1257)), "cp932", "gbk", "cp949", "cp950"]
_VOCABULARY_PAGES = ("cp1252", "gbk", "cp950", "cp932", "euc_jp", "cp850", "mac_roman")
_MOST_CELLS_TRIED = 100
# What other code pages look like when read as Western: runs of accents, or symbols and rare letters inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{3}|(?<![A-Za-z])[À-ÿ]{2}(?![A-Za-z])|[A-Za-z][£¥¹¿¼½¾¯][A-Za-zÀ-ÿ]|[£¥¯¼¾][a-zà-ÿ]|[a-z]³[a-z]|Ã[^\x00-\x7fÀ-ÿ]|"
    r"[ŸðþýÐÞÝƒ‚„†‡ˆ‹�]"
)


class Decoded(NamedTuple):
    text: str
    note: str | None = None
    doubt: str | None = None  # set if text outside ASCII may be wrong


def decode(raw: bytes, encoding: str | None) -> Decoded:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None) or _wide(raw[:4096])
    try:
        decoded = Decoded(raw.decode(encoding or "utf-8").lstrip("\ufeff"))
    except LookupError:
        raise DataError(
            f"Unknown encoding {encoding!r}. Try 'utf-8', 'utf-16' or a code page such as 'cp1252'."
        ) from None
    except UnicodeError as error:
        if encoding:
            raise DataError(f"The file is not valid {encoding} ({error}). Give the right encoding=.") from None
        decoded = _from_code_page(raw)
    if any(chr(control) in decoded.text for control in range(9)):
        raise DataError("The file is not text or a workbook. Save it as CSV or Excel; if it is text, give encoding=.")
    return decoded


def _wide(start: bytes) -> str | None:
    """The UTF-16 encoding of text with no byte-order mark, which shows as a zero in every other byte; or None."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _by_known_words(cells: list[bytes]) -> str | None:
    """The code page under which the most cells are names or status words that we know, if there is just one."""
    known = dict.fromkeys(_VOCABULARY_PAGES, 0)
    for page in known:
        for cell in cells[:_MOST_CELLS_TRIED]:
            texts = (text.strip('"') for text in cell.decode(page, "replace").split())
            known[page] += sum(not text.isascii() and _is_known(text) for text in texts)
    first, second, *_ = sorted(known, key=known.__getitem__, reverse=True)
    return first if known[first] > known[second] else None


def _is_known(text: str) -> bool:
    """Whether the letters outside ASCII make a known word. Any in brackets or in other words do not count."""
    word = re.sub(r"[(\[（].*", "", text)
    return word.isalpha() and not word.isascii() and (names_a_role(word) or spelled(word) in index("cells"))


def _from_code_page(raw: bytes) -> Decoded:
    western, note = raw.decode("cp1252", "replace"), "text read as {}; if labels look wrong, give encoding="
    cells = list(dict.fromkeys(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", raw[:200_000])))
    if (page := _by_known_words(cells)) not in (None, "cp1252"):
        return Decoded(raw.decode(page, "replace"), note.format(page))
    if not _NOT_WESTERN.search(western):
        return Decoded(western, note.format("Windows-1252"))
    from charset_normalizer import from_bytes

    sample = b" ".join(cells)
    found = from_bytes(sample, cp_isolation=_CODE_PAGES)
    ranked = sorted(found, key=lambda match: -match.coherence)
    if (
        ranked
        and ranked[0].coherence > 0.4
        and all(ranked[0].coherence > other.coherence + 0.2 for other in ranked[1:])
    ):
        return Decoded(raw.decode(ranked[0].encoding, "replace"), note.format(ranked[0].encoding))
    pages = list(dict.fromkeys([match.encoding for match in ranked] + _CODE_PAGES[:3]))[:6]
    readings = ", ".join(f"{page!r} reads {sample[:24].decode(page, 'replace')!r}" for page in pages)
    return Decoded(western, None, f"The file is not UTF-8 and its encoding is unclear: {readings}. Give encoding=.")
