"""The plots and the report of a repair log show the right numbers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens import plots
from tests.plots.gallery import gallery_of_repairs
from tests.plots.test_plots import assert_tidy
from tests.repair_logs import log_of, power_law_ages

HISTORIES, END = [[4.0, 9, 21, 30, 58, 95], [2.0, 40, 77], []], 120
AGES, LOG = np.sort(np.concatenate(HISTORIES)), log_of(HISTORIES, END)
SHAPE = len(AGES) / np.log(END / AGES).sum()  # Crow's estimate


def simulated_ages(rng, repair, systems, shape, scale, effectiveness=0.0):
    """The ages at each system's first 30 repairs, shape (systems, 30)."""
    virtual, gaps, kept = np.zeros(systems), [], 1 - effectiveness
    for _ in range(30):
        gaps.append(
            gap := scale * ((virtual / scale) ** shape + rng.exponential(size=systems)) ** (1 / shape) - virtual
        )
        after = {"minimal": virtual + gap, "kijima1": virtual + kept * gap, "kijima2": kept * (virtual + gap)}
        virtual = after.get(repair, 0 * gap)
    return np.cumsum(gaps, axis=0).T


def band_at_the_end(axes):
    corners = axes.collections[0].get_paths()[0].vertices
    heights = corners[corners[:, 0] == corners[:, 0].max(), 1]
    return heights.min(), heights.max()


def test_the_step_curve_is_the_mean_number_of_repairs():
    (axes,) = plots.mean_cumulative(LOG, variance="poisson").axes
    np.testing.assert_allclose(axes.lines[0].get_xdata(), [0, *AGES, END])
    np.testing.assert_allclose(axes.lines[0].get_ydata(), np.array([*range(10), 9]) / 3)
    assert band_at_the_end(axes)[1] == pytest.approx(3 * np.exp(stats.norm.ppf(0.975) / 3))  # the se is 1


@pytest.mark.parametrize(("until", "repairs"), [(35, 5), (1, 0)])
def test_nothing_is_drawn_or_warned_of_after_until(until, repairs):
    log = log_of([HISTORIES[0], HISTORIES[1], *[[]] * 10], [END, END, *[36] * 10])  # only two systems after age 36
    (axes,) = plots.mean_cumulative(log, until=until).axes
    assert axes.lines[0].get_xydata()[-1] == pytest.approx([until, repairs / 12])


def test_a_difference_is_the_first_group_minus_the_second():
    log = log_of(HISTORIES, END, group=list("ABB"))
    (axes,) = plots.mean_cumulative(bc.mean_cumulative_difference(log, "A", "B", variance="poisson")).axes
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(6 - 3 / 2)


@pytest.mark.parametrize("repair", ["minimal", pytest.param("renewal", marks=pytest.mark.slow), "kijima1", "kijima2"])
@pytest.mark.filterwarnings("ignore:The data cannot tell")
def test_the_fitted_curve_is_the_mean_of_simulated_systems(repair):
    rng = np.random.default_rng(1)
    log = log_of([ages[ages < END] for ages in simulated_ages(rng, repair, 20, 2.5, 60, 0.4)], END)
    fit = bc.fit_mle(bc.Repairable("weibull", repair), log)
    (axes,) = plots.mean_cumulative(fit).axes
    times, curve = axes.lines[0].get_xydata()[[15, -1]].T
    counts = (simulated_ages(rng, repair, 20_000, **fit.estimates)[..., None] <= times).sum(axis=1)
    assert np.all(np.abs(curve - counts.mean(axis=0)) < 3.5 * stats.sem(counts))
    interval = "wald-log" if "kijima" in repair else "profile"
    printed = fit.intervals(bc.ExpectedFailures(END), interval=interval).to_numpy()[0]
    np.testing.assert_allclose(band_at_the_end(axes), printed, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")
def test_an_effectiveness_of_zero_gives_the_wald_band_of_minimal_repair():
    log = log_of([[40, 41, 42, 90, 91, 92, 93, 117, 118, 119], [100, 101, 102]], END)
    fit = bc.fit_mle(bc.Model(bc.Repairable("weibull", "kijima1"), fixed={"shape": 2}), log)
    assert fit.estimates["effectiveness"] == 0
    expected = 13 / 2 * np.exp(stats.norm.ppf([0.025, 0.975]) / np.sqrt(13))  # the count is Poisson
    np.testing.assert_allclose(band_at_the_end(plots.mean_cumulative(fit).axes[0]), expected, rtol=5e-3)


def test_each_value_of_a_covariate_has_its_own_fitted_curve():
    rng = np.random.default_rng(2)
    histories = [power_law_ages(rng, 1.5, scale, END) for scale in (30, 30, 60, 60)]
    log = log_of(histories, END)
    log = log.replace(covariates=pd.DataFrame({"site": np.array(list("aabb"))[log.unit]}))
    (axes,) = plots.mean_cumulative(bc.fit_mle(bc.Model(bc.Repairable("weibull"), formula="site"), log)).axes
    mean_counts = np.reshape(list(map(len, histories)), (2, 2)).mean(axis=1)  # which the MLE reproduces
    np.testing.assert_allclose([line.get_ydata()[-1] for line in axes.lines[::2]], mean_counts, rtol=1e-6)


def test_the_growth_plot_has_duanes_points_and_crows_lines():
    observed, cumulative, current = plots.growth(bc.fit_mle(bc.Repairable("weibull"), LOG)).axes[0].lines
    np.testing.assert_allclose(observed.get_ydata(), 3 * AGES / np.arange(1, 10))
    times = cumulative.get_xdata()
    expected = times / (3 * (times / END) ** SHAPE)
    np.testing.assert_allclose([cumulative.get_ydata(), current.get_ydata()], [expected, expected / SHAPE], rtol=1e-6)


def test_events_has_a_line_for_each_system_and_a_mark_at_each_repair():
    (axes,) = plots.events(LOG).axes
    assert axes.lines[0].get_xydata().tolist() == [[age, k] for k, ages in enumerate(HISTORIES) for age in ages]
    assert len(axes.get_yticks()) == 3


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda: plots.mean_cumulative(bc.fit_mle("weibull", bc.LifeData.from_times(AGES))), "repairable lifetime"),
        (lambda: plots.mean_cumulative(bc.fit_mle(bc.Repairable("weibull"), LOG), cost=True), "only when"),
    ],
)
def test_what_cannot_be_drawn_is_refused(draw, words):
    with pytest.raises(bc.InputError, match=words):
        draw()


@pytest.mark.slow
def test_no_plot_of_repairs_has_overlapping_labels():
    for name, figure in gallery_of_repairs():
        assert_tidy(name, figure)


@pytest.mark.slow
def test_the_report_opens_with_the_repairs_the_mtbf_and_the_trend(tmp_path):
    plots.report(bc.fit_mle(bc.Repairable("weibull"), LOG), tmp_path / "report.html", seed=1)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"number of repairs of a system by the age of {END} is 3 " in page
    assert f"mean time between failures at the age of {END} is {END / 3 / SHAPE:.3g}" in page
    laplace = (AGES.mean() - END / 2) / (END / np.sqrt(12 * len(AGES)))
    assert f"less frequent with age (Laplace p = {2 * stats.norm.cdf(laplace):.2g}" in page
    assert "B10" not in page
    assert "could not be" not in page
