"""Every built-in plugin against `cavlock.testing`."""

import base64
import math
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import io, signal

import cavlock
from cavlock import CavlockError, create
from cavlock.testing import conformance
from cavlock_plugins.components.pdh import Pdh
from support import boards
from support.foton import foton_filters, scipy_sections
from support.pyrpl_gateware import on_a_mock
from support.red_pitaya import behind_pyrpl
from support.rigs import as_bench
from support.tunable_lab import behind_firmware

BACKENDS = Path(__file__).parent / "backends"
SEVERAL_INPUTS = ["square", "non-square", "mixed units"]
SEVERAL_LOOPS = [*SEVERAL_INPUTS, "extra sensor"]


def as_file(folder, name, lines):
    (folder / name).write_text("".join(f"{line}\n" for line in lines))
    return folder / name


def parts(values):
    return np.c_[values.real.ravel(), values.imag.ravel()].ravel()


def write_table(response, folder):
    if len(response.inputs) > 1:
        raise CavlockError("A table holds one input.")
    header = ["frequency_hz", *(f"{name} {part}" for name in response.outputs for part in ("real", "imag"))]
    rows = ([hz, *parts(point)] for hz, point in zip(response.frequency_hz, response.values, strict=True))
    return as_file(folder, "a.csv", [",".join(header), *(",".join(f"{x:.12e}" for x in row) for row in rows)])


def write_touchstone(response, folder):
    if len(response.inputs) != len(response.outputs):
        raise CavlockError("Touchstone holds a square matrix.")
    rows = ([hz, *parts(point.T)] for hz, point in zip(response.frequency_hz, response.values, strict=True))
    lines = ["# Hz S RI R 50", *(" ".join(f"{x:.12e}" for x in row) for row in rows)]
    return as_file(folder, f"a.s{len(response.inputs)}p", lines)


def write_uff(response, folder):
    import pyuff

    file = pyuff.UFF(str(folder / "a.uff"))
    fixed = {"type": 58, "binary": 0, "func_type": 4, "rsp_dir": 0, "ref_dir": 0, "abscissa_spacing": 0}
    fixed |= {"abscissa_spec_data_type": 18, "ordinate_spec_data_type": 0, "orddenom_spec_data_type": 0}
    for row, column in np.ndindex(response.values.shape[1:]):
        record = {"rsp_node": row + 1, "ref_node": column + 1, "x": response.frequency_hz}
        file.write_sets(fixed | record | {"data": response.values[:, row, column].copy()}, "add")
    return folder / "a.uff"


def write_dtt(response, folder):
    lines = ['<?xml version="1.0"?>', "<LIGO_LW>"]
    for column, source in enumerate(response.inputs):
        fields = {"Subtype": 3, "M": len(response.outputs), "N": len(response.values), "f0": 0, "df": 0}
        fields |= {"ChannelA": source} | {f"ChannelB[{n}]": name for n, name in enumerate(response.outputs)}
        stream = np.r_[response.frequency_hz, response.values[:, :, column].T.ravel()].astype("<c8")
        lines += [f'<LIGO_LW Name="Result[{column}]" Type="TransferFunction">']
        lines += [f'<Param Name="{key}">{value}</Param>' for key, value in fields.items()]
        lines += [f"<Array><Stream>{base64.b64encode(stream).decode()}</Stream></Array></LIGO_LW>"]
    return as_file(folder, "a.xml", [*lines, "</LIGO_LW>"])


def write_tdms(response, folder):
    from nptdms import ChannelObject, TdmsWriter

    if response.values[0].size > 1:
        raise CavlockError("A channel is one vector.")
    named = {"frequency_hz": response.frequency_hz, "response": response.values.ravel()}
    with TdmsWriter(folder / "a.tdms") as file:
        file.write_segment([ChannelObject("sweep", *channel) for channel in named.items()])
    return folder / "a.tdms"


def arrays(name, save):
    def write(response, folder):
        save(folder / name, {"frequency_hz": response.frequency_hz, "response": response.values})
        return folder / name

    return write


