"""A name, an option or a run of numbers means the same unit in every format."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import cavlock

HZ = np.geomspace(1, 1e3, 30)
H = 1 / (1 + 1j * HZ / 30)
PARTS = {"real": H.real, "imag": H.imag}
TURN = 2 * np.pi


@pytest.fixture(params=["table", "npz", "mat", "hdf5"])
def read(request, tmp_path, monkeypatch):
    for module in ("hdf5", "mat"):
        monkeypatch.setattr(f"cavlock_plugins.readers.{module}.isolated", lambda read, path: read(path))

    def read(arrays, **options):
        path = tmp_path / "file.npz"
        if request.param == "table":
            np.savetxt(path, np.transpose([*arrays.values()]), delimiter=",", header=",".join(arrays))
        elif request.param == "npz":
            np.savez(path, **arrays)
        elif request.param == "mat":
            savemat(path, arrays, appendmat=False)
        else:
            with h5py.File(path, "w") as file:
                file.update(arrays)
        return cavlock.create("reader", request.param, **options).read(path)

    return read


@pytest.mark.parametrize(
    ("names", "hertz"),
    [
        ("frequency_mHz freqmHz f_mHz", 1e-3),
        ("frequency_hz fHz fhz FreqHz freq_hertz omega_Hz", 1),
        ("freqKHz freqkHz fkHz fKHz freq_khz freqkhz FREQ_KHZ", 1e3),
        ("fMHz FMHz freqMHz freq_MHz freq_Mhz FREQ_MHZ", 1e6),
        ("fGHz freq_ghz", 1e9),
        ("omega_rad_s omegaRadPerSec wRadS w_rads freq_radps omega_rad angular_frequency", 1 / TURN),
    ],
)
def test_a_name_states_the_frequency_s_unit(read, names, hertz):
    for name in names.split():
        outcome = read({name: HZ / hertz} | PARTS)
        np.testing.assert_allclose(outcome.value.frequency_hz, HZ, err_msg=name)
        assert not outcome.warnings, name


def test_an_unclear_name_needs_the_option(read):
    names = "freq_mhz fmHz freq_peakHz freq_uHz freqTHz freq_k_hz freq_rpm omega w w_krad_s freq_rad_per_h"
    for name in names.split():
        with pytest.raises(cavlock.CavlockError, match="--frequency-unit"):
            read({name: HZ * 1e3} | PARTS)
        outcome = read({name: HZ * 1e3} | PARTS, frequency_unit="mHz")
        np.testing.assert_allclose(outcome.value.frequency_hz, HZ)


def test_the_options_take_the_same_values(read):
    arrays = {"f": HZ, "mag_lin": abs(H), "phase": np.angle(H, deg=True)}
    for unit, hertz in {"mHz": 1e-3, "hz": 1, "KHz": 1e3, "MHz": 1e6, "GHz": 1e9, "rad/s": 1 / TURN}.items():
        response = read(arrays, frequency_unit=unit, phase_unit="Degrees").value
        np.testing.assert_allclose([response.frequency_hz, response.values.ravel()], [HZ * hertz, H])
    for key, unit in (("frequency_unit", "mhz"), ("phase_unit", "mrad")):
        with pytest.raises(cavlock.CavlockError, match=key):
            read(arrays, **{key: unit})


def test_an_option_against_the_file_gives_a_warning(read):
    outcome = read({"freq_kHz": HZ} | PARTS, frequency_unit="Hz")
    np.testing.assert_allclose(outcome.value.frequency_hz, HZ)
    assert "the file says kHz" in outcome.warnings[0]


@pytest.mark.parametrize("hz", [np.linspace(10, 2e4, 2000), np.geomspace(10, 2e4, 20)])
def test_the_unwrapped_radians_of_a_delay_are_not_taken_for_degrees(read, hz):
    arrays = {"frequency_hz": hz, "mag_lin": 1 / (1 + hz / 100), "phase": -TURN * hz * 5e-4}
    with pytest.raises(cavlock.CavlockError, match="--phase-unit"):
        read(arrays)
    values = read(arrays, phase_unit="rad").value.values.ravel()
    np.testing.assert_allclose(values, arrays["mag_lin"] * np.exp(1j * arrays["phase"]))


@pytest.mark.parametrize("degrees", [True, False])
def test_wraps_settle_the_phase_s_unit(read, degrees):
    hz = np.arange(10.0, 2000, 10)
    values = np.exp(-1j * TURN * hz * 1e-3)
    outcome = read({"frequency_hz": hz, "mag_lin": abs(values), "phase": np.angle(values, deg=degrees)})
    np.testing.assert_allclose(outcome.value.values.ravel(), values)
    assert "--phase-unit" in outcome.warnings[0]


def test_milliradians_are_not_taken_for_degrees(tmp_path):
    np.savez(tmp_path / "file.npz", f_Hz=HZ, mag_lin=abs(H), phase=1e3 * np.angle(H), phase_unit="mrad")
    np.testing.assert_allclose(cavlock.read(tmp_path / "file.npz").values.ravel(), H)
