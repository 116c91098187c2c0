"""The prior over the whole of `theta`: the model's priors put in place, and defaults for the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._util.arguments import Array
from ..data.records import Records
from ..errors import InputError, listed
from .default_priors import default_priors, gaussian_defaults
from .layout import Layout
from .likelihood import Derivatives
from .model import split_key
from .priors import BetaGamma, Normal, Pooled, Prior


class Term(NamedTuple):
    """A prior and the positions it covers: one, unless it is joint."""

    name: str
    prior: Prior
    positions: list[int]
    positive: bool
    default: bool = False


@dataclass(frozen=True)
class JointPrior:
    terms: list[Term]
    size: int

    @classmethod
    def of(cls, layout: Layout, rows: Records | None) -> JointPrior:
        """`rows` scale the defaults. Without them every parameter needs a prior of the user's."""
        terms: dict[int, Term] = {}
        for key, prior in sorted(layout.model.priors.items(), key=lambda item: "[" in item[0]):
            positions = layout.positions(key)
            positive = bool(layout.positive[positions[0]])
            if any(i in terms and terms[i].prior.joint for i in positions):
                raise InputError(f"{key} already has the joint prior {terms[positions[0]].prior}. Drop one of the two.")
            if prior.joint:
                terms |= dict.fromkeys(
                    positions, Term(key, _fitted(prior, key, positions, layout, rows), positions, positive)
                )
            else:
                terms |= {i: Term(layout.names[i], prior, [i], positive) for i in positions}
        if missing := [i for i in range(layout.size) if i not in terms]:
            if rows is None:
                names = listed(layout.names[i] for i in missing)
                raise InputError(
                    f"Default priors are scaled to data, and there are none here. Give priors for {names}."
                )
            defaults = default_priors(layout, rows)
            terms |= {i: Term(layout.names[i], defaults[i], [i], bool(layout.positive[i]), True) for i in missing}
        return cls([term for i, term in sorted(terms.items()) if i == term.positions[0]], layout.size)

    @property
    def pooled(self) -> bool:
        return any(isinstance(term.prior, Pooled) for term in self.terms)

    @property
    def links_groups(self) -> bool:
        return any(term.prior.joint for term in self.terms)

    def only(self, positions: Sequence[int] | Array) -> JointPrior:
        """The prior of some positions, none of which has a joint prior."""
        new = {int(old): i for i, old in enumerate(positions)}
        kept = [term._replace(positions=[new[term.positions[0]]]) for term in self.terms if term.positions[0] in new]
        return JointPrior(kept, len(new))

    def smoothed(self) -> JointPrior:
        """This prior with each term's stand-in, so that it has `derivatives`."""
        terms = []
        for term in self.terms:
            prior = term.prior.stand_in(term.positive)
            parts = [term.positions] if prior.joint else [[i] for i in term.positions]
            terms += [term._replace(prior=prior, positions=part) for part in parts]
        return replace(self, terms=terms)

    def start(self, theta: Array) -> tuple[Array, dict[str, Array]]:
        """Where a chain can start near `theta`; and a start, by name, for the priors' own parameters."""
        theta, extras = theta.copy(), dict[str, Array]()
        for term in self.terms:
            name = split_key(term.name)[0]
            theta[term.positions], own = term.prior.start(name, theta[term.positions], term.positive)
            extras |= own
        return theta, extras

    def covering(self, positions: Sequence[int]) -> list[Term]:
        """The terms of these positions, in order."""
        return [term for term in self.terms if term.positions[0] in positions]

    def log_density(self, theta: Array) -> Array:
        total = np.zeros(theta.shape[:-1])
        with np.errstate(all="ignore"):
            for term in self.terms:
                total += term.prior.log_density(theta[..., term.positions], term.positive)
        return np.where(np.isnan(total), -np.inf, total)

    def derivatives(self, theta: Array) -> Derivatives:
        gradient, hessian = np.zeros_like(theta), np.zeros((*theta.shape, self.size))
        with np.errstate(all="ignore"):
            for term in self.terms:
                i = np.array(term.positions)
                gradient[:, i], hessian[:, i[:, None], i] = term.prior.stand_in(term.positive).derivatives(
                    theta[:, i], term.positive
                )
        return self.log_density(theta), gradient, hessian

    def sample(self, rng: np.random.Generator, draws: int) -> Array:
        theta = np.empty((draws, self.size))
        for term in self.terms:
            theta[:, term.positions] = term.prior.sample(rng, (draws, len(term.positions)), term.positive)
        return theta

    def describe(self, layout: Layout) -> list[str]:
        """A line for each prior; groups that have the same one share a line."""
        by_name: dict[str, list[Term]] = {}
        for term in self.terms:
            by_name.setdefault(split_key(term.name)[0], []).append(term)
        lines = []
        for name, terms in by_name.items():
            alike = len(terms) > 1 and all(term.prior == terms[0].prior for term in terms)
            for term in terms[:1] if alike else terms:
                notes = ["default"] * term.default + ["each"] * alike
                notes += ["truncated at 0"] * (isinstance(term.prior, Normal) and term.positive)
                if term.prior.joint:
                    notes.append(f"over {listed(split_key(layout.names[i])[1] for i in term.positions)}")
                lines.append(
                    f"{name if alike else term.name} ~ {term.prior}" + (f" ({', '.join(notes)})" if notes else "")
                )
        return lines


def _fitted(prior: Prior, key: str, positions: list[int], layout: Layout, rows: Records | None) -> Prior:
    """A joint prior, checked against the groups and with any default filled in."""
    if len(positions) < 2:
        raise InputError(f"{prior} spans groups, but there is only one free {key}. Use a prior such as Gamma.")
    if isinstance(prior, BetaGamma) and len(prior.weights) != len(positions):
        names = listed(layout.names[i] for i in positions)
        raise InputError(f"{prior} has {len(prior.weights)} weights, but needs one for each of {names}.")
    if isinstance(prior, Pooled) and prior.centre is None and rows is not None:
        return replace(prior, centre=gaussian_defaults(layout, rows)[layout.owners[positions[0]][0]])
    return prior
