"""The report's sections, as parts that are made one at a time. Their checks leave `Findings` for the conclusion."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from ..._util.display import Card, plural
from ...bayes.posterior import Posterior
from ...bayes.sample import PRIOR_INFLUENCE
from ...checks.goodness import goodness_of_fit
from ...checks.predictive import predictive_check
from ...checks.proportionality import proportionality_test
from ...checks.regression import regression_tests
from ...checks.repairs.trend import trend_test
from ...checks.sensitivity.power import power_scaling
from ...classical.result import MLE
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
from ..life.curves import hazard, survival
from ..life.incidence import incidence
from ..life.paper import probability
from ..life.residuals import residuals
from ..repairs import growth, mean_cumulative

_MANY_ROWS, _MOST_ROWS = 5000, 1000  # above _MANY_ROWS, the test of fit replays about _MOST_ROWS of the rows
_FEW_TO_JUDGE = 5  # failures
_LEVEL = 0.05  # significance level of the tests

type Part = Callable[[], Any]
type Section = tuple[str, list[Part]]


@dataclass
class Findings:
    doubts: list[str]
    of_the_model: str = "Whether the model fits was not tested."
    of_the_priors: str = "Whether the priors matter was not tested."
    of_the_trend: str | None = None  # of repaired systems


def sections(fit: Fit, overview: Overview, prob: float, seed: int | None, found: Findings) -> Iterator[Section]:
    """Each section's heading and parts. Every fit has data, model and estimates; the checks depend on its kind."""
    if fit.problem.has_data:
        yield "Data", [lambda: fit.data.card(fit.problem.in_formula), lambda: events(fit.data)]
    if fit.model.family.repair and fit.data.weight is None:
        yield "Is there a trend?", [partial(_trend, fit, found)]
    curves: list[Part] = [partial(draw, fit, prob) for draw in _figures_of(fit)]
    is_weighted = fit.data.weight is not None
    of_regression: list[Part] = [lambda: residuals(fit)] if fit.model.formula or is_weighted else []
    if ratio_estimands(fit.problem.layout):
        curves.insert(0, lambda: forest(fit, prob=prob))
        of_regression.append(partial(_proportionality, fit, found))
    model = Card([*fit.problem.describe_model(), *overview.priors])
    yield "Model and priors" if overview.priors else "Model", [lambda: model]
    yield "Estimates", [lambda: Card(overview.estimates), *curves]
    if is_weighted:
        found.doubts.append("Under case weights the fit of the model is not tested. Judge it by the figures.")
    if isinstance(fit, Posterior):
        yield "Diagnostics", _of_the_engine(fit)
        replayed: list[Part] = [] if is_weighted else [partial(_predictive, fit, seed, found)]
        yield "Does the model fit?", [*replayed, *of_regression]
        yield "Do the priors matter?", _of_the_priors(fit, found)
        return
    found.of_the_priors = "No prior was used." if len(fit.estimate_or_draws()) == 1 else found.of_the_priors
    if isinstance(fit, MLE):
        yield from _of_an_mle(fit, prob, seed, of_regression, found)
    else:
        found.doubts.append("The fit of the model is not tested here. bc.goodness_of_fit does that for an MLE.")


def _figures_of(fit: Fit) -> list[Callable[..., Any]]:
    family = fit.model.family
    if family.repair:
        return [mean_cumulative, *([growth] if family.repair == "minimal" else [])]
    return [survival, hazard, probability, *([incidence] if family.modes else [])]


def _trend(fit: Fit, found: Findings) -> Card:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the report lists the doubts about the data itself
        test = trend_test(fit.data)
    found.of_the_trend = test.verdict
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


def _no_evidence(fit: Fit, detail: str) -> str:
    if fit.data.failures < _FEW_TO_JUDGE:
        return f"With {plural(fit.data.failures, 'failure')}, the data can say little about whether the model fits."
    return f"The data give no evidence against the model{detail}."


