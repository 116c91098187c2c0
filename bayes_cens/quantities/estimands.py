"""What every engine needs to know of something to estimate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util.arguments import Array
from .._util.labels import label_of
from ..errors import InputError, warn
from ..lifetimes import POSITIVE, UNIT, Lifetime, Support
from ..model.layout import Layout
from ..model.life import NO_SEEN_BATCH, Life
from ..model.regression import wording


@dataclass(frozen=True)
class Estimand:
    """One number to estimate, as a function of `theta`. A `Quantity` returns a list of these.

    `theta` holds the free parameters along its last axis, each on the real line: as its log if positive, and its logit
    if bounded. Calling an estimand on `theta` gives its natural value.

    Parameters
    ----------
    name
        Its row's label in results.
    linked
        Takes `theta`, with any leading axes, and returns the value on the real line: its log if it is positive, and its
        logit if it is a probability.
    support
        The values that it can take: `REAL`, `POSITIVE` or `UNIT`, from `bc.lifetimes`.
    groups
        The indices of the groups that it depends on; None for all. Naming them speeds up profile limits.
    position
        Its index in `theta`, if it is itself a parameter.
    in_logs
        Whether `linked` is worked out in logs. If not, an infinite value may be only an overflow or an underflow.
    may_diverge
        Whether finite parameters can make it infinite, as they can a mean life.
    effects
        The indices in `theta` of the seen batches' random effects that it depends on.
    caution
        A warning to give whenever it is estimated.
    may_settle
        Whether it can tend to a value inside its range as parameters run off.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> import numpy as np
    >>> mean = bc.Estimand("1 / rate", lambda theta: -theta[..., 0], bc.lifetimes.POSITIVE)
    >>> mean(np.log([[0.01], [0.5]])).round(6).tolist()
    [100.0, 2.0]
    """

    name: str
    linked: Callable[[Array], Array]
    support: Support
    groups: tuple[int, ...] | None = None  # the groups it depends on; None for all
    position: int | None = None  # where it sits in `theta`, if it is a parameter
    in_logs: bool = True  # if not, an infinite `linked` may be only an overflow or an underflow
    may_diverge: bool = False  # whether finite parameters can make it infinite
    effects: tuple[int, ...] = ()  # the positions of the seen batches' effects that it depends on
    caution: str | None = None
    may_settle: bool = False  # whether it can tend to a value inside its range as parameters run off

    def from_link(self, linked: Any) -> Array:
        with np.errstate(over="ignore"):
            return np.array(self.support.natural(linked))

    def log_size(self, linked: Array) -> Array:
        """Log of the absolute natural value, without passing through it."""
        if self.support == UNIT:
            return -np.logaddexp(0, -linked)
        return linked if self.support == POSITIVE else np.log(np.abs(self.from_link(linked)))

    def to_link(self, value: Any) -> Array:
        with np.errstate(all="ignore"):
            return np.array(self.support.unconstrained(value))

    def slope(self, value: Array) -> Array:
        """Derivative of the natural value with respect to the linked one."""
        with np.errstate(all="ignore"):
            return np.exp(self.support.log_slope(self.to_link(value))) * np.ones_like(value)

    def positions(self, layout: Layout) -> Array:
        """The positions of `theta` that it may depend on."""
        if self.effects and layout.integrates:
            raise InputError(NO_SEEN_BATCH)
        if self.position is not None:
            return np.array([self.position])
        if self.groups is None:
            return np.arange(layout.size)
        own = np.unique(layout.predictor.index[list(self.groups)])
        return np.concatenate(
            [own[own < layout.size], np.arange(len(layout.owners), layout.sds.stop), self.effects]
        ).astype(np.intp)

    def __call__(self, theta: Array) -> Array:
        return self.from_link(self.linked(theta))


class Quantity(ABC):
    """Something to estimate, for `of=`. It stands for one number or several, such as one for each group.

    To write your own, subclass it and define `estimands`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> class Rates(bc.Quantity):
    ...     def estimands(self, layout):
    ...         return [*bc.Hazard(10).estimands(layout), *bc.Hazard(90).estimands(layout)]
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(Rates()).estimate.round(3).to_dict()
    {'hazard(10)': 0.01, 'hazard(90)': 0.01}
    """

    @abstractmethod
    def estimands(self, layout: Layout) -> list[Estimand]:
        """One `Estimand` for each row of the result.

        Parameters
        ----------
        layout
            The fit's free parameters. It has their `names`, in the order of `theta`; the labels of the `groups`; and
            `natural(theta)`, which gives the parameters' values.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> class Cycles(bc.Quantity):
        ...     def estimands(self, layout):
        ...         i = layout.names.index("scale")
        ...         return [bc.Estimand("cycles", lambda theta: theta[..., i], bc.lifetimes.POSITIVE)]
        >>> fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
        >>> fit.estimate(Cycles()).estimate.round(1).to_dict()
        {'cycles': 81.9}
        """

    def targets(self, layout: Layout) -> list[Estimand]:
        """The first release's name for `estimands`."""
        return self.estimands(layout)


@dataclass(frozen=True, kw_only=True)
class OfGroup(Quantity):
    """A function of one group's lifetime."""

    group: Any = None
    at: Any = None  # a dict of the covariates' values, which may hold a stress profile; or a profile alone
    without: Any = None  # a failure mode that is designed out, or a list of them

    @abstractmethod
    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        """The name and the support."""

    @abstractmethod
    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array: ...

    def _has_pole(self, lifetime: Lifetime) -> bool:
        """Whether finite parameters can make its linked value infinite."""
        return False

    @property
    def _designed_out(self) -> list[str]:
        modes = self.without if isinstance(self.without, list | tuple | set) else [self.without]
        return [label_of(mode) for mode in modes if mode is not None]

    def _life(self, layout: Layout) -> Life:
        return Life.at_conditions(layout, self.at, self._designed_out)

    def estimands(self, layout: Layout) -> list[Estimand]:
        life, without = self._life(layout), " and ".join(self._designed_out)
        ending = wording.title(layout.design, self.at) + (f" without {without}" if without else "")
        caution, found = wording.extrapolation(layout.design, self.at), []
        for k in range(layout.n_groups) if self.group is None else [layout.group_position(self.group)]:
            own, label = self.of_life(life, k), f"[{layout.groups[k]}]" if layout.n_groups > 1 else ""
            found.append(replace(own, name=own.name + label + ending, caution=caution))
        return found

    def of_life(self, life: Life, group: int) -> Estimand:
        """Under its bare name, for conditions that are already worked out."""
        name, support = self._describe(life.lifetime)

        def linked(theta: Array) -> Array:
            return self._linked(life.lifetime, life.at(theta, group))

        return Estimand(
            name, linked, support, (group,), may_diverge=self._has_pole(life.lifetime), effects=life.effects
        )


@dataclass(frozen=True)
class AtTime(OfGroup):
    time: float

    def _has_pole(self, lifetime: Lifetime) -> bool:
        """Nothing happens before an onset."""
        return bool(lifetime.thresholds)


def warn_of_cautions(estimands: Iterable[Estimand]) -> None:
    for caution in dict.fromkeys(own.caution for own in estimands if own.caution):
        warn(caution)
