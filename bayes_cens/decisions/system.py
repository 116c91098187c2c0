"""`Series`, `Parallel` and `KOutOfN`: the life of a system, from the fits of its parts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import Array, number, whole
from .._util.display import plural
from ..data import LifeData
from ..data.columns import Columns
from ..data.records import Records
from ..distributions.systems import Block, Chances, SystemLife
from ..draws import Draws
from ..errors import InputError
from ..likelihood.problem import Problem
from ..model.combined import Combination, CombinedLayout
from ..quantities.curves import Gathered
from ..quantities.estimands import Estimand
from ..results import Fit
from .combined import CombinedFit, common_time_unit, draws_to_pool, embedded, gathered
from .importance import importance_table
from .parts import Part

_REFITS, _POSTERIOR_DRAWS = 2000, 4000
_DRAWS_FOR_SHARES, _DRAWS_FOR_A_WARNING = 2000, 200
_MANY_FITS, _FEWER_REFITS = 50, 500  # beyond so many fits, each MLE is refitted less often, and its refits are reused
_LOPSIDED = 0.9  # the share of the draws on one side of the estimate
_FOREVER = 1e100
_LONGEST_STRUCTURE = 300  # characters


class _Untested(Problem):
    """A system has no data. Its one row, which is not scored, holds the greatest age that its parts' data cover."""

    has_data = False

    @cached_property
    def sources(self) -> Array:
        return np.zeros(0, np.intp)

    def describe(self) -> list[str]:
        return []


