"""Write docs/papers.md: what the five papers print, beside what the library computes."""

import warnings
from pathlib import Path

import numpy as np

import bayes_cens as bc

PAGE = Path(__file__).parent.parent / "docs" / "papers.md"
load = bc.load_dataset
INTRODUCTION = """# Printed and recomputed values

The library implements the methods of five papers. This page compares the values that each paper prints with the values
that the library computes, so that you know which differences to expect. Where a printed value is wrong, the library
gives the correct one, and the last column gives the cause if it is known.

For one group, a pair of estimates is (shape, rate). MLE is the maximum likelihood estimate, MSE the mean squared
error, and HPD the highest posterior density interval. Simulated figures use seed 1, and their last digit is subject to
Monte Carlo error. `make docs` recomputes this page, and notebooks 02 to 06 repeat each analysis in full."""


def shown(values, digits=4):
    text = ", ".join(f"{value:.{digits}g}" for value in np.ravel(values))
    return text if np.size(values) == 1 else f"({text})"


def loglik_at(family, data, **values):
    return bc.fit_mle(bc.Model(family, fixed=values), data).loglik


def only(data, label):
    return bc.read(data.to_frame().query("group == @label").drop(columns="group"))


def mondal_kundu():
    """Mondal and Kundu: two generalized exponential (GE) groups under joint progressive Type-II censoring"""
    priors = {"shape": bc.BetaGamma(3.5, 1, 1, 1.3), "rate": bc.Gamma(2, 1)}
    model, data = bc.Model("genexp", ["rate"], priors=priors), load("jute_scheme2")
    test = bc.likelihood_ratio_test(bc.fit_mle(model, load("jute")), bc.fit_mle("genexp", load("jute")))
    yield "Common-rate test, p", "0.722", shown(test.p_value, 3), "Agrees."
    yield "Scheme 2 MLE", "(2.080, 1.660, 4.071)", shown(bc.fit_mle(model, data, "em").estimates), "Agrees."
    yield (
        "Scheme 1 MLE",
        "(2.184, 1.824, 4.516)",
        shown(bc.fit_mle(model, load("jute_scheme1"), "em").estimates),
        "The paper lists two 20 mm fibres as 10 mm fibres. The bundled data correct this.",
    )
    vague = model.with_priors({"shape": bc.BetaGamma(*[1e-5] * 4), "rate": bc.Gamma(1e-5, 1e-5)})
    factored = bc.fit_bayes(vague, data, "importance", proposal="factored", seed=1).summary().ess.min()
    yield (
        "Scheme 2 posterior means, vague priors",
        "(2.113, 1.637, 4.192)",
        shown(bc.fit_bayes(vague, data, "importance", ess=200_000, seed=1).summary()["mean"], 3),
        "The paper's importance sampler ignores the removed units in its proposal. "
        f"Here the effective sample size is {factored:.0f} out of 10,000 draws.",
    )
    truth, units = {"shape[A]": 1.5, "shape[B]": 2, "rate": 2}, {"A": 25, "B": 20}
    estimators = ["factored", "importance(ess=1000)"]
    study = bc.run_study(
        model, truth, "ProgressiveTypeII(19*0,25)", units, estimators=estimators, replications=400, prob=0.9, seed=1
    ).table()
    theirs, ours = (shown(100 * study.coverage[study.estimator == name], 2) for name in study.estimator.unique())
    yield (
        "Coverage of 90% credible intervals, R = (19 zeros, 25), in %",
        "(71, 50, 60)",
        ours,
        f"The paper uses the same importance sampler, which gives {theirs} in these 400 replications.",
    )


def lomax():
    """Two Lomax groups under joint Type-II censoring (our copy lacks the title and authors)"""
    x, y = (only(load("bladder"), label) for label in "XY")
    yield (
        "Complete X, MLE",
        "(10.9770, 0.0098)",
        shown(bc.fit_mle("lomax", x).estimates),
        "Agrees, given how flat the likelihood is.",
    )
    fit, printed = bc.fit_mle("lomax", y), loglik_at("lomax", y, shape=4.0034, rate=0.0321)
    cause = f"The printed value is not a maximum: its log-likelihood is {printed:.2f} against {fit.loglik:.2f}."
    yield "Complete Y, MLE", "(4.0034, 0.0321)", shown(fit.estimates), cause
    estimates = {
        10: ("(8.3684, 0.0077)", "(2.8704, 0.0239)"),
        20: ("(7.1149, 0.0068)", "(3.2875, 0.0271)"),
        30: ("(10.0378, 0.0092)", "(3.2306, 0.0274)"),
        40: ("(10.9600, 0.0097)", "(3.3398, 0.0283)"),
    }
    for r, both in estimates.items():
        for label, printed in zip("XY", both, strict=True):
            try:
                found, cause = (
                    shown(bc.fit_mle("lomax", only(load(f"bladder_r{r}"), label)).estimates),
                    "The printed value is not the maximum.",
                )
            except bc.NoMaximumError as error:
                found = "no maximum"
                cause = f"The likelihood rises towards an exponential limit with rate {shown(error.limit.estimates)}."
            yield f"r = {r}, {label}, EM", printed, found, cause
    priors = {"shape[X]": (110, 10), "rate[X]": (2, 200), "shape[Y]": (40, 10), "rate[Y]": (1, 300)}
    model = bc.Model("lomax", priors={name: bc.Gamma(*own) for name, own in priors.items()})
    yield (
        "r = 40, posterior means",
        "(10.51, 0.0314, 2.816, 0.0485)",
        shown(bc.fit_bayes(model, load("bladder_r40"), "importance", ess=200_000, seed=1).summary()["mean"], 3),
        "A few draws carry almost all the weight in the paper's importance sampler.",
    )


