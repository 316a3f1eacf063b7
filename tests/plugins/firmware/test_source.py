"""`cavlock firmware`, and the law in what it writes."""

import ctypes
import subprocess
from contextlib import closing

import control
import numpy as np
import pytest
import tomli_w
from numpy.testing import assert_allclose, assert_array_equal

import cavlock
from cavlock import CavlockError, Controller, Signal, Study
from support.tunable_lab import STRICT, Firmware, Port, lab_tables, pointers, write_files


def controller_of(kind, actuators, sensors, order):
    rng = np.random.default_rng([actuators, sensors, order])
    a = 0.9 * np.linalg.qr(rng.normal(size=(order, order)))[0]
    if kind == "one block":  # a repeated pole cannot be split
        a = 0.5 * np.eye(order) + np.triu(rng.uniform(0.1, 0.3, (order, order)), 1)
    a[:1], a[:, :1] = np.eye(order)[:1], np.eye(order)[:, :1]
    b, c, d = (rng.normal(size=s) for s in [(order, sensors), (actuators, order), (actuators, sensors)])
    if kind == "cascade":  # only the first actuator integrates
        c[1, 0] = 0
    return Controller(control.ss(a, b, c, d, 2e-5))


@pytest.mark.parametrize(
    ("kind", "size", "precision"),
    [
        ("modes", (1, 1, 0), "double"),
        ("modes", (2, 3, 9), "double"),
        ("modes", (1, 1, 6), "float"),
        ("one block", (1, 1, 6), "double"),
        ("cascade", (2, 1, 5), "double"),
    ],
)
def test_it_runs_the_fixed_exports_law_with_its_limits_and_guards(kind, size, precision, tmp_path, require):
    require("gcc")
    controller, backend = (
        controller_of(kind, *size),
        cavlock.create("backend", "c", output_limits=6, precision=precision),
    )
    y = np.random.default_rng(0).normal(size=(600, size[1])) * np.repeat([0.1, 5, 0.1], 200)[:, None]
    y[[50, 250, 450], -1] = np.nan, np.inf, -1e200
    export = backend.export(controller).value
    assert export.limiters[0].direct.any() == (kind == "cascade")
    folder = write_files(export.files, tmp_path / "fixed")
    subprocess.run(
        ["gcc", *STRICT, "-shared", "-fPIC", "controller.c", "-o", "fixed.so"], cwd=folder, check=True
    )
    fixed, state, wanted = ctypes.CDLL(str(folder / "fixed.so")), np.zeros(100), np.zeros((600, size[0]))
    for sample, output in zip(y, wanted, strict=True):
        fixed.controller_step(*pointers(state, sample, output))
    assert 0.01 < np.mean(np.abs(wanted) == 6) < 0.9
    firmware = Firmware(write_files(backend.firmware(controller, 12).value.files, tmp_path))
    assert_allclose(firmware.play(y, size[0]), wanted, atol=1e-10 if precision == "double" else 1e-3)


@pytest.mark.parametrize("precision", ["double", "float"])
def test_a_loaded_controller_runs_and_reads_back(precision, tmp_path, require):
    require("gcc")
    backend = cavlock.create("backend", "c", precision=precision)
    first = controller_of("modes", 2, 3, 1)
    loaded = Controller(controller_of("one block", 2, 3, 12).system, integrated=["y2"])
    firmware = Firmware(write_files(backend.firmware(first, 12).value.files, tmp_path))

    def answer(content):
        firmware.receive(content)
        firmware.play(np.zeros((600, 3)), 2)
        return firmware.transmit()

    export = backend.export(loaded).value
    with (
        Port(answer) as port,
        closing(cavlock.create("device", "link", address=port.address).connect(first)) as link,
    ):
        link.load(cavlock.Export({}, loaded, export.limiters))
        link.confirm()
        found = link.running()
    assert found.realized.integrated == ("y2",)
    for name in "ABCD":
        assert_array_equal(getattr(found.realized.system, name), getattr(export.limiters[0].system, name))
    assert_array_equal([found.limiters[0].low, found.limiters[0].high], [[-np.inf] * 2, [np.inf] * 2])
    y = np.random.default_rng(0).normal(size=(200, 3))
    wanted = -control.forced_response(loaded.system, U=y.T).outputs.T
    assert_allclose(firmware.play(y, 2), wanted, atol=1e-9 if precision == "double" else 1e-2)


