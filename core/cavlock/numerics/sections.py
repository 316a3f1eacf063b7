"""Systems made of first- and second-order sections: the form in which poles and residues are optimised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from cavlock.arrays import Array
from cavlock.numerics.statespace import state_space

if TYPE_CHECKING:
    from control import StateSpace

# Real poles this close share a section, and may become a complex pair.
_PAIRED_WITHIN = 4
_DEFECTIVE, _NUDGE = 1e-7, 1e-10


@dataclass(frozen=True, eq=False)
class Sections:
    """A continuous system as a sum of first- and second-order sections, whose poles are easy to optimise.

    It is C (sI - A)^-1 B + D, where A is block-diagonal with blocks -w and w [[0, 1], [-1, -2 zeta]]. A
    second-order section's poles can pass from complex to real. Each pole's residue has rank one.

    Examples
    --------
    >>> from cavlock.numerics import Sections, low_pass, resonance
    >>> sections = Sections.of(resonance(500, 0.02) + low_pass(10))
    >>> sections.sizes.tolist(), sections.dampings.round(6).tolist()
    ([2, 1], [0.02, 1.0])
    """

    sizes: Array
    """The states of each section: 1 or 2."""
    rates: Array
    """Each section's w, in rad/s. It is negative for an unstable section."""
    dampings: Array
    """Each section's zeta; 1 for a first-order section, whose pole is -w."""
    b: Array
    """B, as states x inputs."""
    c: Array
    """C, as outputs x states."""
    d: Array
    """D, as outputs x inputs."""

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.b)

    @cached_property
    def last(self) -> Array:
        """Each section's last state."""
        return np.asarray(np.cumsum(self.sizes) - 1)

    @cached_property
    def first(self) -> Array:
        """Each section's first state."""
        return np.asarray(self.last - self.sizes + 1)

    @cached_property
    def partner(self) -> Array:
        """For each state, the other one of its section; itself if it is alone."""
        return np.asarray(np.repeat(self.first + self.last, self.sizes) - np.arange(self.order))

    @cached_property
    def a(self) -> Array:
        """The state matrix."""
        a = np.zeros((self.order, self.order))
        a[self.first, self.last], a[self.last, self.first] = self.rates, -self.rates
        a[self.last, self.last] = -self.sizes * self.dampings * self.rates
        return a

    def resolvent(self, s: Array) -> tuple[Array, Array]:
        """Return the entries of (sI - A)^-1 that are not zero.

        Parameters
        ----------
        s
            Points of the complex plane, in rad/s. A frequency f is at 2 pi i f.

        Returns
        -------
        own, crossed : Array
            The entries [i, i] and [i, partner], each as states x points.
        """
        s = np.asarray(s, complex)  # `at` reads each entry as a pair of real numbers
        states, paired = np.arange(self.order), self.sizes == 2
        shifted = s - self.a[states, states][:, None]
        determinant = shifted[self.last]
        determinant[paired] = determinant[paired] * s + self.rates[paired, None] ** 2
        inverse = np.repeat(1 / determinant, self.sizes, axis=0)
        alone = self.partner == states
        shifted[alone] = 1
        coupling = np.where(alone, 0, self.a[states, self.partner])
        return shifted[self.partner] * inverse, coupling[:, None] * inverse

    def at(self, s: Array) -> Array:
        """Return the response.

        Parameters
        ----------
        s
            Points of the complex plane, in rad/s. A frequency f is at 2 pi i f.

        Returns
        -------
        Array
            Points x outputs x inputs.
        """
        own, crossed = self.resolvent(s)
        direct, swapped = (
            (self.c.T[:, :, None] * b[:, None]).reshape(self.order, self.d.size)
            for b in (self.b, self.b[self.partner])
        )
        flat = (direct.T @ own.view(float) + swapped.T @ crossed.view(float)).view(complex)
        return np.asarray(flat.T.reshape(len(s), *self.d.shape) + self.d)

    def system(self) -> StateSpace:
        """Return it as a python-control system.

        Returns
        -------
        StateSpace
        """
        return state_space(self.a, self.b, self.c, self.d)

    def keeping(self, sections: Array) -> Self:
        """Return the model with only some of its sections.

        Parameters
        ----------
        sections
            A mask with one entry for each section.

        Returns
        -------
        Sections
        """
        states = np.repeat(sections, self.sizes)
        kept = {name: getattr(self, name)[sections] for name in ("sizes", "rates", "dampings")}
        return replace(self, b=self.b[states], c=self.c[:, states], **kept)

    def with_blocks(self, blocks: Sequence[tuple[Array, Array, Array]]) -> Self:
        """Return the model plus some small systems.

        Parameters
        ----------
        blocks
            The (A, B, C) of each. It has one or two states.

        Returns
        -------
        Sections
        """
        model = self
        for a, b, c in (part for block in blocks for part in _separated(*block)):
            rate, damping, basis = _section_form(a)
            model = replace(
                model,
                sizes=np.r_[model.sizes, len(a)],
                rates=np.r_[model.rates, rate],
                dampings=np.r_[model.dampings, damping],
                b=np.vstack([model.b, np.linalg.solve(basis, b)]),
                c=np.hstack([model.c, c @ basis]),
            )
        return model.evened()

    def with_mode(self, pole: complex, b: Array, c: Array) -> Self:
        """Return the model plus c b / (s - pole) and its complex conjugate.

        Parameters
        ----------
        pole
            In rad/s.
        b, c
            Complex vectors, with one entry for each input and for each output.

        Returns
        -------
        Sections
        """
        return self.with_blocks([_complex_pair(pole, b, c)])

    def evened(self) -> Self:
        """Return the same response with each section's gain shared equally between B and C.

        Returns
        -------
        Sections
        """
        drive, sense = (np.add.reduceat((side**2).sum(axis=1), self.first) for side in (self.b, self.c.T))
        scale = np.repeat(((drive + 1e-300) / (sense + 1e-300)) ** 0.25, self.sizes)
        scale[np.repeat((drive == 0) | (sense == 0), self.sizes)] = 1
        return replace(self, b=self.b / scale[:, None], c=self.c * scale)

    @classmethod
    def of(cls, system: StateSpace) -> Self:
        """Put a system in this form.

        Parameters
        ----------
        system
            Continuous. A repeated pole may be split by a change too small to show in the response.

        Returns
        -------
        Sections
        """
        a = system.A
        poles, vectors = np.linalg.eig(a)
        if len(poles) and np.linalg.svd(vectors, compute_uv=False)[-1] < _DEFECTIVE:
            a = _nudged(a)
            poles, vectors = np.linalg.eig(a)
        # Orthonormal within a section, so that a double pole loses no digits to its parallel eigenvectors.
        bases = [np.linalg.qr(span)[0] for span in _spans(poles, vectors)]
        b = np.linalg.lstsq(np.hstack([a[:, :0], *bases]), system.B, rcond=1e-15)[0]
        drives = np.split(b, np.cumsum([basis.shape[1] for basis in bases], dtype=int))
        blocks = [(q.T @ a @ q, drive, system.C @ q) for q, drive in zip(bases, drives, strict=False)]
        nothing = np.zeros(0)
        static = cls(nothing.astype(int), nothing, nothing, system.B[:0], system.C[:, :0], system.D)
        return static.with_blocks(blocks)


