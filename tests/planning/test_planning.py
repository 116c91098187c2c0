import itertools
import math
import warnings

import numpy as np
import pytest
from scipy import integrate, optimize, special

import bayes_cens as bc
from bayes_cens.likelihood.likelihood import Likelihood
from bayes_cens.simulation.simulator import planned_test
from tests.support import FAMILIES, REFERENCE, UNBOUNDED, example_schemes, typical

GE = {"shape": 2, "rate": 1}


def criterion_of(name):
    return (
        {"criterion": "quantile", "p": float(name.split()[1])}
        if name.startswith("quantile")
        else {"criterion": name.replace(" ", "_")}
    )


@pytest.mark.parametrize("entry", REFERENCE["plans"], ids=lambda entry: f"{entry['n']}-{entry['m']}")
def test_reference_plans(entry):
    for name, best in entry["best"].items():
        plan = bc.optimal_plan(
            entry["family"], entry["params"], units=entry["n"], failures=entry["m"], **criterion_of(name)
        )
        assert (plan.removals, plan.value) == (best["removals"], pytest.approx(best["value"], rel=1e-7))
        assert plan.proven
        assert plan.scored == math.comb(entry["n"] - 1, entry["m"] - 1)


@pytest.mark.parametrize("family", FAMILIES)
def test_information_is_the_variance_of_the_score(family):
    cases = [(scheme, 18) for scheme in example_schemes(18)[:8]] + [
        (scheme, {"A": 10, "B": 8}) for scheme in example_schemes(18)[2:7:2]
    ]
    for scheme, units in cases:
        model, n = bc.Model(family, bc.get_family(family).parameters[1:]), 4000
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "replications= has no effect")  # some of these are exact
            expected = bc.expected_information(model, typical(family), scheme, units, replications=2000, seed=1)
        simulator, theta = planned_test(model, typical(family), scheme, units)
        rows = simulator(theta, n, np.random.default_rng(2))
        score = Likelihood.of(simulator.layout, rows)(np.tile(theta, (n, 1)))[1] / simulator.layout.supports.slope(
            theta
        )
        products, ends = score[:, :, None] * score[:, None, :], np.zeros(n)
        assert np.all(
            np.abs(products.mean(axis=0) - expected.matrix)
            <= 4.5 * np.hypot(products.std(axis=0) / np.sqrt(n), expected.matrix_error)
        ), scheme
        np.maximum.at(ends, rows.test, np.where(np.isinf(rows.upper), rows.lower, rows.upper))
        failures = np.bincount(rows.test, rows.count * np.isfinite(rows.upper), n)
        # The last term allows for an early end too rare to have been drawn.
        assert (
            abs(ends.mean() - expected.duration)
            <= 4.5 * np.hypot(ends.std() / np.sqrt(n), expected.duration_error) + 10 / n
        )
        assert abs(failures.mean() - expected.failures.sum()) <= 4.5 * np.hypot(
            failures.std() / np.sqrt(n), expected.failures_error.sum()
        )
    assert bc.expected_information(family, typical(family), example_schemes(18)[4], 18).exact == (family in UNBOUNDED)


def test_five_hundred_units_stay_exact():
    removals = [*[0] * 100, 120, *[1] * 60, *[0] * 88, 70]
    at_risk = 500 - np.arange(250) - np.cumsum([0, *removals[:-1]])
    result = bc.expected_information("exponential", {"rate": 2}, bc.ProgressiveTypeII(removals))
    assert (result.matrix.iloc[0, 0], result.duration) == pytest.approx((250 / 4, np.sum(1 / at_risk) / 2), rel=1e-10)
    complete, shift = (
        bc.expected_information("weibull", {"shape": 1, "scale": 1}, bc.TypeII(500), 500).matrix / 500,
        1 - np.euler_gamma,
    )
    np.testing.assert_allclose(complete, [[np.pi**2 / 6 + shift**2, -shift], [-shift, 1]], rtol=1e-9)


def all_plans(n, m):
    for bars in itertools.combinations(range(1, n), m - 1):
        yield (np.diff([0, *bars, n]) - 1).tolist()


