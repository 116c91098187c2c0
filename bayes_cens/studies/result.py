"""A finished study."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from .._util import export as _export
from .._util.arguments import choice
from .._util.display import Card, Shown, plural
from .._util.files import PathLike, write_atomically
from ..lifetimes import Lifetime
from ..model.model import Model
from ..saving import envelope, specs
from . import paper_tables

_LABELS = ["truth", "scheme", "units", "prior", "estimator", "interval", "quantity"]
_MESSAGE_COLUMNS = ["truth", "scheme", "units", "estimator", "kind", "replications", "message"]


def _frame_from(spec: list[specs.Spec]) -> pd.DataFrame:
    """With pandas' own type for the columns of text."""
    table = specs.frame_from(spec)
    return table.assign(**{name: pd.Series(table[name].tolist()) for name in table if table[name].dtype == object})


@dataclass(frozen=True, eq=False, repr=False)
class Study(Shown):
    """The result of `run_study`.

    Attributes
    ----------
    settings
        A dict that describes the design in full.
    models
        The design's distinct models.
    versions
        For a study that was loaded, the versions of the libraries that made it.
    messages
        A data frame of the errors and warnings of your own estimators, with the number of `replications` in which each
        arose. Messages that differ only in their numbers are counted together.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> study = bc.run_study("exponential", {"rate": 2}, "TypeII(10)", 30, replications=200, seed=1)
    >>> study.seed, study.settings["estimators"], study.warnings
    (1, ['mle'], ())
    """

    _table: pd.DataFrame
    settings: specs.Spec
    models: list[Model]
    versions: dict[str, str] | None = None
    messages: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_MESSAGE_COLUMNS))

    @property
    def seed(self) -> int:
        """The seed that gives this table again."""
        return int(self.settings["seed"])

    @property
    def warnings(self) -> tuple[str, ...]:
        """Cautions, if some replications had no estimate or failed a diagnostic."""
        lost, failed = self._table.no_maximum.max(), self._table.failed.max()
        shares = {
            "have no maximum, and so no estimate (column no_maximum). The measures use the other replications": lost,
            "fail a diagnostic, such as a check of convergence (column failed)": failed,
        }
        cautions = [f"Up to {share:.1%} of the replications {fate}." for fate, share in shares.items() if share]
        for first in self.messages.drop_duplicates(["estimator", "kind"]).itertuples():
            cautions.append(
                f"The estimator {first.estimator} gave {first.kind}s, which Study.messages lists. The most frequent, "
                f"in {plural(first.replications, 'replication')} of one cell: {first.message}"
            )
        return tuple(cautions)

    @property
    def _labels(self) -> list[str]:
        """The columns that name a row."""
        return [*_LABELS[:-1], *(["prob"] if "prob" in self._table else []), _LABELS[-1]]

    def table(self, *measures: str) -> pd.DataFrame:
        """The measures, with a row for each cell, prior, estimator, level and quantity.

        Parameters
        ----------
        *measures
            Any of "average", "bias", "mse", "linex_risk", "entropy_risk", "length", "coverage", "unbounded",
            "no_maximum", "failed", "miss_below", "miss_above", "sd", "median_absolute_error" and, if the study has a
            `loss`, "risk". By default, all.

        Returns
        -------
        DataFrame
            The labels, the `true` value, and each measure with its Monte Carlo error in `<measure>_mcse`. `used`
            counts the replications that gave an estimate; the measures average over those, failed diagnostics
            included. `length` averages the bounded intervals, and `unbounded` is the share of the others.
            `miss_below` and `miss_above` are the shares in which the truth lies below, or above, the interval.
            There is a column `prob` only if the study has several levels.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> study = bc.run_study("exponential", {"rate": 2}, "TypeII(10)", 30, replications=200, seed=1)
        >>> list(study.table("bias"))[-5:]
        ['quantity', 'true', 'used', 'bias', 'bias_mcse']
        """
        valid = [name for name in self._table if f"{name}_mcse" in self._table]
        chosen = [choice("measure", name, valid) + suffix for name in measures or valid for suffix in ("", "_mcse")]
        return self._table[[*self._labels, "true", "used", *chosen]].copy()

    def _of(self, measures: str | Sequence[str]) -> pd.DataFrame:
        return self.table(measures) if isinstance(measures, str) else self.table(*measures)

    def to_csv(self, path: PathLike | None = None, measures: str | Sequence[str] = ()) -> str:
        """The table as CSV text.

        Parameters
        ----------
        path
            A file to write the text to as well.
        measures
            A measure's name or a list of them, as for `table`. By default, all.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> study = bc.run_study("exponential", {"rate": 2}, "TypeII(10)", 30, replications=200, seed=1)
        >>> study.to_csv("table.csv", ["mse"]).splitlines()[0]
        'truth,scheme,units,prior,estimator,interval,quantity,true,used,mse,mse_mcse'
        """
        return _export.to_csv(self._of(measures), path)

    def to_markdown(self, path: PathLike | None = None, measures: str | Sequence[str] = ()) -> str:
        """The table as Markdown text.

        Parameters
        ----------
        path
            A file to write the text to as well.
        measures
            A measure's name or a list of them, as for `table`. By default, all.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> study = bc.run_study("exponential", {"rate": 2}, "TypeII(10)", 30, replications=200, seed=1)
        >>> len(study.to_markdown("table.md", ["mse"]).splitlines())  # the header, its rule and one row
        3
        """
        return _export.to_markdown(self._of(measures), path)

    def to_latex(self, path: PathLike | None = None, measures: str | Sequence[str] = ()) -> str:
        """The table as a LaTeX `tabular`.

        Parameters
        ----------
        path
            A file to write the text to as well.
        measures
            A measure's name or a list of them, as for `table`. By default, all.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> study = bc.run_study("exponential", {"rate": 2}, "TypeII(10)", 30, replications=200, seed=1)
        >>> "begin{tabular}" in study.to_latex("table.tex", ["mse", "coverage"])
        True
        """
        return _export.to_latex(self._of(measures), path)

    def paper_tables(self) -> dict[str, pd.DataFrame]:
        """Two tables as papers print them, with a column for each method.

        Returns
        -------
        dict of DataFrame
            "estimates" has averages with mean squared errors in brackets, and "intervals" has average lengths with
            coverages.
        """
        return paper_tables.tables(self._table, self.settings)

    def to_paper(self, path: PathLike | None = None) -> str:
        """The `paper_tables` as two LaTeX tables with captions.

        Parameters
        ----------
        path
            A file to write the text to as well.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> study = bc.run_study("exponential", {"rate": 2}, "TypeII(10)", 30, replications=200, seed=1)
        >>> study.to_paper("tables.tex").count("begin{table}")
        2
        """
        return _export.delivered(paper_tables.latex(self._table, self.settings), path)

    def save(self, path: PathLike) -> Path:
        """Write the table and the design to a JSON file that `bc.load` reads, and return its path.

        Your own estimators and loss are saved by their names alone, so loading the file runs none of their code.

        Parameters
        ----------
        path
            The file to write.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> study = bc.run_study("exponential", {"rate": 2}, "TypeII(10)", 30, replications=200, seed=1)
        >>> bc.load(study.save("study.json")).seed
        1
        """
        for model in self.models:
            specs.model_spec(model)  # refuses a prior that `load` could not rebuild
        content = {"settings": self.settings, "table": specs.frame_spec(self._table)}
        content |= {"messages": specs.frame_spec(self.messages)} if len(self.messages) else {}
        return write_atomically(path, envelope.wrap("study", content, self.versions))

    @classmethod
    def restore(cls, content: specs.Spec, versions: dict[str, str], families: Sequence[Lifetime]) -> Study:
        described = {repr(spec): spec for cell in content["settings"]["cells"] for _, spec in cell["models"]}
        models = [specs.model_from(spec, families) for spec in described.values()]
        study = cls(_frame_from(content["table"]), content["settings"], models, versions)
        return replace(study, messages=_frame_from(content["messages"])) if "messages" in content else study

    def card(self) -> Card:
        table, settings = self._table, self.settings
        same = [label for label in _LABELS[:4] if table[label].nunique() == 1]
        shown = table[[label for label in self._labels if label not in same]].assign(true=table["true"])
        shares = [name for name in ("unbounded", "no_maximum", "failed") if table[name].any()]
        for name in ("average", "mse", *(["risk"] if "risk" in table else []), "length", "coverage", *shares):
            pairs = zip(table[name], table[f"{name}_mcse"], strict=True)
            shown[name] = ["-" if pd.isna(value) else f"{value:.4g} ({error:.2g})" for value, error in pairs]
        title = (
            f"Study of {self.models[0].describe()}: {plural(len(settings['cells']), 'cell')} "
            f"of {settings['replications']:,} replications, seed {self.seed}"
        )
        facts = [f"{label.capitalize()}: {table[label].iloc[0]}" for label in same if table[label].iloc[0]]
        levels = paper_tables.percentages(settings["prob"])
        key = f"Intervals are {levels}. Monte Carlo errors are in brackets; .table() has every measure."
        return Card([title, *facts, shown, key], self.warnings)
