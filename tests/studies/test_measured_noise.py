"""The studies that derive a plant and its noises from public originals."""

import os
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import cavlock
from cavlock.study.file import with_local_data

NAMES = ("quiet_cavity", "ligo_arm", "ligo_isolation")


@pytest.fixture
def copy(tmp_path):
    """A fresh copy, so that nothing that was derived in the checkout is used."""
    return lambda name: cavlock.example(name, tmp_path / name)


def files_of(folder, derived):
    return [
        name for name, each in cavlock.Study.load(folder).data.items() if bool(each.script_file) == derived
    ]


def skip_without(names):
    if absent := [name for name in names if not Path(os.environ["CAVLOCK_DATA"], name).is_file()]:
        pytest.skip(f"CAVLOCK_DATA has no {absent[0]}")


def columns(path):
    if path.suffix == ".npz":
        with np.load(path) as stored:
            return stored["frequency_hz"], stored["response"]
    hz, *parts = np.loadtxt(path, delimiter=",", skiprows=1).T
    return hz, parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]


@pytest.mark.parametrize("name", NAMES)
def test_the_derived_inputs_agree_with_an_independent_derivation(copy, name):
    folder = copy(name)
    skip_without(files_of(folder, derived=False) + files_of(folder, derived=True))
    runpy.run_path(str(folder / "derive.py"), run_name="__main__")
    expected = [Path(os.environ["CAVLOCK_DATA"], each) for each in files_of(folder, derived=True)]
    assert {path.name for path in (folder / "inputs").iterdir()} == {path.name for path in expected}
    for path in expected:
        # Subtracting the cavity's floor magnifies the rounding of the reference's plant.
        tolerance = 2e-4 if path.name == "disturbance.csv" else 1e-5
        for found, right in zip(columns(folder / "inputs" / path.name), columns(path), strict=True):
            np.testing.assert_allclose(found, right, rtol=tolerance)


@pytest.mark.parametrize("name", NAMES)
def test_files_that_are_already_derived_are_used(copy, name):
    folder = copy(name)
    skip_without(files_of(folder, derived=True))
    assert all(path.is_file() for path in with_local_data(cavlock.Study.load(folder)).plant.conditions)


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(("name", "most"), [("quiet_cavity", 1.8e-4), ("ligo_arm", 3e-16)])
def test_with_the_plant_taken_as_exact_the_search_reaches_its_target(copy, name, most):
    folder = copy(name)
    skip_without(files_of(folder, derived=True))
    result = cavlock.run(cavlock.Study.load(folder).updated(variation=False))
    assert result.passed
    assert result.figures["residual_rms"] <= most


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_the_platform_switches_on_though_the_drive_does_not_move_one_sensor(copy):
    folder = copy("ligo_isolation")
    skip_without(files_of(folder, derived=True))
    result = cavlock.run(folder)
    assert result.passed
    assert result.limits["recovers"]
    assert result.figures["residual_rms"] <= 3e-7


@pytest.mark.parametrize("name", NAMES)
def test_without_data_each_step_says_what_to_do(copy, command, tmp_path, monkeypatch, name):
    folder = copy(name)
    monkeypatch.setenv("CAVLOCK_DATA", str(tmp_path / "empty"))
    done = command("run", folder, "--out", tmp_path / "out")
    assert done.status == 2
    assert f"python {folder / 'derive.py'}" in done.err
    monkeypatch.setattr("sys.argv", ["run.py"])
    for script in ("derive.py", "run.py"):
        with pytest.raises(SystemExit, match=r"Save https://\S+/[0-9a-f]{40}/\S+ as FOLDER/\S+ .* FOLDER\.$"):
            runpy.run_path(str(folder / script), run_name="__main__")
    assert not (folder / "inputs").exists()


def test_a_filter_of_lightsaber_is_read_and_not_evaluated(studies):
    derive = runpy.run_path(str(studies / "ligo_arm/derive.py"))
    config = """
A:
  filter: [[1], [2], [3]]
B:
  # filter: [[z], [p], [k]]
  filter: [[[-1], [-2], [3]],
           [[-2. * np.pi * 0.1], [-1 + 2e+00j, -1 - 2e+00j,
             0.], [4e+01]]]  # the last
  matrix: none
"""
    _, right = signal.freqs_zpk([-0.2 * np.pi], [-1 + 2j, -1 - 2j, 0], 40, 2 * np.pi * derive["HZ"])
    np.testing.assert_allclose(derive["last_filter"](derive["setting"](config, "B", "filter")), right)
    with pytest.raises(ValueError, match="malformed"):
        derive["number"]("abs(-1)")


def test_the_modules_of_a_foton_bank_are_multiplied(studies):
    derive = runpy.run_path(str(studies / "ligo_isolation/derive.py"))
    words = """
        HAM4_X 0 21 2 0 0 first 2.0  -1.5 0.7 0.3 0.1
                                     -0.9 0.0 1.0 0.0
        HAM4_X 1 21 1 0 0 off   9.0   0.1 0.2 0.3 0.4
        HAM4_X 9 21 1 0 0 last  -3.0 -1.2 0.5 -0.4 0.2
        HAM4_XY 0 21 1 0 0 other 5.0  0.1 0.2 0.3 0.4
    """.split()  # noqa: SIM905
    sections = [[1, 0.3, 0.1, 1, -1.5, 0.7], [1, 1, 0, 1, -0.9, 0], [1, -0.4, 0.2, 1, -1.2, 0.5]]
    _, right = signal.sosfreqz(sections, derive["HZ"], fs=4096)
    np.testing.assert_allclose(derive["bank_response"](words, "X", 1, 10), -6 * right)
