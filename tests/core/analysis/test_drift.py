import control
import numpy as np
import pytest

from cavlock import Plant, Problem, Requirements, Response, Timing
from cavlock.analysis.verdict.survival import drift_survived
from cavlock.problem import cases_of
from support.plants import TWO_PI, lag, mode, response_of

DT = 2e-5
HZ = np.unique(np.r_[np.geomspace(1, 2e4, 600), np.linspace(800, 1200, 2000)])


def plant(factor=1.0):
    return mode(1000 * factor, 0.004) * lag(3000 * factor)


def notched_integrator(unity_hz, *notches_hz):
    gain = control.ss(0, 1, TWO_PI * unity_hz, 0)
    for hz in notches_hz:
        warped = np.tan(np.pi * hz * DT) / (np.pi * DT)
        pair = mode(warped, 0.02)
        gain = gain * control.ss(pair.A, pair.B, [[0, -0.04]], 1)
    return control.c2d(gain, DT, "tustin")


def is_stable(gain, factor):
    return np.abs(control.feedback(control.c2d(plant(factor), DT) * gain).poles()).max() < 1


def problem(measured, **required):
    measurements = (Response(HZ, response_of(plant(), HZ)),) if measured else ()
    return Problem(
        Plant(plant()),
        Timing(sample_rate_hz=1 / DT),
        measurements=measurements,
        requirements=Requirements(**required),
        variation=None,
    )


@pytest.mark.parametrize("measured", [False, True])
def test_a_resonance_cannot_slip_between_notches_at_the_ends_of_the_drift(measured):
    gain = notched_integrator(20, 940, 1000, 1060)
    assert all(is_stable(gain, factor) for factor in (0.94, 1, 1.06))
    assert not is_stable(gain, 1.03)
    task = problem(measured, drift=0.06)
    figures = task.verify(task.controller(gain))
    assert figures["stable"]
    assert "Under a drift of 6%" in task.failures(figures)[0]


@pytest.mark.parametrize("measured", [False, True])
def test_the_drift_survived_is_just_below_the_true_boundary(measured):
    gain, task = notched_integrator(20, 1000), problem(measured)
    boundary = next(
        d for d in np.arange(0, 0.3, 2e-4) if not (is_stable(gain, 1 + d) and is_stable(gain, 1 - d))
    )
    assert boundary - 1e-3 < drift_survived(task.controller(gain), cases_of(task)) < boundary


def test_requirements_are_judged_at_the_worst_drift():
    gain, hz = notched_integrator(4, 1000), np.linspace(900, 1100, 20001)
    loops = (control.c2d(plant(factor), DT) * gain for factor in (0.996, 1.004))
    worst = max(np.abs(1 / (1 + response_of(loop, hz))).max() for loop in loops)
    task = problem(False, drift=0.004, peak_sensitivity=worst - 0.01)
    figures = task.verify(task.controller(gain))
    assert figures["drift"]["peak_sensitivity"] == pytest.approx(worst, rel=1e-4)
    assert [failure[:21] for failure in task.failures(figures)] == ["Under a drift of 0.4%"]


def test_an_unstable_controller_fails_only_where_a_stable_one_is_required():
    gain = control.ss(1.001, 1, 0.01, 0, DT)
    for required, count in (({}, 0), ({"stable_controller": True}, 1)):
        task = Problem(Plant(lag(3000)), Timing(sample_rate_hz=1 / DT), requirements=Requirements(**required))
        assert len(task.failures(task.verify(task.controller(gain)))) == count
