"""What a Stabilizer and Linien do with their settings, sample by sample, from the facts of their firmware."""

import json
import runpy
import sys
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

COUNTS_PER_VOLT = 32768 / 10.24


def stabilizer_settings(text):
    return {path: json.loads(value) for path, _, value in (line.partition("=") for line in text.splitlines())}


def stabilizer_biquads(text, firmware, channel=0):
    """The amplifier's gain, and each biquad's five factors of x0, x1, x2, y1, y2 and its limits in counts."""
    settings, found = stabilizer_settings(text), []
    amplifier = settings.pop(f"/ch/{channel}/gain" if firmware == "main" else f"/afe/{channel}")
    while settings:
        if firmware == "main":
            path = f"/ch/{channel}/biquad/{len(found)}"
            assert settings.pop(f"{path}/typ") == "Ba"
            (b, a), offset, low, high = (
                settings.pop(f"{path}/repr/Ba/{k}") for k in ("ba", "u", "min", "max")
            )
            taps = [*b, -a[1], -a[2]] / np.float32(a[0])
            low, high = low * COUNTS_PER_VOLT, high * COUNTS_PER_VOLT
        else:
            value = settings.pop(f"/iir_ch/{channel}/{len(found)}")
            keys = ("y_offset", "y_min", "y_max") if firmware == "v0.9" else ("u", "min", "max")
            assert set(value) == {"ba", *keys}
            offset, low, high = (value[key] for key in keys)
            taps = value["ba"] if firmware == "v0.9" else np.multiply(value["ba"], [1, 1, 1, -1, -1])
        assert offset == 0
        found.append((np.float32(taps), np.float32(low), np.float32(high)))
    return {"G1": 1, "G2": 2, "G5": 5, "G10": 10}[amplifier], found


def run_stabilizer(text, firmware, volts, channel=0, number=np.float32, start=0.0):
    """The output in volts, with no converter's rounding. The last biquad's output begins at `start`."""
    gain, sections = stabilizer_biquads(text, firmware, channel)
    samples = np.ravel(volts) * gain * COUNTS_PER_VOLT
    for index, (taps, low, high) in enumerate(sections):
        x1 = x2 = number(0)
        y1 = y2 = number(start * COUNTS_PER_VOLT * (index == len(sections) - 1))
        (t0, t1, t2, t3, t4), outputs = map(number, taps), []
        for x0 in map(number, samples):
            y0 = number(min(max(t0 * x0 + t1 * x1 + t2 * x2 + t3 * y1 + t4 * y2, low), high))
            x1, x2, y1, y2 = x0, x1, y0, y1
            outputs.append(y0)
        samples = outputs
    return np.array(samples, float) / COUNTS_PER_VOLT


class LinienClient:
    """A client whose `registers` get the signed gains when they are written. It has no connection."""

    def __init__(self, **changed):
        values = {
            "p": 50,
            "i": 5,
            "d": 7,
            "target_slope_rising": True,
            "control_channel": 1,
            "sweep_channel": 1,
        }
        switches = ["pid_only_mode", "pid_on_slow_enabled", "polarity_analog_out0"]
        values |= dict.fromkeys([*switches, "polarity_fast_out1", "polarity_fast_out2"], False) | changed
        self.parameters = SimpleNamespace(
            **{key: SimpleNamespace(value=each) for key, each in values.items()}
        )
        root = SimpleNamespace(write_registers=self._write, get_param=lambda name: json.dumps(values[name]))
        self.connection = SimpleNamespace(root=root)
        self.registers = None

    def configured(self, configure):
        """The registers after a script's function has run. The server's answers come packed."""
        with patch.dict(sys.modules, {"linien_common.communication": SimpleNamespace(unpack=json.loads)}):
            configure(self)
        return self.registers

    def _write(self):
        held = {key: each.value for key, each in vars(self.parameters).items()}
        polarity = [held[f"polarity_{name}"] for name in ("fast_out1", "fast_out2", "analog_out0")]
        flips = (
            held["target_slope_rising"] + polarity[held["control_channel"]] + polarity[held["sweep_channel"]]
        )
        assert all(type(held[name]) is int and 0 <= held[name] <= 8191 for name in "pid")
        self.registers = [(-1) ** flips * held[name] for name in "pid"]


def linien_registers(folder, **changed):
    return LinienClient(**changed).configured(runpy.run_path(folder / "linien_lock.py")["configure"])


def run_linien(registers, volts):
    """The PID's sum at each clock, in its 25-bit integers, for errors that saturate nothing."""
    (p, i, d), total, scaled, outputs = registers, 0, [0, 0, 0], []
    for error in (round(each * 2**24) for each in np.ravel(volts)):
        outputs.append((error * p >> 12) + (total >> 18) + scaled[1] - scaled[2])
        total, scaled = total + (error * i >> 4), [error * d >> 8, *scaled[:2]]
    return np.array(outputs) / 2**24
