"""The report's sections, as parts that are made one at a time. Their checks leave `Findings` for the conclusion."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import pandas as pd

from ..._util.display import Card, plural
from ...bayes.posterior import Posterior
from ...bayes.sample import PRIOR_INFLUENCE
from ...bayes.summaries.summariser import ABOUT_MEANS
from ...checks.goodness import replay_and_compare
from ...checks.predictive import predictive_check
from ...checks.proportionality import proportionality_test
from ...checks.regression import regression_tests
from ...checks.repairs.trend import trend_test
from ...checks.sensitivity.power import power_scaling
from ...classical.result import MLE
from ...decisions.system import KOutOfN
from ...errors import DataWarning, InputError, listed
from ...quantities.hazard_ratios import ratio_estimands
from ...results import Fit, Overview
from ..assessment import predictive
from ..events import events
from ..forest import forest
from ..inference.importance import weights
from ..inference.likelihood import em_path, profiles
from ..inference.overlays import prior_posterior
from ..inference.posterior import pair, trace
from ..life.residuals import residuals
from .conclusion import age_in_question
from .findings import Findings, Influence, Part, Section
from .questions import Limits, Question, words_of
from .words import age

_MANY_ROWS, _MOST_ROWS = 5000, 1000  # above _MANY_ROWS, the test of fit simulates about _MOST_ROWS of the rows
_FEW_TO_JUDGE = 5  # failures
_LEVEL = 0.05  # significance level of the tests
_BY_THE_DATA = "the data determine it"
_INFLUENCES = {"prior and data agree, and both count": Influence.SOMEWHAT}  # the other verdicts count as MUCH


def sections(
    fit: Fit, overview: Overview, questions: Sequence[Question], curves: list[Part], how: Limits, found: Findings
) -> Iterator[Section]:
    """Each section's heading and parts. Every fit has a model and estimates; the checks depend on its kind."""
    prob, seed = how.prob, how.seed
    found.of_the_model = "Whether the model fits was not tested."
    if fit.problem.has_data:
        yield "Data", [lambda: fit.data.card(fit.problem.in_formula), lambda: events(fit.data)]
    if fit.model.family.repair and fit.data.weight is None:
        yield "Is there a trend?", [partial(_trend, fit, found)]
    is_weighted = fit.data.weight is not None
    of_regression: list[Part] = [lambda: residuals(fit)] if fit.model.formula or is_weighted else []
    if ratio_estimands(fit.problem.layout):
        curves = [lambda: forest(fit, prob=prob), *curves]
        of_regression.append(partial(_proportionality, fit, found))
    model = Card([*fit.problem.describe_model(), *overview.priors])
    yield "Model and priors" if overview.priors else "Model", [lambda: model]
    about_means = [caution for caution in overview.warnings if caution.startswith(ABOUT_MEANS)]
    yield "Estimates", [lambda: Card([*overview.estimates, *about_means]), *curves]
    if isinstance(fit, KOutOfN):
        found.of_the_model = "The system was not tested as a whole. Its parts are taken to fail independently."
        found.cautions.append("Whether each part's model fits its data is not tested here. See that part's own report.")
        time = age_in_question(fit, questions)
        heading = f"At the age of {age(time, fit.data.time_unit)}"
        yield "Importance of the parts", [lambda: Card([heading, fit.importance(time)])]
        return
    if is_weighted:
        _doubt_the_model("With case weights, the model's fit is not tested. Judge it from the plots.", found)
    if isinstance(fit, Posterior):
        yield "Diagnostics", _of_the_engine(fit)
        simulated: list[Part] = [] if is_weighted else [partial(_predictive, fit, seed, found)]
        yield "Does the model fit?", [*simulated, *of_regression]
        yield "Do the priors matter?", _of_the_priors(fit, found)
        return
    if len(fit.estimate_or_draws()) == 1:
        found.without_influences = "No prior was used."
    if isinstance(fit, MLE):
        yield from _of_an_mle(fit, prob, seed, of_regression, found)
    else:
        _doubt_the_model(
            "The model's fit is not tested here. bc.goodness_of_fit tests a maximum-likelihood fit.", found
        )


def _trend(fit: Fit, found: Findings) -> Card:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the report lists the doubts about the data itself
        test = trend_test(fit.data)
    # The names and p-values of the tests, and what they assume, stay in their section.
    found.further.append(re.sub(r" \(.*?\)| That assumes.*", "", test.verdict).replace("direction", "trend"))
    return test.card()


def _of_an_mle(
    fit: MLE, prob: float, seed: int | None, of_regression: list[Part], found: Findings
) -> Iterator[Section]:
    parts: list[Part] = [partial(_goodness, fit, seed, found), *of_regression]
    if (design := fit.problem.layout.design) and design.blocks and not fit.problem.layout.lifetime.multipliers:
        parts.append(partial(_relation, fit, found))
    if fit.data.weight is not None:  # those tests are not valid
        parts = list(of_regression)
    parts.append(lambda: profiles(fit, prob=prob))
    yield "Diagnostics", parts if fit.path is None else [*parts, lambda: em_path(fit)]


