import numpy as np
import pytest

from cavlock import Beam, Bench, Block, CavlockError, Outcome, Port, Settings, WorkingPoint
from cavlock.numerics import low_pass


class Echo(Settings):
    """Publishes 1 plus a multiple of what another has, and takes that as its gain."""

    other: str
    factor: float

    def build(self, name):
        return self.build_at(name, WorkingPoint())

    def build_at(self, name, point):
        value = 1 + self.factor * point.published.get(self.other, 0.0)
        ports = [Port(f"{name}_in", "V", 1, role="actuator")], [Port(f"{name}_out", "V", 1, role="sensor")]
        return Outcome(Block(value * low_pass(1e3), *ports, published={name: value}))


def test_two_components_that_depend_on_each_other_reach_their_fixed_point():
    plant = Bench({"a": Echo(other="b", factor=0.5), "b": Echo(other="a", factor=1)}).plant
    assert plant.response([0])[0] == pytest.approx(np.diag([3, 4]), rel=1e-10)


def test_a_bench_with_no_fixed_point_says_so():
    with pytest.raises(CavlockError, match=r"\['a', 'b'\] find no working point"):
        Bench({"a": Echo(other="b", factor=1), "b": Echo(other="a", factor=1)})


@pytest.mark.parametrize("value", [np.nan, np.zeros(2), None, (1, [2]), Beam(complex("inf"), 1e-6)])
def test_only_plain_values_are_published(value):
    with pytest.raises(CavlockError, match="published value 'key'"):
        Block(low_pass(1), [Port("in")], [Port("out")], published={"key": value})
