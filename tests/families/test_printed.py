"""Users' own families, typed as printed, against the same formulas in mpmath's long arithmetic."""

import inspect
from functools import cache
from types import SimpleNamespace

import mpmath as mp
import numpy as np
import pytest
from scipy import optimize, special, stats

import bayes_cens as bc
from tests.families.printed import NUMPY, printed
from tests.support import INF, assert_agree, rows

FORMULAS = printed(NUMPY)
CLOSED = [name for name, (kind, _) in FORMULAS.items() if kind in ("sf", "cdf") and name != "half_t"]


def student(df, x):
    tail = mp.betainc(df / 2, 0.5, 0, df / (df + x * x), regularized=True) / 2
    return tail if x < 0 else 1 - tail


EXACT = printed(
    SimpleNamespace(
        **{name: getattr(mp, name) for name in ("exp", "log", "sqrt", "pi", "sin", "sinh", "cosh", "tanh", "erf")},
        arctan=mp.atan,
        ndtr=mp.ncdf,
        stdtr=student,
        betainc=lambda a, b, x: mp.betainc(a, b, 0, x, regularized=True),
        gammainc=lambda a, x: mp.gammainc(a, 0, x, regularized=True),
    )
)


@cache
def family_of(name):
    kind, formula = FORMULAS[name]
    return bc.Family(name, list(inspect.signature(formula).parameters)[1:], **{kind: formula})


@pytest.mark.parametrize("name", sorted(set(FORMULAS) - {"half_t"}))
def test_a_printed_formula_keeps_the_contract(name):
    assert bc.check_family(family_of(name)).problems == []


def test_a_tail_that_cannot_be_mended_is_reported():
    assert "tails" in bc.check_family(family_of("half_t")).problems[0]


@pytest.mark.parametrize("name", CLOSED)
def test_both_tails_and_the_density_are_right(name):
    family, (kind, formula), rng = family_of(name), EXACT[name], np.random.default_rng(1)
    hazards = [1e-3, 0.05, 0.7, 3] if family.time_support.is_bounded else [1e-12, 1e-5, 0.09, 0.7, 2.4, 20, 40]
    for u in rng.normal(0.3, 0.6, (3, len(family.parameters))):
        values = dict(zip(family.parameters, np.exp(u), strict=True))
        for y in (y for y in family.log_time_at(np.log(hazards), list(u)) if abs(y) < 200):
            with mp.workdps(130):
                t, exact = mp.mpf(np.exp(y)), list(map(mp.mpf, values.values()))
                own, later = (formula(t * (1 + step), *exact) for step in (0, mp.mpf(10) ** -25))
                logs = [float(mp.log(v)) for v in (own, 1 - own, abs(later - own) / t * 10**25)]
            expected = logs if kind == "sf" else [logs[1], logs[0], logs[2]]
            found = [getattr(family, f"log_{key}")(np.exp(y), **values) for key in ("sf", "cdf", "pdf")]
            assert np.log(-np.array(found[:2])) == pytest.approx(np.log(-np.array(expected[:2])), abs=1e-6), (u, y)
            assert found[2] == pytest.approx(expected[2], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "values", "dist"),
    [
        ("gamma_density", {"a": 0.3, "b": 2e-5}, stats.gamma(0.3, scale=5e4)),
        ("gamma_density", {"a": 400, "b": 3}, stats.gamma(400, scale=1 / 3)),
        ("lognormal_density", {"s": 1e6, "k": 0.02}, stats.lognorm(0.02, scale=1e6)),
        ("beta_density", {"a": 0.5, "b": 7}, stats.beta(0.5, 7)),
        ("humped_hazard", {"a": 4, "s": 300}, stats.fisk(4, scale=300)),
        ("linear_hazard", {"a": 1e-300, "b": 0.25}, stats.rayleigh(scale=2)),
    ],
)
def test_a_density_or_a_hazard_alone_gives_the_distribution(name, values, dist):
    p = np.array([1e-12, 1e-3, 0.3, 0.5, 0.8, 0.999])
    np.testing.assert_allclose(family_of(name).log_cdf(dist.ppf(p), **values), np.log(p), rtol=1e-7)
    np.testing.assert_allclose(family_of(name).log_sf(dist.ppf(p), **values), np.log1p(-p), rtol=1e-7)
    np.testing.assert_allclose(family_of(name).quantile(p, **values), dist.ppf(p), rtol=1e-7)


@pytest.mark.parametrize(("name", "twin"), [("gamma_density", "gamma"), ("humped_hazard", "loglogistic")])
def test_such_a_family_fits_as_its_twin_does(name, twin):
    data = bc.load_dataset("jute_scheme2")
    own, built_in = (bc.fit_mle(family, data) for family in (family_of(name), twin))
    assert own.loglik == pytest.approx(built_in.loglik, abs=1e-7)
    np.testing.assert_allclose(own.se, built_in.se, rtol=1e-5)


def test_nuts_samples_a_family_given_by_its_density():
    data, priors = bc.load_dataset("bladder_r20"), [bc.Gamma(2, 1), bc.Gamma(1, 2)]
    own = bc.fit_bayes(bc.Model(family_of("gamma_density"), priors=dict(zip("ab", priors, strict=True))), data, seed=1)
    twin = bc.Family("twin", ["a", "b"], sf=lambda t, a, b: special.gammaincc(a, b * t))
    assert_agree(own, bc.fit_bayes(own.model.replace(family=twin), data, "importance", seed=1))


