import ctypes
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from cavlock import Bench, Block, CavlockError, Controller, Outcome, Port, Signal, simulate
from cavlock.analysis.loop.traces import sensor_step
from cavlock.numerics import resonance, state_space
from cavlock.simulation import loop

DT = 2e-5
TURN = np.array([[0.0, -1], [1, 0]])


def bench_of(**blocks):
    return Bench(
        {name: SimpleNamespace(build=lambda _, b=block: Outcome(b)) for name, block in blocks.items()}
    )


def cavity_bench(pole_hz=1e5, offset=0.0, unit=1.0, pressure=0.0):
    """a' = -g (a - 1) + i g x a, with x in half linewidths, and vacuum that is reflected into `y`."""
    g = 2 * np.pi * pole_hz
    vacuum = np.sqrt(2 * g)
    cavity = Block(
        state_space(
            -g * np.eye(2),
            np.array([[0, vacuum, 0], [g, 0, vacuum]]) * unit,
            np.array([[1, 0], [0, 1], [0, 1], [pressure, 0]]) / unit,
            [[0, 0, 0], [0, 0, 0], [0, 0, -1 / vacuum], [0, 0, 0]],
        ),
        [Port("x"), Port("q0", role="noise"), Port("p0", role="noise")],
        [Port("q", role="error"), Port("p"), Port("y", role="sensor", range=1), Port("x")],
        bilinear={"x": g * TURN},
    )
    if not pressure:
        cavity = Block(cavity.system[:3, :], cavity.inputs, cavity.outputs[:3], bilinear=cavity.bilinear)
    return bench_of(
        cavity=cavity,
        piezo=Block(resonance(2000, 0.3), [Port("u", role="actuator", range=2)], [Port("x", offset=offset)]),
        filter=Block(resonance(2500, 0.7), [Port("p")], [Port("smooth", role="sensor")]),
    )


def integrator(hz=100.0, delay_s=0.0, sensor="y"):
    gain = 2 * np.pi * hz * DT
    system = state_space(1, 1, gain, gain / 2, DT)
    return Controller(system, sensors=[sensor], actuators=["u"], delay_s=delay_s)


OPEN = integrator(0)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(-1000, 1000), st.floats(3, 8), st.integers(-9, 9))
def test_the_steady_state_is_the_lorentzian(x, log_pole, log_unit):
    bench = cavity_bench(10**log_pole, offset=x, unit=10.0**log_unit)
    run = simulate(OPEN, bench, 0.1, noise=0, settle_s=0.099)
    assert 1 + run.mean["q"] + 1j * run.mean["p"] == pytest.approx(1 / (1 - 1j * x), abs=1e-6)


@pytest.mark.parametrize(
    ("pole_hz", "swing", "pressure", "substeps", "tolerance"),
    [(1e3, 5, 0, 1, 1e-6), (1e5, 5, 0, 1, 1e-3), (1e5, 100, 0, 8, 2e-3), (1e5, 2, 0.3, 1, 1e-3)],
)
def test_a_sweep_through_resonance_matches_a_tight_integration(pole_hz, swing, pressure, substeps, tolerance):
    g, w = 2 * np.pi * pole_hz, 2 * np.pi * 2500

    def sweep(t):
        return swing * np.sin(2 * np.pi * 300 * t)

    def rates(t, state):
        q, p, smooth, slope = state
        x = sweep(t) + pressure * q
        return [-g * q - g * x * p, -g * p + g * x * (1 + q), w * slope, w * (p - smooth - 1.4 * slope)]

    bench = cavity_bench(pole_hz, pressure=pressure)
    run = simulate(OPEN, bench, 2e-3, noise=0, inject={"x": sweep}, substeps=substeps)
    true = solve_ivp(rates, (0, 2e-3), np.zeros(4), "LSODA", run.time_s, rtol=1e-9, atol=1e-11).y
    for name, expected in zip(("q", "p", "smooth"), true, strict=False):
        assert run.traces[name] == pytest.approx(expected, abs=tolerance)
    assert not run.warnings


