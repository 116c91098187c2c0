import numpy as np
import pytest
from scipy import integrate, optimize, stats

import bayes_cens as bc
from tests.support import FAMILIES, INF, REFERENCE, entry_id, frozen, held, mixed_sample, rows, scipy_loglik

CUT = stats.chi2.ppf(0.95, 1) / 2


@pytest.mark.parametrize("entry", REFERENCE["profile_95"], ids=entry_id)
def test_reference_profile_limits(entry):
    table = bc.fit_mle(entry["family"], bc.load_dataset(entry["data"])).intervals()
    assert list(table.columns) == ["lower", "upper"]
    np.testing.assert_allclose(table, list(entry["limits"].values()), rtol=5e-6)


@pytest.mark.parametrize(
    ("quantity", "scale_given"),
    [
        (bc.Quantile(0.1), lambda b10, k: b10 / (-np.log(0.9)) ** (1 / k)),
        (bc.Reliability(10), lambda r, k: 10 / (-np.log(r)) ** (1 / k)),
        (bc.Hazard(10), lambda h, k: (k * 10 ** (k - 1) / h) ** (1 / k)),
        (bc.MeanLife(), lambda mean, k: mean / stats.weibull_min.mean(k)),
    ],
)
def test_profile_of_a_derived_quantity_by_reparametrising(quantity, scale_given):
    fit = bc.fit_mle("weibull", bc.load_dataset("myeloma"))
    for limit in fit.intervals(of=quantity).iloc[0]:
        best = optimize.minimize_scalar(
            lambda k, limit=limit: -scipy_loglik(fit.model, fit.data, {"shape": k, "scale": scale_given(limit, k)}),
            (1, 1.5),
            tol=1e-10,
        )
        assert fit.loglik + best.fun == pytest.approx(CUT, abs=1e-5)


def test_contrasts_between_exponential_groups_have_closed_forms():
    fit = bc.fit_mle("exponential", bc.load_dataset("insulating_fluid"))
    (a, b, _), ratio = fit.estimates, bc.Ratio("rate", "G1", "G2")
    assert fit.intervals(interval="wald-log", of=ratio).iloc[0].tolist() == pytest.approx(
        a / b * np.exp(np.array([-1, 1]) * 1.959964 * 0.5)
    )
    table = fit.summary(
        interval="wald",
        of=[bc.Difference("rate", "G1", "G2"), bc.Outlives("G1", "G2"), lambda p: 1 / p["rate[G1]"]],
    )
    assert table.estimate.tolist() == pytest.approx([a - b, b / (a + b), 1 / a])
    assert table.se.iloc[0] == pytest.approx(np.sqrt((a * a + b * b) / 8))
    for limit in fit.intervals(of=ratio).iloc[0]:  # both groups have 8 failures
        share = limit * b / (limit * b + a)
        assert -8 * np.log(4 * share * (1 - share)) == pytest.approx(CUT, abs=1e-6)


def test_outliving_matches_quadrature_for_unlike_spreads():
    model = bc.Model("weibull", fixed={"shape[A]": 40, "scale[A]": 1.3, "shape[B]": 0.6})
    fit = bc.fit_mle(model, mixed_sample("weibull"))
    a, b = frozen("weibull", shape=40, scale=1.3), frozen("weibull", shape=0.6, scale=fit.estimates.iloc[0])
    expected = integrate.quad(lambda t: a.pdf(t) * b.cdf(t), 0.5, 1.6)[0]
    table = fit.summary(interval="wald", of=[bc.Outlives("A", "B"), bc.Outlives("B", "A")])
    assert table.estimate.tolist() == pytest.approx([expected, 1 - expected], abs=1e-8)


def test_an_unbounded_limit_is_reported_as_such():
    table = bc.fit_mle("lomax", bc.load_dataset("bladder")).intervals()
    assert (table.upper["shape[X]"], table.lower["rate[X]"]) == (INF, 0)
    assert 1 < table.lower["shape[X]"] < 10.97
    heavy = bc.fit_mle("lomax", bc.simulate("lomax", {"shape": 1.2, "rate": 1}, bc.TypeII(40), 40, seed=4))
    assert heavy.intervals().lower["shape"] < 1 < heavy.estimates["shape"]
    assert heavy.intervals(of=bc.MeanLife()).upper.iloc[0] == INF


@pytest.mark.parametrize("method", ["profile", "wald", "wald-log", "boot-p", "boot-t"])
def test_probabilities_stay_in_range(method):
    fit = bc.fit_mle("weibull", bc.simulate("weibull", {"shape": 2, "scale": 1}, bc.TypeII(5), 8, seed=1))
    table = fit.summary(interval=method, of=[bc.Reliability(t) for t in (1e-4, 0.05, 2.5)], seed=1)
    assert np.all(
        (table.lower >= 0) & (table.lower <= table.estimate) & (table.estimate <= table.upper) & (table.upper <= 1)
    )


def test_bootstrap_replays_the_insulating_fluid_plan():
    fit = bc.fit_mle("exponential", bc.load_dataset("insulating_fluid"))
    table = fit.intervals(interval="boot-p", replications=20_000, seed=1)
    np.testing.assert_allclose(table, [(0.21, 1.05), (0.30, 1.32), (0.24, 1.16)], atol=0.03)
    assert "simulating ProgressiveTypeI" in table.attrs["how"]