@pytest.mark.parametrize(
    ("memory_kb", "order", "samples"), [(None, 16, 8192), (40, 8, 512), (None, 60, 2048)]
)
def test_it_keeps_to_its_memory_and_needs_only_string_h(memory_kb, order, samples, tmp_path, require):
    require("gcc", "nm", "size")
    tables = lab_tables(actuators=["piezo", "fast"]) | {"require": {"max_order": order}}
    tables["export"] = {"firmware_memory_kb": memory_kb} if memory_kb else {}
    sizes = cavlock.firmware(Study.model_validate(tables), tmp_path).diagnostics
    assert (sizes["samples"], sizes["max_order"]) == (samples, order)
    (tmp_path / "state.c").write_text('#include "tunable.h"\ntunable_state state;\n')
    flags = ["-fno-stack-protector", "-fno-pic", "-r", "-nostdlib", "-o", tmp_path / "all.o"]
    subprocess.run(["gcc", *STRICT, *flags, *tmp_path.glob("*.c")], check=True)
    needed = subprocess.check_output(["nm", "-uj", tmp_path / "all.o"], text=True).split()
    assert set(needed) <= {"memcpy", "memmove", "memset"}
    sections = subprocess.check_output(["size", "-A", tmp_path / "all.o"], text=True).splitlines()
    used = sum(int(line.split()[1]) for line in sections if line.startswith((".bss", ".data", ".rodata")))
    assert 0.9 * sizes["memory_bytes"] < used <= sizes["memory_bytes"] <= 1000 * (memory_kb or 256)


def test_names_stay_text(tmp_path, require):
    require("gcc")
    name = '*/ #error "µ"\n??/\\'
    controller = Controller(control.ss(1, 1, 1e-3, 0, 1e-4), sensors=[Signal(name, name)], actuators=["%s"])
    firmware = Firmware(
        write_files(cavlock.create("backend", "c").firmware(controller, 2).value.files, tmp_path)
    )

    def answer(content):
        firmware.receive(content)
        firmware.play([[0]])
        return firmware.transmit()

    with Port(answer) as port:  # connecting compares the names
        cavlock.create("device", "link", address=port.address).connect(controller).close()


def test_the_command_replaces_its_own_files_and_no_others(command, tmp_path):
    (tmp_path / "study.toml").write_text(tomli_w.dumps(lab_tables()))
    for _ in range(2):
        done = command("firmware", tmp_path, "--out", tmp_path / "out")
        assert (done.status, "samples: 8192" in done.out) == (0, True)
    assert sorted(each.name for each in (tmp_path / "out").iterdir()) == [
        "tunable.c",
        "tunable.h",
        "tunable_link.c",
    ]
    (tmp_path / "out" / "tunable.c").write_text("mine")
    done = command("firmware", tmp_path, "--out", tmp_path / "out")
    assert (done.status, "not from cavlock" in done.err) == (2, True)
    assert (tmp_path / "out" / "tunable.c").read_text() == "mine"


@pytest.mark.parametrize(
    ("export", "message"),
    [
        ({"backend": "cmsis"}, "'cmsis' writes no firmware"),
        ({"firmware_memory_kb": 10}, r"needs at least \d+ kB"),
        ({"supervisor": {"monitor_far": 0, "monitor_resonant": 1}}, "no supervisor"),
    ],
)
def test_what_cannot_be_built_is_refused(export, message):
    with pytest.raises(CavlockError, match=message):
        cavlock.firmware(Study.model_validate(lab_tables() | {"export": export}))
