"""How near `quietest` comes to the optimum, and what it says of that."""

import numpy as np
import pytest

from cavlock import Problem, Requirements, Study, Timing
from cavlock.pipeline import study_problem
from cavlock.search import Search
from cavlock_plugins.synthesizers.quietest import Quietest
from support.lqg import lqg_rms, shaken_mirror

STUDY = """
format = 1
plant = { file = "plant.npz" }
errors.length = { like = "lock" }
noises.floor = { file = "floor.csv", to = { lock = 1, witness = 1, length = 1 } }
noises.detector = { density = 2e-2, to = { lock = 1 } }
noises.witness_noise = { density = 1e-2, to = { witness = 1 } }
identify = { method = "maximum-likelihood", order = 2 }
synthesize = { method = "quietest" }
discretize = { method = "tustin", sample_rate_hz = 1e4, delay_s = 2e-4 }
require = { peak_sensitivity = 10, disk_margin = 0.05, max_order = 4 }
"""


def test_from_files_alone_it_comes_near_lqg_with_a_witness(tmp_path):
    model, hz = shaken_mirror(witness=True), np.geomspace(0.3, 3e4, 500)
    response = model.system(2j * np.pi * hz).transpose(2, 0, 1)
    np.savez(
        tmp_path / "plant.npz", frequency_hz=hz, response=response[:, :2, :1], outputs=["lock", "witness"]
    )
    spectrum = np.c_[hz, np.sqrt(2) * np.abs(response[:, 1, 1])]
    np.savetxt(tmp_path / "floor.csv", spectrum, delimiter=",", header="frequency_hz,density", comments="")
    (tmp_path / "study.toml").write_text(STUDY)
    problem = study_problem(Study.load(tmp_path))
    made, optimum = Quietest(integrate=(), effort=0.02).synthesize(problem), lqg_rms(model, 1e-4, 2)[0]
    said, residual = made.diagnostics, problem.verify(made.value)["residual_rms"]
    assert (
        0.99 * optimum < said["floor_rms"] <= said["best_at_these_margins_rms"] <= residual < 1.05 * optimum
    )
    assert said["floor_rms"] < optimum < 0.8 * lqg_rms(shaken_mirror(witness=False), 1e-4, 2)[0]


def small_design():
    problem = Problem(
        shaken_mirror(False), Timing(sample_rate_hz=1e4), requirements=Requirements(max_order=1)
    )
    return Quietest(effort=0.02).synthesize(problem)


def test_a_failure_of_either_yardstick_keeps_the_design(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError

    for name in ("floor_rms", "StructureSearch.residual_at_any_order"):
        monkeypatch.setattr(f"cavlock.search.search.{name}", fail)
    assert not {"floor_rms", "best_at_these_margins_rms"} & set(small_design().diagnostics)


def test_a_floor_that_the_design_beats_is_withheld_with_a_warning(monkeypatch):
    monkeypatch.setattr(Search, "floor", lambda _: 1e9)
    made = small_design()
    assert "floor_rms" not in made.diagnostics
    assert any("residual is not given" in warning for warning in made.warnings)
    assert made.diagnostics["best_at_these_margins_rms"] != pytest.approx(1e9)
