"""The built-in goals as limits and objectives of a study, on a simulated measurement."""

import json

import numpy as np
import pytest
import tomli_w

import cavlock

GOALS = {
    "response": {"of": "KS", "band_hz": [5e3, 50e3]},
    "rms": {"signal": "u1", "weight_file": "curve.csv"},
    "spectrum": {"signal": "u1", "band_hz": [500, 1e4]},
    "allan-deviation": {"signal": "u1", "tau_s": 1e-4},
    "linewidth": {"signal": "u1", "observation_s": 1e-2},
    "overshoot": {},
}


@pytest.fixture
def study(tmp_path, no_report):
    hz = np.geomspace(5, 2e4, 120)
    plant = 2 / (1 + 1j * hz / 800) / (1 + 0.1j * hz / 4e3 - (hz / 4e3) ** 2)
    for name, header, rows in [
        ("plant", "real,imag", np.c_[hz, plant.real, plant.imag]),
        ("room", "density", [[1, 300], [100, 10], [2e4, 0.05]]),
        ("curve", "limit", [[500, 0.3], [1e4, 0.03]]),
    ]:
        np.savetxt(
            tmp_path / f"{name}.csv", rows, delimiter=",", header=f"frequency_hz,{header}", comments=""
        )

    def write(goals, **synthesize):
        room = {"file": "room.csv", "kind": "amplitude-density", "to": {"y1": 1, "length": 1}}
        tables = {
            "format": 1,
            "plant": {"file": "plant.csv"},
            "identify": {"method": "vector-fitting", "order": 3},
            "errors": {"length": {"like": "y1", "unit": "Hz"}},
            "noises": {"room": room, "floor": {"density": 1.0, "to": {"y1": 1}}},
            "goals": goals,
            "synthesize": synthesize,
            "discretize": {"sample_rate_hz": 50e3, "delay_s": 2e-5},
            "require": {"peak_sensitivity": 2, "max_order": 4},
        }
        (tmp_path / "study.toml").write_text(tomli_w.dumps(tables))
        return tmp_path / "study.toml"

    return write


def test_minimising_the_allan_deviation_gives_a_lower_one_than_minimising_the_rms(study):
    goals = {"stability": {"method": "allan-deviation", "tau_s": 1e-3}, "rms": {"method": "rms"}}
    by_rms, by_allan = (
        cavlock.run(study(goals, method="quietest", minimize=name, effort=0.02)).figures["goals"]
        for name in ("length", "stability")
    )
    assert by_allan["stability"] < 0.9 * by_rms["stability"]
    assert by_allan["rms"] > by_rms["rms"]


def test_a_mask_from_a_file_holds_a_search_back(study, command, tmp_path):
    mask = {"method": "spectrum", "signal": "u1", "at_most": {"file": "curve.csv"}}
    goals = {name: {"method": name, **keys} for name, keys in GOALS.items()} | {"mask": mask}
    assert command("run", study(goals, method="pi"), "--out", tmp_path / "out").status == 0
    found = json.loads((tmp_path / "out" / "result.json").read_text())["figures"]["goals"]
    assert set(found) == set(goals)
    assert 0.9 < found["mask"] <= 1


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        (0, "goals.mask.at_most = 0: it should be a positive number, or a curve"),
        ("curve.csv", "goals.mask.at_most = 'curve.csv': it should be a positive number, or a curve"),
        ({"flie": "curve.csv"}, "unknown key 'goals.mask.at_most.flie'"),
    ],
)
def test_a_bad_limit_is_named_by_its_key(study, limit, message):
    with pytest.raises(cavlock.CavlockError, match=message):
        cavlock.Study.load(study({"mask": {"method": "spectrum", "at_most": limit}}, method="pi"))


@pytest.mark.parametrize(("written", "nearest"), [("stabilty", "stability"), ("lenght", "length")])
def test_a_misspelt_objective_is_offered_the_goals_and_the_errors(study, written, nearest):
    goals = {"stability": {"method": "allan-deviation", "tau_s": 1e-3}}
    with pytest.raises(cavlock.CavlockError, match=f"nearest is '{nearest}'. Known: length, stability"):
        cavlock.run(study(goals, method="quietest", minimize=written))
