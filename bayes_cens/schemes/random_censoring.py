"""Random censoring."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.arguments import number
from ..errors import InputError
from ..lifetimes import get_family
from .base import Scheme
from .record_checks import Timeline
from .rig import Rig


@dataclass(frozen=True, repr=False, init=False)
class RandomCensoring(Scheme):
    """Each unit is right-censored at a random time, independent of its lifetime, unless it fails first.

    Parameters
    ----------
    family
        The name of the built-in family that the censoring times follow.
    **parameters
        That family's parameter values, by name.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> scheme = bc.RandomCensoring("exponential", rate=4)
    >>> data = bc.simulate("exponential", {"rate": 1}, scheme, units=10_000, seed=1)
    >>> round(data.failures / data.units, 1)  # 1 / (1 + 4)
    0.2
    """

    family: str
    parameters: tuple[tuple[str, float], ...]

    def __init__(self, family: str, **parameters: float):
        if not isinstance(family, str) or (lifetime := get_family(family)).may_never_fail or lifetime.modes:
            raise InputError(f'RandomCensoring takes the name of a family, such as "exponential"; got {family!r}.')
        values = {name: number(name, value) for name, value in parameters.items()}
        lifetime.unconstrained(values)
        self._settle(family=lifetime.name, parameters=tuple((name, values[name]) for name in lifetime.parameters))

    def arguments(self) -> dict[str, Any]:
        return {"family": self.family, **dict(self.parameters)}

    def run(self, rig: Rig) -> None:
        lifetime = get_family(self.family)
        u = lifetime.unconstrained(dict(self.parameters))
        rig.run_against(lambda size: np.exp(lifetime.log_time_at(np.log(rig.rng.standard_exponential(size)), u)))

    def _check(self, timeline: Timeline) -> None:
        timeline.exact()
