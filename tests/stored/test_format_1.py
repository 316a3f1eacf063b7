"""Files as releases stored them, of simulated plants: `goals` by 0.2.0, and the others by 0.1.0.

Never edit or remake them: add others beside.
"""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cavlock
from cavlock.analysis.noise.instants import AT_SAMPLES, Instants
from cavlock.results.record import result_record

STUDIES = sorted((Path(__file__).parent / "format_1").iterdir())
# Its design came from a search, which another version or processor may end elsewhere.
NOISE = STUDIES[0].with_name("noise")
GOALS = NOISE.with_name("goals")
FIGURES = ["lock_bandwidth_hz", "peak_sensitivity", "gain_margin_db", "phase_margin_deg", "residual_rms_hz"]
NOISE_FIGURES = ["disk_margin", "edge_gain", "residual_rms", "range_used"]
HZ = np.geomspace(1, 2e4, 50)


def each_of(folders):
    return pytest.mark.parametrize("folder", folders, ids=lambda folder: folder.name)


def assert_same_figures(found, stored, also=()):
    assert found["stable"] is stored["stable"] is True
    keys = [key for key in FIGURES if key in stored] + list(also)
    assert [found[key] for key in keys] == pytest.approx([stored[key] for key in keys], rel=1e-4)


def keys_of(content, prefix=""):
    """Every nested key, but for the names of files and each method's own diagnostics."""
    if isinstance(content, list):
        return {key for item in content for key in keys_of(item, prefix)}
    if not isinstance(content, dict) or prefix.endswith(("_sha256.", "diagnostics.")):
        return set()
    return {
        key for name, value in content.items() for key in (prefix + name, *keys_of(value, f"{prefix}{name}."))
    }


def values_of(content, folder, path=()):
    """Every value of a study by its place, with files as absolute paths."""
    if not isinstance(content, dict | list):
        return {path: (folder / content).resolve() if path[-1] == "file" and content else content}
    items = content.items() if isinstance(content, dict) else enumerate(content)
    return {at: each for key, item in items for at, each in values_of(item, folder, (*path, key)).items()}


@each_of([folder for folder in STUDIES if folder != NOISE])
@pytest.mark.parametrize("study", ["study.toml", "result/study.toml"])
def test_a_stored_study_gives_its_stored_result(folder, study):
    stored, loaded = cavlock.StoredResult(folder / "result"), cavlock.Study.load(folder / study)
    # The step to upgrade: a study that relied on no delay now says so.
    result = cavlock.run(loaded.updated(discretize={"delay_s": loaded.discretize.delay_s or 0}))
    assert result.passed
    assert_same_figures(result.figures, stored.record["figures"])
    assert_allclose(result.discrete.response(HZ), stored.discrete.response(HZ), rtol=1e-4)
    assert keys_of(stored.record) - keys_of(result_record(result, folder)) == {"output_sha256"}


@each_of(STUDIES)
def test_a_stored_result_opens_whole(folder):
    record = json.loads((folder / "result/result.json").read_text())
    stored = cavlock.StoredResult(folder / "result/result.json")
    assert stored.record == record
    for key in ("controller", "reduced", "discrete"):
        controller, kept = getattr(stored, key), record[key]
        for name in "ABCD":
            assert_array_equal(getattr(controller.system, name), kept[name])
        assert (controller.dt, controller.delay_s) == (kept["dt"], kept["delay_s"])
        assert list(controller.integrated) == kept["integrated"]
        for side, signals in (("input", controller.sensors), ("output", controller.actuators)):
            parts = zip(kept[f"{side}s"], kept[f"{side}_units"], kept[f"{side}_ranges"], strict=True)
            linear, bits = kept.get("linear_ranges", {}), kept.get("bits", {})
            assert list(signals) == [
                cavlock.Signal(*each, linear.get(each[0]), bits.get(each[0])) for each in parts
            ]
    assert_same_figures(cavlock.verify(stored.discrete, model=stored.model), record["figures"]["model"])


def test_a_stored_result_is_checked_on_a_measurement():
    folder = STUDIES[0].with_name("measured")
    figures = cavlock.check(folder / "result/result.json", cavlock.run(folder).measurements[0])
    assert_same_figures(figures, cavlock.StoredResult(folder / "result").record["figures"])


def test_stored_goals_and_a_stored_variation_mean_what_they_meant():
    found, kept = cavlock.run(GOALS).figures, cavlock.StoredResult(GOALS / "result").record["figures"]
    assert found["goals"] == pytest.approx(kept["goals"], rel=1e-3)
    assert found["variation"]["goals"] == pytest.approx(kept["variation"]["goals"], rel=1e-2)
    assert found["variation"]["peak_sensitivity"] == pytest.approx(
        kept["variation"]["peak_sensitivity"], rel=1e-3
    )


@each_of([NOISE, GOALS])
@pytest.mark.parametrize("study", ["study.toml", "result/study.toml"])
def test_a_stored_study_opens_with_every_key(folder, study):
    file = folder / study
    stated = values_of(tomllib.loads(file.read_text()), file.parent)
    opened = values_of(cavlock.Study.load(file).model_dump(mode="json"), file.parent)
    assert {place: opened.get(place) for place in stated} == stated


def test_a_stored_quiet_result_is_checked_on_its_measurement():
    figures = cavlock.check(NOISE / "result/result.json", NOISE / "plant.csv")
    stored = cavlock.StoredResult(NOISE / "result").record["figures"]
    assert_same_figures(figures, stored, also=["disk_margin", "edge_gain"])


@pytest.mark.parametrize("study", ["study.toml", "result/study.toml"])
def test_stored_noise_tables_mean_what_they_meant(study, monkeypatch):
    """With the stored controller in place of the search's, the run gives the stored result."""
    # That result's RMS values are at the sample instants, with no rounding.
    monkeypatch.setattr(Instants, "of", lambda *_: AT_SAMPLES)
    monkeypatch.setattr("cavlock.analysis.noise.rounding._DAC_BITS", None)
    stored = cavlock.StoredResult(NOISE / "result")
    quietest = type(cavlock.create("synthesizer", "quietest"))
    monkeypatch.setattr(quietest, "synthesize", lambda self, problem: cavlock.Outcome(stored.discrete))
    found, kept = result_record(cavlock.run(NOISE / study), NOISE), stored.record
    assert found["passed"]
    assert keys_of(kept) - keys_of(found) == {"output_sha256"}
    for ours, theirs in ((found, kept), (found["existing"], kept["existing"])):
        assert_same_figures(ours["figures"], theirs["figures"], also=NOISE_FIGURES)
        rms, kept_rms = ([each["rms"] for each in side["figures"]["rms"]] for side in (ours, theirs))
        assert rms == pytest.approx(kept_rms, rel=1e-4)
        for kind, name in (("errors", "length"), ("actuators", "u1")):
            by_source = theirs["noise"][kind][name]["rms_by_source"]
            assert ours["noise"][kind][name]["rms_by_source"] == pytest.approx(by_source, rel=1e-4)
