import json

import control
import numpy as np
import pytest
import tomli_w

import cavlock
from cavlock import CavlockError, Response, Spectrum, Study
from cavlock.files import sha256
from cavlock.pipeline import study_problem
from cavlock.search import Search
from support.studies import run_command, write_csv

HZ = np.geomspace(1, 2e4, 240)
PLANT = 2 / (1 + 1j * HZ / 3e3)
RATE, BAND, DETECTOR = 50e3, (1.0, 400.0), 2e-5
GAINS = {"proportional": 0.05, "integral": 400.0}
TIMING = {"sample_rate_hz": RATE, "delay_s": 1 / RATE}


def disturbance(hz):
    return 1e-3 / np.sqrt(1 + (hz / 30) ** 2)


def tables(folder, **changes):
    write_csv(folder / "plant.csv", HZ, PLANT)
    np.savetxt(
        folder / "floor.csv",
        np.c_[HZ, disturbance(HZ)],
        delimiter=",",
        header="frequency_hz,density",
        comments="",
    )
    return {
        "format": 1,
        "plant": {"file": "plant.csv"},
        "errors": {"length": {"like": "y1", "unit": "m"}},
        "noises": {
            "floor": {"file": "floor.csv", "to": {"y1": 1, "length": 1}},
            "detector": {"density": DETECTOR, "to": {"y1": 1}},
        },
        "identify": {"method": "subspace", "order": 1},
        "synthesize": {"method": "pi", **GAINS},
        "discretize": TIMING,
    } | changes


def write(folder, **changes):
    (folder / "study.toml").write_text(tomli_w.dumps(tables(folder, **changes)))
    return folder / "study.toml"


def posed(folder, **changes):
    return study_problem(Study.load(write(folder, **changes)))


def true_rms(controller, band=(1e-3, 2e4), gain=1.0):
    """S times the disturbance and T times the detector's noise, with the hold and delay as a pure lag."""
    hz = np.geomspace(*band, 20_000)
    lag = np.sinc(hz / RATE) * np.exp(-3j * np.pi * hz / RATE)
    loop = gain * 2 / (1 + 1j * hz / 3e3) * lag * controller.system(np.exp(2j * np.pi * hz / RATE))
    power = (disturbance(hz) ** 2 + np.abs(DETECTOR * loop) ** 2) / np.abs(1 + loop) ** 2
    return np.sqrt(np.trapezoid(power, hz))


def two_sensors(folder, second=0.0):
    values = np.stack([second * PLANT, PLANT], axis=1)[:, :, None]
    Response(HZ, values, inputs=["piezo"], outputs=["witness", "pdh"]).save(folder / "plant.npz")
    return {
        "plant": {"file": "plant.npz"},
        "errors": {"length": {"like": "pdh"}},
        "noises": {
            "floor": {"file": "floor.csv", "to": {"witness": 1, "pdh": 1, "length": 1}},
            "detector": {"density": DETECTOR, "to": {"pdh": 1}},
            "own": {"density": 1e-6, "to": {"witness": 1}},
        },
    }


def test_the_residual_is_the_true_errors_and_the_stored_study_repeats_it(tmp_path):
    write_csv(tmp_path / "one.csv", HZ, np.ones(len(HZ)))
    write_csv(tmp_path / "moved.csv", HZ, PLANT)
    write_csv(tmp_path / "servo.csv", HZ, 0.05 + 400 / (2j * np.pi * HZ))
    noises = tables(tmp_path)["noises"]
    noises["floor"]["to"]["y1"] = {"file": "one.csv"}
    errors = {"length": {"file": "moved.csv", "unit": "m"}}
    study = write(tmp_path, noises=noises, errors=errors, existing={"file": "servo.csv"})
    result = cavlock.run(study, tmp_path / "out")
    assert result.figures["residual_rms"] == pytest.approx(true_rms(result.discrete), rel=0.01)
    assert (result.figures["residual_rms_of"], result.figures["residual_rms_unit"]) == ("length", "m")
    assert set(result.problem.noise.sources) == {"floor", "detector"}
    for name in ("floor.csv", "one.csv", "moved.csv", "servo.csv"):
        assert result.input_sha256[(tmp_path / name).resolve().as_posix()] == sha256(tmp_path / name)
        assert f'"../{name}"' in (tmp_path / "out/study.toml").read_text()
    assert cavlock.run(tmp_path / "out").figures["residual_rms"] == result.figures["residual_rms"]


