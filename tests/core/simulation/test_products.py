import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cavlock
from cavlock import Bench, Block, CavlockError, Controller, Outcome, Port, Product
from cavlock.numerics import low_pass, state_space

OPEN = Controller(control.ss([], [], [], 0.0, 1e-3), sensors=["y"], actuators=["u"], delay_s=3e-4)
X, EXTRA = Port("x", "m"), Port("extra", "V", optional=True)


class Part:
    def __init__(self, block):
        self.block = block

    def build(self, name):
        return Outcome(self.block)


def bench_of(products, feedback=0.0):
    """The sensor integrates the products of x."""
    drive = low_pass(10) * state_space([], [], [], [[1, feedback]])
    sensor = state_space([[0]], [[0, 1]], [[1]], [[0, 0]])
    blocks = {
        "drive": Block(drive, [Port("u", "V", role="actuator"), Port("y", "V")], [X]),
        "sensor": Block(sensor, [X, EXTRA], [Port("y", "V", role="sensor")], nonlinear={"extra": products}),
    }
    return Bench({name: Part(block) for name, block in blocks.items()})


def test_products_act_between_the_samples_too():
    products = [Product(3, ("x", "x")), Product(-1j, over="x", pole=0.5 + 0.1j)]
    run = cavlock.simulate(OPEN, bench_of(products), 1.0, inject={"x": lambda t: t})
    x = run.time_s
    assert_allclose(run.traces["extra"], 3 * x**2 + 0.1 / ((x - 0.5) ** 2 + 0.01))
    assert_allclose(run.traces["y"], x**3 + np.arctan((x - 0.5) / 0.1) + np.arctan(5), atol=1e-9)


def test_a_product_that_acts_on_its_own_factor_is_refused():
    with pytest.raises(CavlockError, match="without passing the controller"):
        cavlock.simulate(OPEN, bench_of([Product(1, ("x", "x"))], feedback=-1.0), 0.01)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"weight": np.nan}, "finite weight"),
        ({"weight": 1, "over": "x", "pole": 2.0}, "off the real axis"),
        ({"weight": 1, "factors": "x"}, "tuple of names"),
        ({"weight": 1, "factors": ("z",)}, "among the inputs"),
    ],
)
def test_a_bad_product_is_refused(arguments, text):
    with pytest.raises(CavlockError, match=text):
        bench_of([Product(**arguments)])
