import control
import pytest

import cavlock
from support.plants import TWO_PI, random_plant, reference_plant, response_of
from support.studies import HZ, write_study


def is_confirmed(result, measurement):
    checked = cavlock.check(result, measurement)
    return all(checked[key] == value for key, value in result.figures.items() if key != "variation")


@pytest.mark.usefixtures("no_report")
def test_a_response_given_in_memory_is_stored_so_that_the_run_can_be_repeated(tmp_path):
    data = control.frd(2 * reference_plant(), TWO_PI * HZ)
    result = cavlock.run(write_study(tmp_path / "study"), tmp_path / "out", plant=data)
    assert cavlock.run(tmp_path / "out").figures == result.figures
    assert is_confirmed(result, data)


def test_a_non_square_plant_locks_on_its_chosen_sensor(tmp_path):
    weights = {"integrate": ["b"], "process_noise": 1, "sensor_noise": 10, "control_weight": 10}
    study = cavlock.Study.load(write_study(tmp_path)).updated(
        identify={"order": 8},
        synthesize=weights,
        signals={
            "a": {"unit": "V", "range": 1},
            "b": {"unit": "m", "range": 2},
            "c": {"unit": "V", "range": 1},
        },
    )
    measured = cavlock.Response(HZ, response_of(random_plant(2, 3, 2), HZ), outputs="abc")
    result = cavlock.run(study, plant=measured)
    assert (result.passed, result.discrete.integrated) == (True, ("b",))
    assert result.figures["lock_bandwidth_hz"] > 1
    shuffled = cavlock.Response(HZ, measured.values[:, ::-1], outputs="cba")
    assert is_confirmed(result, shuffled)
    with pytest.raises(cavlock.CavlockError, match="each needs a range"):
        cavlock.run(study.updated(signals={"c": None}), plant=measured)
