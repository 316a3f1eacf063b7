"""From a simulated lab's files to a design, which is judged on the true plant."""

import json

import numpy as np
import pytest

import cavlock
from cavlock import CavlockError, Response, Study
from support import locked_lab as lab
from support.studies import write_csv

pytestmark = pytest.mark.usefixtures("no_report")

HZ, FINE_HZ = np.geomspace(5, 12e3, 300), np.geomspace(1, 25e3, 2000)
LOOP = lab.plant(HZ) * lab.controller(HZ)
RATIOS = {"L": LOOP, "S": 1 / (1 + LOOP), "T": LOOP / (1 + LOOP), "SG": lab.plant(HZ) / (1 + LOOP)}
COLUMNS = {"excitation": "exc", "drive": "piezo", "error": "err"}
QUICK = {"sample_rate_hz": 5e4, "method": "pi", "model_order": 3, "variation": False}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    kinds = {"multisine": {}, "noise": {"periodic": False}, "at_error": {"at_error": True}}
    kinds |= {"inverted": {"sign": -1}, "off": {"size": 1e-12}}
    return {name: lab.capture(folder / f"{name}.csv", periods=6, **keys) for name, keys in kinds.items()}


def pi(factor=1):
    return {"proportional": factor * lab.P, "integral": factor * lab.I}


def from_capture(file, without="", factor=1, **keys):
    columns = {key: name for key, name in COLUMNS.items() if key != without}
    return cavlock.design(file, capture=columns, existing=pi(factor), **QUICK | keys)


def assert_holds(result, sign=1):
    assert result.passed
    assert result.existing["stable"]
    true = cavlock.check(result, Response(FINE_HZ, sign * lab.plant(FINE_HZ)))
    assert true["peak_sensitivity"] == pytest.approx(result.figures["peak_sensitivity"], rel=0.02)
    assert true["lock_bandwidth_hz"] == pytest.approx(result.figures["lock_bandwidth_hz"], rel=0.06)


def test_one_command_designs_from_a_capture_and_its_study_repeats_it(files, tmp_path, command):
    file, columns = files["multisine"], [word for key, name in COLUMNS.items() for word in (f"--{key}", name)]
    options = "--noise-in-lock", file, "--range", "piezo=10", "--effort", 0.01, "--max-order", 3
    done = command(
        "design", file, *columns, "--pi", lab.P, lab.I, "--sample-rate", 5e4, *options, "--out", tmp_path
    )
    assert done.status == 0
    again = cavlock.run(tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text())
    assert again.discrete.system.A.tolist() == stored["discrete"]["A"]
    assert (again.study.synthesize.method, again.study.synthesize.effort) == ("quietest", 0.01)
    assert (again.measurements[0].inputs, again.measurements[0].outputs) == (("piezo",), ("err",))
    assert_holds(again)


@pytest.mark.parametrize(
    ("name", "without", "keys"),
    [
        *[("multisine", without, {}) for without in COLUMNS],
        ("noise", "", {}),
        ("noise", "drive", {}),
        ("noise", "error", {}),
        ("at_error", "", {}),
        ("at_error", "drive", {"in_lock": "-T"}),
        ("inverted", "drive", {"factor": -1}),
        ("multisine", "drive", {"factor": 1.05}),
        ("multisine", "drive", {"factor": 0.9}),
    ],
)
def test_any_two_columns_give_the_plant(files, name, without, keys):
    assert_holds(from_capture(files[name], without, **keys), -1 if name == "inverted" else 1)


@pytest.mark.parametrize("name", ["multisine", "noise"])
def test_the_capture_shows_the_noise_under_a_far_stronger_excitation(files, name):
    result = from_capture(files[name], "drive", noise_in_lock=files[name])
    found = result.problem.noise.sources["disturbance"].spectrum
    for low_hz in (30, 300, 1e3, 5e3):
        hz = np.linspace(low_hz, 2 * low_hz, 200)
        assert np.sqrt(np.mean((found(hz) / lab.disturbance(hz)) ** 2)) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("name", "without", "keys", "words"),
    [
        ("multisine", "", {"factor": -1}, "would run away"),
        ("inverted", "excitation", {}, "would run away"),
        ("multisine", "drive", {"factor": -1}, r"must approach \+1.*controller's sign"),
        ("multisine", "drive", {"factor": 0.16}, "per second"),
        ("at_error", "drive", {}, "where the excitation was added"),
        ("off", "", {}, "excitation was on"),
        ("noise", "excitation", {}, "record the excitation too"),
        ("multisine", "", {"in_lock": "T"}, "leave --in-lock out"),
    ],
)
def test_a_capture_that_would_give_a_wrong_plant_is_refused(files, name, without, keys, words):
    with pytest.raises(CavlockError, match=words):
        from_capture(files[name], without, **keys)


def test_a_capture_in_lock_is_not_taken_for_the_noise_with_no_lock(files):
    with pytest.raises(CavlockError, match="--noise-in-lock"):
        from_capture(files["multisine"], noise=files["multisine"])


