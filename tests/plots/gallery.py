"""Every plot of a test. `python -m tests.plots.gallery FOLDER` writes them all, to be looked at."""

import sys
import warnings
from pathlib import Path

import numpy as np

import bayes_cens as bc
from bayes_cens import plots
from tests.repair_logs import log_of, power_law_ages

CASES = {
    "progressive": ("genexp", "appliances_scheme1"),
    "joint": (bc.Model("genexp", "rate"), "jute_scheme2"),
    "inspected": ("weibull", "myeloma"),
}


def gallery(model, data, chains="metropolis"):
    """Pairs of a name and a figure."""
    fit = bc.fit_mle(model, data, "em", accelerate=False)
    post, weighted = (bc.fit_bayes(model, data, method, seed=1) for method in (chains, "importance"))
    yield "events", plots.events(data)
    for name in (
        "survival",
        "hazard",
        "density",
        "probability",
        "residuals",
        "trace",
        "rank",
        "pair",
        "posterior",
        "prior_posterior",
    ):
        yield name, getattr(plots, name)(post)
    for name in ("contours", "profiles", "em_path", "em_profiles"):
        yield name, getattr(plots, name)(fit)
    yield "families", plots.families(bc.choose_family(data, ["weibull", "lognormal", "gamma"]))
    yield "replacement", plots.replacement(bc.optimal_replacement(weighted, 1, 5, group=(data.groups or [None])[0]))
    yield "survival_mle", plots.survival(fit)
    yield "engines", plots.engines([post, weighted])
    yield "weights", plots.weights(weighted)
    yield "predictive", plots.predictive(bc.predictive_check(post, 400))
    yield (
        "sensitivity",
        plots.sensitivity(bc.prior_sensitivity(weighted, grid={"shape": {"mu": [0, 1], "sigma": [0.1, 0.5, 3]}})),
    )


def gallery_of_repairs():
    """Pairs of a name and a figure, for a repair log with two groups."""
    rng, scales = np.random.default_rng(1), np.repeat([250, 400], 15)
    histories = [power_law_ages(rng, 1.6, scale, 800) for scale in scales]
    log = log_of(histories, 800, group=np.where(scales == 250, "old seal", "new seal"))
    fit = bc.fit_mle(bc.Repairable("weibull"), log)
    yield "events", plots.events(log)
    yield "mean_cumulative", plots.mean_cumulative(log)
    yield "mean_cumulative_mle", plots.mean_cumulative(fit)
    yield "difference", plots.mean_cumulative(bc.mean_cumulative_difference(log, "old seal", "new seal"))
    yield "growth", plots.growth(log)
    yield "growth_mle", plots.growth(fit)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.FitWarning)
    for case, (model, name) in CASES.items():
        for plot, figure in gallery(model, bc.load_dataset(name), "nuts"):
            figure.savefig(Path(sys.argv[1]) / f"{case}-{plot}.png", dpi=80)
    for plot, figure in gallery_of_repairs():
        figure.savefig(Path(sys.argv[1]) / f"repairs-{plot}.png", dpi=80)
