import math
from dataclasses import replace

import pytest

from cavlock import Block, Outcome, Port, Settings, WorkingPoint
from cavlock.numerics import state_space
from support import faults
from support.faults import after, in_system


def with_ports(inputs=None, outputs=None):
    return after(lambda block: Block(block.system, inputs or block.inputs, outputs or block.outputs))


def depends_on_its_name(right, name):
    block = right(name).value
    return Outcome(replace(block, system=len(name) * block.system))


def one_sided(a, b, c, d, dt):
    return a, b, math.sqrt(2) * c, d, dt


FAULTS = {
    "wrong sign": (in_system(faults.negated), "one loop", "wrong sign"),
    "conjugated": (in_system(faults.conjugated), "one loop", "is not stable"),
    "Hz for rad/s": (in_system(faults.in_hz), "one loop", "2 pi too slow"),
    "one-sided density": (in_system(one_sided), "one loop", "off by 0.414"),
    "silent": (in_system(lambda a, b, c, d, dt: (a, b, 0 * c, d, dt)), "one loop", "outputs is 0"),
    "no unit": (with_ports(outputs=[Port("laser_frequency")]), "one loop", "needs a unit"),
    "port misspelt": (with_ports(outputs=[Port("laser_freq", "Hz")]), "one loop", "the outputs are"),
    "no range": (with_ports([Port("hum", "V", role="actuator")]), "one loop", "needs a range"),
    "fixed name": (with_ports([Port("hum", "V", role="actuator", range=10)]), "square", "after `name`"),
    "name matters": (depends_on_its_name, "square", "name changes its dynamics"),
    "not repeatable": (in_system(faults.unseeded), "one loop", "different results"),
}


@pytest.mark.parametrize(("fault", "case", "lesson"), FAULTS.values(), ids=FAULTS)
def test_a_wrong_component_fails(kit, fault, case, lesson):
    kit("component").fails(kit("component").spoilt(fault), case, lesson)


@pytest.mark.parametrize(
    ("pole", "case", "lesson"),
    [
        (lambda time_s: -1 / time_s, "bad input", "With time_s = 0: `build` crashed with ZeroDivisionError"),
        (lambda time_s: -1 / (time_s or 1), "bad input", "With time_s = -0.001: It is no longer stable"),
        (lambda time_s: -math.exp(time_s), "badly scaled", r"With time_s = 1e\+06: `build` crashed"),
    ],
)
def test_a_setting_without_bounds_fails(kit, pole, case, lesson):
    class Drift(Settings):
        time_s: float = 1e-3

        def build(self, name):
            system = state_space(pole(self.time_s), 1, 1, 0)
            return Outcome(Block(system, [Port("drift", role="noise")], [Port("laser_frequency", "Hz")]))

    kit("component").fails(Drift(), case, lesson)


@pytest.mark.parametrize(
    ("published", "case", "lesson"),
    [
        (lambda name, beam: {f"{name}_out": beam}, "one loop", "no outputs part_out_q"),
        (lambda name, beam: {"loss": 0.5}, "square", "both publish 'loss'"),
    ],
)
def test_an_optic_that_publishes_wrongly_fails(kit, published, case, lesson):
    class Window(Settings):
        def build(self, name):
            return self.build_at(name, WorkingPoint())

        def build_at(self, name, point):
            ins, outs = ([Port(f"{b}_{x}", "1/sqrt(s)", role="beam") for x in "qp"] for b in ("laser", name))
            system = state_space([], [], [], [[1, 0], [0, 1]])
            return Outcome(Block(system, ins, outs, published=published(name, point.beam("laser"))))

    kit("component").fails(Window(), case, lesson)
