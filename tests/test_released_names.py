"""Every public name, argument and flag of each release keeps working.

fixtures/released_names.json is what `interface` gave at commit 93452f9, and released_names_0_2.json what it gave at
2cfca60. Never regenerate them.
"""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import typer

import bayes_cens as bc
from bayes_cens.cli import app

# Signatures show today's words, and test_vocabulary.py calls these in the released ones.
TODAY = {"truth": "params", "n": "units", "m": "failures", "tests": "replications", "resamples": "replications"}
REORDERED = {"MLE.intervals", "MLE.summary", "Posterior.intervals", "Posterior.summary", "Posterior.estimate"}


def in_todays_words(name, old):
    words = (
        {}
        if name == "fit_many" or name.endswith(".risk")
        else TODAY | ({"at": "params"} if name in ("information", "check_family") else {})
    )
    return old and [[words.get(argument, argument), *rest] for argument, *rest in old]


def arguments(thing):
    """The name, kind and default of each; None for something that is not called."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, None if p.default is p.empty else _default(p.default)] for p in parameters]


def _default(value):
    return "function" if callable(value) else repr(value)


def interface():
    public = {name: getattr(bc, name) for name in bc.__all__}
    public |= {
        f"{own}.{name}": getattr(public[own], name) for own in ("plots", "formulas") for name in public[own].__all__
    }
    public |= {f"limits.{name}": None for name in vars(bc.limits) if name.isupper()}
    found = {name: arguments(thing) for name, thing in public.items()}
    for name, cls in public.items():
        if inspect.isclass(cls) and not issubclass(cls, BaseException):
            members = {*dir(cls), *(field for base in cls.__mro__ for field in inspect.get_annotations(base))}
            found |= {f"{name}.{own}": arguments(getattr(cls, own, None)) for own in members if own[0] != "_"}
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for option in command.params for flag in (*option.opts, *option.secondary_opts))
        found |= {f"bayes-cens {name} {flag}": None for flag in flags}
    return found


def breaks(old, new):
    """Whether a call that `old` took could fail, or mean something else, under `new`."""
    if old is None or new is None:
        return old is not None

    def positional(parameters):
        return [name for name, kind, _ in parameters if kind.startswith("POSITIONAL")]

    kept = {name: (kind, default) for name, kind, default in new}
    moved = positional(new)[: len(positional(old))] != positional(old)
    changed = any(name not in kept or default not in (None, kept[name][1]) for name, _, default in old)
    added = (row for row in new if row[0] not in [name for name, _, _ in old])
    return moved or changed or any(default is None and not kind.startswith("VAR") for _, kind, default in added)


@pytest.mark.parametrize(
    ("file", "translated", "reordered"),
    [("released_names.json", in_todays_words, REORDERED), ("released_names_0_2.json", lambda name, old: old, set())],
)
def test_every_released_name_and_signature_is_kept(file, translated, reordered):
    released = json.loads((Path(__file__).parent / "fixtures" / file).read_text(encoding="utf-8"))
    now = interface()
    assert sorted(released.keys() - now.keys()) == []
    assert {name for name, old in released.items() if breaks(translated(name, old), now[name])} == reordered


def test_the_comparison_sees_each_kind_of_break():
    old = arguments(lambda a, b=1, *, c=2: None)
    assert not breaks(old, arguments(lambda a=0, b=1, d=3, *, c=2, e=4: None))
    for new in (lambda b, a=1, *, c=2: 0, lambda a, b=2, *, c=2: 0, lambda a, b=1: 0, lambda a, b=1, *, c=2, d: 0):
        assert breaks(old, arguments(new))


@pytest.mark.parametrize(
    "prior", [bc.Gamma(3, 2), bc.LogNormal(0.5, 0.7), bc.Normal(1, 2), bc.BetaGamma(3.5, 1, 1, 1.3)], ids=repr
)
def test_the_first_releases_form_and_derivatives_of_a_prior_describe_its_density(prior):
    theta = np.array([0.3, -0.4] if isinstance(prior, bc.BetaGamma) else [0.3])
    form, v = prior.form(True), np.exp(theta)
    terms = form.linear * theta - form.rate * v
    terms -= (((theta - form.centre) * form.precision) ** 2 + ((v - form.v_centre) * form.v_precision) ** 2) / 2
    assert form.constant + terms.sum() + form.total * np.log(v.sum()) == pytest.approx(prior.log_density(theta, True))
    steps = 1e-5 * np.eye(len(theta))
    slopes = (prior.log_density(theta + steps, True) - prior.log_density(theta - steps, True)) / 2e-5
    assert prior.derivatives(theta, True)[0] == pytest.approx(slopes, abs=1e-7)