def test_another_plant_keeps_the_noises(tmp_path):
    result = cavlock.run(write(tmp_path), plant=Response(HZ, 0.5 * PLANT))
    assert result.figures["residual_rms"] == pytest.approx(true_rms(result.discrete, gain=0.5), rel=0.01)


def test_the_residual_has_the_synthesizers_error_and_band(tmp_path):
    errors = {"first": {"like": "y1"}, "length": {"like": "y1"}}
    synthesize = {"method": "quietest", "minimize": "length", "band_hz": BAND}
    residual = posed(tmp_path, errors=errors, synthesize=synthesize).residual
    assert (residual.signal, residual.band_hz) == ("length", BAND)
    assert posed(tmp_path, errors=errors).residual.signal == "first"


def test_a_spectrum_may_be_public_data_and_of_any_kind(tmp_path, monkeypatch):
    np.savetxt(tmp_path / "psd.txt", np.c_[HZ, disturbance(HZ) ** 2])
    monkeypatch.setenv("CAVLOCK_DATA", str(tmp_path))
    data = {"psd.txt": {"url": "https://example.invalid/psd.txt", "sha256": sha256(tmp_path / "psd.txt")}}
    floor = {
        "file": "data:psd.txt",
        "kind": "power-density",
        "options": {"frequency_unit": "Hz"},
        "to": {"y1": 1},
    }
    noise = posed(tmp_path, data=data, noises={"floor": floor}).noise
    np.testing.assert_allclose(noise.sources["floor"].spectrum(HZ), disturbance(HZ))


def test_a_variant_may_give_a_table_another_origin(tmp_path):
    write(tmp_path, existing={"pi": GAINS})
    variant = {"format": 1, "base": "study.toml", "existing": {"file": "plant.csv"}}
    variant["noises"] = {"floor": {"density": 3.0}, "detector": False}
    (tmp_path / "variant.toml").write_text(tomli_w.dumps(variant))
    study = Study.load(tmp_path / "variant.toml")
    (floor,) = study.noises.values()
    assert (floor.file, floor.density, floor.to) == (None, 3.0, {"y1": 1, "length": 1})
    assert study.existing.pi is None


def test_leaving_out_a_signal_keeps_what_went_through_it(tmp_path):
    values = PLANT[:, None, None] * np.array([[1, 3], [5, 7]])
    Response(HZ, values).save(tmp_path / "plant.npz")
    noise = posed(
        tmp_path,
        plant={"file": "plant.npz", "sensors": ["y1"], "actuators": ["u1"]},
        errors={"length": {"like": "y2"}},
        noises={
            "driver": {"density": 1, "to": {"u2": 2, "y1": 1}},
            "unread": {"density": 1, "to": {"y2": 1}},
        },
    ).noise
    assert list(noise.sources) == ["driver"]
    np.testing.assert_allclose(noise.errors["length"].values.ravel(), 5 * PLANT)
    np.testing.assert_allclose(noise.sources["driver"].to["y1"].values.ravel(), 1 + 6 * PLANT)
    np.testing.assert_allclose(noise.sources["driver"].to["length"].values.ravel(), 14 * PLANT)


