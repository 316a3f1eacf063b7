"""How well the verdict finds a random loop's worst case under a variation, against a Monte Carlo search.

The truth is the exactly sampled true plant, worked out with none of cavlock's code: eigenvalues for
stability, and the sensitivity around each closed-loop pole for the peak. Exits with 1 if a target is missed.
"""

import argparse
import sys
from dataclasses import dataclass, replace
from typing import NamedTuple

import control
import numpy as np
from scipy.linalg import block_diag

import cavlock

DT = 1e-5
KINDS = (
    "notched",
    "phase-stabilised",
    "close pair",
    "above Nyquist",
    "left out of the fit",
    "noisy",
    "coarse",
    "undamped",
    "unstable mode",
    "integrating",
    "conditionally stable",
    "two actuators",
    "2x2",
    "damping and gains",
    "no delay",
    "faint and sharp",
)
TOLERANCE = 0.05
USABLE_PEAK = 10  # Above this, an error of 0.5% in the plant alone changes the peak by the tolerance.


@dataclass(frozen=True)
class TruePlant:
    """A constant and modes in parallel, behind each actuator's filter."""

    direct: np.ndarray  # sensors x actuators
    hz: np.ndarray
    damping: np.ndarray
    seen: np.ndarray  # sensors x modes
    driven: np.ndarray  # modes x actuators
    filters: list  # each actuator's gain and poles

    def diagonal(self, shifts, dampings):
        """Return the poles, B and C for each row of changes to the modes."""
        omega, zeta = 2 * np.pi * self.hz * (1 + shifts), self.damping * (1 + dampings)
        upper = omega * (-zeta + 1j * np.sqrt(1 - zeta**2))
        poles = np.hstack([upper, upper.conj()])
        weights = np.tile(omega**2, 2) / (2j * poles.imag)
        seen, driven = np.tile(self.seen, 2), np.tile(self.driven, (2, 1))
        through = np.stack([k / np.prod(poles[..., None] - own, axis=-1) for k, own in self.filters], axis=-1)
        every, b, c = [poles], [driven * through], [seen * weights[:, None]]
        for j, (k, own) in enumerate(self.filters):
            for i, pole in enumerate(own):
                column = self.direct[:, j] + (weights / (pole - poles) * driven[:, j]) @ seen.T
                every.append(np.full((len(poles), 1), pole))
                b.append(np.tile(np.eye(len(self.filters))[j], (len(poles), 1, 1)))
                c.append(column[..., None] * k / np.prod(pole - np.delete(own, i)))
        return np.hstack(every), np.concatenate(b, axis=1), np.concatenate(c, axis=2)

    def model(self):
        """Return it as a real system."""
        poles, b, c = (each[0] for each in self.diagonal(*np.zeros((2, 1, len(self.hz)))))
        to, back = real_basis(poles)
        return control.ss((to * poles @ back).real, (to @ b).real, (c @ back).real, 0)

    def without(self, modes):
        """Return it with some modes replaced by their shares of the DC gain."""
        kept, direct = ~modes, self.direct + self.seen[:, modes] @ self.driven[modes]
        return TruePlant(
            direct, self.hz[kept], self.damping[kept], self.seen[:, kept], self.driven[kept], self.filters
        )


def real_basis(poles):
    """Return the change of states that makes a diagonal system real, and its inverse."""
    to, waiting = np.eye(len(poles), dtype=complex), list(np.flatnonzero(poles.imag < 0))
    for i in np.flatnonzero(poles.imag > 0):
        j = waiting.pop(0)
        to[np.ix_([i, j], [i, j])] = [[1, 1], [1j, -1j]]
    return to, np.linalg.inv(to)


