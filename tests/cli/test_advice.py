"""Advice in the library's messages names the command line's flags."""

import pytest

from bayes_cens.cli.output import as_flags


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Choose a prior with Model(priors=...).", "Choose a prior with --prior."),
        ("Fix a parameter with fixed=, or use fit_bayes.", "Fix a parameter with --fixed, or use --method nuts."),
        ("Use fit_mle with method='ordered'.", "Use --method ordered."),
        ("Use bc.fit_mps; or bc.fit_mle.", "Use --method mps; or --method newton."),
        ("As in formula={'hazard': 'age + sex'}.", 'As in --formula "hazard ~ age + sex".'),
        ("As in bc.Model('spline', formula={'odds': ...}).", 'As in --family "spline" --formula "odds ~ ...".'),
        (
            "Use shared=, or mixture(gamma, gamma, shared=[...]).",
            "Use --shared, or mixture(gamma, gamma, shared=[...]).",
        ),
        ("Cannot read fit_mle.json or out/fit_bayes.", "Cannot read fit_mle.json or out/fit_bayes."),
    ],
)
def test_arguments_become_flags(message, expected):
    assert as_flags(message) == expected


def test_the_advised_formula_can_be_run(run):
    line = "fit veterans --family spline --method newton --formula"
    assert '--formula "hazard ~ karnofsky"' in run(line, "karnofsky", status=2)
    assert "hazard_ratio[karnofsky]" in run(line, "hazard ~ karnofsky")


def test_a_printed_hazard_ratio_gets_the_form_to_type(run):
    line = "fit veterans --family weibull --method newton --formula hazard~karnofsky --of"
    assert "hazard_ratio(x=[1, 0])" in run(line, "hazard_ratio(karnofsky=80 vs karnofsky=40)", status=2)


def test_a_printed_fit_gives_its_warnings_in_flags(run):
    printed = run("fit - --family weibull --method importance --seed 1", stdin="time,status\n5,1\n9,0\n9,0\n")
    assert "Choose a prior with --prior" in printed
    assert "Model(" not in printed
