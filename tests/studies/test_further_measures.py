"""The sd, the median absolute error, several levels, and a study's own loss."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayes_cens as bc
from bayes_cens.studies.medians import Central

DESIGN = "exponential", {"rate": 2}, "TypeII(20)", 25
MLE = stats.invgamma(20, scale=40)  # its distribution in that design


def test_the_sd_and_the_median_absolute_error_match_their_closed_forms():
    n = 40_000
    row = bc.run_study(*DESIGN, replications=n, seed=1, workers=1).table().iloc[0]
    # The MLE's excess kurtosis is 2, so the error of its sd is 1.4 times what normal theory gives.
    error = MLE.std() * np.sqrt((MLE.stats("k") + 2) / (4 * n))
    assert row.sd == pytest.approx(MLE.std(), abs=4 * error)
    second, fourth, eighth = (MLE.expect(lambda x, k=k: (x - MLE.mean()) ** k) for k in (2, 4, 8))
    assert row.sd_mcse == pytest.approx(error, rel=2 * np.sqrt((eighth - fourth**2) / n) / (fourth - second**2))
    median = optimize.brentq(lambda d: MLE.cdf(2 + d) - MLE.cdf(2 - d) - 0.5, 0, 2)
    error = 1 / (2 * np.sqrt(n) * MLE.pdf([2 - median, 2 + median]).sum())
    assert row.median_absolute_error == pytest.approx(median, abs=4 * error)
    assert row.median_absolute_error_mcse == pytest.approx(error, rel=4 / np.sqrt(1.96 * np.sqrt(n)))  # its spacings


@pytest.mark.parametrize("n", [1, 2, 7, 150, 30_001])
@pytest.mark.parametrize("digits", [0, 12])
def test_the_running_median_is_exact_and_small(n, digits):
    values, central = np.random.default_rng(n).exponential(2, n).round(digits), Central()
    values[5::50] = np.inf
    for chunk in np.array_split(values, 40):
        central = central.adding(np.append(chunk, np.nan))
    assert central.median_and_error()[0] == pytest.approx(np.median(values))
    assert len(central.values) <= 10 * np.sqrt(n) + 2


def test_several_levels_give_the_tables_of_separate_runs():
    estimators = ["profile", "boot-t(replications=50)", "importance(ess=200, interval='hpd')"]
    options = {"estimators": estimators, "replications": 10, "seed": 1, "workers": 1}
    both = bc.run_study(*DESIGN, prob=[0.8, 0.95], **options)
    for prob, rows in both.table().groupby("prob"):
        alone = bc.run_study(*DESIGN, prob=prob, **options).table()
        pd.testing.assert_frame_equal(rows.drop(columns="prob").reset_index(drop=True), alone)
    estimates, intervals = both.paper_tables().values()
    assert (len(estimates), intervals.prob.tolist()) == (1, [0.8, 0.95])
    assert r"80\% and 95\% intervals" in both.to_paper() and "80% and 95%" in repr(both)


def test_a_loss_function_gives_the_risk_and_the_bayes_estimates(tmp_path):
    def cautious(estimate, truth):
        return np.exp(2 * (estimate - truth)) - 2 * (estimate - truth) - 1

    estimators = ["mle", "importance(ess=200)", "importance(ess=200, loss='linex(2)')"]
    options = {"estimators": estimators, "replications": 20, "seed": 1, "workers": 1, "checkpoint": tmp_path / "c"}
    study = bc.run_study(*DESIGN, loss=cautious, linex=2, **options)
    table = study.table()
    np.testing.assert_allclose(table[["risk", "risk_mcse"]], table[["linex_risk", "linex_risk_mcse"]])
    assert table.mse[1] == pytest.approx(table.mse[2], rel=1e-5)
    titles = list(bc.load(study.save(tmp_path / "study.json")).paper_tables()["estimates"])
    assert titles[2:] == ["MLE", "Bayes, cautious", "Bayes, linex(2)"]

    def other(estimate, truth):
        return abs(estimate - truth)

    other.__name__ = "cautious"
    with pytest.raises(bc.FileError, match="the loss cautious has changed"):
        bc.run_study(*DESIGN, loss=other, linex=2, **options)