@pytest.mark.parametrize("pole_hz", [1e5, 1e7])
def test_a_sweep_that_outruns_the_step_is_reported_with_a_remedy(pole_hz):
    def run(substeps):
        inject = {"x": lambda t: 4 * t / DT - 100.7}
        return simulate(OPEN, cavity_bench(pole_hz), 1e-3, noise=0, inject=inject, substeps=substeps)

    (warning,) = run(1).warnings
    mended = run(int(warning.rstrip(".").split()[-1]))
    assert not mended.warnings
    # The jump to 100 half linewidths at the start rings for a few samples longer than it should.
    assert mended.traces["p"][5:] == pytest.approx(run(200).traces["p"][5:], abs=5e-3)


@pytest.mark.parametrize("samples", [0, 0.3, 1, 2.75, 3])
def test_a_small_step_is_the_linear_prediction(samples):
    controller, bench = integrator(delay_s=samples * DT), cavity_bench()
    run = simulate(controller, bench, 0.01, noise=0, bits=None, inject={"y": 1e-6})
    expected = sensor_step(controller, bench.plant, 0.011)[1][:500, 0, 0]
    assert run.traces["y"] / 1e-6 == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("pole_hz", "x", "delay"), [(1e3, 0, 0), (1e3, 3, 0.4), (1e5, 0, 0.4), (1e8, 0, 0)])
def test_vacuum_fills_the_cavity_with_unit_variance(pole_hz, x, delay):
    run = simulate(integrator(0, delay * DT), cavity_bench(pole_hz, x), 2, noise=1e-3, settle_s=0.01)
    assert [run.rms["q"], run.rms["p"]] == pytest.approx([1e-3, 1e-3], rel=0.03)


def test_direct_noise_is_averaged_over_the_period_with_its_correlation():
    g = 2 * np.pi * 5e3
    run = simulate(integrator(0, 0.4 * DT), cavity_bench(5e3), 2, noise=1e-3)
    variance = 1 + 1 / (2 * g * DT) - 2 * (1 - np.exp(-g * DT)) / (g * DT)
    assert run.rms["y"] == pytest.approx(1e-3 * np.sqrt(variance), rel=0.01)


def test_the_lock_removes_an_offset_unless_the_actuator_runs_out():
    held = simulate(integrator(), cavity_bench(offset=0.7), 0.1, noise=0, settle_s=0.08)
    assert held.mean["u"] == pytest.approx(-0.7, abs=1e-4)
    assert held.saturated == {"y": 0, "u": 0}
    railed = simulate(integrator(), cavity_bench(offset=2.5), 0.1, noise=0, settle_s=0.08)
    assert railed.mean["x"] == pytest.approx(0.5)
    assert railed.saturated["u"] == pytest.approx(np.sum(railed.traces["u"] == -2), abs=2)
    free = simulate(integrator(), cavity_bench(offset=2.5), 0.1, noise=0, settle_s=0.08, limits=False)
    assert free.mean["u"] == pytest.approx(-2.5, abs=1e-4)


@pytest.mark.parametrize(("y", "read"), [(0.3, 0.25), (0.4, 0.5), (5, 0.75), (-5, -1)])
def test_converters_round_and_clip(y, read):
    controller = Controller(state_space([], [], [], -1.2, DT), sensors=["y"], actuators=["u"])
    run = simulate(controller, cavity_bench(), 2 * DT, noise=0, bits=3, inject={"y": y})
    assert list(run.traces["u"]) == [0, round(1.2 * read * 2) / 2]
    assert run.saturated["y"] == (2 if abs(y) > 1 else 0)


