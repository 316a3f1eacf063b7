"""The exported supervisor, compiled, on a simulated PDH lock."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import control
import numpy as np
import pytest

import cavlock
from cavlock import Bench, CavlockError, Controller, Signal

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is absent, so the C cannot be compiled")

RECORDER = Path(__file__).parents[3] / "studies" / "lock_acquisition" / "recorder.c"
DT, HZ_PER_V, WIDTH_V, SIDEBAND_V, IDLE = 2e-5, 1e5, 0.2, 2.0, 20
SETTINGS = {"monitor_far": 0, "monitor_resonant": 1, "sweep_range": (-9, 9), "sweep_s": 0.2}
PROBED = {"pdh_linewidth": WIDTH_V}


class Rig:
    """A cavity whose sidebands are 10 linewidths out, under an integrator and the supervisor."""

    def __init__(self, folder, depth, unity_gain_hz=1e3, monitor="transmitted", **settings):
        detector = {"gain_v_per_w": 2e3, "bandwidth_hz": 2e4}
        self.bench = Bench(
            {
                "cavity": {"length_m": 0.2, "power_w": 1e-3, "input_rate_hz": 1.2e4, "output_rate_hz": 8e3},
                "tap": {"component": "beam-splitter"},
                "pdh": detector
                | {
                    "beam": "tap_reflected",
                    "modulation_hz": SIDEBAND_V * HZ_PER_V,
                    "modulation_depth_rad": depth,
                },
                "photodiode": detector | {"beam": monitor, "subtract_mean": False},
                "laser-piezo": {"gain_hz_per_v": -HZ_PER_V, "bandwidth_hz": 2e4},
                "frequency-noise": {"density_hz_per_rthz": 3, "corner_hz": 100},
                "offset": {"detuning_hz": 0},
            }
        )
        known = self.bench.diagnostics
        gain = 2 * np.pi * unity_gain_hz * DT / (known["pdh_slope_v_per_hz"] * HZ_PER_V)
        actuators = [Signal("laser-piezo", "V", 10)]
        law = Controller(control.ss(1, gain, 1, 0, DT), sensors=["pdh"], actuators=actuators)
        levels = {
            "monitor_far": known["photodiode_far_v"],
            "monitor_resonant": known["photodiode_resonant_v"],
        }
        files = (
            cavlock.create("backend", "c", supervisor=SETTINGS | levels | settings).export(law).value.files
        )
        for name in ("controller.c", "controller.h", "supervisor.c", "supervisor.h"):
            (folder / name).write_text(files[name])
        sources = [folder / "controller.c", folder / "supervisor.c", RECORDER]
        flags = ["-std=c89", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", f"-I{folder}"]
        subprocess.run(["gcc", *flags, *sources, "-o", folder / "supervisor.so"], check=True)
        self.library = ctypes.CDLL(str(folder / "supervisor.so"))
        both = control.ss([], [], [], np.zeros((1, 2)), DT)
        self.wiring = Controller(both, sensors=["pdh", "photodiode"], actuators=actuators)

    def run(self, carrier_v, duration_s=0.6):
        """Give whether each sample was reported as locked, and whether it was on the carrier."""
        place = carrier_v if callable(carrier_v) else lambda t: carrier_v
        phases, state = np.empty(round(duration_s / DT), np.int8), (ctypes.c_double * 100)()
        self.library.recorder_reset(state, ctypes.c_void_p(phases.ctypes.data), IDLE)
        run = cavlock.simulate(
            self.wiring,
            self.bench,
            duration_s,
            inject={"extra_detuning": lambda t: -HZ_PER_V * place(t)},
            max_points=len(phases),
            law=(self.library.recorder_step, state),
        )
        locked = phases == ctypes.c_int.in_dll(self.library, "recorder_locked").value
        return locked, abs(run.traces["detuning"]) < WIDTH_V * HZ_PER_V / 2


# The first sidebands are as bright as the carrier at 1.435. At 1.84 the second ones are, and the first have
# no slope. Beyond that the first ones attract the controller.
@pytest.mark.parametrize(
    ("depth", "settings"),
    [
        (1.08, {}),
        (1.435, PROBED),
        (1.435, PROBED | {"monitor": "tap_transmitted"}),
        (1.84, PROBED),
        (2.1, PROBED),
    ],
)
def test_it_locks_on_the_carrier_from_either_side_and_from_a_sideband(tmp_path, depth, settings):
    rig = Rig(tmp_path, depth, **settings)
    for carrier_v in (6.5, -4.5, SIDEBAND_V, -2 * SIDEBAND_V):
        locked, on_carrier = rig.run(carrier_v)
        assert locked[-1000:].all()
        assert on_carrier[locked].all()
    assert not rig.run(10.5, 0.3)[0].any()  # only sidebands are within reach


@pytest.mark.parametrize(("depth", "unity_gain_hz", "beside_v"), [(1.435, 10, 0), (1.84, 10, 0.155)])
def test_levels_alone_take_a_sideband_for_a_lock_and_the_push_does_not(
    tmp_path, depth, unity_gain_hz, beside_v
):
    for settings in ({}, PROBED):
        folder = tmp_path / str(len(settings))
        folder.mkdir()
        rig = Rig(folder, depth, unity_gain_hz, **settings)
        locked, on_carrier = rig.run(SIDEBAND_V + beside_v, 0.05)
        assert (locked & ~on_carrier).any() == (not settings)
        assert "pdh_linewidth" in "".join(rig.bench.warnings)


def test_a_slow_loop_withstands_the_push_if_it_is_given_time(tmp_path):
    locked, on_carrier = Rig(tmp_path, 1.435, 200, confirm_s=3 / 200, **PROBED).run(3.0, 0.2)
    assert locked[-1000:].all()
    assert on_carrier[locked].all()


def test_a_kick_from_the_carrier_onto_a_sideband_ends_on_the_carrier(tmp_path):
    rig = Rig(tmp_path, 1.435, **PROBED)
    locked, on_carrier = rig.run(lambda t: 0.5 + np.interp(t, [0.05, 0.0502], [0, SIDEBAND_V]))
    assert locked[2400]
    assert on_carrier[:-5][locked[5:]].all()  # the monitor takes a few samples to fall
    assert locked[-1000:].all()


@pytest.mark.parametrize(
    ("changes", "text"),
    [({"confirm_s": 0.004}, "Give at least 0.0063"), ({"pdh_linewidth": 2e4}, "its unit")],
)
def test_the_export_refuses_a_push_that_does_not_fit(tmp_path, changes, text):
    with pytest.raises(CavlockError, match=text):
        Rig(tmp_path, 1.08, **PROBED | changes)
