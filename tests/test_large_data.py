"""Large data stay usable: small files, Turnbull's estimate, a test of fit, and signs of progress."""

import pickle
import time
import tracemalloc

import arviz as az
import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens._util import progress
from bayes_cens.checks.nonparametric import turnbull
from tests.support import INF


def inspected(n, seed, life=None):
    """Each unit has inspections of its own."""
    rng = np.random.default_rng(seed)
    life, times = (
        (life or stats.weibull_min(1.5, scale=100)).rvs(n, rng),
        np.cumsum(rng.uniform(10, 50, (n, 5)), axis=1),
    )
    edges, passed = np.column_stack([np.zeros(n), times, np.full(n, INF)]), (times < life[:, None]).sum(axis=1)
    return edges[np.arange(n), passed], edges[np.arange(n), passed + 1]


def test_a_large_pointwise_log_likelihood_waits_until_it_is_read(tmp_path):
    times, count = 100 * np.random.default_rng(1).weibull(1.5, 10_000), np.arange(10_000) % 3
    post = bc.fit_bayes("weibull", bc.LifeData.from_times(times, count=count), "importance", seed=1)
    tracemalloc.start()
    idata, path = post.idata, post.save(tmp_path / "post.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (path.stat().st_size < 3e6, peak < 50e6) == (True, True)
    assert "log_likelihood" not in az.from_netcdf(path)
    for own in (idata, bc.load(path).idata, pickle.loads(pickle.dumps(idata))):
        some = own.isel(chain=1, draw=slice(3, 6))
        life = stats.weibull_min(some.posterior["shape"].values[:, None], scale=some.posterior["scale"].values[:, None])
        table = some.log_likelihood["lifetime"]
        np.testing.assert_allclose(table[:, 5:9], (count * life.logpdf(times))[:, 5:9])
        np.testing.assert_allclose(table[0, 4], life.logpdf(times[4])[0, 0])
        np.testing.assert_allclose(table, count * life.logpdf(times))


def test_arviz_can_use_it():
    data = bc.LifeData.from_times(np.random.default_rng(1).weibull(1.5, 400))
    post = bc.fit_bayes("weibull", data, "importance", seed=1)
    assert not post.idata.log_likelihood["lifetime"].variable._in_memory
    assert az.loo(post.idata).elpd == pytest.approx(bc.loo(post).elpd, abs=0.15)


@pytest.mark.parametrize("exact_share", [0, 0.1])
def test_turnbulls_estimate_meets_the_conditions_for_a_maximum_in_few_rounds(exact_share, monkeypatch):
    monkeypatch.setattr(turnbull, "_MOST_ROUNDS", 60)  # it warns if they run out
    lower, upper = inspected(3000, 1)
    is_exact = (np.arange(3000) < 3000 * exact_share) & (upper < INF)
    lower = np.where(is_exact, upper, lower)
    curve = bc.survival_curve(bc.LifeData(lower, upper))
    ends, mass = np.append(curve.end, INF), -np.diff([1, *curve.survival, 0])
    covers = np.where(is_exact[:, None], ends == upper[:, None], (lower[:, None] < ends) & (ends <= upper[:, None]))
    slope = (covers / (covers @ mass)[:, None]).mean(axis=0)  # toward putting all the mass at each end
    assert slope.max() < 1 + 1e-4
    np.testing.assert_allclose(slope[mass > 1e-6], 1, atol=1e-4)


def test_a_test_of_fit_on_fewer_rows_keeps_its_level_and_its_power():
    def p_value(life, seed):
        rng = np.random.default_rng(seed)
        times, stops = life.rvs(4000, rng), rng.uniform(0, 4, 4000)
        fit = bc.fit_mle("weibull", bc.LifeData.from_times(np.minimum(times, stops), times < stops))
        test = bc.goodness_of_fit(fit, 99, most_rows=400, seed=seed)
        assert "on 400 of the 4,000 rows" in repr(test)
        return test.p_value

    assert stats.kstest([p_value(stats.weibull_min(1.5), seed) for seed in range(30)], "uniform").pvalue > 1e-3
    assert p_value(stats.gamma(3, scale=0.3), 1) == 0.01  # which 400 rows alone would seldom show


def test_long_work_shows_a_clock_until_a_bar_takes_over(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0.01)
    monkeypatch.setattr(progress, "_REDRAWN_EVERY", 0.01)
    monkeypatch.setattr(progress, "_is_wanted", lambda show: show is not False)
    with progress.clock("Outer"), progress.clock("Inner"):
        while "Outer: " not in (shown := capsys.readouterr().err):
            assert "Inner" not in shown
        with progress.progress_bar("Bar", 2, True):
            capsys.readouterr()
            time.sleep(0.05)
            assert capsys.readouterr().err == ""
    assert progress._Line.width == 0
    with progress.clock("Outer", show=False), progress.clock("Inner"):
        capsys.readouterr()
        time.sleep(0.05)
    assert capsys.readouterr().err == ""


def test_a_warning_from_within_a_clock_points_at_the_users_line():
    with pytest.warns(bc.FitWarning) as caught:
        bc.fit_mle("weibull", bc.load_dataset("ball_bearings"), max_iterations=1)
    assert caught[0].filename == __file__


def test_a_report_shows_that_it_is_at_work(monkeypatch, capsys, tmp_path):
    fit = bc.fit_mle("weibull", bc.LifeData(*inspected(6000, 2)))
    monkeypatch.setattr(progress, "DELAY", 0.01)
    monkeypatch.setattr(progress, "_is_wanted", lambda show: show is not False)
    assert "on 1,000 of the 6,000 rows" in bc.plots.report(fit, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Writing the report: 0 s" in capsys.readouterr().err
