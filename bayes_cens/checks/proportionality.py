"""A test of whether a ratio of hazards, or of odds, stays the same over time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._util.arguments import Array
from .._util.progress import clocked
from ..errors import InputError, NoMaximumError
from ..likelihood.problem import Problem
from ..model.regression.design import Block
from ..model.regression.parsing.expressions import Column
from ..model.regression.parsing.formula import is_call, parse_formula
from ..results import Fit

ALL_TERMS = "all terms"
_LEVEL = 0.05
_SPANNED = 1e-4  # the relative residual below which a square adds nothing to a formula
_FAILURES_PER_TERM = 10  # with fewer, the chi-square approximation is poor


@clocked("Testing")
def proportionality_test(fit: Fit) -> pd.DataFrame:
    """Test whether the hazards, or the odds, are proportional: for each term, and for all the terms together.

    The model is fitted again by the same method, with a ratio that may change over time for each term x. For hazards,
    that model is log H(t) = exp(trend * x) * log H0(t) + coef * x, where H0 is the baseline's cumulative hazard. For
    odds, the odds of failure take the place of H. Each numeric term also gets its square, so that a curved effect is
    not taken for a trend. The test is Wald's, of trend = 0. It allows any censoring, and like any parametric test it
    assumes that the baseline has the right form.

    Parameters
    ----------
    fit
        A result of `fit_mle` or `fit_bayes`, whose model has a formula for `"hazard"` or `"odds"`.

    Returns
    -------
    DataFrame
        A row for each term, with its `trend` and the trend's `se`, the `statistic`, `df`, `p_value` and `verdict`.
        A positive trend means that the ratio for a larger x rises with time. With several terms, a last row tests all.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> model = bc.Model("weibull", formula={"hazard": "treatment + karnofsky"})
    >>> bc.proportionality_test(bc.fit_mle(model, bc.load_dataset("veterans"))).verdict["karnofsky"]
    'the ratio rises with time'
    """
    design = fit.problem.layout.design if isinstance(fit, Fit) else None
    if not (blocks := [block for block in design.blocks if block.target.ratio and block.free] if design else []):
        raise InputError(
            "proportionality_test takes a fit with covariates on the hazard or the odds, as in "
            "bc.Model('weibull', formula={'hazard': 'treatment'})."
        )
    larger = _with_trends(fit.warned(), blocks)
    names = {
        term if len(blocks) == 1 else block.target.label(term): f"coef[{block.target.name}_power ~ {term}]"
        for block in blocks
        for term in block.terms.names
    }
    trends, cov = larger.estimates[list(names.values())].to_numpy(), larger.cov.loc[names.values(), names.values()]
    if not np.isfinite(cov := cov.to_numpy()).all():
        raise InputError("Proportionality cannot be tested: the data do not determine how the ratios change with time.")
    table = pd.DataFrame({"trend": trends, "se": np.sqrt(np.diag(cov))}, pd.Index(names, name="term"))
    table = table.assign(statistic=(table.trend / table.se) ** 2, df=1)
    if len(table) > 1:
        table.loc[ALL_TERMS] = pd.Series({"statistic": trends @ np.linalg.solve(cov, trends), "df": len(trends)})
    table = table.assign(df=table.df.astype(int), p_value=chdtrc(table.df, table.statistic))
    has_few_failures = fit.data.failures < _FAILURES_PER_TERM * len(trends)
    caveat = "; with so few failures, the p-value is only approximate" if has_few_failures else ""
    return table.assign(verdict=[_verdict(*row) + caveat for row in zip(table.trend, table.p_value, strict=True)])


def _written_terms(block: Block) -> dict[str, str]:
    """Each term of the block's formula, as formula text. An offset is left out: it is a constant ratio."""
    terms, factors = parse_formula(block.terms.formula)
    written = {label: f"`{factor.name}`" if isinstance(factor, Column) else label for label, factor in factors.items()}
    return {
        ":".join(term): ":".join(written[label] for label in term)
        for term in terms
        if not is_call(factors[term[0]], "offset")
    }


def _without_offsets(block: Block) -> str:
    return " + ".join(_written_terms(block).values()) if block.terms.has_offset else block.terms.formula


def _squares(block: Block, x: Array) -> list[str]:
    """The squares of the block's numeric terms, unless the formula already spans them at the design rows `x`.

    While few units have failed, log H0 is large and nearly constant, so a trend also bends the effect of its term.
    Without the square, a curved effect that is constant in time would be taken for a trend.
    """
    written, spanned = _written_terms(block), np.column_stack([np.ones(len(x)), x[:, block.free]])
    squares = []
    for term, column in zip(block.terms.names, block.free, strict=True):
        if term in written and ":" not in term:
            square = (x[:, column] - x[:, column].mean()) ** 2
            rest = square - spanned @ np.linalg.lstsq(spanned, square)[0]
            if np.linalg.norm(rest) > _SPANNED * np.linalg.norm(square):
                spanned = np.column_stack([spanned, square])
                squares.append(f"I(center({written[term]})**2)")
    return squares


def _with_trends(fit: Fit, blocks: list[Block]) -> Any:
    """The fit of the model in which each term of these blocks also has a trend, and each numeric term a square."""
    model, x = fit.model, fit.problem.rows.x
    assert x is not None
    trends = {f"{block.target.name}_power": _without_offsets(block) for block in blocks}
    curved = {
        block.target.name: " + ".join([model.formulas[block.target.name], *_squares(block, x)]) for block in blocks
    }
    if stated := sorted(trends.keys() & model.formulas.keys()):
        raise InputError(f"This model already lets the ratio change with time. Read the coefficients of {stated[0]}.")
    # An earlier test's posterior says nothing of the trends, so it cannot be the larger model's prior.
    model = model.replace(formula=model.formulas | curved | trends, priors=dict(model.priors))
    try:
        return fit.refit(Problem.of(model, fit.data)).warned()
    except NoMaximumError as error:
        raise InputError(
            "Proportionality cannot be tested: the likelihood has no maximum if the ratios may change with time. That "
            "happens when a covariate's level has few failures. Merge such levels, or test a result of fit_bayes."
        ) from error


def _verdict(trend: float, p_value: float) -> str:
    if p_value >= _LEVEL:
        return "no evidence against proportionality"
    if np.isnan(trend):
        return "some ratio changes with time"
    return f"the ratio {'rises' if trend > 0 else 'falls'} with time"