def test_a_density_without_its_constant_is_refused():
    with pytest.raises(bc.InputError, match="integrates to"):
        bc.Family("bare", ["a"], pdf=lambda t, a: t * np.exp(-a * t))
    with pytest.raises(bc.InputError, match="Give the CDF too"):
        bc.Family("skew", ["a"], pdf=lambda t, a: special.stdtr(a, t) * np.exp(-t))


@pytest.mark.parametrize(
    ("name", "powers"),
    [("hjorth", [-2, -1, -1]), ("nakagami", [0, 2]), ("pareto", [0, 1]), ("marshall_olkin", [0, 0, 0])],
)
def test_the_time_unit_is_read_from_the_formula(name, powers):
    assert family_of(name).time_power.tolist() == powers


@pytest.mark.parametrize("unit", [1e-4, 1, 1e5])
def test_a_weibull_with_no_scale_fits_in_any_unit(unit):
    family = bc.Family("power", ["k", "rate"], sf=lambda t, k, rate: np.exp(-rate * t**k))
    data = bc.simulate("weibull", {"shape": 2.5, "scale": unit}, "TypeII(40)", 60, seed=1)
    assert bc.fit_mle(family, data).loglik == pytest.approx(bc.fit_mle("weibull", data).loglik, abs=1e-7)
    own, twin = (
        bc.fit_bayes(one, data, "importance", seed=1).summary("quantile(0.1)", 0.9) for one in (family, "weibull")
    )
    limits = ["eti_lower", "eti_upper"]
    assert np.all(np.abs(own[limits] - twin[limits]) < 0.3 * twin.sd.item())  # the default priors differ


def test_a_printed_quantile_and_a_bounded_parameter():
    family = bc.Family(
        "geometric",
        ["p", "b"],
        sf=lambda t, p, b: (1 - p) * np.exp(-b * t) / (1 - p * np.exp(-b * t)),
        quantile=lambda q, p, b: np.log((1 - p * q) / (1 - q)) / b,
        bounds={"p": (0, 1)},
    )
    assert bc.check_family(family).problems == []
    assert family.quantile(1e-20, p=0.3, b=2) == pytest.approx(0.35e-20, rel=1e-9, abs=0)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_parameter_with_one_bound(sign, tmp_path):
    """Pham's loglog family is Chen's with a level of 1, on another clock."""
    bounds = {"a": (1, None) if sign > 0 else (-INF, -1)}
    family = bc.Family("loglog", ["a", "k"], sf=lambda t, a, k: np.exp(1 - (sign * a) ** (t**k)), bounds=bounds)
    twin = bc.Family("twin", ["b", "k"], sf=lambda t, b, k: np.exp(1 - np.exp(b * t**k)))
    data = bc.load_dataset("ball_bearings")
    assert bc.check_family(family).problems == []
    assert bc.fit_mle(family, data).loglik == pytest.approx(bc.fit_mle(twin, data).loglik, abs=1e-7)
    post = bc.fit_bayes(family, data, "importance", seed=1)
    prior = bc.load(post.save(tmp_path / "post.nc"), family=family).priors["a"]
    distance = stats.lognorm(prior.sigma, scale=np.exp(prior.mu))
    assert prior.logpdf(sign * 1.01) == pytest.approx(distance.logpdf(0.01))
    assert stats.kstest(np.abs(prior.draw(2000, seed=1)) - 1, distance.cdf).pvalue > 1e-3
    undeclared = bc.Family("loglog", ["a", "k"], sf=lambda t, a, k: np.exp(1 - a ** (t**k)))
    assert "bounds=" in bc.check_family(undeclared).problems[0]


def test_a_declared_support_is_kept():
    family = bc.Family("percent", ["a"], pdf=lambda t, a: a * t ** (a - 1) / 100**a, support=(0, 100))
    assert bc.check_family(family).problems == []
    assert family.log_sf([50, 100, 200], a=2).tolist() == [pytest.approx(np.log(0.75)), -INF, -INF]
    times = np.array([20.0, 55, 70, 90])
    assert bc.fit_mle(family, bc.LifeData.from_times(times)).estimates.a == pytest.approx(
        -1 / np.log(times / 100).mean()
    )
    with pytest.raises(bc.DataError, match="Row 2.*below 100, but the time is 120"):
        bc.fit_mle(family, rows((20, 20, 1), (120, INF, 1)))


@pytest.mark.parametrize(("name", "dist"), [("pareto", stats.pareto), ("power_function", stats.powerlaw)])
def test_an_end_that_is_a_parameter_is_found_by_spacings(name, dist):
    times = np.sort(dist(2, scale=50).rvs(20, random_state=1))
    data = bc.LifeData.from_times(times)
    with pytest.raises(bc.NoMaximumError, match="shortest or longest possible life.*fit_mps"):
        bc.fit_mle(family_of(name), data)
    fit = bc.fit_mps(family_of(name), data)
    best = optimize.minimize(
        lambda p: -np.log(np.maximum(np.diff([0, *dist.cdf(times, p[0], scale=p[1]), 1]), 1e-300)).sum(),
        [2, 50],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-12},
    )
    np.testing.assert_allclose(fit.estimates, best.x, rtol=1e-5)
