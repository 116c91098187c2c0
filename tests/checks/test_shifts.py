"""A sweep's shifts, against exact gamma posteriors."""

import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc


def sweep_of(failures, of, added):
    data = bc.LifeData.from_times([1.0], [1], [failures])
    post = bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Gamma(1, 1)}), data, "conjugate", seed=1)
    return bc.prior_sensitivity(post, {"other": {"rate": bc.Gamma(1 + added, 1)}}, of=of)


@pytest.mark.filterwarnings("ignore::bayes_cens.errors.FitWarning")  # that the mean does not exist
def test_a_long_tail_does_not_hide_a_shift():
    sweep = sweep_of(1, bc.MeanLife(), 4)
    before, after = stats.invgamma(2), stats.invgamma(6)
    spread = np.log(before.ppf(stats.norm.cdf(1)) / before.ppf(stats.norm.cdf(-1))) / 2
    # Four errors of a median and a spread from at least 1,000 effective draws.
    assert sweep.table["shift"].iloc[1] == pytest.approx(np.log(after.median() / before.median()) / spread, abs=0.2)
    assert sweep.verdict.startswith("The priors matter:")


def test_without_one_it_is_the_means():
    assert sweep_of(48, "rate", 7).table["shift"].iloc[1] == pytest.approx(7 / np.sqrt(49), abs=4 / np.sqrt(1000))


@pytest.mark.parametrize(("fitted", "other", "extent"), [(1, 400, "matter somewhat"), (400, 1, "matter")])
def test_a_prior_that_changes_only_the_width_matters(fitted, other, extent):
    data = bc.LifeData.from_times([1.0], [1], [20])  # so that each Gamma(a, a) leaves the mean at 1
    model = bc.Model("exponential", priors={"rate": bc.Gamma(fitted, fitted)})
    sweep = bc.prior_sensitivity(
        bc.fit_bayes(model, data, "conjugate", seed=1), {"other": {"rate": bc.Gamma(other, other)}}
    )
    before, after = (np.log(stats.gamma(a + 20, scale=1 / (a + 20)).ppf([0.025, 0.5, 0.975])) for a in (fitted, other))
    expected = np.abs((after - before)[::2] / (before[::2] - before[1])).max()
    # A limit from 1,000 effective draws errs by 4.3% of its distance from the median. Four such errors:
    assert sweep.table.limit_shift.iloc[1] == pytest.approx(expected, rel=0.17)
    assert abs(sweep.table["shift"].iloc[1]) < 0.25
    assert sweep.verdict.startswith(f"The priors {extent}:")


def test_limits_that_stay_leave_the_verdict_alone():
    verdict = sweep_of(400, "rate", 1).verdict
    assert verdict.startswith("The priors hardly matter:") and "limit" not in verdict
