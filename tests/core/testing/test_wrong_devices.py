"""Each case for a device, on a connection with one fault."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from cavlock import LockDisturbedError
from cavlock.testing import devices


def faulty(own, **faults):
    """Return the right device, with `fault(line, right_method, *arguments)` in place of a line's methods."""

    def connect(right, existing):
        line = right(existing)
        for name, fault in faults.items():
            setattr(line, name, partial(fault, line, getattr(line, name)) if callable(fault) else fault)
        return line

    return own.spoilt(connect)


def changed(change):
    return lambda line, right, *arguments: change(right(*arguments))


def scaled(factor):
    return changed(lambda old: replace(old, realized=old.realized.with_system(factor * old.realized.system)))


def without_excitation(line, right, actuator, wave, hold, periods):
    capture = right(actuator, wave, hold, periods)
    capture[:, 1] -= wave
    return capture


def late_sensor(line, right, actuator, wave, hold, periods):
    capture = right(actuator, wave, hold, periods)
    capture[:, 0] = np.roll(capture[:, 0], int(hold == 1))
    return capture


def decimated(line, right, actuator, wave, hold, periods):
    return right(actuator, np.repeat(wave, hold), 1, periods)[::hold]


def never_ends(line, right, actuator, wave, hold, periods):
    line.record = lambda samples, hold: right(actuator, wave[:samples], hold, 1)
    return right(actuator, wave, hold, periods)


def only_noted(line, right, export):
    line.running = lambda: export


def from_zero(line, right, export):
    right(export)
    line._board._bias[:] = 0


def only_a_backends(line, right, export):
    if export.files:
        right(export)


def closes_once(line, right):
    line.close = lambda: [].pop()


def opens_the_loop(line, right):
    line._board.write(0 * line._board.controller)


def says_fault(line, *_):
    raise LockDisturbedError("Too loud.")


def guard(*, latches=True, clears=True, keeps_lock=True):
    """Return the methods that make the right device guard its linear range, well or badly."""

    def respond(line, right, *arguments):
        if np.abs(right(*arguments)[:, 0]).max() > line._existing.sensors[0].linear_range:
            line.fault = latches
            if not keeps_lock:
                line._board.write(0 * line._board.controller)
                line._board._bias[:] = 0
            says_fault(line)

    def checked(line, right, *arguments):
        return says_fault(line) if getattr(line, "fault", False) else right(*arguments)

    def running(line, right):
        line.fault = getattr(line, "fault", False) and not clears
        return right()

    return {"respond": respond, "record": checked, "confirm": checked, "running": running}


def on_the_first(line, right, actuator, *rest):
    return right(0, *rest)


