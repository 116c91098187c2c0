"""What systems and model averages share: they are fits that are made of other fits."""

from __future__ import annotations

import base64
import tempfile
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from .._util.arguments import whole
from .._util.files import PathLike, write_atomically
from ..draws import Draws
from ..errors import InputError, listed
from ..limits import DRAWS
from ..quantities.derived import Derived
from ..quantities.estimands import Estimand
from ..quantities.hazard_ratios import HazardRatio
from ..quantities.of_a_life import Quantile
from ..quantities.resolve import Of, without_labels
from ..results import Fit
from ..saving import envelope

_USUAL_QUANTILES = (0.01, 0.1, 0.5)
_FEWEST_FAILURES = 10  # for which corrected refits are known to give limits of the right coverage
_MOST_BIAS = 0.55  # in interquartile ranges. It is the 0.75 sds at which `Draws` stops correcting a bias


class CombinedFit(Fit):
    """A fit made of other fits. The default summary gives the B1, B10 and median lives, in place of parameters."""

    kind: ClassVar[str]  # in a saved file
    method: str

    def uncertainty(self, size: int | None = None) -> Draws:
        kept = vars(self).setdefault("_draws_by_size", {})
        if size not in kept:
            kept[size] = self._drawn(None if size is None else whole("size", size, 1, DRAWS))
        return kept[size]  # type: ignore[no-any-return]

    @abstractmethod
    def _drawn(self, size: int | None) -> Draws: ...

    @abstractmethod
    def _spec(self) -> dict[str, Any]:
        """The content that `save` writes."""

    def estimands(self, of: Of) -> list[Estimand]:
        if isinstance(of, Mapping):
            return super().estimands({name: self.estimands(item) for name, item in of.items()})
        if isinstance(of, list | tuple) and of:
            return [estimand for item in of for estimand in self.estimands(item)]
        if isinstance(of, Derived | HazardRatio) or (callable(of) and not isinstance(of, Estimand | type)):
            return self._of_parameters(of)
        return super().estimands([Quantile(p) for p in _USUAL_QUANTILES] if of is None else of)

    def _of_parameters(self, of: Of) -> list[Estimand]:
        """The estimands of something that is defined by a model's parameters, and not by its distribution of life."""
        raise InputError("A system has no parameters of its own. Ask for a quantity such as bc.Reliability(1000).")

    def summary_estimands(self, of: Of) -> list[Estimand]:
        return self.estimands(of)

    def overview_estimands(self, of: Of) -> list[Estimand]:
        return without_labels(self.estimands(of))

    def save(self, path: PathLike) -> Path:
        """Write the result and the fits that it is made of to one JSON file, which `bc.load` reads.

        Parameters
        ----------
        path
            The file, which is replaced if it exists.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> part = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
        >>> bc.load(bc.Series(part, part).save("system.json")).distribution().mean().round().item()
        50.0
        """
        return write_atomically(path, envelope.wrap(self.kind, self._spec()))


def embedded(name: str, fit: Fit) -> str:
    """The file that a fit saves, as text for another file to hold."""
    if not hasattr(fit, "save"):
        raise InputError(f"{name} is a {type(fit).__name__}, which cannot be saved.")
    with tempfile.TemporaryDirectory() as folder:
        return base64.b64encode(fit.save(Path(folder) / "fit").read_bytes()).decode()


def draws_to_pool(fit: Fit, size: int | None) -> Draws:
    """A fit's uncertainty, as draws that can be pooled with any others.

    Bootstrap refits have the same bias about the estimate as the estimate has about the truth. So each parameter is
    moved by twice its median bias, as Efron's bias correction does for a single quantity.
    """
    if not (draws := fit.checked_uncertainty(size)).is_biased:
        return draws
    if draws.warning_if_uncorrected and fit.data.failures < _FEWEST_FAILURES:
        draws = replace(draws, warnings=(*draws.warnings, draws.warning_if_uncorrected))
    low, median, high = np.quantile(draws.theta, [0.25, 0.5, 0.75], axis=0)
    bias = np.clip(median - draws.estimate, -_MOST_BIAS * (high - low), _MOST_BIAS * (high - low))
    return replace(draws, theta=draws.theta - 2 * bias, is_biased=False)


def gathered(warnings: Mapping[str, Iterable[str | None]]) -> tuple[str, ...]:
    """Each distinct warning once, after the names of the parts or models that have it."""
    names_with: dict[str, list[str]] = {}
    for name, messages in warnings.items():
        for message in dict.fromkeys(filter(None, messages)):
            names_with.setdefault(message, []).append(name)
    return tuple(f"{listed(names)}: {message}" for message, names in names_with.items())


def common_time_unit(units: dict[str, str | None], what: str) -> str | None:
    """The unit of time that all the fits share, or None if no fit states a unit."""
    first_with = {unit: name for name, unit in reversed(units.items()) if unit}
    if len(first_with) > 1:
        found = listed(f"{name} is in {unit}" for unit, name in reversed(first_with.items()))
        raise InputError(f"The {what} have different units of time: {found}. Convert the data, and fit again.")
    return next(iter(first_with), None)
