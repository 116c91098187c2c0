"""The estimators of a study, named in text or given as functions, and applied to a stack of simulated tests."""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np

from .. import limits
from .._util.arguments import Array, choice, whole
from .._util.calls import parse_call
from .._util.former import renamed
from ..bayes.engines import METHODS, find_engine
from ..bayes.many.sampling import Tests
from ..bayes.many.summaries import Summaries
from ..bayes.summaries.function_loss import name_of
from ..bayes.summaries.losses import Loss, as_loss
from ..classical import methods
from ..classical.intervals.bootstrap import TOLERATED_LOSS, bootstrap_limits
from ..classical.intervals.calibrated import calibrated_limits
from ..classical.intervals.chi_square import exact_limits
from ..classical.intervals.choice import SIMULATED
from ..classical.intervals.search import profile_limits
from ..classical.intervals.wald import linked_error, wald_limits
from ..classical.methods.method import INTERVALS
from ..data import LifeData
from ..data.records import Records
from ..errors import InputError, unknown
from ..model.layout import Layout
from ..model.model import Model
from ..numerics.curvature import covariance
from ..numerics.newton import Optima, Status
from ..quantities.estimands import Estimand
from ..simulation.cohorts import life_data
from ..simulation.simulator import STACK_ROWS, Simulator
from .own_estimator import OwnEstimator

OWN = "own"  # the kind of interval, in the table, of a user's function
_TESTS_TOGETHER = 125
_CALLS_PER_TASK = 50  # of a user's function

# Each name, its method, and the options that it implies.
_NAMES: dict[str, tuple[str, dict[str, Any]]] = {
    "mle": ("newton", {}),
    **{name: (name, {}) for name in (*methods.METHODS, *METHODS)},
    **{name: ("newton", {"interval": name}) for name in INTERVALS},
    "factored": ("importance", {"proposal": "factored"}),
}