FAULTS = {
    "odd length": ({"samples": 1000}, "one loop", "power of two"),
    "transposed": ({"record": changed(np.transpose)}, "one loop", r"256 samples x 2 signals.*\(2, 256\)"),
    "u before y": ({"record": changed(np.fliplr)}, "one loop", "sensors and then the actuators"),
    "no mean": ({"record": changed(lambda x: x - x.mean(0))}, "one loop", "with their means"),
    "bare controller": ({"running": changed(lambda old: old.realized)}, "one loop", "must return an Export"),
    "sign of K": ({"running": scaled(-1)}, "one loop", "wrong sign"),
    "gain of K": ({"running": scaled(1.2)}, "one loop", "from `running` is off by 0.2"),
    "sign of u": ({"respond": changed(lambda x: x * [1, -1])}, "one loop", "their own signs"),
    "sign of both": ({"respond": changed(np.negative)}, "one loop", "miss u = -K y"),
    "no excitation in u": ({"respond": without_excitation}, "one loop", "must include the excitation"),
    "a sample apart": ({"respond": late_sensor}, "one loop", "hold of 1, .*be aligned"),
    "first of a hold": ({"respond": decimated}, "one loop", "hold of 32, y over u"),
    "no hold": ({"respond": lambda _, right, a, w, h, p: right(a, w, 1, p)}, "one loop", "miss u = -K y"),
    "never ends": ({"respond": never_ends}, "one loop", "must end by itself"),
    "no load": ({"load": lambda *_: None}, "one loop", "Beside the loaded controller"),
    "load only noted": ({"load": only_noted}, "one loop", "miss u = -K y.*the loaded controller"),
    "prints": ({"confirm": lambda *_: print("kept")}, "one loop", "It printed"),
    "one actuator": ({"respond": on_the_first}, "non-square", "each actuator moving"),
    "actuators swapped": ({"respond": changed(lambda x: x[:, [0, 1, 3, 2]])}, "square", "miss u = -K y"),
    "gain of a witness": ({"respond": changed(lambda x: x * [1, 2, 1])}, "extra sensor", "y over u"),
    "rounds": ({"respond": changed(lambda x: x.round(9))}, "badly scaled", "each actuator moving"),
    "clips": ({"respond": changed(lambda x: x.clip(-10, 10))}, "mixed units", "miss u = -K y"),
    "every nth": ({"record": lambda _, right, n, h: right(n * h, 1)[::h]}, "averages", "mean of that many"),
    "one period": ({"respond": lambda _, right, a, w, h, p: right(a, w, h, 1)}, "averages", "16 periods"),
    "short memory": ({"record": changed(lambda x: x[:1024])}, "averages", "4096 samples"),
    "kicks": ({"load": from_zero}, "no kick", "start from the output"),
    "no way back": ({"load": only_a_backends}, "restores", "Beside the restored controller"),
    "closes once": ({"close": closes_once}, "closes", "`close` crashed"),
    "lets go": ({"close": opens_the_loop}, "closes", "the controller after `close`"),
    "unguarded": ({}, "protects", r"beyond its linear range.*refuses=\['protects'\]"),
    "forgets": (guard(latches=False), "protects", "must raise LockDisturbedError again"),
    "never clears": (guard(clears=False), "protects", "must clear the fault"),
    "drops the lock": (guard(keeps_lock=False), "protects", "keep the lock"),
    "any actuator": ({"respond": on_the_first}, "bad input", "accepted an actuator"),
    "any order": ({"load": lambda *_: None}, "bad input", "accepted a controller above"),
}


@pytest.mark.parametrize(("faults", "case", "lesson"), FAULTS.values(), ids=FAULTS)
def test_a_fault_fails_its_case(kit, faults, case, lesson):
    kit("device").fails(faulty(kit("device"), **faults), case, lesson, refuses=())


def test_every_case_has_a_fault():
    assert {case for _, case, _ in FAULTS.values()} == set(devices.CASES)


def test_a_good_guard_passes(kit):
    kit("device").cases(faulty(kit("device"), **guard()), refuses=())["protects"]()


@pytest.mark.parametrize(
    ("mock", "lesson"),
    [
        (lambda rig: {"address": "demo"}, "context manager"),
        (lambda rig: nullcontext(), "dict of the plugin's own settings"),
        (lambda rig: nullcontext({"adress": "demo"}), "dict of the plugin's own settings"),
    ],
)
def test_nothing_is_connected_without_a_proper_mock(kit, mock, lesson):
    own, calls = kit("device"), []
    own.fails(own.spoilt(lambda *given: calls.append(given)), "one loop", lesson, mock=mock)
    assert not calls


@pytest.mark.parametrize("case", sorted(devices.CASES.keys() - {"badly scaled", "mixed units"}))
def test_a_lock_that_is_not_the_rig_is_neither_excited_nor_loaded(kit, case):
    own, calls = kit("device"), []
    spies = {
        name: lambda *_, name=name: calls.append(name) for name in ("respond", "load", "confirm", "close")
    }
    # The package's pretend board stands for the author's real one.
    elsewhere = {"mock": lambda rig: nullcontext({"address": "demo"}), "refuses": ()}
    own.fails(faulty(own, **spies), case, "`mock` does not lead to the rig", **elsewhere)
    assert calls == ["close"]
