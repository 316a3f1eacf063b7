"""Vector fitting, by scikit-rf.

B. Gustavsen and A. Semlyen, "Rational approximation of frequency domain responses by vector fitting",
IEEE Transactions on Power Delivery 14(3), 1999.

Every entry of the response shares the poles and has its own residues. A residue matrix therefore has
full rank, and each pole takes as many states as the plant has inputs or outputs, whichever are fewer.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag

from cavlock import CavlockError, Outcome, Plant, Response, Settings
from cavlock.numerics import Array, state_space
from cavlock_plugins.identifiers.instability import with_instability_checked
from cavlock_plugins.identifiers.quality import fit_errors, poor_fit_warnings
from cavlock_plugins.identifiers.samples import Samples

if TYPE_CHECKING:
    from control import StateSpace

_MOST_POLES = 200
_STARTING_DAMPING = 0.01  # as Gustavsen and Semlyen recommend


class VectorFitting(Settings):
    """Fits a stable model of a given order by vector fitting, with scikit-rf.

    It minimises the absolute error, so it follows the peaks of a response better than its weak parts.
    """

    order: int = Field(ge=1)
    """The most states in the model. With one input or one output, that is the number of poles. Otherwise
    each pole takes as many states as there are inputs or outputs, whichever are fewer."""
    stable: bool = True
    """Set it to true to state that the plant is stable; this method cannot fit an unstable one.
    If you leave it out, a measurement that looks unstable stops the study with an error."""
    feedthrough: bool = False
    """Let the model level off to a constant (the direct term D) at high frequency. Otherwise it falls to
    zero there, as the LQG design methods assume."""
    iterations: int = Field(default=100, ge=1, le=1000)
    """The most times that the poles are moved in search of a better fit."""

    def identify(self, response: Response) -> Outcome[Plant]:
        """Return the fitted plant, with its count of poles and its error."""
        if not self.stable:
            raise CavlockError(
                "Vector fitting gives only stable poles, so it cannot take stable = false. For an unstable "
                "plant, use the method 'maximum-likelihood' or 'subspace'."
            )
        samples = Samples.of(response, "absolute")
        rank = min(samples.values.shape[1:])
        poles = self._pole_count(rank, len(samples.s))
        fit = fit_vectors(samples, poles, feedthrough=self.feedthrough, iterations=self.iterations)
        error = samples.error(fit.system)
        notes = []
        if rank > 1:
            notes.append(
                f"Each pole takes {rank} states here, so order {self.order} gave {poles} poles in "
                f"{poles * rank} states. The method 'maximum-likelihood' takes one state for each pole."
            )
        if not fit.settled:
            notes.append(
                f"The poles had not settled after {self.iterations} iterations. If the fit is poor, raise "
                "`iterations` or try another order."
            )
        notes += poor_fit_warnings(error)
        plant = Plant(samples.in_plant_units(fit.system), actuators=response.inputs, sensors=response.outputs)
        diagnostics = {"poles": poles, "states_per_pole": rank, "weighted_error": error}
        diagnostics |= fit_errors(samples, samples.evaluate(fit.system))
        outcome = Outcome(plant, diagnostics, tuple(notes))
        if "stable" in self.model_fields_set:
            return outcome
        return with_instability_checked(outcome, response, self.order)

    def _pole_count(self, rank: int, points: int) -> int:
        poles, most = self.order // rank, min(_MOST_POLES, points - 2)
        if poles < 1:
            raise CavlockError(
                f"Vector fitting takes {rank} states for each pole of this plant, and the order is "
                f"{self.order}. Raise the order to {rank} or more."
            )
        if poles > most:
            raise CavlockError(
                f"Order {self.order} asks for {poles} poles, and the band holds {points} points. Vector "
                f"fitting takes at most {_MOST_POLES} poles, and needs two more points than poles. "
                "Lower the order, or measure more points."
            )
        return poles


@dataclass(frozen=True)
class VectorFit:
    """A model in the samples' scaled units."""

    system: StateSpace
    settled: bool


def fit_vectors(samples: Samples, poles: int, *, feedthrough: bool, iterations: int) -> VectorFit:
    """Return scikit-rf's fit with this many poles, each of a complex pair counted."""
    from skrf import Frequency, Network, vectorFitting

    points, *shape = samples.values.shape
    # scikit-rf takes a square matrix but fits a list of entries, in which a zero has no say.
    entries = math.prod(shape)
    ports = math.ceil(math.sqrt(entries))
    square = np.pad(samples.values.reshape(points, entries), ((0, 0), (0, ports**2 - entries)))
    network = Network(
        frequency=Frequency.from_f(samples.s.imag, unit="Hz"), s=square.reshape(points, ports, ports)
    )
    # These are no scattering parameters: spare them the test of passivity that follows a fit.
    network.is_passive = lambda *_, **__: False  # type: ignore[method-assign, unused-ignore]
    fitter = vectorFitting.VectorFitting(network)
    fitter.max_iterations = iterations
    fitter.poles = 2 * np.pi * _starting_poles(samples.s.imag, poles)
    try:
        with warnings.catch_warnings(action="ignore"):
            fitter.vector_fit(init_pole_spacing="custom", fit_constant=feedthrough)
    except (ArithmeticError, ValueError) as error:
        raise CavlockError(
            f"Vector fitting broke down with {poles} poles ({error}). Try a lower order, or another method."
        ) from None
    # It read the scaled angular frequencies as Hz, so its s is 2 pi times ours.
    residues = np.asarray(fitter.residues)[:entries].T.reshape(-1, *shape) / (2 * np.pi)
    direct = np.asarray(fitter.constant_coeff)[:entries].real.reshape(shape)
    system = _realised(fitter.poles / (2 * np.pi), residues, direct)
    return VectorFit(system, settled=bool(fitter.delta_max_history[-1] < fitter.max_tol))


def _starting_poles(omega: Array, count: int) -> Array:
    """Return lightly damped pairs that divide the points into equal shares, and a real pole if odd."""
    pairs = np.quantile(omega, (np.arange(count // 2) + 0.5) / max(count // 2, 1))
    return np.concatenate([np.full(count % 2, -np.median(omega)), (1j - _STARTING_DAMPING) * pairs])


def _realised(poles: Array, residues: Array, direct: Array) -> StateSpace:
    """Return `direct` plus each residue matrix over (s - pole), with the conjugate term of a complex pole."""
    a, b, c = [], [], []
    for pole, residue in zip(poles, residues, strict=True):
        left, gains, right = np.linalg.svd(residue if pole.imag else residue.real, full_matrices=False)
        sense, drive = left * np.sqrt(gains), np.sqrt(gains)[:, None] * right
        if pole.imag:
            a.append(np.kron([[pole.real, -pole.imag], [pole.imag, pole.real]], np.eye(len(gains))))
            b += [drive.real, drive.imag]
            c += [2 * sense.real, -2 * sense.imag]
        else:
            a.append(pole.real * np.eye(len(gains)))
            b.append(drive)
            c.append(sense)
    return state_space(block_diag(*a), np.vstack(b), np.hstack(c), direct)
