"""The response of a `ModalForm` on the imaginary axis, and its derivatives by the parameters.

A section of two states has the resolvent [[w + 2 zeta r, r], [-r, w]] / (w^2 + 2 zeta r w + r^2), and one of
a single state has 1 / (w + r).
"""

import numpy as np

from cavlock.arrays import Array
from cavlock.search.kernels.compiling import COMPLEX, COMPLEX_2, INTEGERS, REALS, REALS_2, kernel, reciprocal

_CHUNK = 256  # points, so that the sums stay in the processor's nearest cache
_SECTIONS = INTEGERS, REALS, REALS, REALS_2, REALS_2


@kernel(*_SECTIONS, REALS_2, REALS_2, INTEGERS, COMPLEX)
def response(
    sizes: Array,
    rates: Array,
    dampings: Array,
    b: Array,
    c: Array,
    d: Array,
    integral: Array,
    integrated: Array,
    w: Array,
) -> Array:
    """Return K as points x actuators x sensors."""
    actuators, sensors = d.shape
    gain = np.empty((len(w), actuators, sensors), np.complex128)
    # Real and imaginary parts lie apart, with the points last, which lets each loop vectorise.
    real, imag = np.empty((actuators, sensors, _CHUNK)), np.empty((actuators, sensors, _CHUNK))
    omega, over_real, over_imag = np.empty(_CHUNK), np.empty(_CHUNK), np.empty(_CHUNK)
    for start in range(0, len(w), _CHUNK):
        count = min(_CHUNK, len(w) - start)
        for k in range(count):
            omega[k] = w[start + k].imag
        for i in range(actuators):
            for j in range(sensors):
                slow = 0.0
                for column in range(len(integrated)):
                    slow += integral[i, column] * (integrated[column] == j)
                for k in range(count):
                    real[i, j, k], imag[i, j, k] = d[i, j], -slow / omega[k]
        first = 0
        for section in range(len(sizes)):
            rate, last, is_pair = rates[section], first + sizes[section] - 1, sizes[section] == 2
            width = 2 * dampings[section] * rate if is_pair else 1.0
            for k in range(count):
                x, y = (rate - omega[k]) * (rate + omega[k]) if is_pair else rate, width * omega[k]
                scale = 1 / (x * x + y * y)
                over_real[k], over_imag[k] = x * scale, -y * scale
            for i in range(actuators):
                for j in range(sensors):
                    constant, slope = c[i, first] * b[first, j], 0.0
                    if is_pair:
                        crossed = c[i, first] * b[last, j] - c[i, last] * b[first, j]
                        constant, slope = (
                            width * constant + rate * crossed,
                            constant + c[i, last] * b[last, j],
                        )
                    for k in range(count):
                        real[i, j, k] += constant * over_real[k] - slope * omega[k] * over_imag[k]
                        imag[i, j, k] += constant * over_imag[k] + slope * omega[k] * over_real[k]
            first = last + 1
        for i in range(actuators):
            for j in range(sensors):
                for k in range(count):
                    gain[start + k, i, j] = complex(real[i, j, k], imag[i, j, k])
    return gain


@kernel(*_SECTIONS, INTEGERS, COMPLEX, COMPLEX_2, COMPLEX_2)
def derivatives(
    sizes: Array,
    rates: Array,
    dampings: Array,
    b: Array,
    c: Array,
    integrated: Array,
    w: Array,
    left: Array,
    right: Array,
) -> Array:
    """Return the derivatives of left[k] K(w[k]) right[k], as points x `ModalForm.parameters`."""
    (states, sensors), actuators, sections = b.shape, len(c), len(sizes)
    in_b = 2 * sections
    in_c = in_b + states * sensors
    in_d = in_c + actuators * states
    in_integral = in_d + actuators * sensors
    slopes = np.empty((len(w), in_integral + actuators * len(integrated)), np.complex128)
    for k in range(len(w)):
        s, first = w[k], 0
        for section in range(sections):
            rate, last = rates[section], first + sizes[section] - 1
            drive = drive_last = sense = sense_last = 0j
            for j in range(sensors):
                drive += right[k, j] * b[first, j]
                drive_last += right[k, j] * b[last, j]
            for i in range(actuators):
                sense += left[k, i] * c[i, first]
                sense_last += left[k, i] * c[i, last]
            # `driven` is the resolvent times B right, and `sensed` is left C times the resolvent.
            if first == last:
                over = reciprocal(s + rate)
                driven = driven_last = over * drive
                sensed = sensed_last = over * sense
                slopes[k, section], slopes[k, sections + section] = -rate * sensed * driven, 0
            else:
                width = 2 * dampings[section] * rate
                over = reciprocal((s + width) * s + rate * rate)
                driven = over * ((s + width) * drive + rate * drive_last)
                driven_last = over * (s * drive_last - rate * drive)
                sensed = over * ((s + width) * sense - rate * sense_last)
                sensed_last = over * (s * sense_last + rate * sense)
                by_damping = -width * sensed_last * driven_last
                slopes[k, section] = rate * (sensed * driven_last - sensed_last * driven) + by_damping
                slopes[k, sections + section] = by_damping
            for j in range(sensors):
                slopes[k, in_b + first * sensors + j] = sensed * right[k, j]
                slopes[k, in_b + last * sensors + j] = sensed_last * right[k, j]
            for i in range(actuators):
                slopes[k, in_c + i * states + first] = left[k, i] * driven
                slopes[k, in_c + i * states + last] = left[k, i] * driven_last
            first = last + 1
        for i in range(actuators):
            for j in range(sensors):
                slopes[k, in_d + i * sensors + j] = left[k, i] * right[k, j]
            for column in range(len(integrated)):
                at = in_integral + i * len(integrated) + column
                slopes[k, at] = left[k, i] * right[k, integrated[column]] * complex(0, -1 / s.imag)
    return slopes
