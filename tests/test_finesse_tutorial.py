"""The one tutorial that `make docs` may leave unrun."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import cavlock
from support import oracle


@pytest.mark.usefixtures("finesse", "no_report")
def test_a_finesse_model_becomes_a_quiet_lock(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(Path(__file__).parents[1] / "docs/tutorials/from_finesse.py"))
    result, out = names["result"], tmp_path / "out/from_finesse"
    free_m = 1e-12 * np.sqrt(30 * np.pi / 4)  # the integral of the mirror's spectrum
    assert result.passed
    assert result.figures["residual_rms"] < free_m / 10

    # A piezo that shortens one arm does half as much to the recycling cavity as the recycler, and lags.
    back = cavlock.read(out / "plant.npz").values[0, 1]
    assert back[0] / back[1] == pytest.approx(-0.5, rel=1e-3)
    assert (back / back.real).imag == pytest.approx(-1 / 2e3 - 2 * 0.1 / 8e3, rel=0.01)

    # The carrier is most of the reflected power, and the mixer passes half of its shot noise's power.
    recycler, arms = np.sqrt(1 - 0.03), np.sqrt(1 - 0.005)
    reflected_w = 1e-3 * ((arms - recycler) / (1 - arms * recycler)) ** 2
    shot_w = cavlock.read_spectrum(out / "back_shot.csv").density / names["VOLTS_PER_WATT"]
    assert shot_w / np.sqrt(oracle.PHOTON_J * reflected_w) == pytest.approx(1, rel=0.03)
