"""Block censoring. `test_contract.py` also compares it with a unit-by-unit simulation."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.schemes import parse_scheme
from tests.support import canonical, example_schemes

RATES = {"rate[A]": 2.0, "rate[B]": 0.5, "rate[C]": 1.0}
UNITS = {"A": 10, "B": 12, "C": 20}
PLAN = bc.ByGroup({"C": bc.TypeI(0.7), "A": bc.TypeII(6), "B": bc.ProgressiveTypeII([3, 0, 0, 5])})
DATA = bc.simulate("exponential", RATES, PLAN, UNITS, seed=1)
LEAST_P = 1e-3


def time_on_test(frame):
    return (frame.lower * frame["count"]).groupby([frame.test, frame.group]).sum().unstack()


def test_each_block_has_its_exact_law_and_the_blocks_are_independent():
    tests = bc.simulate("exponential", RATES, PLAN, UNITS, replications=(n := 5000), seed=2)
    time, failures = time_on_test(tests.to_frame()), tests.failures()
    assert stats.kstest(time.A, stats.gamma(6, scale=1 / 2).cdf).pvalue > LEAST_P
    assert stats.kstest(time.B, stats.gamma(4, scale=2).cdf).pvalue > LEAST_P
    assert stats.binomtest(failures.C.sum(), 20 * n, 1 - np.exp(-0.7)).pvalue > LEAST_P
    assert np.abs(time.corr() - np.eye(3)).max().max() < 4 / np.sqrt(n)


@pytest.mark.parametrize("scheme", example_schemes(18), ids=str)
def test_any_scheme_runs_in_a_block_as_it_does_alone(scheme):
    plan, truth = bc.ByGroup({"A": scheme, "B": bc.TypeII(2)}), {"shape": 1.5, "scale": 1}
    alone = bc.simulate("weibull", truth, scheme, 18, seed=3)
    data = bc.simulate("weibull", truth | {"scale[B]": 9}, plan, {"B": 5, "A": 18}, seed=3)  # A's block runs first
    np.testing.assert_allclose(data.lower[data.labels == "A"], alone.lower)
    assert data.count[data.labels == "A"].tolist() == alone.count.tolist()
    assert parse_scheme(repr(plan)) == plan


def test_groups_are_matched_by_label():
    backward = bc.ByGroup(dict(reversed(PLAN.schemes.items())))
    assert len({PLAN, backward, pickle.loads(pickle.dumps(PLAN))}) == 1
    assert canonical(bc.simulate("exponential", RATES, backward, UNITS, seed=1)) == canonical(DATA)
    assert bc.read(DATA.to_frame(), scheme=repr(PLAN), groups=["B", "C", "A"]).scheme == PLAN
    with pytest.raises(bc.DataError, match=r"In group 'A': .*stops after 5 failures, but the data have 6"):
        bc.read(DATA.to_frame(), scheme=bc.ByGroup(PLAN.schemes | {"A": "TypeII(5)"}))


def test_blocks_that_fix_their_units_need_none_given():
    data = bc.simulate("exponential", {"rate": 1}, "ByGroup({1: ProgressiveTypeII(2,3), -4.0: 'FirstFailure([1],3)'})")
    assert data.summary().units.to_dict() == {"1": 7, "-4": 6}


@pytest.mark.parametrize(
    ("schemes", "message"),
    [
        ({"A": "TypeII(6)", "C": "TypeI(0.7)"}, "no scheme for the group 'B'"),
        (PLAN.schemes | {"D": "TypeII(1)"}, "Unknown group in ByGroup: 'D'"),
        (PLAN.schemes | {"A": "TypeII(11)"}, "In group 'A': .*needs at least 11 units, but there are 10"),
        (PLAN.schemes | {"A": "BalancedJointProgressive(2, [0])"}, "In group 'A': .*needs two groups"),
    ],
)
def test_a_plan_that_does_not_suit_the_groups_is_refused(schemes, message):
    sample = bc.LifeData.from_times(np.arange(1, 43), group=np.repeat(list(UNITS), list(UNITS.values())))
    plan = bc.ByGroup(schemes)
    for use in (
        lambda: bc.read(DATA, scheme=plan),
        lambda: bc.simulate("exponential", RATES, plan, UNITS),
        lambda: bc.apply_scheme(sample, plan),
    ):
        with pytest.raises(bc.InputError, match=message):
            use()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ByGroup({})", "takes a dict"),
        ("ByGroup(A=TypeII(1))", "Write it like"),
        ("ByGroup({A: TypeII(1), 'A': TypeII(2)})", "'A' twice"),
        ("ByGroup({1: TypeII(1), '1': TypeII(2)})", "'1' twice"),
        ("ByGroup({A: 5})", "In group 'A': scheme must be"),
        ("ByGroup({A: ByGroup({B: TypeII(1)})})", "itself a ByGroup"),
        ("ByGroup({A: print(1)})", "Unknown scheme 'print'"),
        ("ByGroup({str(1): TypeII(1)})", "Cannot read"),
        ("ByGroup({**x})", "Cannot read"),
        ("ByGroup({A: TypeII(1)})", "there are no groups"),
    ],
)
def test_bad_text_is_refused(text, message):
    with pytest.raises(bc.InputError, match=message):
        bc.simulate("exponential", {"rate": 1}, text, 5)


def test_limits_of_a_block_that_stops_at_a_failure_are_the_chi_square_ones():
    fit, time = bc.fit_mle("exponential", DATA), time_on_test(DATA.to_frame().assign(test=0)).A[0]
    exact = stats.gamma(6).ppf([0.05, 0.95]) / time
    np.testing.assert_allclose(fit.intervals("rate[A]", 0.9, interval="exact").iloc[0], exact)
    for interval in ("boot-t", "calibrated"):
        limits = fit.intervals("rate[A]", 0.9, interval=interval, replications=(n := 4000), seed=1).iloc[0]
        assert stats.gamma(6).cdf(limits * time) == pytest.approx([0.05, 0.95], abs=4 * np.sqrt(0.05 * 0.95 / n))
    with pytest.raises(bc.EngineError, match="failures is random"):
        fit.intervals("rate[C]", interval="exact")
    bounds = bc.weibayes(DATA, shape=1, prob=0.95)
    alone = [bc.weibayes(DATA.take(DATA.labels == g, scheme=PLAN.schemes[g]), shape=1, prob=0.95) for g in "ABC"]
    np.testing.assert_allclose(bounds.to_numpy().ravel(), np.ravel(alone))


def test_resampled_rows_keep_each_blocks_number_of_failures():
    plan = bc.ByGroup({"A": bc.TypeII(1), "B": bc.TypeII(2)})
    data = bc.apply_scheme(bc.LifeData.from_times([3, 4, 5, 1, 2], group=list("AAABB")), plan)
    refits = bc.fit_mle("exponential", data).bootstrap(200, resample="rows", seed=1).estimates
    np.testing.assert_allclose(refits["rate[A]"], 1 / 9, rtol=1e-6)
    assert sorted(set(refits["rate[B]"].round(3))) == [0.5, 0.667, 1]


def test_checks_replay_each_block():
    check = bc.predictive_check(bc.fit_bayes("exponential", DATA, "importance", seed=1), 100, seed=1)
    assert {(data.scheme, *data.summary().exact[["A", "B"]]) for data in check.replicates} == {(PLAN, 6, 4)}
    assert bc.goodness_of_fit(bc.fit_mle("exponential", DATA), 50, seed=1).how == f"simulating {PLAN}"


def test_expected_information_is_each_blocks_failures_over_its_squared_rate():
    found = bc.expected_information("exponential", RATES, PLAN, UNITS, replications=2000, seed=1)
    exact = np.diag([6 / 4, 4 / 0.25, 20 * (1 - np.exp(-0.7))])
    assert np.all(np.abs(found.matrix - exact) <= 4 * found.matrix_error + 1e-9)
    with pytest.raises(bc.InputError, match="each group's scheme"):
        bc.sample_size("exponential", {"rate": 1}, target=0.1, scheme=PLAN)


def test_a_future_test_ends_with_its_last_block():
    fit = bc.fit_mle(bc.Model("exponential", fixed=RATES), DATA)
    plan = bc.ByGroup({"A": bc.ProgressiveTypeII([1]), "B": bc.ProgressiveTypeII([3])})  # exponential at rates 4 and 2
    ends = fit.predict_test(plan, seed=1).loc["end", ["lower", "median", "upper"]].to_numpy(float)
    levels = np.array([0.025, 0.5, 0.975])
    assert np.all(
        np.abs(np.expm1(-4 * ends) * np.expm1(-2 * ends) - levels) < 4 * np.sqrt(levels * (1 - levels) / 2000)
    )


@pytest.mark.parametrize("formula", ["group", "I(group == 'A')"])
def test_blocks_stay_when_a_formula_takes_the_groups(formula, tmp_path):
    fit = bc.load(bc.fit_mle(bc.Model("exponential", formula=formula), DATA).save(tmp_path / "fit.json"))
    assert fit.data.scheme == bc.ByGroup(PLAN.schemes, column="group")
    post = bc.fit_bayes(fit.model, DATA, "importance", seed=1)
    simulated = bc.simulate(fit.model, fit.estimates, PLAN, UNITS, seed=1)
    for data in [*bc.predictive_check(post, 100, seed=1).replicates, simulated]:
        failures = pd.Series(data.count * np.isfinite(data.upper)).groupby(data.covariates.group, observed=True).sum()
        assert failures[["A", "B"]].tolist() == [6, 4]


def test_a_covariate_can_label_the_blocks():
    plan, model = bc.ByGroup({30: bc.TypeII(3), 40: bc.TypeII(7)}, column="kV"), bc.Model("exponential", formula="kV")
    units = pd.DataFrame({"kV": [40.0, 30.0], "count": [9, 8]})
    data = bc.simulate(model, {"rate": 1, "coef": -0.1}, repr(plan), units, seed=1)
    assert data.covariates.kV[np.isfinite(data.upper)].value_counts().to_dict() == {40: 7, 30: 3}
    with pytest.raises(bc.DataError, match="Unknown covariate in ByGroup: 'kv'"):
        data.replace(scheme=bc.ByGroup(plan.schemes, column="kv"))


def test_each_block_steps_at_its_own_failures():
    model, steps = bc.Model("exponential", shared=["rate"], formula="x"), bc.Steps(failures=[2], x=[0, 1])
    design = model, {"rate": 1, "coef": -2}, bc.ByGroup({"A": "TypeII(3)", "B": "TypeII(5)"}), {"A": 4, "B": 6}
    frame = bc.simulate(*design, stress={"A": steps, "B": steps}, replications=3000, seed=1).to_frame()
    times = frame.lower[(frame.group == "B") & np.isfinite(frame.upper)].to_numpy().reshape(-1, 5)
    before, after = (np.diff(times, prepend=0) * [6, 5, 4, 3, 2])[:, 1:3].T  # the spacings on each side of the step
    assert stats.kstest(before / after / np.exp(2), stats.f(2, 2).cdf).pvalue > LEAST_P
    with pytest.raises(bc.DataError, match="cannot share stress steps"):
        bc.simulate(*design, stress=steps)


def test_removal_probabilities_are_by_block():
    plan = bc.ByGroup({"A": bc.Inspections([1.5, 9], [2]), "B": bc.TypeII(1), "C": bc.ProgressiveTypeI([0.5, 9], [1])})
    data = bc.apply_scheme(bc.LifeData.from_times([1, 2, 3, 4] * 3, group=np.repeat(list("ABC"), 4)), plan, seed=1)
    assert bc.removal_probabilities(data).estimate.to_dict() == {("A", 1.5): 2 / 3, ("C", 0.5): 1 / 4}


@dataclass(frozen=True)
class FirstFew(bc.Scheme):
    failures: int

    def run(self, rig):
        rig.run(self.failures)


def test_a_block_may_have_a_users_scheme_and_is_saved(tmp_path):
    plan = bc.ByGroup(PLAN.schemes | {"A": FirstFew(6)})
    fit = bc.fit_mle("exponential", DATA.replace(scheme=plan))
    assert bc.load(fit.save(tmp_path / "fit.json")).data.scheme == plan


def test_a_study_file_gives_the_exact_bias(tmp_path):
    (tmp_path / "study.toml").write_text(
        """scheme = 'ByGroup({A: TypeII(6), B: HybridTypeI(4, 2)})'
        params = {rate = 2}
        units = {A = 10, B = 8}
        estimators = ["mle"]
        seed = 1
        model = {family = "exponential"}"""
    )
    study = bc.run_study(bc.read_study(tmp_path / "study.toml"), workers=1)
    row = bc.load(study.save(tmp_path / "study.json")).table().set_index("quantity").loc["rate[A]"]
    assert row.bias == pytest.approx(2 / 5, abs=4 * row.bias_mcse)  # the estimate's mean is rate x r / (r - 1)
