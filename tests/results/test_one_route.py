"""A fit computes its bootstrap once, and the same question gets the same answer by any verb."""

import numpy as np
import pytest

import bayes_cens as bc
from bayes_cens.classical.intervals.resampling import Resampler

# Six failures among 1,000 units, where the mean over the refits is three times the mean at the estimates.
FIELD = bc.LifeData.from_times([230, 410, 560, 700, 850, 960, 1000], [1] * 6 + [0], [1] * 6 + [994])


@pytest.fixture
def bootstraps(monkeypatch):
    """The number of replications of each bootstrap that is computed."""
    found, computed = [], Resampler._computed

    def counted(self, problem, method, replications, *rest):
        found.append(replications)
        return computed(self, problem, method, replications, *rest)

    monkeypatch.setattr(Resampler, "_computed", counted)
    return found


def type_two():
    return bc.fit_mle("weibull", bc.apply_scheme(bc.load_dataset("ball_bearings"), "TypeII(15)"))


def test_every_verb_shares_one_bootstrap(bootstraps):
    fit = type_two()
    fit.forecast(20, seed=1), fit.forecast(30), fit.predict_life(), fit.predict_failures(100, seed=2)
    fit.predict_next(), fit.summary(interval="boot-p"), fit.bound(bc.MeanLife(), interval="boot-t"), fit.bootstrap()
    assert bootstraps == [2000]


def test_another_seed_or_size_is_another_bootstrap_and_is_kept_too(bootstraps):
    fit = type_two()
    first, second, again = (fit.bootstrap(50, seed=seed).estimates for seed in (1, 2, 1))
    assert first.equals(again)
    assert not first.equals(second)
    rng = np.random.default_rng(1)
    assert not fit.bootstrap(60, seed=rng).estimates.equals(fit.bootstrap(60, seed=rng).estimates)
    assert bootstraps == [50, 50, 60, 60]


def test_an_answer_does_not_depend_on_what_was_asked_before(tmp_path):
    used, fresh = type_two(), type_two()
    used.forecast(10, draws=300, seed=7), used.bootstrap(seed=3), used.predict_next(seed=5)
    for fit in (used, bc.load(used.save(tmp_path / "fit.json"))):
        assert fit.forecast(40, seed=1).equals(fresh.forecast(40, seed=1))
        assert fit.predict_life().equals(fresh.predict_life())


@pytest.mark.filterwarnings("ignore:.*resamples have no maximum")
@pytest.mark.parametrize("seed", [None, 4])
@pytest.mark.parametrize("bayesian", [False, True])
def test_predict_failures_is_a_forecast(bayesian, seed):
    fit = bc.fit_bayes("weibull", FIELD, "importance", seed=1) if bayesian else bc.fit_mle("weibull", FIELD)
    by_age, from_now = fit.predict_failures(1900, 0.9, seed=seed), fit.forecast(900, 0.9, seed=seed)
    np.testing.assert_allclose(by_age, from_now, 1e-12)
    if not bayesian:
        hazard = (np.array([1000, 1900]) / fit.estimates["scale"]) ** fit.estimates["shape"]
        assert by_age["mean"].item() == pytest.approx(-994 * np.expm1(hazard[0] - hazard[1]))


def test_predict_failures_lists_a_group_with_no_survivors_and_units_past_the_age():
    data = bc.read({"time": [1, 2, 3, 2, 4, 5, 9], "status": [1, 1, 1, 1, 1, 0, 0], "group": list("AAABBBB")})
    post = bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Gamma(2, 10)}), data, "conjugate", seed=1)
    table = post.predict_failures(7)
    assert table.working.to_dict() == {"A": 0, "B": 2, "all groups": 2}
    # Only the unit of age 5 can fail by 7. B's rate is Gamma(4, 30), and the chance has an sd of about 0.1.
    assert table["mean"].tolist() == pytest.approx([0, *[1 - (30 / 32) ** 4] * 2], abs=4 * 0.1 / np.sqrt(4000))
    assert post.predict_failures(7, removed=False).loc["B"].tolist() == [1, 0, 0, 0, 0]
