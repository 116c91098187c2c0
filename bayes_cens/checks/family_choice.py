"""`choose_family`: every family that applies, fitted and ranked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from .._util.arguments import choice
from .._util.display import Card, Shown
from .._util.progress import progress_bar
from ..classical.result import MLE, estimate
from ..data import LifeData
from ..data.virtual_age import EFFECTS_OF_REPAIR
from ..errors import DataError, InputError, NoMaximumError, listed, warn
from ..lifetimes import Lifetime, Repairable, get_family
from ..lifetimes.family import built_in_names
from ..lifetimes.location_scale import LocationScale
from ..likelihood.problem import Problem
from ..model.model import Model
from ..quantities.resolve import Of, named_apart, resolve

CRITERIA = {"aicc": "AICc", "aic": "AIC", "bic": "BIC"}
_AS_GOOD = 2.0  # a difference in the criterion below which two families fit about equally well
# The default candidates for a repair log. The kind of repair makes no difference to the exponential.
_FOR_A_LOG = {"exponential": ["minimal"], "weibull": list(EFFECTS_OF_REPAIR), "lognormal": ["minimal", "renewal"]}


@dataclass(frozen=True, eq=False, repr=False)
class FamilyChoice(Shown):
    """The result of `choose_family`. `bc.plots.families` draws it.

    Attributes
    ----------
    table
        A row for each family, the best first, with its number of `parameters`, `loglik`, criterion and any quantities.
        `delta` is its criterion minus the best, and `weight` is `exp(-delta / 2)`, normalised. A family that has no fit
        comes last, with the reason as its `note`.
    fits
        The `MLE` of each family that has one, by name and in that order.
    criterion
        The information criterion that ranks them.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.load_dataset("ball_bearings")
    >>> choice = bc.choose_family(data, ["weibull", "lognormal"])
    >>> choice.table["weight"].round(1).to_dict()
    {'lognormal': 0.6, 'weibull': 0.4}
    """

    table: pd.DataFrame
    fits: dict[str, MLE]
    criterion: str

    @property
    def best(self) -> MLE:
        """The fit that ranks first."""
        return next(iter(self.fits.values()))

    @property
    def close(self) -> list[str]:
        """The best family, and those that fit about as well: their `delta` is below 2."""
        return list(self.table.index[self.table.delta < _AS_GOOD])

    def card(self) -> Card:
        table, problem = self.table, self.best.problem
        ranked = table.loc[list(self.fits)].drop(columns="note")
        to_two_places = ("loglik", self.criterion, "delta", "weight")
        verdict = (
            f"These families fit about equally well, but their tails may differ: {listed(self.close, 20)}. For "
            "confidence limits that include the uncertainty about the family, give this result to bc.average_models"
        )
        return Card(
            [
                *problem.data.describe(problem.in_formula),
                f"Families by {CRITERIA[self.criterion]}, the best first",
                ranked.assign(**{name: ranked[name].map("{:.2f}".format) for name in to_two_places}),
                *([verdict] if len(self.close) > 1 else []),
                *(f"{name}: {note}" for name, note in table.note.items() if note),
            ],
            problem.doubts,
        )


def choose_family(
    data: LifeData,
    families: Sequence[str | Lifetime] | None = None,
    *,
    formula: str | None = None,
    common_shape: bool = False,
    criterion: str = "aicc",
    of: Of = None,
    progress: bool | None = None,
) -> FamilyChoice:
    """Fit each family by maximum likelihood, and rank them.

    Parameters
    ----------
    data
        The life data.
    families
        Names or lifetimes, composed ones too. By default, every built-in family of positive lives: all but the
        normal, sev and logistic. For a repair log, the exponential, and the Weibull and the lognormal under several
        kinds of repair.
    formula
        A regression formula for the time scale (accelerated failure time), as for `Model`.
    common_shape
        Whether the groups share the parameters that have no time unit.
    criterion
        What to rank by: "aicc", which is AIC corrected for small samples, "aic" or "bic".
    of
        Quantities to estimate under each family, such as `Quantile(0.1)`.
    progress
        Whether to show a progress bar; by default, on long work in a terminal or a notebook.

    Returns
    -------
    FamilyChoice
        The ranking, and each family's fit.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> list(bc.choose_family(bc.load_dataset("ball_bearings"), ["exponential", "weibull", "lognormal"]).fits)
    ['lognormal', 'weibull', 'exponential']
    """
    choice("criterion", criterion, CRITERIA)
    lifetimes, problems, notes = _lifetimes(families, data), {}, {}
    refusal: Exception | None = None
    for name, lifetime in lifetimes.items():
        if not lifetime.scales_with_time and (formula or (common_shape and len(getattr(data, "groups", ())) > 1)):
            terms = "covariates" if formula else "groups"
            notes[name] = f"does not apply. It has no time scale for the {terms} to act on"
            continue
        shapes = [spec.name for spec in lifetime.specs if not spec.time_power]
        try:
            problems[name] = Problem.of(Model(lifetime, shapes if common_shape else (), formula=formula), data)
        except (InputError, DataError) as error:
            refusal = refusal or error
            notes[name] = f"does not apply. {error}"
    if not problems:
        raise refusal or InputError("None of these families has a time scale, which formula= and common_shape= need.")
    first = next(iter(problems.values())).warned()
    if criterion == "bic":
        first.refuse_weights("BIC", "Use criterion='aicc' or 'aic', which are adjusted for the weights.")
    if len({problem.rows.has_causes for problem in problems.values()}) > 1:
        raise InputError(
            "Only some of these families model the causes of failure, so their likelihoods cannot be ranked. Use "
            "bc.compare_models."
        )
    fits: dict[str, MLE] = {}
    with progress_bar("Fitting families", len(problems), progress) as update:
        for done, (name, problem) in enumerate(problems.items(), 1):
            fit, notes[name] = _attempt(problem)
            fits |= {name: fit} if fit else {}
            update(done)
    if not fits:
        name = next(iter(problems))
        raise NoMaximumError(
            f"No family could be fitted. The {name} has {notes[name]}. Use fit_bayes.", reason=notes[name]
        )
    fits = dict(sorted(fits.items(), key=lambda item: (getattr(item[1], criterion), item[1].aic)))
    table = _table(fits, criterion, of).reindex([*fits, *(name for name in lifetimes if name not in fits)])
    result = FamilyChoice(table.assign(note=pd.Series(notes)), fits, criterion)
    for message in result.best.warnings:
        warn(f"{next(iter(fits))}: {message}")
    return result


def _lifetimes(families: Any, data: Any) -> dict[str, Lifetime]:
    if isinstance(families, str) or not isinstance(families, Sequence | None) or families in ([], ()):
        raise InputError(f'families must be a list, such as ["weibull", "lognormal"]; got {families!r}.')
    if any(isinstance(family, Model) for family in families or ()):
        raise InputError("families takes names and lifetimes. To rank whole models, use bc.compare_models.")
    lifetimes = list(dict.fromkeys(map(get_family, families or built_in_names())))
    if families is None:
        lifetimes = [lifetime for lifetime in lifetimes if not isinstance(lifetime, LocationScale)]
    if families is None and isinstance(data, LifeData) and data.is_repaired.any():
        lifetimes = [Repairable(name, kind) for name, kinds in _FOR_A_LOG.items() for kind in kinds]
    if len(by_name := {lifetime.name: lifetime for lifetime in lifetimes}) < len(lifetimes):
        raise InputError("Two of these families have the same name. Give your own family a different name.")
    return by_name


def _attempt(problem: Problem) -> tuple[MLE | None, str]:
    """The fit, or None if there is no maximum; and the family's note for the table."""
    lifetime = problem.layout.lifetime
    try:
        fit = estimate(problem)
    except NoMaximumError as error:
        return None, f"no maximum: {error.reason}"
    if not fit.converged:
        return None, "no maximum that could be found: the search did not converge"
    if lifetime.scales_with_time or lifetime.series:
        return fit, " ".join(fit.warnings)
    return fit, " ".join([*fit.warnings, "it has no time scale, so its rank depends on the time unit"])


def _table(fits: dict[str, MLE], criterion: str, of: Of) -> pd.DataFrame:
    scores = np.array([getattr(fit, criterion) for fit in fits.values()])
    if scores[0] == np.inf:
        raise InputError("There are too few units for AICc. Use criterion='aic'.")
    columns = {
        "parameters": pd.array([len(fit.theta) for fit in fits.values()], "Int64"),
        "loglik": [fit.loglik for fit in fits.values()],
        criterion: scores,
        "delta": scores - scores[0],
        "weight": softmax(-scores / 2),
    }
    estimates = []
    for fit in fits.values():
        estimands = named_apart([] if of is None else resolve(fit.problem.layout, of), fit.theta)
        estimates.append({name: estimand(fit.theta[None])[0] for name, estimand in estimands.items()})
    return pd.DataFrame(columns).join(pd.DataFrame(estimates)).set_axis(pd.Index(list(fits), name="family"))
