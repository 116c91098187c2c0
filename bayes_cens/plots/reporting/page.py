"""`report`: one self-contained HTML file for a fit."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ..._util.display import plural
from ..._util.files import PathLike, check_writable, write_atomically
from ..._util.former import has_no_effect
from ..._util.progress import clocked
from ...bayes.summaries.summariser import ABOUT_MEANS
from ...classical.intervals.choice import SIMULATED
from ...decisions.system import KOutOfN
from ...errors import BayesCensError, FitWarning, InputError, listed, warn
from ...quantities.of_a_life import Quantile
from ...quantities.resolve import Of
from ...results import Fit
from .. import style
from ..life.series import sharing_steps
from ..wording import model_in_words
from . import conclusion, markup
from .cautions import plain, with_reason
from .figures import figures
from .findings import Findings
from .included import Adder, adders
from .questions import Limits, Question, questions_in, words_of
from .requirement import Requirement, judge, requirement_on
from .sections import sections
from .weibayes import Weibayes
from .words import capitalised


@clocked("Writing the report")
def report(
    fit: Fit | pd.Series,
    path: PathLike,
    prob: float = 0.95,
    of: Of = None,
    *,
    title: str | None = None,
    notes: str | Sequence[str] | None = None,
    requirement: float | None = None,
    side: str | None = None,
    include: Any = None,
    interval: str = "profile",
    replications: int | None = None,
    seed: int | None = 0,
) -> Path:
    """Write a report: a first page with the answer in plain words, and then the data, model, estimates and checks.

    It is one HTML file that runs no script, and it prints on A4 or Letter.

    Parameters
    ----------
    fit
        Any fit, posterior, model average or system; or the result of `weibayes`, which sets `of`, `prob` and `side`.
    path
        The HTML file to write.
    prob
        The level of all limits, and of the one-sided bound that is compared with `requirement`.
    of
        The quantities to give on the first page. By default, each group's B10 life and a reliability; or, for
        repaired systems, the expected repairs and the current MTBF.
    title
        The heading. By default, it names the data.
    notes
        A paragraph for the first page, or a list of them. They are plain text.
    requirement
        The value that the first quantity in `of` must reach. It is met if the one-sided bound meets it, in every group.
    side
        "lower" if the requirement is a minimum, or "upper" if it is a maximum. By default it is "lower" for a life
        or a reliability, and "upper" for a hazard, a chance of failing or a number of repairs.
    include
        Results of `forecast`, `prior_sensitivity`, `tipping_point`, `choose_family`, `compare_models` or
        `optimal_replacement`: one, a list, or a dict by heading. Each gets a sentence, its table and its figure.
    interval
        The kind of confidence limits, as for `PointFit.intervals`. A posterior gives equal-tailed limits.
    replications
        The number of simulated tests behind bootstrap or calibrated limits.
    seed
        The seed for the checks that simulate.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
    >>> path = bc.plots.report(fit, "bearings.html", of=bc.Quantile(0.1), requirement=15, title="Bearing life")
    >>> "The requirement is met" in path.read_text(encoding="utf-8")
    True
    """
    paragraphs, included = _paragraphs(title, notes), adders(include)
    check_writable(path)
    if side is not None and requirement is None:
        has_no_effect("side", "without a requirement")
    if Weibayes.made(fit):
        bounds = Weibayes(fit)
        bounds.refuse_changes(of=of, prob=prob, side=side, interval=interval, replications=replications)
        content = bounds.content(requirement, included)
    else:
        style.require(fit, Fit, "fit_mle, fit_bayes or weibayes")
        interval = fit.kind_of_limits(None if interval == "profile" else interval) or "profile"
        required = None if requirement is None else requirement_on(fit, of, requirement, side)
        how = Limits(prob, interval, replications if interval in SIMULATED else None, seed)
        content = _content(fit, of, how, required, included)
    return write_atomically(path, markup.document(title or _title(content.name), paragraphs, content))


def _title(name: str | None) -> str:
    """From the name of the data, which is usually that of a file."""
    words = re.sub(r"\.[a-z]{3,4}$", "", name or "").replace("_", " ")
    return f"Reliability report: {words}" if words else "Reliability report"


def _content(fit: Fit, of: Of, how: Limits, required: Requirement | None, included: Sequence[Adder]) -> markup.Content:
    found = Findings(cautions=list(fit.problem.doubts))
    with warnings.catch_warnings(record=True) as caught, sharing_steps():
        warnings.simplefilter("always", FitWarning)
        overview = fit.overview(of, how.prob, interval=how.interval, replications=how.replications, seed=how.seed)
        found.cautions += [*overview.warnings, *overview.notes]
        questions = list(questions_in(fit, of))
        verdict = None if required is None else judge(fit, questions[0], required, how)
        _conclude(fit, questions, how, found)
        is_on_a_quantile = required is not None and isinstance(questions[0].quantity, Quantile)
        first, *curves = figures(fit, questions, how.prob, required.value if required and is_on_a_quantile else None)
        figure = markup.rendered(first, shows_errors=False)
        body = [markup.section(add(found)) for add in included]
        body += map(markup.section, sections(fit, overview, questions, curves, how, found))
    found.cautions += [str(warning.message) for warning in caught if warning.category is FitWarning]
    if fit.warnings:  # a fit words its own warnings twice: for itself, and for the results that repeat them
        repeated = set(fit.warnings_to_repeat) - set(overview.warnings)
        found.cautions = [caution for caution in found.cautions if caution not in repeated]
    # The first page quotes no posterior mean, so a caution about means goes beside the table of estimates.
    found.cautions = [caution for caution in found.cautions if not caution.startswith(ABOUT_MEANS)]
    phrases = {each.name: words_of(fit, each).phrase for each in (*fit.estimands(None), *fit.estimands(of))}
    labels = [*map(str, fit.data.groups), *fit.problem.in_formula, *fit.model.family.modes]
    in_plain_words = partial(plain, phrases=phrases, labels=labels)
    return markup.Content(fit.data.name, _basis(fit), verdict, found, in_plain_words, figure, body)


def _paragraphs(title: Any, notes: Any) -> list[str]:
    """The notes as a list, once they and the title are known to be text."""
    paragraphs = list(notes) if isinstance(notes, list | tuple) else [] if notes is None else [notes]
    if not isinstance(title, str | None) or not all(isinstance(note, str) for note in paragraphs):
        raise InputError("title= takes text, and notes= takes text or a list of paragraphs.")
    return list(filter(None, paragraphs))


def _basis(fit: Fit) -> str:
    if not fit.problem.has_data:
        return f"{capitalised(model_in_words(fit))}."
    unit, event = ("system", "repair") if fit.model.family.repair else ("unit", "failure")
    counts = f"{plural(fit.data.units, unit)}, {plural(fit.data.failures, event)}"
    design = fit.problem.layout.design
    depends = f", with life depending on {listed(design.covariates)}" if design and design.covariates else ""
    return f"{counts}. Model: {model_in_words(fit)}{depends}."


def _conclude(fit: Fit, questions: Sequence[Question], how: Limits, found: Findings) -> None:
    if questions:
        found.answers += conclusion.asked_for(fit, questions, how)
    try:
        if not questions:
            found.answers += conclusion.unasked(fit, how)
        if isinstance(fit, KOutOfN):
            found.further.append(conclusion.critical_part(fit, conclusion.age_in_question(fit, questions)))
        elif len(fit.model.family.modes) > 1:
            found.further += conclusion.dominant_modes(fit, questions, how)
    except BayesCensError as error:
        warn(with_reason("Some results could not be calculated, so the conclusion is incomplete.", error))
