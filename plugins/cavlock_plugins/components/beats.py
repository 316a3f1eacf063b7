"""The beats between a beam's carrier and its sidebands, as sums of products of the bench's signals.

A detector states its whole nonlinear reading here. Its gains are that reading's slopes at the working point,
so the linear plant and the simulation cannot disagree.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product

from cavlock import Product

Field = Sequence[Product]
"""A complex amplitude in 1/sqrt(s): the sum of these products, with their imaginary parts kept."""


def times(field: Field, other: Field) -> list[Product]:
    """Return the product of two fields. Their resonances must be in one signal, at different poles."""
    return [term for one, two in product(field, other) for term in _pair(one, two)]


def _pair(one: Product, other: Product) -> Iterator[Product]:
    weight, factors = one.weight * other.weight, tuple(sorted(one.factors + other.factors))
    if one.over and other.over:  # partial fractions
        yield replace(one, weight=weight / (one.pole - other.pole), factors=factors)
        yield replace(other, weight=weight / (other.pole - one.pole), factors=factors)
    else:
        yield replace(one if one.over else other, weight=weight, factors=factors)


def _conjugate(term: Product) -> Product:
    return replace(term, weight=term.weight.conjugate(), pole=term.pole.conjugate())


def beat(fields: Mapping[int, Field], harmonic: int, weight: complex = 1) -> list[Product]:
    """Return the real part of `weight` times the sum of E[n + harmonic] E[n]* over the orders n."""
    merged: dict[Product, complex] = defaultdict(complex)
    for order, field in fields.items():
        for term in times(fields.get(order + harmonic, ()), list(map(_conjugate, field))):
            scaled = replace(term, weight=weight * term.weight)
            # A term and its conjugate have one real part, so each resonance needs only one pole.
            upper = scaled if scaled.pole.imag > 0 else _conjugate(scaled)
            merged[replace(upper, weight=1)] += upper.weight
    return [replace(term, weight=total) for term, total in merged.items() if total]


def _at_rest(term: Product) -> complex:
    return term.weight / -term.pole if term.over else term.weight


def mean(terms: Iterable[Product]) -> float:
    """Return the sum at the working point, where every signal is 0."""
    return sum(_at_rest(term).real for term in terms if not term.factors)


def slopes(terms: Iterable[Product]) -> dict[str, float]:
    """Return the sum's derivative there by each signal that it reads."""
    found: dict[str, float] = {}
    for term in terms:
        found |= {name: found.get(name, 0.0) for name in term.signals}
        if len(term.factors) == 1:
            found[term.factors[0]] += _at_rest(term).real
        elif term.over and not term.factors:
            found[term.over] += (_at_rest(term) / term.pole).real
    return found


def beyond_linear(terms: Sequence[Product]) -> list[Product]:
    """Return what the sum has besides its mean and its slopes."""
    curved = [term for term in terms if term.over or len(term.factors) > 1]
    tangent = [Product(-slope, (name,)) for name, slope in slopes(curved).items() if slope]
    return [*curved, *tangent, Product(-mean(curved))]
