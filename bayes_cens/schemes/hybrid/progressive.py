"""Progressive Type-II censoring with limits in time. At failure j, `removals[j]` units are removed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .rule import Hybrid, Rule


@dataclass(frozen=True, repr=False)
class ProgressiveHybrid(Hybrid):
    """Progressive Type-II with these `removals`, stopped early at `time` (Kundu and Joarder).

    Parameters
    ----------
    removals
        The units to remove at each failure, as a list or as text such as `"15,5,4,9*0"`. It fixes the number of units.
    time
        When the test stops if its last failure has not come.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
    >>> bc.apply_scheme(sample, bc.ProgressiveHybrid([0, 2, 1], time=2.5), seed=1).failures  # of 3 planned
    2
    """

    removals: Sequence[int]
    time: float

    @property
    def _rule(self) -> Rule:
        return Rule(len(self.removals), self.removals, latest=self.time)


@dataclass(frozen=True, repr=False)
class GeneralizedProgressiveHybridTypeI(Hybrid):
    """As `ProgressiveHybrid`, but it runs past `time`, still removing units, until it has `least_failures`.

    The arguments are the R, k and T of Cho, Sun and Lee (2015), Statistical Methodology 23.

    Parameters
    ----------
    removals
        The units to remove at each failure, as a list or as text such as `"15,5,4,9*0"`. It fixes the number of units.
    least_failures
        The fewest failures that the test may end with.
    time
        When the test stops if it has `least_failures` by then.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
    >>> bc.apply_scheme(sample, bc.GeneralizedProgressiveHybridTypeI([1, 1, 1], 2, 0.5), seed=1).failures  # the least
    2
    """

    removals: Sequence[int]
    least_failures: int
    time: float

    @property
    def _rule(self) -> Rule:
        return Rule(len(self.removals), self.removals, self.least_failures, latest=self.time)


@dataclass(frozen=True, repr=False)
class GeneralizedProgressiveHybridTypeII(Hybrid):
    """Progressive Type-II, stopped early at `latest`. If it would end before `earliest`, the last units run until then.

    The arguments are usually written R, T1 and T2.

    Parameters
    ----------
    removals
        The units to remove at each failure, as a list or as text such as `"15,5,4,9*0"`. It fixes the number of units.
    earliest
        The time before which the test does not stop.
    latest
        When the test stops in any case.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
    >>> bc.apply_scheme(sample, bc.GeneralizedProgressiveHybridTypeII([0, 4], 3.5, 5.5)).failures  # up to 3.5
    3
    """

    removals: Sequence[int]
    earliest: float
    latest: float

    @property
    def _rule(self) -> Rule:
        return Rule(len(self.removals), self.removals, earliest=self.earliest, latest=self.latest)


@dataclass(frozen=True, repr=False)
class AdaptiveProgressive(Hybrid):
    """Progressive Type-II that, once past `time`, removes nothing until its last failure (Ng, Kundu and Chan).

    Parameters
    ----------
    removals
        The units to remove at each failure, as a list or as text such as `"15,5,4,9*0"`. It fixes the number of units.
    time
        The time after which removals are postponed to the last failure.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
    >>> data = bc.apply_scheme(sample, bc.AdaptiveProgressive([1, 1, 1], time=0.5))
    >>> data.to_frame().tail(1)  # every removal waits for the third failure
       lower  upper  count
    3    3.0    inf      3
    """

    fixes_failures = True
    removals: Sequence[int]
    time: float

    @property
    def _rule(self) -> Rule:
        return Rule(len(self.removals), self.removals, remove_until=self.time)


@dataclass(frozen=True, repr=False)
class ImprovedAdaptiveProgressive(Hybrid):
    """As `AdaptiveProgressive`, stopped early at `latest`.

    The arguments are the R, T1 and T2 of Yan et al. (2021).

    Parameters
    ----------
    removals
        The units to remove at each failure, as a list or as text such as `"15,5,4,9*0"`. It fixes the number of units.
    time
        The time after which removals are postponed to the end of the test.
    latest
        When the test stops in any case.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
    >>> bc.apply_scheme(sample, bc.ImprovedAdaptiveProgressive([1, 1, 1], 0.5, 2.5), seed=1).failures  # up to 2.5
    2
    """

    removals: Sequence[int]
    time: float
    latest: float

    @property
    def _rule(self) -> Rule:
        return Rule(len(self.removals), self.removals, latest=self.latest, remove_until=self.time)
