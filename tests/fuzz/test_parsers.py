"""Seeded mutations of valid text must give a result or one of our own errors, and have no other effect."""

import contextlib
import io

import numpy as np
import pytest

import bayes_cens as bc
from bayes_cens.data.stress import as_stress
from bayes_cens.likelihood.problem import Problem
from bayes_cens.priors import parse_prior
from bayes_cens.quantities.resolve import resolve
from bayes_cens.schemes import parse_scheme
from bayes_cens.studies.estimators import Estimator
from tests.fuzz.support import CANARY, PAYLOADS, audited, survivors
from tests.reading.test_saved_forms import FORMS, LAYOUTS
from tests.support import example_schemes


def test_tables():
    samples = [
        form([line.split(",") for line in text.split("\n")]) for text in LAYOUTS.values() for form in FORMS.values()
    ]
    samples += [
        "start,end,status\n13/01/2024,2024-03-04 10:00,F\n1 Jan 2024,5.6.24,S",
        "time,entry\n5+,1\n<7,\n9,2",
    ] * 10
    samples += [
        "Month,Shipped,Jan,Feb\nDec,100,1,5\nJan,50,,2",
        "A,,B,\nHours,Status,Hours,Status\n12,F,3,F\n40,S,,",
        "Failure times,Suspension times\n12,40\n3,",
        "Days,A,B\n12,1,\n40,0,\n3,,1",
        "Hours,At risk,Failures,Temp\n100,20,2,85\n250,17,3,85",
        "Hours,Cracked,Not cracked\n100,2,9\n250,3,14",
        "time,n.risk,n.event,n.censor\n3,3,1,0\n12,2,1,1",
        "Lower,Upper,Event,k\n2,2,Left,3\n2,5,Interval,1\n9,9,Right,40",
        "Time,Unit,Cause,zq,id\n[h],,,,\n1,h,a,2,1\n40,days,,0,1\n3,h,b,7,2",
        "id,time,tstart,tstop,event,ipw\na,8,0,3,0,1.5\na,8,3,8,1,2\nb,5,0,5,0,0.5",
        "lower,upper,count,entry,unit,case_weight\n3,inf,1,0,7,1.5\n8,8,1,3,7,0",
        "Serial,Start,End,Failed\n1,2020-01-01,2020-03-01,0\n1,2020-03-01,2020-06-15,1",
        "age,_st,_d,_t,_t0\n61,1,1,12,0\n50,0,,,",
    ] * 10
    assert (
        survivors(
            lambda text: repr(bc.read(io.BytesIO(text if isinstance(text, bytes) else text.encode()))), samples, 2500
        )
        > 0
    )


def test_tables_with_units_and_weights():
    def reader(**columns):
        return lambda text: repr(
            bc.read(io.BytesIO(text if isinstance(text, bytes) else text.encode()), columns=columns)
        )

    samples = [
        "id,start,stop,event,w\na,0,3,0,1.5\na,3,8,1,2\nb,0,5,0,0",
        "id;Start;End;Failed;w\n1;13.01.2020;01.03.2020;0;0,5\n1;01.03.2020;15.06.2020;1;2",
    ]
    assert survivors(reader(unit="id", weight="w"), samples, 600) > 0
    with_origin = "id,a,b,c,event\n1,2020-01-01,2020-01-05,2020-03-01,0\n1,2020-01-01,2020-03-01,2020-06-15,1"
    assert survivors(reader(unit="id", lower="a", entry="b", upper="c"), [with_origin], 300) > 0


def test_plans():
    assert (
        survivors(
            parse_scheme,
            [*map(repr, example_schemes(18)), "ProgressiveTypeII(19*0,25)", "ProgressiveTypeI([1,2],[3])"],
            3000,
        )
        > 0
    )
    assert survivors(parse_scheme, ["ByGroup({A: TypeII(5), -2: 'TypeI(1)', 'c': TypeI(2)}, column='x')"], 1000) > 0
    assert survivors(bc.ProgressiveTypeII, ["15,5,4,9*0"], 500) > 0


def test_priors_and_quantities():
    priors = [
        "Gamma(2, 1)",
        "BetaGamma(3.5,1,1,1.3)",
        "LogNormal.from_interval(1, 5, prob=0.9)",
        "Gamma.from_interval(1, 5)",
        "Gamma.from_mean_sd(2,1)",
    ]
    priors += [
        "LogNormal.from_mean_sd(2,1)",
        "Normal(mu=-1, sigma=2)",
        "Pooled('LogNormal(0,1)', 0.5)",
        "BetaGamma.from_mean_sd([1,2],1)",
    ]
    assert survivors(parse_prior, priors, 3000) > 0
    assert survivors(Estimator.of, ["boot-p(resamples=500)", "importance(loss='linex(0.5)', interval='hpd')"], 500) > 0
    fit = bc.fit_mle("weibull", bc.load_dataset("jute"))
    quantities = [
        "quantile(0.1, group='10mm')",
        "ratio('shape','10mm','20mm')",
        "difference('hazard(1)','10mm','20mm')",
        "shape[10mm]",
    ]
    assert survivors(lambda text: resolve(fit.problem.layout, text), quantities, 800) > 0


