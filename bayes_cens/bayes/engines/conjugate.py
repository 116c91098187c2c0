"""Exact posteriors: gamma for exponential rates, and beta for removal probabilities."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from ... import limits
from ..._util.arguments import Array, number, probability, whole
from ...classical.removals import removal_counts
from ...data import LifeData
from ...errors import EngineError, InputError
from ...lifetimes import built_in
from ...model.priors import Gamma
from ...model.priors.base import log_gamma_draws
from ...model.problem import Problem
from ..density import Density
from ..sample import Sample


def gamma_posteriors(density: Density) -> tuple[Array, Array]:
    """The shape and rate of each free rate's posterior."""
    layout, rows = density.layout, density.rows
    priors = [term.prior for term in density.prior.terms if isinstance(term.prior, Gamma)]
    obstacles = {
        f"the {layout.family.name} family": layout.family != built_in()["exponential"],
        "covariates": rows.x is not None,
        "failures known only within intervals": bool(np.any(rows.failed & ~rows.exact)),
        "priors other than Gamma": len(priors) < layout.size,
    }
    if obstacle := next((name for name, present in obstacles.items() if present), None):
        raise EngineError(
            f"The conjugate method serves exponential lifetimes with Gamma priors, not {obstacle}. "
            "Use method='nuts', 'importance' or 'metropolis'."
        )
    position, on_test = layout.index[rows.group, 0], rows.lower - (0 if rows.entry is None else rows.entry)
    failures, exposure = (
        np.bincount(position, rows.count * each, layout.size + 1)[:-1] for each in (rows.failed, on_test)
    )
    return failures + [prior.shape for prior in priors], exposure + [prior.rate for prior in priors]


def sample(problem: Problem, density: Density, seed: int, progress: bool | None, *, draws: int = 10_000) -> Sample:
    """Independent draws, for whatever has no closed form."""
    shape, rate = gamma_posteriors(density)
    draws = whole("draws", draws, 100, limits.DRAWS)
    limits.check("numbers to keep", draws * len(shape), limits.CELLS, "Ask for fewer draws.")
    theta = log_gamma_draws(np.random.default_rng(seed), shape, (draws, len(shape))) - np.log(rate)
    mode = np.log(shape / rate)  # prior x likelihood over posterior is the same at any point
    log_evidence = density(mode[None])[0] - np.sum(shape * np.log(shape) - shape - special.gammaln(shape))
    info = {
        "shape": shape.tolist(),
        "rate": rate.tolist(),
        "log_marginal_likelihood": float(log_evidence),
        "log_marginal_likelihood_error": 0.0,
    }
    return Sample(theta[None], False, info=info)


def exact_limits(quantile: Callable[[Array], Array], prob: float) -> list[float]:
    """The symmetric and the shortest interval of a distribution with this quantile function."""
    low, high = 0.0, 1 - prob
    for _ in range(7):  # each pass narrows the lower tail's mass sixteenfold
        tails = np.linspace(low, high, 33)
        best = int(np.argmin(quantile(np.minimum(tails + prob, 1)) - quantile(tails)))
        low, high = tails[max(best - 1, 0)], tails[min(best + 1, 32)]
    return list(quantile(np.array([(1 - prob) / 2, (1 + prob) / 2, tails[best], min(tails[best] + prob, 1)])))


def gamma_summary(shape: float, rate: float, prob: float) -> list[float]:
    """Mean, sd and `exact_limits`."""
    return [
        shape / rate,
        np.sqrt(shape) / rate,
        *exact_limits(lambda p: special.gammaincinv(shape, p) / rate, prob),
    ]


def removal_posterior(
    data: LifeData, prior: tuple[float, float] = (1, 1), *, common: bool = False, prob: float = 0.95
) -> pd.DataFrame:
    """Beta(a, b) posteriors of the chance that a working unit leaves at each inspection, or of one `common` chance.

    `prior` is the (a, b) of a beta prior.

    >>> import bayes_cens as bc
    >>> bc.removal_posterior(bc.load_dataset("myeloma"), common=True)[["a", "b"]].values.tolist()
    [[12.0, 342.0]]
    """
    if np.shape(prior) != (2,):
        raise InputError(f"prior must be the pair (a, b) of a beta distribution, not {prior!r}.")
    table, prob = removal_counts(data, common), probability("prob", prob)
    a = number("prior", prior[0], positive=True) + table["removed"]
    b = number("prior", prior[1], positive=True) + table["working"] - table["removed"]
    table = table.assign(a=a, b=b, mean=a / (a + b), sd=np.sqrt(a * b / (a + b + 1)) / (a + b))
    ends = [exact_limits(partial(special.betaincinv, first, second), prob) for first, second in zip(a, b, strict=True)]
    table[["eti_lower", "eti_upper", "hpd_lower", "hpd_upper"]] = ends
    return table
