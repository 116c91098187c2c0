"""Lifetimes built on another lifetime. Their graphs are made by substitution, so engines never see the inner one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..errors import InputError, listed
from ..formulas import nodes
from ..formulas.tracing import Symbol, check_argument_order, node_of
from .clues import Clues
from .family import get_family
from .lifetime import WELL_AWAY, Formula, Lifetime
from .parameters import ParameterSpec

_ALL_LOG_TIMES = np.sinh(np.linspace(-7, 7, 57))
_EITHER_SIDE = np.array([[-0.3], [0.3]])  # unconstrained values at which to try a new wrapper
_ROUNDING, _NEAR_ITS_END = 1e-9, 0.02


class Inner:
    """The wrapped lifetime at its current parameters, as a wrapper's formulas receive it."""

    def __init__(self, lifetime: Lifetime):
        self._graphs = lifetime.graphs

    def log_sf(self, t: Any) -> Any:
        return self._at("right", t)

    def log_cdf(self, t: Any) -> Any:
        return self._at("left", t)

    def log_pdf(self, t: Any) -> Any:
        return self._at("exact", t)

    def _at(self, kind: str, t: Any) -> Symbol:
        # The inner parameters come first in the wrapper, so their variables keep their names.
        return Symbol(nodes.substitute(self._graphs[kind], {"y": node_of(np.log(t))}))


class Wrapper(Lifetime):
    """A lifetime made from a family, with further parameters. Use it like a family, also inside another wrapper.

    Give at least one formula. Each takes the time, the inner lifetime, and then the further parameters. The inner
    lifetime has the methods `log_sf(t)`, `log_cdf(t)` and `log_pdf(t)`.

    Parameters
    ----------
    name
        The result is called `name(inner's name)`.
    inner
        A `Family`, a `Wrapper`, or a built-in family's name.
    adds
        The further parameters, which follow the inner ones. Each is a `ParameterSpec` of `bc.lifetimes`, and is
        positive and has no time unit by default.
    log_sf
        The log of the survival function.
    log_cdf
        The log of the CDF.
    log_pdf
        The log of the density. Alone, it is integrated numerically.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> adds = [bc.lifetimes.ParameterSpec("power")]
    >>> powered = bc.Wrapper("powered", "weibull", adds, log_cdf=lambda t, inner, power: power * inner.log_cdf(t))
    >>> powered.name, powered.parameters
    ('powered(weibull)', ('shape', 'scale', 'power'))
    """

    def __init__(
        self,
        name: str,
        inner: Lifetime | str,
        adds: Sequence[ParameterSpec] = (),
        *,
        log_sf: Formula | None = None,
        log_cdf: Formula | None = None,
        log_pdf: Formula | None = None,
    ):
        self.inner = get_family(inner)
        if self.inner.has_parts:
            raise InputError(
                f"A Wrapper cannot take the composed lifetime {self.inner.name}. Wrap each part first, and compose the "
                "results, as in bc.Cure(bc.Wrapper(...))."
            )
        self.inner.check_complete()
        self.inner.check_fails_once()
        n_inner = len(self.inner.specs)

        def of_all_parameters(formula: Formula | None) -> Callable[..., Any] | None:
            return formula and (lambda t, *values: formula(t, Inner(self.inner), *values[n_inner:]))

        given = {"log_sf": log_sf, "log_cdf": log_cdf, "log_pdf": log_pdf}
        formulas = {label: of_all_parameters(formula) for label, formula in given.items()}
        super().__init__(
            f"{name}({self.inner.name})", [*self.inner.specs, *adds], formulas, likely_span=self.inner.time_support
        )
        for label, formula in given.items():
            if formula is not None:
                check_argument_order(label, formula, self.parameters[n_inner:], skip=2)
        self._check_is_a_distribution()

    def _check_is_a_distribution(self) -> None:
        """Refuse a survival function that does not fall from 1 to 0. Simulation and the default priors need that."""
        log_sf = self.value("right", _ALL_LOG_TIMES, [_EITHER_SIDE] * len(self.specs))
        for curve in log_sf:
            known = curve[~np.isnan(curve)]
            if not known.size or known.max() > _ROUNDING or np.any(known[1:] > known[:-1] + _ROUNDING):
                fault = "is above 1 or rises somewhere. Check that log_sf= returns log S(t), and log_cdf= log F(t)."
            elif (known[0] < -_NEAR_ITS_END and not self.inner.may_be_negative) or known[-1] > np.log(_NEAR_ITS_END):
                fault = "does not run all the way from 1 to 0. For units that never fail, use bc.Cure."
            else:
                continue
            raise InputError(f"The survival function of {self.name} {fault}")

    def _takes(self, first: Iterable[str]) -> str:
        return listed([*first, "inner", *self.parameters[len(self.inner.specs) :]])

    def guesses(self, clues: Clues) -> list[list[Array]]:
        """The inner lifetime's starting values, with each added parameter at u = 0, and then at u = ±`WELL_AWAY`."""
        n_added = len(self.specs) - len(self.inner.specs)
        moves = [np.zeros(n_added), *(WELL_AWAY * np.eye(n_added)), *(-WELL_AWAY * np.eye(n_added))]
        return [[*guess, *move] for move in moves for guess in self.inner.guesses(clues)]
