"""One self-contained HTML page for a fit."""

from __future__ import annotations

import base64
import io
import warnings
from html import escape
from pathlib import Path

import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..._util.display import Card, table_html
from ..._util.files import PathLike, write_atomically
from ..._util.progress import clocked
from ..._version import __version__
from ...classical.intervals.choice import SIMULATED
from ...errors import BayesCensError, FitWarning, warn
from ...quantities.resolve import Of
from ...results import Fit
from .. import style
from ..life.series import sharing_steps
from .conclusion import Limits, asked_for, lives
from .sections import Findings, Part, sections

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ddd; margin-top: 2rem }
table { display: block; overflow-x: auto; border-collapse: collapse; margin: .8rem 0;
        font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e6e6e6 }
img { display: block; max-width: 100%; height: auto; margin: 1rem 0 }
.verdict { padding: .6rem 1rem; border-left: 5px solid #009E73; background: #eef8f4 }
.verdict.doubt { border-color: #D55E00; background: #fdf1e8 }
.conclusion { font-size: 1.08rem }
footer { color: #666; margin-top: 2rem }
"""


@clocked("Writing the report")
def report(
    fit: Fit,
    path: PathLike,
    prob: float = 0.95,
    of: Of = None,
    *,
    interval: str = "profile",
    replications: int | None = None,
    seed: int | None = 0,
) -> Path:
    """Write a page that opens with the conclusion, and then gives the data, model, estimates, checks and plots.

    The conclusion has each group's B10 life and reliability, whether the model fits, and whether the priors matter.
    For repaired systems it has the expected repairs, the current MTBF and the trend in place of the first two.
    The page needs no other file and runs no script.

    Parameters
    ----------
    fit
        Any fit or posterior.
    path
        The HTML file to write.
    prob
        The level of all limits.
    of
        Further quantities, for the conclusion and the table of estimates.
    interval
        The kind of confidence limits, as for `PointFit.intervals`. A posterior has its own.
    replications
        The number of simulated tests behind bootstrap or calibrated limits.
    seed
        For the checks that simulate.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
    >>> "the B10 life" in bc.plots.report(fit, "bearings.html").read_text(encoding="utf-8")
    True
    """
    style.require(fit, Fit, "fit_mle or fit_bayes")
    interval = fit.kind_of_limits(None if interval == "profile" else interval) or "profile"
    found, body = Findings([*fit.problem.doubts, *fit.warnings]), []
    with warnings.catch_warnings(record=True) as caught, sharing_steps():
        warnings.simplefilter("always", FitWarning)
        overview = fit.overview(of, prob, interval=interval, replications=replications, seed=seed)
        found.doubts += overview.warnings
        how = Limits(prob, interval, replications if interval in SIMULATED else None, seed)
        figures = [*_figures(fit, of, how), *overview.notes]
        for heading, parts in sections(fit, overview, prob, seed, found):
            body += [f"<h2>{heading}</h2>", *map(_render, parts)]
    messages = (str(warning.message) for warning in caught if warning.category is FitWarning)
    found.doubts += [message for message in messages if message not in fit.warnings_to_repeat]
    title = escape(f"{fit.data.name or 'Life test'}: {fit.model.describe()}")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{_STYLE}</style>'
    )
    footer = f"<footer>Made by bayes_cens {__version__}</footer>"
    page = "\n".join([f"<h1>{title}</h1>", *_conclusion(figures, found), *body, footer])
    return write_atomically(
        path, f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{page}\n</body></html>\n'
    )


def _figures(fit: Fit, of: Of, how: Limits) -> list[str]:
    asked = [] if of is None else list(asked_for(fit, of, how))
    try:
        return [*asked, *lives(fit, of, how)]
    except BayesCensError as error:
        what = "expected repairs and the MTBF" if fit.model.family.repair else "B10 life and the reliability"
        warn(f"The {what} could not be given: {error}")
        return asked


def _conclusion(figures: list[str], found: Findings) -> list[str]:
    doubts = dict.fromkeys(found.doubts)
    sentences = [*figures, *filter(None, [found.of_the_trend]), found.of_the_model, found.of_the_priors]
    caution = "<p><b>Read the cautions below before you rely on these figures.</b></p>" if doubts else ""
    verdict = '<div class="verdict">Every check passes.</div>'
    if doubts:
        verdict = f'<div class="verdict doubt"><b>Read with care.</b><ul>{_items(list(doubts))}</ul></div>'
    return ["<h2>Conclusion</h2>", caution, f'<ul class="conclusion">{_items(sentences)}</ul>', verdict]


def _items(sentences: list[str]) -> str:
    return "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences)


def _render(part: Part) -> str:
    try:
        made = part()
    except BayesCensError as error:  # one part that cannot be made should not cost the page
        warn(f"Part of this report could not be made: {error}")
        return f"<p><i>Not shown: {escape(str(error))}</i></p>"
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
