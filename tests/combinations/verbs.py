"""What is asked of a fit, and how each answer is checked. A check raises `Wrong`."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_cens as bc
from bayes_cens.quantities.resolve import resolve
from tests.combinations import oracle
from tests.combinations.cases import from_real, pick, to_real

MOST_ERRORS = 5.0  # Monte Carlo errors; about one false alarm in two million comparisons
CHI2 = stats.chi2.ppf(0.95, 1)


class Wrong(AssertionError):
    """An answer that is wrong, and is allowed only beside a warning."""


def require(holds, message):
    if not np.all(holds):
        raise Wrong(message)


def agree(what, found, expected, rtol=0.0, atol=0.0):
    """An expected NaN means that the oracle cannot tell, so any number will do."""
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    is_right = np.isclose(found, expected, rtol, atol) | (np.isnan(expected) & ~np.isnan(found))
    require(is_right, f"{what} is {found}, and should be {expected}")


def brute(function, *arguments):
    """SciPy's overflows in far tails are no fault of the library's."""
    with np.errstate(all="ignore"):
        return function(*arguments)


class Trial:
    """A case with its fit."""

    def __init__(self, case, fit):
        self.case, self.fit, self.data, self.rng = case, fit, case.data, case.rng(5)
        design = fit.problem.layout.design
        self.centre = design.blocks[0].terms.centre[0] if design and design.blocks else 0.0  # a convention only
        self.group = {"group": "B"} if self.data.groups else {}
        self.x = None if case.stress() and self.rng.random() < 0.5 else 0.5
        self.at = {"at": case.stress() if self.x is None else {"x": self.x}} if design and design.blocks else {}
        self.time = float(np.median(self.data.lower[self.data.lower > 0]))
        self.has_effects = case.has_effects
        # A rule over the effects meets a kink or a jump at each threshold, and converges slowly there.
        self.is_rough = self.has_effects and bool(case.family.thresholds)

    def values(self):
        """The estimates, or the posterior's first draw."""
        return dict(self.fit.draws().iloc[0] if self.case.is_bayesian else self.fit.estimates)

    def draws(self, n):
        """Equally weighted, each parameter with shape (n, 1)."""
        chosen = np.searchsorted(np.cumsum(self.fit.weights), (np.arange(n) + 0.5) / n)
        return {name: column.to_numpy()[chosen, None] for name, column in self.fit.draws().items()}

    def law(self, values, x=None):
        """Of a new unit at `x`, or else at `self.at`."""
        z = np.linspace(-9, 9, 1441 if self.is_rough else 361)
        x, effect = self.x if x is None else x, 0.0
        if self.case.structure == "slopes":  # the two scores' parts add up to one normal effect
            effect = z[:, None] * np.hypot(*(self.case.effect(values, *unit, x - self.centre) for unit in np.eye(2)))
        elif self.has_effects:
            effect = self.case.effect(values, z[:, None])
        law = self.case.law(values, self.group.get("group"), x, effect, self.centre)
        return oracle.averaged(law, special.softmax(-(z**2) / 2)) if self.has_effects else law

    def loglik(self, values):
        z = np.linspace(-8, 8, 8001 if self.is_rough else 641)
        return brute(self.case.loglik, self.data, values, self.centre, z)

    @property
    def least_ess(self):
        return min(self.fit.summary().ess.min(), len(self.fit.weights) / 2)


def _moved(values, moves):
    pairs = zip(values.items(), moves, strict=True)
    return {name: from_real(name, to_real(name, value) + move) for (name, value), move in pairs}


