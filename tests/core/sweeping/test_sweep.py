import json
import socket
from pathlib import Path

import pytest

import cavlock
from support.plants import reference_plant, response_of
from support.studies import HZ, write_csv, write_study

BENCH = Path(__file__).parents[3] / "studies/mimo_lock/lqg_single_loop.toml"
OPTIONS = {"vary": {"synthesize.control_weight": [1e3, 1.3e3]}, "samples": 6, "gain_spread": 0.9}
FRAGILE = '''
import os
import cavlock

class Fragile(cavlock.Settings):
    """Keeps the controller, or fails."""
    fate: str

    def reduce(self, controller, problem):
        os.write(1, b"chatter\\n")
        if self.fate == "die":
            os._exit(7)
        if self.fate == "raise":
            raise ValueError("no good")
        return cavlock.Outcome(controller)

@cavlock.hookimpl
def cavlock_plugins():
    yield cavlock.Plugin("reducer", "fragile", Fragile)
'''


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The paper's design with a delay that leaves it little gain margin."""
    return write_study(tmp_path_factory.mktemp("study"), discretize={"delay_s": 3.5e-3}, export=None)


@pytest.fixture(scope="module")
def whole(study):
    return cavlock.sweep(study, workers=2, **OPTIONS)


def test_a_sample_is_unstable_just_when_its_gain_passes_the_margin(study, whole):
    assert whole.rows[0]["lock_bandwidth_hz"] == pytest.approx(
        cavlock.run(study).figures["lock_bandwidth_hz"]
    )
    verdicts = []
    for nominal, *samples in (whole.rows[:7], whole.rows[7:]):
        limit = 10 ** (nominal["gain_margin_db"] / 20)
        verdicts += [row["gain_factor_u1"] < limit for row in samples]
    assert [row["status"] == "passed" for row in whole.rows if row["sample"]] == verdicts
    assert 0 < whole.stable_share == sum(verdicts) / 12 < 1


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_with_another_worker_count(study, whole, tmp_path):
    def interrupt(share, text):
        if text.startswith("5 of"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cavlock.sweep(study, tmp_path, workers=1, progress=interrupt, **OPTIONS)
    next((tmp_path / "cases").iterdir()).write_text('{"key": ')
    resumed = cavlock.sweep(study, tmp_path, workers=1, **OPTIONS)
    assert (resumed.reused, resumed.rows) == (4, whole.rows)


def test_a_changed_plant_file_is_never_taken_for_the_old_one(study, tmp_path):
    margins = []
    for gain in (1, 0.5):
        plant = write_csv(tmp_path / "other.csv", HZ, gain * response_of(reference_plant(), HZ))
        done = cavlock.sweep(study, tmp_path, plant=plant, vary={"reduce.order": [6]})
        margins.append(done.rows[0]["gain_margin_db"])
    assert done.reused == 0
    assert margins[1] > margins[0] + 0.1


def test_a_case_that_kills_its_worker_is_a_row(tmp_path, install, command):
    install("fragile_plugin", FRAGILE)
    study = write_study(tmp_path / "study", reduce=None, export=None)
    grid = "--vary", "reduce.method=fragile", "--vary", "reduce.fate=die,raise,<b>"
    done = command("sweep", study, "--out", tmp_path, "--workers", 1, *grid)
    record = json.loads((tmp_path / "sweep.json").read_text())
    assert (done.status, record["format"]) == (0, 1)
    assert "Stable: 1 of 3 cases" in done.out
    assert [row["status"] for row in record["rows"]] == ["error", "error", "passed"]
    assert "status 7" in record["rows"][0]["message"]
    assert "no good" in record["rows"][1]["message"]
    assert ">&lt;b&gt;</span></td>" in (tmp_path / "sweep.html").read_text(encoding="utf-8")


def test_a_random_bench_key_meets_the_nominal_controller():
    key = "bench.homodyne.gain_v_per_rthz"
    random = {key: (0.5e-7, 0.9e-7), "bench.mirror_piezo.modes.2.damping": (0.03, 0.03 + 1e-9)}
    nominal, sample = cavlock.sweep(BENCH, samples=1, random=random, workers=1).rows
    ratio = 10 ** ((nominal["gain_margin_db"] - sample["gain_margin_db"]) / 20)
    assert ratio == pytest.approx(sample[key] / 1e-7, rel=1e-4)


@pytest.mark.slow
def test_a_cluster_gives_the_same_rows(study, whole):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        assert cavlock.sweep(study, scheduler=cluster.scheduler_address, **OPTIONS).rows == whole.rows


def test_an_unreachable_scheduler_is_an_error(study, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("cavlock.sweeping.pools._CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(cavlock.CavlockError, match="Cannot reach a Dask scheduler"):
            cavlock.sweep(study, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}", **OPTIONS)


def test_a_frequency_spread_keeps_a_benchs_rms_limits():
    study = cavlock.Study.load(BENCH).updated(require={"rms": [{"signal": "detuning", "at_most": 1}]})
    for row in cavlock.sweep(study, samples=2, frequency_spread=0.01, workers=1).rows:
        assert row["status"] == "missed"
        assert "RMS of 'detuning'" in row["message"]


@pytest.mark.parametrize(
    "plan",
    [
        {"vary": {"discretize.sample_rate_hz": [50e3, 25e3]}},
        {"vary": {"discretize.sample_rate_hz": [25e3]}},
        {"vary": {"discretize.sample_rate_hz": [25e3], "plant.band_hz": [[10, 5e3]]}},
        {"random": {"discretize.sample_rate_hz": (25e3, 50e3)}, "samples": 1, "redesign": True},
    ],
)
def test_the_rate_of_a_sampled_plant_cannot_be_swept(tmp_path, plan):
    with pytest.raises(cavlock.CavlockError, match="only at its own sample rate of 50000 Hz"):
        cavlock.sweep(write_study(tmp_path, plant={"sampled": True}), **plan)
