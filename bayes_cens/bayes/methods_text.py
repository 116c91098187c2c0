"""The paragraph that `Posterior.methods` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from .._util.equations import Text
from ..joint_prior.wording import prior_lines
from ..likelihood import wording
from ..likelihood.problem import Problem
from .geometry.labels import label_switching_of
from .log_posterior import LogPosterior
from .sample import PRIOR_INFLUENCE, Sample

_SAMPLERS = {"pymc": "PyMC", "nutpie": "nutpie"}


def methods_text(
    problem: Problem, posterior: LogPosterior, sample: Sample, engine: str, versions: Mapping[str, str]
) -> Text:
    """The whole paragraph. `engine` is the engine's one-line description of the run."""
    return Text.joining(
        " ", [*wording.sentences(problem), *_priors(posterior), *_computation(sample, engine, versions)]
    )


def _priors(posterior: LogPosterior) -> Iterator[str]:
    prior = posterior.prior
    yield "The priors are as follows, and are independent unless a prior refers to another parameter."
    lines = prior_lines(prior, posterior.layout, in_full=True)
    yield from (Text(f"({k}) ", line, ".") for k, line in enumerate(lines, 1))
    if any("LogNormal(" in line for line in lines):
        yield "The mu and sigma of a LogNormal are the mean and the sd of the log."
    yield from dict.fromkeys(filter(None, (a.prior.definition for a in (*prior.assignments, *prior.extras))))
    if prior.reparametrised:
        yield "A prior on a quantity, such as a quantile, replaces the prior on the lifetime's scale or rate."
    if prior.defaults:
        yield "The numbers in the default priors were set from the data."
    if label_switching_of(posterior).moves:
        yield (
            "Components that neither the data nor the priors can tell apart are labelled in the order of their "
            "lifetimes."
        )


def _computation(sample: Sample, engine: str, versions: Mapping[str, str]) -> Iterator[str]:
    software = f"bayes_cens {versions['bayes_cens']}"
    settings = [f"{sample.info['tune']:,} tuning steps for each chain"] if sample.info.get("tune") else []
    if target := sample.info.get("target_accept"):
        software += f" ({', '.join(f'{name} {versions[key]}' for key, name in _SAMPLERS.items() if key in versions)})"
        settings.append(f"a target acceptance rate of {target:g}")
    yield f"The posterior was computed with {software}. {engine}" + (
        f", with {' and '.join(settings)}." if settings else "."
    )
    stated = [(check, f"{check} (required: {check.wanted})") for check in sample.checks]
    if passed := [text for check, text in stated if check.ok]:
        yield f"These checks passed: {', '.join(passed)}."
    if any(check.name == PRIOR_INFLUENCE for check in sample.checks):
        yield (
            "The influence of the default priors is the largest factor by which flat priors would change the "
            "posterior probability beyond a 95% credible limit."
        )
    yield from (f"A check FAILED: {text}. {check.advice}" for check, text in stated if not check.ok)
