import json
import os
import subprocess
import sys

import control
import numpy as np
import pytest

import cavlock
from cavlock import Controller, Export, Outcome
from cavlock.plugin_host.calls import Chosen
from support.studies import write_csv


def gain():
    return Controller(control.ss(1, 1, 1, 0, 1e-5))


def spoilt():
    controller = gain()
    controller.system.A[0, 0] = np.nan
    return controller


def endless():
    loop = {}
    loop["again"] = loop
    return loop


def call(answer, expected):
    return Chosen("backend", "odd", None).call(lambda plugin: answer(), expected)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (sys.exit, "SystemExit"),
        (gain, "must return an Outcome"),
        (lambda: Outcome(gain().system), "found StateSpace"),
        (lambda: Outcome(spoilt()), "NaN"),
        (lambda: Outcome(gain(), [1]), "diagnostics as a dict"),
        (lambda: Outcome(gain(), endless()), "Storing the diagnostics"),
        (lambda: Outcome(gain(), {}, "one warning"), "warnings as a tuple"),
    ],
)
def test_nonsense_is_named(answer, words):
    with pytest.raises(cavlock.CavlockError, match=words) as caught:
        call(answer, Controller)
    assert "backend 'odd'" in str(caught.value)


@pytest.mark.parametrize(
    ("export", "words"),
    [
        *((Export(files), "dict of contents") for files in (None, ["k.c"], {})),
        *(
            (Export({name: "k"}), "inside the export")
            for name in ("../k", "..\\k", "/k", "//k", "C:k", "", ".", "k\0", 7)
        ),
        (Export({"k.c": 7}), "text or bytes"),
        (Export({"k.c": "\ud800"}), "UnicodeEncodeError"),
        (Export({"k": "", "k/k.c": ""}), "place of another"),
        (Export({"k.c": "", "./K.c": ""}), "place of another"),
        (Export({"k.c": ""}, "rounded"), "must be a Controller"),
        (Export({"k.c": ""}, spoilt()), "NaN"),
    ],
)
def test_an_export_with_junk_is_named(export, words):
    with pytest.raises(cavlock.CavlockError, match=words) as caught:
        call(lambda: Outcome(export), Export)
    assert "backend 'odd'" in str(caught.value)


def test_diagnostics_that_are_not_json_are_named_but_do_not_cost_the_result():
    outcome = call(lambda: Outcome(gain(), {"poles": np.array([1j]), "cost": np.inf, 3: {4}}), Controller)
    assert outcome.diagnostics == {"poles": ["1j"], "cost": None, "3": "{4}"}
    assert "'odd' gave diagnostics that JSON cannot hold (complex, set)" in outcome.warnings[0]


READER = """
    import ctypes, os, sys
    from cavlock import Outcome, Plugin, Response, Settings, hookimpl

    class Mine(Settings):
        @classmethod
        def confidence(cls, path, head):
            return {confidence}

        def read(self, path):
            return Outcome(Response([1, 2, 3], [7, 7, 7]))

    @hookimpl
    def cavlock_plugins():
        yield Plugin("reader", "{name}", Mine)
"""


@pytest.fixture
def table(tmp_path):
    return write_csv(tmp_path / "plant.csv", [1, 2, 3], [1, 1, 1])


@pytest.mark.parametrize("junk", ["1 / 0", "sys.exit(1)", "None", "'1'", "[1]", "float('nan')", "100", "-1"])
def test_a_reader_with_no_sound_confidence_is_named_and_passed_over(install, table, junk):
    install("lab_tools", READER.format(name="acme", confidence=junk))
    with pytest.warns(UserWarning, match="'acme' was passed over"):
        assert cavlock.read(table).values[0, 0, 0] == 1


@pytest.mark.parametrize(
    ("name", "confidence", "value"), [("table", 0, 1), ("table", 1, 7), ("acme", 0.2, 1), ("acme", True, 7)]
)
def test_content_chooses_the_reader_whatever_its_name_and_a_tie_changes_nothing(
    install, table, name, confidence, value
):
    install("lab_tools", READER.format(name=name, confidence=confidence))
    assert cavlock.read(table).values[0, 0, 0] == value


@pytest.mark.skipif(os.name != "posix", reason="calls the C library")
def test_what_a_plugin_prints_stays_out_of_the_json(install, table, tmp_path):
    noise = "[print('Python'), os.write(1, b'descriptor'), ctypes.CDLL(None).puts(b'stdio'), 1][-1]"
    install("lab_tools", READER.format(name="acme", confidence=noise) + "    print('import')")
    done = subprocess.run(
        [sys.executable, "-m", "cavlock", "read", table, "--json"],
        cwd=tmp_path / "site",
        capture_output=True,
        text=True,
    )
    assert json.loads(done.stdout)["real"] == [[[7]]] * 3
    assert all(word in done.stderr for word in ("Python", "descriptor", "stdio", "import"))
