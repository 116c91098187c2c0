"""The parts of a system: fits at stated conditions, or known distributions."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import number
from .._util.calls import parameter_values, parse_call
from ..distributions import Distribution, Parametric
from ..distributions.systems import FromSciPy
from ..errors import InputError, listed
from ..lifetimes import get_family
from ..model.model import Model
from ..quantities.subjects import Subject, designed_out, one_subject
from ..results import Fit
from ..saving import specs

_EXAMPLE = "'weibull(shape=2, scale=1000)'"


@dataclass(frozen=True, eq=False)
class Part:
    """A part of a system, with the conditions in which it works. A bare fit or distribution serves as a part too.

    Parameters
    ----------
    life
        Any fit. Or a known distribution: a frozen SciPy distribution, a fit's `distribution()`, or text such as
        `"weibull(shape=2, scale=1000)"`.
    at
        The part's conditions, for a fit with a formula: a dict such as `{"temp": 40}`, or a stress profile.
    duty
        The duty cycle: the part's operating time per unit of system time. An idle part neither ages nor fails.
    group
        A group's label, for a fit with several.
    without
        A failure mode to design out, or a list of them.
    name
        The part's name in results.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> pump = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> bc.Series(bc.Part(pump, duty=0.25)).distribution().mean().round().item()
    400.0
    """

    life: Any
    _: KW_ONLY
    at: Any = None
    duty: float = 1.0
    group: Any = None
    without: Any = None
    name: str | None = None

    def __post_init__(self) -> None:
        vars(self).update(duty=number("duty", self.duty, positive=True))
        if isinstance(self.at, pd.DataFrame):
            raise InputError("A part works in one set of conditions. Give at= as a dict.")
        if self.fit is None and any(value is not None for value in (self.at, self.group, self.without)):
            raise InputError("at=, group= and without= apply to a fit, and not to a known distribution.")
        if self.fit and self.at is None and (design := self.fit.problem.layout.design) and design.covariates:
            raise InputError(
                f"This part's life depends on {listed(design.covariates)}. Give its conditions, as in "
                f"bc.Part(fit, at={{{design.covariates[0]!r}: ...}})."
            )
        _ = self._subject if self.fit else self.known  # so that any error comes at once

    @property
    def fit(self) -> Fit | None:
        """The fit, unless the part's distribution is known."""
        return self.life if isinstance(self.life, Fit) else None

    @cached_property
    def known(self) -> Distribution:
        """The distribution of a part that has no fit."""
        life = _parsed(self.life) if isinstance(self.life, str) else self.life
        if hasattr(life, "dist") and hasattr(life, "logpdf") and hasattr(life.dist, "pdf"):
            if np.shape(life.median()) or not life.sf(0) > 0:
                raise InputError(
                    "A part's SciPy distribution must have valid scalar parameters, and allow positive lives."
                )
            return FromSciPy(life)
        if not isinstance(life, Distribution) or life.shape:
            raise InputError(
                f"A part must be a fit, a system, text such as {_EXAMPLE}, or a frozen SciPy distribution; got "
                f"{type(life).__name__}. For a part with no failures, give the result of fit_bayes."
            )
        return life

    @cached_property
    def _subject(self) -> tuple[Subject, str | None]:
        return one_subject(self.life.problem.layout.with_effects, self.group, self.at, self.without, False)

    @property
    def subject(self) -> Subject:
        """For a fit: what gives the part's life, in its own operating time, at values of the parameters."""
        return self._subject[0]

    @property
    def warnings(self) -> list[str | None]:
        """The warnings of the part's fit, and any warning that `at` is far from that fit's data."""
        return [*self.life.warnings_to_repeat, self._subject[1]] if self.fit else []

    @property
    def oldest_age(self) -> float:
        """The system's age when the part is as old as any unit in its data. Infinite under a formula, or if known."""
        if self.fit is None or self.fit.problem.in_formula:
            return np.inf
        return float(self.fit.data.last_seen[self.fit.data.count > 0].max() / self.duty)

    def is_like(self, other: Part) -> bool:
        """Whether the two parts are copies of one kind of part."""
        is_same_life = self.life is other.life or (isinstance(self.life, str) and self.life == other.life)
        return is_same_life and all(
            getattr(self, key) == getattr(other, key) for key in ("at", "duty", "group", "without", "name")
        )

    def spec(self, place: int | None) -> specs.Spec:
        """The part as JSON values. A fit is given by its `place` among the saved fits."""
        found = {"duty": self.duty, "name": self.name}
        if self.fit is None:
            return found | {"known": _known_spec(self.known)}
        design = self.fit.problem.layout.design
        values, profile = design.split(self.at) if design else ({}, None)
        at = None if self.at is None else [specs.frame_spec(pd.DataFrame(values, [0])), specs.stress_spec(profile)]
        group = None if self.group is None else self.fit.problem.layout.group_position(self.group)
        return found | {"fit": place, "at": at, "group": group, "without": designed_out(self.without)}

    @classmethod
    def restore(cls, spec: specs.Spec, fits: list[Fit], families: Any) -> Part:
        """The saved part."""
        if "known" in spec:
            return cls(_known_from(spec["known"], families), duty=spec["duty"], name=spec["name"])
        fit, at = fits[spec["fit"]], None
        if spec["at"] is not None:
            values, profile = specs.frame_from(spec["at"][0]), specs.stress_from(spec["at"][1])
            at = {name: column.iloc[0] for name, column in values.items()} | ({"": profile} if profile else {})
        group = None if spec["group"] is None else fit.problem.layout.groups[spec["group"]]
        return cls(fit, at=at, duty=spec["duty"], group=group, without=spec["without"], name=spec["name"])


def _parsed(text: str) -> Distribution:
    kind, arguments, keywords = parse_call(text, "distribution of a part", _EXAMPLE)
    family = get_family(kind)
    return family.bind(family.unconstrained(parameter_values(kind, family.parameters, arguments, keywords, _EXAMPLE)))


def _known_spec(known: Distribution) -> specs.Spec:
    if isinstance(known, Parametric):
        return {"model": specs.model_spec(Model(known.lifetime)), "u": specs.numbers(np.array(known.u))}
    if isinstance(known, FromSciPy) and type(_in_scipy(known.name)) is type(known.frozen.dist):
        keywords = {name: float(value) for name, value in known.frozen.kwds.items()}
        return {"scipy": known.name, "arguments": list(map(float, known.frozen.args)), "keywords": keywords}
    raise InputError(f"The known distribution {known.name} cannot be saved. Give the part as its fit instead.")


def _known_from(spec: specs.Spec, families: Any) -> Any:
    if "scipy" in spec:
        keywords = {name: float(value) for name, value in spec["keywords"].items()}
        return _in_scipy(spec["scipy"])(*map(float, spec["arguments"]), **keywords)
    return specs.model_from(spec["model"], families).family.bind(list(specs.array(spec["u"])))


def _in_scipy(name: str) -> Any:
    """SciPy's continuous distribution of this name, or None. Nothing else can be reached by a name in a file."""
    from scipy import stats

    found = vars(stats).get(name)
    return found if isinstance(found, stats.rv_continuous) else None
