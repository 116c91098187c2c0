"""Right truncation, alone and with late entry."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_cens as bc
from bayes_cens.likelihood.problem import Problem
from tests.regression import oracle
from tests.support import FAMILIES, INF, assert_cuts, frozen, mixed_sample, typical


def reported(seed, n=80, shape=1.6, longest=3.0, late=False):
    """Failures that came within their own windows, by rejection."""
    rng = np.random.default_rng(seed)
    time, end = rng.weibull(shape, 10**6), rng.uniform(0.2 * longest, longest, 10**6)
    entry = end * rng.uniform(0, 0.5, 10**6) * late
    kept = np.flatnonzero((entry < time) & (time <= end))[:n]
    return bc.LifeData.from_times(time[kept], entry=entry[kept], truncated_at=end[kept])


def weibull_loglik(data, shape, scale):
    dist, entry = (
        stats.weibull_min(np.asarray(shape)[..., None], scale=np.asarray(scale)[..., None]),
        0 if data.entry is None else data.entry,
    )
    return np.sum(
        dist.logpdf(data.lower)
        - dist.logsf(entry)
        - np.log(-np.expm1(dist.logsf(data.truncated_at) - dist.logsf(entry))),
        axis=-1,
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_every_kind_of_row_is_divided_by_its_windows_chance(family):
    data = mixed_sample(family, entry=True).replace(group=None)
    data = data.replace(truncated_at=np.where(np.arange(60) % 3 > 0, 1.2 * data.upper, INF))
    dist, problem = frozen(family, **typical(family)), Problem.of(family, data)
    chance = np.where(data.lower == data.upper, dist.pdf(data.lower), dist.sf(data.lower) - dist.sf(data.upper))
    expected = data.count @ np.log(chance / (dist.sf(data.entry) - dist.sf(data.truncated_at)))
    assert problem.likelihood.value(problem.layout.pack(typical(family))[None])[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("late", [False, True])
def test_every_engine(late):
    data = reported(1, late=late)
    best = optimize.minimize(lambda p: -weibull_loglik(data, *np.exp(p)), [0, 0], method="Nelder-Mead", tol=1e-10)
    for method in ("newton", "em"):
        np.testing.assert_allclose(bc.fit_mle("weibull", data, method).estimates, np.exp(best.x), rtol=1e-5)
    np.testing.assert_allclose(bc.fit_mle("weibull", data, "em", accelerate=False).estimates, np.exp(best.x), rtol=1e-5)
    model = bc.Model("weibull", priors={"shape": bc.LogNormal(0.5, 0.5), "scale": bc.LogNormal(0, 0.5)})
    grid = np.linspace(-1.5, 2, 351)
    log_density = weibull_loglik(data, *np.exp(np.meshgrid(grid, grid, indexing="ij")))
    mass = special.softmax(log_density - 2 * (grid[:, None] - 0.5) ** 2 - 2 * grid**2).sum(axis=0)
    cuts = np.searchsorted(np.cumsum(mass), [0.1, 0.5, 0.9])
    for method in ("nuts", "importance", "metropolis"):
        assert_cuts(
            bc.fit_bayes(model, data, method, seed=1), "scale", np.exp(grid[cuts] + 0.005), np.cumsum(mass)[cuts]
        )


def test_louis_counts_the_unseen_units_as_missing():
    """For an exponential, the complete information is the expected number of units over the rate squared."""
    data = reported(2, shape=1, late=True)
    fit = bc.fit_mle("exponential", data)
    rate = fit.estimates.item()
    units = np.sum(1 / (np.exp(-rate * data.entry) - np.exp(-rate * data.truncated_at)))
    assert fit.information().complete.iloc[0, 0] == pytest.approx(units / rate**2, rel=1e-6)


@pytest.mark.parametrize("family", ["weibull", "exponential"])
def test_there_is_no_maximum_just_when_the_power_law_limit_is_best(family):
    """As the scale grows, t / truncated_at has the density k u^(k - 1). The score there decides."""
    verdicts = []
    for seed in range(30):
        data = reported(seed, n=15, shape=1.2, longest=0.5)
        share = data.lower / data.truncated_at
        k = -1 / np.log(share).mean() if family == "weibull" else 1
        verdicts.append(has_maximum := np.sum(data.truncated_at**k / 2 - data.lower**k) > 0)
        if has_maximum:
            assert bc.fit_mle(family, data).loglik > np.sum(np.log(k * share**k / data.lower))
        else:
            with pytest.raises(bc.NoMaximumError, match="the data are right-truncated"):
                bc.fit_mle(family, data)
    assert 5 < sum(verdicts) < 25


@pytest.mark.parametrize("family", ["lognormal", "gamma", "genexp", "loglogistic"])
def test_other_families_run_to_the_same_limit(family):
    data = bc.LifeData.from_times([1, 5, 8, 9, 9.5, 9.8, 9.9, 10], truncated_at=[10] * 8)
    with pytest.raises(bc.NoMaximumError, match="the data are right-truncated"):
        bc.fit_mle(family, data)


def test_with_no_maximum_a_posterior_says_that_its_prior_decides():
    data = bc.LifeData.from_times([1, 5, 8, 9, 9.5, 9.8, 9.9, 10], truncated_at=[10] * 8)
    with pytest.warns(bc.FitWarning, match="default prior for scale"):
        bc.fit_bayes("weibull", data, "importance", seed=1)
    with pytest.raises(bc.InputError, match="under right truncation"):
        bc.fit_bayes(bc.Model("weibull", priors="reference"), reported(1), "importance")


@pytest.mark.parametrize("late", [False, True])
def test_the_nonparametric_curve_is_the_maximum_over_all_distributions(late):
    data = reported(5, n=25, late=late)
    order, entry = np.argsort(data.lower), np.zeros(25) if data.entry is None else data.entry
    could_be_seen = (entry[:, None] < data.lower[order]) & (data.lower[order] <= data.truncated_at[:, None])
    mass = np.full(25, 0.04)
    for _ in range(20_000):  # Efron and Petrosian's iteration
        mass = 1 / (could_be_seen.T @ (1 / (could_be_seen @ mass)))
        mass /= mass.sum()
    curve = bc.survival_curve(data)
    assert curve.method[0].startswith("Turnbull, given" if late else "Lynden-Bell, given")
    at_failures = np.interp(data.lower[order], curve.end, curve.survival)
    np.testing.assert_allclose(at_failures, 1 - np.cumsum(mass), atol=1e-5)


def test_a_curve_that_loses_its_early_failures_says_so():
    with pytest.warns(bc.FitWarning, match="is 1 until then, and ignores those failures"):
        bc.survival_curve(bc.LifeData.from_times([1, 5, 6], truncated_at=[2, 9, 9]))


def test_the_simulator_matches_rejection():
    windows = pd.DataFrame({"entry": [0, 0.5, 1, 0], "truncated_at": [0.7, 1.5, np.nan, 1e-3], "count": 1500})
    table = bc.simulate("weibull", {"shape": 1.6, "scale": 1}, "TypeII(6000)", windows, seed=1).to_frame()
    lives = np.random.default_rng(1).weibull(1.6, 20_000)
    for entry, end in [(0, 0.7), (0.5, 1.5), (1, INF)]:
        own = table.lower[(table.entry == entry) & (table.truncated_at == end)]
        oracle.assert_same_law(own.to_numpy()[:, None], lives[(lives > entry) & (lives <= end)][:, None])
    assert stats.kstest((table.lower[table.truncated_at == 1e-3] / 1e-3) ** 1.6, "uniform").pvalue > 1e-3


def test_replays_keep_the_windows():
    fit = bc.fit_mle("weibull", reported(1, n=200, late=True))
    spread = np.log(fit.bootstrap(400, seed=1).estimates).std()
    np.testing.assert_allclose(spread, fit.se / fit.estimates, rtol=0.2)
    assert bc.goodness_of_fit(fit, 200, seed=1).p_value > 0.01


def test_it_is_read_written_and_saved(tmp_path):
    data = reported(1, late=True)
    data = data.replace(truncated_at=np.where(np.arange(80) < 5, INF, data.truncated_at))
    data.to_csv(tmp_path / "data.csv")
    fit = bc.fit_mle("weibull", bc.read(tmp_path / "data.csv"))
    np.testing.assert_allclose(bc.load(fit.save(tmp_path / "fit.json")).data.truncated_at, data.truncated_at)
    table = {"Hours": [1, 2, 3], "Window": [4, None, 5]}
    assert bc.read(table, columns={"truncated_at": "Window"}).truncated_at.tolist() == [4, INF, 5]
    assert bc.read(table, columns={"truncated_at": "Window"}, resolution=5).upper.tolist() == [3.5, 4.5, 5]


def test_a_survivor_with_a_truncation_time_failed_before_it():
    data = bc.LifeData.from_times([1, 2, 3, 4], [1, 1, 0, 1], truncated_at=[9] * 4)
    assert data.upper.tolist() == [1, 2, 9, 4]
    with pytest.warns(bc.DataWarning, match="must have failed by then"):
        bc.fit_mle("weibull", data)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"truncated_at": [5, 1.5, 5]}, r"row 2 .*: the failure \(2\) comes after its truncation time \(1.5\)"),
        ({"truncated_at": [3, 3, 3], "status": [1, 1, 0]}, "row 3 .*censored and not truncated"),
        ({"truncated_at": [5, 5, -1]}, r"row 3 .*: truncated_at \(-1\) must be later than 0"),
    ],
)
def test_impossible_rows_are_named(more, message):
    with pytest.raises(bc.DataError, match=f"(?i){message}"):
        bc.read({"time": [1, 2, 3]} | more)


def test_closed_forms_that_would_ignore_it_refuse():
    data, model = reported(1), bc.Model("exponential", priors={"rate": bc.Gamma(1, 1)})
    asks = [
        lambda: bc.fit_bayes(model, data, "conjugate"),
        lambda: bc.fit_mle(model, data).intervals(interval="exact"),
        lambda: bc.weibayes(data, shape=2, of=bc.Quantile(0.1)),
        lambda: bc.ks_test(bc.fit_mle(model, data)),
        lambda: bc.fit_mle("cure(weibull)", data),
        lambda: bc.apply_scheme(data, "TypeII(5)"),
        lambda: data.replace(scheme=bc.TypeII(80)),
    ]
    for ask in asks:
        with pytest.raises(bc.InputError, match=r"truncat|complete sample|fraction cancels"):
            ask()


@pytest.mark.parametrize(
    "name", ["threshold(cure(weibull))", "cure(threshold(weibull))", "cure(mixture(gamma, gamma))"]
)
def test_a_fraction_that_cancels_is_refused_wherever_it_is_written(name):
    data = bc.LifeData([3, 4, 6, 7], [3, 4, 6, 7], truncated_at=[9, 9, 9, 9])
    with pytest.raises(bc.InputError, match="fraction cancels"):
        bc.fit_bayes(name, data, "importance")
