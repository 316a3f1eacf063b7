"""Files as cavlock 0.1.0 stored them, of simulated plants. Never edit or remake them: add others beside."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cavlock
from cavlock.results.record import result_record

STUDIES = sorted((Path(__file__).parent / "format_1").iterdir())
FIGURES = ["lock_bandwidth_hz", "peak_sensitivity", "gain_margin_db", "phase_margin_deg", "residual_rms_hz"]
HZ = np.geomspace(1, 2e4, 50)

each_study = pytest.mark.parametrize("folder", STUDIES, ids=lambda folder: folder.name)


def assert_same_figures(found, stored):
    assert found["stable"] is stored["stable"] is True
    keys = [key for key in FIGURES if key in stored]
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


@each_study
@pytest.mark.parametrize("study", ["study.toml", "result/study.toml"])
def test_a_stored_study_gives_its_stored_result(folder, study):
    stored, result = cavlock.StoredResult(folder / "result"), cavlock.run(folder / study)
    assert result.passed
    assert_same_figures(result.figures, stored.record["figures"])
    assert_allclose(result.discrete.response(HZ), stored.discrete.response(HZ), rtol=1e-4)
    assert keys_of(stored.record) - keys_of(result_record(result, folder)) == {"output_sha256"}


@each_study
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
            assert list(signals) == [cavlock.Signal(*each) for each in parts]
    assert_same_figures(cavlock.verify(stored.discrete, model=stored.model), record["figures"]["model"])


def test_a_stored_result_is_checked_on_a_measurement():
    folder = STUDIES[0].with_name("measured")
    figures = cavlock.check(folder / "result/result.json", cavlock.run(folder).measurements[0])
    assert_same_figures(figures, cavlock.StoredResult(folder / "result").record["figures"])
