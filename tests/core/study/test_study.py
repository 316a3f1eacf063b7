import pytest

from cavlock import Study

RECORDS = {"input_file": "u.npy", "output_file": "y.npy", "sample_rate_hz": 1e3, "method": "periodic"}
STUDY = Study(
    format=1,
    plant={"records": RECORDS},
    identify={"method": "maximum-likelihood", "delay_s": 0.0},
    synthesize={"method": "pi", "integral": 3},
    discretize={"sample_rate_hz": 5e4, "delay_s": 1e-5, "prewarp_hz": 100},
    export={"precision": "float"},
)


@pytest.mark.parametrize(
    ("table", "change", "kept"),
    [
        ("identify", {"method": "subspace"}, {}),
        ("synthesize", {"method": "pi"}, {"integral": 3}),
        ("discretize", {"method": "zoh"}, {"sample_rate_hz": 5e4, "delay_s": 1e-5}),
        ("discretize", {"method": "tustin"}, {"sample_rate_hz": 5e4, "delay_s": 1e-5, "prewarp_hz": 100}),
        ("export", {"backend": "foton"}, {}),
    ],
)
def test_only_another_plugin_drops_a_tables_settings(table, change, kept):
    assert STUDY.updated(**{table: change}).model_dump(exclude_unset=True)[table] == change | kept


def test_a_method_that_is_no_plugin_drops_nothing():
    assert STUDY.updated(plant={"records": {"method": "welch"}}).plant.records.input_file.name == "u.npy"
