import json

import pytest

import cavlock
from support.studies import write_study

SLOW_INTEGRATOR = """
    import control
    from cavlock import Outcome, Plugin, Settings, hookimpl

    class Integrator(Settings):
        '''A discrete integrator.'''
        gain: float = 5

        def synthesize(self, problem):
            dt = problem.timing.dt
            return {answer}

    @hookimpl
    def cavlock_plugins():
        yield Plugin("synthesizer", "{name}", Integrator)
"""
GOOD = "Outcome(problem.controller(control.ss(1, dt, self.gain, 0, dt)))"
NAMESAKES = """
    from cavlock import Plugin, Settings, hookimpl

    class Idle(Settings):
        identify = synthesize = discretize = lambda *_: None

    @hookimpl
    def cavlock_plugins():
        yield Plugin("identifier", "maximum-likelihood", Idle)
        yield Plugin("synthesizer", "pi", Idle)
        yield Plugin("discretizer", "tustin", Idle)
"""


def study_with(folder, **tables):
    return cavlock.Study.load(write_study(folder, reduce=None)).updated(**tables)


def test_every_builtin_is_listed_with_its_provider(command):
    rows = [line.split()[:3] for line in command("plugins").out.splitlines()]
    assert ["identifier", "subspace", "cavlock"] in rows
    assert ["backend", "ds1103", "cavlock"] in rows


def test_a_third_partys_discrete_controller_skips_the_discretiser(tmp_path, install):
    install("lab_tools", SLOW_INTEGRATOR.format(name="slow", answer=GOOD))
    result = cavlock.run(study_with(tmp_path, synthesize={"method": "slow"}, discretize={"delay_s": 1e-5}))
    assert result.passed
    assert result.discrete.delay_s == 1e-5
    assert [stage.summary for stage in result.stages if not stage.method] == [
        "not asked for",
        "already discrete",
    ]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ("None", "must return an Outcome"),
        ("1 / 0", "ZeroDivisionError"),
        ("Outcome(problem.controller(control.ss(1, 1, 1, 0, 2 * dt)))", "samples at 50000 Hz"),
        ("Outcome(problem.controller(control.ss(1, 1, float('nan'), 0, dt)))", "NaN"),
    ],
)
def test_a_plugin_that_returns_nonsense_is_named(tmp_path, install, answer, words):
    install("lab_tools", SLOW_INTEGRATOR.format(name="slow", answer=answer))
    with pytest.raises(cavlock.CavlockError, match=words) as caught:
        cavlock.run(study_with(tmp_path, synthesize={"method": "slow"}))
    assert "'slow'" in str(caught.value)


def test_a_clash_names_both_providers_and_either_can_be_chosen(install):
    install("rival", SLOW_INTEGRATOR.format(name="integral-lqg", answer=GOOD))
    with pytest.raises(cavlock.CavlockError, match="both cavlock and rival"):
        cavlock.create("synthesizer", "integral-lqg")
    assert cavlock.create("synthesizer", "rival:integral-lqg").gain == 5


def test_a_clash_leaves_alone_what_cavlock_chose_for_itself(tmp_path, install):
    install("rival", NAMESAKES)
    study = study_with(tmp_path)
    found = cavlock.design(study.plant.file, sample_rate_hz=50e3, model_order=4, method="cavlock:pi")
    assert found.passed
    assert found.best_pi["figures"]["stable"]
    assert cavlock.identify(study.plant.file, order=4).value.order == 4


def test_the_command_flags_a_clash_and_shows_every_plugin_of_a_name(install, command):
    install("rival", SLOW_INTEGRATOR.format(name="pi", answer=GOOD))
    install("namesake", SLOW_INTEGRATOR.format(name="tustin", answer=GOOD))
    listed = command("plugins")
    flagged = [line.split()[1:3] for line in listed.out.splitlines() if "[name clash]" in line]
    assert (listed.status, flagged) == (0, [["pi", "cavlock"], ["pi", "rival"]])
    assert "'cavlock:pi' or 'rival:pi'" in listed.err
    assert "both cavlock and rival" in command("plugins", "pi").err
    shown = command("plugins", "tustin")
    assert [line for line in shown.out.splitlines() if "provided by" in line] == [
        "tustin: synthesizer, provided by namesake",
        "tustin: discretizer, provided by cavlock",
    ]
    assert not shown.err