@pytest.mark.parametrize("ratio", RATIOS)
def test_a_sweep_gives_the_plant_with_the_right_sign_only(tmp_path, ratio):
    file = write_csv(tmp_path / "sweep.csv", HZ, -RATIOS[ratio])
    result = cavlock.design(file, in_lock=f"-{ratio}", existing=pi(), **QUICK)
    assert_holds(result)
    assert ("cannot confirm the PI's sign" in " ".join(result.stages[0].warnings)) == (ratio != "SG")
    with pytest.raises(CavlockError, match=r"cannot be the|would run away"):
        cavlock.design(file, in_lock=ratio, existing=pi(), **QUICK)


def test_a_sweep_and_a_spectrum_in_memory_under_a_controller_in_a_file(tmp_path):
    controller = write_csv(tmp_path / "k.csv", HZ, lab.controller(HZ))
    seen = cavlock.Spectrum(HZ, lab.disturbance(HZ) * np.abs(RATIOS["S"]))
    result = cavlock.design(
        Response(HZ, RATIOS["T"]), in_lock="T", existing=controller, noise_in_lock=seen, **QUICK
    )
    np.testing.assert_allclose(result.measurements[0].values.ravel(), lab.plant(HZ), rtol=1e-6)
    found = result.problem.noise.sources["disturbance"].spectrum
    np.testing.assert_allclose(found(HZ), lab.disturbance(HZ), rtol=0.02)


@pytest.mark.parametrize("mismatch", [0.98, 1.02])
def test_unequal_channels_do_not_spoil_the_plant_where_the_loop_gain_is_high(mismatch):
    with pytest.warns(UserWarning, match="measurement was multiplied"):
        found = cavlock.recover(Response(HZ, mismatch * RATIOS["T"]), "T", pi())
    np.testing.assert_allclose(found.values.ravel(), lab.plant(HZ), rtol=2e-3)


@pytest.mark.filterwarnings("ignore:The recovered plant is unreliable")
def test_a_true_lock_is_neither_refused_nor_rescaled():
    """Slow poles, creep, an early resonance and noise all bend the low end of T."""
    rng = np.random.default_rng(0)
    for _ in range(300):
        hz = np.geomspace(10 ** rng.uniform(-1, 2.3), 1e4, 200)
        s, lag_hz, mode_hz = 1j * hz, 10 ** rng.uniform(1.5, 4), 10 ** rng.uniform(3, 4)
        plant = (
            3 * s ** -rng.uniform(0, 0.03) / (1 + s / lag_hz) / (1 + 0.2 * s / mode_hz + (s / mode_hz) ** 2)
        )
        gains = {"proportional": rng.uniform(0, 0.05), "integral": 10 ** rng.uniform(1, 2.3)}
        gain = gains["proportional"] + gains["integral"] / (2 * np.pi * s)
        seen = plant / (1 + plant * gain) * (1 + rng.choice([0, 1e-3]) * rng.normal(size=(200, 2)) @ [1, 1j])
        found = cavlock.recover(Response(hz, seen), "SG", gains).values.ravel()
        np.testing.assert_allclose(found, seen / (1 - seen * gain), rtol=1e-9)


def test_estimate_names_the_file_once_and_keeps_the_names_and_the_rate(files, tmp_path, command):
    file, columns = files["multisine"], ("--input-column", "piezo", "--output-column", "err")
    columns += "--reference-column", "exc"
    assert command("estimate", file, *columns, "--out", tmp_path / "a.npz").status == 0
    command("estimate", file, file, "--reference", file, *columns, "--out", tmp_path / "b.npz")
    new, released = (cavlock.read(tmp_path / name) for name in ("a.npz", "b.npz"))
    assert (*new.inputs, *new.outputs, *released.inputs, *released.outputs) == ("piezo", "err", "u1", "y1")
    np.testing.assert_array_equal(new.values, released.values)
    np.testing.assert_allclose(new.values.ravel(), lab.plant(new.frequency_hz), rtol=0.1)  # in V, not mV
    new.band(0, 1e4).save(tmp_path / "c.npz")
    for source in (new, tmp_path / "c.npz"):
        result = cavlock.design(source, **QUICK | {"sample_rate_hz": lab.RATE_HZ})
        assert "counted twice" in " ".join(result.stages[0].warnings)


def test_a_hand_written_study_has_the_defaults_of_design(tmp_path):
    (tmp_path / "a.toml").write_text("format = 1\nplant.file = 'p.csv'\ndiscretize.sample_rate_hz = 1e4")
    (tmp_path / "b.toml").write_text(
        "base = 'a.toml'\nidentify.order = 3\nsynthesize.effort = 2\nnoises.n = {density = 1, to = {y1 = 1}}"
    )
    plain, based = (Study.load(tmp_path / name) for name in ("a.toml", "b.toml"))
    assert (plain.synthesize.method, based.synthesize.method) == ("fastest", "quietest")
    assert (based.identify.method, based.identify.order) == ("maximum-likelihood", 3)
    write_csv(tmp_path / "p.csv", HZ, lab.plant(HZ))
    assert cavlock.run(plain.updated(synthesize={"method": "pi"})).passed
