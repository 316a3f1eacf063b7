from dataclasses import dataclass

import control
import numpy as np
import pytest

import cavlock
from cavlock import Bench, Block, CavlockError, Outcome, Port
from support.plants import TWO_PI, lag, mode, response_of
from support.studies import PAPER_WEIGHTS, write_study

HZ = np.geomspace(1, 1e4, 40)


@dataclass
class Part:
    system: object
    inputs: list
    outputs: list

    def build(self, name):
        return Outcome(Block(self.system, self.inputs, self.outputs))


def gain(*row):
    return control.ss([], [], [], [list(row)])


def parts(**changes):
    return {
        "meter": Part(
            gain(1e9, 1e-6), [Port("x", "m"), Port("hiss", role="noise")], [Port("y", "V", 10, role="sensor")]
        ),
        "stage": Part(mode(500, 0.1, 1e-9), [Port("u", "V", 10, role="actuator")], [Port("x", "m")]),
        "floor": Part(mode(20, 0.7, 1e-12), [Port("shake", role="noise")], [Port("x", "m")]),
    } | changes


def reader(port):
    return Part(gain(1), [port], [Port("extra", "V", 10, role="sensor")])


def test_outputs_of_one_name_add_up_in_any_order_of_components():
    plant = Bench(parts()).plant
    assert [noise.name for noise in plant.noises] == ["meter.hiss", "floor.shake"]
    expected = [
        response_of(mode(500, 0.1), HZ),
        np.full((40, 1, 1), 1e-6),
        response_of(mode(20, 0.7, 1e-3), HZ),
    ]
    np.testing.assert_allclose(response_of(plant.system, HZ), np.concatenate(expected, axis=2), rtol=1e-12)


def test_a_second_derivative_gives_feedthrough():
    plant = Bench(parts(accelerometer=reader(Port("x", "m", derivative=2)))).plant.select(sensors=["extra"])
    assert plant.control_path.D[0, 0] == pytest.approx(1e-9 * (TWO_PI * 500) ** 2)
    expected = -((TWO_PI * HZ[:, None, None]) ** 2) * response_of(mode(500, 0.1, 1e-9), HZ)
    np.testing.assert_allclose(plant.response(HZ), expected, rtol=1e-8)


def test_an_optional_input_with_no_source_is_zero():
    plant = Bench(parts(spare=reader(Port("nothing", optional=True)))).plant
    assert not plant.response(HZ)[:, 1].any()


@pytest.mark.parametrize(
    ("part", "words"),
    [
        (reader(Port("xx", "m")), "Dangling.*'culprit' reads 'xx'.*nearest is 'x'"),
        (Part(lag(1), [Port("x", "m")], [Port("lost")]), "Dangling.*'culprit' makes 'lost'"),
        (reader(Port("x", "nm")), "Unit mismatch.*'culprit'"),
        (reader(Port("x", "m", role="beam")), "'culprit' both take the beam"),
        (reader(Port("x", "m", derivative=3)), "'culprit' reads derivative 3"),
        (Part(gain(1), [Port("x", "m")], [Port("y", "V", role="sensor")]), "'culprit' both make 'y'"),
        (Part(gain(0.5), [Port("x", "m")], [Port("x", "m")]), "'culprit'.*no dynamics"),
        (Part(gain(1, 1), [Port("x", "m")], [Port("x", "m")]), "one Port for each.*'culprit'"),
        ({"component": "no-such-thing"}, r"\[bench.culprit\]: Unknown component"),
    ],
)
def test_bad_wiring_names_the_component(part, words):
    with pytest.raises(CavlockError, match=words):
        Bench(parts(culprit=part))


THIRD_PARTY = """
    import control
    from cavlock import Block, Outcome, Plugin, Port, Settings, hookimpl

    class Stage(Settings):
        gain: float = 17
        notes_file: str = ""

        def build(self, name):
            ports = [Port(f"{name}_drive", "V", role="actuator")], [Port(name, "V", role="sensor")]
            return Outcome(Block(control.ss(-1e3, 1e3, self.gain, 0), *ports))

    @hookimpl
    def cavlock_plugins():
        yield Plugin("component", "stage", Stage)
"""


@pytest.mark.usefixtures("no_report")
def test_a_third_partys_component_is_one_more_table_over_a_base_study(tmp_path, install):
    install("lab_parts", THIRD_PARTY)
    weights = "\n".join(f"{key} = {value}" for key, value in PAPER_WEIGHTS.items())
    (tmp_path / "a").mkdir()
    (tmp_path / "a/notes.txt").touch()
    (tmp_path / "a/study.toml").write_text(
        'format = 1\n[bench.stage]\nnotes_file = "notes.txt"\n[discretize]\nsample_rate_hz = 5e4\n'
        f'[synthesize]\nmethod = "integral-lqg"\n{weights}'
    )
    (tmp_path / "two.toml").write_text(
        'format = 1\nbase = "a"\n[bench.second]\ncomponent = "stage"\ngain = 10'
    )
    result = cavlock.run(tmp_path / "two.toml", tmp_path / "out")
    assert (result.passed, result.discrete.integrated) == (True, ("stage", "second"))
    assert (tmp_path / "a/notes.txt").as_posix() in result.input_sha256
    assert 'notes_file = "../a/notes.txt"' in (tmp_path / "out/study.toml").read_text()
    assert cavlock.run(tmp_path / "out").figures == result.figures
    alone = cavlock.run(result.study.updated(plant={"sensors": ["stage"], "actuators": ["stage_drive"]}))
    assert alone.discrete.system.D.shape == (1, 1)


def test_a_table_of_the_base_can_be_dropped(tmp_path):
    write_study(tmp_path)
    (tmp_path / "full.toml").write_text('format = 1\nbase = "study.toml"\nreduce = false')
    assert cavlock.Study.load(tmp_path / "full.toml").reduce is None


def test_a_study_cannot_be_its_own_base(tmp_path):
    (tmp_path / "study.toml").write_text('format = 1\nbase = "study.toml"')
    with pytest.raises(CavlockError, match="have this one as its base"):
        cavlock.Study.load(tmp_path)