@dataclass(frozen=True)
class Estimator:
    """A point estimate and an interval. `loss` is None unless the estimate is a Bayes estimate."""

    label: str
    method: str
    interval: str
    loss: Loss | None
    options: tuple[tuple[str, Any], ...]
    resamples: int = 0
    text: str | None = None  # what it was read from, which is also its label unless the user names it
    own: OwnEstimator | None = None

    @property
    def is_bayesian(self) -> bool:
        return self.method in METHODS

    @property
    def source(self) -> Any:
        """The text or the function that the user gave."""
        return self.text if self.own is None else self.own.function

    @classmethod
    def by_function(cls, label: str, function: Callable[..., Any]) -> Estimator:
        return cls(label, "function", OWN, None, (), own=OwnEstimator.of(label, function))

    @classmethod
    def of(cls, text: Any, default_loss: Loss | None = None) -> Estimator:
        """From text such as "mle", "boot-p(replications=500)" or "importance(loss='linex(0.5)', interval='hpd')"."""
        plain = re.sub(r"^\s*(\w+)-(\w+)", r"\1_\2", text) if isinstance(text, str) else text
        name, args, given = parse_call(plain, "estimator", "mle, profile or importance(loss=linex(0.5))", nested=True)
        method, implied = _NAMES[choice("estimator", name.lower().replace("_", "-"), _NAMES)]
        if args:
            raise InputError(f"The options of the estimator {text!r} need names, as in replications=500.")
        options = implied | renamed(given, resamples="replications")
        if method not in methods.METHODS:
            interval = choice("interval", options.pop("interval", "eti"), ("eti", "hpd"))
            loss = as_loss(options.pop("loss", default_loss or "squared"))
            find_engine(method, options).check(options)
            return cls(text.strip(), method, interval, loss, tuple(sorted(options.items())), text=text.strip())
        method, interval = options.pop("method", method), choice("interval", options.pop("interval", "wald"), INTERVALS)
        resamples = 0
        if interval in SIMULATED:
            resamples = whole("replications", options.pop("replications", 1000), 20, limits.DRAWS)
        valid = ["method", "interval", *(["replications"] if resamples else []), *methods.options_of(method)]
        if stray := [option for option in options if option not in valid]:
            raise InputError(unknown(f"option of {name}:", stray[0], valid))
        interval = methods.find_method(method, options).interval(interval)
        return cls(text.strip(), method, interval, None, tuple(sorted(options.items())), resamples, text.strip())

    def tests_per_task(self, can_stack: bool) -> int:
        """Replications that make about half a second's work, or enough to be worth sampling together."""
        if self.own is not None:
            return _CALLS_PER_TASK
        if self.is_bayesian:
            engine = find_engine(self.method, dict(self.options))
            return _TESTS_TOGETHER if can_stack and engine.stacks(dict(self.options)) else engine.tests_per_task
        if self.resamples:
            return max(1, 40_000 // self.resamples)
        return 500 if self.method == "em" or self.interval == "profile" else 2500


def as_estimators(given: Any, default_loss: Loss | None) -> list[Estimator]:
    """From text or a function; a list of those; or a dict of them by name."""
    given = [given] if isinstance(given, str) or callable(given) else given
    if not isinstance(given, Sequence | Mapping) or not given:
        raise InputError(f'estimators must be a list such as ["mle", "importance", my_function], not {given!r}.')
    if not isinstance(given, Mapping):
        given = _by_label(given)
    return [
        Estimator.by_function(str(label), source)
        if callable(source)
        else replace(Estimator.of(source, default_loss), label=str(label))
        for label, source in given.items()
    ]


def _by_label(sources: Sequence[Any]) -> dict[str, Any]:
    """A repeated estimator is kept once. A function whose name is taken, as by another lambda, gets a number."""
    texts = {source.strip() for source in sources if isinstance(source, str)}
    found: dict[str, Any] = {}
    for source in sources:
        if callable(source):
            labels = (name_of(source) + f" ({k})" * (k > 1) for k in count(1))
            found[next(label for label in labels if label not in texts and found.get(label, source) is source)] = source
        else:
            found[str(source).strip()] = source
    return found


@dataclass
class Outcome:
    """An estimator's results: `values`, shape (tests, estimands, 3), has the estimate and its two limits."""

    values: Array
    no_maximum: Array
    failed: Array  # (tests, estimands)
    is_returned: Array = field(default_factory=lambda: np.array(True))  # a user's function may leave quantities out
    messages: list[tuple[int, str, str]] = field(default_factory=list)  # each the test, the kind and the text

    @classmethod
    def blank(cls, n_tests: int, n_estimands: int) -> Outcome:
        shape = n_tests, n_estimands
        return cls(np.full((*shape, 3), np.nan), np.zeros(n_tests, bool), np.zeros(shape, bool))


@dataclass(eq=False)
class Stack:
    """Simulated tests. Estimators that differ only in their interval, its level or their loss share their fits."""

    simulator: Simulator
    rows: Records
    estimands: list[Estimand]
    levels: Sequence[float]
    _entropy: tuple[int, ...]
    _fits: dict[Any, Any] = field(default_factory=dict)

    def _rng(self, purpose: Any) -> np.random.Generator:
        """A separate random stream for each kind of fit, so that the order of the fits does not matter."""
        return np.random.default_rng([*self._entropy, zlib.crc32(repr(purpose).encode())])

    def _once[T](self, key: Any, compute: Callable[[], T]) -> T:
        if key not in self._fits:
            self._fits[key] = compute()
        return self._fits[key]  # type: ignore[no-any-return]

    def _data(self, rows: Records) -> LifeData:
        """One test. Times that were rounded are intervals by now, which a scheme would not accept as its record."""
        return life_data(rows, self.simulator.cohorts, None if self.simulator.rounding else self.simulator.scheme)

    def by_function(self, own: OwnEstimator, prob: float) -> Outcome:
        def outcome() -> Outcome:
            seeds = self._rng("function").integers(2**31, size=self.rows.n_tests).tolist()
            tests = zip(map(self._data, self.rows.in_chunks(1)), seeds, strict=True)
            answers = [own(data, self.estimands, prob, self.levels, seed) for data, seed in tests]
            values, is_returned, failed = (np.array([answer[k] for answer in answers]) for k in range(3))
            messages = [(i, kind, text) for i, answer in enumerate(answers) for kind, text in answer.messages]
            # It is no fault to leave a quantity out of every answer, but it is one to leave it out of some.
            left_out = ~is_returned & is_returned.any(axis=0) & is_returned.any(axis=1, keepdims=True)
            messages += [(i, "error", f"Left out {self.estimands[j].name}") for i, j in np.argwhere(left_out).tolist()]
            return Outcome(values, np.zeros(len(answers), bool), failed, is_returned, messages)

        return self._once((own, prob if "prob" in own.keywords else None), outcome)

    def without_prior(self, estimator: Estimator, prob: float) -> Outcome:
        layout, outcome = self.simulator.layout, Outcome.blank(self.rows.n_tests, len(self.estimands))
        method = methods.find_method(estimator.method, dict(estimator.options))
        maxima = self._once(method, lambda: method.search(layout, self.rows))
        found, fits = maxima.found, maxima.optima.take(maxima.found)
        outcome.no_maximum = maxima.optima.status == Status.NO_MAXIMUM
        if found.any():
            rows = self.rows if found.all() else self.rows.tests(found)
            ends, doubtful = self._limits(estimator, method, rows, fits, prob)
            estimates = np.column_stack([estimand(fits.theta) for estimand in self.estimands])
            outcome.values[found], outcome.failed[found] = np.dstack([estimates, ends]), doubtful
        outcome.failed |= np.isnan(outcome.values).any(axis=2) & ~outcome.no_maximum[:, None]
        return outcome

    def _limits(
        self, estimator: Estimator, method: methods.Method, rows: Records, fits: Optima, prob: float
    ) -> tuple[Array, Array | bool]:
        """The limits, shape (tests, estimands, 2); and where too many resamples were lost to trust them."""
        layout, interval = self.simulator.layout, estimator.interval
        resamples, rng = estimator.resamples, self._rng((("resamples", estimator.resamples),))
        if interval == "calibrated":
            calibrated = calibrated_limits(self.simulator, rows, fits, self.estimands, prob, resamples, rng)
            return calibrated.limits, calibrated.lost > TOLERATED_LOSS
        doubtful: Array | bool = False
        if resamples:
            refits = self._once((method, resamples), lambda: self._refits(method, fits, resamples, rng))
            lost = (refits.status != Status.MAXIMUM).reshape(len(fits.status), -1)
            doubtful = lost.mean(axis=1, keepdims=True) > TOLERATED_LOSS
            ends = [bootstrap_limits(layout, e, fits, refits, prob, interval == "boot-t") for e in self.estimands]
        elif interval == "profile":
            ends = [profile_limits(layout, method.scored(layout, rows), fits, e, prob) for e in self.estimands]
        elif interval == "exact":
            ends = [exact_limits(layout, rows, fits, e, prob, self.simulator.scheme) for e in self.estimands]
        else:
            cov = self._once((method, "cov"), lambda: covariance(fits.hessian))
            errors = [linked_error(layout, e, fits.theta, fits.hessian, cov) for e in self.estimands]
            ends = [
                wald_limits(layout, e, *linked, prob, interval)
                for e, linked in zip(self.estimands, errors, strict=True)
            ]
        return np.stack(ends, axis=1), doubtful

    def _refits(self, method: methods.Method, fits: Optima, resamples: int, rng: np.random.Generator) -> Optima:
        theta = np.repeat(fits.theta, resamples, axis=0)
        refits = Optima.at(theta, Status.NOT_CONVERGED)
        size = max(1, STACK_ROWS * self.rows.n_tests // len(self.rows))
        for chunk in (slice(start, start + size) for start in range(0, len(theta), size)):
            tests = self.simulator(theta[chunk], len(theta[chunk]), rng)
            refits.put(chunk, method.refitter(self.simulator.layout, None)(tests))
        return refits

    def by_posterior(self, model: Model, asked: list[tuple[Estimator, float]]) -> list[Outcome]:
        """The outcome of each estimator at its level, from one set of posteriors. All share an engine and options."""
        method, options = asked[0][0].method, dict(asked[0][0].options)
        # The design's own layout keeps any covariates centred as they were for the truth.
        layout = Layout(model, self.simulator.layout.groups, self.simulator.layout.design)
        tests = Tests(layout, self.rows, lambda _, rows: life_data(rows, self.simulator.cohorts, None))
        losses = [estimator.loss for estimator, _ in asked if estimator.loss is not None]
        found = Summaries(tests, self.estimands, list(dict.fromkeys(losses)), self.levels)
        found.fill(method, options, self._rng((method, options)))
        outcomes = [Outcome.blank(self.rows.n_tests, len(self.estimands)) for _ in asked]
        for outcome, (estimator, prob) in zip(outcomes, asked, strict=True):
            outcome.values[..., 1:], outcome.no_maximum = found.interval(estimator.interval, prob), ~found.has_posterior
            outcome.failed |= found.fails_a_check[:, None]
            if estimator.loss is not None:
                outcome.values[..., 0] = found.estimates[estimator.loss]
                outcome.failed |= found.is_flagged[estimator.loss]
        return outcomes
