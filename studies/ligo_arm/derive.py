"""Derive the hard pitch mode's plants, noise and hand-tuned controller from Lightsaber's files."""

import math
import re
import sys
from pathlib import Path

import numpy as np
from scipy.constants import speed_of_light

import cavlock

HERE = Path(__file__).parent
INPUTS = HERE / "inputs"

HZ = np.geomspace(0.032, 100, 3000)
# Lightsaber's compensation leaves the hard mode the stiffness of the first of these arm powers.
POWERS_W = {"plant_57kw.csv": 56.7e3, "plant_28kw.csv": 28.35e3, "plant_0kw.csv": 0.0}


def original(name):
    """Return a file that the study pins, from CAVLOCK_DATA or else downloaded."""
    name = f"ligo_arm/{name}"
    return cavlock.Study.load(HERE).data[name].local_copy(name)


def write(name, hz, values):
    """Write a response if the values are complex, and a spectrum if not."""
    columns = {"real": values.real, "imag": values.imag} if np.iscomplexobj(values) else {"density": values}
    INPUTS.mkdir(exist_ok=True)
    partial, header = INPUTS / f".{name}.partial", ",".join(["frequency_hz", *columns])
    np.savetxt(partial, np.column_stack([hz, *columns.values()]), "%.12g", ",", header=header, comments="")
    partial.replace(INPUTS / name)


def setting(config, section, key):
    """Return the text of a value in config.yaml, which is a number or nested lists."""
    text = re.sub(r"#.*", "", config).partition(f"\n{section}:")[2]
    return re.search(rf"\s{key}:([^:]*?)\n\s*\w+:", text)[1]


def number(text):
    """Read a complex number, or a product such as "-2. * np.pi * 0.1". Nothing is evaluated."""
    factors = "".join(text.split()).split("*")
    return math.prod(math.pi if factor == "np.pi" else complex(factor) for factor in factors)


def last_filter(text):
    """Return the response of the last zeros, poles and gain in a value. The roots are in rad/s."""
    lists = re.findall(r"\[([^][]*)\]", text)[-3:]
    zeros, poles, (gain,) = ([number(item) for item in each.split(",")] for each in lists)
    s = 2j * np.pi * HZ[:, None]
    return gain * np.prod(s - zeros, axis=1) / np.prod(s - poles, axis=1)


def magnitude(name):
    """Return a table's magnitude as Lightsaber takes it: straight between its rows, and zero outside."""
    rows = original(name).read_text().replace(",", " ").splitlines()
    hz, values = np.loadtxt(rows, dtype=complex).T
    return abs(np.interp(HZ, hz.real, values, left=0, right=0))


def pitch_noise(mirror):
    """Return a mirror's pitch in rad/rtHz, from the ground and from its suspension's two damping loops."""
    paths = {f"{mirror}_SEI": "topL", "DAMP_L": "topNL", "DAMP_P": "topNP"}
    parts = [magnitude(f"{at}_LIGO_O3.csv") * magnitude(f"tf_{way}_2_tstP.csv") for at, way in paths.items()]
    return np.linalg.norm(parts, axis=0)


def derive():
    config = original("config.yaml").read_text()
    length = float(setting(config, "ARM_BEAM_X", "length"))
    g1, g2 = (1 - length / float(setting(config, mirror, "RoC")) for mirror in ("ITM", "ETM"))
    root = math.hypot(g1 - g2, 2)
    # In the hard mode the input mirror turns by -r for each radian of the end mirror.
    r = (g1 - g2 + root) / 2
    stiffness_per_watt = length * (root - g1 - g2) / (1 - g1 * g2) / speed_of_light

    # The two mirrors hang from suspensions with the same model.
    actuator, radiation = (last_filter(setting(config, "ITM", f"{x}_to_angle")) for x in ("act", "rad"))
    pitch = np.hypot(r * pitch_noise("ITM"), pitch_noise("ETM")) / (1 + r**2)

    for name, power in POWERS_W.items():
        write(name, HZ, actuator / (1 + stiffness_per_watt * power * radiation))
    # As a torque at the actuator, one spectrum serves every power.
    write("torque_noise.csv", HZ, pitch / abs(actuator))
    # The soft mode's filter comes first, and the hard mode's last.
    write("existing.csv", HZ, last_filter(setting(config, "PITCH_CONTROL", "filter")))


if __name__ == "__main__":
    try:
        derive()
    except (cavlock.CavlockError, OSError) as error:
        sys.exit(str(error))
    print(f"Wrote {INPUTS}")