@dataclass(frozen=True)
class TrueLoop:
    """The plant, the controller and the delay in samples."""

    plant: TruePlant
    gain: control.StateSpace
    delay: float

    def peaks(self, shifts, dampings, at_sensors, at_actuators, delays):
        """Return the peak sensitivity for each row of changes, or infinity where the loop is unstable."""
        poles, b, c = self.plant.diagonal(shifts, dampings)
        b, c = b * at_actuators[:, None], c * at_sensors[..., None]
        # The share of a sample for which the input of each age acts, as the time that is then left.
        ages = np.arange(int(delays.max()) + 2)
        left = np.clip(np.r_[ages, len(ages)] - delays[:, None], 0, 1)[:, None] * DT
        safe = np.where(poles == 0, 1e-30, poles)[..., None]
        drives = np.diff(np.expm1(safe * left) / safe, axis=2)
        steps, k = np.exp(poles * DT), self.gain

        (count, states, inputs), (to, back) = b.shape, real_basis(poles[0])
        pushes = (to @ (drives[..., None] * b[:, :, None]).reshape(count, states, -1)).real
        size, reads = states + inputs * (len(ages) - 1), (c @ back).real
        command = np.zeros((count, inputs, size + k.nstates))
        command[..., :states], command[..., size:] = -k.D @ reads, -k.C
        a = np.zeros((count, size + k.nstates, size + k.nstates))
        a[:, :states, :states], a[:, :states, states:size] = (
            (to * steps[:, None] @ back).real,
            pushes[..., inputs:],
        )
        a[:, :states] += pushes[..., :inputs] @ command
        a[:, states : states + inputs] = command
        a[:, states + inputs : size, states : size - inputs] = np.eye(size - states - inputs)
        a[:, size:, :states], a[:, size:, size:] = k.B @ reads, k.A
        closed = np.linalg.eigvals(a) + 0j
        found, stable = np.full(count, np.inf), np.abs(closed).max(axis=1) < 1
        if not stable.any():
            return found

        closed, steps, drives, b, c = (each[stable] for each in (closed, steps, drives, b, c))
        roots, vectors = np.linalg.eig(k.A)
        of_gain = np.einsum("in,nj->nij", k.C @ vectors, np.linalg.solve(vectors, k.B)).reshape(
            len(roots), -1
        )
        of_plant = np.einsum("sin,snj->snij", c, b).reshape(len(b), states, -1)

        def sensitivity(angles):
            z = np.exp(1j * angles)[..., None]
            held = np.exp(-1j * angles[..., None] * ages) @ drives.transpose(0, 2, 1)
            plant = (held / (z - steps[:, None]) @ of_plant).reshape(*angles.shape, -1, inputs)
            gain = (1 / (z - roots) @ of_gain).reshape(*angles.shape, inputs, -1) + k.D
            if k.ninputs == 1:
                return 1 / np.abs(1 + (plant[..., 0, :] * gain[..., 0]).sum(axis=-1))
            m = np.eye(2) + np.einsum("...ij,...jk->...ik", plant, gain)
            power = (np.abs(m) ** 2).sum(axis=(-2, -1))
            area = np.abs(m[..., 0, 0] * m[..., 1, 1] - m[..., 0, 1] * m[..., 1, 0])
            return np.sqrt((power + np.sqrt(np.abs(power**2 - 4 * area**2))) / 2) / area

        ranks = np.argsort(-np.abs(closed) * (closed.imag > 0), axis=1)[:, :7]
        sharpest = np.log(np.take_along_axis(closed, ranks, axis=1) + 1e-99)[..., None]
        near = (sharpest.imag + sharpest.real * [-2, -0.7, 0.01, 0.7, 2]).reshape(len(b), -1)
        wide = np.tile(np.geomspace(1e-3, np.pi, 40), (len(b), 1))
        angles, rows = np.hstack([np.abs(near).clip(1e-6, np.pi), wide]), np.arange(len(b))[:, None]
        for _ in range(3):
            angles = np.sort(angles)
            values = sensitivity(angles)
            beside = (values.argmax(axis=1)[:, None] + [-1, 0, 1]).clip(0, angles.shape[1] - 1)
            low, top, high = angles[rows, beside].T
            angles = np.hstack([np.linspace(low, top, 4, endpoint=False).T, np.linspace(top, high, 5).T])
        found[stable] = values.max(axis=1)
        return found


