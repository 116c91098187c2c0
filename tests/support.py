"""Independent answers for the tests: SciPy's distributions, and reference values.

reference.json holds results of separate code: Nelder-Mead, grid quadrature and exhaustive search. Its estimates
hold to about 1e-6, and its standard errors and posterior summaries to about 1e-4.
"""

import json
from pathlib import Path

import numpy as np
from scipy import optimize, special, stats

import bayes_cens as bc
from bayes_cens.lifetimes import built_in

ROOT = Path(__file__).parent.parent
REFERENCE = json.loads((ROOT / "tests" / "reference.json").read_text(encoding="utf-8"))
EVERY_FAMILY = sorted(built_in())
FAMILIES = [name for name in EVERY_FAMILY if not bc.get_family(name).may_be_negative]  # of positive lives
LOCATION_SCALE = [name for name in EVERY_FAMILY if name not in FAMILIES]
UNBOUNDED = [name for name in FAMILIES if not bc.get_family(name).time_support.is_bounded]
SCALED = [name for name in FAMILIES if bc.get_family(name).time_power.any()]
# Those that a modest sample settles: with a limit or a third parameter, the likelihood is often level far out.
SETTLED = [name for name in SCALED if len((own := bc.get_family(name)).specs) < 3 and not own.boundaries.limit]
INF = np.inf


class _GenExp(stats.rv_continuous):
    """SciPy's exponweib is the same distribution, but loses all accuracy at huge shapes."""

    def _logcdf(self, x, a, c):
        return a * np.where(x > 1, np.log1p(-np.exp(-np.maximum(x**c, 1))), np.log(-np.expm1(-(x**c))))

    def _cdf(self, x, a, c):
        return np.exp(self._logcdf(x, a, c))

    def _sf(self, x, a, c):
        return -np.expm1(self._logcdf(x, a, c))

    def _logpdf(self, x, a, c):
        return np.log(a * c) + special.xlogy(c - 1, x) + self._logcdf(x, a - 1, c) - x**c


_GENEXP = _GenExp(a=0)


class _Chen(stats.rv_continuous):
    """Its power is a Gompertz lifetime."""

    def _logsf(self, x, shape, level):
        return stats.gompertz.logsf(x**shape, level)

    def _logpdf(self, x, shape, level):
        return stats.gompertz.logpdf(x**shape, level) + np.log(shape * x ** (shape - 1))

    def _ppf(self, p, shape, level):
        return stats.gompertz.ppf(p, level) ** (1 / shape)

    def _sf(self, *args):
        return np.exp(self._logsf(*args))

    def _cdf(self, *args):
        return -np.expm1(self._logsf(*args))

    def _pdf(self, *args):
        return np.exp(self._logpdf(*args))


class _Haghighi(_Chen):
    def _logsf(self, x, shape):
        return -np.expm1(shape * np.log1p(x))

    def _logpdf(self, x, shape):
        return np.log(shape) + (shape - 1) * np.log1p(x) + self._logsf(x, shape)

    def _ppf(self, p, shape):
        return np.expm1(np.log1p(-np.log1p(-p)) / shape)


class _Kumaraswamy(_Chen):
    """Its power has a beta distribution."""

    def _logsf(self, x, a, b):
        return b * np.log1p(-(x**a))

    def _logpdf(self, x, a, b):
        return stats.beta.logpdf(x**a, 1, b) + np.log(a * x ** (a - 1))

    def _ppf(self, p, a, b):
        return stats.beta.ppf(p, 1, b) ** (1 / a)


class _Lindley(stats.rv_continuous):
    def _mixed(self, method, x, theta):
        return (theta * getattr(stats.gamma, method)(x, 1) + getattr(stats.gamma, method)(x, 2)) / (1 + theta)

    def _cdf(self, x, theta):
        return self._mixed("cdf", x, theta)

    def _sf(self, x, theta):
        return self._mixed("sf", x, theta)

    def _pdf(self, x, theta):
        return self._mixed("pdf", x, theta)

    def _ppf(self, p, theta):
        def solve(p, theta):
            return np.exp(optimize.brentq(lambda y: self._cdf(np.exp(y), theta) - p, -80, 6, xtol=1e-14))

        return np.vectorize(solve)(p, theta)


def _gengamma(mu, sigma, q):
    return stats.gengamma, (q**-2, q / sigma, 0, np.exp(mu + sigma * np.log(q**2) / q))


_CHEN, _HAGHIGHI, _LINDLEY = _Chen(a=0, shapes="shape, level"), _Haghighi(a=0, shapes="shape"), _Lindley(a=0)
_KUMARASWAMY = _Kumaraswamy(a=0, b=1, shapes="a, b")