def test_the_existing_controller_in_each_form(tmp_path):
    wanted = 0.05 + 400 / (2j * np.pi * HZ)
    np.testing.assert_allclose(posed(tmp_path, existing={"pi": GAINS}).existing.response(HZ).ravel(), wanted)
    # One loop of several is placed by its names, with no gain from the other sensors.
    Response(HZ, wanted, inputs=["pdh"], outputs=["piezo"]).save(tmp_path / "servo.npz")
    both = two_sensors(tmp_path)
    existing = posed(tmp_path, existing={"file": "servo.npz"}, **both).existing
    np.testing.assert_allclose(existing.values[:, 0], np.c_[0 * wanted, wanted])
    single = both | {"plant": {"file": "plant.npz", "sensors": ["pdh"]}}
    before = cavlock.run(write(tmp_path, **single), tmp_path / "before").discrete
    existing = posed(tmp_path, existing={"file": "before"}, **both).existing
    np.testing.assert_allclose(existing.response(HZ)[:, 0], np.c_[0 * wanted, before.response(HZ).ravel()])
    assert (existing.integrated, existing.delay_s) == (("pdh",), 1 / RATE)
    with pytest.raises(
        CavlockError, match=r"\[existing\] has the sensors .*the study has \['witness', 'pdh'\]"
    ):
        posed(tmp_path, existing={"file": "plant.csv"}, **both)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noises": {"n": {"densty": 1, "to": {"y1": 1}}}}, r"'noises.n.densty'.*'density'"),
        ({"noises": {"n": {"to": {"y1": 1}}}}, "either file or density"),
        ({"noises": {"n": {"density": 1, "kind": "power-density", "to": {"y1": 1}}}}, "kind can only"),
        ({"noises": {"n": {"density": -1, "to": {"y1": 1}}}}, "noises.n.density = -1"),
        ({"noises": {"n": {"density": 1}}}, "noises.n: give either the key `to`"),
        ({"noises": {"n": {"density": 1, "to": {"lenght": 1}}}}, r"\[noises.n\].*'lenght'.*'length'"),
        ({"noises": {"n": {"density": 1, "to": {"y1": "a.csv"}}}}, "noises.n.to.y1 = 'a.csv'.*finite number"),
        ({"noises": {"n": {"density": 1, "to": {"y1": True}}}}, "finite number"),
        ({"noises": {"n": {"density": 1, "to": {"y1": {"fil": "a"}}}}}, r"'noises.n.to.y1.fil'.*'file'"),
        ({"noises": {"n": {"file": "absent.csv", "to": {"y1": 1}}}}, "absent.csv"),
        ({"noises": {}}, "needs at least one noise"),
        ({"errors": {"length": {"like": "y2"}}}, r"\[errors.length\].*'y2'"),
        ({"errors": {"length": {"liek": "y1"}}}, "'like'"),
        ({"errors": {"length": {"like": "y1", "file": "plant.csv"}}}, "either like or file"),
        ({"errors": {"y1": {"like": "y1"}}}, "name of a sensor or actuator"),
        ({"existing": {}}, "either pi or file"),
        ({"existing": {"pi": {"integral": 1, "proportinal": 1}}}, "'proportional'"),
        ({"existing": {"pi": {"integral": [[1, 2]]}}}, "has the sensors"),
    ],
)
def test_bad_tables_name_their_cause(tmp_path, changes, message):
    with pytest.raises(CavlockError, match=message):
        posed(tmp_path, **changes)


def test_a_bench_takes_an_existing_controller_and_no_measured_noise(tmp_path):
    bench = Study.load(cavlock.example("power_lock", tmp_path / "bench"))
    existing = study_problem(bench.updated(existing={"pi": GAINS})).existing
    assert [sensor.name for sensor in existing.sensors] == ["phase_homodyne", "power_homodyne"]
    with pytest.raises(CavlockError, match="a bench has its own noises"):
        bench.updated(noises={"n": {"density": 1, "to": {"pump_power": 1}}})


