"""What every engine needs to know of something to estimate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..errors import InputError
from ..lifetimes import POSITIVE, UNIT, Support
from ..model.layout import Layout
from ..model.life import NO_SEEN_BATCH
from .negative_life import Question


@dataclass(frozen=True, slots=True)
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
        The indices in `theta` of the observed batches' random effects that it depends on.
    caution
        A warning to give whenever it is estimated.
    may_settle
        Whether it can tend to a value inside its range as parameters tend to the ends of their ranges.
    labels
        Its row's levels in a result's MultiIndex, by name, with "quantity" first. By default the index is `name`.
    is_bounded
        Whether its values are known to be bounded, even though `support` is not. Its mean then exists.
    is_ratio
        Whether it compares two things by division, so that it has no unit, and 1 means no difference.
    questions
        For lifetimes that can be negative: the quantiles or times that it concerns, so that a fit can warn.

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
    groups: tuple[int, ...] | None = None
    position: int | None = None
    in_logs: bool = True
    may_diverge: bool = False
    effects: tuple[int, ...] = ()
    caution: str | None = None
    may_settle: bool = False
    labels: Mapping[str, Any] | None = field(default=None, compare=False)
    is_bounded: bool = False
    is_ratio: bool = False
    questions: tuple[Question, ...] = field(default=(), compare=False)

    @property
    def may_lack_a_mean(self) -> bool:
        """Whether its posterior mean can be infinite. A search for that is costly."""
        return self.support.upper == np.inf and not self.is_bounded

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
        of_groups = np.unique(layout.predictor.index[list(self.groups)])
        return np.concatenate(
            [of_groups[of_groups < layout.size], np.arange(len(layout.owners), layout.sds.stop), self.effects]
        ).astype(np.intp)

    def __call__(self, theta: Array) -> Array:
        return self.from_link(self.linked(theta))


class Quantity(ABC):
    """Something to estimate, for `of=`. It gives one number or several, such as one for each group.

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


def cautions_of(estimands: Iterable[Estimand]) -> tuple[str, ...]:
    """The estimands' distinct warnings, in order."""
    return tuple(dict.fromkeys(estimand.caution for estimand in estimands if estimand.caution))