def pradhan_kundu():
    """Pradhan and Kundu (2008): one generalized exponential group under progressive Type-II censoring"""
    complete = load("appliances")
    test = bc.likelihood_ratio_test(bc.fit_mle("exponential", complete), bc.fit_mle("genexp", complete))
    yield "Exponential against GE, statistic", "7.013", shown(test.statistic, 3), "Unknown."
    for k, (shape, rate) in enumerate([(0.89532, 0.00074), (0.79080, 0.00020), (0.88723, 0.00093)], 1):
        data = load(f"appliances_scheme{k}")
        fit, printed = bc.fit_mle("genexp", data, "em"), loglik_at("genexp", data, shape=shape, rate=rate)
        cause = (
            f"The paper's E-step holds the rate fixed: its log-likelihood is {printed:.2f} against {fit.loglik:.2f}."
        )
        yield f"Scheme {k} MLE", f"({shape:.5f}, {rate:.5f})", shown(fit.estimates), cause
    data, upper = load("appliances_scheme1"), np.triu_indices(2)
    theirs = bc.information("genexp", data, {"shape": 0.89532, "rate": 0.00074}, complete="expected").cov
    yield (
        "Scheme 1 covariance",
        "(0.06217, 4.143e-05, 7.767e-08)",
        shown(bc.fit_mle("genexp", data).cov.to_numpy()[upper]),
        f'The paper uses the expected complete information. At its estimates, `complete="expected"` gives '
        f"{shown(theirs.to_numpy()[upper], 3)}.",
    )
    plans = [
        ("trace", None, [0, 0, 0, 5, 15]),
        ("determinant", None, [0, 0, 1, 0, 19]),
        ("quantile", 0.5, [0, 0, 1, 0, 19]),
        ("quantile", 0.9, [0, 0, 0, 0, 20]),
        ("quantile", 0.999, [0, 0, 0, 0, 20]),
        ("integrated_quantile", None, [0, 0, 0, 5, 15]),
    ]
    for criterion, p, printed in plans:
        plan = bc.optimal_plan(
            "genexp", {"shape": 2, "rate": 1}, units=25, failures=5, criterion=criterion, p=p, compare=printed
        )
        cause = f"The printed plan's criterion is {plan.references.value['yours'] / plan.value:.2f} times the optimum."
        yield f"Best plan, n = 25, m = 5, {criterion} {p or ''}".strip(), shown(printed), shown(plan.removals), cause


def abo_kasem_nassar():
    """Abo-Kasem and Nassar: exponential groups under joint progressive Type-I censoring"""
    data = load("insulating_fluid")
    model = bc.Model("exponential", priors={f"rate[G{k}]": bc.Gamma(a, 1) for k, a in enumerate((1.1, 1.4, 1.6), 1)})
    credible = bc.fit_bayes(model, data, "conjugate").intervals(interval="eti").loc["rate[G1]", ["lower", "upper"]]
    yield "First rate, 95% credible interval", "(0.241, 0.917)", shown(credible, 3), "Agrees."
    for method, printed, cause in [
        ("boot-p", "(0.398, 0.684)", "Simulating the test gives a much wider interval. The cause is unknown."),
        ("boot-t", "(0.394, 0.649)", "As above. The paper also adds the t quantiles where it should subtract them."),
    ]:
        limits = bc.fit_mle(model, data).intervals(interval=method, replications=20_000, seed=1).loc["rate[G1]"]
        yield f"First rate, 95% {method}", printed, shown(limits[["lower", "upper"]], 3), cause


