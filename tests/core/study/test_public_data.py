import hashlib
import json
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

import cavlock
from support.studies import write_study

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def server(tmp_path):
    """Serves tmp_path/served on this machine alone."""
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


@pytest.fixture
def study(tmp_path, server, monkeypatch):
    monkeypatch.delenv("CAVLOCK_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    write_study(tmp_path / "served")
    pinned = {
        "url": f"http://127.0.0.1:{server.server_port}/plant.csv",
        "sha256": hashlib.sha256((tmp_path / "served/plant.csv").read_bytes()).hexdigest(),
    }
    plant = {"file": "data:served/plant.csv", "source": "It is the lab's."}
    file = write_study(tmp_path / "study", plant=plant, data={"served/plant.csv": pinned})
    monkeypatch.chdir(file.parent)
    return file


def test_a_file_is_downloaded_once_and_the_written_study_repeats_the_run(study, tmp_path):
    first = cavlock.run(study, tmp_path / "out")
    (tmp_path / "served/plant.csv").unlink()
    assert cavlock.run(tmp_path / "out").figures["gain_margin_db"] == first.figures["gain_margin_db"]
    record = json.loads((tmp_path / "out/result.json").read_text())
    assert record["study"]["plant"]["file"] == "data:served/plant.csv"
    assert first.study.data["served/plant.csv"].sha256 in record["input_sha256"].values()


@pytest.mark.parametrize("fault", ["missing", "changed", "silent", "changed locally", "missing locally"])
def test_a_failure_says_where_the_data_is_and_what_to_do(
    study, server, tmp_path, command, monkeypatch, fault
):
    file = tmp_path / "served/plant.csv"
    if "missing" in fault:
        file.unlink()
    if "changed" in fault:
        file.write_bytes(file.read_bytes() + b"\n")
    if "locally" in fault:
        monkeypatch.setenv("CAVLOCK_DATA", str(tmp_path))
    if fault == "silent":
        server.shutdown()
        monkeypatch.setattr("cavlock.study.public_data._TIMEOUT_S", 0.1)
    done = command("run", study, "--out", tmp_path / "out")
    assert done.status == 2
    for words in ("CAVLOCK_DATA", "--plant", "http://127.0.0.1", "lab's"):
        assert words in done.err
    assert not list(tmp_path.glob("cache/*/*"))


def test_a_local_copy_needs_no_download(study, tmp_path, monkeypatch):
    (tmp_path / "anywhere").mkdir()
    (tmp_path / "served").rename(tmp_path / "anywhere/served")
    monkeypatch.setenv("CAVLOCK_DATA", str(tmp_path / "anywhere"))
    assert cavlock.run(study).passed


def test_a_sweep_takes_the_file_to_its_workers(study, tmp_path):
    assert [row["status"] for row in cavlock.sweep(study, vary={"reduce.order": [6]}, workers=1).rows] == [
        "passed"
    ]


def test_a_name_must_be_declared_and_stay_inside_the_folder(study):
    loaded = cavlock.Study.load(study)
    with pytest.raises(cavlock.CavlockError, match=r"nearest is 'served/plant\.csv'"):
        cavlock.run(loaded.updated(plant={"file": "data:plant.csv"}))
    with pytest.raises(cavlock.CavlockError, match="pattern"):
        loaded.updated(data={"../plant.csv": loaded.data["served/plant.csv"].model_dump()})


def test_a_derived_file_is_the_scripts_or_else_the_local_one_and_the_script_is_never_run(
    tmp_path, command, monkeypatch
):
    data = {"lab/plant.csv": {"script_file": "make it.py"}}
    file = write_study(tmp_path / "study", plant={"file": "data:lab/plant.csv"}, data=data)
    script = file.with_name("make it.py")
    script.write_text("open(__file__ + '.ran', 'w')")
    monkeypatch.setenv("CAVLOCK_DATA", str(tmp_path))
    done = command("run", file, "--out", tmp_path / "out")
    assert done.status == 2
    assert f"python '{script}'" in done.err
    for folder in (tmp_path / "lab", file.parent / "inputs"):
        write_study(folder)
        assert (folder / "plant.csv").as_posix() in cavlock.run(file).input_sha256
    assert not list(tmp_path.rglob("*.ran"))


@pytest.mark.parametrize("keys", ["", "url", "sha256", "url script_file", "url sha256 script_file"])
def test_a_file_is_either_pinned_or_derived(tmp_path, keys):
    values = {"url": "https://example.org/a", "sha256": "0" * 64, "script_file": "derive.py"}
    file = write_study(tmp_path, data={"a.csv": {key: values[key] for key in keys.split()}})
    with pytest.raises(cavlock.CavlockError, match="both url and sha256, or script_file alone"):
        cavlock.Study.load(file)
