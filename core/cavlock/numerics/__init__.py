"""Scaled state-space numerics, for the core and for plugin authors.

- Systems stay in state-space form or in second-order sections. As a ratio of polynomials, a resonant plant of
  order 14 can lose every digit when it is sampled.
- States, signals and time are scaled before any factorisation.
- A slow digital pole lies near z = 1, so calculations and exported code use its distance from 1. Integrators
  stay exact through every stage.
- Covariances are kept as their square roots, since squaring would lose weak states and small noises.
- Peaks are located precisely, because a fixed grid misses sharp resonances and flatters the loop.
"""

from cavlock.arrays import Array
from cavlock.numerics.filters import low_pass, pade_delay, resonance
from cavlock.numerics.frequency import frequency_response
from cavlock.numerics.integrators import integrators_first, split_integrators
from cavlock.numerics.matrices import largest_singular_value
from cavlock.numerics.rank import dc_rank
from cavlock.numerics.riccati import solve_riccati
from cavlock.numerics.sampling import bilinear, hold_equivalent, sampled_plant
from cavlock.numerics.scaling import scale_states
from cavlock.numerics.scatter import lone_values
from cavlock.numerics.sections import Sections
from cavlock.numerics.statespace import state_space
from cavlock.numerics.step import step_kernels

__all__ = [
    "Array",
    "Sections",
    "bilinear",
    "dc_rank",
    "frequency_response",
    "hold_equivalent",
    "integrators_first",
    "largest_singular_value",
    "lone_values",
    "low_pass",
    "pade_delay",
    "resonance",
    "sampled_plant",
    "scale_states",
    "solve_riccati",
    "split_integrators",
    "state_space",
    "step_kernels",
]