def kaushik():
    """Kaushik (2017): one generalized exponential group at inspections, with binomial removals"""
    model = bc.Model("genexp", priors=dict.fromkeys(("shape", "rate"), bc.Gamma(1e-5, 1e-5)))
    limits = bc.fit_bayes(model, load("myeloma"), "importance", ess=400_000, seed=1).intervals()
    yield "Myeloma shape, 95% HPD", "(1.0001, 1.6109)", shown(limits.loc["shape", ["lower", "upper"]], 3), "Unknown."
    yield (
        "Ball bearings, complete, MLE",
        "(5.2525, 0.0322)",
        shown(bc.fit_mle(model, load("ball_bearings")).estimates),
        "Versions of these data differ in the seventh value. The bundled data have 48.80.",
    )
    inspected = bc.fit_mle(model, load("ball_bearings_inspected")).estimates
    yield "Ball bearings, inspected, MLE", "(5.7256, 0.0324)", shown(inspected), "Unknown."
    plan = bc.Inspections(range(20, 141, 20), probabilities=[0.2] * 6)
    shapes = bc.fit_many("genexp", bc.apply_scheme(load("ball_bearings"), plan, replications=2000, seed=1)).estimates[
        "shape"
    ]
    yield (
        "Table 2, plan A2, average MLE of the shape",
        "5.657",
        f"{shapes.mean():.2f} ± {shapes.sem():.2f}",
        "The row above is plan A1, the same test without removals, and its error carries over. Removals multiply the "
        f"shape by {5.6571 / 5.7256:.2f} in the paper, and by {shapes.mean() / inspected['shape']:.2f} here.",
    )
    plan = bc.Inspections(np.arange(1, 9) / 5, probabilities=[0] * 7)
    study = bc.run_study("genexp", {"shape": 2.5, "rate": 2}, plan, 30, replications=20_000, seed=1, workers=1).table()
    for measure, title, printed, cause in [
        ("bias", "bias", "(0.343, 0.1005)", "Agrees."),
        ("mse", "MSE", "(0.869, 0.413)", "The printed MSEs are wrong, as shown below. The cause is unknown."),
    ]:
        found = ", ".join(map("{:.3f} ± {:.3f}".format, study[measure], study[f"{measure}_mcse"]))
        yield f"Table 3, n = 30, scheme 1, {title} of the MLE", printed, f"({found})", cause


# Notes on each table, and errors in the methods that the library does not repeat.
PAPERS = {
    mondal_kundu: (
        "The triples are the shapes of the two groups and their common rate. The paper's text reverses the sign of "
        "the prior correlation. Under `BetaGamma(a0, b0, a, b)`, the two shapes are positively correlated when $a_0 < "
        "a + b$."
    ),
    lomax: (
        "X and Y are the two groups, and r is the number of failures at which the test stops. The posterior means are "
        "the shape and rate of X, and then those of Y.\n\n"
        "The paper's bootstrap resamples the rows of the data, which does not reproduce the censoring scheme. "
        '`resample="rows"` selects that bootstrap.'
    ),
    pradhan_kundu: (
        "The covariance is given as the variance of the shape, the covariance, and the variance of the rate. A plan "
        "for n units and m failures lists the number of units removed at each failure.\n\n"
        "The paper's formula for the expected information is an alternating sum, which loses its accuracy in "
        "floating-point arithmetic. [Planning](planning.md) describes the formula that the library uses."
    ),
    abo_kasem_nassar: (
        "`boot-p` is the percentile bootstrap interval, and `boot-t` is the studentised bootstrap interval."
    ),
    kaushik: (
        "The paper's sampler takes the absolute value after a correlated normal step. That proposal is not symmetric, "
        'so `step="absolute"` includes the Hastings ratio. The paper\'s gamma priors are written as (shape, rate).\n\n'
        "A figure after ± is a Monte Carlo error. For Tables 2 and 3, a separate simulation that uses only NumPy and "
        "SciPy agrees with the recomputed values, and rejects the printed values that differ from them "
        "(`tests/studies/test_kaushik.py`). The MLE of the shape has a long right tail, so its MSE varies by 0.1 or "
        "more between runs of 2,000 replications.\n\n"
        "Table 3 also contradicts itself in two places. Under scheme 1, it prints the same MSEs, (0.8041, 0.3893), "
        "for n = 40 and for n = 50. Under scheme 2 with n = 20, the squared bias of the shape, 4.30, exceeds its MSE, "
        "4.22, which is impossible."
    ),
}


def page():
    parts = [INTRODUCTION]
    for paper, remark in PAPERS.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bc.FitWarning)  # the published proposal fails its checks by design
            rows = [("Quantity", "Printed", "Recomputed", "Cause"), ("---",) * 4, *paper()]
        parts += [f"## {paper.__doc__}", "\n".join(f"| {' | '.join(row)} |" for row in rows), remark]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