def check_point_fit(trial):
    case, fit, values = trial.case, trial.fit, trial.values()
    require(np.isfinite([*fit.estimates, fit.loglik]), f"the fit has {values} and log-likelihood {fit.loglik}")
    require(fit.se.notna().all() or "no standard error" in repr(fit), f"the standard errors are {dict(fit.se)}")
    tolerance = 2e-2 if trial.is_rough else 1e-3 if case.family.modes else 1e-5
    agree("the log-likelihood", fit.loglik, trial.loglik(values), atol=tolerance)
    if case.engine in ("newton", "em"):
        rivals = [brute(case.loglik, case.data, case.truth)]
        for size in (1e-3, 1e-3, 0.03, 0.03):
            rivals.append(trial.loglik(brute(_moved, values, size * trial.rng.normal(size=len(values)))))
        require(~(np.array(rivals) > fit.loglik + tolerance), f"the maximum {fit.loglik} lies below one of {rivals}")
    if case.engine == "ordered":
        low, high = (f"{case.ordered}[{group}]" for group in "AB")
        require(values[low] <= values[high], f"the estimates {values} reverse the order")
        moved = [brute(_moved, values, size * trial.rng.normal(size=len(values))) for size in (1e-3, 1e-3, 0.03, 0.03)]
        rivals = [trial.loglik(rival | {low: min(rival[low], rival[high])}) for rival in moved]
        rivals.append(brute(case.loglik, case.data, case.truth))
        require(~(np.array(rivals) > fit.loglik + tolerance), f"the maximum {fit.loglik} lies below one of {rivals}")


def check_posterior(trial):
    """Under stated priors, against importance sampling of the oracle's posterior from a t fitted to the draws."""
    case, post = trial.case, trial.fit
    require(post.summary()[["median", "eti_lower", "eti_upper"]].map(np.isfinite), "the summary is not finite")
    if not trial.has_effects:
        found = post.problem.likelihood.at_draws(post.sample.flat[:1])
        agree("the log-likelihood of a draw", found[0], trial.loglik(trial.values()), 1e-6, 1e-3)
    if not case.has_priors or case.engine == "laplace" or trial.is_rough:
        return
    drawn = pd.DataFrame({name: to_real(name, column[:, 0]) for name, column in trial.draws(2000).items()})
    proposal = stats.multivariate_t(drawn.mean(), 1.3 * drawn.cov(), df=4, seed=trial.rng)
    is_slow = trial.has_effects or (case.family.modes and case.rows in ("inspections", "rounded", "mixed"))
    points = proposal.rvs(400 if is_slow else 4000).reshape(-1, drawn.shape[1])

    def log_posterior():
        values = {name: from_real(name, points[:, [k]]) for k, name in enumerate(drawn)}
        total = case.loglik(trial.data, values, trial.centre, np.linspace(-6, 6, 49))
        for k, (name, value) in enumerate(values.items()):
            slope = (from_real(name, points[:, k] + 1e-6) - from_real(name, points[:, k] - 1e-6)) / 2e-6
            total = total + case.priors[name.split("[")[0]][1].logpdf(value[:, 0]) + np.log(slope)
        return np.where(np.isfinite(total), total, -np.inf)

    weights, shares = special.softmax(brute(log_posterior) - proposal.logpdf(points)), np.array([0.1, 0.5, 0.9])
    if (ess := 1 / np.sum(weights**2)) > 50:
        below = points <= drawn.quantile(shares).to_numpy()[:, None]
        error = np.sqrt(shares * (1 - shares) * (1 / ess + 1 / min(trial.least_ess, 2000)))[:, None]
        agree("the posterior below its deciles", weights @ below, shares[:, None], atol=MOST_ERRORS * error)


def check_invariance(trial):
    """To the order of the rows, to a relative change of 1e-13 in the times, or to the unit of time."""
    case, fit = trial.case, trial.fit
    has_unit = case.scales_with_time and not case.has_priors
    has_unit &= not (case.structure == "fixed" and case.singled_out.time_power)
    data, unit = case.changed(how := pick(trial.rng, {"order": 1, "noise": 1, "unit": float(has_unit)}))
    try:
        other = case.fit(data)
    except bc.BayesCensError as error:
        raise Wrong(f"after a change of {how}, the fit is refused: {error}") from None
    at = {"at": {"x": 0.5}} if trial.at else {}
    first, second = (bc.Reliability(trial.time * factor, **trial.group, **at) for factor in (1, unit))
    if case.is_bayesian:
        share = other.weights @ (other.draws(second).iloc[:, 0] <= fit.summary(first)["median"].item())
        error = np.sqrt(0.25 / trial.least_ess + 0.25 / Trial(case, other).least_ess)
        agree(f"after a change of {how}, the share below the median", share, 0.5, atol=MOST_ERRORS * error)
    else:
        count = trial.data.count * (1 if trial.data.weight is None else trial.data.weight)
        exact = count @ (trial.data.lower == trial.data.upper)
        agree(
            f"after a change of {how}, the log-likelihood", other.loglik + exact * np.log(unit), fit.loglik, atol=1e-4
        )
        found, expected = other.estimate(second).estimate, fit.estimate(first).estimate
        agree(f"after a change of {how}, the reliability", found, expected, atol=1e-4)


