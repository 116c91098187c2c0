"""Composed lifetimes: the mixture search against an independent one, and simulation-based calibration.

Name parts to run only those: search, importance, nuts, metropolis.
"""

import sys
import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy import optimize, special, stats

import bayes_cens as bc

N_SAMPLES, MOST_BETTER = 200, 2
FIRST_SEED = 10_000  # the search's starts were tuned on lower ones
# A maximum is proper unless a component is so steep, so much steeper than the other, and over so few failures.
STEEPEST, TIMES_STEEPER, FEW_FAILURES = 50, 10, 10


def two_component_sample(seed):
    """A two-Weibull sample: from overlapping to far apart, from 30 to 200 units, and censored in half of the tests."""
    rng = np.random.default_rng(seed)
    n, weight = rng.choice([30, 60, 100, 200]), rng.uniform(0.1, 0.9)
    shapes, scales = np.exp(rng.uniform(np.log(0.6), np.log(8), 2)), np.exp([0, rng.uniform(0.3, 3)])
    component = (rng.random(n) > weight).astype(int)
    time = 10 ** rng.uniform(-3, 4) * scales[component] * rng.weibull(shapes[component])
    end = np.quantile(time, rng.uniform(0.6, 0.95)) if seed % 2 else np.inf
    return np.minimum(time, end), time <= end


def minus_loglik(point, y, failed):
    """The value and its gradient, in the components' log shapes and log scales and the weight's logit."""
    shapes, log_weights = np.exp(point[:2, None]), special.log_expit(point[4] * np.array([[1], [-1]]))
    z = np.minimum(shapes * (y - point[2:4, None]), 300)
    terms = log_weights - np.exp(z) + failed * (point[:2, None] + z - y)
    total = np.logaddexp(*terms)
    share, by_z = np.exp(terms - total), failed - np.exp(z)
    slopes = [*(share * (failed + by_z * z)).sum(1), *(-share * by_z * shapes).sum(1)]
    return -total.sum(), -np.array([*slopes, (share[0] - special.expit(point[4])).sum()])


def is_proper_maximum(point, y, failed):
    shapes, steps = np.exp(point[:2]), 1e-6 * np.eye(5)
    for shape, log_scale in zip(shapes, point[2:4], strict=True):
        z = shape * (y[failed] - log_scale)
        if shape > max(STEEPEST, TIMES_STEEPER * shapes.min()) and np.sum((z > -5) & (z < 2)) < FEW_FAILURES:
            return False
    gradient = minus_loglik(point, y, failed)[1]
    hessian = np.array([minus_loglik(point + step, y, failed)[1] - gradient for step in steps]) / 1e-6
    is_concave = np.linalg.eigvalsh(hessian + hessian.T)[0] > 1e-4
    return is_concave and np.abs(np.linalg.solve(hessian, gradient)).max() < 1e-2


def independent_search(time, failed, seed, starts):
    """SciPy's BFGS from random starts. Each component starts on a random failure, and may be narrow."""
    rng, y, best = np.random.default_rng(seed), np.log(time), -np.inf
    for _ in range(starts):
        log_shapes = np.log(1.28 / y[failed].std()) + rng.uniform(-0.5, [3.5, 1.5])
        start = [*log_shapes, *rng.choice(y[failed], 2), rng.normal(-0.5, 1.5)]
        with np.errstate(all="ignore"):
            found = optimize.minimize(minus_loglik, start, (y, failed), "BFGS", True, options={"maxiter": 150})
            if -found.fun > best + 1e-6 and np.abs(found.x).max() < 300 and is_proper_maximum(found.x, y, failed):
                best = -found.fun
    return best


def shortfall(seed, starts=100):
    """How far the independent search's best proper maximum lies above ours."""
    time, failed = two_component_sample(seed)
    ours = bc.fit_many("mixture(weibull, weibull)", [bc.LifeData.from_times(time, failed)]).loglik[0]
    independent = independent_search(time, failed, seed, starts)
    return 0.0 if np.isinf(independent) else independent - np.nan_to_num(ours, nan=-np.inf)


def search():
    gaps = np.array(Parallel(-1)(delayed(shortfall)(FIRST_SEED + seed) for seed in range(N_SAMPLES)))
    better, worse = np.flatnonzero(gaps > 1e-3), np.sum(gaps < -1e-3)
    print(f"\nOf {N_SAMPLES} samples, SciPy finds a better proper maximum in {len(better)}, and we in {worse}.")
    yield len(better) <= MOST_BETTER


