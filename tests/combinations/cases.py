"""Seeded cases: a lifetime, a kind of row, a kind of model, an engine and a verb, with data drawn by the oracle.

A new feature joins by an entry in one of the tables here, or in `verbs.VERBS`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_cens as bc
from tests.combinations import oracle
from tests.support import FAMILIES, LOCATION_SCALE, SCALED, typical

PARTS = ["weibull", "weibull", "lognormal", "loglogistic", "exponential", "gamma"]
# Each table gives its entries' relative frequencies. The slow ones are rare.
LIFETIMES = {
    "family": 10,
    "cure": 2,
    "threshold": 2.5,
    "mixture": 0.7,
    "competing": 2,
    "cure(threshold)": 0.35,
    "threshold(cure)": 0.35,
    "competing(cure)": 0.35,
    "competing(threshold)": 0.35,
}
ROWS = dict.fromkeys(["complete", "type I", "type II", "inspections", "mixed", "rounded", "late entry", "truncated"], 1)
MODELS = {"plain": 4, "groups": 1, "shared": 1, "fixed": 1, "on time": 2, "on a parameter": 1, "steps": 1, "ramp": 0.15}
MODELS |= {"batches": 0.6}
POINT_ENGINES = {"newton": 9, "em": 2, "spacings": 1, "ranks": 0.7}
ENGINES = POINT_ENGINES | {"importance": 4, "metropolis": 0.7, "laplace": 1, "nuts": 1.15}
# These refine an entry above. They are drawn from another stream, so a new one leaves most seeds' cases as they are.
VARIANTS = {"type II": {"type II": 1, "blocks": 1}, "newton": {"newton": 3, "ordered": 1}}
VARIANTS["on time"] = {"on time": 1.5, "on the hazard": 1, "on the odds": 0.7}
_LOCATION_SCALE = 0.12  # the share of plain families, cures and mixtures that are made of the normal, sev or logistic
VARIANTS |= {"type I": {"type I": 1, "start-stop": 1.5}, "mixed": {"mixed": 1, "weighted": 1.5}}
VARIANTS["batches"] = {"batches": 1, "frailty": 1, "slopes": 0.7}
_RUNS = {"importance": {"ess": 1000}, "metropolis": {"draws": 2500}, "nuts": {"draws": 600, "cores": 1}}
_FLEXIBLE_SHARE = 0.15
_Z = np.linspace(-8, 8, 641)


def pick(rng, table):
    return list(table)[rng.choice(len(table), p=np.array(list(table.values())) / sum(table.values()))]


def _lifetime(rng, model):
    """Integrals over batches multiply the cost, so there the lifetime is not nested, a mixture or a gamma."""
    kinds, parts, families = LIFETIMES, PARTS, SCALED if model in ("on time", "steps", "ramp") else FAMILIES
    if model == "batches":
        kinds = {kind: LIFETIMES[kind] for kind in ("family", "cure", "threshold", "competing")}
        parts, families = PARTS[:-1], [name for name in SCALED if "gamma" not in name]
    kind, (a, b), plain = pick(rng, kinds), map(str, rng.choice(parts, 2)), str(rng.choice(families))
    return {
        "family": plain,
        "cure": ("cure", a),
        "threshold": ("threshold", a),
        "mixture": ("mixture", a, b),
        "competing": ("competing", a, b),
        "cure(threshold)": ("cure", ("threshold", a)),
        "threshold(cure)": ("threshold", ("cure", a)),
        "competing(cure)": ("competing", ("cure", a), b),
        "competing(threshold)": ("competing", a, ("threshold", b)),
    }[kind]


def _perhaps_location_scale(rng, lifetime):
    is_chosen, name = rng.random() < _LOCATION_SCALE, str(rng.choice(LOCATION_SCALE))
    if is_chosen and isinstance(lifetime, str):
        return name
    is_simple = lifetime[0] in ("cure", "mixture") and isinstance(lifetime[1], str)
    return (lifetime[0], *[name] * (len(lifetime) - 1)) if is_chosen and is_simple else lifetime


def _made_flexible(rng, lifetime, structure):
    """Some lifetimes get a piecewise hazard or a spline, unless the model stretches time."""
    if rng.random() > _FLEXIBLE_SHARE or structure in ("on time", "steps", "ramp", "batches", "slopes"):
        return lifetime
    flexible = pick(rng, dict.fromkeys(oracle.FLEXIBLE, 1))
    if isinstance(lifetime, str):
        return flexible
    return (lifetime[0], flexible, *lifetime[2:]) if lifetime[0] in ("cure", "competing") else lifetime


def _truth(rng, lifetime, life, prefix=""):
    if isinstance(lifetime, str):
        return {
            prefix + name: value * rng.uniform(0.9, 1.4) ** (name != "mu")
            for name, value in typical(lifetime, life).items()
        }
    kind, *parts = lifetime
    if kind in oracle.LABELS:
        lives = (life / 6, life) if kind == "mixture" else (life, 1.2 * life)
        found = {f"{prefix}1.weight": 0.4} if kind == "mixture" else {}
        for part, part_life, label in zip(parts, lives, oracle.LABELS[kind], strict=True):
            found |= _truth(rng, part, part_life, f"{prefix}{label}.")
        return found
    added = {"fraction": 0.7} if kind == "cure" else {"threshold": 0.4 * life}
    return _truth(rng, parts[0], life, prefix) | {prefix + name: value for name, value in added.items()}


@dataclass(frozen=True)
class Case:
    seed: int
    lifetime: str | tuple
    rows: str
    structure: str
    engine: str
    has_priors: bool

    @classmethod
    def of(cls, seed):
        rng = np.random.default_rng([seed, 0])
        rows, structure, engine = (pick(rng, table) for table in (ROWS, MODELS, ENGINES))
        lifetime, has_priors = _lifetime(rng, structure), engine not in POINT_ENGINES and rng.random() < 0.6
        rng = np.random.default_rng([seed, 7])
        rows, variant, structure = (pick(rng, VARIANTS.get(entry, {entry: 1})) for entry in (rows, engine, structure))
        if variant == "ordered" and structure in ("plain", "groups", "shared"):
            engine, structure = variant, "shared" if structure == "shared" else "groups"
        unchanged, lifetime = lifetime, _made_flexible(np.random.default_rng([seed, 9]), lifetime, structure)
        if lifetime == unchanged:
            lifetime = _perhaps_location_scale(np.random.default_rng([seed, 33]), lifetime)
        return cls(seed, lifetime, rows, structure, engine, has_priors)

    def __str__(self):
        priors = " with stated priors" * self.has_priors
        return f"case {self.seed}: {self.family.name}, {self.rows}, {self.structure}, {self.engine}{priors}"

    def rng(self, stream):
        return np.random.default_rng([self.seed, stream])

    @cached_property
    def family(self):
        return bc.get_family(oracle.text_of(self.lifetime))

    @property
    def is_bayesian(self):
        return self.engine not in (*POINT_ENGINES, "ordered")

    @property
    def scales_with_time(self):
        return self.family.time_power.any() and not self.family.series

    @property
    def has_effects(self):
        return self.structure in VARIANTS["batches"]

    def effect(self, values, z, other_z=0.0, x=0.0):
        """What a batch with standard normal scores adds to log life at the centred `x`, or to the log hazard."""
        sd = values.get("effect_sd[batch]", values.get("effect_sd[hazard ~ batch]", values.get("effect_sd")))
        if self.structure == "frailty":
            sd = np.maximum(sd, 1e-5)
            frailty, tail = stats.gamma(sd**-2.0, scale=sd**2), special.ndtr(-np.abs(z))
            return np.log(np.maximum(np.where(z < 0, frailty.ppf(tail), frailty.isf(tail)), 1e-300))
        slope, r = values.get("effect_sd[x | batch]", 0.0), values.get("effect_corr[1, x | batch]", 0.0)
        return sd * z + slope * x * (r * z + np.sqrt(1 - r**2) * other_z)

    @cached_property
    def life(self):
        """A typical life, which also sets the times of the stress profile."""
        return float(10 ** self.rng(1).uniform(-2, 4)) if self.scales_with_time else 1.0

    @cached_property
    def truth(self):
        slope = -0.5 if self.structure in ("steps", "ramp") else 0.3
        of_slopes = (
            {"effect_sd[x | batch]": 0.3, "effect_corr[1, x | batch]": 0.5} if self.structure == "slopes" else {}
        )
        return _truth(self.rng(2), self.lifetime, self.life) | {"coef": slope, "effect_sd": 0.4} | of_slopes

    @cached_property
    def singled_out(self):
        """The parameter that is shared, fixed or given a formula: the first that has no time unit, if there is one."""
        return next((spec for spec in self.family.specs if not spec.time_power), self.family.specs[-1])

    @cached_property
    def multiplied(self):
        """The key of a formula for the hazard or the odds: of the whole lifetime, or else of its first part."""
        if self.structure not in ("on the hazard", "on the odds"):
            return None
        labels = oracle.LABELS.get(self.lifetime[0]) if self.rng(8).random() < 0.6 else None
        return (f"{labels[0]}." if labels else "") + self.structure.removeprefix("on the ")

    @cached_property
    def model(self):
        name = self.singled_out.name
        arguments = {
            "shared": {"shared": [name]},
            "fixed": {"fixed": {name: self.truth[name]}},
            "on time": {"formula": "x"},
            "on a parameter": {"formula": {name: "x"}},
            "steps": {"formula": "x"},
            "ramp": {"formula": "x"},
            "batches": {"formula": "(1 | batch)"},
            "frailty": {"formula": {"hazard": "(1 | batch)"}, "effects": "gamma"},
            "slopes": {"formula": "x + (1 + x | batch)"},
        }.get(self.structure, {"formula": {self.multiplied: "x"}} if self.multiplied else {})
        priors = {key: prior for key, (prior, _) in self.priors.items()} if self.has_priors else None
        priors = {self.ordered: bc.Ordered()} if self.engine == "ordered" else priors
        return bc.Model(self.family, **arguments, priors=priors)

    @property
    def ordered(self):
        """The parameter that is no greater in group A than in B. The truths are equal, so half the fits tie them."""
        return next((spec for spec in self.family.specs if spec.time_power), self.family.specs[-1]).name

    @cached_property
    def priors(self):
        """By parameter: the library's prior, and SciPy's twin of it."""
        names = [name for name in self.family.parameters if self.structure != "fixed" or name != self.singled_out.name]
        names += ["effect_sd"] * self.has_effects + ["coef"] * (self.structure in _WITH_X)
        found = {}
        for name in names:
            value = self.truth[name]
            if name.endswith(("fraction", "weight")):
                found[name] = bc.Beta(8 * value, 8 - 8 * value), stats.beta(8 * value, 8 - 8 * value)
            elif name.split(".")[-1] in ("q", "level", "coef", *["mu"] * (not self.family.may_be_negative)):
                found[name] = bc.Normal(value, 0.5), stats.norm(value, 0.5)
            else:
                found[name] = bc.Gamma(6, 6 / value), stats.gamma(6, scale=value / 6)
        return found | ({"effect_corr": (bc.LKJ(2), stats.beta(2, 2, -1, 2))} if self.structure == "slopes" else {})

    def stress(self, unit=1.0):
        times = unit * self.life * np.array([0.5, 1.0])
        return {
            "steps": bc.Steps(times, x=[-1, 0, 1]),
            "ramp": bc.Ramp([0, times[1], 1e3 * times[1]], x=[-1, 1, 1]),
        }.get(self.structure)

    def law(self, values, group=None, x=0.0, effect=0.0, centre=0.0):
        """Of a unit. `values` is keyed like a fit's estimates, and `x` is None under the stress profile."""
        coef = next((value for name, value in values.items() if name.startswith("coef")), 0.0)
        given = {**self.model.fixed, **values}
        given = {name: given.get(f"{name}[{group}]", given.get(name)) for name in self.family.parameters}
        if self.structure == "on a parameter":
            name = self.singled_out.name
            given[name] = from_real(name, to_real(name, given[name]) + coef * (x - centre))
        if self.structure == "frailty":
            return oracle.law_of(self.lifetime, given | {"hazard": np.exp(effect)})
        if self.multiplied:
            return oracle.law_of(self.lifetime, given | {self.multiplied: np.exp(coef * (x - centre))})
        law = oracle.law_of(self.lifetime, given)
        if x is None:
            levels, starts = ([-1, 0, 1], [0, 0.5, 1]) if self.structure == "steps" else ([-1, 1], [0, 1])
            slopes = [2 * coef / self.life * (self.structure == "ramp"), 0, 0][: len(levels)]
            return oracle.under_stress(law, self.life * np.array(starts), [coef * (k - centre) for k in levels], slopes)
        return oracle.stretched(law, np.exp(effect + coef * (x - centre) * (self.structure != "on a parameter")))

    def laws_of_rows(self, data, values, centre, effects=None):
        x = data.covariates.x if self.structure in _WITH_CONSTANT_X else [None if self.stress() else 0] * len(data)
        labels = [data.groups[k] if data.groups else None for k in data.group]
        effects = [0.0] * len(data) if effects is None else effects
        return [self.law(values, *row, centre) for row in zip(labels, x, effects, strict=True)]

    @cached_property
    def weight_scale(self):
        """A posterior scales the case weights, so that those of the failures sum to their effective number."""
        if self.rows != "weighted" or not self.is_bayesian:
            return 1.0
        of_failures = self.data.weight[np.isfinite(self.data.upper)]
        return of_failures.sum() / (of_failures**2).sum()

    def loglik(self, data, values, centre=0.0, z=_Z):
        """At values that are numbers, or arrays of draws with shape (draws, 1). Effects are integrated out."""
        if not self.has_effects:
            laws = enumerate(self.laws_of_rows(data, values, centre))
            count = data.count * (1 if data.weight is None else data.weight * self.weight_scale)
            return sum(count[i] * np.subtract(*oracle.log_chances(law, data, i)) for i, law in laws)[..., 0]
        has_slopes, shape = self.structure == "slopes", (-1, *[1] * max(1, *map(np.ndim, values.values())))
        scores = [axis.reshape(shape) for axis in (np.meshgrid(z[::2], z[::2]) if has_slopes else (z, 0 * z))]
        log_weights, total = special.log_softmax(-(scores[0] ** 2 + scores[1] ** 2) / 2), 0.0
        x = data.covariates.x.to_numpy() if has_slopes else np.zeros(len(data))
        laws = {at: self.law(values, None, at, self.effect(values, *scores, at - centre), centre) for at in set(x)}
        for rows in data.covariates.groupby("batch").indices.values():
            chances = [(data.count[i], *oracle.log_chances(laws[x[i]], data, i)) for i in rows]
            seen, on_record = (sum(row[0] * row[k] for row in chances) + 0 * log_weights for k in (1, 2))
            if self.rows == "late entry" and not has_slopes:  # which selects whole batches
                total += special.logsumexp(seen + log_weights, 0) - special.logsumexp(on_record + log_weights, 0)
            else:
                total += special.logsumexp(
                    np.nan_to_num(seen - on_record, nan=-np.inf, posinf=-np.inf) + log_weights, 0
                )
        return total[..., 0]

    @cached_property
    def data(self):
        rng = self.rng(3)
        n = int(rng.choice([12, 30, 60])) + 30 * (not isinstance(self.lifetime, str))
        group, x, batch = np.resize(["A", "B"], n), np.resize([-1.0, 0, 1], n), np.arange(n) * (n // 5) // n
        scores = rng.normal(size=n)[batch], self.rng(9).normal(size=n)[batch]
        effect = self.effect(self.truth, *scores, x) * self.has_effects
        x = x if self.structure in _WITH_CONSTANT_X else None if self.stress() else 0.0
        with np.errstate(all="ignore"):
            law = self.law(self.truth, None, x, effect)
            life, cause = _lives(rng, law, n, self.life)
        has_groups = self.structure in ("groups", "shared")
        if self.rows == "start-stop":
            columns = {"group": group} if has_groups else {"batch": batch} if self.has_effects else {}
            return self._in_start_stop_rows(rng, life, cause, x, effect, columns)
        if self.rows == "blocks":
            lower, upper, more = _observed_in_blocks(rng, life, group == "A", None if has_groups else "block")
        else:
            lower, upper, more = _observed(rng, self.rows, life)
        is_seen = more.pop("is_seen", np.ones(n, bool))
        cause = np.where(np.isinf(upper), None, np.where(rng.random(n) < rng.choice([0, 0.25]), "unknown", cause))
        columns = {"cause": cause} if self.family.modes else {}
        columns |= {"group": group} if has_groups else {}
        table = pd.DataFrame(({"batch": batch} if self.has_effects else {}) | ({"x": x} if np.ndim(x) else {}))
        table = table.assign(block=group) if self.rows == "blocks" and not has_groups else table
        return bc.LifeData(
            lower[is_seen],
            upper[is_seen],
            covariates=table[is_seen].reset_index(drop=True) if len(table) else None,
            stress=self.stress(),
            **{name: value[is_seen] if np.ndim(value) else value for name, value in (columns | more).items()},
        )

    def _in_start_stop_rows(self, rng, life, cause, x, effect, columns):
        """Each unit that reaches an age of its own starts a second row there, with another x if it has one."""
        n, finite = len(life), life[np.isfinite(life)]
        change, end = np.median(finite) * rng.uniform(0.1, 1, n), np.quantile(finite, 0.87)
        new_x, goes_on = rng.permutation(x) if np.ndim(x) else x, life > change
        with np.errstate(all="ignore"):
            later, later_cause = _lives(rng, self.law(self.truth, None, new_x, effect), n, self.life, change)
        unit = np.append(np.arange(n), np.flatnonzero(goes_on))
        life, stop = np.append(life, later[goes_on]), np.append(change, np.full(goes_on.sum(), end))
        table = pd.DataFrame(columns, range(n)).iloc[unit].reset_index(drop=True)
        table = table.assign(x=np.append(x, new_x[goes_on])) if np.ndim(x) else table
        return bc.LifeData.from_times(
            np.minimum(life, stop),
            life <= stop,
            group=table.pop("group") if "group" in table else None,
            entry=np.append(np.zeros(n), change[goes_on]),
            unit=unit,
            cause=np.where(life <= stop, np.append(cause, later_cause[goes_on]), None) if self.family.modes else None,
            covariates=table,
            stress=self.stress(),
        )

    def fit(self, data):
        if self.is_bayesian:
            return bc.fit_bayes(self.model, data, self.engine, seed=self.seed, **_RUNS.get(self.engine, {}))
        other = {"spacings": bc.fit_mps, "ranks": bc.fit_rank_regression}.get(self.engine)
        return other(self.model, data) if other else bc.fit_mle(self.model, data, self.engine)

    def changed(self, how):
        """The same test with its rows reordered, its times moved by 1e-13, or in another unit. Also that unit."""
        data, rng = self.data, self.rng(4)
        order = rng.permutation(len(data)) if how == "order" else np.arange(len(data))
        unit = float(rng.choice([1 / 3600, 1000])) if how == "unit" else 1.0

        def moved(time):
            noise = np.sin(1e3 * np.log1p(np.minimum(time, 1e300) / self.life))  # equal times stay equal
            return (time * unit * (1 + 1e-13 * noise * (how == "noise")))[order]

        times = {name: getattr(data, name) for name in ("lower", "upper", "entry", "truncated_at")}
        arguments = {name: moved(time) for name, time in times.items() if time is not None}
        arguments |= {"count": data.count[order], "stress": self.stress(unit)}
        arguments |= {name: value[order] for name in ("unit", "weight") if (value := getattr(data, name)) is not None}
        if self.rows == "blocks":
            end = moved(np.full(len(data), data.scheme.schemes["B"].time))[0]
            arguments["scheme"] = bc.ByGroup(data.scheme.schemes | {"B": bc.TypeI(end)}, data.scheme.column)
        arguments |= {"cause": data.cause[order]} if data.cause is not None else {}
        arguments |= {"group": np.array(data.groups)[data.group][order]} if data.groups else {}
        if data.covariates is not None:
            arguments["covariates"] = data.covariates.iloc[order].reset_index(drop=True)
        return data.replace(**arguments), unit


_WITH_CONSTANT_X = ("on time", "on a parameter", "on the hazard", "on the odds", "slopes")
_WITH_X = (*_WITH_CONSTANT_X, "steps", "ramp")


def _link(name):
    last = name.split("[")[0].split(".")[-1]
    if last in ("fraction", "weight"):
        return special.logit, special.expit
    if last == "effect_corr":
        return np.arctanh, np.tanh
    return (np.positive, np.positive) if last in ("mu", "q", "level", "coef") else (np.log, np.exp)


def to_real(name, value):
    return _link(name)[0](value)


def from_real(name, value):
    return _link(name)[1](value)


def _lives(rng, law, n, typical_life, reached=None):
    """By bisection of the CDF; and each unit's cause, by the modes' densities."""
    share, low, high = rng.random(n), np.full(n, -40.0), np.full(n, 40.0)
    share = share if reached is None else 1 - (1 - share) * law.sf(reached)
    for _ in range(55):
        is_early = law.cdf(typical_life * np.exp(middle := (low + high) / 2)) < share
        low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    life = np.where(share < 1 - law.never, typical_life * np.exp(high), np.inf)
    return life, np.where(rng.random(n) * law.pdf(life) < law.pdf(life, "a"), "a", "b")


def _observed_in_blocks(rng, life, is_a, column):
    """Block A stops at a failure, and block B at a time."""
    lower, upper = np.empty((2, len(life)))
    lower[is_a], upper[is_a], more = _observed(rng, "type II", life[is_a])
    lower[~is_a], upper[~is_a], _ = _observed(rng, "type I", life[~is_a])
    return lower, upper, {"scheme": bc.ByGroup({"A": more["scheme"], "B": bc.TypeI(lower[~is_a].max())}, column)}


def _observed(rng, kind, life):
    """Each unit's lower and upper bound, and further arguments of the data."""
    n, finite = len(life), np.sort(life[np.isfinite(life)])
    end = {"complete": finite[-1] * 1.01, "type II": finite[int(0.7 * len(finite))]}.get(
        kind, np.quantile(finite, 0.87)
    )
    lower, upper = np.minimum(life, end), np.where(life <= end, life, np.inf)
    if kind in ("inspections", "rounded"):
        edges = np.linspace(0, end, 6 if kind == "inspections" else 25)
        place = np.searchsorted(edges, life)
        return edges[place - 1], np.append(edges, np.inf)[place], {}
    if kind in ("mixed", "weighted"):
        way = rng.choice(4, n, p=[0.5, 0.15, 0.1, 0.25]) * np.isfinite(upper)
        later = np.minimum(1.4 * upper, np.where(np.isfinite(upper), end, np.inf))
        return (
            np.choose(way, [lower, 0.8 * lower, 0 * lower, 0.7 * lower]),
            np.choose(way, [upper, np.inf, later, later]),
            {"weight": rng.uniform(1, 4, n)} if kind == "weighted" else {},
        )
    if kind == "late entry":
        entry = np.quantile(finite, 0.3) * rng.random(n) * (rng.random(n) < rng.choice([0.5, 1]))
        return lower, upper, {"entry": entry, "is_seen": life > entry}
    if kind == "truncated":
        window = finite[-1] * rng.uniform(0.7, 1, n)
        return life, life, {"truncated_at": window, "is_seen": life < window}
    return lower, upper, {"scheme": bc.TypeII(int(np.isfinite(upper).sum()))} if kind == "type II" else {}
