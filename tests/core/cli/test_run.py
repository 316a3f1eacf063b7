import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import cavlock
from support.plants import TWO_PI, random_plant, reference_plant, response_of
from support.studies import HZ, write_csv, write_study

pytestmark = pytest.mark.usefixtures("no_report")


def test_run_writes_a_result_that_its_own_study_repeats_and_check_confirms(tmp_path, command):
    study = write_study(tmp_path / "study")
    assert command("run", study.parent, "--out", tmp_path / "a").status == 0
    first = json.loads((tmp_path / "a/result.json").read_text())
    assert first["figures"]["gain_margin_db"] == pytest.approx(16.24, abs=0.02)
    assert [len(first[key]["A"]) for key in ("model", "controller", "reduced", "discrete")] == [13, 15, 6, 6]
    assert len(first["input_sha256"]) == 2
    assert (tmp_path / "a/export/controller.c").exists()

    assert command("run", tmp_path / "a", "--out", tmp_path / "b").status == 0
    assert json.loads((tmp_path / "b/result.json").read_text())["discrete"] == first["discrete"]

    checked = command("check", tmp_path / "a/result.json", "--plant", study.parent / "plant.csv", "--json")
    del first["figures"]["variation"]  # a new measurement is not varied
    assert (checked.status, {key: checked.json[key] for key in first["figures"]}) == (0, first["figures"])


@pytest.mark.parametrize(
    ("change", "stable"),
    [({"discretize": {"delay_s": 8e-3}}, False), ({"require": {"gain_margin_db": 20}}, True)],
)
def test_a_failed_loop_exits_3_with_a_result_and_no_export(tmp_path, command, change, stable):
    out = tmp_path / "out"
    command("run", write_study(tmp_path / "good"), "--out", out)
    earlier = (out / "export/controller.c").read_bytes()
    done = command("run", write_study(tmp_path / "bad", **change), "--out", out)
    figures = json.loads((out / "result.json").read_text())["figures"]
    assert (done.status, figures["stable"], "gain_margin_db" in figures) == (3, stable, stable)
    assert (out / "report.html").exists()
    assert not (out / "export").exists()
    assert zipfile.ZipFile(out / "earlier-export.zip").read("controller.c") == earlier


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"plant": {"bandhz": [1, 2]}}, "nearest is 'band_hz'"),
        ({"reduce": {"ordre": 3}}, "nearest is 'order'"),
        ({"discretize": {"delay": 0}}, "nearest is 'delay_s'"),
        ({"requires": {}}, "nearest is 'require'"),
        ({"identify": {"method": "subspce"}}, "nearest is 'subspace'"),
        ({"discretize": {"sample_rate_hz": float("nan")}}, "sample_rate_hz = nan"),
        ({"discretize": {"delay_s": 20}}, "delay is in seconds"),
        ({"discretize": None}, "'discretize' is missing"),
        ({"identify": 3}, "should be a table"),
        ({"plant": {"band_hz": [100, 110]}}, "points"),
        ({"plant": {"band_hz": [100, 10]}}, "low to high"),
        ({"plant": {"file": "nowhere.csv"}}, "nowhere.csv"),
        ({"plant": {"filter": {"kind": "bessel"}}}, "kind, order and corner_hz"),
        ({"synthesize": {"control_weight": [1, 2]}}, "control_weight"),
        ({"signals": {"y2": {"unit": "V"}}}, "unknown signal 'y2'"),
        ({"discretize": {"delay_s": True}}, "delay_s = True: it should be a number"),
        ({"format": "1"}, "without quotes"),
        ({"format": 2}, "format 2"),
        ({"format": None}, "format = 1"),
    ],
)
def test_a_bad_study_exits_2_and_names_the_cause(tmp_path, command, change, words):
    done = command("run", write_study(tmp_path / "study", **change), "--out", tmp_path / "out")
    assert done.status == 2
    assert words in done.err
    assert not (tmp_path / "out/result.json").exists()


def test_more_integrators_than_actuators_exits_2(tmp_path, command):
    np.savez(tmp_path / "tall.npz", frequency_hz=HZ, response=response_of(random_plant(0, 2, 1), HZ))
    study = write_study(tmp_path / "study", identify={"order": 7})
    done = command("run", study, "--plant", tmp_path / "tall.npz", "--out", tmp_path / "out")
    assert done.status == 2
    assert "rank" in done.err


def test_another_plant_keeps_the_filter_and_drops_the_recovery(tmp_path, command):
    plant = {
        "filter": {"kind": "butterworth", "order": 8, "corner_hz": 2500},
        "closed_loop": {"measured": "T", "pi": {"integral": 1}},
    }
    bare = write_csv(tmp_path / "bare.csv", HZ, response_of(reference_plant(filtered=False), HZ))
    command("run", write_study(tmp_path / "study", plant=plant), "--plant", bare, "--out", tmp_path / "out")
    figures = json.loads((tmp_path / "out/result.json").read_text())["figures"]
    assert figures["gain_margin_db"] == pytest.approx(16.24, abs=0.02)


