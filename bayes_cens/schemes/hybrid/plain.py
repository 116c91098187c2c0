"""Hybrid schemes that remove no unit before the end."""

from __future__ import annotations

from dataclasses import dataclass

from .rule import Hybrid, Rule


@dataclass(frozen=True, repr=False)
class HybridTypeI(Hybrid):
    """Stop after a number of `failures` or at `time`, whichever comes first.

    Parameters
    ----------
    failures
        The failure at which the test stops, counted over all groups.
    time
        When the test stops if that failure has not come.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
    >>> bc.apply_scheme(sample, bc.HybridTypeI(4, time=2.5), seed=1).failures  # the time comes first
    2
    """

    failures: int
    time: float

    @property
    def _rule(self) -> Rule:
        return Rule(self.failures, latest=self.time)


@dataclass(frozen=True, repr=False)
class HybridTypeII(Hybrid):
    """Stop after a number of `failures` or at `time`, whichever comes last.

    Parameters
    ----------
    failures
        The fewest failures that the test may end with.
    time
        The time before which the test does not stop.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
    >>> bc.apply_scheme(sample, bc.HybridTypeII(4, time=2.5), seed=1).failures  # the failure comes last
    4
    """

    failures: int
    time: float

    @property
    def _rule(self) -> Rule:
        return Rule(self.failures, earliest=self.time)


@dataclass(frozen=True, repr=False)
class GeneralizedHybridTypeI(Hybrid):
    """Stop after a number of `failures` or at `time`, whichever comes first; but not before `least_failures`.

    The arguments are the k, r and T of Chandrasekar, Childs and Balakrishnan (2004), Naval Research Logistics 51.

    Parameters
    ----------
    least_failures
        The fewest failures that the test may end with.
    failures
        The failure at which the test stops, counted over all groups.
    time
        When the test stops if it has `least_failures` by then.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
    >>> bc.apply_scheme(sample, bc.GeneralizedHybridTypeI(3, 5, time=1.5), seed=1).failures  # it runs past 1.5
    3
    """

    least_failures: int
    failures: int
    time: float

    @property
    def _rule(self) -> Rule:
        return Rule(self.failures, least_failures=self.least_failures, latest=self.time)


@dataclass(frozen=True, repr=False)
class GeneralizedHybridTypeII(Hybrid):
    """Stop after a number of `failures`, but not before the time `earliest` and not after `latest`.

    The arguments are the r, T1 and T2 of Chandrasekar, Childs and Balakrishnan (2004), Naval Research Logistics 51.

    Parameters
    ----------
    failures
        The failure at which the test stops, counted over all groups.
    earliest
        The time before which the test does not stop.
    latest
        When the test stops in any case.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
    >>> bc.apply_scheme(sample, bc.GeneralizedHybridTypeII(2, 3.5, 5.5), seed=1).failures  # it runs on to 3.5
    3
    """

    failures: int
    earliest: float
    latest: float

    @property
    def _rule(self) -> Rule:
        return Rule(self.failures, earliest=self.earliest, latest=self.latest)


@dataclass(frozen=True, repr=False)
class UnifiedHybrid(Hybrid):
    """As `GeneralizedHybridTypeII`, but it runs past `latest` until it has `least_failures`.

    The arguments are usually written k, r, T1 and T2.

    Parameters
    ----------
    least_failures
        The fewest failures that the test may end with.
    failures
        The failure at which the test stops, counted over all groups.
    earliest
        The time before which the test does not stop.
    latest
        When the test stops if it has `least_failures` by then.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
    >>> bc.apply_scheme(sample, bc.UnifiedHybrid(4, 5, 1.5, 2.5), seed=1).failures  # it runs past 2.5
    4
    """

    least_failures: int
    failures: int
    earliest: float
    latest: float

    @property
    def _rule(self) -> Rule:
        return Rule(self.failures, (), self.least_failures, self.earliest, self.latest)
