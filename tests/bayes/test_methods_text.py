"""The printed priors and `Posterior.methods`: their formulas are evaluated, and compared with the fit."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_cens as bc
from bayes_cens._util.equations import Equation, Text, latex
from bayes_cens.bayes.log_posterior import LogPosterior
from bayes_cens.joint_prior.wording import prior_lines
from bayes_cens.lifetimes.family import built_in
from bayes_cens.likelihood.problem import Problem

FUNCTIONS = {"exp": np.exp, "log": np.log, "max": max, "abs": abs, "Phi": special.ndtr, "Gamma": special.gamma}


def evaluated(text, values):
    """The value of "formula, where a = ..., and b = ...", given the values of its other names."""
    formula, *clauses = re.split(", where |, and ", text.replace("^", "**"))
    scope = FUNCTIONS | values

    def value_of(expression):
        for k, name in enumerate(sorted((name for name in values if "[" in name), key=len, reverse=True)):
            expression, scope[f"v{k}"] = expression.replace(name, f"v{k}"), values[name]
        expression = re.sub(r"sum_k b_k \* g\((.*) - a_k\)", r"np.dot(b, g(\1 - np.array(a)))", expression)
        return eval(expression.replace("V**-1", "np.linalg.inv(V)"), scope | {"np": np})

    for clause in clauses:
        name, definition = clause.split(" is the ")[0].split(" = ")
        scope[name.removesuffix("(z)")] = value_of(f"lambda z: {definition}" if name == "g(z)" else definition)
    return value_of(formula)


@pytest.mark.parametrize("family", built_in().values(), ids=list(built_in()))
def test_each_family_is_defined_by_its_own_formula(family):
    values = dict(zip(family.parameters, [1.7, 0.8, -0.6 if family.name == "gengamma" else 1.3], strict=False))
    symbol, formula = family.definition.split("(t) = ", 1)
    function = {"S": family.log_sf, "F": family.log_cdf, "f": family.log_pdf}[symbol]
    for t in (0.2, 0.7):
        assert evaluated(formula, values | {"t": t}) == pytest.approx(np.exp(function(t, **values)), rel=1e-9)


def log_density_as_printed(lines, values):
    laws = {
        "LogNormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
        "Normal": lambda mu, sigma: stats.norm(mu, sigma),
        "MvNormal": lambda mu, cov: stats.multivariate_normal(None, cov),
    }
    total = 0.0
    for line in (line for line in lines if " ~ " in line):
        name, written = re.sub(r" \((default|improper)[^~]*$", "", line).split(" ~ ")
        if written.startswith("density proportional to "):
            total += np.log(evaluated(written.removeprefix("density proportional to "), values))
        else:
            value = values.get(name) or [value for key, value in values.items() if key.startswith(name)]
            total += evaluated(written, values | laws).logpdf(value)
    return total


def accelerated(family, formula):
    units = pd.DataFrame({"temp": [150, 180, 220], "volts": [1, 3, 2], "count": [40, 20, 20]})
    params = {"shape": 2, "scale": 4000, "coef": 0.6}
    data = bc.simulate(bc.Model("weibull", formula="arrhenius(temp)"), params, "TypeI(3000)", units, seed=1)
    return bc.Model(family, formula=formula), data


CASES = {
    "complete": lambda: ("weibull", bc.load_dataset("ball_bearings")),
    "time-censored": lambda: ("weibull", bc.load_dataset("integrated_circuits")),
    "a curved plateau": lambda: ("genexp", bc.load_dataset("myeloma")),
    "a long tail": lambda: ("lomax", bc.load_dataset("ball_bearings")),
    "a real location": lambda: ("lognormal", bc.load_dataset("integrated_circuits")),
    "groups": lambda: (bc.Model("gamma", shared=["shape"]), bc.load_dataset("jute_scheme2")),
    "one term": lambda: accelerated("weibull", "arrhenius(temp)"),
    "two terms": lambda: accelerated("lognormal", "arrhenius(temp) + volts"),
    "reference": lambda: (bc.Model("lognormal", priors="reference"), bc.load_dataset("integrated_circuits")),
    "curved reference": lambda: (bc.Model("genexp", priors="reference"), bc.load_dataset("ball_bearings")),
}


@pytest.mark.parametrize("case", CASES)
def test_the_printed_default_priors_are_the_ones_that_are_used(case):
    problem = Problem.of(*CASES[case]())
    layout, prior = problem.layout, LogPosterior.of(problem).prior
    lines, rng = prior_lines(prior, layout, in_full=True), np.random.default_rng(1)
    if prior.proper:  # the prior's own draws reach its shoulders
        theta = prior.sample(rng, 30)
        theta = theta[np.abs(theta).max(axis=1) < 100]
    else:
        theta = rng.normal(0, 2, (30, layout.size))
    used = prior.log_density(theta) - layout.supports.log_slope(theta).sum(axis=-1)
    printed = [
        log_density_as_printed(lines, dict(zip(layout.names, row, strict=True))) for row in layout.natural(theta)
    ]
    assert len(theta) > 5
    assert np.ptp(printed - used) < 0.02  # the numbers are printed to four digits or more


def test_a_notebook_gets_latex_and_a_label_cannot_break_out_of_it():
    data = bc.LifeData.from_times([1, 2, 3, 4, 5, 7], group=["a_1 $<b>"] * 3 + ["b}%"] * 3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        html = bc.fit_bayes(bc.Model("weibull", shared=["shape"]), data, "importance", seed=1)._repr_html_()
    assert r"\(\mathrm{shape} \sim  \mathrm{density} \propto \exp (-2 \cdot  D^{2}) / \mathrm{shape}\)" in html
    assert r"\mathrm{scale[a\_1\ \$&lt;b&gt;]}" in html
    assert r"\mathrm{scale[b\}\%]}" in html
    assert "<b>" not in html.replace("<b>Warning", "")


@pytest.mark.parametrize(
    ("plain", "expected"),
    [
        ("t^(shape - 1)", r"t^{\mathrm{shape} - 1}"),
        ("4.8e+17", r"4.8 \times 10^{17}"),
        ("1.weight*S_2(t)", r"\mathrm{1.weight}\cdot S_{2}(t)"),
        ("sum_k b_k", r"\sum _{k} b_{k}"),
        ("effect_sd[batch]", r"\mathrm{effect\_sd[batch]}"),
    ],
)
def test_plain_equations_become_latex(plain, expected):
    assert latex(plain) == expected
    assert Text("50% of ", Equation(plain)).latex == rf"50\% of ${expected}$"