def log_uniform(rng, low, high, size=None):
    """Draw numbers whose logarithms are uniform."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def random_plant(rng, kind):
    """Return a plant of one kind, with up to five modes."""
    sensors, actuators = {"two actuators": (1, 2), "2x2": (2, 2)}.get(kind, (1, 1))
    count = rng.integers(2, 6)
    hz, damping = log_uniform(rng, 1.5e3, 4e4, count), log_uniform(rng, 1e-3, 0.03, count)
    shares = log_uniform(rng, 0.02, 0.5, count) * rng.choice([1, 1, -1], count)
    if kind == "close pair":
        hz[1] = hz[0] * (1 + log_uniform(rng, 0.003, 0.04))
    if kind == "above Nyquist":
        hz[:2], damping[:2] = rng.uniform(4.9e4, 2.2e5, 2), log_uniform(rng, 3e-4, 3e-3, 2)
    if kind == "left out of the fit":
        shares[1:] *= damping[1:] * log_uniform(rng, 0.3, 6, count - 1) / np.abs(shares[1:])
    if kind == "faint and sharp":
        damping[0], shares[0] = log_uniform(rng, 1e-7, 1e-4), shares[0] * log_uniform(rng, 1e-3, 0.1)
    if kind in ("undamped", "unstable mode"):
        damping[0] = 0 if kind == "undamped" else -log_uniform(rng, 5e-4, 5e-3)
    seen, driven = np.vstack([shares, shares * rng.normal(size=count)])[:sensors], np.ones((count, actuators))
    driven[:, 1:] = rng.normal(size=(count, actuators - 1))
    direct = np.eye(2) + rng.uniform(-0.3, 0.3, (2, 2)) if sensors == 2 else np.ones((1, actuators))
    filters = []
    for _ in range(actuators):
        poles = [-2 * np.pi * log_uniform(rng, 3e4 if kind == "above Nyquist" else 2e3, 1e5)]
        if rng.random() < 0.5:
            poles += list(2 * np.pi * rng.uniform(3e4, 9e4) * np.exp([0.75j * np.pi, -0.75j * np.pi]))
        gain = np.prod(np.abs(poles))
        if kind == "integrating":
            gain, poles = gain * 2 * np.pi * 1e3, [*poles, 0]
        filters.append((gain, np.array(poles, complex)))
    return TruePlant(direct - seen @ driven, hz, damping, seen, driven, filters)


def random_controller(rng, kind, plant):
    """Return a PI with notches on some modes, whose gain is still to be set."""
    sensors, actuators = plant.direct.shape
    corner = (
        2 * np.pi * DT * (log_uniform(rng, 10, 200) if kind == "integrating" else log_uniform(rng, 1e3, 3e4))
    )
    sections = [([1 + corner / 2, corner / 2 - 1], [1, -1])]
    if kind == "conditionally stable":
        zero = np.exp(-2 * np.pi * DT * log_uniform(rng, 30, 300))
        sections += [([1, -zero], [1, -(zero**share)]) for share in (0.01, 0.02)]
    notched = rng.random(len(plant.hz)) < {"notched": 1, "phase-stabilised": 0.2}.get(kind, 0.7)
    notched &= (plant.damping > 1e-4) & (np.abs(plant.seen[0]) > 3 * plant.damping)
    for hz, damping in zip(plant.hz[notched], plant.damping[notched], strict=True):
        widths = damping * log_uniform(rng, 0.7, 4), log_uniform(rng, 0.02, 0.5)
        turn = 2 * np.pi * hz * DT * (1 + rng.normal() * 0.002)
        below = np.abs(np.angle(np.exp(1j * turn)))
        pairs = [np.poly(np.exp(-each * below + [1j * turn, -1j * turn])).real for each in widths]
        sections.append(tuple(each / each.sum() for each in pairs))
    one = control.series(*(control.ss(control.tf(*each, DT)) for each in sections))
    if (sensors, actuators) == (1, 2):  # the second actuator takes over at high frequencies
        pole, share = np.exp(-2 * np.pi * DT * log_uniform(rng, 100, 3e3)), rng.uniform(0.3, 1)
        return control.ss(pole, 1 - pole, [[1], [-share]], [[0], [share]], DT) * one
    a, b, c, d = (block_diag(*[each] * sensors) for each in (one.A, one.B, one.C, one.D))
    mix = np.linalg.inv(plant.direct + plant.seen @ plant.driven) * rng.uniform(0.6, 1, sensors)
    return control.ss(a, b, mix @ c, mix @ d, DT)


def random_loop(rng, kind):
    """Return a loop that is stable as it stands, at a quarter to nine tenths of its highest such gain."""
    factors = np.geomspace(3e-3, 30, 60)
    while True:
        plant = random_plant(rng, kind)
        delay = 0.0 if kind == "no delay" else rng.uniform(0.1, 2.5)
        loop, (sensors, actuators) = (
            TrueLoop(plant, random_controller(rng, kind, plant), delay),
            plant.direct.shape,
        )
        still, gains = np.zeros((len(factors), len(plant.hz))), np.outer(factors, np.ones(actuators))
        peaks = loop.peaks(
            still, still, np.ones((len(factors), sensors)), gains, np.full(len(factors), delay)
        )
        highest = factors[np.isfinite(peaks)].max(initial=0)
        fitting = factors[(peaks < 6) & (factors > highest / 4) & (factors < 0.9 * highest)]
        if len(fitting):
            return replace(loop, gain=loop.gain * rng.choice(fitting))


def random_problem(rng, kind, loop):
    """Return what cavlock is told: a true or truncated model, mostly with a simulated sweep."""
    plant, variation = loop.plant, {"resonances": rng.choice([0.01, 0.01, 0.03])}
    if kind == "damping and gains" or (len(plant.filters) > 1 and rng.random() < 0.5):
        variation |= {
            "damping": 0.3,
            "gains": {"u1": 0.15, "y1": 0.05},
            "delay_samples": rng.choice([0.25, 1]),
        }
    model, measurements = cavlock.Plant(plant.model()), ()
    is_measured = kind in ("left out of the fit", "noisy", "coarse") or rng.random() < 0.5
    if is_measured and kind not in ("undamped", "faint and sharp"):
        hz = np.geomspace(10, 4e5, {"coarse": 250}.get(kind, 3000))
        values = model.response(hz)
        noise = {"noisy": 0.01}.get(kind, 0.001) * (rng.normal(size=(*values.shape, 2)) @ [1, 1j]) / 2**0.5
        measurements = (cavlock.Response(hz, values * (1 + noise)),)
    if kind == "left out of the fit":
        model = cavlock.Plant(plant.without(np.arange(len(plant.hz)) > 0).model())
    timing = cavlock.Timing(sample_rate_hz=1 / DT, delay_s=loop.delay * DT)
    return cavlock.Problem(model, timing, measurements=measurements, variation=cavlock.Variation(**variation))


def true_peak(rng, loop, variation, draws):
    """Return the worst peak of random plants, and of six rounds of further draws around the worst so far."""
    modes, (sensors, actuators) = len(loop.plant.hz), loop.plant.direct.shape

    def peaks(x):
        gain, first_sensor, first_actuator, delay = x[:, 2 * modes :].T
        at_sensors, at_actuators = np.ones((len(x), sensors)), np.ones((len(x), actuators))
        at_sensors[:, 0] += first_sensor * variation.gains.get("y1", 0)
        at_actuators[:, 0] += first_actuator * variation.gains.get("u1", 0)
        return loop.peaks(
            x[:, :modes] * variation.resonances,
            x[:, modes : 2 * modes] * variation.damping,
            at_sensors,
            at_actuators * (1 + gain[:, None] * variation.gain),
            np.maximum(loop.delay + delay * variation.delay_samples, 0),
        )

    # Many draws lie on a face or in a corner.
    tried = (rng.uniform(-1, 1, (draws // 2, 2 * modes + 4)) * rng.choice([1, 1.3, 4], (draws // 2, 1))).clip(
        -1, 1
    )
    values = peaks(tried)
    for width in (1, 1, 0.5, 0.3, 0.1, 0.03):
        if np.isinf(values.max()):
            break
        around = tried[rng.choice(np.argsort(-values)[: max(int(12 * width), 2)], draws // 12)]
        more = (around + width * rng.normal(size=around.shape) * (rng.random(around.shape) < 0.4)).clip(-1, 1)
        tried, values = np.vstack([tried, more]), np.r_[values, peaks(more)]
    return values.max()


class Trial(NamedTuple):
    """The true worst peak and cavlock's. That of an unstable loop is infinite."""

    seed: int
    kind: str
    true: float
    found: float