def _quantities(trial):
    """Each with the function that gives its value from a law. The first three need no integral."""
    time, where = trial.time, trial.group | trial.at
    pairs = [
        (bc.Reliability(time, **where), lambda law: law.sf(time)),
        (bc.Quantile(0.1, **where), lambda law: oracle.quantile(law, 0.1)),
        (bc.Hazard(1.01 * time, **where), lambda law: law.pdf(1.01 * time) / law.sf(1.01 * time)),
        (bc.MeanLife(**where), oracle.mean_beyond),
        (bc.MeanResidualLife(time, **where), lambda law: oracle.mean_beyond(law, time)),
        (bc.RestrictedMean(time, **where), lambda law: oracle.integral(law, law.sf, 0, time)),
        (bc.CoefficientOfVariation(**where), oracle.variation),
        (bc.ShannonEntropy(**where), oracle.entropy),
    ]
    if trial.case.family.may_be_negative:  # the oracle integrates over positive times only
        pairs = [pair for pair in pairs if hasattr(pair[0], "time") or isinstance(pair[0], bc.Quantile)]
    if trial.case.structure == "frailty":  # the rule over frailties cuts off the heavy tail that decides a moment
        pairs = [
            pair for pair in pairs if isinstance(pair[0], bc.Reliability | bc.Quantile | bc.Hazard | bc.RestrictedMean)
        ]
    if trial.case.family.modes:
        pairs += [
            (bc.Incidence(time, "a", **where), lambda law: oracle.integral(law, lambda t: law.pdf(t, "a"), 0, time))
        ]
    return pairs


def quantities(trial):
    law = brute(trial.law, trial.values())
    every = _quantities(trial)
    for k in trial.rng.permutation(len(every))[:3]:
        quantity, exactly = every[k]
        if trial.case.is_bayesian:
            (estimand,) = resolve(trial.fit.problem.layout, quantity)
            found = estimand.from_link(estimand.linked(trial.fit.sample.flat[:1]))[0]
        else:
            found = trial.fit.estimate(quantity).estimate.item()
        is_entropy = isinstance(quantity, bc.ShannonEntropy)
        tolerance = 2e-2 if trial.is_rough else 1e-4
        agree(quantity, found, brute(exactly, law), tolerance, tolerance * is_entropy)


def tables(trial):
    """Several times and a data frame at once, row by row and averaged."""
    times, xs, values = trial.time * np.array([0.4, 1.0]), [0.5, -0.2], trial.values()
    where = trial.group | ({"at": pd.DataFrame({"x": xs, "count": [1, 3]})} if trial.at else {})

    def found(**average):
        asked = bc.Reliability(times, **where, **average)
        if trial.case.is_bayesian:
            return [e(trial.fit.sample.flat[:1])[0] for e in resolve(trial.fit.problem.layout, asked)]
        return trial.fit.estimate(asked).estimate

    expected, tolerance = [], 2e-2 if trial.is_rough else 1e-4
    for x in xs if trial.at else [None]:
        law = brute(trial.law, values, x)
        expected.append([brute(law.sf, time).item() for time in times])
    agree("the table of reliabilities", found(), np.ravel(expected), tolerance)
    if trial.at:
        agree("the standardised reliabilities", found(average=True), np.average(expected, 0, [1, 3]), tolerance)