def _no_evidence(fit: Fit, detail: str, found: Findings) -> None:
    found.of_the_model = f"The data give no evidence against the model{detail}."
    if fit.data.failures < _FEW_TO_JUDGE:
        _doubt_the_model(
            f"With {plural(fit.data.failures, 'failure')}, the data can say little about whether the model fits.", found
        )


def _doubt_the_model(caution: str, found: Findings) -> None:
    """A caution about the model's fit takes the place of any reassurance."""
    found.of_the_model = None
    found.cautions.append(caution)


def _goodness(fit: MLE, seed: int | None, found: Findings) -> Card:
    replications, most_rows = (200, _MOST_ROWS) if len(fit.data) > _MANY_ROWS else (500, None)
    test = replay_and_compare(fit, replications, most_rows, seed, None, _LEVEL)
    if test.p_value < _LEVEL:
        advice = "Try another distribution or formula." if fit.model.formula else "Try another distribution."
        _doubt_the_model(f"The model does not fit the data (p = {test.p_value:.2g}). {advice}", found)
    else:
        _no_evidence(fit, f" (p = {test.p_value:.2g})", found)
    return test.card()


def _relation(fit: MLE, found: Findings) -> Card:
    try:
        tests = regression_tests(fit)
    except InputError as error:  # as when no two units share a condition, which is no fault of the fit
        found.cautions.append(
            "The life-stress relation could not be tested, so the way that life depends on the conditions is an "
            "unchecked assumption."
        )
        return Card([str(error)])
    for name, p_value in tests.p_value[tests.p_value < _LEVEL].items():
        _doubt_the_model(f"The data reject the {name} (p = {p_value:.2g}), so the model does not fit.", found)
    return Card(["Likelihood-ratio tests of the regression's assumptions", tests])


def _proportionality(fit: Fit, found: Findings) -> pd.DataFrame | Card:
    try:
        tests = proportionality_test(fit)
    except InputError as error:
        found.cautions.append(
            "The model assumes that each condition changes the risk of failure by the same ratio at all ages. That "
            "assumption could not be tested."
        )
        return Card([str(error)])
    if (p_value := tests.p_value.iloc[-1]) < _LEVEL:  # that of all the terms together
        _doubt_the_model(
            "The data reject the assumption that each condition changes the risk of failure by the same ratio at all "
            f"ages (p = {p_value:.2g}), so the model does not fit.",
            found,
        )
    return tests


def _of_the_engine(post: Posterior) -> list[Part]:
    titles = {check.name: check.title for check in post.sample.checks}
    checks = post.diagnostics.rename(index=titles, columns={"ok": "verdict"})
    checks["verdict"] = checks.verdict.map({True: "passes", False: "FAILS"})
    parts: list[Part] = [
        lambda: checks if len(checks) else Card(["The posterior is exact, so there is no sampler to check."])
    ]
    if post.sample.markov:
        parts.append(lambda: trace(post))
    elif post.method == "importance":
        parts.append(lambda: weights(post))
    return [*parts, lambda: pair(post)]


def _predictive(post: Posterior, seed: int | None, found: Findings) -> list[Any]:
    check = predictive_check(post, 200 if len(post.data) > _MOST_ROWS else 500, seed=seed)
    if check.ok:
        _no_evidence(post, ": they look like data simulated from it", found)
    else:
        _doubt_the_model(
            "The model does not fit the data: they are unlike data simulated from it. Try another distribution.",
            found,
        )
    return [check.card(), predictive(check)]


def _of_the_priors(post: Posterior, found: Findings) -> list[Part]:
    if any(check.name == PRIOR_INFLUENCE and not check.ok for check in post.sample.checks):
        found.influences.append(
            (Influence.MUCH, "the data say so little that some limits depend mainly on a default prior")
        )
    found.without_influences = "Whether the priors matter was not tested."
    if post.prior.proper:
        return [partial(_influence, post, found), lambda: prior_posterior(post)]
    text = (
        "The reference prior is improper, so it cannot be plotted or checked by power-scaling. To try other priors, "
        "use bc.prior_sensitivity."
    )
    return [lambda: Card([text])]


def _influence(post: Posterior, found: Findings) -> Card:
    """Power-scaling is the last check of the priors, so its section can state the report's verdict."""
    scaled = power_scaling(post)
    phrases = pd.Series([words_of(post, estimand).phrase for estimand in post.estimands(None)], scaled.index)
    of_scaling = [
        (_INFLUENCES.get(verdict, Influence.MUCH), f"for {listed(names)}, {verdict}")
        for verdict, names in phrases.groupby(scaled.verdict)
        if verdict != _BY_THE_DATA
    ] or [(Influence.HARDLY, "the data determine every parameter")]
    found.influences += of_scaling
    lines = ["Power-scaling: each parameter's sensitivity to a small change in the weight of the prior or the data"]
    if max(influence for influence, _ in of_scaling) < found.influence:
        scaled = scaled.drop(columns="verdict")
        lines.append(
            "Power-scaling tries only small changes, so the verdict comes from another check, which found a greater "
            "effect"
        )
    return Card([*lines, scaled, *filter(None, [found.of_the_priors])])
