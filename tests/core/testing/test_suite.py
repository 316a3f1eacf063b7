"""What holds for every kind, and the use of `conformance` itself."""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cavlock import CavlockError, Outcome
from cavlock.interfaces import PROTOCOLS
from cavlock.testing import conformance


@pytest.mark.parametrize("kind", PROTOCOLS)
def test_the_plugin_that_the_wrong_ones_derive_from_passes(kit, kind):
    cases = kit(kind).cases(kit(kind).spoilt(lambda right, *arguments: right(*arguments)))
    assert {"one loop", "square", "non-square", "badly scaled", "bad input"} <= cases.keys()
    for case in cases.values():
        case()


def also(act):
    def fault(right, *arguments):
        act()
        return right(*arguments)

    return fault


def refuses(message, when=lambda controller: True):
    def fault(right, controller, timing):
        if when(controller):
            raise CavlockError(message)
        return right(controller, timing)

    return fault


MANNERS = {
    "prints": (also(lambda: print("working")), "It printed 'working"),
    "warns": (also(lambda: warnings.warn("doubt", stacklevel=1)), "let out a UserWarning: doubt"),
    "divides by 0": (also(lambda: np.ones(1) / 0), "let out a RuntimeWarning"),
    "exits": (also(lambda: sys.exit(1)), "crashed with SystemExit"),
    "writes": (also(lambda: Path("debug.txt").touch()), r"It wrote \['debug.txt'\]"),
    "bare value": (lambda right, *given: right(*given).value, "must return an Outcome"),
    "wrong value": (lambda right, *given: Outcome(right(*given).value.system), "found StateSpace"),
    "complex": (lambda right, *given: replace(right(*given), diagnostics={"z": 1j}), "JSON cannot hold"),
    "one warning": (lambda right, *given: replace(right(*given), warnings="Odd."), "warnings as a tuple"),
    "empty error": (refuses(""), "must say what was found"),
    "refuses": (refuses("No."), "It refused: No. Every discretizer must do this case"),
}


@pytest.mark.parametrize(("fault", "lesson"), MANNERS.values(), ids=MANNERS)
def test_bad_manners_fail(kit, fault, lesson, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kit("discretizer").fails(kit("discretizer").spoilt(fault), "one loop", lesson)
    assert not list(tmp_path.iterdir())


def test_the_class_and_each_setting_need_a_docstring(kit):
    class Bare(kit("discretizer").right):
        pass

    class Half(Bare):
        """It says what it is."""

        knob: int = 1

    kit("discretizer").fails(Bare(), "documented", "class needs a docstring")
    kit("discretizer").fails(Half(), "documented", r"\['knob'\] need a docstring")


def test_a_refusal_must_be_declared_and_a_declared_one_must_happen(kit):
    own = kit("discretizer")
    one_loop = own.spoilt(refuses("One loop only.", lambda controller: len(controller.sensors) > 1))
    own.fails(one_loop, "square", r"declare it with refuses=\['square'\]")
    own.cases(one_loop, refuses=["square"])["square"]()
    own.cases(one_loop, refuses="square")["square"]()
    own.fails(own.right(), "square", "Take that out of `refuses`", refuses=["square"])
    own.fails(own.spoilt(lambda *_: 1 / 0), "square", "crashed", refuses=["square"])


def test_the_tolerance_decides(kit):
    own = kit("discretizer")
    strong = own.spoilt(lambda right, k, timing: right(k.with_system(1.1 * k.system), timing))
    own.fails(strong, "one loop", "0.05 is allowed")
    own.cases(strong, tolerance=0.15)["one loop"]()


@pytest.mark.parametrize(
    ("kind", "told", "message"),
    [
        ("discretizer", {"refuses": ["one loop"]}, "not a case that a discretizer may refuse"),
        ("discretizer", {"refuses": ["sqare"]}, "nearest is 'square'"),
        ("discretizer", {"refuses": None}, "`refuses` must be"),
        ("discretizer", {"refuses": [1, "square"]}, "`refuses` must be"),
        *(("reducer", {"tolerance": bad}, "tolerance must be") for bad in (0, 0.5, np.nan, "1%")),
        *(("reducer", {"sample_rate_hz": bad}, "rate must be") for bad in (0, np.inf, np.nan, "50k", None)),
        ("discretizer", {"run": print}, "`run` is for a backend"),
        ("reader", {"write": None}, "needs `write"),
        ("reader", {"write": "sweep.txt"}, "`write` must be a function"),
        ("backend", {"run": "controller.py"}, "`run` must be a function"),
        ("device", {"mock": None}, "needs `mock.*never reach a real one"),
        ("device", {"mock": "socket://127.0.0.1:1"}, "`mock` must be a function"),
        ("device", {"refuses": ["no kick"]}, "not a case that a device may refuse"),
        ("component", {"expected": np.sqrt}, "`expected` must"),
        ("component", {"expected": {"hum": np.sqrt}}, "`expected` must"),
        ("component", {"expected": {("laser_frequency", "hum"): 1.0}}, "`expected` must"),
    ],
)
def test_a_bad_option_is_refused(kit, kind, told, message):
    with pytest.raises(CavlockError, match=message):
        kit(kind).cases(**told)


def test_a_bad_kind_or_plugin_is_refused(kit):
    right = kit("discretizer").right
    with pytest.raises(CavlockError, match="nearest is 'discretizer'"):
        conformance("discretiser", right())
    for kind, plugin in [(right(), "discretizer"), (["discretizer"], right())]:
        with pytest.raises(CavlockError, match="Unknown plugin kind"):
            conformance(kind, plugin)
    for kind, plugin in [("discretizer", right), ("discretizer", "tustin"), ("reducer", right())]:
        with pytest.raises(CavlockError, match=r"must be an instance.*as in MyMethod\(\)"):
            conformance(kind, plugin)


def test_an_aid_that_returns_nothing_is_named(kit):
    kit("reader").fails(kit("reader").right(), "one loop", "`write` must return", write=lambda *_: None)
    kit("backend").fails(kit("backend").right(), "one loop", "`run` gave the shape", run=lambda *_: None)
