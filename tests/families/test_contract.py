"""Every module of bayes_cens.lifetimes.families is tested here without being listed."""

import pickle
from itertools import pairwise

import cloudpickle
import numpy as np
import pytest
from scipy import integrate, special, stats

import bayes_cens as bc
from bayes_cens.formulas import log_gammainc, log_gammaincc
from tests.support import FAMILIES, INF, burr, frozen, rows, typical


@pytest.mark.parametrize("name", FAMILIES)
def test_built_in_families_keep_the_contract(name):
    assert bc.check_family(name).problems == []
    family = bc.get_family(name)
    extreme = [
        typical(name, unit)
        | {p: value for p, power in zip(family.parameters, family.time_power, strict=True) if not power}
        for unit, value in ((1e-9, 0.15), (1e9, 6.0))
    ]
    assert bc.check_family(name, extreme).problems == []


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_formulas_match_scipy(name, unit):
    family, values = bc.get_family(name), typical(name, unit)
    dist, p = frozen(name, **values), np.array([1e-12, 1e-4, 0.3, 0.9, 1 - 1e-6])
    t = dist.ppf(p)
    np.testing.assert_allclose(family.quantile(p, **values), t, rtol=1e-8)
    np.testing.assert_allclose(family.log_pdf(t, **values), dist.logpdf(t), rtol=1e-9)
    np.testing.assert_allclose(family.log_cdf(t, **values), np.log(p), rtol=1e-8)
    np.testing.assert_allclose(family.log_sf(t, **values), np.log1p(-p), rtol=1e-8)
    cuts = np.log([1e-20 * t[2], t[2], t[3], t[4], min(dist.support()[1], 1e20 * t[2])])
    with np.errstate(all="ignore"):
        pieces = [
            integrate.quad(
                lambda y: np.nan_to_num(dist.pdf(np.exp(y))) * np.exp(2 * y), *ends, epsabs=1e-12 * t[2], epsrel=1e-11
            )[0]
            for ends in pairwise(cuts)
        ]
    assert family.mean(**values) == pytest.approx(sum(pieces), rel=1e-9)


@pytest.mark.parametrize("name", FAMILIES)
def test_bounds_of_zero_and_infinity(name):
    family, values = bc.get_family(name), typical(name)
    assert family.log_sf([0, INF], **values).tolist() == [0, -INF]
    assert family.log_cdf([0, INF], **values).tolist() == [-INF, 0]
    assert family.quantile([0, 1], **values).tolist() == list(frozen(name, **values).support())
    assert bc.fit_mle(bc.Model(name, fixed=values), rows((0, INF, 5))).loglik == 0


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("width", [1e-15, 1e-9, 0.9e-6, 1.1e-6, 1e-3])
def test_narrow_intervals_equal_the_integral_of_the_density(name, width):
    family, values = bc.get_family(name), typical(name)
    for p in (1e-12, 0.5, 0.99 if family.time_support.is_bounded else 1 - 1e-12):
        lower = float(family.quantile(p, **values))
        upper = lower * (1 + width)
        nodes, weights = np.polynomial.legendre.leggauss(8)
        at = lower + (upper - lower) * (nodes + 1) / 2
        expected = special.logsumexp(family.log_pdf(at, **values), b=weights * (upper - lower) / 2)
        assert bc.fit_mle(bc.Model(name, fixed=values), rows((lower, upper, 1))).loglik == pytest.approx(
            expected, abs=1e-7
        )


def test_far_tails_have_their_closed_forms():
    assert bc.get_family("genexp").log_sf(1000, shape=3, rate=1) == pytest.approx(np.log(3) - 1000, abs=1e-10)
    assert bc.get_family("gamma").log_sf(1000, shape=2, rate=1) == pytest.approx(np.log(1001) - 1000, abs=1e-10)
    assert bc.get_family("weibull").log_cdf(1e-200, shape=5, scale=1) == pytest.approx(5 * np.log(1e-200))
    assert log_gammainc(3, 1e-200) == pytest.approx(3 * np.log(1e-200) - np.log(6))
    assert log_gammaincc(0.5, 2000) == pytest.approx(np.log(2) + special.log_ndtr(-np.sqrt(4000)), abs=1e-10)


