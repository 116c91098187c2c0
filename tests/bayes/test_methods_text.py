"""The printed priors and `Posterior.methods`: their formulas are evaluated, and compared with the fit."""

import re
import warnings
from pathlib import Path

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


def test_groups_whose_reference_priors_differ_get_a_line_each():
    data = bc.LifeData.from_times([1, 2, 3, 4, 5, 6, 9], [1, 1, 1, 1, 1, 1, 0], [1] * 6 + [20], group=list("AAABBBB"))
    problem = Problem.of(bc.Model("weibull", priors="reference"), data)
    complete, censored = prior_lines(LogPosterior.of(problem).prior, problem.layout)[:2]
    assert complete == "shape[A] ~ density proportional to shape[A]^-1 (improper)"
    assert censored.startswith("shape[B] ~ density proportional to shape[B]^-0.0")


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
        ("I(x ** 2)", "I(x ^{2})"),
        ("4.8e+17", r"4.8 \times 10^{17}"),
        ("1.weight*S_2(t)", r"\mathrm{1.weight}\cdot S_{2}(t)"),
        ("sum_k b_k", r"\sum _{k} b_{k}"),
        ("effect_sd[batch]", r"\mathrm{effect\_sd[batch]}"),
    ],
)
def test_plain_equations_become_latex(plain, expected):
    assert latex(plain) == expected
    assert Text("50% of ", Equation(plain)).latex == rf"50\% of ${expected}$"


MOTORS = Path(__file__).parents[1] / "fixtures" / "imotor.csv"


def rebuilt_from_the_paragraph(frame):
    """Written by a language model that was given only the data and `methods()` of their Weibull regression."""
    import pymc as pm

    x = 11604.52 / (frame["temp"].to_numpy() + 273.15) - 25.5494
    log_t, failed = np.log(frame["time"].to_numpy()), frame["status"].to_numpy()
    x_c = np.array([23.5314, 25.0556, 26.1864, 27.4241]) - 25.5494
    log_c, power = np.log([528, 1680, 5448, 8064]), np.array([0.43, 0.11, 0.25, 0.22])
    with pm.Model() as model:
        shape = pm.HalfFlat("shape")
        log_k, r = pm.math.log(shape), shape / 2.2198
        d = pm.math.maximum(np.log(0.08879) - log_k, log_k - np.log(100))
        pm.Potential("shape_prior", -2 * pm.math.maximum(0, d) ** 2 - log_k)
        mu = 8.71624 - 0.223196 * (1 - 1 / r)
        scale = pm.LogNormal("scale", mu=mu, sigma=16.86 * r**-0.63606)
        coef = pm.Normal("coef", mu=0, sigma=7.829 * r**-0.63606)
        z = shape * (log_t - pm.math.log(scale) - coef * x)
        log_s = -pm.math.exp(z)
        pm.Potential("likelihood", (failed * (log_k - log_t + z) + log_s).sum())
        log_s_c = -pm.math.exp(shape * (log_c - pm.math.log(scale) - coef * x_c))
        pm.Potential("censoring_factor", (power * pm.math.log1mexp(log_s_c)).sum())
    return model


@pytest.mark.slow
def test_a_model_written_from_the_paragraph_has_the_same_posterior():
    post = bc.fit_bayes(bc.Model("weibull", formula="arrhenius(temp)"), bc.read(MOTORS), "importance", seed=1)
    rebuilt = rebuilt_from_the_paragraph(pd.read_csv(MOTORS)).compile_logp(mode="FAST_COMPILE")
    theta = post.uncertainty().equally_weighted(50)
    theirs = [rebuilt(dict(zip(["shape_log__", "scale_log__", "coef"], row, strict=True))) for row in theta]
    assert np.ptp(theirs - post.density(theta)) < 0.005  # so no probability differs by over half a per cent
    for number in (
        "25.5494",
        "0.08879",
        "2.2198",
        "8.71624",
        "16.86",
        "7.829",
        "F(528 | arrhenius(temp) = 23.5314)^0.43",
    ):
        assert number in post.methods()


def test_the_paragraph_states_every_part_of_a_composed_model_and_a_failed_check():
    lifetime = bc.Cure(bc.Mixture("exponential", "weibull"))
    model = bc.Model(lifetime, fixed={"2.shape": 3}, priors={"fraction": bc.Beta(2, 5)})
    data = bc.LifeData.from_times([1, 2, 8, 9, 10, 12], [1, 1, 1, 1, 1, 0], entry=[0, 0, 1, 1, 1, 1])
    with pytest.warns(bc.FitWarning):
        text = bc.fit_bayes(model, data, "metropolis", draws=40, tune=0, seed=1).methods()
    for statement in (
        "6 units, of which 5 failed",
        "S(t) = 1 - fraction + fraction * S_1(t)",
        "S_1(t) = 1.weight * S_2(t) + (1 - 1.weight) * S_3(t)",
        "with 2.shape as its shape and 2.scale as its scale",
        "2.shape = 3",
        "divided by S(entry time)",
        "fraction ~ Beta(a=2, b=5)",
        "3 chains of 40 draws, seed 1",
        "A check FAILED: effective draws",
    ):
        assert statement in text


def paragraph(model, data):
    with warnings.catch_warnings(action="ignore", category=bc.FitWarning):
        return bc.fit_bayes(model, data, "importance", draws=200, seed=1).methods()


def test_under_step_stress_the_paragraph_gives_the_centre_that_the_fit_used():
    model, steps = bc.Model("weibull", formula="log(volts)"), bc.Steps(times=[250], volts=[2, 3])
    data = bc.simulate(model, {"shape": 1.5, "scale": 200, "coef": -3}, bc.TypeI(400), 50, stress=steps, seed=1)
    text = paragraph(model, data)
    assert f"(log(volts) - {np.log([2, 3]).mean():.7g})" in text
    assert "mean over the stages of the stress profile" in text
    assert "the cumulative exposure model applies" in text
    assert "Raise draws=" in text  # 200 draws cannot give 400 effective ones


def test_the_paragraph_states_the_likelihood_of_causes_repairs_and_field_data():
    values = {"a.shape": 1, "a.scale": 300, "b.shape": 3, "b.scale": 100}
    text = paragraph("competing(weibull)", bc.simulate("competing(weibull)", values, bc.TypeI(150), 60, seed=1))
    assert "S(t) = S_1(t) * S_2(t)" in text
    assert "that mode's hazard times S(t)" in text

    log = bc.LifeData.from_times([310, 520, 640, 730, 850, 900], [1, 1, 1, 1, 1, 0])
    text = paragraph(bc.Repairable("weibull", repair="renewal"), log)
    assert "5 repairs of 1 system" in text
    assert "virtual ages at its start and end" in text

    table = {"days": [90, 250, 340, 200, 700], "status": [1, 1, 1, 0, 0], "count": [2, 5, 6, 300, 500]}
    text = paragraph("weibull", bc.read(table, warranty=365, sales_lag="gamma(shape=2, rate=0.04)"))
    assert "the average of S(C)" in text
    assert "gamma(shape=2, rate=0.04) days" in text