def test_boot_t_is_exact_for_an_exponential_pivot():
    # Under Type-II censoring 2 r rate / estimate is chi-square, so Boot-t tends to the exact interval.
    fit = bc.fit_mle("exponential", bc.simulate("exponential", {"rate": 3}, bc.TypeII(10), 30, seed=1))
    limits = fit.intervals(prob=0.9, interval="boot-t", replications=20_000, seed=1).iloc[0]
    tails = stats.chi2.cdf(20 * limits / fit.estimates["rate"], 20)
    assert tails == pytest.approx([0.05, 0.95], abs=4 * np.sqrt(0.05 * 0.95 / 20_000))


def test_resamples_without_a_maximum_are_counted():
    with pytest.warns(bc.FitWarning, match="have no maximum.*can bias the limits"):
        boot = bc.fit_mle("lomax", bc.load_dataset("bladder")).bootstrap(200, seed=1)
    assert boot.no_maximum == boot.estimates.isna().all(axis=1).sum() > 50
    assert len(boot.estimates) == 200


def test_row_resampling():
    time = np.random.default_rng(1).uniform(1, 2, 50)  # far less spread than an exponential's
    boot = bc.fit_mle("exponential", bc.LifeData.from_times(time)).bootstrap(4000, resample="rows", seed=1)
    assert (1 / boot.estimates.rate).std() == pytest.approx(time.std() / np.sqrt(50), rel=4 / np.sqrt(8000))
    # Under Type-II censoring only the failures are resampled, so the paper's intervals are too narrow.
    fit = bc.fit_mle(bc.Model("exponential", "rate"), bc.load_dataset("bladder_r40"))
    assert fit.bootstrap(500, resample="rows", seed=1).estimates.rate.std() < 0.5 * fit.se["rate"]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("entry", [False, True])
def test_louis_identity_gives_the_hessian(family, entry):
    model = bc.Model(
        family,
        fixed={"shape[A]": 2, "shape[B]": 3} if family == "lomax" else held(family),
        shared=() if held(family) else bc.get_family(family).parameters[:1],
    )
    fit = bc.fit_mle(model, mixed_sample(family, entry=entry))
    louis = fit.information()
    np.testing.assert_allclose(louis.cov, fit.cov, rtol=1e-6, atol=1e-12)
    assert np.all((louis.fraction_missing > 0) & (louis.fraction_missing < 1))


def test_exponential_information_counts_units():
    louis = bc.information("exponential", rows((1, 1, 3), (2, INF, 7)), {"rate": 0.5})
    assert [
        louis.complete.iloc[0, 0],
        louis.missing.iloc[0, 0],
        louis.fraction_missing.iloc[0],
    ] == pytest.approx([40, 28, 0.7])


@pytest.mark.parametrize(
    ("scheme", "shape", "rate", "printed"),
    [
        (1, 0.89532, 74e-5, (6.217e-2, 4.143e-5, 7.767e-8)),
        (2, 0.79080, 20e-5, (9.338e-2, 4.356e-5, 2.522e-8)),
        (3, 0.88723, 93e-5, (6.313e-2, 5.192e-5, 1.237e-7)),
    ],
)
def test_pradhan_and_kundus_covariances(scheme, shape, rate, printed):
    data = bc.load_dataset(f"appliances_scheme{scheme}")
    # The rate is printed to two digits. Some value that rounds to it must give all three entries.
    entries = [
        bc.information("genexp", data, {"shape": shape, "rate": r}, "expected").cov.to_numpy()[np.triu_indices(2)]
        for r in rate + np.linspace(-5e-6, 5e-6, 41)
    ]
    assert np.abs(np.array(entries) / printed - 1).max(axis=1).min() < 3e-3


def test_far_tail_quantities_keep_their_digits():
    times = np.arange(98.0, 104)
    fit = bc.fit_mle("weibull", bc.LifeData.from_times(times))
    shape, scale = fit.estimates
    for t in (110, 150, 200, 1e4):
        found = fit.summary(interval="wald-log", of=bc.Hazard(t)).estimate.iloc[0]
        assert found == pytest.approx(shape / scale * (t / scale) ** (shape - 1), rel=1e-7)

    def deviance(log_hazard, t):
        def loss(k):
            return -stats.weibull_min.logpdf(times, k, scale=t * np.exp(-log_hazard / k)).sum()

        return 2 * (optimize.minimize_scalar(loss, bounds=(5, 200), method="bounded").fun + fit.loglik)

    for t in (110, 120):
        limit = optimize.brentq(lambda h, t=t: deviance(h, t) - stats.chi2.ppf(0.95, 1), 0, shape * np.log(t / scale))
        assert np.log(-np.log(fit.intervals(of=bc.Reliability(t)).upper.iloc[0])) == pytest.approx(limit, abs=1e-5)
    assert fit.intervals(of=[bc.Reliability(200), bc.Reliability(1e-3)]).values.tolist() == [[0, 0], [1, 1]]