def distribution(trial):
    if trial.case.is_bayesian and trial.has_effects:
        return tables(trial)  # the oracle has no axis for draws beside that for effects
    life = trial.fit.distribution(**trial.group, **trial.at)
    if trial.case.is_bayesian:
        by_draw = brute(lambda: trial.law(trial.draws(2000)).cdf(np.array([trial.time])))
        expected, rtol, atol = by_draw.mean(), 1e-4, MOST_ERRORS * 2 * by_draw.std() / np.sqrt(2000)
    else:
        expected, rtol, atol = (
            brute(brute(trial.law, trial.values()).cdf, trial.time),
            2e-2 if trial.is_rough else 1e-4,
            1e-12,
        )
    agree("the distribution's CDF", share := life.cdf(trial.time), expected, rtol, atol)
    if 1e-6 < share < 0.999 * life.cdf(np.inf):
        agree("the CDF at the quantile", life.cdf(life.ppf(share)), share, 1e-5)
    return None


def limits(trial):
    """Of a quantity. An infinite limit is right only where the quantity or some parameter can be infinite."""
    fit, (quantity, _) = trial.fit, _quantities(trial)[trial.rng.integers(3)]
    options = {} if trial.case.is_bayesian else {"interval": pick(trial.rng, {"profile": 3, "wald-log": 1})}
    table = fit.summary(quantity, **({} if trial.case.engine in ("spacings", "ranks") else options)).iloc[0]
    lower, middle, upper = table[
        ["eti_lower", "median", "eti_upper"] if trial.case.is_bayesian else ["lower", "estimate", "upper"]
    ]
    require(lower <= middle <= upper, f"{quantity} is {middle}, with limits {lower} and {upper}")
    if upper == np.inf and not trial.case.family.may_never_fail:
        ends = fit.intervals().to_numpy()
        require(np.any((ends == 0) | np.isinf(ends)), f"{quantity} is unbounded, though no parameter is")


def profile(trial):
    """With a parameter fixed at its limit, the best fit must lose chi-square / 2. Past an infinite limit, less."""
    case, fit = trial.case, trial.fit
    names = [name for name in fit.names if not name.startswith(("coef", "effect"))]
    if case.engine not in ("newton", "em") or not names or case.rows == "weighted":
        return limits(trial)
    name = str(trial.rng.choice(names))
    ends = fit.intervals(name).loc[name]
    require(ends.lower <= fit.estimates[name] <= ends.upper, f"{name} has limits {ends.tolist()}")
    if (
        case.structure == "on a parameter"
        or case.family.thresholds
        or (isinstance(case.lifetime, tuple) and case.lifetime[0] == "mixture")
    ):
        return None  # there the other parameters may have a higher peak elsewhere, or none
    for end in brute(to_real, name, ends.to_numpy()):
        held = end if np.isfinite(end) else brute(to_real, name, fit.estimates[name]) + 5 * np.sign(end)
        if np.isfinite(held):
            model = case.model.replace(fixed={**case.model.fixed, name: float(from_real(name, held))})
            refit = bc.fit_mle(model, trial.data)
            deviance = 2 * (fit.loglik - trial.loglik({**model.fixed, **refit.estimates}))
            is_right = abs(deviance - CHI2) < 0.02 if np.isfinite(end) else deviance < CHI2
            require(is_right or np.isnan(deviance), f"{name} has limits {ends.tolist()}, but a deviance is {deviance}")
    return None


def predict_life(trial):
    if not trial.case.is_bayesian and (trial.has_effects or not isinstance(trial.case.lifetime, str)):
        return forecast(trial)  # which takes fewer refits
    row = trial.fit.predict_life(0.8, **trial.at, seed=1).iloc[-1]
    require(0 <= row.lower <= row["median"] <= row.upper, f"a life is predicted as {dict(row)}")
    if trial.case.is_bayesian and not trial.has_effects and np.isfinite(row["median"]):
        chances = brute(lambda: trial.law(trial.draws(2000)).cdf(row[["lower", "median"]].to_numpy(float)))
        error = np.sqrt(0.25 / 2000 + chances.var(axis=0) / trial.least_ess)
        agree(
            "the chance of failing by the predicted lives", chances.mean(axis=0), [0.1, 0.5], atol=MOST_ERRORS * error
        )
    return None


