"""What is assumed: a family, what the groups share, what is known, and priors."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

from .._util.arguments import choice
from .._util.display import Card, Shown
from .._util.former import has_no_effect
from ..data.records import Records
from ..errors import InputError, listed
from ..lifetimes import POSITIVE, REAL, Lifetime, ParameterSpec, get_family
from ..lifetimes.composed.base import dotted
from ..lifetimes.composed.proportional import HAZARD, ODDS, with_multipliers
from ..lifetimes.family import refuse_a_prior
from ..lifetimes.keys import (
    COEFFICIENT,
    EFFECT,
    EFFECT_CORR,
    EFFECT_SD,
    parameter_key,
    split_key,
    split_label,
    stated_quantity,
)
from ..priors import Prior, as_prior
from ..priors.correlations import CORRELATION
from ..priors.effects import DISTRIBUTIONS
from .earlier import Earlier, EarlierTest
from .effects.random_terms import check_frailties
from .regression.parsing.formula import check_formula, split_formula
from .regression.targets import TIME, Target, is_multiplier, is_time

LATE_ENTRY = ("batch", "unit")
FORMULA_SPECS = {
    COEFFICIENT: ParameterSpec(COEFFICIENT, REAL),
    EFFECT_CORR: ParameterSpec(EFFECT_CORR, CORRELATION),
    EFFECT_SD: ParameterSpec(EFFECT_SD, POSITIVE, closed_at=0.0),
    EFFECT: ParameterSpec(EFFECT, REAL),
}


@dataclass(frozen=True, repr=False, init=False)
class Model(Shown):
    """A lifetime model for any number of groups. It holds no data, so one model serves many tests.

    Parameters
    ----------
    family
        Any lifetime, or its name: `"weibull"`, `"cure(lognormal)"`.
    shared
        Parameters that all groups have in common. Each group has its own value of the others. Here, in `fixed` and in
        `priors`, a plain name such as `"shape"` covers every mode or component, and `"wear.shape"` just one.
    fixed
        A dict of known values. A key such as `"shape"` covers every group, and `"shape[A]"` one group.
    priors
        Keyed like `fixed`, with `"coef"` or `"coef[term]"` for regression coefficients and `"effect_sd"` for the spread
        of random effects. Parameters without one get a wide default. A prior on `"quantile(0.1)"`,
        `"reliability(1000)"` or `"mean_life"` replaces the one on the time parameter. In place of the dict,
        give `"reference"` for the defaults' improper limit, or an earlier test's `Posterior` to update it.
        Maximum likelihood ignores priors.
    formula
        Covariates that accelerate time, such as `"arrhenius(temp) + C(supplier) + (1 | batch)"`. Or a dict of formulas,
        keyed by what each acts on: `"time"`; `"hazard"`, for proportional hazards; `"odds"`, for proportional odds of
        failure; one of those for a part (`"wear.hazard"`); or any parameter, to whose log or logit it is added.
    late_entry
        How late entry (left truncation) acts on a random effect. `"batch"`: a batch is on record only if all its
        units survived to their entry times. `"unit"`: every batch is on record, with those of its units that did.
        The default is `"batch"`, except for start-stop rows and for several random terms.
    effects
        The distribution of the random effects. `"normal"` serves any formula. `"gamma"` serves random intercepts on a
        hazard: each batch's hazard is multiplied by a gamma frailty, with mean 1 and variance `effect_sd` squared.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.Model("genexp", shared=["rate"], priors={"rate": bc.Gamma(2, 1)})
    Model: genexp, shared rate
    Prior: rate ~ Gamma(shape=2, rate=1)
    """

    family: Lifetime
    shared: tuple[str, ...]
    fixed: Mapping[str, float]
    priors: Mapping[str, Prior]
    formula: str | Mapping[str, str] | None
    late_entry: str | None = None
    effects: str = "normal"

    def __init__(
        self,
        family: str | Lifetime,
        shared: str | Iterable[str] | None = (),
        *,
        fixed: Mapping[str, float] | None = None,
        priors: Any = None,
        formula: str | Mapping[str, str] | None = None,
        late_entry: str | None = None,
        effects: str = "normal",
    ):
        family = get_family(family)
        vars(self).update(late_entry=None if late_entry is None else choice("late_entry", late_entry, LATE_ENTRY))
        asked = [shared] if isinstance(shared, str) or not isinstance(shared, Iterable | None) else list(shared or ())
        for name in asked:
            _covered(family, f"{family.name} parameter", name)
            family = family.sharing(name) if _is_plain_name(family, name) and name not in family.series else family
        if family.awaits_causes or family.awaits_failures:
            in_order = asked
        else:
            asked += [member for name in asked if name in family.series for member in family.named(name)]
            in_order = [name for name in family.parameters if name in asked]
        vars(self).update(family=family, shared=tuple(in_order))
        vars(self).update(formula=_checked_formula(formula, family))
        for target in () if family.awaits_causes else self.formulas.keys() - {TIME}:
            Target.of(target, self.lifetime)
        if choice("effects", effects, DISTRIBUTIONS) != "normal" and EFFECT_SD not in self._vectors:
            has_no_effect("effects", "without a random term in the formula, such as (1 | id)")
            effects = "normal"
        vars(self).update(effects=effects)
        if effects == "gamma":
            check_frailties(self._stated_formulas, family)
        if TIME in self.formulas and family.series:
            raise InputError(
                f"A formula given as text rescales time, but the cuts or knots of {family.name} are fixed times. Let "
                f"the covariates multiply the hazard, with formula={{'hazard': {self.formulas[TIME]!r}}}, or the odds."
            )
        if TIME in self.formulas and not family.scales_with_time:
            raise InputError(
                f"The covariates rescale time, so the family {family.name!r} must declare time= (for a wrapper, "
                "time_power=) for the parameters that only rescale time. Write its formula in t / scale or rate * t, "
                "or let the covariates multiply the hazard with formula={'hazard': ...}."
            )
        known = {}
        for key, value in self._keyed("fixed", fixed).items():
            known[key] = self._spec(split_key(key)[0]).checked(f"fixed[{key!r}]", value)
        vars(self).update(fixed=MappingProxyType(known))
        priors = priors.as_prior() if hasattr(priors, "as_prior") else priors
        if isinstance(priors, str) and priors == "reference":
            free = [name for name in family.parameters if name not in known]
            priors = dict.fromkeys([*free, COEFFICIENT] if formula else free, priors)
        stated = {key: self._prior(key, prior) for key, prior in self._keyed("priors", priors).items()}
        vars(self).update(
            priors=replace(priors, stated=stated) if isinstance(priors, Earlier) else MappingProxyType(stated)
        )
        if EFFECT_SD in self._vectors and (self.earlier or not all(prior.proper for prior in stated.values())):
            given, fault = (
                ("An earlier posterior", "the earlier test's batches are not the batches of this test")
                if self.earlier
                else ("The reference prior", "the posterior may be improper")
            )
            raise InputError(
                f"{given} cannot be used with random effects, since {fault}. Use the default priors, or give your own."
            )
        settled_by: dict[str, str] = {}
        for key in self.priors:
            if (other := settled_by.setdefault(covered := parameter_key(key, family), key)) != key:
                raise InputError(
                    f"The priors on {other} and on {key} would both apply to {covered}. Drop one of the two."
                )

    def _keyed(self, what: str, given: Any) -> dict[str, Any]:
        if given is not None and not isinstance(given, Mapping):
            shown = f"a {type(given).__name__}" if isinstance(given, Shown) else repr(given)
            others = ', or "reference", or an earlier posterior' if what == "priors" else ""
            raise InputError(f'{what} must be a dict keyed by parameter, such as {{"rate": ...}}{others}; got {shown}.')
        keyed: dict[str, Any] = {}
        for key, value in (given or {}).items():
            name, label = split_key(key)
            name = dotted(*split_label(name))
            if what == "fixed" and name in self._vectors:
                way = "Write a known term as offset(0.7 * ...)" if name == COEFFICIENT else "Give it a narrow prior"
                raise InputError(f"{name} cannot be fixed. {way}, or leave the term out.")
            parameter = split_key(parameter_key(name, self.family))[0] if what == "priors" else name
            _covered(self.family, f"parameter in {what}", parameter, self._vectors if what == "priors" else ())
            if label is not None and parameter in self.shared:
                raise InputError(
                    f"{what} names {key!r}, but {parameter} is shared by all groups. Use the key {name!r}."
                )
            group = "" if label is None else f"[{label}]"
            is_for_each = _is_plain_name(self.family, name) and not getattr(value, "is_of_series", False)
            if is_for_each and not self.family.awaits_causes:
                settled = self.fixed if what == "priors" else ()
                keyed = {
                    covered + group: value for covered in self.family.named(name) if covered not in settled
                } | keyed
            else:
                keyed[name + group] = value
        return keyed

    def _prior(self, key: str, given: Any) -> Prior:
        prior, (name, label) = as_prior(given).covering("", 1, REAL), split_key(key)  # free of any earlier fit
        covered, quantity = parameter_key(key, self.family), stated_quantity(name, self.family)
        if not prior.proper and self.family.parts_can_degenerate:
            raise InputError(
                f"Under the reference prior the posterior of {self.family.name} may be improper, since one part's "
                "parameters can tend to infinity while the other parts explain the data. Use the default priors, or "
                "your own."
            )
        if covered in self.fixed or split_key(covered)[0] in self.fixed:
            raise InputError(f"{covered} is fixed, so {key} cannot have a prior too. Drop one of the two.")
        if quantity and prior.joint:
            raise InputError(
                f"Cannot put this prior on {key}: {prior} is a joint prior for several groups. Give each group a "
                f"prior for one value, with a key such as '{name}[A]' for group A."
            )
        if quantity and quantity.at and not self.formula:
            raise InputError(
                f"Cannot put a prior on {key}: it names covariates, but the model has no formula. Give formula=, or "
                "leave the covariates out. For the group A, write the key as 'quantile(0.1)[A]'."
            )
        if prior.joint and not prior.is_of_series and (label is not None or name in (*self.shared, *self._vectors)):
            raise InputError(
                f"{prior} is a joint prior for several groups, but {key} does not have a separate value in each group. "
                "Use a prior for one value, such as LogNormal or Normal."
            )
        prior.check(key, quantity.support if quantity else self._spec(name).support)
        return prior

    def _spec(self, name: str) -> ParameterSpec:
        if name in self._vectors:
            return FORMULA_SPECS[name]
        return self.family.specs[self.family.parameters.index(self.family.named(name)[0])]

    @property
    def plain_formula(self) -> str | dict[str, str] | None:
        """`formula`, in a form that can be saved."""
        return dict(self.formula) if isinstance(self.formula, Mapping) else self.formula

    @property
    def _stated_formulas(self) -> dict[str, str]:
        return {TIME: self.formula} if isinstance(self.formula, str) else dict(self.formula or {})

    @property
    def formulas(self) -> dict[str, str]:
        """Each formula, keyed by its target. A plain name gives every part's parameter of that name its own formula."""
        stated = self._stated_formulas
        covered = {key: [key] if is_time(key) else self.family.named(key) or [key] for key in stated}
        return {target: stated.get(target, stated[key]) for key in stated for target in covered[key]}

    @cached_property
    def lifetime(self) -> Lifetime:
        """`family`, with a further parameter for each formula that multiplies a hazard or the odds."""
        return with_multipliers(self.family, [key for key in self._stated_formulas if is_multiplier(key, self.family)])

    @property
    def _vectors(self) -> list[str]:
        """The keys of the parameters that the formulas add, such as "coef" and "effect_sd"."""
        random = [part for text in self._stated_formulas.values() for part in split_formula(text)[1]]
        has = {COEFFICIENT: self.formula, EFFECT_SD: random, EFFECT_CORR: any(part.slopes for part in random)}
        return [name for name in has if has[name]]

    @property
    def earlier(self) -> Earlier | None:
        """The posterior that was given as the prior, if one was."""
        return self.priors if isinstance(self.priors, Earlier) else None

    @property
    def earlier_tests(self) -> tuple[EarlierTest, ...]:
        return self.earlier.tests if self.earlier else ()

    def replace(self, **changes: Any) -> Model:
        """A copy with some constructor arguments changed.

        Parameters
        ----------
        **changes
            New values of `family`, `shared`, `fixed`, `priors`, `formula`, `late_entry` or `effects`. Each replaces the
            old value entirely.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.Model("weibull").replace(fixed={"shape": 2}).describe()
        'weibull, shape = 2'
        """
        return replace(self, **changes)

    def with_causes(self, causes: Sequence[str]) -> Model:
        """The model with a failure mode for each of these causes, if its modes are yet to be named."""
        if not self.family.awaits_causes:
            return self
        if len(causes) < 2:
            recorded = f"only {causes[0]!r}" if causes else "no cause"
            raise InputError(
                f"{self.family.name} takes its failure modes from the data, which record {recorded}. Say which column "
                f"holds the cause, as in bc.read(file, columns={{'cause': 'Mode'}}), or name the modes: "
                f"bc.Competing({{'early': 'weibull', 'wear': 'weibull'}})."
            )
        return self.replace(family=self.family.with_causes(causes))

    def with_causes_in(self, names: Iterable[Any]) -> Model:
        """`with_causes`, for the causes that these keys and the keys of `fixed` mention."""
        if not self.family.awaits_causes:
            return self
        return self.replace(family=self.family.with_causes_in(split_key(key)[0] for key in (*names, *self.fixed)))

    def with_failures(self, rows: Records) -> Model:
        """The model with cuts or knots among these rows' failures, if they are yet to be placed."""
        return self.replace(family=self.family.with_failures(rows)) if self.family.awaits_failures else self

    def with_priors(self, priors: Any) -> Model:
        """A copy with new priors for some parameters. The other parameters keep their priors.

        Parameters
        ----------
        priors
            As for `Model`. An earlier posterior replaces all the priors.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> model = bc.Model("weibull", priors={"shape": bc.Gamma(4, 2), "scale": bc.Gamma(2, 0.01)})
        >>> model.with_priors({"shape": bc.Gamma(9, 3)})
        Model: weibull
        Prior: scale ~ Gamma(shape=2, rate=0.01)
        Prior: shape ~ Gamma(shape=9, rate=3)
        """
        new = self.replace(priors=priors).priors
        if isinstance(new, Earlier):
            return self.replace(priors=new)
        covered = {parameter_key(key, self.family) for key in new}
        kept = {
            key: prior
            for key, prior in self.priors.items()
            if covered.isdisjoint(parameter_key(name, self.family) for name in (key, split_key(key)[0]))
        }
        stated = kept | dict(new)
        return self.replace(priors=replace(self.earlier, stated=stated) if self.earlier else stated)

    def describe(self) -> str:
        """The model in one line, without its priors."""
        parts = [self.family.name]
        parts += [f"shared {' and '.join(self.shared)}"] if self.shared else []
        parts += [listed(f"{key} = {value:g}" for key, value in self.fixed.items())] if self.fixed else []
        parts += [f"{key} ~ {text}" for key, text in self._stated_formulas.items()]
        return ", ".join(parts if self.effects == "normal" else [*parts, f"{self.effects} frailty"])

    def card(self) -> Card:
        priors = [f"Prior: {key} ~ {prior}" for key, prior in self.priors.items()]
        earlier = [str(test) for test in self.earlier_tests]
        return Card([f"Model: {self.describe()}", *(priors or ["Priors: defaults, scaled to the data"]), *earlier])

    def __hash__(self) -> int:
        return hash((self.family, self.shared, frozenset(self._stated_formulas.items())))

    def __reduce__(self) -> tuple[Any, ...]:
        options: dict[str, Any] = {"late_entry": self.late_entry, "effects": self.effects}
        options |= {"fixed": dict(self.fixed), "priors": self.earlier or dict(self.priors)}
        return partial(Model, formula=self.plain_formula, **options), (self.family, self.shared)