SHAPE, SCALE = bc.LogNormal(0.6, 0.4), bc.LogNormal(0, 0.5)
# The lifetime, its priors, the plan and the masking.
DESIGNS = {
    "cure": ("cure(weibull)", {"shape": SHAPE, "scale": SCALE, "fraction": bc.Beta(2, 2)}, "TypeI(2.5)", None),
    "threshold": (
        "threshold(weibull)",
        {"shape": SHAPE, "scale": SCALE, "threshold": bc.LogNormal(-0.5, 0.6)},
        "TypeII(30)",
        None,
    ),
    "mixture": (
        "mixture(weibull, weibull)",
        {"shape": bc.LogNormal(1, 0.4), "scale": bc.LogNormal(0, 0.8), "1.weight": bc.Beta(3, 3)},
        "TypeI(4)",
        None,
    ),
    "competing, masked": ("competing(a=weibull, b=weibull)", {"shape": SHAPE, "scale": SCALE}, "TypeII(30)", 0.3),
    "competing, inspected": (
        "competing(a=weibull, b=weibull)",
        {"shape": SHAPE, "scale": SCALE},
        "Inspections([0.3, 0.6, 1, 1.5])",
        0.2,
    ),
}
SLOW_FOR_CHAINS = {"competing, inspected"}  # each row is a sum over a hundred nodes
ENGINES = {
    "importance": (1000, {"ess": 1000}),
    "nuts": (200, {"draws": 400, "chains": 2, "cores": 1}),
    "metropolis": (100, {"draws": 2000, "tune": 1000}),
}
N_BINS, LEAST_P = 10, 0.001  # some fifty tests are made


def ranks(name, method, seed, **options):
    """The posterior probability below each true value, for a truth drawn from the prior."""
    family, priors, scheme, masking = DESIGNS[name]
    model, rng = bc.Model(family, priors=priors), np.random.default_rng([seed, 15])
    truth = {key: float(prior.quantile(rng.random())) for key, prior in model.priors.items()}
    if name == "mixture":
        medians = [truth[f"{k}.scale"] * np.log(2) ** (1 / truth[f"{k}.shape"]) for k in (1, 2)]
        if medians[0] > medians[1]:  # posteriors come with the earlier component first
            swapped = {
                f"{3 - k}.{parameter}": truth[f"{k}.{parameter}"] for k in (1, 2) for parameter in ("shape", "scale")
            }
            truth = swapped | {"1.weight": 1 - truth["1.weight"]}
    data = bc.simulate(model, truth, scheme, 40, seed=rng, masking=masking)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        post = bc.fit_bayes(model, data, method, seed=seed, **options)
        return post.weights @ (post.draws() < [truth[key] for key in post.names])


def uniformity(all_ranks):
    """For each parameter, the p-value of a chi-square test that its ranks are uniform."""
    bins = np.minimum(np.asarray(all_ranks) * N_BINS, N_BINS - 1).astype(int)
    return np.array([stats.chisquare(np.bincount(column, minlength=N_BINS)).pvalue for column in bins.T])


def calibrate(method):
    names = [name for name in DESIGNS if method == "importance" or name not in SLOW_FOR_CHAINS]
    return tabulate(ranks, names, method, *ENGINES[method])


def tabulate(ranks_of, names, method, count, options):
    print(f"\n{method}, {count:,} replications\n\n| Design | Least p | 90% intervals cover |\n|---|---|---|")
    for name in names:
        found = np.array(Parallel(-1)(delayed(ranks_of)(name, method, seed, **options) for seed in range(count)))
        least, covered = uniformity(found).min(), np.mean(np.abs(found - 0.5) < 0.45, axis=0)
        mark = "" if least > LEAST_P else " (MISSED)"
        print(f"| {name}{mark} | {least:.3f} | {covered.min():.1%} to {covered.max():.1%} |", flush=True)
        yield least > LEAST_P


if __name__ == "__main__":
    jobs = {"search": search} | {method: partial(calibrate, method) for method in ENGINES}
    sys.exit(sum(not met for name in sys.argv[1:] or jobs for met in jobs[name]()))