def save_hdf5(path, named):
    with h5py.File(path, "w") as file:
        file.update(named)


def compiled(source, mock):
    def run(folder, y):
        if not shutil.which("gcc"):
            pytest.skip("gcc is absent, so the exported C cannot be run")
        sources = [source, BACKENDS / mock / "harness.c"]
        subprocess.run(
            ["gcc", "-I.", f"-I{BACKENDS / mock}", *sources, "-o", "a.exe"], cwd=folder, check=True
        )
        text = subprocess.check_output([folder / "a.exe"], input=" ".join(map(str, y.ravel())), text=True)
        return np.loadtxt(text.splitlines(), ndmin=2)

    return run


def run_foton(folder, y):
    u = 0
    for into, designs, out in foton_filters((folder / "foton.txt").read_text()):
        u = u + np.outer(signal.sosfilt(scipy_sections(designs), y @ into), out)
    return u


def run_moku(folder, y):
    gain, *lines = (folder / "moku_filter.txt").read_text().splitlines()
    rows = np.loadtxt(lines, delimiter=",")
    return float(gain) * signal.sosfilt(np.c_[rows[:, :1] * rows[:, 1:4], np.ones(4), rows[:, 4:]], y, axis=0)


def run_pyrpl(folder, y):
    board, u = on_a_mock(folder / "pyrpl_lock.py"), 0
    for k, row in enumerate(board.iir.coefficients):
        early = k / board.iir.loops
        u = u + signal.lfilter(row[:3], row[3:], signal.lfilter([1 - early, early], 1, y, axis=0), axis=0)
    return board.pid0.p * u


def run_stabilizer(folder, y):
    return boards.run_stabilizer((folder / "stabilizer_main.txt").read_text(), "main", y)[:, None]


def run_linien(folder, y):
    return boards.run_linien(boards.linien_registers(folder), y)[:, None]


def lag(gain, corner_hz):
    return lambda hz: gain / (1 + 1j * hz / corner_hz)


def resonance(gain, centre_hz, damping):
    return lambda hz: gain / (1 + 2j * damping * hz / centre_hz - (hz / centre_hz) ** 2)


def actuator(key, link):
    return {key: 3.0, "bandwidth_hz": 2e3}, {"expected": {(link, "part"): lag(3, 2e3)}}


def disturbance(key, link):
    shape = resonance(3e-9 / math.sqrt(2), 40, 0.2)
    return {key: 3e-9, "corner_hz": 40.0, "damping": 0.2}, {"expected": {(link, link): shape}}


def sensor(link, formula, **settings):
    return settings | {"bandwidth_hz": 2e3}, {"expected": {("part", link): formula}}


LQG_WEIGHTS = {"process_noise": 1, "sensor_noise": 1, "integral_noise": 1e-3, "control_weight": 1}
CAVITY = {"length_m": 0.2, "photon_flux_per_s": 1e16, "input_rate_hz": 1e5}

