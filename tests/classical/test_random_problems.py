"""Over random families, schemes, groups and units, every verdict must survive an independent optimiser.

BAYES_CENS_CASES raises the number of cases.
"""

import os

import numpy as np
import pytest
from scipy import optimize

import bayes_cens as bc
from bayes_cens.classical.search.maximise import maximise_likelihood
from bayes_cens.likelihood.problem import Problem
from tests.support import SCALED, example_schemes, scipy_loglik


def random_problem(seed):
    rng = np.random.default_rng(seed)
    family, k = (
        bc.get_family(str(rng.choice([name for name in SCALED if len(bc.get_family(name).specs) < 3]))),
        int(rng.choice([1, 1, 2, 3])),
    )
    model = bc.Model(family, [name for name in family.parameters if rng.random() < 0.35])
    units = dict.fromkeys("ABC"[:k], int(rng.choice([6, 6, 12, 30])))
    names = [name if name in model.shared else f"{name}[{g}]" for name in family.parameters for g in units]
    truth = {name: rng.normal(0, 0.7) if name.startswith("mu") else rng.lognormal(0, 0.7) for name in names}
    data = bc.simulate(model, truth, rng.choice(example_schemes(sum(units.values()))), units, seed=seed)
    unit = 10.0 ** rng.choice([-9, -3, 0, 5, 9])
    problem = Problem.of(model, data.replace(lower=data.lower * unit, upper=data.upper * unit, scheme=None))
    shift = np.array([family.time_power[j] for j, _ in problem.layout.owners]) * np.log(unit)
    return problem, problem.layout.pack(truth) + shift, rng


def independent_best(problem, starts):
    """The best that Nelder-Mead finds on SciPy's likelihood, within a box where SciPy is accurate."""
    layout = problem.layout

    def loss(theta):
        value = scipy_loglik(problem.model, problem.data, zip(layout.names, layout.natural(theta), strict=True))
        return -value if np.isfinite(value) else 1e100

    box = [(centre - 9, centre + 9) for centre in starts[0]]
    runs = [
        optimize.minimize(loss, start, method="Nelder-Mead", bounds=box, options={"maxfev": 90 * layout.size})
        for start in starts
    ]
    return -min(run.fun for run in runs), loss


def is_degenerate(model, data):
    """Whether the rows themselves rule out a maximum. A group does so alone only by parameters of its own."""
    family, kept = model.family, data.count > 0
    own = {name for name in family.parameters if name not in model.shared or len(data.groups) == 1}
    timed = {name for name, power in zip(family.parameters, family.time_power, strict=True) if power}
    groups = [(data.lower[rows], data.upper[rows]) for rows in (kept & (data.group == k) for k in set(data.group))]
    any_or_all = any if timed <= own else all
    none_failed = any_or_all(np.isinf(upper).all() for _, upper in groups)
    none_seen_working = any_or_all(not lower.any() for lower, _ in groups)
    # Where one time explains a group, its distribution can narrow onto that time.
    narrowing = any if set(family.spike) <= own else all
    one_time = bool(family.spike) and narrowing(lower.max() <= upper.min() < np.inf for lower, upper in groups)
    return none_failed or none_seen_working or one_time


@pytest.mark.parametrize("seed", range(int(os.environ.get("BAYES_CENS_CASES", "60"))))
def test_a_true_maximum_or_a_justified_refusal(seed):
    problem, truth, rng = random_problem(seed)
    best, loss = independent_best(problem, [truth, truth + rng.uniform(-2, 2, len(truth))])
    try:
        fit = bc.fit_mle(problem.model, problem.data)
    except bc.NoMaximumError:
        # Justified: the pattern of the data proves it, or the boundary is as good as anything found inside.
        boundary = maximise_likelihood(problem.layout, problem.rows).optima.value[0]
        assert boundary >= best - 1e-6 or is_degenerate(problem.model, problem.data)
    else:
        assert fit.loglik == pytest.approx(-loss(fit.theta), abs=1e-6)
        assert fit.loglik >= best - 1e-6
        assert bc.fit_mle(problem.model, problem.data, "em").loglik == pytest.approx(fit.loglik, abs=1e-6)
        assert np.isfinite(fit.se).all()
