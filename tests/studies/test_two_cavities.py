"""The bench of two cavities, and a short search on each of its wirings."""

import numpy as np
import pytest

import cavlock


@pytest.mark.parametrize(
    ("name", "reads_the_cleaner"), [("follow_laser", "cleaner_piezo"), ("follow_cleaner", "laser_piezo")]
)
@pytest.mark.slow
def test_each_wiring_locks_both_cavities_through_its_own_paths(name, reads_the_cleaner, tmp_path):
    study = cavlock.Study.load(cavlock.example("two_cavities", tmp_path) / f"{name}.toml")
    quick = {"synthesize": {"effort": 1e-4}, "require": {"max_order": 4, "rms": []}, "export": None}
    result = cavlock.run(study.updated(**quick))
    assert result.passed
    assert result.discrete.integrated == ("cleaner_pdh", "science_pdh")
    used = np.abs(result.discrete.response([10, 1e3, 3e4])).any(axis=0)
    for actuator, (cleaner, science) in zip(result.discrete.actuators, used, strict=True):
        assert not (science if actuator.name == reads_the_cleaner else cleaner)
