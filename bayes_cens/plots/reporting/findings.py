"""What the report's parts find, for its first page to state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

type Part = Callable[[], Any]  # makes a card, a table or a figure, or a list of them
type Section = tuple[str, list[Part]]


class Influence(IntEnum):
    """How much the priors matter, by one check."""

    HARDLY = 0
    SOMEWHAT = 1
    MUCH = 2


_EXTENT = {Influence.HARDLY: "hardly matter", Influence.SOMEWHAT: "matter somewhat", Influence.MUCH: "matter"}


@dataclass
class Findings:
    """The sentences of the first page, except those on the requirement. Only `cautions` may hold code."""

    answers: list[str] = field(default_factory=list)  # to the question that was asked
    further: list[str] = field(default_factory=list)  # on failure modes, parts, trends and included results
    cautions: list[str] = field(default_factory=list)
    of_the_model: str | None = None
    influences: list[tuple[Influence, str]] = field(default_factory=list)  # each check of the priors, with its reason
    without_influences: str | None = None  # what to say of the priors if none was checked

    @property
    def influence(self) -> Influence:
        """The greatest influence that any check found, since each check tries different changes of the priors."""
        return max((influence for influence, _ in self.influences), default=Influence.HARDLY)

    @property
    def of_the_priors(self) -> str | None:
        """The report's one verdict on the priors."""
        if not self.influences:
            return self.without_influences
        reasons = dict.fromkeys(reason for influence, reason in self.influences if influence == self.influence)
        return f"The priors {_EXTENT[self.influence]}: {'; '.join(reasons)}."

    @property
    def all_cautions(self) -> list[str]:
        of_priors = [self.of_the_priors] if self.influence == Influence.MUCH else []
        return list(dict.fromkeys(filter(None, [*self.cautions, *of_priors])))