@pytest.mark.parametrize(
    ("sensor_bits", "actuator_bits", "expected"),
    [(3, None, 1.2 * 0.25), (None, 3, 0.5), (None, None, 1.2 * 0.3)],
)
def test_by_default_each_converter_has_its_own_signals_bits(sensor_bits, actuator_bits, expected):
    controller = Controller(
        state_space([], [], [], -1.2, DT),
        sensors=[Signal("y", range=1, bits=sensor_bits)],
        actuators=[Signal("u", range=2, bits=actuator_bits)],
    )
    run = simulate(controller, cavity_bench(), 2 * DT, noise=0, inject={"y": 0.3})
    assert run.traces["u"][1] == round(expected * 2**14) / 2**14


def test_a_sensor_without_bits_is_not_rounded():
    controller = Controller(state_space([], [], [], -1e6, DT), sensors=["y"], actuators=["u"])
    assert simulate(controller, cavity_bench(), 2 * DT, noise=0, inject={"y": 1e-6}).traces["u"][1] == 1


def test_a_seed_fixes_the_run_however_it_is_cut_or_thinned(monkeypatch):
    def run(**options):
        inject = {"x": lambda t: 0.1 * (t > 0.004)}
        return simulate(
            integrator(delay_s=1.5 * DT), cavity_bench(), 0.02, noise=0.01, inject=inject, **options
        )

    whole = run()
    monkeypatch.setattr(loop, "CHUNK_VALUES", 300)
    cut = run(max_points=150)
    assert np.array_equal(cut.traces["x"], whole.traces["x"][::7])
    assert np.array_equal(cut.time_s, whole.time_s[::7])
    assert cut.rms == whole.rms != run(seed=1).rms
    assert run(settle_s=0.01).rms["x"] == pytest.approx(whole.traces["x"][500:].std())


def test_a_seed_fixes_the_run_whatever_signs_the_linear_algebra_picks(monkeypatch):
    def run():
        return simulate(integrator(), cavity_bench(), 0.002, noise=0.01, bits=None).traces["x"]

    def other_signs(matrix, svd=np.linalg.svd, **options):
        left, sizes, right = svd(matrix, **options)
        return -left, sizes, -right

    usual = run()
    monkeypatch.setattr(np.linalg, "svd", other_signs)
    assert usual.any()
    assert run() == pytest.approx(usual, rel=1e-9)


def test_memory_does_not_grow_with_the_duration():
    def peak(duration_s):
        tracemalloc.start()
        simulate(integrator(), bench, duration_s, noise=1e-3)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    bench = cavity_bench()
    simulate(integrator(), bench, DT)
    assert peak(8) < 1.1 * peak(0.8)


def test_a_c_function_can_take_the_controllers_place():
    @ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
    def step(*addresses):
        total, y, u = map(ctypes.c_double.from_address, addresses)
        u.value = -2 * np.pi * 100 * DT * (total.value + y.value / 2)
        total.value += y.value

    state, assembly = ctypes.c_double(), cavity_bench(offset=0.5)._assembly
    law = loop.CompiledLaw(step, ctypes.addressof(state))
    compiled = loop.SimulatedLoop(OPEN, assembly, noise=0.01, bits=None).run(300, law=law)
    linear = loop.SimulatedLoop(integrator(), assembly, noise=0.01, bits=None).run(300)
    assert compiled.traces == pytest.approx(linear.traces, abs=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"controller": Controller(state_space(0, 1, 1, 0))}, "discrete"),
        ({"controller": integrator(sensor="smoth")}, "smooth"),
        ({"controller": OPEN.with_system(state_space(2, 1, 1, 0, DT))}, "overflowed"),
        ({"bench": None}, "Bench"),
        ({"duration_s": np.nan}, "duration_s"),
        ({"settle_s": 1}, "No sample"),
        ({"bits": 0}, "bits"),
        ({"seed": -1}, "seed"),
        ({"inject": {"z": 1}}, "Unknown signal"),
        ({"inject": {"x": np.inf}}, "infinity"),
        ({"inject": {"x": lambda t: 1 if t > 0 else 0}}, "array of times"),
    ],
)
def test_bad_input_is_explained(change, message):
    with pytest.raises(CavlockError, match=message):
        simulate(**{"controller": OPEN, "bench": cavity_bench(), "duration_s": 0.1, **change})