def test_stress_profiles():
    samples = ["Steps(times=[2, 5], volts=[2, 3, 4])", "Ramp([0, 10], temp=[20, 80])", "Steps(failures=[3], x=[1, 2])"]
    assert survivors(as_stress, samples, 1500) > 0


def test_lifetimes():
    def parse(text):
        return repr(bc.Model(text))

    samples = [
        "cure(threshold(weibull))",
        "mixture(weibull, lognormal, shared=[])",
        f"competing({CANARY}=cure(weibull), wear=gamma)",
        f"competing({{'{CANARY} 1': weibull, 'b': weibull}}, shared=['shape'])",
    ]
    assert survivors(parse, samples, 1500) > 0


FORMULAS = [
    "arrhenius(t, unit='C') + C(v, levels=['b', 'a'])",
    "log(t):v + I(t**2)",
    f"(t + `{CANARY} 1`)**2 - t + (1 | v)",
    f"poly(t, 2) + offset(0.5 * {CANARY}) + I(v == 'a')",
    "bs(t, df=3, degree=2) + eyring(t, 'K', power=2) + {t % 2}",
    "peck(t, t * t) + center(t) / v",
]
COVARIATES = {"t": np.arange(1.0, 13) ** 1.5, "v": list("abb" * 4)}
COVARIATES |= {CANARY: np.arange(12) % 5, f"{CANARY} 1": np.arange(12) % 7}
WITH_COVARIATES = bc.LifeData.from_times(np.arange(1, 13), covariates=COVARIATES)


def apply_formula(text):
    return Problem.of(bc.Model("weibull", formula=text), WITH_COVARIATES)


def test_formulas():
    assert survivors(apply_formula, FORMULAS, 4000) > 0


def test_labels_never_become_code():
    """Fitting generates and runs code, which must hold no name of a column, a group or a cause."""
    times, labels = np.arange(1, 25), np.resize([CANARY, f"{CANARY}()"], 24)
    data = bc.LifeData.from_times(times, covariates={CANARY: times % 5}, cause=labels, group=np.sort(labels))
    with audited():
        fit = bc.fit_mle(bc.Model("competing(exponential)", formula=CANARY), data)
    assert fit.converged


def test_study_files(tmp_path):
    sample = """seed = 1\nreplications = 10\nprob = 0.9\nestimators = ["mle", "importance"]\nquantities = ["hazard(1)"]
[model]\nfamily = "genexp"\nshared = ["rate"]\nfixed = {"shape[B]" = 2}\n[priors.vague]\nrate = "Gamma(1, 1)"
[[design]]\ntruth = [{shape = 1.5, rate = 2}]\nscheme = ["TypeII(5)"]\nunits = {A = 5, B = 4}\n"""
    values = [
        "1",
        "-1",
        "true",
        '"x"',
        "[]",
        "{}",
        "[[]]",
        "[{}]",
        "{a = 1}",
        "{a = {b = 1}}",
        "[1, 2]",
        "nan",
        "inf",
        "1e300",
        "2024-01-01",
        '["x"]',
    ]
    lines = sample.split("\n")
    retyped = [
        "\n".join([*lines[:i], f"{line.split(' = ')[0]} = {value}", *lines[i + 1 :]])
        for i, line in enumerate(lines)
        if " = " in line
        for value in values
    ]

    def parse(text):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        return repr(bc.read_study(tmp_path / "study.toml"))

    regression = """params = {shape = 2, scale = 9, coef = 1}\nscheme = "TypeI(9)"\nunits = {x = [1, 2], count = [9, 9]}
[model]\nfamily = "weibull"\nformula = '''I(x + (2 != 3))'''\n"""
    assert survivors(parse, [sample, regression], 1200, [tmp_path / "study.toml"]) > 0
    for text in retyped:
        try:
            assert parse(text).startswith("Study of")
        except bc.BayesCensError as error:
            assert str(error)


@pytest.mark.parametrize("code", PAYLOADS)
def test_text_is_never_evaluated(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hidden = [f'I(t + ("`" != {code} != "`"))', f"I(t + ('`' != {code} != '`'))", f'center(t + (v == "\\"]+{code}+["))']
    for parse in (parse_prior, parse_scheme, Estimator.of, bc.get_family, apply_formula):
        for text in (code, f"Gamma({code}, 1)", f"I({code})", f"{{{code}}}", "I(t.__class__)", *hidden[:2]):
            with audited(), pytest.raises(bc.InputError):
                parse(text)
    with audited():
        apply_formula(hidden[2].replace(code, code.replace('"', "'")))  # here the code is only text to compare with
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("code", PAYLOADS)
def test_the_audit_notices_code_that_runs(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(AssertionError, match="side effects"), audited(), contextlib.suppress(Exception):
        eval(code)