# The SciPy distribution of each family, and its arguments.
SCIPY = {
    "birnbaum_saunders": lambda shape, scale: (stats.fatiguelife, (shape, 0, scale)),
    "burr10": lambda shape, rate: (stats.exponweib, (shape, 2, 0, 1 / rate)),
    "burr12": lambda c, k, scale: (stats.burr12, (c, k, 0, scale)),
    "chen": lambda shape, level: (_CHEN, (shape, level)),
    "expweibull": lambda shape, scale, power: (stats.exponweib, (power, shape, 0, scale)),
    "frechet": lambda shape, scale: (stats.invweibull, (shape, 0, scale)),
    "gengamma": _gengamma,
    "gompertz": lambda shape, rate: (stats.gompertz, (shape, 0, 1 / rate)),
    "invgauss": lambda shape, scale: (stats.invgauss, (1 / shape, 0, shape * scale)),
    "kumaraswamy": lambda a, b: (_KUMARASWAMY, (a, b)),
    "lindley": lambda theta: (_LINDLEY, (theta, 0, 1 / theta)),
    "nadarajah_haghighi": lambda shape, rate: (_HAGHIGHI, (shape, 0, 1 / rate)),
    "rayleigh": lambda scale: (stats.rayleigh, (0, scale)),
    "exponential": lambda rate: (stats.expon, (0, 1 / rate)),
    "gamma": lambda shape, rate: (stats.gamma, (shape, 0, 1 / rate)),
    "genexp": lambda shape, rate: (stats.exponweib, (shape, 1, 0, 1 / rate)),
    "normal": lambda mu, sigma: (stats.norm, (mu, sigma)),
    "sev": lambda mu, sigma: (stats.gumbel_l, (mu, sigma)),
    "logistic": lambda mu, sigma: (stats.logistic, (mu, sigma)),
    "loglogistic": lambda shape, scale: (stats.fisk, (shape, 0, scale)),
    "lognormal": lambda mu, sigma: (stats.lognorm, (sigma, 0, np.exp(mu))),
    "lomax": lambda shape, rate: (stats.lomax, (shape, 0, 1 / rate)),
    "weibull": lambda shape, scale: (stats.weibull_min, (shape, 0, scale)),
}


def frozen(family, **values):
    dist, args = SCIPY[family](**values)
    return dist(*args)


def typical(family, stretch=1.0):
    """Parameter values for a life of about `stretch`, for any family."""
    family = bc.get_family(family)
    if family.name in LOCATION_SCALE:  # few lives are then negative
        return {"mu": stretch, "sigma": 0.12 * stretch}
    values = {}
    for name, positive, power in zip(family.parameters, family.positive, family.time_power, strict=True):
        u = power * np.log(stretch) if power else np.log(0.7 if name == "sigma" else 1.6)
        values[name] = float(np.exp(u) if positive else u)
    return values


def held(family):
    """Values to fix, so that any modest sample has a maximum."""
    family = bc.get_family(family)
    is_level = len(family.specs) > 2 or family.boundaries.limit
    return {spec.name: 2 for spec in family.specs if is_level and not spec.time_power}


def scipy_loglik(model, data, values):
    """The log-likelihood by SciPy alone. `values` is keyed like a fit's estimates."""
    values, total = {**model.fixed, **dict(values)}, 0.0
    with np.errstate(all="ignore"):
        for k, label in enumerate(data.groups or [None]):
            own = {name: values.get(f"{name}[{label}]", values.get(name)) for name in model.family.parameters}
            dist, args = SCIPY[model.family.name](**own)
            if dist is stats.exponweib:
                dist = _GENEXP
            rows = (data.group == k) & (data.count > 0)
            lower, upper = data.lower[rows], data.upper[rows]
            term = np.where(np.isinf(upper), dist.logsf(lower, *args), dist.logpdf(lower, *args))
            if (between := np.isfinite(upper) & (lower < upper)).any():
                ends = [np.where(lower > 0, lower, -INF), upper]  # a lower bound of 0 is no bound
                sf, cdf = dist.sf(ends, *args), dist.cdf(ends, *args)
                term = np.where(between, np.log(np.where(sf[0] < 0.5, sf[0] - sf[1], cdf[1] - cdf[0])), term)
            if data.entry is not None:
                term = term - np.where(data.entry[rows] > 0, dist.logsf(data.entry[rows], *args), 0)
            total += term @ data.count[rows]
    return total


def rows(*triples, **more):
    """Data from (lower, upper, count) rows, each with an optional group."""
    return bc.LifeData(*zip(*triples, strict=True), **more)


def canonical(data):
    """A record's content, whatever the order and grouping of its rows."""
    frame = data.to_frame()[["lower", "upper", "count", *["group"] * bool(data.groups)]]
    totals = frame.groupby([column for column in frame if column != "count"])["count"].sum()
    return totals[totals > 0].to_dict()


def reference_model(entry):
    priors = {key: getattr(bc, kind)(*args) for key, (kind, *args) in entry.get("priors", {}).items()}
    return bc.Model(entry["family"], entry.get("shared", ()), priors=priors)