def test_a_heavy_tail_has_no_mean():
    assert bc.get_family("lomax").mean(shape=[0.5, 1, 3], rate=1).tolist() == [INF, INF, pytest.approx(0.5)]
    assert bc.get_family("loglogistic").mean(shape=0.9, scale=1) == INF
    assert burr().mean(c=1, k=0.9, scale=1) == INF


@pytest.mark.parametrize(
    "formula",
    [
        {"log_sf": lambda t, c, k, scale: np.log((1 + (t / scale) ** c) ** -k)},
        {"log_cdf": lambda t, c, k, scale: np.log(1 - (1 + (t / scale) ** c) ** -k)},
    ],
)
def test_one_naive_formula_gives_a_whole_family(formula):
    family, values, dist = (
        bc.Family("burr", ["c", "k", "scale"], **formula),
        {"c": 2.5, "k": 1.4, "scale": 3},
        stats.burr12(2.5, 1.4, 0, 3),
    )
    t = np.array([0.01, 1, 40])
    np.testing.assert_allclose(family.log_pdf(t, **values), dist.logpdf(t), rtol=1e-10)
    np.testing.assert_allclose(
        family.quantile([0.001, 0.5, 0.999], **values), dist.ppf([0.001, 0.5, 0.999]), rtol=1e-10
    )
    assert family.mean(**values) == pytest.approx(dist.mean(), rel=1e-8)
    assert bc.check_family(family).problems == []


def test_a_family_may_have_two_time_parameters_or_special_functions():
    gompertz = bc.Family(
        "gompertz", ["a", "b"], log_sf=lambda t, a, b: -a / b * np.expm1(b * t), time={"a": -1, "b": -1}
    )
    saunders = bc.Family(
        "fatigue",
        ["shape", "scale"],
        log_cdf=lambda t, a, s: special.log_ndtr((np.sqrt(t / s) - np.sqrt(s / t)) / a),
    )
    assert bc.check_family(gompertz).problems == bc.check_family(saunders).problems == []
    assert gompertz.mean(a=1, b=2) == pytest.approx(integrate.quad(stats.gompertz(0.5, 0, 0.5).sf, 0, 9)[0])
    assert saunders.log_pdf(2, shape=0.5, scale=3) == pytest.approx(stats.fatiguelife(0.5, 0, 3).logpdf(2))


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ({"log_pdf": lambda t, rate: -rate * t}, "density"),
        ({"quantile": lambda p, rate: -np.log(p) / rate}, "quantile"),
        ({"log_cdf": lambda t, rate: np.log(-np.expm1(-2 * rate * t))}, "add up"),
        ({"mean": lambda rate: rate}, "mean"),
        ({"time": {"rate": 1}}, "time unit"),
        ({"log_sf": lambda t, rate: np.exp(-rate * t)}, "positive"),
        ({"log_sf": lambda t, rate: np.log(-np.expm1(-rate * t))}, "swapped"),
        ({"log_sf": lambda t, rate: np.log(0.5 + 0.5 * np.exp(-rate * t))}, "from 1 to 0"),
        ({"log_sf": lambda t, rate: np.log(2 * special.stdtr(3, -rate * t))}, "tails"),
    ],
)
def test_the_checker_names_what_is_wrong(mistake, named):
    check = bc.check_family(bc.Family("faulty", ["rate"], **({"log_sf": lambda t, rate: -rate * t} | mistake)))
    assert not check
    assert named in " ".join(check.problems)


@pytest.mark.parametrize(
    ("formula", "named"),
    [
        (lambda t, rate: -__import__("math").exp(t), "math module"),
        (lambda t, rate: -t if rate > 1 else -2 * t, "`if`"),
        (lambda t, rate: stats.expon.logsf(t), "scipy.stats"),
        (lambda t, rate: -special.exp1(t), "exp1"),
        (lambda t: -t, r"\(t, rate\)"),
    ],
)
def test_an_untraceable_formula_is_refused_with_the_reason(formula, named):
    with pytest.raises(bc.InputError, match=named):
        bc.Family("faulty", ["rate"], log_sf=formula)


def test_families_travel_to_other_processes():
    for family in [*map(bc.get_family, FAMILIES), burr()]:
        copy = pickle.loads(pickle.dumps(family))
        assert copy == family == cloudpickle.loads(cloudpickle.dumps(family))
        assert copy.log_sf(2, **typical(family)) == family.log_sf(2, **typical(family))