class KOutOfN(CombinedFit):
    """A system that works while at least k of its members do. It is a `Fit`, whose limits allow for every part's data.

    Parts fail independently and are not repaired. Parts that come from one fit share that fit's uncertainty.

    Parameters
    ----------
    k
        How many members must work.
    members
        A list, or a dict by name. Each is a fit, a known distribution, a `Part` or another system.

    Attributes
    ----------
    parts
        Each distinct `Part`, by name.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fan = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> bc.KOutOfN(2, [fan, fan, fan]).distribution().mean().round(1).item()  # 100 / 3 + 100 / 2
    83.3
    """

    kind, method = "system", "system"

    def __init__(self, k: int, members: Any):
        if not isinstance(members, Mapping | list | tuple):
            raise InputError("KOutOfN takes k and then a list of members, as in bc.KOutOfN(2, [fan, fan, fan]).")
        self._assemble(k, *(((), members) if isinstance(members, Mapping) else (members, {})))

    def _assemble(self, k: int, members: Sequence[Any], by_name: Mapping[Any, Any]) -> None:
        if not (pairs := [*((None, member) for member in members), *by_name.items()]):
            raise InputError("A system needs at least one member.")
        if (k := whole("k", k, 1)) > len(pairs):
            raise InputError(f"k must be at most the number of members, {len(pairs)}; got {k}.")
        self._parts: list[Part] = []
        self._build(Block(k, tuple(self._placed(*pair) for pair in pairs)))

    def _placed(self, name: Any, member: Any) -> Block | int:
        """Add a member's parts to the system's, and return the member as it stands in the block diagram."""
        if isinstance(member, KOutOfN):
            is_one_kind = len(member._parts) == 1 and member._parts[0].name is None
            return member._block.mapped(lambda i: self._placed(name if is_one_kind else None, member._parts[i]))
        part = member if isinstance(member, Part) else Part(member)
        if isinstance(system := part.life, KOutOfN):  # its duty applies to each of its parts
            busy = [replace(each, duty=each.duty * part.duty) for each in system._parts]
            return system._block.mapped(lambda i: self._placed(None, busy[i]))
        part = part if name is None else replace(part, name=str(name))
        if (place := next((i for i, other in enumerate(self._parts) if part.is_like(other)), None)) is None:
            place, self._parts = len(self._parts), [*self._parts, part]
        return place

    def _build(self, block: Block) -> None:
        self._block, self.parts = block, dict(zip(_names_of(self._parts), self._parts, strict=True))
        self._fits: dict[str, Fit] = {}  # each distinct fit, by the name of its first part
        self._sources: list[int | None] = []  # for each part, its fit's place among those
        self._positions: list[slice] = []  # of each fit's parameters in `theta`
        names, places = list[str](), dict[int, int]()
        for name, part in self.parts.items():
            if (fit := part.fit) and id(fit) not in places:
                of_fit = [f"{name}: {each}" for each in fit.problem.layout.with_effects.names]
                places[id(fit)], self._fits[name] = len(places), fit
                self._positions.append(slice(len(names), len(names) + len(of_fit)))
                names += of_fit
            self._sources.append(places.get(id(fit)))
        lifetimes = [part.fit.model.family if part.fit else part.known for part in self._parts]
        layout = CombinedLayout(
            Combination(f"system of {plural(len(list(block.parts())), 'part')}", lifetimes), names, self._life
        )
        unit = common_time_unit({name: fit.data.time_unit for name, fit in self._fits.items()}, "parts")
        oldest = min(_FOREVER, *(part.oldest_age for part in self._parts))
        data = LifeData([oldest], [np.inf], columns=Columns(time_unit=unit))
        self.problem = _Untested(layout.model, data, layout, Records.of(data).take(np.zeros(0, np.intp)))
        self.warnings = gathered({name: part.warnings for name, part in self.parts.items()})

    def _life(self, theta: Array) -> SystemLife:
        lives = [
            part.known if source is None else part.subject(theta[..., self._positions[source]])
            for part, source in zip(self._parts, self._sources, strict=True)
        ]
        return SystemLife(self._block, lives, [part.duty for part in self._parts], theta.shape[:-1])

    @cached_property
    def _estimate(self) -> Array | None:
        """The parts' estimates side by side; None if any part has a posterior."""
        each = [fit.estimate_or_draws() for fit in self._fits.values()]
        return None if any(len(draws) > 1 for draws in each) else np.concatenate([[], *(d.theta[0] for d in each)])

    @property
    def centre(self) -> str:  # type: ignore[override]
        return "median" if self._estimate is None else "estimate"

    def point(self) -> Array:
        return np.concatenate([[], *(fit.point() for fit in self._fits.values())])

    def estimate_or_draws(self) -> Draws:
        return self.uncertainty() if self._estimate is None else Draws(self._estimate[None], source="estimates")

    def _drawn(self, size: int | None) -> Draws:
        n, rng = size or (_POSTERIOR_DRAWS if self._estimate is None else _REFITS), self.generator(None)
        size = size or (_FEWER_REFITS if len(self._fits) > _MANY_FITS else None)
        each = {name: draws_to_pool(fit, size) for name, fit in self._fits.items()}
        # Two fits may have used the same random numbers. Shuffling makes their draws independent.
        columns = [rng.permutation(draws.resampled(n).theta) for draws in each.values()]
        return Draws(
            np.hstack([np.zeros((n, 0)), *columns]),
            source="draws of the parts' parameters",
            estimate=self._estimate,
            has_predicted_effects=any(draws.has_predicted_effects for draws in each.values()),
            warnings=gathered({name: draws.warnings for name, draws in each.items()}),
        )

    def cautions(self, estimands: Sequence[Estimand]) -> tuple[str, ...]:
        if self._estimate is None or len(self._fits) < 2:
            return super().cautions(estimands)
        points = self.uncertainty().thinned(_DRAWS_FOR_A_WARNING).points
        values = Gathered.of(estimands).rows(lambda curve: curve.linked(points))
        shares = np.maximum(*(np.mean(side(values[:, :-1], values[:, -1:]), axis=1) for side in (np.less, np.greater)))
        lopsided = (
            f"The limits of {estimands[int(shares.argmax())].name} lie mostly on one side of its estimate, and may "
            "miss the true value. Many parts have few failures, so their estimates are skewed, and the errors add up. "
            "Fit similar parts in one model, so that they share their data."
        )
        return (*super().cautions(estimands), *([lopsided] if shares.max() > _LOPSIDED else []))

    def importance(self, time: float) -> pd.DataFrame:
        """How much each part matters to the system's reliability at a time, and to the uncertainty about it.

        Parameters
        ----------
        time
            The system's age.

        Returns
        -------
        DataFrame
            A row for each distinct part, with its number of `copies` and its `reliability`. `birnbaum` is
            dR(system) / dR(part). `criticality` is the chance that a copy has failed and is critical, given that the
            system has failed, added over the copies. `uncertainty_share` is the share of the variance of the system's
            reliability that is due to the part's fit: the part with the largest share is the one to test next.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> pump = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))
        >>> system = bc.Series(pump=pump, valve="exponential(rate=0.001)")
        >>> system.importance(10)[["birnbaum", "uncertainty_share"]].round(2).values.tolist()
        [[0.99, 1.0], [0.9, 0.0]]
        """
        log_time = np.log(number("time", time, positive=True))

        def chances(theta: Array) -> list[Chances]:
            life = self._life(theta)
            return [life.of_part(i, np.full(len(theta), log_time)) for i in range(len(self._parts))]

        drawn = chances(self.warned().uncertainty().equally_weighted(_DRAWS_FOR_SHARES))
        typical = drawn if self._estimate is None else chances(self._estimate[None])
        table = importance_table(self._block, typical, drawn, self._sources).set_axis(pd.Index(self.parts, name="part"))
        table.attrs = {"time": float(time), "time_unit": self.data.time_unit}
        return table

    def describe(self) -> str:
        """The system's structure, in one line."""
        written = _written(self._block, list(self.parts))
        written = f": {written}" if len(written) <= _LONGEST_STRUCTURE else ""
        return f"A {self.model.family.name}, from {plural(len(self._fits), 'fit')}{written}"

    def _spec(self) -> dict[str, Any]:
        parts = [part.spec(source) for part, source in zip(self._parts, self._sources, strict=True)]
        return {"fits": [embedded(*pair) for pair in self._fits.items()], "parts": parts, "block": self._block}

    @classmethod
    def restore(cls, content: dict[str, Any], load: Callable[[str], Any], families: Any) -> KOutOfN:
        """The saved system. `load` restores each embedded fit."""
        fits = [load(text) for text in content["fits"]]
        parts = [Part.restore(spec, fits, families) for spec in content["parts"]]

        def system(k: int, members: list[Any]) -> KOutOfN:
            return KOutOfN(k, [parts[member] if isinstance(member, int) else system(*member) for member in members])

        return system(*content["block"])


