"""The conformance suite's rig, as a bench for the simulated device."""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
from scipy.linalg import block_diag

import cavlock
from cavlock import Block, Outcome, Port, Settings
from cavlock.numerics import state_space
from cavlock.plugin_host import registry


@contextmanager
def as_bench(rig):
    plant, existing, count = rig.plant, rig.existing, len(rig.noise)
    corner = 20 / existing.dt  # in rad/s: so fast that the samples of the noise are independent
    system = state_space(
        block_diag(plant.A, -corner * np.eye(count)),
        block_diag(plant.B, np.sqrt(2 * corner) * np.eye(count)),
        np.hstack([plant.C, np.diag(rig.noise)]),
        np.hstack([plant.D, np.zeros((count, count))]),
    )
    inputs = [Port(each.name, each.unit, each.range, role="actuator") for each in existing.actuators]
    inputs += [Port(f"noise{i}", role="noise") for i in range(count)]
    outputs = [
        Port(each.name, each.unit, each.range, role="sensor", offset=offset)
        for each, offset in zip(existing.sensors, rig.offset, strict=True)
    ]

    class Whole(Settings):
        def build(self, name):
            return Outcome(Block(system, inputs, outputs))

    with patch.object(registry, "registered", {}):
        cavlock.register("component", "rig", Whole)
        yield {"bench": {"rig": {}}}