HOOK = """
import sys
from cavlock import Plugin, Settings, hookimpl

class Sound(Settings):
    def discretize(self, controller, timing): ...

class Unbuildable(Sound):
    thing: "NoSuchType"

class Twin(Sound): ...

@hookimpl
def cavlock_plugins():
    yield Plugin("discretizer", "sound", Sound)
    {}
"""


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("import no_such_module", "no_such_module"),
        ("def (", "SyntaxError"),
        ("import sys; sys.exit('needs a licence')", "SystemExit: needs a licence"),
        ("def cavlock_plugins(): return []", "@cavlock.hookimpl"),
        (HOOK.format("1 / 0"), "ZeroDivisionError"),
        (HOOK.format("sys.exit(0)"), "SystemExit"),
        (HOOK.format("").replace("def cavlock_plugins", "def cavlock_plugin"), "unknown hook"),
        (HOOK.format("").replace("yield", "return"), "not iterable"),
    ],
)
def test_a_provider_that_fails_to_load_is_named_and_skipped(install, command, source, words):
    install("broken", source)
    listed = command("plugins")
    assert (listed.status, "tustin" in listed.out, "broken" in listed.out) == (0, True, False)
    assert "plugins of broken" in listed.err
    assert words in listed.err
    with pytest.raises(cavlock.CavlockError, match=f"Unknown discretizer 'sound'.*broken.*{words}"):
        cavlock.create("discretizer", "sound")


@pytest.mark.parametrize(
    ("offer", "words"),
    [
        ("Sound", "not a cavlock.Plugin"),
        ("Plugin('discretiser', 'odd', Sound)", "nearest is 'discretizer'"),
        ("Plugin([], 'odd', Sound)", "Unknown plugin kind"),
        ("Plugin('discretizer', 7, Sound)", "one word"),
        ("Plugin('discretizer', '', Sound)", "one word"),
        ("Plugin('discretizer', 'cavlock:tustin', Sound)", "one word"),
        ("Plugin('discretizer', 'odd', Sound())", "subclass of cavlock.Settings"),
        ("Plugin('reducer', 'odd', Sound)", "lacks the method 'reduce'"),
        ("Plugin('discretizer', 'sound', Twin)", "a second discretizer 'sound'"),
        ("Plugin('discretizer', 'odd', Unbuildable)", "'odd' from careless.*NoSuchType"),
    ],
)
def test_a_bad_offer_is_named_and_spares_its_providers_others(install, offer, words):
    install("careless", HOOK.format(f"yield {offer}"))
    with pytest.warns(UserWarning, match=words) as caught:
        cavlock.plugins()
    assert ["careless" in str(warning.message) for warning in caught] == [True]
    assert type(cavlock.create("discretizer", "sound")).__name__ == "Sound"


def test_a_settings_class_that_cannot_be_built_is_named_when_it_is_asked_for(install, command):
    install("careless", HOOK.format("yield Plugin('discretizer', 'odd', Unbuildable)"))
    with pytest.raises(cavlock.CavlockError, match="'odd' from careless"):
        cavlock.create("discretizer", "odd", thing=1)
    shown = command("plugins", "odd")
    assert (shown.status, "'odd' from careless" in shown.err) == (2, True)


BACKEND = """
    from cavlock import Export, Outcome, Plugin, Settings, hookimpl

    class Careless(Settings):
        factor: float = 1

        def export(self, controller):
            return Outcome(Export({"k.txt": "k"}, controller.with_system(controller.system * self.factor)))

    @hookimpl
    def cavlock_plugins():
        yield Plugin("backend", "careless", Careless)
"""


@pytest.mark.usefixtures("no_report")
def test_the_loop_that_a_backend_really_makes_is_verified(tmp_path, install):
    install("lab_tools", BACKEND)
    result = cavlock.run(study_with(tmp_path, export={"backend": "careless", "factor": 10}), tmp_path / "out")
    assert "As careless runs it" in result.failures[0]
    assert not json.loads((tmp_path / "out/result.json").read_text())["passed"]
    assert not (tmp_path / "out/export").exists()
