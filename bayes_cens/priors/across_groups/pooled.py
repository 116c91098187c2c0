"""A hierarchical prior across groups."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..._util.arguments import Array, number
from ...errors import EngineError, InputError
from ...lifetimes import POSITIVE, REAL, Support
from ..base import Prior
from ..centring import from_offset, to_offset
from ..conversion import Classes, converted
from ..factors import Factor, Transform
from ..released import PooledMethods
from ..scalar import Gamma, LogNormal, Normal

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

_SCALAR: Classes = {"Gamma": Gamma, "LogNormal": LogNormal, "Normal": Normal}
_SD_PER_MAD = 1.5  # of a normal sample
_SD_OF_LOG_SPREAD = 1.1  # under any half-normal prior
_LEAST_START = 0.3  # of the spread, as a share of its prior's scale


@dataclass(frozen=True, repr=False)
class Pooled(Prior, PooledMethods):
    """Each group's value is drawn around a common centre, so groups with few failures borrow from the rest.

    On the log scale (the plain scale for a real parameter), value = centre + spread x a standard normal.
    The posterior gains `<name>_centre` and `<name>_spread`. Samplers measure each group's value in units of its
    conditional posterior sd, which suits groups with much data and groups with none.

    Parameters
    ----------
    centre
        A `LogNormal` prior for the typical group, or `Normal` for a real parameter. The default is a wide
        prior, centred on all the groups' data.
    spread
        The scale of a half-normal prior on the sd between groups. With 1, groups may differ by a factor of e.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> pooled = bc.Pooled(bc.LogNormal(7, 2), spread=0.5)
    >>> bc.Model("weibull", shared=["shape"], priors={"scale": pooled})
    Model: weibull, shared shape
    Prior: scale ~ Pooled(centre=LogNormal(mu=7, sigma=2), spread=0.5)
    """

    definition = (
        "Under Pooled, the groups' values (their logs, if positive) are normal around a common centre, which has the "
        "prior 'centre', with an sd whose prior is half-normal with the scale 'spread'."
    )
    joint: ClassVar[bool] = True
    centre: LogNormal | Normal | None = None
    spread: float = 1.0

    def __post_init__(self) -> None:
        centre = None if self.centre is None else converted(self.centre, _SCALAR)
        if not isinstance(centre, LogNormal | Normal | None):
            raise InputError(f"Pooled's centre must be a LogNormal or Normal prior with fixed numbers, not {centre}.")
        self._settle(centre=centre, spread=number("Pooled's spread", self.spread, positive=True))

    def check(self, key: str, support: Support) -> None:
        if support not in (REAL, POSITIVE):
            raise InputError(
                f"Pooled supports only positive and real parameters, but {key} is {support}. Share {key} between the "
                "groups instead."
            )
        super().check(key, support)

    def check_support(self, key: str, positive: bool) -> None:
        needed = LogNormal if positive else Normal
        if not isinstance(self.centre, needed | None):
            raise InputError(f"The centre of a pooled {key} takes a {needed.__name__} prior, not {self.centre}.")

    @property
    def top(self) -> LogNormal | Normal:
        if self.centre is None:
            raise InputError("Without data, Pooled has no default centre. Give one, as in centre=LogNormal(7, 2).")
        return self.centre

    @property
    def takes_default(self) -> bool:
        return self.centre is None

    def completed(self, names: Sequence[str], default: Callable[[], Prior | None]) -> Prior:
        return self if self.centre else replace(self, centre=default())  # type: ignore[arg-type]

    def extras(self, name: str, support: Support) -> dict[str, tuple[Prior, Support]]:
        return {f"{name}_centre": (self.top, support), f"{name}_spread": (Normal(0, self.spread), POSITIVE)}

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        return [Factor.of(_around_centre, _by_group(positions), ())]

    def changes(self, positions: Sequence[int], support: Support, theta: Array, sd: Array) -> list[Transform]:
        return [Transform.of(from_offset, to_offset, _by_group(positions), (theta, sd), widest=1.0)]

    def start(self, theta: Array, sd: Array, support: Support) -> tuple[Array, Array]:
        centre = np.median(theta)
        spread = max(_SD_PER_MAD * np.median(np.abs(theta - centre)), _LEAST_START * self.spread)
        shrunk = centre + (theta - centre) * spread**2 / (spread**2 + sd**2)
        return np.array([*shrunk, centre, np.log(spread)]), np.array([self.top.sigma, _SD_OF_LOG_SPREAD])

    def to_pymc(self, name: str, *, positive: bool = False, **kwargs: Any) -> TensorVariable:
        import pymc as pm

        centre, spread = self.top.to_pymc(f"{name}_centre"), pm.HalfNormal(f"{name}_spread", self.spread)
        shift = spread * pm.Normal(f"{name}_offset", **kwargs)
        value = centre * pm.math.exp(shift) if isinstance(self.top, LogNormal) else centre + shift
        return pm.Deterministic(name, value, dims=kwargs.get("dims"))

    def latent(self, name: str, theta: Array, positive: bool, extras: Mapping[str, Array]) -> dict[str, Array]:
        centre, spread = extras[f"{name}_centre"][..., None], extras[f"{name}_spread"][..., None]
        return {f"{name}_offset": (theta - (np.log(centre) if positive else centre)) / spread}

    def log_density(self, theta: Array, positive: bool) -> Array:
        raise EngineError("A Pooled prior has a density only together with its centre and spread.")

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array:
        spread = np.abs(rng.normal(0, self.spread, (shape[0], 1)))
        return self.top.sample(rng, (shape[0], 1), positive) + spread * rng.standard_normal(shape)

    def stand_in(self, positive: bool) -> Prior:
        return type(self.top)(self.top.mu, float(np.hypot(self.top.sigma, self.spread)))


def _by_group(positions: Sequence[int]) -> list[list[int]]:
    """Each group's position, with the centre's and the spread's."""
    *groups, centre, spread = positions
    return [[group, centre, spread] for group in groups]


def _around_centre(value: Any, centre: Any, log_spread: Any) -> Any:
    return Normal.formula(value, centre, np.exp(log_spread))
