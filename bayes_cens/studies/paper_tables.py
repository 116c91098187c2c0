"""A study as papers print it: one table of the estimates and one of the intervals, with a column for each method."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from .._util import export
from ..classical.methods import BY_LIKELIHOOD
from .estimators import Estimator

_CELL = ["truth", "scheme", "units"]
_TITLES = {"mps": "MPS", "rank": "Rank regression", "ordered": "Restricted MLE"}
_SHARES = {"no_maximum": "had no estimate", "failed": "failed a diagnostic", "unbounded": "gave an unbounded interval"}


def _method(estimator: Estimator, prior: str, table: pd.DataFrame) -> str:
    """The title of an estimator's method, in the fewest words that tell it from the others in the study."""
    others = [other for other in map(Estimator.of, table.estimator.unique()) if other.loss is not None]
    options = "".join(f" {name}={value}" for name, value in estimator.options)
    if estimator.loss is None:
        title = "MLE" + " by EM" * (estimator.method == "em") if estimator.method in BY_LIKELIHOOD else None
        return (title or _TITLES[estimator.method]) + options
    is_alone = len({(other.method, other.options) for other in others}) == 1
    engine = f" by {estimator.method}{options}" if not is_alone else " by laplace" * (estimator.method == "laplace")
    return "Bayes" + engine + (f" ({prior})" if len(set(table.prior) - {""}) > 1 else "")


def _titles(table: pd.DataFrame, detail: Callable[[Estimator], str]) -> list[str]:
    """The column title for each row of `table`: its method, and some detail of its estimator."""
    pairs, titles = list(zip(table.estimator, table.prior, strict=True)), {}
    for label, prior in set(pairs):
        titles[label, prior] = _method(Estimator.of(label), prior, table) + detail(Estimator.of(label))
    return [titles[pair] for pair in pairs]


def _wide(table: pd.DataFrame, detail: Callable[[Estimator], str], first: str, second: str) -> pd.DataFrame:
    labels = [*(label for label in _CELL if table[label].nunique() > 1), "quantity", "true"]
    rows: dict[tuple[object, ...], dict[str, object]] = {}
    for (_, row), title in zip(table.iterrows(), _titles(table, detail), strict=True):
        wide_row = rows.setdefault(tuple(row[[*_CELL, "quantity"]]), dict(row[labels]))
        wide_row.setdefault(title, "-" if pd.isna(row[first]) else f"{row[first]:#.4g} ({row[second]:#.3g})")
    return pd.DataFrame(rows.values()).fillna("-")


def tables(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    def interval(estimator: Estimator) -> str:
        return f", {estimator.interval}"

    def loss(estimator: Estimator) -> str:
        return "" if estimator.loss is None else f", {estimator.loss}"

    return {
        "estimates": _wide(table, loss, "average", "mse"),
        "intervals": _wide(table, interval, "length", "coverage"),
    }


def latex(table: pd.DataFrame, replications: int, prob: float) -> str:
    same = "; ".join(f"{label} {table[label].iloc[0]}" for label in _CELL if table[label].nunique() == 1)
    common = f", from {replications:,} replications" + (f" ({same})." if same else ".")
    for method, most in table[list(_SHARES)].groupby(_titles(table, lambda _: ""), sort=False).max().iterrows():
        troubles = [f"up to {most[name]:.1%} {fate}" for name, fate in _SHARES.items() if most[name] > 0]
        common += f" {method}: {', and '.join(troubles)}." if troubles else ""
    captions = {
        "estimates": f"Average estimates, with mean squared errors in brackets{common}",
        "intervals": f"Average lengths of {prob * 100:g}% intervals, with their coverage in brackets{common} "
        f"The Monte Carlo error of a coverage is at most {table.coverage_mcse.max():.2g}.",
    }
    return "\n".join(export.latex_table(wide, captions[name]) for name, wide in tables(table).items())