def _goodness(fit: MLE, seed: int | None, found: Findings) -> Card:
    replications, most_rows = (200, _MOST_ROWS) if len(fit.data) > _MANY_ROWS else (500, None)
    test = goodness_of_fit(fit, replications, most_rows=most_rows, seed=seed)
    if test.p_value < _LEVEL:
        advice = "Try another family or formula." if fit.model.formula else "Try another family."
        found.of_the_model = f"The model does not fit the data (p = {test.p_value:.3g}). {advice}"
        found.doubts.append(found.of_the_model)
    else:
        found.of_the_model = _no_evidence(fit, f" (p = {test.p_value:.2g})")
    return test.card()


def _relation(fit: MLE, found: Findings) -> pd.DataFrame | Card:
    try:
        tests = regression_tests(fit)
    except InputError as error:  # as when no two units share a condition, which is no fault of the fit
        found.of_the_model += " Its life-stress relation could not be tested."
        return Card([str(error)])
    if len(rejected := tests.p_value[tests.p_value < _LEVEL]):
        sentences = [f"The data reject the {name} (p = {p:.3g})." for name, p in rejected.items()]
        found.doubts += sentences
        found.of_the_model = " ".join(["The model does not fit.", *sentences])
    return tests


def _proportionality(fit: Fit, found: Findings) -> pd.DataFrame | Card:
    try:
        tests = proportionality_test(fit)
    except InputError as error:
        found.of_the_model += " Its proportionality could not be tested."
        return Card([str(error)])
    if (p_value := tests.p_value.iloc[-1]) < _LEVEL:  # that of all the terms together
        found.doubts.append(sentence := f"The data reject a ratio that is constant over time (p = {p_value:.3g}).")
        found.of_the_model = f"The model does not fit. {sentence}"
    return tests


def _of_the_engine(post: Posterior) -> list[Part]:
    checks = post.diagnostics.rename(columns={"ok": "verdict"})
    checks["verdict"] = checks.verdict.map({True: "passes", False: "FAILS"})
    parts: list[Part] = [lambda: checks if len(checks) else Card(["The posterior is exact."])]
    if post.sample.markov:
        parts.append(lambda: trace(post))
    elif post.method == "importance":
        parts.append(lambda: weights(post))
    return [*parts, lambda: pair(post)]


def _predictive(post: Posterior, seed: int | None, found: Findings) -> list[Any]:
    check = predictive_check(post, 500, seed=seed)
    if check.ok:
        found.of_the_model = _no_evidence(post, ": they look like tests that it predicts")
    else:
        found.of_the_model = "The model does not fit the data: they are unlike tests that it predicts."
        found.doubts.append(check.verdict)
    return [check.card(), predictive(check)]


def _of_the_priors(post: Posterior, found: Findings) -> list[Part]:
    if post.prior.proper:
        return [partial(_influence, post, found), lambda: prior_posterior(post)]
    text = "The reference prior is improper, so it cannot be scaled or drawn. bc.prior_sensitivity tries others."
    return [lambda: Card([text])]


def _influence(post: Posterior, found: Findings) -> pd.DataFrame:
    scaled = power_scaling(post)
    verdicts = scaled.verdict[scaled.verdict != "the data determine it"]
    found.doubts += [
        f"{name}: {verdict}." for name, verdict in verdicts.items() if "conflict" in verdict or "alone" in verdict
    ]
    reasons = [f"for {listed(names)}, {verdict}" for verdict, names in verdicts.groupby(verdicts).groups.items()]
    if any(check.name == PRIOR_INFLUENCE and not check.ok for check in post.sample.checks):
        found.of_the_priors = "The priors matter: the data say so little that a default prior decides some limits."
    elif len(reasons) == 1 and verdicts.str.contains("agree").any():
        found.of_the_priors = f"The priors matter somewhat, for {listed(verdicts.index)}. They agree with the data."
    elif reasons:
        found.of_the_priors = f"The priors matter: {'; '.join(reasons)}."
    else:
        found.of_the_priors = "The priors hardly matter: the data determine every parameter."
    return scaled