def entry_id(entry):
    return f"{entry['data']}-{entry['family']}"


def mixed_sample(family, seed=0, n=60, entry=False):
    """Two groups with exact, right-, left- and interval-censored rows, and counts."""
    rng, group = np.random.default_rng(seed), np.resize(["A", "B"], n)
    t = bc.get_family(family).quantile(rng.random(n), **typical(family)) * np.where(group == "A", 1, 1.5)
    t /= 2.2 if bc.get_family(family).time_support.is_bounded else 1  # so that every bound lies below 1
    kind = rng.choice(4, n, p=[0.5, 0.2, 0.1, 0.2])
    lower = np.choose(kind, [t, 0.8 * t, 0 * t, 0.7 * t])
    upper = np.choose(kind, [t, t + INF, 1.3 * t, 1.4 * t])
    late = lower * rng.uniform(0, 0.6, n) * (rng.random(n) < 0.3) if entry else None
    return bc.LifeData(lower, upper, rng.integers(1, 4, n), group, entry=late)


def burr():
    return bc.Family("burr12", ["c", "k", "scale"], log_sf=lambda t, c, k, scale: -k * np.log1p((t / scale) ** c))


def own_weibull():
    return bc.Family("my_weibull", ["shape", "scale"], log_sf=lambda t, k, s: -((t / s) ** k), prior_sd=1.25)


JUTE_MODEL = bc.Model("genexp", ["rate"], priors={"shape": bc.BetaGamma(3.5, 1, 1, 1.3), "rate": bc.Gamma(2, 1)})


# One plan of each kind for `n` units of a life of about 1, in any groups. A new scheme class must be added here.
def example_schemes(n):
    third, m = n // 3, n // 2
    plan = [n // 6, *[0] * (m - 3), 1, n - m - n // 6 - 1]
    return [
        bc.TypeI(1.2),
        bc.TypeII(m),
        bc.ProgressiveTypeII(plan),
        bc.ProgressiveTypeI([0.4, 0.9, 2], [n // 6, third]),
        bc.Inspections([0.3, 0.7, 1.2, 2.5], [n // 6, 0, third]),
        bc.Inspections([0.3, 0.7, 1.2, 2.5], fractions=0.25),
        bc.Inspections([0.3, 0.7, 1.2, 2.5], probabilities=[0.2, 0, 0.3]),
        bc.HybridTypeI(m, 0.8),
        bc.HybridTypeII(m, 0.8),
        bc.ProgressiveHybrid(plan, 1.0),
        bc.AdaptiveProgressive(plan, 0.6),
        bc.FirstFailure([1, *[0] * (third - 2), m - third - 1], 2),
        bc.RandomRemovals(m, 3 / n),
        bc.RandomRemovals(m, beta=(1, n / 3)),
        bc.GeneralizedHybridTypeI(third, m, 0.6),
        bc.GeneralizedHybridTypeII(m, 0.6, 0.9),
        bc.UnifiedHybrid(m - 2, m, 0.55, 0.75),
        bc.GeneralizedProgressiveHybridTypeI(plan, third, 0.8),
        bc.GeneralizedProgressiveHybridTypeII(plan, 0.8, 1.1),
        bc.ImprovedAdaptiveProgressive(plan, 0.6, 1.0),
        bc.GeneralProgressive(unseen := min(2, plan[-1]), [*plan[:-1], plan[-1] - unseen]),
        bc.RandomCensoring("gamma", shape=2, rate=1.5),
    ]


def assert_agree(a, b):
    """In their means, and in their widths: the 10% and 90% points of one must cut those shares from the other."""
    one, two = a.summary(prob=0.8), b.summary(prob=0.8)
    assert np.all(np.abs(one["mean"] - two["mean"]) <= 4.2 * np.hypot(one.mcse, two.mcse))
    # Antithetic draws help only means, so a share has at most half the draws' worth.
    sizes = [np.minimum(table.ess, len(post.weights) / 2) for table, post in ((one, a), (two, b))]
    error = np.sqrt(0.1 * 0.9 * (1 / sizes[0] + 1 / sizes[1]))
    for column, share in (("eti_lower", 0.1), ("eti_upper", 0.9)):
        assert np.all(np.abs(b.weights @ (b.draws() <= one[column]) - share) <= 4.2 * error)


def assert_cuts(post, of, values, shares, ess=None):
    """That the posterior of one quantity has these shares below these values. `ess` is smaller if they are noisy."""
    drawn, shares = post.draws(of).iloc[:, 0].to_numpy(), np.asarray(shares)
    ess = ess or min(post.summariser.table(post.summariser.resolve(of), 0.9)[0].ess.item(), len(drawn) / 2)
    found = [post.weights @ (drawn <= value) for value in values]
    assert np.all(np.abs(found - shares) <= 4.2 * np.sqrt(shares * (1 - shares) / ess)), found
