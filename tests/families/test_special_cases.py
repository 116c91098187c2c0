"""The generalized gamma near q = 0, and the families' nestings and limits."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.formulas.kernels import as_is
from tests.support import FAMILIES, typical

GENGAMMA = bc.get_family("gengamma")


def log_hazard(z, q):
    a, x = 1 / q**2, mp.exp(q * z) / q**2
    tails = mp.gammainc(a, x, mp.inf, regularized=True), mp.gammainc(a, 0, x, regularized=True)
    surviving, failed = tails if q > 0 else tails[::-1]
    return mp.log(-mp.log(surviving) if z > 0 else -mp.log1p(-failed))


@pytest.mark.parametrize("q", [-2, -0.26, -0.0501, -0.0499, 0.02, 0.0499, 0.0501, 0.24, 1.5])
def test_the_generalized_gamma_and_its_slopes_in_q_hold_across_every_seam(q):
    for z in (-12.0, -3, -0.2, 0, 0.4, 2, 11):
        if abs(q * z) < 4:
            with np.errstate(all="ignore"):
                found = GENGAMMA.kernel("log_cumulative_hazard", 2)(as_is, np.float64(z), *np.array([0, 0, q]))
            with mp.workdps(120):
                at = [log_hazard(z, mp.mpf(q) + step * mp.mpf(10) ** -9) for step in (-1, 0, 1)]
                expected = [at[1], (at[2] - at[0]) * 10**9 / 2, (at[0] - 2 * at[1] + at[2]) * 10**18]
            for own, exact, tolerance in zip(
                (found[0], found[3], found[-1]), expected, (1e-10, 1e-7, 1e-4), strict=True
            ):
                assert own == pytest.approx(float(exact), rel=tolerance, abs=tolerance), z


@pytest.mark.parametrize("kind", ["exact", "right", "left"])
def test_the_generalized_gamma_is_smooth_through_zero(kind):
    q, y = np.array([-1e-4, -1e-9, -1e-200, 0, 1e-200, 1e-9, 1e-4])[:, None], np.array([-4, -1, 0.3, 2.5])
    outputs = [np.broadcast_to(own, (7, 4)) for own in GENGAMMA.kernel(kind, 2)(as_is, y, 0 * q, 0 * q, q)]
    assert outputs[0][3] == pytest.approx(bc.get_family("lognormal").value(kind, y, [0.0, 0.0]), rel=1e-13)
    assert outputs[3][3] == pytest.approx((outputs[0][-1] - outputs[0][0]) / 2e-4, rel=1e-6)
    for own in outputs:
        np.testing.assert_allclose(own[1:-1], own[[3] * 5], rtol=1e-6, atol=1e-7)
    assert GENGAMMA.mean(mu=1, sigma=0.5, q=q[1:-1]) == pytest.approx(np.exp(1.125), rel=1e-8)
    assert GENGAMMA.mean(mu=1, sigma=2, q=-0.5) == np.inf


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        ("weibull", "gengamma", 1),
        ("gamma", "gengamma", 1),
        ("exponential", "gengamma", 2),
        ("rayleigh", "expweibull", 2),
        ("loglogistic", "burr12", 1),
    ],
)
def test_a_special_case_is_tested_by_chi_square(small, large, df):
    fits = [bc.fit_mle(name, bc.load_dataset("ball_bearings")) for name in (small, large)]
    expected = stats.chi2.sf(2 * (fits[1].loglik - fits[0].loglik), df)
    assert bc.likelihood_ratio_test(*fits).p_value == pytest.approx(expected)


@pytest.mark.parametrize(("small", "large"), [("weibull", "burr12"), ("exponential", "gompertz")])
def test_a_limit_is_tested_by_half_a_chi_square(small, large):
    fits = [bc.fit_mle(name, bc.load_dataset("ball_bearings")) for name in (small, large)]
    expected = stats.chi2.sf(2 * (fits[1].loglik - fits[0].loglik), 1) / 2
    assert bc.likelihood_ratio_test(*fits).p_value == pytest.approx(expected)


def test_what_is_not_a_special_case_is_refused():
    data, grouped = bc.load_dataset("ball_bearings"), bc.load_dataset("bladder")
    pairs = [("lognormal", "burr12", data), ("weibull", bc.Model("gengamma", fixed={"q": 0.5}), data)]
    pairs += [("gamma", bc.Model("gengamma", ["q"]), grouped)]  # each group's gamma has its own q
    for small, large, own in pairs:
        with pytest.raises(bc.InputError, match="not a special case"):
            bc.likelihood_ratio_test(bc.fit_mle(small, own), bc.fit_mle(large, own))


def test_a_wrong_special_case_fails_the_contract():
    nests = {"rayleigh": lambda scale: (2, scale)}
    family = bc.Family("own", ["k", "s"], sf=lambda t, k, s: np.exp(-((t / s) ** k)), nests=nests)
    assert "special case 'rayleigh'" in bc.check_family(family).problems[0]


FAR = 1e7
ON_THE_WAY = {
    "burr12": lambda shape, scale: (shape, FAR, scale * FAR ** (1 / shape)),
    "gompertz": lambda rate: (FAR, rate / FAR),
    "invgauss": lambda scale: (1 / FAR, scale * FAR),
    "lomax": lambda rate: (FAR, rate / FAR),
    "nadarajah_haghighi": lambda rate: (FAR, rate / FAR),
}


@pytest.mark.parametrize("name", [name for name in FAMILIES if bc.get_family(name).boundaries.limit])
def test_a_declared_limit_is_approached(name):
    family = bc.get_family(name)
    limit, y = bc.get_family(family.boundaries.limit), np.array([-0.5, 0, 0.5])
    values = typical(limit)
    if name == "expweibull":  # its parameters pass floating point on the way, though their logs do not
        u = [np.log(values["shape"] / FAR), -np.log(FAR) * FAR / values["shape"], FAR]
    else:
        u = np.log(ON_THE_WAY[name](**values))
    assert family.value("right", y, list(u)) == pytest.approx(limit.log_sf(np.exp(y), **values), rel=1e-5)


def test_groups_that_share_a_shape_are_not_judged_by_a_limit_that_does_not():
    times = [stats.burr12(c, 1.5, scale=5).rvs(60, random_state=1) for c in (1.5, 6)]
    data = bc.LifeData.from_times(np.concatenate(times), group=np.repeat(["A", "B"], 60))
    fit = bc.fit_mle(bc.Model("burr12", ["c", "k"]), data)
    assert bc.fit_mle(bc.Model("weibull", ["shape"]), data).loglik < fit.loglik < bc.fit_mle("weibull", data).loglik


@pytest.mark.parametrize("name", ["gengamma", "expweibull"])
def test_a_likelihood_that_rises_toward_a_cliff_has_no_maximum(name):
    """Its supremum is that of a power of time, cut off at the last failure."""
    times = (np.arange(1, 26) / 25) ** 0.5
    power = -1 / np.log(times / times.max()).mean()
    on_the_way = [bc.fit_mle(bc.Model("gengamma", fixed={"q": q}), bc.LifeData.from_times(times)) for q in (1, 5, 40)]
    values = [*(fit.loglik for fit in on_the_way), stats.powerlaw(power, scale=times.max()).logpdf(times).sum()]
    assert values == sorted(values)
    with pytest.raises(bc.NoMaximumError, match="keeps rising"):
        bc.fit_mle(name, bc.LifeData.from_times(times))


@pytest.mark.parametrize("name", ["gengamma", "expweibull"])
def test_a_peak_below_the_cliff_is_called_local(name):
    times = stats.uniform().rvs(25, random_state=3) ** 0.5
    power = -1 / np.log(times / times.max()).mean()
    with pytest.warns(bc.FitWarning, match="only a local maximum"):
        fit = bc.fit_mle(name, bc.LifeData.from_times(times))
    assert fit.loglik < stats.powerlaw(power, scale=times.max()).logpdf(times).sum() - 0.9
