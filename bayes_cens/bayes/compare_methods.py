"""Every estimator that applies, side by side."""

from __future__ import annotations

import time

import numpy as np
import pandas as pd

from .._util.arguments import Seed, probability, settle_seed
from .._util.progress import clocked
from ..classical.methods import BY_LIKELIHOOD, METHODS
from ..classical.methods.ordered import OrderRestricted
from ..classical.point_fit import estimate_by
from ..classical.result import estimate
from ..data import LifeData
from ..errors import EngineError, NoMaximumError, warn
from ..likelihood.problem import Problem
from ..model.model import ModelLike
from ..priors import Ordered
from .engines import ENGINES
from .fit import posterior_of

_COLUMNS = [
    "estimate",
    "lower",
    "upper",
    "hpd_lower",
    "hpd_upper",
    "mcse",
    "ess",
    "r_hat",
    "pareto_k",
    "seconds",
    "distance",
    "verdict",
]


@clocked("Comparing")
def compare_methods(
    model: ModelLike,
    data: LifeData,
    prob: float = 0.95,
    *,
    resolution: float | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run every estimator that applies, and compare each with NUTS. It is slow, since two NUTS samplers must compile.

    Lindley's approximation is left out, since its own fit compares it with importance sampling.

    Parameters
    ----------
    model
        A `Model`, or just a lifetime or its name.
    data
        The life data.
    prob
        The level of the credible or confidence intervals.
    resolution
        Read exact times as rounded to this step.
    seed
        The same seed gives the same result.
    progress
        Whether to show a progress bar; by default, on long work in a terminal or a notebook.

    Returns
    -------
    DataFrame
        A row for each method and parameter. `estimate` is the posterior mean or the point estimate. `lower` and `upper`
        are equal-tailed credible limits, or the method's default confidence limits. `hpd_lower`, `hpd_upper`, `mcse`,
        `ess` and `r_hat` are as in `Posterior.summary`, and `pareto_k` measures the tail of the importance weights.
        `seconds` include any compiling. `distance` is (mean - mean by NUTS) / the Monte Carlo error of that
        difference; beyond ±4, `verdict` says that the methods disagree.
        `attrs["not_applicable"]` gives the reason for each method left out.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> table = bc.compare_methods("weibull", bc.load_dataset("ball_bearings"), seed=1)
    >>> table.loc[("importance", "shape"), "verdict"]
    'agrees with NUTS'
    """
    problem, prob, seed = Problem.of(model, data, resolution).warned(), probability("prob", prob), settle_seed(seed)
    tables, skipped = {}, {}
    runs = [(label, engine.method, options) for engine in ENGINES for label, options in engine.compared_as.items()]
    for label, method, options in runs:
        began = time.perf_counter()
        try:
            post = posterior_of(problem, method, seed, progress, options)
        except EngineError as error:
            if label == "nuts":
                raise
            skipped[label] = str(error)
            continue
        table = post.overview(prob=prob).table.rename(
            columns={"mean": "estimate", "eti_lower": "lower", "eti_upper": "upper"}
        )
        table = table.assign(seconds=time.perf_counter() - began, pareto_k=post.sample.info.get("pareto_k", np.nan))
        if label == "nuts":
            nuts, trusted = table, not post.warnings
            for message in post.warnings:
                warn(f"The other methods are compared with NUTS, but the NUTS fit has a warning. {message}")
        distance = (table.estimate - nuts.estimate) / np.hypot(table.mcse, nuts.mcse)
        verdict = np.where(distance.abs() <= 4, "agrees with NUTS", "DISAGREES with NUTS")
        if failed := [f"{check.title} {check.value:.3g}" for check in post.sample.checks if not check.ok]:
            verdict = np.full(len(table), f"UNRELIABLE: {', '.join(failed)}")
        elif label == "nuts" or not trusted:
            verdict = np.full(len(table), "passes its checks")
        tables[label] = table.assign(distance=distance, verdict=verdict)
    has_order = any(isinstance(prior, Ordered) for prior in problem.model.priors.values())
    for method in (method for method in METHODS if has_order or method != OrderRestricted.name):
        label = f"mle ({method})" if method in BY_LIKELIHOOD else method
        try:
            tables[label] = _without_prior(problem, method, prob, nuts)
        except EngineError as error:
            skipped[label] = str(error)
    result = pd.concat(
        {label: table.reindex(columns=_COLUMNS) for label, table in tables.items()},
        names=["method", "parameter"],
    )
    result.attrs = {"prob": prob, "seed": seed, "not_applicable": skipped}
    return result


def _without_prior(problem: Problem, method: str, prob: float, nuts: pd.DataFrame) -> pd.DataFrame:
    began = time.perf_counter()
    try:
        fit = estimate(problem, method) if method in BY_LIKELIHOOD else estimate_by(problem, METHODS[method]())
    except NoMaximumError as error:
        return pd.DataFrame({"verdict": f"NO MAXIMUM: {error.reason}"}, problem.layout.names)
    if not fit.converged:
        return pd.DataFrame({"estimate": fit.estimates, "verdict": "UNRELIABLE: did not converge"})
    table = fit.intervals(prob=prob).assign(estimate=fit.estimates, seconds=time.perf_counter() - began)
    gap = ((fit.estimates - nuts.estimate) / nuts.sd).reindex(table.index)
    return table.assign(verdict=[f"uses no prior; {value:+.2f} posterior sd from the posterior mean" for value in gap])
