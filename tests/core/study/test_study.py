import pytest

from cavlock import CavlockError, Study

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


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("order\N{NO-BREAK SPACE}= 3", r"Line 3 .*U\+00A0 \(no-break space\).*plain space"),
        ("file = \u201cplant.csv\u201d", r"Line 3 .*U\+201C.*straight one"),
        ("gain = \N{MINUS SIGN}1", r"Line 3 .*U\+2212.*plain minus"),
        ("\N{ZERO WIDTH SPACE}order = 3", r"Line 3 .*U\+200B.*Delete it"),
        ('file = "C:\\data\\plant.csv"', "Write paths with /"),
        # Within quotes or a comment they are allowed, and so are not blamed.
        ('title = "a\N{EN DASH}b" 3  # \u201cc\u201d', r"line 3, column \d+\)\.$"),
    ],
)
@pytest.mark.parametrize("end", ["", "\n"])
def test_a_character_that_toml_refuses_is_named(line, advice, end, tmp_path):
    (tmp_path / "study.toml").write_text(f"format = 1\n[plant]\n{line}{end}", encoding="utf-8")
    with pytest.raises(CavlockError, match=advice):
        Study.load(tmp_path)