def test_a_sweep_holds_each_sample_to_the_rms_limits(tmp_path):
    nominal = cavlock.run(write(tmp_path))
    limit = {"signal": "length", "at_most": 1.001 * nominal.figures["residual_rms"]}
    study = write(tmp_path, require={"rms": [limit]})
    samples = cavlock.sweep(study, out=tmp_path / "out", samples=6, gain_spread=0.3, workers=1).rows[1:]
    assert {row["status"] for row in samples} == {"passed", "missed"}
    for row in samples:
        expected = true_rms(nominal.discrete, gain=row["gain_factor_u1"])
        assert row["residual_rms"] == pytest.approx(expected, rel=0.01)
        assert (row["status"] == "missed") == (row["residual_rms"] > limit["at_most"])


def test_a_loop_with_a_witness_is_reduced_verified_and_exported(tmp_path):
    weights = {"process_noise": 1, "sensor_noise": 0.1, "integral_noise": 1e-4}
    study = write(
        tmp_path,
        synthesize={"method": "integral-lqg", "control_weight": 10, "integral_weight": 1e6, **weights},
        reduce={"method": "weighted-balanced", "order": 2},
        export={"backend": "c"},
        **two_sensors(tmp_path),
    )
    result = cavlock.run(study)
    assert result.export
    assert not result.model.response(HZ)[:, 0].any()
    one_loop = result.discrete.system[0, 1]
    expected = true_rms(cavlock.Controller(control.ss(one_loop)))
    assert result.figures["residual_rms"] == pytest.approx(expected, rel=0.01)


def test_design_from_a_spectrum_and_check_of_its_result(tmp_path, capsys, monkeypatch):
    tables(tmp_path)
    np.savetxt(
        tmp_path / "psd.csv", np.c_[HZ, disturbance(HZ) ** 2], delimiter=",", header="Hz,value", comments=""
    )
    monkeypatch.chdir(tmp_path)
    grow = Search.grow  # `design` has no option for the effort
    monkeypatch.setattr(Search, "grow", lambda search, starts, **_: grow(search, starts, effort=0.02))
    flags = "--noise psd.csv --noise-kind power-density --no-integrator --max-order 1 --model-order 1"
    arguments = ["plant.csv", "--sample-rate", RATE, "--sensor-noise", DETECTOR, *flags.split()]
    done = run_command(capsys, monkeypatch, "design", *arguments)
    assert done.status == 0
    assert "RMS, in the unit of true_y1." in done.out
    stored = cavlock.StoredResult("out/design")
    assert stored.record["figures"]["residual_rms"] == pytest.approx(true_rms(stored.discrete), rel=0.01)
    assert np.abs(stored.discrete.system.poles() - 1).min(initial=1) > 1e-9
    assert Study.load("out/design").synthesize.method == "quietest"
    checked = run_command(
        capsys, monkeypatch, "check", "out/design/result.json", "--plant", "plant.csv", "--json"
    )
    assert (checked.status, json.loads(checked.out)["stable"]) == (0, True)


def test_design_takes_a_spectrum_in_memory_and_another_method():
    noise = Spectrum(HZ, disturbance(HZ))
    result = cavlock.design(
        Response(HZ, PLANT),
        sample_rate_hz=RATE,
        noise=noise,
        sensor_noise=DETECTOR,
        method="pi",
        model_order=1,
    )
    assert result.study.synthesize.method == "pi"
    assert result.figures["residual_rms"] == pytest.approx(true_rms(result.discrete), rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"no_integrator": True}, "--noise"),
        ({"sensor_noise": 1.0}, "--noise"),
        ({"noise": "a.csv", "sensor_noise": float("nan")}, "finite density"),
        ({"noise": 3.0}, "file or a Spectrum"),
        ({"noise": "a.csv", "no_integrator": True, "integrate": ["y1"]}, "contradict"),
        ({"noise": "a.csv", "no_integrator": True, "method": "fastest"}, "'quietest'"),
        ({"noise": "a.csv"}, "one sensor"),
    ],
)
def test_bad_noise_arguments_of_design(arguments, message):
    with pytest.raises(CavlockError, match=message):
        cavlock.design(Response(HZ, np.ones((len(HZ), 2, 1))), sample_rate_hz=RATE, **arguments)