def _spans(poles: Array, vectors: Array) -> list[Array]:
    """Return real vectors that span each section's states."""
    spans = [np.column_stack([vector.real, vector.imag]) for vector in vectors.T[poles.imag > 0]]
    real = sorted(np.flatnonzero(poles.imag == 0), key=lambda i: poles[i].real)
    while real:
        count = 2 if len(real) > 1 and _can_pair(poles[real[:2]].real, vectors[:, real[:2]].real) else 1
        spans.append(vectors[:, real[:count]].real)
        real = real[count:]
    return spans


def _can_pair(poles: Array, vectors: Array) -> bool:
    """Whether two real poles are close, but are not one pole twice with independent states."""
    if poles.prod() <= 0 or not 1 / _PAIRED_WITHIN < poles[0] / poles[1] < _PAIRED_WITHIN:
        return False
    return bool(abs(poles[0] / poles[1] - 1) > 1e-3 or abs(vectors[:, 0] @ vectors[:, 1]) > 0.999)


def _nudged(a: Array) -> Array:
    """Split repeated poles that share an eigenvector, by a change too small to show in the response."""
    size = np.sqrt(np.maximum(np.abs(np.diag(a)), _NUDGE * np.abs(a).max()))
    pattern = np.cos(np.arange(a.size) ** 2).reshape(a.shape)
    return np.asarray(a + _NUDGE * np.outer(size, size) * pattern)


def _separated(a: Array, b: Array, c: Array) -> list[tuple[Array, Array, Array]]:
    """Split a block of two equal poles with independent states, which no second-order section can hold."""
    if len(a) == 2 and np.abs(a - a[0, 0] * np.eye(2)).max() <= 1e-8 * abs(a[0, 0]):
        return [(a[i, i, None, None], b[[i]], c[:, [i]]) for i in range(2)]
    return [(a, b, c)]


def _complex_pair(pole: complex, b: Array, c: Array) -> tuple[Array, Array, Array]:
    """Return the real (A, B, C) of c b / (s - pole) plus its conjugate."""
    a = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
    return a, np.array([b.real, b.imag]), 2 * np.array([c.real, -c.imag]).T


def _section_form(a: Array) -> tuple[float, float, Array]:
    """Return the w and zeta of a block, and the basis in which it is a section."""
    if len(a) == 1:
        return -a[0, 0], 1.0, np.eye(1)
    # For poles at the origin, rounding may leave the determinant zero or negative.
    rate = np.sqrt(max(np.linalg.det(a), (_NUDGE * np.abs(a).max()) ** 2)) * (1 if np.trace(a) <= 0 else -1)
    seconds = np.array([[1.0, 1], [1, -1], [1, 0], [0, 1]])
    bases = np.stack([(seconds @ a.T - np.trace(a) * seconds) / rate, seconds], axis=2)
    spread = np.abs(np.linalg.det(bases)) / (bases**2).sum(axis=(1, 2))
    # The first choice serves unless it lies near an eigenvector.
    return rate, -np.trace(a) / (2 * rate), bases[np.argmax(spread >= spread.max() / 4)]