def _checked_formula(formula: Any, family: Lifetime) -> str | Mapping[str, str] | None:
    """A dict with only the formula for time is kept as that formula."""
    if formula is None:
        return None
    given = formula if isinstance(formula, Mapping) else {TIME: formula}
    checked = {}
    for key, text in given.items():
        key = dotted(*split_label(key)) if isinstance(key, str) else key
        if not (isinstance(key, str) and (is_time(key) or is_multiplier(key, family))):
            _covered(family, "key of formula:", key, [TIME, HAZARD, ODDS])
        checked[key] = check_formula(text)
    if any(split_formula(text)[1] for text in checked.values()) and (family.named(EFFECT) or family.named(EFFECT_SD)):
        raise InputError(
            f"Random effects use the names {EFFECT} and {EFFECT_SD}. Rename that parameter of {family.name}."
        )
    return MappingProxyType(checked) if set(checked) - {TIME} else checked.get(TIME)


def _covered(family: Lifetime, what: str, name: Any, others: Sequence[str] = ()) -> None:
    """Refuse a name that covers no parameter."""
    if isinstance(name, str) and name in family.remainders:
        others = listed(family.parameters[j] for j in family.remainders[name])
        raise InputError(
            f"{name} is not a free parameter: it is 1 minus {others}. Give values or priors for the free weights "
            "instead."
        )
    if not (isinstance(name, str) and family.named(name)):
        choice(what, name, [*family.parameters, *others])


def _is_plain_name(family: Lifetime, name: str) -> bool:
    """Whether `name` leaves out the label of a mode or component, or the number in a series."""
    is_unlabelled = any(parameter.endswith(f".{name}") for parameter in family.parameters)
    return name not in family.parameters and (is_unlabelled or name in family.series)


def is_set_of_priors(given: Any) -> bool:
    """Whether `given` is one of the kinds of thing that `Model` takes as `priors`."""
    return isinstance(given, Mapping) or hasattr(given, "as_prior") or (isinstance(given, str) and given == "reference")


type ModelLike = Model | Lifetime | str  # a lifetime, or its name, stands for the plain model


def as_model(model: ModelLike) -> Model:
    """A family or its name stands for the model with nothing shared."""
    refuse_a_prior(model)
    if not isinstance(model, Model | Lifetime | str):
        raise InputError(
            f'The first argument must be the model, as in bc.Model("weibull"); got a {type(model).__name__}.'
        )
    return model if isinstance(model, Model) else Model(model)
