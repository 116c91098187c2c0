"""The report as HTML. Every piece of text is escaped here."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Callable, Sequence
from html import escape
from typing import NamedTuple

import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..._util.display import Card, table_html
from ..._version import __version__
from ...errors import BayesCensError, warn
from .cautions import with_reason
from .findings import Findings, Part, Section
from .requirement import Verdict

_INTERVAL = re.compile(r"interval=&#x27;([\w-]+)&#x27;")  # interval='...', escaped
# No paper size is set, so the page suits both A4 and Letter.
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.7em; line-height: 1.2; margin: 0 0 .2em }
h2 { font-size: 1.2em; border-bottom: 1px solid #ddd; margin: 1.2em 0 .4em; break-after: avoid }
p, ul { margin: .4em 0 }
ul { padding-left: 1.3em }
table { display: block; overflow-x: auto; border-collapse: collapse; margin: .8em 0; font-size: .9em;
        font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .2em .6em; text-align: right; border-bottom: 1px solid #e6e6e6 }
tbody th { text-align: left }
img { display: block; max-width: 100%; height: auto; margin: 1em auto }
tr, img, .box, .bayes-cens { break-inside: avoid }
.basis, footer { color: #555 }
.answers { font-size: 1.12em }
.notes { white-space: pre-line }
.box { margin: .7em 0; padding: .4em 1em; border-left: 5px solid #009E73; background: #eef8f4;
       print-color-adjust: exact; -webkit-print-color-adjust: exact }
.box.doubt { border-color: #D55E00; background: #fdf1e8 }
.headline { font-size: 1.2em; font-weight: bold }
#details { break-before: page; margin-top: 3em }
footer { margin-top: 2em; break-before: avoid }
@page { margin: 16mm }
@media print {
  body { font-size: 10pt; line-height: 1.35; max-width: none; margin: 0; padding: 0 }
  #details { margin-top: 0; font-size: 9pt }
  table { display: table; font-size: 7.5pt }
  th, td { padding: .15em .4em }
  tbody th { overflow-wrap: anywhere }
  img { max-height: 200mm; object-fit: contain; zoom: .85 }
  #summary img { max-height: 95mm }
}
"""


class Content(NamedTuple):
    """All that a report says of its fit."""

    name: str | None  # of the data
    basis: str  # the data and the model, in one line
    verdict: Verdict | None
    found: Findings
    in_plain_words: Callable[[str], str]  # rewords a caution for the first page
    figure: str  # of the first page, as HTML
    sections: Sequence[str]  # as HTML, from `section`


def document(title: str, notes: Sequence[str], content: Content) -> str:
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{_STYLE}</style>'
    )
    reworded = [text for text in content.found.all_cautions if content.in_plain_words(text) != text]
    in_full = [f"<h2>The cautions in full</h2>{_list(reworded)}"] if reworded else []
    # The library's advice is for Python, but the command line writes reports too.
    details = _INTERVAL.sub(r"\g<0> (on the command line, --interval \1)", "\n".join([*in_full, *content.sections]))
    body = [
        *('<section id="summary">', *_first_page(title, notes, content), "</section>"),
        *('<section id="details"><h1>Methods and diagnostics</h1>', details, "</section>"),
        f"<footer>Made by bayes_cens {__version__}</footer>",
    ]
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{"\n".join(body)}\n</body></html>\n'


def _first_page(title: str, notes: Sequence[str], content: Content) -> list[str]:
    """The HTML of the first page, whose text holds no code."""
    found = content.found
    cautions = list(dict.fromkeys(map(content.in_plain_words, found.all_cautions)))
    html = [f"<h1>{escape(title)}</h1>", _paragraph(content.basis, "basis"), "<h2>Conclusion</h2>"]
    if cautions:
        html.append("<p><b>Read the cautions below before you rely on these figures.</b></p>")
    if verdict := content.verdict:
        html.append(
            _box(_paragraph(verdict.headline, "headline"), *map(_paragraph, verdict.reasons), ok=verdict.is_met)
        )
    html += [f'<div class="answers">{"".join(map(_paragraph, found.answers))}</div>', _list(found.further)]
    html.append("<h2>How far to trust it</h2>")
    checks = [text for text in (found.of_the_model, found.of_the_priors) if text and text not in found.all_cautions]
    if cautions:
        html += [_box("<p><b>Read with care.</b></p>", _list(cautions), ok=False), _paragraph(" ".join(checks))]
    else:
        html.append(_box("<p><b>Every check passes.</b></p>", _paragraph(" ".join(checks)), ok=True))
    if notes:
        html += ["<h2>Notes</h2>", *(_paragraph(note, "notes") for note in notes)]
    return [*html, content.figure]


def _paragraph(text: str, kind: str = "") -> str:
    return f"<p{kind and f' class="{kind}"'}>{escape(text)}</p>" if text else ""


def _list(sentences: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(sentence)}</li>' for sentence in sentences)}</ul>" if sentences else ""


def _box(*html: str, ok: bool) -> str:
    return f'<div class="box{"" if ok else " doubt"}">{"".join(html)}</div>'


def section(content: Section) -> str:
    heading, parts = content
    return "\n".join([f"<h2>{escape(heading)}</h2>", *map(rendered, parts)]) if parts else ""


def rendered(part: Part, *, shows_errors: bool = True) -> str:
    try:
        made = part()
    except BayesCensError as error:  # one part that cannot be made should not stop the report
        warn(with_reason("A figure, table or check could not be produced, so it is missing from this report.", error))
        return f"<p><i>Not shown: {escape(str(error))}</i></p>" if shows_errors else ""
    return "".join(map(_html, made if isinstance(made, list) else [made]))


def _html(item: Card | pd.DataFrame | Figure) -> str:
    if isinstance(item, Card):
        return item.html(most=None)
    if isinstance(item, pd.DataFrame):
        return table_html(item, None)
    image, canvas = io.BytesIO(), FigureCanvasAgg(item)  # before the dpi changes, which would resize a closed window
    item.set_dpi(130)
    canvas.print_png(image)  # type: ignore[no-untyped-call]  # savefig would draw it twice
    source = base64.b64encode(image.getvalue()).decode()
    return (
        f'<img alt="{escape(item.get_suptitle())}" width="{item.get_figwidth() * 92:.0f}" '
        f'src="data:image/png;base64,{source}">'
    )