@pytest.mark.parametrize(("n", "m"), [(6, 2), (8, 3), (9, 6), (4, 4)])
def test_search_with_a_limit_and_an_own_criterion_matches_brute_force(n, m):
    found = [
        (bc.expected_information("weibull", {"shape": 0.8, "scale": 3}, bc.ProgressiveTypeII(plan)), plan)
        for plan in all_plans(n, m)
    ]
    limit = np.median([info.duration for info, _ in found]) * 1.000001
    allowed = sorted((np.linalg.eigvalsh(info.cov)[-1], plan) for info, plan in found if info.duration <= limit)
    options = {"units": n, "failures": m, "criterion": lambda cov: np.linalg.eigvalsh(cov)[-1], "compare": found[0][1]}
    plan = bc.optimal_plan("weibull", {"shape": 0.8, "scale": 3}, max_duration=limit, **options)
    assert plan.removals == allowed[0][1]
    assert plan.best.value.tolist() == pytest.approx([value for value, _ in allowed[:5]])
    assert plan.efficiency["yours"] == pytest.approx(plan.value / np.linalg.eigvalsh(found[0][0].cov)[-1])
    costs = {"unit": 2, "failure": 3, "time": 10}
    assert (
        bc.optimal_plan(
            "weibull", {"shape": 0.8, "scale": 3}, costs=costs, budget=2 * n + 3 * m + 10 * limit, **options
        ).removals
        == plan.removals
    )
    assert np.all(np.diff(plan.frontier.value) < 0)
    assert np.all(np.diff(plan.frontier.duration) > 0)


def test_a_weight_function_with_jumps():
    plan = bc.optimal_plan(
        "exponential",
        {"rate": 1},
        units=9,
        failures=4,
        criterion="integrated_quantile",
        weight=lambda p: 0.1234 < p < 0.5678,
    )
    assert plan.value == pytest.approx(
        integrate.quad(lambda p: np.log1p(-p) ** 2, 0.1234, 0.5678)[0] / 0.4444 / 4, rel=1e-7
    )
    assert plan.removals == [0, 0, 0, 5]  # every plan is as precise, so the shortest wins


def test_bayesian_planning_averages_the_criterion():
    prior = bc.optimal_plan("exponential", {"rate": bc.Gamma(9, 3)}, units=9, failures=4, criterion="trace", draws=400)
    assert prior.value == pytest.approx(9 * 10 / 9 / 4, rel=4 * 0.7 / np.sqrt(101 * 400) + 1 / 400)
    post = bc.fit_bayes("genexp", bc.load_dataset("jute"), "importance", seed=1)
    plan = bc.optimal_plan("genexp", post, group="20mm", units=10, failures=5, criterion="trace", draws=200)
    draws = post.draws().sample(200, weights=None, random_state=1)
    traces = [
        np.trace(bc.expected_information("genexp", {"shape": a, "rate": b}, plan.scheme).cov)
        for a, b in draws[["shape[20mm]", "rate[20mm]"]].values
    ]
    assert plan.value == pytest.approx(np.mean(traces), abs=4 * np.std(traces) * np.sqrt(2 / 200))


LIGHTENS_THE_TAIL = dict.fromkeys(("lomax", "loglogistic", "frechet"), ("shape",)) | {"burr12": ("c", "k")}


def test_local_search_nearly_always_finds_the_proven_optimum():
    rng, hits = np.random.default_rng(1), []
    for _ in range(100):
        family, n = str(rng.choice(sorted(set(FAMILIES) - {"exponential"}))), int(rng.integers(8, 22))
        params = {
            name: value * rng.lognormal(0, 0.5) + 2.2 * (name in LIGHTENS_THE_TAIL.get(family, ()))
            for name, value in typical(family).items()
        }
        options = {
            "units": n,
            "failures": int(rng.integers(3, n - 2)),
            **criterion_of(str(rng.choice(list(REFERENCE["plans"][0]["best"])))),
        }
        best = bc.optimal_plan(family, params, **options)
        if rng.random() < 0.5:
            options["max_duration"] = rng.uniform(best.references.duration["type-II"], best.duration * 1.001)
            best = bc.optimal_plan(family, params, **options)
        local = bc.optimal_plan(family, params, search="local", **options)
        assert not local.proven
        hits.append(local.value <= best.value * (1 + 1e-9))
    assert np.mean(hits) >= 0.95


