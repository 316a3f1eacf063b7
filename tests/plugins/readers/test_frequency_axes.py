"""Responses whose frequencies are implied, missing, or saved by cavlock itself."""

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

import cavlock
from cavlock import CavlockError

HZ = np.arange(10.0, 60)
H = 1 / (1 + 1j * HZ / 30)


@pytest.mark.parametrize("step", [1.0, 0.5])
@pytest.mark.parametrize(
    "channels",
    [{"H": H}, {"real": H.real, "imag": H.imag}, {"mag_lin": abs(H), "phase_rad": np.angle(H)}],
    ids=["complex", "cartesian", "polar"],
)
def test_a_tdms_waveform_over_frequency(tmp_path, step, channels):
    waveform = {"wf_increment": step, "wf_start_offset": 10.0, "wf_xunit_string": "Hz"}
    with TdmsWriter(tmp_path / "a.tdms") as file:
        file.write_segment(
            [ChannelObject("sweep", name, np.array(one), waveform) for name, one in channels.items()]
        )
    found = cavlock.read(tmp_path / "a.tdms")
    np.testing.assert_allclose([found.frequency_hz, found.values.ravel()], [10 + step * np.arange(50), H])


@pytest.mark.parametrize("header", ["Start: 10 Hz\nStop: 59 Hz", ""])
def test_a_level_is_not_taken_for_the_frequency(tmp_path, header):
    level = 0.02 + 1e-3 * np.random.default_rng(0).normal(size=50)
    np.savetxt(tmp_path / "a.csv", np.c_[level, 20 * np.log10(abs(H)), np.angle(H, deg=True)], header=header)
    with pytest.raises(CavlockError, match="No column is headed as the frequency"):
        cavlock.read(tmp_path / "a.csv", values="db-phase")


def test_frequencies_with_no_heading_may_be_in_any_order(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.random.default_rng(0).permutation(np.c_[HZ, H.real, H.imag]))
    with pytest.warns(UserWarning, match="Hz|[Ss]ort"):
        found = cavlock.read(tmp_path / "a.csv", values="real-imag")
    np.testing.assert_allclose(found.values.ravel(), H)


def test_a_response_is_saved_as_its_name_says(tmp_path):
    cavlock.Response(HZ, H, std=abs(H) / 100).save(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().startswith("frequency_hz,real,imag,std\n")
    found = cavlock.read(tmp_path / "a.csv")
    np.testing.assert_array_equal([found.values.ravel(), found.std.ravel()], [H, abs(H) / 100])
    with pytest.raises(CavlockError, match="holds one loop"):
        cavlock.Response(HZ, np.ones((50, 2, 1))).save(tmp_path / "b.csv")
    with pytest.raises(CavlockError, match=r"\.npz or \.csv"):
        found.save(tmp_path / "b.mat")
