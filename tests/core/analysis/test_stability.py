"""Loops on which a verdict is easily wrong."""

import control
import numpy as np
import pytest

from cavlock import CavlockError, Controller, Plant, Response, verify
from cavlock.analysis.loop.stability import count_unstable_poles
from support.plants import TWO_PI, lag, mode, response_of
from support.sampled_loops import both_ways, boundary, integrator, radius, rotated, static, stepped_plant

DT = 1e-4


def verdicts(*arguments, **options):
    return [figures["stable"] for figures in both_ways(*arguments, **options)]


def turn(angle, size=1.0):
    return size * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def with_hidden(gain, a):
    a = np.atleast_2d(a)
    return rotated(gain + control.ss(a, np.ones((len(a), 1)), np.zeros((1, len(a))), 0, DT))


@pytest.mark.parametrize("unity_hz", [3, 20, 70])
@pytest.mark.parametrize(
    "a",
    [1, -1, 1.001, -1.001, turn(1), turn(1e-3), turn(2, 1.000001), np.kron(np.eye(2), turn(1)), -np.eye(2)],
)
def test_a_hidden_mode_that_does_not_decay_is_unstable(a, unity_hz):
    assert verdicts(lag(300), with_hidden(integrator(unity_hz, DT), a)) == [False, False]


@pytest.mark.parametrize("a", [0.999999, -0.999999, turn(1, 0.999999)])
def test_a_hidden_mode_that_decays_slowly_is_stable(a):
    assert verdicts(lag(300), with_hidden(integrator(20, DT), a)) == [True, True]


def test_a_hidden_pole_at_nyquist_is_unstable_however_the_sample_period_rounds():
    hz = np.geomspace(0.1, 3e4, 100)
    measured = [Response(hz, response_of(lag(300), hz))]
    for rate in range(2000, 100_000, 1237):
        gain = rotated(integrator(20, 1 / rate) + control.ss(-1, 1, 0, 0, 1 / rate), rate)
        assert not verify(Controller(gain), measurements=measured, unstable_poles=0)["stable"]


@pytest.mark.parametrize("gain", [1.0, 1 - 1e-14])
def test_a_closed_loop_pole_at_nyquist_is_unstable(gain):
    assert verdicts(static(1, 0), static(gain, DT)) == [False, False]


@pytest.mark.parametrize("signs", [[-1], [1, -1], [-1, -1]])
@pytest.mark.parametrize("unity_hz", [1e-4, 20])
def test_an_integrator_of_the_wrong_sign_is_unstable(signs, unity_hz):
    plant = control.append(*[lag(300)] * len(signs))
    assert verdicts(plant, integrator(unity_hz, DT, np.diag(signs))) == [False, False]


@pytest.mark.parametrize("drive", [[[1], [0.3]], [[1, 0.7], [0.3, 0.21]]])
def test_more_integrators_than_the_dc_rank_are_unstable(drive):
    drive = np.array(drive)
    plant = control.append(lag(300), lag(500)) * drive
    assert verdicts(plant, rotated(integrator(20, DT, drive.T))) == [False, False]


@pytest.mark.parametrize("factor", [0.99, 1.01])
@pytest.mark.parametrize("hz", [1234.5, 8765.4])
def test_a_very_narrow_resonance_decides(hz, factor):
    plant = lag(300) + mode(hz, 1e-6, 1e-4 if hz < 5e3 else -1e-3)
    stepped, gain = stepped_plant(plant, DT, 3), integrator(100, DT)
    gain = gain * boundary(stepped, gain) * factor
    points = np.union1d(np.geomspace(0.1, 1e5, 1500), hz * (1 + 1e-6 * np.sinh(np.linspace(-12, 12, 900))))
    assert verdicts(plant, gain, points, 3 / 8 * DT) == [factor < 1] * 2


@pytest.mark.parametrize("gain", [0.5, 3, 20])
def test_an_unstable_controller(gain):
    controller = control.ss(1.01, 0.01 * gain, 1, 0, DT)
    expected = radius(stepped_plant(lag(300), DT, 0), controller) < 1
    assert verdicts(lag(300), controller) == [expected] * 2


def test_unstable_poles_left_undeclared_never_give_stable_for_a_stabilising_loop():
    measured = both_ways(control.ss(100, 100, 1, 0), static(2, DT))[1]
    assert not measured["stable"]
    assert "at least 1 unstable" in measured["reasons"][0]


@pytest.mark.parametrize("seed", range(10))
def test_unstable_poles_are_counted_in_any_basis(seed):
    mass, runaway = control.ss([[0, 300], [0, 0]], [[0], [300]], [[1, 0]], 0), lag(-0.1)
    for plant, count in [
        (mass, 0),
        (mass * lag(3e3), 0),
        (mode(50, 0), 0),
        (runaway * runaway * lag(3e3), 2),
    ]:
        assert count_unstable_poles(Plant(rotated(plant, seed))) == count


def test_a_free_mass_under_a_lead():
    mass, lead = control.ss([[0, 300], [0, 0]], [[0], [300]], [[1, 0]], 0), control.ss(0.5, 1, -20, 41, DT)
    assert radius(stepped_plant(mass, DT, 0), lead) < 1
    assert verdicts(mass, lead) == [True, True]
    assert verdicts(mass, -lead) == [False, False]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("damping", [0.01, 0.3])
@pytest.mark.parametrize("start_hz", [8, 11, 13, 16, 20, 100])
def test_a_measurement_that_starts_near_or_above_a_resonance(start_hz, damping, sign):
    plant, gain = mode(10, damping), integrator(0.05, DT, sign)
    model, measured = both_ways(plant, gain, np.geomspace(start_hz, 1e4, 600))
    assert model["stable"] == (sign > 0)
    assert model["stable"] or not measured["stable"]
    assert any("DC gain is a guess" in warning for warning in measured["warnings"])


def test_an_ac_coupled_plant_under_an_integrator_is_unstable():
    plant = (1 - lag(5)) * lag(300)
    model, measured = both_ways(plant, integrator(50, DT), np.geomspace(1, 1e4, 600))
    assert not model["stable"]
    assert not measured["stable"]
    assert any("DC gain is a guess" in warning for warning in measured["warnings"])


def test_a_well_measured_loop_has_no_warning():
    assert both_ways(lag(300), integrator(50, DT))[1]["warnings"] == []


def test_one_unstable_measurement_is_enough_and_leaves_no_figure():
    hz = np.geomspace(1, 1e4, 300)
    measured = [Response(hz, sign * response_of(lag(300), hz)) for sign in (1, -1)]
    figures = verify(Controller(integrator(20, DT)), model=Plant(lag(300)), measurements=measured)
    assert set(figures) == {"stable", "reasons", "warnings"}
    assert "measurement 2" in figures["reasons"][0]


def test_a_plant_that_overflows_within_one_sample_is_refused():
    with pytest.raises(CavlockError, match="overflows"):
        verify(Controller(static(1, 0.01)), model=Plant(control.ss(TWO_PI * 1e6, 1, 1, 0)))


def test_bad_requests():
    with pytest.raises(CavlockError, match="discrete"):
        verify(Controller(lag(1)), model=Plant(lag(1)))
    with pytest.raises(CavlockError, match="model or a measurement"):
        verify(Controller(static(1, DT)))
    with pytest.raises(CavlockError, match="in seconds"):
        verify(Controller(static(1, DT), delay_s=20), model=Plant(lag(1)))