def test_a_large_search_says_it_is_not_proven():
    plan = bc.optimal_plan("genexp", GE, units=200, failures=50)
    assert "NOT proven" in repr(plan)
    assert plan.value == pytest.approx(np.linalg.det(bc.expected_information("genexp", GE, plan.scheme).cov))
    assert plan.efficiency["type-II"] < 1


def test_a_heavy_tail_has_no_expected_duration():
    assert bc.expected_information("lomax", {"shape": 0.4, "rate": 1}, "ProgressiveTypeII(3,0,1)").duration == np.inf
    expected = np.prod([1 / (1 - 1 / (0.4 * k)) for k in (7, 6, 5)]) - 1
    assert bc.expected_information("lomax", {"shape": 0.4, "rate": 1}, "TypeII(3)", 7).duration == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": 5, "failures": 6}, "at most units="),
        ({"max_duration": 0.01}, "No plan meets the limit"),
        ({"costs": {"unit": 10}, "budget": 5}, "over the budget"),
        ({"criterion": "quantile"}, "needs p="),
        ({"criterion": "det"}, "Choose from"),
        ({"compare": [1, 1]}, "plan for 2 failures among 4 units"),
        ({"units": 10**9}, "limit is 900"),
        ({"params": {"shape": 2}}, "no value for rate"),
        ({"model": "lomax", "criterion": "integrated_quantile"}, "infinite"),
    ],
)
def test_impossible_requests(options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.optimal_plan(**({"model": "genexp", "params": GE, "units": 10, "failures": 5} | options))


def test_a_plan_gives_plain_floats():
    plan = bc.optimal_plan("genexp", GE, units=6, failures=3, costs={"time": 1}, budget=np.float64(9))
    assert type(plan.efficiency["type-II"]) is type(plan.longest) is float


def test_inspection_times():
    # Kulldorff's optimal times for an exponential: the last gap is 1.5936 mean lives, and the one before 1.0176.
    last = 2 + special.lambertw(-2 * np.exp(-2)).real
    assert np.diff(
        [0, *bc.optimal_inspections("exponential", {"rate": 0.01}, units=30, inspections=2).times]
    ) == pytest.approx([101.76, 100 * last], rel=1e-4)
    truth = {"shape": 2, "scale": 100}
    plan = bc.optimal_inspections("weibull", truth, units=50, inspections=3, probabilities=0.1, max_duration=120)

    def value(early):
        scheme = bc.Inspections([*early, 120], probabilities=0.1)
        return np.linalg.det(bc.expected_information("weibull", truth, scheme, 50).cov)

    assert plan.times[-1] == pytest.approx(120)
    assert plan.value == pytest.approx(optimize.minimize(value, [30, 70], method="Nelder-Mead").fun, rel=1e-6)


def test_sample_size():
    found = bc.sample_size("exponential", {"rate": 2}, target=0.01, criterion="trace", scheme=bc.TypeI(0.3))
    assert found.n == math.ceil(4 / 0.01 / -math.expm1(-0.6))
    options = {"criterion": "quantile", "p": 0.5}
    found = bc.sample_size("genexp", GE, target=0.09, fraction=0.5, **options)
    assert (
        found.value
        <= 0.09
        < bc.optimal_plan("genexp", GE, units=found.n - 1, failures=(found.n - 1) // 2, **options).value
    )
    with pytest.raises(bc.InputError, match="Even 900 units"):
        bc.sample_size("exponential", {"rate": 1}, target=1e-9)


def test_a_sample_size_with_hardly_any_failures_warns():
    with pytest.warns(bc.FitWarning, match="failures are expected"):
        found = bc.sample_size("exponential", {"rate": 1}, target=0.5, criterion="trace", scheme=bc.TypeI(0.1))
    assert found.failures == pytest.approx(found.n * -np.expm1(-0.1))