def forecast(trial):
    case, data, horizon = trial.case, trial.data, trial.time / 2
    row = trial.fit.forecast(horizon, draws=1000 if case.is_bayesian else 100, seed=1).iloc[-1]
    require(0 <= row.lower <= row["median"] <= row.upper <= row.working, f"the forecast is {dict(row)}")
    if not trial.has_effects:
        laws = brute(case.laws_of_rows, data, trial.draws(2000) if case.is_bayesian else trial.values(), trial.centre)
        alive = np.flatnonzero(np.isinf(data.upper) & ~data.is_continued)
        failures = brute(
            lambda: sum(1 - laws[i].sf(data.lower[i] + horizon) / laws[i].sf(data.lower[i]) for i in alive)
        )
        error = np.std(failures) * np.sqrt(1 / 1000 + 1 / 2000) * 2  # each takes a part of draws that may be correlated
        agree("the expected failures", row["mean"], np.mean(failures), 1e-5, 1e-9 + MOST_ERRORS * error)


def save(trial):
    with tempfile.TemporaryDirectory() as folder:
        loaded = bc.load(trial.fit.save(Path(folder) / "result"))
    quantity = _quantities(trial)[0][0]
    assert (loaded.model, loaded.warnings) == (trial.fit.model, trial.fit.warnings)
    agree("the loaded answer", loaded.estimate(quantity).estimate, trial.fit.estimate(quantity).estimate, 1e-9)


def check_fit(trial):
    require(bc.residuals(trial.fit).select_dtypes("number").notna(), "a residual is NaN")
    if trial.case.is_bayesian:
        require(np.isfinite(bc.loo(trial.fit).elpd), "LOO is not finite")
        assert repr(bc.predictive_check(trial.fit, 100, seed=1))
    elif trial.case.engine in ("newton", "em") and not trial.has_effects:
        assert repr(bc.goodness_of_fit(trial.fit, 40, seed=1))


def sweep(trial):
    """A sweep to the same priors must give the same posterior. A fit with no prior is bootstrapped instead."""
    if not trial.case.is_bayesian:
        ends = trial.fit.intervals(interval="boot-p", prob=0.5, replications=40, seed=1)
        return require(ends.lower <= ends.upper, f"the bootstrap's limits are {ends.to_dict()}")
    name, (prior, _) = next(iter(trial.case.priors.items()))
    table = bc.prior_sensitivity(trial.fit, {"other": {name: prior}}, of=_quantities(trial)[0][0]).table
    return require(table[["median", "eti_lower", "eti_upper"]].map(np.isfinite), "the sweep is not finite")


def plot(trial):
    import matplotlib.pyplot as plt

    draw = pick(trial.rng, {bc.plots.survival: 2, bc.plots.hazard: 1, bc.plots.probability: 2, bc.plots.residuals: 1})
    is_slow = trial.has_effects and not trial.case.is_bayesian  # each band is many profile limits of an integral
    figure = (bc.plots.residuals if is_slow else draw)(trial.fit)
    try:
        figure.canvas.draw()
        require([np.isfinite(axes.axis()).all() and axes.has_data() for axes in figure.axes[:1]], "the plot is empty")
    finally:
        plt.close(figure)


def to_pymc(trial):
    if trial.has_effects or trial.case.structure == "on a parameter" or not trial.case.has_priors:
        return quantities(trial)
    built, values = bc.to_pymc(trial.case.model, trial.data), trial.values()
    point = {}
    for variable in built.free_RVs:
        natural = np.array([value for name, value in values.items() if name.split("[")[0] == variable.name])
        name = variable.name.replace("mu", "sigma") if trial.case.family.may_be_negative else variable.name  # a log
        point[built.rvs_to_values[variable].name] = to_real(name, natural if variable.ndim else natural[0])
    found = built.compile_fn(built.observedlogp, inputs=built.value_vars, mode="FAST_COMPILE", on_unused_input="ignore")
    return agree("PyMC's log-likelihood", brute(found, point), trial.loglik(values), 1e-6, 1e-3)


# With their relative frequencies.
VERBS = {quantities: 5, limits: 3, profile: 3, predict_life: 1, forecast: 1.5, save: 1, check_fit: 1, sweep: 1}
VERBS |= {plot: 0.7, to_pymc: 1, tables: 2, distribution: 2}
