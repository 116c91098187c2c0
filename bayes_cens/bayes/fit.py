"""`fit_bayes`."""

from __future__ import annotations

from typing import Any

from .._util.arguments import Seed, settle_seed
from .._util.progress import clock
from ..data import LifeData
from ..errors import warn
from ..likelihood.problem import Problem
from ..model.model import ModelLike
from .posterior import Posterior
from .running import dependable_run, run_engine


def fit_bayes(
    model: ModelLike,
    data: LifeData,
    method: str = "nuts",
    *,
    seed: Seed = None,
    resolution: float | None = None,
    progress: bool | None = None,
    nuts_sampler: str | None = None,
    **options: Any,
) -> Posterior:
    """Compute the posterior. A `FitWarning` says so if any of its checks fails.

    Parameters
    ----------
    model
        A `Model`, or just a lifetime or its name. A parameter with no prior gets a default one.
    data
        The life data.
    method
        The algorithm. "nuts" fits every model, and takes some seconds to compile on first use. "importance" compiles
        nothing, and gives the marginal likelihood. "conjugate" is exact, for exponential lives with gamma priors.
        "laplace" is a normal approximation, for large data. "metropolis" is a random walk. "lindley" gives means and
        other Bayes estimates by Lindley's approximation, and the rest by importance sampling.
    seed
        The same seed gives the same result. Without one, a seed is drawn and recorded.
    resolution
        Read exact times as rounded to this step.
    progress
        Whether to show a progress bar; by default, on long work in a terminal or a notebook.
    nuts_sampler
        "nutpie", "pymc" or "numpyro" runs `pm.sample` on `to_pymc`'s model, and passes it any options that are not
        listed here. The default sampler is quicker, since it does not compile again for each fit.
    **options
        Options of the chosen `method`, listed below. An option of another method raises an error.

    Other Parameters
    ----------------
    draws
        For "nuts" (2,000) and "metropolis" (10,000), the draws kept from each chain. For "importance" and "lindley",
        the exact total, or the largest total if `ess` is given too; the factored proposal makes 10,000 by default.
        For "conjugate" (10,000), the total, used only where there is no closed form. For "laplace" (20,000), the
        total from the normal approximation, which gives the sds and credible limits.
    tune
        The steps of each chain that adapt the sampler and are then discarded: 400 for "nuts", 1,000 with
        `nuts_sampler`, and 2,000 for "metropolis", which takes none if given fewer than 40.
    chains
        How many independent chains: 4 for "nuts", and 3 for "metropolis". R-hat needs at least two.
    cores
        For "nuts", how many chains run at once. By default the sampler chooses, from the machine's cores.
    target_accept
        For "nuts", the mean acceptance rate that tuning aims at. Nearer 1, steps are smaller: slower, but with fewer
        divergences. By default it is 0.85, or up to 0.95 with pooling or random effects; and, except with
        `nuts_sampler`, a run that diverges is repeated with a higher rate, at most twice.
    ess
        For "importance" and "lindley", the effective sample size to reach: how many independent draws the weighted
        ones must be worth. It is 4,000 unless `draws` is given alone.
    proposal
        For "importance", what to draw from. "adaptive", the default, is a mixture of t distributions fitted to the
        posterior. "factored" is the published product of gammas for two genexp and Lomax models, and takes no `ess`.
    step
        For "metropolis". "log", the default, takes normal steps on the log scale. "absolute" takes them on the
        parameters themselves and folds them at 0, as in Kaushik (2017).

    Returns
    -------
    Posterior
        The draws, with their summaries, checks and predictions.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
    >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
    >>> bc.fit_bayes(model, data, "conjugate").estimates.to_dict()  # (2 + 3) / (1 + 19)
    {'rate': 0.25}
    >>> post = bc.fit_bayes("weibull", bc.load_dataset("ball_bearings"), "importance", ess=2000, seed=1)
    >>> post.summary(bc.Reliability(50))["median"].round(1).to_dict()
    {'reliability(50)': 0.7}
    """
    options |= {} if nuts_sampler is None else {"nuts_sampler": nuts_sampler}
    problem = Problem.of(model, data, resolution).warned()
    with clock("Fitting", progress):
        post = posterior_of(problem, method, settle_seed(seed), progress, options)
    for message in post.warnings:
        warn(message)
    return post


def posterior_of(problem: Problem, method: str, seed: int, progress: bool | None, options: dict[str, Any]) -> Posterior:
    """`fit_bayes` without issuing the warnings."""
    return Posterior(*run_engine(problem, method, seed, progress, options))


def dependable_posterior(
    problem: Problem,
    seed: int,
    progress: bool | None,
    ess: int | None = None,
    nuts_options: dict[str, Any] | None = None,
) -> Posterior:
    """`posterior_of` by importance sampling, or by NUTS if importance sampling fails its checks."""
    return Posterior(*dependable_run(problem, seed, progress, ess, nuts_options))