class Series(KOutOfN):
    """A system that fails as soon as any member does. See `KOutOfN` for what it gives.

    Parameters
    ----------
    *members
        Each is a fit, a known distribution, a `Part` or another system.
    **named
        Further members. The keyword names a part, or a subsystem of copies of one part.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> pump = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> bc.Series(pump, "exponential(rate=0.04)").estimate(bc.MeanLife()).estimate.round(1).tolist()
    [20.0]
    """

    def __init__(self, *members: Any, **named: Any):
        self._assemble(len(members) + len(named), members, named)


class Parallel(KOutOfN):
    """A system that works while any member does. All members run from the start. See `KOutOfN` for what it gives.

    Parameters
    ----------
    *members
        Each is a fit, a known distribution, a `Part` or another system.
    **named
        Further members. The keyword names a part, or a subsystem of copies of one part.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> pump = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> bc.Parallel(pump, pump).estimate(bc.MeanLife()).estimate.round(1).tolist()
    [150.0]
    """

    def __init__(self, *members: Any, **named: Any):
        self._assemble(1, members, named)


def _names_of(parts: list[Part]) -> list[str]:
    """Each part's given name; or else the name of its data set; or else its number."""
    of_data = [part.fit.data.name if part.fit else None for part in parts]
    names = [
        part.name or (source or "").removesuffix(".csv") or "part" for part, source in zip(parts, of_data, strict=True)
    ]
    counts = Counter(names)
    return [name if counts[name] == 1 and name != "part" else f"{name} {i + 1}" for i, name in enumerate(names)]


def _written(block: Block, names: list[str]) -> str:
    members = ", ".join(_written(each, names) if isinstance(each, Block) else names[each] for each in block.members)
    kind = {1: "parallel", len(block.members): "series"}.get(block.k, f"{block.k} out of {len(block.members)}")
    return f"{kind}({members})"
