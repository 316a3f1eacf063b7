import json

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cavlock import CavlockError, Response, recover
from cavlock.measurements.recovery import in_lock
from cavlock.plugin_host.registry import Registry
from cavlock.study.loading import Loader
from cavlock.study.plant_table import PlantTable
from support.plants import TWO_PI, lag, random_plant, response_of
from support.studies import HZ, write_csv

pytestmark = pytest.mark.filterwarnings("ignore:The recovery is ill")

# What is measured, and the plant's sensors and actuators.
CASES = [(kind, 2, 2) for kind in ("S", "T", "L", "SG", "Si", "Ti", "Li")]
CASES += [("S", 3, 2), ("L", 2, 1), ("Ti", 2, 3), ("SG", 3, 2), ("SG", 1, 2)]


def loop(seed, measured, sensors, actuators, hz=HZ):
    """G, a PI's table, K, and the measurement, which python-control connects in state space."""
    g, rng = random_plant(seed, sensors, actuators), np.random.default_rng(seed)
    p, i = (
        size * (np.eye(actuators, sensors) + 0.2 * rng.normal(size=(actuators, sensors)))
        for size in (0.3, 500)
    )
    k = control.ss(np.zeros((sensors, sensors)), np.eye(sensors), i, p)
    opened = k * g if measured.endswith("i") else g * k
    one = control.ss([], [], [], np.eye(opened.ninputs))
    system = {"S": one.feedback(opened), "T": opened.feedback(one), "L": opened}[measured[0]]
    seen = response_of(g.feedback(k) if measured == "SG" else system, hz)
    return response_of(g, hz), {"proportional": p.tolist(), "integral": i.tolist()}, response_of(k, hz), seen


def noise(rng, std):
    return std * (rng.normal(size=(*std.shape, 2)) @ [1, 1j]) / np.sqrt(2)


@given(st.integers(0, 1000), st.sampled_from(CASES))
def test_the_plant_is_recovered(seed, case):
    plant, pi, gain, seen = loop(seed, *case)
    np.testing.assert_allclose(in_lock(plant, gain, case[0]), seen, atol=1e-9)
    for controller in (pi, Response(HZ, gain)):
        np.testing.assert_allclose(recover(Response(HZ, seen), case[0], controller).values, plant, atol=1e-8)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_std_agrees_with_monte_carlo(case):
    """Each of 4,000 almost equal frequencies is one draw, of the measurement, controller and background."""
    hz, rng = 150 + 1e-9 * np.arange(4000), np.random.default_rng(0)
    plant, _, gain, seen = loop(3, *case, hz)
    chain = np.eye(seen.shape[1]) * (0.5 + 0.2j) + np.full((len(hz), 1, 1), 0.01)

    def measured(values):
        std = 1e-4 * np.abs(values) * rng.uniform(0.2, 2, values.shape[1:])
        return Response(hz, values + noise(rng, std), std=std)

    common = chain[:, :1, :1]
    for controller, background, raw in (
        (Response(hz, gain), None, seen),
        (measured(gain), measured(chain), chain @ seen),
        (measured(gain), measured(common), common * seen),
    ):
        found = recover(measured(-2 * raw), case[0], controller, background=background, gain=-0.5)
        ratio = np.sqrt(np.mean(np.abs((found.values - plant) / found.std) ** 2, axis=0))
        np.testing.assert_allclose(ratio, 1, atol=0.04)


def test_a_noisy_tall_recovery_does_not_depend_on_units():
    _, _, gain, seen = loop(0, "T", 3, 2)
    seen = seen + noise(np.random.default_rng(0), 0.01 * np.abs(seen))
    y, u = np.array([1e-9, 1, 1e6]), np.array([1e7, 1e-3])
    plain = recover(Response(HZ, seen), "T", Response(HZ, gain))
    scaled = recover(Response(HZ, y[:, None] * seen / y), "T", Response(HZ, u[:, None] * gain / y))
    np.testing.assert_allclose(scaled.values * u / y[:, None], plain.values, rtol=1e-7)


def test_signals_are_matched_by_name():
    plant, _, gain, seen = loop(0, "S", 2, 2)
    response = Response(HZ, seen[:, :, ::-1], outputs=["x", "y"], inputs=["y", "x"])
    found = recover(response, "S", Response(HZ, gain[:, :, ::-1], inputs=["y", "x"], outputs=["a", "b"]))
    assert (found.outputs, found.inputs) == (("x", "y"), ("a", "b"))
    np.testing.assert_allclose(found.values, plant, atol=1e-8)


def test_a_result_counts_its_hold_and_delay(tmp_path):
    """The measurement is that of the exact sampled loop, with one sample of delay."""
    dt, plant, hz = 2e-5, lag(300) * lag(500), np.geomspace(10, 3e3, 50)
    integrator = control.ss(1, 1, 600 * dt, 0, dt)
    sampled = control.c2d(plant, dt) * control.ss(0, 1, 1, 0, dt) * integrator
    file = write_csv(tmp_path / "t.csv", hz, response_of(sampled.feedback(), hz))
    record = {"A": [[1]], "B": [[1]], "C": [[600 * dt]], "D": [[0]], "dt": dt, "delay_s": dt}
    (tmp_path / "result.json").write_text(json.dumps({"format": 1, "discrete": record}))
    table = PlantTable(file=file, closed_loop={"measured": "T", "result_file": tmp_path / "result.json"})
    for found in (recover(file, "T", tmp_path), *Loader(Registry.discover()).plant(table)):
        np.testing.assert_allclose(found.values, response_of(plant, hz), rtol=1e-3)
    with pytest.warns(UserWarning, match="from 25000 Hz up"):
        assert len(recover(Response([1, 2, 3e4], [0.5] * 3), "T", tmp_path).frequency_hz) == 2


def test_it_warns_where_the_recovery_is_ill_conditioned(recwarn):
    hz = np.array([1, 10, 1e3, 1e4])
    sensitivity = Response(hz, 1 / (1 + 5 / (1j * hz)))
    recover(sensitivity.band(1, 10), "S", {"integral": 5 * TWO_PI})
    assert not recwarn
    with pytest.warns(UserWarning, match="2 of 4 points, between 1000 and 10000 Hz"):
        recover(sensitivity, "S", {"integral": 5 * TWO_PI})
    with pytest.warns(UserWarning, match="1 of 2 points.*std. is over"):
        recover(Response([1, 2], [0.5, 0.5], std=[0.01, 0.2]), "S", {"integral": 1})


@pytest.mark.parametrize(
    ("measured", "pi", "message"),
    [
        ("S", {"integral": [[1, 0], [0, 1], [1, 1]]}, "does not determine"),
        ("T", {"integral": [[1, 2], [2, 4]]}, "singular"),
        ("T", {"integral": 0}, "singular"),
        ("SG", {"integral": [[1, 2]]}, "must be 2 by 1"),
        ("S", {"integral": [[1, 2], [3]]}, "one size"),
        ("S", {"integral": []}, "one size"),
        ("S", {"integral": [[1, 2]], "proportional": 1}, "not square"),
        ("KS", {"integral": 1}, "measured"),
    ],
)
def test_what_cannot_be_recovered_is_refused(measured, pi, message):
    with pytest.raises(CavlockError, match=message):
        recover(Response(HZ, loop(0, "S", 2, 2)[3]), measured, pi)