# For each plugin, its settings and what its author would tell `conformance`.
BUILT_IN = {
    ("reader", "dtt"): ({}, {"write": write_dtt}),
    ("reader", "hdf5"): ({}, {"write": arrays("a.h5", save_hdf5)}),
    ("reader", "mat"): ({}, {"write": arrays("a.mat", io.savemat)}),
    ("reader", "npz"): ({}, {"write": arrays("a.npz", lambda path, named: np.savez(path, **named))}),
    ("reader", "table"): ({}, {"write": write_table, "refuses": SEVERAL_INPUTS}),
    ("reader", "tdms"): ({}, {"write": write_tdms, "refuses": SEVERAL_LOOPS}),
    ("reader", "touchstone"): ({}, {"write": write_touchstone, "refuses": ["non-square", "extra sensor"]}),
    ("reader", "uff"): ({}, {"write": write_uff}),
    ("identifier", "maximum-likelihood"): ({}, {}),
    ("identifier", "subspace"): ({"order": 1}, {}),
    ("identifier", "vector-fitting"): ({"order": 1}, {}),
    ("synthesizer", "convex"): ({"iterations": 1, "polish": False}, {}),
    ("synthesizer", "fastest"): ({"effort": 1e-3}, {}),
    ("synthesizer", "h-infinity"): ({"effort": 0.1}, {}),
    ("synthesizer", "integral-lqg"): (LQG_WEIGHTS | {"integral_weight": 1e4}, {}),
    ("synthesizer", "pi"): ({}, {}),
    ("synthesizer", "quietest"): ({"effort": 1e-3}, {}),
    ("synthesizer", "tuned-lqg"): ({"effort": 0.1}, {}),
    ("reducer", "weighted-balanced"): ({"order": 1}, {}),
    ("discretizer", "matched"): ({}, {}),
    ("discretizer", "tustin"): ({}, {}),
    ("discretizer", "zoh"): ({}, {}),
    ("backend", "c"): ({}, {"run": compiled("controller.c", "mock")}),
    ("backend", "cmsis"): ({}, {"run": compiled("controller_cmsis.c", "cmsis_mock")}),
    ("backend", "ds1103"): ({}, {"run": compiled("controller.c", "mock")}),
    ("backend", "foton"): ({}, {"run": run_foton, "sample_rate_hz": 16384}),
    ("backend", "moku"): ({}, {"run": run_moku, "sample_rate_hz": 125e6 / 1024, "refuses": SEVERAL_LOOPS}),
    ("backend", "pyrpl"): ({}, {"run": run_pyrpl, "sample_rate_hz": 125e3, "refuses": SEVERAL_LOOPS}),
    ("backend", "stabilizer"): (
        {},
        {"run": run_stabilizer, "sample_rate_hz": 781250, "refuses": SEVERAL_LOOPS},
    ),
    ("backend", "linien"): ({}, {"run": run_linien, "sample_rate_hz": 125e6, "refuses": SEVERAL_LOOPS}),
    ("component", "accelerometer"): sensor(
        "mirror_position",
        lambda hz: -((2 * np.pi * hz) ** 2) * lag(5, 2e3)(hz),
        gain_v_s2_per_m=5.0,
        noise_m_per_s2_rthz=1e-6,
    ),
    ("component", "air-turbulence"): disturbance("density_m_per_rthz", "air_path"),
    ("component", "beam-splitter"): (
        {"transmission": 0.36},
        {"expected": {("part_transmitted_q", "reflected_q"): lambda hz: 0.6}},
    ),
    ("component", "capacitive-sensor"): sensor(
        "mirror_position", lag(1e6, 2e3), gain_v_per_m=1e6, noise_m_per_rthz=1e-12
    ),
    ("component", "cavity"): (CAVITY, {"expected": {("detuning", "laser_frequency"): lambda hz: -1}}),
    ("component", "frequency-noise"): disturbance("density_hz_per_rthz", "laser_frequency"),
    ("component", "generic-actuator"): (
        {"output": "laser_frequency", "gain": 3.0, "poles_hz": [2e3]},
        {"expected": {("laser_frequency", "part"): lag(3, 2e3)}},
    ),
    ("component", "generic-filter"): (
        {"input": "laser_power", "output": "laser_frequency", "gain": 3.0, "poles_hz": [2e3]},
        {"expected": {("laser_frequency", "laser_power"): lag(3, 2e3)}},
    ),
    ("component", "generic-sensor"): sensor("laser_power", lag(3, 2e3), input="laser_power", gain=3.0),
    ("component", "ground-motion"): disturbance("density_m_per_rthz", "ground_position"),
    ("component", "homodyne"): sensor("reflected_p", lag(1e-7 / math.sqrt(2), 2e3), gain_v_per_rthz=1e-7),
    ("component", "intensity-noise"): disturbance("density_per_rthz", "laser_power"),
    ("component", "interferometer"): sensor(
        "air_path", lag(0.8e6, 2e3), gain_v_per_m=1e6, noise_m_per_rthz=1e-12, correlation=0.8
    ),
    ("component", "laser"): (
        {"power_w": 1e-3},
        {"expected": {("part_q", "laser_power"): lambda hz: math.sqrt(1e-3 * 1064e-9 / 1.98644586e-25)}},
    ),
    ("component", "laser-piezo"): actuator("gain_hz_per_v", "laser_frequency"),
    ("component", "mechanical-noise"): disturbance("density_m_per_rthz", "mirror_position"),
    ("component", "mirror-piezo"): (
        {"gain_m_per_v": 1e-9, "modes": [{"frequency_hz": 520, "damping": 0.03}]},
        {"expected": {("mirror_position", "part"): resonance(1e-9, 520, 0.03)}},
    ),
    ("component", "offset"): ({"detuning_hz": 5.0}, {}),
    ("component", "pdh"): ({"gain_v_per_w": 1e3, "modulation_hz": 2e7}, {}),
    ("component", "photodiode"): ({"gain_v_per_w": 1e3}, {}),
    ("component", "ram-noise"): disturbance("density_per_rthz", "ram"),
    ("component", "phase-modulator"): actuator("gain_rad_per_v", "round_trip_phase"),
    ("component", "pump-power"): actuator("gain_per_v", "laser_power"),
    ("component", "squeezer"): (
        {"squeezing_db": 20.0},
        {"expected": {("part_p", "squeezed"): lambda hz: 0.1}},
    ),
    ("component", "suspended-mirror"): (
        {"mass_kg": 0.5, "frequency_hz": 2.0, "damping": 0.01, "gain_n_per_v": 3.0},
        {"expected": {("mirror_position", "part"): resonance(6 / (4 * np.pi) ** 2, 2, 0.01)}},
    ),
    ("device", "link"): ({"address": "unused"}, {"mock": behind_firmware}),
    ("device", "pyrpl"): (
        {"hostname": "unused.invalid"},
        {"mock": behind_pyrpl, "sample_rate_hz": 125e6 / 512, "refuses": [*SEVERAL_LOOPS, "badly scaled"]},
    ),
    ("device", "simulated"): ({"bench": {"cavity": CAVITY}}, {"mock": as_bench}),
    ("goal", "allan-deviation"): ({"tau_s": 1e-2}, {}),
    ("goal", "linewidth"): ({"hz_per_unit": 1e4}, {}),
    ("goal", "overshoot"): ({}, {}),
    ("goal", "response"): ({"of": "KS"}, {}),
    ("goal", "rms"): ({}, {}),
    ("goal", "spectrum"): ({}, {}),
}
SUITES = {
    (kind, name): conformance(kind, create(kind, name, **settings), **told)
    for (kind, name), (settings, told) in BUILT_IN.items()
}
# Given weights are in the plant's units. Without them, it goes by these cases' ranges and noises.
BY_RANGES = conformance("synthesizer", create("synthesizer", "integral-lqg"))
SUITES["synthesizer", "integral-lqg"] |= {case: BY_RANGES[case] for case in ("badly scaled", "mixed units")}


class PdhOfACavity(Pdh):
    """It needs a cavity, and the suite gives only a beam."""

    def build_at(self, name, point):
        published = create("component", "cavity", **CAVITY).build("cavity").value.published
        return super().build_at(name, cavlock.WorkingPoint(published))


SUITES["component", "pdh"] = conformance("component", PdhOfACavity(**BUILT_IN["component", "pdh"][0]))


def test_every_built_in_plugin_is_covered():
    built_in = {(each.kind, each.name) for each in cavlock.plugins() if each.provider == "cavlock"}
    # A record in time holds no response to read back.
    assert built_in - {("reader", "capture"), ("reader", "wav")} == set(SUITES)


@pytest.mark.parametrize(("kind", "name", "case"), [(*key, case) for key in SUITES for case in SUITES[key]])
def test_conformance(kind, name, case, monkeypatch):
    if case != "badly scaled":  # a process for each file takes a second, so one case stands for all
        for module in ("hdf5", "mat"):
            monkeypatch.setattr(f"cavlock_plugins.readers.{module}.isolated", lambda read, path: read(path))
    SUITES[kind, name][case]()
