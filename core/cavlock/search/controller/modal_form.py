"""The controller that is optimised: exact integrators, a direct term and stable sections.

It is a function of w = j tan(pi f dt), so that Tustin's rule turns it into a discrete controller with exactly
the same response. Its signals are scaled.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag

from cavlock.arrays import Array
from cavlock.numerics import Sections, bilinear, split_integrators, state_space
from cavlock.search import kernels
from cavlock.search.controller.routing import Routing, unpaired

if TYPE_CHECKING:
    from control import StateSpace

_TERMS_AT_ONCE = 1024  # so that their slopes stay in the cache


@dataclass(frozen=True, eq=False)
class ModalForm:
    """K(w) = `sections`(w) + `integral` / w on the `integrated` sensors."""

    sections: Sections
    integral: Array
    """Actuators x integrated sensors."""
    integrated: list[int]
    fast: tuple[int, ...] = ()
    """The actuators that return to zero: they get no integral, and no DC from the other sensors."""
    paths: Routing | None = None

    def __post_init__(self) -> None:
        if self.paths:
            object.__setattr__(self, "sections", self.paths.kept(self.sections))
            object.__setattr__(self, "integral", self.integral * self.paths.allowed[:, self.integrated])
        if self.fast:
            part, is_slow = self.sections, np.ones(len(self.integral), bool)
            is_slow[list(self.fast)] = False
            if self._without_dc.any():
                d = part.d - self._without_dc * self(np.full(1, 1e-100j))[0].real
                object.__setattr__(self, "sections", replace(part, d=d))
            object.__setattr__(self, "integral", self.integral * is_slow[:, None])

    @cached_property
    def _without_dc(self) -> Array:
        entries = np.zeros(self.sections.d.shape, bool)
        entries[list(self.fast)] = True
        entries[:, self.integrated] = False
        return entries

    @property
    def order(self) -> int:
        """The number of states."""
        return self.sections.order + len(self.integrated)

    @cached_property
    def _arrays(self) -> tuple[Array, Array, Array, Array, Array]:
        """The sections as the kernels take them."""
        part = self.sections
        rates, dampings, b, c = map(_dense, (part.rates, part.dampings, part.b, part.c))
        return part.sizes, rates, dampings, b, c

    @cached_property
    def _integrated(self) -> Array:
        return np.array(self.integrated, np.int64)

    def __call__(self, w: Array) -> Array:
        d, integral = _dense(self.sections.d), _dense(self.integral)
        return kernels.response(*self._arrays, d, integral, self._integrated, np.ascontiguousarray(w))

    def scaled(self, factor: float) -> ModalForm:
        """Return the controller times a number."""
        part = self.sections
        sections = replace(part, c=part.c * factor, d=part.d * factor)
        return replace(self, sections=sections, integral=self.integral * factor)

    def without(self, section: int, *, keep_dc: bool) -> ModalForm:
        """Return the controller less one section, whose gain at DC may stay behind as a constant."""
        rest = self.sections.keeping(np.arange(len(self.sections.sizes)) != section)
        lost = (self.sections.at(np.zeros(1, complex)) - rest.at(np.zeros(1, complex)))[0].real
        return replace(self, sections=replace(rest, d=rest.d + keep_dc * lost))

    @classmethod
    def of(cls, system: StateSpace, integrated: list[int], fast: Sequence[int] = ()) -> ModalForm:
        """Return a discrete controller in this form. Each of those sensors must have one integrator.

        Of the `fast` actuators, one that an integrator drives is left as it is.
        """
        rest, slow = split_integrators(system)
        if not np.array_equal(slow.A, np.eye(len(integrated))):
            raise np.linalg.LinAlgError("not one integrator for each integrated sensor")
        # z = (1 + w) / (1 - w), so 1 / (z - 1) = (1 / w - 1) / 2.
        identity, integral = np.eye(rest.nstates), slow.C @ slow.B / 2
        inverse = np.linalg.inv(rest.A + identity)
        direct = rest.D - rest.C @ inverse @ rest.B - integral
        in_w = state_space(inverse @ (rest.A - identity), inverse @ rest.B, 2 * rest.C @ inverse, direct)
        undriven = [i for i in fast if np.abs(integral[i]).max() <= 1e-7 * np.abs(integral).max()]
        return cls(Sections.of(in_w), integral[:, integrated], integrated, tuple(undriven))

    def within(self, paths: Routing | None) -> ModalForm:
        """Return the controller kept to some paths, now and whatever is done to it."""
        return replace(self, sections=unpaired(self.sections), paths=paths) if paths else self

    def unpaired(self) -> ModalForm:
        """Return the same controller with each real pole in a section of its own."""
        return replace(self, sections=unpaired(self.sections))

    def paired(self) -> ModalForm:
        """Return the same controller with nearby real poles in one section, so that they can turn complex."""
        if self.paths or (self.sections.sizes == 1).sum() < 2:
            return self
        sections = Sections.of(self.sections.system())
        return replace(self, sections=sections) if len(sections.sizes) < len(self.sections.sizes) else self

    def evened(self) -> ModalForm:
        """Return the same controller with each section's B and C of one size."""
        return replace(self, sections=self.sections.evened())

    def with_section(self, pole: complex, drive: Array) -> ModalForm:
        """Return the controller with one more pole or pair, which the sensors drive, at zero gain."""
        idle = np.zeros(len(self.integral))
        if pole.imag:
            return replace(self, sections=self.sections.with_mode(pole, drive, idle))
        block = np.array([[pole.real]]), drive[None], idle[:, None]
        return replace(self, sections=self.sections.with_blocks([block]))

    def parameters(self) -> Array:
        """Return each section's log rate, each one's log damping, then B, C, D and the integral gains."""
        part = self.sections
        matrices = np.log(np.abs(part.rates)), np.log(part.dampings), part.b, part.c, part.d, self.integral
        return np.concatenate([matrix.ravel() for matrix in matrices])

    def with_parameters(self, vector: Array) -> ModalForm:
        """Return a controller of the same structure."""
        part, pieces, start = self.sections, [], 0
        for old in (part.rates, part.dampings, part.b, part.c, part.d, self.integral):
            pieces.append(vector[start : start + old.size].reshape(old.shape))
            start += old.size
        rates, dampings, b, c, d, integral = pieces
        sections = Sections(part.sizes, np.copysign(np.exp(rates), part.rates), np.exp(dampings), b, c, d)
        return ModalForm(sections, integral, self.integrated, self.fast, self.paths)

    def derivatives(self, w: Array, left: Array, right: Array) -> Array:
        """Return the derivatives of left[k] K(w[k]) right[k] by every parameter, as points x parameters."""
        return self._tied(self._free_derivatives(w, left, right))

    def slopes(self, w: Array, left: Array, right: Array) -> Array:
        """Return their real parts, more quickly."""
        return self._tied(self._free_derivatives(w, left, right).real)

    def gradient(self, w: Array, left: Array, right: Array) -> Array:
        """Return the sum of those."""
        return np.asarray(self.slopes(w, left, right).sum(axis=0))

    def gram(self, w: Array, left: Array, right: Array) -> Array:
        """Return the matrix that gives the summed squares of those terms' changes, for a step."""
        total = np.zeros((len(self.parameters()),) * 2)
        for at in range(0, len(w), _TERMS_AT_ONCE):
            slopes = self._free_derivatives(*(each[at : at + _TERMS_AT_ONCE] for each in (w, left, right)))
            parts = self._tied(np.concatenate([slopes.real, slopes.imag]))  # before squaring, as terms cancel
            total += parts.T @ parts
        return total

    def _tied(self, slopes: Array) -> Array:
        """Whatever a parameter adds at DC to an entry that returns to zero, its direct term takes away."""
        if self.fast:
            direct, at_dc = self._at_dc
            slopes -= slopes[:, direct] @ at_dc
            slopes[:, self.fixed] = 0
        return slopes

    @cached_property
    def _at_dc(self) -> tuple[Array, Array]:
        """The positions of those entries' direct terms, and the entries' slopes at DC."""
        entries = self._without_dc
        units = (np.eye(size)[at] for size, at in zip(entries.shape, np.nonzero(entries), strict=True))
        slopes = self._free_derivatives(np.full(entries.sum(), 1e-100j), *units).real.copy()
        return slopes.shape[1] - self.integral.size - entries.size + np.flatnonzero(entries), slopes

    @cached_property
    def fixed(self) -> Array:
        """The positions of the parameters that returning to zero or the allowed paths settle."""
        no_integral = np.zeros(self.integral.shape, bool)
        no_integral[list(self.fast)] = True
        settled = np.r_[self._without_dc.ravel(), no_integral.ravel()]
        if self.paths:
            masks = (
                *self.paths.of_states(self.sections),
                self.paths.allowed,
                self.paths.allowed[:, self.integrated],
            )
            closed = ~np.concatenate([mask.ravel() for mask in masks])
            settled = closed | np.r_[np.zeros(len(closed) - len(settled), bool), settled]
        return np.asarray(len(self.parameters()) - len(settled) + np.flatnonzero(settled))

    @cached_property
    def linear(self) -> Array:
        """The positions of the gains that the response is linear in: D, the integrals, and B or else C."""
        part, start = self.sections, 2 * len(self.sections.sizes)
        chosen = np.arange(start + part.b.size + part.c.size + part.d.size + self.integral.size) >= start
        left_out = (start + part.b.size, part.c.size) if part.b.size > part.c.size else (start, part.b.size)
        chosen[left_out[0] : sum(left_out)] = False
        if self.fast or self.paths:
            chosen[self.fixed] = False
        return np.flatnonzero(chosen)

    def _free_derivatives(self, w: Array, left: Array, right: Array) -> Array:
        w, left, right = (np.ascontiguousarray(each, complex) for each in (w, left, right))
        return kernels.derivatives(*self._arrays, self._integrated, w, left, right)

    def discrete(self, dt: float) -> StateSpace:
        """Return the discrete controller, with the integrators as its last states."""
        part = self.sections
        reads = np.eye(part.d.shape[1])[self.integrated]
        a = block_diag(part.a, np.zeros((len(reads), len(reads))))
        in_w = state_space(a, np.vstack([part.b, reads]), np.hstack([part.c, self.integral]), part.d)
        sampled = bilinear(in_w, 2.0)
        return state_space(sampled.A, sampled.B, sampled.C, sampled.D, dt)


def _dense(matrix: Array) -> Array:
    return np.ascontiguousarray(matrix, float)
