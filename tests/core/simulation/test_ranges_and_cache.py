"""A simulation keeps to the study's ranges, and needs no cache."""

import pytest
from numba import types

from cavlock import Bench, Controller, Signal, simulate
from cavlock.numerics import bilinear, state_space
from cavlock.numerics.compiling import compiled

BENCH = {
    "cavity": {"length_m": 0.2, "power_w": 1e-3, "input_rate_hz": 1e4, "output_rate_hz": 1e4},
    "pdh": {"modulation_hz": 20e6, "gain_v_per_w": 1e3},
    "laser-piezo": {"gain_hz_per_v": 1e4, "bandwidth_hz": 1e4, "range_v": 0.01},
}


@pytest.mark.parametrize(("stated", "reached"), [(None, 0.01), (0.005, 0.005), (0.015, 0.015)])
def test_the_controllers_range_takes_the_place_of_the_benchs(stated, reached):
    bench = Bench(BENCH)
    system = bilinear(state_space(0, 1, 1000 / bench.plant.response(1).real.item(), 0), 2e-5)
    controller = Controller(system, sensors=["pdh"], actuators=[Signal("laser-piezo", range=stated)])
    run = simulate(controller, bench, 0.02, noise=0, inject={"laser_frequency": 200}, settle_s=0.01)
    assert run.mean["laser-piezo"] == pytest.approx(-reached)
    assert any("on the bench" in warning for warning in run.warnings) == (reached > 0.01)


@pytest.mark.parametrize(
    ("step", "error"), [("__init__", RuntimeError), ("load_overload", EOFError), ("save_overload", OSError)]
)
def test_a_cache_that_cannot_be_used_only_costs_time(monkeypatch, tmp_path, step, error):
    def fail(*_):
        raise error

    def double(value):
        return 2 * value

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(f"numba.core.caching.Cache.{step}", fail)
    assert compiled(double, (types.float64,))(1.5) == 3
