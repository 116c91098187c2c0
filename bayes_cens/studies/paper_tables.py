"""A study as papers print it: one table of the estimates and one of the intervals, with a column for each method."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._util import export
from ..bayes.summaries.losses import SquaredError
from ..classical.methods import BY_LIKELIHOOD
from ..saving.specs import Spec
from .estimators import OWN, Estimator

_CELL = ["truth", "scheme", "units"]
_STUDYS_LOSS = SquaredError()  # a placeholder for the study's loss, of which the settings hold only the name
_TITLES = {"mps": "MPS", "rank": "Rank regression", "ordered": "Restricted MLE"}
_SHARES = {"no_maximum": "had no estimate", "failed": "failed a diagnostic", "unbounded": "gave an unbounded interval"}


def percentages(prob: float | list[float]) -> str:
    return " and ".join(f"{level * 100:g}%" for level in np.atleast_1d(prob))


def _method(estimator: Estimator, prior: str, bayesian: list[Estimator], n_priors: int) -> str:
    """The title of an estimator's method, in the fewest words that tell it from the others in the study."""
    options = "".join(f" {name}={value}" for name, value in estimator.options)
    if not estimator.is_bayesian:
        title = "MLE" + " by EM" * (estimator.method == "em") if estimator.method in BY_LIKELIHOOD else None
        return (title or _TITLES[estimator.method]) + options
    is_approximate = estimator.method in ("laplace", "lindley")
    is_alone = len({(other.method, other.options) for other in bayesian}) == 1
    engine = f" by {estimator.method}{options}" if not is_alone else f" by {estimator.method}" * is_approximate
    return "Bayes" + engine + (f" ({prior})" if n_priors > 1 else "")


def _titles(table: pd.DataFrame, settings: Spec) -> pd.DataFrame:
    """For each row of `table`: the title of its method, and its column in the tables of estimates and of intervals."""
    named, n_priors = settings.get("named_estimators", {}), len(set(table.prior) - {""})
    parsed = {label: Estimator.of(label, _STUDYS_LOSS) for label in table.estimator.unique() if label not in named}
    bayesian = [estimator for estimator in parsed.values() if estimator.is_bayesian]

    def titles(label: str, prior: str) -> tuple[str, str, str]:
        if (estimator := parsed.get(label)) is None:
            return (label + (f" ({prior})" if prior and n_priors > 1 else ""),) * 3
        method = _method(estimator, prior, bayesian, n_priors)
        loss = settings.get("loss", "squared") if estimator.loss is _STUDYS_LOSS else estimator.loss
        return method, method if loss is None else f"{method}, {loss}", f"{method}, {estimator.interval}"

    rows = list(map(titles, table.estimator, table.prior))
    return pd.DataFrame(rows, table.index, ["method", "estimates", "intervals"])


def _wide(table: pd.DataFrame, titles: pd.Series, keys: list[str], first: str, second: str) -> pd.DataFrame:
    labels = [*(key for key in keys if table[key].nunique() > 1), "quantity", "true"]
    rows: dict[tuple[object, ...], dict[str, object]] = {}
    for (_, row), title in zip(table.iterrows(), titles, strict=True):
        wide_row = rows.setdefault(tuple(row[[*keys, "quantity"]]), dict(row[labels]))
        if row.interval != OWN or table[first][titles == title].notna().any():  # a function may give no limits
            wide_row.setdefault(title, "-" if pd.isna(row[first]) else f"{row[first]:#.4g} ({row[second]:#.3g})")
    return pd.DataFrame(rows.values()).fillna("-")


def tables(table: pd.DataFrame, settings: Spec) -> dict[str, pd.DataFrame]:
    titles, levels = _titles(table, settings), ["prob"] if "prob" in table else []
    return {
        "estimates": _wide(table, titles.estimates, _CELL, "average", "mse"),
        "intervals": _wide(table, titles.intervals, _CELL + levels, "length", "coverage"),
    }


def latex(table: pd.DataFrame, settings: Spec) -> str:
    same = "; ".join(f"{label} {table[label].iloc[0]}" for label in _CELL if table[label].nunique() == 1)
    common = f", from {settings['replications']:,} replications" + (f" ({same})." if same else ".")
    for method, most in table[list(_SHARES)].groupby(_titles(table, settings).method, sort=False).max().iterrows():
        fates = _SHARES | ({"failed": "failed"} if method in set(table.estimator[table.interval == OWN]) else {})
        troubles = [f"up to {most[name]:.1%} {fate}" for name, fate in fates.items() if most[name] > 0]
        common += f" {method}: {', and '.join(troubles)}." if troubles else ""
    captions = {
        "estimates": f"Average estimates, with mean squared errors in brackets{common}",
        "intervals": f"Average lengths of {percentages(settings['prob'])} intervals, with their coverage in "
        f"brackets{common} The Monte Carlo error of a coverage is at most {table.coverage_mcse.max():.2g}.",
    }
    return "\n".join(export.latex_table(wide, captions[name]) for name, wide in tables(table, settings).items())