def drawn(seed):
    """Return one seed's kind, loop and problem."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    loop = random_loop(rng, kind)
    return kind, loop, random_problem(rng, kind, loop)


def found_peak(loop, problem):
    """Return the verdict's worst peak."""
    varied = problem.verify(problem.controller(loop.gain)).get("variation", {})
    return varied["peak_sensitivity"] if varied.get("stable") else np.inf


def trial(seed, draws=1200):
    """Judge one random loop both ways."""
    kind, loop, problem = drawn(seed)
    true = true_peak(np.random.default_rng(seed), loop, problem.variation, draws)
    return Trial(seed, kind, true, found_peak(loop, problem))


def summary(trials):
    """Print the table, and return whether the targets are met."""
    true, found = np.array([each[2:] for each in trials]).T
    unstable, both = np.isinf(true), np.isfinite(true) & np.isfinite(found)
    missed, refused = unstable & np.isfinite(found), ~unstable & np.isinf(found)
    errors = np.divide(found, true, out=np.ones(len(true)), where=both) - 1
    for number in np.flatnonzero(missed | refused | (np.abs(errors) > TOLERANCE)):
        print("Seed {}, {}: true {:.3g}, found {:.3g}".format(*trials[number]))
    print(f"Instabilities missed: {missed.sum()} of {unstable.sum()}")
    print(f"Called unstable, where the draws found no instability: {refused.sum()} of {(~unstable).sum()}")
    for name, among in (("up to", both & (true <= USABLE_PEAK)), ("above", both & (true > USABLE_PEAK))):
        if among.any():
            low, middle, high = np.percentile(errors[among], [0, 50, 100])
            print(f"{among.sum()} peaks {name} {USABLE_PEAK}: {low:+.1%} to {high:+.1%} ({middle:+.1%})")
    return not missed.any() and errors.min() >= -TOLERANCE


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loops", type=int, default=240)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    sys.exit(not summary([trial(options.first_seed + number) for number in range(options.loops)]))