def integrator_result(path, gain):
    discrete = {"A": [[1]], "B": [[1]], "C": [[gain * 2e-5]], "D": [[0]], "dt": 2e-5}
    path.write_text(json.dumps({"format": 1, "discrete": discrete}))
    return path


def test_check_needs_only_a_bare_record_and_still_prints_when_unstable(tmp_path, command):
    plant = write_csv(tmp_path / "plant.csv", HZ, response_of(reference_plant(), HZ))
    slow = command("check", integrator_result(tmp_path / "a.json", TWO_PI / 17), "--plant", plant, "--json")
    assert slow.status == 0
    assert slow.json["lock_bandwidth_hz"] == pytest.approx(1, rel=0.01)
    wrong_sign = command("check", integrator_result(tmp_path / "b.json", -1), "--plant", plant, "--json")
    assert (wrong_sign.status, wrong_sign.json["stable"]) == (3, False)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{", "not valid JSON"),
        ("[]", "JSON object"),
        ('{"format": 1}', "no 'discrete'"),
        (
            '{"format": 1, "discrete": {"A": [[1]], "B": [[1, 2]], "C": [[1]], "D": [[0]], "dt": 1}}',
            "B must be",
        ),
        ('{"format": 1, "discrete": {"A": [[NaN]], "B": [[1]], "C": [[1]], "D": [[0]], "dt": 1}}', "finite"),
        (
            '{"format": 1, "discrete": {"A": [], "B": [], "C": [], "D": [[1, 1]], "dt": 1e-5}}',
            "Mismatched sizes",
        ),
        ('{"format": 1, "discrete": {"A": [], "B": [], "C": [], "D": [[1]], "dt": 0}}', "dt = 0"),
    ],
)
def test_check_refuses_a_bad_result(tmp_path, command, text, words):
    (tmp_path / "result.json").write_text(text)
    plant = write_csv(tmp_path / "plant.csv", HZ, response_of(reference_plant(), HZ))
    done = command("check", tmp_path / "result.json", "--plant", plant, "--json")
    assert (done.status, done.out) == (2, "")
    assert words in done.err


def test_check_with_its_files_swapped_blames_the_result(tmp_path, command):
    (tmp_path / "result.json").write_text('{"format": 1}')
    plant = write_csv(tmp_path / "plant.csv", HZ, response_of(reference_plant(), HZ))
    done = command("check", plant, "--plant", tmp_path / "result.json")
    assert (done.status, "plant.csv is not valid JSON" in done.err) == (2, True)


def test_read_and_identify_print_json(tmp_path, command):
    values = response_of(random_plant(1, 3, 2), HZ)
    file = tmp_path / "plant.npz"
    np.savez(file, frequency_hz=HZ[::-1], response=values[::-1], inputs=["a", "b"])
    read = command("read", file, "--json").json
    assert (read["inputs"], read["outputs"], read["frequency_hz"]) == (
        ["a", "b"],
        ["y1", "y2", "y3"],
        list(HZ),
    )
    np.testing.assert_array_equal(np.array(read["real"]) + 1j * np.array(read["imag"]), values)

    record = command("identify", file, "--order", 8, "--method", "subspace", "--band", 20, 9e3, "--json").json
    a, b, c, d = (np.array(record[key]) for key in "ABCD")
    np.testing.assert_allclose(
        c @ np.linalg.solve(1j * TWO_PI * HZ[99] * np.eye(8) - a, b) + d, values[99], atol=1e-7
    )
    assert "Damping" in command("identify", file, "--order", 8).out
    assert "a, b" in command("read", file).out


def test_help_imports_nothing_heavy():
    code = "import sys, cavlock.cli.app; print(*{'numpy', 'pydantic', 'control'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "\n"
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_by_a_windows_editor_reads_the_same(tmp_path, encoding):
    study = write_study(tmp_path, report={"title": "Cavité"})
    expected = cavlock.Study.load(study)
    study.write_text(study.read_text(encoding="utf-8"), encoding=encoding, newline="\r\n")
    assert cavlock.Study.load(study) == expected


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    np.savez(
        tmp_path / "p.npz", frequency_hz=[1, 2], response=[1j, 1j], outputs=["\N{GREEK SMALL LETTER PHI}"]
    )
    arguments = [sys.executable, "-m", "cavlock", "read", tmp_path / "p.npz"]
    done = subprocess.run(
        arguments, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}, check=True
    )
    assert b"u03c6" in done.stdout


@pytest.mark.usefixtures("no_report")
def test_a_design_that_the_target_refuses_is_kept_but_not_exported(command, tmp_path):
    out = tmp_path / "out"
    tables = {"reduce": {"order": 10}, "discretize": {"sample_rate_hz": 61035.15625}}
    done = command("run", write_study(tmp_path / "study", export={"backend": "moku"}, **tables), "--out", out)
    assert done.status == 2
    assert "8 at most" in done.err
    assert not (out / "export").exists()
    stored = cavlock.StoredResult(out)
    assert (stored.record["passed"], stored.record["figures"]["stable"]) == (False, True)
    assert "controller.c" in cavlock.create("backend", "c").export(stored.discrete).value.files
